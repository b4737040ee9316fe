"""The a posteriori error estimate of the simplex method, which decides whether an eigenvalue is marked good.

It is an estimate with safety factors, not a bound. For a computed u with ∫u² = 1, the value reported is the Rayleigh
quotient by the enriched space's quadrature rule. Its absolute error is estimated by

    e = Σ_cells (SAFETY · s · T + QUADRATURE_SAFETY · Q + m · max u²) + G.

- T is the cell's share of what two more degrees would gain (`enrichment`).
- s ≥ 1 extrapolates that gain to all higher degrees. Beside a term r^α the error falls as p^(−4α), which gives
  s = 1 / (1 − (p / (p + 2))^(4α)). The exponent is that of a singular ridge at the cell, and at most 1. In a barrier,
  where u decays at the rate κ, a layer that the cell does not resolve adds the factor 1 + κh / (4p).
- Q is the difference between the solver's rule and the enriched space's, in the cell's part of a(u, u) − λ ∫u².
- m is the mass of V and σ that the rule misses (`missed`).
- Both Q and part of m have either sign, so they count only as far as `missed.cancelling_sum` lets them add up.
- G is the algebraic error, as in the element method.

The errors of vectors become errors of indices as in the element method, with the plane wave on the worst cell as the
test for pollution. A state that the quadrature may have missed pollutes every index above it.
"""

from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats
from parsem.methods.element.error.algebraic import algebraic_error
from parsem.methods.simplex.basis import ENRICHMENT, polynomial_count, quadrature, reference_vertices
from parsem.methods.simplex.coefficients import evaluate
from parsem.methods.simplex.enrichment import EnrichedSystem
from parsem.methods.simplex.forms import CellForms, CellMatrices, rule_degree
from parsem.methods.simplex.missed import cancelling_sum, missed_by_rule
from parsem.methods.simplex.pencil import CellVectors, SimplexPencil
from parsem.slicing.certificate import Window

# Safety factors: for an iteration that stops early and a decay that is slower than assumed, and for a finer rule that
# is not much better than the coarser one.
SAFETY = 3.0
QUADRATURE_SAFETY = 2.0
LARGEST_SATURATION_EXPONENT = 1.0  # a safety limit, for a cell near a singularity or a small feature but not at it
NEGLIGIBLE_SHARE = 1e-9  # of the allowed error: a correction this small is not iterated for; a tuning choice


@dataclass(frozen=True)
class WindowErrors:
    """The m eigenvalues of a window with their absolute errors. The arrays by cell are those of a rank's c cells."""

    eigenvalues: Floats  # (m,)
    errors: Floats  # (m,)
    boundary_integrals: Floats  # (m,)
    norms: Floats  # (m,): of the eigenvectors in L²
    orthogonality: float
    cell_errors: Floats  # (c, m): the terms in T and Q
    missed_errors: Floats  # (m,): the terms in m
    top_squares: (
        Floats  # (2, c, m): the squared orthonormal coefficients of u's two highest degrees, and of the next two
    )


class HierarchicalEstimator:
    """Estimates the errors of one pencil's windows. Collective throughout."""

    def __init__(self, pencil: SimplexPencil, vertex_exponents: Floats, negligible_mass: float) -> None:
        self._pencil, self._team = pencil, pencil.team
        mesh, basis, equation = pencil.mesh, pencil.basis, pencil.equation
        self._forms = CellForms(mesh, equation, basis, enriched=True)
        self._unknowns = pencil.numbering(basis.enrichment)
        exponents = np.minimum(vertex_exponents[mesh.cells[pencil.cells]].min(axis=1), LARGEST_SATURATION_EXPONENT)
        self._saturation = 1 / (1 - (basis.degree / (basis.degree + ENRICHMENT)) ** (4 * exponents))
        self._barriers = equation.potential_range(mesh)[1][pencil.cells]
        missed = missed_by_rule(mesh, pencil.cells, equation, rule_degree(basis.degree + ENRICHMENT), negligible_mass)
        self._missed_masses = missed.masses
        self.lowest_hidden_state = min(self._team.allgather(float(missed.hidden_states.min(initial=np.inf))))

    def assess(self, window: Window[CellVectors], allowed: Floats) -> WindowErrors:
        """Return a window's values and errors, while its factorisation is valid. `allowed` (m,) sets the effort."""
        pencil, team, basis = self._pencil, self._team, self._pencil.basis
        vectors, ritz_values, factorisation = window.vectors.values, window.eigenvalues, window.vectors.factorisation
        orthonormal = pencil.mass_root_transposed(vectors).reshape(-1, len(ritz_values))
        gram = team.sum(orthonormal.T @ orthonormal)
        del orthonormal
        norms = np.sqrt(np.diag(gram))
        vectors = vectors / norms

        cell_count, extra = len(pencil.cells), self._forms.size - basis.size
        rows, loads = np.empty((cell_count, extra, self._forms.size)), np.empty((cell_count, extra, len(norms)))
        integrals, defects = np.zeros((3, len(norms))), np.zeros((cell_count, len(norms)))
        for batch in self._forms.batches(pencil.cells):
            cells, values = pencil.cells[batch], vectors[batch]
            matrices = self._forms.matrices(cells)
            rows[batch] = matrices.shifted(factorisation.shift.value, basis.enrichment)
            images, by_cell = self._apply(matrices, values)
            loads[batch] = (images[0] + images[1] - ritz_values * images[2])[:, basis.enrichment]
            integrals += by_cell.sum(axis=1)
            if not pencil.equation.is_constant or pencil.mesh.is_curved[cells[0]]:
                difference = by_cell - self._apply(pencil.forms.matrices(cells), values)[1]
                defects[batch] = difference[0] + difference[1] - ritz_values * difference[2]
        kinetic, reaction, squares = team.sum(integrals)
        quotients = (kinetic + reaction) / squares

        magnitudes = team.sum(np.abs(defects).sum(axis=0))
        defects = np.abs(defects) * self._sum_with_signs(defects, np.abs(defects)) / np.maximum(magnitudes, 1e-300)

        system = EnrichedSystem(factorisation, self._unknowns, rows, loads, ritz_values)
        corrections = system.corrections(NEGLIGIBLE_SHARE * allowed)
        decay_rates = np.sqrt(np.maximum(self._barriers[:, None] - quotients, 0))
        layers = 1 + decay_rates * pencil.mesh.sizes[pencil.cells, None] / (4 * basis.degree)
        cell_errors = SAFETY * self._saturation[:, None] * layers * corrections.gains + QUADRATURE_SAFETY * defects
        missed_errors = self._missed_errors(vectors)
        algebraic = algebraic_error(quotients, ritz_values, window.bounds, kinetic + np.abs(reaction), window.ends)
        errors = team.sum(cell_errors.sum(axis=0)) + missed_errors + algebraic
        # A vector whose correction could not be found may be off by all of its kinetic energy.
        errors += corrections.is_unresolved * np.maximum(kinetic, window.ends[1] - window.ends[0])
        highest_degrees = basis.coefficients[
            polynomial_count(basis.dimension, basis.degree - 2) : basis.size, : basis.size
        ]
        return WindowErrors(
            eigenvalues=quotients,
            errors=errors,
            boundary_integrals=self._boundary_integrals(vectors) / squares,
            norms=norms * np.sqrt(squares),
            orthogonality=float(np.abs(gram / np.outer(norms, norms) - np.eye(len(norms))).max()),
            cell_errors=cell_errors,
            missed_errors=missed_errors,
            top_squares=np.stack([((highest_degrees @ vectors) ** 2).sum(axis=1), corrections.top_squares]),
        )

    def _apply(self, matrices: CellMatrices, values: Floats) -> tuple[list[Floats], Floats]:
        """Return the stiffness, the reaction and the mass times u, and the three quadratic forms (3, c, m)."""
        size = values.shape[1]
        # Without its value at one vertex, u has the same gradient, and small cells lose no digits of it.
        varying = values.copy()
        varying[:, : self._pencil.mesh.dimension + 1] -= values[:, :1]
        stiffness, mass = matrices.stiffness[..., :size] @ varying, matrices.mass[..., :size] @ values
        reaction = np.zeros(mass.shape) if matrices.reaction is None else matrices.reaction[..., :size] @ values
        pairs = (varying, stiffness), (values, reaction), (values, mass)
        return [stiffness, reaction, mass], np.array([np.einsum("cim,cim->cm", u, f[:, :size]) for u, f in pairs])

    def _missed_errors(self, vectors: Floats) -> Floats:
        """Return Σ m · max u², with the maximum taken over each cell's vertices and the points of a rule."""
        basis, cells = self._pencil.basis, np.flatnonzero(self._missed_masses.any(axis=0))
        points = np.vstack([reference_vertices(basis.dimension), quadrature(basis.dimension, basis.degree + 2)[0]])
        squares = (basis.values(points)[:, : basis.size] @ vectors[cells]) ** 2
        (adding, sizes, net), peaks = self._missed_masses[:, cells, None], squares.max(axis=1)
        cancelling = self._sum_with_signs(net * squares.mean(axis=1), sizes * peaks)
        return self._team.sum((adding * peaks).sum(axis=0)) + cancelling

    def _sum_with_signs(self, values: Floats, sizes: Floats) -> Floats:
        """Return the `cancelling_sum` (m,) over all cells of errors with these approximate values and sizes (c, m)."""
        return cancelling_sum(*self._team.sum(np.stack([values, sizes, sizes**2]).sum(axis=1)))

    def _boundary_integrals(self, vectors: Floats) -> Floats:
        """Return dλ/dσ = ∮ w u² ds, with w the derivative of the Robin coefficient in the run's σ."""
        pencil, basis, integrals = self._pencil, self._pencil.basis, np.zeros(vectors.shape[2])
        for group in pencil.equation.facet_groups(pencil.mesh, pencil.cells):
            if group.slope != 0:
                points, areas = group.rule(pencil.mesh, pencil.cells, rule_degree(basis.degree + ENRICHMENT))
                traces = basis.values(points)[:, : basis.size] @ vectors[group.members]
                slopes = evaluate(group.slope, pencil.mesh.positions(pencil.cells[group.members], points))
                integrals += np.einsum("cq,cqm->m", areas * slopes, traces**2)
        return self._team.sum(integrals)
