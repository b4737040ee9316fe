"""From a problem to the mesh for a range of indices, before anything is solved."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from parsem.arrays import Floats
from parsem.geometry.domain import Domain, Patches
from parsem.methods.element.assembly.element import build_elements
from parsem.methods.element.coefficients import Coefficients, Subproblem
from parsem.methods.element.error.local import ALIASING_MARGIN
from parsem.methods.element.mesh.corners import find_corners
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.sizing.adaptation import MOST_REFINEMENTS, Indicators, node_budget, refine
from parsem.methods.element.sizing.counting import WeylLaw
from parsem.methods.element.sizing.hp_sizing import LOWEST_DEGREE, HpSizing
from parsem.methods.element.substructuring.condensation import separate
from parsem.problem.model import Problem


class APrioriDesign:
    def __init__(self, problem: Problem, domain: Domain, patches: Patches) -> None:
        self.problem, self.domain = problem, domain
        self.coefficients = Coefficients(problem, patches)
        self.coarse = Mesh.of(patches, problem.discretization.degree or LOWEST_DEGREE)
        self.classes = 2 ** len(patches.mirrors)
        self.is_fixed = problem.discretization.partition == "paper"

    @cached_property
    def weyl(self) -> WeylLaw:
        return WeylLaw(self.coarse, self.coefficients)

    @cached_property
    def strong_wedges(self) -> int:
        """How many corners of patches lie at strongly singular points."""
        corners = find_corners(self.coarse, self.coefficients, self.cases(self.problem.sigmas))
        return sum(map(len, {corner.wedges for corner in corners if corner.is_strong}))

    @cached_property
    def potential_is_a_sum(self) -> bool:
        """Of terms in one variable each, on the patches that are boxes. Their modes are then Kronecker products."""
        if self.problem.potential.constant is not None:
            return True
        boxes = np.flatnonzero(self.coarse.boxes)[:20]
        return all(map(separate, build_elements(self._probe(5), boxes, self.coefficients, self.domain.diameter)))

    def _probe(self, degree: int) -> Mesh:
        return replace(self.coarse, degrees=np.full_like(self.coarse.degrees, degree))

    def cases(self, sigmas: Sequence[float]) -> list[Subproblem]:
        parities = list(itertools.product((1, -1), repeat=len(self.coarse.patches.mirrors)))
        return [Subproblem(sigma, parity) for sigma in sigmas for parity in parities]

    def family(self, sigma: float, last: int) -> tuple[float, ...]:
        """The run's sigmas that share a mesh with this one. A very attractive wall needs a mesh of its own."""
        limit = -math.sqrt(0.2 * max(self.top([0.0], last) - self.weyl.bottom, 0))
        if sigma < limit and not self.is_fixed:
            return (sigma,)
        return tuple(other for other in dict.fromkeys([*self.problem.sigmas, sigma]) if other >= limit or self.is_fixed)

    def top(self, sigmas: Sequence[float], last: int) -> float:
        """A value that index `last` is unlikely to exceed."""
        return max(self.weyl.value(1.005 * last + 5 + 0.3 * math.sqrt(last), sigma) for sigma in sigmas)

    def reach(self, sigmas: Sequence[float], top: float) -> float:
        """A value above the cuts of a mesh that resolves `top`. A fixed partition serves the whole request."""
        if self.is_fixed:
            indices, interval = self.problem.indices, self.problem.interval
            top = max(top, interval[1] if interval else self.top(sigmas, indices[1] if indices else 1))
        count = max(self.weyl.count(top, sigma) for sigma in sigmas)
        return max(self.weyl.value(1.03 * count + 25, sigma) for sigma in sigmas)

    def resolution(self, sigmas: Sequence[float], first: int, top: float) -> HpSizing:
        corners = tuple(find_corners(self.coarse, self.coefficients, self.cases(sigmas)))
        low = min(self.weyl.value(first - 1, sigma) for sigma in sigmas)
        floor, volume = self.domain.eigenvalue_floor, self.domain.volume
        return HpSizing(self.coefficients, corners, tuple(sigmas), low, top, volume, floor, self.weyl.bottom)

    def mesh(self, resolution: HpSizing) -> Mesh:
        if self.is_fixed:
            return self.coarse
        mesh = resolution.build(self.coarse)
        if resolution.fixed_degree or self._is_smooth:
            return mesh
        # Sampling shows most of what a sharp potential needs, far more cheaply than solving and refining.
        budget = node_budget(mesh)
        for _ in range(MOST_REFINEMENTS):
            aliasing = self._expected_aliasing(mesh, resolution.top) / self._allowed(resolution.low)
            if aliasing.sum() < 0.3:
                break
            finer = refine(mesh, (), Indicators(np.zeros_like(aliasing), aliasing, np.zeros_like(aliasing)))
            if finer.approximate_nodes > budget / 2:
                break
            mesh = finer
        return mesh

    def _allowed(self, value: float) -> float:
        return self.problem.tolerance * max(abs(value), self.weyl.spacing(0, 0.0), self.domain.eigenvalue_floor)

    @cached_property
    def _is_smooth(self) -> bool:
        if self.problem.potential.constant is not None:
            return True
        degree = 14 if len(self.coarse) < 100 else 6
        return self._expected_aliasing(self._probe(degree), math.inf).sum() < self._allowed(0)

    def _expected_aliasing(self, mesh: Mesh, top: float) -> Floats:
        """(E, d, 1): for a state spread evenly over where V < top. A jump is left out: no degree resolves it."""
        errors = np.zeros((*mesh.degrees.shape, 1))
        for index, element in enumerate(
            build_elements(mesh, range(len(mesh)), self.coefficients, self.domain.diameter)
        ):
            found = element.aliasing
            if found and not found.jumps and min([element.potential.min(), *(found.well or ())]) < top:
                errors[index, :, 0] = found.shares * found.weights.sum()
        return ALIASING_MARGIN * self.classes / self.domain.volume * errors
