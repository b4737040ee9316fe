"""The eigenvalues of a range of indices, and their summary.

A summary has a fixed size, and two summaries combine into one. The command therefore judges a run of any length
while it holds only one slice at a time.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.store.ranges import Range, merged, sigma_text

SHOWN_RANGES = 4  # of the indices that miss the tolerance, a message names this many ranges


@dataclass(frozen=True)
class Values:
    """The m ≥ 1 eigenvalues of one sigma from index `first` on. Every array has the shape (m,)."""

    sigma: float
    first: int
    eigenvalues: Floats
    errors: Floats  # estimates of |computed - true| / max(|λ|, floor)
    boundary_integrals: Floats
    labels: Mapping[str, Ints]
    tolerance: float
    floor: float  # 1/diameter²

    @property
    def last(self) -> int:
        return self.first + len(self.eigenvalues) - 1

    @property
    def scales(self) -> Floats:
        """What the errors are relative to: max(|λ|, 1/diameter²)."""
        return np.maximum(abs(self.eigenvalues), self.floor)

    def between(self, first: int, last: int) -> "Values":
        """Return a view of some of the indices."""
        rows = slice(first - self.first, last - self.first + 1)
        return replace(
            self,
            first=first,
            eigenvalues=self.eigenvalues[rows],
            errors=self.errors[rows],
            boundary_integrals=self.boundary_integrals[rows],
            labels={name: column[rows] for name, column in self.labels.items()},
        )


@dataclass(frozen=True, slots=True)
class Summary:
    """What the messages and the checks need to know of some eigenvalues of one sigma. The default is of none.

    The *margin* of an eigenvalue is the absolute error that it may have: tolerance * max(|λ|, 1/diameter²) if it is
    good, and infinite if it is marked as outside the tolerance.
    """

    sigma: float
    count: int = 0
    first: int = 0  # the lowest index
    last: int = 0  # the highest index
    lowest: float = math.nan  # the eigenvalues at those two indices
    highest: float = math.nan
    lowest_margin: float = math.inf
    highest_margin: float = math.inf
    largest_error: float = 0.0
    missed: int = 0  # how many eigenvalues miss the tolerance
    missed_range_count: int = 0  # how many ranges their indices form
    missed_ranges: tuple[Range, ...] = ()  # the first SHOWN_RANGES of those
    inconsistency: str = ""  # a message on the first evidence that a good eigenvalue is wrong

    @classmethod
    def of(cls, values: Values) -> "Summary":
        """Summarise consecutive eigenvalues, and check that they ascend within their margins."""
        eigenvalues, good = values.eigenvalues, values.errors <= values.tolerance
        margins = np.where(good, values.tolerance * values.scales, np.inf)
        descents = np.flatnonzero(eigenvalues[:-1] - eigenvalues[1:] > margins[:-1] + margins[1:])
        # Each range of marked indices starts at one change of `good`, and ends before the next.
        changes = values.first + np.flatnonzero(np.diff(np.concatenate([[True], good, [True]])))
        shown = changes[: 2 * SHOWN_RANGES].reshape(-1, 2).tolist()
        return cls(
            sigma=values.sigma,
            count=len(eigenvalues),
            first=values.first,
            last=values.last,
            lowest=float(eigenvalues[0]),
            highest=float(eigenvalues[-1]),
            lowest_margin=float(margins[0]),
            highest_margin=float(margins[-1]),
            largest_error=float(values.errors.max()),
            missed=int(np.count_nonzero(~good)),
            missed_range_count=len(changes) // 2,
            missed_ranges=tuple((start, stop - 1) for start, stop in shown),
            inconsistency=_descent(values.sigma, values.first + int(descents[0]) + 1) if len(descents) else "",
        )

    def followed_by(self, later: "Summary") -> "Summary":
        """Return the summary of these eigenvalues and those of `later`, whose indices are all higher.

        Slices are solved independently, so a descent from one to the next reveals a wrong count.
        """
        if not self.count or not later.count:
            return self if self.count else later
        margin = self.highest_margin + later.lowest_margin
        descent = _descent(self.sigma, later.first) if self.highest - later.lowest > margin else ""
        both_marked = math.isinf(self.highest_margin) and math.isinf(later.lowest_margin)
        ranges_join = both_marked and later.first == self.last + 1
        return replace(
            self,
            count=self.count + later.count,
            last=later.last,
            highest=later.highest,
            highest_margin=later.highest_margin,
            largest_error=max(self.largest_error, later.largest_error),
            missed=self.missed + later.missed,
            missed_range_count=self.missed_range_count + later.missed_range_count - ranges_join,
            missed_ranges=tuple(merged(self.missed_ranges + later.missed_ranges)[:SHOWN_RANGES]),
            inconsistency=self.inconsistency or descent or later.inconsistency,
        )


def _descent(sigma: float, index: int) -> str:
    return (
        f"eigenvalue {index} for sigma = {sigma_text(sigma)} lies below the one before it, so one of them is wrong. "
        "Do not use this run: solve again in a new folder, and report the problem."
    )
