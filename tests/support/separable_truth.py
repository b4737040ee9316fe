"""Spectra from scalar root finders and library tables, sharing no code with the solvers."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import spherical_jn

from parsem.arrays import Floats


def sign_changes(function: Callable[[Floats], Floats], grid: Floats) -> Floats:
    values = function(grid)
    changes = np.flatnonzero(np.sign(values[:-1]) * np.sign(values[1:]) < 0)
    return np.array([brentq(function, grid[place], grid[place + 1], xtol=1e-18, rtol=1e-15) for place in changes])


def layered(widths: Sequence[float], heights: Sequence[float], left: float, right: float, count: int) -> Floats:
    """The lowest eigenvalues of a piecewise constant potential: the roots of its transfer matrix."""

    def mismatch(energies: Floats) -> Floats:
        value, slope = (0.0, 1.0) if math.isinf(left) else (1.0, left)
        for width, height in zip(widths, heights, strict=True):
            k = np.sqrt(energies - height + 0j)
            cosine, sine = np.cos(k * width).real, width * np.sinc(k * width / np.pi).real
            value, slope = cosine * value + sine * slope, cosine * slope - (energies - height) * sine * value
        return np.asarray(value if math.isinf(right) else slope + right * value)

    length, wall = sum(widths), min(left, right, 0)
    bottom = min(heights) - 4 * (1 / length - wall) ** 2
    top = ((count + 1) * np.pi / length) ** 2 + np.abs(heights) @ widths / length
    roots = np.linspace(-math.sqrt(-bottom) if bottom < 0 else 0, math.sqrt(top), 16 * count + 4001)
    return sign_changes(mismatch, roots * np.abs(roots))[:count]


def dirichlet_ball(count: int) -> Floats:
    """The lowest eigenvalues of the unit ball, up to 500 of them: the squared zeros of spherical Bessel functions."""
    grid = np.linspace(0.1, 21, 400)
    zeros = [sign_changes(partial(spherical_jn, order), grid) for order in range(21)]
    return np.sort(np.concatenate([np.repeat(k, 2 * order + 1) for order, k in enumerate(zeros)]))[:count] ** 2


def sums(lines: Sequence[Floats], count: int) -> Floats:
    total = np.zeros(1)
    for line in lines:
        total = np.sort(np.add.outer(total, line).ravel())[:count]
    return total


def relative(found: Floats, true: Floats, floor: float) -> Floats:
    return np.abs(found - true) / np.maximum(np.abs(true), floor)
