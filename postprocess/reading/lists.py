"""Plain lists of eigenvalues, as other solvers and spreadsheets save them."""

import codecs
import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from postprocess.arrays import Floats
from postprocess.errors import InputError, warn
from postprocess.spectrum import Spectrum

SAMPLE = 2000  # the lines from which the layout is judged
COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|!|//|```|sep=)")  # a spreadsheet's #DIV/0! is none
SPOILT = re.compile(r"[-+]?(nan|inf(inity)?|n/?a|null|\*+|#\S+|[\d.]+[^\s/]*|)", re.IGNORECASE)
EIGENVALUE_NAME = re.compile(r"eig|lambda|λ|energ|level|^(ev|e|value)s?$")
INDEX_NAME = re.compile(r"^(n|i|j|no\.?|nr\.?|#|index|idx|number|mode|unnamed: 0|)$")
STARTS_AS_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*([edq]?[-+]?\d+)?$", re.IGNORECASE)
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+$")
CLEAN = str.maketrans({"\N{MINUS SIGN}": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None})
FORTRAN = str.maketrans("dDqQ", "eeee")


@dataclass(frozen=True)
class _Table:
    path: Path
    names: list[str]  # in lower case; empty without a header
    columns: list[list[str]]
    line_numbers: list[int]
    decimal: str | None

    def texts(self, column: int) -> list[str]:
        """The cells as Python writes numbers."""
        cells = self.columns[column]
        if not any("," in cell for cell in cells):
            if self.decimal == "comma" and any("." in cell for cell in cells):
                return [cell.replace(".", "").translate(FORTRAN) for cell in cells]
            return [cell.translate(FORTRAN) for cell in cells]
        decimal = self.decimal
        if decimal is None:
            marked = [cell for cell in cells if "," in cell]
            if both := next((cell for cell in marked if "." in cell), None):
                decimal = "comma" if both.rfind(",") > both.rfind(".") else "point"
            elif all(GROUPED.match(cell) for cell in marked) or any("." in cell for cell in cells):
                raise InputError(
                    f"{self.path}, line {self.line_numbers[cells.index(marked[0])]}: it is not clear whether the comma "
                    f"in {marked[0]!r} is a decimal mark. Say so with --decimal comma or --decimal point."
                )
        if decimal == "point":
            return [cell.replace(",", "").translate(FORTRAN) for cell in cells]
        return [cell.replace(".", "").replace(",", ".").translate(FORTRAN) for cell in cells]

    def numbers(self, column: int) -> Floats:
        values = np.array([_number(text) for text in self.texts(column)])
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
        values = np.array([_number(cell.replace(",", ".")) for cell in cells])
        if not (values == np.round(values)).all():
            return False
        return bool(self.names) or (column == 0 and (len(values) < 2 or np.mean(np.abs(np.diff(values)) == 1) > 0.8))


def read_list(
    path: str | Path,
    column: str | None = None,
    decimal: str | None = None,
    error: float | None = None,
    column_flag: str = "--column",
) -> Spectrum:
    """`column` is a name or a number from 1, `decimal` is "point" or "comma", and `error` is relative."""
    table = _read_table(Path(path), decimal)
    index_column = next((place for place in range(len(table.columns)) if table.is_index(place)), None)
    chosen = _choose_column(table, column, index_column, column_flag)
    if column and index_column is not None and len(set(table.columns[index_column])) < len(table.line_numbers):
        index_column = None  # a quantum number, since the user vouches for the other column
    eigenvalues = table.numbers(chosen)
    floor = float(np.abs(eigenvalues[eigenvalues != 0]).min(initial=1.0)) if error is None else 1.0
    if error is not None:
        errors = np.full(len(eigenvalues), error)
    elif table.names[:3] == ["n", "eigenvalue", "error"] and chosen == 1:  # from `parsem-post eigenvalues`
        errors = np.nan_to_num([_number(text) for text in table.texts(2)], nan=np.inf, posinf=np.inf)
    else:
        errors = _printing_errors(table.texts(chosen), eigenvalues) / np.maximum(np.abs(eigenvalues), floor)

    indices = np.arange(1, len(eigenvalues) + 1)
    order = indices - 1
    if index_column is not None and index_column != chosen:
        indices = table.numbers(index_column).astype(np.int64)
        order = np.argsort(indices, kind="stable")
        indices = indices[order] + (indices.min() == 0)
        if indices[0] < 1 or not np.diff(indices).all():
            raise InputError(
                f"{path}: column {index_column + 1} looks like the index, but its numbers repeat or are negative. "
                f"If the file holds one spectrum all the same, name its column with {column_flag}."
            )
    if (np.diff(eigenvalues[order]) < -1e-7 * np.abs(eigenvalues[order][1:])).any():
        warn(f"{path} is not in ascending order; it is sorted.")
        order = np.argsort(eigenvalues, kind="stable")
    return Spectrum(None, indices, eigenvalues[order], errors[order], error_floor=floor)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        pass
    # Fortran drops the letter before an exponent of three digits; spreadsheets group digits with spaces or quotes.
    text = re.sub(r"(?<=\d)[ '’](?=\d{3})", "", re.sub(r"(\.\d+)([-+]\d{3})$", r"\1e\2", text))
    try:
        value = complex(text.replace("i", "j").replace(" ", ""))
    except ValueError:
        return np.nan
    return value.real if value.imag == 0 and " " not in text else np.nan


def _printing_errors(texts: list[str], values: Floats) -> Floats:
    """Half a unit of the last place, whether the file keeps a number of decimals or of significant digits."""
    sample = [text.lower().partition("e") for text in texts[:: 1 + len(texts) // SAMPLE]]
    if not any(mantissa.partition(".")[2].strip("0") or exponent for mantissa, _, exponent in sample):
        return np.zeros(len(values))  # whole numbers are exact
    digits = max(len(mantissa.lstrip("+-0.").replace(".", "")) for mantissa, _, _ in sample)
    decimals = max(
        len(mantissa.partition(".")[2]) - (_number(exponent) if exponent else 0) for mantissa, _, exponent in sample
    )
    magnitudes = np.floor(np.log10(np.maximum(np.abs(values), 1e-300)))
    return 0.5 * 10.0 ** np.maximum(magnitudes + 1 - digits, -decimals)


def _choose_column(table: _Table, column: str | None, index_column: int | None, flag: str) -> int:
    count = len(table.columns)
    known = ", ".join(table.names) if table.names else f"1 to {count}"
    if column is not None:
        if (name := column.strip().lower()) in table.names:
            return table.names.index(name)
        if name.isdecimal() and 1 <= int(name) <= count:
            return int(name) - 1
        raise InputError(f"{table.path} has no column {column!r}. Give {flag} one of: {known}.")
    others = [place for place in range(count) if place != index_column]
    named = [place for place in others if table.names and EIGENVALUE_NAME.search(table.names[place])]
    for candidates in (named, others):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(
        f"It is not clear which column of {table.path} holds the eigenvalues. Give {flag} one of: {known}."
    )


def _decode(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8"
    # A legacy code page can differ from UTF-8 only in the words of a header, never in a number.
    text = raw.decode(encoding, errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not text. Save the eigenvalues as CSV, or as one number on each line.")
    return text.translate(CLEAN)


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
    wholes = [_number(row.partition(",")[0]) for row in bare]
    if (np.diff(wholes) == 1).all():
        raise InputError(
            f"{path}: it is not clear whether {rows[0].strip()!r} is one number or two columns. "
            "Give --decimal comma for one number, or --decimal point for two columns."
        )
    return None


def _read_table(path: Path, decimal: str | None) -> _Table:
    lines = _decode(path).splitlines()
    comments = [line.strip().lstrip("#%!/ ") for line in lines[:SAMPLE] if COMMENT.match(line)]
    for number, line in enumerate(lines):
        if COMMENT.match(line) or (line != '""' and not line.strip(" \t,;|\"'[]{}")):
            lines[number] = ""
        else:
            lines[number] = line.partition(" #")[0].strip(" []{}")
    numbers = [number for number, line in enumerate(lines) if line]
    delimiter = _find_delimiter(path, [lines[number] for number in numbers[:SAMPLE]], decimal)

    def holds_data(cells: list[str]) -> bool:
        numeric = [bool(STARTS_AS_NUMBER.match(cell)) or np.isfinite(_number(cell)) for cell in cells if cell]
        return bool(numeric) and (numeric[0] or (delimiter is not None and any(numeric)))

    head = [_split(lines[number], delimiter) for number in numbers[:SAMPLE]]
    widths = Counter(len(cells) for cells in head if holds_data(cells))
    if not widths:
        raise InputError(f"{path} holds no eigenvalues. It should have one number on each line, or columns as in CSV.")
    width = widths.most_common(1)[0][0]
    start = next(row for row, cells in enumerate(head) if holds_data(cells) and _is_no_title(cells, width))
    headers = head[:start] or [_split(comment, delimiter) for comment in comments[-1:]]
    fitting = [[name.lower() for name in cells] for cells in headers if len(cells) == width]
    named = [row for row in fitting if any(map(EIGENVALUE_NAME.search, row))]
    names = (named or fitting or [[]])[-1]
    # A spoilt first eigenvalue must not pass for a title.
    below_header = False
    for cells, number in zip(head[:start], numbers, strict=False):
        last = cells[-1] if cells else ""
        if (len(cells) <= width and SPOILT.fullmatch(last)) or (below_header and re.search(r"\d[.,]\d", last)):
            raise InputError(
                f"{path}, line {number + 1}: {lines[number]!r} is not a finite real number. Mend that line."
            )
        below_header |= [name.lower() for name in cells] == names
    numbers = numbers[start:]
    if len(numbers) == 1 and not names:  # all on one line
        return _Table(path, [], [head[start]], [numbers[0] + 1] * width, decimal)
    columns: list[list[str]] = [[] for _ in range(width)]
    for number in numbers:
        cells = _split(lines[number], delimiter)
        if len(cells) != width and not (names and delimiter and len(cells) < width):
            raise InputError(
                f"{path}, line {number + 1}: {lines[number].strip()[:60]!r} has {len(cells)} columns, and the other "
                f"lines have {width}. Mend it, or start it with # if it holds no eigenvalue."
            )
        for place, column in enumerate(columns):
            column.append(cells[place] if place < len(cells) else "")
    return _Table(path, names, columns, [number + 1 for number in numbers], decimal)


def _is_no_title(cells: list[str], width: int) -> bool:
    """A title such as "500 eigenvalues of the disk" starts with a number, but has words and a width of its own."""
    return len(cells) == width or all(STARTS_AS_NUMBER.match(cell) for cell in cells)
