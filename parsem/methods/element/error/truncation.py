"""The truncation error: the energy of the modes that an element lacks, extrapolated from its highest ones.

To leading order, an eigenvalue's error is the energy ∫|∇(u − u_h)|² of its eigenfunction's error. Along each axis, the
derivative of u_h is expanded in the rule's modes, which are Legendre polynomials or prolate functions, and the energies
of the four highest are measured. The *coefficient decay* δ is the energy of the highest two over that of the next two.
Modes are taken in pairs because a function that is even or odd on the element has only every other one. The missing
modes are assumed to go on decaying at that rate, or at the slower one that a singular corner implies.

Inside the band of a band-limited rule, a wave's energy in any one mode oscillates with its phase, and so does δ. There
only the energy beyond what such a wave can have counts as evidence of a decay slower than the rule's own.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.methods.element.assembly.element import Element
from parsem.methods.element.coefficients import LocalWavenumber
from parsem.methods.element.error.band_floor import in_band_energies
from parsem.methods.element.error.target import AccuracyTarget
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.singularities.corners import bernstein_ratio, touching_elements
from parsem.numerics import lobatto
from parsem.numerics.nodal_rules import NodalRule, quadrature

# The highest degree that an element may have. It is the highest in the paper, and `plane_wave` is tabulated up to it.
LARGEST_DEGREE = 128
# Safety factor on the geometric series. It guards against a decay that slows down beyond the degree, and against the
# error of Lobatto quadrature in the highest mode.
TRUNCATION_SAFETY = 4.0
# The series is at most this many times the degree times its first term. Derived: energies that fall algebraically, as
# n^(−s), sum to about p/(s − 1) times the one at p, so this covers every s ≥ 3/2.
ALGEBRAIC_SUM = 2
# The range of the decay δ that is believed. The lower end is a safety limit, against highest modes that are small by
# chance. The upper end only avoids a division by zero: the algebraic sum is the smaller long before it.
FASTEST_DECAY = 1e-3
SLOWEST_DECAY = 0.999
# The decay that is assumed on the elements at a corner, and the slowest that is assumed near it. At a strong corner it
# is derived, since the decay is algebraic. The other two are heuristic choices: for weak terms up to about r² log r,
# and for the smoother ones from `SMOOTH_CORNER_EXPONENT` on.
STRONG_CORNER_DECAY = 1.0
WEAK_CORNER_DECAY = 0.3
SMOOTH_CORNER_DECAY = 0.05
SMOOTH_CORNER_EXPONENT = 2.9
# Beside a hole, the wave and the term that is singular in the hole can cancel in both of the highest modes. There their
# energy is taken to be at least CONCAVE_SAFETY · ρ⁻⁴ times that of the pair before, up to the limit CONCAVE_DECAY, from
# the degree below on. They are safety factors, chosen on the annuli of `jobs.calibrate.estimates`.
CONCAVE_SAFETY = 10.0
CONCAVE_DECAY = 0.01
LEAST_CONCAVE_DEGREE = 6
# Safety factor 1 + CURVATURE_SAFETY · bend, since quadrature on a curved element confuses high modes with lower ones.
CURVATURE_SAFETY = 1.0
# Safety factor (1 + κ²ℓ²)^BARRIER_EXPONENT, where u decays at the rate κ under a barrier and an end node stands for a
# depth ℓ. If κℓ > 1, the nodes miss the decaying layer, and the modes show too little of the error.
BARRIER_EXPONENT = 1.5
# Safety factor under a barrier, if V has jumps: a thin layer decays into every element that touches one, if only at a
# vertex. Of it, 2 is derived: there ∫(V − λ)u² is as large as ∫|∇u|².
LAYER_SAFETY = 8.0


def missing_energy(highest: Floats | float, second: Floats | float, decay: Floats, degree: Ints | int) -> Floats:
    """Extrapolate the energy beyond degree p from the energies E₁ and E₂ of the highest and second highest modes.

    With q = √decay the ratio per degree, the result is (E₁ + q E₂) min(4q / (1 − q), 2p). Each of the two modes starts
    a geometric series, since parity can empty either.
    """
    ratio = np.sqrt(np.clip(decay, FASTEST_DECAY, SLOWEST_DECAY))
    return (highest + ratio * second) * np.minimum(TRUNCATION_SAFETY * ratio / (1 - ratio), ALGEBRAIC_SUM * degree)


def corner_decay(mesh: Mesh, target: AccuracyTarget) -> Floats:
    """Return (E, d) the coefficient decay δ_corner that the corners imply, or 0 far from them all.

    A singular term can hide beneath a wave's larger modes up to the degree, and dominate beyond it. Its coefficients
    fall by the factor 1/ρ of the Bernstein ellipse per degree, so its energy falls by 1/ρ⁴ per two degrees.
    """
    decay = np.zeros(mesh.degrees.shape)
    decay[target.ungraded_jumps[mesh.patch] > 0] = WEAK_CORNER_DECAY
    for corner in target.corners:
        if corner.is_strong:
            at_corner = STRONG_CORNER_DECAY
        else:
            at_corner = WEAK_CORNER_DECAY if corner.exponent < SMOOTH_CORNER_EXPONENT else SMOOTH_CORNER_DECAY
        decay = np.maximum(decay, np.minimum(bernstein_ratio(mesh, corner.position) ** 4, at_corner))
        touching = touching_elements(mesh, corner)
        decay[touching] = np.maximum(decay[touching], at_corner)
    return decay


def concave_decay(mesh: Mesh, target: AccuracyTarget) -> Floats:
    """Return (E, d) the least coefficient decay that is believed near the centres of concave faces, or 0."""
    decay = np.zeros(mesh.degrees.shape)
    for centre in target.concave_centres:
        decay = np.maximum(decay, np.minimum(CONCAVE_SAFETY * bernstein_ratio(mesh, centre) ** 4, CONCAVE_DECAY))
    return decay * (mesh.degrees >= LEAST_CONCAVE_DEGREE)


@dataclass(frozen=True)
class Surroundings:
    """What the truncation estimate of one element takes from the rest of the mesh. Arrays are (d,), by axis."""

    corner_decay: Floats
    concave_decay: Floats
    bend: float  # the largest of `Mesh.bends`
    # False along a jump of V that bounds the element: the layer in which states decay lies across the other axis.
    may_hide_layer: Bools
    has_jumps: bool  # whether V jumps anywhere on the mesh


def surroundings_of(mesh: Mesh, target: AccuracyTarget, wavenumber: LocalWavenumber) -> list[Surroundings]:
    """Return the surroundings of every element."""
    crosses_jump = np.zeros(mesh.degrees.shape, bool) if wavenumber.beyond is None else np.isfinite(wavenumber.beyond)
    may_hide_layer = crosses_jump | ~crosses_jump.any(axis=1, keepdims=True)
    rows = corner_decay(mesh, target), concave_decay(mesh, target), mesh.bends.max(axis=1), may_hide_layer
    has_jumps = bool(crosses_jump.any())
    return [Surroundings(*row, has_jumps=has_jumps) for row in zip(*rows, strict=True)]


class TruncationEstimator:
    """Estimates the truncation error of functions on one element."""

    def __init__(self, element: Element, surroundings: Surroundings) -> None:
        self._rules, self._has_jumps = element.rules, surroundings.has_jumps
        self._corner_decay, self._concave_decay = surroundings.corner_decay, surroundings.concave_decay
        self._curvature_factor = 1 + CURVATURE_SAFETY * surroundings.bend
        axes, weights = range(len(element.shape)), quadrature(element.rules)
        # The energy of a mode along axis a weights its derivative along axis b by [a][b]: the metric's density,
        # averaged along a, times the quadrature weights of the other axes.
        densities = [element.metric[b, b] / weights for b in axes]
        self._energy_weights = [
            [density.mean(a, keepdims=True) * weights.sum(a, keepdims=True) / 2 for density in densities] for a in axes
        ]
        # ℓ² by axis. The depth ℓ of an end node is its weight times the element's half-length.
        self._end_depths_squared = (
            np.array(
                [
                    float((element.mass / element.metric[axis, axis]).max()) * rule.weights[0] ** 2
                    for axis, rule in enumerate(element.rules)
                ]
            )
            * surroundings.may_hide_layer
        )

    def estimate(self, values: Floats, energies: Floats, barrier: Floats) -> tuple[Floats, Floats]:
        """Return the truncation error T and the measured decay δ, each (d, m), of (*grid, m) nodal values.

        `energies` are their (d, m) energies along each axis. `barrier` is (m,): the largest κ² = V − λ on the element,
        or 0 where V stays below λ.
        """
        errors, decays = np.empty((2, len(self._rules), values.shape[-1]))
        for axis, rule in enumerate(self._rules):
            fourth, third, second, highest = self._mode_energies(values, axis)
            lower_pair = fourth + third + 1e-300
            highest = np.maximum(highest, self._concave_decay[axis] * lower_pair - second)
            decays[axis] = np.minimum(second + highest, lower_pair) / lower_pair
            if rule.bandwidth:
                in_band = in_band_energies(rule)
                excess = np.maximum([second, highest] - in_band[2:, None] * energies[axis], 0).sum(axis=0)
                own_decay = in_band[2:].sum() / in_band[:2].sum()
                decays[axis] = np.minimum(decays[axis], np.maximum(excess / lower_pair, own_decay))
            assumed = np.maximum(decays[axis], self._corner_decay[axis])
            safety = self._curvature_factor * (1 + barrier * self._end_depths_squared[axis]) ** BARRIER_EXPONENT
            safety *= np.where((barrier > 0) & self._has_jumps, LAYER_SAFETY, 1)
            errors[axis] = missing_energy(highest, second, assumed, rule.degree) * safety
        return errors, decays

    def _mode_energies(self, values: Floats, axis: int) -> Floats:
        """Return (4, m) the energy ∫|∇u|² in each of the four highest modes along an axis, the highest last."""
        degree, weights = self._rules[axis].degree, self._energy_weights[axis]
        modes = lobatto.along(_highest_modes(self._rules[axis]), values, axis)
        density = weights[axis][..., None] * modes**2
        for other, rule in enumerate(self._rules):
            if other != axis:
                # `modes` expands the derivative along `axis`. The mode of u itself is the integral of a mode with
                # about p roots, which has 1/(2p²) of its squared norm or less.
                slopes = lobatto.along(rule.derivative, modes, other)
                density += weights[other][..., None] / (2 * degree**2) * slopes**2
        return np.moveaxis(density, axis, 0).reshape(4, -1, values.shape[-1]).sum(axis=1)


@cache
def _highest_modes(rule: NodalRule) -> Floats:
    """Return the (4, p + 1) matrix from nodal values to the derivative's coefficients in the highest four modes.

    Below degree 4 the derivative has fewer than four, and the first rows are zero.
    """
    return np.vstack([np.zeros((3, rule.degree + 1)), rule.to_modes])[-4:]
