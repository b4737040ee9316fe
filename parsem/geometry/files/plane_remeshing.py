"""Recover the boundary curves of a plane mesh, so that the polygon mesher can cover the same domain afresh.

Consecutive edges of one part are joined into one side where they lie on one line or one circle. Any other curved edge
becomes a side of its own, with its own polynomial. The boundary moves by no more than a given slack.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry.domain import Mesher, Mirror, Patches
from parsem.geometry.files.boundary_parts import BoundaryParts
from parsem.geometry.files.cell_mesh import CellMesh
from parsem.geometry.planar.curves import Arc, Curve, Points, PolarCurve, PolynomialCurve
from parsem.geometry.planar.plane_boundary import Loop, PlaneBoundary, Side, loop_area

# A side certainly ends where the direction jumps by more than _KINK radians, or the curvature by more than this
# fraction. Both only speed up the search: whatever is joined is then verified against the slack.
_KINK, _CURVATURE_JUMP = 1e-4, 1e-3
_WIDEST_ARC = 1.001 * math.pi  # the polygon mesher is made for arcs up to a half circle
_SAME_POINT = 1e-11  # of the mesh's size; the polygon mesher's own limit for sides that touch


def plane_boundaries(mesh: CellMesh, parts: BoundaryParts, slack: float) -> list[PlaneBoundary] | None:
    """Return the boundary of each connected piece of a mesh. None if it touches itself, as at a slit."""
    starts, ends = mesh.boundary.vertices[:, :2].T
    vertices = mesh.points[starts] @ [1, 1j]
    if len(np.unique(np.round(vertices / (_SAME_POINT * np.abs(vertices).max())))) < len(vertices):
        return None
    steps = 2 * mesh.order
    edges = np.zeros((len(starts), steps + 1), complex)  # equally spaced in the parameter of each edge
    for selection, points in mesh.facet_points(mesh.boundary, steps):
        edges[selection] = points @ [1, 1j]
    edges[:, 0], edges[:, -1] = vertices, mesh.points[ends] @ [1, 1j]
    pieces: list[list[Loop]] = [[] for _ in range(mesh.pieces.max() + 1)]
    for cycle in _cycles(starts, ends):
        pieces[mesh.pieces[cycle[0]]].append(_loop(edges[cycle], parts.labels[cycle], parts.names, slack))
    origin = complex(*mesh.origin)
    return [PlaneBoundary(tuple(sorted(loops, key=lambda loop: -loop_area(loop))), origin) for loops in pieces]


def _cycles(starts: Ints, ends: Ints) -> Iterator[list[int]]:
    """Iterate over the closed chains of directed edges, of which only one starts at each vertex."""
    leaving = {vertex: edge for edge, vertex in enumerate(starts.tolist())}
    for vertex in starts.tolist():
        cycle = []
        while vertex in leaving:
            cycle.append(leaving.pop(vertex))
            vertex = int(ends[cycle[-1]])
        if cycle:
            yield cycle


def _loop(edges: Points, labels: Ints, names: Sequence[str], slack: float) -> Loop:
    """Join a cycle of edges (n, samples) into as few sides as the slack allows."""
    chords, middles = edges[:, -1] - edges[:, 0], edges[:, edges.shape[1] // 2]
    turns = 2 * np.angle((edges[:, -1] - middles) / (middles - edges[:, 0]))  # of the arc through three samples
    curvatures = 2 * np.sin(turns / 2) / np.abs(chords)
    kinks = np.angle(chords / np.roll(chords, 1)) - (turns + np.roll(turns, 1)) / 2
    typical_curvature = np.abs(curvatures) + 1 / np.abs(chords).sum()
    is_break = (labels != np.roll(labels, 1)) | (np.abs(kinks) > _KINK)
    is_break |= np.abs(curvatures - np.roll(curvatures, 1)) > _CURVATURE_JUMP * typical_curvature
    if not is_break.any():
        if circle := _circle(edges.ravel(), turns.sum() > 0, slack):
            return (Side(circle, names[labels[0]]),)
        is_break[0] = True
    # The loop starts at its lowest corner in x, and then y, so that it does not depend on the file's numbering.
    breaks = np.flatnonzero(is_break)
    first = breaks[np.argsort(edges[breaks, 0])[0]]
    runs = np.split(np.roll(np.arange(len(edges)), -first), np.sort((breaks - first) % len(edges))[1:])
    return tuple(Side(curve, names[labels[run[0]]]) for run in runs for curve in _curves(edges[run], slack))


def _curves(edges: Points, slack: float) -> list[Curve]:
    """Cover consecutive edges by one line or arc if that fits, and otherwise divide them and try again."""
    points = edges.ravel()
    start, middle, end = (complex(points[n]) for n in (0, len(points) // 2, -1))
    if start != end:
        for turn in (0.0, 2 * cmath.phase((end - middle) / (middle - start))):
            arc = Arc(start, end, turn)
            if abs(turn) <= _WIDEST_ARC and _distances_from(arc, points).max() <= slack:
                return [arc]
    if len(edges) == 1:
        return [PolynomialCurve.through(edges[0, ::2])]
    cut = len(edges) // 2
    if start != end:  # a slight corner in a straight run is the vertex farthest from the chord
        cut = 1 + int(_distances_from(Arc(start, end), edges[1:, 0]).argmax())
    return _curves(edges[:cut], slack) + _curves(edges[cut:], slack)


def _distances_from(arc: Arc, points: Points) -> Floats:
    """Return the distances of nearby points from an arc's circle or line.

    With w = (z - start) / (end - start) and h half the turn, that curve is sin h (|w|² - Re w) - cos h Im w = 0, and
    the left side has a gradient of length 1 on it.
    """
    chord, half = arc.end - arc.start, arc.turn / 2
    w = (points - arc.start) / chord
    return abs(chord) * np.abs(math.sin(half) * (np.abs(w) ** 2 - w.real) - math.cos(half) * w.imag)


def _circle(points: Points, is_anticlockwise: bool, slack: float) -> PolarCurve | None:
    """Return the circle through some points, if they lie on one. It solves |z|² = 2 Re(z c̄) + k by least squares."""
    mean = points.mean()
    scale = np.abs(points - mean).max()
    z = (points - mean) / scale
    x, y, _ = np.linalg.lstsq(np.column_stack([2 * z.real, 2 * z.imag, np.ones(len(z))]), np.abs(z) ** 2, rcond=None)[0]
    center = complex(mean + scale * complex(x, y))
    radii = np.abs(points - center)
    if np.ptp(radii) > slack:
        return None
    circle = PolarCurve(center, (float(radii.mean()),) * 2)
    return circle if is_anticlockwise else circle.between(1, 0)


@dataclass(frozen=True)
class PiecewiseMesher:
    """Meshes the separate pieces of a domain one by one. It uses no mirrors."""

    meshers: Sequence[Mesher]

    def __call__(self, mirrors: Sequence[Mirror] = ()) -> Patches:
        pieces = [mesher() for mesher in self.meshers]
        offsets = np.cumsum([0] + [piece.cells.max() + 1 for piece in pieces])
        return replace(
            pieces[0],
            cells=np.concatenate([piece.cells + offset for piece, offset in zip(pieces, offsets, strict=False)]),
            nodes=tuple(nodes for piece in pieces for nodes in piece.nodes),
            faces=np.concatenate([piece.faces for piece in pieces]),
        )
