"""The potential at points spread over the domain: for its mean, for Weyl's law, and to know a Python function by."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats
from parsem.geometry.domain import Domain
from parsem.geometry.extent import bounding_box
from parsem.geometry.sampling import boundary_samples, interior_samples
from parsem.numerics.weyl import bulk_count
from parsem.problem.model import Field, Problem
from parsem.problem.probes import declared_probes

# The `problem_id` of a run with a Python function hashes its values at these points, so the counts must not change.
_INTERIOR_COUNT = 4000
_BOUNDARY_COUNT = 257  # on each part
# A sample that is this many times the typical |V|, and also this many times |V| a quarter of a spacing away, has hit
# a pole or a needle. A heuristic choice; it only affects the mean and the guess of an interval's indices.
_OUTLIER = 100
_ASIDE = np.array([0.618, 0.414, 0.732])  # a direction along which no pole is likely to extend


@dataclass(frozen=True)
class Samples:
    """A midpoint rule on the domain, with the potential at its points."""

    points: Floats  # (n, d); one point stands for all where the potential is constant
    weights: Floats  # (n,)
    potential: Floats  # (n,): finite, even where a point lies on a pole
    boundary: Mapping[str, Floats]  # (k, d) on each part where some function is evaluated
    probes: Floats  # (m, d): at the declared interfaces and points

    @property
    def potential_mean(self) -> float:
        return float(self.weights @ self.potential / self.weights.sum())

    def weyl_count(self, value: float) -> int:
        """Return about how many eigenvalues lie below `value`."""
        with np.errstate(over="ignore"):
            return math.ceil(min(bulk_count(value - self.potential, self.weights, self.points.shape[1]), 1e18))

    def fingerprint_points(self, key: str) -> Floats:
        """Return the points at whose values a run knows the Python function of a key, such as "boundary.left"."""
        table, _, part = key.partition(".")
        return np.concatenate([self.boundary[part] if table == "boundary" else self.points, self.probes])


def take_samples(problem: Problem, domain: Domain) -> Samples:
    """Sample the domain, as far as some coefficient of the problem varies on it. Local."""
    constant = problem.potential.constant
    varying = [part for part, value in problem.boundary.items() if getattr(value, "constant", 0) is None]
    parts = domain.parts if constant is None else varying
    # A group of a mesh file has no faces of its own if others with the same condition cover it.
    nowhere = np.empty((0, domain.dimension))
    boundary = {p: boundary_samples(domain, p, _BOUNDARY_COUNT) if domain.parts[p] else nowhere for p in parts}
    if constant is not None and not (problem.interfaces or problem.points):
        point = np.zeros((1, domain.dimension))
        return Samples(point, np.array([domain.volume]), np.array([constant]), boundary, nowhere)
    points, weights = interior_samples(domain, _INTERIOR_COUNT)
    spacing = (domain.volume / len(points)) ** (1 / domain.dimension)
    probes = declared_probes(problem, bounding_box(domain)) if problem.interfaces or problem.points else nowhere
    return Samples(points, weights, _representative(problem.potential, points, spacing), boundary, probes)


def _representative(potential: Field, points: Floats, spacing: float) -> Floats:
    """Return V at the points, but beside those few that hit a pole or a needle, which would swamp any sum."""
    values = potential(points)
    sizes = np.nan_to_num(np.abs(values), nan=np.inf, posinf=np.inf)
    outliers = np.flatnonzero(np.isinf(sizes) | (sizes > _OUTLIER * np.quantile(sizes, 0.9, method="lower")))
    if len(outliers):
        # Towards the middle of the domain, which keeps all but a few of these points inside it.
        inward = np.where(points[outliers] > points.mean(axis=0), -1, 1)
        beside = potential(points[outliers] + inward * spacing / 4 * _ASIDE[: points.shape[1]])
        replaced = np.isinf(sizes[outliers]) | (sizes[outliers] > _OUTLIER * np.abs(beside))
        values[outliers[replaced]] = beside[replaced]
    return np.clip(np.nan_to_num(values), -1e300, 1e300)
