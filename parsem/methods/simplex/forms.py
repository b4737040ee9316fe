"""The cell matrices of the weak form, for many cells at once.

    stiffness  ∫ ∇φ_i · ∇φ_j,        mass  ∫ φ_i φ_j,        reaction  ∫ V φ_i φ_j + ∮ σ φ_i φ_j.

On a straight cell the first two are combinations of a few reference matrices, and are exact. All else is integrated
by a quadrature rule.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.methods.simplex.basis import ENRICHMENT, HierarchicalBasis, orthonormal, quadrature
from parsem.methods.simplex.coefficients import Equation, evaluate
from parsem.methods.simplex.mesh import SimplexMesh
from parsem.problem.model import DIRICHLET

# A rule's degree exceeds twice that of its functions by this, to leave room for V, σ and a curved map. A tuning
# choice: the error estimate compares the rules of the solver and of the enriched space.
QUADRATURE_MARGIN = 2
BATCH_ENTRIES = 400_000  # of the matrices that are formed at once; a tuning choice that keeps them in the cache


def rule_degree(degree: int) -> int:
    """Return the degree of the quadrature rule for functions of a degree."""
    return 2 * degree + QUADRATURE_MARGIN


@dataclass(frozen=True)
class CellMatrices:
    """The matrices (c, n, n) of c cells."""

    stiffness: Floats
    mass: Floats
    reaction: Floats | None  # None if it is zero
    lower_bound: float  # on uᵀ reaction u / uᵀ mass u: the least V that the rule met, or −∞ if it met a negative σ

    def shifted(self, shift: float, rows: slice = slice(None)) -> Floats:
        """Return some rows of A − shift · M, where A = stiffness + reaction."""
        matrix = self.stiffness[:, rows] - shift * self.mass[:, rows]
        return matrix if self.reaction is None else matrix + self.reaction[:, rows]


class CellForms:
    """Computes the cell matrices of degree p or, if `enriched`, those of degree p + ENRICHMENT. Local."""

    def __init__(self, mesh: SimplexMesh, equation: Equation, basis: HierarchicalBasis, enriched: bool) -> None:
        self._mesh, self._equation, self._basis = mesh, equation, basis
        self.size = basis.enrichment.stop if enriched else basis.size
        self._rule_degree = rule_degree(basis.degree + enriched * ENRICHMENT)
        self._points, self._weights = quadrature(mesh.dimension, self._rule_degree)
        self._values = basis.values(self._points)[:, : self.size]
        self._gradients = basis.gradients(self._points)[..., : self.size]
        weighted = np.swapaxes(self._gradients, 1, 2) * self._weights
        self._reference_stiffness = (weighted[:, None] @ self._gradients).reshape(mesh.dimension**2, -1)
        self._reference_mass = _weighted_products(self._weights[None], self._values)[0]

    def batches(self, cells: Ints) -> Iterator[Ints]:
        """Divide the positions in a list of cells into batches, each all straight or all curved."""
        length = max(1, BATCH_ENTRIES // self.size**2)
        for curved in (False, True):
            positions = np.flatnonzero(self._mesh.is_curved[cells] == curved)
            yield from (positions[start : start + length] for start in range(0, len(positions), length))

    def matrices(self, rows: Ints) -> CellMatrices:
        """Return the matrices of one batch of cells."""
        jacobians = self._mesh.jacobians(rows, self._points)
        determinants, inverses = np.abs(np.linalg.det(jacobians)), np.linalg.inv(jacobians)
        weights = determinants * self._weights
        if jacobians.shape[1] == 1:
            metrics = determinants[..., None, None] * inverses @ np.swapaxes(inverses, 2, 3)
            stiffness = (metrics.reshape(len(rows), -1) @ self._reference_stiffness).reshape(-1, self.size, self.size)
            mass = determinants[..., None] * self._reference_mass
        else:
            scaled = np.swapaxes(inverses, 2, 3) * np.sqrt(weights)[..., None, None]
            gradients = (scaled @ np.swapaxes(self._gradients, 0, 1)).reshape(len(rows), -1, self.size)
            stiffness = np.swapaxes(gradients, 1, 2) @ gradients
            mass = _weighted_products(weights, self._values)
        return CellMatrices(stiffness, mass, *self._reaction(rows, weights, mass))

    def mass_factors(self, rows: Ints) -> Floats:
        """Return the Cholesky factors (c, n, n) of the cells' mass matrices in the orthonormal polynomials."""
        weights = np.abs(np.linalg.det(self._mesh.jacobians(rows, self._points))) * self._weights
        return np.linalg.cholesky(_weighted_products(weights, orthonormal(self._basis.degree, self._points)[0]))

    def _reaction(self, rows: Ints, weights: Floats, mass: Floats) -> tuple[Floats | None, float]:
        """Return the `reaction` and the `lower_bound` of `CellMatrices`."""
        mesh, potential = self._mesh, self._equation.problem.potential
        if (lower_bound := potential.constant) is not None:
            reaction = lower_bound * mass if lower_bound else None
        else:
            values = finite_part(evaluate(potential, mesh.positions(rows, self._points)))
            reaction, lower_bound = _weighted_products(weights * values, self._values), float(values.min())
        for group in self._equation.facet_groups(mesh, rows):
            if group.condition in (0, DIRICHLET):
                continue
            points, areas = group.rule(mesh, rows, self._rule_degree)
            robin = finite_part(evaluate(group.condition, mesh.positions(rows[group.members], points)))
            reaction = np.zeros_like(mass) if reaction is None else reaction
            reaction[group.members] += _weighted_products(areas * robin, self._basis.values(points)[:, : self.size])
            lower_bound = lower_bound if robin.min() >= 0 else -np.inf
        return reaction, lower_bound


def finite_part(values: Floats) -> Floats:
    """Replace the samples that fall on a singular point by 0. The error estimate charges for what a rule misses."""
    return np.where(np.isfinite(values), values, 0.0)


def _weighted_products(weights: Floats, table: Floats) -> Floats:
    """Return Σ_q weights[c, q] table[q, i] table[q, j], as (c, n, n), by one matrix product."""
    count, size = len(weights), table.shape[1]
    return ((weights[:, None, :] * table.T).reshape(count * size, len(table)) @ table).reshape(count, size, size)
