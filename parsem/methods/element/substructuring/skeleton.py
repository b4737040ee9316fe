"""The skeleton, which is the set of nodes that stay in the sparse matrix: its distribution, and the matrix's assembly.

A rank holds values on the skeleton in two layouts. *Owned* values have one row per node that the rank owns. Values
*by element* have one row per skeleton node of each of the rank's elements in turn, so a shared node is repeated.
"""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from parsem.arrays import Floats, Ints
from parsem.geometry import topology
from parsem.methods.element.mesh.mesh import Mesh
from parsem.parallel.team import Team
from parsem.slicing.engines.protocol import Pattern

# An element's work is taken as its number of nodes to this power, which in 2D is the size of its coupling matrix.
WORK_EXPONENT = 1.5


def partition(mesh: Mesh, ranks: int) -> Ints:
    """Return the (E,) rank of each element, by recursive coordinate bisection with equal work on every rank."""
    centres = mesh.sample_positions.reshape(len(mesh), -1, mesh.dimension).mean(axis=1)
    work = (mesh.degrees + 1.0).prod(axis=1) ** WORK_EXPONENT
    owners = np.zeros(len(mesh), int)

    def bisect(elements: Ints, first_rank: int, rank_count: int) -> None:
        owners[elements] = first_rank
        if rank_count > 1 and len(elements) > 1:
            longest_axis = np.ptp(centres[elements], axis=0).argmax()
            ordered = elements[np.argsort(centres[elements, longest_axis], kind="stable")]
            cumulative, half = np.cumsum(work[ordered]), rank_count // 2
            split = 1 + int(np.abs(cumulative[:-1] - cumulative[-1] * half / rank_count).argmin())
            bisect(ordered[:split], first_rank, half)
            bisect(ordered[split:], first_rank + half, rank_count - half)

    # A box may need far less memory and set-up than a curved element, so the two kinds are divided separately.
    kinds = [np.flatnonzero(mesh.is_box), np.flatnonzero(~mesh.is_box)]
    for elements in kinds if min(map(len, kinds)) >= ranks else [np.arange(len(mesh))]:
        bisect(elements, 0, ranks)
    return owners


class NodeDistribution:
    """Numbered nodes that are distributed over a team, and those that each of a rank's elements touches. Collective.

    Rank r owns the nodes from ranges[r] up to ranges[r + 1].
    """

    def __init__(self, global_numbers: list[Ints], ranges: Ints, team: Team) -> None:
        self.global_numbers, self._node_ranges, self.team = global_numbers, ranges, team
        self.element_rows = consecutive_slices(map(len, global_numbers))  # in the layout by element
        self.size = int(ranges[-1])
        self.owned = slice(int(ranges[team.rank]), int(ranges[team.rank + 1]))
        self.owned_count = self.owned.stop - self.owned.start
        self._route = Route(join(global_numbers, int), ranges, team)
        self._owned_rows = self._route.received_keys - self.owned.start
        count = len(self._owned_rows)
        self._summation = sparse.csr_matrix(
            (np.ones(count), (self._owned_rows, np.arange(count))), (self.owned_count, count)
        )

    def scatter(self, owned: Floats) -> Floats:
        """Copy owned values to the layout by element. Collective."""
        return self._route.from_owners(owned[self._owned_rows])

    def assemble(self, by_element: Floats) -> Floats:
        """Sum values by element into owned values. This is the transpose of `scatter`. Collective."""
        arrived = self._route.to_owners(by_element)
        return _sums(self._owned_rows, arrived, self.owned_count) if arrived.ndim == 1 else self._summation @ arrived

    def matrix_assembler(self, indices: Iterable[tuple[Ints, Ints]]) -> "MatrixAssembler":
        """Return the assembler of entries at each element's global rows and columns, with row ≤ column. Collective."""
        keys = join([rows * self.size + columns for rows, columns in indices], np.int64)
        route = Route(keys, self._node_ranges * self.size, self.team)
        return MatrixAssembler(route, self.owned.start, self.owned_count, self.size)


class Skeleton(NodeDistribution):
    """Some nodes of each element of a mesh, given by their flat numbers in it, distributed over a team. Collective.

    The lowest rank that touches a node owns it, and each rank's nodes have consecutive global numbers.
    """

    def __init__(self, mesh: Mesh, team: Team, owners: Ints, nodes: Sequence[Ints], own_nodes: Sequence[Ints]) -> None:
        """`nodes` are ascending. `own_nodes` are the same for this rank's elements, in the order that it will use."""
        self.elements = np.flatnonzero(owners == team.rank)  # the numbers in the mesh of this rank's elements

        # Numbering the nodes as they first appear, with the elements sorted by rank, gives each rank one range.
        by_rank = np.argsort(owners, kind="stable")
        keys = [
            topology.lattice_keys(mesh.cells[element], mesh.degrees[element]).ravel()[nodes[element]]
            for element in by_rank
        ]
        global_numbers = topology.number(keys)
        nodes_before = np.concatenate([[0], np.maximum.accumulate([numbers.max() + 1 for numbers in global_numbers])])
        element_ranges = np.searchsorted(owners[by_rank], np.arange(team.size + 1))

        mine = slice(element_ranges[team.rank], element_ranges[team.rank + 1])
        self.local_numbers = list(own_nodes)  # of each element's skeleton nodes, in its own grid
        own_numbers = [
            numbers[np.searchsorted(nodes[element], own)]
            for element, numbers, own in zip(self.elements.tolist(), global_numbers[mine], own_nodes, strict=True)
        ]
        super().__init__(own_numbers, nodes_before[element_ranges], team)


class Route:
    """A communication plan that carries one value per key to the rank that owns the key, and back. Collective.

    Rank r owns the keys from ranges[r] up to ranges[r + 1].
    """

    def __init__(self, keys: Ints, ranges: Ints, team: Team) -> None:
        self._team = team
        self.received_keys = keys  # the key of each row that `to_owners` returns
        if team.size > 1:
            owners = np.searchsorted(ranges, keys, side="right") - 1
            self._stays = owners == team.rank
            leaving = np.flatnonzero(~self._stays)
            self._leaving = leaving[np.argsort(owners[leaving], kind="stable")]
            self._sent_counts = np.bincount(owners[leaving], minlength=team.size).tolist()
            self._received_counts = team.alltoall(self._sent_counts)
            self.received_keys = self.to_owners(keys)

    def to_owners(self, values: Floats) -> Floats:
        """Send each row to its key's owner. Return the rows that stay here, followed by those that arrive."""
        if self._team.size == 1:
            return values
        arrived = self._team.exchange(values[self._leaving], self._sent_counts, self._received_counts)
        return np.concatenate([values[self._stays], arrived])

    def from_owners(self, values: Floats) -> Floats:
        """Send rows back the way that `to_owners` brought them, and return one for each of this rank's keys."""
        if self._team.size == 1:
            return values
        staying = len(self._stays) - len(self._leaving)
        result = np.empty((len(self._stays), *values.shape[1:]))
        result[self._stays] = values[:staying]
        result[self._leaving] = self._team.exchange(values[staying:], self._received_counts, self._sent_counts)
        return result


class MatrixAssembler:
    """Sums the elements' entries into a rank's rows of the upper triangle. An entry's key is row · size + column."""

    def __init__(self, route: Route, first_row: int, row_count: int, size: int) -> None:
        self._route = route
        keys, self._destinations = np.unique(route.received_keys, return_inverse=True)
        route.received_keys = keys[:0]  # they take as much memory as the entries, and are not needed again
        starts = np.searchsorted(keys, (first_row + np.arange(row_count + 1)) * size)
        self.pattern = Pattern(size, starts, keys % size)

    @property
    def diagonal(self) -> Ints:
        """The position of each row's diagonal entry, which in the upper triangle is the row's first."""
        return self.pattern.starts[:-1]

    def assemble(self, entries: Floats) -> Floats:
        """Return the matrix's entries in the order of `pattern`, from those of the rank's elements. Collective."""
        return _sums(self._destinations, self._route.to_owners(entries), len(self.pattern.columns))


def join(arrays: Sequence[Floats], dtype: type = float) -> Floats:
    """Concatenate one-dimensional arrays, of which a rank without elements has none."""
    return np.concatenate([np.empty(0, dtype), *arrays])


def consecutive_slices(lengths: Iterable[int]) -> list[slice]:
    """Return the slices that arrays of these lengths occupy when they are joined."""
    return [slice(start, end) for start, end in itertools.pairwise(itertools.accumulate(lengths, initial=0))]


def _sums(destinations: Ints, values: Floats, size: int) -> Floats:
    """Return `size` numbers, where number j is the sum of the `values` whose destination is j."""
    return np.bincount(destinations, values, size).astype(float, copy=False)
