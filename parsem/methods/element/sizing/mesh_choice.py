"""The choice of the usual degree, and between the domain's patches and a core of equal squares, by a model of the work.

A higher degree needs fewer unknowns, but an interior that is not a Kronecker product takes the cube of its size to
diagonalise. So the best degree grows with the number of eigenvalues that a mesh serves. With a core (see
`parsem.geometry.overlay`), only a ring along the curved or oblique parts of the boundary has such dense interiors.

The constants here are tuning choices, from timings of the quarter stadium, the cube and the ball.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.geometry.domain import INTERIOR
from parsem.geometry.overlay.core_mesh import core_mesh
from parsem.methods.element.assembly.element import build_elements
from parsem.methods.element.coefficients import Coefficients
from parsem.methods.element.mesh.mesh import Mesh, PatchMap
from parsem.methods.element.mesh.subdivision import split
from parsem.methods.element.sizing.band_limits import largest_bandwidth
from parsem.methods.element.substructuring.condensation import EQUALITY_TOLERANCE, separate
from parsem.methods.element.substructuring.layout import node_layout

# By dimension: at this degree, diagonalising a dense interior takes as long as so many eigenvalues do on that element,
# and the ratio grows as this power of the degree.
REFERENCE_DEGREE = {2: 26, 3: 13}
SETUP_IN_EIGENVALUES = {2: 310, 3: 110}
SETUP_EXPONENT = {2: 3.5, 3: 4.5}
# The work is least when the set-up takes about this many times as long as the eigenvalues.
BEST_SETUP_RATIO = 0.39
DEGREE_RANGE = {2: (18, 33), 3: (11, 15)}
# A mesh's eigenvalues are taken to be shared by this many ranks, each of which sets it up.
SHARING_RANKS = 2
# An eigenvalue takes this fraction of a dense element's time on a box that has congruent copies, or on one without.
BOX_WORK = (0.6, 0.9)
# The ring round a core is as thick as this many squares, if its boundary is oblique, and on average holds the area of
# the second number. A core is tried only on a mesh of at least so many squares, and has at least the given degree.
RING_THICKNESS = 1.6
RING_FILL = 0.8
LEAST_SQUARES = 60
CORE_DEGREE = 30
LEAST_RING_DEGREE = 14
# Whether the potential separates is tested on this many boxes, at this degree.
PROBED_BOXES = 20
PROBE_DEGREE = 5
# A face is straight, or parallel to the grid, to within this many radians.
ALIGNMENT_NOISE = 1e-9


@dataclass(frozen=True)
class MeshChoice:
    """What a mesh is built from. The volumes are those that its elements' lengths span, and so exceed the true ones."""

    degree: int  # the usual one
    volume: float
    dense_volume: float  # of the elements with dense interiors
    square_side: float | None = None  # of the core, if there is one
    ring_degree: int = 0  # across the ring round the core


class MeshChooser:
    """Chooses how to mesh one problem for any wavenumber. Local."""

    def __init__(self, coarse: Mesh, coefficients: Coefficients, volume: float) -> None:
        """`volume` is that of the meshed part of the domain."""
        self._coarse, self._coefficients, self._volume = coarse, coefficients, volume

    @cached_property
    def is_dense(self) -> Bools:
        """(P,): whether the elements of each patch have dense interiors."""
        boxes = np.flatnonzero(self._coarse.is_box)[:PROBED_BOXES]
        return ~(self._coarse.is_box & self._separates_on(self._coarse, boxes))

    def choose(self, wavenumber: float, wave_error: float, eigenvalues: float) -> tuple[MeshChoice, MeshChoice]:
        """Return the best choice without a core, and the best of all, for a mesh that serves so many eigenvalues.

        With the wavenumber 0 no core is considered.
        """
        dimension, volumes = self._coarse.dimension, self._coarse.lengths.prod(axis=1)
        eigenvalues /= SHARING_RANKS
        volume, dense_volume = float(volumes.sum()), float(volumes[self.is_dense].sum())
        plain = MeshChoice(_best_degree(eigenvalues, dense_volume / volume, dimension), volume, dense_volume)
        if dimension != 2 or self._coefficients.has_sharp_features or not dense_volume or not wavenumber:
            return plain, plain
        degree = max(plain.degree, CORE_DEGREE)
        side = 2 * (1 - ALIGNMENT_NOISE) * largest_bandwidth(degree, wave_error) / wavenumber
        if not 0 < LEAST_SQUARES * side**2 < self._volume or self._grid_direction is None:
            return plain, plain
        ring_volume = self._oblique_length * RING_THICKNESS * side
        volume = self._volume + ring_volume * (1 - RING_FILL / RING_THICKNESS)
        # The ring's elements get the size of interior that would be best for square ones.
        ring_degree = _best_degree(eigenvalues, ring_volume / volume, 2) ** 2 / degree
        with_core = MeshChoice(degree, volume, ring_volume, side, int(np.clip(ring_degree, LEAST_RING_DEGREE, degree)))
        return plain, min(plain, with_core, key=lambda choice: self._work(choice, wave_error, eigenvalues))

    def core_meshes(self, choice: MeshChoice, wave_error: float) -> tuple[Mesh, Mesh] | None:
        """Return a choice's mesh with one element per patch of the ring, and with that split. None if there is none."""
        assert choice.square_side is not None and self._grid_direction is not None
        if (core := core_mesh(self._coarse.patches, choice.square_side * self._grid_direction)) is None:
            return None
        patches, ring, squares = core.patches, len(core.crosses_ring), len(core.cells)
        whole_patch = np.broadcast_to(self._coarse.offsets[0], (ring, 2, 2, 2))
        mesh = Mesh(
            patches=patches,
            maps=tuple(map(PatchMap, patches.nodes)),
            cells=np.concatenate([patches.cells[:ring], core.cells]),
            patch=np.minimum(np.arange(ring + squares), ring),
            anchors=np.zeros((ring + squares, 2)),
            offsets=np.concatenate([whole_patch, core.corners]),
            faces=np.concatenate([patches.faces[:ring], np.full((squares, 2, 2), INTERIOR)]),
            degrees=np.full((ring + squares, 2), self._coarse.degrees.min()),
        )
        shrinking = largest_bandwidth(choice.ring_degree, wave_error) / largest_bandwidth(choice.degree, wave_error)
        layers = np.ceil(mesh.lengths[:ring] / (shrinking * choice.square_side)).astype(int)
        pieces = np.ones_like(mesh.degrees)
        pieces[:ring] = np.where(core.crosses_ring & ~mesh.is_box[:ring, None], layers, 1)
        return mesh, split(mesh, pieces)

    def _work(self, choice: MeshChoice, wave_error: float, eigenvalues: float) -> float:
        """Return the work of a plane mesh, in arbitrary units."""
        degrees = np.array([choice.degree, choice.ring_degree or choice.degree])
        densities = degrees / np.maximum([largest_bandwidth(int(degree), wave_error) for degree in degrees], 1)
        setup = SETUP_IN_EIGENVALUES[2] * (math.sqrt(degrees.prod()) / REFERENCE_DEGREE[2]) ** SETUP_EXPONENT[2]
        box_work = BOX_WORK[not self._coefficients.potential_is_constant]
        on_boxes = (choice.volume - choice.dense_volume) * densities[0] ** 2 * box_work * eigenvalues
        return float(on_boxes + choice.dense_volume * densities.prod() * (eigenvalues + setup))

    @cached_property
    def _boundary_steps(self) -> list[Floats]:
        """For each boundary face, the complex steps between its samples."""
        mesh = self._coarse
        faces = np.argwhere(mesh.faces != INTERIOR)
        return [np.diff(mesh.sample_positions[patch].take(-side, axis) @ [1, 1j]) for patch, axis, side in faces]

    @cached_property
    def _grid_direction(self) -> complex | None:
        """The direction of a side of the squares, or None if the potential does not separate on them."""
        if self._coefficients.potential_is_constant:
            straight = [steps.sum() for steps in self._boundary_steps if _is_along(steps, steps.sum())]
            longest = max(straight, key=lambda face: sum(abs(each) for each in straight if _is_along(each, face)), default=1)
            return complex(longest / abs(longest))
        # A sum f(x) + g(y) has no mixed difference. The rectangles tried are those between each element's samples.
        points = self._coarse.sample_positions[:, 1:-1, 1:-1]
        first, second = points[:, :-1, :-1], points[:, 1:, 1:]
        mixed = [np.stack([a[..., 0], b[..., 1]], axis=-1) for a, b in ((first, second), (second, first))]
        values = np.array([self._coefficients.potential(each) for each in (first, second, *mixed)])
        differences = np.abs(values[0] + values[1] - values[2] - values[3])
        return 1 if differences.max() <= EQUALITY_TOLERANCE * np.abs(values).max() else None

    @cached_property
    def _oblique_length(self) -> float:
        """The length of the staircases along the faces that are not parallel to the grid."""
        turned = [steps / self._grid_direction for steps in self._boundary_steps]
        return float(sum((abs(each.real) + abs(each.imag)).sum() for each in turned if not _is_along(each, 1)))

    def _separates_on(self, mesh: Mesh, boxes: Ints) -> bool:
        """Return whether V is a sum of terms in one variable each on some boxes."""
        if self._coefficients.potential_is_constant:
            return True
        elements = build_elements(mesh.with_rules(np.full_like(mesh.degrees, PROBE_DEGREE)), boxes, self._coefficients)
        return all(separate(element, node_layout(element.shape)) for element in elements)


def _best_degree(eigenvalues: float, dense_fraction: float, dimension: int) -> int:
    """Return the degree at which the set-up takes its best share, if this fraction of the elements is dense."""
    ratio = BEST_SETUP_RATIO * eigenvalues / (SETUP_IN_EIGENVALUES[dimension] * max(dense_fraction, 1e-3))
    degree = REFERENCE_DEGREE[dimension] * ratio ** (1 / SETUP_EXPONENT[dimension])
    return int(np.clip(round(degree), *DEGREE_RANGE[dimension]))


def _is_along(steps: Floats, direction: complex) -> bool:
    """Return whether some complex steps are all parallel or perpendicular to a direction."""
    return bool(np.abs(np.angle((steps / direction) ** 4)).max() < 4 * ALIGNMENT_NOISE)
