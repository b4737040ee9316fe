"""The lines of a plain list: which of them are comments, and how the others split into cells."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from postprocess.errors import InputError
from postprocess.reading.notation import parse_number, read_text

SAMPLE_LINES = 2000  # the layout is judged from this many lines at the start
COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|!|//|```|sep=)")  # a spreadsheet's #N/A or #DIV/0! is no comment
STARTS_AS_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*([edq]?[-+]?\d+)?$", re.IGNORECASE)


@dataclass(frozen=True)
class ListLines:
    """The lines of a file that are neither blank nor comments."""

    path: Path
    texts: list[str]  # without a comment at the end, and without the brackets of a printed array
    numbers: list[int]  # their line numbers, from 1
    originals: list[str]  # the first SAMPLE_LINES lines of the file, as they stand
    delimiter: str | None  # None stands for any white space

    def cells(self, position: int) -> list[str]:
        """Return the cells of one of `texts`."""
        return split(self.texts[position], self.delimiter)

    def original(self, position: int) -> str:
        """Return one of the first `texts` as it stands in the file."""
        number = self.numbers[position]
        return self.originals[number - 1] if number <= len(self.originals) else self.texts[position]

    def comments_above(self, position: int) -> list[str]:
        """Return the comments above one of `texts`, without their marks."""
        above = self.originals[: self.numbers[position] - 1]
        return [line.strip().lstrip("#%!/ ") for line in above if COMMENT.match(line)]

    def holds_data(self, cells: list[str]) -> bool:
        """Tell whether a row starts with a number or, under an explicit delimiter, has one anywhere."""
        numeric = [bool(STARTS_AS_NUMBER.match(cell)) or np.isfinite(parse_number(cell)) for cell in cells if cell]
        return bool(numeric) and (numeric[0] or (self.delimiter is not None and any(numeric)))


def read_lines(path: Path, decimal: str | None) -> ListLines:
    """Read a list, drop its blank lines and comments, and find its delimiter. `decimal` is as for `read_list`."""
    lines = read_text(path).splitlines()
    originals = lines[:SAMPLE_LINES]
    for position, line in enumerate(lines):
        # A line of two quotes is not blank: it is how CSV writes a missing value in a single column.
        is_blank = line != '""' and not line.strip(" \t,;|\"'[]{}")
        lines[position] = "" if is_blank or COMMENT.match(line) else line.partition(" #")[0].strip(" []{}")
    numbers = [number for number, line in enumerate(lines, 1) if line]
    texts = list(filter(None, lines))
    return ListLines(path, texts, numbers, originals, _find_delimiter(path, texts[:SAMPLE_LINES], decimal))


def split(line: str, delimiter: str | None, keep_empty_end: bool = False) -> list[str]:
    """Split a line into cells without their quotes. Empty cells at its end are dropped, unless they are asked for."""
    if delimiter is None:
        return [cell.strip("\"'") for cell in line.split()]
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else line.split(delimiter)
    )
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1] and not keep_empty_end:
        cells.pop()
    return cells


def _find_delimiter(path: Path, lines: list[str], decimal: str | None) -> str | None:
    """Return the delimiter of the lines of numbers, or None for white space. A comma may also be a decimal mark."""
    with_digits = [line for line in lines if re.search(r"\d", line)]
    rows = [line for line in with_digits if not re.search(r"[^\W\d_edq]", line, re.IGNORECASE)] or with_digits
    unquoted = [re.sub(r'"[^"]*"', "0", row).strip() for row in rows]
    for mark in ";\t|":
        if sum(mark in row for row in unquoted) > len(unquoted) / 2:
            return mark
    if not any("," in row for row in unquoted):
        return None
    if decimal == "comma" and all(re.fullmatch(r"[-+]?\d{1,3}([.,]\d+)+", row) for row in unquoted):
        return None  # single numbers such as 1.300,125
    if any("." in row or re.search(r",\s|,$|^,|,-|,\d*,", row) for row in unquoted):
        return ","  # there are decimal points, or commas where no decimal mark can stand
    if decimal:
        return "," if decimal == "point" else None
    # What remains is integers on both sides of single commas. "3,14" is one number, unless a header has two columns.
    if lines[0] not in rows and len(split(lines[0], ",")) == 2:
        return ","
    if (np.diff([parse_number(row.partition(",")[0]) for row in unquoted]) == 1).all():
        raise InputError(
            f"{path}: it is not clear whether {rows[0].strip()!r} is one number or two columns. "
            "Give --decimal comma for one number, or --decimal point for two columns."
        )
    return None
