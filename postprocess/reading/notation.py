"""The text of a plain list: its encoding, and the ways in which programs write a number."""

import codecs
import re
from pathlib import Path

import numpy as np

from postprocess.errors import InputError, PostError
from postprocess.reading.retries import with_retries

# A typeset minus and no-break spaces become plain ones; byte-order marks, zero-width spaces and DOS's end of file go.
PLAIN = str.maketrans({"\N{MINUS SIGN}": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None})
FORTRAN_EXPONENTS = str.maketrans("dDqQ", "eeee")
UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:[edED][-+]?\d+)?"
# A complex number as NumPy, MATLAB and Mathematica write it, a + bi; and as Fortran and C++ do, (a, b).
COMPLEX_SUM = re.compile(rf"(?<![\d.])\(?([-+]?{UNSIGNED}) ?[-+] ?({UNSIGNED})[ *]?[ijI]\b\)?")
COMPLEX_PAIR = re.compile(rf"\( *((?=[-+]?\d*\.)[-+]?{UNSIGNED}) *, *[-+]?({UNSIGNED}) *\)")
# Relative to max(|real part|, 1). A safety factor over the rounding that a solver for general matrices leaves.
NEGLIGIBLE_IMAGINARY_PART = 1e-10


def read_text(path: Path) -> str:
    """Return the text of a list, with Mathematica's notation replaced and negligible imaginary parts removed."""
    text = _decode(path)
    if "`" in text or "*^" in text:  # Mathematica's mark of precision, and its exponent
        text = re.sub(r"(?<=[\d.])`+[\d.]*", "", text).replace("*^", "e")
    if re.search(r"[ijI](?<=[\d. *].)\b", text):  # a quick test, since the substitution is slow on a long list
        text = COMPLEX_SUM.sub(_real_part, text)
    return COMPLEX_PAIR.sub(_real_part, text) if "(" in text else text


def parse_number(text: str) -> float:
    """Return the value of a cell that has a decimal point, or NaN if it is not a number."""
    try:
        return float(text)
    except ValueError:
        pass
    text = re.sub(r"(\.\d+)([-+]\d{3})$", r"\1e\2", text)  # Fortran drops the letter before three exponent digits
    text = re.sub(r"(?<=\d)[ '’](?=\d{3})", "", text)  # spreadsheets group digits with spaces or apostrophes
    try:
        return float(text)
    except ValueError:
        return np.nan


def _real_part(found: re.Match[str]) -> str:
    """Return the real part of a nearly real number. Any other stays complex, as one cell, to be refused by line."""
    real, imaginary = (parse_number(part.translate(FORTRAN_EXPONENTS)) for part in found.groups())
    return found[1] if imaginary <= NEGLIGIBLE_IMAGINARY_PART * max(abs(real), 1) else f"{found[1]}±{found[2]}i"


def _decode(path: Path) -> str:
    """Read a file in UTF-8, UTF-16 or UTF-32, as its first bytes show."""
    try:
        raw = with_retries(path, path.read_bytes)
    except (FileNotFoundError, PostError) as error:
        raise InputError(str(error)) from None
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
    return text.translate(PLAIN)
