"""From a spectrum that can be counted to its eigenvalues by index."""

import math
from dataclasses import dataclass

import numpy as np

from parsem.errors import ParsemError
from parsem.methods.interface import Certificate
from parsem.methods.separable.coordinates import EPS
from parsem.methods.separable.modes import Modes, Spectrum

TIE = 2e-13  # eigenvalues this close, relatively, are ordered by their quantum numbers


@dataclass(frozen=True)
class Table:
    """All the eigenvalues between two cuts, ascending, with errors by index."""

    cuts: tuple[float, float]
    below: int
    modes: Modes
    covers: tuple[int, int]  # the indices that are safely inside

    def take(self, first: int, last: int) -> Modes:
        return self.modes[first - 1 - self.below : last - self.below]

    def certificate(self, spectrum: Spectrum, first: int, last: int) -> Certificate:
        """Cuts in the nearest clear gaps, where a fresh count must agree with the table."""
        values, errors = self.modes.values, self.modes.errors
        clear = 1 + np.flatnonzero(np.diff(values) > 4 * (errors[1:] + errors[:-1]))
        cuts, counts = list(self.cuts), [self.below, self.below + len(values)]
        for side, places in enumerate([clear[clear < first - self.below][-1:], clear[clear >= last - self.below][:1]]):
            for place in places.tolist():
                cuts[side], counts[side] = float(values[place - 1] + values[place]) / 2, self.below + place
                if (counted := spectrum.count(cuts[side], 2 * counts[side])) != counts[side]:
                    raise ParsemError(
                        f"{counts[side]} eigenvalues were found below {cuts[side]!r} but {counted} were counted, "
                        "so the slice is not kept. Try method = 'element'."
                    )
        return Certificate((cuts[0], cuts[1]), (counts[0], counts[1]))


class Search:
    """Finds cuts with given counts, and remembers every count that it has made."""

    def __init__(self, spectrum: Spectrum, dimension: int, eigenvalue_floor: float) -> None:
        self.spectrum, self._dimension, self._floor = spectrum, dimension, eigenvalue_floor
        self._bottom = spectrum.bottom
        self._start = self._bottom - self._margin(self._bottom) - eigenvalue_floor
        self._counts = {self._start: 0}
        self._table: Table | None = None

    def table(self, first: int, last: int, ahead: int) -> Table:
        """A table that covers first to last. If a new one is needed, it goes on to `ahead`."""
        if self._table is None or not self._table.covers[0] <= first <= last <= self._table.covers[1]:
            slack = 8 + (ahead - first) // 50
            high = self.bracket(ahead, slack)[1]
            low = self.bracket(first, slack)[0] if first > slack else self._start
            low, high = low - self._margin(low), high + self._margin(high)
            below, modes = self.spectrum.window(low if first > slack else -math.inf, high)
            if not below < first <= ahead <= below + len(modes):
                raise ParsemError(f"The eigenvalues {first} to {ahead} moved when refined. Try method = 'element'.")
            modes = _ordered(modes, self._floor)
            if self._table is not None and self._table.covers[0] <= first - 1 <= self._table.covers[1]:
                # A multiple eigenvalue found twice may differ in its last digit, and must not seem to descend.
                raised = np.maximum(modes.values, self._table.take(first - 1, first - 1).values)
                later = slice(first - 1 - below, None)
                modes.errors[later] += (raised - modes.values)[later]
                modes.values[later] = raised[later]
            self._table = Table((low, high), below, modes, (first, ahead))
        return self._table

    def bracket(self, index: int, slack: int) -> tuple[float, float]:
        """Cuts below and above an eigenvalue, with at most `slack` between them if they can be parted."""
        enough = 2 * index + slack
        counts = dict(self._counts)
        for step in range(10_000):
            low = max(cut for cut, count in counts.items() if count < index)
            high = min((cut for cut, count in counts.items() if count >= index and cut > low), default=math.inf)
            if math.isinf(high):
                cut = self._extrapolate(counts, low, index)
            elif counts[high] - counts[low] <= slack or high - low <= self._margin(high):
                return low, high
            else:
                # Aim a little past the index, from the nearer side, so that both ends close in.
                aim = index + slack / 3 * (1 if counts[high] - index > index - counts[low] else -1)
                fraction = (aim - counts[low]) / (counts[high] - counts[low])
                cut = low + (high - low) * (0.5 if step % 3 == 2 else min(max(fraction, 1e-3), 1 - 1e-3))
            counts[cut] = self.spectrum.count(cut, enough)
            if counts[cut] <= enough:
                self._counts[cut] = counts[cut]
        raise ParsemError(f"No cut was found near eigenvalue {index}. Try method = 'element'.")

    def _extrapolate(self, counts: dict[float, int], top: float, index: int) -> float:
        """A cut a little past an index, by the power law that the counts have followed so far."""
        span, count = top - self._start, counts[top]
        if count < 16:
            return self._start + max(4 * span, 4 * (self._bottom - self._start))
        earlier = max(cut for cut in counts if cut - self._start <= span / 2)
        power = self._dimension / 2
        if counts[earlier]:
            power = math.log(count / counts[earlier]) / math.log(span / (earlier - self._start))
        growth = (1.02 * (index + 4) / count) ** (1 / min(max(power, 0.25), self._dimension))
        return self._start + span * min(max(growth, 1.05), 8)

    def _margin(self, energy: float) -> float:
        return 10 * TIE * max(abs(energy), self._floor)


def _ordered(modes: Modes, eigenvalue_floor: float) -> Modes:
    """Ascending values. Ties go by quantum numbers, so that rounding cannot give two slices the same mode."""
    modes = modes[np.argsort(modes.values)]
    values = modes.values
    parted = np.diff(values) > TIE * np.maximum(np.abs(values[1:]), eigenvalue_floor)
    labelled = modes[np.lexsort([*modes.labels.T[::-1], np.r_[0, np.cumsum(parted)]])]
    # Each true eigenvalue is within the error of its mode, so the nth lies between the nth of these bounds.
    spread = np.maximum(np.sort(values + modes.errors) - values, values - np.sort(values - modes.errors))
    errors = np.maximum(spread, modes.errors) + EPS * np.abs(values)
    return Modes(values, errors, labelled.boundary_integrals, labelled.labels)
