"""The spectral-element method, as a run sees it."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from scipy import sparse

from parsem.geometry.domain import Domain, Patches
from parsem.methods.element import drawing, export
from parsem.methods.element.adaptive_solver import AdaptiveSolver, Result
from parsem.methods.element.interval import count_beneath
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.sizing import index_ranges
from parsem.methods.element.sizing.a_priori import APrioriDesign
from parsem.methods.element.sizing.element_cost import slice_cost
from parsem.methods.element.substructuring.pencil import Pencil
from parsem.methods.interface import Cost, Eigenfunction, Outline, Slice
from parsem.parallel.team import Team
from parsem.problem.model import Problem
from parsem.slicing.engines.protocol import Engine


class ElementMethod:
    name = "element"
    cooperative = False

    def __init__(self, problem: Problem, domain: Domain, patches: Patches, engine: Engine) -> None:
        self._design, self._engine = APrioriDesign(problem, domain, patches), engine
        self._matrix = "assembled" if problem.discretization.matrix == "assembled" else "condensed"
        classes = f", {self._design.symmetry_classes} mirror classes" if patches.mirrors else ""
        self.summary = f"spectral elements, {self._matrix}{classes}"
        self._latest: AdaptiveSolver | None = None

    def size(self, sigma: float) -> int | None:
        return export.unknowns(self._design, self._design.coarse, sigma) if self._design.is_fixed else None

    def slice_ends(self, last: int) -> list[int]:
        return index_ranges.slice_ends(last, self._design.coarse.dimension)

    def cost(self, first: int, last: int) -> Cost:
        return slice_cost(self._design, self._matrix == "condensed", first, last)

    def survey(self, last: int) -> tuple[dict[str, Any], Outline]:
        """The first mesh for index `last` and the lowest sigma. Local."""
        design = self._design
        first, top = index_ranges.mesh_range(design, last)
        sigmas = design.sigmas_sharing_mesh(min(design.problem.sigmas), top)
        mesh = design.mesh(design.sizing(sigmas, first, design.upper_eigenvalue(sigmas, top)))
        return self._details(mesh, export.unknowns(design, mesh, min(sigmas))), drawing.outline(mesh)

    def matrices(self, sigma: float, last: int) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        return export.scipy_matrices(self._assembled(sigma, last, Team()), sigma)

    def petsc_matrices(self, sigma: float, last: int, team: Team) -> tuple[Any, Any]:
        self._engine.start(team)
        return export.petsc_matrices(self._assembled(sigma, last, team), sigma)

    def indices_between(self, sigma: float, low: float, high: float, team: Team) -> tuple[int, int]:
        solver, size = self._solver(team), self.size(sigma)
        if size == 0:
            return 1, 0
        below = count_beneath(self._design, solver, sigma, low, -1, size or math.inf)
        return below + 1, max(below, count_beneath(self._design, solver, sigma, high, 1, size or math.inf))

    def solve(self, sigmas: Sequence[float], first: int, last: int, team: Team) -> Iterator[Slice]:
        for result in self._solver(team).solve(sigmas, first, last):
            solution, mesh = result.solution, result.space.pencil.mesh
            yield Slice(
                result.sigma,
                first,
                solution.eigenvalues,
                solution.errors,
                solution.boundary_integrals,
                solution.certificate,
                self._details(mesh, result.space.unknowns(result.sigma)) | {"refinements": result.refinements},
                {f"parity{k + 1}": column for k, column in enumerate(solution.parities.T)},
                _eigenfunctions(result),
                drawing.outline(mesh),
                result.advice,
            )

    def _solver(self, team: Team) -> AdaptiveSolver:
        if self._latest is None or self._latest.team is not team:
            self._latest = AdaptiveSolver(self._design, self._matrix == "condensed", self._engine, team)
        return self._latest

    def _assembled(self, sigma: float, last: int, team: Team) -> Pencil:
        design = self._design
        mesh = team.broadcast(design.mesh(design.sizing([sigma], 1, design.upper_eigenvalue([sigma], last))))
        return Pencil(mesh, design.coefficients, None, self._engine, team)

    def _details(self, mesh: Mesh, unknowns: int) -> dict[str, Any]:
        elements, degree = len(mesh) * self._design.symmetry_classes, int(mesh.degrees.max())
        return {"unknowns": unknowns, "elements": elements, "degree": degree, "matrix": self._matrix}


def _eigenfunctions(result: Result) -> dict[int, Eigenfunction]:
    """On the team's rank 0. Collective."""
    pencil, functions = result.space.pencil, {}
    for index, (case, values) in result.solution.vectors.items():
        mass = sum(float(e.mass.ravel() @ v**2) for e, v in zip(pencil.elements, values, strict=True))
        if shares := pencil.team.gather((mass, dict(zip(pencil.skeleton.elements, values, strict=True)))):
            norm = math.sqrt(sum(share for share, _ in shares))
            everywhere = {element: v / norm for _, part in shares for element, v in part.items()}
            ordered = [everywhere[element] for element in sorted(everywhere)]
            functions[index] = drawing.eigenfunction(pencil.mesh, ordered, case.parities)
    return functions
