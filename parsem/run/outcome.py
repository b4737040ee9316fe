"""What a job returns: the spectra, and the messages that describe them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.store.ranges import Range, sigma_text, spelled
from parsem.store.slice_file import SliceRecord
from parsem.store.summary import SHOWN_RANGES, Summary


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
        ∫u² ds over the parts of the boundary that take σ, for the eigenfunction u of unit L² norm. This is dλ/dσ.
    labels : dict of str to ndarray of int
        Quantum numbers, or the parities ``parity1``, ``parity2``, ... under each mirror (+1 even, -1 odd), where the
        method has them.
    tolerance : float
        The largest error of a good eigenvalue.
    method : str
        ``"exact"``, ``"spectral"``, ``"element"`` or ``"simplex"``.
    engine : str
        ``"slepc"`` or ``"embedded"`` for a method with a mesh, and else ``"none"``.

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

    @property
    def good(self) -> Bools:
        """Whether each eigenvalue's error estimate is within the tolerance."""
        return self.errors <= self.tolerance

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
    return (
        f"sigma = {sigma_text(summary.sigma)}: eigenvalues {spelled(ranges)}, from {summary.lowest:.12g} "
        f"to {summary.highest:.12g}, largest error {summary.largest_error:.1e}"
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
        for summary in short
    ]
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
