"""Read legacy VTK files of unstructured grids or polygons, in text or binary, with cells of any order."""

import re
from pathlib import Path

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry.files.formats.parsing import runs, tagged_groups, text_numbers
from parsem.geometry.files.formats.through_meshio import LAGRANGE_ORDERS, read_with_meshio
from parsem.geometry.files.mesh_file import BadMesh, FileBlock, MeshFile

_FAMILIES = {
    number: family
    for family, numbers in {
        "vertex": (1, 2),
        "line": (3, 21, 35, 68),
        "triangle": (5, 22, 69),
        "polygon": (7,),
        "quad": (8, 9, 23, 28, 70),
        "tetra": (10, 24, 71),
        "hexahedron": (11, 12, 25, 29, 72),
        "wedge": (13, 26, 32, 73),
        "pyramid": (14, 27, 74),
    }.items()
    for number in numbers
}
_POLYLINE = 4
_OF_ANY_ORDER = (9, 12, *range(68, 75))  # Gmsh gives quadrilaterals and hexahedra above order 2 the linear types
_PIXEL_ORDERS = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}  # pixels and voxels number their corners row by row
_POLYDATA_TYPES = {"VERTICES": 2, "LINES": _POLYLINE, "POLYGONS": 7, "TRIANGLE_STRIPS": 6}
_DTYPES = {"float": "f4", "double": "f8", "char": "i1", "short": "i2", "int": "i4", "long": "i8", "vtkidtype": "i4"}
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1}
_LINE = re.compile(rb"\s*([^\r\n]*)\r?\n?")
_METADATA = re.compile(rb"(?is)\s*METADATA.*?(\n[ \t\r]*\n|\Z)")


class _Cursor:
    """A position in a file, which alternates between lines of words and arrays."""

    def __init__(self, content: bytes) -> None:
        header = re.match(rb"(?is)[^\r\n]*.*?[\r\n]\s*(ASCII|BINARY)\s*?[\r\n]", content)
        if header is None:
            raise ValueError("no header")
        self._content, self._position, self._is_binary = content, header.end(), header[1].upper() == b"BINARY"

    def words(self) -> list[str]:
        """Return the words of the next line that has any; none at the end."""
        if metadata := _METADATA.match(self._content, self._position):
            self._position = metadata.end()
        line = _LINE.match(self._content, self._position)
        assert line is not None
        self._position = line.end()
        return line[1].decode(errors="replace").split()

    def starts_with(self, keyword: bytes) -> bool:
        return self._content[self._position : self._position + 100].lstrip().upper().startswith(keyword)

    def array(self, count: int, type_name: str) -> Floats:
        """Return the next `count` numbers, of a type that VTK names."""
        name = type_name.lower().removeprefix("unsigned_").removeprefix("signed_")
        sized = re.fullmatch(r"vtktypeu?(int|float)(\d+)", name)
        dtype = f"{sized[1][0]}{int(sized[2]) // 8}" if sized else _DTYPES[name]
        if self._is_binary:
            values = np.frombuffer(self._content, ">" + dtype, count, self._position)
            self._position += values.nbytes
            return values.astype(float if dtype[0] == "f" else int)
        *words, rest = (self._content[self._position :] + b" .").split(None, count)
        if len(words) != count:
            raise ValueError("an array is shorter than it says")
        self._position = len(self._content) + 2 - len(rest)
        return text_numbers(b" ".join(words)).astype(dtype if dtype[0] == "f" else int)

    def cells(self, count: int, size: int) -> tuple[Ints, Ints, Ints]:
        """Return a flat array of nodes, and where each cell starts in it and how many it has."""
        if self.starts_with(b"OFFSETS"):  # version 5
            offsets = self.array(count, self.words()[1])
            return self.array(size, self.words()[1]), offsets[:-1], np.diff(offsets)
        nodes = self.array(size, "int")
        numbers, starts = nodes.tolist(), [1]
        for _ in range(count):
            starts.append(starts[-1] + numbers[starts[-1] - 1] + 1)
        return nodes, np.array(starts[:-1], int), np.diff(starts) - 1


def read_vtk(path: Path, content: bytes) -> MeshFile:
    """Read a legacy VTK file. Structured grids go through meshio."""
    cursor = _Cursor(content)
    if cursor.words()[1].upper() not in ("UNSTRUCTURED_GRID", "POLYDATA"):
        return read_with_meshio("vtk", ".vtk", path, content)
    points, tables, types = np.zeros((0, 3)), [], []
    while (words := cursor.words()) and (keyword := words[0].upper()) not in ("POINT_DATA", "CELL_DATA"):
        if keyword == "POINTS":
            points = cursor.array(3 * int(words[1]), words[2]).reshape(-1, 3).astype(float)
        elif keyword == "CELL_TYPES":
            types.append(cursor.array(int(words[1]), "int"))
        elif keyword == "FIELD":
            _attribute(cursor, words, 0)
        else:
            tables.append(cursor.cells(int(words[1]), int(words[2])))
            if keyword != "CELLS":
                types.append(np.full(len(tables[-1][1]), _POLYDATA_TYPES[keyword]))
    arrays = _cell_data(cursor, words)
    blocks, sources, first = [], [], 0
    for (nodes, starts, sizes), cell_types in zip(tables, types, strict=True):
        for run in runs(cell_types, sizes):
            block = _block(int(cell_types[run.start]), nodes[starts[run, None] + np.arange(sizes[run.start])])
            blocks.append(block)
            sources.append(first + np.arange(run.start, run.stop).repeat(len(block.nodes) // (run.stop - run.start)))
        first += len(starts)
    by_block = {name: [values[cells] for cells in sources] for name, values in arrays.items() if len(values) == first}
    return MeshFile(points, blocks, tagged_groups(blocks, by_block))


def _block(cell_type: int, nodes: Ints) -> FileBlock:
    if cell_type == _POLYLINE:
        return FileBlock.of("line", np.stack([nodes[:, :-1], nodes[:, 1:]], axis=-1).reshape(-1, 2))
    if cell_type not in _FAMILIES:
        raise BadMesh(f"has cells of VTK's type {cell_type}, which parsem cannot use. Save ordinary or Lagrange cells")
    nodes = nodes[:, _PIXEL_ORDERS.get(cell_type, slice(None))]
    return FileBlock.of(_FAMILIES[cell_type], nodes, *(LAGRANGE_ORDERS if cell_type in _OF_ANY_ORDER else ()))


def _cell_data(cursor: _Cursor, words: list[str]) -> dict[str, Floats]:
    """Read the rest of a file, from the line `words` on, and return its arrays on cells."""
    arrays: dict[str, Floats] = {}
    while words:
        if words[0].upper() in ("POINT_DATA", "CELL_DATA"):
            count, is_on_cells = int(words[1]), words[0].upper() == "CELL_DATA"
        else:
            found = _attribute(cursor, words, count)
            arrays |= found if is_on_cells else {}
        words = cursor.words()
    return arrays


def _attribute(cursor: _Cursor, words: list[str], count: int) -> dict[str, Floats]:
    """Read the data that follows a line of words, on `count` points or cells, and return its arrays by name."""
    keyword = words[0].upper()
    if keyword == "FIELD":
        arrays = {}
        for _ in range(int(words[2])):
            name, components, tuples, type_name = cursor.words()
            if type_name == "string":
                for _ in range(int(components) * int(tuples)):
                    cursor.words()
            else:
                arrays[name] = cursor.array(int(components) * int(tuples), type_name)
        return arrays
    if keyword == "SCALARS":
        if cursor.starts_with(b"LOOKUP_TABLE"):
            cursor.words()
        return {words[1]: cursor.array(count * int((words[3:] or ["1"])[0]), words[2])}
    if keyword == "TEXTURE_COORDINATES":
        cursor.array(count * int(words[2]), words[3])
    elif keyword in ("LOOKUP_TABLE", "COLOR_SCALARS"):
        cursor.array(int(words[2]) * (4 if keyword == "LOOKUP_TABLE" else count), "char")
    else:
        cursor.array(count * _COMPONENTS[keyword], words[2])
    return {}
