"""The division of the cells among the ranks of a team, and the global numbers of the basis functions.

Every rank holds the whole mesh, which is small beside its matrices. Coefficients have two layouts. *Owned* values have
one row per unknown that the rank owns. Values *by cell* are (c, functions, m), for the rank's c cells, and are zero
for a function that a Dirichlet condition removes.
"""

import numpy as np
from scipy import sparse

from parsem.arrays import Bools, Floats, Ints
from parsem.methods.element.substructuring.skeleton import MatrixAssembler, Route
from parsem.methods.simplex.basis import HierarchicalBasis, entity_vertices
from parsem.methods.simplex.mesh import SimplexMesh
from parsem.parallel.team import Team

REMOVED = -1  # the number of a function that a Dirichlet condition removes


def cell_owners(mesh: SimplexMesh, ranks: int) -> Ints:
    """Return the rank (C,) of each cell, by recursive coordinate bisection into equal numbers of cells."""
    middle = np.full((1, mesh.dimension), 1 / (mesh.dimension + 1))
    centres, owners = mesh.positions(np.arange(len(mesh)), middle)[:, 0], np.zeros(len(mesh), int)
    pending = [(np.arange(len(mesh)), 0, ranks)]
    while pending:
        cells, first_rank, count = pending.pop()
        owners[cells] = first_rank
        if count > 1 and len(cells) > 1:
            cells = cells[np.argsort(centres[cells, np.ptp(centres[cells], axis=0).argmax()], kind="stable")]
            half = count // 2
            split = max(1, len(cells) * half // count)
            pending += [(cells[:split], first_rank, half), (cells[split:], first_rank + half, count - half)]
    return owners


def free_entities(mesh: SimplexMesh, is_dirichlet: Bools) -> list[Bools]:
    """Return, for each dimension, which entities lie on none of the facets that `is_dirichlet` (C, d + 1) marks."""
    masks = []
    for k, numbers in enumerate(mesh.entities):
        masks.append(np.ones(numbers.max() + 1, bool))
        for facet in range(mesh.dimension + 1):
            on_facet = (entity_vertices(mesh.dimension, k) != facet).all(axis=1)
            masks[k][numbers[is_dirichlet[:, facet]][:, on_facet]] = False
    return masks


class Numbering:
    """The unknowns of one group of the basis, distributed over a team. Collective throughout.

    The lowest rank that touches an entity owns its unknowns. A rank's unknowns have consecutive numbers, ordered by
    the dimension of their entity and then entity by entity.
    """

    def __init__(
        self, mesh: SimplexMesh, basis: HierarchicalBasis, group: slice, is_free: list[Bools], owners: Ints, team: Team
    ) -> None:
        self._team = team
        kinds, entities = basis.entity_dimensions[group], basis.entities[group]
        # By dimension k: the functions on one entity, and this rank's rows for all such entities.
        self.block_sizes = [int(((kinds == k) & (entities == 0)).sum()) for k in range(mesh.dimension + 1)]
        entity_owners = [np.full(len(mask), team.size) for mask in is_free]
        for lowest, numbers in zip(entity_owners, mesh.entities, strict=True):
            for rank in reversed(range(team.size)):
                lowest[numbers[owners == rank]] = rank
        counts = [size * mask for size, mask in zip(self.block_sizes, is_free, strict=True)]
        own_counts = [int(count[of == team.rank].sum()) for count, of in zip(counts, entity_owners, strict=True)]
        self.block_rows = [
            slice(end - count, end) for count, end in zip(own_counts, np.cumsum(own_counts), strict=True)
        ]

        all_counts, all_owners = np.concatenate(counts), np.concatenate(entity_owners)
        by_rank = np.argsort(all_owners, kind="stable")
        ends = np.concatenate([[0], np.cumsum(all_counts[by_rank])])
        starts = np.empty(len(by_rank), np.int64)
        starts[by_rank] = ends[:-1]
        self._ranges = ends[np.searchsorted(all_owners[by_rank], np.arange(team.size + 1))]
        self.size, self.owned_count = int(ends[-1]), sum(own_counts)

        offsets, cells = np.cumsum([0, *map(len, counts)]), np.flatnonzero(owners == team.rank)
        self._numbers = np.empty((len(cells), len(kinds)), np.int64)
        for function, (k, entity) in enumerate(zip(kinds, entities, strict=True)):
            of_cells = offsets[k] + mesh.entities[k][cells, entity]
            within = ((kinds == k) & (entities == entity))[:function].sum()
            self._numbers[:, function] = np.where(all_counts[of_cells] > 0, starts[of_cells] + within, REMOVED)

        flat = self._numbers.ravel()
        self._kept = np.flatnonzero(flat != REMOVED)
        self._route = Route(flat[self._kept], self._ranges, team)
        self._owned_rows = self._route.received_keys - self._ranges[team.rank]
        # On a team of one nothing travels, so the sum can read the values by cell where they are.
        sources = self._kept if team.size == 1 else np.arange(len(self._owned_rows))
        shape = self.owned_count, len(flat) if team.size == 1 else len(sources)
        self._sum = sparse.csr_matrix((np.ones(len(sources)), (self._owned_rows, sources)), shape)

    def scatter(self, owned: Floats) -> Floats:
        """Copy owned values (rows, m) to the layout by cell."""
        if self._team.size == 1:  # REMOVED indexes the last row
            return np.vstack([owned, np.zeros((1, owned.shape[1]))]).take(self._numbers, axis=0)
        by_cell = np.zeros((self._numbers.size, owned.shape[1]))
        by_cell[self._kept] = self._route.from_owners(owned[self._owned_rows])
        return by_cell.reshape(*self._numbers.shape, owned.shape[1])

    def assemble(self, by_cell: Floats) -> Floats:
        """Sum values by cell into owned values. This is the transpose of `scatter`."""
        flat = by_cell.reshape(self._numbers.size, by_cell.shape[2])
        return self._sum @ (flat if self._team.size == 1 else self._route.to_owners(flat[self._kept]))

    def matrix_assembler(self) -> tuple[MatrixAssembler, Bools]:
        """Return the assembler of the cells' upper triangles, and which of their entries (c, pairs) it takes."""
        first, second = (self._numbers[:, index] for index in np.triu_indices(self._numbers.shape[1]))
        rows, columns = np.minimum(first, second), np.maximum(first, second)
        is_entry = rows != REMOVED
        route = Route((rows * self.size + columns)[is_entry], self._ranges * self.size, self._team)
        return MatrixAssembler(route, int(self._ranges[self._team.rank]), self.owned_count, self.size), is_entry
