"""How well a polynomial in each variable matches a potential on a rectangle or box."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from parsem.arrays import Floats
from parsem.geometry.blocks import grid
from parsem.methods.separable.coordinates import EPS
from parsem.methods.separable.formula import landmarks
from parsem.methods.separable.separation import Separation, finite_values, scattered
from parsem.numerics.lobatto import along
from parsem.problem.model import Field

SAMPLES = {2: 1024, 3: 112}  # along each axis
NODES = {2: (24, 48, 96, 192), 3: (16, 32, 64)}


@dataclass(frozen=True)
class Smoothness:
    degrees: tuple[int, ...]
    defect: float  # the largest difference from the polynomial of those degrees
    resolved: bool
    lowest: float
    highest: float
    coupling: float  # the size of what is left of it after its separable part


def on_grid(potential: Field, lines: Sequence[Floats]) -> Floats:
    return finite_values(potential, grid(lines))


def split_separable(values: Floats, weights: Sequence[Floats]) -> tuple[list[Floats], Floats]:
    """The mean along each axis's line, and the rest, centred on zero."""
    lines = []
    for axis in range(values.ndim):
        mean = values
        for other in set(range(values.ndim)) - {axis}:
            mean = along(weights[other][None] / weights[other].sum(), mean, other)
        values = values - mean
        lines.append(mean.ravel())
    middle = (values.max() + values.min()) / 2
    lines[0] = lines[0] + middle
    return lines, values - middle


def measure(separation: Separation, accuracy: float) -> Smoothness:
    """`accuracy` is a difference too small to matter."""
    potential, coordinates = separation.potential, separation.coordinates
    lines = []
    for term, each in zip(separation.terms, coordinates, strict=True):
        marks = np.r_[each.low, each.high, landmarks(potential, term.points, each.low, each.high)[:64]]
        marks = np.clip(marks, each.low + 1e-12 * each.length, each.high - 1e-12 * each.length)
        lines.append(np.r_[scattered(each.low, each.high, SAMPLES[len(coordinates)]), marks])
    dense = on_grid(potential, lines)
    offset = max(abs(each.high) / each.length for each in coordinates)
    accuracy = max(accuracy, 32 * EPS * (np.abs(dense).max() + offset * np.ptp(dense)))
    coupling = float(split_separable(dense, [np.ones(len(line)) for line in lines])[1].max())

    attempts = []
    for count in NODES[len(coordinates)]:
        nodes = chebyshev.chebpts1(count)
        series = on_grid(potential, [each.at(nodes) for each in coordinates])
        for axis in range(series.ndim):
            series = along(np.linalg.inv(chebyshev.chebvander(nodes, count - 1)), series, axis)
        degrees = tuple(int(places.max(initial=0)) for places in np.nonzero(np.abs(series) > accuracy / 10))
        fitted = series[tuple(slice(degree + 1) for degree in degrees)]
        for axis, (line, each) in enumerate(zip(lines, coordinates, strict=True)):
            fitted = along(chebyshev.chebvander(2 * (line - each.low) / each.length - 1, degrees[axis]), fitted, axis)
        defect = float(np.abs(fitted - dense).max())
        attempts.append(Smoothness(degrees, defect, defect <= 20 * accuracy, dense.min(), dense.max(), coupling))
        if attempts[-1].resolved:
            return attempts[-1]
    return attempts[1]  # a high degree would be wasted on it
