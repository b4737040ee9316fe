"""The long-range statistics of a spectrum: number variance, spectral rigidity and form factor.

Every function takes unfolded levels, which ascend with a mean spacing of 1, and averages over overlapping windows that
are spread evenly over the spectrum. The constants are tuning choices, which trade noise against time and resolution.
"""

import numpy as np

from postprocess.arrays import Floats, Ints

# For each statistic: how many windows cover a point of the spectrum, and the most windows that are used.
VARIANCE_OVERLAP, MOST_VARIANCE_WINDOWS = 8, 100_000
RIGIDITY_OVERLAP, MOST_RIGIDITY_WINDOWS = 2, 20_000
FORM_FACTOR_OVERLAP, MOST_FORM_FACTOR_WINDOWS = 2, 1000
FORM_FACTOR_WINDOW = 200  # its length, in mean spacings
FORM_FACTOR_SMOOTHING = 10  # the number of neighbouring times that are averaged
LONGEST_TIME = 2.5  # in Heisenberg times


def number_variance(levels: Floats, length: float) -> float:
    """Return Σ²(L), the mean of (n - L)², where n is the number of levels in a window of length L."""
    starts = _window_starts(levels, length, VARIANCE_OVERLAP, MOST_VARIANCE_WINDOWS)
    counts = np.searchsorted(levels, starts + length) - np.searchsorted(levels, starts)
    return float(np.mean((counts - length) ** 2))


def rigidity(levels: Floats, length: float) -> float:
    """Return Δ₃(L), the mean square distance of the counting function from its best line over a window of length L.

    With t from 0 to 1 across the window, and N(t) the number of its levels below t, the distance in one window is
    ∫N² dt - (∫N dt)² - 12 (∫(t - 1/2) N dt)². Each integral is a sum over the window's levels.
    """
    starts = _window_starts(levels, length, RIGIDITY_OVERLAP, MOST_RIGIDITY_WINDOWS)
    windows, ranks, t = _levels_in_windows(levels, starts, length)
    mean = np.bincount(windows, 1 - t, len(starts))
    first_moment = np.bincount(windows, t * (1 - t) / 2, len(starts))
    mean_square = np.bincount(windows, (2 * ranks + 1) * (1 - t), len(starts))
    return float(np.mean(mean_square - mean**2 - 12 * first_moment**2))


def form_factor(levels: Floats) -> tuple[Floats, Floats]:
    """Return times τ, in units of the Heisenberg time, and the form factor K(τ) there.

    In a window of length L, with levels at t from 0 to 1 and the Hann taper w(t) = sin²(πt),
    K(m/L) = |Σ w(t) exp(2πimt)|² / (L ∫w² dt), where ∫w² dt = 3/8. The harmonics m start at 2, since from there on
    the taper lets nothing of the mean density through.
    """
    length = min(FORM_FACTOR_WINDOW, int(levels[-1] - levels[0]) // 2)
    starts = _window_starts(levels, length, FORM_FACTOR_OVERLAP, MOST_FORM_FACTOR_WINDOWS)
    windows, _, t = _levels_in_windows(levels, starts, length)
    window_offsets = np.flatnonzero(np.diff(windows, prepend=-1))
    harmonics = np.arange(2, 2 + FORM_FACTOR_SMOOTHING * int(LONGEST_TIME * length / FORM_FACTOR_SMOOTHING))
    phase_step = np.exp(2j * np.pi * t)
    terms = np.sin(np.pi * t) ** 2 * phase_step  # those of m = 1
    power = np.empty(len(harmonics))
    for position in range(len(harmonics)):
        terms *= phase_step
        power[position] = np.sum(np.abs(np.add.reduceat(terms, window_offsets)) ** 2) / (len(starts) * length * 3 / 8)
    times, values = (array.reshape(-1, FORM_FACTOR_SMOOTHING).mean(axis=1) for array in (harmonics / length, power))
    return times, values


def _window_starts(levels: Floats, length: float, overlap: float, most: int) -> Floats:
    """Return the lower ends of evenly spaced windows: `overlap` per window length, and at most `most`."""
    span = levels[-1] - levels[0] - length
    return levels[0] + np.linspace(0, span, int(min(most, 1 + overlap * span / length)))


def _levels_in_windows(levels: Floats, starts: Floats, length: float) -> tuple[Ints, Ints, Floats]:
    """List every level in every window: the window's number, the level's rank in it from 0, and its t in [0, 1)."""
    firsts = np.searchsorted(levels, starts)
    counts = np.searchsorted(levels, starts + length) - firsts
    windows = np.repeat(np.arange(len(starts)), counts)
    ranks = np.arange(len(windows)) - (np.cumsum(counts) - counts)[windows]
    return windows, ranks, (levels[firsts[windows] + ranks] - starts[windows]) / length
