"""Transfinite maps of triangles and quadrilaterals with curved edges, as polynomial patches."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev

from parsem.arrays import Floats
from parsem.geometry.blocks import Block, UnresolvedCurve, interior_faces, jacobians
from parsem.geometry.fitting.piecewise_curve import PiecewiseCurve
from parsem.geometry.planar.curves import Points, as_pairs, cross
from parsem.numerics import lobatto

HIGHEST_EDGE_DEGREE = 44  # an edge that needs more is split
_FIT_NODES = np.cos(np.pi * (np.arange(64) + 0.5) / 64)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_FIT_NODES, len(_FIT_NODES) - 1))
# A map is accepted if its Jacobian is nowhere below this share of what its corners suggest (heuristic).
LEAST_JACOBIAN_SHARE = 0.3
# A turn at an edge's start fades as ((1 − t)/2) to this power, so that little area changes sides (tuning choice).
TURN_FADING = 6


@dataclass(frozen=True)
class EdgeShape:
    """The edge x(t) = chord(t) + (1 − t²) c(t) for t in [−1, 1], where c is a Chebyshev series."""

    start: complex
    end: complex
    bulge: Points  # the coefficients of c

    @classmethod
    def straight(cls, start: complex, end: complex) -> "EdgeShape":
        return cls(start, end, np.zeros(1, complex))

    @classmethod
    def along(cls, curve: PiecewiseCurve, first: float, last: float, keep_parameter: bool, noise: float) -> "EdgeShape":
        """Return a stretch of a curve, to within the rounding `noise`. Raise `UnresolvedCurve` if it is too long.

        The edge of a patch that stays must keep its parameter. Any other gets one that is smooth across the pieces.
        """
        start, end = curve.at([first, last])
        parameters = (first + last) / 2 + (last - first) / 2 * _FIT_NODES
        if curve.is_straight and not (keep_parameter and len(curve.series) > 1):
            return cls.straight(start, end)
        if not keep_parameter:
            parameters = _over_chord(curve, parameters, first, last)
        series = _TO_SERIES @ (curve.at(parameters) - (start * (1 - _FIT_NODES) + end * (1 + _FIT_NODES)) / 2)
        plateau = np.abs(series[HIGHEST_EDGE_DEGREE:]).max()
        if not plateau <= 300 * noise:
            raise UnresolvedCurve
        degree = np.flatnonzero(np.abs(series) > max(noise, 3 * plateau)).max(initial=1)
        return cls(start, end, chebyshev.chebdiv(series[: degree + 1], [0.5, 0, -0.5])[0].astype(complex))

    @property
    def is_straight(self) -> bool:
        return not self.bulge.any()

    def reversed(self) -> "EdgeShape":
        return EdgeShape(self.end, self.start, self.bulge * (-1) ** np.arange(len(self.bulge)))

    def departure(self) -> complex:
        """Return dx/dt at the start."""
        return complex((self.end - self.start) / 2 + 2 * self.offset(-1.0))

    def turned_at_start(self, angle: float) -> "EdgeShape":
        """Return the edge that leaves its start turned left by a small angle, and soon rejoins its old course."""
        fading = chebyshev.chebpow([0.5, -0.5], TURN_FADING)
        return replace(self, bulge=chebyshev.chebadd(self.bulge, 0.5j * angle * self.departure() * fading))

    def offset(self, t: Floats | float) -> Points:
        """Return c(t)."""
        return chebyshev.chebval(t, self.bulge)


def _over_chord(curve: PiecewiseCurve, parameters: Floats, first: float, last: float) -> Floats:
    """Return the parameters at which the curve lies over the same points of its chord as a uniform circular arc."""
    start, end = curve.at([first, last])
    half_turn = abs(float(np.angle(curve.at(last, 1) / curve.at(first, 1)))) / 2 + 1e-9
    targets = (1 + np.sin(half_turn * _FIT_NODES) / math.sin(half_turn)) / 2
    for _ in range(8):
        misses = ((curve.at(parameters) - start) / (end - start)).real - targets
        parameters = (parameters - misses / (curve.at(parameters, 1) / (end - start)).real).clip(first, last)
    return parameters


def corner_angles(edges: Sequence[EdgeShape]) -> Floats:
    """Return the angles in [−π/2, 3π/2) of an anticlockwise cell, at the start of each edge."""
    turns = [edges[k - 1].reversed().departure() / edge.departure() for k, edge in enumerate(edges)]
    return (np.angle(turns) + math.pi / 2) % math.tau - math.pi / 2


def cell_nodes(edges: Sequence[EdgeShape]) -> list[Floats] | None:
    """Return the nodes of the patches that make up an anticlockwise cell, or None if its map nearly folds.

    A quadrilateral is one patch, with its first edge as the bottom. A triangle is three, one at the start of each edge.
    """
    maps = [_quadrilateral(edges)] if len(edges) == 4 else [_kite([*edges[k:], *edges[:k]]) for k in range(3)]
    if all(edge.is_straight for edge in edges):
        patches = [each(np.array([[[-1.0, -1], [-1, 1]], [[1, -1], [1, 1]]])) for each in maps]
    else:
        try:
            patches = [Block(each, interior_faces(2)).nodes() for each in maps]
        except UnresolvedCurve:
            return None
    return patches if all(map(is_regular, patches)) else None


def _quadrilateral(edges: Sequence[EdgeShape]) -> Callable[[Floats], Floats]:
    """Return the Gordon-Hall map."""

    def position(reference: Floats) -> Floats:
        u, v = reference[..., 0], reference[..., 1]
        total = np.zeros(u.shape, complex)
        for edge, (along, inward) in zip(edges, ((u, v), (v, -u), (-u, -v), (-v, u)), strict=True):
            total += (1 - inward) / 2 * (edge.start * (1 - along) / 2 + (1 - along**2) * edge.offset(along))
        return as_pairs(total)

    return position


def _kite(edges: Sequence[EdgeShape]) -> Callable[[Floats], Floats]:
    """Return the third of a triangle at its first vertex, under the blending map Σ λ_i x_i + 4 λ_i λ_j c(λ_j − λ_i)."""

    def position(reference: Floats) -> Floats:
        u, v = (reference[..., 0] + 1) / 2, (reference[..., 1] + 1) / 2
        second, third = u / 2 - u * v / 6, v / 2 - u * v / 6
        shares = [1 - second - third, second, third]
        total = np.zeros(u.shape, complex)
        for edge, here, there in zip(edges, shares, shares[1:] + shares[:1], strict=True):
            total += here * edge.start + 4 * here * there * edge.offset(there - here)
        return as_pairs(total)

    return position


def is_regular(nodes: Floats) -> bool:
    """Tell whether the Jacobian of a plane patch is safely positive."""
    points = [lobatto.nodes(1 if nodes.size == 8 else 12)] * 2
    slopes = jacobians(nodes, points)
    determinants = cross(*(slopes[..., 0, axis] + 1j * slopes[..., 1, axis] for axis in (0, 1)))
    at_corners = determinants[np.ix_([0, -1], [0, -1])]
    return bool(
        at_corners.min() > 0 and (determinants >= LEAST_JACOBIAN_SHARE * lobatto.resample(at_corners, points)).all()
    )
