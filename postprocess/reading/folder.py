"""Loading a run from its folder or from a merged file."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from postprocess.errors import InputError, warn
from postprocess.reading.hdf5 import DamagedFile, attributes, opened, verify
from postprocess.reading.merged import MERGED_NAME, read_merged
from postprocess.reading.pieces import Piece, read_piece
from postprocess.reading.run import Run
from postprocess.spectrum import Range, uncovered, union

CERTIFICATE = ("first", "last", "cuts", "inertia", "residual", "orthogonality", "engine", "details", "advice")


def load_run(source: str | Path) -> Run:
    """Read a run folder or a merged file. Damaged slices are named in a warning and left out."""
    path = Path(source)
    if not path.exists():
        raise InputError(f"{path} does not exist. Give the folder that `parsem solve -o` wrote, or its {MERGED_NAME}.")
    if path.is_file():
        return _read_folder(path.parent) if path.name == "run.h5" else _freshest(read_merged(path))
    if (path / MERGED_NAME).is_file() and not _visible(path / "slices", "*.h5"):
        merged = read_merged(path / MERGED_NAME)
        return _freshest(merged) if (path / "run.h5").is_file() else merged
    return _read_folder(path)


def _freshest(merged: Run) -> Run:
    """The folder around a merged file wins if the run has moved on since the merge."""
    folder = merged.path.parent
    try:
        if _read_header(folder)["problem_id"] != merged.header["problem_id"]:
            return merged
    except InputError:
        return merged
    current = _read_folder(folder)
    if not current.pieces:  # the slices were cleared away, so what was asked for since the merge is missing
        asked = {sigma: union(ranges + merged.requests.get(sigma, [])) for sigma, ranges in current.requests.items()}
        return replace(merged, requests=merged.requests | asked)
    known = {entry["checksum"] for piece in merged.pieces for entry in piece.certificates}
    if all(piece.certificates[0]["checksum"] in known for piece in current.pieces) and not any(
        sigma not in merged.requests or uncovered(ranges, merged.requests[sigma])
        for sigma, ranges in current.requests.items()
    ):
        return merged
    warn(f"{merged.path} is older than its run, so the slices are read instead. `parsem-post merge` renews it.")
    return current


def _visible(folder: Path, pattern: str) -> list[Path]:
    return sorted(path for path in folder.glob(pattern) if not path.name.startswith("."))


def _read_header(folder: Path) -> dict[str, Any]:
    if not (folder / "run.h5").is_file():
        raise InputError(f"{folder} is not a run: it has no run.h5. Give the folder that `parsem solve -o` wrote.")
    try:
        with opened(folder / "run.h5", "parsem-run") as file:
            return attributes(file)
    except DamagedFile as reason:
        raise InputError(f"{folder / 'run.h5'} is damaged: {reason}. Restore it, or solve in a new folder.") from None


def _read_folder(folder: Path) -> Run:
    header = _read_header(folder)
    pieces = []
    for path in _visible(folder / "slices", "*.h5"):
        try:
            piece, vouched = _read_slice(path, header["problem_id"])
        except DamagedFile as reason:
            warn(f"{path} is damaged and is not used: {reason}. Resuming the run solves it again.")
            continue
        pieces.append(piece)
        header |= vouched
    requests = _read_requests(folder)
    # Slices whose request is lost: take all from the lowest to the highest as wanted, so that holes still show.
    for sigma in {piece.certificates[0]["sigma"] for piece in pieces} - set(requests):
        held = [piece.certificates[0] for piece in pieces if piece.spectrum.sigma == sigma]
        requests[sigma] = [(min(entry["first"] for entry in held), max(entry["last"] for entry in held))]
    return Run(folder, header, requests, pieces)


def _read_slice(path: Path, problem_id: str) -> tuple[Piece, dict[str, float]]:
    """The slice, and its copy of the domain's measures: unlike that in run.h5, it is under a checksum."""
    with opened(path, "parsem-slice") as file:
        verify(file)
        found = attributes(file)
        if found["problem_id"] != problem_id:
            raise DamagedFile("it belongs to another problem")
        certificate = {name: found[name] for name in ("sigma", "checksum", *CERTIFICATE)}
        piece = read_piece(file, found, [certificate])
        if not np.array_equal(piece.spectrum.indices, np.arange(found["first"], found["last"] + 1)):
            raise DamagedFile("its indices are not those that it declares")
        if found["inertia"][0] >= found["first"] or found["inertia"][1] < found["last"]:
            raise DamagedFile("its inertia counts do not enclose its indices")
        measures = ("volume", "diameter", "perimeter", "robin_perimeter", "dirichlet_perimeter", "potential_mean")
        return piece, {name: found[name] for name in measures}


def _read_requests(folder: Path) -> dict[float, list[Range]]:
    requests: dict[float, list[Range]] = {}
    for path in _visible(folder / "requests", "*.json"):
        try:
            entry = json.loads(path.read_bytes())
            requests.setdefault(float(entry["sigma"]) + 0.0, []).append((int(entry["first"]), int(entry["last"])))
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{path} is damaged ({error}), so it is not known what the run should hold. "
                "Delete it and repeat the `parsem solve` command."
            ) from None
    return {sigma: union(ranges) for sigma, ranges in requests.items()}
