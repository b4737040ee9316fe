"""From a spectrum that can be counted below any energy to its eigenvalues by index."""

import math
from dataclasses import dataclass

import numpy as np

from parsem.errors import ParsemError
from parsem.methods.interface import Certificate
from parsem.methods.separable.coordinates import EPS
from parsem.methods.separable.modes import CountableSpectrum, Modes

# Eigenvalues this close, relatively, are ordered by their quantum numbers. It is a few times the rounding of a
# Bessel root, so that the copies of a multiple eigenvalue always tie.
TIE = 2e-13
# Safety factor: a gap is clear if it is this many times the sum of the error estimates on its two sides.
CLEAR_GAP = 4
MAX_BRACKET_STEPS = 10_000


@dataclass(frozen=True)
class IndexedWindow:
    """All the eigenvalues between two energies, ascending, with error estimates by index."""

    energies: tuple[float, float]
    below: int  # the number of eigenvalues below the window
    modes: Modes
    indices: tuple[int, int]  # the first and last index that are safely inside

    def covers(self, first: int, last: int) -> bool:
        return self.indices[0] <= first <= last <= self.indices[1]

    def take(self, first: int, last: int) -> Modes:
        """Return the modes with the indices first to last."""
        return self.modes[first - 1 - self.below : last - self.below]

    def certificate(self, spectrum: CountableSpectrum, first: int, last: int) -> Certificate:
        """Count the spectrum afresh in the nearest clear gaps round a slice, and compare with the list. Collective."""
        values, errors = self.modes.values, self.modes.errors
        gaps = 1 + np.flatnonzero(np.diff(values) > CLEAR_GAP * (errors[1:] + errors[:-1]))
        nearest_gaps = gaps[gaps < first - self.below][-1:], gaps[gaps >= last - self.below][:1]
        energies, counts = list(self.energies), [self.below, self.below + len(values)]
        for side, nearest in enumerate(nearest_gaps):
            for gap in nearest.tolist():
                energies[side], counts[side] = float(values[gap - 1] + values[gap]) / 2, self.below + gap
                if (counted := spectrum.count(energies[side], 2 * counts[side])) != counts[side]:
                    raise ParsemError(
                        f"{counts[side]} eigenvalues were found below {energies[side]!r} but {counted} were counted, "
                        "so the slice is not kept. Try method = 'element'."
                    )
        return Certificate((energies[0], energies[1]), (counts[0], counts[1]))


class IndexSearch:
    """Finds energies with given counts, and lists the eigenvalues between them. It keeps every count. Collective."""

    def __init__(self, spectrum: CountableSpectrum, dimension: int, eigenvalue_floor: float) -> None:
        self.spectrum, self._dimension, self._eigenvalue_floor = spectrum, dimension, eigenvalue_floor
        self._lowest = spectrum.lowest
        self._start = self._lowest - self._margin(self._lowest) - eigenvalue_floor  # below the whole spectrum
        self._counts = {self._start: 0}
        self._window: IndexedWindow | None = None

    def window(self, first: int, last: int, ahead: int) -> IndexedWindow:
        """Return a window that covers the indices first to last. If a new one is needed, it goes on to `ahead`."""
        if self._window is not None and self._window.covers(first, last):
            return self._window
        slack = 8 + (ahead - first) // 50  # a few more eigenvalues cost less than a tighter bracket
        high = self.bracket(ahead, slack)[1]
        low = self.bracket(first, slack)[0] if first > slack else self._start
        low, high = low - self._margin(low), high + self._margin(high)
        below, modes = self.spectrum.window(low if first > slack else -math.inf, high)
        if not below < first <= ahead <= below + len(modes):
            raise ParsemError(f"The eigenvalues {first} to {ahead} moved when refined. Try method = 'element'.")
        modes = _by_index(modes, self._eigenvalue_floor)
        if self._window is not None and self._window.covers(first - 1, first - 1):
            # A multiple eigenvalue found twice may differ in its last digit, and must not seem to descend.
            raised = np.maximum(modes.values, self._window.take(first - 1, first - 1).values)
            later = slice(first - 1 - below, None)
            modes.errors[later] += (raised - modes.values)[later]
            modes.values[later] = raised[later]
        self._window = IndexedWindow((low, high), below, modes, (first, ahead))
        return self._window

    def bracket(self, index: int, slack: int) -> tuple[float, float]:
        """Return energies below and above an eigenvalue, with at most `slack` eigenvalues between them.

        There may be more if they are too close to be told apart. The search is regula falsi on the count, with a
        bisection at every third step.
        """
        enough = 2 * index + slack
        counts = dict(self._counts)
        for step in range(MAX_BRACKET_STEPS):
            low = max(energy for energy, count in counts.items() if count < index)
            high = min((each for each, count in counts.items() if count >= index and each > low), default=math.inf)
            if math.isinf(high):
                trial = self._extrapolate(counts, low, index)
            elif counts[high] - counts[low] <= slack or high - low <= self._margin(high):
                return low, high
            else:
                # Aim a little past the index, from the nearer side, so that both ends close in.
                aim = index + slack / 3 * (1 if counts[high] - index > index - counts[low] else -1)
                fraction = (aim - counts[low]) / (counts[high] - counts[low])
                trial = low + (high - low) * (0.5 if step % 3 == 2 else min(max(fraction, 1e-3), 1 - 1e-3))
            counts[trial] = self.spectrum.count(trial, enough)
            if counts[trial] <= enough:  # a larger count may have been cut short, so it is not kept
                self._counts[trial] = counts[trial]
        raise ParsemError(f"No bracket was found for eigenvalue {index}. Try method = 'element'.")

    def _extrapolate(self, counts: dict[float, int], top: float, index: int) -> float:
        """Guess an energy a little past an index, from the power law that the counts up to `top` have followed.

        The constants only limit the step, and affect no result.
        """
        span, count = top - self._start, counts[top]
        if count < 16:
            return self._start + max(4 * span, 4 * (self._lowest - self._start))
        earlier = max(energy for energy in counts if energy - self._start <= span / 2)
        power = self._dimension / 2
        if counts[earlier]:
            power = math.log(count / counts[earlier]) / math.log(span / (earlier - self._start))
        growth = (1.02 * (index + 4) / count) ** (1 / min(max(power, 0.25), self._dimension))
        return self._start + span * min(max(growth, 1.05), 8)

    def _margin(self, energy: float) -> float:
        """Return a distance that takes in every eigenvalue that ties with one at this energy."""
        return 10 * TIE * max(abs(energy), self._eigenvalue_floor)


def _by_index(modes: Modes, eigenvalue_floor: float) -> Modes:
    """Sort modes, and turn their errors into errors by index.

    Ties are ordered by quantum numbers, so that rounding cannot give two slices the same mode. Each true eigenvalue
    is within the error of its mode, so the nth lies between the nth lower bound and the nth upper bound.
    """
    modes = modes[np.argsort(modes.values)]
    values = modes.values
    is_distinct = np.diff(values) > TIE * np.maximum(np.abs(values[1:]), eigenvalue_floor)
    labelled = modes[np.lexsort([*modes.labels.T[::-1], np.r_[0, np.cumsum(is_distinct)]])]
    spread = np.maximum(np.sort(values + modes.errors) - values, values - np.sort(values - modes.errors))
    errors = np.maximum(spread, modes.errors) + EPS * np.abs(values)
    return Modes(values, errors, labelled.boundary_integrals, labelled.labels, labelled.end_squares)
