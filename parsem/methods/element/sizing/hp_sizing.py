"""A priori hp sizing: the element sizes and degrees that a range of eigenvalues needs.

There are three rules.

- *Waves.* With h an element's length along an axis and k its largest local wavenumber, the degree is the least at which
  the estimated truncation error of exp(ikx) is within the tolerance. Strips that would need too high a degree are
  split first. The rule is band-limited wherever that lowers the degree (see `band_limits`).
- *Boundary layers.* Across a face with σ < 0, the degree also resolves exp(σx).
- *Corners.* The mesh is graded towards them, by the rules of `corner_sizing` in the plane and `edge_sizing` in a solid.

Each strip then takes the largest degree that any of its elements wants.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.geometry import topology
from parsem.methods.element.coefficients import LocalWavenumber, wavenumber_squared
from parsem.methods.element.error.decaying_tails import POWER_LAW_DECAY, power_law_energies
from parsem.methods.element.error.plane_wave import resolved_phases
from parsem.methods.element.mesh.edge_grading import has_layers
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.mesh.subdivision import split, split_with_short_ends
from parsem.methods.element.singularities.edges import SingularSet
from parsem.methods.element.sizing.band_limits import EDGE_ALLOWANCE, BandLimits, largest_bandwidth, usable_bandwidths
from parsem.methods.element.sizing.corner_sizing import CornerSizing
from parsem.methods.element.sizing.edge_sizing import EdgeSizing
from parsem.methods.element.sizing.eigenvalue_range import EigenvalueRange
from parsem.methods.element.sizing.mesh_choice import SPLIT_SLACK
from parsem.numerics.nodal_rules import effective_degree

# All the constants of this module are tuning choices.

# By dimension, the degree that polynomial elements are sized for, and the degree above which any are split. Higher
# degrees need fewer unknowns, but diagonalising an interior costs the cube of its size.
USUAL_DEGREE = {2: 28, 3: 13}
HIGHEST_DEGREE = {2: 37, 3: 16}
# The estimate needs four modes of the derivative to measure a decay.
LOWEST_DEGREE = 4

# Along a curved line, a plane wave's phase changes unevenly. That adds BEND_PHASE · bend · (1 + √θ) to its phase θ.
BEND_PHASE = 0.3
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

# A wave in a deep well is resolved to this many times less than the error at which it would cause pollution.
POLLUTION_MARGIN = 3
# By dimension, the degrees added to those of a power-law tail.
TAIL_MARGIN = {2: 4, 3: 2}
DEEP_WELL = 3  # they are added if k² varies by more than this factor over the mesh
MOST_ELEMENTS_FOR_TAILS = 800  # and not on a finer mesh, which follows a grid of data
# In a solid, the phase is at most this times the largest product of the local wavenumber and the local size.
POINTWISE_PHASE = 1.1
# A solid's states are confined if k² > 0 at less than this share of the samples. On up to so many elements, all then
# get the degree of a tail.
CONFINED_SHARE = 0.5
MOST_CONFINING_ELEMENTS = 60


def largest_phase(degree: int, wave_error: float) -> float:
    """Return the largest phase kh/2 that an element of this degree is given, for a relative error of its waves."""
    return max(resolved_phases(wave_error)[degree], LEAST_PHASE_PER_DEGREE * degree)


def tail_degree(tolerance: float, dimension: int) -> int:
    """Return the degree at which the power-law tail of a bound state is expected to meet the tolerance."""
    return math.ceil(-math.log(tolerance, POWER_LAW_DECAY)) + TAIL_MARGIN[dimension]


@dataclass(frozen=True)
class HpSizing(EigenvalueRange):
    """The rules that size a mesh for the eigenvalues from `lowest` to `highest`, to an accuracy target. Local."""

    coarse: Mesh  # what the mesh is built from. The target's corners refer to its patches.
    band_limited_reach: float = math.inf  # the phase that band-limited elements are sized for, if their degree allows
    pieces: Ints | None = None  # (P, d): how the patches are split for such elements, if that is settled
    short_ends: Floats | None = None  # (P, d, 2): the fractions that are cut off first, beside the strong corners

    @cached_property
    def coarse_wavenumber(self) -> LocalWavenumber:
        return self.target.coefficients.local_wavenumber(self.coarse, self.sigmas)

    def build(self) -> Mesh:
        """Return the mesh, with its rules: split the patches for the waves, grade the corners, and size it again."""
        mesh = self._before_grading(self.coarse)
        if mesh.dimension == 2:
            mesh = CornerSizing(self).graded(mesh)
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
        limits, least = self._band_limits(mesh, wavenumber, phases), np.full_like(mesh.degrees, LOWEST_DEGREE)
        polynomial = self._with_potential(mesh, limits, self._degrees_for_waves(mesh, phases, decades))
        bandwidths = limits.rules(self.band_error / 10.0**decades, self.band_error, least, mesh.degrees)[1]
        return mesh.with_rules(mesh.degrees, usable_bandwidths(bandwidths, mesh.degrees, polynomial))

    def needed_phases(self, pieces: Ints) -> Floats:
        """Return (P, d) the sum of the bandwidths that each patch's strips need, if it is split into these pieces."""
        mesh = split(self.coarse, pieces)
        wavenumber = self.target.coefficients.local_wavenumber(mesh, self.sigmas)
        phases, least = self._phases(mesh, wavenumber), np.full_like(mesh.degrees, LOWEST_DEGREE)
        limits, errors = self._band_limits(mesh, wavenumber, phases), np.full(phases.shape, self.band_error)
        polynomial = self._with_potential(mesh, limits, self._degrees_for_waves(mesh, phases, np.zeros(phases.shape)))
        bandwidths = limits.rules(errors, self.band_error, least, polynomial)[1]
        largest = np.zeros(pieces.shape)
        np.maximum.at(largest, mesh.patch, bandwidths)
        return largest * pieces

    def _resolve_waves(self, mesh: Mesh, degree_limit: int, with_corners: bool) -> Mesh:
        """Split the mesh until no strip needs more than about `degree_limit`, and give each the rule it needs."""
        reach = largest_phase(degree_limit, self.wave_error)
        if self.allows_band_limits:
            reach = max(reach, largest_bandwidth(degree_limit, self.band_error))
        usual = self.band_limited_reach if self.allows_band_limits and not with_corners else math.inf
        for step in range(MOST_SPLITTING_PASSES):
            if mesh is self.coarse and self.pieces is not None and self.short_ends is not None:
                mesh = split_with_short_ends(mesh, self.pieces, self.short_ends)
                continue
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
        return mesh.at_degree(degree_limit)

    def _choose_rules(
        self, mesh: Mesh, wavenumber: LocalWavenumber, phases: Floats, with_corners: bool
    ) -> tuple[Mesh, Bools]:
        """Return the mesh with its rules, and (E, d) the strips that must be split since no band-limited rule pays."""
        highest = HIGHEST_DEGREE[mesh.dimension] + 1
        others = np.maximum(self._boundary_layer_degrees(mesh, wavenumber), self._degrees_for_tails(mesh, wavenumber))
        if with_corners and mesh.dimension == 2:
            others = np.maximum(others, CornerSizing(self).degrees_for_singular_terms(mesh))
            others = np.maximum(others, CornerSizing(self).degrees_for_ungraded_junctions(mesh))
        elif with_corners and has_layers(mesh):  # `EdgeSizing` has set the degrees that the singular terms need
            others = np.maximum(others, mesh.degrees)
        others = topology.largest_on_strip(mesh.cells, np.clip(others, LOWEST_DEGREE, highest).astype(int))
        decades = self._decades(mesh, wavenumber, with_corners)
        for_waves = self._degrees_for_waves(mesh, phases, decades)
        if not self.allows_band_limits:
            return mesh.with_rules(np.minimum(np.maximum(for_waves, others), highest)), np.zeros(others.shape, bool)

        limits = self._band_limits(mesh, wavenumber, phases)
        for_waves = self._with_potential(mesh, limits, for_waves)
        degrees = np.maximum(for_waves, others)
        band_limited, bandwidths = limits.rules(self.band_error / 10.0**decades, self.band_error, others, degrees)
        degrees = np.minimum(degrees, band_limited)
        is_unresolved = (degrees > highest) & (phases > SPLIT_SLACK * largest_phase(highest - 1, self.wave_error))
        degrees = np.minimum(degrees, highest)
        return mesh.with_rules(degrees, usable_bandwidths(bandwidths, degrees, for_waves)), is_unresolved

    def _with_potential(self, mesh: Mesh, limits: BandLimits, degrees: Ints) -> Ints:
        """Raise a solid's polynomial degrees for a potential that oscillates. In the plane, solving again is cheap."""
        if mesh.dimension == 2 or self.target.coefficients.potential_is_constant:
            return degrees
        return limits.polynomial_degrees(degrees, self.band_error, 2 * HIGHEST_DEGREE[3])

    def _band_limits(self, mesh: Mesh, wavenumber: LocalWavenumber, phases: Floats) -> BandLimits:
        wavenumbers = np.sqrt(np.maximum(wavenumber.largest_squared(self.highest)[:, 0], self.eigenvalue_floor))
        return BandLimits(mesh, self.target.coefficients, phases, wavenumbers)

    def typical_phases(self, allowed_fraction: float) -> Floats:
        """Return (P, d) the phases of the coarse mesh's strips, from which its number of elements is predicted.

        If k varies, the elements follow it. `allowed_fraction` is the share of the domain in which waves propagate.
        """
        mesh, coefficients, wavenumber = self.coarse, self.target.coefficients, self.coarse_wavenumber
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
            phases = phases * CornerSizing(self).phase_factors(mesh)
        return phases + BEND_PHASE * mesh.bends * (1 + np.sqrt(phases))

    def _decades(self, mesh: Mesh, wavenumber: LocalWavenumber, with_corners: bool) -> Floats:
        """Return (E, d) by how many decades the waves' error must be below the usual one.

        It must be lower in a deep well, where it could cause pollution, and near a corner.
        """
        kinetic = np.maximum(wavenumber.largest_squared(self.highest), self.eigenvalue_floor)
        worst = EDGE_ALLOWANCE * self.band_error if self.allows_band_limits else self.wave_error
        excess = np.broadcast_to(kinetic * worst / self.pollution_limit, mesh.degrees.shape)
        decades = np.where(excess > 1, np.ceil(np.log10(POLLUTION_MARGIN * excess)), 0)
        return np.maximum(decades, CornerSizing(self).decades_for_waves(mesh)) if with_corners else decades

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
        usual = self.wave_error
        if self.allows_band_limits:  # the decades then count from the band-limited rule's worst wave
            usual = min(usual, EDGE_ALLOWANCE * self.band_error)
        degrees = np.zeros(phases.shape, int)
        for count in np.unique(decades):
            members = decades == count
            degrees[members] = np.searchsorted(resolved_phases(usual / 10.0**count), phases[members])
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
