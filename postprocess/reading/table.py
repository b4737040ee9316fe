"""A plain list as columns of text. The columns may also be stored as rows, or one list may run on from line to line."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from postprocess.arrays import Floats
from postprocess.errors import InputError, warn
from postprocess.reading.lines import SAMPLE_LINES, read_lines, split
from postprocess.reading.notation import FORTRAN_EXPONENTS, parse_number
from postprocess.reading.preamble import INDEX_NAME, read_preamble

GROUPED_DIGITS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+$")
# Heuristic choices for telling the layouts apart.
SHORTEST_ROW = 20  # of a spectrum that is saved as a row beside others
SMALLEST_STATED_COUNT = 5  # a smaller integer on the first line is more likely an eigenvalue than the list's length
UNIT_STEP_FRACTION = 0.8  # an unnamed first column is the index if more than this fraction of its steps are 1
NEUMANN_ZERO = 1e-8  # a computed zero is at most this, relative to the next eigenvalue
ORDER_TOLERANCE = 1e-7  # relative; copies of a multiple eigenvalue may be out of order by this much


@dataclass(frozen=True)
class Table:
    """The cells of a list, as text. All columns have one entry per entry of `line_numbers`."""

    path: Path
    names: list[str]  # in lower case; none without a header
    columns: list[list[str]]
    line_numbers: list[int]
    decimal: str | None  # "point" or "comma" if the user has said which

    def texts(self, column: int) -> list[str]:
        """Return a column's cells with a decimal point, the exponent letter e, and no commas or points in groups."""
        joined = "\n".join(self.columns[column]).translate(FORTRAN_EXPONENTS)  # much faster than cell by cell
        decimal = self.decimal or (self._decimal_mark(column) if "," in joined else "point")
        plain = joined.replace(",", "") if decimal == "point" else joined.replace(".", "").replace(",", ".")
        return plain.split("\n")

    def numbers(self, column: int) -> Floats:
        """Return a column's values. Raise InputError at the first cell that is not a finite number."""
        if self.is_empty(column):
            name = repr(self.names[column]) if self.names else column + 1
            raise InputError(f"{self.path}: the column {name} is empty. Save the list again, with its values.")
        values = np.array([parse_number(text) for text in self.texts(column)])
        if not (is_finite := np.isfinite(values)).all():
            row = is_finite.argmin()
            raise InputError(
                f"{self.path}, line {self.line_numbers[row]}: {self.columns[column][row]!r} is not a finite real "
                "number. Fix that line: leaving an eigenvalue out would shift every later index."
            )
        return values

    def is_empty(self, column: int) -> bool:
        """Tell whether every cell of a column is empty."""
        return not any(self.columns[column])

    def is_index(self, column: int) -> bool:
        """Tell whether a column holds the indices: integers under an index's name, or a first column that counts."""
        if len(self.columns) == 1 or (self.names and not INDEX_NAME.match(self.names[column])):
            return False
        values = np.array([parse_number(cell.replace(",", ".")) for cell in self.columns[column][:SAMPLE_LINES]])
        if not (values == np.round(values)).all():
            return False
        if self.names:
            return True
        return column == 0 and (len(values) < 2 or np.mean(np.abs(np.diff(values)) == 1) > UNIT_STEP_FRACTION)

    def _decimal_mark(self, column: int) -> str:
        """Decide between "point" and "comma" for a column with commas in it, or refuse it as ambiguous."""
        cells = self.columns[column]
        with_comma = [cell for cell in cells if "," in cell]
        if with_both := next((cell for cell in with_comma if "." in cell), None):
            return "comma" if with_both.rfind(",") > with_both.rfind(".") else "point"
        if all(GROUPED_DIGITS.match(cell) for cell in with_comma) or any("." in cell for cell in cells):
            raise InputError(
                f"{self.path}, line {self.line_numbers[cells.index(with_comma[0])]}: it is not clear whether the comma "
                f"in {with_comma[0]!r} is a decimal mark. Say so with --decimal comma or --decimal point."
            )
        return "comma"


def read_table(path: Path, decimal: str | None, as_one_list: bool = False) -> Table:
    """Read the data of a list. With `as_one_list`, all its cells form one column, line by line."""
    source = read_lines(path, decimal)
    delimiter = source.delimiter
    sample = [split(line, delimiter) for line in source.texts[:SAMPLE_LINES]]
    preamble = read_preamble(source, sample)
    names, start = preamble.names, preamble.start
    count = _stated_count(sample[start], source.texts[start + 1 :], delimiter)
    if count or _is_pandas_header(sample[start : start + 3]):
        start += 1
    lines, numbers, sample = source.texts[start:], source.numbers[start:], sample[start:]

    if as_one_list or count > len(lines) or (not (names or count) and _is_wrapped(path, lines, sample, delimiter)):
        cells = [(cell, n) for line, n in zip(lines, numbers, strict=True) for cell in split(line.strip(), delimiter)]
        return Table(path, [], [[cell for cell, _ in cells]], [number for _, number in cells], decimal)

    width = len(sample[0]) if count else preamble.width
    columns: list[list[str]] = [[] for _ in range(max(width, len(names)))]
    for line, number in zip(lines, numbers, strict=True):
        row = split(line, delimiter)
        # Under a header and with an explicit delimiter, a row may have empty cells at its end.
        if len(row) != width and not (names and delimiter and len(row) <= len(columns)):
            raise InputError(
                f"{path}, line {number}: {line.strip()[:60]!r} has {len(row)} columns, and the other "
                f"lines have {width}. Fix it, or start it with # if it holds no eigenvalue."
            )
        for position, column in enumerate(columns):
            column.append(row[position] if position < len(row) else "")
    if not names and width >= max(SHORTEST_ROW, 2 * len(lines)):
        warn(f"{path} has {len(lines)} lines of {width} numbers; each line is read as a column.")
        return Table(path, [], sample, [numbers[0]] * width, decimal)
    return Table(path, names, columns, numbers, decimal)


def _stated_count(cells: list[str], rest: list[str], delimiter: str | None) -> int:
    """If a row only states how many values or lines follow it, return that number; otherwise return 0."""
    if len(cells) != 1 or not cells[0].isdecimal() or not any("." in line for line in rest[:SMALLEST_STATED_COUNT]):
        return 0
    count = int(cells[0])
    if count < SMALLEST_STATED_COUNT:
        return 0
    fits = count == len(rest) or count == sum(len(split(line.strip(), delimiter)) for line in rest)
    return count if fits else 0


def _is_pandas_header(rows: list[list[str]]) -> bool:
    """Tell whether the first of three rows is the header that pandas gives unnamed columns: 0, 1, 2, ...

    If pandas has written its index too, the header starts with an empty cell.
    """
    first, *others = rows
    if first[:1] == [""]:
        return len(first) > 1 and first[1:] == list(map(str, range(len(first) - 1)))
    if first != list(map(str, range(len(first)))) or len(others) < 2 or any(map(str.isdecimal, others[0])):
        return False
    # A lone 0 may as well be the first Neumann eigenvalue, unless that zero or a negative value follows it.
    return len(first) > 1 or parse_number(others[0][0]) <= NEUMANN_ZERO * abs(parse_number(others[1][0]))


def _is_wrapped(path: Path, lines: list[str], sample: list[list[str]], delimiter: str | None) -> bool:
    """Tell whether one list runs on from line to line.

    It must ascend in reading order. That is not enough, since the columns of several values of σ may do so too. So the
    lines must also end in commas, or the last one must be short.
    """
    if len(lines) == 1:
        return True
    values = np.array([parse_number(cell.translate(FORTRAN_EXPONENTS)) for row in sample for cell in row if cell])
    if not (np.diff(values) >= -ORDER_TOLERANCE * np.abs(values[1:])).all():
        return False
    if all(line.endswith(",") for line in lines[:-1]) and not lines[-1].endswith(","):
        return True
    has_full_lines = len({len(row) for row in sample[:-1]}) == 1 and len(sample[0]) > 2
    if is_wrapped := has_full_lines and len(split(lines[-1], delimiter)) < len(sample[0]):
        warn(f"{path} ascends along its lines, and the last is short, so it is read as one list.")
    return is_wrapped
