"""Spectra from scalar root finders and library tables, sharing no code with the solvers."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp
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


def layered_by_count(widths: Floats, heights: Floats, left: float, right: float, numbers: Floats) -> Floats:
    """Eigenvalues of a piecewise constant potential, by number from 0: bisection on the zeros of the exact solution.

    Unlike `layered`, it separates eigenvalues however close they are, and does not overflow in a barrier.
    """

    def count(energies: Floats) -> Floats:
        value, slope = (np.full(len(energies), each) for each in ((0.0, 1.0) if math.isinf(left) else (1.0, left)))
        zeros = np.zeros(len(energies))
        for width, height in zip(widths, heights, strict=True):
            k, waves = np.sqrt(np.abs(energies - height)) + 1e-150, energies > height
            turns = np.floor(k * width / np.pi) * waves
            phase = k * width - np.pi * turns
            even, odd = np.where(waves, np.cos(phase), 1), np.where(waves, np.sin(phase), np.tanh(phase))
            value, slope = even * value + odd * slope / k, even * slope + np.where(waves, -k, k) * odd * value
            scale = np.where(value < 0, -1, 1) / (np.abs(value) + np.abs(slope) + 1e-300)
            zeros, value, slope = zeros + turns + (value < 0), value * scale, slope * scale
        return zeros if math.isinf(right) else zeros + (slope + right * value < 0)

    length = float(np.sum(widths))
    low = np.full(len(numbers), min(heights) - 4 * (1 / length - min(left, right, 0)) ** 2)
    high = max(heights) + ((np.asarray(numbers) + 2) * np.pi / length) ** 2
    while (high - low > 4e-16 * np.maximum(np.abs(high), length**-2)).any():
        middle = (low + high) / 2
        is_above = count(middle) > numbers
        low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
    return (low + high) / 2


def from_pole(
    rest: Callable[[float], float], length: float, energies: Floats, power: float, dimension: int, slope: float = 0.0
) -> tuple[Floats, Floats, Floats]:
    """Integrate from a pole at t = 0 in the variable log t. Return u and u' at t = length, and the zeros on the way.

    The solution is u = t^power w, with w(0) = 1 and w'(0) = slope. `rest` is the potential less its term
    power (power + dimension - 2) / t², which includes the centrifugal one.
    """

    def derivative(log_t: float, state: Floats) -> Floats:
        t, (w, dw) = math.exp(log_t), state.reshape(2, -1)
        return np.r_[t * dw, t * (rest(t) - energies) * w - (2 * power + dimension - 1) * dw]

    start = np.r_[np.ones(len(energies)), np.full(len(energies), slope)]
    state, zeros = start, np.zeros(len(energies), int)
    stages = np.r_[-340 if power == 0 and dimension == 1 else -120, -80, -40, np.arange(-20, 1.0)] + math.log(length)
    for span in itertools.pairwise(stages):
        path = solve_ivp(derivative, span, state, method="DOP853", first_step=0.1, rtol=2.5e-14, atol=1e-17).y
        state, zeros = path[:, -1], zeros + (np.diff(np.sign(path[: len(energies)])) != 0).sum(axis=1)
    w, dw = state.reshape(2, -1)
    return w, dw + power * w / length, zeros


def roots_near(mismatch: Callable[[Floats], Floats], guesses: Floats, scale: float) -> Floats:
    """The roots within 1e-6 of the guesses, by interpolation. `mismatch` must change sign there."""
    steps = 1e-6 * np.maximum(np.abs(guesses), scale)
    below, middle, above = mismatch(np.r_[guesses - steps, guesses, guesses + steps]).reshape(3, -1)
    assert (below * above < 0).all()
    return guesses - 2 * steps * middle / (above - below)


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
