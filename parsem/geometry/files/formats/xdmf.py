"""Read XDMF files, with their numbers in XML, HDF5 or binary files, and with facet tags in further grids."""

import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry.files.formats.parsing import existing_companion, runs, tagged_groups, text_numbers
from parsem.geometry.files.formats.through_meshio import LAGRANGE_ORDERS
from parsem.geometry.files.mesh_file import BadMesh, FileBlock, Group, MeshFile

Element = ElementTree.Element

# The family and the default number of nodes, by the start of a topology's name.
_TOPOLOGIES = {
    "polyvertex": ("vertex", 1),
    "polyline": ("line", 2),
    "edge": ("line", 3),
    "polygon": ("polygon", 3),
    "tri": ("triangle", 3),
    "quad": ("quad", 4),
    "tet": ("tetra", 4),
    "pyramid": ("pyramid", 5),
    "wedge": ("wedge", 6),
    "hex": ("hexahedron", 8),
}
# In a mixed topology each cell starts with one of these codes. A count of 0 means that the count follows the code.
_MIXED_CODES = {
    1: ("vertex", 0),
    2: ("line", 0),
    3: ("polygon", 0),
    4: ("triangle", 3),
    5: ("quad", 4),
    6: ("tetra", 4),
    7: ("pyramid", 5),
    8: ("wedge", 6),
    9: ("hexahedron", 8),
    34: ("line", 3),
    35: ("quad", 9),
    36: ("triangle", 6),
    37: ("quad", 8),
    38: ("tetra", 10),
    40: ("wedge", 15),
    41: ("wedge", 18),
    48: ("hexahedron", 20),
    50: ("hexahedron", 27),
}


class _Document:
    """The XML tree of a file, which resolves references to numbers."""

    def __init__(self, path: Path, content: bytes) -> None:
        self.root, self._folder = ElementTree.fromstring(content), path.resolve().parent

    def array(self, item: Element) -> Floats:
        """Return the numbers of a DataItem. Text is read in double precision unless it declares a lower one."""
        if reference := item.get("Reference"):
            target = (item.text or "").strip() if reference == "XML" else reference
            return self.array(self.root.findall("./" + target.split("/", 2)[2])[0])
        shape = [int(size) for size in item.attrib["Dimensions"].split()]
        kind = {"float": "f", "uint": "u", "uchar": "u"}.get(
            item.get("DataType", item.get("NumberType", "Float")).lower(), "i"
        )
        text, storage = (item.text or "").strip(), item.get("Format", "XML").upper()
        if storage == "XML":
            return text_numbers(text).astype(f"f{item.get('Precision', 8)}" if kind == "f" else int).reshape(shape)
        if storage == "BINARY":
            dtype = f"{'>' if item.get('Endian') == 'Big' else '<'}{kind}{item.get('Precision', 4)}"
            file = self._companion(text)
            return np.fromfile(file, dtype, int(np.prod(shape)), offset=int(item.get("Seek", 0))).reshape(shape)
        name, _, dataset = text.rpartition(":")
        with h5py.File(self._companion(name), "r") as store:
            return store[dataset][()]

    def _companion(self, name: str) -> Path:
        """A file that was written with a folder of another machine is looked for beside this one."""
        path = self._folder / name.replace("\\", "/")
        return path if path.is_file() else existing_companion(self._folder / path.name)

    def points(self, geometry: Element) -> Floats:
        """Return the nodes (n, 2 or 3) of a Geometry."""
        layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        arrays = [self.array(item).astype(float) for item in geometry.findall("DataItem")]
        if "_" in layout:  # one array per coordinate
            return np.column_stack([array.ravel() for array in arrays])
        return arrays[0] if arrays[0].ndim == 2 else arrays[0].reshape(-1, len(layout))

    def blocks(self, topology: Element) -> list[FileBlock]:
        """Return the cells of a Topology."""
        name = topology.get("TopologyType", topology.get("Type", "")).lower()
        family, count = next((entry for start, entry in _TOPOLOGIES.items() if name.startswith(start)), ("", 0))
        if not family and name != "mixed":
            raise BadMesh(f"has the topology {name!r}, which parsem cannot use. Save it as an unstructured grid")
        numbers = self.array(topology.findall("DataItem")[0]).astype(int) - int(topology.get("BaseOffset", 0))
        if name == "mixed":
            return _mixed_blocks(numbers.ravel())
        if numbers.ndim == 1:
            suffix = re.search(r"\d+", name)
            numbers = numbers.reshape(-1, int(topology.get("NodesPerElement") or (suffix[0] if suffix else count)))
        return [FileBlock.of(family, numbers, *LAGRANGE_ORDERS)]

    def cell_data(self, grid: Element, blocks: list[FileBlock]) -> dict[str, list[Floats]]:
        """Return the arrays of a Grid that have one number per cell, divided among its blocks."""
        ends = np.cumsum([len(block.nodes) for block in blocks])
        arrays = {}
        for attribute in grid.findall("Attribute"):
            if attribute.get("Center") == "Cell" and (values := self.array(attribute[0]).ravel()).size == ends[-1]:
                arrays[attribute.get("Name", "")] = np.split(values, ends[:-1])
        return arrays


def read_xdmf(path: Path, content: bytes) -> MeshFile:
    """Read the first grid of the highest dimension, and the tags of the grids of lower dimension on the same nodes."""
    document = _Document(path, content)
    grids = [grid for grid in document.root.iter("Grid") if grid.find("Topology") is not None]
    if any(grid.get("CollectionType") == "Spatial" and len(grid.findall("Grid")) > 1 for grid in document.root.iter()):
        raise BadMesh("has a spatial collection of several grids. Merge them, and save it as one grid")
    cells = {grid: document.blocks(grid.findall("Topology")[0]) for grid in grids}
    dimensions = {grid: max(block.dimension for block in blocks) for grid, blocks in cells.items()}
    main = max((grid for grid in grids if grid.find("Geometry") is not None), key=dimensions.__getitem__)
    geometry = main.findall("Geometry")[0]
    points = document.points(geometry)
    groups = tagged_groups(cells[main], document.cell_data(main, cells[main]), _tag_names(main))

    facet_grids = [grid for grid in grids if dimensions[grid] == dimensions[main] - 1]
    for grid in facet_grids:
        own = grid.find("Geometry")
        if own is None or np.array_equal(document.points(own), points):
            groups += _facet_groups(grid, cells[grid], document.cell_data(grid, cells[grid]), len(facet_grids) > 1)
    is_plain_text = all(item.get("Format") == "XML" and "Precision" not in item.attrib for item in geometry)
    former_points = points.astype("f4").astype(float) if is_plain_text and len(grids) == 1 else None
    return MeshFile(points, cells[main], groups, former_points)


def _facet_groups(grid: Element, blocks: list[FileBlock], data: dict[str, list[Floats]], prefixed: bool) -> list[Group]:
    """Return the groups of a grid of facet tags. If there are several such grids, they are named "grid:tag"."""
    name = grid.get("Name", "").strip().lower()
    # Text that declares no type is of type Float, but DOLFINx writes its tags so.
    data = {key: [a.astype(int) if (a == a.round()).all() else a for a in arrays] for key, arrays in data.items()}
    groups = tagged_groups(blocks, data, _tag_names(grid))
    if prefixed:
        groups = [replace(group, name=f"{name}:{group.name}") for group in groups]
    return [*groups, Group(name, blocks[0].dimension, [block.nodes for block in blocks], on_request=True)]


def _tag_names(grid: Element) -> dict[tuple[int, int], str]:
    """Return the names of tags by dimension and tag, which meshio writes as XML inside an Information element."""
    texts = [(information.text or "").strip() for information in grid.findall("Information")]
    entries = [entry for text in texts if text.startswith("<main") for entry in ElementTree.fromstring(text)]
    return {(int(entry.attrib["dim"]), int(entry.text or 0)): entry.attrib["key"] for entry in entries}


def _mixed_blocks(numbers: Ints) -> list[FileBlock]:
    values, position, rows = numbers.tolist(), 0, []
    while position < len(values):
        code = values[position]
        if code not in _MIXED_CODES:
            raise BadMesh(f"has cells of XDMF's type {code}, which parsem cannot use. Save ordinary cells")
        count = _MIXED_CODES[code][1]
        start, count = (position + 1, count) if count else (position + 2, values[position + 1])
        rows.append((code, start, count))
        position = start + count
    codes, starts, counts = np.array(rows).T
    return [
        FileBlock.of(_MIXED_CODES[codes[run.start]][0], numbers[starts[run, None] + np.arange(counts[run.start])])
        for run in runs(codes, counts)
    ]
