"""Where the nodes of a Gmsh or VTK cell lie on its reference cell."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from parsem.arrays import Floats, Ints

CORNERS = {
    "triangle": np.array([[0, 0], [1, 0], [0, 1]]),
    "quad": np.array([[0, 0], [1, 0], [1, 1], [0, 1]]),
    "tetra": np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]]),
    "hexahedron": np.array([[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]),
}
SIMPLICES = ("triangle", "tetra")

# Nodes come corner by corner, then edge by edge, then face by face, then inside. Digits are corner numbers.
_GMSH = {
    "triangle": ("01 12 20", ""),
    "quad": ("01 12 23 30", ""),
    "tetra": ("01 12 20 30 32 31", "021 013 032 312"),
    "hexahedron": ("01 03 04 12 15 23 26 37 45 47 56 67", "0321 0154 0473 1265 2376 4567"),
}
_VTK_HEXAHEDRON_FACES = "0374 1265 0154 3267 0123 4567"
_VTK = {
    "triangle": _GMSH["triangle"],
    "quad": ("01 12 32 03", ""),
    "tetra": ("01 12 20 03 13 23", "013 231 032 021"),
    "hexahedron": ("01 12 32 03 45 56 76 47 04 15 26 37", _VTK_HEXAHEDRON_FACES),
}
_OLD_VTK = _VTK | {"hexahedron": ("01 12 32 03 45 56 76 47 04 15 37 26", _VTK_HEXAHEDRON_FACES)}
_CONVENTIONS = {"gmsh": _GMSH, "vtk": _VTK, "old vtk": _OLD_VTK}


@dataclass(frozen=True)
class CellType:
    family: str  # a key of CORNERS
    order: int
    convention: str
    serendipity: bool = False  # nodes on the edges only

    @property
    def dimension(self) -> int:
        return CORNERS[self.family].shape[1]

    def interpolation(self, points: Floats) -> Floats:
        """From the nodes to reference points (..., d)."""
        return _basis(self, points) @ _inverse_vandermonde(self)

    def alternatives(self) -> list["CellType"]:
        """VTK 9 exchanged two edges of its Lagrange hexahedron, and converters do not record which they wrote."""
        unsure = self.family == "hexahedron" and self.convention == "old vtk"
        return [replace(self, convention="vtk"), self] if unsure else [self]


def cell_type(name: str, node_count: int, from_gmsh: bool) -> CellType | None:
    """From meshio's name for it. meshio puts cells of order 2 in VTK's order, and leaves the higher ones alone."""
    family = next((family for family in CORNERS if family in name.lower()), None)
    if name == "polygon":
        family = {3: "triangle", 4: "quad"}.get(node_count)
    if family is None:
        return None
    lagrange = name.startswith("VTK_LAGRANGE")
    if (family, node_count) in (("quad", 8), ("hexahedron", 20)):
        return CellType(family, 2, "vtk", serendipity=True)
    for order in range(1, 11 if lagrange or from_gmsh else 3):
        if len(_exponents(CellType(family, order, "vtk"))) == node_count:
            return CellType(family, order, "old vtk" if lagrange else "gmsh" if order > 2 else "vtk")
    return None


@cache
def reference_nodes(kind: CellType) -> Floats:
    lattice = _nodes(kind.family, kind.order * CORNERS[kind.family], kind.order, kind.convention)
    return np.array(list(lattice))[: len(_exponents(kind))] / kind.order


def _nodes(family: str, corners: Ints, order: int, convention: str) -> Iterator[Ints]:
    if order == 0:
        yield corners[0]
        return
    yield from corners
    edges, faces = ([list(map(int, word)) for word in text.split()] for text in _CONVENTIONS[convention][family])
    for a, b in edges:
        yield from (corners[a] + (corners[b] - corners[a]) // order * step for step in range(1, order))
    for face in faces:
        yield from _inner_nodes("triangle" if len(face) == 3 else "quad", corners[face], order, convention)
    yield from _inner_nodes(family, corners, order, convention)


def _inner_nodes(family: str, corners: Ints, order: int, convention: str) -> Iterator[Ints]:
    """They form a smaller cell of the same kind, except in VTK's quadrilaterals and hexahedra, which go row by row."""
    reference = CORNERS[family]
    steps = (corners[reference.sum(axis=1) == 1] - corners[0]) // order
    first, smaller = corners[0] + steps.sum(axis=0), order - (len(corners) if family in SIMPLICES else 2)
    if smaller < 0:
        return
    if family in SIMPLICES or convention == "gmsh":
        yield from _nodes(family, first + smaller * reference @ steps, smaller, convention)
    else:
        yield from (first + np.array(place[::-1]) @ steps for place in np.ndindex(*[smaller + 1] * len(steps)))


def _exponents(kind: CellType) -> Ints:
    every = np.array(list(itertools.product(range(kind.order + 1), repeat=kind.dimension)))
    if kind.family in SIMPLICES:
        return every[every.sum(axis=1) <= kind.order]
    return every[(every == 2).sum(axis=1) <= 1] if kind.serendipity else every


def _basis(kind: CellType, points: Floats) -> Floats:
    """Bernstein polynomials on simplices and products of Legendre's on cubes, for their conditioning."""
    exponents = _exponents(kind)
    if kind.family in SIMPLICES:
        rest = (1 - points.sum(axis=-1, keepdims=True)) ** (kind.order - exponents.sum(axis=1))
        return rest * (points[..., None, :] ** exponents).prod(axis=-1)
    values = np.polynomial.legendre.legvander(2 * points - 1, kind.order)
    return values[..., np.arange(kind.dimension), exponents].prod(axis=-1)


@cache
def _inverse_vandermonde(kind: CellType) -> Floats:
    return np.linalg.inv(_basis(kind, reference_nodes(kind)))
