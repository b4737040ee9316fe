"""The two forms of the shifted matrix, given as what a rank's elements add to the skeleton's matrix.

The condensed form eliminates the interior of every element. The assembled form eliminates nothing, so its skeleton
holds all the nodes. A form does not change once it is built, and everything here is local to a rank.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.methods.element.assembly.element import Element
from parsem.methods.element.substructuring.condensation import Condensed
from parsem.methods.element.substructuring.reduction import Band, Interior, reduce_to_band
from parsem.methods.element.substructuring.skeleton import Skeleton, join


class Form(Protocol):
    """The contributions of a rank's elements to the skeleton's matrix, at any shift."""

    @property
    def interiors(self) -> list[Interior]:
        """The eliminated modes of each element. The list is empty for the assembled form."""

    @property
    def congruent_positions(self) -> dict[Interior, list[int]]:
        """For each distinct interior, the positions among the rank's elements of those that share it."""

    @property
    def interior_eigenvalues(self) -> Floats:
        """The fixed-interface eigenvalues of all the elements, ascending, as they were before any reduction."""

    @property
    def eliminated_nodes(self) -> int:
        """The number of nodes that are not in the skeleton."""

    @property
    def shift_limit(self) -> float:
        """The value below which shifts must stay. It is infinite unless an element keeps only its low modes."""

    def blocks(self, shift: float) -> list[Floats]:
        """Return each element's block of the `SkeletonMatrix`, without the skeleton's mass and Robin terms."""

    def reduced_to(self, band: Band) -> "Form":
        """Return a form with blocks of the same shapes that is cheaper to apply, and accurate only on the band."""

    def nodal_values(self, position: int, modal: Floats, on_skeleton: Floats, eigenvalues: Floats) -> Floats:
        """Return (nodes, m) eigenvectors on one of the rank's elements, from modal coordinates and skeleton values."""


class AssembledForm:
    """The `Form` in which each element contributes its whole sparse matrix."""

    eliminated_nodes = 0
    shift_limit = math.inf

    def __init__(self, elements: list[Element], skeleton: Skeleton) -> None:
        self.interiors: list[Interior] = []
        self.congruent_positions: dict[Interior, list[int]] = {}
        self.interior_eigenvalues = np.empty(0)
        self.indices: list[tuple[Ints, Ints]] = []  # the global rows and columns of each element's entries
        self._entries: list[Floats] = []
        for element, numbers in zip(elements, skeleton.global_numbers, strict=True):
            matrix = element.sparse_matrix()
            rows, columns = numbers[matrix.row], numbers[matrix.col]
            upper = rows <= columns
            self.indices.append((rows[upper], columns[upper]))
            self._entries.append(matrix.data[upper])

    def blocks(self, shift: float) -> list[Floats]:
        """Return each element's nonzero entries in the upper triangle, which do not depend on the shift."""
        return self._entries

    def reduced_to(self, band: Band) -> "AssembledForm":
        """Return this form, which has no modes to reduce."""
        return self

    def nodal_values(self, position: int, modal: Floats, on_skeleton: Floats, eigenvalues: Floats) -> Floats:
        """Return the values on the skeleton, which has all the nodes."""
        return on_skeleton


@dataclass(frozen=True, eq=False)
class CondensedForm:
    """The `Form` in which each element contributes the dense Schur complement on its interface."""

    interiors: list[Interior]  # congruent elements share one object
    nodes: list[Ints | None]  # as in `Congruence`
    interior_eigenvalues: Floats

    @classmethod
    def of(cls, condensations: list[tuple[Condensed, Ints | None]]) -> "CondensedForm":
        """Return the form of a rank's elements, each given by its condensation and by its nodes in that."""
        sources = [source for source, _ in condensations]
        distinct = {source: Interior.whole(source) for source in dict.fromkeys(sources)}
        return cls(
            [distinct[source] for source in sources],
            [nodes for _, nodes in condensations],
            np.sort(join([source.eigenvalues for source in sources])),
        )

    @property
    def eliminated_nodes(self) -> int:
        """The number of interior nodes."""
        return sum(len(interior.source.scaling) for interior in self.interiors)

    @property
    def shift_limit(self) -> float:
        """The least of the elements' limits."""
        return min((interior.source.shift_limit for interior in self.interiors), default=math.inf)

    @cached_property
    def congruent_positions(self) -> dict[Interior, list[int]]:
        """For each distinct interior, the positions of the elements that share it."""
        positions: dict[Interior, list[int]] = {}
        for position, interior in enumerate(self.interiors):
            positions.setdefault(interior, []).append(position)
        return positions

    def blocks(self, shift: float) -> list[Floats]:
        """Return the Schur complements, each of which is computed once for congruent elements."""
        distinct = {interior: interior.schur(shift) for interior in self.congruent_positions}
        return [distinct[interior] for interior in self.interiors]

    def reduced_to(self, band: Band) -> "CondensedForm":
        """Return the form with every interior reduced to the band."""
        reduced = {interior.source: reduce_to_band(interior.source, band) for interior in self.congruent_positions}
        return replace(self, interiors=[reduced[interior.source] for interior in self.interiors])

    def nodal_values(self, position: int, modal: Floats, on_skeleton: Floats, eigenvalues: Floats) -> Floats:
        """Return the given values on the interface, and those of the modes inside."""
        values = self.interiors[position].nodal_values(modal, on_skeleton, eigenvalues)
        return values if (nodes := self.nodes[position]) is None else values[np.argsort(nodes)]
