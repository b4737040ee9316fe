"""The floor of a band-limited rule: the quadrature error that it makes even on waves well inside its band.

A polynomial rule's error vanishes for long waves, so the highest modes of u measure all of it. A band-limited rule's
does not. In an eigenfunction, |∇u|² + (V − λ)u² = Δ(u²)/2, and u² holds waves of up to twice the phase θ = kh/2.
Let

    E_m(ω) = the largest error of the rule in ∫ P_m(ξ) exp(iω′ξ) dξ for ω′ ≤ ω,

and let J_m, x_m and V_m be the sizes of the Legendre coefficients of the Jacobian, the position and the potential along
an axis. Then the rule adds the error

    F = (2 Σ_m (J_m / J_0) E_m + Σ_(m ≥ 4) 2k x_m E_m) ∫|∇ξ|² (∂u/∂ξ)² + Σ_(m ≥ 1) V_m E_m(2θ) ∫u².

The second sum is for a rippled boundary, which modulates the waves. In the first two, E_m is taken a little below 2θ:
it rises steeply at the edge of the band, but so do the highest modes, and the truncation estimate then covers it.
The boundary term ∮|σ|u² is weighted like the energy, plus Σ_(m ≥ 1) (σ_m / max|σ|) E_m(2θ) if σ varies.

The potential's term also applies to a polynomial rule, which may resolve V and u but not the product V u². There it is
a bound that `aliasing` sharpens.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from parsem.arrays import Floats
from parsem.methods.element.assembly.element import Element
from parsem.methods.element.error.side_bands import side_band_spectrum
from parsem.numerics import lobatto
from parsem.numerics.nodal_rules import NodalRule, positions_by_rules, quadrature

# Safety factor on the terms of the Jacobian, of which the first is the floor on a box.
FLOOR_SAFETY = 2.0
# The geometric terms are taken at this fraction of the phase. Derived from plane waves on a chain of elements: above
# it, the truncation estimate alone exceeds their error. tests/element/test_band_limited.py checks the sum of both.
INNER_BAND = 0.96
# The first Legendre coefficient of the position that counts as a ripple. A heuristic choice: the lower ones are the
# element's length and bend, which the phase allows for.
FIRST_RIPPLE = 4
# E_m is tabulated in steps of ω of this size, up to this multiple of 2c or of 2p, where it is of order 1.
# Tuning choices.
FREQUENCY_STEP = 0.2
TABLE_EXTENT = 1.3
# The Gauss rule that stands for the exact integrals has this many points, for each so many degrees or part of them.
EXACT_POINTS = 128
DEGREES_PER_EXACT_RULE = 50


@dataclass(frozen=True)
class AxisSpectra:
    """The largest Legendre coefficients along one axis, over the grid lines of n elements. Each is (n, orders)."""

    jacobian: Floats  # relative to the mean on the line
    position: Floats
    potential: Floats

    @classmethod
    def of(cls, fit: Floats, axis: int, jacobian: Floats, positions: Floats, potential: Floats) -> "AxisSpectra":
        """Expand (n, *grid) samples along an axis of the grid, by the matrix `fit` from samples to coefficients."""
        by_line = np.abs(_line_series(fit, jacobian, axis))
        position = np.sqrt(sum(_line_series(fit, part, axis) ** 2 for part in np.moveaxis(positions, -1, 0)))
        return cls((by_line / by_line[:, :1]).max(axis=2), position.max(axis=2), spectrum(fit, potential, axis))

    def __getitem__(self, chosen: np.ndarray) -> "AxisSpectra":
        return AxisSpectra(self.jacobian[chosen], self.position[chosen], self.potential[chosen])


class FloorEstimator:
    """Estimates the floor on n elements. It is zero along an axis with a polynomial rule."""

    def __init__(self, elements: Sequence[Element], lengths: Floats, least_error: float) -> None:
        """`lengths` are the elements' (n, d) sizes. Side bands below `least_error` are taken as rounding."""
        self._lengths = lengths
        # For each band-limited axis of the elements that have the same rules: their positions, and their spectra.
        self._groups = []
        self._polynomial_groups = []  # the same for a polynomial axis along which V varies, with V's spectra alone
        self._side_band_groups = []  # and for any axis along which V oscillates, with the spectra of `side_bands`
        for rules, positions in positions_by_rules(element.rules for element in elements).items():
            alike = [elements[position] for position in positions]
            mass, points, potential = (
                np.array([getattr(e, n) for e in alike]) for n in ("mass", "positions", "potential")
            )
            for axis, rule in enumerate(rules):
                series = _line_series(rule.polynomial_fit, potential, axis)
                if (side_bands := side_band_spectrum(series, lengths[positions, axis])).max() > least_error:
                    self._side_band_groups.append((positions, axis, rule, side_bands))
                if rule.bandwidth:
                    spectra = AxisSpectra.of(rule.polynomial_fit, axis, mass / quadrature(rules), points, potential)
                    robin = np.array([_robin_spectrum(element, axis) for element in alike])
                    self._groups.append((positions, axis, rule, spectra, robin))
                elif np.ptp(potential, axis=axis + 1).any():
                    self._polynomial_groups.append((positions, axis, rule, np.abs(series).max(axis=2)))

    def potential_bounds(self, wavenumbers: Floats) -> Floats:
        """Return (n, 2, d) two factors of ∫u², given the (n,) largest k.

        They are Σ V_m E_m(2θ) along the polynomial axes, and the same sum for the side bands along all.
        """
        bounds = np.zeros((len(self._lengths), 2, self._lengths.shape[-1]))
        for kind, groups in enumerate((self._polynomial_groups, self._side_band_groups)):
            for positions, axis, rule, sizes in groups:
                phases = wavenumbers[positions] * self._lengths[positions, axis] / 2
                errors = quadrature_errors(rule, phases, sizes.shape[1])
                bounds[positions, kind, axis] = (sizes * errors)[:, 1:].sum(axis=1)
        return bounds

    def estimate(self, wavenumbers: Floats, axis_energies: Floats, mass: Floats, robin: Floats) -> Floats:
        """Return (n, d, m) the floor of m vectors.

        The arguments are the (n,) largest k, the (n, d, m) energies by axis, and ∫u² and ∮|σ|u², each (n, m).
        """
        of_energy, of_mass, of_robin = np.zeros((3, *self._lengths.shape, 1))
        for positions, axis, rule, spectra, robin_spectra in self._groups:
            own, place = (wavenumbers[positions], self._lengths[positions, axis]), (positions, axis, 0)
            of_energy[place], of_mass[place] = floor_factors(rule, spectra, *own)
            if robin_spectra.any():
                errors = quadrature_errors(rule, own[0] * own[1] / 2, robin_spectra.shape[1])
                of_robin[place] = (robin_spectra * errors).sum(axis=1)
        return of_energy * axis_energies + of_mass * mass[:, None] + (of_energy + of_robin) * robin[:, None]


def _robin_spectrum(element: Element, axis: int) -> Floats:
    """Return the largest relative Legendre coefficients of a varying σ on the faces along an axis, without its mean."""
    fit = element.rules[axis].polynomial_fit
    largest = np.zeros(len(fit))
    for face in element.boundary_faces:
        for robin in face.varying.values() if face.axis != axis else ():
            coefficients = spectrum(fit, robin[None], axis - (axis > face.axis))[0]
            largest[1:] = np.maximum(largest, coefficients / (np.abs(robin).max() + 1e-300))[1:]
    return largest


def spectrum(fit: Floats, samples: Floats, axis: int) -> Floats:
    """Return (n, orders) the largest Legendre coefficients of (n, *grid) samples along an axis of the grid."""
    return np.abs(_line_series(fit, samples, axis)).max(axis=2)


def floor_factors(rule: NodalRule, spectra: AxisSpectra, wavenumbers: Floats, lengths: Floats) -> tuple[Floats, Floats]:
    """Return the two (n,) factors of F, of the energy along the axis and of ∫u², given (n,) values of k and h."""
    phases = wavenumbers * lengths / 2
    inner = quadrature_errors(rule, INNER_BAND * phases, spectra.jacobian.shape[1])
    ripples = 2 * wavenumbers * (spectra.position * inner)[:, FIRST_RIPPLE:].sum(axis=1)
    of_energy = FLOOR_SAFETY * (spectra.jacobian * inner).sum(axis=1) + ripples
    return of_energy, (spectra.potential * quadrature_errors(rule, phases, inner.shape[1]))[:, 1:].sum(axis=1)


def quadrature_errors(rule: NodalRule, phases: Floats, orders: int) -> Floats:
    """Return (n, orders) the errors E_m(2θ) for n phases θ. Orders beyond the rule's degree repeat the last."""
    table = _error_table(rule)
    rows = np.minimum(np.ceil(2 * phases / FREQUENCY_STEP), len(table) - 1).astype(int)
    return table[rows[:, None], np.minimum(np.arange(orders), rule.degree)]


@cache
def in_band_energies(rule: NodalRule) -> Floats:
    """Return the largest shares of their energy that waves of the inner band have in the four highest modes.

    The highest mode is last. A wave that is even or odd has twice the share of exp(iθξ) in every other mode. A
    polynomial rule has no band, and the shares are 0.
    """
    if not rule.bandwidth:
        return np.zeros(4)
    phases = np.arange(INNER_BAND * rule.bandwidth, 0, -FREQUENCY_STEP)
    coefficients = rule.to_modes[-4:] @ np.exp(1j * np.outer(rule.nodes, phases))
    return (np.abs(coefficients / phases) ** 2).max(axis=1)


def _line_series(fit: Floats, samples: Floats, axis: int) -> Floats:
    """Return (n, orders, lines) the Legendre coefficients of (n, *grid) samples along an axis."""
    return np.moveaxis(lobatto.along(fit, samples, axis + 1), axis + 1, 1).reshape(len(samples), len(fit), -1)


@cache
def _error_table(rule: NodalRule) -> Floats:
    """Return (frequencies, p + 1) the errors E_m(ω), for ω = 0, FREQUENCY_STEP, and so on."""
    frequencies = np.arange(0, TABLE_EXTENT * 2 * (rule.bandwidth or rule.degree) + 4, FREQUENCY_STEP)
    exact_points, exact_weights = _positive_gauss_points(EXACT_POINTS * math.ceil(rule.degree / DEGREES_PER_EXACT_RULE))
    points, weights = np.concatenate([rule.nodes, exact_points]), np.concatenate([rule.weights, -2 * exact_weights])
    moments, angles = weights[:, None] * legvander(points, rule.degree), np.outer(frequencies, points)
    errors = np.empty((len(frequencies), rule.degree + 1))
    errors[:, 0::2], errors[:, 1::2] = np.cos(angles) @ moments[:, 0::2], np.sin(angles) @ moments[:, 1::2]
    return np.maximum.accumulate(np.abs(errors), axis=0)


@cache
def _positive_gauss_points(count: int) -> tuple[Floats, Floats]:
    """Return half of the exact rule, which is enough for the even integrands."""
    points, weights = leggauss(count)
    return points[points > 0], weights[points > 0]
