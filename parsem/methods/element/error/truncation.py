"""From the top Legendre modes of a derivative to the energy of the modes that an element lacks."""

from functools import cache

import numpy as np
from scipy.special import spherical_jn

from parsem.arrays import Floats, Ints

LARGEST_DEGREE = 128
MARGIN = 4.0


def tail(highest: Floats | float, second: Floats | float, decay: Floats, degree: Ints | int) -> Floats:
    """The missing energy, from that of the top two modes, if energy falls by `decay` every two degrees.

    It is a geometric series. Both modes start one, since parity can empty either. At a singular point the
    decay is algebraic, and the sum is about the degree times the top mode.
    """
    ratio = np.sqrt(np.clip(decay, 1e-3, 0.999))
    return (highest + ratio * second) * np.minimum(MARGIN * ratio / (1 - ratio), 2 * degree)


@cache
def _wave_table() -> tuple[Floats, Floats]:
    phases = np.geomspace(1e-3, LARGEST_DEGREE, 400)
    orders = np.arange(LARGEST_DEGREE)[:, None]
    energy = np.vstack([np.zeros((4, len(phases))), (2 * orders + 1) * spherical_jn(orders, phases) ** 2])
    top, below = energy[3:] + energy[2:-1], energy[1:-2] + energy[:-3]
    degrees = np.arange(LARGEST_DEGREE + 1)[:, None]
    error = tail(energy[3:], energy[2:-1], top / (below + 1e-300), degrees)
    error = np.where(phases > degrees - 2, 1, np.clip(error, 1e-300, 1))
    return phases, np.log(np.maximum.accumulate(error, axis=1))


def wave_error(degree: int, phase: Floats) -> Floats:
    """The estimate for a plane wave along an axis, with phase = k h / 2."""
    phases, errors = _wave_table()
    return np.exp(np.interp(phase, phases, errors[degree]))


@cache
def resolved_phases(target: float) -> Floats:
    """By degree, the largest k h / 2 whose estimate is within the target."""
    phases, errors = _wave_table()
    return np.maximum.accumulate([np.interp(np.log(target), row, phases, left=0) for row in errors])
