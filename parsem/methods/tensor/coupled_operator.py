"""The Galerkin problem in the full tensor basis, written in the eigenbasis of its separable part.

There it is D + W, with D diagonal and W the remainder of the potential, and by Weyl's inequality the nth eigenvalue is
within ‖W‖ of the nth entry of D. The modes near a band of indices are diagonalised together. All others are far from
it compared with ‖W‖, so they cannot change an index, and a few steps of perturbation theory take them in.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from parsem.arrays import Floats, Ints
from parsem.errors import InputError
from parsem.methods.interface import Certificate
from parsem.methods.separable.coordinates import EPS, Coordinate, RobinPair
from parsem.methods.separable.separation import Separation
from parsem.methods.separable.sturm_liouville import legendre
from parsem.methods.tensor.polynomial_fit import on_grid, split_separable
from parsem.numerics.lobatto import along
from parsem.problem.model import Problem

# Tuning choices: the eigenvalues found together while the coupling is weak, and the least near modes on each side.
BAND_SIZE = 128
LEAST_NEIGHBOURS = 24
# Modes within this many ‖W‖ of a band are near it. The iteration then contracts by about 4/6 per step or better.
NEAR_DISTANCE = 6
MAX_NEAR_MODES = 15_000  # their dense matrix and its eigenvectors take 3.6 GB
WHOLE_BASIS_SHARE = 0.7  # if more of the modes are near, all are: that costs little more, and needs no iteration
MAX_STEPS = 40
VECTOR_ACCURACY = 1e-10  # of the coefficients of an eigenfunction that is stored


@dataclass(frozen=True)
class BandEigenpairs:
    """Some m consecutive eigenpairs of the discrete problem."""

    values: Floats  # (m,)
    errors: Floats  # (m,): absolute, from the exact discrete eigenvalues
    vectors: Floats  # (m, n1, ..., nd): coefficients in the products of the `AxisModes`
    certificate: Certificate


@dataclass(frozen=True)
class AxisModes:
    """The n discrete eigenfunctions of the separable part along one axis, with unit norm."""

    values: Floats  # (n,)
    series: Floats  # (degree + 1, n): in the basis of `legendre`
    sampled: Floats  # (nodes, n): at the Gauss nodes, times the roots of their weights
    traces: Floats  # (2, n): at the two ends


class _NearBlock(NamedTuple):
    """The eigenpairs of D + W restricted to the k modes with the ranks low ≤ i < high in the sorted diagonal."""

    low: int
    high: int
    values: Floats  # (k,)
    vectors: Floats  # (k, k), by column
    images: Floats | None  # (k, size): W times each mode, if they are few enough to keep


def axis_modes(coordinate: Coordinate, robin: RobinPair, degree: int, potential: Floats) -> AxisModes:
    """Solve the one-dimensional Galerkin problem of one element, for a potential given at Gauss nodes."""
    nodes, weights = legendre.gauss(len(potential))
    half = coordinate.length / 2
    to_hats = np.eye(degree + 1)
    to_hats[:2, :2] = [[0.5, 0.5], [-0.5, 0.5]]
    is_free = np.r_[np.isfinite(robin), np.ones(degree - 1, bool)]
    to_hats = to_hats[:, is_free]
    values, slopes = (np.sqrt(half * weights)[:, None] * part @ to_hats for part in legendre.basis(degree, nodes))
    slopes /= half
    traces, sigmas = np.eye(2, degree + 1)[:, is_free], np.where(np.isfinite(robin), robin, 0)

    def gram(rows: Floats, factors: Floats) -> Floats:
        return rows.T @ (factors[:, None] * rows)

    # The pencil is shifted to be positive definite and solved for 1/λ, since the mass matrix is the ill-conditioned
    # one. That gives accurate vectors, and their Rayleigh quotients give accurate values.
    shift = 4 * (1 / half - min(*sigmas, 0)) ** 2 - potential.min()
    definite = slopes.T @ slopes + gram(values, potential + shift) + gram(traces, sigmas)
    vectors = eigh(values.T @ values, definite)[1][:, ::-1]
    vectors = vectors / np.linalg.norm(values @ vectors, axis=0)
    sampled, traces = values @ vectors, traces @ vectors
    quotients = ((slopes @ vectors) ** 2).sum(axis=0) + potential @ sampled**2 + sigmas @ traces**2
    return AxisModes(quotients, to_hats @ vectors, sampled, traces)


class CoupledOperator:
    """The operator D + W for one σ and one degree per axis. Every method is local."""

    def __init__(
        self,
        problem: Problem,
        separation: Separation,
        sigma: float,
        degrees: Ints,
        potential_degrees: Sequence[int],
    ) -> None:
        """The quadrature is exact for a potential of the degrees `potential_degrees`."""
        self.coordinates = coordinates = separation.coordinates
        self.degrees, self._slopes = degrees, [each.robin_slopes(problem, sigma) for each in coordinates]
        self.robins = [each.robin_pair(problem, sigma) for each in coordinates]
        counts = (int(degree) + 2 + extra // 2 for degree, extra in zip(degrees, potential_degrees, strict=True))
        rules = [legendre.gauss(count) for count in counts]
        lines = [each.at(nodes) for each, (nodes, _) in zip(coordinates, rules, strict=True)]
        terms, self._remainder = split_separable(on_grid(separation, lines), [weights for _, weights in rules])
        self.axes = [
            axis_modes(each, robin, int(degree), term)
            for each, robin, degree, term in zip(coordinates, self.robins, degrees, terms, strict=True)
        ]
        self._shape = tuple(len(axis.values) for axis in self.axes)
        self._diagonal = reduce(np.add.outer, [axis.values for axis in self.axes]).ravel()
        self._order = np.argsort(self._diagonal, kind="stable")
        self._sorted, self.size = self._diagonal[self._order], len(self._diagonal)
        self._coupling = float(self._remainder.max())  # ‖W‖
        # The size of the energies that may cancel in an eigenvalue, which sets its rounding.
        self._energy_scale = self._coupling + sum(
            max(-term.min(), 0) + abs(axis.values[0]) for term, axis in zip(terms, self.axes, strict=True)
        )
        self._block: _NearBlock | None = None

    def bands(self, first: int, last: int) -> list[tuple[int, int]]:
        """Split a range of indices into bands that are cheap to find together, and whose vectors fit in memory."""
        low, high, _ = self._near_modes(first, min(first + BAND_SIZE, last))
        size = max(BAND_SIZE, min(high - low - BAND_SIZE, 30_000_000 // self.size))
        return [(start, min(start + size - 1, last)) for start in range(first, last + 1, size)]

    def band(self, first: int, last: int, accuracy: float, eigenvalue_floor: float) -> BandEigenpairs:
        """Return the eigenpairs first to last, to a relative accuracy. With 0, the vectors converge too.

        The Ritz vectors of the near block are corrected by x ← x − (P − λ)⁻¹ (D + W − λ) x, where P is the near block
        on the near modes and D on the others. Those within `guard` of the band are iterated with it, with a
        Rayleigh-Ritz step among them, so that no denominator is small.
        """
        low, high, distance = self._near_modes(first, last)
        block, near, guard = self._near_block(low, high), self._order[low:high], distance / NEAR_DISTANCE
        limits = [block.values[first - 1 - low] - guard, block.values[last - 1 - low] + guard]
        start, stop = np.searchsorted(block.values, limits)
        wanted = slice(first - 1 - low - start, last - low - start)
        others = np.r_[:start, stop : len(near)]
        values, vectors = block.values[start:stop], np.zeros((stop - start, self.size))
        vectors[:, near] = block.vectors[:, start:stop].T
        scale = max(np.abs(values[wanted]).min(), eigenvalue_floor)
        target = max(accuracy * scale, EPS * (scale + self._energy_scale))
        contraction = min(1, 4 * self._coupling / distance + 4 * self._coupling**2 / (distance * guard))

        applied = self._apply(vectors) if block.images is None else block.vectors[:, start:stop].T @ block.images
        for step in range(MAX_STEPS):
            applied += self._diagonal * vectors
            if step or len(near) == self.size:  # a whole basis reaches so high that its eigenvalues lose digits
                values, rotation = eigh(vectors @ applied.T, vectors @ vectors.T)
                vectors, applied = rotation.T @ vectors, rotation.T @ applied
            residuals = applied - values[:, None] * vectors
            corrections = self._precondition(residuals, values, block, others, guard)
            vectors -= corrections
            # The second-order shift is applied below, so what remains is smaller by the contraction.
            remainder = 2 * contraction * np.abs(corrections[wanted] * residuals[wanted]).sum(axis=1).max()
            if remainder <= target and (accuracy or np.abs(corrections[wanted]).max() < VECTOR_ACCURACY):
                break
            applied = self._apply(vectors)
        second_order = corrections @ residuals.T
        values, rotation = eigh(np.diag(values) - (second_order + second_order.T) / 2)
        found = rotation[:, wanted].T @ vectors
        found /= np.linalg.norm(found, axis=1)[:, None]

        # Safety factors. Gauss weights lose digits in proportion to the degree, and `eigh` to the largest value.
        quadrature = 2 * EPS * max(self.degrees.max(), 16)
        rounding = quadrature * (np.abs(values[wanted]) + self._energy_scale) + 8 * EPS * np.abs(values).max()
        shifts = [_widest_gap(values, values[wanted][end], sign * guard / 3) for end, sign in ((0, -1), (-1, 1))]
        below, through = (int(low + start + count) for count in np.searchsorted(values, shifts))
        residual = float(np.linalg.norm(residuals[wanted], axis=1).max() / scale)
        orthogonality = float(np.abs(found @ found.T - np.eye(len(found))).max())
        certificate = Certificate((shifts[0], shifts[1]), (below, through), residual, orthogonality)
        return BandEigenpairs(values[wanted], remainder + rounding, found.reshape(-1, *self._shape), certificate)

    def boundary_integrals(self, vectors: Floats) -> Floats:
        """Return dλ/dσ for vectors (m, n1, ..., nd)."""
        total = np.zeros(len(vectors))
        for index, (axis, slopes) in enumerate(zip(self.axes, self._slopes, strict=True)):
            for trace, slope in zip(axis.traces, slopes, strict=True):
                total += slope * _squared_norms(along(trace[None], vectors, index + 1))
        return total

    def tail_energies(self, vectors: Floats, lengths: Sequence[int]) -> Floats:
        """Return the kinetic energy in the last `lengths` basis functions of each axis, (m, d)."""
        return np.column_stack(
            [
                _squared_norms(along(axis.series[-length:], vectors, index + 1)) * 2 / self.coordinates[index].length
                for index, (axis, length) in enumerate(zip(self.axes, lengths, strict=True))
            ]
        )

    def _precondition(self, residuals: Floats, values: Floats, block: _NearBlock, others: Ints, guard: float) -> Floats:
        """Return (P − λ)⁻¹ times each residual, without the components along the vectors that are being iterated."""
        near, basis = self._order[block.low : block.high], block.vectors[:, others]
        gaps = self._diagonal - values[:, None]
        gaps[:, near] = np.inf
        corrections = residuals / gaps
        gaps = block.values[others] - values[:, None]
        corrections[:, near] = residuals[:, near] @ basis / np.copysign(np.maximum(np.abs(gaps), guard), gaps) @ basis.T
        return corrections

    def _near_modes(self, first: int, last: int) -> tuple[int, int, float]:
        """Return the range in the sorted diagonal that is near a band, and the distance beyond which the rest lie."""
        bottom, top = self._sorted[first - 1], self._sorted[last - 1]
        below = bottom - self._sorted[first - 1 - LEAST_NEIGHBOURS] if first > LEAST_NEIGHBOURS else math.inf
        above = self._sorted[last - 1 + LEAST_NEIGHBOURS] - top if last + LEAST_NEIGHBOURS <= self.size else math.inf
        least = 1e-9 * (abs(top) + self._energy_scale)  # far above rounding, even if the neighbours are all equal
        distance = max(NEAR_DISTANCE * self._coupling, min(below, above, np.ptp(self._sorted)), least)
        low, high = np.searchsorted(self._sorted, [bottom - distance, top + distance]).tolist()
        if high - low > WHOLE_BASIS_SHARE * self.size:
            low, high = 0, self.size
        if high - low > MAX_NEAR_MODES:
            raise InputError(
                f"The potential couples {high - low:,} modes of the tensor basis, and the limit is {MAX_NEAR_MODES:,}. "
                "Use method = 'element'."
            )
        return low, high, distance

    def _near_block(self, low: int, high: int) -> _NearBlock:
        """Assemble and diagonalise D + W on a range of the sorted modes. The last block is kept."""
        if self._block is None or self._block[:2] != (low, high):
            near = self._order[low:high]
            images = np.empty((len(near), self.size)) if len(near) * self.size < 2e7 else None
            matrix = np.diag(self._sorted[low:high])
            for rows in self._batches(len(near)):
                grids = self._remainder
                for index, numbers in enumerate(np.unravel_index(near[rows], self._shape)):
                    shape = [-1 if other == index else 1 for other in range(len(self.axes))]
                    grids = grids * self.axes[index].sampled.T[numbers].reshape(len(numbers), *shape)
                image = self._from_grid(grids)
                matrix[rows] += image[:, near]
                if images is not None:
                    images[rows] = image
            values, vectors = eigh(matrix, driver="evd", overwrite_a=True)
            self._block = _NearBlock(low, high, values, vectors, images)
        return self._block

    def _apply(self, vectors: Floats) -> Floats:
        """Return W times each of the vectors (m, size), by sum factorisation through the quadrature grid."""
        result = np.empty_like(vectors)
        for rows in self._batches(len(vectors)):
            grids = vectors[rows].reshape(-1, *self._shape)
            for index, axis in enumerate(self.axes):
                grids = along(axis.sampled, grids, index + 1)
            result[rows] = self._from_grid(grids * self._remainder)
        return result

    def _from_grid(self, grids: Floats) -> Floats:
        for index, axis in enumerate(self.axes):
            grids = along(axis.sampled.T, grids, index + 1)
        return grids.reshape(len(grids), -1)

    def _batches(self, count: int) -> list[slice]:
        """Split vectors into batches whose grids stay in the processor's cache."""
        size = math.ceil(2**16 / self._remainder.size)
        return [slice(start, start + size) for start in range(0, count, size)]


def _squared_norms(array: Floats) -> Floats:
    return (array.reshape(len(array), -1) ** 2).sum(axis=1)


def _widest_gap(values: Floats, edge: float, distance: float) -> float:
    """Return the middle of the widest gap among the values between `edge` and `edge + distance`."""
    low, high = sorted((edge, edge + distance))
    points = np.r_[low, values[(low < values) & (values < high)], high]
    widest = np.argmax(np.diff(points))
    return float(points[widest] + points[widest + 1]) / 2
