"""The unknowns that stay in the sparse matrix, shared out over a team, and the assembly of that matrix."""

from collections.abc import Iterable, Sequence

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.methods.element.assembly.element import interface_and_interior
from parsem.methods.element.mesh import topology
from parsem.methods.element.mesh.mesh import Mesh
from parsem.parallel.team import Team
from parsem.slicing.engines.protocol import Pattern


def partition(mesh: Mesh, ranks: int) -> Ints:
    """The rank of each element, by bisecting the longest extent again and again."""
    centres = mesh.sample_positions.reshape(len(mesh), -1, mesh.dimension).mean(axis=1)
    weights = (mesh.degrees + 1.0).prod(axis=1) ** 1.5
    owners = np.zeros(len(mesh), int)

    def share(elements: Ints, first: int, count: int) -> None:
        owners[elements] = first
        if count > 1 and len(elements) > 1:
            ordered = elements[np.argsort(centres[elements, np.ptp(centres[elements], axis=0).argmax()], kind="stable")]
            running = np.cumsum(weights[ordered])
            cut = 1 + int(np.abs(running[:-1] - running[-1] * (count // 2) / count).argmin())
            share(ordered[:cut], first, count // 2)
            share(ordered[cut:], first + count // 2, count - count // 2)

    # A box may need far less memory and set-up than a curved element, so each rank takes its share of both kinds.
    kinds = [np.flatnonzero(mesh.is_box), np.flatnonzero(~mesh.is_box)]
    for elements in kinds if min(map(len, kinds)) >= ranks else [np.arange(len(mesh))]:
        share(elements, 0, ranks)
    return owners


class Skeleton:
    """The nodes on the elements' rims, or all their nodes. The lowest rank that touches a node owns it.

    A rank holds values in two layouts: for the nodes it owns, and *by element*, one copy for each of its elements.
    """

    def __init__(self, mesh: Mesh, team: Team, with_interiors: bool) -> None:
        self.team = team
        # One rank decides, since ties may round differently on another kind of processor.
        owners = team.broadcast(partition(mesh, team.size))
        self.elements = np.flatnonzero(owners == team.rank)
        order = np.argsort(owners, kind="stable")
        nodes = [self._nodes(mesh.degrees[index], with_interiors) for index in order]
        keys = [
            topology.lattice_keys(mesh.cells[e], mesh.degrees[e]).ravel()[n] for e, n in zip(order, nodes, strict=True)
        ]
        numbers = topology.number(keys)
        seen = np.concatenate([[0], np.maximum.accumulate([n.max() + 1 for n in numbers])])
        bounds = np.searchsorted(owners[order], np.arange(team.size + 1))
        self._ranges = seen[bounds]
        mine = slice(bounds[team.rank], bounds[team.rank + 1])
        self.nodes: list[Ints] = nodes[mine]  # each element's own numbers of its skeleton nodes
        self.numbers: list[Ints] = numbers[mine]  # and the global ones
        self.size = int(seen[-1])
        self.first, self.owned = int(self._ranges[team.rank]), int(np.diff(self._ranges)[team.rank])
        ends = np.cumsum([0, *map(len, self.nodes)])
        self.spans = [slice(start, end) for start, end in zip(ends[:-1], ends[1:], strict=True)]
        self._route = Route(join(self.numbers, int), self._ranges, team)
        self._places = self._route.received - self.first

    @staticmethod
    def _nodes(degrees: Ints, with_interiors: bool) -> Ints:
        return np.arange((degrees + 1).prod()) if with_interiors else interface_and_interior(tuple(degrees + 1))[0]

    def spread(self, owned: Floats) -> Floats:
        """From owned values to values by element. Collective."""
        return self._route.backward(owned[self._places])

    def collect(self, by_element: Floats) -> Floats:
        """Sum the elements' values at the nodes' owners. Collective."""
        return _sum_rows(self._places, self._route.forward(by_element), self.owned)

    def assembler(self, pairs: Iterable[tuple[Ints, Ints]]) -> "Assembler":
        """For entries at these global (row, column) pairs of the upper triangle, element after element. Collective."""
        keys = join([rows * self.size + columns for rows, columns in pairs], np.int64)
        return Assembler(Route(keys, self._ranges * self.size, self.team), self.first, self.owned, self.size)


class Route:
    """Carries values, one for each of a rank's keys, to the ranks that own those keys, and back."""

    def __init__(self, keys: Ints, ranges: Ints, team: Team) -> None:
        self._team = team
        self.received = keys
        if team.size > 1:
            owners = np.searchsorted(ranges, keys, side="right") - 1
            self._stays = owners == team.rank
            leaving = np.flatnonzero(~self._stays)
            self._leaving = leaving[np.argsort(owners[leaving], kind="stable")]
            self._sent = np.bincount(owners[leaving], minlength=team.size).tolist()
            self._arriving = team.alltoall(self._sent)
            self.received = self.forward(keys)

    def forward(self, values: Floats) -> Floats:
        if self._team.size == 1:
            return values
        arrived = self._team.exchange(values[self._leaving], self._sent, self._arriving)
        return np.concatenate([values[self._stays], arrived])

    def backward(self, values: Floats) -> Floats:
        if self._team.size == 1:
            return values
        staying = len(self._stays) - len(self._leaving)
        result = np.empty((len(self._stays), *values.shape[1:]))
        result[self._stays] = values[:staying]
        result[self._leaving] = self._team.exchange(values[staying:], self._arriving, self._sent)
        return result


class Assembler:
    """Sums the elements' entries into a rank's rows of the matrix."""

    def __init__(self, route: Route, first: int, owned: int, size: int) -> None:
        self._route = route
        keys, self._places = np.unique(route.received, return_inverse=True)
        route.received = keys[:0]
        self.pattern = Pattern(size, np.searchsorted(keys, (first + np.arange(owned + 1)) * size), keys % size)

    @property
    def diagonal(self) -> Ints:
        """The place of each row's diagonal entry."""
        return self.pattern.starts[:-1]

    def sum(self, entries: Floats) -> Floats:
        """Collective."""
        return _sum_rows(self._places, self._route.forward(entries), len(self.pattern.columns))


def join(arrays: Sequence[Floats], dtype: type = float) -> Floats:
    """Concatenate, also for a rank that has no elements."""
    return np.concatenate([np.empty(0, dtype), *arrays])


def _sum_rows(places: Ints, values: Floats, size: int) -> Floats:
    if values.ndim == 1:
        return np.bincount(places, values, size).astype(float, copy=False)
    width = values.shape[1]
    return _sum_rows((places[:, None] * width + np.arange(width)).ravel(), values.ravel(), size * width).reshape(
        size, width
    )
