"""The a posteriori refinement: from the indicators of a solve to a space that should meet the tolerance.

The error in cells at a singular ridge, where it decays slowly with the degree, is met by geometric layers. The rest is
met by the cheapest combination of a higher degree and bisection. The constants are tuning choices, which decide how
the tolerance is approached, and never whether a result counts as good.
"""

from dataclasses import replace

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.methods.simplex.cost import SolveCost
from parsem.methods.simplex.refinement import bisected, graded, with_vertex_layers
from parsem.methods.simplex.singularities import singular_ridges
from parsem.methods.simplex.sizing import DEGREES, SimplexSpace, Step, cheapest_step, piece_counts
from parsem.methods.simplex.slice_solver import CellIndicators, SimplexSliceSolver

# The shares of the tolerance at which the errors at singular ridges, and all the others, are aimed.
SINGULAR_SHARE = 0.3
REGULAR_SHARE = 0.35
# A cell at a singular ridge is limited by the singularity if its decay is this many times a plane wave's, with that
# product kept within the range.
SLOW_DECAY_FACTOR = 3.0
SLOW_DECAY_RANGE = (0.005, 0.08)
SPILLOVER = 0.003  # this share of the singular error shows in the other cells, and leaves with it
DECAY_RANGE = (1e-3, 0.6)  # what one more degree is trusted to gain
SLOWING_EXPONENT = 0.6
LARGEST_DEGREE_STEP = 3
MOST_LEVELS = 8  # of bisection in one step
GREATEST_DEPTH = 20  # of the layers: in one step for a plane mesh, and in all for a solid
DEPTH_DAMPING = {2: 1.0, 3: 0.87}  # by dimension: a solid's layers gain more than their exponent says, and cost more
SMALLEST_CELL = 1e-12  # in units of its root: a cell this small gets no more layers, since rounding would flatten them
# If the tolerance would take too much memory, the aim is relaxed by this factor at a time until the space takes the
# given share of the memory, provided that it still gains the factor.
RELAXATION = 4.0
RELAXED_MEMORY_SHARE = 0.3

Option = tuple[SimplexSpace, SolveCost]


def adapted(solver: SimplexSliceSolver, indicators: CellIndicators, count: int, memory: float) -> SimplexSpace | None:
    """Return a better space for a slice of `count` eigenvalues, or None if none fits in `memory` bytes. Local."""
    aim = 1.0
    while aim == 1 or RELAXATION * aim < indicators.errors.sum():
        limit = memory if aim == 1 else RELAXED_MEMORY_SHARE * memory
        scaled = replace(indicators, errors=indicators.errors / aim)
        options = [_raised_degree(solver, scaled, count), _refined_space(solver, scaled, count, limit)]
        if fitting := [option for option in options if option is not None and option[1].memory <= limit]:
            return min(fitting, key=lambda option: option[1].seconds)[0]
        aim *= RELAXATION
    return None


def _raised_degree(solver: SimplexSliceSolver, indicators: CellIndicators, count: int) -> Option | None:
    """Return the same mesh with a degree at which the errors should sum to less than 1, if there is one.

    That beats layers on a faceted solid, all of whose many edges are weakly singular. The decay at a singularity slows
    down as the degree rises, which the exponent allows for.
    """
    space, dimension = solver.space, solver.mesh.dimension
    decays = np.clip(indicators.decays, DECAY_RANGE[0], 1) ** SLOWING_EXPONENT
    for degree in range(space.degree + 1, min(space.degree + LARGEST_DEGREE_STEP, DEGREES[dimension][-1]) + 1):
        if indicators.errors @ decays ** (degree - space.degree) < SINGULAR_SHARE + REGULAR_SHARE:
            return replace(space, degree=degree), SolveCost(dimension, len(solver.mesh), degree, count)
    return None


def _refined_space(solver: SimplexSliceSolver, indicators: CellIndicators, count: int, memory: float) -> Option | None:
    """Return a space with layers and bisection on which the errors should sum to less than 1.

    Return None if it is no finer, or is found not to fit in `memory` before it is complete.
    """
    space, mesh, dimension = solver.space, solver.space.mesh, solver.mesh.dimension
    errors, decays = indicators.errors, indicators.decays
    is_slow = decays > np.clip(SLOW_DECAY_FACTOR * indicators.wave_decays, *SLOW_DECAY_RANGE)
    is_singular = np.isfinite(solver.vertex_exponents[solver.mesh.cells]).any(axis=1) & is_slow
    regular = errors * ~is_singular
    regular *= regular.sum() / max(regular.sum() + SPILLOVER * errors[is_singular].sum(), 1e-300)
    step = _regular_step(solver, regular, decays, count)
    if step.cost.memory > memory:
        return None
    depths = _depths(solver, errors * is_singular, step.degree)
    if dimension == 2:
        mesh, parents = with_vertex_layers(mesh, np.minimum(depths, GREATEST_DEPTH))
        # The cells of the new layers are not bisected, since their errors are not known yet.
        is_outermost = mesh.volumes > 0.2 * space.mesh.volumes[parents]
        mesh = bisected(mesh, step.levels[parents] * is_outermost)[0]
    else:
        mesh = replace(mesh, edge_depths=np.minimum(mesh.edge_depths + depths, GREATEST_DEPTH))
        mesh = bisected(mesh, step.levels)[0]
    most_cells = memory / SolveCost(dimension, 1, step.degree, count).memory
    cells = len(graded(mesh, singular_ridges(mesh, solver.sizing.equation), step.degree, most_cells)[0])
    if cells > most_cells or cells <= len(solver.mesh) and step.degree == space.degree:
        return None
    return replace(space, mesh=mesh, degree=step.degree), SolveCost(dimension, cells, step.degree, count)


def _regular_step(solver: SimplexSliceSolver, errors: Floats, decays: Floats, count: int) -> Step:
    """Return the cheapest degree and bisection for the errors of the cells that no singularity limits.

    Bisecting a cell does nothing across the layers that are cut in it, so those are left to the degree if it can do it.
    """
    mesh, degree = solver.space.mesh, solver.space.degree
    is_layered = np.bincount(solver.parents) > 1
    decays = np.clip(decays, *DECAY_RANGE)

    def errors_at(new_degree: int) -> Floats:
        return np.bincount(solver.parents, errors * decays ** (new_degree - degree))

    def pieces(new_degree: int) -> Floats:
        predicted, rate = errors_at(new_degree), 2 * new_degree / mesh.dimension
        is_left = is_layered & (new_degree < DEGREES[mesh.dimension][-1])
        target = max(REGULAR_SHARE - predicted[is_left].sum(), REGULAR_SHARE / 4, predicted[is_left].sum() / 2)
        return np.minimum(piece_counts(predicted * ~is_left, target, rate), 2**MOST_LEVELS)

    highest = min(degree + LARGEST_DEGREE_STEP, DEGREES[mesh.dimension][-1])
    lowest = next((p for p in range(degree, highest) if errors_at(p)[is_layered].sum() < REGULAR_SHARE), highest)
    cost = SolveCost(mesh.dimension, len(solver.mesh), degree, count)
    return cheapest_step(pieces, range(lowest, highest + 1), cost)


def _depths(solver: SimplexSliceSolver, errors: Floats, new_degree: int) -> Ints:
    """Return how much more depth the layers at each vertex (V,) need. A depth of 1 divides its error by 2^(2α)."""
    mesh, ridges = solver.space.mesh, solver.ridges
    exponents = np.where(np.isfinite(ridges.at_vertices), ridges.at_vertices, 1.0)
    most_singular = mesh.cells[np.arange(len(mesh)), ridges.at_vertices[mesh.cells].argmin(axis=1)]
    at_vertices = np.bincount(most_singular[solver.parents], errors, mesh.vertex_count)
    at_vertices *= (solver.space.degree / new_degree) ** (4 * exponents) * np.isfinite(ridges.at_vertices)
    if at_vertices.sum() <= SINGULAR_SHARE:
        return np.zeros(mesh.vertex_count, int)
    # The level is the highest at which capping every vertex's error brings their sum within the share.
    ascending = np.sort(at_vertices)
    level = ((SINGULAR_SHARE - np.cumsum(ascending) + ascending) / np.arange(len(ascending), 0, -1)).max()
    excess = np.log2(np.maximum(at_vertices / level, 1))
    depths = np.ceil(DEPTH_DAMPING[mesh.dimension] * excess / (2 * exponents)).astype(int)
    needed = depths.copy()
    np.maximum.at(depths, ridges.vertices, needed[ridges.vertices].max(axis=1, keepdims=True))
    room = np.full(mesh.vertex_count, np.inf)
    np.minimum.at(room, mesh.cells, np.ptp(mesh.corners_in_root, axis=1).max(axis=1, keepdims=True) / SMALLEST_CELL)
    return np.clip(depths, 0, np.maximum(np.log2(room), 0).astype(int))
