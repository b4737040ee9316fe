"""Reading single values from a file, a flag or a Python caller.

In each function, `key` names the value in the InputError that refuses it.
"""

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from parsem.errors import InputError
from parsem.problem.expression import Expression
from parsem.problem.spelling import folded, shown, suggestion

_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def real(value: Any, key: str) -> float:
    """Read a finite number, which may be given as a constant expression such as "pi/5"."""
    if isinstance(value, str):
        return float(Expression(value, variables=(), key=key).evaluate()) + 0.0
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f'{key} = {shown(value)}: give a real number, or a constant expression such as "pi/5".')
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{key} = {shown(value)}: give a finite number.")
    return number + 0.0  # turns -0.0 into 0.0


def integer(value: Any, key: str) -> int:
    """Read a whole number, however it is written: 5000, 5e3 or "70^2"."""
    number = real(value, key)
    if not number.is_integer():
        raise InputError(f"{key} = {shown(value)}: give a whole number.")
    return int(number)


def is_list(value: Any) -> bool:
    """Tell a list, tuple, range or array from a single value."""
    return value.ndim > 0 if isinstance(value, np.ndarray) else isinstance(value, list | tuple | range)


def reals(value: Any, key: str, length: int | None = None) -> tuple[float, ...]:
    """Read a list of what `real` takes, of a given length if that is not None."""
    if not is_list(value) or length not in (None, len(value)):
        raise InputError(f"{key} = {shown(value)}: give a list of {length or 'some'} numbers, in square brackets.")
    return tuple(real(item, key) for item in value)


def boolean(value: Any, key: str) -> bool:
    """Read true or false, which may be spelled yes, no, on or off."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str) and folded(value) in _TRUTHS:
        return _TRUTHS[folded(value)]
    raise InputError(f"{key} = {shown(value)}: give true or false.")


def choice(value: Any, options: Iterable[str], key: str) -> str:
    """Return the option that `value` spells, in any letter case."""
    options = list(options)
    hint = ""
    if isinstance(value, str):
        if value in options:
            return value
        for option in options:
            if folded(option) == folded(value):
                return option
        hint = suggestion(value, options)
    raise InputError(f"unknown {key} {shown(value)}.{hint} Choose from {', '.join(options)}.")


def check_keys(table: Mapping[str, Any], known: Iterable[str], where: str, advice: str = "") -> None:
    """Refuse the first key that is not known. `where` completes "unknown key 'k' in ..."."""
    known = list(known)
    for key in table:
        if key not in known:
            listed = f"The keys are {', '.join(known)}." if known else "It takes no keys."
            raise InputError(f"unknown key {shown(key)} in {where}.{suggestion(str(key), known)} {listed}{advice}")
