"""The mesh of a core of equal squares and a ring of patches, for a given size and direction of the squares."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.geometry.blocks import jacobians
from parsem.geometry.domain import INTERIOR, Patches
from parsem.geometry.overlay.boundary_loops import FaceLoop, boundary_loops
from parsem.geometry.overlay.connectors import Ring, SampledLoop, best_ring
from parsem.geometry.overlay.staircase import core_squares, staircases
from parsem.geometry.planar.curves import Points, as_pairs
from parsem.numerics import lobatto

# The grid is tried at this many offsets along each axis, and through the first few junctions of the boundary.
OFFSETS = 3
ALIGNED_JUNCTIONS = 3
# A piece of the boundary is interpolated at this degree. Its series must have fallen, some terms before the last, below
# the given fraction of the coordinates, which is about fifty rounding errors.
PIECE_DEGREE = 28
SPARE_TERMS = 4
PIECE_NOISE = 1e-14
# The Jacobian of a patch must be positive on the Lobatto grid of this degree.
CHECKED_DEGREE = 8


@dataclass(frozen=True)
class CoreMesh:
    """R patches that form the rings, then one affine patch that spans the core, and the S squares within that one.

    The last patch reaches outside the domain, and its vertex numbers mean nothing.
    """

    patches: Patches
    cells: Ints  # (S, 2, 2): the vertex numbers of the squares
    corners: Floats  # (S, 2, 2, 2): their vertices, in the reference square of the last patch
    crosses_ring: Bools  # (R, 2): whether each axis of a ring's patch leads from the core to the boundary


def core_mesh(patches: Patches, side: complex) -> CoreMesh | None:
    """Mesh the domain of some plane patches afresh, with squares of which `side` is one side, as a complex vector.

    Returns None if no valid mesh is found, as for a domain with parts that are narrower than a few squares.
    """
    if (loops := boundary_loops(patches)) is None:
        return None
    points = np.concatenate([loop.at(loop.samples(abs(side))) for loop in loops]) / side
    origin = side * complex(points.real.min() - 3, points.imag.min() - 3)
    sampled = [SampledLoop.of(loop.transformed(origin, side)) for loop in loops]
    layouts = [layout for shift in _shifts(sampled) if (layout := _Layout.at(sampled, shift))]
    for layout in sorted(layouts, key=lambda layout: sum(ring.cost for ring in layout.rings)):
        if mesh := layout.mesh(patches, origin, side):
            return mesh
    return None


def _shifts(sampled: list[SampledLoop]) -> list[complex]:
    """Return the positions of the grid's origin that are tried. Their coordinates are between 0 and 1."""
    loop, fractions = sampled[0].loop, (np.arange(OFFSETS) + 0.4) / OFFSETS
    shifts = [complex(x, y) for x, y in itertools.product(fractions, repeat=2)]
    # Where two sides meet without a corner, a connector must end. It is straight if a grid line passes through there.
    arriving, leaving = (loop.at(loop.junctions, 1, from_before) for from_before in (True, False))
    is_straight = np.abs(np.angle(leaving / arriving)) < math.pi / 4
    for point, tangent in list(zip(loop.at(loop.junctions)[is_straight], leaving[is_straight], strict=True))[
        :ALIGNED_JUNCTIONS
    ]:
        runs_along_x = abs(tangent.real) > abs(tangent.imag)
        shifts += [complex(point.real % 1, x) if runs_along_x else complex(x, point.imag % 1) for x in fractions]
    return shifts


@dataclass(frozen=True)
class _Layout:
    """The core and the rings for one position of the grid, whose vertices are the Gaussian integers plus `shift`."""

    shift: complex
    core: Bools
    rings: list[Ring]

    @classmethod
    def at(cls, sampled: list[SampledLoop], shift: complex) -> "_Layout | None":
        """Return the layout, or None unless each loop of the boundary gets one valid ring."""
        core = core_squares([loop.points - shift for loop in sampled])
        outlines = staircases(core)
        nearest = [
            int(np.argmin([np.abs(loop.points - shift - line[0]).min() for loop in sampled])) for line in outlines
        ]
        if sorted(nearest) != list(range(len(sampled))):
            return None
        rings = [best_ring(line, sampled[loop], shift) for line, loop in zip(outlines, nearest, strict=True)]
        return cls(shift, core, [ring for ring in rings if ring]) if all(rings) else None

    def mesh(self, old: Patches, origin: complex, side: complex) -> CoreMesh | None:
        """Return the mesh in the domain's coordinates, or None if a patch is inexact or inverted."""
        numbers = np.arange((self.core.shape[0] + 1) * (self.core.shape[1] + 1)).reshape(np.add(self.core.shape, 1))
        cells, nodes, faces, crosses_ring = [], [], [], []
        first_free = numbers.size
        for ring in self.rings:
            grid_points = ring.starts - self.shift
            inner = numbers[np.round(grid_points.real).astype(int), np.round(grid_points.imag).astype(int)]
            outer, corners = first_free + np.arange(2 * len(inner)).reshape(2, -1)
            first_free += 2 * len(inner)
            for this in range(len(inner)):
                following = (this + 1) % len(inner)
                is_corner = inner[this] == inner[following]
                if (patch := _ring_patch(ring, this, following)) is None:
                    return None
                nodes.append(as_pairs(origin + side * patch[0]))
                faces.append(patch[1])
                last = (outer[following], corners[this]) if is_corner else (inner[following], outer[following])
                cells.append([[inner[this], last[0]], [outer[this], last[1]]])
                crosses_ring.append([True, is_corner])
        check = [lobatto.nodes(CHECKED_DEGREE)] * 2
        if not all(np.linalg.det(jacobians(patch, check)).min() > 0 for patch in nodes):
            return None

        span = self.shift + np.add.outer([0, self.core.shape[0]], [0, 1j * self.core.shape[1]])
        patches = replace(
            old,
            cells=np.array([*cells, numbers[np.ix_([0, -1], [0, -1])]]),
            nodes=(*nodes, as_pairs(origin + side * span)),
            faces=np.array([*faces, np.full((2, 2), INTERIOR)]),
        )
        squares = np.argwhere(self.core)[:, None, None] + np.moveaxis(np.mgrid[:2, :2], 0, -1)
        reference = 2 * squares / self.core.shape - 1
        return CoreMesh(patches, numbers[squares[..., 0], squares[..., 1]], reference, np.array(crosses_ring))


def _ring_patch(ring: Ring, this: int, following: int) -> tuple[Points, list[list[int]]] | None:
    """Return the nodes and the faces' labels of the cell between two connectors, or None if its piece is not smooth.

    Its first axis runs along the first connector. The map is bilinear, plus each piece's deviation from its chord.
    """
    loop, first, start, end = ring.loop, ring.parameters[this], ring.starts[this], ring.starts[following]
    last = first + (ring.parameters[following] - first) % len(loop)
    is_corner = start == end
    middle = first + ((loop.junctions - first) % len(loop)).min() if is_corner else last
    points = loop.at(np.array([first, middle, last]))
    along = _deviation(loop, first, middle)
    across = _deviation(loop, middle, last) if is_corner else np.zeros(2)
    if along is None or across is None:
        return None
    u, v = (lobatto.nodes(len(across) - 1)[:, None] + 1) / 2, (lobatto.nodes(len(along) - 1) + 1) / 2
    positions = (start * (1 - v) + (points[2] if is_corner else end) * v) * (1 - u)
    positions = positions + (points[0] * (1 - v) + points[1] * v + along) * u + across[::-1, None] * v
    first_label, last_label = (
        int(loop.labels[int(t) % len(loop)]) for t in ((first + middle) / 2, (middle + last) / 2)
    )
    return positions, [[INTERIOR, first_label], [INTERIOR, last_label if is_corner else INTERIOR]]


def _deviation(loop: FaceLoop, first: float, last: float) -> Points | None:
    """Return the offsets of a piece from its chord, at the fewest Lobatto nodes that give them to rounding, or None."""
    start, end = loop.at(np.array([first, last]))
    fractions, chord = (lobatto.nodes(PIECE_DEGREE)[1:-1] + 1) / 2, end - start
    on_chord = start + fractions * chord
    guesses = first + fractions * (last - first)
    offsets = ((loop.at(guesses) - start) / chord).imag
    noise = PIECE_NOISE * max(abs(start), 1) / abs(chord)
    if np.abs(offsets).max() > noise:
        offsets = ((loop.at(loop.feet(on_chord, np.array(chord), guesses)) - start) / chord).imag
    offsets = np.pad(offsets, 1)
    degree = int(np.flatnonzero(~(np.abs(lobatto.to_legendre(PIECE_DEGREE) @ offsets) <= noise)).max(initial=1))
    if degree > PIECE_DEGREE - SPARE_TERMS:
        return None
    degree = degree + SPARE_TERMS // 2 if degree > 1 else 1
    return 1j * chord * np.pad(lobatto.interpolation(PIECE_DEGREE, lobatto.nodes(degree)[1:-1]) @ offsets, 1)
