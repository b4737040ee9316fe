"""spectrum.h5: a whole run in one file. docs/postprocessing.md gives its layout."""

import json
from pathlib import Path

import h5py
import numpy as np

from postprocess.errors import InputError
from postprocess.reading.hdf5 import FORMAT_VERSION, DamagedFile, attributes, checksum, opened, verify
from postprocess.reading.pieces import read_piece
from postprocess.reading.run import Run
from postprocess.spectrum import Spectrum, ranges_of
from postprocess.writing import replacing

MERGED_NAME = "spectrum.h5"
FORMAT = "parsem-spectrum"


def write_merged(run: Run, spectra: dict[float, Spectrum], target: Path) -> None:
    with replacing(target) as draft, h5py.File(draft, "w", locking=False) as file:
        file.attrs.update({**run.header, "format": FORMAT, "format_version": FORMAT_VERSION})
        file.attrs["slices"] = json.dumps({repr(sigma): run.certificates(sigma) for sigma in spectra})
        for sigma, spectrum in spectra.items():
            group = file.create_group(f"sigma_{sigma!r}")
            group.attrs["sigma"] = sigma
            group["index"], group["eigenvalue"] = spectrum.indices, spectrum.eigenvalues
            group["error"], group["good"] = spectrum.errors, spectrum.good.astype(np.int8)
            group["boundary_integral"] = spectrum.boundary_integrals
            for name, values in spectrum.labels.items():
                group[f"labels/{name}"] = values
            if outline := run.outline(sigma):
                group["outline/edges"], group["outline/parts"] = outline
            for index in np.intersect1d(run.stored_eigenfunctions(sigma), spectrum.indices).astype(int).tolist():
                function = run.eigenfunction(index, sigma)
                for name in ("degrees", "points", "values"):
                    group[f"eigenfunctions/{index}/{name}"] = getattr(function, name)
        file.attrs["checksum"] = checksum(file)


def read_merged(path: Path) -> Run:
    try:
        with opened(path, FORMAT) as file:
            verify(file)
            header = attributes(file)
            pieces, requests = [], {}
            for sigma, certificates in json.loads(header.pop("slices")).items():
                piece = read_piece(file[f"sigma_{sigma}"], header, certificates)
                if piece.spectrum.sigma != float(sigma):
                    raise DamagedFile("a group's sigma differs from its name")
                pieces.append(piece)
                requests[float(sigma)] = ranges_of(piece.spectrum.indices)
    except DamagedFile as reason:
        raise InputError(
            f"{path} is not a sound merged file: {reason}. Give the run's folder, or `parsem-post merge` it again."
        ) from None
    return Run(path, header, requests, pieces)
