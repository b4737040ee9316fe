"""Cuts along whole rows of patches, so that no patch is much longer than its distance from a singular point.

The solver grades the patches that touch a corner by shrinking copies of them. That needs those patches to be
roughly square, and their neighbours to keep their distance.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from parsem.arrays import Floats
from parsem.geometry.domain import INTERIOR, Patches
from parsem.geometry.planar.curves import Points, sample_count
from parsem.geometry.planar.layout import Cell, Edge, Layout
from parsem.geometry.planar.outline import Outline
from parsem.numerics import lobatto

Cuts = list[tuple[Floats, Floats]]  # for each patch and axis, the bounds of its pieces in [0, 1]

_RATIO = 5  # of one layer's length to the next one's
# The least major axis, over the edge's length, of the ellipse through a singular point with foci at the edge's ends.
_STRONG, _WEAK = 1.12, 1.04


@dataclass(frozen=True)
class Foci:
    """Where eigenfunctions, or their continuations past a hollow curve, may be singular."""

    points: Points
    limits: Floats
    facing: Points  # the middle of the directions in which each one sees the domain
    spread: Floats  # half their angle

    @classmethod
    def of(cls, outline: Outline) -> "Foci":
        rows: list[tuple[complex, float, complex, float]] = []
        for side, angle in zip(outline.sides, outline.angles, strict=True):
            curve = side.curve
            if angle > math.radians(91) and not curve.closed:
                facing = complex(curve.velocity(0) * np.exp(0.5j * angle))
                rows.append((curve.start, _STRONG if angle > math.radians(190) else _WEAK, facing, angle / 2))
            if not curve.straight:
                u = np.linspace(0, 1, 4 * sample_count(curve) + 1)
                velocity = curve.velocity(u)
                curvature = np.angle(velocity[1:] / velocity[:-1]) / np.abs(np.diff(curve.at(u)))
                padded = np.round(np.pad(curvature, 1) / np.abs(curvature).max(), 6)
                for n in np.flatnonzero((curvature < 0) & (padded[1:-1] < padded[:-2]) & (padded[1:-1] <= padded[2:])):
                    center = complex(curve.at(u[n]) + 1j * velocity[n] / abs(velocity[n]) / curvature[n])
                    rows.append((center, _STRONG, 1, math.pi))
        points, limits, facings, spreads = np.array(rows, dtype=complex).reshape(-1, 4).T
        return cls(points, limits.real, facings, spreads.real)


def _rows(cells: list[Cell]) -> dict[Edge, int]:
    """The number of each edge's row, for one of its two directions: the one that agrees along the row."""
    parallel: dict[Edge, list[Edge]] = defaultdict(list)
    for a, b, c, d in cells:
        for one, other in (((a, b), (d, c)), ((a, d), (b, c))):
            for first, second in ((one, other), (other, one)):
                parallel[first].append(second)
                parallel[first[1], first[0]].append((second[1], second[0]))
    rows: dict[Edge, int] = {}
    for number, seed in enumerate(parallel):
        waiting = [] if seed in rows or seed[::-1] in rows else [seed]
        while waiting:
            rows[edge := waiting.pop()] = number
            waiting += [other for other in parallel[edge] if other not in rows]
    return rows


def find_cuts(layout: Layout, foci: Foci) -> Cuts:
    rows = _rows(layout.cells)
    starts, ends = np.array(layout.points)[np.array(list(rows)).T][..., None]
    places = (foci.points - starts) / (ends - starts)  # each edge runs from 0 to 1
    away = (places.real.clip(0, 1) - places) * (ends - starts)
    near = (np.abs(places) + np.abs(places - 1) < foci.limits) & (np.abs(away) > 1e-13 * layout.outline.diameter)
    near &= np.abs(np.angle(away / foci.facing)) <= foci.spread + 1e-6
    numbers = np.array(list(rows.values()))
    bounds = dict.fromkeys(rows.values(), np.array([0.0, 1.0]))
    for row in np.unique(numbers[near.any(axis=1)]):
        edges, points = np.nonzero(near & (numbers == row)[:, None])
        bounds[row] = np.array([*_divide(0.0, 1.0, places[edges, points], foci.limits[points]), 1.0])

    def along(a: int, b: int) -> Floats:
        return bounds[rows[a, b]] if (a, b) in rows else 1 - bounds[rows[b, a]][::-1]

    return [(along(a, b), along(a, d)) for a, b, _, d in layout.cells]


def _divide(low: float, high: float, places: Points, limits: Floats) -> list[float]:
    """The starts of the pieces."""
    room = ((np.abs(places - low) + np.abs(places - high)) / (high - low) - 1) / (limits - 1)
    if room.min() >= 1 or high - low < 1e-10:
        return [low]
    place = places[room.argmin()]
    foot = min(max(place.real, low), high)
    gap, reach = max(abs(place - foot), 1e-11), max(low - foot, high - foot, key=abs)
    layers = max(2, math.ceil(math.log(abs(reach) / gap) / math.log(_RATIO)))
    central = abs(reach) < min(3 * gap, 0.75 * (high - low))
    cut = foot if central else foot + reach * (gap / abs(reach)) ** (1 / layers)
    return _divide(low, cut, places, limits) + _divide(cut, high, places, limits)


def layered(patches: Patches, cuts: Cuts) -> Patches:
    numbers: dict[tuple, int] = {}
    cells, nodes, faces = [], [], []
    for patch, (cell, bounds) in enumerate(zip(patches.cells, cuts, strict=True)):
        m, n = len(bounds[0]) - 1, len(bounds[1]) - 1
        lattice = np.empty((m + 1, n + 1), int)
        for i, j in np.ndindex(m + 1, n + 1):
            key: tuple = (patch, i, j, "inside")
            if i in (0, m) and j in (0, n):
                key = (cell[i // m, j // n],)
            elif i in (0, m) or j in (0, n):
                (a, b), step, steps = (cell[i // m], j, n) if i in (0, m) else (cell[:, j // n], i, m)
                key = min((a, b, step), (b, a, steps - step))
            lattice[i, j] = numbers.setdefault(key, len(numbers))
        whole = patches.nodes[patch]
        for i, j in np.ndindex(m, n):
            windows = bounds[0][i : i + 2], bounds[1][j : j + 2]
            points = [
                a + b - 1 + (b - a) * lobatto.nodes(q - 1) for (a, b), q in zip(windows, whole.shape, strict=False)
            ]
            nodes.append(whole if m == n == 1 else lobatto.resample(whole, points))
            cells.append(lattice[i : i + 2, j : j + 2])
            faces.append(np.where([[i == 0, i == m - 1], [j == 0, j == n - 1]], patches.faces[patch], INTERIOR))
    return replace(patches, cells=np.array(cells), nodes=tuple(nodes), faces=np.array(faces))
