"""Writing and reading the merged file, which holds a whole run. docs/postprocessing.md gives its layout."""

import json
from pathlib import Path

import h5py
import numpy as np

from postprocess.boundary_functions import TRACE_ARRAYS, has_traces, traces_of
from postprocess.errors import InputError
from postprocess.ranges import ranges_of
from postprocess.reading.hdf5 import FORMAT_VERSION, DamagedFile, attributes, checksum, read_hdf5, verified_attributes
from postprocess.reading.run import Run
from postprocess.reading.segments import read_segment
from postprocess.spectrum import Spectrum
from postprocess.writing import replacing

MERGED_NAME = "spectrum.h5"
FORMAT = "parsem-spectrum"
LIBRARY_VERSIONS = ("v108", "v108")  # the oldest layout in which HDF5 checksums its own structures


def write_merged(run: Run, spectra: dict[float, Spectrum], target: Path) -> None:
    """Write these spectra of a run to one file, with its header, certificates, meshes and stored functions."""
    with replacing(target) as temporary, h5py.File(temporary, "w", libver=LIBRARY_VERSIONS, locking=False) as file:
        file.attrs.update({**run.header, "format": FORMAT, "format_version": FORMAT_VERSION})
        file.attrs["slices"] = json.dumps({repr(sigma): run.certificates(sigma) for sigma in spectra})
        for sigma, spectrum in spectra.items():
            _write_group(file.create_group(f"sigma_{sigma!r}"), run, sigma, spectrum)
        file.attrs["checksum"] = checksum(file, attributes(file))


def _write_group(group: h5py.Group, run: Run, sigma: float, spectrum: Spectrum) -> None:
    """Fill one σ's group with the datasets that a slice has."""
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
    stored = spectrum.boundary_functions
    for traces in traces_of(stored, spectrum.indices[has_traces(stored, spectrum.indices)]):
        for name in TRACE_ARRAYS:
            array = getattr(traces, name)
            group[f"boundary_functions/{traces.first}/{name}"] = array.astype(np.int8) if name == "dirichlet" else array


def read_merged(path: Path) -> Run:
    """Read and verify a merged file. The indices that it holds count as the run's requests."""

    def extract(file: h5py.File) -> Run:
        header = verified_attributes(file, path, FORMAT)
        segments, requests = [], {}
        for sigma, certificates in json.loads(header.pop("slices")).items():
            segment = read_segment(path, file[f"sigma_{sigma}"], header, certificates)
            if segment.spectrum.sigma != float(sigma):
                raise DamagedFile("a group's sigma differs from its name")
            segments.append(segment)
            requests[float(sigma)] = ranges_of(segment.spectrum.indices)
        return Run(path, header, requests, segments)

    try:
        return read_hdf5(path, extract)
    except (DamagedFile, FileNotFoundError) as reason:
        raise InputError(
            f"{path} is not a valid merged file: {reason}. Give the run's folder, or `parsem-post merge` it again."
        ) from None
