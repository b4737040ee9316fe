"""The eigenfunctions of the Sturm-Liouville problems, by inverse iteration on the Galerkin system."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial.legendre import legval
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from parsem.arrays import Floats
from parsem.methods.separable.coordinates import RobinPair
from parsem.methods.separable.sturm_liouville.galerkin_family import GalerkinFamily
from parsem.methods.separable.sturm_liouville.galerkin_system import GalerkinSystem
from parsem.methods.separable.sturm_liouville.legendre import to_legendre

NEIGHBOURS = 16  # eigenvalues on each side that are examined for a cluster
# Eigenvalues closer than CLUSTER_GAP, relatively, are iterated together. The shift is SHIFT_OFFSET from their mean, so
# each step reduces the other modes by about the ratio of the two, and ITERATIONS steps reach rounding.
CLUSTER_GAP = 1e-8
SHIFT_OFFSET = 1e-12
ITERATIONS = 6


@dataclass(frozen=True)
class Eigenfunction1D:
    """A piecewise polynomial on E elements of one coordinate, with ∫u² r^(d − 1) dr = 1."""

    edges: Floats  # (E + 1,)
    series: Floats  # (E, degree + 1): Legendre coefficients

    def __call__(self, positions: Floats) -> Floats:
        elements = np.searchsorted(self.edges[1:-1], positions)
        values = np.zeros(positions.shape)
        for element in np.unique(elements):
            inside, (low, high) = elements == element, self.edges[element : element + 2]
            values[inside] = legval(2 * (positions[inside] - low) / (high - low) - 1, self.series[element])
        return values


def find_eigenfunction(family: GalerkinFamily, robin: RobinPair, order: int, number: int) -> Eigenfunction1D:
    """Return the eigenfunction with a given angular order and number of zeros. Local.

    Give it a new family. Every member of a cluster then repeats the same block iteration, so their eigenfunctions
    are orthogonal even if different slices ask for them.
    """
    orders = np.array([order])
    while math.isfinite(family.max_energy) and family.count(robin, orders, family.max_energy)[0] <= number:
        family.extend(family.base_energy + 2 * (family.max_energy - family.base_energy))

    def eigenvalues(first: int, stop: int) -> Floats:
        near = -math.inf, family.base_energy
        return family.eigenvalues(robin, orders, np.array([first]), np.array([stop]), near).values

    first, size = max(number - NEIGHBOURS, 0), int(family.sizes(robin, orders)[0])
    nearby = eigenvalues(first, min(number + NEIGHBOURS + 1, size))
    unit = abs(family.base_energy) + family.coordinate.length**-2
    clusters = np.cumsum(np.r_[0, np.diff(nearby) > CLUSTER_GAP * (np.abs(nearby[1:]) + unit)])
    members = first + np.flatnonzero(clusters == clusters[number - first])
    shift = float(eigenvalues(members[0], members[-1] + 1).mean())
    shift += SHIFT_OFFSET * (abs(shift) + unit)

    system, coordinate = family.system, family.coordinate
    conditions = math.inf if order and coordinate.has_origin else robin[0], robin[1]
    shifted, mass = _shifted_pencil(system, conditions, order, shift)
    solve = _factorised(shifted)
    vectors = np.random.default_rng(0).standard_normal((shifted.shape[0], len(members)))
    for _ in range(ITERATIONS):
        previous, vectors = vectors, solve(mass @ vectors)
        energy, gram = vectors.T @ (mass @ previous), vectors.T @ (mass @ vectors)
        vectors = vectors @ linalg.eigh(energy, gram)[1]  # the Rayleigh-Ritz step

    count = len(system.edges) - 1
    coefficients = vectors[: count * (system.degree + 1), number - members[0]].reshape(count, -1)
    series = (to_legendre(system.degree) @ coefficients.T).T
    if coordinate.is_radius:
        series /= coordinate.high ** ((coordinate.dimension - 1) / 2)
    first_large = np.argmax(np.abs(series) > 0.3 * np.abs(series).max())  # fixes the sign
    return Eigenfunction1D(system.edges, series * np.sign(series.flat[first_large]))


def _factorised(matrix: sparse.csc_matrix) -> Callable[[Floats], Floats]:
    """Return a solver by LU factorisation, dense if the matrix is."""
    if matrix.nnz > 0.2 * matrix.shape[0] ** 2:
        return partial(linalg.lu_solve, linalg.lu_factor(matrix.toarray()))
    return splu(matrix).solve


def _shifted_pencil(
    system: GalerkinSystem, robin: RobinPair, order: int, shift: float
) -> tuple[sparse.csc_matrix, sparse.csr_matrix]:
    """Return A − shift M and M, in the unknowns of each element in turn, followed by Lagrange multipliers.

    The multipliers impose continuity between elements, and the condition at an end with a large |σ|. Assembling
    instead would add the huge stiffness of a thin element to its neighbour's, and round that away.
    """
    coordinate, count = system.coordinate, len(system.edges) - 1
    angular = float(coordinate.angular_eigenvalue(np.array(order)))
    elements = [system.matrices(element) for element in range(count)]
    blocks = [each.energy_at(angular) + (each.least_potential - shift) * each.mass for each in elements]
    shifted = sparse.block_diag([sparse.coo_matrix(block) for block in blocks])
    left, right = (
        sparse.kron(sparse.eye(count), np.r_[1, sign, np.zeros(system.degree - 1)][None], format="csr")
        for sign in (-1, 1)
    )
    # With the constraints on the scale of the stiffness, the choice of pivots does not depend on the unit of length.
    scale = 1 / coordinate.length
    constraints, compliances = [scale * (right[:-1] - left[1:])], [np.zeros(count - 1)]
    for side, trace in enumerate((left[:1], right[-1:])):
        sigma = robin[side] if math.isinf(robin[side]) else robin[side] * system.weight(side)
        if abs(sigma) > scale:
            constraints.append(scale * trace)
            compliances.append(np.array([-(scale**2) / sigma]))
        else:
            shifted = shifted + sigma * trace.T @ trace
    rows = sparse.vstack(constraints)
    mass = sparse.block_diag([*(each.mass for each in elements), sparse.csr_matrix((rows.shape[0],) * 2)], "csr")
    if rows.shape[0]:
        shifted = sparse.bmat([[shifted, rows.T], [rows, sparse.diags(np.concatenate(compliances))]])
    return shifted.tocsc(), mass
