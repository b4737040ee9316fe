"""From a problem file, flags or Python keywords to a `Problem`. All three pass through this one validation."""

import functools
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from parsem.arrays import Floats
from parsem.errors import InputError
from parsem.problem.declared import read_breakpoints, read_interfaces, read_points
from parsem.problem.document import lower_keys, read_document
from parsem.problem.equation import boundary_table, is_grid, read_condition, read_field, read_sigmas
from parsem.problem.mesh_formats import is_mesh_file
from parsem.problem.model import Discretization, Problem
from parsem.problem.request import SELECTORS, read_eigenfunctions, read_selection, read_tolerance
from parsem.problem.spelling import shown
from parsem.problem.values import boolean, check_keys, choice, integer

MAX_DEGREE = 20_000
METHODS = ("auto", "exact", "spectral", "element", "simplex")
PARTITIONS = ("auto", "paper")
MATRICES = ("auto", "condensed", "assembled")

_KEYS = {
    "equation": ("potential", "sigma", "breakpoints", "interfaces", "points"),
    "spectrum": (*SELECTORS, "tolerance", "eigenfunctions", "boundary_functions"),
    "discretization": ("method", "degree", "partition", "elements", "matrix", "symmetry"),
}
_TABLES = ("domain", "boundary", *_KEYS)
_HOMES = {key: table for table, keys in _KEYS.items() for key in keys}  # the table of each key
KEYWORDS = (*_HOMES, "boundary")  # what a flag or a Python keyword can override


Source = str | os.PathLike[str] | Mapping[str, Any]
BoundingBox = Callable[[Mapping[str, Any], Path], Floats]  # the (d, 2) box of a [domain] table, given its folder


def load_problem(source: Source, bounding_box: BoundingBox | None = None, /, **overrides: Any) -> Problem:
    """Read and validate a problem, as far as that needs no geometry.

    `source` is a shape's name, a problem file, a mesh file, a [domain] table, or all the tables of a file. Overrides
    are named as the file's keys, and None means not given. This package knows no shapes, so the caller passes
    `bounding_box` (`run.checks.read_problem` does); it is called only to place a grid or to read a flat list of points.
    """
    check_keys(overrides, KEYWORDS, "the arguments")
    tables, folder = _tables(source)
    given = {key: value for key, value in overrides.items() if value is not None}
    settings = {key: value for table in _KEYS for key, value in tables.get(table, {}).items() if value is not None}
    for displaced in _displaced(given):
        settings.pop(displaced, None)
    settings |= given
    boundary = tables.get("boundary", {}) | boundary_table(given.get("boundary", {}))
    indices, interval = read_selection(settings)

    @functools.cache
    def box() -> Floats | None:
        return None if bounding_box is None else bounding_box(tables["domain"], folder)

    potential = settings.get("potential", 0)
    if is_grid(potential):
        from parsem.problem.grid_reading import read_grid  # most runs start faster without it

        potential = read_grid(potential, Path.cwd() if "potential" in given else folder, box)
    return Problem(
        domain=tables["domain"],
        potential=read_field(potential, "potential"),
        sigmas=read_sigmas(settings.get("sigma", 0)),
        boundary={part: read_condition(value, part) for part, value in boundary.items()},
        breakpoints=read_breakpoints(settings.get("breakpoints", [])),
        interfaces=read_interfaces(settings.get("interfaces", [])),
        points=read_points(settings.get("points", []), box),
        indices=indices,
        interval=interval,
        tolerance=read_tolerance(settings.get("tolerance", Problem.tolerance)),
        discretization=_discretization(settings),
        eigenfunctions=read_eigenfunctions(settings.get("eigenfunctions", []), indices),
        boundary_functions=boolean(settings.get("boundary_functions", False), "boundary_functions"),
        folder=folder,
    )


def _displaced(overrides: Mapping[str, Any]) -> list[str]:
    """Return the file's keys that an override of another name replaces."""
    displaced = list(SELECTORS) if any(key in overrides for key in SELECTORS) else []
    if "partition" in overrides and choice(overrides["partition"], PARTITIONS, "partition") != "paper":
        displaced.append("elements")
    return displaced


def _tables(source: Any) -> tuple[dict[str, Any], Path]:
    """Return the tables of a source, with no key out of place, and the folder that file names are relative to."""
    if isinstance(source, Mapping):
        where, folder = "the problem", Path.cwd()
        tables = lower_keys(source, where)
        if "domain" not in tables:
            tables = {"domain": tables}
    elif isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))
        if isinstance(source, str) and not (path.suffix or os.sep in source or os.path.isfile(path)):
            return {"domain": {"shape": source.strip().lower()}}, Path.cwd()
        where, folder = str(path), path.absolute().parent
        if is_mesh_file(path):
            return {"domain": {"shape": "mesh", "file": path.name}}, folder
        tables = lower_keys(read_document(path), where)
    else:
        raise InputError(f"{shown(source)} is not a problem. Give a shape's name, a problem file or a [domain] table.")
    if "discretization" not in tables and "discretisation" in tables:
        tables["discretization"] = tables.pop("discretisation")
    _check_layout(tables, where)
    if isinstance(shape := tables["domain"]["shape"], str):
        tables["domain"]["shape"] = shape.strip().lower()
    return tables, folder


def _check_layout(tables: Mapping[str, Any], where: str) -> None:
    """Refuse unknown tables and keys, and a problem without a shape."""
    _check_homes(tables, None, where)
    check_keys(tables, _TABLES, where)
    for name, table in tables.items():
        if not isinstance(table, dict):
            raise InputError(f"{name} in {where} must be a table. Write [{name}] on a line, and its keys below.")
        if name != "boundary":  # a mesh may name its parts anything
            _check_homes(table, name, where)
        if name in _KEYS:
            check_keys(table, _KEYS[name], f"[{name}] of {where}")
    if "shape" not in tables.get("domain", {}):
        near = [key for key in tables.get("domain", {}) if key.startswith("sh")]
        cause = f"has the unknown key {shown(near[0])} and no shape" if near else "names no shape"
        raise InputError(f'{where} {cause}. Under [domain], give one such as shape = "disk".')


def _check_homes(table: Mapping[str, Any], name: str | None, where: str) -> None:
    """Refuse a key of the table `name` that belongs in another table."""
    homes = _HOMES | {"shape": "domain"}
    for key in table:
        if homes.get(key, name) != name:
            place = f"under [{name}]" if name else "outside any table"
            raise InputError(f"{where} has the key {key!r} {place}. Move it under [{homes[key]}].")


def _discretization(settings: Mapping[str, Any]) -> Discretization:
    """Read the keys of the [discretization] table."""
    partition = choice(settings.get("partition", "auto"), PARTITIONS, "partition")
    degree, elements = (_optional_integer(settings.get(key), key) for key in ("degree", "elements"))
    if degree is not None and not 1 <= degree <= MAX_DEGREE:
        raise InputError(
            f"degree = {degree:.10g} is out of range. Give 1 to {MAX_DEGREE:,} (with elements, up to 128), "
            "or leave it out to have it chosen."
        )
    if elements is not None and (partition != "paper" or elements not in (5, 12)):
        raise InputError(
            f"elements = {elements:.10g}: this key picks one of the paper's partitions of the disk. "
            'Give 5 or 12 with partition = "paper", or leave it out.'
        )
    return Discretization(
        method=choice(settings.get("method", "auto"), METHODS, "method"),
        degree=degree,
        partition=partition,
        elements=elements,
        matrix=choice(settings.get("matrix", "auto"), MATRICES, "matrix"),
        symmetry=boolean(settings.get("symmetry", True), "symmetry"),
    )


def _optional_integer(value: Any, key: str) -> int | None:
    return None if value is None or (isinstance(value, str) and value.lower() == "auto") else integer(value, key)
