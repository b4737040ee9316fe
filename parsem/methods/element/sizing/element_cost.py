"""The cost of a slice of the element method: its unknowns, time and memory, from the coarse mesh alone.

The elements that the choice of the mesh expects go into `work_model`. No mesh is built
in the plane, so it is cheap enough to call for every slice of a plan.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from parsem.arrays import Floats
from parsem.methods.element.sizing import index_ranges
from parsem.methods.element.sizing.a_priori import APrioriDesign
from parsem.methods.element.sizing.graded_size import graded_patches
from parsem.methods.element.sizing.sweep_size import LEAST_SIGMAS, SWEEP_TIME, SweepSize, sweep_size
from parsem.methods.element.sizing.work_model import FITTED_COSTS, CostConstants, PredictedMesh, SliceWork
from parsem.methods.interface import Cost

# From this tolerance on, the modes are expected to be kept in single precision.
SINGLE_PRECISION_TOLERANCE = 1e-9
# A band-limited element is stored as a polynomial of about this many times its degree.
POLYNOMIAL_EXCESS = 1.3


def slice_cost(
    design: APrioriDesign, condensed: bool, first: int, last: int, constants: CostConstants = FITTED_COSTS
) -> Cost:
    """Predict the cost of the indices `first` to `last` for one σ on one core, with or without static condensation."""
    cost, sweep = _cost_and_sweep(design, condensed, first, last, constants)
    return replace(cost, memory=cost.memory + sweep.memory, sweep=SWEEP_TIME) if sweep else cost


def slice_sweep(design: APrioriDesign, condensed: bool, first: int, last: int) -> SweepSize | None:
    """Return the size of the sweep of these indices, if they have one."""
    if len(design.problem.sigmas) < LEAST_SIGMAS:  # spares the prediction
        return None
    return _cost_and_sweep(design, condensed, first, last, FITTED_COSTS)[1]


def _cost_and_sweep(
    design: APrioriDesign, condensed: bool, first: int, last: int, constants: CostConstants
) -> tuple[Cost, SweepSize | None]:
    """Return the cost without a sweep, and the size of the sweep."""
    range_first, range_last = index_ranges.mesh_range(design, last)
    (mesh, below), classes = _predict_mesh(design, range_first, range_last), design.symmetry_classes
    is_single = design.problem.tolerance >= SINGLE_PRECISION_TOLERANCE and not design.problem.discretization.degree
    work = SliceWork(mesh, classes, last - first + 1, below / classes, constants, 0.5 if is_single else 1)
    seconds, setup_seconds, element_doubles = work.seconds, work.assembly_seconds, work.element_doubles
    if condensed:
        setup_seconds += work.condensation_seconds
    else:
        seconds *= constants.assembled_slowdown
        element_doubles = _assembled_doubles(mesh, work, constants)
    cost = Cost(
        unknowns=int(mesh.size * classes),
        memory=8 * (work.factor_doubles + mesh.total(element_doubles) + work.repeated_doubles),
        seconds=seconds,
        setup_seconds=setup_seconds,
        setup=range_last,
        repeated_memory=8 * work.repeated_doubles,
        largest_part=8 * float(element_doubles.max()),
        eigenfunction_nodes=classes * mesh.total(_stored_nodes(design, mesh)),
    )
    return cost, sweep_size(design, first, last, work.vector_length if condensed else mesh.size, cost.memory)


@lru_cache(maxsize=32)
def _predict_mesh(design: APrioriDesign, first: int, last: int) -> tuple[PredictedMesh, float]:
    """Return the elements expected for a mesh range, and about how many eigenvalues lie below its highest shift."""
    sigmas, coarse = design.problem.sigmas, design.coarse
    below = design.weyl.count(design.shift_limit(sigmas, design.upper_eigenvalue(sigmas, last)), sigmas[0])
    if design.is_fixed:
        return design.chooser.predicted(np.ones(coarse.degrees.shape), coarse.degrees), max(below, 0)
    mesh = design.expected_choice(sigmas, first, last).predicted
    if coarse.dimension == 3:
        counts, degrees = graded_patches(design, last, mesh.counts, mesh.degrees)
        is_graded = counts > mesh.counts
        mesh = PredictedMesh(
            counts, degrees, mesh.is_dense | is_graded, mesh.is_congruent & ~is_graded, mesh.distinct_share
        )
    return mesh, max(below, 0)


def _assembled_doubles(mesh: PredictedMesh, work: SliceWork, constants: CostConstants) -> Floats:
    """Return (P,) the doubles for an element's rows of the assembled matrix, its part of the factor and its vectors."""
    # A node of a box is coupled along its grid lines. One of any other element is coupled in its grid planes.
    lines = mesh.degrees.sum(axis=1)
    row_entries = np.where(mesh.is_dense, lines**2 / (4 if mesh.dimension == 2 else 3), lines)
    return mesh.nodes * (
        constants.assembled_copies * row_entries + mesh.nodes / 2 + constants.window_copies * work.window
    )


def _stored_nodes(design: APrioriDesign, mesh: PredictedMesh) -> Floats:
    """Return (P,) about how many nodes an element of a stored eigenfunction has, which is polynomial."""
    return mesh.nodes * (1 if design.problem.discretization.degree else POLYNOMIAL_EXCESS**mesh.dimension)
