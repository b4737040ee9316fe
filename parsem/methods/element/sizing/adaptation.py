"""A posteriori hp refinement: a finer mesh from the error indicators of the eigenvectors that miss the tolerance.

The largest indicators are marked, as few as must be reduced for the total to meet the aim. A marked element at a
singular corner or edge gets more layers of geometric grading. Any other gets a higher degree, by as much as its
coefficient decay predicts, and a strip whose degree would then be too high is halved. Everything is local to a rank.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.geometry import topology
from parsem.methods.element.error.indicators import SINGULAR_DECAY, Indicators
from parsem.methods.element.mesh.edge_grading import has_layers
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.mesh.subdivision import grade, split
from parsem.methods.element.singularities.corners import Corner, corner_vertices
from parsem.methods.element.sizing.corner_sizing import GRADING_RATIO, most_layers
from parsem.methods.element.sizing.edge_adaptation import EdgeRemedies, edge_remedies
from parsem.methods.element.sizing.hp_sizing import HIGHEST_DEGREE
from parsem.methods.element.sizing.solid_grading import MOST_GRADED_NODES

# All the constants of this module are tuning choices.

# A refinement aims at this fraction of the allowed error, so that one is usually enough.
REFINEMENT_AIM = 0.15
LARGE_SOLID_AIM = 0.4  # in a solid with strong edges or with many waves, where every gain is dear
# A solid without strong edges may exceed the highest degree by this much, where splitting it would cost more.
SOLID_EXTRA_DEGREES = 3
EXTRA_DEGREES_GAIN = 100  # the most that they are expected to reduce an error by
MOST_REFINEMENTS = 14
# Refinement may lead to this many times the first mesh's nodes, and by dimension this many more.
NODE_GROWTH = 4
EXTRA_NODES = {2: 150_000, 3: 40_000}
# A solid with layers is large from the start, and may grow only by this factor, or up to `MOST_GRADED_NODES`.
GRADED_SOLID_GROWTH = 1.5
# The factor by which two more degrees are predicted to reduce an error. For truncation it is the measured decay,
# within this range. For aliasing no decay is measured.
PREDICTED_DECAY_RANGE = (0.03, 0.6)
ALIASING_DECAY = 0.3
# One refinement raises a degree by at most half, or by this much if that is more.
DEGREE_STEP_LIMIT = 6
# The halves of a strip get this fraction of the degree that it wanted whole. It is above 1/2, since lower degrees need
# more nodes per wavelength.
HALVED_DEGREE_FRACTION = 0.72


@dataclass(frozen=True)
class _Marking:
    """For each element and axis, as (E, d), the needs of the eigenvector that is served worst there."""

    reduction: Floats  # the factor by which the error must fall; 1 if it is not marked
    decay: Floats
    is_aliasing: Bools  # whether aliasing is the larger part of the error


def node_budget(mesh: Mesh) -> int:
    """Return the most nodes that refinement may lead to, starting from this mesh."""
    if mesh.dimension == 3 and has_layers(mesh):
        return max(int(GRADED_SOLID_GROWTH * mesh.approximate_nodes), MOST_GRADED_NODES)
    return NODE_GROWTH * mesh.approximate_nodes + EXTRA_NODES[mesh.dimension]


def refine(mesh: Mesh, corners: Sequence[Corner], indicators: Indicators, has_many_waves: bool = False) -> Mesh:
    """Return a mesh on which the errors of the indicators are predicted to meet the aim.

    A mesh `has_many_waves` if their wavelength decided most of its degrees.
    """
    if mesh.dimension == 3:
        return _refine_solid(mesh, corners, indicators, has_many_waves)
    marking = _mark(indicators, REFINEMENT_AIM)
    layers, left_to_grading = _layers_at_corners(mesh, corners, marking)
    return grade(_with_higher_degrees(mesh, marking, left_to_grading[:, None]), layers, GRADING_RATIO)


def can_grade_edges(mesh: Mesh, corners: Sequence[Corner], indicators: Indicators) -> bool:
    """Return whether the layers that a solid's singular edges need are within the budget of nodes."""
    grading = _mark_solid(mesh, corners, indicators)[1].grading
    return mesh.approximate_nodes + grading.added_nodes(mesh) <= node_budget(mesh)


def _refine_solid(mesh: Mesh, corners: Sequence[Corner], indicators: Indicators, has_many_waves: bool) -> Mesh:
    """Meet the errors at singular edges by layers or degrees, whichever takes fewer nodes, and the rest by degrees."""
    marking, remedies = _mark_solid(mesh, corners, indicators)
    finer = _finer_solid(mesh, marking, remedies)
    if any(each.is_strong for each in corners):
        return finer
    # Splitting triples the nodes. A few more degrees are preferred if they suffice for waves, or if nothing else fits.
    sparing, highest = _mark_sparingly(indicators), HIGHEST_DEGREE[3] + SOLID_EXTRA_DEGREES
    wanted = _higher_degrees(mesh, sparing, np.zeros_like(remedies.is_limited))
    suffices = has_many_waves and wanted.max() <= highest and not remedies.is_limited.any()
    if suffices or (finer.approximate_nodes > node_budget(mesh) and sparing.reduction.max() <= EXTRA_DEGREES_GAIN):
        wanted = np.maximum(np.minimum(wanted, highest), mesh.degrees)
        return replace(mesh, degrees=topology.largest_on_strip(mesh.cells, wanted))
    return finer


def _finer_solid(mesh: Mesh, marking: _Marking, remedies: EdgeRemedies) -> Mesh:
    """Return the mesh with the remedy at its edges that takes fewer nodes, and with no degree above the highest."""
    graded_nodes = mesh.approximate_nodes + remedies.grading.added_nodes(mesh)
    if remedies.degrees.max() <= HIGHEST_DEGREE[3] and remedies.degrees.prod(axis=1).sum() <= graded_nodes:
        return _with_higher_degrees(mesh, marking, remedies.is_limited, remedies.degrees)
    if graded_nodes <= node_budget(mesh):
        return remedies.grading.apply(_with_higher_degrees(mesh, marking, remedies.is_limited))
    return _with_higher_degrees(mesh, marking, np.zeros_like(remedies.is_limited))


def _mark_solid(mesh: Mesh, corners: Sequence[Corner], indicators: Indicators) -> tuple[_Marking, EdgeRemedies]:
    """Mark a solid's errors, and find what its singular edges need."""
    has_strong_edges = any(each.is_strong for each in corners)
    marking = _mark_sparingly(indicators) if has_strong_edges else _mark(indicators, REFINEMENT_AIM)
    reduction = np.where(marking.is_aliasing, 1, marking.reduction)
    return marking, edge_remedies(mesh, corners, reduction, marking.decay > SINGULAR_DECAY)


def _mark_sparingly(indicators: Indicators) -> _Marking:
    """Mark a large solid. No error need fall by more than the total must, which leaves at most twice the aim."""
    marking, total = _mark(indicators, LARGE_SOLID_AIM), (indicators.truncation + indicators.aliasing).sum(axis=(0, 1))
    return replace(marking, reduction=np.minimum(marking.reduction, max(total.max() / LARGE_SOLID_AIM, 1)))


def _with_higher_degrees(mesh: Mesh, marking: _Marking, is_passed_over: Bools, least: Ints | int = 0) -> Mesh:
    """Raise the degree of each marked element and axis that is not passed over, and every degree to the `least`."""
    return _raise_degrees(mesh, np.maximum(_higher_degrees(mesh, marking, is_passed_over), least))


def _higher_degrees(mesh: Mesh, marking: _Marking, is_passed_over: Bools) -> Ints:
    """Return the (E, d) degrees at which the marked errors that are not passed over should fall enough."""
    reduction = np.where(is_passed_over, 1, marking.reduction)
    decay = np.where(marking.is_aliasing, ALIASING_DECAY, np.clip(marking.decay, *PREDICTED_DECAY_RANGE))
    steps = np.ceil(2 * np.log(reduction) / -np.log(decay))
    return mesh.degrees + np.minimum(steps, np.maximum(DEGREE_STEP_LIMIT, mesh.degrees // 2)).astype(int)


def _mark(indicators: Indicators, aim: float) -> _Marking:
    """Find by how much each error must fall, for every vector's total to meet the aim."""
    errors = indicators.truncation + indicators.aliasing
    reductions = errors / _error_caps(errors.reshape(-1, errors.shape[-1]), aim)
    worst = reductions.argmax(axis=-1)[..., None]

    def of_worst_vector(array: Floats) -> Floats:
        return np.take_along_axis(array, worst, axis=-1)[..., 0]

    return _Marking(
        reduction=np.maximum(of_worst_vector(reductions), 1),
        decay=of_worst_vector(indicators.decay),
        is_aliasing=of_worst_vector(indicators.aliasing > indicators.truncation),
    )


def _error_caps(errors: Floats, aim: float) -> Floats:
    """Return, for each column of (n, m) errors, the cap t with Σ min(error, t) = aim.

    If the i smallest errors are kept and the others capped, t = (aim − their sum) / (n − i). The cap is the largest.
    """
    ordered = np.sort(errors, axis=0)
    kept = np.cumsum(ordered, axis=0) - ordered
    return ((aim - kept) / np.arange(len(ordered), 0, -1)[:, None]).max(axis=0)


def _layers_at_corners(mesh: Mesh, corners: Sequence[Corner], marking: _Marking) -> tuple[dict[int, int], Bools]:
    """Return the layers to add at each vertex, and (E,) the elements that then need no higher degree.

    Each layer reduces the error of a term r^α by the factor GRADING_RATIO^(2α).
    """
    layers: dict[int, int] = {}
    left_to_grading = np.zeros(len(mesh), bool)
    is_truncation = (marking.reduction > 1) & ~marking.is_aliasing
    decays_slowly = marking.decay > SINGULAR_DECAY
    for corner in corners:
        marked = corner_vertices(mesh, corner)
        touching = marked.any(axis=(1, 2))
        singular = touching[:, None] & is_truncation & (corner.is_strong | decays_slowly)
        if corner.is_pole:  # no degree resolves the coefficient there
            singular = touching[:, None] & (marking.reduction > 1)
            left_to_grading |= touching
        if singular.any():
            gain_per_layer = -2 * corner.exponent * math.log(GRADING_RATIO)
            count = math.ceil(math.log(marking.reduction[singular].max()) / gain_per_layer)
            vertex = int(mesh.cells[marked][0])
            layers[vertex] = max(layers.get(vertex, 0), min(count, most_layers(mesh, corner, GRADING_RATIO)))
            # A fast decay is that of a wave, which the outer trapezoids would resolve no better than before.
            left_to_grading |= touching & decays_slowly.any(axis=1)
    return layers, left_to_grading


def _raise_degrees(mesh: Mesh, wanted: Ints) -> Mesh:
    """Give each strip the largest of the (E, d) degrees wanted on it, or halve the strip if that is too high."""
    highest = HIGHEST_DEGREE[mesh.dimension]
    wanted = topology.largest_on_strip(mesh.cells, wanted)
    halved = (wanted > highest) & (wanted > mesh.degrees)
    lowered = np.minimum(np.ceil(HALVED_DEGREE_FRACTION * wanted), highest).astype(int)
    mesh = replace(mesh, degrees=np.where(halved, lowered, wanted))
    return split(mesh, 1 + halved) if halved.any() else mesh
