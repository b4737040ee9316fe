"""A priori hp sizing: the element sizes and degrees that a range of eigenvalues needs.

There are three rules.

- *Waves.* With h an element's length along an axis and k its largest local wavenumber, the degree is the least at which
  the estimated truncation error of exp(ikx) is within the tolerance. Strips that would need too high a degree are
  split first. The rule is band-limited wherever that lowers the degree (see `band_limits`).
- *Boundary layers.* Across a face with σ < 0, the degree also resolves exp(σx).
- *Corners.* A plane mesh is graded geometrically towards each corner, until the innermost elements hold a negligible
  part of the singular term's energy. The layers round them get the degrees that their Bernstein ellipses demand.

Each strip then takes the largest degree that any of its elements wants.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.geometry import topology
from parsem.methods.element.coefficients import LocalWavenumber, wavenumber_squared
from parsem.methods.element.error.decaying_tails import POWER_LAW_DECAY, power_law_energies
from parsem.methods.element.error.plane_wave import resolved_phases
from parsem.methods.element.error.pollution import pollution_limit
from parsem.methods.element.error.target import AccuracyTarget
from parsem.methods.element.error.truncation import corner_decay, missing_energy
from parsem.methods.element.mesh.edge_grading import has_layers
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.mesh.subdivision import grade, split
from parsem.methods.element.singularities.corners import Corner, bernstein_ratio, corner_vertices, touching_elements
from parsem.methods.element.singularities.edges import SingularSet
from parsem.methods.element.sizing.band_limits import BandLimits, largest_bandwidth, usable_bandwidths
from parsem.methods.element.sizing.edge_sizing import EdgeSizing
from parsem.methods.element.sizing.mesh_choice import SPLIT_SLACK
from parsem.numerics.nodal_rules import effective_degree

# All the constants of this module are tuning choices.

# By dimension, the degree that polynomial elements are sized for, and the degree above which any are split. Higher
# degrees need fewer unknowns, but diagonalising an interior costs the cube of its size.
USUAL_DEGREE = {2: 28, 3: 13}
HIGHEST_DEGREE = {2: 37, 3: 16}
# The estimate needs four modes of the derivative to measure a decay.
LOWEST_DEGREE = 4
# By dimension, the number of eigenvalues below which a mesh stays polynomial. It is then cheap anyway, and polynomials
# give the lowest eigenvalues many more digits than the tolerance asks for.
LEAST_COUNT_FOR_BAND_LIMITS = {2: 150, 3: 40}
# With band-limited rules, an eigenvalue is assumed to keep this fraction of the mean spacing away from zero.
NEAREST_TO_ZERO = 0.1

# The fractions of the tolerance that are given to the worst plane wave, and to all the strong corners together.
WAVE_BUDGET = 0.9
CORNER_BUDGET = 0.003
# The relative error of a wave is kept between this fraction of the tolerance, and the larger of the tolerance and
# `LOOSEST_WAVE_ERROR`, however small or large λ is beside the kinetic energy.
TIGHTEST_WAVE_FRACTION = 1e-3
LOOSEST_WAVE_ERROR = 1e-6
# Along a curved line, a plane wave's phase changes unevenly. That adds BEND_PHASE · bend · (1 + √θ) to its phase θ.
BEND_PHASE = 0.3
# Waves leave a corner along the grid lines of its layers, so there the bandwidth must cover a line's fastest part. The
# phase grows by the first factor times the bend, wherever the corner implies a decay slower than the second.
RADIAL_BEND_PHASE = 0.3
GRADED_LAYER_DECAY = 0.06
# The pieces of a patch are uneven, and may exceed the phase that it was split for by this factor.
UNEVEN_PIECES = 1.2
# A low fixed degree is given at most this phase per degree, which is 4π nodes per wavelength. The tolerance might
# otherwise ask for millions.
LEAST_PHASE_PER_DEGREE = 0.25
# An element whose largest k² is this many times its median is only halved, and then looked at again.
UNEVEN_WAVENUMBER = 3
# The degrees that are added to the asymptotic need of a boundary layer. A layer splits no element up to the second.
BOUNDARY_LAYER_MARGIN = 3
BOUNDARY_LAYER_DEGREE = 12
MOST_SPLITTING_PASSES = 40

# The size of each layer of a geometric grading, relative to the one outside it.
GRADING_RATIO = 0.1
MOST_LAYERS = 30
# The curvatures and the σ that force a term rⁿ log r are taken to have squares of up to this over the area.
FORCED_TERM_SCALE = 30
# With a fixed degree, each layer aims at this multiple of the tolerance, with a ratio in this range.
FIXED_DEGREE_LAYER_ERROR = 30
FIXED_DEGREE_RATIOS = (0.05, 0.25)
# The slowest convergence per degree, 1/ρ, that the degree near a corner is raised for.
LARGEST_BERNSTEIN_RATIO = 0.7
# The coefficient decay δ of a wave that is just resolved. Its second highest mode has 1/√δ times the highest's energy.
RESOLVED_WAVE_DECAY = 0.04
# Near a corner, a wave's estimate may be this many times the usual one before its degree is raised.
TOLERATED_FACTOR = 1.3
# An element is assumed to hold up to this many times the energy that its volume would suggest.
ENERGY_CONCENTRATION = 8
# A wave in a deep well is resolved to this many times less than the error at which it would cause pollution.
POLLUTION_MARGIN = 3
# By dimension, the degrees added to those of a power-law tail.
TAIL_MARGIN = {2: 4, 3: 2}
DEEP_WELL = 3  # they are added if k² varies by more than this factor over the mesh
MOST_ELEMENTS_FOR_TAILS = 800  # and not on a finer mesh, which follows a grid of data
# The truncation estimate of an element with ungraded junctions is about this times (ΔV h²)² u² / p⁸. Fitted to random
# piecewise constant potentials on a square.
JUNCTION_ESTIMATE = 0.1
# The energy of a graded junction counts with this weight, so that it gets layers only where degrees would not do.
JUNCTION_WEIGHT = 0.1
# In a solid, the phase is at most this times the largest product of the local wavenumber and the local size.
POINTWISE_PHASE = 1.1
# A solid's states are confined if k² > 0 at less than this share of the samples. On up to so many elements, all then
# get the degree of a tail.
CONFINED_SHARE = 0.5
MOST_CONFINING_ELEMENTS = 60
# Layers at a pole stop at this size, relative to its coordinates, since V is evaluated at rounded positions.
SMALLEST_POLE_LAYER = 1e-13


def largest_phase(degree: int, wave_error: float) -> float:
    """Return the largest phase kh/2 that an element of this degree is given, for a relative error of its waves."""
    return max(resolved_phases(wave_error)[degree], LEAST_PHASE_PER_DEGREE * degree)


def tail_degree(tolerance: float, dimension: int) -> int:
    """Return the degree at which the power-law tail of a bound state is expected to meet the tolerance."""
    return math.ceil(-math.log(tolerance, POWER_LAW_DECAY)) + TAIL_MARGIN[dimension]


def most_layers(mesh: Mesh, corner: Corner, ratio: float) -> int:
    """Return how many more layers a corner can have. Only at a pole is there a limit before `MOST_LAYERS`."""
    if not corner.is_pole:
        return MOST_LAYERS
    smallest = SMALLEST_POLE_LAYER * max(
        np.abs(corner.position).max(), np.abs(mesh.patches.origin).max(), 1e-3 * mesh.lengths.max()
    )
    return max(
        0, math.floor(math.log(smallest / mesh.lengths[touching_elements(mesh, corner)].min()) / math.log(ratio))
    )


@dataclass(frozen=True)
class HpSizing:
    """The rules that size a mesh for the eigenvalues from `lowest` to `highest`, to an accuracy target. Local."""

    target: AccuracyTarget
    lowest: float
    highest: float
    potential_minimum: float
    spacing: float  # the mean distance between the eigenvalues near `highest`
    count: float  # about how many eigenvalues lie below `highest`
    coarse: Mesh  # what the mesh is built from. The target's corners refer to its patches.
    band_limited_reach: float = math.inf  # the phase that band-limited elements are sized for, if their degree allows
    pieces: Ints | None = None  # (P, d): how the patches are split for such elements, if that is settled

    @property
    def tolerance(self) -> float:
        return self.target.tolerance

    @property
    def sigmas(self) -> tuple[float, ...]:
        return self.target.sigmas

    @property
    def corners(self) -> tuple[Corner, ...]:
        return self.target.corners

    @property
    def volume(self) -> float:
        return self.target.domain.volume

    @property
    def eigenvalue_floor(self) -> float:
        return self.target.domain.eigenvalue_floor

    @property
    def fixed_degree(self) -> int | None:
        """The degree that the user gave to every element, if any."""
        return self.target.coefficients.problem.discretization.degree

    @property
    def pollution_limit(self) -> float:
        """The absolute error from which a mode near `highest` may shift other indices."""
        return float(pollution_limit(self.target.allowed(np.array(self.highest)), self.spacing))

    @property
    def largest_wavenumber(self) -> float:
        """The largest k in the bulk, and at least 1/diameter."""
        return math.sqrt(max(float(wavenumber_squared(self.highest, self.potential_minimum)), self.eigenvalue_floor))

    @property
    def allows_band_limits(self) -> bool:
        return not self.fixed_degree and self.count >= LEAST_COUNT_FOR_BAND_LIMITS[self.target.domain.dimension]

    def build(self) -> Mesh:
        """Return the mesh, with its rules: split the patches for the waves, grade the corners, and size it again."""
        mesh = self._before_grading(self.coarse)
        if mesh.dimension == 2:
            mesh = self._grade_corners(mesh)
        else:
            mesh = self._edge_sizing(self.coarse).graded(mesh, self._before_grading)
        return self._resolve_waves(mesh, self.fixed_degree or HIGHEST_DEGREE[mesh.dimension], with_corners=True)

    def _before_grading(self, mesh: Mesh) -> Mesh:
        """Split a mesh for the waves. Its degrees are those of polynomials that resolve a singularity as well."""
        limit = (HIGHEST_DEGREE if self.allows_band_limits else USUAL_DEGREE)[mesh.dimension]
        mesh = self._resolve_waves(mesh, self.fixed_degree or limit, with_corners=False)
        if mesh.bandwidths is None:
            return mesh
        return mesh.with_rules(np.maximum(effective_degree(mesh.degrees, mesh.bandwidths), LOWEST_DEGREE).astype(int))

    def _edge_sizing(self, coarse: Mesh) -> EdgeSizing:
        """Return the rules for the singular edges and vertices of a solid."""
        ends = np.array([self.lowest, self.highest])
        squared = np.maximum(wavenumber_squared(ends, self.potential_minimum), self.target.kinetic_unit)
        # The lowest value may be near zero by chance, so it is measured against its kinetic energy too.
        allowed = np.maximum(self.target.allowed(ends), [self.tolerance * squared[0], 0]) * self.volume / coarse.copies
        degrees = (self.fixed_degree or LOWEST_DEGREE, self.fixed_degree or HIGHEST_DEGREE[3])
        return EdgeSizing(SingularSet.of(coarse, self.corners), np.sqrt(squared), allowed, degrees)

    def with_bandwidths(self, mesh: Mesh) -> Mesh:
        """Return a refined mesh with band-limited rules on the strips whose degrees are too low for polynomials."""
        if not self.allows_band_limits:
            return mesh
        wavenumber = self.target.coefficients.local_wavenumber(mesh, self.sigmas)
        phases = self._phases(mesh, wavenumber, near_corners=True)
        decades = self._decades(mesh, wavenumber, with_corners=True)
        polynomial = self._degrees_for_waves(mesh, phases, decades)
        limits, least = self._band_limits(mesh, wavenumber, phases), np.full_like(mesh.degrees, LOWEST_DEGREE)
        bandwidths = limits.rules(self.band_error / 10.0**decades, self.band_error, least, mesh.degrees)[1]
        return mesh.with_rules(mesh.degrees, usable_bandwidths(bandwidths, mesh.degrees, polynomial))

    def needed_phases(self, pieces: Ints) -> Floats:
        """Return (P, d) the sum of the bandwidths that each patch's strips need, if it is split into these pieces."""
        mesh = split(self.coarse, pieces)
        wavenumber = self.target.coefficients.local_wavenumber(mesh, self.sigmas)
        phases, least = self._phases(mesh, wavenumber), np.full_like(mesh.degrees, LOWEST_DEGREE)
        polynomial = self._degrees_for_waves(mesh, phases, np.zeros(phases.shape))
        errors = np.full(phases.shape, self.band_error)
        bandwidths = self._band_limits(mesh, wavenumber, phases).rules(errors, self.band_error, least, polynomial)[1]
        largest = np.zeros(pieces.shape)
        np.maximum.at(largest, mesh.patch, bandwidths)
        return largest * pieces

    @cached_property
    def wave_error(self) -> float:
        """The error allowed to a plane wave, relative to its kinetic energy: about tolerance · |λ| / k²."""
        kinetic = max(float(wavenumber_squared(self.highest, self.potential_minimum)), self.eigenvalue_floor)
        allowed = self.tolerance * max(abs(self.highest), self.eigenvalue_floor) / kinetic
        tightest, loosest = TIGHTEST_WAVE_FRACTION * self.tolerance, max(self.tolerance, LOOSEST_WAVE_ERROR)
        return WAVE_BUDGET * float(np.clip(allowed, tightest, loosest))

    @cached_property
    def band_error(self) -> float:
        """The same for a band-limited rule, whose error does not fall for the lower eigenvalues of the range."""
        kinetic = float(wavenumber_squared(np.clip(0, self.lowest, self.highest), self.potential_minimum))
        least = max(self.lowest, -self.highest, NEAREST_TO_ZERO * self.spacing, self.eigenvalue_floor)
        fraction = max(least / max(kinetic, self.eigenvalue_floor), TIGHTEST_WAVE_FRACTION)
        return min(self.wave_error, WAVE_BUDGET * fraction * self.tolerance)

    def _resolve_waves(self, mesh: Mesh, degree_limit: int, with_corners: bool) -> Mesh:
        """Split the mesh until no strip needs more than about `degree_limit`, and give each the rule it needs."""
        reach = largest_phase(degree_limit, self.wave_error)
        if self.allows_band_limits:
            reach = max(reach, largest_bandwidth(degree_limit, self.band_error))
        usual = self.band_limited_reach if self.allows_band_limits and not with_corners else math.inf
        for step in range(MOST_SPLITTING_PASSES):
            wavenumber = self.target.coefficients.local_wavenumber(mesh, self.sigmas)
            phases = self._phases(mesh, wavenumber, with_corners)
            layer_degrees = self._boundary_layer_degrees(mesh, wavenumber)
            pieces = self._pieces_for_waves(phases, wavenumber, min(reach, usual * UNEVEN_PIECES if step else usual))
            if mesh is self.coarse and self.pieces is not None:
                pieces = self.pieces
            pieces = np.maximum(pieces, 1 + (layer_degrees > max(degree_limit, BOUNDARY_LAYER_DEGREE)))
            if (pieces == 1).all():
                if self.fixed_degree:
                    break
                sized, is_unresolved = self._choose_rules(mesh, wavenumber, phases, with_corners)
                if not is_unresolved.any():
                    return sized
                pieces = 1 + is_unresolved
            mesh = split(mesh, pieces)
        return mesh.with_rules(np.full_like(mesh.degrees, degree_limit))

    def _choose_rules(
        self, mesh: Mesh, wavenumber: LocalWavenumber, phases: Floats, with_corners: bool
    ) -> tuple[Mesh, Bools]:
        """Return the mesh with its rules, and (E, d) the strips that must be split since no band-limited rule pays."""
        highest = HIGHEST_DEGREE[mesh.dimension] + 1
        others = np.maximum(self._boundary_layer_degrees(mesh, wavenumber), self._degrees_for_tails(mesh, wavenumber))
        if with_corners and mesh.dimension == 2:
            others = np.maximum(others, self._degrees_for_singular_terms(mesh))
            others = np.maximum(others, self._degrees_for_ungraded_junctions(mesh))
        elif with_corners and has_layers(mesh):  # `EdgeSizing` has set the degrees that the singular terms need
            others = np.maximum(others, mesh.degrees)
        others = topology.largest_on_strip(mesh.cells, np.clip(others, LOWEST_DEGREE, highest).astype(int))
        decades = self._decades(mesh, wavenumber, with_corners)
        for_waves = self._degrees_for_waves(mesh, phases, decades)
        degrees = np.maximum(for_waves, others)
        if not self.allows_band_limits:
            return mesh.with_rules(np.minimum(degrees, highest)), np.zeros(degrees.shape, bool)

        limits = self._band_limits(mesh, wavenumber, phases)
        band_limited, bandwidths = limits.rules(self.band_error / 10.0**decades, self.band_error, others, degrees)
        degrees = np.minimum(degrees, band_limited)
        is_unresolved = (degrees > highest) & (phases > SPLIT_SLACK * largest_phase(highest - 1, self.wave_error))
        degrees = np.minimum(degrees, highest)
        return mesh.with_rules(degrees, usable_bandwidths(bandwidths, degrees, for_waves)), is_unresolved

    def _band_limits(self, mesh: Mesh, wavenumber: LocalWavenumber, phases: Floats) -> BandLimits:
        wavenumbers = np.sqrt(np.maximum(wavenumber.largest_squared(self.highest)[:, 0], self.eigenvalue_floor))
        return BandLimits(mesh, self.target.coefficients, phases, wavenumbers)

    def typical_phases(self, allowed_fraction: float) -> Floats:
        """Return (P, d) the phases of the coarse mesh's strips, from which its number of elements is predicted.

        If k varies, the elements follow it. `allowed_fraction` is the share of the domain in which waves propagate.
        """
        mesh, coefficients = self.coarse, self.target.coefficients
        wavenumber = coefficients.local_wavenumber(mesh, self.sigmas)
        phases = self._phases(mesh, wavenumber)
        if coefficients.has_sharp_features and allowed_fraction < 1:
            median = wavenumber.median_squared(self.highest) + wavenumber.attraction.max(axis=1, keepdims=True) ** 2
            phases = np.fmin(phases, np.sqrt(np.maximum(median, 0)) * mesh.lengths / 2 + BEND_PHASE * mesh.bends)
        else:
            phases = phases * math.sqrt(allowed_fraction)
        return topology.largest_on_strip(mesh.cells, phases)

    def _phases(self, mesh: Mesh, wavenumber: LocalWavenumber, near_corners: bool = False) -> Floats:
        """Return (E, d) the phase θ = kh/2 of the fastest wave, with an allowance for curvature."""
        phases = np.sqrt(np.maximum(wavenumber.largest_squared(self.highest), 0)) * mesh.lengths / 2
        if mesh.dimension == 3 and not self.target.coefficients.potential_is_constant:
            # In a well, k is large where the shells are small. Each degree is dear in 3D, so that is allowed for.
            wavenumbers = np.sqrt(np.maximum(wavenumber.sampled_squared(self.highest), 0))
            speeds = np.linalg.norm(mesh.sample_jacobians, axis=-2).reshape(len(mesh), -1, 3)
            phases = np.fmin(phases, POINTWISE_PHASE * (wavenumbers[..., None] * speeds).max(axis=1))
        if self.allows_band_limits and near_corners:
            is_beside_corner = corner_decay(mesh, self._strong_target) > GRADED_LAYER_DECAY
            phases = phases * (1 + RADIAL_BEND_PHASE * mesh.bends * is_beside_corner)
        return phases + BEND_PHASE * mesh.bends * (1 + np.sqrt(phases))

    def _decades(self, mesh: Mesh, wavenumber: LocalWavenumber, with_corners: bool) -> Floats:
        """Return (E, d) by how many decades the waves' error must be below the usual one.

        It must be lower in a deep well, where it could cause pollution, and near a corner.
        """
        kinetic = np.maximum(wavenumber.largest_squared(self.highest), self.eigenvalue_floor)
        excess = np.broadcast_to(kinetic * self.wave_error / self.pollution_limit, mesh.degrees.shape)
        decades = np.where(excess > 1, np.ceil(np.log10(POLLUTION_MARGIN * excess)), 0)
        return np.maximum(decades, self._decades_near_corners(mesh)) if with_corners else decades

    def _degrees_for_tails(self, mesh: Mesh, wavenumber: LocalWavenumber) -> Floats:
        """Return (E, 1) the degree at which the power-law tails round sharp features are within the tolerance."""
        may_be_shells = mesh.dimension == 3 and len(mesh) <= MOST_CONFINING_ELEMENTS
        if may_be_shells and (wavenumber.sampled_squared(self.highest) > 0).mean() < CONFINED_SHARE:
            return np.full((len(mesh), 1), tail_degree(self.tolerance, 3))
        if wavenumber.beyond is None or self.target.ungraded_jumps.any() or len(mesh) > MOST_ELEMENTS_FOR_TAILS:
            return np.zeros((len(mesh), 1))
        energies = power_law_energies(mesh, wavenumber, np.array([self.highest]))
        excess = np.maximum(POLLUTION_MARGIN * energies / self.pollution_limit, 1)
        degrees = np.ceil(np.log(excess) / math.log(POWER_LAW_DECAY))
        # High above a well, its states are waves like any others.
        squared = wavenumber.largest_squared(self.lowest)
        if squared.max() > DEEP_WELL * squared.min():
            degrees = np.maximum(degrees, tail_degree(self.tolerance, mesh.dimension))
        return degrees

    def _degrees_for_waves(self, mesh: Mesh, phases: Floats, decades: Floats) -> Ints:
        """Return each strip's polynomial degree at which waves have so many decades less than their usual error."""
        degrees = np.zeros(phases.shape, int)
        for count in np.unique(decades):
            members = decades == count
            degrees[members] = np.searchsorted(resolved_phases(self.wave_error / 10.0**count), phases[members])
        return topology.largest_on_strip(mesh.cells, degrees)

    def _pieces_for_waves(self, phases: Floats, wavenumber: LocalWavenumber, reach: float) -> Ints:
        """Return (E, d) the number of pieces that would bring each phase within `reach`."""
        pieces = np.ceil(phases / reach / SPLIT_SLACK).astype(int)
        uneven = wavenumber.largest_squared(self.highest) > UNEVEN_WAVENUMBER * wavenumber.median_squared(self.highest)
        return np.where(uneven, np.minimum(pieces, 2), pieces)

    def _boundary_layer_degrees(self, mesh: Mesh, wavenumber: LocalWavenumber) -> Floats:
        """Return (E, d) the degree that resolves exp(−σ₋x) to the relative error ε, which is about √(θ ln(1/ε)).

        With θ = σ₋h/2, the Legendre coefficients of the layer fall as exp(−n²/2θ), and their energies as exp(−n²/θ).
        The tail of a state behind a high step of V is such a layer too.
        """
        behind_jumps = wavenumber.decay_rates(np.array([self.lowest, self.highest])).max(axis=-1)
        phases = np.maximum(wavenumber.attraction, behind_jumps) * mesh.lengths / 2
        return np.ceil(np.sqrt(phases * math.log(1 / self.wave_error)) + BOUNDARY_LAYER_MARGIN)

    @property
    def _strong_target(self) -> AccuracyTarget:
        return replace(self.target, corners=tuple(corner for corner in self.corners if corner.is_strong))

    @cached_property
    def _corner_error(self) -> float:
        """The relative error allowed to each corner."""
        strong_corners = len({corner.wedges for corner in self.corners if corner.is_strong})
        return CORNER_BUDGET * self.tolerance / max(1, strong_corners)

    def _singular_energy(self, corner: Corner, radii: Floats) -> Floats:
        """Return the energy of a singular term within each radius r, in units of the error allowed to its corner.

        A normalised eigenfunction has u² ≈ 1/volume. Its singular term varies as (kr)^α up to kr = 1, so in 2D its
        energy is about strength · (kr)^(2α) / volume. The worse of the two ends of the range of eigenvalues counts. A
        term rⁿ log r is forced by a curvature or by σ, so its amplitude also falls as their ratio to k.
        """
        unit = self.target.kinetic_unit
        if corner.length is not None:
            # A state that is bound to a pole has u² ≈ |λ|. Any other is taken to fill the domain.
            weight = 1.0 if corner.is_pole else JUNCTION_WEIGHT * unit / max(abs(self.highest), unit)
            return (
                weight
                * (np.minimum(radii, corner.length) / corner.length) ** (2 * corner.exponent)
                / self._corner_error
            )
        relative_energies = []
        for value in (self.lowest, self.highest):
            squared = max(float(wavenumber_squared(value, self.potential_minimum)), unit)
            energy = np.minimum(squared * radii**2, 1) ** corner.exponent * unit
            if corner.exponent > 1 and corner.exponent % 1 == 0:
                energy = energy * min(1, FORCED_TERM_SCALE * unit / squared)
            # The lowest value may be near zero by chance, so it is measured against its kinetic energy too.
            scale = max(abs(value), self.eigenvalue_floor, squared if value == self.lowest else 0)
            relative_energies.append(energy / scale)
        return corner.strength * np.maximum(*relative_energies) / self._corner_error

    def _grading_ratio(self) -> float:
        """Return the ratio of the geometric grading. With a fixed degree p, it is the least that p resolves.

        A layer [qr, r] sees the corner on the Bernstein ellipse ρ = (1 + √q)/(1 − √q), and has the error ρ^(−2p).
        """
        if not self.fixed_degree:
            return GRADING_RATIO
        rho = (FIXED_DEGREE_LAYER_ERROR * self.tolerance) ** (-0.5 / self.fixed_degree)
        return float(np.clip(((rho - 1) / (rho + 1)) ** 2, *FIXED_DEGREE_RATIOS))

    def _grade_corners(self, mesh: Mesh) -> Mesh:
        """Add layers at each corner until the singular energy that the innermost elements miss is within budget."""
        ratio = self._grading_ratio()
        layers: dict[int, int] = {}
        for corner in self.corners:
            marked = corner_vertices(mesh, corner)
            touching = marked.any(axis=(1, 2))
            # Degree p resolves a corner as well as a linear element that is p² times smaller.
            unresolved = (mesh.lengths[touching] / mesh.degrees[touching] ** 2).max()
            radii = unresolved * ratio ** np.arange(self.fixed_degree or MOST_LAYERS)
            count = max(int((self._singular_energy(corner, radii) > 1).sum()), corner.is_strong)
            vertex = int(mesh.cells[marked][0])
            layers[vertex] = max(layers.get(vertex, 0), min(count, most_layers(mesh, corner, ratio)))
        return grade(mesh, layers, ratio)

    def _degrees_for_singular_terms(self, mesh: Mesh) -> Floats:
        """Return (E, d) the degree p at which ρ^(−2p) times each singular term's energy is within budget.

        The elements at the corner itself keep their degree, from which the number of layers was chosen.
        """
        degrees = np.zeros(mesh.degrees.shape)
        for corner in self.corners:
            ratios = np.clip(bernstein_ratio(mesh, corner.position), 1e-9, LARGEST_BERNSTEIN_RATIO)
            excess = np.maximum(self._singular_energy(corner, mesh.lengths), 1)
            wanted = np.ceil(np.log(excess) / (-2 * np.log(ratios)))
            degrees = np.maximum(degrees, np.where(touching_elements(mesh, corner)[:, None], mesh.degrees, wanted))
        return degrees

    def _decades_near_corners(self, mesh: Mesh) -> Floats:
        """Return (E, d) by how many decades the waves' error is lowered near a corner, to pass the estimate.

        There the estimate assumes a slower coefficient decay, so it reports more for the same wave. The wave's error is
        lowered by as many decades as that factor has, after weighting it by the element's part of the energy.
        """
        second_mode = RESOLVED_WAVE_DECAY**-0.5
        near_corner = missing_energy(1, second_mode, corner_decay(mesh, self.target), mesh.degrees)
        elsewhere = missing_energy(1, second_mode, np.array(RESOLVED_WAVE_DECAY), mesh.degrees)
        volume_fractions = mesh.copies * mesh.lengths.prod(axis=1, keepdims=True) / self.volume
        factors = near_corner / elsewhere * np.minimum(ENERGY_CONCENTRATION * volume_fractions, 1)
        return np.ceil(2 * np.log10(np.maximum(factors / TOLERATED_FACTOR, 1))) / 2

    def _degrees_for_ungraded_junctions(self, mesh: Mesh) -> Floats:
        """Return (E, d) the degree at which the many terms r² log r of a grid of data pass. Each errs as p⁻⁸."""
        energies = JUNCTION_ESTIMATE * (self.target.ungraded_jumps[mesh.patch] * mesh.lengths.prod(axis=1)) ** 2
        scale = max(abs(self.lowest), abs(self.highest) / 10, self.target.kinetic_unit)
        degree = (energies.sum() * mesh.copies * self.target.kinetic_unit / (self.tolerance * scale)) ** (1 / 8)
        return np.outer(energies > 0, np.full(mesh.dimension, math.ceil(min(degree, USUAL_DEGREE[2]))))
