"""The run folder. Everything here is local to one rank."""

import json
import os
import shutil
import uuid
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from parsem.errors import InputError
from parsem.methods.interface import Slice
from parsem.store.hdf5 import TEMPORARY_PREFIX, DamagedFile, publish
from parsem.store.header import Header, header_bytes, read_header
from parsem.store.ranges import Range, Request, merged, without
from parsem.store.slice_file import Finished, parse_name, read_slice, slice_bytes, slice_name

_LOG_SUFFIXES = (".log", ".out", ".err")  # a batch system opens these before the job starts


@dataclass
class Inventory:
    sound: list[Finished] = field(default_factory=list)
    damaged: dict[Path, str] = field(default_factory=dict)  # with what is wrong

    def ranges(self, sigma: float) -> list[Range]:
        return merged((piece.first, piece.last) for piece in self.sound if piece.sigma == sigma)

    def missing(self, request: Request) -> Request:
        gaps = {sigma: without(ranges, self.ranges(sigma)) for sigma, ranges in request.items()}
        return {sigma: ranges for sigma, ranges in gaps.items() if ranges}


@dataclass(frozen=True)
class Store:
    folder: Path
    job: str = field(default_factory=lambda: uuid.uuid4().hex[:12])  # in the name of all that this job hides here

    @property
    def claims_folder(self) -> Path:
        return self.folder / f"{TEMPORARY_PREFIX}{self.job}"

    def header(self) -> Header | None:
        """None if a run may be started here."""
        try:
            names = os.listdir(self.folder)
        except FileNotFoundError:
            return None
        except OSError as error:
            raise InputError(f"cannot use {self.folder} as a run folder: {error.strerror}. Name another.") from None
        if (self.folder / "run.h5").exists():
            return read_header(self.folder / "run.h5")
        others = {name for name in names if not name.startswith(".") and not name.endswith(_LOG_SUFFIXES)}
        # A run that has lost its run.h5 may go on: its slices are checked against the problem later.
        if self.requests() or any(parse_name(path.name) for path in self._visible("slices", ".h5")):
            return None
        if others := others - {"lost+found"}:
            raise InputError(
                f"{self.folder} is not empty and is not a run folder: it holds {min(others)}. "
                "It was left untouched. Name a new or empty folder with -o."
            )
        return None

    def create(self, header: Header, versions: Mapping[str, str]) -> bool:
        """False if another job was first."""
        return publish(self.folder / "run.h5", header_bytes(header, versions), self.job, replace=False)

    def record(self, request: Mapping[float, Range]) -> None:
        for sigma, (first, last) in request.items():
            path = (self.folder / "requests" / slice_name(sigma, first, last)).with_suffix(".json")
            content = json.dumps({"sigma": repr(sigma + 0.0), "first": first, "last": last}).encode() + b"\n"
            with suppress(OSError):
                if path.read_bytes() == content:
                    continue
            publish(path, content, self.job)

    def requests(self) -> Request:
        found: dict[float, list[Range]] = {}
        for path in self._visible("requests", ".json"):
            try:
                entry = json.loads(path.read_bytes())
                found.setdefault(float(entry["sigma"]), []).append((int(entry["first"]), int(entry["last"])))
            except (OSError, ValueError, KeyError, TypeError):
                if (named := parse_name(path.with_suffix(".h5").name)) is not None:  # its name says the same
                    found.setdefault(named[0], []).append(named[1:])
        return {sigma: merged(found[sigma]) for sigma in sorted(found)}

    def inventory(self, problem_id: str, sigmas: Collection[float] | None = None) -> Inventory:
        """Read and verify the slices, of all sigmas or of some."""
        inventory = Inventory()
        for path in self._visible("slices", ".h5"):
            named = parse_name(path.name)
            if named is not None and (sigmas is None or named[0] in sigmas):
                try:
                    inventory.sound.append(self._read(path, problem_id))
                except DamagedFile as damage:
                    inventory.damaged[path] = str(damage)
        return inventory

    def missing_by_name(self, request: Request, damaged: Collection[Path] = ()) -> Request:
        """Quick, since it opens no file."""
        named = [parse_name(path.name) for path in self._visible("slices", ".h5") if path not in damaged]
        gaps = {s: without(ranges, (n[1:] for n in named if n and n[0] == s)) for s, ranges in request.items()}
        return {sigma: ranges for sigma, ranges in gaps.items() if ranges}

    def find(self, problem_id: str, sigma: float, first: int, last: int) -> Finished | None:
        path = self.folder / "slices" / slice_name(sigma, first, last)
        with suppress(DamagedFile):
            return self._read(path, problem_id) if path.exists() else None
        return None

    def write(self, piece: Slice, shared: Mapping[str, Any], seconds: float) -> None:
        path = self.folder / "slices" / slice_name(piece.sigma, piece.first, piece.last)
        publish(path, slice_bytes(piece, shared, seconds), self.job)

    def drop_replaced(self, inventory: Inventory, problem_id: str) -> None:
        """Delete the damaged files whose indices are now in sound slices with other names."""
        for path in inventory.damaged:
            named = parse_name(path.name)
            if named and not inventory.missing({named[0]: [named[1:]]}) and not self.find(problem_id, *named):
                with suppress(OSError):
                    path.unlink()

    def tidy(self) -> None:
        """Remove this job's hidden files and, once the run is complete, those that killed jobs left."""
        pattern = f"{TEMPORARY_PREFIX}*"
        with suppress(OSError):
            hidden = [path for place in ("", "requests", "slices") for path in (self.folder / place).glob(pattern)]
            complete = not self.missing_by_name(self.requests())
            for path in hidden:
                if complete or self.job in path.name:
                    shutil.rmtree(path, ignore_errors=True)
                    with suppress(OSError):
                        path.unlink()

    def discard_if_unused(self) -> None:
        """Take back a run that holds no slice, and that no other job is working on."""
        self.tidy()
        if not self._visible("slices", ".h5") and not any(self.folder.glob(f"{TEMPORARY_PREFIX}*")):
            with suppress(OSError):
                shutil.rmtree(self.folder / "requests")
                (self.folder / "run.h5").unlink()
                self.folder.rmdir()

    def _visible(self, place: str, suffix: str) -> list[Path]:
        return sorted(path for path in (self.folder / place).glob(f"*{suffix}") if not path.name.startswith("."))

    def _read(self, path: Path, problem_id: str) -> Finished:
        finished, found_id = read_slice(path)
        if found_id != problem_id:
            raise InputError(
                f"{path} belongs to another problem. The folder was left untouched. "
                "Move that file away, or choose another folder with -o."
            )
        return finished
