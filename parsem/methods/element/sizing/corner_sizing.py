"""The a priori rules for the singular corners of a mesh.

A plane mesh is graded geometrically towards each corner, until the innermost elements hold a negligible part of the
singular term's energy. The layers round them get the degrees that their Bernstein ellipses demand. `edge_sizing` does
that for a solid.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parsem.arrays import Floats
from parsem.methods.element.coefficients import wavenumber_squared
from parsem.methods.element.error.truncation import FASTEST_DECAY, corner_decay, missing_energy
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.mesh.subdivision import grade
from parsem.methods.element.singularities.corners import Corner, bernstein_ratio, corner_vertices, touching_elements
from parsem.methods.element.sizing.eigenvalue_range import EigenvalueRange

# All the constants of this module are tuning choices.

# The fraction of the tolerance that is given to all the strong corners together.
CORNER_BUDGET = 0.003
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
# On a short element, with the phase θ and the degree p, it is about (θ/2p)⁴.
RESOLVED_WAVE_DECAY = 0.04
# Near a corner, a wave's estimate may be this many times the usual one before its degree is raised.
TOLERATED_FACTOR = 1.3
# An element is assumed to hold up to this many times the energy that its volume would suggest.
ENERGY_CONCENTRATION = 8
# The truncation estimate of an element with ungraded junctions is about this times (ΔV h²)² u² / p⁸. Fitted to random
# piecewise constant potentials on a square.
JUNCTION_ESTIMATE = 0.1
HIGHEST_JUNCTION_DEGREE = 28
# The energy of a graded junction counts with this weight, so that it gets layers only where degrees would not do.
JUNCTION_WEIGHT = 0.1
# Layers at a pole stop at this size, relative to its coordinates, since V is evaluated at rounded positions.
SMALLEST_POLE_LAYER = 1e-13
# Waves leave a corner along the grid lines of its layers, so there a bandwidth must cover a line's fastest part. The
# phase grows by the first factor times the bend, wherever a strong corner implies a decay slower than the second.
RADIAL_BEND_PHASE = 0.3
GRADED_LAYER_DECAY = 0.06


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
class CornerSizing:
    """The rules at the corners, for one range of eigenvalues. Local."""

    wanted: EigenvalueRange

    def graded(self, mesh: Mesh) -> Mesh:
        """Add layers at each corner until the singular energy that the innermost elements miss is within budget."""
        ratio = self._grading_ratio()
        layers: dict[int, int] = {}
        for corner in self.wanted.corners:
            marked = corner_vertices(mesh, corner)
            touching = marked.any(axis=(1, 2))
            # Degree p resolves a corner as well as a linear element that is p² times smaller.
            unresolved = (mesh.lengths[touching] / mesh.degrees[touching] ** 2).max()
            radii = unresolved * ratio ** np.arange(self.wanted.fixed_degree or MOST_LAYERS)
            count = max(int((self._singular_energy(corner, radii) > 1).sum()), corner.is_strong)
            vertex = int(mesh.cells[marked][0])
            layers[vertex] = max(layers.get(vertex, 0), min(count, most_layers(mesh, corner, ratio)))
        return grade(mesh, layers, ratio)

    def degrees_for_singular_terms(self, mesh: Mesh) -> Floats:
        """Return (E, d) the degree p at which ρ^(−2p) times each singular term's energy is within budget.

        The elements at the corner itself keep their degree, from which the number of layers was chosen.
        """
        degrees = np.zeros(mesh.degrees.shape)
        for corner in self.wanted.corners:
            ratios = np.clip(bernstein_ratio(mesh, corner.position), 1e-9, LARGEST_BERNSTEIN_RATIO)
            excess = np.maximum(self._singular_energy(corner, mesh.lengths), 1)
            wanted = np.ceil(np.log(excess) / (-2 * np.log(ratios)))
            degrees = np.maximum(degrees, np.where(touching_elements(mesh, corner)[:, None], mesh.degrees, wanted))
        return degrees

    def phase_factors(self, mesh: Mesh) -> Floats:
        """Return (E, d) the factors by which the bandwidths must exceed the phases near the strong corners."""
        strong = replace(
            self.wanted.target, corners=tuple(corner for corner in self.wanted.corners if corner.is_strong)
        )
        return 1 + RADIAL_BEND_PHASE * mesh.bends * (corner_decay(mesh, strong) > GRADED_LAYER_DECAY)

    def decades_for_waves(self, mesh: Mesh) -> Floats:
        """Return (E, d) by how many decades the waves' error is lowered near a corner, to pass the estimate.

        There the estimate assumes a slower coefficient decay, so it reports more for the same wave. The wave's error is
        lowered by as many decades as that factor has, after weighting it by the element's part of the energy.
        """
        decay = np.array(RESOLVED_WAVE_DECAY)
        if self.wanted.allows_band_limits:
            phases = self.wanted.largest_wavenumber * mesh.lengths / 2
            decay = np.clip((phases / (2 * mesh.degrees)) ** 4, FASTEST_DECAY, RESOLVED_WAVE_DECAY)
        second_mode = decay**-0.5
        near_corner = missing_energy(1, second_mode, corner_decay(mesh, self.wanted.target), mesh.degrees)
        elsewhere = missing_energy(1, second_mode, decay, mesh.degrees)
        volume_fractions = mesh.copies * mesh.lengths.prod(axis=1, keepdims=True) / self.wanted.volume
        factors = near_corner / elsewhere * np.minimum(ENERGY_CONCENTRATION * volume_fractions, 1)
        return np.ceil(2 * np.log10(np.maximum(factors / TOLERATED_FACTOR, 1))) / 2

    def degrees_for_ungraded_junctions(self, mesh: Mesh) -> Floats:
        """Return (E, d) the degree at which the many terms r² log r of a grid of data pass. Each errs as p⁻⁸."""
        energies = JUNCTION_ESTIMATE * (self.wanted.target.ungraded_jumps[mesh.patch] * mesh.lengths.prod(axis=1)) ** 2
        scale = max(abs(self.wanted.lowest), abs(self.wanted.highest) / 10, self.wanted.target.kinetic_unit)
        degree = (energies.sum() * mesh.copies * self.wanted.target.kinetic_unit / (self.wanted.tolerance * scale)) ** (
            1 / 8
        )
        return np.outer(energies > 0, np.full(mesh.dimension, math.ceil(min(degree, HIGHEST_JUNCTION_DEGREE))))

    @cached_property
    def _corner_error(self) -> float:
        """The relative error allowed to each corner."""
        strong_corners = len({corner.wedges for corner in self.wanted.corners if corner.is_strong})
        return CORNER_BUDGET * self.wanted.tolerance / max(1, strong_corners)

    def _singular_energy(self, corner: Corner, radii: Floats) -> Floats:
        """Return the energy of a singular term within each radius r, in units of the error allowed to its corner.

        A normalised eigenfunction has u² ≈ 1/volume. Its singular term varies as (kr)^α up to kr = 1, so in 2D its
        energy is about strength · (kr)^(2α) / volume. The worse of the two ends of the range of eigenvalues counts. A
        term rⁿ log r is forced by a curvature or by σ, so its amplitude also falls as their ratio to k.
        """
        unit = self.wanted.target.kinetic_unit
        if corner.length is not None:
            # A state that is bound to a pole has u² ≈ |λ|. Any other is taken to fill the domain.
            weight = 1.0 if corner.is_pole else JUNCTION_WEIGHT * unit / max(abs(self.wanted.highest), unit)
            return (
                weight
                * (np.minimum(radii, corner.length) / corner.length) ** (2 * corner.exponent)
                / self._corner_error
            )
        relative_energies = []
        for value in (self.wanted.lowest, self.wanted.highest):
            squared = max(float(wavenumber_squared(value, self.wanted.potential_minimum)), unit)
            energy = np.minimum(squared * radii**2, 1) ** corner.exponent * unit
            if corner.exponent > 1 and corner.exponent % 1 == 0:
                energy = energy * min(1, FORCED_TERM_SCALE * unit / squared)
            # The lowest value may be near zero by chance, so it is measured against its kinetic energy too.
            scale = max(abs(value), self.wanted.eigenvalue_floor, squared if value == self.wanted.lowest else 0)
            relative_energies.append(energy / scale)
        return corner.strength * np.maximum(*relative_energies) / self._corner_error

    def _grading_ratio(self) -> float:
        """Return the ratio of the geometric grading. With a fixed degree p, it is the least that p resolves.

        A layer [qr, r] sees the corner on the Bernstein ellipse ρ = (1 + √q)/(1 − √q), and has the error ρ^(−2p).
        """
        if not self.wanted.fixed_degree:
            return GRADING_RATIO
        rho = (FIXED_DEGREE_LAYER_ERROR * self.wanted.tolerance) ** (-0.5 / self.wanted.fixed_degree)
        return float(np.clip(((rho - 1) / (rho + 1)) ** 2, *FIXED_DEGREE_RATIOS))
