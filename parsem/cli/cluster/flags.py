"""The values of `parsem slurm`'s own flags, in SLURM's notation."""

import math
import re
import shlex

from parsem.errors import InputError

_MEBIBYTES = {"k": 2**-10, "m": 1, "g": 2**10, "t": 2**20}


def whole(text: str | None, flag: str, least: int, most: int) -> int | None:
    if text is not None and not (re.fullmatch(r"\s*\d{1,9}\s*", text) and least <= int(text) <= most):
        raise InputError(f"{flag} {text}: give a whole number from {least} to {most:,}.")
    return None if text is None else int(text)


def mebibytes(text: str) -> int:
    match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?)\s*(?:([kmgt])i?b?)?", text.strip().lower())
    if match is None or float(match[1]) == 0:
        raise InputError(f"--mem {text}: give the memory of one task, such as 1500M or 4G.")
    return math.ceil(float(match[1]) * _MEBIBYTES[match[2] or "m"])


def seconds(text: str) -> int:
    """SLURM reads M, M:S and H:M:S, and after a number of days D-H, D-H:M and D-H:M:S."""
    match = re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,6}(?::\d{1,2}){0,2})", text.strip())
    if match is None:
        raise InputError(f"--time {text}: give minutes, HH:MM:SS or D-HH:MM:SS, such as 90 or 1-12:00:00.")
    fields = [int(field) for field in match[2].split(":")]
    units = (3600, 60, 1) if match[1] or len(fields) == 3 else (60, 1)
    return 86_400 * int(match[1] or 0) + sum(field * unit for field, unit in zip(fields, units, strict=False))


def clock(minutes: int) -> str:
    days, minutes = divmod(minutes, 1440)
    return f"{f'{days}-' * bool(days)}{minutes // 60:02}:{minutes % 60:02}:00"


def one_line(text: str, flag: str) -> str:
    if not text.strip() or not text.isprintable():
        raise InputError(f"{flag} {text!r}: give one line of text.")
    return text.strip()


def words(text: str, flag: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError as fault:
        raise InputError(f"{flag} {text!r}: {str(fault).lower()}. Quote it as for a shell.") from None
