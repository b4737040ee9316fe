"""The hierarchical estimate of the truncation error: how far an eigenvalue would fall with two more degrees.

Let W be the enrichment, the basis functions of degrees p + 1 and p + 2. An eigenvector u of degree p with ∫u² = 1
leaves the residual r = (A − λM)_Wp u on W. To second order, the eigenvalue of the enriched space is lower by

    rᵀ S⁻¹ r,    S = B_WW − B_Wp B_pp⁻¹ B_pW,    B = A − sM.

The shift s is the window's own, so B_pp is already factored. The system S z = r is solved by conjugate gradients,
preconditioned by the blocks of B_WW that belong to one edge, face or cell. S is positive definite if the mesh resolves
the eigenvalues near s, apart from a pole −r rᵀ / (λ − s) for each of them. Those of the window are removed.
"""

from dataclasses import dataclass

import numpy as np

from parsem.arrays import Bools, Floats
from parsem.methods.simplex.numbering import Numbering
from parsem.methods.simplex.pencil import CondensedFactorisation

# The iteration ends when its last step has added less than the first fraction to rᵀz, and the squared preconditioned
# residual has fallen to the second. Heuristic choices. The second keeps it going on flat cells, where it starts slowly.
SMALL_GAIN = 0.1
SMALL_RESIDUAL = 0.1
MOST_ITERATIONS = 150


@dataclass(frozen=True)
class Corrections:
    """What the enrichment does for m eigenvectors, on a rank's c cells."""

    gains: Floats  # (c, m): each cell's share of rᵀS⁻¹r, in proportion to the energy of z there
    top_squares: Floats  # (c, m): the sum of z's squared orthonormal coefficients of degrees p + 1 and p + 2
    is_unresolved: Bools  # (m,): S was not positive definite, or the iteration did not end, so the gain says nothing


class EnrichedSystem:
    """The Schur complement S for one window. Collective throughout.

    `rows` (c, W, n + W) are the enrichment's rows of the cells' matrices B, and `loads` (c, W, m) are the cells' parts
    of the residuals of the eigenvectors with the given `eigenvalues`.
    """

    def __init__(
        self,
        factorisation: CondensedFactorisation,
        unknowns: Numbering,
        rows: Floats,
        loads: Floats,
        eigenvalues: Floats,
    ) -> None:
        self._factorisation, self._unknowns, self._rows = factorisation, unknowns, rows
        self._basis, self._team = factorisation.pencil.basis, factorisation.pencil.team
        self._residuals = unknowns.assemble(loads)
        self._pole_weights = 1 / (eigenvalues - factorisation.shift.value)
        self._inverse_blocks = self._invert_blocks()

    def corrections(self, negligible: Floats) -> Corrections:
        """Solve S z = r for every eigenvector. An iteration that starts below `negligible` (m,) takes one step."""
        residuals = self._residuals.copy()
        solutions, directions = np.zeros_like(residuals), self._precondition(residuals)
        norms = self._dots(residuals, directions)
        first_norms, gains = norms.copy(), np.zeros(len(norms))
        is_unresolved, active = norms < 0, np.flatnonzero(norms > 0)
        residuals, directions, norms = residuals[:, active], directions[:, active], norms[active]
        for _ in range(MOST_ITERATIONS):
            if len(active) == 0:
                break
            images = self._apply(directions)
            curvatures = self._dots(directions, images)
            is_unresolved[active] = curvatures <= 0
            steps = norms / np.where(curvatures > 0, curvatures, np.inf)
            solutions[:, active] += steps * directions
            gains[active] += steps * norms
            residuals -= steps * images
            preconditioned = self._precondition(residuals)
            new_norms = self._dots(residuals, preconditioned)
            is_done = (steps * norms < SMALL_GAIN * gains[active]) & (new_norms < SMALL_RESIDUAL * first_norms[active])
            is_done |= (curvatures <= 0) | (new_norms <= 0) | (first_norms[active] < negligible[active])
            directions, norms = preconditioned + new_norms / norms * directions, new_norms
            if is_done.any():
                active, norms = active[~is_done], norms[~is_done]
                residuals, directions = residuals[:, ~is_done], directions[:, ~is_done]
        is_unresolved[active] = True
        return self._by_cell(solutions, gains, is_unresolved)

    def _apply(self, vectors: Floats) -> Floats:
        """Return S z, without the window's poles, for owned columns z."""
        size, values = self._basis.size, self._unknowns.scatter(vectors)
        response = self._factorisation.solve(np.swapaxes(self._rows[..., :size], 1, 2) @ values)
        images = self._unknowns.assemble(self._rows @ np.concatenate([-response, values], axis=1))
        return images + self._residuals @ (self._pole_weights[:, None] * self._team.sum(self._residuals.T @ vectors))

    def _dots(self, first: Floats, second: Floats) -> Floats:
        return self._team.sum(np.einsum("im,im->m", first, second))

    def _invert_blocks(self) -> list[tuple[slice, Floats]]:
        """Return, for each dimension of entity, the owned rows and the inverses (entities, b, b) of their blocks."""
        basis, sizes = self._basis, self._unknowns.block_sizes
        kinds, entities = basis.entity_dimensions[basis.enrichment], basis.entities[basis.enrichment]
        block_rows = np.zeros((*self._rows.shape[:2], max(sizes)))
        for start in np.unique(np.column_stack([kinds, entities]), axis=0, return_index=True)[1]:
            size = sizes[kinds[start]]
            functions = slice(start, start + size)
            block_rows[:, functions, :size] = self._rows[:, functions, basis.enrichment][..., functions]
        assembled = self._unknowns.assemble(block_rows)
        return [
            (rows, np.linalg.inv(assembled[rows, :size].reshape(-1, size, size)))
            for rows, size in zip(self._unknowns.block_rows, sizes, strict=True)
            if rows.stop > rows.start
        ]

    def _precondition(self, residuals: Floats) -> Floats:
        result = np.empty(residuals.shape)
        for rows, inverses in self._inverse_blocks:
            blocks = residuals[rows].reshape(*inverses.shape[:2], -1)
            result[rows] = (inverses @ blocks).reshape(result[rows].shape)
        return result

    def _by_cell(self, solutions: Floats, gains: Floats, is_unresolved: Bools) -> Corrections:
        basis, values = self._basis, self._unknowns.scatter(solutions)
        energies = np.abs(np.einsum("cim,cim->cm", values, self._rows[..., basis.enrichment] @ values))
        shares = energies / np.maximum(self._team.sum(energies.sum(axis=0)), 1e-300)
        squares = (basis.coefficients[basis.size :, basis.enrichment] @ values) ** 2
        return Corrections(shares * gains, squares.sum(axis=1), is_unresolved)
