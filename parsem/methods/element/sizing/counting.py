"""Weyl's law for one problem: the coefficients are sampled on the coarse mesh, and `numerics.weyl` does the counting.

The law gives a first guess of where an index lies. The indices themselves come from counts of inertia.
"""

import math
from collections import defaultdict

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry.domain import INTERIOR
from parsem.methods.element.coefficients import Coefficients, threshold, wavenumber_squared
from parsem.methods.element.mesh.mesh import Mesh
from parsem.numerics.weyl import CountingFunction, boundary_count, bulk_count

# About this many Gauss points sample the whole mesh. A tuning choice.
SAMPLES = 6000
# The least result of `allowed_fraction`, for a well that the samples miss. A heuristic choice.
LEAST_ALLOWED_FRACTION = 0.01

Rule = tuple[Floats, Floats]  # points and weights on [−1, 1]


class WeylLaw:
    """The two-term counting function of the whole domain, all symmetry classes together, for any σ. Local."""

    def __init__(self, coarse: Mesh, coefficients: Coefficients) -> None:
        self.dimension, self._coefficients = coarse.dimension, coefficients
        rule = np.polynomial.legendre.leggauss(max(2, int((SAMPLES / len(coarse)) ** (1 / self.dimension))))
        positions, _, volumes = _sample(coarse, np.arange(len(coarse)), [rule] * self.dimension)
        self._potential, self._volumes = coefficients.potential(positions).ravel(), volumes.ravel()
        self._boundary = _sample_boundary(coarse, coefficients, rule)
        self.potential_minimum = float(self._potential.min())
        self._volume = float(self._volumes.sum())
        self._by_sigma: dict[float, CountingFunction] = {}

    def for_sigma(self, sigma: float) -> CountingFunction:
        """Return the counting function for one σ. It is tabulated on first use."""
        if sigma not in self._by_sigma:
            self._by_sigma[sigma] = self._tabulate(sigma)
        return self._by_sigma[sigma]

    def count(self, value: float, sigma: float) -> float:
        """Return the approximate number of eigenvalues below `value`."""
        return self.for_sigma(sigma).count(value)

    def value(self, count: float, sigma: float) -> float:
        """Return the value below which about `count` eigenvalues lie."""
        return self.for_sigma(sigma).value(count)

    def spacing(self, count: float, sigma: float) -> float:
        """Return the mean distance between eigenvalues just above index `count`."""
        return self.for_sigma(sigma).spacing(count)

    def spacing_at(self, value: float, sigma: float) -> float:
        """Return the mean distance between eigenvalues just above `value`."""
        return self.spacing(self.count(value, sigma), sigma)

    def allowed_fraction(self, value: float, sigma: float) -> float:
        """Return the fraction of the domain on which k² = λ − V + σ₋² is not negative, for λ = `value`."""
        allowed = wavenumber_squared(value, self._potential, sigma) >= 0
        return max(LEAST_ALLOWED_FRACTION, float(self._volumes[allowed].sum()) / self._volume)

    def _tabulate(self, sigma: float) -> CountingFunction:
        coefficients, dimension = self._coefficients, self.dimension
        parts = [
            (areas, coefficients.potential(positions), coefficients.robin(label, sigma, positions))
            for label, (positions, areas) in self._boundary.items()
        ]
        areas, potential, robin = (np.concatenate(column) for column in zip(*parts, strict=True))

        def count(value: float) -> float:
            kinetic, surface_kinetic = wavenumber_squared(value, potential), wavenumber_squared(value, potential, robin)
            bulk = bulk_count(wavenumber_squared(value, self._potential), self._volumes, dimension)
            return bulk + boundary_count(kinetic, surface_kinetic, robin, areas, dimension)

        bulk_threshold = float(threshold(self._potential).min())
        lowest_threshold = min(bulk_threshold, float(threshold(potential, robin).min()))
        return CountingFunction.tabulate(count, [lowest_threshold, bulk_threshold], self._volume, dimension)


def _sample(coarse: Mesh, elements: Ints, rules: list[Rule]) -> tuple[Floats, Floats, Floats]:
    """Return the positions, Jacobians and weights of a tensor rule on elements. The weights count the mirror images."""
    points, weights = zip(*rules, strict=True)
    positions, jacobians = coarse.locate(elements, points)
    return positions, jacobians, coarse.copies * np.linalg.det(jacobians) * math.prod(np.ix_(*weights))


def _sample_boundary(coarse: Mesh, coefficients: Coefficients, rule: Rule) -> dict[int, tuple[Floats, Floats]]:
    """Return the positions (n, d) and weights (n,) of a rule on each part of the boundary, by label."""
    positions, areas = defaultdict(list), defaultdict(list)
    for element, axis, side in np.argwhere(coarse.faces != INTERIOR):
        label = int(coarse.faces[element, axis, side])
        if coefficients.is_mirror(label):
            continue
        rules = [rule] * coarse.dimension
        rules[axis] = np.array([2.0 * side - 1]), np.ones(1)
        points, jacobians, volumes = _sample(coarse, np.array([element]), rules)
        positions[label].append(points.reshape(-1, coarse.dimension))
        # On the face ξ_a = ±1, ds = det J |∇ξ_a| dξ.
        areas[label].append((volumes * np.linalg.norm(np.linalg.inv(jacobians)[..., axis, :], axis=-1)).ravel())
    return {label: (np.concatenate(positions[label]), np.concatenate(areas[label])) for label in positions}
