"""The element method's pencil A - sM and its factorisation, in the terms of `parsem.slicing.eigenproblem`."""

from dataclasses import dataclass

import numpy as np

from parsem.methods.element.coefficients import Subproblem
from parsem.methods.element.substructuring.reduction import Band
from parsem.methods.element.substructuring.shift_invert import ShiftInvert
from parsem.methods.element.substructuring.shifted_matrix import Form
from parsem.methods.element.substructuring.system import ElementSystem
from parsem.parallel.team import Team
from parsem.slicing.eigenproblem import CountedShift
from parsem.slicing.engines.protocol import Engine, SparseFactors

# The offsets at which a stable shift is sought, as fractions of its leeway, nearest first. They are arbitrary, and
# irregular so that no shift falls on the round numbers that symmetric problems have as eigenvalues.
SHIFT_OFFSETS = np.array([0.037, -0.21, 0.29, -0.47, 0.61, -0.73, 0.89, -0.97])
# This fraction of the leeway is far enough from a fixed-interface eigenvalue. A heuristic choice.
SUFFICIENT_CLEARANCE = 0.2


@dataclass(frozen=True, eq=False)
class BandReduction:
    """A system's form, reduced to a band. It does not depend on the boundary conditions, so subproblems share it."""

    band: Band
    form: Form

    @classmethod
    def of(cls, system: ElementSystem, band: Band) -> "BandReduction":
        """Reduce a rank's elements to the band. The system does not change. Local."""
        return cls(band, system.form.reduced_to(band))


@dataclass(frozen=True, eq=False)
class ElementPencil:
    """The `SymmetricPencil` of one subproblem on one mesh. With a `reduction`, it holds only on that band."""

    system: ElementSystem
    subproblem: Subproblem
    reduction: BandReduction | None = None

    @property
    def team(self) -> Team:
        """The ranks that share the system."""
        return self.system.team

    @property
    def engine(self) -> Engine:
        """The system's engine."""
        return self.system.engine

    @property
    def form(self) -> Form:
        """The reduced form if there is one, and otherwise the system's own."""
        return self.reduction.form if self.reduction else self.system.form

    def factor(self, shift: float) -> "ElementFactorisation":
        """Factor A - shift · M. Every earlier factorisation on this system becomes stale. Collective.

        By Haynsworth's inertia formula, the number of eigenvalues below the shift is the number of negative
        eigenvalues of the Schur complement, plus the number of fixed-interface eigenvalues below the shift.
        """
        factors = self.system.factor(self.form, self.subproblem, shift)
        in_interiors = int(self.team.sum(np.searchsorted(self.form.interior_eigenvalues, [shift]))[0])
        return ElementFactorisation(self, CountedShift(shift, factors.negative_count + in_interiors), factors)

    def stable_shift(self, shift: float, leeway: float) -> float:
        """Return a value within `leeway` of `shift` that is far from every fixed-interface eigenvalue. Collective.

        The Schur complement has a pole at each of them, and loses digits near it.
        """
        candidates = shift + leeway * SHIFT_OFFSETS
        eigenvalues = np.concatenate([[-np.inf], self.form.interior_eigenvalues, [np.inf]])
        above = np.searchsorted(eigenvalues, candidates)
        distances = np.minimum(eigenvalues[above] - candidates, candidates - eigenvalues[above - 1])
        clearances = np.minimum(np.min(self.team.allgather(distances), axis=0), SUFFICIENT_CLEARANCE * leeway)
        return float(candidates[clearances.argmax()])


@dataclass(frozen=True, eq=False)
class ElementFactorisation:
    """A pencil factored at one shift. Its operators raise `StaleFactorsError` once the system is factored again."""

    pencil: ElementPencil
    shift: CountedShift
    factors: SparseFactors  # of the skeleton's matrix

    def shift_invert(self, scale: float, single_precision: bool = False) -> ShiftInvert:
        """Return the shift-and-invert operator at this shift. Local."""
        pencil = self.pencil
        return ShiftInvert(
            pencil.system, pencil.form, pencil.subproblem, self.factors, self.shift.value, scale, single_precision
        )
