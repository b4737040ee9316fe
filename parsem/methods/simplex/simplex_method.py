"""The simplex method behind the `Method` interface. This is the package's entry point."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from parsem.arrays import Floats
from parsem.geometry.domain import Domain
from parsem.geometry.files.file_mesher import file_cells
from parsem.methods.element.sizing import index_ranges
from parsem.methods.interface import Cost, Eigenfunction, Outline, Slice
from parsem.methods.interval import IndexedSpectrum, indices_in_interval
from parsem.methods.simplex import drawing
from parsem.methods.simplex.adaptive_solver import (
    LEAST_UNKNOWNS_PER_INDEX,
    REFINEMENT_BYTES,
    SimplexAdaptiveSolver,
    SimplexResult,
)
from parsem.methods.simplex.applicability import has_too_many_patches
from parsem.methods.simplex.basis import polynomial_count
from parsem.methods.simplex.coefficients import Equation
from parsem.methods.simplex.cost import BYTES_PER_CELL
from parsem.methods.simplex.mesh import SimplexMesh, mesh_from_file
from parsem.methods.simplex.numbering import free_entities
from parsem.methods.simplex.refinement import bisected
from parsem.methods.simplex.singularities import singular_ridges
from parsem.methods.simplex.sizing import SimplexSizing, Step
from parsem.parallel.team import Team
from parsem.parallel.world import on_first_rank
from parsem.problem.model import Problem
from parsem.slicing.engines.protocol import Engine

# By dimension, the time of the adaptive loop over that of its first solve, for a mesh with a strongly singular
# ridge, and for varying coefficients. Heuristic choices.
SINGULAR_SLOWDOWN = {2: 5.0, 3: 20.0}
VARYING_SLOWDOWN = 3.0


class SimplexMethod:
    """Adaptive finite elements of high degree on a file's triangles or tetrahedra, solved by spectrum slicing."""

    name = "simplex"
    cooperative = False

    def __init__(self, problem: Problem, domain: Domain, engine: Engine) -> None:
        cells = file_cells(domain)
        assert cells is not None
        self._problem, self._domain, self._engine, self._parts = problem, domain, engine, cells[1].names
        self._mesh = mesh_from_file(*cells)
        self._sizings: dict[float, SimplexSizing] = {}
        self._solving_sizings: dict[float, SimplexSizing] = {}
        self._adaptive_solver: SimplexAdaptiveSolver | None = None
        self.summary = f"finite elements on the file's {cells[0].describe()}, condensed"
        if self._may_refine_far():  # the cost is that of the a priori space, since refinement adapts to the machine
            self.summary += f", with refinement that may take up to {REFINEMENT_BYTES / 1e9:.0f} GB per rank"

    def size(self, sigma: float) -> int | None:
        """Return the number of eigenvalues at a fixed degree, or None if the space grows with the request. Local."""
        degree = self._problem.discretization.degree
        return None if degree is None else self._unknowns(self._mesh, degree, sigma)

    def slice_ends(self, last: int) -> list[int]:
        """Return the last index of each slice, up to the first that reaches `last`. Local."""
        return index_ranges.slice_ends(last, self._mesh.dimension)

    def cost(self, first: int, last: int) -> Cost:
        """Return the modelled time and memory of one slice. Nothing of the size of a matrix is allocated. Local."""
        cost, dimension = self._a_priori_step(first, last).cost, self._mesh.dimension
        nodes = (dimension + 1) * (drawing.stored_degree(cost.degree, self._mesh.geometry.order) + 1) ** dimension
        return Cost(
            unknowns=round(cost.unknowns),
            memory=cost.memory,
            seconds=cost.seconds * self._adaptive_slowdown(),
            repeated_memory=BYTES_PER_CELL * cost.cells,
            largest_part=cost.memory / cost.cells,
            eigenfunction_nodes=nodes * cost.cells,
        )

    def shortfall(self, first: int, last: int) -> str | None:
        """Return why `auto` should leave these indices to the element method whatever the costs, or None. Local."""
        if any(
            (size := self.size(sigma)) is not None and size < LEAST_UNKNOWNS_PER_INDEX * last
            for sigma in self._problem.sigmas
        ):
            return "the file's cells have too few unknowns at this degree"
        if self._mesh.dimension == 3 or has_too_many_patches(self._domain):
            return None
        sizing = self._sizing(min(self._problem.sigmas))
        if not sizing.equation.is_constant and not sizing.cells_follow_coefficients(first, last):
            return "a coefficient has jumps, poles or narrow features that the file's cells do not follow"
        return None

    def survey(self, last: int) -> tuple[dict[str, Any], Outline]:
        """Return the sizes and the edges of the a priori mesh for index `last`. Local."""
        step = self._a_priori_step(last, last)
        mesh = bisected(self._mesh, step.levels)[0]
        unknowns = self._unknowns(mesh, step.degree, min(self._problem.sigmas))
        return _details(mesh, step.degree, unknowns), drawing.outline(mesh)

    def indices_between(self, sigma: float, low: float, high: float, team: Team) -> tuple[int, int]:
        """Return the first and last index in [low, high], with last = first - 1 if there is none. Collective."""
        sizing, solver = self._solving_sizing(sigma, team), self._solver_for(team)

        def count_near(value: float, index: int) -> int:
            return solver.solver_for(sizing, index, index).search.count_near(value)

        def solve(first: int, last: int) -> tuple[Floats, Floats]:
            solution = solver.solve(sizing, first, last).solution
            return solution.eigenvalues, solution.errors

        size, tolerance = self.size(sigma), self._problem.tolerance
        return indices_in_interval(
            IndexedSpectrum(sizing.law.count, count_near, solve, size, tolerance, sizing.floor), low, high
        )

    def solve(self, sigmas: Sequence[float], first: int, last: int, team: Team) -> Iterator[Slice]:
        """Yield the certified eigenvalues `first` to `last` for each sigma. Collective."""
        for sigma in sigmas:
            result = self._solver_for(team).solve(self._solving_sizing(sigma, team), first, last)
            solution, solver = result.solution, result.solver
            details = _details(solver.mesh, solver.space.degree, solver.pencil.unknowns)
            yield Slice(
                sigma=sigma,
                first=first,
                eigenvalues=solution.eigenvalues,
                errors=solution.errors,
                boundary_integrals=solution.boundary_integrals,
                certificate=solution.certificate,
                details=details | {"refinements": result.refinements},
                eigenfunctions=_gather_eigenfunctions(result),
                outline=drawing.outline(solver.mesh),
                advice=result.advice,
                boundary_functions=solution.boundary_functions,
            )

    def _sizing(self, sigma: float) -> SimplexSizing:
        if sigma not in self._sizings:
            equation = Equation(self._problem, self._parts, sigma)
            self._sizings[sigma] = SimplexSizing(self._mesh, equation, self._domain.eigenvalue_floor)
        return self._sizings[sigma]

    def _solving_sizing(self, sigma: float, team: Team) -> SimplexSizing:
        """Return the sizing that knows the narrow wells, which take too long to find for a plan. Collective."""
        if sigma not in self._solving_sizings:
            sizing = self._sizing(sigma)
            if not sizing.equation.is_constant:
                sizing = replace(sizing, mesh=on_first_rank(team, sizing.mesh_showing_wells))
            self._solving_sizings[sigma] = sizing
        return self._solving_sizings[sigma]

    def _a_priori_step(self, first: int, last: int) -> Step:
        """Return the a priori space of the costlier of the lowest and the highest sigma."""
        sizings = map(self._sizing, {min(self._problem.sigmas), max(self._problem.sigmas)})
        steps = [sizing.step(sizing.coarsest, first, last, sizing.law.value(last + 1)) for sizing in sizings]
        return max(steps, key=lambda step: step.cost.memory)

    def _may_refine_far(self) -> bool:
        """Return whether a solid's singular edges, or varying coefficients, may make the space grow many times."""
        sizing = self._sizing(max(self._problem.sigmas))
        if sizing.fixed_degree or not sizing.equation.is_constant:
            return not sizing.fixed_degree
        return self._mesh.dimension == 3 and len(singular_ridges(self._mesh, sizing.equation).exponents) > 0

    def _adaptive_slowdown(self) -> float:
        sizing = self._sizing(max(self._problem.sigmas))
        if sizing.fixed_degree:
            return 1.0
        singular = SINGULAR_SLOWDOWN[self._mesh.dimension] if sizing.is_singular else 1.0
        return singular * (1.0 if sizing.equation.is_constant else VARYING_SLOWDOWN)

    def _unknowns(self, mesh: SimplexMesh, degree: int, sigma: float) -> int:
        is_free = free_entities(mesh, self._sizing(sigma).equation.is_dirichlet(mesh.facets))
        return sum(int(mask.sum()) * polynomial_count(k, degree - k - 1) for k, mask in enumerate(is_free))

    def _solver_for(self, team: Team) -> SimplexAdaptiveSolver:
        """Return the adaptive solver, which is kept with its spaces for as long as the team stays the same."""
        if self._adaptive_solver is None or self._adaptive_solver.team is not team:
            self._adaptive_solver = SimplexAdaptiveSolver(self._engine, team)
        return self._adaptive_solver


def _details(mesh: SimplexMesh, degree: int, unknowns: int) -> dict[str, Any]:
    return {"unknowns": unknowns, "elements": len(mesh), "degree": degree, "matrix": "condensed"}


def _gather_eigenfunctions(result: SimplexResult) -> dict[int, Eigenfunction]:
    """Return the requested eigenfunctions on the team's rank 0, and none elsewhere. Collective."""
    pencil, functions = result.solver.pencil, {}
    for index, own in result.solution.vectors.items():
        if parts := pencil.team.gather((pencil.cells, own)):
            coefficients = np.empty((len(pencil.mesh), pencil.basis.size))
            for cells, values in parts:
                coefficients[cells] = values
            functions[index] = drawing.eigenfunction(pencil.mesh, pencil.basis, coefficients)
    return functions
