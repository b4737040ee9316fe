"""A table of numbers from a text file, however a spreadsheet or a script saved it.

The separator, the decimal mark, the encoding and any title lines are found from the content. What cannot be told
from the content is refused, with the line and the cure.
"""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from parsem.arrays import Floats
from parsem.errors import InputError
from parsem.problem.document import decode
from parsem.problem.spelling import shown

_SEPARATORS = "\t;|,"  # a comma comes last, since it may be the decimal mark
_COMMENT_MARKS = "#%!"
_NUMBER_START = re.compile(r"[-+−–]?[.,]?\d[\d.,'’ \u202f_]*([ed][-+−]?\d+)?$|[-+]?(nan|inf)", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+($|[^\d\{mark}])") for mark in ".,"}
_PLAIN = str.maketrans({"−": "-", "–": "-", "d": "e", "D": "e", "'": None, "’": None, "\u202f": None})


@dataclass(frozen=True)
class TextTable:
    """The numbers of a file, with the labels that stood above and beside them."""

    numbers: Floats  # (rows, columns)
    header: tuple[str, ...] | None = None  # a name for each column
    coordinates: tuple[Floats, Floats] | None = None  # numeric labels of the rows and of the columns


def read_table(content: bytes, name: str) -> TextTable:
    """Parse the bytes of a CSV-like file. `name` names it in messages."""
    text = decode(content)
    if "\0" in text:
        raise InputError(f"{name} is neither a .npy, .npz or HDF5 file nor text. Save the values as one of those.")
    rows, comment, separator = _split(text)
    start = next((place for place, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if start is None:
        raise InputError(f"{name} holds no rows of numbers. Give a matrix of values, or the columns x, y, V.")
    above = rows[start - 1][1] if start else comment
    body = _rectangular(rows[start:], name)
    width = len(body[0][1])
    if body[0][1][0].startswith("#"):  # a spreadsheet's error value is no label
        _refuse_cell(body[0][1][0], body[0][0], name)
    header = _header(above, width, name)
    columns = list(zip(*(cells for _, cells in body), strict=True))
    # Names of rows, notes, and the row numbers that pandas and R write under a blank are no data.
    kept = [place for place, column in enumerate(columns) if any(map(_is_number, column))]
    if header is not None:
        kept = [place for place in kept if place or header[0] or width == 1]
    if len(kept) < width:
        if header is None and kept != list(range(1, width)):
            kept = list(range(width))  # without a header, only the first column may be left out
        body = [(line, [cells[place] for place in kept]) for line, cells in body]
    elif header is None and min(len(body), width) > 1 and not _is_number(body[0][1][0]):
        return _with_coordinates(body, separator, name)
    return TextTable(_numbers(body, separator, name), header and tuple(header[place] for place in kept))


def _header(above: list[str], width: int, name: str) -> tuple[str, ...] | None:
    """Return the line above the numbers as the names of their columns, or None if it is a title."""
    names = above[next((place for place, cell in enumerate(above) if cell), 0) : _filled_width(above)]
    if len(names) == width - 1 and width > 1 and (not above[0] or (width > 2 and names[0].lower() == "x")):
        return ("", *names)  # R may write nothing at all above its row names
    if len(names) != width and len(names) > 1 and names[0].lower() == "x":
        raise InputError(f"{name} has the header {shown(names)}, but values in {width} columns. Fill in each column.")
    return tuple(names) if len(names) == width else None


def _with_coordinates(rows: list[tuple[int, list[str]]], separator: str, name: str) -> TextTable:
    """Read a matrix whose first row and column are its coordinates, with a blank or a label in the corner."""
    line, (corner, *first) = rows[0]
    table = _numbers([(line, ["0", *first]), *rows[1:]], separator, name)
    coordinates = table[1:, 0], table[0, 1:]
    if not all((np.diff(each) > 0).all() or (np.diff(each) < 0).all() for each in coordinates):
        _refuse_cell(corner, line, name)  # no coordinates, so the corner is a value that is missing
    return TextTable(table[1:, 1:], coordinates=coordinates)


def _split(text: str) -> tuple[list[tuple[int, list[str]]], list[str], str]:
    """Return the rows that are not blank with their line numbers, the last leading comment's cells, the separator."""
    lines: list[tuple[int, str]] = []
    comment, separator = "", None
    for number, line in enumerate(text.split("\n"), 1):
        stripped = line.strip()
        if declared := re.fullmatch(r'"?sep=(.)"?', line.strip(" "), re.IGNORECASE):  # Excel's hint
            separator = declared[1]
        elif stripped[:1] in _COMMENT_MARKS and not re.match(r"#[A-Z/0]+[!?A]", stripped):  # but #N/A is a cell
            comment = stripped.lstrip(_COMMENT_MARKS) if stripped and not lines else comment
        else:
            lines.append((number, line))
    if separator is None:
        last = "\n".join(re.sub('"[^"]*"', "", line).strip(" ") for _, line in lines[len(lines) // 2 :][:50])
        separator = next((mark for mark in _SEPARATORS if mark in last), " ")

    def cells(line: str) -> list[str]:
        line = line.strip() if separator == " " else line
        quoted = '"' in line
        if separator == " " and not quoted:
            return line.split()
        pieces = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if quoted else None
        return [piece.strip() for piece in pieces or line.split(separator)]

    rows = [(number, cells(line)) for number, line in lines]
    names = cells(comment) if separator in comment else comment.replace(",", " ").split()
    return [row for row in rows if any(row[1])], names, separator


def _is_number(cell: str) -> bool:
    return _NUMBER_START.match(cell) is not None


def _is_data(cells: list[str]) -> bool:
    """Tell a row of numbers, which may begin with a label and may have a bad cell, from a title or a header."""
    filled = [cell for cell in cells if cell]
    numeric = sum(map(_is_number, filled))
    return (
        numeric == len(filled) or (numeric > 1 and 2 * numeric > len(filled)) or (numeric > 0 and _is_number(filled[0]))
    )


def _filled_width(cells: list[str]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell), default=0)


def _rectangular(rows: list[tuple[int, list[str]]], name: str) -> list[tuple[int, list[str]]]:
    """Drop the empty columns on either side, and refuse rows of unequal length."""
    widths = [len(cells) if cells[-1] else _filled_width(cells) for _, cells in rows]
    width = Counter(widths).most_common(1)[0][0]
    for (line, _), own in zip(rows, widths, strict=True):
        if own != width:
            raise InputError(
                f"{name}, line {line}, has {own} cell{'s' * (own != 1)} where the other rows have {width}. "
                "Fill in or remove that row, or begin it with # if it is a note."
            )
    margin = next(place for place in range(width) if any(cells[place] for _, cells in rows))
    return [(line, cells[margin:width]) for line, cells in rows]


def _numbers(rows: list[tuple[int, list[str]]], separator: str, name: str) -> Floats:
    """Convert the cells, with the one decimal mark that the file uses."""
    try:
        table = np.array([cells for _, cells in rows], dtype=float)
    except ValueError:
        mark = _decimal_mark(rows, separator, name)
        table = np.array([[_number(cell, mark, line, name) for cell in cells] for line, cells in rows])
    for row, column in np.argwhere(~np.isfinite(table))[:1]:
        _refuse_cell(rows[row][1][column], rows[row][0], name)
    return table


def _decimal_mark(rows: list[tuple[int, list[str]]], separator: str, name: str) -> str:
    """Return "." or ",". A cell such as 0,5 or 1.234,5 settles it; 1,234 alone does only beside semicolons."""
    cells = [(line, cell.translate(_PLAIN)) for line, row in rows for cell in row]
    with_comma = [(line, cell) for line, cell in cells if "," in cell]
    if any(not _GROUPED[","].match(cell) for _, cell in with_comma):
        return ","
    if not with_comma or any("." in cell and not _GROUPED["."].match(cell) for _, cell in cells):
        return "."
    if separator == ";":
        return ","
    line, cell = with_comma[0]
    raise InputError(
        f"{name}, line {line}: the comma in {shown(cell)} may be a decimal mark or may separate thousands. "
        "Save the numbers with a decimal point and without separators."
    )


def _number(cell: str, mark: str, line: int, name: str) -> float:
    other = "," if mark == "." else "."
    plain = re.sub(r"(?<=\d) (?=\d{3}(\D|$))", "", cell.translate(_PLAIN))
    if other in plain and not _GROUPED[other].match(plain):
        raise InputError(f"{name}, line {line}: {shown(cell)} has another decimal mark than other cells. Use one.")
    try:
        return float(plain.replace(other, "").replace(",", "."))
    except ValueError:
        _refuse_cell(cell, line, name)


def _refuse_cell(cell: str, line: int, name: str) -> NoReturn:
    fault = f"{shown(cell)} is not a finite number" if cell else "a cell is empty"
    raise InputError(f"{name}, line {line}: {fault}. Give a finite value everywhere, outside the domain too.") from None
