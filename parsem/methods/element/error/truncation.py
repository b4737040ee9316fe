"""The truncation error: the energy of the modes that an element lacks, extrapolated from its highest ones.

To leading order, an eigenvalue's error is the energy ∫|∇(u − u_h)|² of its eigenfunction's error. Along each axis, the
derivative of u_h is expanded in the rule's modes, which are Legendre polynomials or prolate functions, and the energies
of the four highest are measured. The *coefficient decay* δ is the energy of the highest two over that of the next two.
Modes are taken in pairs because a function that is even or odd on the element has only every other one. The missing
modes are assumed to go on decaying at that rate, or at the slower one that a singular corner implies.

Inside the band of a band-limited rule, a wave's energy in any one mode oscillates with its phase, and so does δ. There
only the energy beyond what such a wave can have counts as evidence of a decay slower than the rule's own.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.methods.element.assembly.element import Element
from parsem.methods.element.coefficients import LocalWavenumber
from parsem.methods.element.error.band_floor import in_band_energies
from parsem.methods.element.error.target import AccuracyTarget
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.singularities.corners import bernstein_ratio
from parsem.methods.element.singularities.edges import singular_neighbourhoods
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
    for corner, ratios, touching in singular_neighbourhoods(mesh, target.corners):
        if corner.is_strong:
            at_corner = STRONG_CORNER_DECAY
        else:
            at_corner = WEAK_CORNER_DECAY if corner.exponent < SMOOTH_CORNER_EXPONENT else SMOOTH_CORNER_DECAY
        decay = np.maximum(decay, np.minimum(ratios**4, at_corner))
        decay[touching] = np.maximum(decay[touching], at_corner)
    return decay


def concave_decay(mesh: Mesh, target: AccuracyTarget) -> Floats:
    """Return (E, d) the least coefficient decay that is believed near the centres of concave faces, or 0."""
    decay = np.zeros(mesh.degrees.shape)
    for centre in target.concave_centres:
        decay = np.maximum(decay, np.minimum(CONCAVE_SAFETY * bernstein_ratio(mesh, centre) ** 4, CONCAVE_DECAY))
    return decay * (mesh.degrees >= LEAST_CONCAVE_DEGREE)


class HighestModes:
    """Measures the energies of functions in the four highest modes of one element."""

    def __init__(self, element: Element) -> None:
        self._rules, weights = element.rules, quadrature(element.rules)
        # The energy of a mode along axis a weights its derivative along axis b by [a][b]: the metric's density,
        # averaged along a, times the quadrature weights of the other axes. The modes expand the derivative along a.
        # A mode of u itself is the integral of a function with about p roots, and has 1/(2p²) of its squared norm.
        densities = [element.metric[b, b] / weights for b in range(len(element.rules))]
        self._weights = [
            [
                (density.mean(a) * weights.sum(a) / 2).ravel() / (1 if a == b else 2 * rule.degree**2)
                for b, density in enumerate(densities)
            ]
            for a, rule in enumerate(element.rules)
        ]

    def energies(self, values: Floats) -> Floats:
        """Return (d, 4, m) the energies ∫|∇u|² of (*grid, m) values by axis and mode, with the highest mode last."""
        energies = np.zeros((len(self._rules), 4, values.shape[-1]))
        for axis, weights in enumerate(self._weights):
            modes = lobatto.along(_highest_modes(self._rules[axis]), values, axis)
            for other, rule in enumerate(self._rules):
                slopes = modes if other == axis else lobatto.along(rule.derivative, modes, other)
                by_mode = slopes.transpose(axis, *range(axis), *range(axis + 1, slopes.ndim))
                energies[axis] += weights[other] @ np.square(by_mode, order="C").reshape(4, -1, values.shape[-1])
        return energies


class TruncationEstimator:
    """Estimates the truncation errors on n of a mesh's elements, from the energies of their highest modes."""

    def __init__(
        self,
        mesh: Mesh,
        numbers: Ints,
        elements: Sequence[Element],
        target: AccuracyTarget,
        wavenumber: LocalWavenumber,
    ) -> None:
        """`numbers` are those of the `elements` in the mesh. The arrays kept here are (n, d, 1)."""
        self._degrees = mesh.degrees[numbers, :, None]
        self._corner_decay = corner_decay(mesh, target)[numbers, :, None]
        self._concave_decay = concave_decay(mesh, target)[numbers, :, None]
        self._curvature_factor = 1 + CURVATURE_SAFETY * mesh.bends.max(axis=1)[numbers, None, None]
        beyond = np.full(mesh.degrees.shape, np.inf) if wavenumber.beyond is None else wavenumber.beyond
        crosses_jump = np.isfinite(beyond)
        self._has_jumps = bool(crosses_jump.any())
        # Along a jump of V that bounds an element, no layer can hide: states decay across the other axis.
        may_hide_layer = (crosses_jump | ~crosses_jump.any(axis=1, keepdims=True))[numbers]
        depths = np.reshape([_end_depths_squared(element) for element in elements], may_hide_layer.shape)
        self._end_depths_squared = (depths * may_hide_layer)[..., None]
        shares = [[in_band_energies(rule) for rule in element.rules] for element in elements]
        self._in_band: Floats = np.reshape(shares, (*may_hide_layer.shape, 4, 1))

    def estimate(self, mode_energies: Floats, axis_energies: Floats, barrier: Floats) -> tuple[Floats, Floats]:
        """Return the truncation error T and the measured decay δ, each (n, d, m), of m functions.

        The energies are those of `LocalIntegrals`, stacked. `barrier` is (n, 1, m): the largest κ² = V − λ on each
        element, or 0 where V stays below λ.
        """
        fourth, third, second, highest = np.moveaxis(mode_energies, 2, 0)
        lower_pair = fourth + third + 1e-300
        highest = np.maximum(highest, self._concave_decay * lower_pair - second)
        lower_shares, upper_shares = self._in_band[:, :, :2], self._in_band[:, :, 2:]
        excess = np.maximum(np.stack([second, highest], axis=2) - upper_shares * axis_energies[:, :, None], 0).sum(
            axis=2
        )
        own_decay = upper_shares.sum(axis=2) / (lower_shares.sum(axis=2) + 1e-300)
        upper_pair = np.minimum(second + highest, np.maximum(excess, own_decay * lower_pair))
        decay = np.minimum(upper_pair, lower_pair) / lower_pair

        safety = self._curvature_factor * (1 + barrier * self._end_depths_squared) ** BARRIER_EXPONENT
        safety *= np.where((barrier > 0) & self._has_jumps, LAYER_SAFETY, 1)
        return missing_energy(highest, second, np.maximum(decay, self._corner_decay), self._degrees) * safety, decay


def _end_depths_squared(element: Element) -> list[float]:
    """Return ℓ² by axis. The depth ℓ of an end node is its weight times the element's half-length."""
    return [
        float((element.mass / element.metric[axis, axis]).max()) * rule.weights[0] ** 2
        for axis, rule in enumerate(element.rules)
    ]


@cache
def _highest_modes(rule: NodalRule) -> Floats:
    """Return the (4, p + 1) matrix from nodal values to the derivative's coefficients in the highest four modes.

    Below degree 4 the derivative has fewer than four, and the first rows are zero.
    """
    return np.vstack([np.zeros((3, rule.degree + 1)), rule.to_modes])[-4:]
