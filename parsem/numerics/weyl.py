"""Weyl's law: the approximate number N(λ) of eigenvalues of −Δ + V below λ.

With the local wavenumber k = √max(λ − V, 0), the two leading terms in d dimensions are

    N(λ) ≈ (2π)^(−d) ω_d ∫ k^d dx + ∮ b(k, σ) ds,

where ω_d is the volume of the unit ball, and b is the number of states per unit measure of a boundary with the
condition ∂u/∂n + σu = 0. The functions here take samples and quadrature weights as plain arrays. The law guides shifts,
meshes and plans, and gives the mean spacing. No index is taken from it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats

# (2π)^d / ω_d for d = 1, 2, 3: the value of ∫ k^d dx that one eigenvalue takes up.
PHASE_VOLUME_PER_STATE = {1: math.pi, 2: 4 * math.pi, 3: 6 * math.pi**2}
# Where N is tabulated: offsets from the bottom of the spectrum, in units of volume^(−2/d). A tuning choice, which runs
# from below the first eigenvalue of the longest, thinnest domain to above any index, in steps of 20%.
TABLE_OFFSETS = np.concatenate([[0], np.geomspace(1e-8, 1e16, 300)])
# A step of the table is bisected while the count grows over it by more than this factor plus this many. Tuning choices:
# the leading term alone grows by at most 1.32.
STEEPEST_GROWTH, STEEPEST_STEP = 1.7, 3
MOST_BISECTIONS = 60


def bulk_count(kinetic: Floats, weights: Floats, dimension: int) -> float:
    """Return the leading term of N(λ), from samples of λ − V and their quadrature weights."""
    kinetic = np.maximum(kinetic, 0)
    # k^d, without a general power, which is several times slower.
    powers = kinetic if dimension == 2 else np.sqrt(kinetic) * (kinetic if dimension == 3 else 1)
    return float(powers @ weights) / PHASE_VOLUME_PER_STATE[dimension]


def boundary_count(kinetic: Floats, surface_kinetic: Floats, robin: Floats, weights: Floats, dimension: int) -> float:
    """Return the boundary term ∮ b ds of N(λ) in two or three dimensions, from samples on the boundary.

    The samples are k² = λ − V (`kinetic`), κ² = λ − V + σ² where σ < 0 (`surface_kinetic`), and σ (`robin`), which
    is infinite for the Dirichlet condition. With m = d − 1 and r = 2k / (√(k² + σ²) + |σ|) − 1,

        π m² b = r k^m / 4                  for σ ≥ 0,
        π m² b = κ^m − (2 + r) k^m / 4      for σ < 0.

    The factor r runs from +1 (Neumann) to −1 (Dirichlet). It comes from the phase of a wave reflected by a straight
    boundary in 2D, and is used unchanged in 3D. The term κ^m counts the states that are bound to the boundary.
    """
    k, kappa = np.sqrt(np.maximum(kinetic, 0)), np.sqrt(np.maximum(surface_kinetic, 0))
    reflection = 2 * k / (np.hypot(k, robin) + np.abs(robin) + 1e-300) - 1
    m = dimension - 1
    states = np.where(robin < 0, kappa**m - k**m * (2 + reflection) / 4, k**m * reflection / 4)
    return float(states / (math.pi * m**2) @ weights)


@dataclass(frozen=True)
class CountingFunction:
    """A smooth, strictly increasing approximation of N(λ), tabulated so that it can be inverted."""

    dimension: int
    values: Floats  # (n,): λ, ascending
    counts: Floats  # (n,): N(λ), strictly ascending

    @classmethod
    def tabulate(
        cls, count: Callable[[float], float], thresholds: Sequence[float], volume: float, dimension: int
    ) -> "CountingFunction":
        """Tabulate `count`, most densely just above each of the `thresholds` at which a family of states begins."""
        offsets = TABLE_OFFSETS * volume ** (-2 / dimension)
        values = np.unique(np.add.outer(thresholds, offsets))
        counts = np.array([count(value) for value in values])
        # Far above the bottom of a deep, narrow well, the states of the rest of the domain begin between two values.
        for _ in range(MOST_BISECTIONS):
            steep = np.flatnonzero(counts[1:] > STEEPEST_GROWTH * np.maximum(counts[:-1], 0) + STEEPEST_STEP)
            middles = (values[steep] + values[steep + 1]) / 2
            values, counts = (
                np.insert(values, steep + 1, middles),
                np.insert(counts, steep + 1, list(map(count, middles))),
            )
        # A Dirichlet boundary makes the two-term law fall at first. Flatten that, and tilt it to give it an inverse.
        return cls(dimension, values, np.maximum.accumulate(counts) + 1e-9 * np.arange(len(counts)))

    def count(self, value: float) -> float:
        """Return the approximate number of eigenvalues below `value`."""
        return float(np.interp(value, self.values, self.counts))

    def value(self, count: float) -> float:
        """Return the value below which about `count` eigenvalues lie."""
        return float(np.interp(count, self.counts, self.values))

    def spacing(self, count: float) -> float:
        """Return the mean distance between eigenvalues, over the 2 + count/20 indices that follow `count`."""
        step = 2 + count / 20
        return (self.value(count + step) - self.value(count)) / step
