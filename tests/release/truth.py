"""Reference spectra that share no code with parsem. Each function returns the lowest eigenvalues in ascending order."""

import functools
import math

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, optimize, special


def roots(function, grid):
    """Return the roots of a function at which it changes sign between two neighbouring points of a grid."""
    values = function(grid)
    changes = np.flatnonzero(values[:-1] * values[1:] < 0)
    return np.array([optimize.brentq(function, grid[i], grid[i + 1], xtol=1e-15) for i in changes])


def line(length, left, right, count=20):
    """Solve -u'' = λu with Robin coefficients from 0 to inf, by kL + atan(k/left) + atan(k/right) = nπ."""

    def phase(k, n):
        return k * length - math.atan2(left, k) - math.atan2(right, k) - n * math.pi

    def wavenumber(n):
        if left == right == 0:
            return n * math.pi / length
        return optimize.brentq(phase, 1e-9, (n + 2) * math.pi / length, args=(n,), xtol=1e-15)

    return np.array([wavenumber(n) for n in range(count)]) ** 2


def sums(*spectra):
    """Combine the spectra of the coordinates of a problem that separates."""
    return np.sort(functools.reduce(np.add.outer, spectra), axis=None)


def box(length, sigma, dimension):
    """Solve the square or the cube with V = 0 and one sigma on all sides."""
    return sums(*[line(length, sigma, sigma)] * dimension)


def disk(sigma):
    """Solve the unit disk for a positive sigma, by k J_m'(k) + σ J_m(k) = 0."""

    def wall(order, k):
        return special.jv(order, k) + k * special.jvp(order, k) / sigma

    found = [roots(functools.partial(wall, abs(order)), np.linspace(0.1, 12, 60)) for order in range(-11, 12)]
    return np.sort(np.concatenate(found)) ** 2


def right_triangle(sigma):
    """Solve the half of the unit square below a diagonal, with Neumann or Dirichlet sides."""
    skip = {0: 0, math.inf: 1}[sigma]
    return np.pi**2 * np.sort([m**2 + n**2 for n in range(skip, 9) for m in range(n + skip, 9)])


def step(sigma):
    """Solve (-1, 1) with V = 10 for x > 0.25 and V = 0 elsewhere, by shooting from the left end."""

    def mismatch(eigenvalue):
        value, slope = 1, sigma
        for width, potential in ((1.25, 0), (0.75, 10)):
            k = np.sqrt(eigenvalue - potential + 0j)
            cosine, sine = np.cos(k * width), width * np.sinc(k * width / np.pi)
            value, slope = cosine * value + sine * slope, cosine * slope - k**2 * sine * value
        return (slope + sigma * value).real

    return roots(mismatch, np.linspace(0.01, 400, 2000))


def legendre_basis(low, high, degree):
    """Return Gauss points, the orthonormal Legendre polynomials there times the roots of the weights, the stiffness
    matrix, and the polynomials' values at both ends.
    """
    points, weights = legendre.leggauss(degree + 4)
    half = (high - low) / 2
    coefficients = np.diag(np.sqrt((np.arange(degree + 1) + 0.5) / half))
    values = legendre.legval(points, coefficients) * np.sqrt(half * weights)
    slopes = legendre.legval(points, legendre.legder(coefficients)) * np.sqrt(weights / half)
    return low + half * (points + 1), values, slopes @ slopes.T, legendre.legval([-1, 1], coefficients).T


def line_with_potential(low, high, potential, sigma, degree=30):
    """Solve an interval with a smooth potential by the Legendre-Galerkin method."""
    points, values, stiffness, ends = legendre_basis(low, high, degree)
    return linalg.eigvalsh(stiffness + sigma * ends.T @ ends + (values * potential(points)) @ values.T)


def square_with_potential(length, potential, sigma, bottom=None, degree=20):
    """Solve a square by the Legendre-Galerkin method. `bottom` is the Robin coefficient along y = 0, if it varies."""
    points, values, stiffness, ends = legendre_basis(0, length, degree)
    identity, robin = np.eye(degree + 1), stiffness + sigma * ends.T @ ends
    products = np.kron(values, values)
    matrix = np.kron(robin, identity) + np.kron(identity, robin)
    matrix += (products * potential(*np.meshgrid(points, points, indexing="ij")).ravel()) @ products.T
    if bottom is not None:
        matrix += np.kron((values * (bottom(points) - sigma)) @ values.T, np.outer(ends[0], ends[0]))
    return linalg.eigvalsh(matrix)
