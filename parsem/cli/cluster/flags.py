"""Parse the values of `parsem slurm`'s own flags, which use SLURM's notation.

Each function takes the flag's name, and raises an InputError that names it.
"""

import math
import re
import shlex

from parsem.errors import InputError

_MEBIBYTES_PER_UNIT = {"k": 2**-10, "m": 1, "g": 2**10, "t": 2**20}


def whole_number(text: str | None, flag: str, least: int, most: int) -> int | None:
    """Return an integer from `least` to `most`, or None if the flag was not given."""
    if text is not None and not (re.fullmatch(r"\s*\d{1,9}\s*", text) and least <= int(text) <= most):
        raise InputError(f"{flag} {text}: give a whole number from {least} to {most:,}.")
    return None if text is None else int(text)


def mebibytes(text: str, flag: str = "--mem") -> int:
    """Return a size such as 1500, 1500M or 1.5GB in MiB, rounded up. SLURM's units are powers of 1024."""
    match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?)\s*(?:([kmgt])i?b?)?", text.strip().lower())
    if match is None or float(match[1]) == 0:
        raise InputError(f"{flag} {text}: give an amount of memory, such as 1500M or 4G.")
    return math.ceil(float(match[1]) * _MEBIBYTES_PER_UNIT[match[2] or "m"])


def seconds(text: str, flag: str = "--time") -> int:
    """Return a duration in seconds. SLURM reads M, M:S and H:M:S, and after a number of days D-H, D-H:M and D-H:M:S."""
    match = re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,6}(?::\d{1,2}){0,2})", text.strip())
    if match is None:
        raise InputError(f"{flag} {text}: give minutes, HH:MM:SS or D-HH:MM:SS, such as 90 or 1-12:00:00.")
    days, fields = match[1], [int(field) for field in match[2].split(":")]
    units = (3600, 60, 1) if days or len(fields) == 3 else (60, 1)
    return 86_400 * int(days or 0) + sum(field * unit for field, unit in zip(fields, units, strict=False))


def time_limit_text(minutes: int) -> str:
    """Return a time limit as HH:MM:00, or D-HH:MM:00 from one day on."""
    days, minutes = divmod(minutes, 24 * 60)
    clock = f"{minutes // 60:02}:{minutes % 60:02}:00"
    return f"{days}-{clock}" if days else clock


def one_line(text: str, flag: str) -> str:
    """Return the stripped text. A line break would end the #SBATCH line and begin a shell command."""
    if not text.strip() or not text.isprintable():
        raise InputError(f"{flag} {text!r}: give one line of text.")
    return text.strip()


def words(text: str, flag: str) -> list[str]:
    """Split a command into words as a shell does."""
    try:
        return shlex.split(text)
    except ValueError as fault:
        raise InputError(f"{flag} {text!r}: {str(fault).lower()}. Quote it as for a shell.") from None
