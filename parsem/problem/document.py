"""Reading a problem file into nested tables, in whatever encoding and line endings an editor saved it."""

import codecs
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from parsem.errors import InputError
from parsem.problem.spelling import shown

MAX_BYTES = 16 * 2**20
_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = "\N{REPLACEMENT CHARACTER}"


def read_document(path: Path) -> dict[str, Any]:
    """Return the tables of a TOML file, or raise an InputError that names the bad line and its likely cure."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"there is no problem file {path}. Give a TOML file, or the name of a shape.") from None
    except OSError as fault:
        raise InputError(f"cannot read {path}: {fault.strerror}. Give a TOML file, or the name of a shape.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES >> 20} MB, so it is not a problem file. Give a TOML file.")
    text = decode(content)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as fault:
        raise InputError(f"{path} is not valid TOML: {fault}.{_advice(text, str(fault))}") from None
    if _UNDECODED in str(document):  # in a comment it does no harm
        raise InputError(f"{path} has a key or value in an unknown encoding. Save the file as UTF-8.")
    return document


def decode(content: bytes) -> str:
    """Return the text of a file in UTF-8, UTF-16 or UTF-32, with "\\n" for every line ending."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content.count(0) > len(content) / 4:  # UTF-16 without its mark
        encoding = "utf-16-be" if content[::2].count(0) > content[1::2].count(0) else "utf-16-le"
    text = content.decode(encoding, errors="replace").replace("\ufeff", "").rstrip("\x1a")
    return re.sub(r"\r+\n|\r", "\n", text).replace("\N{NO-BREAK SPACE}", " ")


def _advice(text: str, complaint: str) -> str:
    """Return sentences that quote the line of which the TOML parser complains, and guess the cure."""
    place = re.search(r"at line (\d+)", complaint)
    if place is None:
        return " Check that it is complete, with every bracket and quote closed."
    line = text.split("\n")[int(place[1]) - 1].strip()
    if "overwrite" in complaint or "twice" in complaint:
        cure = "Give each key and each table once."
    elif re.search("[“”‘’„]", line):
        cure = 'Use straight quotes: ".'
    elif "\\" in line:
        cure = "Write a path with /, or put it in single quotes."
    else:
        cure = 'Write key = value, with text and formulas in quotes ("pi/5") and lists in brackets ([0, 0.5]).'
    return f" The line is {shown(line)}. {cure}"


def lower_keys(value: Any, where: str, depth: int = 0) -> Any:
    """Return a copy whose tables, at every depth, have lower-case keys. `where` names the value in messages."""
    if depth > 20:
        raise InputError(f"{where} is nested too deeply. Remove the extra brackets.")
    if isinstance(value, list | tuple):
        return [lower_keys(item, where, depth + 1) for item in value]
    if not isinstance(value, Mapping):
        return value
    table = {}
    for key, item in value.items():
        name = str(key).strip().lower()
        if name in table:
            raise InputError(f"{where} gives {shown(name)} twice, in different letter cases. Remove one.")
        table[name] = lower_keys(item, where, depth + 1)
    return table
