"""Read Gmsh's MSH format: versions 1, 2, 4.0 and 4.1, in text or binary, also partitioned or with parametric nodes."""

import re
import warnings
from collections import defaultdict
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry.files.cell_types import CellType, cell_type, reference_nodes
from parsem.geometry.files.formats.parsing import (
    NodeNumbers,
    NumberStream,
    decoded,
    numbered_groups,
    read_companion,
    runs,
)
from parsem.geometry.files.mesh_file import BadMesh, FileBlock, Group, MeshFile

# Gmsh's element types of order 1, 2, 3, ... in each family.
_COMPLETE_TYPES = {
    "line": (1, 8, 26, 27, 28, 62, 63, 64, 65, 66),
    "triangle": (2, 9, 21, 23, 25, 42, 43, 44, 45, 46),
    "quad": (3, 10, 36, 37, 38, 47, 48, 49, 50, 51),
    "tetra": (4, 11, 29, 30, 31, 71, 72, 73, 74, 75),
    "wedge": (6, 13),
    "hexahedron": (5, 12, 92, 93, 94, 95, 96, 97, 98),
}
_OTHER_TYPES = {
    15: ("vertex", 1),
    16: ("quad", 8),
    17: ("hexahedron", 20),
    18: ("wedge", 15),
    7: ("pyramid", 5),
    14: ("pyramid", 14),
    19: ("pyramid", 13),
}
_TYPES = {
    number: (family, order) for family, numbers in _COMPLETE_TYPES.items() for order, number in enumerate(numbers, 1)
}
_SECTION = re.compile(rb"\$(\w+)[ \t]*\r?\n?")
_EMPTY_GROUP = (
    "Gmsh drops all groups when it saves format 2 with Mesh.SaveAll (-save_all): save without it, or in format 4.1"
)


class _Elements(NamedTuple):
    """Consecutive elements of one type."""

    type: int
    nodes: Ints  # (elements, nodes per element): Gmsh's node tags
    groups: dict[int, Ints | slice]  # the rows in each physical group


class _Entity(NamedTuple):
    """A point, curve, surface or volume of version 4."""

    physicals: list[int]
    partitions: list[int]


class _Content(NamedTuple):
    """The nodes and the elements of one file."""

    tags: Ints
    points: Floats
    elements: list[_Elements]
    split_into: int  # if the file holds only one partition, the fewest that the mesh can have; else 0


class UnknownVersion(Exception):
    """The file has a version of the format that only Gmsh itself reads."""


def read_msh(path: Path, content: bytes) -> MeshFile:
    """Read a MSH file. If it holds one partition of a mesh, as NAME_1.msh does, read those beside it too."""
    sections = _sections(content)
    if "Periodic" in sections:
        warnings.warn("the mesh's $Periodic section is ignored: those sides are ordinary boundary", stacklevel=2)
    version = _header(sections)[0]
    contents = [_content(sections)]
    if count := contents[0].split_into:
        others = _other_partitions(path)
        contents += [_content(_sections(read_companion(other))) for other in others]
        if len(contents) < count:
            warnings.warn(
                f"{path.name} holds one partition of a larger mesh, and the files of the others are not all beside it: "
                "the domain is only the cells that were found",
                stacklevel=2,
            )
    points = np.concatenate([own.points for own in contents])
    rows = NodeNumbers(np.concatenate([own.tags for own in contents]))
    elements = [run for own in contents for run in own.elements]
    blocks, members = [], defaultdict(list)
    for run in elements:
        blocks.append(block := _block(run.type, rows(run.nodes)))
        for tag, selection in run.groups.items():
            members[block.dimension, tag].append(block.nodes[selection])
    return MeshFile(points, blocks, _groups(members, sections.get("PhysicalNames", b""), version))


def _content(sections: dict[str, bytes]) -> _Content:
    version, byte_order, size = _header(sections)
    if version < 4:
        elements, partitions = _elements_2(sections["Elements"], version, byte_order)
        return _Content(*_nodes_2(sections, byte_order), elements, 2 if len(partitions) == 1 else 0)
    entities, partition_count = _entities(sections, version, byte_order, size)
    elements, partitions = _elements_4(NumberStream(sections["Elements"], byte_order), version, size, entities)
    if "GhostElements" in sections:  # a file of one partition also has cells of its neighbours
        partitions = _ghost_receivers(NumberStream(sections["GhostElements"], byte_order), size) or partitions
    tags, points = _nodes_4(NumberStream(sections["Nodes"], byte_order), version, size)
    return _Content(tags, points, elements, partition_count if len(partitions) == 1 else 0)


def _other_partitions(path: Path) -> list[Path]:
    """Return the files beside NAME_N.msh that differ from it only in N."""
    stem, _, number = path.stem.rpartition("_")
    pattern = re.compile(re.escape(stem) + r"_\d+" + re.escape(path.suffix))
    return sorted(p for p in path.parent.iterdir() if number.isdigit() and p != path and pattern.fullmatch(p.name))


def _ghost_receivers(stream: NumberStream, size: str) -> set[int]:
    """Return the partitions that have ghost cells."""
    receivers = set()
    for _ in range(stream.integer(size)):
        stream.records(1, (size, 1), ("i4", 1))  # the element and its own partition
        receivers.update(stream.take("i4", stream.integer(size)).tolist())
    return receivers


def _sections(content: bytes) -> dict[str, bytes]:
    """Return the content of each section, with those of version 1 under their later names."""
    sections, position = {}, 0
    while start := _SECTION.search(content, position):
        name = {"NOD": "Nodes", "ELM": "Elements"}.get(start[1].decode(), start[1].decode())
        closing = (b"$END" if start[1] in (b"NOD", b"ELM") else b"$End") + start[1]
        end = content.find(closing, start.end())
        if end < 0:
            raise BadMesh(f"is cut off: its ${name} section has no {closing.decode()}. Save or copy it again")
        if name in sections and name in ("Nodes", "Elements"):
            raise BadMesh(f"has two ${name} sections. Open it in Gmsh and save it as one mesh")
        sections[name], position = content[start.end() : end], end + len(closing)
    for name in ("ParametricNodes" if "ParametricNodes" in sections else "Nodes", "Elements"):
        if name not in sections:
            raise BadMesh(f"has no ${name} section: it is cut off, or was saved before meshing. Save it again")
    return sections


def _header(sections: dict[str, bytes]) -> tuple[float, str, str]:
    """Return the version, the byte order ("" for text) and the binary type of counts."""
    if "MeshFormat" not in sections:
        return 1, "", "u8"
    line, _, rest = sections["MeshFormat"].lstrip().partition(b"\n")
    version, is_binary, size = line.split()[:3]
    if int(float(version)) not in (2, 4):
        raise UnknownVersion
    byte_order = "" if is_binary == b"0" else "<" if rest.startswith(b"\x01") else ">"
    return float(version), byte_order, f"u{int(size)}"


@cache
def _element_type(number: int) -> tuple[str, int]:
    """Return the family and the number of nodes of an element type."""
    if number in _TYPES:
        return _TYPES[number][0], CellType(*_TYPES[number], "gmsh").node_count
    if number not in _OTHER_TYPES:
        raise BadMesh(
            f"has elements of Gmsh's type {number}, which parsem cannot use. Mesh with complete triangles, "
            "quadrilaterals, tetrahedra or hexahedra (Mesh.SecondOrderIncomplete = 0), or prisms of order 1 or 2"
        )
    return _OTHER_TYPES[number]


def _block(element_type: int, nodes: Ints) -> FileBlock:
    """Cells of order 2 are put in VTK's order, because the hash in stored runs was taken in that order."""
    family = _element_type(element_type)[0]
    kind = cell_type(family, nodes.shape[1], "gmsh")
    if kind is None or kind.order != 2:
        return FileBlock.of(family, nodes, "gmsh")
    same_place = (reference_nodes(replace(kind, convention="vtk"))[:, None] == reference_nodes(kind)).all(axis=-1)
    return FileBlock.of(family, nodes[:, same_place.argmax(axis=1)])


def _counted(section: bytes, byte_order: str) -> tuple[int, NumberStream]:
    """Split a section of version 1 or 2 into its count, which is always text, and the numbers that follow."""
    if not byte_order:
        stream = NumberStream(section)
        return stream.integer(), stream
    count, _, rest = section.partition(b"\n")
    return int(count), NumberStream(rest, byte_order)


def _nodes_2(sections: dict[str, bytes], byte_order: str) -> tuple[Ints, Floats]:
    """Return the tags and the positions of the nodes, in versions 1 and 2."""
    if "Nodes" in sections:
        count, stream = _counted(sections["Nodes"], byte_order)
        tags, points = stream.records(count, ("i4", 1), ("f8", 3))
        return tags.ravel(), points
    count, stream = _counted(sections["ParametricNodes"], byte_order)
    tags, points = np.zeros(count, int), np.zeros((count, 3))
    for n in range(count):
        tags[n], points[n] = stream.integer(), stream.take("f8", 3)
        dimension = int(stream.take("i4", 2)[0])
        stream.take("f8", dimension if dimension < 3 else 0)
    return tags, points


def _elements_2(section: bytes, version: float, byte_order: str) -> tuple[list[_Elements], set[int]]:
    """Return the elements of versions 1 and 2, where each has its own physical tag, and their partitions if any."""
    count, stream = _counted(section, byte_order)
    numbers = stream.rest("i4").tolist()
    types, physicals, starts = np.zeros((3, count), int)
    position, left_in_batch, partitions = 0, 0, set()
    for n in range(count):
        if version < 2:  # number, type, physical tag, entity, node count
            element_type, tag_count, position = numbers[position + 1], 3, position + 2
        elif not byte_order:  # number, type, tag count, tags
            element_type, tag_count, position = numbers[position + 1], numbers[position + 2], position + 3
        else:  # a batch has its type, size and tag count in front; then each element has its number and tags
            if not left_in_batch:
                element_type, left_in_batch, tag_count = numbers[position : position + 3]
                position += 3
            position, left_in_batch = position + 1, left_in_batch - 1
        types[n], physicals[n], starts[n] = (
            element_type,
            abs(numbers[position]) if tag_count else 0,
            position + tag_count,
        )
        if tag_count > 3:  # physical tag, entity, partition count, partitions
            partitions.add(numbers[position + 3])
        position += tag_count + _element_type(element_type)[1]
    if position != len(numbers):
        raise BadMesh("is damaged: its $Elements section does not have as many elements as it says. Save it again")
    elements, table = [], np.array(numbers)
    for run in runs(types):
        nodes = table[starts[run, None] + np.arange(_element_type(types[run.start])[1])]
        tags = physicals[run]
        elements.append(_Elements(types[run.start], nodes, {t: tags == t for t in np.unique(tags).tolist() if t}))
    return elements, partitions


def _entities(
    sections: dict[str, bytes], version: float, byte_order: str, size: str
) -> tuple[dict[tuple[int, int], _Entity], int]:
    """Return the entities of version 4 by dimension and tag, and the number of partitions."""
    entities, partition_count = {}, 0
    for name in ("Entities", "PartitionedEntities"):
        if name not in sections:
            continue
        stream = NumberStream(sections[name], byte_order)
        if name == "PartitionedEntities":
            partition_count = stream.integer(size)
            stream.take("i4", 2 * stream.integer(size))  # ghost entities
        for dimension, count in enumerate(stream.take(size, 4).tolist()):
            for _ in range(count):
                tag, parent_dimension, partitions = stream.integer(), dimension, []
                if partition_count:
                    parent_dimension = stream.take("i4", 2)[0]
                    partitions = stream.take("i4", stream.integer(size)).tolist()
                stream.take("f8", 3 if dimension == 0 and version > 4 else 6)  # the bounding box
                physicals = np.abs(stream.take("i4", stream.integer(size))).tolist()
                # An interface between partitions repeats the tags of its parent, which has another dimension.
                is_interface = parent_dimension != dimension or len(partitions) > 1
                entities[dimension, tag] = _Entity(
                    physicals if parent_dimension == dimension else [], [] if is_interface else partitions
                )
                if dimension:
                    stream.take("i4", stream.integer(size))  # the bounding entities
    return entities, partition_count if partition_count > 1 else 0


def _block_header(stream: NumberStream, version: float, size: str) -> tuple[int, int, int, int]:
    """Return the dimension and tag of a block's entity, its third number, and its size."""
    first, second, third = stream.take("i4", 3).tolist()
    return (first, second, third, stream.integer(size)) if version > 4 else (second, first, third, stream.integer(size))


def _nodes_4(stream: NumberStream, version: float, size: str) -> tuple[Ints, Floats]:
    """Return the tags and the positions of the nodes, in version 4."""
    tags, points = [np.zeros(0, int)], [np.zeros((0, 3))]
    for _ in range(stream.take(size, 4 if version > 4 else 2)[0]):
        dimension, _, is_parametric, count = _block_header(stream, version, size)
        width = 3 + (dimension if is_parametric else 0)
        if version > 4:
            numbers, coordinates = stream.take(size, count), stream.take("f8", count * width).reshape(count, width)
        else:
            numbers, coordinates = stream.records(count, ("i4", 1), ("f8", width))
        tags.append(numbers.ravel())
        points.append(coordinates[:, :3])
    return np.concatenate(tags), np.concatenate(points)


def _elements_4(
    stream: NumberStream, version: float, size: str, entities: dict[tuple[int, int], _Entity]
) -> tuple[list[_Elements], set[int]]:
    """Return the elements of version 4, which are in the groups of their entity, and their partitions if any."""
    elements, partitions = [], set()
    for _ in range(stream.take(size, 4 if version > 4 else 2)[0]):
        dimension, tag, element_type, count = _block_header(stream, version, size)
        entity, width = entities.get((dimension, tag), _Entity([], [])), 1 + _element_type(element_type)[1]
        nodes = stream.take(size if version > 4 else "i4", count * width).reshape(count, width)[:, 1:]
        elements.append(_Elements(element_type, nodes, dict.fromkeys(entity.physicals, slice(None))))
        partitions.update(entity.partitions)
    return elements, partitions


def _groups(members: dict[tuple[int, int], list[Ints]], section: bytes, version: float) -> list[Group]:
    """Name the physical groups. Groups of different dimensions may have the same tag, or the same name."""
    names: dict[tuple[int, int], str] = {}
    for dimension, tag, name in re.findall(r'(?m)^\s*(?:(\d)[ \t]+)?(\d+)[ \t]+"?(.*?)"?[ \t]*$', decoded(section)):
        for each in [int(dimension)] if dimension else range(4):  # version 2.0 gives no dimension
            names[each, int(tag)] = name
    last_with_name = {name: key for key, name in names.items()}
    groups = []
    for key in {**names, **members}:
        (dimension, tag), name = key, names.get(key)
        group, *by_number = numbered_groups(name, tag, dimension, members.get(key, []))
        if name and last_with_name[name] != key:
            group = replace(group, former_name=str(tag))
        if not members and version < 4:
            group = replace(group, doubt=_EMPTY_GROUP)
        groups += [group, *by_number]
    return groups
