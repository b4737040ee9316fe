"""Ranges of sigma in one word: "0:2:0.1", "linspace(0, 2, 21)" and "geomspace(0.01, 100, 5)"."""

import re
from fractions import Fraction
from typing import Any, NoReturn

import numpy as np

from parsem.errors import InputError
from parsem.problem.spelling import shown
from parsem.problem.values import integer, real

MAX_SIGMAS = 10_000  # in one range; more are taken for a mistyped step
DIGITS = 14  # geometric values are rounded to so many, so that the 0.1 of a range is the 0.1 that a user types
WHOLE_STEPS = 1e-9  # the relative distance from a whole number of steps that is taken for rounding

_SPACED = re.compile(r"(?:np\.|numpy\.)?(linspace|geomspace)\s*\((.*)\)", re.IGNORECASE | re.DOTALL)


def is_range(value: Any) -> bool:
    """Tell whether a value of `sigma` is the text of a range."""
    return isinstance(value, str) and (":" in value or ".." in value or _SPACED.fullmatch(value.strip()) is not None)


def read_range(text: str) -> list[float]:
    """Return the values of a range, with both its ends."""
    if spaced := _SPACED.fullmatch(text.strip()):
        return _counted(text, spaced[1].lower(), spaced[2].split(","))
    words = text.split(":")
    if len(words) not in (2, 3) or ".." in text or not all(map(str.strip, words)):
        _refuse(text, "a range is FIRST:LAST:STEP, as in 0:2:0.1")
    first, last, step = (real(word, "sigma") for word in [*words, "1"][:3])
    steps = abs(last - first) / abs(step) if step else np.inf
    if steps >= MAX_SIGMAS:
        _refuse(text, f"a range has at most {MAX_SIGMAS:,} values. Give a larger step")
    # 0.1:0.1:2 is meant in MATLAB's order, FIRST:STEP:LAST, and must not pass for the one value 0.1.
    if (
        (step < 0 < last - first)
        or (first == last and len(words) == 3)
        or abs(steps - round(steps)) > WHOLE_STEPS * steps
    ):
        _refuse(
            text,
            f"steps of {step:g} do not lead from {first:g} to {last:g}. A range is FIRST:LAST:STEP, as in 0:2:0.1; "
            "for a number of values, write linspace(0, 2, 21)",
        )
    return _evenly_spaced(first, last, round(steps) + 1)


def _counted(text: str, kind: str, words: list[str]) -> list[float]:
    if len(words) != 3:
        _refuse(text, f"give {kind}(FIRST, LAST, NUMBER)")
    first, last, count = real(words[0], "sigma"), real(words[1], "sigma"), integer(words[2], "sigma")
    if not 2 <= count <= MAX_SIGMAS:
        _refuse(text, f"the number of values must be from 2 to {MAX_SIGMAS:,}")
    if kind == "linspace":
        return _evenly_spaced(first, last, count)
    if np.sign(first) * np.sign(last) <= 0:
        _refuse(text, "the ends of geomspace must have one sign, and neither may be 0. List 0 beside it")
    return [first, *map(_rounded, np.geomspace(first, last, count)[1:-1]), last]


def _evenly_spaced(first: float, last: float, count: int) -> list[float]:
    """Interpolate between the decimal values of the ends in exact arithmetic, so that -0.3:0.1:0.1 holds 0 itself."""
    low, high = Fraction(repr(first)), Fraction(repr(last))
    inner = [float(low + (high - low) * Fraction(k, count - 1)) for k in range(1, count - 1)]
    return [first, *inner, last][-count:]


def _rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")


def _refuse(text: str, cause: str) -> NoReturn:
    raise InputError(f"sigma = {shown(text.strip())}: {cause}.")
