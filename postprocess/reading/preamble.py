"""The lines above the data of a plain list: titles, the names of the columns and their units.

Two mistakes would corrupt the spectrum in silence. If a first eigenvalue that is malformed passes for a title, every
index shifts. If a header is overlooked because its last column is empty, another column passes for the eigenvalues.
"""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from postprocess.errors import InputError, warn
from postprocess.reading.lines import SAMPLE_LINES, STARTS_AS_NUMBER, ListLines, split
from postprocess.reading.notation import parse_number

# The names of columns, in lower case.
EIGENVALUE_NAME = re.compile(r"eig|lambda|λ|energ|level|^(ev|e|value)s?$|^k(\^?2|²)$")
INDEX_NAME = re.compile(r"^(n|i|j|no\.?|nr\.?|#|index|idx|number|mode|unnamed: 0|)$")
WAVENUMBER_NAME = re.compile(r"^(k|k_?n|omega|ω)$|wave.?n|freq|sqrt")
MULTIPLICITY_NAME = re.compile(r"^mult|degener")
ERROR_NAME = re.compile(r"err|resid|^tol")

# A unit is a product or quotient of powers of known symbols, as in 1/m^2, rad²/s² or cm-2; or any word with an inverse.
_SYMBOL = r"(?:[fpnuµμmckg]?(?:m|s|hz|ev|j)|rad|ry|ha|hartree|bohr|å|angstrom|in|ft|l|a\.?u\.?)"
_POWER = r"(?:(?:\^|\*\*)?[({]?-?\d[)}]?|⁻?[¹²³⁴]|\ufffd)?"
UNIT = re.compile(
    rf"\(?{_SYMBOL}{_POWER}(?:\)?[ */·]\(?{_SYMBOL}{_POWER})*\)?{_POWER}|1 ?/ ?\(?[^\W\d].*|[^\W\d]+(?:\^[({{]?-|⁻).+"
    r"|dimensionless|unitless|arb\.? ?(?:u\.?|units?)"
)
BRACKETED = re.compile(r"[(\[](?:-*|1|(?!nan|inf|n/?a|null|none|missing)[^\W\d].*|1 ?/.*)[)\]]")
NO_UNIT = re.compile(r"[-–—]*|1|#|none|count|index|units?:?")  # what a row of units has for a column without one

MALFORMED_NUMBER = re.compile(r"[-+]?(nan|inf(inity)?|n/?a|null|\*+|#\S+|[\d.]+[^\s/]*|)", re.IGNORECASE)
LOOSE_VALUE = re.compile(r"(?<![=\d.-])(?<!= )-?\d+\.\d{3,}(?![\d.])")  # several decimals, and no "=" before it
COMMON_FACTOR = re.compile(r"\d[\d.]*e[-+]\d+ \*$")  # MATLAB's display


@dataclass(frozen=True)
class Preamble:
    """What the top of a list says about its data."""

    start: int  # the position of the first row of data among the lines
    width: int  # the usual number of cells in a row of data, without empty ones at its end
    names: list[str]  # of the columns, in lower case; none without a header, and more than `width` if some are empty


def read_preamble(lines: ListLines, rows: list[list[str]]) -> Preamble:
    """Find the data and the header of a list, from the cells of its first SAMPLE_LINES lines."""
    units = _find_units(lines, rows)
    data = [position for position, cells in enumerate(rows) if lines.holds_data(cells) and position != units]
    if not data:
        example = f", only lines such as {lines.texts[len(lines.texts) // 2][:60]!r}" if lines.texts else ""
        raise InputError(
            f"{lines.path} holds no eigenvalues{example}. It should have one real number on each line, or columns as "
            "in CSV."
        )
    width = Counter(len(rows[position]) for position in data).most_common(1)[0][0]
    # A title such as "500 eigenvalues of the disk" starts with a number, but has words and a width of its own.
    start = next(at for at in data if len(rows[at]) == width or all(map(STARTS_AS_NUMBER.match, rows[at])))
    titles = [position for position in range(start) if position != units]
    names = _find_names(lines, rows[start:], start, titles, width)
    _check_titles(lines, titles, rows[start], names)
    return Preamble(start, width, names)


def _find_units(lines: ListLines, rows: list[list[str]]) -> int | None:
    """Return the position of a row of units directly under a header, which may be a comment; or None."""
    for position, cells in enumerate(rows):
        above = [lines.texts[position - 1]] if position else lines.comments_above(0)[-1:]
        if above and _is_row_of_units(lines.original(position), above[0], lines.delimiter):
            return position
        if lines.holds_data(cells) and all(STARTS_AS_NUMBER.match(cell) for cell in cells if cell):
            break
    return None


def _is_row_of_units(line: str, header: str, delimiter: str | None) -> bool:
    """Tell whether a line gives the units of a header's columns.

    A lone dash or 1 may as well be a missing or a true eigenvalue. So one cell must be a unit beyond doubt, or the
    column of indices must hold no index.
    """
    names = split(header.lower(), delimiter)
    cells = split(line.lower(), delimiter)
    if delimiter is None and UNIT.fullmatch(line.strip().lower()):
        cells = [line.strip().lower()]  # one unit with spaces in it
    if not names or not 0 < len(cells) <= len(names):
        return False
    is_unit = [bool(UNIT.fullmatch(cell) or BRACKETED.fullmatch(cell)) for cell in cells]
    is_known = [unit or bool(NO_UNIT.fullmatch(cell)) for unit, cell in zip(is_unit, cells, strict=True)]
    lacks_index = (
        len(cells) > 1 and bool(INDEX_NAME.match(names[0]) and NO_UNIT.fullmatch(cells[0])) and cells[0] != "1"
    )
    if all(is_known):
        return any(is_unit) or lacks_index
    return lacks_index and not any(MALFORMED_NUMBER.fullmatch(cell) for cell in cells if not NO_UNIT.fullmatch(cell))


def _find_names(lines: ListLines, data: list[list[str]], start: int, titles: list[int], width: int) -> list[str]:
    """Return the names of the columns, from the lines above the data or else from the last comment there."""
    texts = [lines.texts[position] for position in titles]
    candidates = [split(text, lines.delimiter) for text in texts]
    if not titles:
        comments = lines.comments_above(start)
        has_units = len(comments) > 1 and _is_row_of_units(comments[-1], comments[-2], lines.delimiter)
        texts = comments[-2:-1] if has_units else comments[-1:]
        # In a comment, names with spaces in them are set apart by two spaces or more.
        candidates = [cells for text in texts for cells in (re.split(r"\s{2,}", text), split(text, lines.delimiter))]
    fitting = [[name.lower() for name in cells] for cells in candidates if len(cells) == width]
    if naming_eigenvalues := [names for names in fitting if any(map(EIGENVALUE_NAME.search, names))]:
        fitting = naming_eigenvalues
    for text in reversed(texts):
        if names := _header_with_empty_columns(lines, text.lower(), data, start, width):
            return names
        if fitting and fitting[-1] == split(text.lower(), lines.delimiter):
            break
    return fitting[-1] if fitting else []


def _header_with_empty_columns(lines: ListLines, text: str, data: list[list[str]], start: int, width: int) -> list[str]:
    """Return the names in a line with more cells than the data have, if it is a header and not a title; else none."""
    mark = lines.delimiter or "\t"  # a tab that only ends the lines has been taken for white space
    if len(names := split(text, mark)) > width:
        sample = lines.texts[start:SAMPLE_LINES]
        if all(len(split(line, mark, keep_empty_end=True)) >= len(names) for line in sample):
            return names  # every row has the delimiters of the empty cells
    # Without those delimiters, the evidence is a first column that is named as the index and counts like one.
    first_column = np.array([parse_number(cells[0]) for cells in data if cells])
    if not ((np.diff(first_column) == 1).all() and first_column[0].is_integer()):
        return []
    for delimiter in [lines.delimiter] if width > 1 else [",", ";", "\t", "|", None]:
        names = split(text, delimiter)
        if len(names) <= width or not INDEX_NAME.match(names[0]):
            continue
        # White space also separates the words of one name, so the columns that are filled must have known names.
        known = (WAVENUMBER_NAME, MULTIPLICITY_NAME, ERROR_NAME)
        if delimiter or all(any(pattern.search(name) for pattern in known) for name in names[1:width]):
            return names
    return []


def _check_titles(lines: ListLines, titles: list[int], first_row: list[str], names: list[str]) -> None:
    """Refuse a line above the data that may be a malformed first eigenvalue."""
    is_below_header = False
    for position in titles:
        line, cells = lines.texts[position], lines.cells(position)
        where = f"{lines.path}, line {lines.numbers[position]}: {line!r}"
        if COMMON_FACTOR.search(line):
            raise InputError(
                f"{where} is the common factor of MATLAB's display, which keeps too few digits. Save the eigenvalues "
                "with writematrix."
            )
        last_cell = cells[-1] if cells else ""
        is_malformed = len(cells) <= len(first_row) and MALFORMED_NUMBER.fullmatch(last_cell)
        is_number_in_text = is_below_header and re.search(r"\d[.,]\d", last_cell)
        # As in "Eigenvalues: 1.5000", on the last line before data that are no smaller.
        loose_values = LOOSE_VALUE.findall(line) if position == titles[-1] else []
        starts_the_list = any(float(value) <= parse_number(cell) for value in loose_values for cell in first_row)
        if is_malformed or is_number_in_text or starts_the_list:
            raise InputError(
                f"{where} is not a finite real number. Fix that line, or start it with # if it holds no eigenvalue."
            )
        if is_below_header and len(cells) == 1 == len(names) and re.search(r"\w|\?", line):
            warn(f"{where} is skipped as a part of the header. If it stands for an eigenvalue, every index is too low.")
        is_below_header |= [name.lower() for name in cells] == names
