"""Read the formats that are plain lists of nodes and cells: Medit, TetGen and Triangle, OFF, OBJ and STL."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from parsem.arrays import Floats
from parsem.geometry.files.formats.parsing import (
    NodeNumbers,
    NumberStream,
    decoded,
    read_companion,
    tagged_groups,
    text_numbers,
)
from parsem.geometry.files.mesh_file import BadMesh, FileBlock, Group, MeshFile
from parsem.problem.mesh_formats import unmarked

_MEDIT_CELLS = {
    "edges": "line",
    "edgesp2": "line",
    "triangles": "triangle",
    "trianglesp2": "triangle",
    "quadrilaterals": "quad",
    "quadrangles": "quad",
    "quadrilateralsq2": "quad",
    "tetrahedra": "tetra",
    "tetrahedrap2": "tetra",
    "prisms": "wedge",
    "pyramids": "pyramid",
    "hexahedra": "hexahedron",
    "hexaedra": "hexahedron",
}
_STL_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_STL_HEADER = 84


def read_medit(path: Path, content: bytes) -> MeshFile:
    """Read a Medit file in text. The groups are the references of its edges or faces."""
    _, *pieces = re.split(rb"(?:^|(?<=\s))([A-Za-z]{3}\w*)", re.sub(rb'#[^\r\n]*|"[^"]*"', b"", content))
    points, blocks, references = np.zeros((0, 3)), [], []
    for word, data in zip(pieces[::2], pieces[1::2], strict=True):
        keyword = word.decode().lower()
        if keyword == "dimension":
            dimension = int(data)
        elif keyword == "vertices":
            stream = NumberStream(data)
            points, _ = stream.records(stream.integer(), ("f8", dimension), ("i4", 1))
        elif keyword in _MEDIT_CELLS:
            # The number of nodes is taken from the table, since Gmsh writes curved cells under these keywords too.
            numbers = text_numbers(data).astype(int)
            if numbers[0]:
                table = numbers[1:].reshape(numbers[0], -1)
                blocks.append(FileBlock.of(_MEDIT_CELLS[keyword], table[:, :-1] - 1, "vtk", "gmsh"))
                references.append(table[:, -1])
        elif re.fullmatch(r"(triangles|quadrilaterals|tetrahedra|prisms|pyramids|hexahedra)[pq]\d\w*", keyword):
            raise BadMesh(f"has a section {word.decode()}, which parsem cannot use. Save it in Gmsh's format")
    return MeshFile(points, blocks, tagged_groups(blocks, {"reference": references}))


def _rows(content: bytes) -> list[list[str]]:
    """Return the words of each line that has any, without comments."""
    lines = (line.partition("#")[0].replace(",", " ").split() for line in decoded(content).split("\n"))
    return [words for words in lines if words]


def _table(rows: list[list[str]], width: int) -> Floats:
    """Return the first columns of the table whose length is the first number of the first row."""
    count = int(rows[0][0])
    return np.array([row[:width] for row in rows[1 : 1 + count]], dtype=float).reshape(count, width)


def read_tetgen(path: Path, content: bytes) -> MeshFile:
    """Read the .node and .ele files of TetGen or Triangle, and the markers in the .face, .edge or .poly file."""
    node_rows, cell_rows = (_rows(read_companion(path.with_suffix(suffix))) for suffix in (".node", ".ele"))
    dimension, nodes_per_cell = int(node_rows[0][1]), int(cell_rows[0][1])
    nodes = _table(node_rows, 1 + dimension)
    rows_of = NodeNumbers(nodes[:, 0].astype(int))
    # Further nodes of a cell are the midpoints of its straight edges.
    family, corner_count = ("triangle", 3) if nodes_per_cell in (3, 6) else ("tetra", 4)
    block = FileBlock.of(family, rows_of(_table(cell_rows, 1 + corner_count)[:, 1:].astype(int)))
    groups: list[Group] = []
    for suffix in (".edge", ".poly") if family == "triangle" else (".face",):
        if groups or not path.with_suffix(suffix).is_file():
            continue
        rows = _rows(read_companion(path.with_suffix(suffix)))
        if suffix == ".poly":  # one that lists its own vertices is Triangle's input, and not this mesh's boundary
            rows = rows[1:] if rows[0][0] == "0" else [["0"]]
        if len(rows[0]) > 1 and int(rows[0][1]):
            has_midpoints = nodes_per_cell == 10 and len(rows[1]) >= 8
            table = _table(rows, 8 if has_midpoints else corner_count + 1).astype(int)
            facets = FileBlock.of("line" if family == "triangle" else "triangle", rows_of(table[:, 1:corner_count]))
            groups = tagged_groups([block, facets], {"marker": [np.zeros(len(block.nodes), int), table[:, -1]]})
    return MeshFile(nodes[:, 1:], [block], groups)


def _polygon_blocks(polygons: Iterable[Sequence[int]]) -> list[FileBlock]:
    by_size = defaultdict(list)
    for polygon in polygons:
        by_size[len(polygon)].append(polygon)
    return [FileBlock.of("polygon", np.array(rows, dtype=int)) for size, rows in by_size.items() if size > 2]


def read_off(path: Path, content: bytes) -> MeshFile:
    """Read an OFF file in text."""
    rows = _rows(content)
    if rows[0][0].upper().endswith("OFF"):
        rows = [rows[0][1:], *rows[1:]] if rows[0][1:] else rows[1:]
    points, face_count = _table(rows, 3), int(rows[0][1])
    rows = rows[1 + len(points) :][:face_count]
    faces = [list(map(int, row[1 : 1 + int(row[0])])) for row in rows]
    if len(faces) < face_count or len(faces[-1]) < int(rows[-1][0]):
        raise BadMesh(
            f"is cut off: it has fewer than the {face_count:,} faces that it announces. Save or copy it again"
        )
    return MeshFile(points, _polygon_blocks(faces))


def read_obj(path: Path, content: bytes) -> MeshFile:
    """Read a Wavefront OBJ file. Its groups of faces or lines are named by `g` or `o`."""
    points: list[list[str]] = []
    polygons: dict[str, list[list[int]]] = defaultdict(list)
    lines: dict[str, list[tuple[int, int]]] = defaultdict(list)
    name = ""
    for keyword, *words in _rows(content.replace(b"\\\r\n", b" ").replace(b"\\\n", b" ")):
        if keyword == "v":
            points.append([*words, "0"][:3])
        elif keyword in ("g", "o"):
            name = " ".join(words).lower()
        elif keyword in ("f", "l"):
            numbers = [int(word.partition("/")[0]) for word in words]
            nodes = [number - 1 if number > 0 else len(points) + number for number in numbers]
            if keyword == "f":
                polygons[name].append(nodes)
            else:
                lines[name] += zip(nodes, nodes[1:], strict=False)
    blocks = {name: _polygon_blocks(rows) for name, rows in polygons.items()}
    groups = [Group(name, 2, [block.nodes for block in own]) for name, own in blocks.items() if name]
    groups += [Group(name, 1, [np.array(rows)]) for name, rows in lines.items() if name]
    return MeshFile(np.array(points, dtype=float), [block for own in blocks.values() for block in own], groups)


def read_stl(path: Path, content: bytes) -> MeshFile:
    """Read an STL file, and merge the corners that coincide. Several named solids in one text file are groups."""
    count = int.from_bytes(content[_STL_HEADER - 4 : _STL_HEADER], "little")
    is_text = b"\0" not in unmarked(content) and len(content) != _STL_HEADER + count * _STL_TRIANGLE.itemsize
    if is_text:
        _, *solids = re.split(r"(?im)^\s*solid\b", decoded(unmarked(content)))
        if not all(re.search(r"(?i)end ?solid", solid) for solid in solids):
            raise BadMesh("is cut off: a solid has no endsolid. Save or copy it again")
        names = [solid.partition("\n")[0].strip().lower() for solid in solids]
        corners = [text_numbers(" ".join(re.findall(r"(?i)\svertex((?:\s+\S+){3})", solid))) for solid in solids]
    else:
        names, corners = [""], [np.frombuffer(content, _STL_TRIANGLE, count, _STL_HEADER)["corners"].ravel()]
    points, numbers = np.unique(np.concatenate(corners).reshape(-1, 3).astype(float) + 0.0, axis=0, return_inverse=True)
    triangles = np.split(numbers.reshape(-1, 3), np.cumsum([len(own) // 9 for own in corners])[:-1])
    # Exporters leave triangles with two equal corners, which cover nothing.
    triangles = [own[(own != np.roll(own, 1, axis=1)).all(axis=1)] for own in triangles]
    groups = [Group(name, 2, [own]) for name, own in zip(names, triangles, strict=True) if name and len(names) > 1]
    return MeshFile(points, [FileBlock.of("triangle", np.concatenate(triangles))], groups)
