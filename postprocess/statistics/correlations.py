"""Long-range statistics of unfolded levels: ascending, with a mean spacing of 1."""

import numpy as np

from postprocess.arrays import Floats

MOST_WINDOWS = 20_000
FORM_FACTOR_BLOCK = 200  # in mean spacings
FORM_FACTOR_SMOOTHING = 10  # neighbouring times that are averaged
MOST_BLOCKS = 1000
LONGEST_TIME = 2.5


def _window_starts(levels: Floats, length: float, overlap: float, most: int) -> Floats:
    room = levels[-1] - levels[0] - length
    return levels[0] + np.linspace(0, room, int(min(most, 1 + overlap * room / length)))


def _in_windows(levels: Floats, starts: Floats, length: float) -> tuple[np.ndarray, np.ndarray, Floats]:
    """For each level in each window: the window, the level's rank in it from 0, and its place in it from 0 to 1."""
    firsts = np.searchsorted(levels, starts)
    counts = np.searchsorted(levels, starts + length) - firsts
    windows = np.repeat(np.arange(len(starts)), counts)
    ranks = np.arange(len(windows)) - (np.cumsum(counts) - counts)[windows]
    return windows, ranks, (levels[firsts[windows] + ranks] - starts[windows]) / length


def number_variance(levels: Floats, length: float) -> float:
    starts = _window_starts(levels, length, 8, 5 * MOST_WINDOWS)
    return float(np.mean((np.searchsorted(levels, starts + length) - np.searchsorted(levels, starts) - length) ** 2))


def rigidity(levels: Floats, length: float) -> float:
    """Δ₃: the mean square distance of the staircase from its best straight line over a window."""
    starts = _window_starts(levels, length, 2, MOST_WINDOWS)
    windows, ranks, places = _in_windows(levels, starts, length)
    # The staircase's projections on 1 and on the centred line, and the integral of its square.
    mean, tilt, square = (
        np.bincount(windows, terms, len(starts))
        for terms in (1 - places, places * (1 - places) / 2, (2 * ranks + 1) * (1 - places))
    )
    return float(np.mean(square - mean**2 - 12 * tilt**2))


def form_factor(levels: Floats) -> tuple[Floats, Floats]:
    """Times, in units of the Heisenberg time, and K there: the power spectrum of tapered blocks of levels."""
    block = min(FORM_FACTOR_BLOCK, int(levels[-1] - levels[0]) // 2)
    starts = _window_starts(levels, block, 2, MOST_BLOCKS)
    windows, _, places = _in_windows(levels, starts, block)
    step = np.exp(2j * np.pi * places)
    # From the second harmonic on, the Hann taper lets nothing of the mean density through.
    terms = np.sin(np.pi * places) ** 2 * step
    harmonics = np.arange(2, 2 + FORM_FACTOR_SMOOTHING * int(LONGEST_TIME * block / FORM_FACTOR_SMOOTHING))
    firsts = np.flatnonzero(np.diff(windows, prepend=-1))
    power = np.empty(len(harmonics))
    for place in range(len(harmonics)):
        terms *= step
        power[place] = np.sum(np.abs(np.add.reduceat(terms, firsts)) ** 2) / (len(starts) * block * 3 / 8)
    times, values = (array.reshape(-1, FORM_FACTOR_SMOOTHING).mean(axis=1) for array in (harmonics / block, power))
    return times, values
