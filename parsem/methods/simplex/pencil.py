"""The pencil A − sM of one mesh and degree, as spectrum slicing needs it, with the cell interiors condensed.

Each cell's interior unknowns are changed to its fixed-interface modes X, with XᵀM_ii X = I and XᵀA_ii X = diag(μ).
With R = Xᵀ(A_ib − sM_ib), the sparse matrix that the engine factors is the Schur complement

    S = Σ_cells A_bb − sM_bb − Rᵀ diag(1 / (μ − s)) R.

By Haynsworth's formula, the eigenvalues below s are the negative ones of S together with the μ below s.
The factor G of M = GGᵀ joins the factors of the cells' mass matrices, so a Krylov vector has n entries per cell.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parsem.arrays import Bools, Floats
from parsem.methods.simplex.basis import hierarchical_basis
from parsem.methods.simplex.coefficients import Equation
from parsem.methods.simplex.forms import BATCH_ENTRIES, CellForms
from parsem.methods.simplex.mesh import SimplexMesh
from parsem.methods.simplex.numbering import Numbering, cell_owners, free_entities
from parsem.parallel.team import Team
from parsem.slicing.eigenproblem import CountedShift
from parsem.slicing.engines.protocol import Breakdown, Engine, SparseFactors

# Where `stable_shift` looks, as fractions of its leeway. The first is not 0, since a round number is more likely than
# others to be an eigenvalue. A tuning choice.
SHIFT_CANDIDATES = np.array([0.013, -0.31, 0.37, -0.67, 0.71, -0.97, 0.99])


class SimplexPencil:
    """The matrices of one equation on one mesh, distributed over a team. Collective throughout."""

    def __init__(self, mesh: SimplexMesh, degree: int, equation: Equation, engine: Engine, team: Team) -> None:
        self.mesh, self.equation, self.engine, self.team = mesh, equation, engine, team
        self.basis = basis = hierarchical_basis(mesh.dimension, degree)
        # One rank decides, since ties may round differently on another kind of processor.
        self._owners = team.broadcast(cell_owners(mesh, team.size))
        self.cells = np.flatnonzero(self._owners == team.rank)
        self._is_free = free_entities(mesh, equation.is_dirichlet(mesh.facets))
        self.interface = self.numbering(basis.interface)
        self.unknowns = self.interface.size + len(mesh) * (basis.size - basis.interface.stop)
        self.forms = CellForms(mesh, equation, basis, enriched=False)
        self._assembler, self._is_entry = self.interface.matrix_assembler()
        self._upper = np.ravel_multi_index(np.triu_indices(basis.interface.stop), [basis.interface.stop] * 2)
        self._condense()
        self._matrix = engine.matrix(self._assembler.pattern, team) if self.interface.size else None

        self._to_orthonormal = np.ascontiguousarray(basis.coefficients[: basis.size, : basis.size])
        self._curved = np.flatnonzero(mesh.is_curved[self.cells])
        self._root_determinants = np.sqrt(np.abs(np.linalg.det(mesh.spans[self.cells, 1:])))[:, None, None]
        self._curved_factors = np.empty((len(self._curved), basis.size, basis.size))
        for batch in self.forms.batches(self.cells[self._curved]):
            self._curved_factors[batch] = self.forms.mass_factors(self.cells[self._curved[batch]])

    def numbering(self, group: slice) -> Numbering:
        """Return the unknowns of a group of the basis, on this pencil's division of the cells."""
        return Numbering(self.mesh, self.basis, group, self._is_free, self._owners, self.team)

    def factor(self, shift: float) -> "CondensedFactorisation":
        """Factor A − shift · M, or raise `Breakdown`."""
        return CondensedFactorisation(self, shift)

    def stable_shift(self, shift: float, leeway: float) -> float:
        """Return the candidate within the leeway that is furthest from the μ, or the first that is a leeway away."""
        candidates = shift + leeway * SHIFT_CANDIDATES
        near = self.mode_values[np.abs(self.mode_values - shift) < 2 * leeway]
        distances = np.abs(near[:, None] - candidates).min(axis=0, initial=leeway)
        return float(candidates[np.min(self.team.allgather(distances), axis=0).argmax()])

    def destroy(self) -> None:
        """Free the sparse matrix and its factors."""
        if self._matrix is not None:
            self._matrix.destroy()

    def mass_root(self, vectors: Floats) -> Floats:
        """Return the loads G x by cell, for Krylov vectors in the shape (c, n, m)."""
        scaled = self._root_determinants * vectors
        scaled[self._curved] = self._curved_factors @ vectors[self._curved]
        return on_each_cell(self._to_orthonormal.T, scaled)

    def mass_root_transposed(self, values: Floats) -> Floats:
        """Return Gᵀu in the shape (c, n, m), for values u by cell."""
        orthonormal = on_each_cell(self._to_orthonormal, values)
        vectors = self._root_determinants * orthonormal
        vectors[self._curved] = np.swapaxes(self._curved_factors, 1, 2) @ orthonormal[self._curved]
        return vectors

    def factor_schur_complement(self, shift: float) -> tuple[SparseFactors, Floats, Floats]:
        """Return the factors of S, the reciprocals 1 / (μ − s) as (c, modes, 1), and R as (c, modes, interface)."""
        if any(self.team.allgather(bool((self.mode_values == shift).any()))):
            raise Breakdown("a shift is an eigenvalue of a cell's interior")
        reciprocals = 1 / (self.mode_values[..., None] - shift)
        couplings = self._operator_couplings - shift * self._mass_couplings
        if self._matrix is None:
            return SparseFactors(0, lambda right: right), reciprocals, couplings
        entries = self._operator_entries - shift * self._mass_entries
        if self.mode_values.shape[1]:
            corrections, length = np.empty(self._is_entry.shape), max(1, BATCH_ENTRIES // couplings.shape[2] ** 2)
            for start in range(0, len(couplings), length):
                rows = slice(start, start + length)
                corrections[rows] = self._pairs(
                    np.swapaxes(couplings[rows], 1, 2) @ (reciprocals[rows] * couplings[rows])
                )
            entries -= self._assembler.assemble(corrections[self._is_entry])
        return self._matrix.factor(entries), reciprocals, couplings

    def _pairs(self, matrices: Floats) -> Floats:
        """Return the upper triangles (c, pairs) of interface matrices."""
        return matrices.reshape(len(matrices), -1).take(self._upper, axis=1)

    def _condense(self) -> None:
        """Compute the cells' modes and couplings, and assemble A_bb and M_bb."""
        outer, inner = self.basis.interface, self.basis.interior
        count, modes = len(self.cells), inner.stop - inner.start
        self.mode_values, self.modes = np.empty((count, modes)), np.empty((count, modes, modes))
        self._operator_couplings, self._mass_couplings = np.empty((2, count, modes, outer.stop))
        operator_entries, mass_entries = np.empty((2, *self._is_entry.shape))
        lower_bound = np.inf
        for batch in self.forms.batches(self.cells):
            matrices = self.forms.matrices(self.cells[batch])
            operator, mass = matrices.shifted(0.0), matrices.mass
            lower_bound = min(lower_bound, matrices.lower_bound)
            operator_entries[batch] = self._pairs(operator[:, outer, outer])
            mass_entries[batch] = self._pairs(mass[:, outer, outer])
            if modes:
                whitening = np.linalg.inv(np.linalg.cholesky(mass[:, inner, inner]))
                whitened = whitening @ operator[:, inner, inner] @ np.swapaxes(whitening, 1, 2)
                self.mode_values[batch], rotations = np.linalg.eigh(whitened)
                transposed_modes = np.swapaxes(rotations, 1, 2) @ whitening
                self.modes[batch] = np.swapaxes(transposed_modes, 1, 2)
                self._operator_couplings[batch] = transposed_modes @ operator[:, inner, outer]
                self._mass_couplings[batch] = transposed_modes @ mass[:, inner, outer]
        self.lower_bound = min(self.team.allgather(lower_bound))  # no eigenvalue is below it
        self._operator_entries = self._assembler.assemble(operator_entries[self._is_entry])
        self._mass_entries = self._assembler.assemble(mass_entries[self._is_entry])


class CondensedFactorisation:
    """A − sM, factored. Collective throughout.

    Below the pencil's lower bound the matrix is positive definite, so it is factored only if it is asked to solve.
    """

    def __init__(self, pencil: SimplexPencil, shift: float) -> None:
        self.pencil, self._value = pencil, shift
        count = 0
        if shift >= pencil.lower_bound:
            count = self._factors[0].negative_count + sum(
                pencil.team.allgather(int((pencil.mode_values < shift).sum()))
            )
        self.shift = CountedShift(shift, count)

    @cached_property
    def _factors(self) -> tuple[SparseFactors, Floats, Floats]:
        return self.pencil.factor_schur_complement(self._value)

    def solve(self, loads: Floats) -> Floats:
        """Return u = (A − sM)⁻¹ f by cell, where f is the sum of the cells' loads (c, n, m)."""
        pencil, (factors, reciprocals, couplings) = self.pencil, self._factors
        outer, inner = pencil.basis.interface, pencil.basis.interior
        amplitudes = reciprocals * _products(np.swapaxes(pencil.modes, 1, 2), loads[:, inner])
        right = pencil.interface.assemble(loads[:, outer] - _products(np.swapaxes(couplings, 1, 2), amplitudes))
        owned = factors.solve(right[:, 0])[:, None] if right.shape[1] == 1 else factors.solve(right)
        on_interface = pencil.interface.scatter(owned)
        amplitudes -= reciprocals * _products(couplings, on_interface)
        return np.concatenate([on_interface, _products(pencil.modes, amplitudes)], axis=1)

    def shift_invert(self, scale: float, single_precision: bool = False) -> "CellShiftInvert":
        """Return the operator T at this shift. It always works in double precision."""
        return CellShiftInvert(self, self._value, scale, np.ones(len(self.pencil.cells) * self.pencil.basis.size, bool))


@dataclass(frozen=True)
class CellVectors:
    """A window's eigenvectors, with the factorisation that found them. That is valid until the next is made."""

    values: Floats  # (c, n, m)
    factorisation: CondensedFactorisation


@dataclass
class CellShiftInvert:
    """T = scale · Gᵀ (A − sM)⁻¹ G, as the `ShiftInvertOperator` of the slicing. Collective throughout."""

    factorisation: CondensedFactorisation
    shift: float
    scale: float
    is_unknown: Bools

    def apply(self, vector: Floats) -> Floats:
        """Return T x."""
        return self.apply_to_columns(vector[:, None])[0][:, 0]

    def apply_to_columns(self, columns: Floats) -> tuple[Floats, Floats]:
        """Return T X, and the solutions scale · (A − sM)⁻¹ G X by cell, both in the shape of X."""
        pencil = self.factorisation.pencil
        solutions = self.factorisation.solve(pencil.mass_root(self.scale * self._by_cell(columns)))
        return pencil.mass_root_transposed(solutions).reshape(columns.shape), solutions.reshape(columns.shape)

    def eigenvectors(self, eigenvalues: Floats, images: Floats, solutions: Floats) -> CellVectors:
        """Return the eigenvectors, which are the solutions."""
        return CellVectors(np.ascontiguousarray(self._by_cell(solutions)), self.factorisation)

    def _by_cell(self, columns: Floats) -> Floats:
        pencil = self.factorisation.pencil
        return columns.reshape(len(pencil.cells), pencil.basis.size, columns.shape[1])


def on_each_cell(matrix: Floats, values: Floats) -> Floats:
    """Apply one (k, n) matrix to the values (c, n, m) of every cell. One column takes a single matrix product."""
    return (values[..., 0] @ matrix.T)[..., None] if values.shape[2] == 1 else matrix @ values


def _products(matrices: Floats, values: Floats) -> Floats:
    """Apply each cell's matrix to its values. For one column, einsum spares a call to the BLAS per cell."""
    if values.shape[2] == 1:
        return np.einsum("cij,cj->ci", matrices, values[..., 0])[..., None]
    return matrices @ values
