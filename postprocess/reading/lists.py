"""Plain lists of eigenvalues, as other solvers and spreadsheets save them: which column holds what."""

from pathlib import Path

import numpy as np

from postprocess.arrays import Floats, Ints
from postprocess.errors import InputError, warn
from postprocess.reading.lines import SAMPLE_LINES
from postprocess.reading.notation import parse_number
from postprocess.reading.preamble import EIGENVALUE_NAME, ERROR_NAME, INDEX_NAME, MULTIPLICITY_NAME, WAVENUMBER_NAME
from postprocess.reading.table import ORDER_TOLERANCE, Table, read_table
from postprocess.spectrum import Spectrum

# Safety limits on input.
LARGEST_MULTIPLICITY = 100_000
NEGATIVE_WAVENUMBER = 1e-6  # relative to the largest; a computed zero may be negative by this much


def read_list(
    path: str | Path,
    column: str | None = None,
    decimal: str | None = None,
    error: float | None = None,
    column_flag: str = "--column",
    sigma: float | None = None,
    wavenumbers: bool = False,
) -> Spectrum:
    """Read a text file of eigenvalues. Whatever is ambiguous raises InputError or gives a warning.

    Args:
        path: The file.
        column: The name of the eigenvalues' column, its number from 1, or "all" to read every cell as one list.
        decimal: "point" or "comma", if the file leaves the decimal mark open.
        error: The relative error of the listed values. By default it follows from their printed digits.
        column_flag: The option that a message should name for `column`.
        sigma: The list's Robin coefficient, if it is known.
        wavenumbers: Whether the list holds k, so that λ = k².
    """
    table = read_table(Path(path), decimal, as_one_list=column == "all")
    column = None if column == "all" else column
    index_column = next((at for at in range(len(table.columns)) if table.is_index(at)), None)
    multiplicity_column = next((at for at, name in enumerate(table.names) if MULTIPLICITY_NAME.search(name)), None)
    if column is None:
        chosen = _guess_column(table, (index_column, multiplicity_column), column_flag)
        _check_not_indices(table, chosen, column_flag)
    else:
        chosen = _named_column(table, column, column_flag)
        if index_column is not None and len(set(table.columns[index_column])) < len(table.line_numbers):
            index_column = None  # it repeats, and the user vouches for the other column: it is a quantum number

    values = table.numbers(chosen)
    _check_doubtful_column(table, chosen, sigma, wavenumbers)
    errors, error_floor = _relative_errors(table, chosen, values, error)
    if wavenumbers:
        if values.min() < -NEGATIVE_WAVENUMBER * values.max():
            raise InputError(f"{path} has the negative value {values.min():g}, so leave --wavenumbers out.")
        values, errors = values**2, 2 * errors

    indices: Ints
    rows: Ints  # the row of the table that each eigenvalue comes from
    if multiplicity_column is not None and multiplicity_column != chosen:
        rows = np.repeat(np.arange(len(values)), _multiplicities(table, multiplicity_column))
        indices = np.arange(1, len(rows) + 1)
    elif index_column is not None and index_column != chosen:
        indices, rows = _indices(table, index_column, column_flag)
    else:
        indices, rows = np.arange(1, len(values) + 1), np.arange(len(values))
    if (np.diff(values[rows]) < -ORDER_TOLERANCE * np.abs(values[rows][1:])).any():
        warn(f"{path} is not in ascending order; it is sorted.")
        rows = rows[np.argsort(values[rows], kind="stable")]
    return Spectrum(sigma, indices, values[rows], errors[rows], error_floor=error_floor)


def _named_column(table: Table, column: str, flag: str) -> int:
    """Return the position of the column that the user gave by name or by number."""
    if (name := column.strip().lower()) in table.names:
        return table.names.index(name)
    if name.isdecimal() and 1 <= int(name) <= len(table.columns):
        return int(name) - 1
    raise InputError(f"{table.path} has no column {column!r}. Give {flag} one of: {_column_choices(table)}.")


def _guess_column(table: Table, taken: tuple[int | None, ...], flag: str) -> int:
    """Return the one column, of those not taken, that is named as eigenvalues; or else the only one that could be."""
    names = table.names or [""] * len(table.columns)
    others = [at for at in range(len(table.columns)) if at not in taken]
    named = [at for at in others if EIGENVALUE_NAME.search(names[at])]
    not_wavenumbers = [at for at in named if not WAVENUMBER_NAME.search(names[at])]
    # An empty column of remarks leaves no doubt. An empty one beside errors or wavenumbers may be the eigenvalues'.
    filled = [at for at in others if not table.is_empty(at)]
    if named or any(ERROR_NAME.search(names[at]) or WAVENUMBER_NAME.search(names[at]) for at in filled):
        filled = []
    for candidates in (named, not_wavenumbers, others, filled):
        if len(candidates) == 1:
            return candidates[0]
    hint = "" if table.names else f" If one list runs on from line to line, give {flag} all."
    raise InputError(
        f"It is not clear which column of {table.path} holds the eigenvalues. Give {flag} one of: "
        f"{_column_choices(table)}.{hint}"
    )


def _column_choices(table: Table) -> str:
    return ", ".join(table.names) if table.names else f"1 to {len(table.columns)}"


def _check_not_indices(table: Table, chosen: int, flag: str) -> None:
    """Object to a guessed column that only counts 1, 2, 3, ... or 0, 1, 2, ..., as when the values were not saved."""
    cells, name = table.columns[chosen][:SAMPLE_LINES], table.names[chosen] if table.names else None
    if len(cells) < 2 or not any(cells == list(map(str, range(first, first + len(cells)))) for first in (0, 1)):
        return
    doubt = f"{table.path} holds only the numbers {cells[0]}, {cells[1]}, ..., which look like indices without values."
    if name is not None and INDEX_NAME.match(name):
        raise InputError(f"{doubt} If they are the eigenvalues, give {flag} {chosen + 1}.")
    if name is None or not EIGENVALUE_NAME.search(name):
        warn(f"{doubt} They are read as the eigenvalues.")


def _check_doubtful_column(table: Table, chosen: int, sigma: float | None, wavenumbers: bool) -> None:
    """Object to a column that is named as wavenumbers, or whose first 0 may be a header."""
    if table.names and WAVENUMBER_NAME.search(name := table.names[chosen]) and not wavenumbers:
        warn(f"{table.path}: the column {name!r} is read as eigenvalues. If it holds their roots, give --wavenumbers.")
    first, *others = table.columns[chosen][:2]
    if first == "0" and table.line_numbers[0] == 1 and sigma != 0 and others and "." in others[0]:
        doubt = f"{table.path}: the 0 on line 1 may be the header that pandas writes. Delete it if so, else write 0.0."
        if sigma is not None and sigma > 0:
            raise InputError(doubt)
        warn(f"{doubt} It is read as an eigenvalue.")


def _multiplicities(table: Table, column: int) -> Ints:
    """Return a column of multiplicities, which must be positive integers."""
    copies = table.numbers(column)
    if (invalid := (copies < 1) | (copies > LARGEST_MULTIPLICITY) | (copies % 1 != 0)).any():
        row = invalid.argmax()
        raise InputError(
            f"{table.path}, line {table.line_numbers[row]}: {copies[row]:g} is not a valid multiplicity. Fix that line."
        )
    return copies.astype(int)


def _indices(table: Table, column: int, flag: str) -> tuple[Ints, Ints]:
    """Return a column of indices in ascending order, and the row of each. If they count from 0, 1 is added."""
    indices = table.numbers(column).astype(np.int64)
    rows = np.argsort(indices, kind="stable")
    indices = indices[rows] + (indices.min() == 0)
    if indices[0] < 1 or not np.diff(indices).all():
        raise InputError(
            f"{table.path}: column {column + 1} looks like the index, but its numbers repeat or are negative. "
            f"If the file holds one spectrum all the same, name its column with {flag}."
        )
    return indices, rows


def _relative_errors(table: Table, chosen: int, values: Floats, stated: float | None) -> tuple[Floats, float]:
    """Return the errors of the listed values relative to max(|value|, floor), and that floor."""
    if stated is not None:
        return np.full(len(values), stated), 1.0
    floor = float(np.abs(values[values != 0]).min(initial=1.0))
    if table.names[:3] == ["n", "eigenvalue", "error"] and chosen == 1 and not table.is_empty(2):
        # The list is from `parsem-post eigenvalues`, and has the solver's estimates.
        return np.nan_to_num([parse_number(text) for text in table.texts(2)], nan=np.inf, posinf=np.inf), floor
    return _printing_errors(table.texts(chosen), values) / np.maximum(np.abs(values), floor), floor


def _printing_errors(texts: list[str], values: Floats) -> Floats:
    """Return half a unit of the last printed digit of each value. A list of integers counts as exact.

    A file keeps either a number of decimals or a number of significant digits, and may drop trailing zeros. So the most
    of each are found in a sample, and the coarser of the two roundings is taken.
    """
    sample = [text.lower().partition("e") for text in texts[:: 1 + len(texts) // SAMPLE_LINES]]
    if not any(mantissa.partition(".")[2].strip("0") or exponent for mantissa, _, exponent in sample):
        return np.zeros(len(values))
    digits = max(len(mantissa.lstrip("+-0.").replace(".", "")) for mantissa, _, _ in sample)
    decimals = max(
        len(mantissa.partition(".")[2]) - (parse_number(exponent) if exponent else 0)
        for mantissa, _, exponent in sample
    )
    magnitudes = np.floor(np.log10(np.maximum(np.abs(values), 1e-300)))
    return 0.5 * 10.0 ** np.maximum(magnitudes + 1 - digits, -decimals)
