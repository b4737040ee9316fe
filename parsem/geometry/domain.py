"""What the solvers know of a domain: its measures, its mirror symmetries and its coarse mesh.

The coarse mesh consists of patches. A patch is a curved quadrilateral or hexahedron, given as a polynomial map of the
reference cube [-1, 1]^d. The element method subdivides patches into elements.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from parsem.arrays import Floats, Ints

INTERIOR = -1  # the label of a face that two patches share


@dataclass(frozen=True)
class Mirror:
    """A plane of symmetry of the domain. The half that is meshed has (x - point) · normal ≥ 0."""

    point: tuple[float, ...]
    normal: tuple[float, ...]  # of unit length
    swaps: tuple[tuple[str, str], ...] = ()  # the pairs of boundary parts that the reflection exchanges

    def image_of(self, part: str) -> str:
        """Return the boundary part onto which the reflection maps `part`."""
        for first, second in self.swaps:
            if part in (first, second):
                return second if part == first else first
        return part

    def reflect(self, points: Floats) -> Floats:
        """Return the images x - 2 ((x - point) · normal) normal of points (..., d)."""
        normal = np.array(self.normal)
        return points - 2 * ((points - np.array(self.point)) @ normal)[..., None] * normal


@dataclass(frozen=True)
class Patches:
    """A conforming mesh of P curved quadrilaterals or hexahedra, each a polynomial map of [-1, 1]^d.

    A map has a positive Jacobian determinant on its closed cube, and a degree high enough to match the true boundary
    to rounding. Neighbours parametrise their common face alike. No two edges or faces have the same vertices.

    Attributes:
        cells: (P, 2, ..., 2) vertex numbers; cells[p, i, j] is at the reference corner (2i - 1, 2j - 1).
        nodes: P arrays (q1 + 1, ..., qd + 1, d), the position minus `origin` at the Gauss-Lobatto nodes of degrees q.
        faces: (P, d, 2) labels, by reference axis and side. A label is INTERIOR, an index into `parts`, or
            len(parts) plus an index into `mirrors`.
        origin: (d,), kept apart from the nodes so that a domain far from zero loses no digits.
        parts: The names of the boundary parts.
        mirrors: The patches cover only the positive side of each of these.
        note: For a mesh file, a phrase that tells the user whether these are its own cells. It is not stored.
    """

    cells: Ints
    nodes: tuple[Floats, ...]
    faces: Ints
    origin: Floats
    parts: tuple[str, ...]
    mirrors: tuple[Mirror, ...] = ()
    note: str = ""

    @property
    def dimension(self) -> int:
        return self.cells.ndim - 1


class Mesher(Protocol):
    """Builds the coarse mesh of a domain on demand."""

    def __call__(self, mirrors: Sequence[Mirror] = ()) -> Patches:
        """Mesh the positive side of some of the domain's mirrors. Equal calls give equal patches. Local."""


@dataclass(frozen=True)
class Domain:
    """A valid domain. It is cheap to build, because nothing is meshed until `patches` is called.

    Attributes:
        shape: The name of the shape; "square" and "cube" are stored as "rectangle" and "box".
        parameters: Every key of the shape, as plain numbers, lists and text. They identify the domain in a stored
            run, so equal domains have equal parameters.
        dimension: 1, 2 or 3.
        volume: The length, area or volume.
        diameter: The largest distance between two points of the domain.
        parts: The measure of each named part of the boundary. The parts are disjoint and cover the boundary.
        patches: Builds the coarse mesh.
        mirrors: Mutually perpendicular planes of symmetry.
    """

    shape: str
    parameters: Mapping[str, Any]
    dimension: int
    volume: float
    diameter: float
    parts: Mapping[str, float]
    patches: Mesher
    mirrors: tuple[Mirror, ...] = ()

    @property
    def eigenvalue_floor(self) -> float:
        """Return 1 / diameter². Errors are relative to max(|λ|, this), so that λ = 0 has a relative error too."""
        return self.diameter**-2
