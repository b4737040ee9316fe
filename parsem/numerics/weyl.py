"""Weyl's law: the approximate number N(λ) of eigenvalues of −Δ + V below λ.

With the local wavenumber k = √max(λ − V, 0), the leading term in d dimensions is

    N(λ) ≈ (2π)^(−d) ω_d ∫ k^d dx,

where ω_d is the volume of the unit ball. It only guides shifts, meshes and plans: no index is taken from it.
"""

import math

import numpy as np

from parsem.arrays import Floats

# (2π)^d / ω_d for d = 1, 2, 3: the value of ∫ k^d dx that one eigenvalue takes up.
PHASE_VOLUME_PER_STATE = {1: math.pi, 2: 4 * math.pi, 3: 6 * math.pi**2}


def bulk_count(kinetic: Floats, weights: Floats, dimension: int) -> float:
    """Return the leading term of N(λ), from samples of λ − V and their quadrature weights."""
    kinetic = np.maximum(kinetic, 0)
    power = {1: np.sqrt, 2: np.positive, 3: lambda energy: energy * np.sqrt(energy)}[dimension]
    return float(power(kinetic) @ weights) / PHASE_VOLUME_PER_STATE[dimension]
