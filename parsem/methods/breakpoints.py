"""Declared interfaces and points as breakpoints, for the method that solves one coordinate at a time.

On an interval that always works. In 2D and 3D it works if every interface is a line or surface on which one
coordinate is constant, every point is the centre, and the potential separates in the cells between them too.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parsem.arrays import Floats
from parsem.methods.separable.coordinates import Coordinate
from parsem.problem.model import DeclaredPoint, Field, Problem

_SCAN = 2**13  # samples of a level-set function along a coordinate; a tuning choice
_MOST_DIPS = 256  # the local minima of |φ| among them that are searched for a close pair of zeros
_GRADING = 4  # the ratio of the distances of successive breakpoints from a narrow feature; a tuning choice
_ROUNDING = 1e-12  # a safety factor over rounding: relative differences below it count as none
_PROBES = (np.arange(1, 12) * (math.sqrt(5) - 1) / 2) % 1  # spread over (0, 1) without a pattern


def with_declared_breakpoints(problem: Problem, coordinates: Sequence[Coordinate]) -> Problem:
    """Return the problem with breakpoints in place of its interfaces and points, or unchanged if they do not fit.

    The breakpoints of all the coordinates share one list. A needless one costs an element, and changes no eigenvalue.
    """
    found = [_of_point(point, coordinates) for point in problem.points]
    found += [_of_interface(level_set, coordinates) for level_set in problem.interfaces]
    if any(places is None for places in found):
        return problem
    breakpoints = set(problem.breakpoints)
    closest = _ROUNDING * min(each.length for each in coordinates)
    ends = [end for each in coordinates for end in (each.low, each.high)] if len(coordinates) == 1 else []
    for place in (place for places in found for place in places or ()):
        if all(abs(place - other) > closest for other in (*breakpoints, *ends)):
            breakpoints.add(place)
    if not _separates_in_every_cell(problem.potential, coordinates, sorted(breakpoints)):
        return problem
    return replace(problem, breakpoints=tuple(sorted(breakpoints)), interfaces=(), points=())


def _of_point(point: DeclaredPoint, coordinates: Sequence[Coordinate]) -> list[float] | None:
    """Return breakpoints at a point and, if it has a width w, at the distances w, 4w, 16w, ... from it."""
    coordinate = coordinates[0]
    if len(coordinates) > 1 or (coordinate.is_radius and any(point.position)):
        return None
    centre = point.position[0]
    places, distance = [centre], point.width or math.inf
    while distance < coordinate.length / _GRADING:
        places += [centre - distance, centre + distance]
        distance *= _GRADING
    return [place for place in places if coordinate.low < place < coordinate.high]


def _of_interface(level_set: Field, coordinates: Sequence[Coordinate]) -> list[float] | None:
    """Return the zeros of a level-set function that depends on one coordinate alone; None for any other."""
    probes = [each.low + each.length * _PROBES for each in coordinates]
    values = level_set(_product(coordinates, probes))
    for place, coordinate in enumerate(coordinates):
        spread = np.ptp(np.moveaxis(values, place, 0).reshape(len(_PROBES), -1), axis=1)
        if not (spread > _ROUNDING * np.abs(values[np.isfinite(values)]).max(initial=0)).any():
            anchor = _product(coordinates, probes).reshape(-1, sum(each.dimension for each in coordinates))[0]
            anchor[list(coordinate.axes)] = 0
            return _zeros(level_set, anchor, coordinate)
    return None


def _zeros(level_set: Field, anchor: Floats, coordinate: Coordinate) -> list[float]:
    """Return the zeros of φ along a coordinate's line through `anchor`.

    A scan finds the changes of sign. Zooming in on each dip of |φ| adds the zeros that lie closer together than
    the scan's step, as those of |x − a| − 1e-6 do, and the places where φ only touches zero.
    """

    def along(positions: Floats) -> Floats:
        points = np.broadcast_to(anchor, (*positions.shape, len(anchor))).copy()
        points[..., coordinate.axes[0]] = positions
        return level_set(points)

    scan = np.linspace(coordinate.low, coordinate.high, _SCAN + 1)
    values = along(scan)
    size = np.pad(np.abs(values), 1, constant_values=np.inf)
    dips = np.flatnonzero((size[1:-1] < size[:-2]) & (size[1:-1] <= size[2:]))
    centres = scan[dips[np.argsort(size[1:-1][dips])[:_MOST_DIPS]]]
    visited, width = [scan], coordinate.length / _SCAN
    while len(centres) and width > np.finfo(float).eps * coordinate.length:
        window = np.clip(centres[:, None] + width * np.linspace(-1, 1, 9), coordinate.low, coordinate.high)
        # On the far side of zero, the zoom follows φ down between two zeros.
        signs = np.sign(np.interp(centres, scan, values))[:, None]
        centres, width = window[np.arange(len(window)), (signs * along(window)).argmin(axis=1)], width / 4
        visited.append(centres)
    positions = np.unique(np.concatenate(visited))
    signs = np.sign(along(positions))
    crossings = np.flatnonzero(signs[:-1] * signs[1:] < 0)
    low, high = positions[crossings], positions[crossings + 1]
    for _ in range(64 * bool(len(crossings))):
        middle = (low + high) / 2
        is_low = np.sign(along(middle)) == signs[crossings]
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    negligible = np.finfo(float).eps * np.abs(values[np.isfinite(values)]).max(initial=0)
    touching = centres[np.abs(along(centres)) <= negligible] if len(centres) else centres
    isolated = (signs == 0) & (np.pad(signs, 1, constant_values=1)[:-2] * np.pad(signs, 1, constant_values=1)[2:] != 0)
    zeros = np.concatenate([high, positions[isolated], touching])
    return [zero for zero in zeros.tolist() if coordinate.low < zero < coordinate.high]


def _separates_in_every_cell(potential: Field, coordinates: Sequence[Coordinate], breakpoints: list[float]) -> bool:
    """Test that V is a sum of functions of one coordinate each, at a point in each cell between the breakpoints.

    The general test of separability samples the whole domain, and would miss a well that fills one tiny cell.
    """
    if len(coordinates) == 1 and not coordinates[0].is_radius:
        return True
    lines = []
    for each in coordinates:
        cuts = np.array([each.low, *(place for place in breakpoints if each.low < place < each.high), each.high])
        lines.append(cuts[:-1] + _PROBES[0] * np.diff(cuts))
    values = potential(_product(coordinates, lines))
    remainder = values
    for place in range(len(coordinates)):
        remainder = remainder - remainder.mean(axis=tuple(set(range(values.ndim)) - {place}), keepdims=True)
    return bool(np.abs(remainder).max() <= _ROUNDING * np.abs(values).max())


def _product(coordinates: Sequence[Coordinate], lines: Sequence[Floats]) -> Floats:
    """Return the points (positions..., directions, d) with given positions along each coordinate."""
    azimuths, heights = math.tau * _PROBES, np.linspace(-0.9, 0.9, len(_PROBES))
    circle = np.array([np.cos(azimuths), np.sin(azimuths)])
    directions = {1: np.ones((1, 1)), 2: circle, 3: np.vstack([circle * np.sqrt(1 - heights**2), heights])}
    columns = [
        line[..., None] * component
        for coordinate, line in zip(coordinates, np.ix_(*lines), strict=True)
        for component in directions[coordinate.dimension]
    ]
    return np.stack(np.broadcast_arrays(*columns), axis=-1)
