"""The stored segments of a spectrum, and how they are joined by index into one `Spectrum`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from postprocess.arrays import Ints
from postprocess.boundary_functions import TRACE_ARRAYS, StoredTraces, Traces
from postprocess.errors import PostError
from postprocess.reading.hdf5 import DamagedFile, attributes, read_hdf5, verified_attributes
from postprocess.spectrum import Spectrum, describe_sigma


@dataclass(frozen=True)
class Segment:
    """The eigenvalues in one slice file, or in one σ's group of a merged file.

    Eigenfunctions, boundary functions and the mesh stay on disk until `read_datasets` is called.
    """

    path: Path
    group: str  # the HDF5 group that holds the datasets
    file_attributes: dict[str, Any]  # the root attributes of the file, as they were when it was verified
    spectrum: Spectrum
    certificates: list[dict[str, Any]]  # the certificate and the checksum of each slice that it came from
    eigenfunctions: tuple[int, ...]  # the indices of those that are stored
    has_outline: bool  # whether the edges of the mesh are stored
    trace_groups: dict[str, tuple[int, int]]  # the first and the last index in each group of boundary functions

    @property
    def boundary_functions(self) -> list[StoredTraces]:
        """The blocks of boundary functions that can be read."""
        return [StoredTraces(*ends, partial(self._read_traces, name)) for name, ends in self.trace_groups.items()]

    def _read_traces(self, name: str) -> Traces:
        traces = Traces(self.trace_groups[name][0], *self.read_datasets([f"{name}/{array}" for array in TRACE_ARRAYS]))
        return replace(traces, dirichlet=traces.dirichlet.astype(bool))

    def read_datasets(self, names: Sequence[str]) -> list[Any]:
        """Read datasets of the segment's group. A file that has been replaced since it was loaded is verified again."""
        known = self.file_attributes

        def extract(file: h5py.File) -> list[Any]:
            if attributes(file)["checksum"] != known["checksum"]:
                current = verified_attributes(file, self.path, known["format"])
                if current["problem_id"] != known["problem_id"]:
                    raise DamagedFile("it belongs to another problem")
            return [file[self.group][name][()] for name in names]

        try:
            return read_hdf5(self.path, extract)
        except (FileNotFoundError, DamagedFile) as error:
            raise PostError(f"{self.path} was changed or removed after the run was loaded. Load it again.") from error


def read_segment(
    path: Path, group: h5py.Group, file_attributes: dict[str, Any], certificates: list[dict[str, Any]]
) -> Segment:
    """Read the eigenvalues in a group of a verified file. Raise DamagedFile if the solver cannot have written them."""
    sigma = float(attributes(group)["sigma"])
    spectrum = Spectrum(
        sigma=sigma,
        indices=group["index"][()].astype(np.int64),
        eigenvalues=group["eigenvalue"][()],
        errors=np.nan_to_num(group["error"][()], nan=np.inf, posinf=np.inf),
        tolerance=file_attributes["tolerance"],
        error_floor=file_attributes["diameter"] ** -2,
        boundary_integrals=group["boundary_integral"][()],
        labels={name: values[()].astype(np.int32) for name, values in group.get("labels", {}).items()},
    )
    columns: list[Any] = [spectrum.eigenvalues, spectrum.errors, spectrum.boundary_integrals, *spectrum.labels.values()]
    if any(np.shape(column) != spectrum.indices.shape for column in columns):
        raise DamagedFile("its datasets differ in length")
    if not np.isfinite(spectrum.eigenvalues).all():
        raise DamagedFile("an eigenvalue in it is not finite")
    if (spectrum.errors < 0).any():
        raise DamagedFile("an error estimate in it is negative")
    if not sigma > -np.inf:
        raise DamagedFile(f"its sigma is {sigma}")
    eigenfunctions = tuple(sorted(int(name) for name in group.get("eigenfunctions", ())))
    traces = _trace_groups(group, spectrum.indices)
    return Segment(
        path, group.name, file_attributes, spectrum, certificates, eigenfunctions, "outline" in group, traces
    )


def _trace_groups(group: h5py.Group, indices: Ints) -> dict[str, tuple[int, int]]:
    """Find the boundary functions: a slice has one group, and a merged file has several, named by their first index."""
    name = "boundary_functions"
    if f"{name}/values" in group:
        if len(group[f"{name}/values"]) != len(indices):
            raise DamagedFile("it does not have one boundary function per index")
        firsts = {name: int(indices[0])}
    else:
        firsts = {f"{name}/{first}": int(first) for first in group.get(name, ())}
    for path in firsts:
        if len({group[f"{path}/{array}"].shape[array == "values"] for array in TRACE_ARRAYS}) > 1:
            raise DamagedFile("the arrays of its boundary functions differ in length")
    return {path: (first, first + len(group[f"{path}/values"]) - 1) for path, first in firsts.items()}


def join(segments: list[Segment], indices: Ints, sigma: float, header: dict[str, Any]) -> Spectrum:
    """Gather the eigenvalues with these ascending indices from segments that cover them.

    Where segments overlap, the copy with the smaller error estimate is kept. Raise PostError if two copies disagree, or
    if the result does not ascend. A label is kept only if every segment that contributes has it.
    """
    count = len(indices)
    integrals = np.zeros(count)
    joined = Spectrum(
        sigma, indices, np.zeros(count), np.zeros(count), header["tolerance"], header["diameter"] ** -2, integrals
    )
    origins = np.full(count, -1)  # the number of the segment that gave each eigenvalue
    labels: dict[str, Ints] = {}
    for number, segment in enumerate(segments):
        part, positions = _restrict(segment.spectrum, indices)
        is_copy = origins[positions] >= 0

        allowed = np.maximum(part.errors + joined.errors[positions], joined.tolerance) * part.error_scale
        disagreeing = is_copy & (np.abs(part.eigenvalues - joined.eigenvalues[positions]) > allowed)
        if disagreeing.any():
            first = disagreeing.argmax()
            position = positions[first]
            raise PostError(
                f"{segments[origins[position]].path} and {segment.path} overlap and disagree: eigenvalue "
                f"{indices[position]} is {joined.eigenvalues[position]:.15g} in one and {part.eigenvalues[first]:.15g} "
                "in the other. Delete both and resume the run."
            )

        better = ~is_copy | (part.errors < joined.errors[positions])
        part, positions = part.take(better), positions[better]
        origins[positions] = number
        joined.eigenvalues[positions], joined.errors[positions] = part.eigenvalues, part.errors
        integrals[positions] = part.boundary_integrals
        for name, values in part.labels.items():
            labels.setdefault(name, np.zeros(count, np.int32))[positions] = values
    _check_order(joined, segments, origins)
    contributing = [segments[number].spectrum for number in np.unique(origins)]
    common = {name: values for name, values in labels.items() if all(name in other.labels for other in contributing)}
    return replace(joined, labels=common)


def _restrict(spectrum: Spectrum, indices: Ints) -> tuple[Spectrum, Ints]:
    """Return the part of a spectrum whose indices are among `indices`, and its positions in that array."""
    positions = np.searchsorted(indices, spectrum.indices)
    wanted = positions < len(indices)
    wanted[wanted] = indices[positions[wanted]] == spectrum.indices[wanted]
    return spectrum.take(wanted), positions[wanted]


def _check_order(spectrum: Spectrum, segments: list[Segment], origins: Ints) -> None:
    """Raise PostError if an eigenvalue lies below the one before it by more than both errors, or the tolerance."""
    allowed = np.maximum(spectrum.errors, spectrum.tolerance) * spectrum.error_scale
    descending = np.diff(spectrum.eigenvalues) < -(allowed[1:] + allowed[:-1])
    if descending.any():
        position = descending.argmax()
        files = sorted({str(segments[number].path) for number in origins[position : position + 2]})
        raise PostError(
            f"For sigma = {describe_sigma(spectrum.sigma)}, eigenvalue {spectrum.indices[position + 1]} lies below "
            f"eigenvalue {spectrum.indices[position]} by more than their errors. Delete {' and '.join(files)}, "
            "and resume the run."
        )
