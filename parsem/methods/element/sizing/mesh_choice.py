"""The choice of the elements' size, and between the domain's patches and a core of equal squares, by their work.

Larger elements need fewer unknowns, but an interior that is not a Kronecker product takes the cube of its size to
diagonalise. So the best size grows with the number of eigenvalues that a mesh serves. With a core (see
`parsem.geometry.overlay`), only a ring along the curved or oblique parts of the boundary has such dense interiors.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.geometry import topology
from parsem.methods.element.assembly.element import build_elements
from parsem.methods.element.coefficients import Coefficients
from parsem.methods.element.error.plane_wave import resolved_phases
from parsem.methods.element.mesh.cartesian_core import CoreGrid
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.mesh.subdivision import split
from parsem.methods.element.singularities.corners import Wedge
from parsem.methods.element.sizing.band_limits import approximate_degrees, largest_bandwidth
from parsem.methods.element.sizing.work_model import PredictedMesh, SliceWork
from parsem.methods.element.substructuring.condensation import separate
from parsem.methods.element.substructuring.congruence import find_congruences
from parsem.methods.element.substructuring.layout import node_layout

# All the constants of this module are tuning choices.

# By dimension, the largest phases kh/2 per element that are tried, as long as their degrees stay within the second.
TRIED_PHASES = {2: np.geomspace(8, 46, 19), 3: np.geomspace(3, 16, 18)}
HIGHEST_TRIED_DEGREE = {2: 35, 3: 17}
# An element may exceed its largest phase by this factor, and take one more degree, before it is split.
SPLIT_SLACK = 1.02
# The layers at a corner repeat the degrees of the elements there. So the strips that end at it are also tried with a
# short first piece of one of these phases, if the rest of the strip is at least the given multiple of it.
SHORT_PHASES = (4.0, 6.5)
LEAST_REST = 1.2
# Typical of the L-shape and the mushroom: the degree across the outer layer, over that along it, and the degree across
# the others, and their number of elements for each patch.
OUTER_LAYER_DEGREE = 1.25
INNER_LAYER_DEGREE = 10.0
INNER_ELEMENTS = 6
# The eigenvalues of a mesh are taken to be shared by this many ranks, each of which sets it up.
SHARING_RANKS = 2
# The degrees that are tried for the squares of a core, and the thicknesses for the layers of its ring, in their sides.
CORE_DEGREES = (24, 28, 32, 35)
LAYER_THICKNESSES = (0.34, 0.42, 0.55, 0.82)
# Where the boundary is oblique, the ring is about as thick as this many squares, and fills half of that.
RING_THICKNESS = 1.6
LEAST_SQUARES = 40  # with fewer, no core is tried
# Whether the potential separates is tested on this many boxes, at this degree.
PROBED_BOXES = 20
PROBE_DEGREE = 5
# Congruent elements are counted on up to so many patches, split into so many pieces, or one less if there are several.
MOST_PROBED_PATCHES = 30
PROBE_PIECES = 3


@dataclass(frozen=True)
class MeshDemand:
    """What a mesh must resolve, and what it will be used for."""

    phases: Floats  # (P, d): kh/2 of each patch
    least_degree: int
    wave_error: float  # relative, as in `HpSizing`
    eigenvalues: float  # all that it serves
    slice_size: float
    below: float  # about how many eigenvalues lie below the highest
    graded_wedges: list[Wedge]  # the patches' corners that lie at strong corners
    has_even_wavenumber: bool  # if not, the patches are split as the wavenumber varies, and not as the choice says


@dataclass(frozen=True)
class MeshChoice:
    """A way to build a mesh, with the elements that it is expected to give."""

    predicted: PredictedMesh
    reach: float  # the largest phase of an element
    pieces: Ints | None = None  # (P, d): into which each patch is split, unless there is a core
    square_side: float | None = None  # of the core, if there is one
    layer_thickness: float = 0.0  # in the ring round the core, in sides of a square
    short_ends: Floats | None = None  # (P, d, 2): the fractions that are cut off a patch before the rest is split


class MeshChooser:
    """Chooses how to mesh one problem for any range of eigenvalues. Local."""

    def __init__(self, coarse: Mesh, coefficients: Coefficients, volume: float) -> None:
        """`volume` is that of the whole domain."""
        self._coarse, self._coefficients, self._volume = coarse, coefficients, volume / coarse.copies
        self.grid = CoreGrid(coarse, coefficients.potential, coefficients.potential_is_constant)

    def polynomial(self, demand: MeshDemand, reach: float, fixed_degree: int | None) -> MeshChoice:
        """Return the choice of polynomial elements whose phases are within `reach`."""
        pieces = _pieces(demand.phases, reach)
        degrees = np.searchsorted(resolved_phases(demand.wave_error), demand.phases / pieces)
        degrees = np.full(pieces.shape, fixed_degree) if fixed_degree else np.maximum(degrees, demand.least_degree)
        return MeshChoice(_with_layers(self.predicted(pieces, degrees), demand, degrees), reach, pieces)

    def on_patches(self, demand: MeshDemand) -> MeshChoice:
        """Return the cheapest subdivision of the patches into band-limited elements."""
        dimension = self._coarse.dimension
        tried = TRIED_PHASES[dimension]
        allowed = max(1, int(np.sum(approximate_degrees(tried, demand.wave_error) <= HIGHEST_TRIED_DEGREE[dimension])))
        choices = {}
        for short_ends, reach in itertools.product(self._short_ends(demand), tried[:allowed][::-1]):
            pieces = _pieces(demand.phases * (1 - short_ends.sum(axis=2)), reach)
            if (key := pieces.tobytes() + short_ends.tobytes()) not in choices:
                choice = MeshChoice(self._band_limited(demand, pieces, short_ends), float(reach), pieces)
                choices[key] = replace(choice, short_ends=short_ends) if short_ends.any() else choice
        return min(choices.values(), key=lambda choice: self._seconds(choice.predicted, demand))

    def with_core(self, demand: MeshDemand, wavenumber: float, rival: MeshChoice) -> MeshChoice:
        """Return the cheapest choice with a core, or its `rival` if that is expected to be cheaper."""
        may_pay = self._coarse.dimension == 2 and self._is_dense.any() and not self._coefficients.has_sharp_features
        choices = [rival, *(self._cores(demand, wavenumber) if may_pay else ())]
        return min(choices, key=lambda choice: self._seconds(choice.predicted, demand))

    def core_pays(self, core: Mesh, demand: MeshDemand, wavenumber: float, rival: MeshChoice) -> bool:
        """Return whether a core that has been laid out is cheaper than its `rival`. Acute corners thicken its ring."""
        phases = topology.largest_on_strip(core.cells, wavenumber * core.lengths / 2)
        degrees = np.ceil(approximate_degrees(phases, demand.wave_error))
        kinds, counts = np.unique(np.column_stack([degrees, ~core.is_box]), axis=0, return_counts=True)
        predicted = self._predicted_core(counts, kinds[:, :-1], kinds[:, -1] > 0)
        return self._seconds(predicted, demand) < self._seconds(rival.predicted, demand)

    def predicted(self, pieces: Floats, degrees: Floats) -> PredictedMesh:
        """Return the mesh in which each patch has (P, d) pieces of (P, d) degrees."""
        is_congruent = self._coarse.is_box & self._coefficients.potential_is_constant
        return PredictedMesh(
            pieces.prod(axis=1, dtype=float), degrees.astype(float), self._is_dense, is_congruent, self._distinct_share
        )

    def _short_ends(self, demand: MeshDemand) -> Iterator[Floats]:
        """Yield the (P, d, 2) short ends that are tried. The first has none."""
        at_corner = np.zeros(self._coarse.faces.shape, bool)
        yield np.zeros(at_corner.shape)
        if self._coarse.dimension == 2 and demand.graded_wedges and demand.has_even_wavenumber:
            for wedge in demand.graded_wedges:
                at_corner[wedge.patch, wedge.axes, wedge.sides] = True
            at_corner, phases = topology.on_same_side(self._coarse.cells, at_corner), demand.phases[..., None]
            for phase in SHORT_PHASES:
                is_long = phases > (at_corner.sum(axis=2, keepdims=True) + LEAST_REST) * phase
                yield np.where(at_corner & is_long, phase / np.maximum(phases, phase), 0)

    def _band_limited(self, demand: MeshDemand, pieces: Floats, short_ends: Floats) -> PredictedMesh:
        def degrees_for(phases: Floats) -> Floats:
            polynomial = np.searchsorted(resolved_phases(demand.wave_error), phases)
            degrees = np.minimum(np.ceil(approximate_degrees(phases, demand.wave_error)), polynomial)
            return np.maximum(degrees, demand.least_degree)

        long = degrees_for(demand.phases * (1 - short_ends.sum(axis=2)) / pieces)
        if not short_ends.any():
            return _with_layers(self.predicted(pieces, long), demand, long)
        short, ends = degrees_for(demand.phases * short_ends.max(axis=2)), (short_ends > 0).sum(axis=2)
        kinds = [
            self.predicted(np.where(is_short, ends, pieces), np.where(is_short, short, long))
            for is_short in itertools.product((False, True), repeat=2)
        ]
        return _with_layers(reduce(PredictedMesh.with_kinds, kinds), demand, np.where(ends > 0, short, long))

    @cached_property
    def _distinct_share(self) -> float:
        """The fraction of the dense elements that repeat no other, on a small mesh of a low degree."""
        coarse = self._coarse
        if not self._is_dense.any() or len(coarse) > MOST_PROBED_PATCHES:
            return 1.0
        pieces = PROBE_PIECES if len(coarse) == 1 else PROBE_PIECES - 1
        mesh = split(coarse.at_degree(2), np.full_like(coarse.degrees, pieces))
        elements = build_elements(mesh, np.flatnonzero(self._is_dense[mesh.patch]), self._coefficients)
        congruences = find_congruences(elements, [node_layout(element.shape) for element in elements])
        return len({congruence.original for congruence in congruences}) / len(elements)

    def _cores(self, demand: MeshDemand, wavenumber: float) -> Iterator[MeshChoice]:
        """Yield the cores that are tried. Each is predicted as two kinds of elements: squares, and the ring's."""
        least_side = 2 * CORE_DEGREES[0] / wavenumber
        if LEAST_SQUARES * least_side**2 > self._volume or self.grid.direction is None:
            return
        is_dense = np.array([False, True])
        for degree, thickness in itertools.product(CORE_DEGREES, LAYER_THICKNESSES):
            reach = largest_bandwidth(degree, demand.wave_error)
            side = 2 * reach / wavenumber
            if 0 < LEAST_SQUARES * side**2 < self._volume:
                edges, layers = self.grid.oblique_length / side, math.ceil(RING_THICKNESS / thickness)
                counts = np.array([max(self._volume / side**2 - edges * RING_THICKNESS / 2, 1), max(edges * layers, 1)])
                across = float(np.ceil(approximate_degrees(reach * RING_THICKNESS / layers, demand.wave_error)))
                degrees = np.array([[degree + 1.0] * 2, [degree + 1.0, across]])  # the ring widens some rows
                yield MeshChoice(self._predicted_core(counts, degrees, is_dense), reach, None, side, thickness)

    def _predicted_core(self, counts: Floats, degrees: Floats, is_dense: Bools) -> PredictedMesh:
        """Return a mesh with a core. Its squares are congruent if the potential is constant."""
        return PredictedMesh(counts, degrees, is_dense, ~is_dense & self._coefficients.potential_is_constant)

    def _seconds(self, mesh: PredictedMesh, demand: MeshDemand) -> float:
        """Return the modelled time for one rank's share of the mesh's eigenvalues."""
        share, classes = demand.eigenvalues / SHARING_RANKS, self._coarse.copies
        count = max(min(demand.slice_size, share), 1)
        work = SliceWork(mesh, classes, count, demand.below / classes)
        return work.assembly_seconds + work.condensation_seconds + work.seconds * share / count

    @cached_property
    def _is_dense(self) -> Bools:
        """(P,): whether the elements of each patch have dense interiors: unless they are boxes on which V separates."""
        coarse = self._coarse
        if self._coefficients.potential_is_constant:
            return ~coarse.is_box
        probe, boxes = coarse.at_degree(PROBE_DEGREE), np.flatnonzero(coarse.is_box)
        elements = build_elements(probe, boxes[:PROBED_BOXES], self._coefficients)
        return ~(coarse.is_box & all(separate(element, node_layout(element.shape)) for element in elements))


def _with_layers(mesh: PredictedMesh, demand: MeshDemand, corner_degrees: Floats) -> PredictedMesh:
    """Add the elements of a plane mesh's geometric grading: at each corner, two large ones and some thin ones.

    `corner_degrees` are the (P, d) degrees of each patch's elements at such a corner.
    """
    if mesh.dimension != 2 or not demand.graded_wedges:
        return mesh
    along = corner_degrees[[wedge.patch for wedge in demand.graded_wedges]].mean(axis=1)
    across = [np.maximum(OUTER_LAYER_DEGREE * along, INNER_LAYER_DEGREE), np.full(len(along), INNER_LAYER_DEGREE)]
    degrees, counts = np.column_stack([np.tile(along, 2), np.ravel(across)]), np.repeat([2, INNER_ELEMENTS], len(along))
    return mesh.with_kinds(PredictedMesh(counts, degrees, counts > 0, counts < 0))


def _pieces(phases: Floats, reach: Floats | float) -> Ints:
    return np.maximum(np.ceil(phases / reach / SPLIT_SLACK), 1).astype(int)
