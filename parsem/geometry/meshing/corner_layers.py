"""Cut whole strips into layers, so that no patch is much longer than its distance from a singular point.

The solver grades the patches that touch a corner by shrinking copies of them. That needs those patches to be roughly
square, and their neighbours to keep their distance. The distance is measured as in polynomial approximation: the
rate of convergence along an edge is set by the largest ellipse with foci at its ends (the Bernstein ellipse) that
contains no singular point.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry.domain import INTERIOR, Patches
from parsem.geometry.planar.curves import Curve, Points, sample_count
from parsem.geometry.planar.plane_boundary import PlaneBoundary
from parsem.geometry.planar.plane_mesh import Cell, Edge, PlaneMesh
from parsem.numerics import lobatto

LayerBounds = list[tuple[Floats, Floats]]  # for each patch and axis, the bounds of its layers, from 0 to 1

# Heuristic choices.
_LAYER_RATIO = 5  # the largest ratio of one layer's length to the next one's
# The least major axis of the Bernstein ellipse over the edge's length, for a strong and for a weak singularity.
_STRONG_AXIS, _WEAK_AXIS = 1.12, 1.04
# A corner counts as weakly singular above the first angle, and as strongly singular above the second.
_WEAK_ANGLE, _STRONG_ANGLE = math.radians(91), math.radians(190)
_THINNEST_LAYER = 1e-10  # as a fraction of its edge; ends the recursion


@dataclass(frozen=True)
class SingularPoints:
    """The points where eigenfunctions, or their continuations beyond a concave side, may be singular."""

    points: Points
    least_axes: Floats  # _STRONG_AXIS or _WEAK_AXIS
    bisectors: Points  # the middle one of the directions in which each point sees the domain
    half_angles: Floats  # half the angle of those directions

    @classmethod
    def of(cls, boundary: PlaneBoundary) -> "SingularPoints":
        """Collect a boundary's obtuse corners, and the centres of curvature of its most concave points."""
        rows: list[tuple[complex, float, complex, float]] = []
        for side, angle in zip(boundary.sides, boundary.angles, strict=True):
            curve = side.curve
            if angle > _WEAK_ANGLE and not curve.closed:
                bisector = complex(curve.velocity(0) * np.exp(0.5j * angle))
                rows.append((curve.start, _STRONG_AXIS if angle > _STRONG_ANGLE else _WEAK_AXIS, bisector, angle / 2))
            if not curve.straight:
                rows += [(center, _STRONG_AXIS, 1, math.pi) for center in _concave_centers(curve)]
        points, least_axes, bisectors, half_angles = np.array(rows, dtype=complex).reshape(-1, 4).T
        return cls(points, least_axes.real, bisectors, half_angles.real)


def _concave_centers(curve: Curve) -> list[complex]:
    """Return the centres of curvature at the negative local minima of a curve's curvature."""
    u = np.linspace(0, 1, 4 * sample_count(curve) + 1)
    velocity = curve.velocity(u)
    curvature = np.angle(velocity[1:] / velocity[:-1]) / np.abs(np.diff(curve.at(u)))
    padded = np.round(np.pad(curvature, 1) / np.abs(curvature).max(), 6)  # rounded, so that an arc has one minimum
    minima = np.flatnonzero((curvature < 0) & (padded[1:-1] < padded[:-2]) & (padded[1:-1] <= padded[2:]))
    return [complex(curve.at(u[n]) + 1j * velocity[n] / abs(velocity[n]) / curvature[n]) for n in minima]


def _directed_strips(cells: list[Cell]) -> dict[Edge, int]:
    """Return a strip number for one direction of each edge, chosen so that the edges of a strip point the same way."""
    parallel: dict[Edge, list[Edge]] = defaultdict(list)
    for a, b, c, d in cells:
        for one, other in (((a, b), (d, c)), ((a, d), (b, c))):
            for first, second in ((one, other), (other, one)):
                parallel[first].append(second)
                parallel[first[1], first[0]].append((second[1], second[0]))
    strips: dict[Edge, int] = {}
    for number, seed in enumerate(parallel):
        stack = [] if seed in strips or seed[::-1] in strips else [seed]
        while stack:
            strips[edge := stack.pop()] = number
            stack += [other for other in parallel[edge] if other not in strips]
    return strips


def find_layers(mesh: PlaneMesh, singular: SingularPoints) -> LayerBounds:
    """Divide each strip until no singular point lies too close to one of its edges, except on that edge itself."""
    strips = _directed_strips(mesh.cells)
    starts, ends = np.array(mesh.points)[np.array(list(strips)).T][..., None]
    local = (singular.points - starts) / (ends - starts)  # (edges, points), where each edge runs from 0 to 1
    to_edge = (local.real.clip(0, 1) - local) * (ends - starts)
    too_close = np.abs(local) + np.abs(local - 1) < singular.least_axes
    too_close &= np.abs(to_edge) > 1e-13 * mesh.boundary.diameter
    too_close &= np.abs(np.angle(to_edge / singular.bisectors)) <= singular.half_angles + 1e-6
    numbers = np.array(list(strips.values()))
    bounds = dict.fromkeys(strips.values(), np.array([0.0, 1.0]))
    for strip in np.unique(numbers[too_close.any(axis=1)]):
        edges, points = np.nonzero(too_close & (numbers == strip)[:, None])
        bounds[strip] = np.array([*_layer_starts(0.0, 1.0, local[edges, points], singular.least_axes[points]), 1.0])

    def along(a: int, b: int) -> Floats:
        return bounds[strips[a, b]] if (a, b) in strips else 1 - bounds[strips[b, a]][::-1]

    return [(along(a, b), along(a, d)) for a, b, _, d in mesh.cells]


def _layer_starts(low: float, high: float, points: Points, least_axes: Floats) -> list[float]:
    """Divide [low, high] recursively until every piece is far enough from the complex points, and return their starts.

    A piece is cut at the foot of the worst point if that is near its middle, and else geometrically towards the foot.
    """
    clearance = ((np.abs(points - low) + np.abs(points - high)) / (high - low) - 1) / (least_axes - 1)
    if clearance.min() >= 1 or high - low < _THINNEST_LAYER:
        return [low]
    worst = points[clearance.argmin()]
    foot = min(max(worst.real, low), high)
    distance = max(abs(worst - foot), _THINNEST_LAYER / 10)
    to_far_end = max(low - foot, high - foot, key=abs)
    layers = max(2, math.ceil(math.log(abs(to_far_end) / distance) / math.log(_LAYER_RATIO)))
    is_central = abs(to_far_end) < min(3 * distance, 0.75 * (high - low))
    cut = foot if is_central else foot + to_far_end * (distance / abs(to_far_end)) ** (1 / layers)
    return _layer_starts(low, cut, points, least_axes) + _layer_starts(cut, high, points, least_axes)


def cut_into_layers(patches: Patches, layers: LayerBounds) -> Patches:
    """Replace each plane patch by the tensor grid of its layers. The pieces restrict its map, so they stay exact."""
    numbers: dict[tuple, int] = {}
    cells, nodes, faces = [], [], []
    for patch, (cell, bounds) in enumerate(zip(patches.cells, layers, strict=True)):
        m, n = len(bounds[0]) - 1, len(bounds[1]) - 1
        vertices = _grid_vertices(patch, cell, m, n, numbers)
        whole = patches.nodes[patch]
        for i, j in np.ndindex(m, n):
            intervals = bounds[0][i : i + 2], bounds[1][j : j + 2]
            points = [
                a + b - 1 + (b - a) * lobatto.nodes(q - 1) for (a, b), q in zip(intervals, whole.shape, strict=False)
            ]
            nodes.append(whole if m == n == 1 else lobatto.resample(whole, points))
            cells.append(vertices[i : i + 2, j : j + 2])
            faces.append(np.where([[i == 0, i == m - 1], [j == 0, j == n - 1]], patches.faces[patch], INTERIOR))
    return replace(patches, cells=np.array(cells), nodes=tuple(nodes), faces=np.array(faces))


def _grid_vertices(patch: int, cell: Ints, m: int, n: int, numbers: dict[tuple, int]) -> Ints:
    """Number the (m + 1, n + 1) vertices of a divided patch. `numbers` remembers those that neighbours share."""
    vertices = np.empty((m + 1, n + 1), int)
    for i, j in np.ndindex(m + 1, n + 1):
        key: tuple = (patch, i, j, "inside")
        if i in (0, m) and j in (0, n):
            key = (cell[i // m, j // n],)
        elif i in (0, m) or j in (0, n):
            (a, b), step, steps = (cell[i // m], j, n) if i in (0, m) else (cell[:, j // n], i, m)
            key = min((a, b, step), (b, a, steps - step))
        vertices[i, j] = numbers.setdefault(key, len(numbers))
    return vertices
