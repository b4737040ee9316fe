"""Move the vertices of a mesh to minimise its objective, by limited-memory BFGS.

SciPy's minimiser is not used, because its line search cannot step back from a mesh that has folded.
"""

import math
from collections import deque

import numpy as np

from parsem.arrays import Floats
from parsem.geometry.meshing.objective import Evaluation, MeshObjective
from parsem.geometry.planar.plane_mesh import PlaneMesh

History = deque[tuple[Floats, Floats]]  # the latest steps, each with the change of the gradient over it

_ARMIJO = 1e-4  # the fraction of the predicted decrease that a step must achieve; the customary value
# Tuning choices. Steps are in units of the shortest edge at each vertex.
_HISTORY_LENGTH = 6
_FIRST_STEP, _LONGEST_STEP = 0.2, 2
_BACKTRACKS, _BACKTRACK_FACTOR = 12, 3
_LEAST_DECREASE = 2e-6  # the iteration stops when a step saves less than this fraction of the unknowns


def is_convex(angles: Floats) -> bool:
    """Return whether all interior angles lie strictly between 0 and π."""
    return bool(angles.min() > 0 and angles.max() < math.pi - 1e-9)


def smoothed(objective: MeshObjective, steps: int) -> PlaneMesh:
    """Return the objective's mesh after at most `steps` iterations. A mesh of convex cells stays so."""
    if not objective.size:
        return objective.mesh
    scales, moves = objective.scales(), np.zeros(objective.size)
    current = objective(moves)
    history: History = deque(maxlen=_HISTORY_LENGTH)
    for _ in range(steps if current.value < math.inf else 0):
        step = -scales * _apply_inverse_hessian(scales * current.gradient, history)
        step /= max(1, np.abs(step / scales).max() / _LONGEST_STEP)
        accepted = _line_search(objective, moves, step, current)
        if accepted is None:
            break
        step, new = accepted
        change = new.gradient - current.gradient
        if change @ step > 0:
            history.append((step / scales, scales * change))
        decrease = current.value - new.value
        moves, current = moves + step, new
        if decrease < _LEAST_DECREASE:
            break
    return objective.moved_mesh(moves)


def _line_search(
    objective: MeshObjective, moves: Floats, step: Floats, current: Evaluation
) -> tuple[Floats, Evaluation] | None:
    """Shorten a step until it decreases the objective enough and keeps convex cells convex. None if it never does."""
    for _ in range(_BACKTRACKS):
        new = objective(moves + step)
        is_lower = new.value < current.value + _ARMIJO * step @ current.gradient
        if is_lower and (is_convex(new.angles) or not is_convex(current.angles)):
            return step, new
        step = step / _BACKTRACK_FACTOR
    return None


def _apply_inverse_hessian(vector: Floats, history: History) -> Floats:
    """Multiply by the BFGS approximation of the inverse Hessian, with the two-loop recursion."""
    if not history:
        return _FIRST_STEP * vector / max(np.abs(vector).max(), 1e-12)
    factors = []
    for step, change in reversed(history):
        factors.append(step @ vector / (step @ change))
        vector = vector - factors[-1] * change
    step, change = history[-1]
    vector = vector * (step @ change / (change @ change))
    for (step, change), factor in zip(history, reversed(factors), strict=True):
        vector = vector + (factor - change @ vector / (step @ change)) * step
    return vector
