"""Stretches of a spectrum as they are stored, and joining them by index."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from postprocess.arrays import Ints
from postprocess.errors import PostError
from postprocess.reading.hdf5 import DamagedFile
from postprocess.spectrum import Spectrum, describe_sigma


@dataclass(frozen=True)
class Piece:
    """A slice file, or one sigma's group in a merged file. Its large arrays stay on disk."""

    path: Path
    group: str
    spectrum: Spectrum
    certificates: list[dict[str, Any]]  # the attributes of the slices that it came from
    eigenfunctions: tuple[int, ...]
    has_outline: bool


def read_piece(group: h5py.Group, header: dict[str, Any], certificates: list[dict[str, Any]]) -> Piece:
    spectrum = Spectrum(
        sigma=float(group.attrs["sigma"]),
        indices=group["index"][()].astype(np.int64),
        eigenvalues=group["eigenvalue"][()],
        errors=np.nan_to_num(group["error"][()], nan=np.inf, posinf=np.inf),
        tolerance=header["tolerance"],
        error_floor=header["diameter"] ** -2,
        boundary_integrals=group["boundary_integral"][()],
        labels={name: values[()].astype(np.int32) for name, values in group.get("labels", {}).items()},
    )
    columns: list[Any] = [spectrum.eigenvalues, spectrum.errors, spectrum.boundary_integrals, *spectrum.labels.values()]
    if any(np.shape(column) != spectrum.indices.shape for column in columns):
        raise DamagedFile("its datasets differ in length")
    if not np.isfinite(spectrum.eigenvalues).all():
        raise DamagedFile("an eigenvalue in it is not finite")
    stored = tuple(sorted(int(name) for name in group.get("eigenfunctions", ())))
    return Piece(Path(group.file.filename), group.name, spectrum, certificates, stored, "outline" in group)


def join(pieces: list[Piece], indices: Ints, sigma: float, header: dict[str, Any]) -> Spectrum:
    """The pieces must cover `indices`. Where two overlap they must agree, and the smaller error is kept."""
    count = len(indices)
    integrals = np.zeros(count)
    joined = Spectrum(
        sigma, indices, np.zeros(count), np.zeros(count), header["tolerance"], header["diameter"] ** -2, integrals
    )
    source = np.full(count, -1)
    labels: dict[str, Ints] = {}
    for number, piece in enumerate(pieces):
        places = np.searchsorted(indices, piece.spectrum.indices)
        wanted = places < count
        wanted[wanted] = indices[places[wanted]] == piece.spectrum.indices[wanted]
        part, places = piece.spectrum.take(wanted), places[wanted]
        seen = source[places] >= 0
        slack = np.maximum(part.errors + joined.errors[places], joined.tolerance) * part.error_scale
        for clash in np.flatnonzero(seen & (np.abs(part.eigenvalues - joined.eigenvalues[places]) > slack))[:1]:
            place = places[clash]
            raise PostError(
                f"{pieces[source[place]].path} and {piece.path} overlap and disagree: eigenvalue {indices[place]} "
                f"is {joined.eigenvalues[place]:.15g} in one and {part.eigenvalues[clash]:.15g} in the other. "
                "Delete both and resume the run."
            )
        better = ~seen | (part.errors < joined.errors[places])
        part, places = part.take(better), places[better]
        source[places] = number
        joined.eigenvalues[places], joined.errors[places] = part.eigenvalues, part.errors
        integrals[places] = part.boundary_integrals
        for name, values in part.labels.items():
            labels.setdefault(name, np.zeros(count, np.int32))[places] = values
    _check_order(joined, pieces, source)
    used = [pieces[number].spectrum.labels for number in np.unique(source)]
    shared = {name: values for name, values in labels.items() if all(name in other for other in used)}
    return Spectrum(**{**vars(joined), "labels": shared})


def _check_order(spectrum: Spectrum, pieces: list[Piece], source: Ints) -> None:
    slack = np.maximum(spectrum.errors, spectrum.tolerance) * spectrum.error_scale
    for place in np.flatnonzero(np.diff(spectrum.eigenvalues) < -(slack[1:] + slack[:-1]))[:1]:
        files = sorted({str(pieces[number].path) for number in source[place : place + 2]})
        raise PostError(
            f"For sigma = {describe_sigma(spectrum.sigma)}, eigenvalue {spectrum.indices[place + 1]} lies below "
            f"eigenvalue {spectrum.indices[place]} by more than their errors. Delete {' and '.join(files)}, "
            "and resume the run."
        )
