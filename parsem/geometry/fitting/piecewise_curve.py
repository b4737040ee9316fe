"""Smooth plane curves that are known to rounding, as short polynomial pieces, and the points where two of them meet."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from parsem.arrays import Floats
from parsem.geometry.planar.curves import Points, cross, segment_distances
from parsem.numerics import lobatto

# A piece turns by about a tenth of a radian at most, so that this degree matches it to rounding.
PIECE_DEGREE = 12
PIECE_NODES = np.cos(np.pi * np.arange(PIECE_DEGREE, -1, -1) / PIECE_DEGREE)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(PIECE_NODES, PIECE_DEGREE))
# Curves whose directions differ by less than this where they meet touch each other. Rounding locates such a point
# only to about its own square root.
TANGENT_ANGLE = 1e-6


@dataclass(frozen=True, eq=False)
class PiecewiseCurve:
    """A curve of n pieces. Its parameter is close to the arc length, and periodic if the curve is closed."""

    knots: Floats  # (n + 1,): the parameters that bound the pieces, from 0
    series: Points  # (n, PIECE_DEGREE + 1): each piece's Chebyshev coefficients
    is_closed: bool = False

    @classmethod
    def through(cls, points: Points, is_closed: bool = False, lengths: Floats | None = None) -> "PiecewiseCurve":
        """Return the curve whose pieces have these positions (n, PIECE_DEGREE + 1) at `PIECE_NODES`."""
        lengths = np.abs(points[:, -1] - points[:, 0]) if lengths is None else lengths
        series = (points - points[:, :1]) @ _TO_SERIES.T
        series[:, 0] += points[:, 0]
        return cls(np.concatenate([[0], np.cumsum(lengths)]), series, is_closed)

    @classmethod
    def straight(cls, start: complex, end: complex) -> "PiecewiseCurve":
        series = np.zeros((1, PIECE_DEGREE + 1), complex)
        series[0, :2] = (start + end) / 2, (end - start) / 2
        return cls(np.array([0, abs(end - start)]), series)

    @classmethod
    def of_face(cls, nodes: Points) -> "PiecewiseCurve":
        """Return the edge of a patch from its Gauss-Lobatto nodes. Its parameter is proportional to the patch's."""
        degree = len(nodes) - 1
        if degree == 1:
            return cls.straight(*nodes)
        count = max(degree, 12)
        reference = (np.arange(count)[:, None] * 2 + 1 + PIECE_NODES) / count - 1
        points = nodes[0] + lobatto.interpolation(degree, reference) @ (nodes - nodes[0])
        return cls.through(points, lengths=np.full(count, np.abs(points[:, -1] - points[:, 0]).mean()))

    @classmethod
    def joined(cls, curves: Sequence["PiecewiseCurve"], is_closed: bool) -> "PiecewiseCurve":
        lengths = np.concatenate([np.diff(curve.knots) for curve in curves])
        return cls(np.concatenate([[0], np.cumsum(lengths)]), np.vstack([curve.series for curve in curves]), is_closed)

    @property
    def length(self) -> float:
        return float(self.knots[-1])

    @cached_property
    def is_straight(self) -> bool:
        points = self.samples[1]
        chord = points[-1] - points[0]
        noise = 1e-14 * np.abs(points).max()
        return not self.is_closed and bool(np.abs(cross(chord, points - points[0])).max() <= noise * abs(chord))

    @cached_property
    def samples(self) -> tuple[Floats, Points]:
        """Parameters and points of a polyline that follows the curve."""
        parameters = np.interp(np.arange(2 * len(self.knots) - 1) / 2, np.arange(len(self.knots)), self.knots)
        return parameters, self.at(parameters)

    @cached_property
    def _derivatives(self) -> list[Points]:
        scale = 2 / np.diff(self.knots)[:, None]
        return [chebyshev.chebder(self.series, order, axis=1) * scale**order for order in range(3)]

    def at(self, parameters: ArrayLike, derivative: int = 0) -> Points:
        """Return the points at some parameters, or their first or second derivatives."""
        s = np.asarray(parameters, float)
        s = s % self.length if self.is_closed else s.clip(0, self.length)
        piece = (np.searchsorted(self.knots, s, side="right") - 1).clip(0, len(self.series) - 1)
        local = (2 * (s - self.knots[piece]) / (self.knots[piece + 1] - self.knots[piece]) - 1).clip(-1, 1)
        series = self._derivatives[derivative][piece]
        return (series * np.cos(np.arccos(local)[..., None] * np.arange(series.shape[-1]))).sum(axis=-1)

    def curvature(self, parameters: ArrayLike) -> Floats:
        """Return the signed curvature, which is positive where the curve turns left."""
        velocity = self.at(parameters, 1)
        return cross(velocity, self.at(parameters, 2)) / np.abs(velocity) ** 3

    def nearest(self, points: Points) -> Floats:
        """Return the parameters of the curve's nearest points to some points (m,)."""
        parameters, line = self.samples
        segment = segment_distances(points[:, None], line[:-1], line[1:]).argmin(axis=1)
        step = np.diff(parameters)[segment]
        s = parameters[segment] + step * ((points - line[segment]) / np.diff(line)[segment]).real.clip(0, 1)
        for _ in range(1 if len(self.series) == 1 and self.is_straight else 4):  # Newton's method on the distance
            offset, velocity = points - self.at(s), self.at(s, 1)
            speed = np.abs(velocity) ** 2
            slope = np.maximum(speed - (offset * self.at(s, 2).conj()).real, speed / 2)
            s = s + np.clip((offset * velocity.conj()).real / slope, -step, step)
            s = s % self.length if self.is_closed else s.clip(0, self.length)
        return s

    def distances(self, points: Points) -> Floats:
        return np.abs(points - self.at(self.nearest(points)))


def meeting_points(first: PiecewiseCurve, second: PiecewiseCurve, tolerance: float) -> list[tuple[float, float]]:
    """Return the parameters, on both curves, at which they cross or touch, or at which one ends on the other.

    Points within `tolerance` are the same. Where the curves run together, only the ends of the overlap count.
    """
    if not _boxes_overlap(first.samples[1], second.samples[1]):
        return []
    found = _ends_on(first, second, tolerance) + [pair[::-1] for pair in _ends_on(second, first, tolerance)]
    s, u = _newton_starts(first, second)
    limits = np.diff(first.knots).max(), np.diff(second.knots).max()
    for _ in range(60 if len(s) else 0):
        gap, along_first, along_second = second.at(u) - first.at(s), first.at(s, 1), second.at(u, 1)
        slant = cross(along_first, along_second)
        slant = np.where(np.abs(slant) < 1e-12, np.inf, slant)
        steps = cross(gap, along_second) / slant, cross(gap, along_first) / slant
        damping = np.maximum(np.maximum(np.abs(steps[0]) / limits[0], np.abs(steps[1]) / limits[1]), 1)
        s, u = s + steps[0] / damping, u + steps[1] / damping
        s, u = (t % c.length if c.is_closed else t.clip(0, c.length) for t, c in ((s, first), (u, second)))
        if np.abs(steps[0]).max() < 1e-3 * tolerance:
            break
    # Near a tangency the two parameters wander along the curves, so only the distance across them counts.
    u = second.nearest(first.at(s))
    gaps = np.abs(first.at(s) - second.at(u))
    for k in np.argsort(gaps)[: np.count_nonzero(gaps <= tolerance)]:
        if _is_new(first, second, float(s[k]), float(u[k]), found, tolerance):
            found.append((float(s[k]), float(u[k])))
    return found


def _is_new(
    first: PiecewiseCurve,
    second: PiecewiseCurve,
    s: float,
    u: float,
    found: list[tuple[float, float]],
    tolerance: float,
) -> bool:
    """Tell whether a common point of two curves is isolated, and apart from those already found."""
    point, size = first.at(s), min(np.diff(first.knots).max(), np.diff(second.knots).max())
    others = first.at([other for other, _ in found])
    if (np.abs(others - point) <= 10 * tolerance).any():
        return False
    turn = first.at(s, 1) / second.at(u, 1)
    if abs(turn.imag) > 100 * TANGENT_ANGLE * abs(turn):
        return True
    # Between two roots of one tangency the curves stay together.
    close = others[np.abs(others - point) < size]
    if (second.distances(first.at(first.nearest((close + point) / 2))) <= 2 * tolerance).any():
        return False
    return bool((second.distances(first.at([s - size / 4, s + size / 4])) > tolerance).all())


def _boxes_overlap(first: Points, second: Points) -> bool:
    """Tell whether the bounding boxes of two polylines, widened to hold their curves, overlap."""
    margin = 0.02 * (np.abs(np.diff(first)).max() + np.abs(np.diff(second)).max())
    return all(
        part(first).min() <= part(second).max() + margin and part(second).min() <= part(first).max() + margin
        for part in (np.real, np.imag)
    )


def _ends_on(curve: PiecewiseCurve, other: PiecewiseCurve, tolerance: float) -> list[tuple[float, float]]:
    ends = np.array([] if curve.is_closed else [0, curve.length])
    feet = other.nearest(curve.at(ends))
    is_on = np.abs(other.at(feet) - curve.at(ends)) <= tolerance
    return list(zip(ends[is_on].tolist(), feet[is_on].tolist(), strict=True))


def _newton_starts(first: PiecewiseCurve, second: PiecewiseCurve) -> tuple[Floats, Floats]:
    """Return pairs of parameters from which Newton's method finds every common point of two curves."""
    starts = []
    for curve, other in ((first, second), (second, first)):
        parameters, points = curve.samples
        feet, steps = other.nearest(points), np.abs(np.diff(points))
        near = np.abs(other.at(feet) - points) <= np.maximum(np.append(steps, 0), np.insert(steps, 0, 0))
        starts.append((parameters[near], feet[near]))
    return np.concatenate([starts[0][0], starts[1][1]]), np.concatenate([starts[0][1], starts[1][0]])
