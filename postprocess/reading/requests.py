"""The files in a run's `requests/` folder, which record the indices that were asked of the solver for each σ.

They decide whether a run is complete. A request has no checksum, but the solver repeats its content in its name, so
damage to either one shows.
"""

import json
import math
import re
from pathlib import Path

from postprocess.errors import InputError, warn
from postprocess.ranges import Range, union
from postprocess.reading.retries import visible_files, with_retries

NAME = re.compile(r"sigma_(.+)_(\d{9,})-(\d{9,})\.json")

_Request = tuple[float, Range]


def read_requests(folder: Path) -> dict[float, list[Range]]:
    """Return the requested indices of a run folder, for each σ."""
    requests: dict[float, list[Range]] = {}
    for path in visible_files(folder / "requests", ".json"):
        try:
            content = with_retries(path, path.read_bytes)
        except FileNotFoundError:  # it was removed after the listing
            continue
        for sigma, indices in _requests_in(path, content):
            requests.setdefault(sigma, []).append(indices)
    return {sigma: union(ranges) for sigma, ranges in requests.items()}


def _requests_in(path: Path, content: bytes) -> list[_Request]:
    """Return what one file requests. If its name and its content disagree, both count, so no hole is overlooked."""
    by_name = _parse_name(path.name)
    try:
        entry = json.loads(content)
        by_content = _validated(entry["sigma"], entry["first"], entry["last"])
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        if by_name is None:
            raise InputError(
                f"{path} is damaged ({error}), so it is not known what the run should hold. "
                "Delete it and repeat the `parsem solve` command."
            ) from None
        warn(f"{path} is damaged ({error}). The request is taken from its name.")
        return [by_name]
    if by_name is None or by_name == by_content:
        return [by_content]
    warn(f"{path} is damaged: its content differs from its name. The indices of both are required.")
    return [by_name, by_content]


def _parse_name(name: str) -> _Request | None:
    """Return the request in a file's name, or None if the name is not one that the solver gives."""
    if not (found := NAME.fullmatch(name)):
        return None
    try:
        return _validated(found[1], int(found[2]), int(found[3]))
    except ValueError:
        return None


def _validated(sigma: str, first: int, last: int) -> _Request:
    """Return a request, or raise ValueError if the solver cannot have written it."""
    value = float(sigma) + 0.0  # adding 0 turns -0.0 into 0.0
    if not value > -math.inf:
        raise ValueError(f"sigma is {value}")
    if type(first) is not int or type(last) is not int or first < 1 or last < first - 1:
        raise ValueError(f"{first!r} to {last!r} is not a range of indices")
    return value, (first, last)
