"""A - sM on one mesh, distributed over a team: its inertia, and its inverse."""

from dataclasses import dataclass

import numpy as np

from parsem.arrays import Bools, Floats
from parsem.methods.element.assembly.element import build_elements
from parsem.methods.element.coefficients import Coefficients, Subproblem
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.substructuring.forms import AssembledForm, CondensedForm, Form
from parsem.methods.element.substructuring.reduction import Band
from parsem.methods.element.substructuring.skeleton import Skeleton, join
from parsem.parallel.team import Team
from parsem.problem.model import DIRICHLET
from parsem.slicing.engines.protocol import Engine, Factored


@dataclass(frozen=True)
class Boundary:
    """One case's conditions, on the skeleton nodes that a rank owns."""

    robin: Floats  # σR's diagonal
    free: Bools  # not Dirichlet
    removed: Bools  # the matrix entries in a Dirichlet node's row or column
    unknowns: int  # of the whole discretisation


class Pencil:
    """All cases share one pattern and one symbolic factorisation. Every method is collective.

    A Dirichlet node keeps its place, with a unit row and no mass, so its eigenvalue is infinite and never counted.
    Given a `reach`, the form is condensed, and need hold only for shifts below it; given None, it is assembled.
    """

    def __init__(self, mesh: Mesh, coefficients: Coefficients, reach: float | None, engine: Engine, team: Team) -> None:
        self.mesh, self.coefficients, self.engine, self.team = mesh, coefficients, engine, team
        self.skeleton = Skeleton(mesh, team, with_interiors=reach is None)
        self.elements = build_elements(mesh, self.skeleton.elements, coefficients)
        parts = self.elements, self.skeleton
        self.form: Form = AssembledForm(*parts) if reach is None else CondensedForm(*parts, reach)
        self.reach = min(team.allgather(self.form.reach))  # infinite, but for very large elements
        self.assembler = self.skeleton.assembler(self.form.pairs())
        self.mass = self._collect([element.mass for element in self.elements])
        self._matrix: Factored | None = None
        self._boundaries: dict[Subproblem, Boundary] = {}
        self._summed: tuple[float, Floats] | None = None

    def _collect(self, on_nodes: list[Floats]) -> Floats:
        pairs = zip(on_nodes, self.skeleton.nodes, strict=True)
        return self.skeleton.collect(join([values.ravel()[nodes] for values, nodes in pairs]))

    def boundary(self, case: Subproblem) -> Boundary:
        if case not in self._boundaries:
            terms = [np.zeros(element.mass.size) for element in self.elements]
            for element, term in zip(self.elements, terms, strict=True):
                for wall in element.boundary_faces:
                    term[wall.nodes] += wall.robin(self.coefficients, case) * wall.measure
            robin = self._collect(terms)
            free = robin != DIRICHLET
            fixed = np.zeros(self.skeleton.size, bool)
            fixed[np.concatenate(self.team.allgather(self.skeleton.first + np.flatnonzero(~free)))] = True
            pattern = self.assembler.pattern
            removed = fixed[pattern.columns] | np.repeat(~free, np.diff(pattern.starts))
            unknowns = int(self.team.sum(np.array([free.sum() + self.form.eliminated]))[0])
            self._boundaries[case] = Boundary(np.where(free, robin, 0), free, removed, unknowns)
        return self._boundaries[case]

    def restrict(self, band: Band | None) -> None:
        self.form.restrict(band)
        self._summed = None

    def entries(self, case: Subproblem, shift: float) -> Floats:
        """A rank's entries of the skeleton's matrix."""
        if self._summed is None or self._summed[0] != shift:
            self._summed = shift, self.assembler.sum(self.form.entries(shift))
        boundary, diagonal = self.boundary(case), self.assembler.diagonal
        entries = np.where(boundary.removed, 0, self._summed[1])
        entries[diagonal] = np.where(boundary.free, entries[diagonal] + boundary.robin - shift * self.mass, 1)
        return entries

    def count_below(self, case: Subproblem, shift: float) -> int:
        """By Sylvester's law of inertia. The matrix stays factored at this shift."""
        if self._matrix is None:
            self._matrix = self.engine.matrix(self.assembler.pattern, self.team)
        negative = self._matrix.factor(self.entries(case, shift))
        return negative + int(self.team.sum(np.searchsorted(self.form.poles, [shift]))[0])

    def solve(self, right: Floats) -> Floats:
        """With the skeleton's matrix as it was last factored."""
        assert self._matrix is not None
        return self._matrix.solve(right)

    def clear_of_poles(self, shift: float, leeway: float) -> float:
        """A shift within the leeway that is far from every pole, where the condensed matrix would lose digits."""
        candidates = shift + leeway * np.array([0.037, -0.21, 0.29, -0.47, 0.61, -0.73, 0.89, -0.97])
        poles = np.concatenate([[-np.inf], self.form.poles, [np.inf]])
        above = np.searchsorted(poles, candidates)
        distances = np.minimum(poles[above] - candidates, candidates - poles[above - 1])
        clearance = np.minimum(np.min(self.team.allgather(distances), axis=0), 0.2 * leeway)
        return float(candidates[clearance.argmax()])

    def destroy(self) -> None:
        if self._matrix is not None:
            self._matrix.destroy()
        self._matrix = None
        del self.form, self.elements, self.assembler, self._boundaries, self._summed
