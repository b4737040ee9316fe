"""The functions and operators of an expression. Truth is 1.0 or 0.0, and an undefined operand leaves it undefined."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from parsem.arrays import Floats


class Function(NamedTuple):
    apply: Callable[..., Floats]
    fewest: int = 1
    most: float = 1


def where(condition: Floats, then: Floats, otherwise: Floats) -> Floats:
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
