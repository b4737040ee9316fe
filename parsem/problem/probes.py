"""Points at which a function shows what it does beside given interfaces and round given points.

Samples spread over a domain miss a narrow feature. The mirror detection and the fingerprint of a Python function add
these probes to their samples, so that they see every region that the interfaces cut out, however small it is.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.errors import InputError
from parsem.problem.model import DeclaredPoint, Problem

Function = Callable[[Floats], Floats]  # from points (..., d) to values (...)

# All of these are tuning choices.
MOST_CROSSINGS = 5000  # the pairs, or triples, of interfaces whose crossings are searched
_STARTS = {1: 200, 2: 8, 3: 4}  # of Newton's iteration, for one interface, for a pair and for a triple
_NEWTON_STEPS = 60  # enough to close in on a circle of radius 1e-8, where each step only halves the distance
_OFFSETS = np.array([1e-9, 1e-7, 1e-5, 1e-3])  # from an interface, relative to the diameter
_RADII = np.geomspace(0.03, 30, 13)  # round a point, relative to its width
_SINGULAR_RADII = np.geomspace(1e-8, 0.1, 15)  # round a point without a width, relative to the diameter
_DIRECTIONS = 24  # round a point


def declared_probes(problem: Problem, box: Floats) -> Floats:
    """Return probes (n, d) for a problem's `interfaces` and `points`, in a box (d, 2) that holds its domain."""
    diameter = float(np.linalg.norm(np.ptp(box, axis=1)))
    probes = np.concatenate(
        [beside_interfaces(problem.interfaces, box), *(_round_point(point, diameter) for point in problem.points)]
    )
    conditions = [each for part, each in problem.boundary.items() if callable(each) and not problem.takes_sigma(part)]
    return where_defined([problem.potential, *conditions, *problem.interfaces], in_box(probes, box))


def beside_interfaces(level_sets: Sequence[Function], box: Floats) -> Floats:
    """Return points (n, d) on either side of each zero set, and in each corner where two or three of them cross."""
    dimension = len(box)
    offsets = _OFFSETS * np.linalg.norm(np.ptp(box, axis=1))
    probes = [np.empty((0, dimension))]
    for count in range(1, min(dimension, len(level_sets)) + 1):
        points, normals = on_interfaces(level_sets, count, box)
        # The steps that lead one unit to a chosen side of each of the interfaces.
        sides = np.array(list(itertools.product((-1.0, 1.0), repeat=count)))
        steps = np.einsum("ndc,sc->snd", np.linalg.pinv(normals), sides)
        probes.append((points + offsets[:, None, None, None] * steps).reshape(-1, dimension))
    return np.concatenate(probes)


def on_interfaces(level_sets: Sequence[Function], count: int, box: Floats) -> tuple[Floats, Floats]:
    """Return points (n, d) of a box at which `count` of the level-set functions vanish, and the normals (n, count, d).

    For each choice of `count` functions φ, seeded random starts follow the Gauss-Newton iteration x ← x − (∇φ)⁺ φ.
    The starts that do not converge are dropped.
    """
    low, high = box.T
    diameter = float(np.linalg.norm(high - low))
    choices = list(itertools.islice(itertools.combinations(range(len(level_sets)), count), MOST_CROSSINGS))
    chosen = np.repeat(choices, _STARTS[count], axis=0)
    points = np.random.default_rng(0).uniform(low, high, (len(chosen), len(box)))
    distances = np.full(len(points), diameter)
    accuracy = 1e-12 * diameter + 8 * np.finfo(float).eps * np.abs(box).max()
    found_points, found_normals = [points[:0]], [np.empty((0, count, len(box)))]
    for _ in range(_NEWTON_STEPS):
        # The difference step shrinks with the distance, to stay below the size of a tiny closed curve.
        deltas = np.clip(1e-2 * distances, 100 * accuracy, 1e-5 * diameter + 100 * accuracy)
        residuals, normals = _linearised(level_sets, chosen, points, deltas)
        distances = np.abs(residuals).max(axis=1)
        found_points.append(points[distances <= accuracy])
        found_normals.append(normals[distances <= accuracy])
        going = np.isfinite(distances) & (distances > accuracy)
        steps = np.einsum("ndc,nc->nd", np.linalg.pinv(normals[going], 1e-6), residuals[going])
        moved = np.clip(points[going] - steps, low, high)
        # Parallel interfaces, and those outside the box, bring the iteration to a halt.
        moves = np.linalg.norm(moved - points[going], axis=1) > 1e-6 * distances[going]
        points, chosen, distances = moved[moves], chosen[going][moves], distances[going][moves]
        if not len(points):
            break
    return np.concatenate(found_points), np.concatenate(found_normals)


def in_box(points: Floats, box: Floats) -> Floats:
    return points[((points >= box[:, 0]) & (points <= box[:, 1])).all(axis=1)]


def where_defined(functions: Sequence[Function], points: Floats) -> Floats:
    """Drop the points (n, d) at which a Python function raises an exception, as it may outside the domain."""
    try:
        for function in functions if len(points) else ():
            function(points)
    except InputError:
        halves = np.array_split(points, 2) if len(points) > 1 else []
        return np.concatenate([points[:0], *(where_defined(functions, half) for half in halves)])
    return points


def _linearised(level_sets: Sequence[Function], chosen: Ints, points: Floats, deltas: Floats) -> tuple[Floats, Floats]:
    """Return φ/|∇φ| (n, count) and ∇φ/|∇φ| (n, count, d) of each point's chosen functions, by central differences."""
    dimension = points.shape[1]
    stencil = np.concatenate([np.zeros((1, dimension)), np.eye(dimension), -np.eye(dimension)])
    values = np.empty((*chosen.shape, len(stencil)))
    for number in np.unique(chosen):
        rows, columns = np.nonzero(chosen == number)
        values[rows, columns] = level_sets[number](points[rows, None] + deltas[rows, None, None] * stencil)
    with np.errstate(all="ignore"):
        gradients = (values[..., 1 : dimension + 1] - values[..., dimension + 1 :]) / (2 * deltas[:, None, None])
        slopes = np.linalg.norm(gradients, axis=-1)
        return np.where(np.isfinite(slopes), values[..., 0] / slopes, np.nan), gradients / slopes[..., None]


def _round_point(point: DeclaredPoint, diameter: float) -> Floats:
    dimension = len(point.position)
    directions = np.random.default_rng(0).normal(size=(_DIRECTIONS, dimension))
    directions = np.unique(directions / np.linalg.norm(directions, axis=1, keepdims=True), axis=0)
    radii = diameter * _SINGULAR_RADII if point.width is None else point.width * _RADII
    return (point.position + radii[:, None, None] * directions).reshape(-1, dimension)
