"""The truncation estimate for a plane wave exp(ikx) along an element's axis, which is known before anything is solved.

On an element of length h, the wave is exp(iθξ) with the *phase* θ = kh/2. Its Legendre mode n holds the fraction
(2n + 1) j_n(θ)² of its energy, where j_n is the spherical Bessel function, and the prolate modes follow from their
Legendre series. Those energies go through the same formula as the measured ones, so a mesh that is sized from these
tables should pass the a posteriori estimate at the first try.
"""

from functools import cache

import numpy as np
from scipy.special import spherical_jn

from parsem.arrays import Floats
from parsem.methods.element.coefficients import LocalWavenumber
from parsem.methods.element.error.truncation import LARGEST_DEGREE, missing_energy
from parsem.methods.element.mesh.mesh import Mesh
from parsem.numerics import prolate
from parsem.numerics.nodal_rules import NodalRule

# The phases at which the estimate is tabulated, in steps of 3%. A tuning choice.
TABLE_PHASES = np.geomspace(1e-3, LARGEST_DEGREE, 400)
# A wave with θ > p − UNRESOLVED_MARGIN has the relative error 1. That the j_n(θ) decay only for n > θ is derived; the
# margin is a safety choice, which puts the highest pair of modes past that point.
UNRESOLVED_MARGIN = 2
# The estimate at the edge of a band is tabulated up to this many degrees above the bandwidth, where it is at rounding.
DEGREES_ABOVE_BANDWIDTH = 24


def _legendre_integrals(phases: Floats, count: int) -> Floats:
    """Return (count, phases) the integrals 2 iⁿ j_n(θ) of P_n(ξ) exp(iθξ), without the factor i of the odd ones."""
    orders = np.arange(count)[:, None]
    return 2 * (-1.0) ** (orders // 2) * spherical_jn(orders, phases)


@cache
def _table_integrals() -> Floats:
    return _legendre_integrals(TABLE_PHASES, LARGEST_DEGREE)


def _errors_by_degree(energies: Floats) -> Floats:
    """Return (modes + 1, phases) the relative estimate at each degree, from (modes, phases) shares of the energy."""
    # At degree p the derivative's highest mode is p − 1. Pad with zeros, so that row p of each slice belongs to p.
    padded = np.vstack([np.zeros((4, energies.shape[1])), energies])
    highest, second, third, fourth = padded[3:], padded[2:-1], padded[1:-2], padded[:-3]
    degrees = np.arange(len(highest))[:, None]
    return np.clip(missing_energy(highest, second, (highest + second) / (third + fourth + 1e-300), degrees), 1e-300, 1)


@cache
def _log_errors() -> Floats:
    """Return (degree, phase) the logarithm of the polynomials' relative estimate. It grows with the phase."""
    errors = _errors_by_degree((np.arange(LARGEST_DEGREE)[:, None] + 0.5) * _table_integrals() ** 2 / 2)
    errors[np.arange(LARGEST_DEGREE + 1)[:, None] - UNRESOLVED_MARGIN < TABLE_PHASES] = 1
    return np.log(np.maximum.accumulate(errors, axis=1))


@cache
def _log_errors_of(rule: NodalRule) -> Floats:
    """Return (phase,) the logarithm of one rule's relative estimate. It grows with the phase."""
    if not rule.bandwidth:
        return _log_errors()[rule.degree]
    terms = min(len(rule.modes), LARGEST_DEGREE)
    errors = _errors_by_degree((rule.modes[:terms].T @ _table_integrals()[:terms]) ** 2 / 2)[-1]
    # Mode p oscillates with the phase √(p² + c²/2) in the middle of the element.
    errors[np.hypot(rule.degree, rule.bandwidth / np.sqrt(2)) - UNRESOLVED_MARGIN < TABLE_PHASES] = 1
    return np.log(np.maximum.accumulate(errors))


def wave_error(rule: NodalRule, phases: Floats) -> Floats:
    """Return the estimate for waves of the given phases with one rule, relative to their kinetic energy k²."""
    errors = np.exp(np.interp(phases, TABLE_PHASES, _log_errors_of(rule)))
    if not rule.bandwidth:
        return errors
    # The table is too coarse for the steep rise just beyond the edge, which would spill into the band.
    at_edge = band_edge_errors(rule.bandwidth)
    return np.where(phases <= rule.bandwidth, np.minimum(errors, at_edge[min(rule.degree, len(at_edge) - 1)]), errors)


@cache
def resolved_phases(error: float) -> Floats:
    """Return, by degree, the largest phase that polynomials resolve within the relative `error`. They ascend."""
    return np.maximum.accumulate([np.interp(np.log(error), row, TABLE_PHASES, left=0) for row in _log_errors()])


@cache
def band_edge_errors(bandwidth: float) -> Floats:
    """Return, by degree, the relative estimate for the wave θ = c with the rules of bandwidth c. They descend."""
    modes = prolate.legendre_series(int(bandwidth) + DEGREES_ABOVE_BANDWIDTH, bandwidth)
    errors = _errors_by_degree((modes.T @ _legendre_integrals(np.array([bandwidth]), len(modes))) ** 2 / 2)[:, 0]
    return np.maximum.accumulate(errors[::-1])[::-1]


def worst_wave_errors(mesh: Mesh, wavenumber: LocalWavenumber, values: Floats) -> Floats:
    """Return (E, d, m) the absolute error k² · wave_error(rule, kh/2) on each element and axis, for m values λ.

    It stands for the worst mode near λ that the element may hold, whether or not that mode was computed.
    """
    kinetic = np.maximum(wavenumber.largest_squared(values), 0)
    errors = np.empty((*mesh.degrees.shape, len(values)))
    for rule, has_rule in mesh.distinct_rules():
        elements, axes = np.nonzero(has_rule)
        phases = np.sqrt(kinetic[elements]) * mesh.lengths[elements, axes, None] / 2
        errors[elements, axes] = wave_error(rule, phases) * kinetic[elements]
    return errors
