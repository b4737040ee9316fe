"""The cost of plane patches at high eigenvalues, and moving their free vertices to lower it.

Every strip takes its number of nodes from its longest edge, and a few more whatever its length. So with L the longest
edge of a strip, the unknowns are about Σ (L₁ + L₀)(L₂ + L₀) over the patches, where L₀ is that overhead as a length.
A vertex moves by adding a bilinear function to the maps round it, which keeps them conforming and leaves every edge
between two fixed vertices as it is.
"""

import math
from dataclasses import replace

import numpy as np

from parsem.arrays import Bools, Floats
from parsem.geometry import topology
from parsem.geometry.blocks import jacobians
from parsem.geometry.domain import INTERIOR, Patches
from parsem.geometry.fitting.curved_cells import is_regular
from parsem.geometry.fitting.plane_graph import PlaneGraph
from parsem.geometry.meshing.objective import STRIP_OVERHEAD
from parsem.geometry.planar.curves import Points, as_pairs, cross
from parsem.numerics import lobatto

# All of these are tuning choices.
NORM_POWER = 24  # of the norm that stands for the maximum over a strip
LEAST_SINE = 0.6  # a corner is penalised for becoming sharper or flatter than this sine, or than it was
CORNER_PENALTY = 0.3
SHORTEST_FREE_EDGE = 0.04  # over √area; the vertices of a shorter edge belong to a grading, and stay
MOST_ITERATIONS = 150


class StripCost:
    """The cost of some patches as a function of the displacements of their vertices."""

    def __init__(self, patches: Patches) -> None:
        self.patches, self._strips = patches, topology.strips(patches.cells)
        maps = [nodes @ np.array([1, 1j]) for nodes in patches.nodes]
        grids = np.array([lobatto.resample(each, [np.linspace(-1, 1, 9)] * 2) for each in maps])
        self.vertices = grids[:, ::8, ::8]  # (P, 2, 2)
        self._unit = math.sqrt(
            cross(grids[:, 1:, 1:] - grids[:, :-1, :-1], grids[:, :-1, 1:] - grids[:, 1:, :-1]).sum() / 2
        )
        # (P, axis, side of the other axis): the edges' chords, and by how much the edges are longer.
        self._chords = _edges(self.vertices)
        lengths = [
            np.abs(np.diff(grids[:, :, ::8], axis=1)).sum(axis=1),
            np.abs(np.diff(grids[:, ::8], axis=2)).sum(axis=2),
        ]
        self._excess = np.stack(lengths, axis=1) - np.abs(self._chords)
        # (P, 2, 2, axis): the tangents at the corners, scaled like the chords.
        slopes = np.array([jacobians(nodes, [np.array([-1.0, 1])] * 2) for nodes in patches.nodes])
        self._tangents = 2 * (slopes[..., 0, :] + 1j * slopes[..., 1, :])
        self._least_sines = np.minimum(np.sin(np.angle(self._tangents[..., 1] / self._tangents[..., 0])), LEAST_SINE)

    @property
    def exact(self) -> float:
        """The unknowns of the patches as they are, over those of an ideal mesh of the same area."""
        widths = np.zeros(self._strips.max() + 1)
        np.maximum.at(widths, self._strips, (np.abs(self._chords) + self._excess).max(axis=2))
        return float((widths[self._strips] / self._unit + STRIP_OVERHEAD).prod(axis=1).sum())

    def rectangle_vertices(self) -> Floats:
        """Return the vertices of the rectangles, which the solver treats much faster than other patches."""
        cosines = np.abs(np.cos(np.angle(self._tangents[..., 1] / self._tangents[..., 0]))).max(axis=(1, 2))
        return self.patches.cells[(cosines < 1e-12) & (self._excess.max(axis=(1, 2)) < 1e-12 * self._unit)]

    def short_edge_vertices(self) -> Floats:
        is_short = np.abs(self._chords) < SHORTEST_FREE_EDGE * self._unit
        return self.patches.cells[is_short[:, 0, None, :] | is_short[:, 1, :, None]]

    def __call__(self, moves: Points) -> tuple[float, Points]:
        """Return the smoothed cost for displacements by vertex number, in units of √area, and its gradient."""
        steps = _edges(moves[self.patches.cells]) * self._unit
        chords = self._chords + steps
        lengths = (np.abs(chords) + self._excess) / self._unit
        strips = np.broadcast_to(self._strips[..., None], lengths.shape)
        widths = np.bincount(strips.ravel(), lengths.ravel() ** NORM_POWER) ** (1 / NORM_POWER) + 1e-300
        rows = widths[self._strips] + STRIP_OVERHEAD
        by_width = np.bincount(self._strips.ravel(), rows[:, ::-1].ravel())
        by_edge = (
            by_width[strips] * np.minimum(lengths / widths[strips], 1) ** (NORM_POWER - 1) * chords / np.abs(chords)
        )

        first, second = self._tangents[..., 0] + steps[:, 0, None, :], self._tangents[..., 1] + steps[:, 1, :, None]
        angles = np.angle(second / first)
        shortfall = np.maximum(self._least_sines - np.sin(angles), 0)
        by_angle = -2 * CORNER_PENALTY * shortfall * np.cos(angles) * self._unit
        by_edge[:, 0] -= (by_angle * 1j / first.conj()).sum(axis=1)
        by_edge[:, 1] += (by_angle * 1j / second.conj()).sum(axis=2)

        signs = np.array([-1, 1])
        by_corner = by_edge[:, 0, None, :] * signs[:, None] + by_edge[:, 1, :, None] * signs
        gradient = np.zeros(len(moves), complex)
        np.add.at(gradient, self.patches.cells, by_corner)
        return float(rows.prod(axis=1).sum() + CORNER_PENALTY * (shortfall**2).sum()), gradient

    def moved(self, moves: Points) -> Patches:
        nodes = []
        for block, corners in zip(self.patches.nodes, moves[self.patches.cells] * self._unit, strict=True):
            axes = [lobatto.nodes(size - 1) for size in block.shape[:2]]
            nodes.append(block + as_pairs(lobatto.resample(corners, axes)) if corners.any() else block)
        return replace(self.patches, nodes=tuple(nodes))


def relaxed(patches: Patches, graph: PlaneGraph, foci: Points) -> Patches:
    """Move the vertices that are on no boundary, on none of the graph's curves and at no focus, to lower the cost."""
    from scipy.optimize import minimize  # slow to import

    cost = StripCost(patches)
    is_free = _free_vertices(cost, graph, foci)
    moves = np.zeros(len(is_free), complex)

    def objective(variables: Floats) -> tuple[float, Floats]:
        moves[is_free] = np.ascontiguousarray(variables).view(complex)
        value, gradient = cost(moves)
        return value, gradient[is_free].view(float)

    if is_free.any():
        start = np.zeros(2 * is_free.sum())
        limits = [(-0.3, 0.3)] * len(start)
        objective(
            minimize(
                objective, start, jac=True, method="L-BFGS-B", bounds=limits, options={"maxiter": MOST_ITERATIONS}
            ).x
        )
    # The vertices of a map that would fold go back, half way at a time.
    for _ in range(8):
        moved = cost.moved(moves)
        folds = [new is not old and not is_regular(new) for new, old in zip(moved.nodes, patches.nodes, strict=True)]
        if not any(folds):
            return moved
        moves[patches.cells[folds]] /= 2
    return patches


def _edges(corners: Points) -> Points:
    """Return (P, axis, side) the differences of (P, 2, 2) values along each edge."""
    return np.stack([corners[:, 1] - corners[:, 0], corners[:, :, 1] - corners[:, :, 0]], axis=1)


def _free_vertices(cost: StripCost, graph: PlaneGraph, foci: Points) -> Bools:
    cells, faces = cost.patches.cells, cost.patches.faces
    points = np.zeros(cells.max() + 1, complex)
    points[cells] = cost.vertices
    on_curves = graph.nearest(points)[1][[segment.label is None for segment in graph.segments]]
    distances = np.vstack([on_curves, np.abs(points - foci[:, None])])
    is_free = distances.min(axis=0, initial=np.inf) > 1e6 * graph.tolerance
    on_boundary = (faces[:, 0, :, None] != INTERIOR) | (faces[:, 1, None, :] != INTERIOR)
    is_free[cells[on_boundary]] = is_free[cost.short_edge_vertices()] = is_free[cost.rectangle_vertices()] = False
    return is_free
