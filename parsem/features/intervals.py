"""Interval arithmetic for the smooth primitives of a formula.

Each function takes the bounds of the operands, as arrays over cells. It returns bounds of the result, and whether
the primitive is *resolved* on those intervals: so close to a polynomial of low degree that a few samples show all of
it. Bounds are not rounded outwards, since they serve to find features and not to prove last digits.
"""

import math
from typing import NamedTuple

import numpy as np

from parsem.arrays import Bools, Floats
from parsem.features.formula import Node

# The next three are heuristic choices. With them a polynomial of degree 6 matches a resolved primitive to about
# 1e-3 of its range, so that seven samples along an axis show its shape.
WIDEST_ARGUMENT = 4.0  # of exp, sin and the like, whose derivatives are about as large as they are
HIGHEST_PLAIN_POWER = 6  # whole powers up to this are resolved on any interval
CLEARANCE = 0.5  # the least distance from a singularity, over the interval's width

_EXPONENTIAL = ("exp", "expm1", "sinh", "cosh")
_SIGMOID = ("tanh", "erf", "erfc")
# The real singularities of the monotone primitives. Outside `_DOMAINS` they are undefined.
_SINGULARITIES: dict[str, tuple[float, ...]] = {
    **dict.fromkeys(("log", "log2", "log10", "cbrt"), (0.0,)),
    **dict.fromkeys(("asin", "acos", "atanh"), (-1.0, 1.0)),
    "log1p": (-1.0,),
    "acosh": (1.0,),
}
_DOMAINS = {
    **dict.fromkeys(("log", "log2", "log10"), (0.0, math.inf)),
    **dict.fromkeys(("asin", "acos", "atanh"), (-1.0, 1.0)),
    "log1p": (-1.0, math.inf),
    "acosh": (1.0, math.inf),
}


class Interval(NamedTuple):
    low: Floats
    high: Floats

    @property
    def width(self) -> Floats:
        with np.errstate(invalid="ignore", over="ignore"):
            return np.where(self.low == self.high, 0.0, self.high - self.low)

    @property
    def magnitude(self) -> Floats:
        """The largest absolute value."""
        return np.maximum(-self.low, self.high)

    def distance(self, point: float) -> Floats:
        return np.maximum(np.maximum(self.low - point, point - self.high), 0)

    def is_clear_of(self, singularity: float) -> Bools:
        return self.distance(singularity) >= CLEARANCE * self.width


def times(left: Floats, right: Floats) -> Floats:
    """Multiply, with 0 · ∞ = 0, as the bounds of a product need."""
    return np.where((left == 0) | (right == 0), 0.0, left * right)


def product(left: Interval, right: Interval) -> Interval:
    return _hull(*(times(a, b) for a in left for b in right))


def power(base: Interval, exponent: float) -> tuple[Interval, Bools]:
    """Bound base^exponent. A fractional power is taken only where the base is not negative."""
    is_whole = exponent % 1 == 0
    low, high = base if is_whole else (np.maximum(base.low, 0), np.maximum(base.high, 0))
    if exponent % 2 == 0:
        low, high = base.distance(0), base.magnitude
    # The zero at the top of an interval is approached from below.
    result = _hull(np.power(low + 0.0, exponent), np.power(np.where((high == 0) & (low < 0), -0.0, high), exponent))
    if exponent < 0:
        has_pole = (low < 0) & (high > 0)
        result = Interval(np.where(has_pole, -np.inf, result.low), np.where(has_pole, np.inf, result.high))
    if is_whole and 0 <= exponent <= HIGHEST_PLAIN_POWER:
        return result, np.ones(np.shape(low), bool)
    return result, base.distance(0) >= base.width * max(CLEARANCE, abs(exponent) / WIDEST_ARGUMENT)


def function(node: Node, operands: list[Interval]) -> tuple[Interval, Bools]:
    """Bound a primitive that is neither arithmetic nor a switch."""
    name, argument = node.name, operands[0]
    if name == "power":
        return power(argument, node.value)
    if name in ("sin", "cos"):
        return _oscillation(node, argument), argument.width <= WIDEST_ARGUMENT
    if name in ("bessel", "gamma", "atan2", "pow", "besselj"):
        return _special(node, operands)
    low, high = (np.clip(end, *_DOMAINS.get(name, (-math.inf, math.inf))) for end in argument)
    if name == "cosh":
        low, high = argument.distance(0), argument.magnitude
    result = _hull(node.apply(low), node.apply(high))
    if name in _EXPONENTIAL:
        return result, argument.width <= WIDEST_ARGUMENT
    if name in _SIGMOID:
        return result, argument.width <= WIDEST_ARGUMENT / 2
    if name in _SINGULARITIES:
        return result, np.all([argument.is_clear_of(point) for point in _SINGULARITIES[name]], axis=0)
    # atan and asinh are singular at ±i.
    return result, np.hypot(argument.distance(0), 1) >= CLEARANCE * argument.width


def _hull(*values: Floats) -> Interval:
    stacked = np.array(np.broadcast_arrays(*values))
    return Interval(stacked.min(axis=0), stacked.max(axis=0))


def _oscillation(node: Node, argument: Interval) -> Interval:
    """Bound a sine or a cosine by its values at the ends, and by any crest or trough between them."""
    ends = _hull(node.apply(argument.low), node.apply(argument.high))
    crest = math.pi / 2 if node.name == "sin" else 0.0

    def holds(phase: float) -> Bools:
        return ~(np.floor((argument.high - phase) / math.tau) < np.ceil((argument.low - phase) / math.tau))

    return Interval(np.where(holds(crest + math.pi), -1.0, ends.low), np.where(holds(crest), 1.0, ends.high))


def _special(node: Node, operands: list[Interval]) -> tuple[Interval, Bools]:
    """Bound the primitives that are not monotone, coarsely: on a resolved cell the samples give the closer bounds."""
    first, last = operands[0], operands[-1]
    low, high = np.full(np.shape(first.low), -np.inf), np.full(np.shape(first.low), np.inf)
    if node.name == "atan2":
        clearance = np.hypot(first.distance(0), last.distance(0))
        resolved = clearance >= CLEARANCE * np.maximum(first.width, last.width)
        return Interval(np.maximum(low, -math.pi), np.minimum(high, math.pi)), resolved
    if node.name == "gamma":
        pole = np.minimum(np.round((first.low + first.high) / 2), 0)
        clearance = np.maximum(first.low - pole, pole - first.high)
        return Interval(low, high), (clearance >= CLEARANCE * first.width) & (first.width <= 1)
    if node.name == "pow":
        logarithm, resolved = function(Node("log"), [Interval(first.distance(0), first.magnitude)])
        size, gentle = function(Node("exp"), [product(logarithm, last)])
        return Interval(np.where(first.low < 0, -size.high, size.low), size.high), resolved & gentle
    resolved = np.all([operand.width <= WIDEST_ARGUMENT for operand in operands], axis=0)
    if node.name == "besselj" or node.value % 1:
        resolved &= last.is_clear_of(0)
    if node.name == "bessel" and (node.value >= 0 or node.value % 1 == 0):
        low, high = np.maximum(low, -1), np.minimum(high, 1)
    return Interval(low, high), resolved
