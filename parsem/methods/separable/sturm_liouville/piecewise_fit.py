"""A potential of one variable, cut into pieces on which it is smooth. Jumps and kinks are found on the way."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from parsem.arrays import Floats, Ints
from parsem.methods.separable.coordinates import EPS
from parsem.methods.separable.formula import landmarks
from parsem.methods.separable.separation import PotentialTerm, scattered
from parsem.problem.expression import Expression

FIT_DEGREE = 24  # a piece is smooth if a polynomial of this degree matches it to rounding
MAX_ROUGH = 4000  # a function that is rough in more places is taken to be noisy
_NODES = chebyshev.chebpts1(32)
_PROBES = scattered(0, 1, 16)
_FIT = chebyshev.chebvander(_NODES, FIT_DEGREE).T * np.r_[1, [2] * FIT_DEGREE][:, None] / len(_NODES)


@dataclass(frozen=True)
class PiecewiseFit:
    term: PotentialTerm
    edges: Floats  # (pieces + 1,)
    degrees: Ints  # (pieces,): of the polynomial that matches it
    defects: Floats  # (pieces,): the largest difference from that polynomial
    base_energy: float  # its least value, unless that is in a well too narrow to hold a state so deep
    is_rough: bool = False  # its defects are well above rounding


class _Piece(NamedTuple):
    low: float
    high: float
    degree: int
    defect: float
    smooth: bool


def fit_potential(term: PotentialTerm, breakpoints: Sequence[float] = ()) -> PiecewiseFit:
    low, high = term.coordinate.low, term.coordinate.high
    if term.potential.constant is not None:
        return PiecewiseFit(
            term, np.array([low, high]), np.zeros(1, int), np.zeros(1), float(term(np.array([high]))[0])
        )
    sampler = _Sampler(term)
    pieces = []
    for start, stop in pairwise(edges_with(low, high, breakpoints)):
        pieces += sampler.join(sampler.bisect(start, stop))
    starts, _, degrees, defects, _ = (np.array(column) for column in zip(*pieces, strict=True))
    edges = np.r_[starts, high]
    is_rough = defects @ np.diff(edges) > 1e-11 * sampler.energy * (high - low)
    return PiecewiseFit(term, edges, degrees, defects, sampler.base_energy, bool(is_rough))


def edges_with(low: float, high: float, breakpoints: Sequence[float]) -> list[float]:
    return [low, *(point for point in breakpoints if low < point < high), high]


class _Sampler:
    """Every piece is held against all the samples in it, so a feature seen once is never lost."""

    def __init__(self, term: PotentialTerm) -> None:
        self._term, self._length = term, term.coordinate.length
        low, high = term.coordinate.low, term.coordinate.high
        even = scattered(low, high, 2**15 if isinstance(term.potential, Expression) else 2**19)
        steps = self._length * 2.0 ** -np.arange(12, 53)
        marks = np.r_[low, high, landmarks(term.potential, term.points, low, high)]
        points = np.unique(np.r_[even, (marks[:, None] + np.r_[-steps, steps]).ravel()])
        self._points = points[(low < points) & (points < high)]
        self._values = term(self._points)

        ordered = np.sort(self._values[np.searchsorted(self._points, even).clip(max=len(self._points) - 1)])
        middle = ordered[len(ordered) // 2]
        hollow = np.maximum(middle - self._values[1:], 0) @ np.diff(self._points)
        self.base_energy = float(max(self._values.min(), middle - hollow * (hollow + 2 / self._length)))
        # The ground state fills the width w on which the potential is within 1/w² of its least.
        widths = self._length * np.arange(1, len(ordered) + 1) / len(ordered)
        self.energy = abs(self.base_energy) + float(np.maximum(ordered - ordered[0], widths**-2).min())

    def bisect(self, low: float, high: float) -> list[_Piece]:
        pieces = coarse = [self._fit(low, high)]
        while not all(piece.smooth for piece in pieces):
            if sum(not piece.smooth for piece in pieces) > MAX_ROUGH:
                return coarse
            if len(pieces) <= 128:
                coarse = pieces
            pieces = [half for piece in pieces for half in self._halves(piece)]
        return pieces

    def join(self, pieces: list[_Piece]) -> list[_Piece]:
        """Undo the cuts that only led the way to a jump."""
        joined = pieces[:1]
        for piece in pieces[1:]:
            union = self._fit(joined[-1].low, piece.high)
            if union.smooth:
                joined[-1] = union
            else:
                joined.append(piece)
        return joined

    def _halves(self, piece: _Piece) -> list[_Piece]:
        middle = (piece.low + piece.high) / 2
        return [piece] if piece.smooth else [self._fit(piece.low, middle), self._fit(middle, piece.high)]

    def _noise(self, low: float, width: float) -> float:
        """The rounding in the function itself, as in 1 - cos(x), from fourth differences too short to see its shape."""
        values = self._term(low + width * (_PROBES[:, None] + 1e-5 * np.arange(5)))
        return 2 * float(np.sort(np.abs(np.diff(values, 4)).ravel())[-4])

    def _fit(self, low: float, high: float) -> _Piece:
        width, grain = high - low, max(np.spacing(max(abs(low), abs(high))), EPS * self._length / 16)
        # An edge may lie on a jump, so a piece is sampled on its own side of it.
        inset = min(grain, width / 2)
        own = np.clip(low + width * (np.r_[_NODES, -1, 1] + 1) / 2, low + inset, high - inset)
        sampled = self._term(own)
        inside = slice(*np.searchsorted(self._points, [low + inset, high - inset]))
        points, values = np.r_[own, self._points[inside]], np.r_[sampled, self._values[inside]]
        if width <= 8 * grain:
            return _Piece(low, high, 0, float(np.ptp(values)), True)

        level = sampled[len(_NODES) // 2]
        series = _FIT @ (sampled[:-2] - level)
        defect = float(np.abs(chebyshev.chebval(2 * (points - low) / width - 1, series) - (values - level)).max())
        size = np.abs(sampled)
        slope = np.median(np.abs(np.diff(sampled[:-2])) / np.diff(_NODES)) * 2 / width
        allowed = 32 * EPS * min(size.max(), 100 * (size.min() + self.energy))
        allowed += 8 * slope * np.spacing(max(abs(low), abs(high)))
        if defect > allowed:
            allowed += self._noise(low, width)
        smooth = defect <= allowed or defect * width * self._length <= EPS
        return _Piece(low, high, int(np.flatnonzero(np.abs(series) > allowed).max(initial=0)), defect, bool(smooth))
