"""Points at which a function shows what it does at the declared interfaces and points.

Samples spread over a domain miss a narrow feature. The mirror detection and the fingerprint of a Python function add
these points to theirs, so that they see every feature that the user has declared.
"""

import numpy as np

from parsem.arrays import Floats
from parsem.problem.model import DeclaredPoint, Field, Problem

# All of these are tuning choices.
_STARTS = 300  # of the search for an interface
_NEWTON_STEPS = 60  # enough to close in on a circle of radius 1e-8, where each step only halves the distance
_OFFSETS = np.array([1e-8, 1e-6, 1e-4, 1e-2])  # from an interface, relative to the diameter
_RADII = np.geomspace(0.03, 30, 13)  # round a point, relative to its width
_SINGULAR_RADII = np.geomspace(1e-8, 0.1, 15)  # round a point without a width, relative to the diameter
_DIRECTIONS = 24


def declared_probes(problem: Problem, starts: Floats, diameter: float) -> Floats:
    """Return points (n, d) on both sides of each interface, and round each point. Some may lie outside the domain.

    The interfaces are searched from `starts`, which are points spread over the domain.
    """
    spread = starts[np.random.default_rng(0).permutation(len(starts))[:_STARTS]]
    probes = [beside_interface(level_set, spread, diameter) for level_set in problem.interfaces]
    probes += [_round_point(point, diameter) for point in problem.points]
    return np.concatenate([starts[:0], *probes])


def beside_interface(level_set: Field, starts: Floats, diameter: float) -> Floats:
    """Return points at several small distances on either side of the zero set of φ."""
    points, normals = on_interface(level_set, starts, diameter)
    offsets = diameter * np.concatenate([_OFFSETS, -_OFFSETS])
    return (points + offsets[:, None, None] * normals).reshape(-1, starts.shape[1])


def on_interface(level_set: Field, starts: Floats, diameter: float) -> tuple[Floats, Floats]:
    """Return points (n, d) of the zero set of φ, and the unit normals there.

    Each start follows Newton's iteration x ← x − φ ∇φ / |∇φ|². Those that do not converge are dropped.
    """
    points, steps = starts, np.full(len(starts), 1e-3 * diameter)
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            # The difference step shrinks with the Newton step, to stay below the size of a tiny closed curve.
            deltas = np.clip(1e-2 * steps, 1e-10 * diameter, 1e-5 * diameter)[:, None]
            shifts = deltas[:, :, None] * np.eye(starts.shape[1])
            gradients = (level_set(points[:, None] + shifts) - level_set(points[:, None] - shifts)) / (2 * deltas)
            slopes = np.linalg.norm(gradients, axis=1)
            distances = np.clip(level_set(points) / slopes, -diameter / 4, diameter / 4)
            usable = np.isfinite(distances) & (slopes > 0)
            normals = gradients[usable] / slopes[usable, None]
            points, steps = points[usable] - distances[usable, None] * normals, np.abs(distances[usable])
            if (steps <= 1e-12 * diameter).all():
                break
    converged = steps <= 1e-10 * diameter
    return points[converged], normals[converged]


def _round_point(point: DeclaredPoint, diameter: float) -> Floats:
    dimension = len(point.position)
    directions = np.random.default_rng(0).normal(size=(_DIRECTIONS, dimension))
    directions = np.unique(directions / np.linalg.norm(directions, axis=1, keepdims=True), axis=0)
    radii = diameter * _SINGULAR_RADII if point.width is None else point.width * _RADII
    return (point.position + radii[:, None, None] * directions).reshape(-1, dimension)
