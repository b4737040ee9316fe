"""Loading a run from its folder or from a merged file."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from postprocess.errors import InputError, PostError, warn
from postprocess.ranges import uncovered, union
from postprocess.reading.hdf5 import DamagedFile, read_hdf5, verified_attributes
from postprocess.reading.merged import MERGED_NAME, read_merged
from postprocess.reading.requests import read_requests
from postprocess.reading.retries import is_file, visible_files, with_retries
from postprocess.reading.run import Run
from postprocess.reading.segments import Segment, read_segment

HEADER_NAME = "run.h5"
# The attributes of a slice that a merged file and the report keep.
CERTIFICATE = (
    *("sigma", "checksum", "first", "last", "cuts", "inertia"),
    *("residual", "orthogonality", "engine", "details", "advice"),
)
OPTIONAL = ("boundary_moments",)  # those that are kept if the slice has them


def load_run(source: str | Path) -> Run:
    """Open a run, and verify the checksums of its files.

    Parameters
    ----------
    source : str or Path
        The folder that `parsem solve -o` wrote, or a file from `parsem-post merge`. The run may be unfinished.

    Returns
    -------
    Run
        Its methods give spectra, gaps and eigenfunctions.

    Raises
    ------
    InputError
        If `source` is not a run, if its run.h5 or the merged file is damaged, or if its format is a later one.
    PostError
        If the file system cannot deliver one of its files.

    Warns
    -----
    DataWarning
        For a damaged slice, which is left out; for a damaged request; and for a merged file that is older than the
        run around it, whose slices are then read instead.

    Examples
    --------
    After ``parsem solve disk --sigma 0 1 --count 2000 --eigenfunctions 1-4 --boundary-functions -o runs/disk``:

    >>> import postprocess
    >>> run = postprocess.load_run("runs/disk")
    >>> run.sigmas
    [0.0, 1.0]
    >>> run.spectrum(sigma=1).eigenvalues[:3].round(4)
    array([1.577 , 5.7832, 5.7832])
    """
    path = Path(source)
    if not with_retries(path, path.exists):
        raise InputError(f"{path} does not exist. Give the folder that `parsem solve -o` wrote, or its {MERGED_NAME}.")
    if is_file(path):
        return _read_folder(path.parent) if path.name == HEADER_NAME else _newer_of_merged_and_folder(read_merged(path))
    if is_file(path / MERGED_NAME) and not visible_files(path / "slices", ".h5"):
        return _newer_of_merged_and_folder(read_merged(path / MERGED_NAME))
    return _read_folder(path)


def _newer_of_merged_and_folder(merged: Run) -> Run:
    """Return a merged file's run, or that of the folder around it if slices or requests were added after the merge."""
    folder = merged.path.parent
    if not is_file(folder / HEADER_NAME):
        return merged
    try:
        header = _read_header(folder)
    except PostError as error:
        warn(f"{merged.path} is read as it is, and may be older than the run around it: {error}")
        return merged
    if header["problem_id"] != merged.header["problem_id"]:
        return merged
    current = _read_folder(folder)
    if not current.segments:  # the slices were deleted, so whatever was requested after the merge is missing
        requested = {
            sigma: union(ranges + merged.requests.get(sigma, [])) for sigma, ranges in current.requests.items()
        }
        return replace(merged, requests=merged.requests | requested)
    merged_slices = {entry["checksum"] for segment in merged.segments for entry in segment.certificates}
    has_new_slice = any(segment.certificates[0]["checksum"] not in merged_slices for segment in current.segments)
    has_new_request = any(
        sigma not in merged.requests or uncovered(ranges, merged.requests[sigma])
        for sigma, ranges in current.requests.items()
    )
    if not has_new_slice and not has_new_request:
        return merged
    warn(f"{merged.path} is older than its run, so the slices are read instead. `parsem-post merge` renews it.")
    return current


def _read_header(folder: Path) -> dict[str, Any]:
    """Return the verified attributes of a folder's run.h5."""
    path = folder / HEADER_NAME
    try:
        return read_hdf5(path, lambda file: verified_attributes(file, path, "parsem-run"))
    except FileNotFoundError:
        raise InputError(
            f"{folder} is not a run: it has no {HEADER_NAME}. Give the folder that `parsem solve -o` wrote."
        ) from None
    except DamagedFile as reason:
        raise InputError(
            f"{path} is damaged: {reason}. Restore it; or delete it and repeat the `parsem solve` command, which keeps "
            "the slices."
        ) from None


def _read_folder(folder: Path) -> Run:
    """Read the header, the valid slices and the requests of a run folder."""
    header = _read_header(folder)
    segments = []
    for path in visible_files(folder / "slices", ".h5"):
        try:
            segments.append(_read_slice(path, header))
        except FileNotFoundError:  # it was removed after the listing
            continue
        except DamagedFile as reason:
            warn(f"{path} is damaged and is not used: {reason}. Resuming the run solves it again.")
    requests = read_requests(folder)
    # If a σ has lost its requests, all from its lowest to its highest index counts as requested, so that holes show.
    certificates = [segment.certificates[0] for segment in segments]
    for sigma in {entry["sigma"] for entry in certificates} - set(requests):
        own = [entry for entry in certificates if entry["sigma"] == sigma]
        requests[sigma] = [(min(entry["first"] for entry in own), max(entry["last"] for entry in own))]
    return Run(folder, header, requests, segments)


def _read_slice(path: Path, header: dict[str, Any]) -> Segment:
    """Read a slice. Raise DamagedFile unless it is intact, belongs to this run and is certified by its inertia."""

    def extract(file: h5py.File) -> Segment:
        found = verified_attributes(file, path, "parsem-slice")
        if found["problem_id"] != header["problem_id"] or found["tolerance"] != header["tolerance"]:
            raise DamagedFile("it belongs to another problem")
        kept = {name: found[name] for name in CERTIFICATE} | {name: found[name] for name in OPTIONAL if name in found}
        segment = read_segment(path, file, found, [kept])
        first, last = found["first"], found["last"]
        indices = segment.spectrum.indices
        if len(indices) != last - first + 1 or not np.array_equal(indices, np.arange(first, last + 1)):
            raise DamagedFile("its indices are not those that it declares")
        below_lower_shift, below_upper_shift = found["inertia"]
        if not 0 <= below_lower_shift < first or below_upper_shift < last:
            raise DamagedFile("its inertia counts do not enclose its indices")
        return segment

    return read_hdf5(path, extract)
