"""From states of single coordinates to eigenfunctions on elements that cover the domain."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
from numpy.polynomial.legendre import legvander

from parsem.arrays import Floats, Ints
from parsem.geometry.domain import Domain, Patches
from parsem.geometry.shapes.catalogue import build_domain
from parsem.methods.interface import Eigenfunction
from parsem.methods.separable.coordinates import Coordinate
from parsem.methods.separable.sizing import MOST_STORED_NODES
from parsem.methods.separable.sturm_liouville.states import State
from parsem.numerics import lobatto

ACCURACY = 2e-10  # relative to the largest value
DEGREE = {2: 32, 3: 28}  # at most, of the elements on a round shape

Cell = tuple[Floats, Floats]  # points (n1, ..., nd, d) and values (n1, ..., nd) at the Lobatto nodes of an element


def product(factors: Sequence[list[Cell]]) -> Eigenfunction:
    cells = reduce(lambda firsts, seconds: [_times(one, other) for one in firsts for other in seconds], factors)
    return Eigenfunction(
        np.array([values.shape for _, values in cells]) - 1,
        np.concatenate([points.reshape(-1, points.shape[-1]) for points, _ in cells]),
        np.concatenate([values.ravel() for _, values in cells]),
    )


def _times(one: Cell, other: Cell) -> Cell:
    values = np.multiply.outer(one[1], other[1])
    first = one[0].reshape(*one[1].shape, *[1] * other[1].ndim, -1)
    points = [np.broadcast_to(part, (*values.shape, part.shape[-1])) for part in (first, other[0])]
    return np.concatenate(points, axis=-1), values


def cells_of(state: State, coordinate: Coordinate, labels: Ints, domain: Domain) -> list[Cell]:
    """A factor of an eigenfunction on its own interval, disk, annulus or ball."""
    if not coordinate.is_radius:
        return _on_line(state)
    if domain.dimension > coordinate.dimension:
        domain = build_domain({"shape": "disk", "radius": coordinate.high})
    radii = np.concatenate([points.ravel() for points, _ in _on_line(state)])
    sizes = np.abs(state(radii))
    crest = float(radii[np.argmax(sizes)])

    def evaluate(points: Floats) -> tuple[Floats, bool]:
        radius = np.linalg.norm(points, axis=-1)
        radial = state(radius)
        missed = radius.min() < crest < radius.max() and np.abs(radial).max() < sizes.max() / 2
        return radial * _harmonic(labels[:-1].tolist(), points), bool(missed)

    order = abs(int(labels[0]))
    peak = sizes.max() * math.sqrt((2 * order + 1) ** (coordinate.dimension / 2 - 1) / (4 * math.pi))
    return _on_patches(domain.patches(), evaluate, ACCURACY * peak)


def _on_line(state: State) -> list[Cell]:
    cells = []
    for low, high, series in zip(state.edges[:-1], state.edges[1:], state.series, strict=True):
        if high - low > max(1e-13 * np.ptp(state.edges), 64 * np.spacing(abs(high))):  # not a sliver about a jump
            degree = np.flatnonzero(np.abs(series) > 1e-2 * ACCURACY * np.abs(state.series).max()).max(initial=1)
            nodes = lobatto.nodes(int(degree))
            cells.append(
                (low + (high - low) * (nodes[:, None] + 1) / 2, legvander(nodes, degree) @ series[: degree + 1])
            )
    return cells


def _harmonic(labels: list[int], points: Floats) -> Floats:
    """Real, and of unit norm on the circle or sphere: a cosine for m ≥ 0 and a sine for m < 0."""
    m = abs(labels[-1])
    angle = m * np.arctan2(points[..., 1], points[..., 0])
    around = (np.sin(angle) if labels[-1] < 0 else np.cos(angle)) / math.sqrt(math.pi if m else math.tau)
    if len(labels) == 1:
        return around
    polar = np.arctan2(np.hypot(points[..., 0], points[..., 1]), points[..., 2])
    # The normalised recurrence of the associated Legendre functions, which cannot overflow.
    current = np.sin(polar) ** m * math.sqrt(0.5 * math.prod(1 + 0.5 / k for k in range(1, m + 1)))
    previous, cosine, link = np.zeros_like(polar), np.cos(polar), 0.0
    for degree in range(m + 1, labels[0] + 1):
        following = math.sqrt((degree**2 - m**2) / (4 * degree**2 - 1))
        previous, current, link = current, (cosine * current - link * previous) / following, following
    return around * current


def _on_patches(patches: Patches, evaluate: Callable[[Floats], tuple[Floats, bool]], accuracy: float) -> list[Cell]:
    """Halve the patches, a generation at a time, until the last Legendre coefficients are below the accuracy."""
    dimension, degree = patches.dimension, DEGREE[patches.dimension]
    reference = (lobatto.nodes(degree) + 1) / 2
    pending = [(nodes, np.array([[-1.0, 1.0]] * dimension)) for nodes in patches.nodes]
    cells: list[Cell] = []
    before = math.inf
    while pending:
        unresolved, halves, worst = [], [], 0.0
        for nodes, box in pending:
            points = patches.origin + lobatto.resample(nodes, [low + (high - low) * reference for low, high in box])
            values, missed = evaluate(points)
            spectra = _spectra(values) / accuracy
            shape = np.max([_spectra(points[..., axis]) for axis in range(dimension)], axis=0)
            spectra = np.maximum(spectra, shape / (1e-13 * np.abs(points).max()))
            tails = spectra[:, -3:].max(axis=1)
            if tails.max() <= 1 and not missed:
                targets = [lobatto.nodes(int(np.flatnonzero(row > 0.1).max(initial=1))) for row in spectra]
                cells.append((lobatto.resample(points, targets), lobatto.resample(values, targets)))
                continue
            unresolved.append((points, values))
            worst = max(worst, math.inf if missed else tails.max())
            split = (tails > max(1, tails.max() / 100)) | missed
            sides = [
                [(a, (a + b) / 2), ((a + b) / 2, b)] if cut else [(a, b)]
                for (a, b), cut in zip(box, split, strict=True)
            ]
            halves += [(nodes, np.array(half)) for half in itertools.product(*sides)]
        # Across a jump of the potential, halving gains only a factor of 4, and the elements would never end.
        stalled = before / 16 < worst < 1e6
        if (len(cells) + len(halves)) * (degree + 1) ** dimension > MOST_STORED_NODES * (0.1 if stalled else 4):
            return cells + unresolved
        pending, before = halves, worst
    return cells


def _spectra(values: Floats) -> Floats:
    """The largest Legendre coefficient of each degree along each axis, (d, degree + 1)."""
    change = lobatto.to_legendre(len(values) - 1)
    along = (np.moveaxis(lobatto.along(change, values, axis), axis, 0) for axis in range(values.ndim))
    return np.array([np.abs(series).reshape(len(values), -1).max(axis=1) for series in along])
