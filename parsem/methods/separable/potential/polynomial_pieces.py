"""Bisection of intervals until a polynomial matches the potential on each to rounding."""

from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev

from parsem.arrays import Bools, Floats, Ints
from parsem.methods.separable.coordinates import EPS
from parsem.methods.separable.potential.pieces import Pieces
from parsem.methods.separable.potential.poles import DEEPEST
from parsem.methods.separable.potential.survey import Survey
from parsem.methods.separable.potential.term import PotentialTerm, scattered
from parsem.numerics.index_arrays import expand_ranges

FIT_DEGREE = 24  # a piece is smooth if a polynomial of this degree matches it to rounding
# Safety factor: the rounding of a value and of the fit, relative to the largest value.
FIT_ROUNDING = 32 * EPS
# Tuning choice: a piece is cut if |V| varies over it by more than this factor, counted from the energy scale.
# Otherwise the rounding of the top of a barrier would swamp the states at its foot.
MAX_DYNAMIC_RANGE = 100
# A function that is rough in more places is taken to be noisy, and the last fit of at most COARSE pieces is kept.
MAX_ROUGH = 4000
COARSE = 128

_NODES = chebyshev.chebpts1(32)
_TO_SERIES = chebyshev.chebvander(_NODES, FIT_DEGREE) * np.r_[1, [2] * FIT_DEGREE] / len(_NODES)
_NODES_AND_ENDS = np.r_[_NODES, -1, 1]
_FROM_SERIES = chebyshev.chebvander(_NODES_AND_ENDS, FIT_DEGREE).T
_PROBES = scattered(0, 1, 16)


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


class PolynomialFitter:
    """Fits many intervals at a time. Each must match all the survey's samples in it, so no feature seen is lost."""

    def __init__(self, term: PotentialTerm, survey: Survey) -> None:
        self._term, self._length, self._energy_scale = term, term.coordinate.length, survey.energy_scale
        is_finite = np.isfinite(survey.values)
        self._positions, self._values = survey.positions[is_finite], survey.values[is_finite]

    def cut(self, low: Floats, high: Floats) -> Pieces:
        """Return smooth pieces, ascending, that make up the given intervals and keep their ends."""
        pieces, is_smooth = self._fit(low, high)
        coarse = pieces
        while not is_smooth.all():
            if (~is_smooth).sum() > MAX_ROUGH + len(low):
                return self._fit(np.sort(coarse.low), np.sort(coarse.high), is_final=True)[0]
            if (~is_smooth).sum() <= COARSE:
                coarse = pieces
            halves = pieces[~is_smooth].split(np.full((~is_smooth).sum(), 2))
            halves, are_smooth = self._fit(halves.low, halves.high)
            pieces, is_smooth = (
                Pieces.concatenated([pieces[is_smooth], halves]),
                np.r_[is_smooth[is_smooth], are_smooth],
            )
        return self._joined(pieces[np.argsort(pieces.low)], low)

    def constant_pieces(self, low: Floats, high: Floats, least: Floats, greatest: Floats) -> Pieces:
        """Return pieces on which only bounds of the potential are known. Samples widen them, or replace infinite ones.

        Each is solved with its middle value, or with its lower bound if the upper one is much larger in size.
        """
        pieces = Pieces.plain(self._term, low, high)
        values = self._sample(low, high)
        rows, members = self._samples_inside(low, high)
        values = _finite(values)
        sampled = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
        np.fmin.at(sampled[0], rows, self._values[members])
        np.fmax.at(sampled[1], rows, self._values[members])
        least = np.minimum(np.nan_to_num(np.fmin(_finite(least), sampled[0])), self._term.ceiling)
        greatest = np.minimum(np.nan_to_num(np.fmax(_finite(greatest), sampled[1])), self._term.ceiling)
        constant = np.minimum((least + greatest) / 2, least + 1e3 * (np.abs(least) + self._energy_scale))
        return replace(pieces, constant=constant, defects=np.column_stack([constant - least, greatest - constant]))

    def _joined(self, pieces: Pieces, fixed_edges: Floats) -> Pieces:
        """Undo the cuts that only led the way to a jump, by trying the even and the odd neighbours in turn."""
        is_open = ~np.isin(pieces.low, fixed_edges)  # whether each piece may yet join the one before it
        parity = 0
        while is_open.any():
            parity = 1 - parity
            tried = np.flatnonzero(is_open & (np.arange(len(pieces)) % 2 == parity))
            unions, is_smooth = self._fit(pieces.low[tried - 1], pieces.high[tried])
            is_open[tried] = False
            joined, is_kept = tried[is_smooth], np.ones(len(pieces), bool)
            is_kept[joined] = is_kept[joined - 1] = False
            pieces = Pieces.concatenated([pieces[is_kept], unions[is_smooth]])
            order = np.argsort(pieces.low)
            pieces, is_open = pieces[order], np.r_[is_open[is_kept], is_open[joined - 1]][order]
        return pieces

    def _fit(self, low: Floats, high: Floats, is_final: bool = False) -> tuple[Pieces, Bools]:
        """Return the intervals as pieces, with their degrees and defects, and whether each needs no more cutting.

        A piece that fails on its own samples is not compared with the survey's, unless it will be kept anyway.
        """
        widths, ulps = high - low, self._ulps(low, high)
        values = self._sample(low, high)
        # Inside a wall at the ceiling, an undefined value is an overflow.
        is_wall = np.fmin.reduce(values, axis=1) >= self._term.ceiling
        values[is_wall] = self._term.ceiling
        is_defined = np.isfinite(values).all(axis=1)
        values = np.where(np.isfinite(values), values, 0)
        middle = values[:, len(_NODES) // 2, None]
        series = (values[:, :-2] - middle) @ _TO_SERIES
        defects = np.abs(series @ _FROM_SERIES - (values - middle)).max(axis=1)

        # Rounding comes from the values, from their positions, and from cancellation inside the function.
        smallest, largest = np.abs(values).min(axis=1), np.abs(values).max(axis=1)
        slopes = np.median(np.abs(np.diff(values[:, :-2])) / np.diff(_NODES), axis=1) * 2 / widths
        allowed = FIT_ROUNDING * largest + 8 * slopes * ulps
        is_doubtful = defects > allowed
        allowed[is_doubtful] += self._noise(low[is_doubtful], widths[is_doubtful])

        is_possible = (defects <= allowed) | (defects * widths * self._length <= EPS) | is_final
        defects = np.maximum(defects, self._survey_defects(low, high, series, middle[:, 0], is_possible))
        is_recheck = is_possible & ~is_doubtful & (defects > allowed)
        allowed[is_recheck] += self._noise(low[is_recheck], widths[is_recheck])
        is_even = largest <= MAX_DYNAMIC_RANGE * (smallest + self._energy_scale + widths**-2)
        is_smooth = is_defined & is_even & (defects <= allowed)
        degrees = ((np.abs(series) > allowed[:, None]) * np.arange(FIT_DEGREE + 1)).max(axis=1)
        pieces = Pieces.plain(self._term, low, high)
        pieces = replace(pieces, degree=degrees.astype(float), defects=np.column_stack([defects, defects]))
        pieces.constant[is_wall & is_smooth] = self._term.ceiling

        # A piece that holds a jump or kink ends as a constant, once it is too thin to matter or to be cut.
        spread = np.maximum(np.ptp(values, axis=1), defects)
        is_sliver = ~is_smooth & ((widths <= 8 * ulps) | is_defined & (spread * widths * self._length <= EPS))
        if is_sliver.any():
            unknown = np.full(is_sliver.sum(), np.inf)
            slivers = self.constant_pieces(low[is_sliver], high[is_sliver], unknown, unknown)
            pieces.constant[is_sliver], pieces.defects[is_sliver] = slivers.constant, slivers.defects
            pieces.degree[is_sliver] = 0
        return pieces, is_smooth | is_sliver

    def _ulps(self, low: Floats, high: Floats) -> Floats:
        return np.maximum(np.spacing(np.maximum(np.abs(low), np.abs(high))), 1e-6 * DEEPEST * self._length)

    def _insets(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Return the ends moved inwards by rounding: an end may lie on a jump, and a piece keeps to its own side."""
        half = (high - low) / 2
        return low + np.minimum(2 * self._ulps(low, low), half), high - np.minimum(2 * self._ulps(high, high), half)

    def _sample(self, low: Floats, high: Floats) -> Floats:
        first, last = self._insets(low, high)
        positions = low[:, None] + (high - low)[:, None] * (_NODES_AND_ENDS + 1) / 2
        return self._term(np.clip(positions, first[:, None], last[:, None]))

    def _samples_inside(self, low: Floats, high: Floats) -> tuple[Ints, Ints]:
        """Return the interval and the index of each of the survey's samples that lies inside one."""
        first, last = self._insets(low, high)
        start = np.searchsorted(self._positions, first)
        return expand_ranges(start, np.maximum(np.searchsorted(self._positions, last), start))

    def _survey_defects(self, low: Floats, high: Floats, series: Floats, middle: Floats, chosen: Bools) -> Floats:
        """Return the largest difference between each chosen piece's polynomial and the survey's samples in it."""
        rows, members = self._samples_inside(low, np.where(chosen, high, low))
        reference = 2 * (self._positions[members] - low[rows]) / (high - low)[rows] - 1
        counts = np.bincount(rows, minlength=len(low))
        following = after = np.zeros(len(rows))
        for coefficients in series.T[:0:-1]:  # Clenshaw's recurrence
            following, after = np.repeat(coefficients, counts) + 2 * reference * following - after, following
        differences = series[rows, 0] + reference * following - after - (self._values[members] - middle[rows])
        defects = np.zeros(len(low))
        if len(rows):
            defects[counts > 0] = np.maximum.reduceat(np.abs(differences), (np.cumsum(counts) - counts)[counts > 0])
        return defects

    def _noise(self, low: Floats, widths: Floats) -> Floats:
        """Return the rounding inside the function, as in 1 − cos x, from fourth differences too short to see its shape.

        The three largest are left out, since a jump may cause them.
        """
        values = self._term(low[:, None, None] + widths[:, None, None] * (_PROBES[:, None] + 1e-5 * np.arange(5)))
        with np.errstate(invalid="ignore"):
            differences = np.nan_to_num(np.abs(np.diff(values, 4))[..., 0], posinf=0)
        return 2 * np.sort(differences, axis=1)[:, -4]
