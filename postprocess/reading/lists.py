"""Plain lists of eigenvalues, as other solvers and spreadsheets save them."""

import re
from pathlib import Path

import numpy as np

from postprocess.arrays import Floats, Ints
from postprocess.errors import InputError, warn
from postprocess.reading.notation import parse_number
from postprocess.reading.table import EIGENVALUE_NAME, SAMPLE, Table, read_table
from postprocess.spectrum import Spectrum

ROOT_NAME = re.compile(r"^(k|k_?n|omega|ω)$|wave.?n|freq|sqrt")
MULTIPLICITY_NAME = re.compile(r"^mult|degener")
MOST_COPIES = 100_000


def read_list(
    path: str | Path,
    column: str | None = None,
    decimal: str | None = None,
    error: float | None = None,
    column_flag: str = "--column",
    sigma: float | None = None,
    wavenumbers: bool = False,
) -> Spectrum:
    """`column` is a name, a number from 1 or "all", `decimal` is "point" or "comma", and `error` is relative."""
    table = read_table(Path(path), decimal, as_one_list=column == "all")
    column = None if column == "all" else column
    index_column = next((place for place in range(len(table.columns)) if table.is_index(place)), None)
    copies_column = next((place for place, name in enumerate(table.names) if MULTIPLICITY_NAME.search(name)), None)
    chosen = _choose_column(table, column, (index_column, copies_column), column_flag)
    if column and index_column is not None and len(set(table.columns[index_column])) < len(table.line_numbers):
        index_column = None  # a quantum number, since the user vouches for the other column
    _check_reading(table, chosen, sigma, wavenumbers)
    values = table.numbers(chosen)
    floor = float(np.abs(values[values != 0]).min(initial=1.0)) if error is None else 1.0
    if error is not None:
        errors = np.full(len(values), error)
    elif table.names[:3] == ["n", "eigenvalue", "error"] and chosen == 1:  # from `parsem-post eigenvalues`
        errors = np.nan_to_num([parse_number(text) for text in table.texts(2)], nan=np.inf, posinf=np.inf)
    else:
        errors = _printing_errors(table.texts(chosen), values) / np.maximum(np.abs(values), floor)
    if wavenumbers:
        if values.min() < -1e-6 * values.max():
            raise InputError(f"{path} has the negative value {values.min():g}, so leave --wavenumbers out.")
        values, errors = values**2, 2 * errors

    indices: Ints
    order: Ints
    if copies_column is not None and copies_column != chosen:
        order = np.repeat(np.arange(len(values)), _multiplicities(table, copies_column))
        indices = np.arange(1, len(order) + 1)
    elif index_column is not None and index_column != chosen:
        indices, order = _indices(table, index_column, column_flag)
    else:
        indices, order = np.arange(1, len(values) + 1), np.arange(len(values))
    if (np.diff(values[order]) < -1e-7 * np.abs(values[order][1:])).any():
        warn(f"{path} is not in ascending order; it is sorted.")
        order = order[np.argsort(values[order], kind="stable")]
    return Spectrum(sigma, indices, values[order], errors[order], error_floor=floor)


def _check_reading(table: Table, chosen: int, sigma: float | None, wavenumbers: bool) -> None:
    if table.names and ROOT_NAME.search(name := table.names[chosen]) and not wavenumbers:
        warn(f"{table.path}: the column {name!r} is read as eigenvalues. If it holds their roots, give --wavenumbers.")
    first, *others = table.columns[chosen][:2]
    if first == "0" and table.line_numbers[0] == 1 and sigma != 0 and others and "." in others[0]:
        doubt = f"{table.path}: the 0 on line 1 may be the header that pandas writes. Delete it if so, else write 0.0."
        if sigma is not None and sigma > 0:
            raise InputError(doubt)
        warn(f"{doubt} It is read as an eigenvalue.")


def _multiplicities(table: Table, column: int) -> Ints:
    copies = table.numbers(column)
    for row in np.flatnonzero((copies < 1) | (copies > MOST_COPIES) | (copies % 1 != 0))[:1]:
        raise InputError(f"{table.path}, line {table.line_numbers[row]}: {copies[row]:g} is no multiplicity. Mend it.")
    return copies.astype(int)


def _indices(table: Table, column: int, flag: str) -> tuple[Ints, Ints]:
    """Ascending and from 1, with the rows that they belong to."""
    indices = table.numbers(column).astype(np.int64)
    order = np.argsort(indices, kind="stable")
    indices = indices[order] + (indices.min() == 0)
    if indices[0] < 1 or not np.diff(indices).all():
        raise InputError(
            f"{table.path}: column {column + 1} looks like the index, but its numbers repeat or are negative. "
            f"If the file holds one spectrum all the same, name its column with {flag}."
        )
    return indices, order


def _printing_errors(texts: list[str], values: Floats) -> Floats:
    """Half a unit of the last place, whether the file keeps a number of decimals or of significant digits."""
    sample = [text.lower().partition("e") for text in texts[:: 1 + len(texts) // SAMPLE]]
    if not any(mantissa.partition(".")[2].strip("0") or exponent for mantissa, _, exponent in sample):
        return np.zeros(len(values))  # whole numbers are exact
    digits = max(len(mantissa.lstrip("+-0.").replace(".", "")) for mantissa, _, _ in sample)
    decimals = max(
        len(mantissa.partition(".")[2]) - (parse_number(exponent) if exponent else 0)
        for mantissa, _, exponent in sample
    )
    magnitudes = np.floor(np.log10(np.maximum(np.abs(values), 1e-300)))
    return 0.5 * 10.0 ** np.maximum(magnitudes + 1 - digits, -decimals)


def _choose_column(table: Table, column: str | None, taken: tuple[int | None, ...], flag: str) -> int:
    count = len(table.columns)
    known = ", ".join(table.names) if table.names else f"1 to {count}"
    if column is not None:
        if (name := column.strip().lower()) in table.names:
            return table.names.index(name)
        if name.isdecimal() and 1 <= int(name) <= count:
            return int(name) - 1
        raise InputError(f"{table.path} has no column {column!r}. Give {flag} one of: {known}.")
    others = [place for place in range(count) if place not in taken]
    named = [place for place in others if table.names and EIGENVALUE_NAME.search(table.names[place])]
    for candidates in (named, [place for place in named if not ROOT_NAME.search(table.names[place])], others):
        if len(candidates) == 1:
            return candidates[0]
    wrapped = "" if table.names else f" If one list runs on from line to line, give {flag} all."
    raise InputError(
        f"It is not clear which column of {table.path} holds the eigenvalues. Give {flag} one of: {known}.{wrapped}"
    )
