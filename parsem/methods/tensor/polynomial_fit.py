"""How well one polynomial in each variable matches a potential on a rectangle or box.

The Chebyshev interpolant is first compared with the potential on a dense grid, which rejects most rough potentials
cheaply. For an expression it is then compared on a `cover`, whose samples miss no feature however narrow.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev

from parsem.arrays import Floats
from parsem.features.cover import Cover, box_map, cover
from parsem.features.formula import Formula
from parsem.geometry.blocks import grid
from parsem.methods.separable.coordinates import EPS, Coordinate
from parsem.methods.separable.potential.term import finite_values, scattered
from parsem.methods.separable.separation import Separation
from parsem.numerics.lobatto import along
from parsem.problem.grid import GridField

# Along each axis, by dimension: the dense grid of a Python function, that of an expression, and the interpolants tried.
DENSE_SAMPLES = {2: 1024, 3: 112}
FORMULA_SAMPLES = {2: 256, 3: 72}
NODE_COUNTS = {2: (24, 48, 96, 192), 3: (16, 32, 64)}
# Safety factor: the rounding of the potential and of its interpolant, relative to its size.
FIT_ROUNDING = 32 * EPS
# The fit is resolved if its defect is within this many accuracies, since the neglected coefficients add up.
DEFECT_ALLOWANCE = 20
# The cells that one cover leaves unresolved are covered again, up to this many covers in all.
MAX_COVERS = 4


@dataclass(frozen=True)
class PolynomialFit:
    series: Floats  # Chebyshev coefficients, with one axis per variable
    accuracy: float  # a difference too small to matter
    defect: float  # the largest difference from the potential
    lowest: float  # of the potential
    highest: float
    coupling: float  # the largest size of what is left of it after its separable part
    samples: Floats  # a few thousand values, evenly spread, for Weyl's law

    @property
    def degrees(self) -> tuple[int, ...]:
        return tuple(count - 1 for count in self.series.shape)

    @property
    def is_resolved(self) -> bool:
        return self.defect <= DEFECT_ALLOWANCE * self.accuracy


def on_grid(separation: Separation, lines: Sequence[Floats]) -> Floats:
    """Return the potential on the product of some positions along each axis."""
    return finite_values(separation.potential, grid(lines), separation.ceiling)


def split_separable(values: Floats, weights: Sequence[Floats]) -> tuple[list[Floats], Floats]:
    """Split values on a grid into one function per axis, by averaging over the others, and a remainder.

    The remainder is centred on zero, which makes its largest size least.
    """
    terms = []
    for axis in range(values.ndim):
        mean = values
        for other in set(range(values.ndim)) - {axis}:
            mean = along(weights[other][None] / weights[other].sum(), mean, other)
        values = values - mean
        terms.append(mean.ravel())
    middle = (values.max() + values.min()) / 2
    terms[0] = terms[0] + middle
    return terms, values - middle


def fit_on_samples(separation: Separation, accuracy: float) -> PolynomialFit:
    """Return the interpolant of the lowest degrees that matches the potential on a dense grid, or a modest one."""
    coordinates, dimension = separation.coordinates, len(separation.coordinates)
    count = (FORMULA_SAMPLES if Formula.of(separation.potential) else DENSE_SAMPLES)[dimension]
    near_ends = np.array([-1, 1]) * (1 - 2e-12)
    lines = [np.r_[scattered(each.low, each.high, count), each.at(near_ends)] for each in coordinates]
    dense = on_grid(separation, lines)
    # Far from the origin the positions themselves are rounded coarsely.
    distance = max(abs(each.high) / each.length for each in coordinates)
    accuracy = max(accuracy, FIT_ROUNDING * (np.abs(dense).max() + distance * np.ptp(dense)))
    coupling = float(split_separable(dense, [np.ones(len(line)) for line in lines])[1].max())
    step = max(1, round(count / 4096 ** (1 / dimension)))
    samples = dense[(slice(step // 2, count, step),) * dimension].ravel()

    attempts = []
    for node_count in NODE_COUNTS[dimension]:
        nodes = chebyshev.chebpts1(node_count)
        series = on_grid(separation, [each.at(nodes) for each in coordinates])
        for axis in range(dimension):
            series = along(np.linalg.inv(chebyshev.chebvander(nodes, node_count - 1)), series, axis)
        significant = np.nonzero(np.abs(series) > accuracy / 10)
        fitted = series = series[tuple(slice(degrees.max(initial=0) + 1) for degrees in significant)]
        for axis, (line, each) in enumerate(zip(lines, coordinates, strict=True)):
            fitted = along(_chebyshev_values(each, line, series.shape[axis]), fitted, axis)
        defect = float(np.abs(fitted - dense).max())
        attempts.append(PolynomialFit(series, accuracy, defect, dense.min(), dense.max(), coupling, samples))
        if attempts[-1].is_resolved:
            return attempts[-1]
    return attempts[1]  # a high degree would be wasted on it


def with_hidden_features(fit: PolynomialFit, separation: Separation) -> PolynomialFit:
    """Return the fit with a defect and a range that also hold between its samples. A Python function shows no more."""
    potential = separation.potential
    if isinstance(potential, GridField) and max(map(len, potential.edges)) > 2:
        lowest, highest = min(fit.lowest, potential.values.min()), max(fit.highest, potential.values.max())
        return replace(fit, defect=max(fit.defect, highest - lowest), lowest=lowest, highest=highest)
    formula = Formula.of(potential)
    if formula is None:
        return fit
    defect, lowest, highest = fit.defect, fit.lowest, fit.highest
    for cells in _covers(formula, separation.coordinates, DEFECT_ALLOWANCE * fit.accuracy / 4):
        values = cells.values.reshape(len(cells), -1)
        # Next to a pole nothing is bounded, and the defect is as large as a number may be.
        differences = np.abs(_on_cells(fit.series, separation.coordinates, cells) - values).max(axis=1) + cells.hidden
        defect = max(defect, float(np.minimum(np.nan_to_num(differences, nan=np.inf), separation.ceiling).max()))
        values = values[np.isfinite(values)]
        lowest, highest = min(lowest, values.min(initial=np.inf)), max(highest, values.max(initial=-np.inf))
    return replace(fit, defect=defect, lowest=float(lowest), highest=float(highest))


def _covers(formula: Formula, coordinates: Sequence[Coordinate], negligible: float) -> Iterator[Cover]:
    """Yield sets of cells that together cover the box."""
    dimension = len(coordinates)
    low, high = (np.array([[each.end(side) for each in coordinates]]) for side in (0, 1))
    for attempt in range(1, MAX_COVERS + 1):
        cells = cover(formula, box_map(low, high), len(low), dimension, negligible)
        is_pending = (cells.hidden > negligible) & (attempt < MAX_COVERS)
        if cells.is_smallest.any():  # a jump or a singular point, which no polynomial matches
            is_pending[:] = False
        if not is_pending.all():
            yield cells[~is_pending]
        if not is_pending.any():
            return
        points = cells.points[is_pending].reshape(is_pending.sum(), -1, dimension)
        low, high = points[:, 0], points[:, -1]


def _chebyshev_values(coordinate: Coordinate, positions: Floats, count: int) -> Floats:
    return chebyshev.chebvander(2 * (positions - coordinate.low) / coordinate.length - 1, count - 1)


def _on_cells(series: Floats, coordinates: Sequence[Coordinate], cells: Cover) -> Floats:
    """Evaluate a Chebyshev series at the samples of cells, (cells, samples), one axis at a time."""
    dimension, batch, results = series.ndim, 1 + 2**22 // (8 * series[0].size), []
    for start in range(0, len(cells), batch):
        points = cells.points[start : start + batch]
        values = series.reshape(1, 1, -1)  # (cells, samples of the axes done, coefficients of the others)
        for axis, coordinate in enumerate(coordinates):
            line = points[(slice(None), *(slice(None) if other == axis else 0 for other in range(dimension)), axis)]
            basis = _chebyshev_values(coordinate, line, series.shape[axis])
            values = basis[:, None] @ values.reshape(*values.shape[:2], series.shape[axis], -1)
            values = values.reshape(len(points), -1, values.shape[-1])
        results.append(values[..., 0])
    return np.concatenate(results)
