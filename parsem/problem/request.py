"""Reading the [spectrum] table: which eigenvalues and eigenfunctions are wanted, and how accurately."""

import re
from collections.abc import Mapping
from typing import Any

from parsem.errors import InputError
from parsem.problem.spelling import shown
from parsem.problem.values import integer, is_list, real, reals

SELECTORS = ("count", "indices", "interval")
DEFAULT_COUNT = 100
MAX_INDEX = 10_000_000
MAX_EIGENFUNCTIONS = 100_000
MIN_TOLERANCE = 1e-14  # about 45 units of rounding in double precision; no method's estimate goes much lower

_RANGE = re.compile(r"(\d+)\s*(?:-|–|:|\.\.)\s*(\d+)")


def read_selection(settings: Mapping[str, Any]) -> tuple[tuple[int, int] | None, tuple[float, float] | None]:
    """Return the first and last index, and the interval of eigenvalues. Exactly one of the two is None."""
    given = [key for key in SELECTORS if key in settings]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} are given together. Keep only one of count, indices and interval.")
    if given == ["interval"]:
        low, high = reals(_pair(settings["interval"], "interval"), "interval", 2)
        if not low < high:
            raise InputError(f"interval = [{low:g}, {high:g}] is empty. Give [low, high] with low < high.")
        return None, (low, high)
    if given == ["indices"]:
        first, last = (_index(end, "indices") for end in reals(_pair(settings["indices"], "indices"), "indices", 2))
        if first > last:
            raise InputError(f"indices = [{first}, {last}] is empty. Give [first, last] with first <= last.")
        return (first, last), None
    return (1, _index(settings.get("count", DEFAULT_COUNT), "count")), None


def read_tolerance(value: Any) -> float:
    """Return a relative tolerance that double precision can meet."""
    tolerance = real(value, "tolerance")
    if not 0 < tolerance < 1:
        raise InputError(f"tolerance = {tolerance:g}: give a relative error between 0 and 1, such as 1e-8.")
    if tolerance < MIN_TOLERANCE:
        raise InputError(
            f"tolerance = {tolerance:g} cannot be met, because of rounding in double precision. "
            f"Give {MIN_TOLERANCE:g} or more; the element method needs 1e-12 or more."
        )
    return tolerance


def read_eigenfunctions(value: Any, indices: tuple[int, int] | None) -> tuple[int, ...]:
    """Return ascending indices within `indices`, from a text such as "1-20,5000" or a list of indices and texts."""
    if isinstance(value, bool):
        raise InputError(f'eigenfunctions = {value}: name them, as in [1, 2], "1-20,5000" or "all", or leave it out.')
    chosen: set[int] = set()
    for item in value if is_list(value) else [value]:
        pieces = _RANGE.sub(r"\1-\2", item).replace(",", " ").split() if isinstance(item, str) else [item]
        for piece in pieces:
            first, last = _index_range(piece, indices)
            if last - first < MAX_EIGENFUNCTIONS:
                chosen.update(range(first, last + 1))
            if max(last - first + 1, len(chosen)) > MAX_EIGENFUNCTIONS:
                raise InputError(f"eigenfunctions: a run stores at most {MAX_EIGENFUNCTIONS:,}. Name fewer.")
    return tuple(sorted(chosen))


def _index_range(piece: Any, indices: tuple[int, int] | None) -> tuple[int, int]:
    """Return the first and last index of one piece: an index, a range such as "1-20", or "all"."""
    ends = (piece, piece)
    if isinstance(piece, str):
        if piece.lower() == "all" and indices:
            return indices
        if match := _RANGE.fullmatch(piece):
            ends = (match[1], match[2])
        elif not re.fullmatch(r"\d+(e\d+)?", piece):
            raise InputError(f'eigenfunctions: {shown(piece)} is not an index or a range. Write as in "1-20,5000".')
    first, last = (_index(end, "eigenfunctions") for end in ends)
    if first > last:
        raise InputError(f"eigenfunctions: the range {piece} is empty. Write {last}-{first}.")
    if indices and not indices[0] <= first <= last <= indices[1]:
        raise InputError(
            f"eigenfunctions: {piece} is outside the eigenvalues asked for, {indices[0]} to {indices[1]}. "
            "Leave it out, or widen count or indices."
        )
    return first, last


def _index(value: Any, key: str) -> int:
    index = integer(value, key)
    if not 1 <= index <= MAX_INDEX:
        raise InputError(f"{key} = {index:.10g} is out of range. Give at least 1 and at most {MAX_INDEX:,}.")
    return index


def _pair(value: Any, key: str) -> Any:
    """Split a flag that gives both ends in one word, "10,20" or for indices "10-20". Leave other values alone."""
    if is_list(value) and len(value) == 1 and isinstance(value[0], str):
        value = value[0]
    if not isinstance(value, str):
        return value
    match = _RANGE.fullmatch(value.strip()) if key == "indices" else None
    ends = list(match.groups()) if match else re.split("[,:]", value.strip("[] "))
    return ends if len(ends) == 2 else value
