"""A very large interior without its full eigendecomposition: block Lanczos on the inverse, up to a given value.

With T = (A - bottom)⁻¹, the Krylov space of T from T·B holds the interior's response to any rim values B, and its
modes, for all shifts from `bottom` to `reach`. It takes one copy of the matrix, and only matrix-matrix products.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, cho_solve, lapack, qr

from parsem.arrays import Floats

# An eigenvalue's relative error is the square of this, times some thousands for the stiffness of what is left out.
RESIDUAL = 1e-8
# The shifts at which the residual is followed, as shares of the range. Off the real axis none meets a pole.
PROBES = (1.02 + 0.01j, 0.6 + 0.01j, 0.25 + 0.01j)
# They find the modes that a well keeps away from the rim.
RANDOM_COLUMNS = 16
# The full eigendecomposition is as fast for a smaller interior, or if the space takes a larger share of it.
SMALLEST_INTERIOR = 3000
EXPECTED_SHARE = 0.55
LARGEST_SHARE = 0.75


@dataclass(frozen=True)
class LowModes:
    """For s up to the reach, Bᵀ(A - s)⁻¹B = static + Σ c cᵀ / (pole - s), and the poles below s are those of A."""

    poles: Floats  # (m,)
    modes: Floats  # (n, m), orthonormal
    coupling: Floats  # (m, rim): the c
    static: Floats  # (rim, rim)


def expected_size(interior: Floats | int, rim: Floats | int, modes_below: Floats | float) -> Floats:
    """The dimension of the Krylov space, by a fit to plane elements; or all of the interior, where it would not pay."""
    size = 3.3 * rim + 65 * modes_below**0.5 + 4.6 * modes_below
    return np.where((interior >= SMALLEST_INTERIOR) & (size <= EXPECTED_SHARE * interior), size, interior)


def low_modes(matrix: Floats, columns: Floats, bottom: float, reach: float) -> LowModes | None:
    """`matrix` is A, symmetric and above `bottom`, and is overwritten. None if the space would be too large."""
    # LAPACK's order. The factor takes one triangle, and the other keeps A for the count.
    matrix, diagonal = matrix.T, matrix.diagonal().copy()
    np.fill_diagonal(matrix, diagonal - bottom)
    factor, failed = lapack.dpotrf(matrix, lower=True, clean=False, overwrite_a=True)
    if failed:
        return None
    random = np.random.default_rng(0).standard_normal((len(matrix), RANDOM_COLUMNS))
    response, probes = (cho_solve((factor, True), block, check_finite=False) for block in (columns, random))
    # Scaled so that the residual is relative to an eigenfunction, and to each mode up to the reach.
    norm = np.linalg.eigvalsh(response.T @ response)[-1] ** 0.5
    start = np.hstack([response / norm, 0.1 * (reach - bottom) * probes])
    if (found := _lanczos(factor, start, reach - bottom)) is None:
        return None
    basis, projected, leak = found
    inverses, rotation = np.linalg.eigh(projected)
    low = inverses * (reach - bottom) > 1
    residuals = np.linalg.norm(leak @ rotation[:, low], axis=0) / inverses[low]
    if inverses[0] <= 0 or (residuals > 100 * RESIDUAL).any():
        return None
    modes = basis @ rotation
    if not _has_no_others(factor, diagonal - reach, modes[:, low], 2 * (reach - bottom)):
        return None
    shares = modes.T @ response
    coupling = shares / inverses[:, None]
    return LowModes(bottom + 1 / inverses, modes, coupling, columns.T @ response - shares.T @ coupling)


def _lanczos(factor: Floats, start: Floats, width: float) -> tuple[Floats, Floats, Floats] | None:
    """An orthonormal basis W, the lower triangle of WᵀTW, and the L of TW = W WᵀTW + P L.

    The directions P wait outside the basis. One joins it only when the residual of (1 - tT)x = start needs it, so
    the blocks soon shrink to the waves that travel along the rim.
    """
    size, block = start.shape
    most, end = int(LARGEST_SHARE * size), 0
    basis, projected = np.empty((size, most), order="F"), np.zeros((most, most))
    waiting, weights = qr(start, mode="economic", check_finite=False)
    # For each t, block elimination of 1 - tT leaves the residual and a Schur complement on P.
    t = width * np.array(PROBES)[:, None, None]
    residual, schur, leak = weights + 0 * t, np.zeros((block, block)) * t, np.zeros((block, 0))
    while True:
        turn, sizes, _ = np.linalg.svd(np.hstack([*residual.real, *residual.imag]), full_matrices=False)
        if end and sizes[0] < RESIDUAL:
            return basis[:, :end], projected[:end, :end], leak
        count = int(np.sum(sizes > RESIDUAL / 3))
        new, end = slice(end, end + count), end + count
        if end + block > most:
            return None
        waiting, residual, schur, leak = waiting @ turn, turn.T @ residual, turn.T @ schur @ turn, turn.T @ leak
        basis[:, new], projected[new, : new.start], waiting = waiting[:, :count], leak[:count], waiting[:, count:]
        image = cho_solve((factor, True), basis[:, new], check_finite=False)
        projected[new, new], onto_waiting = basis[:, new].T @ image, waiting.T @ image
        image -= basis[:, :end] @ projected[new, :end].T + waiting @ onto_waiting
        image -= basis[:, :end] @ (basis[:, :end].T @ image) + waiting @ (waiting.T @ image)
        fresh, onto_fresh = qr(image, mode="economic", check_finite=False)
        waiting, links = np.hstack([waiting, fresh]), np.vstack([onto_waiting, onto_fresh])
        leak = np.hstack([_moved_up(leak, count), links])
        links = (t * links + _moved_up(schur[..., :count], count)).swapaxes(1, 2)
        step = np.linalg.solve(np.eye(count) - t * projected[new, new] - schur[:, :count, :count], links).swapaxes(1, 2)
        residual = _moved_up(residual, count) + step @ residual[:, :count]
        schur = _moved_up(_moved_up(schur, count).swapaxes(1, 2), count) + step @ links


def _moved_up(rows: np.ndarray, count: int) -> np.ndarray:
    """The first rows leave, and as many rows of zeros come last."""
    return np.concatenate([rows[..., count:, :], np.zeros_like(rows[..., :count, :])], axis=-2)


def _has_no_others(matrix: Floats, diagonal: Floats, modes: Floats, lift: float) -> bool:
    """If lifting m modes makes A - reach positive, A has at most m eigenvalues below the reach."""
    np.fill_diagonal(matrix, diagonal)
    if modes.size:
        matrix = blas.dsyrk(lift, modes, 1.0, matrix, lower=False, overwrite_c=True)
    return lapack.dpotrf(matrix, lower=False, clean=False, overwrite_a=True)[1] == 0
