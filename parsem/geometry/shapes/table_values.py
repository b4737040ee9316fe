"""Check and convert the values in a [domain] table. Each function takes a value and its key, for messages."""

from typing import Any

from parsem.errors import InputError
from parsem.problem.values import is_list, real, reals

# A safety limit on lengths and their inverses, so that their sixth powers (a volume squared) do not overflow.
_EXTREME = 1e50


def length(value: Any, key: str) -> float:
    """Return a positive length."""
    number = real(value, key)
    if number <= 0:
        raise InputError(f"{key} = {number:g}: give a positive length")
    if not 1 / _EXTREME < number < _EXTREME:
        raise InputError(f"{key} = {number:g} is too extreme to compute with: choose another unit of length")
    return number


def lengths(value: Any, key: str, count: int) -> list[float]:
    """Return a list of `count` positive lengths."""
    return [length(number, key) for number in reals(value, key, count)]


def pair(value: Any, key: str) -> list[float]:
    """Return two coordinates."""
    numbers = [*reals(value, key, 2)]
    if not all(abs(number) < _EXTREME for number in numbers):
        raise InputError(f"{key} = {numbers} is too extreme to compute with: choose another unit of length")
    return numbers


def point(value: Any, key: str) -> complex:
    """Return a point [x, y] as x + iy."""
    return complex(*pair(value, key))


def bounds(value: Any, key: str, dimension: int) -> list[list[float]]:
    """Return one [low, high] per axis. An interval's may be written with or without the outer brackets."""
    rows = [value] if dimension == 1 and not (is_list(value) and len(value) == 1) else value
    if not is_list(rows) or len(rows) != dimension or (dimension > 1 and not all(map(is_list, rows))):
        raise InputError(f"{key} needs one [low, high] for each of {dimension} axes, such as {[[0, 1]] * dimension}")
    pairs = [pair(row, key) for row in rows]
    for low, high in pairs:
        if low >= high:
            raise InputError(f"{key} has [{low:g}, {high:g}]: give the low end first, and a larger high end")
        length(high - low, f"{key}: the width")
    return pairs
