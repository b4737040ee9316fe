"""The checks of a boundary expression that uses `sigma`, for each σ of a run."""

import math
import warnings

import numpy as np

from parsem.arrays import Floats
from parsem.errors import InputError
from parsem.problem.model import DIRICHLET, Problem
from parsem.problem.sigma_expression import SigmaExpression
from parsem.store.ranges import sigma_text

# A coefficient may differ from the Dirichlet condition at this share of a part's samples, as σx² does at x = 0. A
# heuristic choice: of 257 samples on a curve, it allows five.
EXCEPTIONAL_SHARE = 0.02


def check_sigma_expression(expression: SigmaExpression, points: Floats, problem: Problem) -> None:
    """Refuse a σ for which the expression gives no boundary condition on a part with these samples (n, d)."""
    for sigma in problem.sigmas if len(points) else ():
        if fault := _fault(expression, points, sigma):
            raise InputError(f'{expression.key} = "{expression.text}" {fault.format(sigma_text(sigma))}')
        slope = expression.slope_at(sigma)
        if not callable(slope) and math.isnan(slope):
            cause = "is Dirichlet for a finite sigma" if expression.at(sigma) == DIRICHLET else "has a moving jump"
            warnings.warn(
                f'{expression.key} = "{expression.text}" {cause}, so dλ/dσ is no integral of u² and is given as NaN',
                stacklevel=2,
            )


def _fault(expression: SigmaExpression, points: Floats, sigma: float) -> str:
    """Return what is wrong for one σ, with {} in place of its value; or "" if nothing is."""
    condition, values = expression.at(sigma), expression.values(points, sigma)
    if not callable(condition) and math.isfinite(condition):
        return ""
    allowed = EXCEPTIONAL_SHARE if points.shape[1] > 1 else 0
    if np.isnan(values).mean() > allowed:
        cause = "has no limit" if math.isinf(sigma) else "is undefined"
        return (
            f"{cause} for sigma = {{}}. Leave that value out, or give its coefficient with where(sigma == ..., a, b)."
        )
    if np.isneginf(values).mean() > allowed:
        return "is minus infinity for sigma = {}, which is no boundary condition. Leave that value out."
    finite_share = np.isfinite(values).mean()
    if (finite_share if condition == DIRICHLET else np.isposinf(values).mean()) > allowed:
        return (
            "is infinite for sigma = {} only in some places, and a part is Dirichlet as a whole or not at all. "
            "Make the piece on which it is infinite a part of its own, or give a large finite sigma."
        )
    return ""
