"""A range of eigenvalues that one mesh serves, and the errors that its waves may have."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parsem.methods.element.coefficients import wavenumber_squared
from parsem.methods.element.error.pollution import pollution_limit
from parsem.methods.element.error.target import AccuracyTarget
from parsem.methods.element.singularities.corners import Corner

# All the constants of this module are tuning choices.

# By dimension, the number of eigenvalues below which a mesh stays polynomial. It is then cheap anyway, and polynomials
# give the lowest eigenvalues many more digits than the tolerance asks for.
LEAST_COUNT_FOR_BAND_LIMITS = {2: 150, 3: 40}
# With band-limited rules, an eigenvalue is assumed to keep this fraction of the mean spacing away from zero.
NEAREST_TO_ZERO = 0.1
# On a mesh for few eigenvalues, one element may hold most of an eigenfunction's error. Below this count, a band-limited
# rule is allowed a proportionally smaller error, down to the given fraction.
AVERAGING_COUNT = 2500
LEAST_TIGHTENING = 0.3
# The worst wave in a band has up to this many times the allowed error: `band_limits.EDGE_ALLOWANCE`, with a margin.
WORST_BAND_WAVE = 2.5
# The fraction of the tolerance that is given to the worst plane wave.
WAVE_BUDGET = 0.9
# The relative error of a wave is kept between this fraction of the tolerance, and the larger of the tolerance and
# `LOOSEST_WAVE_ERROR`, however small or large λ is beside the kinetic energy.
TIGHTEST_WAVE_FRACTION = 1e-3
LOOSEST_WAVE_ERROR = 1e-6


@dataclass(frozen=True)
class EigenvalueRange:
    """The eigenvalues from `lowest` to `highest` of some operators, and the accuracy wanted of them. Local."""

    target: AccuracyTarget
    lowest: float
    highest: float
    potential_minimum: float
    spacing: float  # the mean distance between the eigenvalues near `highest`
    count: float  # about how many eigenvalues lie below `highest`

    @property
    def tolerance(self) -> float:
        return self.target.tolerance

    @property
    def sigmas(self) -> tuple[float, ...]:
        return self.target.sigmas

    @property
    def corners(self) -> tuple[Corner, ...]:
        return self.target.corners

    @property
    def volume(self) -> float:
        return self.target.domain.volume

    @property
    def eigenvalue_floor(self) -> float:
        return self.target.domain.eigenvalue_floor

    @property
    def fixed_degree(self) -> int | None:
        """The degree that the user gave to every element, if any."""
        return self.target.coefficients.problem.discretization.degree

    @property
    def pollution_limit(self) -> float:
        """The absolute error from which a mode near `highest` may shift other indices."""
        return float(pollution_limit(self.target.allowed(np.array(self.highest)), self.spacing))

    @property
    def largest_wavenumber(self) -> float:
        """The largest k in the bulk, and at least 1/diameter."""
        return math.sqrt(max(float(wavenumber_squared(self.highest, self.potential_minimum)), self.eigenvalue_floor))

    @property
    def allows_band_limits(self) -> bool:
        return not self.fixed_degree and self.count >= LEAST_COUNT_FOR_BAND_LIMITS[self.target.domain.dimension]

    @cached_property
    def wave_error(self) -> float:
        """The error allowed to a plane wave, relative to its kinetic energy: about tolerance · |λ| / k²."""
        kinetic = max(float(wavenumber_squared(self.highest, self.potential_minimum)), self.eigenvalue_floor)
        allowed = self.tolerance * max(abs(self.highest), self.eigenvalue_floor) / kinetic
        tightest, loosest = TIGHTEST_WAVE_FRACTION * self.tolerance, max(self.tolerance, LOOSEST_WAVE_ERROR)
        return WAVE_BUDGET * float(np.clip(allowed, tightest, loosest))

    @cached_property
    def band_error(self) -> float:
        """The same for a band-limited rule, whose error does not fall for the lower eigenvalues of the range."""
        kinetic = float(wavenumber_squared(np.clip(0, self.lowest, self.highest), self.potential_minimum))
        least = max(self.lowest, -self.highest, NEAREST_TO_ZERO * self.spacing, self.eigenvalue_floor)
        fraction = max(least / max(kinetic, self.eigenvalue_floor), TIGHTEST_WAVE_FRACTION)
        tightening = float(np.clip(self.count / AVERAGING_COUNT, LEAST_TIGHTENING, 1))
        # At high indices and loose tolerances, the limit of pollution is the stricter. A deep well gets its own rule.
        bulk = min(self.largest_wavenumber**2, max(abs(self.highest), self.eigenvalue_floor))
        unpolluting = self.pollution_limit / (WORST_BAND_WAVE * bulk)
        return min(tightening * min(self.wave_error, WAVE_BUDGET * fraction * self.tolerance), unpolluting)
