"""The a priori choice of the degree and of the cells to bisect, from the error of a plane wave and the cost model.

The constants here decide only where the adaptive loop starts, except for those of `wave_errors`, which the test for
pollution also uses.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.methods.element.error.pollution import pollution_limit
from parsem.methods.simplex.basis import ENRICHMENT
from parsem.methods.simplex.coefficients import Equation
from parsem.methods.simplex.cost import SolveCost
from parsem.methods.simplex.counting import counting_law
from parsem.methods.simplex.forms import rule_degree
from parsem.methods.simplex.mesh import SimplexMesh
from parsem.methods.simplex.missed import missed_by_rule, total_mass
from parsem.methods.simplex.refinement import STRONG_EXPONENT, bisected
from parsem.methods.simplex.singularities import singular_ridges
from parsem.numerics.weyl import CountingFunction
from parsem.slicing.eigenproblem import least_magnitude

# By dimension, the length of an interval with a simplex's error, over the simplex's longest edge. Fitted to the first
# eigenvalues of unstructured squares and cubes, at degrees 2 to 6.
EFFECTIVE_SIZE = {2: 0.78, 3: 0.62}
# By dimension, the degrees that are chosen from. Tuning choices: above them, the cells' dense matrices cost too much.
DEGREES = {2: range(2, 15), 3: range(2, 11)}
# Tuning choices. The plane wave's error is aimed at this share of the tolerance, which leaves room for the estimate's
# safety factors. It is never aimed above the loosest error, at which a mesh still has enough unknowns to count with.
WAVE_SHARE = 0.12
LOOSEST_ERROR = 1e-3
POLLUTION_SHARE = 0.1  # of the limit, for the worst cell
LEVEL_SLACK = 0.25  # see `cheapest_step`; a tuning choice, since the a priori errors are rough
CLOSURE_GROWTH = 1.5  # conforming bisection makes about this many cells for each that was asked for; a heuristic choice
# Tuning choices: the share of the tolerance for what the quadrature misses, the share of that for one cell and for one
# piece of its cover, and the most rounds of bisection that may be spent on it.
MISSED_SHARE = 0.1
CELL_SHARE = 0.03
PIECE_SHARE = 1e-3
MOST_ROUNDS = 45
# Tuning choices: the degree at whose rule the wells are first looked for, and the most cells that this may add.
WELL_DEGREE = 4
MOST_WELL_CELLS = 3000
POLE_WIDTH = 1e-4  # a declared singular point starts as a feature of this width, in diameters; a tuning choice


@dataclass(frozen=True)
class SimplexSpace:
    """A mesh, before the layers along its edges are cut, and a degree."""

    mesh: SimplexMesh
    degree: int
    negligible_mass: float = math.inf  # of `missed.Missed`: the sum that the mesh was refined to stay below


@dataclass(frozen=True)
class Step:
    """A degree, and how often to bisect each cell."""

    degree: int
    levels: Ints  # (C,)
    cost: SolveCost


def wave_errors(squared_wavenumbers: Floats, sizes: Floats, degree: int, dimension: int) -> Floats:
    """Return the absolute error k² (kh)^(2p) (p! / (2p)!)² / (2p + 1) of a plane wave's eigenvalue on cells of size h.

    This is the leading term of the dispersion relation of degree p on a uniform mesh of intervals.
    """
    constant = (math.factorial(degree) / math.factorial(2 * degree)) ** 2 / (2 * degree + 1)
    phases = np.minimum(squared_wavenumbers * (EFFECTIVE_SIZE[dimension] * sizes) ** 2, 1e16)
    return squared_wavenumbers * constant * phases**degree


def piece_counts(errors: Floats, target: float, rate: float) -> Floats:
    """Return the fewest pieces n ≥ 1 per cell with Σ errors · n^(−rate) ≤ target. They have equal errors."""
    if errors.sum() <= target:
        return np.ones(len(errors))
    ordered, power = np.sort(errors)[::-1], 1 / (1 + rate)
    divided, whole = np.cumsum(ordered**power), np.cumsum(ordered[::-1])[::-1]
    whole = np.append(whole[1:], 0)
    # The j + 1 largest are divided, for the first j at which pieces with the next cell's error would be enough.
    last = np.argmax(divided * np.append(ordered[1:], 0) ** (1 - power) + whole <= target)
    return np.maximum(1, errors**power * (divided[last] / max(target - whole[last], 1e-300)) ** (1 / rate))


def cheapest_step(pieces: Callable[[int], Floats], degrees: Iterable[int], cost: SolveCost, slack: float = 0.0) -> Step:
    """Return the fastest of the degrees, given the pieces that each needs per cell, and the present mesh's cost.

    A cell that needs up to 2^(l + slack) pieces is bisected l times.
    """
    steps = []
    for degree in degrees:
        levels = np.ceil(np.log2(np.minimum(pieces(degree), 1e12)) - slack).astype(int)
        cells = cost.cells * (1 + CLOSURE_GROWTH * float(np.mean(2.0**levels - 1)))
        steps.append(Step(degree, levels, replace(cost, cells=cells, degree=degree)))
        if not levels.any():
            break
    return min(steps, key=lambda step: step.cost.seconds)


@dataclass(frozen=True)
class SimplexSizing:
    """Sizes the spaces of one equation on a file's mesh. Local."""

    mesh: SimplexMesh
    equation: Equation
    floor: float  # errors are relative to max(|λ|, this)

    @cached_property
    def law(self) -> CountingFunction:
        return counting_law(self.mesh, self.equation)

    @cached_property
    def is_singular(self) -> bool:
        """Whether the mesh has a strongly singular ridge."""
        return bool((singular_ridges(self.mesh, self.equation).exponents < STRONG_EXPONENT).any())

    @property
    def _highest_degree(self) -> int:
        """In a singular solid the layers will multiply the cells, so its degree is only what those will need.

        That is about one degree for each digit of the tolerance, and one more.
        """
        highest = DEGREES[self.mesh.dimension][-1]
        if self.mesh.dimension == 2 or not self.is_singular:
            return highest
        return min(highest, max(4, 1 + round(-math.log10(self.equation.problem.tolerance))))

    @property
    def fixed_degree(self) -> int | None:
        return self.equation.problem.discretization.degree

    @property
    def coarsest(self) -> SimplexSpace:
        """The file's cells, with the fixed degree or the lowest."""
        return SimplexSpace(self.mesh, self.fixed_degree or DEGREES[self.mesh.dimension][0])

    def allowed(self, values: Floats) -> Floats:
        """Return the absolute errors that the tolerance allows."""
        return self.equation.problem.tolerance * np.maximum(np.abs(values), self.floor)

    def pollution_limits(self, values: Floats, last: int) -> Floats:
        """Return the absolute errors above which a mode near index `last` may have shifted other indices."""
        return pollution_limit(self.allowed(values), self.law.spacing(last))

    def squared_wavenumbers(self, mesh: SimplexMesh, values: Floats) -> Floats:
        """Return max(λ − V, 0) + σ₋² as (C, m): how fast eigenfunctions can oscillate, or decay from the boundary."""
        kinetic = np.maximum(values - self.equation.potential_range(mesh)[0][:, None], 0)
        return kinetic + self.equation.attractions(mesh)[:, None] ** 2

    def step(self, space: SimplexSpace, first: int, last: int, highest: float) -> Step:
        """Return the cheapest way from a space to one that resolves the plane waves up to the eigenvalue `highest`."""
        mesh = space.mesh
        cost = SolveCost(mesh.dimension, len(mesh), space.degree, last - first + 1)
        if self.fixed_degree:
            return Step(space.degree, np.zeros(len(mesh), int), cost)
        squares = self.squared_wavenumbers(mesh, np.array([highest]))[:, 0]
        weights = mesh.volumes / max(mesh.volumes[squares > 0].sum(), mesh.volumes.min())
        loosest = LOOSEST_ERROR * max(squares.max(), self.floor)
        target = min(WAVE_SHARE * float(self.allowed(np.array(highest))), loosest)
        limit = min(POLLUTION_SHARE * float(self.pollution_limits(np.array(highest), last)), 10 * loosest)

        def pieces(degree: int) -> Floats:
            errors, rate = wave_errors(squares, mesh.sizes, degree, mesh.dimension), 2 * degree / mesh.dimension
            return np.maximum(piece_counts(weights * errors, target, rate), (errors / limit) ** (1 / rate))

        return cheapest_step(
            pieces, range(space.degree, max(space.degree, self._highest_degree) + 1), cost, LEVEL_SLACK
        )

    def negligible_mass(self, low: float, high: float) -> float:
        """Return the missed mass that costs MISSED_SHARE of the tolerance in [low, high], if u² is 1 / volume."""
        allowed = self.equation.problem.tolerance * least_magnitude(low, high, self.floor)
        return MISSED_SHARE * allowed * float(self.mesh.volumes.sum())

    def cells_follow_coefficients(self, first: int, last: int) -> bool:
        """Return whether V and σ(x) are smooth on each of the file's cells, as far as it matters for these indices."""
        low, high = self.law.value(first), self.law.value(last + 1)
        negligible, degree = self.negligible_mass(low, high), rule_degree(DEGREES[self.mesh.dimension][-1])
        found = missed_by_rule(self.mesh, np.arange(len(self.mesh)), self.equation, degree, negligible=math.inf)
        is_followed = total_mass(found.masses) <= negligible and found.hidden_states.min() > high
        return is_followed and not self.equation.problem.points

    def mesh_showing_wells(self) -> SimplexMesh:
        """Return the file's mesh, bisected until its samples show each narrow well, so that Weyl's law can count it."""
        highest = self.law.value((self.equation.problem.indices or (1, 1))[1] + 1)
        space = replace(self.coarsest, degree=self.fixed_degree or WELL_DEGREE)
        return self.resolving_coefficients(space, highest, len(self.mesh) + MOST_WELL_CELLS).mesh

    def resolving_coefficients(self, space: SimplexSpace, highest: float, most_cells: float) -> SimplexSpace:
        """Bisect until the quadrature misses a negligible mass and no state below `highest`, or up to `most_cells`."""
        if self.fixed_degree or self.equation.is_constant:
            return space
        mesh, degree = self._refined_at_points(space.mesh), rule_degree(space.degree + ENRICHMENT)
        masses, states, is_new = np.zeros((3, len(mesh))), np.zeros(len(mesh)), np.ones(len(mesh), bool)
        for _ in range(MOST_ROUNDS):
            found = missed_by_rule(
                mesh, np.flatnonzero(is_new), self.equation, degree, PIECE_SHARE * space.negligible_mass
            )
            masses[:, is_new], states[is_new] = found.masses, found.hidden_states
            is_marked = states < highest
            if total_mass(masses) > space.negligible_mass:
                sizes = masses[0] + masses[1]
                is_marked |= sizes > CELL_SHARE * sizes.max()
            if not is_marked.any():
                break
            finer, parents = bisected(mesh, mesh.dimension * is_marked)
            if len(finer) > most_cells:
                break
            mesh, masses, states = finer, masses[:, parents], states[parents]
            is_new = np.bincount(parents)[parents] > 1
        return replace(space, mesh=mesh)

    def _refined_at_points(self, mesh: SimplexMesh) -> SimplexMesh:
        """Bisect the cells near each declared point until they are no larger than its width or their distance."""
        middle = np.full((1, mesh.dimension), 1 / (mesh.dimension + 1))
        for point in self.equation.problem.points:
            width = point.width or POLE_WIDTH / math.sqrt(self.floor)
            for _ in range(mesh.dimension * MOST_ROUNDS):
                distances = np.linalg.norm(mesh.positions(np.arange(len(mesh)), middle)[:, 0] - point.position, axis=1)
                if not (is_marked := mesh.sizes > np.maximum(2 * width, 1.25 * distances)).any():
                    break
                mesh = bisected(mesh, is_marked.astype(int))[0]
        return mesh
