"""The spectral element method behind the `Method` interface. This is the package's entry point."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from parsem.arrays import Floats
from parsem.geometry.domain import Domain, Patches
from parsem.methods.element import drawing, export
from parsem.methods.element.adaptive_solver import AdaptiveSolver, Result
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.sizing import index_ranges
from parsem.methods.element.sizing.a_priori import APrioriDesign
from parsem.methods.element.sizing.element_cost import slice_cost
from parsem.methods.element.substructuring.system import ElementSystem
from parsem.methods.interface import Cost, Eigenfunction, Outline, Slice
from parsem.methods.interval import IndexedSpectrum, indices_in_interval
from parsem.numerics import lobatto
from parsem.parallel.team import Team
from parsem.problem.model import Problem
from parsem.slicing.engines.protocol import Engine


class ElementMethod:
    """hp-adaptive spectral elements on quadrilaterals or hexahedra, solved by spectrum slicing."""

    name = "element"
    cooperative = False

    def __init__(self, problem: Problem, domain: Domain, patches: Patches, engine: Engine) -> None:
        self._design, self._engine = APrioriDesign(problem, domain, patches), engine
        self._matrix = "assembled" if problem.discretization.matrix == "assembled" else "condensed"
        classes = f", {self._design.symmetry_classes} mirror classes" if patches.mirrors else ""
        self.summary = f"spectral elements, {self._matrix}{classes}"
        self._adaptive_solver: AdaptiveSolver | None = None

    def size(self, sigma: float) -> int | None:
        """Return the number of eigenvalues of a fixed partition, or None if the mesh grows with the request. Local."""
        return export.unknowns(self._design, self._design.coarse, sigma) if self._design.is_fixed else None

    def slice_ends(self, last: int) -> list[int]:
        """Return the last index of each slice, up to the first that reaches `last`. Local."""
        return index_ranges.slice_ends(last, self._design.coarse.dimension)

    def cost(self, first: int, last: int) -> Cost:
        """Return the modelled time and memory of one slice. Local."""
        return slice_cost(self._design, self._matrix == "condensed", first, last)

    def survey(self, last: int) -> tuple[dict[str, Any], Outline]:
        """Return the sizes and the edges of the a priori mesh for index `last` and the lowest sigma. Local."""
        design = self._design
        range_first, range_last = index_ranges.mesh_range(design, last)
        sigmas = design.sigmas_sharing_mesh(min(design.problem.sigmas), range_last)
        mesh = design.mesh(design.sizing(sigmas, range_first, range_last))
        return self._details(mesh, export.unknowns(design, mesh, min(sigmas))), drawing.outline(mesh)

    def matrices(self, sigma: float, last: int) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        """Return A and M as SciPy matrices, on a mesh that resolves the indices up to `last`. Local."""
        return export.scipy_matrices(self._assembled_system(sigma, last, Team()), sigma)

    def petsc_matrices(self, sigma: float, last: int, team: Team) -> tuple[Any, Any]:
        """Return A and M as PETSc matrices, distributed over the team. Collective."""
        self._engine.start(team)
        return export.petsc_matrices(self._assembled_system(sigma, last, team), sigma)

    def indices_between(self, sigma: float, low: float, high: float, team: Team) -> tuple[int, int]:
        """Return the first and last index in [low, high], with last = first - 1 if there is none. Collective."""
        design, solver = self._design, self._solver_for(team)

        def solve(first: int, last: int) -> tuple[Floats, Floats]:
            (result,) = solver.solve([sigma], first, last)
            return result.solution.eigenvalues, result.solution.errors

        spectrum = IndexedSpectrum(
            expected_count=lambda value: design.weyl.count(value, sigma),
            count_near=lambda value, index: solver.solver_for(sigma, index).count_near(sigma, value),
            solve=solve,
            size=self.size(sigma),
            tolerance=design.problem.tolerance,
            floor=design.domain.eigenvalue_floor,
        )
        return indices_in_interval(spectrum, low, high)

    def solve(self, sigmas: Sequence[float], first: int, last: int, team: Team) -> Iterator[Slice]:
        """Yield the certified eigenvalues `first` to `last` for each sigma. Collective."""
        for result in self._solver_for(team).solve(sigmas, first, last):
            solution, mesh = result.solution, result.solver.system.mesh
            details = self._details(mesh, result.solver.unknowns(result.sigma))
            anchors = {"anchors": solution.anchors} if solution.anchors else {}
            yield Slice(
                sigma=result.sigma,
                first=first,
                eigenvalues=solution.eigenvalues,
                errors=solution.errors,
                boundary_integrals=solution.boundary_integrals,
                certificate=solution.certificate,
                details=details | {"refinements": result.refinements} | anchors,
                labels={f"parity{mirror + 1}": column for mirror, column in enumerate(solution.parities.T)},
                eigenfunctions=_gather_eigenfunctions(result),
                outline=drawing.outline(mesh),
                advice=result.advice,
                boundary_functions=solution.boundary_functions,
            )

    def _solver_for(self, team: Team) -> AdaptiveSolver:
        """Return the adaptive solver, which is kept with its mesh for as long as the team stays the same."""
        if self._adaptive_solver is None or self._adaptive_solver.team is not team:
            self._adaptive_solver = AdaptiveSolver(self._design, self._matrix == "condensed", self._engine, team)
        return self._adaptive_solver

    def _assembled_system(self, sigma: float, last: int, team: Team) -> ElementSystem:
        design = self._design
        mesh = team.broadcast(design.mesh(design.sizing([sigma], 1, last)))
        return ElementSystem(mesh, design.coefficients, None, self._engine, team)

    def _details(self, mesh: Mesh, unknowns: int) -> dict[str, Any]:
        """Return the sizes that are stored with a slice. The elements are counted over the whole domain."""
        elements, degree = len(mesh) * self._design.symmetry_classes, int(mesh.degrees.max())
        return {"unknowns": unknowns, "elements": elements, "degree": degree, "matrix": self._matrix}


def _gather_eigenfunctions(result: Result) -> dict[int, Eigenfunction]:
    """Return the requested eigenfunctions, normalised, on the team's rank 0, and none elsewhere. Collective."""
    system, functions = result.solver.system, {}
    for index, (subproblem, values) in result.solution.vectors.items():
        pairs = zip(system.elements, values, strict=True)
        own_square = sum(float(element.mass.ravel() @ nodal**2) for element, nodal in pairs)
        own_values = dict(zip(system.skeleton.elements, values, strict=True))
        if parts := system.team.gather((own_square, own_values)):
            norm = math.sqrt(sum(square for square, _ in parts))
            by_element = {number: nodal / norm for _, part in parts for number, nodal in part.items()}
            ordered = [by_element[number] for number in sorted(by_element)]
            functions[index] = drawing.eigenfunction(*_as_polynomials(system.mesh, ordered), subproblem.parities)
    return functions


def _as_polynomials(mesh: Mesh, values: Sequence[Floats]) -> tuple[Mesh, list[Floats]]:
    """Return a mesh of polynomial elements, and on it a function that is given on the nodes of every element."""
    degrees, resampled = [], []
    for number, nodal in enumerate(values):
        rules, grid = mesh.rules(number), nodal.reshape(mesh.degrees[number] + 1)
        for axis, rule in enumerate(rules):
            if rule.bandwidth:
                grid = lobatto.along(rule.interpolation(lobatto.nodes(rule.polynomial_degree)), grid, axis)
        degrees.append([rule.polynomial_degree for rule in rules])
        resampled.append(grid.ravel())
    return mesh.with_rules(np.array(degrees)), resampled
