"""Bins of equal width in log n, in which a sequence is averaged before a power law is fitted to it."""

from dataclasses import dataclass

import numpy as np

from postprocess.arrays import Floats, Ints

# Heuristic choices. jobs/verify/rate_coverage.py measures how well the fits do with them.
MOST_BINS = 32
LOWEST_INDEX = 10  # below it no asymptotic law can be expected
LONGEST_SPAN = 100  # the ratio of the last n to the first: at most the last two decades
SHORTEST_SPAN = 5


@dataclass(frozen=True)
class LogBins:
    """Consecutive bins of indices. Bin j holds edges[j] <= n < edges[j + 1]."""

    edges: Ints

    @staticmethod
    def within(first: int, last: int) -> "LogBins | None":
        """Return bins that end at `last` and start no lower than `first`, or None if that range is too short."""
        start = max(first, LOWEST_INDEX, last // LONGEST_SPAN)
        if last < SHORTEST_SPAN * start:
            return None
        return LogBins(np.unique(np.round(np.geomspace(start, last + 1, MOST_BINS + 1)).astype(int)))

    @property
    def window(self) -> tuple[int, int]:
        """The first and the last index in the bins."""
        return int(self.edges[0]), int(self.edges[-1]) - 1

    @property
    def centres(self) -> Floats:
        """The mean index in each bin."""
        return (self.edges[1:] + self.edges[:-1] - 1) / 2

    @property
    def middle(self) -> float:
        """The geometric middle n₀ of the window."""
        return (float(self.edges[0]) * float(self.edges[-1])) ** 0.5

    def upper_half(self) -> "LogBins":
        """Return new bins on the upper half of the window in log n, extended downwards to the shortest span."""
        start, last = self.window
        return LogBins.within(min(round((start * last) ** 0.5), last // SHORTEST_SPAN), last) or self

    def means(self, values: Floats, first: int) -> Floats:
        """Return the mean in each bin of a sequence whose first term has the index `first`."""
        return np.add.reduceat(values[: self.edges[-1] - first], self.edges[:-1] - first) / np.diff(self.edges)

    def power_means(self, exponents: Floats) -> Floats:
        """Return (bins, exponents): the mean of (n/n₀)^p in each bin, with n₀ the `middle` of the window.

        It uses the three-point Gauss rule for the mean over m consecutive integers. Its outer nodes lie at a distance
        h = √((3m² - 7)/20) from the centre, and have the weight (m² - 1)/(24h²).
        """
        m_squared = np.diff(self.edges)[:, None] ** 2.0
        h = np.sqrt(np.abs(3 * m_squared - 7) / 20)
        weight = (m_squared - 1) / (24 * h**2)
        left, centre, right = (((self.centres[:, None] + side * h) / self.middle) ** exponents for side in (-1, 0, 1))
        return centre + weight * (left - 2 * centre + right)
