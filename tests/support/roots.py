"""Exact Robin spectra of the disk, the annulus and boxes, by bisection on their characteristic equations.

They share no code with parsem's solvers, so they are independent references. σ = inf is the Dirichlet condition.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from parsem.arrays import Floats


def _roots(function: Callable[[Floats], Floats], start: float, end: float, step: float) -> Floats:
    """Return the roots of a function at which its sign changes on a grid of this step, refined by bisection."""
    grid = np.arange(start, end + step, step)
    signs = np.sign(function(grid))
    changes = np.flatnonzero(signs[:-1] * signs[1:] < 0)
    low, high = grid[changes], grid[changes + 1]
    for _ in range(50 if len(changes) else 0):
        middle = (low + high) / 2
        is_below = np.sign(function(middle)) == signs[changes]
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return (low + high) / 2


def _robin(bessel: Callable, order: int, k: Floats, radius: float, sigma: float, outward: int = 1) -> Floats:
    """Return ∂u/∂n + σu at a radius for u(r) = bessel(order, kr); u itself for σ = inf.

    `outward` is 1 if the normal points to larger r, and -1 otherwise. It uses Z'_m(x) = Z_(m-1)(x) - m Z_m(x)/x.
    """
    value = bessel(order, k * radius)
    if sigma == math.inf:
        return value
    return outward * (k * bessel(order - 1, k * radius) - order / radius * value) + sigma * value


def disk(count: int, sigma: float) -> Floats:
    """Return the first `count` eigenvalues of the unit disk: the k² with k J'_m(k) + σ J_m(k) = 0."""
    top = 2 * math.sqrt(count) + 6
    values: list[float] = []
    for m in range(int(top + max(-sigma, 0)) + 2):
        # No root lies below 0.6 m, unless a negative σ moves it there.
        start = 0.6 * m + 1e-3 if sigma >= 0 or m > -3 * sigma else 1e-2
        found = list(_roots(lambda k, m=m: _robin(special.jv, m, k, 1, sigma), start, top, 0.7) ** 2)  # type: ignore[misc]
        if m == -sigma:
            found.append(0.0)
        elif m < -sigma:  # a negative eigenvalue -k², with I_m in place of J_m
            found += list(-(_roots(lambda k, m=m: _robin(special.ive, m, k, 1, sigma), 1e-2, 1 - sigma, 0.5) ** 2))  # type: ignore[misc]
        values += found * (2 if m else 1)
    return np.sort(values)[:count]


def annulus(count: int, sigma: float) -> Floats:
    """Return the first `count` eigenvalues of the annulus with radii 1 and 2, for σ > 0."""
    top = math.sqrt(4 * count / 3) + 5
    values: list[float] = []
    for m in range(int(2 * top) + 2):

        def determinant(k: Floats, m: int = m) -> Floats:
            inner = [_robin(bessel, m, k, 1, sigma, -1) for bessel in (special.jv, special.yv)]
            outer = [_robin(bessel, m, k, 2, sigma) for bessel in (special.jv, special.yv)]
            return inner[0] * outer[1] - inner[1] * outer[0]

        values += list(_roots(determinant, m / 2 + 1e-3, top, 0.01) ** 2) * (2 if m else 1)
    return np.sort(values)[:count]


def box(count: int, sigma: float, sides: tuple[float, ...] = (1.0, 1.0)) -> Floats:
    """Return the first `count` eigenvalues of a box with these sides, for σ ≥ 0.

    They are sums of one k² per side L, where kL = jπ + 2 arctan(σ/k) for j = 0, 1, ...
    """
    values = np.zeros(1)
    for side in sides:
        low = np.arange(count) * math.pi / side
        high = low + math.pi / side
        start = low
        for _ in range(100):
            k = (low + high) / 2
            is_below = (k - start) * side < 2 * np.arctan2(sigma, k)
            low, high = np.where(is_below, k, low), np.where(is_below, high, k)
        values = np.sort(np.add.outer(values, low**2).ravel())[:count]
    return values
