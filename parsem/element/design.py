"""From a problem to the mesh for a range of indices, before anything is solved."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

from parsem.discretization.coefficients import Case, Coefficients
from parsem.discretization.corners import find_corners
from parsem.discretization.mesh import Mesh
from parsem.discretization.resolution import LOWEST_DEGREE, Resolution
from parsem.discretization.weyl import WeylLaw
from parsem.geometry.domain import Domain, Patches
from parsem.problem.model import Problem


class Design:
    def __init__(self, problem: Problem, domain: Domain, patches: Patches) -> None:
        self.problem, self.domain = problem, domain
        self.coefficients = Coefficients(problem, patches)
        self.coarse = Mesh.of(patches, problem.discretization.degree or LOWEST_DEGREE)
        self.classes = 2 ** len(patches.mirrors)
        self.is_fixed = problem.discretization.partition == "paper"

    @cached_property
    def weyl(self) -> WeylLaw:
        return WeylLaw(self.coarse, self.coefficients)

    def cases(self, sigmas: Sequence[float]) -> list[Case]:
        parities = list(itertools.product((1, -1), repeat=len(self.coarse.patches.mirrors)))
        return [Case(sigma, parity) for sigma in sigmas for parity in parities]

    def top(self, sigmas: Sequence[float], last: int) -> float:
        """A value that index `last` is unlikely to exceed."""
        return max(self.weyl.value(1.005 * last + 5 + 0.3 * math.sqrt(last), sigma) for sigma in sigmas)

    def resolution(self, sigmas: Sequence[float], first: int, top: float) -> Resolution:
        corners = tuple(find_corners(self.coarse, self.coefficients, self.cases(sigmas)))
        low = min(self.weyl.value(first - 1, sigma) for sigma in sigmas)
        floor, volume = self.domain.eigenvalue_floor, self.domain.volume
        return Resolution(self.coefficients, corners, tuple(sigmas), low, top, volume, floor, self.weyl.bottom)

    def mesh(self, resolution: Resolution) -> Mesh:
        return self.coarse if self.is_fixed else resolution.build(self.coarse)
