"""A small eigensolver on graded tensor-product elements. It shares no code with parsem, so it can judge it.

The caller knows where the features are, and grades the mesh into them. The basis is hierarchical (hat functions and
integrated Legendre polynomials) and the quadrature is Gauss's. A quadratic form is a sum of terms, and a term is a
product of one factor per axis, so the same code serves an interval, a radial equation, a rectangle, and polar or
elliptic coordinates.

Graded meshes give ill-conditioned matrices. These only supply the eigenvectors: each eigenvalue is the Rayleigh
quotient summed at the quadrature points, in which the matrices' rounding is of second order.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from parsem.arrays import Floats

Function = Callable[[Floats], Floats]

# Rounding in a Rayleigh quotient, relative to the sum of the absolute values of its terms. A safety factor: it also
# covers the rounding of a feature's position, when the feature is 1e-4 of the domain wide.
ROUNDING = 5e-13
# The degree at which the eigenvalues are first located, and the ratio of the shifts that locate them. Tuning choices.
LOCATING_DEGREE = 3
SHIFT_RATIO = 8.0


@dataclass(frozen=True)
class Truth:
    """The lowest eigenvalues, with multiplicity. Each true one lies within `accuracy` (absolute) of its value."""

    values: Floats
    accuracy: Floats

    def lowest(self, count: int) -> "Truth":
        order = np.argsort(self.values, kind="stable")[:count]
        return Truth(self.values[order], self.accuracy[order])


def union(parts: Sequence[Truth], count: int) -> Truth:
    """Return the lowest eigenvalues of several symmetry classes together."""
    values, accuracy = np.concatenate([p.values for p in parts]), np.concatenate([p.accuracy for p in parts])
    return Truth(values, accuracy).lowest(count)


def graded(start: float, end: float, smallest: Mapping[float, float], ratio: float, longest: float) -> Floats:
    """Return element edges that grow by `ratio` away from each point of `smallest`, from the size given there."""
    points = sorted({start, end, *(point for point in smallest if start < point < end)})
    edges = [start]
    for left, right in zip(points, points[1:], strict=False):
        while edges[-1] < right:
            here = edges[-1]
            behind = [max(size, (ratio - 1) * (here - at)) for at, size in smallest.items() if at <= left]
            ahead = [max(size, (1 - 1 / ratio) * (at - here)) for at, size in smallest.items() if at >= right]
            step = min([longest, *behind, *ahead])
            edges.append(right if here + 1.2 * step >= right else here + step)
    return np.array(edges)


@dataclass(frozen=True)
class Factor:
    """The form Σ_q weights[q] (evaluation @ u)[q]² along one axis."""

    evaluation: Any  # sparse, (points, unknowns)
    weights: Floats  # (points,)

    def matrix(self) -> Any:
        """Return the form's matrix, without the entries that are only the rounding of an orthogonality."""
        full = (self.evaluation.T @ sparse.diags(self.weights) @ self.evaluation).tocoo()
        scale = np.sqrt(self.evaluation.power(2).T @ np.abs(self.weights))
        kept = np.abs(full.data) > 1e-14 * scale[full.row] * scale[full.col]
        return sparse.csr_matrix((full.data[kept], (full.row[kept], full.col[kept])), shape=full.shape)


@cache
def _reference_element(degree: int, pole: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Return points and weights on [0, 1], and there the values and slopes of: left hat, bubbles, right hat.

    With `pole` −1 or 1, the substitution t → t³ crowds the points at the left or right end, for a logarithm there.
    """
    nodes, weights = legendre.leggauss(2 * degree + 2)
    t, weights = (nodes + 1) / 2, weights / 2
    if pole:
        t, weights = (t**3 if pole < 0 else 1 - t**3), 3 * t**2 * weights
    table, n = legendre.legvander(2 * t - 1, degree), np.arange(2, degree + 1)
    values = np.column_stack([1 - t, (table[:, n] - table[:, n - 2]) / (4 * n - 2), t])
    slopes = np.column_stack([-np.ones_like(t), table[:, n - 1], np.ones_like(t)])
    return t, weights, values, slopes


class Axis:
    """Continuous piecewise polynomials on an interval, with a Robin coefficient (inf for Dirichlet) at each end."""

    def __init__(self, edges: Floats, degrees: Any, ends: Sequence[float], pole: float | None = None) -> None:
        self.edges, self.ends = edges, ends
        points, weights, rows, columns, values, slopes = [], [], [], [], [], []
        row = column = 0
        for left, right, degree in zip(edges, edges[1:], np.broadcast_to(degrees, len(edges) - 1), strict=False):
            t, weight, value, slope = _reference_element(int(degree), int(right == pole) - int(left == pole))
            points.append(left + (right - left) * t)
            weights.append((right - left) * weight)
            rows.append(np.repeat(row + np.arange(len(t)), degree + 1))
            columns.append(np.tile(column + np.arange(degree + 1), len(t)))
            values.append(value.ravel())
            slopes.append(slope.ravel() / (right - left))
            row, column = row + len(t), column + degree
        self.points, self.weights = np.concatenate(points), np.concatenate(weights)
        free = slice(int(math.isinf(ends[0])), column + 1 - int(math.isinf(ends[1])))
        places = (np.concatenate(rows), np.concatenate(columns))
        self._values = sparse.csr_matrix((np.concatenate(values), places))[:, free]
        self._slopes = sparse.csr_matrix((np.concatenate(slopes), places))[:, free]
        self._end_values = sparse.csr_matrix(([1.0, 1.0], ([0, 1], [0, column])))[:, free]

    def mass(self, weight: Any = 1.0) -> Factor:
        """Return ∫ weight u², for a weight given at `points`."""
        return Factor(self._values, self.weights * weight)

    def stiffness(self, weight: Any = 1.0) -> Factor:
        """Return ∫ weight u′²."""
        return Factor(self._slopes, self.weights * weight)

    def at_ends(self, weights: Any) -> Factor:
        """Return weights[0] u(start)² + weights[1] u(end)²."""
        return Factor(self._end_values, np.asarray(weights, dtype=float))

    def robin(self, weights: Any = 1.0) -> Factor:
        """Return the sum over both ends of σ weight u²."""
        return self.at_ends(np.where(np.isinf(self.ends), 0, self.ends) * weights)


Term = Sequence[Factor]


@dataclass(frozen=True)
class Pencil:
    """The eigenproblem energy(u, v) = λ norm(u, v), where each form is a sum of terms."""

    energy: Sequence[Term]
    norm: Sequence[Term]

    @cached_property
    def matrices(self) -> list[Any]:
        def product(term: Term) -> Any:
            return reduce(lambda a, b: sparse.kron(a, b, format="csr"), [factor.matrix() for factor in term])

        return [sparse.csc_matrix(sum(map(product, form))) for form in (self.energy, self.norm)]

    def factorise(self, shift: float) -> tuple[Any, int]:
        """Return A − shift M factorised with diagonal pivots, and from their signs the eigenvalues below the shift."""
        a, m = self.matrices
        symmetric = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        lu = splu(a - shift * m, relax=1, panel_size=4, **symmetric)
        if not np.array_equal(lu.perm_r, lu.perm_c):
            raise ArithmeticError("a pivot vanished, so the factorisation does not count eigenvalues")
        return lu, int((lu.U.diagonal() < 0).sum())

    def rayleigh_quotient(self, vector: Floats) -> tuple[float, float]:
        """Return energy / norm, and the same with the absolute value of each term, which scales its rounding."""

        def integral(term: Term) -> float:
            u = vector.reshape(term[0].evaluation.shape[1], -1)
            u = term[0].evaluation @ u
            if len(term) == 1:
                return float(term[0].weights @ u[:, 0] ** 2)
            return float(term[1].weights @ (term[1].evaluation @ u.T) ** 2 @ term[0].weights)

        parts = np.array([integral(term) for term in self.energy]) / sum(map(integral, self.norm))
        return parts.sum(), np.abs(parts).sum()

    def lowest(self, shifts: Sequence[float], count: int) -> Truth:
        """Return the lowest eigenvalues and their rounding. Lanczos finds, from each shift, those up to the next."""
        a, m = self.matrices
        start, found, above = np.random.default_rng(0).normal(size=a.shape[0]), [], count
        for shift in reversed(shifts):
            lu, below = self.factorise(shift)
            if below < above:
                inverse, wanted = LinearOperator(a.shape, lu.solve, dtype=float), above - below
                settings = {"which": "LA", "OPinv": inverse, "v0": start, "ncv": 2 * wanted + 12, "tol": 1e-11}
                vectors = eigsh(a, wanted, m, shift, **settings)[1]
                # One more solve removes the noise on tiny elements, which the mass matrix does not see.
                found += [self.rayleigh_quotient(lu.solve(m @ vector)) for vector in vectors.T]
                above = below
        if above:
            raise ArithmeticError(f"{above} eigenvalues lie below the lowest shift")
        values, sizes = np.array(found).T
        return Truth(values, ROUNDING * sizes).lowest(count)


def _shifts(coarse: Pencil, count: int, unit: float) -> list[float]:
    """Return ascending negative shifts, one below each group of eigenvalues of like magnitude."""
    shifts, shift, above = [], -unit, count
    while above:
        below = coarse.factorise(shift)[1]
        if below < above:
            shifts.append(1.5 * shift)  # with a margin, since a finer space has lower eigenvalues
            above = below
        shift *= SHIFT_RATIO
    return shifts[::-1]


def converged(pencil: Callable[[int], Pencil], degrees: tuple[int, int], count: int, unit: float) -> Truth:
    """Return the lowest eigenvalues at the higher degree. Their accuracy is the change from the lower, plus rounding.

    Convergence is exponential, so that change is about the error of the lower degree, far above that of the higher.
    `unit` is the size of the lowest eigenvalues without any feature.
    """
    shifts = _shifts(pencil(LOCATING_DEGREE), count, unit)
    rough, fine = (pencil(degree).lowest(shifts, count) for degree in degrees)
    return Truth(fine.values, fine.accuracy + np.abs(fine.values - rough.values))
