"""Read Exodus II files, in classic netCDF or in netCDF-4, with their side sets and node sets."""

import io
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from parsem.arrays import Floats
from parsem.geometry.files.cell_types import corner_lists
from parsem.geometry.files.formats.classic_netcdf import fixed_variables
from parsem.geometry.files.formats.parsing import decoded, numbered_groups
from parsem.geometry.files.mesh_file import NODE_SET, BadMesh, FileBlock, Group, MeshFile
from parsem.problem.mesh_formats import HDF5_MAGIC

# The family of an element type, by its first three letters.
_FAMILIES = {
    "TRI": "triangle",
    "QUA": "quad",
    "SHE": "polygon",
    "TET": "tetra",
    "WED": "wedge",
    "HEX": "hexahedron",
    "PYR": "pyramid",
    **dict.fromkeys(["BAR", "BEA", "TRU", "EDG", "ROD", "LIN"], "line"),
    **dict.fromkeys(["SPH", "CIR", "POI", "NOD"], "vertex"),
}
# The corners of sides 1, 2, ... of each family.
_SIDES = {
    "triangle": corner_lists("01 12 20"),
    "quad": corner_lists("01 12 23 30"),
    "tetra": corner_lists("013 123 032 021"),
    "wedge": corner_lists("0143 1254 0352 021 345"),
    "hexahedron": corner_lists("0154 1265 2376 0473 0321 4567"),
}
_HEX27_CENTER = 20  # the node that comes last in the other formats


def read_exodus(path: Path, content: bytes) -> MeshFile:
    """Read an Exodus II file."""
    variables, element_types = _netcdf(content)
    if "coord" in variables:
        points = variables["coord"].T.astype(float)
    else:
        points = np.column_stack([variables[f"coord{axis}"] for axis in "xyz" if f"coord{axis}" in variables])
    blocks, side_offsets, groups = [], [], []
    for index, number, name in _entities(variables, "eb", "connect"):
        element_type, nodes = element_types[f"connect{index}"], variables[f"connect{index}"].astype(int) - 1
        blocks.append(block := _block(element_type, nodes))
        # Sides 1 and 2 of a shell are its two faces. A triangle in space counts as a shell.
        is_shell = "SHE" in element_type or (block.family == "triangle" and points.shape[1] == 3)
        side_offsets.append(3 if is_shell else 1)
        groups.append(Group(name or f"block:{number}", block.dimension, [block.nodes], on_request=True))
    starts = np.cumsum([1] + [len(block.nodes) for block in blocks])
    for index, number, name in _entities(variables, "ss", "elem_ss"):
        elements, sides = variables[f"elem_ss{index}"].astype(int), variables[f"side_ss{index}"]
        for block, start, offset in zip(blocks, starts, side_offsets, strict=False):
            rows = elements - start
            in_block = (rows >= 0) & (rows < len(block.nodes))
            for side, corners in enumerate(_SIDES.get(block.family, []), start=offset):
                if (selected := rows[in_block & (sides == side)]).size:
                    groups += numbered_groups(name, number, block.dimension - 1, [block.nodes[selected][:, corners]])
            if (selected := rows[in_block & (sides < offset)]).size:
                groups += numbered_groups(name, number, block.dimension, [block.nodes[selected]])
    for index, number, name in _entities(variables, "ns", "node_ns"):
        nodes = variables[f"node_ns{index}"].astype(int)[:, None] - 1
        groups += [Group(each, NODE_SET, [nodes], on_request=True) for each in (name, f"nodeset:{number}") if each]
    return MeshFile(points.astype(float), blocks, groups)


def _netcdf(content: bytes) -> tuple[dict[str, Floats], dict[str, str]]:
    """Return the variables that are not results, and the `elem_type` of each table of elements, in upper case."""
    if content.startswith(HDF5_MAGIC):
        with h5py.File(io.BytesIO(content), "r") as file:
            names = [name for name in file if isinstance(file[name], h5py.Dataset) and not name.startswith("vals_")]
            variables = {name: file[name][()] for name in names}
            types = {name: file[name].attrs["elem_type"] for name in names if name.startswith("connect")}
    else:
        classic = fixed_variables(content)
        variables = {name: values for name, (values, _) in classic.items()}
        types = {name: classic[name][1]["elem_type"] for name in variables if name.startswith("connect")}
    return variables, {name: (t.decode() if isinstance(t, bytes) else str(t)).upper() for name, t in types.items()}


def _entities(variables: dict[str, Floats], prefix: str, table: str) -> Iterator[tuple[int, int, str]]:
    """Iterate over the blocks or sets that have a table: the index of each in the file, its number and its name."""
    indices = sorted(int(name[len(table) :]) for name in variables if name.removeprefix(table).isdigit())
    for index in indices:
        numbers, names = variables.get(f"{prefix}_prop1"), variables.get(f"{prefix}_names")
        name = "" if names is None else decoded(names[index - 1].tobytes().partition(b"\0")[0])
        yield index, index if numbers is None else int(numbers[index - 1]), name.strip().lower()


def _block(element_type: str, nodes: Floats) -> FileBlock:
    family = _FAMILIES.get(element_type[:3])
    if family is None:
        raise BadMesh(f"has elements of type {element_type!r}, which parsem cannot use. Save ordinary cells")
    if family == "polygon":
        family = {2: "line", 3: "triangle", 6: "triangle"}.get(nodes.shape[1], "quad")
    if nodes.shape[1] == 27:
        nodes = np.column_stack([np.delete(nodes, _HEX27_CENTER, axis=1), nodes[:, _HEX27_CENTER]])
    return FileBlock.of(family, nodes, "exodus", "vtk")  # meshio writes VTK's order
