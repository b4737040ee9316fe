"""The adaptive loop: solve a slice on its a priori space, and refine until the error estimates meet the tolerance.

The constants here are tuning choices. They decide how hard the loop tries, and never whether a result counts as good.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from parsem.methods.simplex.adaptation import adapted
from parsem.methods.simplex.cost import SolveCost
from parsem.methods.simplex.refinement import bisected
from parsem.methods.simplex.sizing import SimplexSizing, SimplexSpace
from parsem.methods.simplex.slice_solver import SimplexSliceSolver, SimplexSolution
from parsem.parallel.launcher import launch
from parsem.parallel.memory import rank_memory, share_of_this_machine
from parsem.parallel.team import Team
from parsem.parallel.world import on_first_rank
from parsem.slicing.engines.protocol import Engine

MOST_SOLVES = 14
# Refinement may use the larger of this many bytes per rank and this multiple of the a priori space's, but no more than
# the given share of what the team has. Resolving V and σ(x) a priori may use the last share of that.
REFINEMENT_BYTES = 8e9
REFINEMENT_GROWTH = 3.0
MACHINE_SHARE = 0.8
COEFFICIENT_SHARE = 0.05
# Refinement has stalled if this many steps have not halved an estimate that is below STALL_BELOW.
STALL_STEPS = 3
STALL_BELOW = 1e-3
LARGEST_RESIZING = 3.0  # the factor by which one step may raise the height of the resolved eigenvalues above the lowest
SIGNIFICANT_SHARE = 0.3  # of the tolerance: a source of error that is worth refining for
LEAST_UNKNOWNS_PER_INDEX = 2

FIXED_DEGREE = "The degree is fixed, and the cells are the file's: raise it, or leave it out."
ROUNDING = "Rounding limits the accuracy here: raise the tolerance."
ROUGH_COEFFICIENT = (
    "The potential or a boundary coefficient jumps, or has a very sharp feature, inside the cells: give a mesh whose "
    "cells follow it, smooth it, or raise the tolerance."
)
SINGULAR_EDGES = "Grading the solid's singular edges further would take too much memory: raise the tolerance."
LIMIT_REACHED = "Refinement reached its limit: raise the tolerance, or give a mesh that follows the sharp features."


@dataclass(frozen=True)
class SimplexResult:
    """The final solution of one slice."""

    solution: SimplexSolution
    solver: SimplexSliceSolver  # the one that gave it, which is released when the next slice needs another
    refinements: int
    advice: str  # empty if the tolerance is met


class SimplexAdaptiveSolver:
    """Solves slices to the tolerance. Every method is collective.

    It holds the matrices of one space at a time. Each slice starts from the space on which the last one of its sigma
    ended, unless that was for higher indices.
    """

    def __init__(self, engine: Engine, team: Team) -> None:
        self._engine, self.team = engine, team
        self._solver: SimplexSliceSolver | None = None
        self._spaces: dict[float, tuple[int, SimplexSpace]] = {}  # by sigma, with the last index that it served
        job = launch()  # other teams of the job may share this node
        per_rank = min(rank_memory(team), share_of_this_machine(job.size if job else 1))
        self._available = MACHINE_SHARE * team.size * per_rank
        self._memory = 0.0  # the bytes that refinement may use for the current slice
        engine.start(team)

    def solver_for(self, sizing: SimplexSizing, first: int, last: int) -> SimplexSliceSolver:
        """Return a solver on the a priori space of a slice."""
        low, high = sizing.law.value(first), sizing.law.value(last + 1)
        served, space = self._spaces.get(sizing.equation.sigma, (0, sizing.coarsest))
        space = space if served <= 2 * last else sizing.coarsest
        a_priori = sizing.step(sizing.coarsest, first, last, high).cost.memory
        self._memory = min(max(self.team.size * REFINEMENT_BYTES, REFINEMENT_GROWTH * a_priori), self._available)
        mass = min(space.negligible_mass, sizing.negligible_mass(low, high))
        start = space if mass == space.negligible_mass else replace(space, negligible_mass=mass)
        solver = self._use(
            sizing, lambda: self._resolving(sizing, start, first, last, high, start is not space) or start
        )
        assert solver is not None
        while not sizing.fixed_degree and solver.pencil.unknowns < LEAST_UNKNOWNS_PER_INDEX * (last + 1):
            coarse = solver.space
            solver = self._solver_on(sizing, replace(coarse, mesh=bisected(coarse.mesh, 0 * coarse.mesh.roots + 1)[0]))
        return solver

    def solve(self, sizing: SimplexSizing, first: int, last: int) -> SimplexResult:
        """Solve, estimate and refine."""
        solver, history = self.solver_for(sizing, first, last), []
        highest = sizing.law.value(last + 1)
        while True:
            solution = solver.solve(first, last)
            history.append(float(solution.errors.max()))
            if history[-1] <= sizing.equation.problem.tolerance:
                advice = ""
                break
            advice = _advice(solver, solution)
            if sizing.fixed_degree or len(history) == MOST_SOLVES or _has_stalled(history):
                break
            # Unresolved eigenvalues are too high, so they are trusted only so far.
            bottom, top = sizing.law.value(0), solution.certificate.cuts[1]
            highest = min(top, bottom + LARGEST_RESIZING * (max(highest, bottom + sizing.floor) - bottom))
            if (finer := self._refined(solver, solution, first, last, highest)) is None:
                break
            solver = finer
        self._spaces[sizing.equation.sigma] = last, solver.space
        return SimplexResult(solution, solver, len(history) - 1, advice)

    def _refined(
        self, solver: SimplexSliceSolver, solution: SimplexSolution, first: int, last: int, highest: float
    ) -> SimplexSliceSolver | None:
        """Return a solver that should do better, or None if there is none within the limits."""
        sizing, indicators = solver.sizing, solution.indicators

        def better() -> SimplexSpace | None:
            space = solver.space
            if indicators.missed > SIGNIFICANT_SHARE:
                mass = space.negligible_mass * SIGNIFICANT_SHARE / 3 / indicators.missed
                space = replace(space, negligible_mass=max(mass, space.negligible_mass / 1e3))
            is_unresolved = indicators.is_polluted or space is not solver.space
            if is_unresolved and (finer := self._resolving(sizing, space, first, last, highest, coefficients=True)):
                return finer
            # The truncation error is not pursued far below what the quadrature misses.
            aim = max(1.0, indicators.missed)
            if indicators.errors.sum() < SIGNIFICANT_SHARE * aim:
                return None
            return adapted(solver, replace(indicators, errors=indicators.errors / aim), last - first + 1, self._memory)

        return self._use(sizing, better)

    def _resolving(
        self, sizing: SimplexSizing, space: SimplexSpace, first: int, last: int, highest: float, coefficients: bool
    ) -> SimplexSpace | None:
        """Return a finer space that resolves the plane waves, and perhaps the `coefficients`; or None. Local."""
        step, finer = sizing.step(space, first, last, highest), space
        if step.cost.memory <= self._memory or space.mesh is sizing.mesh and step.cost.memory <= self._available:
            finer = replace(space, mesh=bisected(space.mesh, step.levels)[0], degree=step.degree)
        if coefficients:
            per_cell = SolveCost(finer.mesh.dimension, len(finer.mesh), finer.degree, last - first + 1).memory
            most_cells = len(finer.mesh) * max(1.2, COEFFICIENT_SHARE * self._memory / per_cell)
            finer = sizing.resolving_coefficients(finer, highest, most_cells)
        return finer if len(finer.mesh) > len(space.mesh) or finer.degree > space.degree else None

    def _use(self, sizing: SimplexSizing, build: Callable[[], SimplexSpace | None]) -> SimplexSliceSolver | None:
        """Build a space on rank 0, since other processors might round their way to another, and return its solver."""
        current = self._solver if self._solver and self._solver.sizing is sizing else None

        def work() -> tuple[SimplexSpace | None, bool]:
            space = build()
            return (None, True) if current is not None and space is current.space else (space, False)

        space, is_current = on_first_rank(self.team, work)
        if is_current:
            return current
        return None if space is None else self._solver_on(sizing, space)

    def _solver_on(self, sizing: SimplexSizing, space: SimplexSpace) -> SimplexSliceSolver:
        if self._solver is not None:
            self._solver.release()
        self._solver = None
        self._solver = SimplexSliceSolver(space, sizing, self._engine, self.team)
        return self._solver


def _has_stalled(history: list[float]) -> bool:
    return len(history) > STALL_STEPS + 1 and min(history[:-STALL_STEPS]) / 2 < history[-1] < STALL_BELOW


def _advice(solver: SimplexSliceSolver, solution: SimplexSolution) -> str:
    """Return what to tell the user if the loop ends with this solution, which misses the tolerance."""
    indicators = solution.indicators
    if solver.sizing.fixed_degree:
        return FIXED_DEGREE
    if indicators.missed > max(SIGNIFICANT_SHARE, indicators.errors.sum() / 2):
        return ROUGH_COEFFICIENT
    if indicators.errors.sum() < SIGNIFICANT_SHARE and not indicators.is_polluted:
        return ROUNDING
    return SINGULAR_EDGES if solver.mesh.dimension == 3 and len(solver.ridges.exponents) else LIMIT_REACHED
