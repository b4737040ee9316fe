"""The spectrum of a product of domains: every sum of one eigenvalue from each factor."""

import math
from collections.abc import Sequence

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.methods.separable.coordinates import EPS
from parsem.methods.separable.factor import Factor
from parsem.methods.separable.modes import Modes, check_room
from parsem.methods.separable.sturm_liouville.ladder import ranges


class Sum:
    """A `Spectrum`. The longest factor is only searched, so a window far up costs far less than all below it."""

    def __init__(self, factors: Sequence[Factor]) -> None:
        self.factors = factors
        sizes = [factor.size for factor in factors if factor.size is not None]
        self.size = math.prod(sizes) if sizes else None

    @property
    def bottom(self) -> float:
        return sum(factor.bottom for factor in self.factors)

    def count(self, cut: float, enough: int) -> int:
        for factor in self.factors:
            # Each of a factor's modes makes one of ours with the ground states of the others.
            alone = factor.count(self._limit(factor, cut, -1), enough)
            if alone > enough:
                return alone
            check_room(alone)
        tables = self._tables(cut)
        *short, longest = sorted((table.values for table in tables), key=len)
        if len(short) == 2 and (pairs := int(np.searchsorted(short[1], cut - longest[0] - short[0]).sum())) > enough:
            return pairs
        return int(np.searchsorted(longest, cut - _rows(short, cut - longest[0])[1]).sum())

    def window(self, low: float, high: float) -> tuple[int, Modes]:
        tables = self._tables(high)
        order = sorted(range(len(tables)), key=lambda place: len(tables[place]))
        *short, longest = (tables[place].values for place in order)
        picks, partial = _rows(short, high - longest[0])
        first, stop = np.searchsorted(longest, low - partial), np.searchsorted(longest, high - partial)
        check_room(int((stop - first).sum()))
        rows, members = ranges(first, stop)
        chosen = dict(zip(order, [*(pick[rows] for pick in picks), members], strict=True))
        terms = [table[chosen[place]] for place, table in enumerate(tables)]
        return int(first.sum()), sum(terms[1:], terms[0])

    def _limit(self, factor: Factor, cut: float, lean: int) -> float:
        """The highest energy of a factor in a sum below the cut, leaning to one side of the rounding."""
        blur = 1e-13 * (abs(cut) + sum(abs(each.bottom) for each in self.factors))
        return cut - (self.bottom - factor.bottom) + lean * blur

    def _tables(self, cut: float) -> list[Modes]:
        return [
            factor.table(max(self._limit(factor, cut, 1), factor.bottom + _step(factor))) for factor in self.factors
        ]


def _step(factor: Factor) -> float:
    """Enough above a factor's bottom that its table is not empty."""
    return 1e4 * EPS * abs(factor.bottom) + 1e-6 / factor.coordinate.length**2


def _rows(tables: Sequence[Floats], cut: float) -> tuple[list[Ints], Floats]:
    """The places in one or two ascending tables, and the sums, of all the combinations below a cut."""
    if len(tables) == 1:
        return [np.arange(len(tables[0]))], tables[0]
    stop = np.searchsorted(tables[1], cut - tables[0])
    check_room(int(stop.sum()))
    rows, members = ranges(np.zeros_like(stop), stop)
    return [rows, members], tables[0][rows] + tables[1][members]
