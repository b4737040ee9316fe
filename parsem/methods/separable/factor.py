"""The spectrum in one coordinate and its angles, with the one-dimensional problems spread over a team."""

import math
from functools import cached_property

import numpy as np

from parsem.arrays import Ints
from parsem.methods.separable.coordinates import Ends
from parsem.methods.separable.modes import MOST_MODES, Modes, check_room
from parsem.methods.separable.sturm_liouville.ladder import Ladder, ranges
from parsem.parallel.team import Team
from parsem.problem.model import Problem


def discrete_size(ladder: Ladder, ends: Ends) -> int | None:
    if ladder.top_order is None:
        return None
    orders = np.arange(ladder.top_order + 1)
    return int(ladder.sizes(ends, orders) @ ladder.coordinate.multiplicity(orders))


class Factor:
    """A `Spectrum`. A rank takes every size-th angular order, or on a line a share of the levels."""

    def __init__(self, ladder: Ladder, problem: Problem, sigma: float, team: Team) -> None:
        self.ladder, self.coordinate, self.team = ladder, ladder.coordinate, team
        self.ends = self.coordinate.ends(problem, sigma)
        self.size = discrete_size(ladder, self.ends)
        self._takes_sigma = np.array([part not in problem.boundary for part in self.coordinate.parts], float)
        self._orders_seen = 8
        self._top = -math.inf
        self._table: Modes | None = None

    @cached_property
    def bottom(self) -> float:
        ladder, zero = self.ladder, np.zeros(1, int)
        while math.isfinite(ladder.reach) and not self.team.broadcast(ladder.count(self.ends, zero, ladder.reach)[0]):
            ladder.extend(ladder.floor + 4 * (ladder.reach - ladder.floor))
        lowest = ladder.levels(self.ends, zero, zero, zero + 1, (-math.inf, ladder.floor))
        return self.team.broadcast(float(lowest.values[0]))

    def count(self, cut: float, enough: int) -> int:
        ladder = self.ladder
        while ladder.reach < cut:
            # In stages, so that a cut far too high is seen to be so before it is resolved.
            if (reached := self._total(self._counts(ladder.reach, enough))) > enough:
                return reached
            ladder.extend(ladder.floor + min(1.1 * (cut - ladder.floor), 16 * (ladder.reach - ladder.floor)))
        return self._total(self._counts(cut, enough))

    def window(self, low: float, high: float) -> tuple[int, Modes]:
        self.ladder.extend(high)
        while True:
            stop = self._counts(high, math.inf)
            first = np.zeros_like(stop)
            if low > -math.inf:
                below = self._counts(low, math.inf)[: len(stop)]
                first[: len(below)] = np.minimum(below, stop[: len(below)])
            check_room(self._total(stop - first))
            levels = self.ladder.levels(self.ends, *self._share(first, stop), (low, high))
            errors, rough = self.ladder.errors(self.ends, levels)
            if not (any(self.team.allgather(rough)) and self.ladder.refine()):
                break
        # An eigenvalue that rounding cannot tell from zero is given as zero.
        zero = np.abs(levels.values) <= np.minimum(errors, 1e-14 / self.coordinate.length**2)
        values, errors = np.where(zero, 0, levels.values), errors + zero * np.abs(levels.values)
        shares = self.team.allgather((levels.orders, levels.numbers, values, errors, self._takes_sigma @ levels.traces))
        orders, numbers, values, errors, integrals = (np.concatenate(column) for column in zip(*shares, strict=True))

        rows, copies = ranges(np.zeros_like(orders), self.coordinate.multiplicity(orders))
        order = orders[rows]
        angular = {1: [], 2: [order * (2 * copies - 1)], 3: [order, copies - order]}[self.coordinate.dimension]
        labels = np.column_stack([*angular, numbers[rows] + 1])
        return self._total(first), Modes(values[rows], errors[rows], integrals[rows], labels)

    def table(self, cut: float) -> Modes:
        """All the modes below a cut, and perhaps more, ascending."""
        if self._table is None or self._top < cut:
            # The spare room must not cross the floor, far above which the levels crowd.
            top = cut + 0.05 * min(abs(cut - self.bottom), abs(cut - self.ladder.floor))
            below, modes = self.window(self._top, top)
            if self._table is not None:
                # A level at the old top may have crossed it when the elements changed.
                modes = self._table.joined(modes) if below == len(self._table) else self.window(-math.inf, top)[1]
            self._top, self._table = top, modes[np.argsort(modes.values, kind="stable")]
        return self._table

    def _total(self, counts: Ints) -> int:
        weights = self.coordinate.multiplicity(np.arange(len(counts)))
        return int(counts @ weights) if counts.astype(float) @ weights < 2**62 else 2**62

    def _share(self, first: Ints, stop: Ints) -> tuple[Ints, Ints, Ints]:
        rank, size = self.team.rank, self.team.size
        if self.coordinate.is_radius:
            return np.arange(rank, len(stop), size), first[rank::size], stop[rank::size]
        length = stop - first
        return np.zeros(1, int), first + length * rank // size, first + length * (rank + 1) // size

    def _counts(self, cut: float, enough: float) -> Ints:
        """The levels below a cut in each order. They rise with the order, so the first empty one is the last."""
        if not self.coordinate.is_radius:
            return self.team.broadcast(self.ladder.count(self.ends, np.zeros(1, int), cut))
        limit = MOST_MODES if self.ladder.top_order is None else self.ladder.top_order + 1
        counts, stop = np.zeros(0, int), self._orders_seen
        while len(counts) < limit and (not len(counts) or (counts[-1] and self._total(counts) <= enough)):
            orders = np.arange(len(counts), min(stop, limit))
            mine = orders % self.team.size == self.team.rank
            found = np.zeros(len(orders), int)
            found[mine] = self.ladder.count(self.ends, orders[mine], cut)
            counts = np.concatenate([counts, sum(self.team.allgather(found))])
            stop += 8 + stop // 4
        self._orders_seen = int(np.count_nonzero(counts)) + 1
        return counts
