"""The two forms of the shifted operator, as what a rank's elements add to the skeleton's matrix."""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.methods.element.assembly.element import Element, interface_and_interior
from parsem.methods.element.substructuring.condensation import condense_all
from parsem.methods.element.substructuring.reduction import Band, Interior, reduce_to_band
from parsem.methods.element.substructuring.skeleton import Skeleton, join


class Form(Protocol):
    """Local to a rank. The poles are the interior unknowns that are eliminated; the assembled form has none."""

    interiors: list[Interior]
    poles: Floats  # those of the elements themselves, ascending, whatever the reduction
    eliminated: int  # the interior nodes that the poles stand for
    reach: float  # shifts must stay below it

    def pairs(self) -> Iterator[tuple[Ints, Ints]]:
        """For each element, the global rows and columns of its entries in the upper triangle."""

    def entries(self, shift: float) -> Floats:
        """Without the terms in M and σ, which are diagonal."""

    def restrict(self, band: Band | None) -> None:
        """Be accurate only on a band, if that is faster; or everywhere again."""

    def nodal(self, place: int, amplitudes: Floats, rim: Floats, eigenvalues: Floats) -> Floats:
        """(nodes, m) eigenvectors on one of the rank's elements."""


class AssembledForm:
    def __init__(self, elements: list[Element], skeleton: Skeleton) -> None:
        self.interiors: list[Interior] = []
        self.poles, self.eliminated, self.reach = np.empty(0), 0, math.inf
        self._pairs, entries = [], []
        for element, numbers in zip(elements, skeleton.numbers, strict=True):
            matrix = element.sparse_matrix()
            rows, columns = numbers[matrix.row], numbers[matrix.col]
            upper = rows <= columns
            self._pairs.append((rows[upper], columns[upper]))
            entries.append(matrix.data[upper])
        self._entries = join(entries)

    def pairs(self) -> Iterator[tuple[Ints, Ints]]:
        return iter(self._pairs)

    def entries(self, shift: float) -> Floats:
        return self._entries

    def restrict(self, band: Band | None) -> None:
        """Nothing is gained."""

    def nodal(self, place: int, amplitudes: Floats, rim: Floats, eigenvalues: Floats) -> Floats:
        return rim


class CondensedForm:
    def __init__(self, elements: list[Element], skeleton: Skeleton, reach: float) -> None:
        self._shapes, self._numbers = [element.shape for element in elements], skeleton.numbers
        self._upper = [numbers[:, None] <= numbers for numbers in skeleton.numbers]
        self._sources = condense_all(elements, reach)
        self.eliminated = sum(len(source.scaling) for source in self._sources)
        self.reach = min((source.reach for source in self._sources), default=math.inf)
        self.poles = np.sort(join([source.poles for source in self._sources]))
        self.restrict(None)

    def pairs(self) -> Iterator[tuple[Ints, Ints]]:
        for numbers, upper in zip(self._numbers, self._upper, strict=True):
            rows, columns = np.nonzero(upper)
            yield numbers[rows], numbers[columns]

    def entries(self, shift: float) -> Floats:
        entries = [np.empty(0)] * len(self.interiors)
        for interior, places in self._users.items():
            block = interior.schur(shift)
            for place in places:
                entries[place] = block[self._upper[place]]
        return join(entries)

    def restrict(self, band: Band | None) -> None:
        distinct = {s: reduce_to_band(s, band) if band else Interior.whole(s) for s in dict.fromkeys(self._sources)}
        self.interiors = [distinct[source] for source in self._sources]
        self._users: dict[Interior, list[int]] = {}
        for place, interior in enumerate(self.interiors):
            self._users.setdefault(interior, []).append(place)

    def nodal(self, place: int, amplitudes: Floats, rim: Floats, eigenvalues: Floats) -> Floats:
        outer, inner = interface_and_interior(self._shapes[place])
        values = np.empty((len(outer) + len(inner), len(eigenvalues)))
        values[outer] = rim
        values[inner] = self.interiors[place].values(amplitudes, rim, eigenvalues)
        return values
