"""Read Nastran bulk data in small, large or free fields. The groups are the property numbers of the elements."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from parsem.geometry.files.formats.parsing import NodeNumbers, decoded, tagged_groups, with_includes
from parsem.geometry.files.mesh_file import BadMesh, FileBlock, MeshFile

# The family of each element card, and the most nodes that it lists after its own number and its property's.
_ELEMENTS = {
    **dict.fromkeys(["CBAR", "CBEAM", "CROD", "CTUBE"], ("line", 2)),
    **dict.fromkeys(["CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3"], ("triangle", 3)),
    **dict.fromkeys(["CTRIA6", "CPLSTN6", "CPLSTS6"], ("triangle", 6)),
    **dict.fromkeys(["CQUAD4", "CQUADR", "CSHEAR", "CPLSTN4", "CPLSTS4"], ("quad", 4)),
    **dict.fromkeys(["CQUAD8", "CPLSTN8", "CPLSTS8"], ("quad", 8)),
    **dict.fromkeys(["CQUAD", "CQUAD9"], ("quad", 9)),
    **dict.fromkeys(["CPYRAM", "CPYRA"], ("pyramid", 13)),
    "CTETRA": ("tetra", 10),
    "CPENTA": ("wedge", 15),
    "CHEXA": ("hexahedron", 20),
}
_INCLUDE = r"(?im)^INCLUDE\s+(?P<file>.+)$"
_NAME_WIDTH, _DATA_END = 8, 72  # the columns of a line in fixed fields


def read_nastran(path: Path, content: bytes) -> MeshFile:
    """Read a file of bulk data."""
    *control, text = re.split(r"(?im)^ *BEGIN +BULK.*$", with_includes(decoded(content), _INCLUDE, path.parent))
    text, *rest = re.split(r"(?im)^ *ENDDATA", text)
    if control and not rest:
        raise BadMesh("is cut off: its bulk data has no ENDDATA. Save or copy it again")
    numbers, points = [], []
    elements: dict[tuple[str, int], list[list[int]]] = defaultdict(list)
    for name, fields in _cards(text):
        if name in ("GRID", "GRDSET") and int(fields[1] or 0):
            raise BadMesh("gives nodes in a local coordinate system. Export it in the basic system")
        if name == "GRID":
            numbers.append(int(fields[0]))
            points.append([_real(field) for field in [*fields, ""][2:5]])
        elif name in _ELEMENTS:
            family, most = _ELEMENTS[name]
            nodes = [int(field) for field in fields[2 : 2 + most] if field and int(field)]
            elements[family, len(nodes)].append([int(fields[1] or 0), *nodes])
        elif re.match(r"C(TRIA|TRAX|QUAD)", name):
            raise BadMesh(f"has {name} elements, which parsem cannot use. Mesh with plane, shell or solid elements")
    rows, tables = NodeNumbers(numbers), {key: np.array(table) for key, table in elements.items()}
    blocks = [FileBlock.of(family, rows(table[:, 1:]), "exodus", "vtk") for (family, _), table in tables.items()]
    properties = {"property": [table[:, 0] for table in tables.values()]}
    return MeshFile(np.array(points).reshape(-1, 3), blocks, tagged_groups(blocks, properties))


def _cards(text: str) -> Iterator[tuple[str, list[str]]]:
    """Iterate over the cards: the name of each, and its fields of data through all continuation lines."""
    name = ""
    fields: list[str] = []
    for line in text.split("\n"):
        line = line.partition("$")[0].rstrip().expandtabs(_NAME_WIDTH)
        if not line:
            continue
        head = (line.partition(",")[0] if "," in line else line[:_NAME_WIDTH]).strip().upper()
        width = 16 if "*" in head else 8
        count = (_DATA_END - _NAME_WIDTH) // width
        if "," in line:
            data = [field.strip() for field in line.split(",")[1:]]
            data = data[:-1] if len(data) > count and (not data[-1] or data[-1][0] in "+*") else data
            data += [""] * (count - len(data))
        else:
            data = [line[start : start + width].strip() for start in range(_NAME_WIDTH, _DATA_END, width)]
        if head and head[0] not in "+*":
            yield name, fields
            name, fields = head.rstrip("* "), []
        fields += data
    yield name, fields


def _real(field: str) -> float:
    """Convert a number that may leave out the letter of its exponent, as in 1.5-3."""
    return float(re.sub(r"(?<=[\d.])([-+])", r"E\1", field.upper().replace("D", "E")) or 0)
