"""The checks which show that some vectors are all the eigenvectors between two shifts.

Orthonormal vectors with small residuals belong to as many eigenvalues, counted with multiplicity. If their number is
also the difference of the inertias at the two shifts, there is no other eigenvalue between them. The checks use
nothing from the Krylov method but its vectors, and raise `Breakdown` when they fail.
"""

import itertools
from dataclasses import dataclass
from typing import Generic

import numpy as np
from scipy.linalg import eigh

from parsem.arrays import Floats
from parsem.parallel.team import Team
from parsem.slicing.eigenproblem import CountedShift, ShiftInvertOperator, Vectors_co
from parsem.slicing.engines.protocol import Breakdown

# The largest entry of XᵀX - I. A heuristic choice, far above rounding and far below the 1 of a repeated vector.
ORTHOGONALITY_LIMIT = 1e-6
# The largest relative residual. A heuristic choice, a few times the loosest tolerance that the Krylov method is given.
RESIDUAL_LIMIT = 1e-5
# A safety factor on the quadratic residual bound, which is proved for θ and is applied here to λ.
QUADRATIC_BOUND_FACTOR = 4
# A window is rejected if a bound exceeds the accuracy that was asked for by this factor. A tuning choice: the bounds
# that pass are returned, for the caller to add to its error estimates.
BOUND_EXCESS = 10
# The accuracy, relative to the window's half-width, beyond which none is required. A heuristic allowance for rounding.
ATTAINABLE_ACCURACY = 1e-11


@dataclass(frozen=True)
class WindowCoordinates:
    """m eigenvectors y in the operator's coordinates, in which M = I, and their residuals. A rank has n entries."""

    vectors: Floats  # (m, n)
    residuals: Floats  # (m, n): (A − λ) y / unit, in single precision
    unit: float


@dataclass(frozen=True)
class Window(Generic[Vectors_co]):
    """All m eigenpairs of a pencil between two shifts, in ascending order. Only `vectors` differs between ranks."""

    ends: tuple[float, float]  # the two shifts
    eigenvalues: Floats  # (m,)
    bounds: Floats  # (m,): how far the residuals allow each to be from the pencil's exact eigenvalue
    residual: float  # the largest ‖Tx - θx‖ / |θ|
    vectors: Vectors_co
    coordinates: WindowCoordinates | None = None  # if they were asked for


def certify(
    operator: ShiftInvertOperator[Vectors_co],
    vectors: Floats,
    shifts: tuple[CountedShift, CountedShift, CountedShift],
    accuracy: float,
    team: Team,
    keep_coordinates: bool = False,
) -> Window[Vectors_co]:
    """Check (n, m) approximate eigenvectors of the operator, improve them, and return them as a window. Collective.

    `shifts` are the window's lower end, the operator's own shift, and the upper end. The count is checked on each
    side of the middle one. `accuracy` is the absolute error that is wanted of the eigenvalues.
    """
    low, _, high = shifts
    _check_count(vectors.shape[1], low, high)
    gram = team.sum(vectors.T @ vectors)
    overlap = np.abs(gram - np.eye(len(gram))).max()
    if not overlap <= ORTHOGONALITY_LIMIT:
        raise Breakdown(f"the eigenvectors overlap by {overlap:.1e}")

    # A Rayleigh-Ritz step in double precision gives true residuals, whatever precision the Krylov method used.
    images, solutions = operator.apply_to_columns(vectors)
    thetas, rotation = team.broadcast(eigh(team.sum(vectors.T @ images), gram))
    order = np.argsort(1 / thetas)
    thetas, rotation = thetas[order], rotation[:, order]
    # Tx / θ is returned in place of x. This step of inverse iteration damps what x has left of very high modes, such
    # as those of tiny elements, which would spoil a Rayleigh quotient with A.
    images, solutions = images @ (rotation / thetas), solutions @ (rotation / thetas)
    differences = vectors @ rotation
    differences -= images
    residuals = np.sqrt(team.sum(np.einsum("ij,ij->j", differences, differences)))
    if not (residuals <= RESIDUAL_LIMIT).all():
        raise Breakdown(f"a residual is {residuals.max():.1e}")

    eigenvalues = operator.shift + operator.scale / thetas
    for start, end in itertools.pairwise(shifts):
        _check_count(int(((eigenvalues >= start.value) & (eigenvalues < end.value)).sum()), start, end)
    ends = (low.value, high.value)
    bounds = _residual_bounds(eigenvalues, residuals, operator, ends)
    if (bounds > BOUND_EXCESS * max(accuracy, ATTAINABLE_ACCURACY * operator.scale)).any():
        raise Breakdown(f"the residuals leave an error of {bounds.max():.1e}")
    coordinates = None
    if keep_coordinates:  # since y = Tx / θ, its residual is (scale / θ) (x − y)
        scaled = (differences / thetas).astype(np.float32)
        coordinates = WindowCoordinates(images.T, scaled.T, operator.scale)
    eigenvectors = operator.eigenvectors(eigenvalues, images, solutions)
    return Window(ends, eigenvalues, bounds, float(residuals.max()), eigenvectors, coordinates)


def _residual_bounds(
    eigenvalues: Floats, residuals: Floats, operator: ShiftInvertOperator[object], ends: tuple[float, float]
) -> Floats:
    """Return bounds on the errors of the Ritz values λ_i, from their relative residuals ρ_i.

    To first order the error is at most e_i = ρ_i |λ_i - s|. The residuals are orthogonal to all the window's Ritz
    vectors, and the inertia shows that every other eigenvalue lies beyond the ends. So with g_i the distance to the
    nearer end, the quadratic bound QUADRATIC_BOUND_FACTOR · e_i ‖e‖ / g_i is taken where it is the smaller.
    """
    linear = residuals * np.abs(eigenvalues - operator.shift)
    gaps = np.minimum(eigenvalues - ends[0], ends[1] - eigenvalues)
    nonzero_gaps = gaps + 1e-16 * operator.scale
    return linear * np.minimum(1, QUADRATIC_BOUND_FACTOR * np.linalg.norm(linear) / nonzero_gaps)


def _check_count(found: int, low: CountedShift, high: CountedShift) -> None:
    if found != high.count - low.count:
        raise Breakdown(
            f"{found} eigenvalues were found in [{low.value:.9g}, {high.value:.9g}), "
            f"where the inertia counts {high.count - low.count}"
        )
