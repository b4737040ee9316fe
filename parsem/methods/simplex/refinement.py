"""Conforming refinement: longest-edge bisection, and geometric layers round singular vertices and edges.

All of it is made of one operation, which divides an edge and every cell round it in two. If each cell divides its
edges in the same global order, two neighbours divide their common facet alike, so the mesh stays conforming.
Each function returns the finer mesh, and the parent in the given mesh of each of its cells.
"""

import itertools
from dataclasses import replace

import numpy as np

from parsem.arrays import Bools, Ints
from parsem.geometry.domain import INTERIOR
from parsem.methods.simplex.basis import entity_vertices
from parsem.methods.simplex.mesh import SimplexMesh, sorted_mesh
from parsem.methods.simplex.singularities import SingularRidges

# The depth of a layer is log₂ of the factor by which it shrinks the cells at a singularity. The innermost layers of an
# edge hold little energy, and may be deep. Tuning choices.
LEAST_LAYER_DEPTH = 2
GREATEST_LAYER_DEPTH = 4
LAYER_ERROR_FACTOR = 20  # see `_layer_depth`; a heuristic choice
TYPICAL_EXPONENT = 2 / 3  # of a right-angled re-entrant edge
# Where singular edges with a smaller exponent than this meet, the vertex gets one layer of its own for every so much
# depth of the edges. The edges need that much less depth inside each. Tuning choices, made on the Fichera corner.
STRONG_EXPONENT = 0.9
DEPTH_PER_VERTEX_LAYER = 4
DEPTH_SAVED_PER_VERTEX_LAYER = 3
# Two edges continue each other if the cosine of the angle between their directions exceeds this. A heuristic choice.
STRAIGHT_COSINE = 0.9

Refined = tuple[SimplexMesh, Ints]
_NO_EDGES = np.empty((0, 2), int)


def bisected(mesh: SimplexMesh, levels: Ints) -> Refined:
    """Bisect each cell at least `levels` (C,) times, so that d levels halve its size."""
    parents = np.arange(len(mesh))
    while (levels > 0).any():
        finer, children_of = _bisect_once(mesh, levels > 0)
        halvings = np.round(np.log2(mesh.volumes[children_of] / finer.volumes)).astype(int)
        mesh, parents, levels = finer, parents[children_of], levels[children_of] - halvings
    return mesh, parents


def with_vertex_layers(mesh: SimplexMesh, layers: Ints) -> Refined:
    """Halve the cells at each vertex `layers` (V,) times. The layers keep good shapes, and may be bisected later."""
    parents = np.arange(len(mesh))
    for layer in range(layers.max(initial=0)):
        mesh, children_of = _cut_layer(mesh, np.flatnonzero(layers > layer), depth=1)
        parents = parents[children_of]
    return mesh, parents


def graded(mesh: SimplexMesh, ridges: SingularRidges, degree: int, most_cells: float = np.inf) -> Refined:
    """Cut layers along a solid's singular edges, down to its `edge_depths`, and round the vertices where they meet.

    The layers are anisotropic: each is thinner than the last, and as long. Isotropic cells of the same thickness would
    be too many by the ratio of the edge's length to that thickness. The work ends early once it has made more than
    `most_cells`.
    """
    parents, singular = np.arange(len(mesh)), ridges.vertices
    depths = np.where(np.isfinite(ridges.at_vertices), mesh.edge_depths, 0)
    if not depths.any():
        return mesh, parents
    mesh = replace(mesh, edge_depths=depths)
    vertex_layers = np.round(depths * _is_junction(mesh, ridges) / DEPTH_PER_VERTEX_LAYER).astype(int)
    for layer in range(vertex_layers.max()):
        centres = np.flatnonzero(vertex_layers > layer)
        finer, children_of = _cut_layer(mesh, centres, LEAST_LAYER_DEPTH)
        singular = _pieces_of_edges(mesh, finer, children_of, singular)
        depths = finer.edge_depths * np.isin(np.arange(finer.vertex_count), singular)
        depths[centres] -= DEPTH_SAVED_PER_VERTEX_LAYER
        mesh, parents = replace(finer, edge_depths=depths), parents[children_of]
    remaining = depths.max()
    while remaining > 0 and len(mesh) <= most_cells:
        depth = _layer_depth(remaining, degree)
        remaining -= depth
        mesh, children_of = _cut_layer(mesh, np.flatnonzero(depths > max(remaining, 0)), depth, singular)
        parents = parents[children_of]
    return mesh, parents


def _layer_depth(remaining: int, degree: int) -> int:
    """Return the greatest depth for the next layer that does not spoil what the `remaining` depth is to gain.

    That gain is 2^(−2α · remaining). A layer that shrinks cells by the ratio κ keeps about 20 ρ^(−2p) of their error,
    where ρ = (1 + √κ) / (1 − √κ) belongs to the Bernstein ellipse through the singularity.
    """
    for depth in range(min(remaining, GREATEST_LAYER_DEPTH), LEAST_LAYER_DEPTH, -1):
        root = 2 ** (-depth / 2)
        if LAYER_ERROR_FACTOR * ((1 - root) / (1 + root)) ** (2 * degree) < 2 ** (-2 * TYPICAL_EXPONENT * remaining):
            return depth
    return LEAST_LAYER_DEPTH


def _bisect_once(mesh: SimplexMesh, is_marked: Bools) -> Refined:
    """Divide the longest edge of each marked cell, and of each cell or face that then has any divided edge."""
    edges = mesh.entities[1]
    order = _longest_first(mesh)
    rank = np.argsort(order)
    local_edges = entity_vertices(mesh.dimension, 1)
    groups = [edges]
    if mesh.dimension == 3:
        groups += [edges[:, (local_edges != vertex).all(axis=1)] for vertex in range(4)]
    longest = [order[rank[group].min(axis=1)] for group in groups]
    is_divided = np.zeros(len(order), bool)
    is_divided[longest[0][is_marked]] = True
    count = 0
    while count < (count := is_divided.sum()):
        for group, its_longest in zip(groups, longest, strict=True):
            is_divided[its_longest[is_divided[group].any(axis=1)]] = True
    return _divide_edges(mesh, mesh.edges[order[is_divided[order]]], 0.5)


def _longest_first(mesh: SimplexMesh) -> Ints:
    """Return the edges by decreasing length. Lengths that agree in single precision keep the order of their numbers."""
    lengths = np.zeros(len(mesh.edges))
    lengths[mesh.entities[1]] = mesh.edge_lengths
    return np.argsort(-(lengths / lengths.max()).astype(np.float32), kind="stable")


def _cut_layer(mesh: SimplexMesh, centres: Ints, depth: int, kept_edges: Ints = _NO_EDGES) -> Refined:
    """Divide each edge that leaves the vertices `centres` at 2^(−depth) of its length, but not the `kept_edges`.

    An edge between two centres is halved first, so that each half leaves one.
    """

    def leaving(mesh: SimplexMesh, ends: int) -> Ints:
        edges = mesh.edges[_longest_first(mesh)]
        is_kept = np.isin(_keys(edges, mesh.vertex_count), _keys(kept_edges, mesh.vertex_count))
        return edges[(np.isin(edges, centres).sum(axis=1) == ends) & ~is_kept]

    mesh, parents = _divide_edges(mesh, leaving(mesh, 2), 0.5)
    edges = leaving(mesh, 1)
    outwards = np.where(np.isin(edges[:, :1], centres), edges, edges[:, ::-1])
    mesh, children_of = _divide_edges(mesh, outwards, 2.0**-depth)
    return mesh, parents[children_of]


def _divide_edges(mesh: SimplexMesh, edges: Ints, fraction: float) -> Refined:
    """Divide the edges (k, 2), in their order, at this fraction of the way from their first vertex to their second."""
    if len(edges) == 0:
        return mesh, np.arange(len(mesh))
    total = mesh.vertex_count + len(edges)
    sorted_keys, by_key = np.unique(_keys(edges, total), return_index=True)
    local_edges = entity_vertices(mesh.dimension, 1)
    waiting = [mesh.cells, mesh.corners_in_root, mesh.facets, np.arange(len(mesh))]
    finished = []
    while len(waiting[0]):
        keys = _keys(waiting[0][:, local_edges], total)
        found = np.minimum(np.searchsorted(sorted_keys, keys), len(edges) - 1)
        first_edge = np.where(sorted_keys[found] == keys, by_key[found], len(edges)).min(axis=1)
        is_whole = first_edge == len(edges)
        finished.append([array[is_whole] for array in waiting])

        cells, corners, facets, parents = (array[~is_whole] for array in waiting)
        edge, rows = first_edge[~is_whole], np.arange(len(cells))
        start, end = ((cells == edges[edge, side, None]).argmax(axis=1) for side in (0, 1))
        new_corner = (1 - fraction) * corners[rows, start] + fraction * corners[rows, end]
        children = []
        for kept, replaced in itertools.permutations([start, end]):
            child = [cells.copy(), corners.copy(), facets.copy(), parents]
            child[0][rows, replaced] = mesh.vertex_count + edge
            child[1][rows, replaced] = new_corner
            child[2][rows, kept] = INTERIOR
            children.append(child)
        waiting = [np.concatenate(pair) for pair in zip(*children, strict=True)]

    cells, corners, facets, parents = (np.concatenate(arrays) for arrays in zip(*finished, strict=True))
    edge_depths = np.concatenate([mesh.edge_depths, mesh.edge_depths[edges].min(axis=1)])
    return sorted_mesh(mesh.geometry, cells, mesh.roots[parents], corners, facets, edge_depths), parents


def _keys(edges: Ints, vertex_count: int) -> Ints:
    """Return one integer for each pair of vertices (..., 2), whatever their order."""
    return np.minimum(edges[..., 0], edges[..., 1]).astype(np.int64) * vertex_count + np.maximum(
        edges[..., 0], edges[..., 1]
    )


def _is_junction(mesh: SimplexMesh, ridges: SingularRidges) -> Bools:
    """Return which vertices (V,) join strongly singular edges that do not continue each other."""
    first, second = entity_vertices(mesh.dimension, 1).T
    directions = np.zeros((len(mesh.edges), mesh.dimension))
    directions[mesh.entities[1]] = (mesh.spans[:, second] - mesh.spans[:, first]) / mesh.edge_lengths[..., None]
    strong = ridges.vertices[ridges.exponents < STRONG_EXPONENT]
    directions = directions[np.searchsorted(_keys(mesh.edges, mesh.vertex_count), _keys(strong, mesh.vertex_count))]
    outward_sum = np.zeros((mesh.vertex_count, mesh.dimension))
    np.add.at(outward_sum, strong, np.stack([directions, -directions], axis=1))
    is_bent = (outward_sum**2).sum(axis=1) > 2 * (1 - STRAIGHT_COSINE)
    counts = np.bincount(strong.ravel(), minlength=mesh.vertex_count)
    return (counts > 2) | (counts == 2) & is_bent


def _pieces_of_edges(mesh: SimplexMesh, finer: SimplexMesh, parents: Ints, edges: Ints) -> Ints:
    """Return the edges (k, 2) of a finer mesh that lie on the given edges of the mesh that it came from."""
    local_edges, coarse_corners = entity_vertices(mesh.dimension, 1), mesh.corners_in_root[parents]
    axes = coarse_corners[:, 1:] - coarse_corners[:, :1]
    in_parent = (finer.corners_in_root - coarse_corners[:, :1]) @ np.linalg.inv(axes)
    # One layer leaves barycentric coordinates that are 0 or at least 1/8.
    is_between = np.concatenate([1 - in_parent.sum(axis=2, keepdims=True), in_parent], axis=2) > 1e-3
    spanned = is_between[:, local_edges].any(axis=2)  # (cells, edges, the parent's vertices)
    cell, edge = np.nonzero(spanned.sum(axis=2) == 2)
    ends = mesh.cells[parents[cell]][spanned[cell, edge]].reshape(-1, 2)
    is_piece = np.isin(_keys(ends, mesh.vertex_count), _keys(edges, mesh.vertex_count))
    return finer.edges[np.unique(finer.entities[1][cell[is_piece], edge[is_piece]])]
