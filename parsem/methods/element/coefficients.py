"""The coefficients of −Δu + Vu = λu, ∂u/∂n + σu = 0, and the local wavenumber that they imply.

This module is the element method's one view of the equation. The assembly reads V and σ through `Coefficients`. The
hp sizing, the cost model, the error estimate and Weyl's law learn how fast an eigenfunction can vary from

    k² = λ − V + σ₋²,    σ₋ = max(−σ, 0).

In the bulk k is the wavenumber of a plane wave. An attractive boundary (σ < 0) binds states that decay as
exp(−σ₋ · distance) and oscillate along it, which adds σ₋². Where k² < 0, eigenfunctions decay at the rate √(−k²).

A new coefficient is evaluated here, and enters `wavenumber_squared` if it changes k. docs/developers.md lists the other
places that it touches.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parsem.arrays import Floats
from parsem.geometry import topology
from parsem.geometry.domain import INTERIOR, Patches
from parsem.geometry.fitting.coefficient_features import CoefficientFeatures, Focus, coefficient_features
from parsem.methods.element.mesh.mesh import Mesh
from parsem.numerics import lobatto
from parsem.problem.model import DIRICHLET, Field, Problem

# A coefficient that may jump or be singular on an element's faces is sampled for its wavenumber this far inside them,
# in reference units. A tuning choice.
WAVENUMBER_INSET = 0.02


def attraction(robin: Floats | float) -> Floats:
    """Return σ₋ = max(−σ, 0), the inverse width of the boundary layer of a Robin coefficient σ."""
    return np.maximum(np.negative(robin), 0)


def wavenumber_squared(value: Floats | float, potential: Floats | float, robin: Floats | float = 0.0) -> Floats:
    """Return k² = λ − V + σ₋², which is negative where eigenfunctions decay. The arguments broadcast."""
    return value - threshold(potential, robin)


def threshold(potential: Floats | float, robin: Floats | float = 0.0) -> Floats:
    """Return V − σ₋², the value of λ at which k² = 0 and waves begin to propagate."""
    return potential - attraction(robin) ** 2


@dataclass(frozen=True)
class Subproblem:
    """One operator of a run: a value of σ, and a symmetry class given by a parity, +1 or −1, for each mirror."""

    sigma: float
    parities: tuple[int, ...] = ()


@dataclass(frozen=True)
class LocalWavenumber:
    """The local wavenumber on each of E elements, as a function of λ, from samples of the coefficients."""

    potential: Floats  # (E, samples)
    robin: Floats  # (E, d): the least σ on the element's two faces across each axis, and at most 0
    # (E, d): the least V just beyond a jump on those faces, or infinity. None if all the coefficients are smooth.
    beyond: Floats | None = None

    def largest_squared(self, values: Floats | float) -> Floats:
        """Return the largest k² on each element, as (E, m), for m values of λ."""
        lowest = np.where(np.isfinite(self.potential), self.potential, np.inf).min(axis=1, keepdims=True)
        return wavenumber_squared(values, lowest, self.robin.min(axis=1, keepdims=True))

    def sampled_squared(self, value: float) -> Floats:
        """Return k² at each sample, as (E, samples), with σ₋ taken to act on the whole element."""
        return wavenumber_squared(value, self.potential, self.robin.min(axis=1, keepdims=True))

    def median_squared(self, values: Floats | float) -> Floats:
        """Return the median of the bulk k² on each element, as (E, m), for m values of λ."""
        return wavenumber_squared(values, np.nanmedian(self.potential, axis=1, keepdims=True))

    def decay_rates(self, values: Floats) -> Floats:
        """Return (E, d, m) the rate κ at which a state from beyond a jump decays into the element, or 0."""
        if self.beyond is None:
            return np.zeros((*self.robin.shape, len(values)))
        return np.sqrt(np.maximum(-self.median_squared(values), 0))[:, None] * (self.beyond[..., None] < values)

    @property
    def attraction(self) -> Floats:
        """(E, d): σ₋ across each axis."""
        return attraction(self.robin)


@dataclass(frozen=True)
class Coefficients:
    """The potential and the boundary conditions of a problem, on its patches.

    Positions are (..., d) and measured from `patches.origin`. A boundary face is known by its label in
    `Patches.faces`: a named part of the boundary, or a mirror.
    """

    problem: Problem
    patches: Patches
    diameter: float

    @cached_property
    def _features(self) -> list[CoefficientFeatures]:
        return coefficient_features(self.patches, self.problem, self.diameter)

    @property
    def fields(self) -> list[Field]:
        """The coefficients that depend on position."""
        return [features.field for features in self._features]

    @cached_property
    def _smooth_fields(self) -> list[Field]:
        return [features.field for features in self._features if features.is_smooth]

    def is_smooth(self, field: Field) -> bool:
        """Return whether a coefficient is free of jumps, kinks, poles and narrow features, as far as is known."""
        return field.constant is not None or any(field is other for other in self._smooth_fields)

    @property
    def has_sharp_features(self) -> bool:
        """Whether any coefficient is known to have such features."""
        return any(features.has_sharp_features for features in self._features)

    @property
    def foci(self) -> list[Focus]:
        """The poles, cusps and narrow features of all the coefficients."""
        return [focus for features in self._features for focus in features.foci]

    def evaluate(self, field: float | Field, positions: Floats) -> Floats:
        """Return the values (...) of a number or a field at the positions."""
        if not callable(field):
            return np.full(positions.shape[:-1], field)
        return np.broadcast_to(field(positions + self.patches.origin), positions.shape[:-1])

    def potential(self, positions: Floats) -> Floats:
        """Return V at the positions."""
        return self.evaluate(self.problem.potential, positions)

    @property
    def potential_is_constant(self) -> bool:
        return self.problem.potential.constant is not None

    def is_mirror(self, label: int) -> bool:
        """Return whether the face lies on a plane of symmetry, and not on the domain's own boundary."""
        return label >= len(self.patches.parts)

    def slope(self, label: int, sigma: float) -> float | Field:
        """Return the derivative of the face's Robin coefficient in the run's σ, the weight w of dλ/dσ = ∮ w u² ds."""
        return 0.0 if self.is_mirror(label) else self.problem.condition_slope(self.patches.parts[label], sigma)

    def condition(self, label: int, subproblem: Subproblem) -> float | Field:
        """Return the face's Robin coefficient. A mirror is Neumann in an even class, and Dirichlet in an odd one."""
        if self.is_mirror(label):
            return 0.0 if subproblem.parities[label - len(self.patches.parts)] > 0 else DIRICHLET
        return self.problem.condition(self.patches.parts[label], subproblem.sigma)

    def varying_conditions(self, label: int) -> list[Field]:
        """Return the functions of position that are the face's Robin coefficient for some of the run's σ."""
        return [] if self.is_mirror(label) else self.problem.varying_conditions(self.patches.parts[label])

    def robin(self, label: int, sigma: float, positions: Floats) -> Floats:
        """Return the Robin coefficient at positions on a face that is not a mirror, for Weyl's law.

        That also asks for σ = 0 where the run does not, and an expression in `sigma` need not be defined there.
        """
        values = self.evaluate(self.condition(label, Subproblem(sigma)), positions)
        return values if sigma in self.problem.sigmas else np.where(values > -np.inf, values, 0.0)

    def local_wavenumber(self, mesh: Mesh, sigmas: Sequence[float]) -> LocalWavenumber:
        """Sample the coefficients on the elements of a mesh, for the most attractive of the `sigmas`."""
        positions, faces = mesh.sample_positions, mesh.faces
        robin = np.zeros(faces.shape[:2])
        for label in np.unique(faces[faces != INTERIOR]):
            if self.is_mirror(label):
                continue
            # An expression in `sigma` need not grow with σ.
            tried = sigmas if self.patches.parts[label] in self.problem.sigma_dependent else [min(sigmas)]
            for sigma, (axis, side) in itertools.product(tried, np.ndindex(faces.shape[1:])):
                if (members := faces[:, axis, side] == label).any():
                    on_faces = positions[members].take(-side, axis=axis + 1)
                    field = self.condition(label, Subproblem(sigma))
                    least = np.fmin.reduce(self._sampled_inside(field, on_faces), axis=1)
                    robin[members, axis] = np.fmin(robin[members, axis], least)
        potential = self._sampled_inside(self.problem.potential, positions)
        if not self.has_sharp_features:
            return LocalWavenumber(potential, robin)
        return LocalWavenumber(potential, robin, _beyond_jumps(mesh, potential.reshape(positions.shape[:-1])))

    def _sampled_inside(self, field: float | Field, positions: Floats) -> Floats:
        """Return (n, samples) the values on n Lobatto grids, without those from beyond a jump or at a pole."""
        if callable(field) and not self.is_smooth(field):
            for axis, size in enumerate(positions.shape[1:-1], start=1):
                inset = lobatto.interpolation(size - 1, (1 - WAVENUMBER_INSET) * lobatto.nodes(size - 1))
                positions = lobatto.along(inset, positions, axis)
        return self.evaluate(field, positions).reshape(len(positions), -1)


def _beyond_jumps(mesh: Mesh, potential: Floats) -> Floats:
    """Return (E, d) the V beyond the faces across each axis, if V drops there by more than it varies inside."""
    sides = [(axis, side) for axis in range(mesh.dimension) for side in (0, 1)]
    own = np.stack(
        [np.nanmedian(potential.take(-side, axis + 1).reshape(len(mesh), -1), axis=1) for axis, side in sides], 1
    )
    faces = topology.number([topology.face_keys(mesh.cells).reshape(own.shape)])[0]
    least = np.full(faces.max() + 1, np.inf)
    np.fmin.at(least, faces, own)
    drops = own - least[faces] > np.ptp(own, axis=1, keepdims=True)
    return np.where(drops, least[faces], np.inf).reshape(mesh.faces.shape).min(axis=2)
