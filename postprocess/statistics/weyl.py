"""Weyl's law with its boundary term."""

import math

import numpy as np
from numpy.typing import ArrayLike

from postprocess.arrays import Floats
from postprocess.spectrum import Measures

UNIT_BALL = (1.0, 2.0, math.pi, 4 * math.pi / 3)  # its volume, by dimension


def weyl_count(eigenvalues: ArrayLike, measures: Measures, sigma: float = 0.0) -> Floats:
    """The smooth number of eigenvalues below each value. Parts with a finite coefficient of their own count as Neumann.

    Corners and curvature add a constant in 2D and a multiple of k in 3D, which are left in the remainder.
    """
    d = measures.dimension
    k = np.sqrt(np.maximum(np.asarray(eigenvalues, float) - measures.potential_mean, 0))
    others = measures.perimeter - measures.robin_perimeter - measures.dirichlet_perimeter
    return (
        UNIT_BALL[d] * measures.volume * (k / (2 * math.pi)) ** d
        + (others - measures.dirichlet_perimeter) * _neumann_wall(k, d)
        + measures.robin_perimeter * _robin_wall(k, d, sigma)
    )


def _neumann_wall(k: Floats, d: int) -> Floats:
    return UNIT_BALL[d - 1] / 4 * (k / (2 * math.pi)) ** (d - 1)


def _robin_wall(k: Floats, d: int, sigma: float) -> Floats:
    """For a unit of flat boundary: the phase of reflection over all directions, and the surface states of sigma < 0."""
    if sigma == 0:
        return _neumann_wall(k, d)
    if sigma > 1e6 * k.max(initial=0):
        return -_neumann_wall(k, d)
    if d == 1:
        added = np.arctan2(k, sigma) / math.pi
    elif d == 2:
        added = (np.hypot(k, sigma) - sigma) / (2 * math.pi)
    else:
        added = ((k**2 + sigma**2) * np.arctan2(k, sigma) - sigma * k) / (4 * math.pi**2)
    return added - _neumann_wall(k, d)
