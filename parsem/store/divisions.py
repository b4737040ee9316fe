"""The files in `shards/`, each of which fixes how one request is divided among a number of shards.

The division comes from a cost model, which a later parsem may recalibrate. Storing it means that shard I of N has the
same indices whenever, and by whichever version, it is run.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from parsem.store import files
from parsem.store.hdf5 import DamagedFile
from parsem.store.names import stem_of
from parsem.store.ranges import Range, Request, by_sigma, merged

Division = Sequence[Request]  # the share of each shard


def division_name(request: Mapping[float, Range], shards: int) -> str:
    """Return the name of the file for this request and number of shards. The order of the sigmas does not matter."""
    stems = sorted(stem_of(sigma, *indices) for sigma, indices in request.items())
    return f"{shards}_{_digest(' '.join(stems))}.json"


def division_bytes(division: Division) -> bytes:
    """Return the content of a division's file. Sigma is text, since JSON has no infinity."""
    shares = [{repr(sigma + 0.0): ranges for sigma, ranges in share.items() if ranges} for share in division]
    return json.dumps({"shares": shares, "checksum": _digest(json.dumps(shares))}).encode() + b"\n"


def read_division(path: Path) -> Division | None:
    """Return the division in a file, or None if the file is missing. Damage raises DamagedFile."""
    try:
        content = files.read(path, path.read_bytes)
    except files.ABSENT:
        return None
    try:
        entry = json.loads(content)
        if entry["checksum"] != _digest(json.dumps(entry["shares"])):
            raise DamagedFile("its checksum differs")
        return [
            {float(sigma): merged((first, last) for first, last in ranges) for sigma, ranges in share.items()}
            for share in entry["shares"]
        ]
    except (ValueError, KeyError, TypeError, AttributeError):
        raise DamagedFile("it is not a valid division into shards") from None


def divided_request(division: Division) -> Request:
    """Return the union of the shares."""
    return by_sigma((sigma, *indices) for share in division for sigma, ranges in share.items() for indices in ranges)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
