"""The cost model of the element method: a slice's unknowns, time and memory, from the coarse mesh alone.

The model predicts the number and the degrees of each patch's elements, counts the operations and the stored doubles
that follow, and weights the counts by the constants of `CostConstants`. It builds no mesh, so it is cheap enough
to call for every slice of a plan. It never affects an eigenvalue.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from parsem.arrays import Floats
from parsem.methods.element.assembly.element import build_elements
from parsem.methods.element.coefficients import wavenumber_squared
from parsem.methods.element.error.plane_wave import resolved_phases
from parsem.methods.element.sizing import index_ranges
from parsem.methods.element.sizing.a_priori import APrioriDesign
from parsem.methods.element.sizing.graded_size import graded_patches
from parsem.methods.element.sizing.hp_sizing import (
    LOWEST_DEGREE,
    MOST_ELEMENTS_FOR_TAILS,
    USUAL_DEGREE,
    WAVE_BUDGET,
    largest_phase,
    tail_degree,
)
from parsem.methods.element.substructuring.condensation import separate
from parsem.methods.element.substructuring.layout import node_layout
from parsem.methods.element.substructuring.low_modes import expected_size
from parsem.methods.interface import Cost
from parsem.slicing.window import WINDOW


@dataclass(frozen=True)
class CostConstants:
    """The fitted constants of the cost model. N is the number of nodes of one symmetry class.

    To refit them, pass other values to `slice_cost`. The times are linear in the fields named `*_seconds`.
    """

    # Solving. An eigenvalue costs N times the first or second, and each class costs as much as some more eigenvalues.
    eigenvalue_2d_seconds: float
    eigenvalue_3d_seconds: float
    overhead_eigenvalues: float
    # In 3D a factorisation costs N² times this. Each class needs some to find its bracket, and each window some more.
    factorisation_3d_seconds: float
    factorisations_per_class: float
    factorisations_per_window: float
    assembled_slowdown: float  # the time to solve without static condensation, over the time with it

    # Setting up a mesh: once, per node, per cube of the modes of a dense interior, and per operation of block Lanczos.
    mesh_seconds: float
    node_seconds: float
    diagonalisation_seconds: float
    lanczos_seconds: float

    graded_nodes: float  # the nodes that geometric grading adds, per degree and per patch at a strong corner

    # Memory, in doubles. The sparse factors take the first times N log₂N in 2D, or the second times N^(4/3) in 3D.
    fill_2d: float
    fill_3d: float
    window_copies: float  # vectors of length N, per eigenvalue of a window
    interface_copies: float  # dense matrices on each element's interface
    assembled_copies: float  # doubles per entry of the assembled matrix


# Fitted to slices measured on one core of the machine in docs/performance.md.
FITTED_COSTS = CostConstants(
    eigenvalue_2d_seconds=5e-7,
    eigenvalue_3d_seconds=2.3e-6,
    overhead_eigenvalues=6,
    factorisation_3d_seconds=2e-9,
    factorisations_per_class=4,
    factorisations_per_window=2,
    assembled_slowdown=6,
    mesh_seconds=0.05,
    node_seconds=1.5e-5,
    diagonalisation_seconds=3.5e-10,
    lanczos_seconds=3e-11,
    graded_nodes=110,
    fill_2d=2,
    fill_3d=25,
    window_copies=4,
    interface_copies=6,
    assembled_copies=6,
)
# Every rank numbers the whole mesh, with about this many integers per node of each element. Counted from `topology`.
NUMBERING_ARRAYS = 6
# Whether the potential separates is tested on this many boxes, at this degree. A tuning choice.
PROBED_BOXES = 20
PROBE_DEGREE = 5


@dataclass(frozen=True)
class _PredictedMesh:
    """The elements that each of P patches is expected to have, without the layers of a plane mesh."""

    counts: Floats  # (P,): the number of elements
    degrees: Floats  # (P, d)

    @property
    def nodes(self) -> Floats:
        """(P,): the nodes of one element."""
        return (self.degrees + 1).prod(axis=1)

    @property
    def interior(self) -> Floats:
        """(P,): the interior nodes of one element."""
        return (self.degrees - 1).prod(axis=1)

    @property
    def interface(self) -> Floats:
        """(P,): the interface nodes of one element."""
        return self.nodes - self.interior

    def total(self, per_element: Floats) -> float:
        """Sum a (P,) quantity of one element over all the elements."""
        return float(self.counts @ per_element)


def slice_cost(
    design: APrioriDesign, condensed: bool, first: int, last: int, constants: CostConstants = FITTED_COSTS
) -> Cost:
    """Predict the cost of the indices `first` to `last` for one σ on one core, with or without static condensation."""
    dimension, range_end = design.coarse.dimension, index_ranges.mesh_range(design, last)[1]
    ungraded = _predict_mesh(design, range_end)
    mesh = _PredictedMesh(*graded_patches(design, range_end, ungraded.counts, ungraded.degrees))
    graded_wedges = design.strong_wedges if dimension == 2 and not design.is_fixed else 0
    graded_nodes = constants.graded_nodes * graded_wedges * float(mesh.degrees.mean())
    size = mesh.total(mesh.degrees.prod(axis=1)) + graded_nodes

    seconds = _solving_seconds(design, size, last - first + 1, constants)
    setup_seconds = constants.mesh_seconds + constants.node_seconds * size
    # Doubles that belong to one element, as (P,), and doubles that every rank of a group holds in full.
    element_doubles = constants.interface_copies * mesh.interface**2
    repeated = NUMBERING_ARRAYS * mesh.total(mesh.interface if condensed else mesh.nodes)
    if condensed:
        condensation_seconds, mode_doubles, work_arrays = _condensation_cost(design, mesh, range_end, constants)
        setup_seconds += condensation_seconds
        element_doubles += mode_doubles
        repeated += work_arrays
    else:
        seconds *= constants.assembled_slowdown
        element_doubles += _assembled_doubles(design, mesh, constants)
    fill = constants.fill_2d * size * math.log2(size + 1) if dimension == 2 else constants.fill_3d * size ** (4 / 3)
    krylov_per_node = constants.window_copies * WINDOW
    return Cost(
        unknowns=int(size * design.symmetry_classes),
        memory=8 * (fill + krylov_per_node * size + mesh.total(element_doubles) + repeated),
        seconds=seconds,
        setup_seconds=setup_seconds,
        setup=range_end,
        repeated_memory=8 * repeated,
        largest_part=8 * float((element_doubles + krylov_per_node * mesh.degrees.prod(axis=1)).max()),
        eigenfunction_nodes=design.symmetry_classes * (mesh.total(mesh.nodes) + graded_nodes),
    )


def _predict_mesh(design: APrioriDesign, last: int) -> _PredictedMesh:
    """Apply the hp sizing's rule for waves to whole patches, with one mean wavenumber for a smooth potential."""
    coarse, fixed_degree = design.coarse, design.problem.discretization.degree
    if design.is_fixed:
        return _PredictedMesh(np.ones(len(coarse)), coarse.degrees.astype(float))
    sigmas, lowest_degree = design.problem.sigmas, LOWEST_DEGREE
    if design.coefficients.has_sharp_features:  # the patches follow them, so each has a wavenumber of its own
        local = design.coefficients.local_wavenumber(coarse, sigmas)
        squared = (
            local.median_squared(design.upper_eigenvalue(sigmas, last))
            + local.attraction.max(axis=1, keepdims=True) ** 2
        )
        if len(coarse) <= MOST_ELEMENTS_FOR_TAILS:
            lowest_degree = tail_degree(design.problem.tolerance, coarse.dimension)
    else:
        squared = np.array(max(_mean_wavenumber_squared(design, sigma, last) for sigma in sigmas))
    phases = np.sqrt(np.maximum(squared, 0)) * coarse.lengths / 2
    wave_error = WAVE_BUDGET * design.problem.tolerance
    pieces = np.maximum(np.ceil(phases / largest_phase(fixed_degree or USUAL_DEGREE[coarse.dimension], wave_error)), 1)
    if fixed_degree:
        return _PredictedMesh(pieces.prod(axis=1), np.full(pieces.shape, float(fixed_degree)))
    degrees = np.maximum(np.searchsorted(resolved_phases(wave_error), phases / pieces), lowest_degree)
    return _PredictedMesh(pieces.prod(axis=1), degrees.astype(float))


def _mean_wavenumber_squared(design: APrioriDesign, sigma: float, last: int) -> float:
    """Return the largest k² at index `last`, times the fraction of the domain in which waves propagate."""
    highest, weyl = design.upper_eigenvalue([sigma], last), design.weyl
    return float(wavenumber_squared(highest, weyl.potential_minimum, sigma)) * weyl.allowed_fraction(highest, sigma)


def _solving_seconds(design: APrioriDesign, size: float, count: int, constants: CostConstants) -> float:
    """Return the time for `count` eigenvalues of the condensed operator, on a mesh of `size` nodes."""
    classes = design.symmetry_classes
    eigenvalues = count + constants.overhead_eigenvalues * classes
    if design.coarse.dimension == 2:
        return eigenvalues * size * constants.eigenvalue_2d_seconds
    factorisations = (
        constants.factorisations_per_class * classes + constants.factorisations_per_window * (count - 1) / WINDOW
    )
    return (
        eigenvalues * size * constants.eigenvalue_3d_seconds
        + constants.factorisation_3d_seconds * size**2 * factorisations
    )


def _condensation_cost(
    design: APrioriDesign, mesh: _PredictedMesh, last: int, constants: CostConstants
) -> tuple[float, Floats, float]:
    """Return the seconds to diagonalise the interiors, the (P,) doubles that an element keeps, and the work arrays.

    A box with a separable potential has no dense interior. A very large one keeps only the modes of a Lanczos space.
    """
    dense = mesh.interior * ~(design.coarse.is_box & _potential_separates(design))
    modes = expected_size(dense, mesh.interface, _modes_per_patch(design, last) / mesh.counts)
    uses_lanczos = modes < dense
    seconds = constants.diagonalisation_seconds * mesh.total(modes**3)
    seconds += constants.lanczos_seconds * mesh.total(uses_lanczos * dense * (dense + 2 * modes) ** 2)
    # Every element stores its modes and two couplings to its interface. The work arrays exist for one at a time.
    stored = dense * modes + 2 * mesh.interior * mesh.interface
    work_arrays = float(np.where(uses_lanczos, 2 * dense**2 + 3 * modes**2, 4 * dense**2).max())
    return seconds, stored, work_arrays


def _assembled_doubles(design: APrioriDesign, mesh: _PredictedMesh, constants: CostConstants) -> Floats:
    """Return (P,) the doubles for an element's rows of the assembled matrix, and its dense triangle of the factor."""
    # A node of a box is coupled along its grid lines. One of any other element is coupled in its grid planes.
    lines = mesh.degrees.sum(axis=1)
    row_entries = np.where(design.coarse.is_box, lines, lines**2 / (4 if design.coarse.dimension == 2 else 3))
    return mesh.nodes * (constants.assembled_copies * row_entries + mesh.nodes / 2)


def _modes_per_patch(design: APrioriDesign, last: int) -> Floats:
    """Return (P,) roughly how many modes of each patch lie below the highest shift for index `last`."""
    sigmas, volumes = design.problem.sigmas, design.coarse.lengths.prod(axis=1)
    limit = design.shift_limit(sigmas, design.upper_eigenvalue(sigmas, last))
    return max(design.weyl.count(limit, sigmas[0]) / design.symmetry_classes, 0) * volumes / volumes.sum()


@lru_cache(maxsize=1)
def _potential_separates(design: APrioriDesign) -> bool:
    """Return whether V is a sum of terms in one variable each on the boxes, whose modes are then Kronecker products."""
    if design.coefficients.potential_is_constant:
        return True
    boxes = np.flatnonzero(design.coarse.is_box)[:PROBED_BOXES]
    elements = build_elements(design.coarse_at_degree(PROBE_DEGREE), boxes, design.coefficients)
    return all(separate(element, node_layout(element.shape)) for element in elements)
