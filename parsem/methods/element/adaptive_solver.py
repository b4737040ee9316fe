"""Slices to the tolerance: a mesh for each level, refined until the estimates are met or cannot be."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from parsem.methods.element.advice import LIMIT_REACHED, obstacle
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.sizing import index_ranges
from parsem.methods.element.sizing.a_priori import APrioriDesign
from parsem.methods.element.sizing.adaptation import MOST_REFINEMENTS, node_budget, refine
from parsem.methods.element.sizing.hp_sizing import HpSizing
from parsem.methods.element.slice_solver import SliceSolver, Solution
from parsem.methods.element.substructuring.pencil import Pencil
from parsem.parallel.team import Team
from parsem.slicing.brackets import ClassCounts
from parsem.slicing.engines.protocol import Engine


@dataclass(frozen=True)
class Result:
    sigma: float
    solution: Solution
    space: SliceSolver  # valid until the solver goes on
    refinements: int
    advice: str  # empty if the tolerance is met


class AdaptiveSolver:
    """Keeps the latest space, which the next slice usually shares. Every method is collective."""

    def __init__(self, design: APrioriDesign, condensed: bool, engine: Engine, team: Team) -> None:
        self._design, self._condensed, self._engine, self.team = design, condensed, engine, team
        self._space: SliceSolver | None = None
        self._serves: tuple | None = None
        self._budget = 0  # of nodes, for refinements
        engine.start(team)

    def space_for(self, sigma: float, last: int) -> SliceSolver:
        first, top = index_ranges.mesh_range(self._design, last)
        family = self._design.sigmas_sharing_mesh(sigma, top)
        if self._space is None or self._serves != (first, top, family):
            self._serves = (first, top, family)
            return self._start(self._design.sizing(family, first, self._design.upper_eigenvalue(family, top)))
        return self._space

    def solve(self, sigmas: Sequence[float], first: int, last: int) -> Iterator[Result]:
        families: dict[tuple[float, ...], list[float]] = {}
        for sigma in sigmas:
            families.setdefault(
                self._design.sigmas_sharing_mesh(sigma, index_ranges.mesh_range(self._design, last)[1]), []
            ).append(sigma)
        for members in families.values():
            yield from self._solve_family(members, first, last)

    def _solve_family(self, sigmas: list[float], first: int, last: int) -> Iterator[Result]:
        space = self.space_for(sigmas[0], last)
        enclosures: dict[float, tuple[ClassCounts, ClassCounts]] = {}
        for place, sigma in enumerate(sigmas):
            worst: list[float] = []
            while True:
                if sigma not in enclosures:
                    space, enclosures = self._enclose(space, sigmas[place:], first, last)
                solution = space.solve(sigma, first, last, enclosures)
                del enclosures[sigma]
                worst.append(float(solution.errors.max()))
                better, advice = self._improve(space, solution, worst)
                if better is None:
                    break
                space, enclosures = better, {}
            yield Result(sigma, solution, space, len(worst) - 1, advice)

    def _on_first_rank(self, make: Callable[[], Mesh]) -> Mesh:
        """Ranks on different processors might round their way to different meshes."""
        mesh = self.team.broadcast(make() if self.team.rank == 0 else None)
        assert mesh is not None
        return mesh

    def _start(self, resolution: HpSizing) -> SliceSolver:
        mesh = self._on_first_rank(lambda: self._design.mesh(resolution))
        self._budget = node_budget(mesh)
        return self._adopt(mesh, resolution)

    def _adopt(self, mesh: Mesh, resolution: HpSizing, highest_cut: float = -math.inf) -> SliceSolver:
        design = self._design
        if self._space is not None:
            self._space.release()
        reach = design.shift_limit(resolution.sigmas, max(resolution.highest, highest_cut)) if self._condensed else None
        pencil = Pencil(mesh, design.coefficients, reach, self._engine, self.team)
        self._space = SliceSolver(pencil, resolution, design.weyl, design.subproblems(resolution.sigmas))
        return self._space

    def _enclose(
        self, space: SliceSolver, sigmas: Sequence[float], first: int, last: int
    ) -> tuple[SliceSolver, dict[float, tuple[ClassCounts, ClassCounts]]]:
        """Find the cuts, on a finer mesh if they lie well above where Weyl's law put them."""
        for _ in range(0 if self._design.is_fixed else 20):
            known = space.resolution
            span = max(
                known.highest - known.potential_minimum, abs(known.highest - known.lowest), known.eigenvalue_floor
            )
            if min(map(space.unknowns, sigmas)) < 2 * last:
                top = known.highest + span
            else:
                top = max(space.enclose(sigma, first, last)[1].value for sigma in sigmas)
                is_near = top < known.highest + 0.15 * span and space.resolves(top, sigmas[0], last)
                if top <= known.highest or is_near or known.fixed_degree:
                    break
            top = min(top + 0.02 * span, known.highest + 2 * span)
            space = self._start(self._design.sizing(known.sigmas, first, top))
        while True:
            enclosures = {sigma: space.enclose(sigma, first, last) for sigma in sigmas}
            highest = max(high.value for _, high in enclosures.values())
            if highest < space.pencil.reach:
                return space, enclosures
            space = self._adopt(
                space.pencil.mesh, space.resolution, highest + (highest - space.resolution.potential_minimum) / 4
            )

    def _improve(self, space: SliceSolver, solution: Solution, worst: list[float]) -> tuple[SliceSolver | None, str]:
        """A space that should do better; or none, and what to tell the user if the tolerance is missed."""
        mesh, tolerance, indicators = space.pencil.mesh, self._design.problem.tolerance, solution.indicators
        if worst[-1] <= tolerance:
            return None, ""
        if solution.algebraic > tolerance / 2 and space.reduces:
            space.reduces = False
            return space, ""
        if advice := obstacle(space, indicators):
            return None, advice
        assert indicators is not None
        stalled = len(worst) > 4 and 1e-3 > worst[-1] > min(worst[:-3]) / 2
        if not stalled and len(worst) <= MOST_REFINEMENTS:
            finer = self._on_first_rank(lambda: refine(mesh, space.resolution.corners, indicators))
            if mesh.approximate_nodes < finer.approximate_nodes <= self._budget:
                return self._adopt(finer, space.resolution), ""
        return None, LIMIT_REACHED
