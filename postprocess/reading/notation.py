"""From the bytes of a list to text, and from the ways of writing a number to Python's."""

import codecs
import re
from pathlib import Path

import numpy as np

from postprocess.errors import InputError

CLEAN = str.maketrans({"\N{MINUS SIGN}": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None})
FORTRAN = str.maketrans("dDqQ", "eeee")
UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:[edED][-+]?\d+)?"
# As NumPy, MATLAB and Mathematica write a complex number, and as Fortran and C++ do.
COMPLEX = re.compile(rf"(?<![\d.])\(?([-+]?{UNSIGNED}) ?[-+] ?({UNSIGNED})[ *]?[ijI]\b\)?")
PAIR = re.compile(rf"\( *((?=[-+]?\d*\.)[-+]?{UNSIGNED}) *, *[-+]?({UNSIGNED}) *\)")
# A solver for general matrices leaves about this much of the real part in the imaginary one.
NEGLIGIBLE = 1e-10


def read_text(path: Path) -> str:
    text = _decode(path)
    if "`" in text or "*^" in text:  # Mathematica's mark of precision, and its exponent
        text = re.sub(r"(?<=[\d.])`+[\d.]*", "", text).replace("*^", "e")
    if re.search(r"[ijI](?<=[\d. *].)\b", text):
        text = COMPLEX.sub(_real_part, text)
    return PAIR.sub(_real_part, text) if "(" in text else text


def _real_part(found: re.Match[str]) -> str:
    """A number that is truly complex stays so, as one cell, and is refused with its line."""
    real, imaginary = (parse_number(part.translate(FORTRAN)) for part in found.groups())
    return found[1] if imaginary <= NEGLIGIBLE * max(abs(real), 1) else f"{found[1]}±{found[2]}i"


def parse_number(text: str) -> float:
    """NaN if it is none."""
    try:
        return float(text)
    except ValueError:
        pass
    # Fortran drops the letter before an exponent of three digits; spreadsheets group digits with spaces or quotes.
    try:
        return float(re.sub(r"(?<=\d)[ '’](?=\d{3})", "", re.sub(r"(\.\d+)([-+]\d{3})$", r"\1e\2", text)))
    except ValueError:
        return np.nan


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
