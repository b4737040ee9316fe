"""The potential and the boundary conditions, by the labels of a mesh's faces."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats
from parsem.geometry.domain import Patches
from parsem.problem.model import DIRICHLET, Field, Problem


@dataclass(frozen=True)
class Subproblem:
    """One operator of a run: a sigma, and for each mirror a parity, +1 or -1."""

    sigma: float
    parities: tuple[int, ...] = ()


@dataclass(frozen=True)
class Coefficients:
    problem: Problem
    patches: Patches

    def potential(self, positions: Floats) -> Floats:
        return self.evaluate(self.problem.potential, positions)

    def evaluate(self, field: float | Field, positions: Floats) -> Floats:
        """Values at positions that are measured from the patches' origin."""
        if not callable(field):
            return np.full(positions.shape[:-1], field)
        return np.broadcast_to(field(positions + self.patches.origin), positions.shape[:-1])

    def is_mirror(self, label: int) -> bool:
        return label >= len(self.patches.parts)

    def takes_sigma(self, label: int) -> bool:
        return not self.is_mirror(label) and self.patches.parts[label] not in self.problem.boundary

    def condition(self, label: int, case: Subproblem) -> float | Field:
        if self.is_mirror(label):
            return 0.0 if case.parities[label - len(self.patches.parts)] > 0 else DIRICHLET
        return self.problem.condition(self.patches.parts[label], case.sigma)

    def varying_condition(self, label: int) -> Field | None:
        condition = 0.0 if self.is_mirror(label) else self.condition(label, Subproblem(0.0))
        return condition if callable(condition) else None

    def attraction(self, label: int, sigmas: Sequence[float], positions: Floats) -> float:
        """The largest -σ on a face, or 0: the inverse width of its boundary layer."""
        if self.is_mirror(label):
            return 0.0
        return max(0.0, -float(self.evaluate(self.condition(label, Subproblem(min(sigmas))), positions).min()))
