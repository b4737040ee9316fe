"""The low fixed-interface modes of a very large element, by block Lanczos in place of a full eigendecomposition.

Here A is the scaled interior block and B its coupling to the interface. With T = (A - bottom)⁻¹, a block Krylov space
of T that starts from TB approximates the interior's response (A - s)⁻¹B, and the modes of A, for all shifts s from
`bottom` to a limit. Building it takes one copy of the matrix, and only matrix-matrix products.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, cho_solve, lapack, qr

from parsem.arrays import Floats

# The residual at which the Lanczos iteration stops. A heuristic choice: an eigenvalue's relative error is its square,
# times some thousands for the stiffness of what is left out.
RESIDUAL = 1e-8
# The Ritz pairs below the limit are accepted with residuals up to this multiple of it. A heuristic choice.
RITZ_RESIDUAL_FACTOR = 100
# The shifts at which the residual is monitored, as fractions of the range. They are complex, to avoid the eigenvalues.
PROBES = (1.02 + 0.01j, 0.6 + 0.01j, 0.25 + 0.01j)
# Random starting columns, and their weight beside TB. They find modes that a well keeps away from the interface.
# Tuning choices: a mode that they miss is detected.
RANDOM_COLUMNS = 16
RANDOM_WEIGHT = 0.1
# Tuning choices. The full eigendecomposition is used for an interior with fewer nodes than the first, if the Krylov
# space is expected to exceed the second fraction of them, or if it comes to exceed the third.
SMALLEST_INTERIOR = 3000
EXPECTED_FRACTION = 0.55
LARGEST_FRACTION = 0.75


@dataclass(frozen=True)
class LowModes:
    """m Ritz pairs of A. Those below the limit are all the eigenpairs of A there.

    For s below the limit, Bᵀ(A - s)⁻¹B ≈ static + Cᵀ (Λ - s)⁻¹ C.
    """

    eigenvalues: Floats  # (m,): Λ
    modes: Floats  # (n, m), orthonormal
    coupling: Floats  # (m, interface): C
    static: Floats  # (interface, interface): makes the formula exact at s = bottom


def expected_size(interior: Floats | int, interface: Floats | int, modes_below: Floats | float) -> Floats:
    """Return how many modes an element will keep, from its numbers of nodes and of modes below the limit.

    That is the dimension of the Krylov space, by an empirical formula for plane elements that affects only the work.
    Where the Lanczos iteration would not pay, it is the number of interior nodes.
    """
    size = 3.3 * interface + 65 * modes_below**0.5 + 4.6 * modes_below
    return np.where((interior >= SMALLEST_INTERIOR) & (size <= EXPECTED_FRACTION * interior), size, interior)


def low_modes(matrix: Floats, columns: Floats, bottom: float, limit: float) -> LowModes | None:
    """Return the modes that represent A = `matrix` and B = `columns` at shifts from `bottom` to `limit`.

    A is (n, n) and symmetric, with its spectrum above `bottom`, and is overwritten. Returns None if the Krylov space
    grows too large, or if it cannot be shown to hold every mode below the limit.
    """
    width = limit - bottom
    # The transpose has LAPACK's order. The Cholesky factor takes its lower triangle, and the upper one keeps A.
    matrix, diagonal = matrix.T, matrix.diagonal().copy()
    np.fill_diagonal(matrix, diagonal - bottom)
    factor, failed = lapack.dpotrf(matrix, lower=True, clean=False, overwrite_a=True)
    if failed:
        return None

    # The starting block is scaled so that the residual is relative to an eigenfunction, and to each low mode.
    random = np.random.default_rng(0).standard_normal((len(matrix), RANDOM_COLUMNS))
    response, random_response = (cho_solve((factor, True), block, check_finite=False) for block in (columns, random))
    response_norm = np.linalg.eigvalsh(response.T @ response)[-1] ** 0.5
    start = np.hstack([response / response_norm, RANDOM_WEIGHT * width * random_response])
    if (krylov := _block_lanczos(factor, start, width)) is None:
        return None

    basis, projected, remainder = krylov
    thetas, rotation = np.linalg.eigh(projected)  # the Ritz values of T
    is_low = thetas * width > 1
    residuals = np.linalg.norm(remainder @ rotation[:, is_low], axis=0) / thetas[is_low]
    if thetas[0] <= 0 or (residuals > RITZ_RESIDUAL_FACTOR * RESIDUAL).any():
        return None
    modes = basis @ rotation
    if not _has_no_other_modes(factor, diagonal - limit, modes[:, is_low], 2 * width):
        return None

    modal_response = modes.T @ response
    coupling = modal_response / thetas[:, None]
    return LowModes(bottom + 1 / thetas, modes, coupling, columns.T @ response - modal_response.T @ coupling)


def _block_lanczos(factor: Floats, start: Floats, width: float) -> tuple[Floats, Floats, Floats] | None:
    """Build a block Krylov space of T in which (1 - tT) x = start is solved for every probe t, or return None.

    `factor` is the Cholesky factor of T⁻¹. Returns an orthonormal basis W, the lower triangle of WᵀTW, and the
    remainder R in TW = W (WᵀTW) + P R.

    P holds the pending directions, which are orthonormal and orthogonal to W. A direction moves from P to W only when
    the residual has a component along it. So the blocks soon shrink to the waves that travel along the interface.
    """
    size, block_size = start.shape
    capacity, end = int(LARGEST_FRACTION * size), 0
    basis, projected = np.empty((size, capacity), order="F"), np.zeros((capacity, capacity))
    pending, start_coordinates = qr(start, mode="economic", check_finite=False)
    remainder = np.zeros((block_size, 0))
    # For each t, eliminating W from 1 - tT leaves a residual and a Schur complement, both in the coordinates of P.
    t = width * np.array(PROBES)[:, None, None]
    residual, schur = start_coordinates + 0 * t, np.zeros((block_size, block_size)) * t
    while True:
        # Rotate P so that the directions which the residual needs come first, and move those to the basis.
        rotation, sizes, _ = np.linalg.svd(np.hstack([*residual.real, *residual.imag]), full_matrices=False)
        if end and sizes[0] < RESIDUAL:
            return basis[:, :end], projected[:end, :end], remainder
        count = int(np.sum(sizes > RESIDUAL / 3))
        new, end = slice(end, end + count), end + count
        if end + block_size > capacity:
            return None
        pending, remainder = pending @ rotation, rotation.T @ remainder
        residual, schur = rotation.T @ residual, rotation.T @ schur @ rotation
        basis[:, new], pending = pending[:, :count], pending[:, count:]
        projected[new, : new.start] = remainder[:count]

        # Apply T to them and orthogonalise twice. What is left replaces them in P.
        image = cho_solve((factor, True), basis[:, new], check_finite=False)
        projected[new, new], onto_pending = basis[:, new].T @ image, pending.T @ image
        image -= basis[:, :end] @ projected[new, :end].T + pending @ onto_pending
        image -= basis[:, :end] @ (basis[:, :end].T @ image) + pending @ (pending.T @ image)
        fresh, onto_fresh = qr(image, mode="economic", check_finite=False)
        pending, links = np.hstack([pending, fresh]), np.vstack([onto_pending, onto_fresh])
        remainder = np.hstack([_shift_rows(remainder, count), links])

        # Eliminate the new block from 1 - tT.
        off_diagonal = (t * links + _shift_rows(schur[..., :count], count)).swapaxes(1, 2)
        pivot = np.eye(count) - t * projected[new, new] - schur[:, :count, :count]
        multiplier = np.linalg.solve(pivot, off_diagonal).swapaxes(1, 2)
        residual = _shift_rows(residual, count) + multiplier @ residual[:, :count]
        schur = _shift_rows(_shift_rows(schur, count).swapaxes(1, 2), count) + multiplier @ off_diagonal


def _shift_rows(rows: np.ndarray, count: int) -> np.ndarray:
    """Drop the first `count` rows of a matrix, or of each in a stack, and append as many rows of zeros."""
    return np.concatenate([rows[..., count:, :], np.zeros_like(rows[..., :count, :])], axis=-2)


def _has_no_other_modes(matrix: Floats, diagonal: Floats, modes: Floats, lift: float) -> bool:
    """Return whether A - limit + lift · Q Qᵀ is positive definite, for the (n, m) `modes` Q.

    If it is, A has at most m eigenvalues below the limit, since the update has rank m. `matrix` holds A above its
    diagonal and is overwritten, and `diagonal` is that of A - limit.
    """
    np.fill_diagonal(matrix, diagonal)
    if modes.size:
        matrix = blas.dsyrk(lift, modes, 1.0, matrix, lower=False, overwrite_c=True)
    return lapack.dpotrf(matrix, lower=False, clean=False, overwrite_a=True)[1] == 0
