"""The values of a grid, and its coordinates if they are there, from a .npy, .npz, HDF5 or text file."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from parsem.arrays import Floats
from parsem.errors import InputError
from parsem.problem.grid_text import TextTable, read_table
from parsem.problem.spelling import shown, suggestion

AXIS_NAMES = "xyz"
LAYOUTS = ("auto", "matrix", "columns")
_VALUE_NAMES = ("v", "potential", "value", "values")
# Three columns without a header that fill no grid are a matrix up to so many rows. A longer table is likelier to be
# scattered or incomplete points, and is refused. A heuristic choice.
_LONGEST_NARROW_MATRIX = 8


@dataclass(frozen=True)
class GridData:
    """Values as a file or a caller gave them, before they are placed in space."""

    values: Any  # an array that is yet to be checked
    coordinates: Mapping[str, Floats]  # by axis name, for the axes that have them
    order: str | None = None  # the axes of `values`, such as "xy", if the file itself fixes them
    labels: tuple[Floats, Floats] | None = None  # coordinates of a matrix's rows and columns, whichever axes those are


def read_grid_file(path: Path, dimension: int, dataset: str | None, layout: str, named: Mapping[str, str]) -> GridData:
    """Read a file of any supported kind, which is told by its first bytes.

    `dataset` names the values' dataset or column, and `named` those of the coordinates, by axis.
    """
    try:
        with path.open("rb") as stream:
            start = stream.read(2048)
            stream.seek(0)
            if start.startswith(b"\x93NUMPY"):
                values = _guarded(path, lambda: np.load(stream, allow_pickle=False))
                return from_array(values, dimension, layout, str(path))
            if start.startswith(b"PK"):
                return _guarded(path, lambda: _from_archive(np.load(stream), path, dataset, named))
            if any(start[offset:].startswith(b"\x89HDF") for offset in (0, 512, 1024)):
                return _guarded(path, lambda: _from_hdf5(stream, path, dataset, named))
            table = read_table(stream.read(), str(path))
    except FileNotFoundError:
        raise InputError(
            f"potential: there is no file {path}. A name in a problem file is relative to that file's folder."
        ) from None
    except OSError as fault:
        raise InputError(f"potential: cannot read {path}: {fault.strerror}. Name a readable file.") from None
    return _from_text(table, dimension, dataset, layout, named, str(path))


def from_array(values: Any, dimension: int, layout: str, name: str) -> GridData:
    """Take an array as the values. On an interval, two columns can only be x and V."""
    values = real_array(values, name)
    is_pairs = layout == "auto" and dimension == 1 and values.ndim == 2 and values.shape[1] == 2 and len(values) > 1
    return _from_columns(values, dimension, name) if layout == "columns" or is_pairs else GridData(values, {})


def real_array(values: Any, name: str) -> Floats:
    """Return a copy in double precision, or refuse anything that is not an array of finite real numbers."""
    try:
        array = np.ma.filled(values.astype(float), np.nan) if np.ma.is_masked(values) else np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length. Give a rectangular array.") from None
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    if array.dtype.kind not in "biuf":
        kind = "complex numbers" if array.dtype.kind == "c" else f"entries of type {array.dtype}"
        raise InputError(f"{name} has {kind}. Give real numbers.")
    if array.size == 0:
        raise InputError(f"{name} is empty. Give at least one value.")
    array = np.array(array, dtype=float, order="C", ndmin=1)
    if len(bad := np.argwhere(~np.isfinite(array))):
        others = f", and {len(bad) - 1:,} more are not finite" if len(bad) > 1 else ""
        raise InputError(
            f"{name} is {array[tuple(bad[0])]} at index {bad[0].tolist()}{others}. "
            "Give a finite value everywhere, outside the domain too; for a wall, a large one."
        )
    return array


def _guarded(path: Path, read: Callable[[], Any]) -> Any:
    try:
        return read()
    except (InputError, MemoryError):
        raise
    except Exception as fault:  # NumPy, zipfile and h5py raise many kinds, by where the damage lies
        raise InputError(
            f"potential: {path} is cut off or damaged, or holds no plain array of numbers ({fault}). Save it again."
        ) from None


def _from_archive(archive: Any, path: Path, dataset: str | None, named: Mapping[str, str]) -> GridData:
    if "[Content_Types].xml" in archive.files or "mimetype" in archive.files:
        raise InputError(f"potential: {path} is a spreadsheet's workbook. Save the sheet as CSV.")
    return _from_datasets(dict(archive), path, dataset, named)


def _from_hdf5(stream: Any, path: Path, dataset: str | None, named: Mapping[str, str]) -> GridData:
    import h5py  # slow to import

    with h5py.File(stream, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        datasets = {name: file[name] for name in names if isinstance(file[name], h5py.Dataset)}
        return _from_datasets(datasets, path, dataset, named)


def _from_datasets(datasets: Mapping[str, Any], path: Path, dataset: str | None, named: Mapping[str, str]) -> GridData:
    """Pick the values among named arrays. Those called x, y and z beside them are the coordinates."""

    def read(name: str) -> Floats:
        if (name := name.strip("/")) not in datasets:
            raise InputError(
                f"potential: {path} has no dataset {shown(name)}.{suggestion(name, datasets)} "
                f"It has {shown(list(datasets))}."
            )
        return real_array(datasets[name][()], f"potential: the dataset {name} of {path}")

    if dataset is None:
        axes = {name.strip("/") for name in named.values()}
        arrays = [name for name, item in datasets.items() if np.ndim(item) and name not in axes]
        candidates = [name for name in arrays if _base_name(name) not in tuple(AXIS_NAMES)]
        if len(candidates) > 1:
            candidates = [name for name in candidates if _base_name(name) in _VALUE_NAMES]
        if len(candidates) != 1:
            raise InputError(
                f"potential: {path} has the datasets {shown(list(datasets))}. Say which holds the values, as in "
                f'potential = {{ file = "{path.name}", dataset = "V" }}.'
            )
        dataset = candidates[0]
    values, group = read(dataset), dataset.strip("/").rpartition("/")[0]
    beside = {_base_name(name): name for name in datasets if name.rpartition("/")[0] == group}
    sources = {axis: beside[axis] for axis in AXIS_NAMES if axis in beside} | dict(named)
    return GridData(values, {axis: read(name) for axis, name in sources.items()})


def _base_name(name: str) -> str:
    """Return a dataset's or column's name without its group, unit or arguments: "x" for "X (nm)", "v" for "V(x,y)"."""
    return re.split(r"[\s(\[]", name.strip().rpartition("/")[2] if "(" not in name else name.strip())[0].lower()


def _from_text(
    table: TextTable, dimension: int, dataset: str | None, layout: str, named: Mapping[str, str], name: str
) -> GridData:
    """Decide whether a table is a matrix of values or lists one point per row."""
    numbers, width = table.numbers, table.numbers.shape[1]
    if table.coordinates is not None and layout != "columns":
        if all(map(_is_count, table.coordinates)):  # the row and column numbers that pandas writes
            return from_array(numbers, dimension, layout, name)
        return GridData(numbers, {}, labels=table.coordinates)
    if layout == "matrix":
        return GridData(numbers, {})
    if table.header is not None and (chosen := _named_columns(table.header, dimension, dataset, named, name)):
        picked = numbers[:, chosen]
        return _from_columns(picked, dimension, name) if len(chosen) > 1 else GridData(picked[:, 0], {})
    if dataset is not None or named:
        raise InputError(f"{name} has no header, so its columns have no names. Leave the names out of potential.")
    if width > 2 and _is_count(numbers[0]) and numbers[0, 0] == 0 and (numbers[1:] % 1).any():
        raise InputError(
            f"{name} begins with 0, 1, 2, ..., which looks like the numbers of its columns. Remove that row, or say "
            'layout = "matrix" to take it as values.'
        )
    if layout == "columns" or (width == dimension + 1 and len(numbers) > 1 and _lists_points(numbers)):
        return _from_columns(numbers, dimension, name)
    if dimension == 3:
        raise InputError(f"{name} has {width} columns, but a table for a 3D domain needs the four x, y, z and V.")
    return GridData(numbers, {})


def _is_count(labels: Floats) -> bool:
    return labels[0] in (0, 1) and bool((np.diff(labels) == 1).all())


def _lists_points(numbers: Floats) -> bool:
    """Tell whether d + 1 columns without names are coordinates and a value. Only in 2D can they be a matrix."""
    if numbers.shape[1] != 3 or len(numbers) > _LONGEST_NARROW_MATRIX:
        return True
    sizes = [len(np.unique(column)) for column in numbers.T[:2]]
    return min(sizes) > 1 and sizes[0] * sizes[1] == len(numbers) == len(np.unique(numbers[:, :2], axis=0))


def _named_columns(
    header: tuple[str, ...], dimension: int, dataset: str | None, named: Mapping[str, str], name: str
) -> list[int]:
    """Return the places of the coordinates and then of the values, or nothing if the names do not tell."""
    bases = [_base_name(cell) for cell in header]

    def place(column: str) -> int:
        for names in ([cell.lower() for cell in header], bases):
            if column.strip().lower() in names:
                return names.index(column.strip().lower())
        raise InputError(f"{name} has no column {shown(column)}.{suggestion(column, header)} It has {shown(header)}.")

    present = [axis for axis in AXIS_NAMES if axis in named or axis in bases]
    if not present and dataset is None:
        return []
    if present and present[:dimension] != list(AXIS_NAMES[:dimension]):
        raise InputError(
            f"{name} has the columns {shown(header)}, but the domain is {dimension}D. "
            f"Give the columns {', '.join(AXIS_NAMES[:dimension])} and V."
        )
    axes = [place(named.get(axis, axis)) for axis in present[:dimension]]
    rest = [column for column in range(len(header)) if column not in axes]
    if not rest:
        raise InputError(f"{name} has numbers only in the columns {shown(header)}. Add a column V with the values.")
    if dataset is not None:
        rest = [place(dataset)]
    elif len(rest) > 1:
        rest = [column for column in rest if bases[column] in _VALUE_NAMES]
    if len(rest) != 1:
        raise InputError(f'{name} has the columns {shown(header)}. Say which holds the values, with dataset = "V".')
    return axes + rest


def _from_columns(rows: Floats, dimension: int, name: str) -> GridData:
    """Arrange rows (x[, y[, z]], V), in any order, into a grid. Each of its points must occur once."""
    axes = AXIS_NAMES[:dimension]
    if rows.ndim != 2 or rows.shape[1] != dimension + 1:
        raise InputError(f"{name} has the shape {rows.shape}, but needs the columns {', '.join(axes)} and V.")
    lines, places = zip(*(np.unique(column, return_inverse=True) for column in rows.T[:-1]), strict=True)
    shape = tuple(map(len, lines))
    cure = "List every point of a rectangular grid once" + ', or say layout = "matrix" if it is one' * (dimension == 2)
    if np.prod(shape, dtype=float) > 2 * len(rows):
        raise InputError(f"{name}: its {len(rows):,} points ({', '.join(axes)}) do not lie on a grid. {cure}.")
    counts = np.zeros(shape, dtype=int)
    np.add.at(counts, places, 1)
    for index in np.argwhere(counts != 1)[:1]:
        point = ", ".join(f"{axis} = {line[i]:.10g}" for axis, line, i in zip(axes, lines, index, strict=True))
        raise InputError(f"{name} has {counts[tuple(index)] or 'no'} rows for {point}. {cure}.")
    values = np.empty(shape)
    values[places] = rows[:, -1]
    return GridData(values, dict(zip(axes, lines, strict=True)), order=axes)
