"""Reference cells: their corners and facets, where each format puts its nodes, and their shape functions."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from parsem.arrays import Floats, Ints

CORNERS = {
    "line": np.array([[0], [1]]),
    "triangle": np.array([[0, 0], [1, 0], [0, 1]]),
    "quad": np.array([[0, 0], [1, 0], [1, 1], [0, 1]]),
    "tetra": np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]]),
    "wedge": np.array([[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (0, 1))]),
    "hexahedron": np.array([[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]),
}
SIMPLICES = ("triangle", "tetra")
FACET_FAMILIES = {2: "line", 3: "triangle", 4: "quad"}  # by the number of corners
PLURALS = {
    "triangle": "triangles",
    "quad": "quadrilaterals",
    "tetra": "tetrahedra",
    "wedge": "prisms",
    "hexahedron": "hexahedra",
}
HIGHEST_ORDER = 10  # Gmsh's


def corner_lists(text: str) -> list[list[int]]:
    """Convert words of digits, such as "01 12", to lists of corner numbers."""
    return [list(map(int, word)) for word in text.split()]


# The corners of each facet, anticlockwise as seen from outside. An edge has its cell on the left.
FACETS = {
    "triangle": corner_lists("01 12 20"),
    "quad": corner_lists("01 12 23 30"),
    "tetra": corner_lists("021 013 032 123"),
    "wedge": corner_lists("021 345 0143 1254 2035"),
    "hexahedron": corner_lists("0321 4567 0154 1265 2376 3047"),
}

# Nodes come corner by corner, then edge by edge, then face by face, then inside. These are the edges and the faces.
_GMSH = {
    "line": ("01", ""),
    "triangle": ("01 12 20", ""),
    "quad": ("01 12 23 30", ""),
    "tetra": ("01 12 20 30 32 31", "021 013 032 312"),
    "wedge": ("01 02 03 12 14 25 34 35 45", "0143 0352 1254"),
    "hexahedron": ("01 03 04 12 15 23 26 37 45 47 56 67", "0321 0154 0473 1265 2376 4567"),
}
_VTK_HEXAHEDRON_FACES = "0374 1265 0154 3267 0123 4567"
_VTK = _GMSH | {
    "quad": ("01 12 32 03", ""),
    "tetra": ("01 12 20 03 13 23", "013 231 032 021"),
    "wedge": ("01 12 20 34 45 53 03 14 25", "0143 1254 2035"),
    "hexahedron": ("01 12 32 03 45 56 76 47 04 15 26 37", _VTK_HEXAHEDRON_FACES),
}
_CONVENTIONS = {
    "gmsh": _GMSH,
    "vtk": _VTK,
    # VTK 9 exchanged two edges of its Lagrange hexahedron.
    "old vtk": _VTK | {"hexahedron": ("01 12 32 03 45 56 76 47 04 15 37 26", _VTK_HEXAHEDRON_FACES)},
    # Nastran's too.
    "exodus": _VTK
    | {
        "wedge": ("01 12 20 03 14 25 34 45 53", "0143 1254 2035"),
        "hexahedron": ("01 12 23 30 04 15 26 37 45 56 67 74", "0123 4567 0374 1265 0154 3267"),
    },
}
_COMPLEX_STEP = 1e-30


@dataclass(frozen=True)
class CellType:
    """A Lagrange cell with equally spaced nodes, on the reference cell whose corners are CORNERS[family]."""

    family: str
    order: int
    convention: str  # the order of the nodes: "gmsh", "vtk", "old vtk" or "exodus"
    serendipity: bool = False  # of order 2, with nodes on the edges only

    @property
    def dimension(self) -> int:
        return CORNERS[self.family].shape[1]

    @property
    def node_count(self) -> int:
        return len(_exponents(self))

    def shape_functions(self, points: Floats) -> Floats:
        """Return the value (..., nodes) of each node's shape function at reference points (..., d)."""
        return _basis(self, points) @ _inverse_vandermonde(self)

    def shape_gradients(self, points: Floats) -> Floats:
        """Return the gradients (..., nodes, d) of the shape functions, as Im f(x + ih) / h, which does not cancel."""
        steps = 1j * _COMPLEX_STEP * np.eye(self.dimension)
        slopes = [_basis(self, points + step).imag / _COMPLEX_STEP @ _inverse_vandermonde(self) for step in steps]
        return np.stack(slopes, axis=-1)


def linear_type(family: str) -> CellType:
    """Return the cell of a family whose only nodes are its corners."""
    return CellType(family, 1, "vtk")


@cache
def cell_type(family: str, node_count: int, convention: str = "vtk") -> CellType | None:
    """Return the cell of a family with so many nodes, if there is one."""
    if family not in CORNERS:
        return None
    if (family, node_count) in (("quad", 8), ("wedge", 15), ("hexahedron", 20)):
        return CellType(family, 2, convention, serendipity=True)
    for order in range(1, (2 if family == "wedge" else HIGHEST_ORDER) + 1):
        kind = CellType(family, order, convention if order > 1 else "vtk")
        if kind.node_count == node_count:
            return kind
    return None


@cache
def reference_nodes(kind: CellType) -> Floats:
    """Return the positions (nodes, d) of a cell's nodes on its reference cell."""
    nodes = _ordered_nodes(kind.family, kind.order * CORNERS[kind.family], kind.order, kind.convention)
    return np.array(list(itertools.islice(nodes, kind.node_count))) / kind.order


def lattice(family: str, steps: int) -> Floats:
    """Return the points (n, d) of a reference cell whose coordinates are multiples of 1 / steps."""
    return _exponents(CellType(family, steps, "vtk")) / steps


@cache
def gauss_rule(family: str, count: int) -> tuple[Floats, Floats]:
    """Return points (n, d) and weights (n,) on a reference cell, from `count` Gauss points along each axis.

    Simplices and prisms are collapsed cubes (Duffy's map), which costs up to d - 1 degrees of exactness.
    """
    x, w = np.polynomial.legendre.leggauss(count)
    indices = np.array(list(np.ndindex(*[count] * CORNERS[family].shape[1])))
    points, weights = (x[indices] + 1) / 2, (w[indices] / 2).prod(axis=1)
    for axis in range(1, simplex_axes(family)):
        room = 1 - points[:, :axis].sum(axis=1)
        points[:, axis] *= room
        weights *= room
    return points, weights


def simplex_axes(family: str) -> int:
    """Return how many leading reference coordinates of a family must sum to at most 1."""
    return {"triangle": 2, "wedge": 2, "tetra": 3}.get(family, 1)


def _ordered_nodes(family: str, corners: Ints, order: int, convention: str) -> Iterator[Ints]:
    """Iterate over the nodes of a cell with integer corners, whose edges are `order` steps long."""
    if order == 0:
        yield corners[0]
        return
    yield from corners
    edges, faces = map(corner_lists, _CONVENTIONS[convention][family])
    for a, b in edges:
        yield from (corners[a] + (corners[b] - corners[a]) // order * step for step in range(1, order))
    for face in faces:
        yield from _inner_nodes(FACET_FAMILIES[len(face)], corners[face], order, convention)
    yield from _inner_nodes(family, corners, order, convention)


def _inner_nodes(family: str, corners: Ints, order: int, convention: str) -> Iterator[Ints]:
    """Iterate over the nodes inside a cell or a face.

    They form a smaller cell of the same kind, except in VTK's quadrilaterals and hexahedra, where they go row by row.
    """
    reference = CORNERS[family]
    steps = (corners[reference.sum(axis=1) == 1] - corners[0]) // order
    first, smaller = corners[0] + steps.sum(axis=0), order - (len(corners) if family in SIMPLICES else 2)
    if smaller < 0:
        return
    if family in SIMPLICES or convention == "gmsh":
        yield from _ordered_nodes(family, first + smaller * reference @ steps, smaller, convention)
    else:
        yield from (first + np.array(index[::-1]) @ steps for index in np.ndindex(*[smaller + 1] * len(steps)))


@cache
def _exponents(kind: CellType) -> Ints:
    """Return the exponents (nodes, d) of the monomials that span a cell's shape functions."""
    exponents = np.array(list(itertools.product(range(kind.order + 1), repeat=kind.dimension)))
    joined = simplex_axes(kind.family)
    degrees = np.column_stack([exponents[:, :joined].sum(axis=1), exponents[:, joined:]])
    kept = degrees.max(axis=1) <= kind.order
    return exponents[kept & ((degrees == 2).sum(axis=1) <= 1) if kind.serendipity else kept]


def _basis(kind: CellType, points: Floats) -> Floats:
    """Evaluate a well-conditioned basis: Bernstein's on simplices, and else products of Legendre polynomials."""
    exponents = _exponents(kind)
    if kind.family in SIMPLICES:
        points = np.concatenate([points, 1 - points.sum(axis=-1, keepdims=True)], axis=-1)
        exponents = np.column_stack([exponents, kind.order - exponents.sum(axis=1)])
        factors = np.polynomial.polynomial.polyvander(points, kind.order)
    else:
        factors = np.polynomial.legendre.legvander(2 * points - 1, kind.order)
    return factors[..., np.arange(exponents.shape[1]), exponents].prod(axis=-1)


@cache
def _inverse_vandermonde(kind: CellType) -> Floats:
    return np.linalg.inv(_basis(kind, reference_nodes(kind)))
