"""Many small elements as one composite element, for a potential with thousands of cells.

Let K be the energy matrix of the group, and M its mass matrix. The composite basis has two end functions, which solve
Ku = 0 inside, and the interior functions that repeated application of K⁻¹M makes from them: a block Krylov space.
For a constant potential these are the polynomials. For any other they take on its jumps and kinks, so they converge
as polynomials do for a constant one, at a rate set by the waves in the group and not by its number of cells.
It is a Rayleigh-Ritz reduction, so counts and bounds hold as for any Galerkin system.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from parsem.arrays import Floats
from parsem.methods.separable.potential.pieces import Pieces
from parsem.methods.separable.sturm_liouville import legendre


def composite_matrices(cells: Pieces, cell_degree: int, degree: int) -> legendre.ElementMatrices:
    """Return the matrices of a group of cells on a line, in degree + 1 functions, of which two stand for 1 and ξ."""
    cell_degree = max(cell_degree, 2 * degree // len(cells) + 1)  # the Krylov space must not exhaust the cells' own
    least, cell_energy, cell_mass = legendre.line_matrices(cells, cell_degree)
    energy, mass = (_block_diagonal(blocks) for blocks in (cell_energy, cell_mass))
    to_cells = _interior_to_cells(len(cells), cell_degree)
    interior_energy = (to_cells.T @ energy @ to_cells).tocsc()
    solve, load = splu(interior_energy, permc_spec="NATURAL", diag_pivot_thresh=0).solve, to_cells.T @ mass

    # The functions 1 and ξ of the whole group, as coefficients in each cell, and then made to solve Ku = 0.
    widths = cells.widths / cells.widths.sum()
    linear = np.zeros((len(cells), cell_degree + 1, 2))
    linear[:, 0, 0], linear[:, 0, 1], linear[:, 1, 1] = 1, 2 * np.cumsum(widths) - widths - 1, widths
    ends = linear.reshape(-1, 2)
    ends -= to_cells @ solve(to_cells.T @ (energy @ ends))

    # Block Lanczos in the inner product of K, with full reorthogonalisation. The vectors are rows.
    interior = np.zeros((degree + degree % 2, to_cells.shape[1]))
    interior_mass, right_side = load @ to_cells, load @ ends
    for done in range(0, degree - 1, 2):
        block = solve(right_side)
        for _ in range(2):
            block -= interior[:done].T @ (interior[:done] @ (interior_energy @ block))
            block = block @ np.linalg.inv(np.linalg.cholesky(block.T @ (interior_energy @ block))).T
        interior[done : done + 2], right_side = block.T, interior_mass @ block
    basis = np.hstack([ends, to_cells @ interior[: degree - 1].T]).reshape(len(cells), cell_degree + 1, -1)
    flat = basis.reshape(-1, degree + 1)
    energy, mass = (flat.T @ (blocks @ basis).reshape(flat.shape) for blocks in (cell_energy, cell_mass))
    return legendre.ElementMatrices(least, (energy + energy.T) / 2, (mass + mass.T) / 2, None)


def _block_diagonal(blocks: Floats) -> sparse.csr_matrix:
    return sparse.bsr_matrix((blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1))).tocsr()


@lru_cache(maxsize=64)
def _interior_to_cells(count: int, degree: int) -> sparse.csr_matrix:
    """Return the map from the unknowns of a function that vanishes at both ends to its coefficients in each cell.

    The unknowns are, cell by cell, the interior coefficients and then the value at the cell's high end.
    """
    own, before = np.eye(degree + 1, degree, -2), np.zeros((degree + 1, degree))
    own[:2, -1], before[:2, -1] = [0.5, 0.5], [0.5, -0.5]
    both = sparse.kron(sparse.eye(count), own, "csr") + sparse.kron(sparse.eye(count, k=-1), before, "csr")
    both.eliminate_zeros()
    return both[:, :-1]
