"""Read Abaqus and CalculiX input files, with their surfaces, element sets and node sets."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from parsem.arrays import Floats, Ints
from parsem.geometry.files.cell_types import corner_lists
from parsem.geometry.files.formats.parsing import NodeNumbers, decoded, text_numbers, with_includes
from parsem.geometry.files.mesh_file import NODE_SET, BadMesh, FileBlock, Group, MeshFile

# The corners of the faces S1, S2, ... of each family, which for a shell are the edges E1, E2, ...
_FACES = {
    "triangle": corner_lists("01 12 20"),
    "quad": corner_lists("01 12 23 30"),
    "tetra": corner_lists("012 031 132 230"),
    "wedge": corner_lists("012 354 0341 1452 2530"),
    "hexahedron": corner_lists("0123 4765 0451 1562 2673 3740"),
}
_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 6: "wedge", 15: "wedge", 8: "hexahedron", 20: "hexahedron"}
# Patterns of element types. The first group is the number of nodes.
_SOLID_TYPE = re.compile(r"(?:[AD]?C|DCC|EC|EMC|Q|F)3D(\d+)")
_PLANE_TYPE = re.compile(r"(?:CPEG?|CPS|CG?AX|[AD]C2D|[AD]CAX|EMC2D|M3D|R3D|SFM3D|D?S|STRI)(\d)")
_LINE_TYPE = re.compile(r"T[23]D|B[23]\d|R2D|RB[23]D|[AD]C1D|PIPE|SAX|RAX|MAX|FRAME")
_POINT_TYPE = re.compile(r"MASS|ROTARYI|SPRING|DASHPOT|CONN|DCOUP|GAP|HEATCAP")
_UNSUPPORTED = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")
_INCLUDE = r"(?im)^[ \t]*(?:\*include|(?P<kept>\*(?:node|element)\b.*?))\s*,\s*input\s*=(?P<file>[^,\n]+)$"


class _Card(NamedTuple):
    """A keyword with its parameters, in lower case, and the lines of data below it."""

    keyword: str
    parameters: dict[str, str]
    lines: list[str]


def read_abaqus(path: Path, content: bytes) -> MeshFile:
    """Read an input file with at most one part and one instance of it."""
    cards = list(_cards(with_includes(decoded(content), _INCLUDE, path.parent)))
    _check_supported(cards)
    rows = [_numbers(line) for card in _of_the_part(cards, "node") for line in card.lines]
    points = np.array([[*row[1:4], 0, 0][:3] for row in rows]).reshape(-1, 3)
    node_rows = NodeNumbers([int(row[0]) for row in rows])

    blocks: list[FileBlock] = []
    groups: list[Group] = []
    places: dict[int, tuple[int, int]] = {}  # the block and the row of each element
    element_sets: dict[str, list[int]] = defaultdict(list)
    for card in _of_the_part(cards, "element"):
        if (table := _element_table(card)) is not None:
            family, numbers = table
            places |= {number: (len(blocks), row) for row, number in enumerate(numbers[:, 0].tolist())}
            blocks.append(FileBlock.of(family, node_rows(numbers[:, 1:])))
            element_sets[card.parameters.get("elset", "")] += numbers[:, 0].tolist()
    node_sets: dict[str, list[int]] = defaultdict(list)
    for card in _of_the_part(cards, "node"):
        node_sets[card.parameters.get("nset", "")] += [int(line.partition(",")[0]) for line in card.lines]

    declared = set()  # Gmsh gives every curve a set on its *Element line, so those are parts only on request
    for card in cards:
        if card.keyword in ("elset", "nset"):
            sets, name = element_sets if card.keyword == "elset" else node_sets, card.parameters[card.keyword]
            sets[name] += _set_members(card, sets)
            declared |= {name} if card.keyword == "elset" and "internal" not in card.parameters else set()
        elif card.keyword == "surface":
            name = card.parameters["name"]
            for line in card.lines:
                target, face = [*_words(line), ""][:2]
                if card.parameters.get("type") == "node":
                    node_sets[name] += _lookup(target, node_sets)
                elif card.parameters.get("type", "element") == "element":
                    groups += _faces(name, face, _cells(_lookup(target, element_sets), places, blocks))
    for name, elements in element_sets.items():
        for block, nodes in _cells(elements, places, blocks) if name else []:
            groups.append(Group(name, block.dimension, [nodes], on_request=name not in declared))
    known_nodes = {int(row[0]) for row in rows}
    for name, members in node_sets.items():
        if name and (known := [[node] for node in members if node in known_nodes]):
            groups.append(Group(name, NODE_SET, [node_rows(known)], on_request=True))
    return MeshFile(_placed(points, cards), blocks, groups)


def _cards(text: str) -> Iterator[_Card]:
    text = re.sub(r"(?m)^[ \t]*\*\*.*$", "", text)
    for section in re.split(r"(?m)^[ \t]*\*", text)[1:]:
        head, *lines = [line for line in section.split("\n") if line.strip()] or [""]
        while head.rstrip().endswith(",") and lines and "=" in lines[0]:
            head += lines.pop(0)
        keyword, *parameters = _words(head) or [""]
        pairs = (parameter.partition("=") for parameter in parameters)
        yield _Card(keyword, {key.strip(): value.strip().strip('"') for key, _, value in pairs}, lines)


def _words(line: str) -> list[str]:
    return [
        word.strip().strip('"').lower() if "=" not in word else word.strip().lower()
        for word in line.split(",")
        if word.strip()
    ]


def _numbers(line: str) -> list[float]:
    """Return the numbers of a line, where an empty field is 0."""
    return [float(word.lower().replace("d", "e")) if word.strip() else 0.0 for word in line.split(",")]


def _check_supported(cards: list[_Card]) -> None:
    keywords = [card.keyword for card in cards]
    if max(keywords.count("part"), keywords.count("instance")) > 1:
        raise BadMesh(
            "has several parts or instances, whose meshes are not joined. Merge them into one part, and write the "
            "input file again"
        )
    for card in cards:
        is_local = (card.keyword == "system" and card.lines) or card.parameters.get("system", "r") != "r"
        if card.keyword in _UNSUPPORTED or (is_local and card.keyword in ("system", "node")):
            raise BadMesh(
                f"places nodes or elements by *{card.keyword.upper()}, which parsem does not do. Import it into a "
                "preprocessor, and write it again with every node and element listed in Cartesian coordinates"
            )


def _of_the_part(cards: list[_Card], keyword: str) -> Iterator[_Card]:
    """Iterate over the cards with a keyword, but for those of an assembly, which numbers its own reference points."""
    in_assembly = False
    for card in cards:
        in_assembly = {"instance": False, "end instance": True}.get(card.keyword, in_assembly)
        if card.keyword == keyword and not in_assembly:
            yield card


def _placed(points: Floats, cards: list[_Card]) -> Floats:
    """Apply the translation and the rotation of the instance, if there is one."""
    lines = [_numbers(line) for card in cards if card.keyword == "instance" for line in card.lines]
    if lines:
        points = points + [*lines[0], 0, 0][:3]
    if len(lines) > 1:
        start, end, degrees = np.array(lines[1][:3]), np.array(lines[1][3:6]), lines[1][6]
        rotation = Rotation.from_rotvec(np.radians(degrees) * (end - start) / np.linalg.norm(end - start))
        points = start + rotation.apply(points - start)
    return points


def _element_table(card: _Card) -> tuple[str, Ints] | None:
    """Return the family of some elements, and the number and the nodes of each. None for springs and the like."""
    name = card.parameters["type"].upper()
    if _POINT_TYPE.match(name) or not card.lines:
        return None
    if _LINE_TYPE.match(name):
        family, count = "line", len(_words(card.lines[0])) - 1
    elif (solid := _SOLID_TYPE.match(name)) and int(solid[1]) in _SOLIDS:
        family, count = _SOLIDS[int(solid[1])], int(solid[1])
    elif plane := _PLANE_TYPE.match(name):
        family, count = "triangle" if plane[1] in "36" else "quad", int(plane[1])
    else:
        raise BadMesh(f"has elements of type {name}, which parsem cannot use. Mesh with continuum or shell elements")
    return family, text_numbers(" ".join(card.lines).replace(",", " ")).astype(int).reshape(-1, count + 1)


def _lookup(word: str, sets: dict[str, list[int]]) -> list[int]:
    """Return the members of a set or the one number that a word names, perhaps after an instance's name and a dot."""
    name = word if word in sets else word.rpartition(".")[2]
    return [int(name)] if name.isdigit() else list(sets.get(name, []))


def _set_members(card: _Card, sets: dict[str, list[int]]) -> list[int]:
    if "generate" not in card.parameters:
        return [number for line in card.lines for word in _words(line) for number in _lookup(word, sets)]
    ranges = [[*map(int, _words(line)), 1] for line in card.lines]
    return [number for first, last, step, *_ in ranges for number in range(first, last + 1, step)]


def _cells(
    elements: list[int], places: dict[int, tuple[int, int]], blocks: list[FileBlock]
) -> list[tuple[FileBlock, Ints]]:
    """Return the blocks that have some of these elements, each with the nodes of those."""
    rows = defaultdict(list)
    for element in elements:
        if element in places:
            rows[places[element][0]].append(places[element][1])
    return [(blocks[index], blocks[index].nodes[selected]) for index, selected in rows.items()]


def _faces(name: str, face: str, cells: list[tuple[FileBlock, Ints]]) -> Iterator[Group]:
    """Iterate over the groups of one line of a surface: a numbered face of each cell, or else the cells themselves."""
    for block, nodes in cells:
        if re.fullmatch(r"[se]\d", face) and block.family in _FACES:
            yield Group(name, block.dimension - 1, [nodes[:, _FACES[block.family][int(face[1]) - 1]]])
        else:
            yield Group(name, block.dimension, [nodes])
