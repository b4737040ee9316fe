"""The a priori design: from a problem and a range of indices to a first mesh, before anything is solved.

Weyl's law turns the indices into a range of eigenvalues, `HpSizing` resolves the waves and corners of that range, and
the mesh is then refined where its nodes miss the potential.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import astuple, replace
from functools import cached_property

import numpy as np

from parsem.arrays import Floats
from parsem.geometry.domain import Domain, Patches
from parsem.methods.element.assembly.element import build_elements
from parsem.methods.element.coefficients import Coefficients, Subproblem, attraction, wavenumber_squared
from parsem.methods.element.error.aliasing import ALIASING_SAFETY
from parsem.methods.element.error.indicators import Indicators
from parsem.methods.element.error.target import AccuracyTarget
from parsem.methods.element.error.unseen import BINDING_INTEGRAL, element_residuals, unseen_errors
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.singularities.coefficient_corners import CoefficientCorners, coefficient_corners
from parsem.methods.element.singularities.corners import Corner, Wedge, concave_centres, find_corners
from parsem.methods.element.sizing.adaptation import MOST_REFINEMENTS, node_budget, refine
from parsem.methods.element.sizing.counting import WeylLaw
from parsem.methods.element.sizing.hp_sizing import (
    LOWEST_DEGREE,
    MOST_ELEMENTS_FOR_TAILS,
    USUAL_DEGREE,
    HpSizing,
    largest_phase,
    tail_degree,
)
from parsem.methods.element.sizing.mesh_choice import MeshChoice, MeshChooser, MeshDemand
from parsem.methods.element.sizing.work_model import LARGEST_SLICE
from parsem.problem.grid import GridField
from parsem.problem.model import Problem

# All the constants of this module are tuning choices.

# Index n is assumed to lie below Weyl's value for the count a·n + b + c√n, with these (a, b, c). If it does not, the
# solver makes a new mesh.
INDEX_MARGIN = (1.005, 5, 0.3)
# Shifts are assumed to stay below Weyl's value for the count a·n + b, where n is the count that the mesh resolves.
SHIFT_MARGIN = (1.03, 25)
# A σ gets a mesh of its own if σ₋² exceeds this fraction of the bulk k², so that the others do not pay for its layer.
SHARED_ATTRACTION = 0.2
# Refinement for the potential stops at this fraction of the allowed error, or of the budget of nodes.
ALIASING_BUDGET = 0.3
A_PRIORI_NODE_FRACTION = 0.5
# A computed state is expected to have this many times less than the error of the worst possible one.
STATE_SPREAD = 30
# A potential is smooth if the patches resolve it at this degree: the first for few patches, and the second for many.
SMOOTHNESS_DEGREES = (14, 6)
MANY_PATCHES = 100
# The wavenumber is even if its least square is above this fraction of its largest.
EVEN_WAVENUMBER = 0.7


class APrioriDesign:
    """What the element method knows of a problem before solving it, and the first meshes that follow. Local."""

    def __init__(self, problem: Problem, domain: Domain, patches: Patches) -> None:
        self.problem, self.domain = problem, domain
        self.coefficients = Coefficients(problem, patches, domain.diameter)
        self.coarse = Mesh.of(patches, problem.discretization.degree or LOWEST_DEGREE)
        self.symmetry_classes = self.coarse.copies
        self.is_fixed = problem.discretization.partition == "paper"  # the coarse mesh serves every index and σ
        self.chooser = MeshChooser(self.coarse, self.coefficients, domain.volume)
        self._targets: dict[tuple[float, ...], AccuracyTarget] = {}
        self._choices: dict[tuple, tuple[MeshDemand, MeshChoice]] = {}  # made for the plan, and again for the mesh

    @cached_property
    def weyl(self) -> WeylLaw:
        return WeylLaw(self.coarse, self.coefficients)

    @property
    def strong_wedges(self) -> int:
        """The number of patch corners that lie at strong corners of the domain, and so will be graded."""
        return len(self._graded_wedges)

    @cached_property
    def _graded_wedges(self) -> list[Wedge]:
        wedges = {corner.wedges for corner in self._target(tuple(self.problem.sigmas)).corners if corner.is_strong}
        return sorted((wedge for at_corner in wedges for wedge in at_corner), key=astuple)

    @cached_property
    def _coefficient_corners(self) -> CoefficientCorners:
        return coefficient_corners(self.coarse, self.coefficients)

    def _corners(self, sigmas: Sequence[float]) -> tuple[Corner, ...]:
        """Return the singular terms of the domain, for these sigmas, and those of the coefficients."""
        return (
            *find_corners(self.coarse, self.coefficients, self.subproblems(sigmas)),
            *self._coefficient_corners.corners,
        )

    def subproblems(self, sigmas: Sequence[float]) -> list[Subproblem]:
        """Return every pair of a σ and a symmetry class."""
        classes = list(itertools.product((1, -1), repeat=len(self.coarse.patches.mirrors)))
        return [Subproblem(sigma, parities) for sigma in sigmas for parities in classes]

    def sigmas_sharing_mesh(self, sigma: float, last: int) -> tuple[float, ...]:
        """Return `sigma` and those of the run's sigmas that share its mesh, for the indices up to `last`."""
        bulk = wavenumber_squared(self.upper_eigenvalue([0.0], last), self.weyl.potential_minimum)

        def shares(value: float) -> bool:
            return self.is_fixed or bool(attraction(value) <= math.sqrt(SHARED_ATTRACTION * max(float(bulk), 0)))

        return tuple(filter(shares, dict.fromkeys([*self.problem.sigmas, sigma]))) if shares(sigma) else (sigma,)

    def upper_eigenvalue(self, sigmas: Sequence[float], last: int) -> float:
        """Return a value that eigenvalue number `last` is unlikely to exceed, for any of the sigmas."""
        factor, offset, fluctuation = INDEX_MARGIN
        return max(self.weyl.value(factor * last + offset + fluctuation * math.sqrt(last), sigma) for sigma in sigmas)

    def shift_limit(self, sigmas: Sequence[float], highest: float) -> float:
        """Return a value above the shifts that are expected on a mesh for the eigenvalues up to `highest`.

        A fixed mesh is set up only once, so its limit covers the whole request.
        """
        if self.is_fixed:
            indices, interval = self.problem.indices, self.problem.interval
            requested = interval[1] if interval else self.upper_eigenvalue(sigmas, indices[1] if indices else 1)
            highest = max(highest, requested)
        factor, offset = SHIFT_MARGIN
        count = max(self.weyl.count(highest, sigma) for sigma in sigmas)
        return max(self.weyl.value(factor * count + offset, sigma) for sigma in sigmas)

    def sizing(self, sigmas: Sequence[float], first: int, last: int, highest: float | None = None) -> HpSizing:
        """Return the hp sizing for the indices `first` to `last`, which lie below `highest` if that is known."""
        sizing = self._unchosen_sizing(sigmas, first, last, highest)
        if not sizing.allows_band_limits:
            return sizing
        (demand, plain), wavenumber = self._choice_on_patches(sizing, first, last), sizing.largest_wavenumber
        choice = self.chooser.with_core(demand, wavenumber, plain)
        meshes = self.chooser.grid.meshes(choice.square_side, choice.layer_thickness) if choice.square_side else None
        if meshes is None or not self.chooser.core_pays(meshes[1], demand, wavenumber, plain):
            pieces = plain.pieces if self._has_even_wavenumber(sizing) else None
            return replace(sizing, band_limited_reach=plain.reach, pieces=pieces, short_ends=plain.short_ends)
        corners = tuple(find_corners(meshes[0], self.coefficients, self.subproblems(sigmas)))
        target = replace(sizing.target, corners=corners, ungraded_jumps=np.zeros(len(meshes[0].maps)))
        return replace(sizing, target=target, coarse=meshes[1])

    def expected_choice(self, sigmas: Sequence[float], first: int, last: int) -> MeshChoice:
        """Return what `sizing` is expected to choose, without laying out any mesh."""
        sizing = self._unchosen_sizing(sigmas, first, last, None)
        if sizing.allows_band_limits:
            demand, plain = self._choice_on_patches(sizing, first, last)
            return self.chooser.with_core(demand, sizing.largest_wavenumber, plain)
        reach = largest_phase(sizing.fixed_degree or USUAL_DEGREE[self.coarse.dimension], sizing.wave_error)
        return self.chooser.polynomial(self._demand(sizing, first, last), reach, sizing.fixed_degree)

    def _choice_on_patches(self, sizing: HpSizing, first: int, last: int) -> tuple[MeshDemand, MeshChoice]:
        """Return the demand and the best subdivision, which are computed once."""
        if (key := (sizing.sigmas, first, last, sizing.highest)) not in self._choices:
            self._choices[key] = self._best_subdivision(sizing, first, last)
        return self._choices[key]

    def _best_subdivision(self, sizing: HpSizing, first: int, last: int) -> tuple[MeshDemand, MeshChoice]:
        """Choose how to split the patches. A potential that varies quickly adds to the phases."""
        demand = self._demand(sizing, first, last)
        choice = self.chooser.on_patches(demand)
        if (
            len(self.coarse) >= MANY_PATCHES
            or self._patches_resolve_coefficients
            or not self._has_even_wavenumber(sizing)
        ):
            return demand, choice
        assert choice.pieces is not None
        demand = replace(demand, phases=np.maximum(demand.phases, sizing.needed_phases(choice.pieces)))
        return demand, self.chooser.on_patches(demand)

    def _has_even_wavenumber(self, sizing: HpSizing) -> bool:
        """Return whether k varies so little that each patch is best split into equal pieces at once."""
        squared = sizing.coarse_wavenumber.sampled_squared(sizing.highest)
        return bool(squared.min() > EVEN_WAVENUMBER * squared.max())

    def _unchosen_sizing(self, sigmas: Sequence[float], first: int, last: int, highest: float | None) -> HpSizing:
        """Return the sizing on the domain's own patches, before the size of band-limited elements is chosen."""
        highest = self.upper_eigenvalue(sigmas, last) if highest is None else highest
        lowest = min(self.weyl.value(first - 1, sigma) for sigma in sigmas)
        spacing = min(self.weyl.spacing_at(highest, sigma) for sigma in sigmas)
        count = max(self.weyl.count(highest, sigma) for sigma in sigmas)
        target, least_potential = self._target(tuple(sigmas)), self.weyl.potential_minimum
        return HpSizing(target, lowest, highest, least_potential, spacing, count, self.coarse)

    def _demand(self, sizing: HpSizing, first: int, last: int) -> MeshDemand:
        is_even = self._has_even_wavenumber(sizing)
        has_tails = not is_even and self.coefficients.has_sharp_features and len(self.coarse) <= MOST_ELEMENTS_FOR_TAILS
        return MeshDemand(
            phases=sizing.typical_phases(
                max(self.weyl.allowed_fraction(sizing.highest, each) for each in sizing.sigmas)
            ),
            least_degree=tail_degree(self.problem.tolerance, self.coarse.dimension) if has_tails else LOWEST_DEGREE,
            wave_error=sizing.band_error if sizing.allows_band_limits else sizing.wave_error,
            eigenvalues=(last - first + 1) * len(sizing.sigmas),
            slice_size=min(last / 3, LARGEST_SLICE),
            below=sizing.count,
            graded_wedges=self._graded_wedges,
            has_even_wavenumber=is_even,
        )

    def _target(self, sigmas: tuple[float, ...]) -> AccuracyTarget:
        if sigmas not in self._targets:
            jumps, centres = self._coefficient_corners.ungraded_jumps, concave_centres(self.coarse)
            corners = self._corners(sigmas)
            self._targets[sigmas] = AccuracyTarget(self.coefficients, self.domain, sigmas, corners, jumps, centres)
        return self._targets[sigmas]

    def mesh(self, sizing: HpSizing) -> Mesh:
        """Return the first mesh for a sizing."""
        if self.is_fixed:
            return self.coarse
        mesh = sizing.build()
        if sizing.fixed_degree or self._patches_resolve_coefficients:
            return mesh
        return self._resolve_coefficients(mesh, sizing)

    def refined(self, mesh: Mesh, sizing: HpSizing, indicators: Indicators) -> Mesh:
        """Return a finer mesh, by the indicators, with the bandwidths that its new strips need."""
        has_many_waves = mesh.bandwidths is not None and bool(np.median(mesh.bandwidths) > 0)
        return sizing.with_bandwidths(refine(mesh.with_rules(mesh.degrees), sizing.corners, indicators, has_many_waves))

    def _resolve_coefficients(self, mesh: Mesh, sizing: HpSizing) -> Mesh:
        """Refine where the nodes miss V or σ(x). Their residuals show that far more cheaply than solving would."""
        most_nodes = A_PRIORI_NODE_FRACTION * node_budget(mesh)
        for _ in range(MOST_REFINEMENTS):
            errors = self._expected_errors(mesh, sizing)
            if errors.sum(axis=(0, 1)).max() < ALIASING_BUDGET:
                break
            finer = self.refined(mesh, sizing, Indicators.of_residuals(errors))
            if not mesh.approximate_nodes < finer.approximate_nodes <= most_nodes:
                break
            mesh = finer
        return mesh

    def _allowed_error(self, value: float) -> float:
        """Return the absolute error allowed near a value, taking no eigenvalue to be nearer 0 than one spacing."""
        return self.problem.tolerance * max(abs(value), self.weyl.spacing(0, 0.0), self.domain.eigenvalue_floor)

    @cached_property
    def _patches_resolve_coefficients(self) -> bool:
        """Whether the patches themselves resolve V and σ(x) at a modest degree, so that no mesh need be checked."""
        # The patches follow the cells of a piecewise linear or constant grid, or else no degree would resolve it.
        if all(isinstance(field, GridField) and field.degree <= 1 for field in self.coefficients.fields):
            return True
        if self.coefficients.foci:
            return False
        probe = self.coarse.at_degree(SMOOTHNESS_DEGREES[len(self.coarse) >= MANY_PATCHES])
        numbers = np.arange(len(probe))
        found = element_residuals(probe, numbers, build_elements(probe, numbers, self.coefficients), self.coefficients)
        residuals = [residual for each in found for residual in (each.potential, *each.robin) if residual]
        total = sum(residual.smooth_weights.sum() + residual.rough_weights.sum() for residual in residuals)
        if any(residual.binding > BINDING_INTEGRAL for residual in residuals):
            return False
        return ALIASING_SAFETY * total * self.symmetry_classes / self.domain.volume < self._allowed_error(0)

    def _expected_errors(self, mesh: Mesh, sizing: HpSizing) -> Floats:
        """Return (E, d, 1) the errors that the residuals should cause, in units of what each element may have.

        A state must meet the tolerance, which in a well is relative to its depth, and none may cause pollution.
        Elements with a jump are left out, since no degree resolves it.
        """
        numbers, unit = np.arange(len(mesh)), sizing.target.kinetic_unit
        elements = build_elements(mesh, numbers, self.coefficients)
        highest, errors = np.array([sizing.highest]), np.zeros((*mesh.degrees.shape, 1))
        wavenumber = self.coefficients.local_wavenumber(mesh, sizing.sigmas)
        kinetic = np.maximum(wavenumber.largest_squared(sizing.highest)[:, 0], 0) + unit
        for number, found in enumerate(element_residuals(mesh, numbers, elements, self.coefficients)):
            if not any(residual.jumps for residual in (found.potential, *found.robin) if residual):
                worst = unseen_errors(elements[number], found, mesh.lengths[number], highest, unit)
                allowed = self.problem.tolerance * max(abs(sizing.highest), kinetic[number])
                errors[number] = worst / min(allowed * STATE_SPREAD, sizing.pollution_limit)
        return errors
