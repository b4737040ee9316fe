"""From eigenfunctions of single coordinates to their product, on elements that cover the domain."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
from numpy.polynomial.legendre import legvander

from parsem.arrays import Floats, Ints
from parsem.geometry.domain import Domain
from parsem.geometry.shapes.catalogue import build_domain
from parsem.methods.interface import Eigenfunction
from parsem.methods.separable.planning import MAX_STORED_NODES
from parsem.methods.separable.potential.piecewise_fit import PiecewiseFit
from parsem.methods.separable.sturm_liouville.inverse_iteration import Eigenfunction1D
from parsem.numerics import lobatto

# Tuning choices. They set the accuracy and size of what is stored, and affect no eigenvalue.
ACCURACY = 2e-10  # of the last Legendre coefficients, relative to the largest value
GEOMETRY_ACCURACY = 1e-13  # the same for the map of an element
MAX_DEGREE = {2: 32, 3: 28}  # of the elements on a round shape, by dimension
THINNEST_CELL = 1e-13  # relative to the coordinate's length; a thinner element is left out

Cell = tuple[Floats, Floats]  # points (n1, ..., nd, d) and values (n1, ..., nd) at the Lobatto nodes of an element


def product(factors: Sequence[list[Cell]]) -> Eigenfunction:
    """Return the product of functions of different coordinates, on the products of their cells."""
    cells = reduce(lambda firsts, seconds: [_cell_product(one, other) for one in firsts for other in seconds], factors)
    return Eigenfunction(
        np.array([values.shape for _, values in cells]) - 1,
        np.concatenate([points.reshape(-1, points.shape[-1]) for points, _ in cells]),
        np.concatenate([values.ravel() for _, values in cells]),
    )


def _cell_product(one: Cell, other: Cell) -> Cell:
    values = np.multiply.outer(one[1], other[1])
    first = one[0].reshape(*one[1].shape, *[1] * other[1].ndim, -1)
    points = [np.broadcast_to(part, (*values.shape, part.shape[-1])) for part in (first, other[0])]
    return np.concatenate(points, axis=-1), values


def factor_cells(function: Eigenfunction1D, fit: PiecewiseFit, labels: Ints, domain: Domain) -> list[Cell]:
    """Return a factor of an eigenfunction, times its angular function, on its own interval, disk, annulus or ball."""
    coordinate = fit.term.coordinate
    if not coordinate.is_radius:
        return _on_line(function)
    if domain.dimension > coordinate.dimension:
        domain = build_domain({"shape": "disk", "radius": coordinate.high})
    radii = np.concatenate([points.ravel() for points, _ in _on_line(function)])
    sizes = np.abs(function(radii))
    peak_radius = float(radii[np.argmax(sizes)])

    def evaluate(points: Floats) -> tuple[Floats, bool]:
        radius = np.linalg.norm(points, axis=-1)
        radial = function(radius)
        misses_peak = radius.min() < peak_radius < radius.max() and np.abs(radial).max() < sizes.max() / 2
        return radial * _harmonic(labels[:-1].tolist(), points), bool(misses_peak)

    order = abs(int(labels[0]))
    peak = sizes.max() * math.sqrt((2 * order + 1) ** (coordinate.dimension / 2 - 1) / (4 * math.pi))
    if len(fit.pieces) == 1:
        patches = domain.patches()
        return _on_patches([patches.origin + nodes for nodes in patches.nodes], evaluate, ACCURACY * peak)
    return _on_patches(_shells(function, fit, domain, ACCURACY * sizes.max()), evaluate, ACCURACY * peak)


def _shells(function: Eigenfunction1D, fit: PiecewiseFit, domain: Domain, accuracy: float) -> list[Floats]:
    """Return the nodes of patches that follow the circles or spheres between the pieces of the potential.

    The function is smooth in each shell. The core is a small copy of the domain's own patches.
    """
    coordinate, patches = fit.term.coordinate, domain.patches()
    edges = fit.pieces.edges
    edges = edges[np.r_[True, np.diff(edges) > THINNEST_CELL * coordinate.high]]
    edges[-1], blocks = coordinate.high, []
    if coordinate.has_origin:
        # The core takes in the shells on which the function is constant to the accuracy.
        changes = np.abs(function(edges[1:]) - function(edges[1:2]))
        edges = edges[max(1, int(np.logical_and.accumulate(changes[:-1] <= accuracy).sum())) :]
        blocks = [(patches.origin + nodes) * edges[0] / coordinate.high for nodes in patches.nodes]
    for patch, axis, side in np.argwhere(patches.faces == patches.parts.index(coordinate.parts[1])):
        directions = (patches.origin + patches.nodes[patch]).take(-side, axis) / coordinate.high
        for radii in itertools.pairwise(edges):
            blocks.append(np.stack([radius * directions for radius in radii[:: 2 * side - 1]], axis))
    return blocks


def _on_line(function: Eigenfunction1D) -> list[Cell]:
    """Sample each element at the lowest degree that keeps the accuracy."""
    cells, edges = [], function.edges
    negligible = 1e-2 * ACCURACY * np.abs(function.series).max()
    thinnest = THINNEST_CELL * np.ptp(edges)
    for low, high, series in zip(edges[:-1], edges[1:], function.series, strict=True):
        if high - low > max(thinnest, 64 * np.spacing(abs(high))):
            degree = int(np.flatnonzero(np.abs(series) > negligible).max(initial=1))
            nodes = lobatto.nodes(degree)
            points = low + (high - low) * (nodes[:, None] + 1) / 2
            cells.append((points, legvander(nodes, degree) @ series[: degree + 1]))
    return cells


def _harmonic(labels: list[int], points: Floats) -> Floats:
    """Evaluate the real harmonic with the labels [m] or [l, m], of unit norm on the circle or sphere.

    It has cos mθ for m ≥ 0 and sin |m|θ for m < 0.
    """
    m = abs(labels[-1])
    angle = m * np.arctan2(points[..., 1], points[..., 0])
    azimuthal = (np.sin(angle) if labels[-1] < 0 else np.cos(angle)) / math.sqrt(math.pi if m else math.tau)
    if len(labels) == 1:
        return azimuthal
    polar = np.arctan2(np.hypot(points[..., 0], points[..., 1]), points[..., 2])
    # The recurrence of the normalised associated Legendre functions, which cannot overflow.
    current = np.sin(polar) ** m * math.sqrt(0.5 * math.prod(1 + 0.5 / k for k in range(1, m + 1)))
    previous, cosine, coefficient = np.zeros_like(polar), np.cos(polar), 0.0
    for degree in range(m + 1, labels[0] + 1):
        following = math.sqrt((degree**2 - m**2) / (4 * degree**2 - 1))
        previous, current, coefficient = current, (cosine * current - coefficient * previous) / following, following
    return azimuthal * current


def _on_patches(
    patches: list[Floats], evaluate: Callable[[Floats], tuple[Floats, bool]], accuracy: float
) -> list[Cell]:
    """Halve the patches, a generation at a time, until the last Legendre coefficients are below the accuracy.

    A patch is given by the positions of its Lobatto nodes. `evaluate` returns the values at points, and whether
    those points miss a peak that lies among them.
    """
    dimension, degree = patches[0].shape[-1], MAX_DEGREE[patches[0].shape[-1]]
    reference = (lobatto.nodes(degree) + 1) / 2
    pending = [(nodes, np.array([[-1.0, 1.0]] * dimension)) for nodes in patches]
    cells: list[Cell] = []
    previous_worst = math.inf
    while pending:
        unresolved, halves, worst = [], [], 0.0
        for nodes, box in pending:
            points = lobatto.resample(nodes, [low + (high - low) * reference for low, high in box])
            values, misses_peak = evaluate(points)
            # The sizes of the coefficients of the function and of the map, in units of what each may neglect.
            of_map = np.max([_coefficient_sizes(points[..., axis]) for axis in range(dimension)], axis=0)
            of_map = of_map / (GEOMETRY_ACCURACY * np.abs(points).max())
            sizes = np.maximum(_coefficient_sizes(values) / accuracy, of_map)
            excess = sizes[:, -3:].max(axis=1)
            if excess.max() <= 1 and not misses_peak:
                targets = [lobatto.nodes(int(np.flatnonzero(row > 0.1).max(initial=1))) for row in sizes]
                cells.append((lobatto.resample(points, targets), lobatto.resample(values, targets)))
                continue
            unresolved.append((points, values))
            worst = max(worst, math.inf if misses_peak else excess.max())
            is_split = (excess > max(1, excess.max() / 100)) | misses_peak
            sides = [
                [(a, (a + b) / 2), ((a + b) / 2, b)] if split else [(a, b)]
                for (a, b), split in zip(box, is_split, strict=True)
            ]
            halves += [(nodes, np.array(half)) for half in itertools.product(*sides)]
        # At an odd power of r at the centre, halving gains only a fixed factor, and the elements would never end.
        has_stalled = previous_worst / 16 < worst < 1e6
        if (len(cells) + len(halves)) * (degree + 1) ** dimension > MAX_STORED_NODES * (0.1 if has_stalled else 4):
            return cells + unresolved
        pending, previous_worst = halves, worst
    return cells


def _coefficient_sizes(values: Floats) -> Floats:
    """Return the largest Legendre coefficient of each degree along each axis, (d, degree + 1)."""
    change = lobatto.to_legendre(len(values) - 1)
    by_axis = (np.moveaxis(lobatto.along(change, values, axis), axis, 0) for axis in range(values.ndim))
    return np.array([np.abs(series).reshape(len(values), -1).max(axis=1) for series in by_axis])
