"""The potential and the boundary conditions of one operator, and their samples on a mesh."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.geometry.domain import INTERIOR
from parsem.methods.element.coefficients import attraction
from parsem.methods.simplex.basis import barycentric, facet_corners, quadrature
from parsem.methods.simplex.mesh import SimplexMesh
from parsem.problem.model import DIRICHLET, Field, Problem

SAMPLING_DEGREE = 6  # of the rule whose points sample V and σ for the local wavenumber; a tuning choice


def evaluate(field: float | Field, positions: Floats) -> Floats:
    """Return the values (...) of a number or a field at positions (..., d)."""
    return np.broadcast_to(field(positions) if callable(field) else field, positions.shape[:-1])


@dataclass(frozen=True)
class FacetGroup:
    """The boundary facets of some cells that have one part, and the same local number in their cells."""

    members: Ints  # positions among those cells
    corners: Floats  # (d, d): the facet's vertices in the reference cell
    condition: float | Field
    slope: float | Field  # the condition's derivative in the run's σ, the weight w of dλ/dσ = ∮ w u² ds

    def rule(self, mesh: SimplexMesh, rows: Ints, degree: int) -> tuple[Floats, Floats]:
        """Return the reference points (q, d) and the weights (members, q) of a rule. `rows` are all the cells."""
        points, weights = quadrature(mesh.dimension - 1, degree)
        return barycentric(points) @ self.corners, mesh.measures(rows[self.members], self.corners, points) * weights


@dataclass(frozen=True)
class Equation:
    """−Δu + Vu = λu with ∂u/∂n + σu = 0, for one value of the run's σ."""

    problem: Problem
    parts: tuple[str, ...]
    sigma: float

    @property
    def conditions(self) -> list[float | Field]:
        """The Robin coefficient of each part."""
        return [self.problem.condition(part, self.sigma) for part in self.parts]

    @property
    def is_constant(self) -> bool:
        """Whether V is constant, and σ is constant on each part."""
        return self.problem.potential.constant is not None and not any(map(callable, self.conditions))

    def is_dirichlet(self, labels: Ints) -> Bools:
        """Return which facet labels have the Dirichlet condition. INTERIOR is −1, and so indexes the last entry."""
        return np.array([*(condition == DIRICHLET for condition in self.conditions), False])[labels]

    def facet_groups(self, mesh: SimplexMesh, rows: Ints) -> Iterator[FacetGroup]:
        """Iterate over the boundary facets of some cells."""
        for facet, labels in enumerate(mesh.facets[rows].T):
            for label in np.unique(labels[labels != INTERIOR]):
                part, corners = self.parts[label], facet_corners(mesh.dimension, facet)
                condition = self.problem.condition(part, self.sigma)
                slope = self.problem.condition_slope(part, self.sigma)
                yield FacetGroup(np.flatnonzero(labels == label), corners, condition, slope)

    def potential_range(self, mesh: SimplexMesh) -> tuple[Floats, Floats]:
        """Return the least and the greatest sample (C,) of V in each cell."""
        if (constant := self.problem.potential.constant) is not None:
            return np.full(len(mesh), constant), np.full(len(mesh), constant)
        points = quadrature(mesh.dimension, SAMPLING_DEGREE)[0]
        samples = evaluate(self.problem.potential, mesh.positions(np.arange(len(mesh)), points))
        samples = np.where(np.isfinite(samples), samples, np.nan)
        return np.fmin.reduce(samples, axis=1), np.fmax.reduce(samples, axis=1)

    def attractions(self, mesh: SimplexMesh) -> Floats:
        """Return the largest σ₋ = max(−σ, 0) on the facets that each cell (C,) has a vertex on."""
        rows, at_vertices = np.arange(len(mesh)), np.zeros(mesh.vertex_count)
        points = barycentric(quadrature(mesh.dimension - 1, SAMPLING_DEGREE)[0])
        for group in self.facet_groups(mesh, rows):
            robin = evaluate(group.condition, mesh.positions(group.members, points @ group.corners))
            on_facet = barycentric(group.corners).argmax(axis=1)
            np.maximum.at(at_vertices, mesh.cells[group.members][:, on_facet], attraction(robin.min(axis=1))[:, None])
        return at_vertices[mesh.cells].max(axis=1)
