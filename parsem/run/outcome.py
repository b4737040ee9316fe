"""What a job returns: the spectra, and the messages that describe them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import postprocess
from parsem.arrays import Bools, Floats, Ints
from parsem.errors import InputError
from parsem.methods.interface import BoundaryFunctions, Eigenfunction
from parsem.problem.values import integer
from parsem.store.ranges import Range, sigma_text, spelled
from parsem.store.slice_file import SliceRecord
from parsem.store.summary import SHOWN_RANGES, Summary

MOST_DIGITS = 12  # of a printed eigenvalue, however small its error is
DETAILED_SIGMAS = 3  # for so many, a message lists the indices that miss the tolerance


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The eigenvalues of one problem for one value of σ, by index, as `parsem.solve` returns them.

    Every array has one entry per eigenvalue, and ``len(spectrum)`` is their number. This class differs from
    `postprocess.Spectrum`, which is read from a run folder or a list without the solver, may have holes in its indices,
    and has no `method` or `engine`. The attributes that both have mean the same.

    Attributes
    ----------
    sigma : float
        The Robin coefficient; ``math.inf`` for Dirichlet.
    indices : ndarray of int
        The position of each eigenvalue in the whole spectrum, from 1 and counting multiplicity.
    eigenvalues : ndarray of float
        The eigenvalues, in the order of `indices`. They ascend, except that the copies of a multiple eigenvalue may be
        out of order within their errors.
    errors : ndarray of float
        Estimates of |computed - true| / max(|λ|, 1/diameter²).
    good : ndarray of bool
        Whether each error is within `tolerance`. If one is not, `parsem.solve` issues an `AccuracyWarning`.
    boundary_integrals : ndarray of float
        dλ/dσ = ∮ w u² ds, for the eigenfunction u of unit L² norm. w is 1 on the parts that take σ, 0 on those with a
        condition of their own, and the derivative in σ of an expression that uses ``sigma``.
    labels : dict of str to ndarray of int
        Quantum numbers, or the parities ``parity1``, ``parity2``, ... under each mirror (+1 even, -1 odd), where the
        method has them.
    tolerance : float
        The largest error of a good eigenvalue.
    method : str
        ``"exact"``, ``"spectral"``, ``"element"`` or ``"simplex"``.
    engine : str
        ``"slepc"`` or ``"embedded"`` for a method with a mesh, and else ``"none"``.
    attributes : dict
        The problem and the measures of its domain, as a run folder records them. `postprocess` takes the limit of the
        gaps and Weyl's law from them.
    boundary_functions : tuple
        With ``boundary_functions=True``, the trace of every eigenfunction on the boundary, in blocks of consecutive
        indices. A block has `first` and `last`; `values`, with a row per index of u, or of ∂u/∂n where `dirichlet`
        is true; and for each column `points`, `normals`, `weights`, `arc_length`, `loop` and `part`.

    Examples
    --------
    The Dirichlet eigenvalues of the unit square are π² (m² + n²).

    >>> import math
    >>> spectrum = parsem.solve("square", sigma=math.inf, count=4)
    >>> spectrum.indices.tolist()
    [1, 2, 3, 4]
    >>> (spectrum.eigenvalues / math.pi**2).round(8).tolist()
    [2.0, 5.0, 5.0, 8.0]
    >>> bool(spectrum.good.all())
    True

    The ground state is 2 sin(πx) sin(πy).

    >>> u = parsem.solve("square", sigma=math.inf, count=1, eigenfunctions=[1]).eigenfunction(1)
    >>> print(u(0.5, [0.25, 0.5]).round(6))
    [1.414214 2.      ]
    """

    sigma: float
    indices: Ints
    eigenvalues: Floats
    errors: Floats
    boundary_integrals: Floats
    labels: Mapping[str, Ints]
    tolerance: float
    method: str
    engine: str
    attributes: Mapping[str, Any] = field(default_factory=dict)
    boundary_functions: tuple[BoundaryFunctions, ...] = ()
    _eigenfunctions: Mapping[int, Eigenfunction] = field(default_factory=dict)

    @property
    def good(self) -> Bools:
        """Whether each eigenvalue's error estimate is within the tolerance."""
        return self.errors <= self.tolerance

    def eigenfunction(self, index: int) -> "postprocess.Eigenfunction":
        """Return an eigenfunction that `parsem.solve` was asked for with ``eigenfunctions=``.

        It has unit L² norm and a fixed sign, with the ground state positive. Call it with points, or with an array for
        each coordinate, to evaluate it. Its `plot` draws it.

        Parameters
        ----------
        index : int
            The index of its eigenvalue, from 1.

        Raises
        ------
        InputError
            If that eigenfunction was not asked for.
        """
        index = integer(index, "index")
        if index not in self._eigenfunctions:
            kept = spelled((each, each) for each in self._eigenfunctions)
            cure = f"Give parsem.solve eigenfunctions=[{index}]" if index > 0 else "Indices start at 1"
            raise InputError(f"eigenfunction {index} was not kept (kept: {kept}). {cure}.")
        function, value = self._eigenfunctions[index], float(self.eigenvalues[np.searchsorted(self.indices, index)])
        return postprocess.Eigenfunction(index, value, function.degrees, function.points, function.values)

    def __len__(self) -> int:
        return len(self.indices)

    def __repr__(self) -> str:
        if not len(self):
            return f"<Spectrum, {describe(Summary(self.sigma), [])}>"
        summary = Summary(
            self.sigma,
            count=len(self),
            lowest=self.eigenvalues[0],
            highest=self.eigenvalues[-1],
            largest_error=self.errors.max(),
        )
        return f"<Spectrum, {describe(summary, _ranges_of(self.indices))}>"


@dataclass(frozen=True)
class Outcome:
    """The result of a job's share of the run. It is the same on every rank."""

    descriptions: list[str]  # a line for each sigma
    shortfall: str  # which eigenvalues miss the tolerance; empty if none does
    spectra: list[Spectrum]  # one for each sigma, if the options ask for the arrays


def describe(summary: Summary, ranges: list[Range]) -> str:
    """Return one line on the eigenvalues of a sigma, whose indices are `ranges`."""
    if not summary.count:
        return f"sigma = {sigma_text(summary.sigma)}: no eigenvalues"
    digits = 1 + int(-np.log10(np.clip(summary.largest_error, 0.5 * 10.0 ** (1 - MOST_DIGITS), 1)))
    # The Neumann zero comes out as rounding noise, of which no digit means anything.
    lowest = 0 if abs(summary.lowest) <= summary.lowest_margin < np.inf else summary.lowest
    return (
        f"sigma = {sigma_text(summary.sigma)}: eigenvalues {spelled(ranges)}, from {lowest:.{digits}g} "
        f"to {summary.highest:.{digits}g}, largest error {summary.largest_error:.1e}"
    )


def shortfall(summaries: Sequence[Summary], tolerance: float, records: Iterable[SliceRecord]) -> str:
    """Return a message on the eigenvalues that miss the tolerance, with the method's advice; "" if none does."""
    short = [summary for summary in summaries if summary.missed]
    if not short:
        return ""
    sentences = [
        f"{summary.missed} of {summary.count} eigenvalues for sigma = {sigma_text(summary.sigma)} miss the "
        f"tolerance {tolerance:g}, with errors up to {summary.largest_error:.1e}: "
        f"{spelled(summary.missed_ranges, SHOWN_RANGES, summary.missed_range_count)}."
        for summary in short[:DETAILED_SIGMAS]
    ]
    if others := short[DETAILED_SIGMAS:]:
        sentences.append(
            f"So do {sum(summary.missed for summary in others)} eigenvalues for sigma = "
            f"{', '.join(sigma_text(summary.sigma) for summary in others)}, with errors up to "
            f"{max(summary.largest_error for summary in others):.1e}."
        )
    sentences.append("They are kept and marked.")
    first_missed = {summary.sigma: summary.missed_ranges[0][0] for summary in short}
    advising = [r for r in records if r.advice and r.sigma in first_missed and r.last >= first_missed[r.sigma]]
    if advising:
        sentences.append(min(advising, key=lambda record: record.first).advice)
    return " ".join(sentences)


def _ranges_of(indices: Ints) -> list[Range]:
    """Return ascending indices, of which there is at least one, as ranges."""
    ends = np.flatnonzero(np.diff(indices) != 1)
    return list(zip(indices[np.r_[0, ends + 1]].tolist(), indices[np.r_[ends, -1]].tolist(), strict=True))
