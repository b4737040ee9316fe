"""The Galerkin problem in the full tensor basis, written in the eigenbasis of its separable part.

There it is D + W, with D diagonal and W the rest of the potential, and the nth eigenvalue is within |W| of the nth
entry of D. The modes near a band of indices are diagonalised together. All others are far from it against |W|, so
they cannot change an index, and a few steps of perturbation theory take them in.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.linalg import eigh

from parsem.arrays import Floats, Ints
from parsem.errors import InputError
from parsem.methods.interface import Certificate
from parsem.methods.separable.coordinates import EPS, Coordinate, Ends
from parsem.methods.separable.sturm_liouville import legendre
from parsem.methods.tensor.smoothness import on_grid, split
from parsem.numerics.lobatto import along
from parsem.problem.model import Problem

BAND = 128  # eigenvalues found together while the coupling is weak
MARGIN = 24  # modes on each side of them, at least
MOST_NEAR = 15_000
MOST_STEPS = 40


@dataclass(frozen=True)
class Band:
    values: Floats
    errors: Floats  # absolute, from the discrete eigenvalues
    vectors: Floats  # (m, n1, ..., nd)
    certificate: Certificate


@dataclass(frozen=True)
class Axis:
    """The eigenfunctions of the separable part along one axis, with unit norm."""

    values: Floats  # (n,)
    series: Floats  # (degree + 1, n): in the basis of `legendre`
    sampled: Floats  # (nodes, n): at the Gauss nodes, times the roots of their weights
    traces: Floats  # (2, n)


def axis_modes(coordinate: Coordinate, ends: Ends, degree: int, potential: Floats) -> Axis:
    nodes, weights = legendre.gauss(len(potential))
    half = coordinate.length / 2
    hats = np.eye(degree + 1)
    hats[:2, :2] = [[0.5, 0.5], [-0.5, 0.5]]
    free = np.r_[np.isfinite(ends), np.ones(degree - 1, bool)]
    values, slopes = (np.sqrt(half * weights)[:, None] * part @ hats[:, free] for part in legendre.basis(degree, nodes))
    slopes /= half
    traces, robin = np.eye(2, degree + 1)[:, free], np.where(np.isfinite(ends), ends, 0)

    def energy(left: Floats, right: Floats, middle: Floats) -> Floats:
        return left.T @ (middle[:, None] * right)

    mass = values.T @ values
    shift = 4 * (1 / half - min(*robin, 0)) ** 2 - potential.min()
    definite = slopes.T @ slopes + energy(values, values, potential + shift) + energy(traces, traces, robin)
    # The reversed pencil gives good vectors, and their Rayleigh quotients give good values.
    vectors = eigh(mass, definite)[1][:, ::-1]
    vectors = vectors / np.linalg.norm(values @ vectors, axis=0)
    sampled, traces = values @ vectors, traces @ vectors
    quotients = ((slopes @ vectors) ** 2).sum(axis=0) + potential @ sampled**2 + robin @ traces**2
    return Axis(quotients, hats[:, free] @ vectors, sampled, traces)


class CoupledOperator:
    def __init__(
        self, problem: Problem, coordinates: Sequence[Coordinate], sigma: float, degrees: Ints, spare: Sequence[int]
    ) -> None:
        """The quadrature is exact for a potential of the degrees `spare`."""
        self.coordinates, self.degrees, self._problem = coordinates, degrees, problem
        rules = [legendre.gauss(int(degree) + 2 + extra // 2) for degree, extra in zip(degrees, spare, strict=True)]
        lines = [each.at(nodes) for each, (nodes, _) in zip(coordinates, rules, strict=True)]
        means, self._rest = split(on_grid(problem.potential, lines), [weights for _, weights in rules])
        self.axes = [
            axis_modes(each, each.ends(problem, sigma), int(degree), mean)
            for each, degree, mean in zip(coordinates, degrees, means, strict=True)
        ]
        self._shape = tuple(len(axis.values) for axis in self.axes)
        self._diagonal = reduce(np.add.outer, [axis.values for axis in self.axes]).ravel()
        self._order = np.argsort(self._diagonal, kind="stable")
        self._sorted, self.size = self._diagonal[self._order], len(self._diagonal)
        self._coupling = float(self._rest.max())
        self._depth = self._coupling + sum(
            max(-mean.min(), 0) + abs(axis.values[0]) for mean, axis in zip(means, self.axes, strict=True)
        )
        self._block: tuple[tuple[int, int], Floats, Floats, Floats | None] | None = None

    def bands(self, first: int, last: int) -> list[tuple[int, int]]:
        """Ranges of indices that are cheap to find together."""
        low, high, _ = self._near(first, min(first + BAND, last))
        size = max(BAND, min(high - low - BAND, 30_000_000 // self.size))
        return [(start, min(start + size - 1, last)) for start in range(first, last + 1, size)]

    def band(self, first: int, last: int, goal: float, floor: float) -> Band:
        """`goal` is the relative accuracy of the values; with 0, the vectors too converge to rounding."""
        low, high, margin = self._near(first, last)
        near, guard = self._order[low:high], margin / 6
        ritz, rotation, images = self._diagonalised(low, high)
        start, stop = np.searchsorted(ritz, [ritz[first - 1 - low] - guard, ritz[last - 1 - low] + guard])
        wanted = slice(first - 1 - low - start, last - low - start)
        values, vectors = ritz[start:stop], np.zeros((stop - start, self.size))
        vectors[:, near] = rotation[:, start:stop].T
        scale = max(np.abs(values[wanted]).min(), floor)
        noise = 2 * EPS * max(self.degrees.max(), 16)  # Gauss weights lose digits in proportion to the degree
        enough = max(goal * scale, EPS * (scale + self._depth))
        others = np.r_[:start, stop : len(near)]
        contraction = min(1, 4 * self._coupling / margin + 4 * self._coupling**2 / (margin * guard))
        applied = self._apply(vectors) if images is None else rotation[:, start:stop].T @ images
        for step in range(MOST_STEPS):
            applied += self._diagonal * vectors
            if step or len(near) == self.size:  # a whole basis reaches so high that its eigenvalues lose digits
                values, turn = eigh(vectors @ applied.T, vectors @ vectors.T)
                vectors, applied = turn.T @ vectors, turn.T @ applied
            residuals = applied - values[:, None] * vectors
            gaps = self._diagonal - values[:, None]
            gaps[:, near] = np.inf
            corrections = residuals / gaps
            gaps = ritz[others] - values[:, None]
            inner = residuals[:, near] @ rotation[:, others] / np.copysign(np.maximum(np.abs(gaps), guard), gaps)
            corrections[:, near] = inner @ rotation[:, others].T
            vectors -= corrections
            # The second-order shift is applied below, so what remains is smaller by the contraction.
            remainder = 2 * contraction * np.abs(corrections[wanted] * residuals[wanted]).sum(axis=1).max()
            if remainder <= enough and (goal or np.abs(corrections[wanted]).max() < 1e-10):
                break
            applied = self._apply(vectors)
        second = corrections @ residuals.T
        values, turn = eigh(np.diag(values) - (second + second.T) / 2)
        found = turn[:, wanted].T @ vectors
        found /= np.linalg.norm(found, axis=1)[:, None]
        rounding = noise * (np.abs(values[wanted]) + self._depth) + 8 * EPS * np.abs(values).max()

        cuts = [_widest_gap(values, values[wanted][end], sign * guard / 3) for end, sign in ((0, -1), (-1, 1))]
        below, through = (int(low + start + place) for place in np.searchsorted(values, cuts))
        residual = float(np.linalg.norm(residuals[wanted], axis=1).max() / scale)
        orthogonality = float(np.abs(found @ found.T - np.eye(len(found))).max())
        certificate = Certificate((cuts[0], cuts[1]), (below, through), residual, orthogonality)
        return Band(values[wanted], remainder + rounding, found.reshape(-1, *self._shape), certificate)

    def boundary_integrals(self, vectors: Floats) -> Floats:
        total = np.zeros(len(vectors))
        for place, (axis, coordinate) in enumerate(zip(self.axes, self.coordinates, strict=True)):
            takes_sigma = np.array([part not in self._problem.boundary for part in coordinate.parts])
            total += _squares(along(axis.traces * takes_sigma[:, None], vectors, place + 1))
        return total

    def tails(self, vectors: Floats, lengths: Sequence[int]) -> Floats:
        """The kinetic energy in the last basis functions of each axis, (m, d)."""
        return np.column_stack(
            [
                _squares(along(axis.series[-length:], vectors, place + 1)) * 2 / self.coordinates[place].length
                for place, (axis, length) in enumerate(zip(self.axes, lengths, strict=True))
            ]
        )

    def _near(self, first: int, last: int) -> tuple[int, int, float]:
        """The places in the sorted diagonal that are near a band, and the distance beyond which the rest lie."""
        bottom, top = self._sorted[first - 1], self._sorted[last - 1]
        below = bottom - self._sorted[first - 1 - MARGIN] if first > MARGIN else math.inf
        above = self._sorted[last - 1 + MARGIN] - top if last + MARGIN <= self.size else math.inf
        margin = max(6 * self._coupling, min(below, above, np.ptp(self._sorted)), 1e-9 * (abs(top) + self._depth))
        low, high = np.searchsorted(self._sorted, [bottom - margin, top + margin]).tolist()
        if high - low > 0.7 * self.size:
            low, high = 0, self.size
        if high - low > MOST_NEAR:
            raise InputError(
                f"The potential couples {high - low:,} modes of the tensor basis, and the limit is {MOST_NEAR:,}. "
                "Use method = 'element'."
            )
        return low, high, margin

    def _diagonalised(self, low: int, high: int) -> tuple[Floats, Floats, Floats | None]:
        """The eigenpairs of the near block, and W times its modes if they are few enough to keep."""
        if self._block is None or self._block[0] != (low, high):
            near = self._order[low:high]
            images = np.empty((len(near), self.size)) if len(near) * self.size < 2e7 else None
            block = np.diag(self._sorted[low:high])
            for rows in self._batches(len(near)):
                grids = self._rest
                for place, numbers in enumerate(np.unravel_index(near[rows], self._shape)):
                    shape = [-1 if other == place else 1 for other in range(len(self.axes))]
                    grids = grids * self.axes[place].sampled.T[numbers].reshape(len(numbers), *shape)
                image = self._from_grid(grids)
                block[rows] += image[:, near]
                if images is not None:
                    images[rows] = image
            ritz, rotation = eigh(block, driver="evd", overwrite_a=True)
            self._block = (low, high), ritz, rotation, images
        return self._block[1:]

    def _apply(self, vectors: Floats) -> Floats:
        result = np.empty_like(vectors)
        for rows in self._batches(len(vectors)):
            grids = vectors[rows].reshape(-1, *self._shape)
            for place, axis in enumerate(self.axes):
                grids = along(axis.sampled, grids, place + 1)
            result[rows] = self._from_grid(grids * self._rest)
        return result

    def _from_grid(self, grids: Floats) -> Floats:
        for place, axis in enumerate(self.axes):
            grids = along(axis.sampled.T, grids, place + 1)
        return grids.reshape(len(grids), -1)

    def _batches(self, count: int) -> list[slice]:
        size = math.ceil(2**16 / self._rest.size)
        return [slice(start, start + size) for start in range(0, count, size)]


def _squares(array: Floats) -> Floats:
    return (array.reshape(len(array), -1) ** 2).sum(axis=1)


def _widest_gap(values: Floats, edge: float, distance: float) -> float:
    """The middle of the widest gap between `edge` and `edge + distance`."""
    low, high = sorted((edge, edge + distance))
    points = np.r_[low, values[(low < values) & (values < high)], high]
    widest = np.argmax(np.diff(points))
    return float(points[widest] + points[widest + 1]) / 2
