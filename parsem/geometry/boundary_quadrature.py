"""Integrals over the faces of a boundary, by adaptive Gauss quadrature."""

from collections.abc import Callable
from functools import reduce

import numpy as np
from numpy.polynomial import legendre

from parsem.arrays import Floats, Ints
from parsem.geometry.blocks import grid
from parsem.geometry.boundary_faces import BoundaryFaces
from parsem.numerics import lobatto

Integrands = Callable[[Floats], Floats]  # maps points (..., d) to the values (..., k) of k functions

# A box is integrated by a Gauss rule, and its error is the difference from a Gauss-Lobatto rule, which has one more
# point. Its nodes at the edges and in the middle show a jump wherever it lies.
_POINTS = 6
_SHRINK = 1 - 1e-9  # keeps the Gauss-Lobatto nodes off a jump or a pole that lies exactly on an edge
# Tuning choices. The first boxes are fine enough to find a bump whose width is 1e-4 of a curve or 1e-2 of a surface.
_FIRST_BOXES = 1024
_MOST_BOXES = 12_000  # in all the rounds of bisection together; it is reached only for a jump across a surface
_MOST_BISECTIONS = 32  # after which a box is about as small as the rounding of its position
_BOX_TOLERANCE = 1e-13  # of the integral of the absolute value
_BATCH = 2000  # boxes that are evaluated at once


def face_integrals(faces: BoundaryFaces) -> tuple[Floats, Floats]:
    """Return the measure (F,) of each face, and the integral (F,) of the sum of its principal curvatures."""
    count = len(faces.parts)
    rule = legendre.leggauss(2 * faces.degree + 2)
    corners = np.full((count, faces.axis_count), -1.0)
    integrals = _in_boxes(faces, lambda x: np.ones_like(x[..., :1]), np.arange(count), corners, np.full(count, 2), rule)
    return integrals[:, 0], integrals[:, 1]


def integrate(
    faces: BoundaryFaces, chosen: Ints, measures: Floats, integrands: Integrands
) -> tuple[Floats, Floats, Floats]:
    """Integrate k functions over the chosen faces, whose measures are given.

    Return k + 1 integrals: those of the functions, and that of the first times the curvature. Return also, for each
    function, the error of its integral, and about the integral of its absolute value. The error is large beside that,
    or NaN, if the function is not integrable.
    """
    m = faces.axis_count
    divisions = np.ceil((_FIRST_BOXES * measures / measures.sum()) ** (1 / m) - 1e-9).astype(int)
    rows, widths = (np.repeat(values, divisions**m) for values in (chosen, 2 / divisions))
    corners = np.concatenate([grid([np.arange(n) * 2 / n - 1] * m).reshape(-1, m) for n in divisions])
    gauss = legendre.leggauss(_POINTS)
    closed = lobatto.nodes(_POINTS) * _SHRINK, lobatto.weights(_POINTS)
    halves = grid([np.array([0, 0.5])] * m).reshape(-1, m)
    finished: list[tuple[Floats, Floats]] = []
    remaining, sizes = _MOST_BOXES, np.zeros(1)
    for bisections in range(_MOST_BISECTIONS + 1):
        values, checks = (_in_boxes(faces, integrands, rows, corners, widths, rule) for rule in (gauss, closed))
        errors = np.abs(values - np.nan_to_num(checks, posinf=0, neginf=0))[:, :-1]
        sizes = sizes if bisections else np.abs(np.nan_to_num(values[:, :-1], posinf=0, neginf=0)).sum(axis=0)
        relative = np.nan_to_num(errors / (sizes + 1e-300), nan=np.inf).max(axis=1)
        # The worst boxes are bisected, with at most half of the remaining budget.
        worst = np.argsort(-relative)[: 0 if bisections == _MOST_BISECTIONS else remaining // (2 * len(halves))]
        worst = worst[relative[worst] > _BOX_TOLERANCE]
        finished.append((np.delete(values, worst, axis=0), np.delete(errors, worst, axis=0)))
        if not len(worst):
            break
        corners = (corners[worst, None] + widths[worst, None, None] * halves).reshape(-1, m)
        rows, widths = np.repeat(rows[worst], len(halves)), np.repeat(widths[worst] / 2, len(halves))
        remaining -= len(rows)
    values, errors = map(np.concatenate, zip(*finished, strict=True))
    return values.sum(axis=0), errors.sum(axis=0), np.abs(values[:, :-1]).sum(axis=0)


def _in_boxes(
    faces: BoundaryFaces,
    integrands: Integrands,
    rows: Ints,
    corners: Floats,
    widths: Floats,
    rule: tuple[Floats, Floats],
) -> Floats:
    """Apply a tensor rule to n boxes, each given by its face, its lowest corner (n, m) and its width.

    Return (n, k + 1): the integrals of the functions, and that of the first times the curvature.
    """
    nodes, weights = rule[0], reduce(np.kron, [rule[1]] * faces.axis_count)
    integrals = []
    for start in range(0, len(rows), _BATCH):
        batch = slice(start, start + _BATCH)
        half = widths[batch, None] / 2
        found = faces.at(rows[batch], [lowest[:, None] + half * (nodes + 1) for lowest in corners[batch].T])
        values = integrands(found.points)
        values = np.concatenate([values, values[..., :1] * found.curvatures[..., None]], axis=-1)
        integrals.append(np.einsum("nq,nqk->nk", weights * found.jacobians * half**faces.axis_count, values))
    return np.concatenate(integrals)
