"""The search, by inertia, for two shifts that enclose a range of indices.

A spectrum may be the union of those of several pencils, one per symmetry class. An index then refers to the union, so
all the pencils are counted at each shift. The constants here affect only the work: whichever shifts are chosen,
their counts are exact.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from parsem.slicing.eigenproblem import CountedShift, CountingLaw, SymmetricPencil
from parsem.slicing.engines.protocol import Breakdown

# Limits that only stop an endless search: the shifts tried for one end, and the searches for one bracket.
MOST_SHIFTS = 200
MOST_SEARCHES = 3
# Shifts closer than this, relatively, are taken to lie in one cluster of eigenvalues. A heuristic choice.
CLUSTER_WIDTH = 1e-6
# Tuning choices. When so many shifts in a row fail to separate the eigenvalues between two counts, these are taken as
# a cluster and included whole. That is done soon for a small cluster, and only after long bisection for a large one.
SMALL_CLUSTER = 40
STALLS_IN_SMALL_CLUSTER = 3
STALLS_IN_LARGE_CLUSTER = 40
# The fraction of the mean spacing by which the pencil may move a shift to a stable place. A tuning choice.
LEEWAY = 0.2
# After a breakdown the shifts move by this fraction of their leeway. Multiples of the golden ratio spread evenly.
OFFSET_STEP = 0.618


@dataclass(frozen=True)
class ClassCounts:
    """A shift, and the number of eigenvalues below it in each symmetry class."""

    value: float
    counts: tuple[int, ...]

    @property
    def total(self) -> int:
        """The number of eigenvalues below the shift, in all the classes together."""
        return sum(self.counts)

    def of_class(self, position: int) -> CountedShift:
        """Return the shift with the inertia of one of the pencils."""
        return CountedShift(self.value, self.counts[position])


@dataclass(frozen=True)
class Bracket:
    """Two shifts. The eigenvalues between them are those with the indices low.total + 1 to high.total."""

    low: ClassCounts
    high: ClassCounts

    @property
    def count(self) -> int:
        """The number of eigenvalues between the shifts."""
        return self.high.total - self.low.total


class BracketSearch:
    """Finds brackets in the joint spectrum of some pencils. The public methods are collective, except `restart`.

    It remembers every count, so that consecutive ranges of indices share their factorisations. The pencils must have
    the same stable shifts, since only the first is asked for them.
    """

    def __init__(self, pencils: Sequence[SymmetricPencil[object]], law: CountingLaw) -> None:
        self._pencils, self._law = pencils, law
        self._known: list[ClassCounts] = []
        self._offset = 0.0  # added to every new shift, as a fraction of its leeway

    def bracket(self, first: int, last: int) -> Bracket:
        """Return a bracket that holds the indices `first` to `last`, counted from 1, and few others.

        Raises `Breakdown` if several searches, with different shifts, all fail.
        """
        for _ in range(MOST_SEARCHES):
            try:
                return Bracket(self._at_most(first - 1), self._at_least(last))
            except Breakdown as breakdown:
                reason = breakdown
                self.restart()
        raise reason

    def count_near(self, value: float) -> int:
        """Return the number of eigenvalues below a shift that is within a fraction of a spacing of `value`."""
        leeway = LEEWAY * self._law.spacing(self._law.count(value))
        return self._count(self._pencils[0].stable_shift(value, leeway)).total

    def restart(self) -> None:
        """Forget all counts, and choose different shifts from now on. Call it when a shift has led to a breakdown."""
        self._known.clear()
        self._offset = (self._offset + OFFSET_STEP) % 1

    def _count(self, value: float) -> ClassCounts:
        return ClassCounts(value, tuple(pencil.factor(value).shift.count for pencil in self._pencils))

    def _at_most(self, count: int) -> ClassCounts:
        """Return a shift with at most `count` eigenvalues below it, and not many fewer."""
        target = max(count - self._fluctuation(count), 0)
        return self._search(count - self._surplus(count), count, target)[0]

    def _at_least(self, count: int) -> ClassCounts:
        """Return a shift with at least `count` eigenvalues below it, and not many more."""
        return self._search(count, count + self._surplus(count), count + self._fluctuation(count))[1]

    def _fluctuation(self, count: int) -> float:
        """Return about how far the true count strays from the law. The formula is a tuning choice."""
        return 1.5 + (0.6 * count**0.25 if self._law.dimension == 2 else 0.35 * count**0.5)

    def _surplus(self, count: int) -> int:
        """Return how many unwanted eigenvalues are cheaper to compute than another count is. A tuning choice."""
        per_factorisation = 3 if self._law.dimension == 2 else 16
        return round(2 * self._fluctuation(count)) + len(self._pencils) * per_factorisation

    def _search(self, fewest: int, most: int, target: float) -> tuple[ClassCounts, ClassCounts]:
        """Try shifts, aiming at the count `target`, until one has a total in [fewest, most].

        Returns the best shift for the lower end of a bracket, and the best for an upper end. These are the highest
        and the lowest in the range. If a cluster of eigenvalues spans the range, they are the nearest shifts below
        and above it, since counts inside a cluster depend on rounding.
        """
        stalls, previous_totals = 0, None
        for step in range(MOST_SHIFTS):
            if in_range := [known for known in self._known if fewest <= known.total <= most]:
                return max(in_range, key=_value), min(in_range, key=_value)
            below = max((known for known in self._known if known.total < fewest), key=_value, default=None)
            above = min((known for known in self._known if known.total > most), key=_value, default=None)
            if below and above:
                totals = (below.total, above.total)
                stalls = stalls + 1 if totals == previous_totals else 0
                previous_totals = totals
                if _is_cluster(below, above, most - fewest, stalls):
                    return below, above
            value, leeway = self._next_shift(target, below, above, step)
            self._known.append(self._count(self._pencils[0].stable_shift(value + self._offset * leeway, leeway)))
        raise Breakdown(f"no shift was found near index {most}")

    def _next_shift(
        self, target: float, below: ClassCounts | None, above: ClassCounts | None, step: int
    ) -> tuple[float, float]:
        """Return the next shift to try, and its leeway, given the nearest known counts on either side of the target.

        The first guess is the counting law, corrected by its error at the nearest known count. If that keeps missing,
        the steps double until the target is enclosed, and then interpolation alternates with bisection.
        """
        law = self._law
        spacing = law.spacing(target)
        if target == 0 and not above:
            return law.value(0) - spacing, LEEWAY * spacing
        nearest = min(filter(None, (below, above)), key=lambda known: abs(known.total - target), default=None)
        if nearest is None:
            return law.value(target), LEEWAY * spacing

        value = law.value(law.count(nearest.value) + target - nearest.total)
        if below and above:
            if step >= 2 or not below.value < value < above.value:
                fraction = (target - below.total) / (above.total - below.total) if step % 3 else 0.5
                # Staying a tenth away from both ends makes sure that the interval shrinks.
                value = below.value + (above.value - below.value) * min(max(fraction, 0.1), 0.9)
            return value, min(LEEWAY * spacing, (value - below.value) / 4, (above.value - value) / 4)

        stride = max(abs(value - nearest.value), spacing) * 2.0 ** max(step - 1, 0)
        return nearest.value + math.copysign(stride, target - nearest.total), LEEWAY * min(stride / 2, spacing)


def _value(counts: ClassCounts) -> float:
    return counts.value


def _is_cluster(below: ClassCounts, above: ClassCounts, range_width: int, stalls: int) -> bool:
    """Return whether to give up separating the eigenvalues between two shifts, after `stalls` fruitless shifts."""
    is_narrow = above.value - below.value < CLUSTER_WIDTH * max(abs(above.value), abs(below.value))
    is_small = above.total - below.total < SMALL_CLUSTER + range_width
    return is_narrow or stalls >= (STALLS_IN_SMALL_CLUSTER if is_small else STALLS_IN_LARGE_CLUSTER)
