"""Several values of σ in one word, written as for `parsem solve`: 0:2:0.1, linspace(0, 2, 21) or geomspace(1, 100, 3).

The values only name those of a run, so they need not equal the solver's to the last bit.
"""

import math
import re

import numpy as np

from postprocess.constant_expression import read_constant, read_sigma
from postprocess.errors import InputError

MOST_VALUES = 10_000  # the solver's limit
ROUNDING = 1e-9  # of a number of steps; and relative to a step, the distance from 0 that is taken for 0

_SPACED = re.compile(r"\s*(?:np\.|numpy\.)?(lin|geom)space\s*\(([^,]*),([^,]*),([^,]*)\)\s*", re.IGNORECASE)


def is_sigma_range(text: str) -> bool:
    """Tell whether a value of --sigma is meant as a range."""
    return ":" in text or "space" in text.lower()


def read_sigma_range(text: str) -> list[float]:
    """Return the values of a range, or the one value of any other word."""
    if not is_sigma_range(text):
        return [read_sigma(text)]
    is_geometric, count = False, math.nan
    if spaced := _SPACED.fullmatch(text):
        is_geometric, (first, last, count) = spaced[1].lower() == "geom", map(read_constant, spaced.groups()[1:])
    elif text.count(":") in (1, 2):
        first, last, step = map(read_constant, [*text.split(":"), "1"][:3])
        count = 1 + abs((last - first) / step) if step else math.nan
    is_whole = count <= MOST_VALUES and abs(count - round(count)) <= ROUNDING * count
    if not is_whole or round(count) < 2 or (is_geometric and first * last <= 0):
        raise InputError(
            f"{text.strip()[:60]!r} is not a range; write FIRST:LAST:STEP with a step that leads to LAST, as in "
            "0:2:0.1, or linspace(0, 2, 21) or geomspace(0.01, 100, 5)"
        )
    if is_geometric:
        return np.geomspace(first, last, round(count)).tolist()
    values, spacing = np.linspace(first, last, round(count), retstep=True)
    return np.where(np.abs(values) < ROUNDING * abs(spacing), 0.0, values).tolist()
