"""The static condensation of merged substructures at one shift, by dense symmetric factorisations.

With the subscripts i for a front's inner nodes and b for its outer ones, the Bunch-Kaufman factorisation is

    P S_ii Pᵀ = L D Lᵀ,

where D has blocks of one row and of two. With Y = L⁻¹ P S_ib, the Schur complement is S_bb - Yᵀ D⁻¹ Y. By Haynsworth's
formula, the matrix has as many negative eigenvalues as that complement and D together. Of a symmetric matrix, only the
upper triangle is kept up to date. Everything here is local to a rank.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from parsem.arrays import Bools, Floats, Ints
from parsem.methods.element.substructuring.merging import Front, Merging
from parsem.methods.element.substructuring.skeleton import consecutive_slices, join
from parsem.slicing.engines.protocol import Breakdown

# A shift is refused if eliminating a node adds entries of this many times the front's own, as it does very near an
# eigenvalue of a substructure. A safety limit: the rounding errors then stay below 1e-9 of those entries.
LARGEST_GROWTH = 4e6
# Tuning choices: LAPACK's work space per row, and how many entries of a part are added to a front at once.
LAPACK_BLOCK = 64
ENTRIES_PER_ADDITION = 50_000


class FrontFactors(NamedTuple):
    """What a solve needs of one front, apart from D."""

    inner: slice
    pivot_order: Ints  # the inner nodes, permuted by P
    outer: Ints
    lower: Floats  # L, below its diagonal and in Fortran's order
    multipliers: Floats  # (inner, outer): D⁻¹ Y


@dataclass(frozen=True)
class BlockDiagonal:
    """A symmetric matrix Q Λ Qᵀ with blocks of one row and of two, so that Q has such blocks too."""

    eigenvalues: Floats  # (n,): Λ
    pairs: Ints  # (k, 2): the rows of the blocks of two
    rotations: Floats  # (k, 2, 2)

    @classmethod
    def joined(cls, parts: list["BlockDiagonal"]) -> "BlockDiagonal":
        """Return the matrix that has these parts along its diagonal."""
        rows = consecutive_slices(len(part.eigenvalues) for part in parts)
        pairs = join([own.start + part.pairs.ravel() for part, own in zip(parts, rows, strict=True)], int)
        rotations = join([part.rotations.ravel() for part in parts])
        return cls(join([part.eigenvalues for part in parts]), pairs.reshape(-1, 2), rotations.reshape(-1, 2, 2))

    def rotate(self, rows: Floats, back: bool = False) -> Floats:
        """Multiply (n, m) values by Qᵀ, or by Q to go `back`, in place."""
        if len(self.pairs):
            rows[self.pairs] = (self.rotations if back else self.rotations.swapaxes(1, 2)) @ rows[self.pairs]
        return rows


@dataclass(frozen=True)
class Elimination:
    """The factors of a rank's fronts. Vectors have a row for each node of the `Merging`, and may have columns."""

    fronts: list[FrontFactors]
    pivots: BlockDiagonal  # the D of all the fronts

    @property
    def negative_count(self) -> int:
        return int(np.sum(self.pivots.eigenvalues < 0))

    def forward(self, values: Floats) -> None:
        """Condense a right-hand side onto the remaining nodes, in place."""
        for inner, pivot_order, outer, lower, multipliers in self.fronts:
            values[inner] = solved = _solve_triangular(lower, values[pivot_order], transposed=False)
            values[outer] -= multipliers.T.dot(solved)

    def backward(self, values: Floats) -> None:
        """Complete a solution in place, from the result of `forward` with the solution on the remaining nodes."""
        pivots = self.pivots
        rows = pivots.rotate((values[:, None] if values.ndim == 1 else values)[: len(pivots.eigenvalues)])
        rows /= pivots.eigenvalues[:, None]
        pivots.rotate(rows, back=True)
        for inner, pivot_order, outer, lower, multipliers in reversed(self.fronts):
            right = values[inner] - multipliers.dot(values[outer])
            values[pivot_order] = _solve_triangular(lower, right, transposed=True)


def eliminate(
    merging: Merging, blocks: list[Floats], diagonal: Floats, is_dirichlet: Bools
) -> tuple[Elimination, list[Floats]]:
    """Return the fronts' factors, and the Schur complement of each remaining substructure. Or raise `Breakdown`.

    The matrix is the sum of the elements' `blocks` and of the `diagonal`, which is given on the eliminated nodes. A
    Dirichlet node has a unit row.
    """
    complements, factors, diagonals = dict(enumerate(blocks)), [], []
    for number, front in enumerate(merging.fronts, len(blocks)):
        count = front.inner.stop - front.inner.start
        matrix = _summed(front, count + len(front.outer), [complements.pop(part) for part in front.parts])
        fixed = np.flatnonzero(np.concatenate([is_dirichlet[front.inner], is_dirichlet[front.outer]]))
        matrix[fixed] = matrix[:, fixed] = 0
        np.einsum("ii->i", matrix)[:count] += np.where(is_dirichlet[front.inner], 1, diagonal[front.inner])

        order, lower, pivots = _bunch_kaufman(matrix[:count, :count])
        multipliers, complements[number] = _schur_complement(matrix, order, lower, pivots)
        factors.append(FrontFactors(front.inner, front.inner.start + order, front.outer, lower, multipliers))
        diagonals.append(pivots)
    return Elimination(factors, BlockDiagonal.joined(diagonals)), [complements[number] for number in merging.remaining]


def _summed(front: Front, size: int, blocks: list[Floats]) -> Floats:
    """Return the (size, size) sum of the parts' blocks, each in its own rows and columns."""
    matrix = np.zeros(size * size)
    for places, block in zip(front.places, blocks, strict=True):
        step = max(ENTRIES_PER_ADDITION // len(places), 1)
        ascends = len(places) > step and (np.diff(places) > 0).all()  # then its lower triangle may be skipped
        for start in range(0, len(places), step):
            rows, columns = slice(start, start + step), slice(start if ascends else 0, None)
            np.add.at(matrix, (size * places[rows, None] + places[columns]).ravel(), block[rows, columns].ravel())
    return matrix.reshape(size, size)


def _bunch_kaufman(matrix: Floats) -> tuple[Ints, Floats, BlockDiagonal]:
    """Return the permutation P, the matrix L below its diagonal, and D. Raise `Breakdown` if D is singular."""
    size = len(matrix)
    packed, marks, is_singular = lapack.dsytrf(matrix.T, lower=True, lwork=LAPACK_BLOCK * size)
    if is_singular:
        raise Breakdown("a shift is an eigenvalue of a substructure")
    lower, subdiagonal, _ = lapack.dsyconv(packed, marks, lower=True, overwrite_a=True)

    # LAPACK marks a row by the one that it was swapped with, counted from 1. In a block of two rows, both have the
    # negative of the second row's mark, and the first was not swapped.
    pairs, swaps = np.flatnonzero(marks < 0).reshape(-1, 2), np.abs(marks) - 1
    swaps[pairs[:, 0]] = pairs[:, 0]
    order = list(range(size))
    for row, other in enumerate(swaps.tolist()):
        order[row], order[other] = order[other], order[row]

    eigenvalues = lower.diagonal().copy()
    blocks = eigenvalues[pairs][:, None] * np.eye(2) + subdiagonal[pairs[:, 0], None, None] * (1 - np.eye(2))
    eigenvalues[pairs], rotations = np.linalg.eigh(blocks)
    return np.array(order), lower, BlockDiagonal(eigenvalues, pairs, rotations)


def _schur_complement(matrix: Floats, order: Ints, lower: Floats, pivots: BlockDiagonal) -> tuple[Floats, Floats]:
    """Return D⁻¹ Y and the Schur complement of a front, given its factors. Raise `Breakdown` if they grow too much."""
    count, roots = len(order), np.sqrt(np.abs(pivots.eigenvalues))[:, None]
    scaled = pivots.rotate(_solve_triangular(lower, matrix[order, count:], transposed=False))
    scaled /= roots
    if not np.abs(scaled).max() ** 2 <= LARGEST_GROWTH * np.abs(matrix[:count]).max():
        raise Breakdown("a shift is too near an eigenvalue of a substructure")
    # Two products of a matrix with its own transpose take half the work of one general product.
    complement, signs = matrix[count:, count:].T, np.sign(pivots.eigenvalues)
    for sign in (-1.0, 1.0):
        if len(rows := scaled[signs == sign]):
            complement = blas.dsyrk(-sign, rows.T, 1.0, complement, lower=True, overwrite_c=True)
    scaled /= signs[:, None] * roots
    return pivots.rotate(scaled, back=True), complement.T


def _solve_triangular(lower: Floats, right: Floats, transposed: bool) -> Floats:
    """Return L⁻¹ or L⁻ᵀ times a vector or some columns, which are overwritten. L has a unit diagonal."""
    if right.ndim == 1:
        return blas.dtrsv(lower, right, lower=True, trans=transposed, diag=True, overwrite_x=True)
    return blas.dtrsm(1.0, lower, right.T, side=1, lower=True, trans_a=not transposed, diag=True, overwrite_b=True).T
