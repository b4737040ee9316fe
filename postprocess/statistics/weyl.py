"""Weyl's law for the number of eigenvalues below λ, with the boundary term of a Robin condition."""

import math

import numpy as np
from numpy.typing import ArrayLike

from postprocess.arrays import Floats
from postprocess.measures import Measures

UNIT_BALL_VOLUME = (1.0, 2.0, math.pi, 4 * math.pi / 3)  # ω_d, for d = 0 to 3
# Above this σ/k the Dirichlet term is used. It differs from the Robin term by a relative O(k/σ), and the Robin formulas
# lose their digits to cancellation as σ grows.
DIRICHLET_RATIO = 1e6


def weyl_count(eigenvalues: ArrayLike, measures: Measures, sigma: float = 0.0) -> Floats:
    """Return the smooth counting function N(λ) = ω_d |Ω| (k/2π)^d + boundary term, with k = √(λ - mean V).

    Each part of the boundary adds its measure times the term of a flat boundary with its condition. A part that has a
    finite Robin coefficient of its own counts as Neumann. Corners and curvature add a constant in 2D and a multiple of
    k in 3D; those terms are left out.
    """
    d = measures.dimension
    k = np.sqrt(np.maximum(np.asarray(eigenvalues, float) - measures.potential_mean, 0))
    neumann_perimeter = measures.perimeter - measures.robin_perimeter - measures.dirichlet_perimeter
    return (
        UNIT_BALL_VOLUME[d] * measures.volume * (k / (2 * math.pi)) ** d
        + (neumann_perimeter - measures.dirichlet_perimeter) * _neumann_term(k, d)
        + measures.robin_perimeter * _robin_term(k, d, sigma)
    )


def _neumann_term(k: Floats, d: int) -> Floats:
    """Return ω_(d-1) (k/2π)^(d-1) / 4, the term per unit of Neumann boundary. The Dirichlet term is its negative."""
    return UNIT_BALL_VOLUME[d - 1] / 4 * (k / (2 * math.pi)) ** (d - 1)


def _robin_term(k: Floats, d: int, sigma: float) -> Floats:
    """Return the term per unit of flat Robin boundary.

    It exceeds the Dirichlet term by the integral of the phase shift arctan(√(k² - |q|²)/σ)/π over the tangential wave
    vectors |q| < k, divided by (2π)^(d-1). For σ < 0 the formulas also count the states that are bound to the boundary.
    """
    if sigma == 0:
        return _neumann_term(k, d)
    if sigma > DIRICHLET_RATIO * k.max(initial=0):
        return -_neumann_term(k, d)
    if d == 1:
        excess = np.arctan2(k, sigma) / math.pi
    elif d == 2:
        excess = (np.hypot(k, sigma) - sigma) / (2 * math.pi)
    else:
        excess = ((k**2 + sigma**2) * np.arctan2(k, sigma) - sigma * k) / (4 * math.pi**2)
    return excess - _neumann_term(k, d)
