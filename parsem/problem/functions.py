"""The functions and operators of an expression, on NumPy arrays.

A truth value is 1.0 or 0.0, and any nonzero number counts as true. An undefined (NaN) operand makes the result
undefined, unless the other operand decides it.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from parsem.arrays import Floats


class Function(NamedTuple):
    """A function that an expression may call, with the fewest and the most arguments that it takes."""

    apply: Callable[..., Floats]
    fewest: int = 1
    most: float = 1


def where(condition: Floats, then: Floats, otherwise: Floats) -> Floats:
    """Choose a branch at each point. The branch that is not chosen may be undefined there."""
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, then, otherwise))


def comparison(test: Callable[..., Floats]) -> Callable[..., Floats]:
    return lambda left, right: np.where(np.isnan(left) | np.isnan(right), np.nan, test(left, right))


def both(left: Floats, right: Floats) -> Floats:
    return np.where((left == 0) | (right == 0), 0.0, np.abs(np.sign(left) * np.sign(right)))


def negation(operand: Floats) -> Floats:
    return 1 - np.abs(np.sign(operand))


def either(left: Floats, right: Floats) -> Floats:
    return negation(both(negation(left), negation(right)))


def folding(pairwise: Callable[..., Floats]) -> Callable[..., Floats]:
    """Extend a function of two operands to any number of them."""
    return lambda *operands: functools.reduce(pairwise, operands)


def _special(name: str) -> Callable[..., Floats]:
    def apply(*operands: Floats) -> Floats:
        import scipy.special  # slow to import, and seldom needed

        return getattr(scipy.special, name)(*operands)

    return apply


CONSTANTS = {"pi": math.pi, "e": math.e}

_FROM_NUMPY = "sin cos tan sinh cosh tanh exp expm1 log log2 log10 log1p sqrt cbrt abs sign floor ceil round"
_INVERTED = ("sin", "cos", "tan", "sinh", "cosh", "tanh")

FUNCTIONS = {
    **{name: Function(getattr(np, name)) for name in _FROM_NUMPY.split()},
    **{prefix + name: Function(getattr(np, "arc" + name)) for name in _INVERTED for prefix in ("a", "arc")},
    **{name: Function(_special(name)) for name in ("erf", "erfc", "gamma")},
    **dict.fromkeys(("atan2", "arctan2"), Function(np.arctan2, 2, 2)),
    **dict.fromkeys(("min", "minimum"), Function(folding(np.minimum), 2, math.inf)),
    **dict.fromkeys(("max", "maximum"), Function(folding(np.maximum), 2, math.inf)),
    "ln": Function(np.log),
    "sec": Function(lambda angle: 1 / np.cos(angle)),
    "csc": Function(lambda angle: 1 / np.sin(angle)),
    "cot": Function(lambda angle: 1 / np.tan(angle)),
    "sech": Function(lambda angle: 1 / np.cosh(angle)),
    "csch": Function(lambda angle: 1 / np.sinh(angle)),
    "coth": Function(lambda angle: 1 / np.tanh(angle)),
    "heaviside": Function(lambda operand, at_zero=0.5: np.heaviside(operand, at_zero), 1, 2),
    "hypot": Function(folding(np.hypot), 2, math.inf),
    "pow": Function(np.power, 2, 2),
    "mod": Function(np.mod, 2, 2),
    "besselj": Function(_special("jv"), 2, 2),
    "where": Function(where, 3, 3),
}

_COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
_OPERATORS: dict[str, Callable[..., Floats]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "negative": np.negative,
    "positive": np.positive,
    "not": negation,
    "and": folding(both),
    "or": folding(either),
}


@functools.cache
def implementation(name: str) -> Callable[..., Floats]:
    """Return the function on arrays for the name of a function, an operator or a chain of comparisons."""
    if name in FUNCTIONS:
        return FUNCTIONS[name].apply
    if name in _OPERATORS:
        return _OPERATORS[name]
    tests = [comparison(_COMPARISONS[symbol]) for symbol in name.split()]

    def chain(*operands: Floats) -> Floats:
        """a < b < c means a < b and b < c."""
        return folding(both)(*(test(*pair) for test, pair in zip(tests, itertools.pairwise(operands), strict=True)))

    return chain
