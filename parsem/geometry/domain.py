"""What the solvers know of a domain: its measures, its mirrors and its patches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from parsem.arrays import Floats, Ints

INTERIOR = -1


@dataclass(frozen=True)
class Mirror:
    """A plane of symmetry. The half that is kept has (x - point) · normal ≥ 0."""

    point: tuple[float, ...]
    normal: tuple[float, ...]  # of unit length
    swaps: tuple[tuple[str, str], ...] = ()  # the pairs of boundary parts that it exchanges

    def image_of(self, part: str) -> str:
        return next((pair[pair[0] == part] for pair in self.swaps if part in pair), part)

    def reflect(self, points: Floats) -> Floats:
        normal = np.array(self.normal)
        return points - 2 * ((points - np.array(self.point)) @ normal)[..., None] * normal


@dataclass(frozen=True)
class Patches:
    """A conforming mesh of P curved quadrilaterals or hexahedra, each a polynomial map of [-1, 1]^d.

    A map has a positive Jacobian on its closed cube, and a degree high enough to match the true boundary to
    rounding. Neighbours parametrise their common face alike. No two edges or faces have the same vertices.
    """

    cells: Ints  # (P, 2, ..., 2): vertex numbers; cells[p, i, j] is at the reference corner (2i - 1, 2j - 1)
    nodes: tuple[Floats, ...]  # P arrays (q1 + 1, ..., qd + 1, d): position less `origin` at Gauss-Lobatto nodes
    faces: Ints  # (P, d, 2): by axis and side, INTERIOR, a place in `parts`, or len(parts) + a place in `mirrors`
    origin: Floats  # (d,): kept apart so that a domain far from zero loses no digits
    parts: tuple[str, ...]
    mirrors: tuple[Mirror, ...] = ()  # the patches cover only the kept side of each

    @property
    def dimension(self) -> int:
        return self.cells.ndim - 1


class Mesher(Protocol):
    def __call__(self, mirrors: Sequence[Mirror] = ()) -> Patches:
        """Patches for the kept side of some of the domain's mirrors. The same call gives the same patches."""


@dataclass(frozen=True)
class Domain:
    """A checked domain. It is cheap to build: nothing is meshed until `patches` is called."""

    shape: str  # "square" and "cube" are stored as "rectangle" and "box"
    parameters: Mapping[str, Any]  # every key of the shape as plain numbers, lists and text; equal for equal domains
    dimension: int
    volume: float
    diameter: float
    parts: Mapping[str, float]  # the measure of each named part; together they are the whole boundary
    patches: Mesher
    mirrors: tuple[Mirror, ...] = ()  # mutually perpendicular

    @property
    def eigenvalue_floor(self) -> float:
        """Errors are relative to max(|λ|, this)."""
        return self.diameter**-2
