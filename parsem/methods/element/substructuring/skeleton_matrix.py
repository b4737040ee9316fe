"""The skeleton's matrix, and its factorisation by the engine, with or without first merging each rank's elements.

All subproblems share one sparsity pattern and one symbolic factorisation. For that a Dirichlet node stays in the
matrix, with a unit row and no mass. Its eigenvalue is then infinite, and is never counted. Every method is collective.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Protocol

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.methods.element.substructuring.fronts import Elimination, eliminate
from parsem.methods.element.substructuring.merging import merge_elements
from parsem.methods.element.substructuring.skeleton import NodeDistribution, join
from parsem.slicing.engines.protocol import Breakdown, Engine, SparseFactors, SparseMatrix


class SkeletonMatrix(Protocol):
    """The sum of the elements' blocks and of a diagonal. It stores one factorisation at a time."""

    def factor(self, blocks: list[Floats], diagonal: Floats, is_dirichlet: Bools) -> SparseFactors:
        """Factor the matrix, or raise `Breakdown`. All earlier factors become stale.

        `diagonal` is given on the owned nodes, and `is_dirichlet` on all the nodes of the mesh.
        """

    def destroy(self) -> None:
        """Free the matrix and its factors."""


class DistributedMatrix:
    """The `SkeletonMatrix` that the engine holds whole. A block is a list of entries in the upper triangle."""

    def __init__(self, nodes: NodeDistribution, indices: Iterable[tuple[Ints, Ints]], engine: Engine) -> None:
        """`indices` are the global rows and columns of each block's entries."""
        self._nodes, self._engine, self._assembler = nodes, engine, nodes.matrix_assembler(indices)
        self.pattern = self._assembler.pattern
        self._matrix: SparseMatrix | None = None

    def entries(self, blocks: list[Floats], diagonal: Floats, is_dirichlet: Bools) -> Floats:
        """Return a rank's entries, in the order of `pattern`."""
        entries, is_fixed = self._assembler.assemble(join(blocks)), is_dirichlet[self._nodes.owned]
        if is_dirichlet.any():
            entries[is_dirichlet[self.pattern.columns] | np.repeat(is_fixed, np.diff(self.pattern.starts))] = 0
        entries[self._assembler.diagonal] += np.where(is_fixed, 1, diagonal)
        return entries

    def factor(self, blocks: list[Floats], diagonal: Floats, is_dirichlet: Bools) -> SparseFactors:
        if self._matrix is None:
            self._matrix = self._engine.matrix(self.pattern, self._nodes.team)
        return self._matrix.factor(self.entries(blocks, diagonal, is_dirichlet))

    def destroy(self) -> None:
        if self._matrix is not None:
            self._matrix.destroy()
        self._matrix = None


class BlockMatrix(DistributedMatrix):
    """The same for dense blocks, on the skeleton of a mesh of some dimension."""

    def __init__(self, nodes: NodeDistribution, by_block: list[Ints], engine: Engine, dimension: int) -> None:
        """`by_block` are the global numbers of each block's rows."""
        self._is_upper = [each[:, None] <= each for each in by_block]
        pairs = zip(by_block, map(np.nonzero, self._is_upper), strict=True)
        super().__init__(nodes, ((each[rows], each[columns]) for each, (rows, columns) in pairs), engine)
        self.pattern = replace(self.pattern, skeleton_dimension=dimension)

    def entries(self, blocks: list[Floats], diagonal: Floats, is_dirichlet: Bools) -> Floats:
        upper = [block[is_upper] for block, is_upper in zip(blocks, self._is_upper, strict=True)]
        return super().entries(upper, diagonal, is_dirichlet)


class MergedMatrix:
    """The `SkeletonMatrix` of dense blocks. The engine holds only the nodes that remain after the ranks' merging."""

    def __init__(self, skeleton: NodeDistribution, engine: Engine, dimension: int) -> None:
        self._team, numbers = skeleton.team, join(skeleton.global_numbers, int)
        touches = skeleton.scatter(skeleton.assemble(np.ones(len(numbers))))
        self._merging = merging = merge_elements(skeleton.global_numbers, touches > np.bincount(numbers)[numbers])

        # Only this rank touches an eliminated node, so it owns it.
        self._eliminated_rows = merging.nodes[: merging.eliminated_count] - skeleton.owned.start
        self._remaining_rows = np.setdiff1d(np.arange(skeleton.owned_count), self._eliminated_rows)
        by_rank = self._team.allgather(skeleton.owned.start + self._remaining_rows)
        self._remaining_numbers = np.concatenate(by_rank)
        renumbered = np.searchsorted(self._remaining_numbers, merging.nodes)
        ranges = np.cumsum([0, *map(len, by_rank)])
        self._remaining = NodeDistribution([renumbered[merging.eliminated_count :]], ranges, self._team)

        by_block = [renumbered[nodes] for nodes in merging.remaining.values()]
        self._matrix = BlockMatrix(self._remaining, by_block, engine, dimension)
        self._latest: SparseFactors | None = None

    def factor(self, blocks: list[Floats], diagonal: Floats, is_dirichlet: Bools) -> SparseFactors:
        self._invalidate_latest()
        merging = self._merging
        try:
            elimination, blocks = eliminate(
                merging, blocks, diagonal[self._eliminated_rows], is_dirichlet[merging.nodes]
            )
            outcome: int | Breakdown = elimination.negative_count
        except Breakdown as breakdown:
            outcome = breakdown
        negative_count = 0
        for each in self._team.allgather(outcome):  # every rank raises if one has failed
            if isinstance(each, Breakdown):
                raise each
            negative_count += each
        factors = self._matrix.factor(blocks, diagonal[self._remaining_rows], is_dirichlet[self._remaining_numbers])
        self._latest = SparseFactors(
            negative_count + factors.negative_count, lambda right: self._solve(elimination, factors, right)
        )
        return self._latest

    def destroy(self) -> None:
        self._invalidate_latest()
        self._matrix.destroy()

    def _invalidate_latest(self) -> None:
        if self._latest is not None:
            self._latest.invalidate()

    def _solve(self, elimination: Elimination, factors: SparseFactors, right: Floats) -> Floats:
        values, count = np.zeros((len(self._merging.nodes), *right.shape[1:])), len(self._eliminated_rows)
        values[:count] = right[self._eliminated_rows]
        elimination.forward(values)
        on_remaining = factors.solve(right[self._remaining_rows] + self._remaining.assemble(values[count:]))
        values[count:] = self._remaining.scatter(on_remaining)
        elimination.backward(values)
        solution = np.empty(right.shape)
        solution[self._eliminated_rows], solution[self._remaining_rows] = values[:count], on_remaining
        return solution
