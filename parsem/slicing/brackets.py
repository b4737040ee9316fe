"""Finding, by inertia, a value with a given number of eigenvalues below it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from parsem.methods.element.coefficients import Subproblem
from parsem.methods.element.sizing.counting import WeylLaw
from parsem.methods.element.substructuring.pencil import Pencil
from parsem.slicing.engines.protocol import Breakdown


@dataclass(frozen=True)
class CountedShift:
    value: float
    count: int  # of the eigenvalues below it


@dataclass(frozen=True)
class ClassCounts:
    """The counts of all the mirror classes at one value."""

    value: float
    counts: tuple[int, ...]

    @property
    def total(self) -> int:
        return sum(self.counts)

    def cut(self, place: int) -> CountedShift:
        return CountedShift(self.value, self.counts[place])


class BracketSearch:
    """Remembers every count that it has taken for one sigma. Collective."""

    def __init__(self, pencil: Pencil, cases: Sequence[Subproblem], weyl: WeylLaw) -> None:
        self._pencil, self._cases, self._weyl, self._sigma = pencil, cases, weyl, cases[0].sigma
        self._known: list[ClassCounts] = []
        self.jitter = 0.0  # a fraction of the leeway; changed to get other cuts after a breakdown

    def forget(self) -> None:
        self._known.clear()
        self.jitter = (self.jitter + 0.618) % 1

    def census(self, value: float) -> ClassCounts:
        census = ClassCounts(value, tuple(self._pencil.count_below(case, value) for case in self._cases))
        self._known.append(census)
        return census

    def at_most(self, count: int) -> ClassCounts:
        """A cut with no more than `count` below it, and not many fewer."""
        aim = max(count - self._margin(count), 0)
        return self._find(count - self._slack(count), count, aim, lambda below, above: below)

    def at_least(self, count: int) -> ClassCounts:
        return self._find(count, count + self._slack(count), count + self._margin(count), lambda below, above: above)

    def _margin(self, count: int) -> float:
        """About how far the count strays from Weyl's law."""
        return 1.5 + 0.6 * count ** (0.25 if self._weyl.dimension == 2 else 0.5)

    def _slack(self, count: int) -> int:
        """So many eigenvalues cost less to solve for than another count does."""
        return round(2 * self._margin(count)) + len(self._cases) * (3 if self._weyl.dimension == 2 else 8)

    def _find(
        self, fewest: int, most: int, aim: float, fallback: Callable[[ClassCounts, ClassCounts], ClassCounts]
    ) -> ClassCounts:
        stalls, previous = 0, None
        for step in range(200):
            if fits := [census for census in self._known if fewest <= census.total <= most]:
                return fallback(max(fits, key=lambda c: c.value), min(fits, key=lambda c: c.value))
            below = max((c for c in self._known if c.total < fewest), key=lambda c: c.value, default=None)
            above = min((c for c in self._known if c.total > most), key=lambda c: c.value, default=None)
            if below and above:
                # A cluster may straddle the range, and no cut belongs inside a cluster.
                bracket = (below.total, above.total)
                stalls, previous = stalls + 1 if bracket == previous else 0, bracket
                narrow = above.value - below.value < 1e-6 * max(abs(above.value), abs(below.value))
                if narrow or stalls >= (3 if above.total - below.total < 40 + most - fewest else 40):
                    return fallback(below, above)
            value, leeway = self._guess(aim, below, above, step)
            self.census(self._pencil.clear_of_poles(value + self.jitter * leeway, leeway))
        raise Breakdown(f"no cut was found near index {most}")

    def _guess(
        self, aim: float, below: ClassCounts | None, above: ClassCounts | None, step: int
    ) -> tuple[float, float]:
        """By Weyl's law from the nearest known count; by ever longer steps, or bisection, when that keeps failing."""
        weyl, sigma = self._weyl, self._sigma
        spacing = weyl.spacing(aim, sigma)
        nearest = min(filter(None, (below, above)), key=lambda c: abs(c.total - aim), default=None)
        if aim == 0 and not above:
            return weyl.value(0, sigma) - spacing, 0.2 * spacing
        if nearest is None:
            return weyl.value(aim, sigma), 0.2 * spacing
        value = weyl.value(weyl.count(nearest.value, sigma) + aim - nearest.total, sigma)
        if below and above:
            width = above.value - below.value
            if step >= 2 or not below.value < value < above.value:
                share = (aim - below.total) / (above.total - below.total) if step % 3 else 0.5
                value = below.value + width * min(max(share, 0.1), 0.9)
            return value, min(0.2 * spacing, (value - below.value) / 4, (above.value - value) / 4)
        stride = max(abs(value - nearest.value), spacing) * 2.0 ** max(step - 1, 0)
        return nearest.value + math.copysign(stride, aim - nearest.total), 0.1 * min(stride, 2 * spacing)
