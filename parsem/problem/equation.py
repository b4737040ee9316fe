"""Reading the coefficients of the equation: the potential, the values of sigma and the boundary conditions."""

import math
import os
from collections.abc import Mapping
from typing import Any

from parsem.errors import InputError
from parsem.messages import wording
from parsem.problem.document import lower_keys
from parsem.problem.expression import Expression
from parsem.problem.grid import GridField
from parsem.problem.model import DIRICHLET, Field
from parsem.problem.python_field import PythonField
from parsem.problem.sigma_expression import SigmaExpression
from parsem.problem.sigma_ranges import is_range, read_range
from parsem.problem.spelling import shown, suggestion
from parsem.problem.values import is_list, real

_GRID_SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".hdf", ".he5", ".csv", ".tsv", ".txt", ".dat")
_CONDITIONS = {"dirichlet": DIRICHLET, "neumann": 0.0, "inf": DIRICHLET, "infinity": DIRICHLET, "∞": DIRICHLET}


def is_grid(value: Any) -> bool:
    """Tell whether a value of `potential` gives data, and not a number, an expression or a function."""
    if isinstance(value, str):
        return value.strip().lower().endswith(_GRID_SUFFIXES) or (value.strip().startswith("{") and "=" in value)
    if callable(value):
        return False
    return isinstance(value, Mapping | os.PathLike | list | tuple) or getattr(value, "ndim", 0) > 0


def read_field(value: Any, key: str) -> Field:
    """Turn a number, an expression's text or a Python function into a `Field`. `key` names it in messages."""
    if isinstance(value, Expression | PythonField | GridField):
        return value
    if callable(value):
        return PythonField(value, key)
    return Expression(value if isinstance(value, str) else repr(real(value, key)).removesuffix(".0"), key=key)


def read_sigmas(value: Any) -> tuple[float, ...]:
    """Return the Robin coefficients in the order given, each once, with ranges expanded and infinity for Dirichlet."""
    given = list(value) if is_list(value) else [value]
    if not given:
        raise InputError("sigma is an empty list. Give at least one value, or leave it out for sigma = 0.")
    sigmas = [sigma for item in given for sigma in (read_range(item) if is_range(item) else [_read_sigma(item)])]
    return tuple(dict.fromkeys(sigmas))


def _read_sigma(value: Any) -> float:
    try:
        return real(value, "sigma") if (named := _named(value, "sigma")) is None else named
    except InputError as fault:
        example = wording("--sigma 0 0.5 inf, or sigma = [0, 0.5, inf]", 'sigma=[0, 0.5, "inf"]')
        raise InputError(
            f"{fault} Sigma takes numbers, inf, dirichlet, neumann and ranges such as 0:2:0.1: {example}. "
            'A coefficient that varies belongs to a part of the boundary, as in bottom = "sigma * (1 + x^2)".'
        ) from None


def boundary_table(value: Any) -> dict[str, Any]:
    """Return the conditions, not yet read, by part, from a table or from flags such as "edge1=dirichlet"."""
    if not isinstance(value, Mapping):
        pairs = list(value) if is_list(value) else [value]
        if not all(isinstance(pair, str) and "=" in pair for pair in pairs):
            raise InputError(f'boundary = {shown(value)}: name each part with its value, as in edge1 = "dirichlet".')
        value = dict(pair.split("=", 1) for pair in pairs)
    return lower_keys(value, "[boundary]")


def read_condition(value: Any, part: str) -> float | Field:
    """Return the Robin coefficient of one part: a number, DIRICHLET, a `Field`, or a `SigmaExpression`."""
    key = f"[boundary] {part}"
    if isinstance(value, str) and value.strip().lower() == "robin":
        raise InputError(f'{key} = {shown(value)}: give its coefficient, such as 2 or "sigma", or leave the part out.')
    if (named := _named(value, key)) is not None:
        return named
    if isinstance(value, str) and "sigma" in (expression := SigmaExpression(value, key)).names:
        return expression
    field = read_field(value, key)
    return field if field.constant is None else field.constant


def _named(value: Any, key: str) -> float | None:
    """Return the coefficient of a condition that is given by its name or as infinity; None for anything else."""
    if not isinstance(value, str):
        return DIRICHLET if getattr(value, "ndim", 0) == 0 and value == math.inf else None
    name = value.strip().lower().removeprefix("+")
    if name in _CONDITIONS:
        return _CONDITIONS[name]
    if name.removeprefix("-") in ("inf", "infinity", "nan"):
        raise InputError(f"{key} = {shown(value)}: give a finite number, or inf for the Dirichlet condition.")
    if name.isalpha() and (hint := suggestion(name, ("dirichlet", "neumann"))):
        raise InputError(f"{key} = {shown(value)}: unknown condition.{hint}")
    return None
