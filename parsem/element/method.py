"""The spectral-element method, as a run sees it."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from scipy import sparse

from parsem.discretization.adaptation import MOST_REFINEMENTS, node_budget, refine
from parsem.discretization.mesh import Mesh
from parsem.discretization.resolution import Resolution
from parsem.eigensolver.cuts import Census
from parsem.eigensolver.engine import Engine
from parsem.eigensolver.pencil import Pencil
from parsem.element import drawing, export, obstacles, schedule
from parsem.element.cost import slice_cost
from parsem.element.design import Design
from parsem.element.space import Solution, Space
from parsem.geometry.domain import Domain, Patches
from parsem.method import Cost, Eigenfunction, Outline, Slice
from parsem.problem.model import Problem
from parsem.team import Team


class ElementMethod:
    """Keeps the space of the latest level, which the next slice usually shares."""

    name = "element"
    cooperative = False

    def __init__(self, problem: Problem, domain: Domain, patches: Patches, engine: Engine) -> None:
        self._problem, self._engine = problem, engine
        self._design = Design(problem, domain, patches)
        self._matrix = "assembled" if problem.discretization.matrix == "assembled" else "condensed"
        classes = f", {self._design.classes} mirror classes" if patches.mirrors else ""
        self.summary = f"spectral elements, {self._matrix}{classes}"
        self._space: Space | None = None
        self._serves: tuple[int, int, Team] | None = None
        self._budget = 0  # of nodes, for refinements
        self._refining_helps = True

    def size(self, sigma: float) -> int | None:
        return export.unknowns(self._design, self._design.coarse, sigma) if self._design.is_fixed else None

    def slice_ends(self, last: int) -> list[int]:
        return schedule.slice_ends(last, self._design.coarse.dimension)

    def cost(self, first: int, last: int) -> Cost:
        return slice_cost(self._design, self._matrix == "condensed", first, last)

    def survey(self, last: int) -> tuple[dict[str, Any], Outline]:
        """The first mesh for index `last`. Local."""
        mesh = self._first_mesh(last, self._problem.sigmas)
        unknowns = max(export.unknowns(self._design, mesh, sigma) for sigma in self._problem.sigmas)
        return self._details(mesh, unknowns), drawing.outline(mesh)

    def matrices(self, sigma: float, last: int) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        return export.scipy_matrices(self._assembled(sigma, last, Team()), sigma)

    def petsc_matrices(self, sigma: float, last: int, team: Team) -> tuple[Any, Any]:
        self._engine.start(team)
        return export.petsc_matrices(self._assembled(sigma, last, team), sigma)

    def indices_between(self, sigma: float, low: float, high: float, team: Team) -> tuple[int, int]:
        design, floor = self._design, self._design.domain.eigenvalue_floor
        counts = []
        for value, side in ((low, -1), (high, 1)):
            # An eigenvalue within the tolerance of an end, such as the Neumann zero, is inside.
            value += side * self._problem.tolerance * max(abs(value), floor)
            if side < 0 or self._space is None:
                resolution = design.resolution([sigma], 1, max(high, design.top([sigma], 10)))
                space = self._adopt(design.mesh(resolution), resolution, team)
            counts.append(space.locator(sigma).census(value).total)
        self._serves = None
        return counts[0] + 1, counts[1]

    def solve(self, sigmas: Sequence[float], first: int, last: int, team: Team) -> Iterator[Slice]:
        space = self._space_for(sigmas, last, team)
        enclosures: dict[float, tuple[Census, Census]] = {}
        for place, sigma in enumerate(sigmas):
            worst: list[float] = []
            while True:
                if sigma not in enclosures:
                    space, enclosures = self._enclose(space, sigmas[place:], first, last)
                solution = space.solve(sigma, first, last, enclosures)
                del enclosures[sigma]
                worst.append(float(solution.errors.max()))
                if worst[-1] <= self._problem.tolerance:
                    advice = ""
                    break
                better, advice = self._improve(space, solution, worst)
                if better is None:
                    break
                space, enclosures = better, {}
            details = self._details(space.pencil.mesh, space.unknowns(sigma))
            details["refinements"] = len(worst) - 1
            yield Slice(
                sigma,
                first,
                solution.eigenvalues,
                solution.errors,
                solution.boundary_integrals,
                solution.certificate,
                details,
                {f"parity{k + 1}": column for k, column in enumerate(solution.parities.T)},
                self._eigenfunctions(space, solution),
                drawing.outline(space.pencil.mesh),
                advice,
            )

    def _first_mesh(self, last: int, sigmas: Sequence[float]) -> Mesh:
        first, top = schedule.level(self._design, last)
        return self._design.mesh(self._design.resolution(sigmas, first, self._design.top(sigmas, top)))

    def _assembled(self, sigma: float, last: int, team: Team) -> Pencil:
        design = self._design
        mesh = design.mesh(design.resolution([sigma], 1, design.top([sigma], last)))
        return Pencil(mesh, design.coefficients, design.domain.diameter, False, self._engine, team)

    def _details(self, mesh: Mesh, unknowns: int) -> dict[str, Any]:
        elements, degree = len(mesh) * self._design.classes, int(mesh.degrees.max())
        return {"unknowns": unknowns, "elements": elements, "degree": degree, "matrix": self._matrix}

    def _adopt(self, mesh: Mesh, resolution: Resolution, team: Team) -> Space:
        design = self._design
        self._engine.start(team)
        if self._space is not None:
            self._space.release()
        pencil = Pencil(
            mesh, design.coefficients, design.domain.diameter, self._matrix == "condensed", self._engine, team
        )
        self._space = Space(pencil, resolution, design.weyl, design.cases(resolution.sigmas))
        return self._space

    def _space_for(self, sigmas: Sequence[float], last: int, team: Team) -> Space:
        first, top = schedule.level(self._design, last)
        space = self._space
        if space is None or self._serves != (first, top, team) or not set(sigmas) <= set(space.resolution.sigmas):
            sigmas = list(dict.fromkeys([*self._problem.sigmas, *sigmas]))
            resolution = self._design.resolution(sigmas, first, self._design.top(sigmas, top))
            space = self._adopt(self._design.mesh(resolution), resolution, team)
            self._serves, self._budget, self._refining_helps = (
                (first, top, team),
                node_budget(space.pencil.mesh),
                True,
            )
        return space

    def _enclose(
        self, space: Space, sigmas: Sequence[float], first: int, last: int
    ) -> tuple[Space, dict[float, tuple[Census, Census]]]:
        """Find the cuts, on a finer mesh if they lie well above where Weyl's law put them."""
        design, team = self._design, space.pencil.team
        for _ in range(0 if design.is_fixed else 20):
            known = space.resolution
            reach = max(known.top - known.bottom, abs(known.top - known.low), known.floor)
            if min(map(space.unknowns, sigmas)) < 2 * last:
                top = known.top + reach
            else:
                top = max(space.enclose(sigma, first, last)[1].value for sigma in sigmas)
                if top < known.top + 0.15 * reach or known.fixed_degree:
                    break
            resolution = design.resolution(known.sigmas, first, min(top, known.top + 2 * reach))
            space = self._adopt(design.mesh(resolution), resolution, team)
            self._budget = node_budget(space.pencil.mesh)
        return space, {sigma: space.enclose(sigma, first, last) for sigma in sigmas}

    def _improve(self, space: Space, solution: Solution, worst: list[float]) -> tuple[Space | None, str]:
        """A space that should do better; or none, and what to tell the user."""
        mesh, tolerance = space.pencil.mesh, self._problem.tolerance
        if solution.algebraic > tolerance / 2 and space.reduces:
            space.reduces = False
            return space, ""
        if advice := obstacles.obstacle(space, solution.indicators):
            return None, advice
        assert solution.indicators is not None
        stalled = len(worst) > 4 and 1e-3 > worst[-1] > min(worst[:-3]) / 2
        if self._refining_helps and not stalled and len(worst) <= MOST_REFINEMENTS:
            finer = refine(mesh, space.resolution.corners, solution.indicators)
            if mesh.rough_size < finer.rough_size <= self._budget:
                return self._adopt(finer, space.resolution, space.pencil.team), ""
        self._refining_helps = False
        return None, obstacles.LIMIT_REACHED

    def _eigenfunctions(self, space: Space, solution: Solution) -> dict[int, Eigenfunction]:
        pencil, functions = space.pencil, {}
        for index, (case, values) in solution.vectors.items():
            mass = sum(float(e.mass.ravel() @ v**2) for e, v in zip(pencil.elements, values, strict=True))
            if shares := pencil.team.gather((mass, dict(zip(pencil.skeleton.elements, values, strict=True)))):
                norm = math.sqrt(sum(share for share, _ in shares))
                everywhere = {element: v / norm for _, part in shares for element, v in part.items()}
                functions[index] = drawing.eigenfunction(
                    pencil.mesh, [everywhere[e] for e in sorted(everywhere)], case.parities
                )
        return functions
