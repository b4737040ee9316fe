"""Whether the curves of an outline meet where they should not, and which loop lies in which."""

import math
from collections.abc import Iterator

import numpy as np

from parsem.errors import InputError
from parsem.geometry.planar.curves import Curve, Points, cross, sample_count, segment_distances
from parsem.geometry.planar.outline import Loop, Outline

_TOUCHING = 1e-11  # of the diameter
_CUSP = 1e-6  # radians


def check_outline(outline: Outline, where: str) -> None:
    """The outer loop must be simple, with every hole strictly inside it and outside the others."""
    sides = outline.sides

    def place(point: complex) -> str:
        point = outline.origin + point
        x, y = (0.0 if abs(value) < 1e-9 * outline.diameter else value for value in (point.real, point.imag))
        return f"({x:.10g}, {y:.10g})"

    for n, angle in enumerate(outline.angles):
        if not _CUSP < angle < math.tau - _CUSP:
            before, side = sides[outline.previous[n]], sides[n]
            fault = "doubles back on itself" if before.curve.straight and side.curve.straight else "has a cusp"
            raise InputError(
                f"{where}: the boundary {fault} at {place(side.curve.start)}, between {before.part} and {side.part}. "
                "Corners of angle 0 or 360° cannot be meshed: open the corner, or cut its tip off"
            )
    for first, second in _neighbouring(outline):
        point = _meeting(outline, first, second)
        if point is not None:
            parts = sorted((sides[first].part, sides[second].part))
            names = f"{' and '.join(parts)} meet at {place(point)}"
            if second < len(outline.loops[0]):
                raise InputError(
                    f"{where}: the boundary crosses or touches itself: {names}. List the vertices in order"
                )
            raise InputError(f"{where}.holes: {names}. A hole must not touch the boundary or another hole: move it")
    for hole in outline.loops[1:]:
        start = hole[0].curve.start
        if not _encloses(outline.loops[0], start):
            raise InputError(
                f"{where}.holes: {hole[0].part}, which passes through {place(start)}, lies outside the domain. "
                "Move it inside, or make it smaller"
            )
        for other in outline.loops[1:]:
            if other is not hole and _encloses(other, start):
                raise InputError(f"{where}.holes: {hole[0].part} lies inside {other[0].part}. Move it, or remove it")


def _neighbouring(outline: Outline) -> Iterator[tuple[int, int]]:
    """The pairs of sides whose bounding boxes overlap."""
    lines, slack = outline.polylines, _TOUCHING * outline.diameter
    margins = np.array([slack + (len(line) > 2) * np.abs(np.diff(line)).max() for line in lines])[:, None]
    lows = np.array([[line.real.min(), line.imag.min()] for line in lines]) - margins
    highs = np.array([[line.real.max(), line.imag.max()] for line in lines]) + margins
    for second in range(len(lines)):
        overlap = ((lows[:second] <= highs[second]) & (lows[second] <= highs[:second])).all(axis=1)
        yield from ((first, second) for first in np.flatnonzero(overlap).tolist())


def _pieces(curve: Curve, starts: np.ndarray, width: float) -> tuple[Points, Points, np.ndarray]:
    """Chords, and a bound on how far the curve strays from each."""
    first, early, late, last = curve.at(starts + width * np.array([0, 0.3, 0.7, 1])[:, None])
    if curve.straight:
        return first, last, np.zeros(len(starts))
    return first, last, 2 * np.maximum(segment_distances(early, first, last), segment_distances(late, first, last))


def _meeting(outline: Outline, first: int, second: int) -> complex | None:
    """A point of both sides, other than a corner that they share. Pairs of pieces that may meet are halved."""
    curves = outline.sides[first].curve, outline.sides[second].curve
    shared = [n for n, before in ((first, second), (second, first)) if outline.previous[n] == before]
    if shared and curves[0].straight and curves[1].straight:
        return None
    slack = _TOUCHING * outline.diameter
    widths = [1 / max(1, sample_count(curve) // 8) for curve in curves]
    starts = [grid.ravel() for grid in np.meshgrid(*(np.arange(round(1 / width)) * width for width in widths))]
    for _ in range(60):
        (a, b, stray), (c, d, other_stray) = map(_pieces, curves, starts, widths)
        ends = [(a, c, d), (b, c, d), (c, a, b), (d, a, b)]
        distances = np.min([segment_distances(*end) for end in ends], axis=0)
        crossed = (cross(b - a, c - a) * cross(b - a, d - a) < 0) & (cross(d - c, a - c) * cross(d - c, b - c) < 0)
        near = np.where(crossed, 0, distances) <= stray + other_stray + slack
        lengths = np.abs(b - a).max(), np.abs(d - c).max()
        for n in shared:
            # Close to their corner two sides are told apart by its angle.
            reach = 1e-7 * outline.diameter + 8 * slack / abs(math.sin(outline.angles[n] / 2))
            near &= np.abs(a - outline.sides[n].curve.start) + lengths[0] > reach
        if not near.any():
            return None
        if max(lengths) < slack or (near.sum() > 4000 and (stray + other_stray).max() < slack):
            break
        longer = int(lengths[1] > lengths[0])
        widths[longer] /= 2
        kept = np.flatnonzero(near)[np.argsort(distances[near], kind="stable")[:8000]]
        starts = [np.concatenate([u[kept], u[kept] + (n == longer) * widths[n]]) for n, u in enumerate(starts)]
    return complex(a[near][0])


def _encloses(loop: Loop, point: complex) -> bool:
    winding = 0.0
    for side in loop:
        u = np.linspace(0, 1, sample_count(side.curve) + 1)
        for _ in range(60):
            offsets = side.curve.at(u) - point
            turns = np.angle(offsets[1:] / offsets[:-1])
            wide = np.flatnonzero(np.abs(turns) > 1)
            if side.curve.straight or not len(wide):
                break
            u = np.insert(u, wide + 1, (u[wide] + u[wide + 1]) / 2)
        winding += turns.sum()
    return abs(winding) > math.pi
