"""The settings of a problem as plain data, by which two runs, or two ranks, tell whether they have the same problem.

These functions work on any value that a field of `Problem` may hold, so a new field needs no code here.
"""

from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from parsem.problem.expression import Expression
from parsem.problem.grid import GridField
from parsem.problem.model import DIRICHLET, Field

FUNCTION = "a Python function"  # stands for a `Field` that has no text to compare, and is known by its values


def canonical(value: Any) -> Any:
    """Return a setting as numbers, text, lists and dicts, equal for all the ways of writing it."""
    if callable(value):
        return _of_field(value)
    if isinstance(value, float):
        return "dirichlet" if value == DIRICHLET else value + 0.0
    if isinstance(value, np.ndarray | np.generic):
        return canonical(value.tolist())
    if isinstance(value, list | tuple):
        return [canonical(item) for item in value]
    if isinstance(value, Mapping) or is_dataclass(value):
        return {key: canonical(item) for key, item in _members(value)}
    return value if value is None or isinstance(value, str | int) else str(value)


def fields_in(value: Any, key: str) -> Iterator[tuple[str, Field]]:
    """Yield each `Field` within the setting `key` with its own key, such as "boundary.left" or "interfaces.1"."""
    if callable(value):
        yield key, value
    else:
        for name, member in _members(value):
            yield from fields_in(member, f"{key}.{name}")


def _members(value: Any) -> list[tuple[str, Any]]:
    if isinstance(value, Mapping):
        return [(str(key), item) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [(str(number), item) for number, item in enumerate(value, 1)]
    return [(entry.name, getattr(value, entry.name)) for entry in fields(value)] if is_dataclass(value) else []


def _of_field(field: Field) -> Any:
    if field.constant is not None:
        return canonical(float(field.constant))
    if isinstance(field, GridField):
        return {
            "grid": field.digest,
            "shape": list(field.values.shape),
            "interpolation": field.interpolation,
            "bounds": field.bounds.tolist(),
            # Even edges follow from the bounds.
            "edges": [None if _is_even(line) else line.tolist() for line in field.edges],
        }
    return field.canonical if isinstance(field, Expression) else FUNCTION


def _is_even(line: Any) -> bool:
    return np.array_equal(line, np.linspace(line[0], line[-1], len(line)))
