"""The mesh and degrees for a range of eigenvalues, from the wavelength, the corners and the coefficients."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry.domain import INTERIOR
from parsem.methods.element.coefficients import Coefficients
from parsem.methods.element.error import truncation
from parsem.methods.element.mesh import topology
from parsem.methods.element.mesh.corners import Corner, closeness, corner_vertices, slowest_decay
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.mesh.subdivision import grade, split

# By dimension. Higher degrees need fewer unknowns, but an interior costs the cube of its size to diagonalise.
USUAL_DEGREE = {2: 28, 3: 13}
HIGHEST_DEGREE = {2: 37, 3: 16}
LOWEST_DEGREE = 4
RING_RATIO = 0.1
# In a patch's reference square. Below this, doubles no longer tell the rings apart.
SMALLEST_RING = 1e-12
# The shares of the tolerance for the worst plane wave, and for all the corners together.
WAVE_SHARE = 0.9
CORNER_SHARE = 0.004
# A curved line sees a plane wave's phase change unevenly, which spreads its modes by about this much a radian.
BEND = 0.3


@dataclass(frozen=True)
class HpSizing:
    """What a mesh must resolve: the eigenvalues from `low` to `top`, for these sigmas."""

    coefficients: Coefficients
    corners: tuple[Corner, ...]
    sigmas: tuple[float, ...]
    low: float
    top: float
    volume: float
    floor: float  # of the scale that errors are relative to
    bottom: float  # of the potential

    @property
    def tolerance(self) -> float:
        return self.coefficients.problem.tolerance

    @property
    def fixed_degree(self) -> int | None:
        return self.coefficients.problem.discretization.degree

    @property
    def dimension(self) -> int:
        return self.coefficients.patches.dimension

    @cached_property
    def wave_target(self) -> float:
        """The error allowed, relative to the kinetic energy."""
        allowed = self.tolerance * max(abs(self.top), self.floor) / max(self.top - self.bottom, self.floor)
        return WAVE_SHARE * float(np.clip(allowed, 1e-3 * self.tolerance, max(self.tolerance, 1e-6)))

    def build(self, coarse: Mesh) -> Mesh:
        mesh = self._fit(coarse, self.fixed_degree or USUAL_DEGREE[self.dimension], with_corners=False)
        if self.dimension == 2:
            mesh = self._grade(mesh)
        return self._fit(mesh, self.fixed_degree or HIGHEST_DEGREE[self.dimension], with_corners=True)

    def depths(self, mesh: Mesh) -> tuple[Floats, Floats]:
        """The lowest V - σ² of each element, which gives its wavenumber; and (E, d) the largest -σ across each axis."""
        potential = self.coefficients.potential(mesh.survey[0]).reshape(len(mesh), -1)
        attraction = np.zeros(mesh.degrees.shape)
        for label in np.unique(mesh.faces[mesh.faces != INTERIOR]):
            for axis, side in np.ndindex(self.dimension, 2):
                if (members := mesh.faces[:, axis, side] == label).any():
                    face = mesh.survey[0][members].take(-side, axis=axis + 1)
                    found = self.coefficients.attraction(label, self.sigmas, face)
                    attraction[members, axis] = np.maximum(attraction[members, axis], found)
        lowest = np.where(np.isfinite(potential), potential, np.inf).min(axis=1)
        return lowest - attraction.max(axis=1) ** 2, attraction

    def possible_errors(self, mesh: Mesh, eigenvalues: Floats) -> Floats:
        """The error of the worst plane wave in the worst element: no mode is much worse, seen or unseen."""
        kinetic = np.maximum(eigenvalues - self.depths(mesh)[0][:, None], 0)
        worst = np.zeros(len(eigenvalues))
        for degree in np.unique(mesh.degrees):
            elements, axes = np.nonzero(mesh.degrees == degree)
            phases = np.sqrt(kinetic[elements]) * mesh.lengths[elements, axes, None] / 2
            worst = np.maximum(worst, (truncation.wave_error(degree, phases) * kinetic[elements]).max(axis=0))
        return worst

    def _fit(self, mesh: Mesh, highest: int, with_corners: bool) -> Mesh:
        """Split until no chord needs more than the highest degree."""
        resolved = truncation.resolved_phases(self.wave_target)
        # A low fixed degree gets about a dozen nodes a wavelength, not the millions that the tolerance might need.
        longest = max(resolved[highest], highest / 4)
        for _ in range(40):
            depth, attraction = self.depths(mesh)
            wavenumber = np.sqrt(np.maximum(self.top - depth, 0))[:, None]
            phases = wavenumber * mesh.lengths / 2
            phases = phases + BEND * mesh.bends * (1 + np.sqrt(phases))
            pieces = np.ceil(phases / longest / 1.02).astype(int)
            # Where the wavenumber varies much, halve and look again.
            typical = np.median(self.coefficients.potential(mesh.survey[0]).reshape(len(mesh), -1), axis=1)
            uneven = self.top - depth > 3 * (self.top - typical)
            pieces[uneven] = np.minimum(pieces[uneven], 2)
            layers = np.ceil(np.sqrt(attraction * mesh.lengths / 2 * math.log(1 / self.wave_target)) + 3)
            pieces = np.maximum(pieces, 1 + (layers > max(highest, 12)))
            if (pieces == 1).all():
                break
            mesh = split(mesh, pieces)
        if self.fixed_degree:
            return replace(mesh, degrees=np.full_like(mesh.degrees, self.fixed_degree))
        degrees = np.maximum(np.searchsorted(resolved, phases), layers)
        if with_corners:
            degrees = np.maximum(degrees, self._degrees_near_corners(mesh, phases))
        degrees = np.clip(degrees, LOWEST_DEGREE, HIGHEST_DEGREE[self.dimension] + 1).astype(int)
        return replace(mesh, degrees=topology.largest_on_strip(mesh.cells, degrees))

    def _corner_energy(self, corner: Corner, radius: Floats) -> Floats:
        """The energy of the singular term within a radius, over the error allowed to one corner."""
        energies = []
        for value in (self.low, self.top):
            squared = max(value - self.bottom, self.volume ** (-2 / self.dimension))
            size = np.minimum(squared * radius**2, 1) ** corner.exponent * self.volume ** (-2 / self.dimension)
            energies.append(size / max(abs(value), self.floor, squared if value == self.low else 0))
        strong = max(1, len({other.wedges for other in self.corners if other.is_strong}))
        return corner.strength * np.maximum(*energies) * strong / (CORNER_SHARE * self.tolerance)

    def _grade(self, mesh: Mesh) -> Mesh:
        ratio = RING_RATIO
        if self.fixed_degree:
            # The thinnest rings that the degree resolves.
            rho = (30 * self.tolerance) ** (-0.5 / self.fixed_degree)
            ratio = float(np.clip(((rho - 1) / (rho + 1)) ** 2, 0.05, 0.25))
        rings: dict[int, int] = {}
        for corner in self.corners:
            marked = corner_vertices(mesh, corner)
            touching = marked.any(axis=(1, 2))
            # Degree p resolves a corner as well as a linear element p² times smaller.
            radius = (mesh.lengths[touching] / mesh.degrees[touching] ** 2).max()
            radii = radius * ratio ** np.arange(self.fixed_degree or 30)
            count = max(int((self._corner_energy(corner, radii) > 1).sum()), corner.is_strong)
            vertex = int(mesh.cells[marked][0])
            rings[vertex] = max(rings.get(vertex, 0), count)
        return add_rings(mesh, rings, ratio)

    def _degrees_near_corners(self, mesh: Mesh, phases: Floats) -> Ints:
        degrees = np.zeros(mesh.degrees.shape)
        for corner in self.corners:
            near = closeness(mesh, corner.position)
            touching = corner_vertices(mesh, corner).reshape(len(mesh), -1).any(axis=1)
            excess = np.maximum(self._corner_energy(corner, mesh.lengths), 1)
            # In 3D an edge is not graded, and what it lacks shows in the estimate.
            if self.dimension == 2:
                wanted = np.log(excess) / (-2 * np.log(np.clip(near, 1e-9, 0.7)))
                wanted[touching] = 0
                degrees = np.maximum(degrees, np.ceil(wanted))
                degrees[touching] = np.maximum(degrees[touching], mesh.degrees[touching])
        # The estimate allows for a slower decay near a corner, so there the waves must be resolved further.
        slow = truncation.tail(1, 5, slowest_decay(mesh, self.corners), mesh.degrees)
        caution = slow / truncation.tail(1, 5, np.array(0.04), mesh.degrees)
        shares = 2 ** len(mesh.patches.mirrors) * mesh.lengths.prod(axis=1, keepdims=True) / self.volume
        steps = np.ceil(np.log10(np.maximum(caution * np.minimum(3 * shares, 1), 1))).astype(int)
        for step in np.unique(steps[steps > 0]):
            wanted = np.searchsorted(truncation.resolved_phases(self.wave_target / 10.0**step), phases)
            degrees = np.where(steps == step, np.maximum(degrees, wanted), degrees)
        return degrees


def add_rings(mesh: Mesh, rings: dict[int, int], ratio: float = RING_RATIO) -> Mesh:
    """Grade each vertex by its number of rings, as far as rounding allows."""
    for ring in range(max(rings.values(), default=0)):
        sizes = np.ptp(mesh.corners, axis=(1, 2)).min(axis=1)
        too_small = mesh.cells[sizes * ratio < SMALLEST_RING]
        mesh = grade(mesh, np.setdiff1d([vertex for vertex, count in rings.items() if count > ring], too_small), ratio)
    return mesh
