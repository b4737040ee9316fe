"""A validated problem, as data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from parsem.arrays import Floats

DIRICHLET = math.inf


class Field(Protocol):
    """A real function of position: a parsed expression, or a Python caller's function."""

    @property
    def text(self) -> str:
        """How it is shown and stored."""

    @property
    def constant(self) -> float | None:
        """Its value if it is known not to depend on position."""

    def __call__(self, points: Floats) -> Floats:
        """Values (...) at points (..., dimension)."""


@dataclass(frozen=True)
class Discretization:
    method: str = "auto"  # auto, exact, spectral, element
    degree: int | None = None  # a fixed degree switches refinement off
    partition: str = "auto"  # auto, paper
    elements: int | None = None  # of the paper's disk
    matrix: str = "auto"  # auto, condensed, assembled
    symmetry: bool = True  # solve mirror classes apart where the problem allows it


@dataclass(frozen=True)
class Problem:
    """Exactly one of `indices` and `interval` is set; a count N is the indices (1, N)."""

    domain: Mapping[str, Any]  # the [domain] table with lower-case keys; `geometry` checks it
    potential: Field
    sigmas: tuple[float, ...] = (0.0,)
    boundary: Mapping[str, float | Field] = field(default_factory=dict)  # parts that do not take sigma
    breakpoints: tuple[float, ...] = ()
    indices: tuple[int, int] | None = None  # first and last, from 1
    interval: tuple[float, float] | None = None
    tolerance: float = 1e-8
    discretization: Discretization = Discretization()
    eigenfunctions: tuple[int, ...] = ()  # the indices whose eigenfunctions are stored
    folder: Path = Path()  # a mesh file's name is relative to it

    def condition(self, part: str, sigma: float) -> float | Field:
        """The Robin coefficient on a named part of the boundary."""
        return self.boundary.get(part, sigma)
