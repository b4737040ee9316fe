"""Check that a plane boundary encloses a domain: no cusps, no sides that meet, and every hole in its place."""

import math
from collections.abc import Iterator

import numpy as np

from parsem.arrays import Floats
from parsem.errors import InputError
from parsem.geometry.planar.curves import Curve, Points, cross, sample_count, segment_distances
from parsem.geometry.planar.plane_boundary import Loop, PlaneBoundary

# Sides closer than this, in diameters, touch; and a corner this close to 0 or 2π is a cusp. Both are safety limits:
# an element in such a gap would have few correct digits in its Jacobian.
_TOUCHING = 1e-11
_CUSP = 1e-6
# Within this distance of their common corner, in diameters, two sides are told apart by the corner's angle alone.
_CORNER_RADIUS = 1e-7
# Limits on the work of a bisection: its steps, and the pairs of pieces that it follows.
_MOST_BISECTIONS = 60
_MOST_PAIRS = 8000


def check_boundary(boundary: PlaneBoundary, where: str) -> None:
    """Raise InputError unless the outer loop is simple and every hole lies strictly inside it and outside the others.

    `where` is the key of the domain's table, for the message.
    """
    _check_corners(boundary, where)
    _check_intersections(boundary, where)
    _check_holes(boundary, where)


def _describe(boundary: PlaneBoundary, point: complex) -> str:
    """Format a point in the user's coordinates, without rounding noise about zero."""
    point = boundary.origin + point
    x, y = (0.0 if abs(value) < 1e-9 * boundary.diameter else value for value in (point.real, point.imag))
    return f"({x:.10g}, {y:.10g})"


def _check_corners(boundary: PlaneBoundary, where: str) -> None:
    for n, angle in enumerate(boundary.angles):
        if not _CUSP < angle < math.tau - _CUSP:
            before, side = boundary.sides[boundary.previous[n]], boundary.sides[n]
            fault = "doubles back on itself" if before.curve.straight and side.curve.straight else "has a cusp"
            raise InputError(
                f"{where}: the boundary {fault} at {_describe(boundary, side.curve.start)}, between {before.part} and "
                f"{side.part}. Corners of angle 0 or 360° cannot be meshed: open the corner, or cut its tip off"
            )


def _check_intersections(boundary: PlaneBoundary, where: str) -> None:
    for first, second in _pairs_with_overlapping_boxes(boundary):
        point = _intersection(boundary, first, second)
        if point is None:
            continue
        parts = sorted((boundary.sides[first].part, boundary.sides[second].part))
        fault = f"{' and '.join(parts)} meet at {_describe(boundary, point)}"
        if second < len(boundary.loops[0]):
            raise InputError(f"{where}: the boundary crosses or touches itself: {fault}. List the vertices in order")
        raise InputError(f"{where}.holes: {fault}. A hole must not touch the boundary or another hole: move it")


def _check_holes(boundary: PlaneBoundary, where: str) -> None:
    """Check where the holes lie. Since no loops meet, one point of each hole decides."""
    for hole in boundary.loops[1:]:
        start = hole[0].curve.start
        if not encloses(boundary.loops[0], start):
            raise InputError(
                f"{where}.holes: {hole[0].part}, which passes through {_describe(boundary, start)}, lies outside the "
                "domain. Move it inside, or make it smaller"
            )
        for other in boundary.loops[1:]:
            if other is not hole and encloses(other, start):
                raise InputError(f"{where}.holes: {hole[0].part} lies inside {other[0].part}. Move it, or remove it")


def _pairs_with_overlapping_boxes(boundary: PlaneBoundary) -> Iterator[tuple[int, int]]:
    """Iterate over the pairs first < second of sides whose bounding boxes overlap."""
    lines, slack = boundary.polylines, _TOUCHING * boundary.diameter
    # A curve strays from its polyline by less than the length of a chord.
    margins = np.array([slack + (len(line) > 2) * np.abs(np.diff(line)).max() for line in lines])[:, None]
    lows = np.array([[line.real.min(), line.imag.min()] for line in lines]) - margins
    highs = np.array([[line.real.max(), line.imag.max()] for line in lines]) + margins
    for second in range(len(lines)):
        overlap = ((lows[:second] <= highs[second]) & (lows[second] <= highs[:second])).all(axis=1)
        yield from ((first, second) for first in np.flatnonzero(overlap).tolist())


def _chords(curve: Curve, starts: Floats, width: float) -> tuple[Points, Points, Floats]:
    """Return the two ends of each piece [start, start + width] of a curve, and how far it may stray from its chord.

    That bound is twice the larger deviation at two inner points; the 2 is a safety factor.
    """
    first, early, late, last = curve.at(starts + width * np.array([0, 0.3, 0.7, 1])[:, None])
    if curve.straight:
        return first, last, np.zeros(len(starts))
    return first, last, 2 * np.maximum(segment_distances(early, first, last), segment_distances(late, first, last))


def _intersection(boundary: PlaneBoundary, first: int, second: int) -> complex | None:
    """Return a point of both sides other than a corner that they share, if there is one.

    Both sides are divided into pieces. A pair of pieces is dropped once its chords are farther apart than the pieces
    stray from them. The other pairs are bisected, until none is left or they are as small as the touching distance.
    """
    curves = boundary.sides[first].curve, boundary.sides[second].curve
    common_corners = [n for n, before in ((first, second), (second, first)) if boundary.previous[n] == before]
    if common_corners and curves[0].straight and curves[1].straight:
        return None
    slack = _TOUCHING * boundary.diameter
    widths = [1 / max(1, sample_count(curve) // 8) for curve in curves]
    starts = [grid.ravel() for grid in np.meshgrid(*(np.arange(round(1 / width)) * width for width in widths))]
    for _ in range(_MOST_BISECTIONS):
        (a, b, deviation), (c, d, other_deviation) = map(_chords, curves, starts, widths)
        ends = [(a, c, d), (b, c, d), (c, a, b), (d, a, b)]
        distances = np.min([segment_distances(*end) for end in ends], axis=0)
        crossed = (cross(b - a, c - a) * cross(b - a, d - a) < 0) & (cross(d - c, a - c) * cross(d - c, b - c) < 0)
        near = np.where(crossed, 0, distances) <= deviation + other_deviation + slack
        lengths = np.abs(b - a).max(), np.abs(d - c).max()
        for n in common_corners:
            radius = _CORNER_RADIUS * boundary.diameter + 8 * slack / abs(math.sin(boundary.angles[n] / 2))
            near &= np.abs(a - boundary.sides[n].curve.start) + lengths[0] > radius
        if not near.any():
            return None
        run_together = near.sum() > _MOST_PAIRS / 2 and (deviation + other_deviation).max() < slack
        if max(lengths) < slack or run_together:
            break
        longer = int(lengths[1] > lengths[0])
        widths[longer] /= 2
        kept = np.flatnonzero(near)[np.argsort(distances[near], kind="stable")[:_MOST_PAIRS]]
        starts = [np.concatenate([u[kept], u[kept] + (n == longer) * widths[n]]) for n, u in enumerate(starts)]
    return complex(a[near][0])


def encloses(loop: Loop, point: complex) -> bool:
    """Return whether a loop winds round a point that is not on it.

    Chords are bisected until each subtends at most one radian, so a point close to a curve is judged rightly.
    """
    winding = 0.0
    for side in loop:
        u = np.linspace(0, 1, sample_count(side.curve) + 1)
        for _ in range(_MOST_BISECTIONS):
            offsets = side.curve.at(u) - point
            turns = np.angle(offsets[1:] / offsets[:-1])
            wide = np.flatnonzero(np.abs(turns) > 1)
            if side.curve.straight or not len(wide):
                break
            u = np.insert(u, wide + 1, (u[wide] + u[wide + 1]) / 2)
        winding += turns.sum()
    return abs(winding) > math.pi
