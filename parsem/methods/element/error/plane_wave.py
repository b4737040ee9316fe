"""The truncation estimate for a plane wave exp(ikx) along an element's axis, which is known before anything is solved.

On an element of length h, the wave is exp(iθξ) with the *phase* θ = kh/2. Its Legendre mode n holds the fraction
(2n + 1) j_n(θ)² of its energy, where j_n is the spherical Bessel function. Those energies go through the same formula
as the measured ones, so a mesh that is sized from this table should pass the a posteriori estimate at the first try.
"""

from functools import cache

import numpy as np
from scipy.special import spherical_jn

from parsem.arrays import Floats
from parsem.methods.element.coefficients import LocalWavenumber
from parsem.methods.element.error.truncation import LARGEST_DEGREE, missing_energy
from parsem.methods.element.mesh.mesh import Mesh

# The phases at which the estimate is tabulated, in steps of 3%. A tuning choice.
TABLE_PHASES = np.geomspace(1e-3, LARGEST_DEGREE, 400)
# A wave with θ > p − UNRESOLVED_MARGIN has the relative error 1. That the j_n(θ) decay only for n > θ is derived; the
# margin is a safety choice, which puts the highest pair of modes past that point.
UNRESOLVED_MARGIN = 2


@cache
def _log_errors() -> Floats:
    """Return (degree, phase) the logarithm of the estimate relative to the wave's energy. It grows with the phase."""
    orders = np.arange(LARGEST_DEGREE)[:, None]
    energies = (2 * orders + 1) * spherical_jn(orders, TABLE_PHASES) ** 2
    # At degree p the derivative's highest mode is p − 1. Pad with zeros, so that row p of each slice belongs to p.
    padded = np.vstack([np.zeros((4, len(TABLE_PHASES))), energies])
    highest, second, third, fourth = padded[3:], padded[2:-1], padded[1:-2], padded[:-3]
    degrees = np.arange(LARGEST_DEGREE + 1)[:, None]
    errors = missing_energy(highest, second, (highest + second) / (third + fourth + 1e-300), degrees)
    errors = np.where(degrees - UNRESOLVED_MARGIN < TABLE_PHASES, 1, np.clip(errors, 1e-300, 1))
    return np.log(np.maximum.accumulate(errors, axis=1))


def wave_error(degree: int, phases: Floats) -> Floats:
    """Return the estimate for waves of the given phases at one degree, relative to their kinetic energy k²."""
    return np.exp(np.interp(phases, TABLE_PHASES, _log_errors()[degree]))


@cache
def resolved_phases(error: float) -> Floats:
    """Return, indexed by degree, the largest phase whose `wave_error` is within `error`. The phases ascend."""
    return np.maximum.accumulate([np.interp(np.log(error), row, TABLE_PHASES, left=0) for row in _log_errors()])


def worst_wave_errors(mesh: Mesh, wavenumber: LocalWavenumber, values: Floats) -> Floats:
    """Return (E, d, m) the absolute error k² · wave_error(p, kh/2) on each element and axis, for m values λ.

    It stands for the worst mode near λ that the element may hold, whether or not that mode was computed.
    """
    kinetic = np.maximum(wavenumber.largest_squared(values), 0)
    errors = np.empty((*mesh.degrees.shape, len(values)))
    for degree in np.unique(mesh.degrees):
        elements, axes = np.nonzero(mesh.degrees == degree)
        phases = np.sqrt(kinetic[elements]) * mesh.lengths[elements, axes, None] / 2
        errors[elements, axes] = wave_error(degree, phases) * kinetic[elements]
    return errors
