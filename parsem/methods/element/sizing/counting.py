"""Weyl's law with its boundary term: a first guess of where an index lies. Inertia has the last word."""

import math

import numpy as np

from parsem.arrays import Floats
from parsem.geometry.domain import INTERIOR
from parsem.methods.element.coefficients import Coefficients, Subproblem
from parsem.methods.element.mesh.mesh import Mesh
from parsem.problem.model import DIRICHLET


def bulk_count(kinetic: Floats, volumes: Floats, dimension: int) -> float:
    """The volume term, from samples of λ - V and their quadrature weights."""
    kinetic = np.maximum(kinetic, 0)
    if dimension == 2:
        return float(kinetic @ volumes) / (4 * math.pi)
    return float(kinetic * np.sqrt(kinetic) @ volumes) / (6 * math.pi**2)


class WeylLaw:
    def __init__(self, coarse: Mesh, coefficients: Coefficients) -> None:
        self.dimension, self._coefficients = coarse.dimension, coefficients
        count = max(2, int((6000 / len(coarse)) ** (1 / self.dimension)))
        points, weights = np.polynomial.legendre.leggauss(count)
        copies = 2 ** len(coarse.patches.mirrors)

        def sample(elements: Floats, axes: list[Floats], rules: list[Floats]) -> tuple[Floats, Floats, Floats]:
            positions, jacobians = coarse.locate(elements, axes)
            return positions, jacobians, copies * np.linalg.det(jacobians) * math.prod(np.ix_(*rules))

        positions, _, volumes = sample(np.arange(len(coarse)), [points] * self.dimension, [weights] * self.dimension)
        self._potential, self._volumes = coefficients.potential(positions).ravel(), volumes.ravel()
        self.bottom = float(self._potential.min())
        self.volume = float(self._volumes.sum())
        self._walls: dict[int, list[tuple[Floats, Floats]]] = {}
        for element, axis, side in np.argwhere(coarse.faces != INTERIOR):
            label = int(coarse.faces[element, axis, side])
            if not coefficients.is_mirror(label):
                axes, rules = [points] * self.dimension, [weights] * self.dimension
                axes[axis], rules[axis] = np.array([2.0 * side - 1]), np.ones(1)
                positions, jacobians, volumes = sample(np.array([element]), axes, rules)
                areas = volumes * np.linalg.norm(np.linalg.inv(jacobians)[..., axis, :], axis=-1)
                self._walls.setdefault(label, []).append((positions.reshape(-1, self.dimension), areas.ravel()))
        self._tables: dict[float, tuple[Floats, Floats]] = {}

    def count(self, value: float, sigma: float) -> float:
        values, counts = self._table(sigma)
        return float(np.interp(value, values, counts))

    def value(self, count: float, sigma: float) -> float:
        values, counts = self._table(sigma)
        return float(np.interp(count, counts, values))

    def spacing(self, count: float, sigma: float) -> float:
        step = 2 + count / 20
        return (self.value(count + step, sigma) - self.value(count, sigma)) / step

    def allowed_share(self, value: float) -> float:
        """The share of the domain where V is below a value, and at least a hundredth."""
        return max(0.01, float(self._volumes[self._potential <= value].sum()) / self.volume)

    def _table(self, sigma: float) -> tuple[Floats, Floats]:
        if sigma not in self._tables:
            pieces = []
            for label, faces in self._walls.items():
                positions, areas = (np.concatenate(column) for column in zip(*faces, strict=True))
                robin = self._coefficients.evaluate(self._coefficients.condition(label, Subproblem(sigma)), positions)
                pieces.append((areas, self._coefficients.potential(positions), robin))
            areas, potential, robin = (np.concatenate(column) for column in zip(*pieces, strict=True))
            robin = np.where(robin == DIRICHLET, 1e100, robin)
            bottom = min(self._potential.min(), (potential - np.minimum(robin, 0) ** 2).min())
            # From below the first eigenvalue of the longest, thinnest domain to above any index.
            steps = np.concatenate([[0], np.geomspace(1e-8, 1e16, 300)]) * self.volume ** (-2 / self.dimension)
            values = np.unique(np.concatenate([bottom + steps, self._potential.min() + steps]))
            counts = np.array([self._bulk(v) + self._surface(v - potential, robin) @ areas for v in values])
            # Dirichlet walls make the law negative at first. Keep it increasing, so that it can be inverted.
            self._tables[sigma] = values, np.maximum.accumulate(counts) + 1e-9 * np.arange(len(counts))
        return self._tables[sigma]

    def _bulk(self, value: float) -> float:
        return bulk_count(value - self._potential, self._volumes, self.dimension)

    def _surface(self, kinetic: Floats, robin: Floats) -> Floats:
        """States per unit of boundary: from +1 (Neumann) to -1 (Dirichlet) times the usual term, and bound ones."""
        k = np.sqrt(np.maximum(kinetic, 0))
        reflection = 2 * k / (np.hypot(k, robin) + np.abs(robin) + 1e-300) - 1
        bound = np.sqrt(np.maximum(kinetic + np.minimum(robin, 0) ** 2, 0))
        power = self.dimension - 1
        states = np.where(robin < 0, bound**power - k**power * (2 + reflection) / 4, k**power * reflection / 4)
        return states / (math.pi * power**2)
