"""The hierarchical Legendre basis of one element, and its Galerkin matrices.

On the reference element −1 ≤ ξ ≤ 1 the basis is 1, ξ, and the interior functions (L_k − L_{k−2}) / √(4k − 2) for
k ≥ 2, whose derivatives are orthonormal. The usual two hat functions span the same space as 1 and ξ, but here a
constant has no stiffness at all, so a very thin element costs no digits.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import sparse
from scipy.special import roots_legendre

from parsem.arrays import Floats
from parsem.methods.separable.coordinates import Coordinate
from parsem.methods.separable.potential.pieces import Pieces
from parsem.methods.separable.potential.polynomial_pieces import FIT_DEGREE


class ElementMatrices(NamedTuple):
    """Matrices (degree + 1, degree + 1). The integrals carry the radial weight (r / outer radius)^(d − 1)."""

    least_potential: float
    energy: Floats  # ∫ u'v' + (V − least_potential) uv, which is positive definite on the interior functions
    mass: Floats  # ∫ uv
    centrifugal: Floats | None  # ∫ uv / r²

    def energy_at(self, angular_eigenvalue: float) -> Floats:
        """Return the energy matrix with the centrifugal term of an angular order."""
        return self.energy if self.centrifugal is None else self.energy + angular_eigenvalue * self.centrifugal


@lru_cache(maxsize=16)
def to_legendre(degree: int) -> sparse.csr_matrix:
    """Return the matrix from coefficients in the basis to Legendre coefficients."""
    scale = 1 / np.sqrt(4 * np.arange(2, degree + 1) - 2)
    return sparse.diags([np.r_[1, 1, scale], -scale], [0, 2], shape=(degree + 1, degree + 1), format="csr")


@lru_cache(maxsize=16)
def gauss(count: int) -> tuple[Floats, Floats]:
    """Return the Gauss-Legendre nodes and weights. The weights are from the Christoffel sum, which loses no digits."""
    nodes = roots_legendre(count)[0]
    return nodes, 1 / (legvander(nodes, count - 1) ** 2 @ (np.arange(count) + 0.5))


def basis(degree: int, points: Floats) -> tuple[Floats, Floats]:
    """Return the values and the derivatives of the basis, each (points, degree + 1)."""
    polynomials = legvander(points, degree)
    slopes = np.zeros_like(polynomials)
    slopes[:, 1:] = polynomials[:, :-1] * np.r_[1, np.sqrt(np.arange(2, degree + 1) - 0.5)]
    return polynomials @ to_legendre(degree), slopes


@lru_cache(maxsize=4)
def _basis_at_gauss_nodes(degree: int) -> tuple[Floats, Floats]:
    return basis(degree, gauss(degree + FIT_DEGREE)[0])


@lru_cache(maxsize=4)
def _reference_mass(degree: int) -> Floats:
    change = to_legendre(degree)
    return (change.T @ sparse.diags(1 / (np.arange(degree + 1) + 0.5)) @ change).toarray()


def quadrature_nodes(degree: int) -> Floats:
    """Return the nodes of an element's rule, which is exact for a potential of degree 2 `FIT_DEGREE` − 3."""
    return gauss(degree + FIT_DEGREE)[0]


def element_matrices(coordinate: Coordinate, low: float, width: float, potential: Floats) -> ElementMatrices:
    """Integrate the matrices of an element, from the potential at its `quadrature_nodes`."""
    degree, half, least = len(potential) - FIT_DEGREE, width / 2, float(potential.min())
    nodes, weights = gauss(len(potential))
    if not coordinate.is_radius:
        energy = _reference_stiffness(degree) / half
        if potential.max() > least:
            energy += _gram(_basis_at_gauss_nodes(degree)[0], half * weights * (potential - least))
        return ElementMatrices(least, energy, half * _reference_mass(degree), None)
    values, slopes = _basis_at_gauss_nodes(degree)
    radii = low + half * (nodes + 1)
    weights = half * weights * (radii / coordinate.high) ** (coordinate.dimension - 1)
    energy = _gram(slopes, weights / half**2) + _gram(values, weights * (potential - least))
    return ElementMatrices(least, energy, _gram(values, weights), _gram(values, weights / radii**2))


def line_matrices(cells: Pieces, degree: int) -> tuple[float, Floats, Floats]:
    """Return the least potential on n elements of a line, and from it their energy and mass matrices, (n, ·, ·)."""
    nodes, weights = gauss(degree + FIT_DEGREE)
    potential, halves = cells.potential(nodes), cells.widths[:, None, None] / 2
    least, values = float(potential.min()), _basis_at_gauss_nodes(degree)[0]
    energy = (values.T * (weights * (potential - least))[:, None]) @ values
    return least, _reference_stiffness(degree) / halves + halves * energy, halves * _reference_mass(degree)


def _reference_stiffness(degree: int) -> Floats:
    return np.diag(np.r_[0, 2, np.ones(degree - 1)])


def _gram(values: Floats, weights: Floats) -> Floats:
    """Return valuesᵀ diag(weights) values, for weights ≥ 0."""
    scaled = values * np.sqrt(weights)[:, None]
    return scaled.T @ scaled
