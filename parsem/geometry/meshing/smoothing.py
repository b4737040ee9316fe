"""Moving the vertices of a mesh to where it costs least."""

import math
from collections import deque

import numpy as np

from parsem.arrays import Floats
from parsem.geometry.meshing.waste import Waste
from parsem.geometry.planar.layout import Layout


def is_convex(angles: Floats) -> bool:
    return bool(angles.min() > 0 and angles.max() < math.pi - 1e-9)


def smoothed(waste: Waste, steps: int) -> Layout:
    """L-BFGS. SciPy's is not used because its line search cannot step back from a mesh that has folded."""
    if not waste.size:
        return waste.layout
    scales, moves = waste.scales(), np.zeros(waste.size)
    cost, gradient, angles = waste(moves)
    history: deque[tuple[Floats, Floats]] = deque(maxlen=6)
    for _ in range(steps if cost < math.inf else 0):
        step = -scales * _inverse_hessian(scales * gradient, history)
        step /= max(1, np.abs(step / scales).max() / 2)
        for _ in range(12):
            new_cost, new_gradient, new_angles = waste(moves + step)
            if new_cost < cost + 1e-4 * step @ gradient and (is_convex(new_angles) or not is_convex(angles)):
                break
            step /= 3
        else:
            break
        if (new_gradient - gradient) @ step > 0:
            history.append((step / scales, scales * (new_gradient - gradient)))
        gain, moves, cost, gradient, angles = cost - new_cost, moves + step, new_cost, new_gradient, new_angles
        if gain < 2e-6:
            break
    return waste.moved_layout(moves)


def _inverse_hessian(vector: Floats, history: deque[tuple[Floats, Floats]]) -> Floats:
    if not history:
        return 0.2 * vector / max(np.abs(vector).max(), 1e-12)
    factors = []
    for step, change in reversed(history):
        factors.append(step @ vector / (step @ change))
        vector = vector - factors[-1] * change
    step, change = history[-1]
    vector = vector * (step @ change / (change @ change))
    for (step, change), factor in zip(history, reversed(factors), strict=True):
        vector = vector + (factor - change @ vector / (step @ change)) * step
    return vector
