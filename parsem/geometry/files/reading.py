"""A mesh file's points and cells, through meshio, guarded against what meshio misreads in silence."""

import codecs
import contextlib
import io
import re
import struct
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from parsem.arrays import Floats, Ints
from parsem.errors import InputError

Groups = dict[tuple[int, int], list[int]]  # the physical tags of each Gmsh entity, by its dimension and tag

_TAG_ARRAYS = ("gmsh:physical", "name_to_read", "cellentityids", "medit:ref", "attribute", "boundaries", "facet_tags")


class BadMesh(InputError):
    """The message goes on from the file's name."""


@dataclass(frozen=True)
class CellBlock:
    name: str  # meshio's
    dimension: int
    nodes: Ints  # (cells, nodes of one)
    groups: dict[str, Ints]  # the rows in each physical group


@dataclass(frozen=True)
class RawMesh:
    points: Floats
    blocks: list[CellBlock]
    from_gmsh: bool


def read_mesh(path: Path) -> RawMesh:
    content = _unmarked(path.read_bytes())
    if not content:
        raise BadMesh("is empty. Save the mesh again")
    from_gmsh, entities = b"$MeshFormat" in content[:65536], None
    if from_gmsh:
        content, entities = _plain_gmsh(content)
        mesh = _parsed(lambda: _through_copy(meshio.gmsh.read, content))
    elif b"<VTKFile" in content[:4096] or path.suffix.lower() == ".vtu":
        mesh = _parsed(lambda: _through_copy(meshio.vtu.read, _plain_vtu(content)))
    elif b"<Xdmf" in content[:4096] or path.suffix.lower() in (".xdmf", ".xmf"):
        mesh = _parsed(lambda: meshio.xdmf.read(str(path)))
    elif path.suffix.lower() == ".vtk":
        mesh = _parsed(lambda: meshio.vtk.read(str(path)))
    else:
        raise BadMesh("is not a Gmsh, VTU or XDMF mesh. Save it as one of those; `gmsh -2 FILE.geo` meshes a geometry")
    blocks = [
        CellBlock(block.type, block.dim, np.asarray(block.data), _groups(mesh, n, entities))
        for n, block in enumerate(mesh.cells)
        if len(block.data)
    ]
    return RawMesh(np.asarray(mesh.points, dtype=float), blocks, from_gmsh)


def _unmarked(content: bytes) -> bytes:
    """Without a byte-order mark or leading space, and in UTF-8 if it was text in UTF-16."""
    wide = {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16", b"$\0": "utf-16-le", b"\0$": "utf-16-be"}
    if encoding := wide.get(content[:2]):
        text = content.decode(encoding, errors="replace")
        content = re.sub(r"^<\?xml.*?\?>", "", text).encode()
    return content.removeprefix(codecs.BOM_UTF8).lstrip()


def _through_copy(reader: Callable[[str], Any], content: bytes) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "mesh")
        copy.write_bytes(content)
        return reader(str(copy))


def _parsed(read: Callable[[], Any]) -> Any:
    chatter = io.StringIO()
    try:
        with contextlib.redirect_stderr(chatter), contextlib.redirect_stdout(chatter), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            mesh = read()
    except BadMesh:
        raise
    except Exception as error:  # meshio lets through whatever a damaged file provokes
        raise BadMesh(
            f"cannot be read ({type(error).__name__}: {str(error)[:200]}). It is cut off or damaged, or has a kind of "
            "cell that meshio does not know. Save it again, with complete triangles, quadrilaterals, tetrahedra or "
            "hexahedra"
        ) from None
    if "cannot handle" in " ".join(chatter.getvalue().split()):
        raise BadMesh("has cells of a kind that meshio would skip. Save it with ordinary or Lagrange cells")
    return mesh


def _plain_vtu(content: bytes) -> bytes:
    if len(re.findall(rb"<Piece\s", content.partition(b"<AppendedData")[0])) > 1:
        raise BadMesh("has several pieces, of which meshio reads only one. Merge them, and save it as one piece")
    # meshio refuses version 2, which differs only in the order of a hexahedron's nodes.
    return re.sub(rb"(<VTKFile[^>]*\sversion=.)2\.\d", rb"\g<1>1.0", content, count=1)


def _plain_gmsh(content: bytes) -> tuple[bytes, Groups | None]:
    """Only the sections that define the mesh, and the entities' groups, of which meshio loses some or fails."""
    header = re.search(rb"\$MeshFormat\s+(\S+)\s+([01])\s+(\d+)", content)
    if not header:
        raise BadMesh("is cut off or damaged in its $MeshFormat section. Save it again")
    binary = header[2] == b"1"
    if not binary:
        try:
            text = content.decode()
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
        content = "".join(line.strip() + "\n" for line in text.splitlines() if line.strip()).encode()
    sections, position = {}, 0
    while start := re.compile(rb"\$(\w+)\r?\n?").search(content, position):
        name = start[1].decode()
        end = content.find(b"$End" + start[1], start.end())
        if end < 0:
            raise BadMesh(f"is cut off: its ${name} section has no $End{name}. Save or copy it again")
        if name in sections and name in ("Nodes", "Elements"):
            raise BadMesh(f"has two ${name} sections. Open it in Gmsh and save it as one mesh")
        sections[name], position = content[start.end() : end], end + len(name) + 4
    for name in ("Nodes", "Elements"):
        if name not in sections:
            raise BadMesh(f"has no ${name} section: it is cut off, or was saved before meshing. Save it again")
    if "Periodic" in sections:
        warnings.warn("the mesh's $Periodic section is ignored: those sides are ordinary boundary", stacklevel=2)
    entities = None
    if header[1] == b"4.1":
        if "PartitionedEntities" in sections:
            raise BadMesh("is partitioned. Save it whole, without partitions")
        entities = _parsed(lambda: _entity_groups(sections.pop("Entities"), binary)) if "Entities" in sections else {}
    kept = (name for name in ("MeshFormat", "PhysicalNames", "Entities", "Nodes", "Elements") if name in sections)
    return b"".join(f"${name}\n".encode() + sections[name] + f"$End{name}\n".encode() for name in kept), entities


def _entity_groups(section: bytes, binary: bool) -> Groups:
    stream, words = io.BytesIO(section), iter(section.split())

    def take(code: str, count: int = 1) -> list[Any]:
        if binary:
            return list(struct.unpack(f"={count}{code}", stream.read(struct.calcsize(f"={count}{code}"))))
        return [(float if code == "d" else int)(next(words)) for _ in range(count)]

    groups = {}
    for dimension, count in enumerate(take("Q", 4)):
        for _ in range(count):
            (tag,) = take("i")
            take("d", 6 if dimension else 3)
            groups[dimension, tag] = [abs(group) for group in take("i", *take("Q"))]
            if dimension:
                take("i", *take("Q"))
    return groups


def _groups(mesh: Any, place: int, entities: Groups | None) -> dict[str, Ints]:
    """A group without a name goes by its number."""
    block = mesh.cells[place]
    arrays = {key.lower(): np.ravel(values[place]) for key, values in mesh.cell_data.items()}
    rows: dict[int, list[Ints]] = defaultdict(list)
    if entities is not None:
        owners = arrays["gmsh:geometrical"]
        for owner in np.unique(owners).tolist():
            for tag in entities.get((block.dim, owner), []):
                rows[tag].append(np.flatnonzero(owners == owner))
    else:
        whole = [key for key, array in arrays.items() if array.dtype.kind in "iu" and not key.startswith("gmsh:")]
        key = next((key for key in _TAG_ARRAYS if key in arrays), whole[0] if len(whole) == 1 else None)
        tags = arrays[key] if key and len(arrays[key]) == len(block.data) else np.zeros(0)
        rows = {int(tag): [np.flatnonzero(tags == tag)] for tag in np.unique(tags) if tag > 0}
    names = {tuple(value): name.strip().lower() for name, value in mesh.field_data.items() if np.shape(value) == (2,)}
    groups: dict[str, list[Ints]] = defaultdict(list)
    for tag, members in rows.items():
        groups[names.get((tag, block.dim)) or str(tag)] += members
    return {name: np.concatenate(members) for name, members in groups.items()}
