"""Slices joined into spectra, and the verdict on them."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.errors import IncompleteError, ParsemError
from parsem.methods.interface import Slice
from parsem.store.ranges import Range, merged, sigma_text, spelled, without
from parsem.store.slice_file import Finished


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The eigenvalues of one sigma, by index. Every array has an entry for each eigenvalue."""

    sigma: float
    indices: Ints  # from 1, counting multiplicity
    eigenvalues: Floats
    errors: Floats  # estimates of |computed - true| / max(|λ|, 1/diameter²)
    boundary_integrals: Floats  # ∫u² over the parts that take sigma, which is dλ/dσ
    labels: Mapping[str, Ints]  # quantum numbers or mirror parities, where the method has them
    tolerance: float
    method: str
    engine: str

    @property
    def good(self) -> Bools:
        return self.errors <= self.tolerance

    def __len__(self) -> int:
        return len(self.indices)

    def __repr__(self) -> str:
        return f"<Spectrum, {summary(self)}>"


def check_slice(piece: Slice, first: int, last: int) -> None:
    """The last look at a slice before it is kept."""
    below, through = piece.certificate.counts
    fault = None
    if (piece.first, piece.last) != (first, last) or len(piece.errors) != last - first + 1:
        fault = f"it holds {len(piece.eigenvalues)} eigenvalues from index {piece.first} on"
    elif not below < first <= last <= through:
        fault = f"its certificate covers the indices {below + 1}-{through}"
    elif not np.isfinite(piece.eigenvalues).all() or np.isnan(piece.errors).any():
        fault = "it holds values that are not finite"
    if fault:
        raise ParsemError(f"slice {first}-{last} for sigma = {sigma_text(piece.sigma)} was not kept: {fault}.")


def join(
    pieces: Iterable[Finished], sigma: float, ranges: list[Range], tolerance: float, method: str, engine: str
) -> Spectrum:
    own = sorted((piece for piece in pieces if piece.sigma == sigma), key=lambda piece: (piece.first, -piece.last))
    parts: list[tuple[Finished, slice]] = []
    for first, last in merged(ranges):
        for piece in own:
            if piece.first <= first <= min(last, piece.last):
                end = min(last, piece.last)
                parts.append((piece, slice(first - piece.first, end - piece.first + 1)))
                first = end + 1
    if missing := without(ranges, ((piece.first, piece.last) for piece in own)):
        raise IncompleteError(
            f"missing: {spelled(missing)} for sigma = {sigma_text(sigma)}. Run the same command again to resume."
        )

    def column(name: str) -> Floats:
        return np.concatenate([np.empty(0), *(getattr(piece, name)[rows] for piece, rows in parts)])

    names = [name for name in parts[0][0].labels if all(name in piece.labels for piece, _ in parts)] if parts else []
    return Spectrum(
        sigma=sigma,
        indices=np.concatenate([np.arange(0), *(np.arange(first, last + 1) for first, last in merged(ranges))]),
        eigenvalues=column("eigenvalues"),
        errors=column("errors"),
        boundary_integrals=column("boundary_integrals"),
        labels={name: np.concatenate([piece.labels[name][rows] for piece, rows in parts]) for name in names},
        tolerance=tolerance,
        method=method,
        engine=engine,
    )


def check_order(spectrum: Spectrum, floor: float) -> None:
    """Slices are solved apart, so eigenvalues that fall from one to the next reveal a wrong count."""
    values = spectrum.eigenvalues
    slack = spectrum.tolerance * np.maximum(abs(values), floor)
    falls = (values[:-1] - values[1:] > slack[:-1] + slack[1:]) & spectrum.good[:-1] & spectrum.good[1:]
    if falls.any():
        index = spectrum.indices[1:][falls][0]
        raise ParsemError(
            f"eigenvalue {index} for sigma = {sigma_text(spectrum.sigma)} lies below the one before it, so one of "
            "them is wrong. Do not use this run: solve again in a new folder, and report the problem."
        )


def summary(spectrum: Spectrum) -> str:
    if not len(spectrum):
        return f"sigma = {sigma_text(spectrum.sigma)}: no eigenvalues"
    values = spectrum.eigenvalues
    return (
        f"sigma = {sigma_text(spectrum.sigma)}: eigenvalues {spelled(_runs(spectrum.indices))}, from {values[0]:.12g} "
        f"to {values[-1]:.12g}, largest error {spectrum.errors.max():.1e}"
    )


def shortfall(spectra: Iterable[Spectrum], pieces: Iterable[Finished]) -> str:
    """Which eigenvalues miss the tolerance, and what to do; empty if none does."""
    lines = []
    missed = {}
    for spectrum in spectra:
        if len(bad := spectrum.indices[~spectrum.good]):
            missed[spectrum.sigma] = bad
            lines.append(
                f"{len(bad)} of {len(spectrum)} eigenvalues for sigma = {sigma_text(spectrum.sigma)} miss the "
                f"tolerance {spectrum.tolerance:g}, with errors up to {spectrum.errors.max():.1e}: "
                f"{spelled(_runs(bad), 4)}."
            )
    if not lines:
        return ""
    advice = (
        piece.advice
        for piece in sorted(pieces, key=lambda piece: piece.first)
        if piece.advice and piece.sigma in missed and piece.last >= missed[piece.sigma][0]
    )
    return " ".join([*lines, "They are kept and marked.", *itertools.islice(advice, 1)])


def _runs(indices: Ints) -> list[Range]:
    ends = np.flatnonzero(np.diff(indices) != 1)
    return list(zip(indices[np.r_[0, ends + 1]].tolist(), indices[np.r_[ends, -1]].tolist(), strict=True))
