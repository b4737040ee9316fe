"""The eigenfunctions of the Sturm-Liouville problems, by inverse iteration on the Galerkin system."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legval
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from parsem.arrays import Bools, Floats, Ints
from parsem.methods.separable.coordinates import RobinPair
from parsem.methods.separable.sturm_liouville.galerkin_family import GalerkinFamily
from parsem.methods.separable.sturm_liouville.galerkin_system import GalerkinSystem
from parsem.methods.separable.sturm_liouville.graded_mesh import Mesh1D
from parsem.methods.separable.sturm_liouville.legendre import to_legendre

NEIGHBOURS = 16  # eigenvalues on each side that are first examined for a cluster
LARGEST_CLUSTER = 1024
# Eigenvalues closer than CLUSTER_GAP, relatively, are iterated together. The shift is SHIFT_OFFSET from their mean, so
# each step reduces the other modes by about the ratio of the two, and ITERATIONS steps reach rounding.
CLUSTER_GAP = 1e-8
SHIFT_OFFSET = 1e-12
ITERATIONS = 6
LARGEST_DENSE = 300  # unknowns, up to which sparse matrices cost more than they save; a tuning choice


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

    Give it a family that has served no higher number and no other order. Every member of a cluster then repeats the
    same block iteration on the same mesh, so their eigenfunctions are orthogonal even if different slices ask for them.
    """
    orders, robin = np.array([order]), family.conditions(robin)
    while math.isfinite(family.max_energy) and family.count(robin, orders, family.max_energy)[0] <= number:
        family.extend(family.next_energy(family.max_energy, math.inf, math.sqrt(2)))
    members, shift = _cluster(family, robin, order, number)

    system, coordinate = _ungrouped(family.system), family.coordinate
    conditions = math.inf if order and coordinate.has_origin else robin[0], robin[1]
    shifted, mass = _shifted_pencil(system, conditions, order, shift)
    solve = _factorised(shifted)
    vectors = np.random.default_rng(0).standard_normal((shifted.shape[0], len(members)))
    for _ in range(ITERATIONS):
        previous, vectors = vectors, solve(mass @ vectors)
        # Iterative refinement, for the tiny elements round a centre, whose equations are far smaller than the rest.
        for _ in range(2):
            vectors += solve(mass @ previous - shifted @ vectors)
        energy, gram = vectors.T @ (mass @ previous), vectors.T @ (mass @ vectors)
        vectors = vectors @ linalg.eigh(energy, gram)[1]  # the Rayleigh-Ritz step
    return _function_of(system, vectors[:, number - members[0]])


def is_isolated(family: GalerkinFamily, values: Floats) -> Bools:
    """Return which of some consecutive eigenvalues of one order belong to no cluster."""
    is_apart = np.diff(values) > CLUSTER_GAP * (np.abs(values[1:]) + _energy_unit(family))
    return np.r_[True, is_apart] & np.r_[is_apart, True]


def isolated_eigenfunctions(family: GalerkinFamily, robin: RobinPair, values: Floats) -> list[Eigenfunction1D]:
    """Return the eigenfunctions on a line for known eigenvalues that belong to no cluster. Local.

    They share one pair of matrices, so this is far quicker than `find_eigenfunction`, for a few digits less.
    """
    system, matrix, mass = _line_pencil(family.system, robin, family.base_energy)
    start, functions = np.random.default_rng(0).standard_normal(matrix.shape[0]), []
    for value in values:
        shift = value + SHIFT_OFFSET * (abs(value) + _energy_unit(family)) - family.base_energy
        solve, vector = _factorised(matrix - shift * mass), start
        for _ in range(ITERATIONS // 2):
            vector = solve(mass @ vector)
        functions.append(_function_of(system, vector / math.sqrt(vector @ (mass @ vector))))
    return functions


@lru_cache(maxsize=2)  # the two axes of a rectangle, for one slice after another
def _line_pencil(grouped: GalerkinSystem, robin: RobinPair, shift: float) -> tuple[GalerkinSystem, Any, Any]:
    """Return the ungrouped system and its `_shifted_pencil`, as dense arrays if they are small."""
    system = _ungrouped(grouped)
    matrix, mass = _shifted_pencil(system, robin, 0, shift)
    is_small = matrix.shape[0] <= LARGEST_DENSE
    return (system, matrix.toarray(), mass.toarray()) if is_small else (system, matrix, mass.tocsc())


def _energy_unit(family: GalerkinFamily) -> float:
    return abs(family.base_energy) + family.coordinate.length**-2


def _ungrouped(system: GalerkinSystem) -> GalerkinSystem:
    mesh = system.mesh
    return GalerkinSystem(Mesh1D.ungrouped(mesh.elements, mesh.degree)) if system.count < len(mesh.elements) else system


def _function_of(system: GalerkinSystem, vector: Floats) -> Eigenfunction1D:
    """Return the function of a vector of unit mass, in the unknowns of `_shifted_pencil`."""
    mesh, coordinate = system.mesh, system.coordinate
    coefficients = vector[: system.count * (system.degree + 1)].reshape(system.count, -1)
    series = (to_legendre(system.degree) @ coefficients.T).T
    if coordinate.is_radius:
        series /= coordinate.high ** ((coordinate.dimension - 1) / 2)
    # The sign is that of the first large coefficient, away from any pole at which the function is unbounded.
    sizes = np.abs(series) * np.sqrt(mesh.elements.widths)[:, None]
    return Eigenfunction1D(mesh.elements.edges, series * np.sign(series.flat[np.argmax(sizes > 0.3 * sizes.max())]))


def _cluster(family: GalerkinFamily, robin: RobinPair, order: int, number: int) -> tuple[Ints, float]:
    """Return the numbers of the eigenvalues that cluster with one, and a shift that is the same for them all."""
    orders, unit = np.array([order]), _energy_unit(family)
    size, reach = int(family.sizes(robin, orders)[0]), NEIGHBOURS

    def eigenvalues(first: int, stop: int) -> Floats:
        near = -math.inf, family.base_energy if math.isinf(family.max_energy) else family.max_energy
        return family.eigenvalues(robin, orders, np.array([first]), np.array([stop]), near).values

    while True:
        first, stop = max(number - reach, 0), min(number + reach + 1, size)
        nearby = eigenvalues(first, stop)
        clusters = np.cumsum(np.r_[0, np.diff(nearby) > CLUSTER_GAP * (np.abs(nearby[1:]) + unit)])
        members = first + np.flatnonzero(clusters == clusters[number - first])
        is_open = 0 < first == members[0] or members[-1] + 1 == stop < size
        if not is_open or reach >= LARGEST_CLUSTER:
            break
        reach *= 4
    shift = float(eigenvalues(members[0], members[-1] + 1).mean() if len(members) > 1 else nearby[number - first])
    return members, shift + SHIFT_OFFSET * (abs(shift) + unit)


def _factorised(matrix: Any) -> Callable[[Floats], Floats]:
    """Return a solver by LU factorisation, dense if the matrix is."""
    if not sparse.issparse(matrix):
        return partial(linalg.lu_solve, linalg.lu_factor(matrix, check_finite=False), check_finite=False)
    if matrix.nnz > 0.2 * matrix.shape[0] ** 2:
        return _factorised(matrix.toarray())
    return splu(matrix).solve


def _shifted_pencil(
    system: GalerkinSystem, robin: RobinPair, order: int, shift: float
) -> tuple[sparse.csc_matrix, sparse.csr_matrix]:
    """Return A − shift M and M, in the unknowns of each element in turn, followed by Lagrange multipliers.

    The multipliers impose continuity between elements, and the condition at an end with a large |σ|. Assembling
    instead would add the huge stiffness of a thin element to its neighbour's, and round that away.
    """
    coordinate, count = system.coordinate, system.count
    angular = float(coordinate.angular_eigenvalue(np.array(order)))
    elements = list(system.matrices())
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
