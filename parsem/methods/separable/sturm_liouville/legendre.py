"""The Legendre basis of one element, and its Galerkin matrices.

The paper's two hat functions are taken as their sum and difference, 1 and ξ. The space is the same, but a constant
then has no stiffness at all, so a very thin element costs no digits. The rest are L_k - L_{k-2}, scaled.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import sparse
from scipy.special import roots_legendre

from parsem.arrays import Floats
from parsem.methods.separable.separation import Term
from parsem.methods.separable.sturm_liouville.profile import DEGREE


class Element(NamedTuple):
    """The radial weight is (r / outer radius)^(d - 1)."""

    level: float  # the least value of the potential
    energy: Floats  # ∫ u'v' + (V - level) u v
    mass: Floats
    centrifugal: Floats | None  # ∫ u v / r²

    def energy_at(self, angular: float) -> Floats:
        return self.energy if self.centrifugal is None else self.energy + angular * self.centrifugal


@lru_cache(maxsize=16)
def to_legendre(degree: int) -> sparse.csr_matrix:
    """From coefficients in the basis to Legendre coefficients."""
    scale = 1 / np.sqrt(4 * np.arange(2, degree + 1) - 2)
    return sparse.diags([np.r_[1, 1, scale], -scale], [0, 2], shape=(degree + 1, degree + 1), format="csr")


@lru_cache(maxsize=16)
def gauss(count: int) -> tuple[Floats, Floats]:
    """SciPy's nodes, with weights from the Christoffel sum, which is good to rounding."""
    nodes = roots_legendre(count)[0]
    return nodes, 1 / (legvander(nodes, count - 1) ** 2 @ (np.arange(count) + 0.5))


def basis(degree: int, points: Floats) -> tuple[Floats, Floats]:
    """Values and derivatives (points, degree + 1)."""
    polynomials = legvander(points, degree)
    slopes = np.zeros_like(polynomials)
    slopes[:, 1:] = polynomials[:, :-1] * np.r_[1, np.sqrt(np.arange(2, degree + 1) - 0.5)]
    return polynomials @ to_legendre(degree), slopes


@lru_cache(maxsize=2)
def _quadrature(degree: int) -> tuple[Floats, Floats]:
    return basis(degree, gauss(degree + DEGREE)[0])


@lru_cache(maxsize=2)
def plain_mass(degree: int) -> Floats:
    change = to_legendre(degree)
    return (change.T @ sparse.diags(1 / (np.arange(degree + 1) + 0.5)) @ change).toarray()


def element(term: Term, low: float, high: float, degree: int) -> Element:
    coordinate, half = term.coordinate, (high - low) / 2
    nodes, weights = gauss(degree + DEGREE)
    positions = low + half * (nodes + 1)
    potential = term(positions)
    level = float(potential.min())
    if not coordinate.is_radius:
        energy = np.diag(np.r_[0, 2, np.ones(degree - 1)] / half)
        if potential.max() > level:
            energy += _gram(_quadrature(degree)[0], half * weights * (potential - level))
        return Element(level, energy, half * plain_mass(degree), None)
    values, slopes = _quadrature(degree)
    weights = half * weights * (positions / coordinate.high) ** (coordinate.dimension - 1)
    energy = _gram(slopes, weights / half**2) + _gram(values, weights * (potential - level))
    return Element(level, energy, _gram(values, weights), _gram(values, weights / positions**2))


def _gram(values: Floats, weights: Floats) -> Floats:
    scaled = values * np.sqrt(weights)[:, None]
    return scaled.T @ scaled
