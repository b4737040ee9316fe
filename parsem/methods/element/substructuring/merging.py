"""The merging of a rank's elements into ever larger substructures, and the order of elimination that follows from it.

When substructures are merged, the skeleton nodes that only they touch can be eliminated from the sum of their Schur
complements. As in a multifrontal solver, that dense sum is called a *front*. Merging ends with two substructures if
the rank has the whole mesh, and otherwise with one for each connected part. Everything here is local to a rank.
"""

import heapq
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from parsem.arrays import Bools, Ints
from parsem.methods.element.substructuring.skeleton import join

# Handling one more front takes as long as reading this many entries. A tuning choice, which affects only the work.
FRONT_OVERHEAD = 12_000


@dataclass(frozen=True)
class Front:
    """One merging. Substructures are numbered with the elements first, and then one for each front in turn."""

    parts: list[int]  # the substructures that are merged
    places: list[Ints]  # for each part, the rows of the front that its nodes have
    inner: slice  # the nodes that are eliminated. They have the first rows.
    outer: Ints  # the other nodes, ascending


@dataclass(frozen=True)
class Merging:
    """The fronts of a rank. Its nodes are numbered in the order of their elimination, with those that remain last."""

    nodes: Ints  # the global number of each node. Those of the remaining nodes ascend.
    fronts: list[Front]
    remaining: dict[int, Ints]  # the substructures that are not merged further, each with its nodes

    @property
    def eliminated_count(self) -> int:
        return self.fronts[-1].inner.stop if self.fronts else 0


@dataclass
class _Substructure:
    """A substructure in terms of *node sets*. The nodes of one set are touched by the same elements."""

    touches: Counter[int]  # for each of its outer sets, how many of its elements touch it
    inner: list[int] = field(default_factory=list)  # the sets that its front eliminates
    parts: list[int] = field(default_factory=list)


def merge_elements(global_numbers: Sequence[Ints], is_shared: Bools) -> Merging:
    """Return the merging of elements with these skeleton nodes.

    `is_shared` says, for the nodes of each element in turn, whether an element of another rank touches them too.
    """
    nodes, numbers = np.unique(join(global_numbers, int), return_inverse=True)
    element_nodes = np.split(numbers, np.cumsum([len(each) for each in global_numbers], dtype=int))[:-1]
    must_remain = np.zeros(len(nodes), bool)
    must_remain[numbers] = is_shared
    sets = _node_sets(element_nodes, must_remain)
    merger = _GreedyMerger([np.unique(sets[each]).tolist() for each in element_nodes], sets, must_remain)
    merged = merger.merge_all()

    # Sorting the nodes by their fronts makes the inner nodes of each consecutive.
    front_of_set = np.full(len(merger.sizes), len(merged))
    for position, substructure in enumerate(merged.values()):
        front_of_set[substructure.inner] = position
    order = np.argsort(front_of_set[sets], kind="stable")
    ends = np.cumsum(np.bincount(front_of_set[sets], minlength=len(merged))).tolist()
    renumbered = np.argsort(order)
    outer_nodes = [renumbered[each] for each in element_nodes]
    final_numbers = {old: new for new, old in enumerate([*range(len(element_nodes)), *merged])}
    fronts = []
    for substructure, start, end in zip(merged.values(), [0, *ends], ends, strict=False):
        parts = [final_numbers[part] for part in substructure.parts]
        rows = np.unique(np.concatenate([outer_nodes[part] for part in parts]))
        places = [np.searchsorted(rows, outer_nodes[part]) for part in parts]
        fronts.append(Front(parts, places, slice(start, end), rows[end - start :]))
        outer_nodes.append(fronts[-1].outer)
    remaining = [final_numbers[number] for number in merger.unmerged]
    return Merging(nodes[order], fronts, {number: outer_nodes[number] for number in remaining})


def _node_sets(element_nodes: Sequence[Ints], must_remain: Bools) -> Ints:
    """Return a label for each node, which is equal on those that the same elements touch."""
    labels, unused = must_remain.astype(int), 2
    for nodes in element_nodes:
        distinct, within = np.unique(labels[nodes], return_inverse=True)
        labels[nodes], unused = unused + within, unused + len(distinct)
    return np.unique(labels, return_inverse=True)[1]


class _GreedyMerger:
    """Always merges the two neighbours that add the fewest entries per eliminated node: the minimum mean fill."""

    def __init__(self, element_sets: list[list[int]], sets: Ints, must_remain: Bools) -> None:
        self.sizes: list[int] = np.bincount(sets).tolist()
        self._all = [_Substructure(Counter(each)) for each in element_sets]
        self.unmerged = dict.fromkeys(range(len(element_sets)))
        self._holders: list[set[int]] = [set() for _ in self.sizes]  # the unmerged substructures that touch each set
        for number, own in enumerate(element_sets):
            for label in own:
                self._holders[label].add(number)
        # A set is eliminated once it has this many touches. One that must remain never has.
        self._complete = (
            np.array([len(each) for each in self._holders]) + (np.bincount(sets, must_remain) > 0)
        ).tolist()
        self._candidates: list[tuple[float, int, int]] = []
        self._fronts: dict[int, _Substructure] = {}

    def merge_all(self) -> dict[int, _Substructure]:
        """Return the merged substructures that have a front of their own, by their numbers, ascending."""
        for number in self.unmerged:
            self._offer(number)
        while self._candidates:
            _, first, second = heapq.heappop(self._candidates)
            if first in self.unmerged and second in self.unmerged:
                self._merge(first, second)
        return self._fronts

    def _size(self, labels: Iterable[int]) -> int:
        return sum(map(self.sizes.__getitem__, labels))

    def _offer(self, number: int) -> None:
        """Make candidates of the pairs of a substructure and each earlier one with which alone it shares a set."""
        touches = self._all[number].touches
        for other in {min(self._holders[label]) for label in touches if len(self._holders[label]) == 2} - {number}:
            others = self._all[other].touches
            inner = self._size(label for label in touches if touches[label] + others[label] == self._complete[label])
            if inner:
                fill = (self._size(touches) - inner) * (self._size(others) - inner)
                heapq.heappush(self._candidates, (fill / inner, other, number))

    def _merge(self, first: int, second: int) -> None:
        touches, number = self._all[first].touches + self._all[second].touches, len(self._all)
        inner = [label for label, count in touches.items() if count == self._complete[label]]
        if len(inner) == len(touches):  # the last interface is left to the engine
            return
        for label in touches:
            self._holders[label] -= {first, second}
            self._holders[label].add(number)
        for label in inner:
            del touches[label]
        merged = _Substructure(touches, inner)
        for part in (first, second):
            del self.unmerged[part]
            if part in self._fronts and self._pays_to_absorb(merged, self._fronts[part]):
                absorbed = self._fronts.pop(part)
                merged.inner += absorbed.inner
                merged.parts += absorbed.parts
            else:
                merged.parts.append(part)
        self._all.append(merged)
        self._fronts[number], self.unmerged[number] = merged, None
        self._offer(number)

    def _pays_to_absorb(self, merged: _Substructure, part: _Substructure) -> bool:
        """Return whether the zeros that a joint front would store cost less than a separate front for the part."""
        inner, outer, part_inner, part_outer = map(self._size, (merged.inner, merged.touches, part.inner, part.touches))
        return part_inner * (2 * inner + outer - part_outer) < FRONT_OVERHEAD
