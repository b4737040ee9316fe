"""The table in which `parsem solve` prints a few eigenvalues."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from parsem.run.outcome import MOST_DIGITS, Spectrum
from parsem.store.ranges import Request, length, sigma_text

# What fits on a screen. A table has a row per index and a column per sigma, or the reverse if only that fits.
MOST_ROWS = 25
MOST_COLUMNS = 6
SMALLEST_PLAIN = 1e-4  # smaller numbers get an exponent, as in the format %g


def fits_in_table(request: Request) -> bool:
    """Tell whether the eigenvalues of a request are few enough to print."""
    indices = length(indices for ranges in request.values() for indices in ranges)
    return indices > 0 and min(indices, len(request)) <= MOST_COLUMNS and max(indices, len(request)) <= MOST_ROWS


@dataclass(frozen=True)
class _Entry:
    """An eigenvalue and its error, which is relative to `scale`."""

    value: float
    scale: float  # max(|λ|, 1/diameter²)
    error: float
    good: bool

    @property
    def leading_place(self) -> int:
        """The power of ten of the first digit of `scale`, from which digits are counted."""
        return math.floor(math.log10(self.scale))

    @property
    def digits(self) -> int:
        """The number of digits whose unit is at least the absolute error, but one at least."""
        if not 0 < self.error < 1:
            return 1 if self.error else MOST_DIGITS
        return min(max(self.leading_place - math.ceil(math.log10(self.error * self.scale)) + 1, 1), MOST_DIGITS)


def eigenvalue_table(spectra: Sequence[Spectrum], floor: float) -> str:
    """Return the table. Errors are relative to max(|λ|, floor), and a star marks a value that misses the tolerance."""
    entries = {
        (each.sigma, index): _Entry(value, max(abs(value), floor), error, good)
        for each in spectra
        for index, value, error, good in zip(each.indices, each.eigenvalues, each.errors, each.good, strict=True)
    }
    sigmas, indices = [each.sigma for each in spectra], sorted({index for _, index in entries})
    if len(spectra) <= MOST_COLUMNS:
        columns = [["n", *map(str, indices)]]
        columns += [[f"sigma = {sigma_text(s)}", *_written([entries.get((s, n)) for n in indices])] for s in sigmas]
    else:
        columns = [["sigma", *map(sigma_text, sigmas)]]
        columns += [[f"n = {n}", *_written([entries.get((s, n)) for s in sigmas])] for n in indices]
    aligned = [_aligned(*column) for column in columns]
    return "\n".join("  ".join(row).rstrip() for row in zip(*aligned, strict=True))


def _written(column: Sequence[_Entry | None]) -> list[str]:
    """Write a column in one notation, and its good values with the number of digits that all of them have.

    A marked value has fewer if its own error demands it. Exponents are used if some value is not known to its units,
    or if all are tiny.
    """
    present = [entry for entry in column if entry]
    common = min((entry.digits for entry in present if entry.good), default=MOST_DIGITS)
    last_place = {entry: entry.leading_place - min(entry.digits, common) + 1 for entry in present}
    has_exponents = any(place > 0 for place in last_place.values()) or all(e.scale < SMALLEST_PLAIN for e in present)
    return [_number(e.value, last_place[e], has_exponents) + "*" * (not e.good) if e else "" for e in column]


def _number(value: float, last_place: int, has_exponent: bool) -> str:
    """Write a value rounded to the power of ten `last_place`."""
    if not round(float(value), -last_place):
        return "0"
    if has_exponent:
        return f"{value:.{max(math.floor(math.log10(abs(value))) - last_place, 0)}e}"
    return f"{value:.{-last_place}f}"


def _aligned(heading: str, *entries: str) -> list[str]:
    """Return a column of equal width, with the decimal points under one another."""
    whole = [len(re.split(r"[.e*]", entry)[0]) for entry in entries]
    padded = [" " * (max(whole) - digits) + entry for digits, entry in zip(whole, entries, strict=True)]
    width = max(map(len, [heading, *padded]))
    return [text.ljust(width) for text in (heading, *padded)]
