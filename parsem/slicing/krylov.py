"""The search for the eigenvectors of a shift-and-invert operator whose eigenvalues λ lie between two shifts.

The inertia says how many there are. Nothing that is found here is trusted until `certificate` has checked it, so the
constants are tuning choices that affect only the work.
"""

import numpy as np

from parsem.arrays import Bools, Floats
from parsem.parallel.team import Team
from parsem.slicing.eigenproblem import CountedShift, ShiftInvertOperator
from parsem.slicing.engines.protocol import Engine

# An operator of up to this many times the dimension of the Krylov space is diagonalised as a dense matrix.
DENSE_RATIO = 2.0
# A Krylov run that finds nothing new in the window is repeated with this many more eigenpairs, up to a limit.
EXTRA_STEP = 2
MOST_EXTRA = 4
ROWS_PER_COPY = 256


def find_eigenvectors(
    operator: ShiftInvertOperator[object],
    low: CountedShift,
    high: CountedShift,
    tolerance: float,
    engine: Engine,
    team: Team,
) -> Floats:
    """Return a rank's (n, m) part of the operator's eigenvectors with λ in [low, high). Collective.

    One Krylov run can miss copies of a multiple eigenvalue. So it is repeated, with all that has been found projected
    out, while the inertia counts more and the runs make progress. If they stop making progress, m is too small.
    """
    count = high.count - low.count
    size = int(team.sum(np.array([operator.is_unknown.sum()]))[0])

    def in_window(thetas: Floats) -> Bools:
        eigenvalues = operator.shift + operator.scale / np.where(thetas == 0, 1e-300, thetas)
        return (eigenvalues >= low.value) & (eigenvalues < high.value)

    if size <= DENSE_RATIO * _krylov_dimension(count):
        thetas, vectors = _dense_eigenpairs(operator, team)
        return vectors[:, in_window(thetas)]

    thetas, vectors = np.empty(0), np.empty((len(operator.is_unknown), 0))

    def deflate(vector: Floats) -> Floats:
        return vector - vectors @ team.sum(vector @ vectors) if len(thetas) else vector

    def apply_deflated(vector: Floats) -> Floats:
        return deflate(operator.apply(deflate(vector)))

    random = np.random.default_rng([team.rank, low.count])
    extra = 0
    while (missing := count - int(in_window(thetas).sum())) > 0 and extra <= MOST_EXTRA:
        start = deflate(random.standard_normal(len(vectors)) * operator.is_unknown)
        wanted = missing + extra
        dimension = min(_krylov_dimension(wanted), size - len(thetas))
        if dimension <= wanted + 1:
            break
        new_thetas, new_vectors = engine.dominant_eigenpairs(apply_deflated, start, wanted, dimension, tolerance, team)
        if not in_window(new_thetas).any():
            extra += EXTRA_STEP
        vectors = np.hstack([vectors, new_vectors]) if len(thetas) else new_vectors
        thetas = np.concatenate([thetas, new_thetas])
    return _by_rows(vectors, in_window(thetas))


def _by_rows(vectors: Floats, chosen: Bools) -> Floats:
    """Return the chosen columns, stored by rows. They are copied in pieces that stay in the cache."""
    result = np.empty((len(vectors), int(chosen.sum())))
    for start in range(0, len(vectors), ROWS_PER_COPY):
        result[start : start + ROWS_PER_COPY] = vectors[start : start + ROWS_PER_COPY, chosen]
    return result


def _krylov_dimension(count: int) -> int:
    """Return the dimension of the Krylov space for `count` eigenpairs.

    It is about the number of steps that they take, because SLEPc tests for convergence only when it restarts.
    """
    return int(1.7 * count + 20)


def _dense_eigenpairs(operator: ShiftInvertOperator[object], team: Team) -> tuple[Floats, Floats]:
    """Return all the operator's eigenvalues θ and a rank's part of its eigenvectors, from its matrix. Collective."""
    unknowns = np.flatnonzero(operator.is_unknown)
    offsets = np.cumsum([0, *team.allgather(len(unknowns))])
    identity = np.zeros((len(operator.is_unknown), offsets[-1]))
    identity[unknowns, np.arange(offsets[team.rank], offsets[team.rank + 1])] = 1
    images, _ = operator.apply_to_columns(identity)
    matrix = np.vstack(team.allgather(images[unknowns]))
    thetas, vectors = team.broadcast(np.linalg.eigh((matrix + matrix.T) / 2))
    return thetas, identity @ vectors
