"""The two forms of the shifted matrix, given as what a rank's elements add to the skeleton's matrix.

The condensed form eliminates the interior of every element. The assembled form eliminates nothing, so its skeleton
holds all the nodes. A form does not change once it is built, and everything here is local to a rank.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from parsem.arrays import Bools, Floats, Ints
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

    def entry_indices(self) -> Iterator[tuple[Ints, Ints]]:
        """Yield, for each element, the global rows and columns of its entries in the upper triangle."""

    def entries(self, shift: float) -> Floats:
        """Return those entries, element after element, without the skeleton's mass and Robin terms."""

    def reduced_to(self, band: Band) -> "Form":
        """Return a form with the same `entry_indices` that is cheaper to apply, and accurate only on the band."""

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
        self._indices, entries = [], []
        for element, numbers in zip(elements, skeleton.global_numbers, strict=True):
            matrix = element.sparse_matrix()
            rows, columns = numbers[matrix.row], numbers[matrix.col]
            upper = rows <= columns
            self._indices.append((rows[upper], columns[upper]))
            entries.append(matrix.data[upper])
        self._entries = join(entries)

    def entry_indices(self) -> Iterator[tuple[Ints, Ints]]:
        """Yield the indices of each element's nonzero entries."""
        return iter(self._indices)

    def entries(self, shift: float) -> Floats:
        """Return the entries, which do not depend on the shift."""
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
    global_numbers: list[Ints]  # of each element's interface nodes
    is_upper: list[Bools]  # for each element, (interface, interface): the entries in the global upper triangle

    @classmethod
    def of(cls, condensations: list[tuple[Condensed, Ints | None]], skeleton: Skeleton) -> "CondensedForm":
        """Return the form of a rank's elements, each given by its condensation and by its nodes in that."""
        sources = [source for source, _ in condensations]
        distinct = {source: Interior.whole(source) for source in dict.fromkeys(sources)}
        return cls(
            [distinct[source] for source in sources],
            [nodes for _, nodes in condensations],
            np.sort(join([source.eigenvalues for source in sources])),
            skeleton.global_numbers,
            [numbers[:, None] <= numbers for numbers in skeleton.global_numbers],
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

    def entry_indices(self) -> Iterator[tuple[Ints, Ints]]:
        """Yield the indices of all the pairs of each element's interface nodes."""
        for numbers, is_upper in zip(self.global_numbers, self.is_upper, strict=True):
            rows, columns = np.nonzero(is_upper)
            yield numbers[rows], numbers[columns]

    def entries(self, shift: float) -> Floats:
        """Return the entries of the Schur complements, each of which is computed once for congruent elements."""
        entries = [np.empty(0)] * len(self.interiors)
        for interior, positions in self.congruent_positions.items():
            block = interior.schur(shift)
            for position in positions:
                entries[position] = block[self.is_upper[position]]
        return join(entries)

    def reduced_to(self, band: Band) -> "CondensedForm":
        """Return the form with every interior reduced to the band."""
        reduced = {interior.source: reduce_to_band(interior.source, band) for interior in self.congruent_positions}
        return replace(self, interiors=[reduced[interior.source] for interior in self.interiors])

    def nodal_values(self, position: int, modal: Floats, on_skeleton: Floats, eigenvalues: Floats) -> Floats:
        """Return the given values on the interface, and those of the modes inside."""
        values = self.interiors[position].nodal_values(modal, on_skeleton, eigenvalues)
        return values if (nodes := self.nodes[position]) is None else values[np.argsort(nodes)]
