"""The potential at sample points of the domain."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats
from parsem.geometry.domain import Domain
from parsem.geometry.sampling import boundary_samples, interior_samples
from parsem.problem.model import Problem

_INTERIOR_COUNT = 4000
_BOUNDARY_COUNT = 257  # on each part


@dataclass(frozen=True)
class Samples:
    points: Floats  # (n, d); one point stands for all where the potential is constant
    weights: Floats  # (n,)
    potential: Floats  # (n,)
    boundary: Mapping[str, Floats]  # (k, d) on each part where some function is evaluated

    @property
    def potential_mean(self) -> float:
        return float(self.weights @ self.potential / self.weights.sum())

    def weyl_count(self, value: float) -> int:
        """About how many eigenvalues lie below `value`."""
        half = self.points.shape[1] / 2
        phase_volume = self.weights @ np.maximum(value - self.potential, 0) ** half
        return math.ceil(min(phase_volume / ((4 * math.pi) ** half * math.gamma(half + 1)), 1e18))


def take_samples(problem: Problem, domain: Domain) -> Samples:
    constant = problem.potential.constant
    varying = [part for part, value in problem.boundary.items() if getattr(value, "constant", 0) is None]
    parts = domain.parts if constant is None else varying
    boundary = {part: boundary_samples(domain, part, _BOUNDARY_COUNT) for part in parts}
    if constant is not None:
        return Samples(np.zeros((1, domain.dimension)), np.array([domain.volume]), np.array([constant]), boundary)
    points, weights = interior_samples(domain, _INTERIOR_COUNT)
    return Samples(points, weights, problem.potential(points), boundary)
