"""The error estimate on one mesh, from nodal eigenvectors to the relative error of each index.

The package's docstring gives the formulas. This module knows nothing of how the eigenvectors were computed.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.methods.element.assembly.element import Element
from parsem.methods.element.coefficients import Subproblem, wavenumber_squared
from parsem.methods.element.error.algebraic import algebraic_error
from parsem.methods.element.error.aliasing import jacobian_aliasing
from parsem.methods.element.error.assessment import Assessment, GlobalIntegrals, sum_integrals
from parsem.methods.element.error.band_floor import FloorEstimator
from parsem.methods.element.error.decaying_tails import tail_errors
from parsem.methods.element.error.indicators import Indicators
from parsem.methods.element.error.local import LocalIntegrator
from parsem.methods.element.error.plane_wave import worst_wave_errors
from parsem.methods.element.error.pollution import errors_by_index, pollution_limit
from parsem.methods.element.error.target import AccuracyTarget
from parsem.methods.element.error.truncation import TruncationEstimator
from parsem.methods.element.error.unseen import element_residuals, unseen_errors
from parsem.methods.element.mesh.mesh import Mesh
from parsem.parallel.team import Team
from parsem.slicing.engines.protocol import Breakdown

# A window is rejected if its eigenvectors overlap by more than this on the nodes. A heuristic choice: a vector that was
# found twice overlaps by about 1, and the reduction to a band should leave far less.
NODAL_OVERLAP_LIMIT = 1e-3
# The next three steer the response to a missed tolerance, and decide no estimate. They are heuristic choices.
# A vector gets indicators from this fraction of the allowed error on, a little before it misses the tolerance.
REFINEMENT_THRESHOLD = 0.98
# In that test, the algebraic error counts for at most this fraction of the allowed error: no mesh would reduce it.
ALGEBRAIC_CAP = 0.5
# An algebraic error is worth reducing if it is more than this fraction of the whole error.
ALGEBRAIC_SIGNIFICANCE = 0.25
# A mesh is refined for a possible mode whose error is above this fraction of the pollution limit.
POLLUTION_THRESHOLD = 0.3
# The errors of possible modes grow with λ, and are evaluated at this many of a slice's eigenvalues.
POLLUTION_SAMPLES = 24


@dataclass(frozen=True)
class IndexErrors:
    """The errors of the m eigenvalues between two shifts, index by index."""

    relative: Floats  # (m,): the estimate that is stored
    algebraic: Floats  # (m,): the relative algebraic error where it is a significant part of that, and else 0
    indicators: Indicators | None  # of the modes that were not computed, if they may cause pollution


class ErrorEstimator:
    """Estimates the errors of the eigenvalues that a team computes on one mesh."""

    def __init__(
        self, mesh: Mesh, numbers: Ints, elements: Sequence[Element], target: AccuracyTarget, team: Team
    ) -> None:
        """`elements` are this rank's, and `numbers` their numbers in the mesh. Local."""
        self._mesh, self._numbers, self._target, self._team = mesh, numbers, target, team
        coefficients = target.coefficients
        self._elements = elements
        self._residuals = element_residuals(mesh, numbers, elements, coefficients)
        self._wavenumber = coefficients.local_wavenumber(mesh, target.sigmas)
        self._integrators = [
            LocalIntegrator(element, target, residuals, mesh.lengths[number])
            for number, element, residuals in zip(numbers, elements, self._residuals, strict=True)
        ]
        self._truncation = TruncationEstimator(mesh, numbers, elements, target, self._wavenumber)
        self._floor = FloorEstimator(elements, mesh.lengths[numbers], np.finfo(float).eps * target.kinetic_unit)
        jacobian_errors = [jacobian_aliasing(element.rules, element.mass) for element in elements]
        self._jacobian_errors = np.reshape(jacobian_errors, (len(elements), mesh.dimension, 1))
        self._potential_ranges = np.reshape([(e.potential.min(), e.potential.max()) for e in elements], (-1, 2, 1))

    def assess(
        self,
        subproblem: Subproblem,
        nodal_values: Iterable[Floats],
        ritz_values: Floats,
        residual_bounds: Floats,
        ends: tuple[float, float],
    ) -> Assessment:
        """Return the Rayleigh quotients of a window's m eigenvectors, and the absolute error of each. Collective.

        `nodal_values` yields the (nodes, m) values on each of this rank's elements in turn. `ritz_values` are the
        eigensolver's ascending eigenvalues, `residual_bounds` their errors by its residuals, and `ends` the window's
        shifts. Raises `Breakdown`, on every rank, if the vectors are not orthogonal.
        """
        count = len(ritz_values)
        total = self._integrate(subproblem, nodal_values, ritz_values)
        if not total.orthogonality <= NODAL_OVERLAP_LIMIT:
            raise Breakdown(f"the eigenfunctions overlap by {total.orthogonality:.1e}")
        algebraic = algebraic_error(total.quotients, ritz_values, residual_bounds, total.magnitudes, ends)
        return Assessment(
            eigenvalues=total.quotients,
            errors=total.discretisation + algebraic,
            algebraic=algebraic,
            boundary_integrals=total.boundary,
            parities=np.tile(np.array(subproblem.parities, int), (count, 1)),
            orthogonality=total.orthogonality,
            indicators=self._indicators(total, algebraic),
        )

    def by_index(
        self, eigenvalues: Floats, errors: Floats, algebraic: Floats, spacing: float, from_bottom: bool
    ) -> IndexErrors:
        """Return the error of each index from that of each vector. Collective.

        `eigenvalues` are all those between two shifts, of every symmetry class, ascending, and `errors` and `algebraic`
        their absolute errors from `assess`. `spacing` is their mean spacing. `from_bottom` says that none lies below
        the lower shift.
        """
        limit = pollution_limit(self._target.allowed(eigenvalues), spacing)
        # Each eigenvalue takes the errors of possible modes from the next sampled one.
        sampled = np.unique(np.linspace(0, len(eigenvalues) - 1, POLLUTION_SAMPLES).round().astype(int))
        possible = self._possible_errors(eigenvalues[sampled])
        unseen = possible.max(axis=(0, 1))[np.searchsorted(sampled, np.arange(len(eigenvalues)))]
        absolute = errors_by_index(eigenvalues, errors, unseen, limit, from_bottom)
        indicators = None
        if (unseen > limit).any():
            least_limits = np.minimum.reduceat(limit, np.concatenate([[0], sampled[:-1] + 1]))
            excess = (possible / least_limits).max(axis=-1, keepdims=True)
            indicators = Indicators.of_residuals(np.where(excess > POLLUTION_THRESHOLD, excess, 0))
        return IndexErrors(
            relative=self._target.relative(eigenvalues, absolute),
            algebraic=np.where(
                algebraic > ALGEBRAIC_SIGNIFICANCE * absolute, algebraic / self._target.scale(eigenvalues), 0
            ),
            indicators=indicators,
        )

    def resolves(self, value: float, spacing: float) -> bool:
        """Return whether the mesh resolves every plane wave up to `value` well enough to cause no pollution. Local."""
        values = np.array([value])
        limit = pollution_limit(self._target.allowed(values), spacing)
        return bool((worst_wave_errors(self._mesh, self._wavenumber, values) <= limit).all())

    def elements_with_jumps(self) -> tuple[Bools, Bools]:
        """Return (E,) whether V jumps inside each element, and whether σ(x) jumps inside a face of it. Collective."""
        jumps = np.zeros((2, len(self._mesh)))
        for number, found in zip(self._numbers, self._residuals, strict=True):
            jumps[:, number] = (
                bool(found.potential and found.potential.jumps),
                any(each.jumps for each in found.robin if each),
            )
        potential, robin = self._team.sum(jumps) > 0
        return potential, robin

    def _integrate(self, subproblem: Subproblem, nodal_values: Iterable[Floats], values: Floats) -> GlobalIntegrals:
        """Return the integrals and discretisation errors of m vectors with eigenvalues near `values`. Collective."""
        squared = wavenumber_squared(values, self._potential_ranges)  # (n, 2, m): the largest and the least k²
        barrier, wavenumbers = np.maximum(-squared[:, 1:], 0), np.sqrt(squared.max(axis=(1, 2), initial=0))
        potential_bounds = self._floor.potential_bounds(wavenumbers)
        parts, gram = [], np.zeros((len(values), len(values)))
        for integrator, nodal, bounds in zip(self._integrators, nodal_values, potential_bounds, strict=True):
            part, own_gram = integrator.integrate(nodal, values, subproblem, bounds)
            parts.append(part)
            gram += own_gram

        def stacked(name: str, *shape: int) -> Floats:
            return np.reshape([getattr(part, name) for part in parts], (len(parts), *shape, len(values)))

        dimension = self._mesh.dimension
        mass, axis_energies = stacked("mass"), stacked("axis_energies", dimension)
        truncation, decay = self._truncation.estimate(stacked("mode_energies", dimension, 4), axis_energies, barrier)
        truncation += self._floor.estimate(wavenumbers, axis_energies, mass, stacked("robin_magnitude"))
        # An error in the Jacobian changes ∫ (V − λ) u² in proportion to max|k²|.
        aliasing = (
            stacked("aliasing", dimension) + self._jacobian_errors * (np.abs(squared).max(axis=1) * mass)[:, None]
        )
        sums = np.array([stacked(name).sum(axis=0) for name in ("energy", "magnitude", "boundary")])
        return sum_integrals(sums, gram, truncation, aliasing, decay, self._team)

    def _possible_errors(self, values: Floats) -> Floats:
        """Return (E, d, m) the error that a mode near each value may have on each element. Collective."""
        unseen = np.zeros((*self._mesh.degrees.shape, len(values)))
        for number, element, found in zip(self._numbers, self._elements, self._residuals, strict=True):
            unseen[number] = unseen_errors(
                element, found, self._mesh.lengths[number], values, self._target.kinetic_unit
            )
        waves, tails = (errors(self._mesh, self._wavenumber, values) for errors in (worst_wave_errors, tail_errors))
        return np.maximum.reduce([self._team.sum(unseen), waves, tails])

    def _indicators(self, total: GlobalIntegrals, algebraic: Floats) -> Indicators | None:
        """Gather, on every rank, the indicators of the vectors that need a finer mesh. Collective."""
        allowed = self._target.allowed(total.quotients)
        errors = total.discretisation + np.minimum(algebraic, ALGEBRAIC_CAP * allowed)
        missed = np.flatnonzero(errors > REFINEMENT_THRESHOLD * allowed)
        if not len(missed):
            return None
        own = np.stack([total.truncation / allowed, total.aliasing / allowed, total.decay])
        everywhere = np.zeros((3, *self._mesh.degrees.shape, len(missed)))
        everywhere[:, self._numbers] = own[..., missed]
        truncation, aliasing, decay = self._team.sum(everywhere)
        return Indicators(truncation, aliasing, decay, (total.quotients - errors)[missed])
