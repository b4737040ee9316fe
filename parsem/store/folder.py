"""The run folder as a whole: what it holds, what it lacks, and adding to it."""

import errno
import os
import shutil
import uuid
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from parsem.errors import IncompleteError, InputError, ParsemError
from parsem.messages import run_again, setting
from parsem.methods.interface import Slice
from parsem.store import files
from parsem.store.divisions import Division, division_bytes, read_division
from parsem.store.files import TEMPORARY_PREFIX, publish, visible_files
from parsem.store.hdf5 import DamagedFile
from parsem.store.header import Header, header_bytes, read_header
from parsem.store.names import key_of
from parsem.store.ranges import Range, Request, by_sigma, lacking
from parsem.store.requests import RequestFile, read_request, request_bytes, request_name
from parsem.store.slice_file import SliceRecord, read_slice, slice_bytes, slice_name
from parsem.store.summary import Values

_LOG_SUFFIXES = (".log", ".out", ".err")  # a batch system opens these in the folder before the job starts


@dataclass(frozen=True)
class Inventory:
    """The slices of a run, each verified."""

    valid: list[SliceRecord] = field(default_factory=list)
    damaged: dict[Path, str] = field(default_factory=dict)  # each file, with what is wrong with it

    def by_sigma(self) -> dict[float, list[SliceRecord]]:
        """Return the valid slices of each sigma that has any."""
        records: dict[float, list[SliceRecord]] = {}
        for record in self.valid:
            records.setdefault(record.sigma, []).append(record)
        return records

    def missing(self, request: Request) -> Request:
        """Return the part of a request that no valid slice covers."""
        return lacking(request, by_sigma(record.key for record in self.valid))


@dataclass(frozen=True)
class Store:
    """One job's access to a run folder. Other jobs may use the folder at the same time, and nothing is locked."""

    folder: Path
    job: str = field(default_factory=lambda: uuid.uuid4().hex[:12])  # in the names of this job's hidden files

    @property
    def scratch_folder(self) -> Path:
        """A hidden folder for the job's own use, which `tidy` removes."""
        return self.folder / f"{TEMPORARY_PREFIX}{self.job}"

    def has_header(self) -> bool:
        """Return whether the folder has a run.h5, valid or not."""
        return self.folder / "run.h5" in visible_files(self.folder, ".h5")

    def header(self) -> Header | None:
        """Return the content of run.h5, or None if a run may be started here. Any other folder raises InputError."""
        try:
            names = files.read(self.folder, self._names)
        except FileNotFoundError:
            return None
        with suppress(*files.ABSENT):
            return read_header(self.folder / "run.h5")
        # A run that has lost its run.h5 may go on, since its slices are checked against the problem later.
        if self.requests() or any(map(key_of, self._slice_paths())):
            return None
        others = {name for name in names if not name.startswith(".") and not name.endswith(_LOG_SUFFIXES)}
        if others := others - {"lost+found"}:
            raise InputError(
                f"{self.folder} is not empty and is not a run folder: it holds {min(others)}. "
                f"It was left untouched. Name a new or empty folder with {setting('output')}."
            )
        return None

    def create(self, header: Header, versions: Mapping[str, str]) -> bool:
        """Write run.h5, and return True; or return False if another job was first."""
        return publish(self.folder / "run.h5", header_bytes(header, versions), self.job, replace=False)

    def record_request(self, request: Mapping[float, Range], division: str) -> None:
        """Write a file for each sigma of the request, unless a valid one exists.

        `division` names the request's division into shards, or is empty. What a damaged file said of that is lost.
        """
        for sigma, (first, last) in request.items():
            stored = self.request_file(sigma, first, last)
            if stored is None or stored.damage:
                content = request_bytes(sigma, first, last, division if stored is None else None)
                publish(self.folder / "requests" / request_name(sigma, first, last), content, self.job)

    def request_file(self, sigma: float, first: int, last: int) -> RequestFile | None:
        """Return the file of exactly this request, if there is one."""
        return read_request(self.folder / "requests" / request_name(sigma, first, last))

    def request_files(self) -> dict[Path, RequestFile]:
        """Return all the request files."""
        paths = visible_files(self.folder / "requests", ".json")
        return {path: stored for path in paths if (stored := read_request(path)) is not None}

    def requests(self) -> Request:
        """Return all that has been asked of this folder."""
        return by_sigma(key for stored in self.request_files().values() for key in stored.keys)

    def division_path(self, name: str) -> Path:
        return self.folder / "shards" / name

    def record_division(self, name: str, division: Division) -> Division:
        """Store a division into shards unless another job was first, and return the one that holds."""
        path = self.division_path(name)
        if publish(path, division_bytes(division), self.job, replace=False):
            return division
        # An NFS client may remember for a while that the file was missing. Listing its folder renews that memory.
        visible_files(path.parent, ".json")
        if (stored := read_division(path)) is None:
            raise ParsemError(f"cannot read {path}, which another shard has just written. {run_again()}.")
        return stored

    def divisions(self) -> list[Division]:
        """Return the valid divisions into shards."""
        found = []
        for path in visible_files(self.folder / "shards", ".json"):
            with suppress(DamagedFile):
                found.append(read_division(path))
        return [division for division in found if division]

    def inventory(self, header: Header, sigmas: Collection[float] | None = None) -> Inventory:
        """Verify the slices of these sigmas, or of all, one at a time. A slice of another problem raises InputError."""
        inventory = Inventory()
        for path in self._slice_paths():
            key = key_of(path)
            if key is not None and (sigmas is None or key[0] in sigmas):
                try:
                    inventory.valid.append(self._read(path, header)[0])
                except DamagedFile as damage:
                    inventory.damaged[path] = str(damage)
                except files.ABSENT:
                    continue  # another job has removed it since the listing
        return inventory

    def missing_by_name(self, request: Request, damaged: Collection[Path] = ()) -> Request:
        """Return the part of a request that no slice's name covers, `damaged` aside. It opens no file, so is quick."""
        keys = (key_of(path) for path in self._slice_paths() if path not in damaged)
        return lacking(request, by_sigma(filter(None, keys)))

    def slice_path(self, sigma: float, first: int, last: int) -> Path:
        return self.folder / "slices" / slice_name(sigma, first, last)

    def find(self, header: Header, sigma: float, first: int, last: int) -> tuple[SliceRecord, Values] | None:
        """Return the slice with exactly these indices, or None if it is missing or damaged."""
        try:
            return self._read(self.slice_path(sigma, first, last), header)
        except (DamagedFile, *files.ABSENT):
            return None

    def load(self, header: Header, record: SliceRecord) -> Values:
        """Return the arrays of a slice that was found valid earlier."""
        if (found := self.find(header, *record.key)) is None:
            raise IncompleteError(
                f"{self.slice_path(*record.key)} has just been removed or damaged. Resume the run to solve it again."
            )
        return found[1]

    def write(self, piece: Slice, shared: Mapping[str, Any], seconds: float) -> None:
        """Store a slice, in place of any file with the same indices. The arguments are those of `slice_bytes`."""
        publish(self.slice_path(piece.sigma, piece.first, piece.last), slice_bytes(piece, shared, seconds), self.job)

    def drop_replaced(self, header: Header, inventory: Inventory) -> None:
        """Delete the damaged files whose indices are now in valid slices with other names."""
        for path in inventory.damaged:
            key = key_of(path)
            if key and not inventory.missing(by_sigma([key])) and not self.find(header, *key):
                with suppress(OSError):
                    path.unlink()

    def tidy(self) -> None:
        """Remove this job's hidden files and, once the run is complete, those that killed jobs left. Never raises."""
        with suppress(OSError, ParsemError):
            hidden = self._hidden_paths()
            own = [path for path in hidden if self.job in path.name]
            _remove(own)
            if len(own) < len(hidden) and not self.missing_by_name(self.requests()):
                _remove(hidden)

    def discard_if_unused(self) -> None:
        """Remove a run that holds no slice and that no other job is working on. Never raises."""
        self.tidy()
        with suppress(OSError, ParsemError):
            if not self._slice_paths() and not self._hidden_paths():
                shutil.rmtree(self.folder / "requests")
                (self.folder / "run.h5").unlink()
                self.folder.rmdir()

    def _names(self) -> list[str]:
        """List the folder. A path that cannot be a folder is bad input, not an I/O error."""
        try:
            return os.listdir(self.folder)
        except OSError as error:
            if error.errno in (errno.ENOTDIR, errno.ENAMETOOLONG, errno.ELOOP):
                raise InputError(f"cannot use {self.folder} as a run folder: {error.strerror}. Name another.") from None
            raise

    def _slice_paths(self) -> list[Path]:
        return visible_files(self.folder / "slices", ".h5")

    def _hidden_paths(self) -> list[Path]:
        places = (self.folder / place for place in ("", "requests", "shards", "slices"))
        return [path for place in places for path in place.glob(f"{TEMPORARY_PREFIX}*")]

    def _read(self, path: Path, header: Header) -> tuple[SliceRecord, Values]:
        """Read a slice, and refuse the folder if the slice belongs to another problem, which a job might overwrite."""
        record, values, problem_id = read_slice(path)
        if problem_id != header.problem_id or values.tolerance != header.attributes["tolerance"]:
            raise InputError(
                f"{path} belongs to another problem. The folder was left untouched. "
                f"Move that file away, or choose another folder with {setting('output')}."
            )
        return record, values


def _remove(paths: Iterable[Path]) -> None:
    """Remove files and folders, as far as possible."""
    for path in paths:
        shutil.rmtree(path, ignore_errors=True)
        with suppress(OSError):
            path.unlink()
