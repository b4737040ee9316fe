"""The derivative of an expression with respect to one of its variables, by forward automatic differentiation.

Arithmetic and the piecewise functions have their own rules. Every other function is analytic, and is differentiated by
a complex step, f'(a) = Im f(a + ih) / h, which has no cancellation.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from parsem.arrays import Floats
from parsem.problem.expression import Operation, Step
from parsem.problem.functions import FUNCTIONS, implementation

COMPLEX_STEP = 1e-100  # its square is far below rounding, and does not underflow
# The relative step of a central difference, for the Bessel function, whose complex routine loses a tiny imaginary
# part. About the cube root of the rounding unit, which balances the two errors at 1e-10.
DIFFERENCE_STEP = 6e-6

_STEPS = {"sign", "floor", "ceil", "round", "heaviside", "not", "and", "or"}


def derivative(program: Sequence[Step], variables: Mapping[str, Any], name: str) -> Floats:
    """Return the derivative of a program in the variable `name`. At a kink it is that of one of the two sides."""
    stack: list[tuple[Any, Any]] = []  # values with their derivatives; None where `name` does not enter
    with np.errstate(all="ignore"):
        for step in program:
            if isinstance(step, Operation):
                values, slopes = zip(*stack[-step.operands :], strict=True)
                result = implementation(step.name)(*values)
                stack[-step.operands :] = [(result, _chain_rule(step.name, values, slopes, result))]
            elif isinstance(step, str):
                stack.append((variables[step], 1.0 if step == name else None))
            else:
                stack.append((np.float64(step), None))
    return np.asarray(0.0 if stack[0][1] is None else stack[0][1])


def has_moving_jump(program: Sequence[Step], name: str) -> bool:
    """Tell whether a discontinuous operation depends on both `name` and another variable, as x < sigma does."""
    stack: list[set[str]] = []  # the variables of each value
    for step in program:
        if isinstance(step, Operation):
            used = set().union(*stack[-step.operands :])
            if (_is_step(step.name) or step.name == "mod") and name in used and len(used) > 1:
                return True
            stack[-step.operands :] = [used]
        else:
            stack.append({step} if isinstance(step, str) else set())
    return False


def _is_step(name: str) -> bool:
    """Tell whether an operation is piecewise constant."""
    return name in _STEPS or name[0] in "<>=!"


def _chain_rule(name: str, values: Sequence[Any], slopes: Sequence[Any], result: Any) -> Any:
    """Return the derivative of an operation's result from those of its operands, or None if none has one."""
    if _is_step(name) or all(slope is None for slope in slopes):
        return None
    known = [0.0 if slope is None else slope for slope in slopes]
    if name == "where":
        return np.where(values[0] != 0, known[1], known[2])
    if name in ("min", "minimum", "max", "maximum"):
        # Of the operands that tie, the one that stays the extreme as the variable grows is taken.
        tied = np.broadcast_arrays(*(np.where(v == result, s, np.nan) for v, s in zip(values, known, strict=True)))
        return (np.fmin if name.startswith("min") else np.fmax).reduce(tied)
    return sum(_partial(name, values, k, result) * slope for k, slope in enumerate(slopes) if slope is not None)


def _partial(name: str, values: Sequence[Any], k: int, result: Any) -> Any:
    """Return the partial derivative of an operation with respect to its operand number k."""
    first, last = values[0], values[-1]
    match name:
        case "+" | "positive":
            return 1.0
        case "-" | "negative":
            return -1.0 if k == len(values) - 1 else 1.0
        case "*":
            return values[1 - k]
        case "/":
            return -result / last if k else 1 / last
        case "pow":
            return np.where(result == 0, 0, result * np.log(first)) if k else last * first ** (last - 1)
        case "mod":
            return -np.floor(first / last) if k else 1.0
        case "abs":
            return np.where(first < 0, -1.0, 1.0)
        case "sqrt":
            return 0.5 / result
        case "cbrt":
            return 1 / (3 * result**2)
        case "hypot":
            return np.where(result == 0, 1, values[k] / result)
        case "atan2" | "arctan2":
            return (-first if k else last) / (first**2 + last**2)
        case "besselj":
            step = DIFFERENCE_STEP * np.maximum(np.abs(values[k]), 1)
            above, below = (FUNCTIONS[name].apply(*values[:k], values[k] + h, *values[k + 1 :]) for h in (step, -step))
            return (above - below) / (2 * step)
    return FUNCTIONS[name].apply(first + COMPLEX_STEP * 1j).imag / COMPLEX_STEP
