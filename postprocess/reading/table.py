"""The layout of a list: its delimiter, header and columns."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from postprocess.arrays import Floats
from postprocess.errors import InputError, warn
from postprocess.reading.notation import FORTRAN, parse_number, read_text

SAMPLE = 2000  # the lines from which the layout is judged
COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|!|//|```|sep=)")  # a spreadsheet's #DIV/0! is none
SPOILT = re.compile(r"[-+]?(nan|inf(inity)?|n/?a|null|\*+|#\S+|[\d.]+[^\s/]*|)", re.IGNORECASE)
EIGENVALUE_NAME = re.compile(r"eig|lambda|λ|energ|level|^(ev|e|value)s?$|^k(\^?2|²)$")
INDEX_NAME = re.compile(r"^(n|i|j|no\.?|nr\.?|#|index|idx|number|mode|unnamed: 0|)$")
STARTS_AS_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*([edq]?[-+]?\d+)?$", re.IGNORECASE)
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+$")
COMMON_FACTOR = re.compile(r"\d[\d.]*e[-+]\d+ \*$")
SHORTEST_ROW = 20  # of a spectrum that is saved as a row beside others


@dataclass(frozen=True)
class Table:
    path: Path
    names: list[str]  # in lower case; empty without a header
    columns: list[list[str]]
    line_numbers: list[int]
    decimal: str | None

    def texts(self, column: int) -> list[str]:
        """The cells as Python writes numbers."""
        joined = "\n".join(self.columns[column]).translate(FORTRAN)  # all at once is several times as fast
        decimal = self.decimal or (self._decimal_mark(column) if "," in joined else "point")
        plain = joined.replace(",", "") if decimal == "point" else joined.replace(".", "").replace(",", ".")
        return plain.split("\n")

    def _decimal_mark(self, column: int) -> str:
        """Of a column with commas in it."""
        cells = self.columns[column]
        marked = [cell for cell in cells if "," in cell]
        if both := next((cell for cell in marked if "." in cell), None):
            return "comma" if both.rfind(",") > both.rfind(".") else "point"
        if all(GROUPED.match(cell) for cell in marked) or any("." in cell for cell in cells):
            raise InputError(
                f"{self.path}, line {self.line_numbers[cells.index(marked[0])]}: it is not clear whether the comma "
                f"in {marked[0]!r} is a decimal mark. Say so with --decimal comma or --decimal point."
            )
        return "comma"

    def numbers(self, column: int) -> Floats:
        values = np.array([parse_number(text) for text in self.texts(column)])
        for row in np.flatnonzero(~np.isfinite(values))[:1]:
            raise InputError(
                f"{self.path}, line {self.line_numbers[row]}: {self.columns[column][row]!r} is not a finite real "
                "number. Mend that line: leaving an eigenvalue out would shift every later index."
            )
        return values

    def is_index(self, column: int) -> bool:
        """Whole numbers under an index's name; or, with no header, ones that count up in steps of 1, mostly."""
        cells = self.columns[column][:SAMPLE]
        if len(self.columns) == 1 or (self.names and not INDEX_NAME.match(self.names[column])):
            return False
        values = np.array([parse_number(cell.replace(",", ".")) for cell in cells])
        if not (values == np.round(values)).all():
            return False
        return bool(self.names) or (column == 0 and (len(values) < 2 or np.mean(np.abs(np.diff(values)) == 1) > 0.8))


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip("\"'") for cell in line.split()]
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else line.split(delimiter)
    )
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _find_delimiter(path: Path, lines: list[str], decimal: str | None) -> str | None:
    """None is any white space."""
    rows = [line for line in lines if not re.search(r"[^\W\d_edq]", line, re.IGNORECASE) and re.search(r"\d", line)]
    rows = rows or [line for line in lines if re.search(r"\d", line)]
    bare = [re.sub(r'"[^"]*"', "0", row).strip() for row in rows]
    for mark in ";\t|":
        if sum(mark in row for row in bare) > len(bare) / 2:
            return mark
    if not any("," in row for row in bare):
        return None
    if any("." in row or re.search(r",\s|,$|^,|,-|,\d+,", row) for row in bare):
        return None if all(re.fullmatch(r"[-+]?\d{1,3}([.,]\d+)+", row) for row in bare) and decimal == "comma" else ","
    if decimal:
        return "," if decimal == "point" else None
    # Only whole numbers about single commas: "3,14" is one number unless a header shows two columns.
    if lines[0] not in rows and len(_split(lines[0], ",")) == 2:
        return ","
    wholes = [parse_number(row.partition(",")[0]) for row in bare]
    if (np.diff(wholes) == 1).all():
        raise InputError(
            f"{path}: it is not clear whether {rows[0].strip()!r} is one number or two columns. "
            "Give --decimal comma for one number, or --decimal point for two columns."
        )
    return None


def read_table(path: Path, decimal: str | None, as_one_list: bool = False) -> Table:
    lines = read_text(path).splitlines()
    comments = [line.strip().lstrip("#%!/ ") for line in lines[:SAMPLE] if COMMENT.match(line)]
    for place, line in enumerate(lines):
        if COMMENT.match(line) or (line != '""' and not line.strip(" \t,;|\"'[]{}")):
            lines[place] = ""
        else:
            lines[place] = line.partition(" #")[0].strip(" []{}")
    numbers = [number for number, line in enumerate(lines, 1) if line]
    lines = list(filter(None, lines))
    delimiter = _find_delimiter(path, lines[:SAMPLE], decimal)
    rows = [_split(line, delimiter) for line in lines[:SAMPLE]]
    start, width, names = _find_data(path, lines, rows, comments, delimiter)
    _check_titles(path, lines, numbers, rows[: start + 1], names)
    count = _stated_count(rows[start], lines[start + 1 :], delimiter)
    start += bool(count) or _is_pandas_header(rows[start : start + 3])
    lines, numbers, rows = lines[start:], numbers[start:], rows[start:]

    if as_one_list or count > len(lines) or (not (names or count) and _is_wrapped(path, lines, rows, delimiter)):
        cells = [(cell, n) for line, n in zip(lines, numbers, strict=True) for cell in _split(line.strip(), delimiter)]
        return Table(path, [], [[cell for cell, _ in cells]], [number for _, number in cells], decimal)
    width = len(rows[0]) if count else width
    columns: list[list[str]] = [[] for _ in range(width)]
    for line, number in zip(lines, numbers, strict=True):
        row = _split(line, delimiter)
        if len(row) != width and not (names and delimiter and len(row) < width):
            raise InputError(
                f"{path}, line {number}: {line.strip()[:60]!r} has {len(row)} columns, and the other "
                f"lines have {width}. Mend it, or start it with # if it holds no eigenvalue."
            )
        for place, column in enumerate(columns):
            column.append(row[place] if place < len(row) else "")
    if not names and width >= max(SHORTEST_ROW, 2 * len(lines)):
        warn(f"{path} has {len(lines)} lines of {width} numbers; each line is read as a column.")
        return Table(path, [], rows, [numbers[0]] * width, decimal)
    return Table(path, names, columns, numbers, decimal)


def _find_data(
    path: Path, lines: list[str], rows: list[list[str]], comments: list[str], delimiter: str | None
) -> tuple[int, int, list[str]]:
    """The first row of numbers, the usual width of those rows, and the columns' names."""

    def holds_data(cells: list[str]) -> bool:
        numeric = [bool(STARTS_AS_NUMBER.match(cell)) or np.isfinite(parse_number(cell)) for cell in cells if cell]
        return bool(numeric) and (numeric[0] or (delimiter is not None and any(numeric)))

    widths = Counter(len(cells) for cells in rows if holds_data(cells))
    if not widths:
        sample = f", only lines such as {lines[len(lines) // 2][:60]!r}" if lines else ""
        raise InputError(
            f"{path} holds no eigenvalues{sample}. It should have one real number on each line, or columns as in CSV."
        )
    width = widths.most_common(1)[0][0]
    start = next(place for place, cells in enumerate(rows) if holds_data(cells) and _is_no_title(cells, width))
    # Names with spaces in them are set apart by two or more.
    splits = [(re.split(r"\s{2,}", comment), _split(comment, delimiter)) for comment in comments[-1:]]
    headers = rows[:start] or [cells for pair in splits for cells in pair]
    fitting = [[name.lower() for name in cells] for cells in headers if len(cells) == width]
    named = [row for row in fitting if any(map(EIGENVALUE_NAME.search, row))]
    return start, width, (named or fitting or [[]])[-1]


def _is_no_title(cells: list[str], width: int) -> bool:
    """A title such as "500 eigenvalues of the disk" starts with a number, but has words and a width of its own."""
    return len(cells) == width or all(STARTS_AS_NUMBER.match(cell) for cell in cells)


def _check_titles(path: Path, lines: list[str], numbers: list[int], rows: list[list[str]], names: list[str]) -> None:
    """A spoilt first eigenvalue must not pass for a title. `rows` ends with the first row of numbers."""
    *titles, first = rows
    below_header = False
    for cells, line, number in zip(titles, lines, numbers, strict=False):
        if COMMON_FACTOR.search(line):
            raise InputError(
                f"{path}, line {number}: {line!r} is the common factor of MATLAB's display, which keeps too few "
                "digits. Save the eigenvalues with writematrix."
            )
        last = cells[-1] if cells else ""
        # A value that is not a setting's, has several decimals, and could come before the first row.
        loose = re.findall(r"(?<![=\d.-])(?<!= )-?\d+\.\d{3,}(?![\d.])", line) if cells is titles[-1] else []
        if (
            (len(cells) <= len(first) and SPOILT.fullmatch(last))
            or (below_header and re.search(r"\d[.,]\d", last))
            or any(float(value) <= parse_number(cell) for value in loose for cell in first)
        ):
            raise InputError(
                f"{path}, line {number}: {line!r} is not a finite real number. Mend that line, or start it with # if "
                "it holds no eigenvalue."
            )
        below_header |= [name.lower() for name in cells] == names


def _stated_count(cells: list[str], rest: list[str], delimiter: str | None) -> int:
    """If a row only says how many values or lines follow, that number; else 0."""
    if len(cells) != 1 or not cells[0].isdecimal() or int(cells[0]) < 5 or not any("." in line for line in rest[:5]):
        return 0
    count = int(cells[0])
    fits = count == len(rest) or count == sum(len(_split(line.strip(), delimiter)) for line in rest)
    return count if fits else 0


def _is_pandas_header(rows: list[list[str]]) -> bool:
    """pandas numbers unnamed columns from 0, and leaves the index's name empty."""
    first, *others = rows
    if first[:1] == [""]:
        return len(first) > 1 and first[1:] == list(map(str, range(len(first) - 1)))
    if first != list(map(str, range(len(first)))) or len(others) < 2 or any(map(str.isdecimal, others[0])):
        return False
    # A lone 0 may as well be the Neumann zero, unless that or a negative value follows it.
    return len(first) > 1 or parse_number(others[0][0]) <= 1e-8 * abs(parse_number(others[1][0]))


def _is_wrapped(path: Path, lines: list[str], rows: list[list[str]], delimiter: str | None) -> bool:
    """Whether one list runs on from line to line. Full lines alone could be the columns of several values of sigma."""
    if len(lines) == 1:
        return True
    values = np.array([parse_number(cell.translate(FORTRAN)) for row in rows for cell in row if cell])
    if not (np.diff(values) >= -1e-7 * np.abs(values[1:])).all():
        return False
    if all(line.endswith(",") for line in lines[:-1]) and not lines[-1].endswith(","):
        return True
    is_even = len({len(row) for row in rows[:-1]}) == 1 and len(rows[0]) > 2
    if is_wrapped := is_even and len(_split(lines[-1], delimiter)) < len(rows[0]):
        warn(f"{path} ascends along its lines, and the last is short, so it is read as one list.")
    return is_wrapped
