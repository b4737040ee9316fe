"""Read a file with meshio, guarded against what meshio prints, skips or misreads in silence."""

import contextlib
import io
import re
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from parsem.geometry.files.formats.parsing import existing_companion, tagged_groups
from parsem.geometry.files.mesh_file import NODE_SET, BadMesh, FileBlock, Group, MeshFile

# Writers of VTK's Lagrange cells do not record which order of nodes they use, and Gmsh keeps its own for some.
LAGRANGE_ORDERS = ("vtk", "old vtk", "gmsh")
_FAMILIES = ("vertex", "line", "triangle", "quad", "tetra", "wedge", "hexahedron", "pyramid", "polygon")
_PIECE = re.compile(rb"(?s)<Piece\s.*?</Piece>")
_SAME_POINT = 1e-12  # of the mesh's size: nodes of different pieces that are this close are one


def read_with_meshio(meshio_format: str, suffix: str, path: Path, content: bytes) -> MeshFile:
    """Read the content of a file in one of meshio's formats, whose usual suffix is given."""
    import meshio

    messages = io.StringIO()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        copy = Path(folder, path.name.removesuffix(".gz") + suffix if meshio_format != "ugrid" else path.name)
        copy.write_bytes(content)
        with contextlib.redirect_stderr(messages), contextlib.redirect_stdout(messages):
            try:
                mesh = meshio.read(copy, meshio_format)
            except SystemExit:  # which is how meshio reports a file that it cannot read
                raise ValueError(messages.getvalue()) from None
    if "cannot handle" in " ".join(messages.getvalue().split()):
        raise BadMesh("has cells of a kind that parsem cannot use. Save it with ordinary or Lagrange cells")
    return _converted(mesh)


def _converted(mesh: Any) -> MeshFile:
    blocks = list(map(_block, mesh.cells))
    names = {(int(v[1]), int(v[0])): name for name, v in mesh.field_data.items() if np.shape(v) == (2,)}
    groups = tagged_groups(blocks, mesh.cell_data, names)
    for name, selections in mesh.cell_sets.items():
        for block, rows in zip(blocks, selections, strict=False):
            if rows is not None and len(rows) and np.max(rows) < len(block.nodes):
                groups.append(Group(name.strip().lower(), block.dimension, [block.nodes[rows]], on_request=True))
    for name, nodes in mesh.point_sets.items():
        groups.append(Group(name.strip().lower(), NODE_SET, [np.reshape(nodes, (-1, 1))], on_request=True))
    return MeshFile(np.asarray(mesh.points, dtype=float), blocks, groups)


def _block(cells: Any) -> FileBlock:
    if cells.type.startswith("polyhedron"):
        raise BadMesh("has general polyhedra, which parsem cannot use. Mesh with tetrahedra, prisms or hexahedra")
    name, nodes = cells.type.lower(), np.asarray(cells.data, dtype=int)
    if name == "pixel":
        return FileBlock.of("quad", nodes[:, [0, 1, 3, 2]])
    family = next((family for family in _FAMILIES if family in name), None)
    if family is None:
        return FileBlock(name, cells.dim, nodes)
    return FileBlock.of(family, nodes, *(LAGRANGE_ORDERS if "lagrange" in name else ()))


def read_vtu(path: Path, content: bytes) -> MeshFile:
    """Read a VTU file, or a PVTU file that lists several. meshio would read only one piece, so it gets each in turn."""
    if b"<PUnstructuredGrid" in content:
        sources = re.findall(r"""<Piece\s+Source=["'](.*?)["']""", content.decode(errors="replace"))
        files = [existing_companion(path.parent / source) for source in sources]
        return _joined([read_vtu(file, file.read_bytes()) for file in files])
    head, mark, appended = content.partition(b"<AppendedData")
    if b"<UnstructuredGrid" not in head and b"</VTKFile" in content:
        raise BadMesh("is a VTK file, but not of an unstructured grid. Save it as one (in ParaView: Append Datasets)")
    # meshio refuses version 2, which differs only in the order of a hexahedron's nodes.
    head = re.sub(rb"(<VTKFile[^>]*\sversion=.)2\.\d", rb"\g<1>1.0", head, count=1)
    pieces = list(_PIECE.finditer(head))
    before, after = head[: pieces[0].start()], head[pieces[-1].end() :] + mark + appended
    filled = [piece[0] for piece in pieces if not re.search(rb"""NumberOfCells=["']\s*0\s*["']""", piece[0])]
    return _joined([read_with_meshio("vtu", ".vtu", path, before + piece + after) for piece in filled])


def _joined(pieces: list[MeshFile]) -> MeshFile:
    """Join the pieces of one mesh, each of which has its own copy of the nodes that it shares."""
    pieces = [piece for piece in pieces if piece.blocks]
    if len(pieces) < 2:
        return pieces[0] if pieces else MeshFile(np.zeros((0, 3)), [])
    points = np.concatenate([piece.points for piece in pieces])
    starts = np.cumsum([0] + [len(piece.points) for piece in pieces])
    owners = np.repeat(np.arange(len(pieces)), np.diff(starts))
    pairs = KDTree(points).query_pairs(_SAME_POINT * np.ptp(points, axis=0).max(), output_type="ndarray")
    pairs = pairs[owners[pairs[:, 0]] != owners[pairs[:, 1]]]
    merged = np.arange(len(points))
    np.minimum.at(merged, pairs[:, 1], pairs[:, 0])
    blocks, groups = [], []
    for piece, start in zip(pieces, starts, strict=False):
        blocks += [replace(block, nodes=merged[start + block.nodes]) for block in piece.blocks]
        groups += [replace(group, members=[merged[start + nodes] for nodes in group.members]) for group in piece.groups]
    return MeshFile(points, blocks, groups)
