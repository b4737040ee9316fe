"""The files in `requests/`, which record what was asked for, so that a part of a run never looks like the whole.

A request file has no checksum. Its name repeats its content instead, so damage to either shows.
"""

import json
import math
from dataclasses import dataclass
from pathlib import Path

from parsem.store import files
from parsem.store.names import Key, key_of, stem_of


@dataclass(frozen=True)
class RequestFile:
    """What one request file asks for."""

    keys: tuple[Key, ...]  # one; two if its name and its content differ; none if neither can be understood
    damage: str = ""  # what is wrong with the file
    # The name of the division into shards under which it was made: "" if there were no shards, and None if the file
    # does not say, as those of parsem 0.1.0 do not.
    division: str | None = None


def request_name(sigma: float, first: int, last: int) -> str:
    """Return the name of a request's file."""
    return stem_of(sigma, first, last) + ".json"


def request_bytes(sigma: float, first: int, last: int, division: str | None) -> bytes:
    """Return the content of a request's file. Sigma is text, since JSON has no infinity."""
    entry = {"sigma": repr(sigma + 0.0), "first": first, "last": last}
    return json.dumps(entry if division is None else entry | {"division": division}).encode() + b"\n"


def read_request(path: Path) -> RequestFile | None:
    """Return what a file asks for, or None if it is missing. In doubt, it asks for more rather than for less."""
    try:
        content = files.read(path, path.read_bytes)
    except files.ABSENT:
        return None
    named = key_of(path)
    try:
        entry = json.loads(content)
        stated = _valid_key(float(entry["sigma"]) + 0.0, entry["first"], entry["last"])
    except (ValueError, KeyError, TypeError):
        if named is None:
            return RequestFile((), "it is not a valid request, and its name does not say what was asked for")
        return RequestFile((named,), "it is not a valid request, so its name is used")
    if named is not None and named != stated:
        return RequestFile((named, stated), "its content differs from its name, so both count")
    return RequestFile((stated,), division=entry.get("division"))


def _valid_key(sigma: float, first: int, last: int) -> Key:
    """Return the arguments, or raise ValueError. An interval without eigenvalues has last = first - 1."""
    if math.isnan(sigma) or type(first) is not int or type(last) is not int or not 1 <= first <= last + 1:
        raise ValueError("not a request")
    return sigma, first, last
