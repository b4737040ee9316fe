"""The table in which `parsem solve` prints a few eigenvalues."""

import math
from collections.abc import Sequence

from parsem.run.outcome import MOST_DIGITS, Spectrum
from parsem.store.ranges import Request, length, sigma_text

# What fits on a screen. A table has a row per index and a column per sigma, or the reverse if only that fits.
MOST_ROWS = 25
MOST_COLUMNS = 6


def fits_in_table(request: Request) -> bool:
    """Tell whether the eigenvalues of a request are few enough to print."""
    indices = length(indices for ranges in request.values() for indices in ranges)
    return indices > 0 and min(indices, len(request)) <= MOST_COLUMNS and max(indices, len(request)) <= MOST_ROWS


def eigenvalue_table(spectra: Sequence[Spectrum], floor: float) -> str:
    """Return the table. Errors are relative to max(|λ|, floor), and a star marks a value that misses the tolerance."""
    columns = [
        {
            index: _digits_known(value, error * max(abs(value), floor)) + " *"[not good]
            for index, value, error, good in zip(each.indices, each.eigenvalues, each.errors, each.good, strict=True)
        }
        for each in spectra
    ]
    indices = sorted({index for column in columns for index in column})
    sigmas = [sigma_text(spectrum.sigma) for spectrum in spectra]
    if len(spectra) <= MOST_COLUMNS:
        rows = [["n", *(f"sigma = {sigma}" for sigma in sigmas)]]
        rows += [[str(index), *(column.get(index, "") for column in columns)] for index in indices]
    else:
        rows = [["sigma", *(f"n = {index}" for index in indices)]]
        rows += [[s, *(column.get(n, "") for n in indices)] for s, column in zip(sigmas, columns, strict=True)]
    aligned = [_aligned(*column) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(row).rstrip() for row in zip(*aligned, strict=True))


def _digits_known(value: float, error: float) -> str:
    """Return a value up to the last digit whose unit is at least its absolute error, with one digit at least."""
    size = math.floor(math.log10(abs(value))) if value else 0
    known = math.ceil(math.log10(error)) if 0 < error < math.inf else size if error else -math.inf
    if abs(value) <= error < 1:
        return "0"
    digits = int(min(max(size - known + 1, 1), MOST_DIGITS))
    return f"{value:#.{digits}g}".replace(".e", "e").rstrip(".") if value else "0"


def _aligned(heading: str, *entries: str) -> list[str]:
    """Return a column of equal width, with the decimal points under one another."""
    whole = [len(entry.partition(".")[0].rstrip(" *")) for entry in entries]
    padded = [" " * (max(whole) - digits) + entry for digits, entry in zip(whole, entries, strict=True)]
    width = max(map(len, [heading, *padded]))
    return [text.ljust(width) for text in (heading, *padded)]
