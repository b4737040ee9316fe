"""The adaptive loop: solve a slice on its a priori mesh, and refine until the error estimates meet the tolerance.

The constants here are tuning choices. They decide how hard the loop tries, and never whether a result counts as good.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from parsem.methods.element.advice import LIMIT_REACHED, why_refinement_cannot_help
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.sizing import index_ranges
from parsem.methods.element.sizing.a_priori import APrioriDesign
from parsem.methods.element.sizing.adaptation import MOST_REFINEMENTS, node_budget
from parsem.methods.element.sizing.element_cost import slice_sweep
from parsem.methods.element.sizing.hp_sizing import HpSizing
from parsem.methods.element.sizing.sweep_size import LEAST_SIGMAS, SweepSize
from parsem.methods.element.slice_solver import SliceSolver, Solution
from parsem.methods.element.substructuring.system import ElementSystem
from parsem.methods.element.sweep.sweep import Sweep
from parsem.parallel.team import Team
from parsem.slicing.brackets import Bracket
from parsem.slicing.eigenproblem import least_magnitude
from parsem.slicing.engines.protocol import Engine

# How often a mesh is sized afresh because the eigenvalues lie above where Weyl's law put them.
MOST_RESIZINGS = 20
# A mesh with fewer unknowns than this per index is too coarse even to locate the eigenvalues.
LEAST_UNKNOWNS_PER_INDEX = 2
# In units of the span of eigenvalues that a mesh was sized for: how far a bracket may exceed it without a new mesh,
# the new mesh's margin above the bracket, and the most that one resizing adds.
TOLERATED_EXCESS = 0.15
RESIZING_MARGIN = 0.02
LARGEST_RESIZING = 2
# A new shift limit lies above the bracket by this fraction of the bracket's height above min V.
SHIFT_LIMIT_MARGIN = 0.25
# The fraction of the allowed error that is spent on keeping modes in single precision.
NOISE_FRACTION = 0.002
# Refinement has stalled if this many steps have not halved the estimate. An estimate above STALL_BELOW is exempt,
# since a mesh that has yet to resolve a feature need not converge steadily.
STALL_STEPS = 3
STALL_BELOW = 1e-3


@dataclass(frozen=True)
class Result:
    """The final solution of one slice for one sigma."""

    sigma: float
    solution: Solution
    solver: SliceSolver  # the one that gave it, which may be released as soon as the next result is asked for
    refinements: int
    advice: str  # empty if the tolerance is met


class AdaptiveSolver:
    """Solves slices to the tolerance. Every method is collective.

    It holds one mesh at a time, and keeps it, with its refinements, for the following slices of the same mesh range.
    """

    def __init__(self, design: APrioriDesign, condensed: bool, engine: Engine, team: Team) -> None:
        self._design, self._condensed, self._engine, self.team = design, condensed, engine, team
        self._solver: SliceSolver | None = None
        self._solver_key: tuple | None = None  # the range of indices and the sigmas that it serves
        self._node_budget = 0  # the size up to which its mesh may be refined
        engine.start(team)

    def solver_for(self, sigma: float, last: int) -> SliceSolver:
        """Return the solver on the mesh for index `last`, which is built unless it is the current one."""
        design = self._design
        range_first, range_last = index_ranges.mesh_range(design, last)
        sigmas = design.sigmas_sharing_mesh(sigma, range_last)
        key = (range_first, range_last, sigmas)
        if self._solver is None or self._solver_key != key:
            self._solver_key = key
            return self._use_a_priori_mesh(sigmas, range_first, range_last)
        return self._solver

    def solve(self, sigmas: Sequence[float], first: int, last: int) -> Iterator[Result]:
        """Yield the slice `first` to `last` for each sigma. Sigmas that share a mesh come one after another."""
        range_last = index_ranges.mesh_range(self._design, last)[1]
        groups: dict[tuple[float, ...], list[float]] = {}
        for sigma in sigmas:
            groups.setdefault(self._design.sigmas_sharing_mesh(sigma, range_last), []).append(sigma)
        size = self.team.broadcast(slice_sweep(self._design, self._condensed, first, last))
        for group in groups.values():
            finite = sorted(filter(math.isfinite, group))
            if size and len(finite) >= LEAST_SIGMAS:
                yield from self._sweep(finite, first, last, size)
                group = [sigma for sigma in group if sigma not in finite]
            if group:
                yield from self._solve_on_shared_mesh(group, first, last)

    def _sweep(self, sigmas: list[float], first: int, last: int, size: SweepSize) -> Iterator[Result]:
        """Solve as few of the ascending sigmas as possible by the Krylov method, and the others in a reduced basis."""
        sweep, margin = Sweep(sigmas, first, last, size), size.margin * self._design.symmetry_classes

        def anchors(chosen: list[float]) -> Iterator[Result]:
            for result in self._solve_on_shared_mesh(chosen, first, last, margin):
                sweep.add_anchor(result.sigma, result.solver, result.solution)
                yield replace(result, solution=replace(result.solution, classes=()))

        yield from anchors([sigmas[-1], sigmas[0]])
        while (sigma := sweep.next_sigma()) is not None:
            solver = self.solver_for(sigma, last)
            if solution := sweep.solve_in_basis(sigma, solver):
                yield Result(sigma, solution, solver, 0, "")
            else:
                yield from anchors([sigma])

    def _solve_on_shared_mesh(self, sigmas: list[float], first: int, last: int, margin: int = 0) -> Iterator[Result]:
        """Solve, estimate and refine for each sigma in turn. Each starts on the mesh that the last one ended with.

        With a `margin` they are anchors of a sweep, and their brackets hold so many more indices at each end.
        """
        solver, bracketed = self.solver_for(sigmas[0], last), (max(first - margin, 1), last + margin)
        brackets: dict[float, Bracket] = {}  # of the sigmas still to be solved, on the current mesh
        for position, sigma in enumerate(sigmas):
            history: list[float] = []  # the largest estimate after each solve
            while True:
                if sigma not in brackets:
                    solver = self._resized_to_fit(solver, sigmas[position:], first, last, bracketed)
                    solver, brackets = self._brackets_below_shift_limit(solver, sigmas[position:], *bracketed)
                solution = solver.solve(sigma, first, last, brackets, is_anchor=margin > 0)
                del brackets[sigma]
                history.append(float(solution.errors.max()))
                better, advice = self._improve(solver, solution, history)
                if better is None:
                    break
                solver, brackets = better, {}
            yield Result(sigma, solution, solver, len(history) - 1, advice)

    def _resized_to_fit(
        self, solver: SliceSolver, sigmas: Sequence[float], first: int, last: int, bracketed: tuple[int, int]
    ) -> SliceSolver:
        """Return this solver, or one on a finer mesh if the `bracketed` indices lie well above its range."""
        if self._design.is_fixed:
            return solver
        for _ in range(MOST_RESIZINGS):
            sizing = solver.sizing
            sized_for = sizing.highest
            span = max(sized_for - sizing.potential_minimum, abs(sized_for - sizing.lowest), sizing.eigenvalue_floor)
            if min(map(solver.unknowns, sigmas)) < LEAST_UNKNOWNS_PER_INDEX * bracketed[1]:
                needed = sized_for + span
            else:
                needed = max(solver.bracket(sigma, *bracketed).high.value for sigma in sigmas)
                is_near = needed < sized_for + TOLERATED_EXCESS * span and solver.resolves(needed, sigmas[0], last)
                if needed <= sized_for or is_near or sizing.fixed_degree:
                    break
            highest = min(needed + RESIZING_MARGIN * span, sized_for + LARGEST_RESIZING * span)
            solver = self._use_a_priori_mesh(
                sizing.sigmas, first, index_ranges.mesh_range(self._design, last)[1], highest
            )
        return solver

    def _brackets_below_shift_limit(
        self, solver: SliceSolver, sigmas: Sequence[float], first: int, last: int
    ) -> tuple[SliceSolver, dict[float, Bracket]]:
        """Return a solver and each sigma's bracket. The mesh is condensed again if its elements kept too few modes."""
        while True:
            brackets = {sigma: solver.bracket(sigma, first, last) for sigma in sigmas}
            highest = max(bracket.high.value for bracket in brackets.values())
            if highest < solver.system.shift_limit:
                return solver, brackets
            margin = SHIFT_LIMIT_MARGIN * (highest - solver.sizing.potential_minimum)
            solver = self._use_mesh(solver.system.mesh, solver.sizing, highest + margin)

    def _improve(self, solver: SliceSolver, solution: Solution, history: list[float]) -> tuple[SliceSolver | None, str]:
        """Return a solver that should do better. Or return None, with advice if the tolerance is missed."""
        mesh, tolerance, indicators = solver.system.mesh, self._design.problem.tolerance, solution.indicators
        if history[-1] <= tolerance:
            return None, ""
        if solution.algebraic_error > tolerance / 2 and solver.tighten_reduction():
            return solver, ""
        if advice := why_refinement_cannot_help(solver, indicators):
            return None, advice
        assert indicators is not None
        if not _has_stalled(history) and len(history) <= MOST_REFINEMENTS:
            finer = self._mesh_from_first_rank(lambda: self._design.refined(mesh, solver.sizing, indicators))
            if mesh.approximate_nodes < finer.approximate_nodes <= self._node_budget:
                return self._use_mesh(finer, solver.sizing), ""
        return None, LIMIT_REACHED

    def _use_a_priori_mesh(
        self, sigmas: Sequence[float], first: int, last: int, highest: float | None = None
    ) -> SliceSolver:
        """Replace the current solver by one on the first mesh for these indices, with a fresh budget for refinement."""
        sizing = self._design.sizing(sigmas, first, last, highest)
        mesh = self._mesh_from_first_rank(lambda: self._design.mesh(sizing))
        # A core is laid out on every rank, and they might round their way to different ones.
        corners, jumps = self.team.broadcast((sizing.corners, sizing.target.ungraded_jumps))
        sizing = replace(sizing, target=replace(sizing.target, corners=corners, ungraded_jumps=jumps))
        self._node_budget = node_budget(mesh)
        return self._use_mesh(mesh, sizing)

    def _use_mesh(self, mesh: Mesh, sizing: HpSizing, highest_shift: float = -math.inf) -> SliceSolver:
        """Replace the current solver by one on this mesh. The old one is freed first, to keep the peak memory down."""
        design = self._design
        if self._solver is not None:
            self._solver.release()
        shift_limit = design.shift_limit(sizing.sigmas, max(sizing.highest, highest_shift)) if self._condensed else None
        subproblems = design.subproblems(sizing.sigmas)
        least = least_magnitude(sizing.lowest, sizing.highest, sizing.eigenvalue_floor)
        noise = NOISE_FRACTION * sizing.tolerance * least if sizing.allows_band_limits else 0.0
        system = ElementSystem(mesh, design.coefficients, shift_limit, self._engine, self.team, subproblems, noise)
        self._solver = SliceSolver(system, sizing, design.weyl, subproblems)
        return self._solver

    def _mesh_from_first_rank(self, build: Callable[[], Mesh]) -> Mesh:
        """Build a mesh on rank 0 and broadcast it, since other processors might round their way to another mesh."""
        mesh = self.team.broadcast(build() if self.team.rank == 0 else None)
        assert mesh is not None
        return mesh


def _has_stalled(history: list[float]) -> bool:
    """Return whether the last few refinements have failed to halve the best estimate from before them."""
    return len(history) > STALL_STEPS + 1 and STALL_BELOW > history[-1] > min(history[:-STALL_STEPS]) / 2
