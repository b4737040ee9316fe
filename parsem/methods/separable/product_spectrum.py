"""The spectrum of a product of domains: every sum of one eigenvalue from each factor."""

import math
from collections.abc import Sequence

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.methods.separable.coordinate_spectrum import CoordinateSpectrum
from parsem.methods.separable.coordinates import EPS
from parsem.methods.separable.modes import Modes, check_mode_limit
from parsem.numerics.index_arrays import expand_ranges

# Safety factor: a bound on the relative rounding of a sum of eigenvalues, a few hundred times the true one.
SUM_ROUNDING = 1e-13


class ProductSpectrum:
    """The `CountableSpectrum` of a rectangle, box or cylinder.

    The sums over all factors but the longest are enumerated, and the longest is searched by bisection. So a window
    far up the spectrum costs much less than listing everything below it.
    """

    def __init__(self, factors: Sequence[CoordinateSpectrum]) -> None:
        self.factors = factors
        sizes = [factor.size for factor in factors if factor.size is not None]
        self.size = math.prod(sizes) if sizes else None

    @property
    def lowest(self) -> float:
        return sum(factor.lowest for factor in self.factors)

    def count(self, energy: float, enough: int) -> int:
        """Return the number of eigenvalues below an energy, or any number above `enough`. Collective."""
        for factor in self.factors:
            # Each mode of a factor makes a mode of the product with the ground states of the others.
            alone = factor.count(self._highest_summand(factor, energy, -1), enough)
            if alone > enough:
                return alone
            check_mode_limit(alone)
        *short, longest = sorted((modes.values for modes in self._summands(energy)), key=len)
        if len(short) == 2:
            pairs = int(np.searchsorted(short[1], energy - longest[0] - short[0]).sum())
            if pairs > enough:
                return pairs
        _, partial_sums = _partial_sums(short, energy - longest[0])
        return int(np.searchsorted(longest, energy - partial_sums).sum())

    def window(self, low: float, high: float) -> tuple[int, Modes]:
        """Return the number of eigenvalues below `low`, and the modes from there to `high`. Collective."""
        summands = self._summands(high)
        by_length = sorted(range(len(summands)), key=lambda factor: len(summands[factor]))
        *short, longest = (summands[factor].values for factor in by_length)
        short_indices, partial_sums = _partial_sums(short, high - longest[0])
        first, stop = np.searchsorted(longest, low - partial_sums), np.searchsorted(longest, high - partial_sums)
        check_mode_limit(int((stop - first).sum()))
        rows, long_indices = expand_ranges(first, stop)
        chosen = dict(zip(by_length, [*(indices[rows] for indices in short_indices), long_indices], strict=True))
        terms = [modes[chosen[factor]] for factor, modes in enumerate(summands)]
        return int(first.sum()), sum(terms[1:], terms[0])

    def _highest_summand(self, factor: CoordinateSpectrum, energy: float, direction: int) -> float:
        """Return the highest eigenvalue of a factor in a sum below `energy`, rounded down (-1) or up (+1)."""
        rounding = SUM_ROUNDING * (abs(energy) + sum(abs(each.lowest) for each in self.factors))
        return energy - (self.lowest - factor.lowest) + direction * rounding

    def _summands(self, energy: float) -> list[Modes]:
        """Return, for each factor, its modes that can occur in a sum below `energy`, and at least its lowest."""
        return [
            factor.modes_below(max(self._highest_summand(factor, energy, 1), _just_above_lowest(factor)))
            for factor in self.factors
        ]


def _just_above_lowest(factor: CoordinateSpectrum) -> float:
    """Return an energy that is above a factor's lowest eigenvalue by far more than its rounding."""
    return factor.lowest + (1e4 * EPS * abs(factor.lowest) + 1e-6 / factor.coordinate.length**2)


def _partial_sums(lists: Sequence[Floats], limit: float) -> tuple[list[Ints], Floats]:
    """Return the indices into one or two ascending lists, and the sums, of all combinations below a limit."""
    if len(lists) == 1:
        return [np.arange(len(lists[0]))], lists[0]
    stop = np.searchsorted(lists[1], limit - lists[0])
    check_mode_limit(int(stop.sum()))
    rows, columns = expand_ranges(np.zeros_like(stop), stop)
    return [rows, columns], lists[0][rows] + lists[1][columns]
