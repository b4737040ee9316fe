"""The `potential` key where it gives data: an array, a file's name, or a table that also says how to place them."""

import os
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from parsem.arrays import Floats
from parsem.errors import InputError
from parsem.messages import wording
from parsem.problem.document import lower_keys
from parsem.problem.grid import INTERPOLATIONS, GridField
from parsem.problem.grid_files import AXIS_NAMES, LAYOUTS, GridData, from_array, read_grid_file, real_array
from parsem.problem.spelling import shown
from parsem.problem.values import check_keys, choice, is_list, reals

_KEYS = ("file", "values", "dataset", "layout", "interpolation", "bounds", "axes", *AXIS_NAMES)
_SYNONYMS = {"nearest": "constant", "bilinear": "linear", "trilinear": "linear", "spline": "cubic", "bicubic": "cubic"}
# Printed coordinates count as evenly spaced only within this share of the spacing. A heuristic choice: it keeps
# a coarse, uneven grid from passing as a rounded even one.
_LARGEST_ROUNDING = 0.01


def read_grid(value: Any, folder: Path, bounding_box: Callable[[], Floats | None]) -> GridField:
    """Read the data and place them in space.

    A file's name is relative to `folder`. `bounding_box` returns the domain's (d, 2) box, which gives the dimension,
    and the grid's extent unless the table or the file has bounds or coordinates.
    """
    table = _as_table(value)
    name = str(table.get("interpolation", "constant")).strip().lower().removeprefix("piecewise").strip(" -_")
    degree = INTERPOLATIONS[choice(_SYNONYMS.get(name, name), INTERPOLATIONS, "interpolation")]
    bounds = _bounds(table["bounds"]) if "bounds" in table else None
    box = bounds if (known := bounding_box()) is None else known
    if box is None:
        raise InputError("potential: the domain's extent is not known here. Give the grid's bounds.")
    if bounds is not None and len(bounds) != len(box):
        raise InputError(
            f"potential: bounds is for {len(bounds)}D, but the domain is {len(box)}D. Give a pair per axis."
        )
    values, coordinates = _in_axis_order(_data(table, folder, len(box)), table, len(box))
    edges = []
    for place, axis in enumerate(AXIS_NAMES[: len(box)]):
        extent = None if bounds is None else bounds[place]
        line = _edges(axis, values.shape[place], degree, coordinates.get(axis), extent, box[place])
        if line[0] > line[-1]:
            line, values = line[::-1], np.flip(values, place)
        edges.append(np.ascontiguousarray(line))
    return GridField(np.ascontiguousarray(values), tuple(edges), degree)


def _as_table(value: Any) -> dict[str, Any]:
    if isinstance(value, str) and value.strip().startswith("{"):  # a flag gives the table as text
        try:
            value = tomllib.loads(f"potential = {value.strip()}")["potential"]
        except ValueError:
            cure = wording(
                "Write it as in a problem file, and quote it for the shell: "
                """--potential '{ file = "v.npy", interpolation = "linear" }'.""",
                'Give a dict: potential={"file": "v.npy", "interpolation": "linear"}.',
            )
            raise InputError(f"potential = {shown(value)} is not a valid table. {cure}") from None
    if not isinstance(value, Mapping):
        return {"file" if isinstance(value, str | os.PathLike) else "values": value}
    table = {key: item for key, item in lower_keys(value, "potential").items() if item is not None}
    check_keys(table, _KEYS, "potential")
    if ("file" in table) == ("values" in table):
        raise InputError('potential: give either file or values, as in { file = "v.npy", interpolation = "linear" }.')
    return table


def _data(table: Mapping[str, Any], folder: Path, dimension: int) -> GridData:
    layout = choice(table.get("layout", "auto"), LAYOUTS, "layout")
    named = {axis: table[axis] for axis in AXIS_NAMES if isinstance(table.get(axis), str)}
    if "values" in table:
        if named or "dataset" in table:
            raise InputError("potential: names of datasets need a file. With values, give x, y and z as arrays.")
        return from_array(table["values"], dimension, layout, "potential")
    if not isinstance(table["file"], str | os.PathLike) or not isinstance(table.get("dataset", ""), str):
        raise InputError('potential: file and dataset are names, as in { file = "v.h5", dataset = "V" }.')
    path = folder / os.path.expanduser(str(table["file"]).strip())
    return read_grid_file(path, dimension, table.get("dataset"), layout, named)


def _bounds(value: Any) -> Floats:
    """Return (d, 2) from [[low, high], ...]; on an interval, [low, high] will do."""
    pairs = value if is_list(value) and len(value) and is_list(value[0]) else [value]
    bounds = np.array([reals(pair, "potential: bounds", 2) for pair in pairs])
    if (bounds[:, 0] == bounds[:, 1]).any():
        raise InputError(f"potential: bounds = {shown(value)} is empty. Give two different ends per axis.")
    return bounds


def _in_axis_order(data: GridData, table: Mapping[str, Any], dimension: int) -> tuple[Floats, dict[str, Floats]]:
    """Return the values with their axes in the order x, y, z, and the coordinates that were given, by axis."""
    axes = AXIS_NAMES[:dimension]
    given = table.get("axes", axes)
    order = "".join(map(str, given if is_list(given) else [given])).lower().replace(",", "").replace(" ", "")
    if sorted(order) != list(axes):
        raise InputError(f'potential: axes = {shown(given)} must name each of the axes once, as "{axes[::-1]}" does.')
    order, values = data.order or order, data.values
    if values.ndim > dimension and values.squeeze().ndim == dimension:
        values = values.squeeze()
    if values.ndim != dimension:
        raise InputError(
            f"potential: the values have the shape {values.shape}, but the domain is {dimension}D. "
            f"Give an array with one index for each of {', '.join(axes)}."
        )
    coordinates = dict(zip(order, data.labels or (), strict=False)) if dimension == 2 else {}
    coordinates |= {axis: line for axis, line in data.coordinates.items() if axis in axes}
    for axis in AXIS_NAMES:
        if axis in table and axis not in axes:
            raise InputError(f"potential has the coordinates {axis}, but the domain is {dimension}D. Leave them out.")
        if axis in table and not isinstance(table[axis], str):
            line = reals(table[axis], f"potential: {axis}") if isinstance(table[axis], list) else table[axis]
            coordinates[axis] = real_array(line, f"potential: {axis}")
    return values.transpose([order.index(axis) for axis in axes]), coordinates


def _edges(
    axis: str, count: int, degree: int, coordinates: Floats | None, bounds: Floats | None, box: Floats
) -> Floats:
    """Return the ends of the cells along one axis, in the order of the `count` values.

    Constant values fill cells: their coordinates are the cells' edges or, if there is one per value, the points
    to which each position is nearest. The values of an interpolant lie on the edges.
    """
    if degree and count < 2:
        raise InputError(f"potential: there is one value along {axis}, and interpolation needs two. Give more.")
    size = count + (degree == 0)
    if coordinates is None:
        return _even(box if bounds is None else bounds, size)
    line = _checked_coordinates(axis, coordinates.squeeze() if coordinates.size > 1 else coordinates, count, size)
    if bounds is not None:  # the coordinates then only order the values, as integer indices do
        if np.abs(line - _even(line, len(line))).max() > _LARGEST_ROUNDING * np.ptp(line) / count:
            raise InputError(f"potential has both bounds and uneven coordinates {axis}. Leave bounds out.")
        return _even(bounds if line[0] <= line[-1] else bounds[::-1], size)
    if len(line) == 1:
        return np.array(box)
    ends = box if line[0] < line[-1] else box[::-1]
    filling = _even(ends, count + 1)
    if len(line) < size and _is_rounded(line, (filling[1:] + filling[:-1]) / 2):
        return filling
    if _is_rounded(line, even := _even(ends, len(line))):
        line = even
    if len(line) == size:
        return line
    mirrored = np.concatenate([[2 * line[0] - line[1]], line, [2 * line[-1] - line[-2]]])
    return (mirrored[1:] + mirrored[:-1]) / 2


def _even(ends: Floats, count: int) -> Floats:
    return np.linspace(ends[0], ends[-1], count)


def _checked_coordinates(axis: str, line: Floats, count: int, size: int) -> Floats:
    if line.ndim != 1 or len(line) not in (count, size):
        raise InputError(
            f"potential: {axis} has the shape {line.shape}, but there are {count} values along it. Give one "
            'coordinate per value; if the first index of the values is y, say axes = "yx".'
        )
    steps = np.diff(line)
    if not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(f"potential: the coordinates {axis} repeat or turn back. Give them in ascending order.")
    return line


def _is_rounded(line: Floats, exact: Floats) -> bool:
    """Tell whether `line` is `exact` as a file holds it: in single precision, or printed to a few digits.

    Without this, a grid whose coordinates were printed as 0.333333 would fall short of the domain, or miss its
    symmetry, by that rounding.
    """
    deviation, noise = np.abs(line - exact).max(), 8 * np.finfo(float).eps * np.abs(exact).max()
    if deviation <= noise or deviation > _LARGEST_ROUNDING * abs(exact[1] - exact[0]):
        return bool(deviation <= noise)
    leading = 10.0 ** np.floor(np.log10(np.maximum(np.abs(exact), noise)))
    roundings = [exact.astype(np.float32)]
    for digits in range(1, 16):
        roundings += [exact.round(digits), (exact / leading).round(digits) * leading]
    # Where the next digit is a 5, programs round either way, so it is the size of the change that is compared.
    return any(np.abs(np.abs(line - exact) - np.abs(rounded - exact)).max() <= noise for rounded in roundings)
