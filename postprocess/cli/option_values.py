"""The types of the options' values, for argparse: numbers, ranges of indices and symmetry classes.

A number may be a constant expression. Evaluating one needs NumPy, which is imported late to keep --help fast.
"""

import re
from argparse import ArgumentTypeError

from postprocess.errors import InputError


def sigma(text: str) -> float:
    """Read a Robin coefficient: a number, inf, dirichlet or neumann."""
    from postprocess.sigma_ranges import is_sigma_range

    if is_sigma_range(text):
        raise ArgumentTypeError("this command takes one value; `plot` and `report` take a range")
    return sigmas(text)[0]


def sigmas(text: str) -> list[float]:
    """Read a Robin coefficient, or a range of them such as 0:2:0.1."""
    from postprocess.sigma_ranges import read_sigma_range

    try:
        return read_sigma_range(text)
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None


def finite(text: str) -> float:
    """Read a finite number."""
    from postprocess.constant_expression import read_constant

    try:
        return read_constant(text)
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None


def positive(text: str) -> float:
    """Read a finite number above 0."""
    if (value := finite(text)) <= 0:
        raise ArgumentTypeError(f"{text!r} must be above 0")
    return value


def not_negative(text: str) -> float:
    """Read a finite number that is 0 or more."""
    if (value := finite(text)) < 0:
        raise ArgumentTypeError(f"{text!r} must be 0 or more")
    return value


def index_range(text: str) -> tuple[int, int]:
    """Read "FIRST-LAST", "FIRST:LAST" or a single index as (first, last)."""
    found = re.fullmatch(r"\s*(\d{1,15})\s*(?:[-:]\s*(\d{1,15})\s*)?", text)
    if not found or not 1 <= int(found[1]) <= int(found[2] or found[1]):
        raise ArgumentTypeError(f"{text!r} is not a range of indices; write it as 1-5000, counting from 1")
    return int(found[1]), int(found[2] or found[1])


def index_ranges(text: str) -> list[tuple[int, int]]:
    """Read ranges of indices that are separated by commas, such as "1-4,50"."""
    return [index_range(part) for part in text.split(",")]


def label_choices(text: str) -> list[tuple[str, str]]:
    """Read a symmetry class, such as "parity1=even,m=3", as pairs of a label and a value in lower case."""
    matches = [re.fullmatch(r"\s*(\w+)\s*=\s*([-+]?\d+|even|odd)\s*", part, re.IGNORECASE) for part in text.split(",")]
    if not all(matches):
        raise ArgumentTypeError(f"{text!r} is not a class; write it as parity1=even,parity2=-1 or m=3")
    return [(found[1].lower(), found[2].lower()) for found in matches if found]
