"""Check that a file's cells are valid and fit together, and find their boundary."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from parsem.arrays import Bools, Floats, Ints
from parsem.geometry.files.cell_mesh import (
    NO_VERTEX,
    CellMesh,
    Cells,
    Facets,
    are_straight,
    jacobian_determinants,
    node_displacements,
    number_rows,
)
from parsem.geometry.files.cell_types import (
    CORNERS,
    FACETS,
    SIMPLICES,
    CellType,
    lattice,
    linear_type,
    simplex_axes,
)
from parsem.geometry.files.mesh_file import BadMesh, FileBlock, MeshFile

# Safety limits, all well above rounding and well below what a valid mesh shows.
_SAME_POINT = 1e-12  # of the mesh's size
_LEAST_DETERMINANT = 1e-10  # of the largest in the cell
_FLAT_CELL = 1e-14  # det J over the cell's size to the power d
_SAME_SHAPE = 1e-9, 1e-11  # two sides of a facet may differ by these fractions of its size and of the coordinates
_TOUCHING = 1e-4  # in reference coordinates: a hanging node written with few digits still lies this near its edge
_SAMPLES_PER_ORDER = 4  # the steps along each edge of a curved cell at which det J is tested
_BULGE = 0.1  # of its size: how far a cell may reach beyond the box or the ball round its nodes
_NEWTON_STEPS = 8
_BATCH = 5000  # cells, or pairs of a cell and a point


def vertex_numbers(file: MeshFile, points: Floats) -> Ints:
    """Return the vertex number of each node: its own, unless every cell has nodes of its own.

    Files written for plotting do that. Nodes at one place then get one number.
    """
    corners = np.concatenate([block.nodes[:, : _corner_count(block)].ravel() for block in file.full_blocks])
    numbers = np.arange(len(points))
    if np.bincount(corners).max() == 1:
        near = KDTree(points[corners]).query_ball_point(np.nan_to_num(points), _SAME_POINT * np.ptp(points[corners]))
        numbers = np.array([corners[min(found)] if found else node for node, found in enumerate(near)])
        if (numbers[corners] != corners).any():
            warnings.warn("no two cells of the mesh share a node, so nodes at one place were merged", stacklevel=2)
    return numbers


def checked_mesh(file: MeshFile, points: Floats, origin: Floats, numbers: Ints) -> CellMesh:
    """Collect a file's cells of full dimension and match their facets. Raise BadMesh unless they are conforming.

    `numbers` are the `vertex_numbers`. Overlaps need the boundary's names, and are left to `check_overlaps`.
    """
    blocks = tuple(_with_signs(cells, points, origin) for cells in _distinct_cells(file, points, numbers))
    facets = _all_facets(blocks)
    mesh = CellMesh(points, origin, blocks, facets, np.zeros(0, int))
    identities = number_rows(np.sort(facets.vertices, axis=1))
    counts = np.bincount(identities)
    if counts.max() > 2:
        crowded = np.flatnonzero(identities == counts.argmax())
        raise BadMesh(
            f"is not conforming: {len(crowded)} cells share one side of {_cell_of(mesh, facets, crowded[-1])}. "
            "Remove the cells that overlap"
        )
    shared = np.flatnonzero(counts[identities] == 2)
    first, second = (facets[half] for half in shared[np.argsort(identities[shared], kind="stable")].reshape(-1, 2).T)
    _check_not_folded(mesh, first, second)
    if mesh.order > 1:
        _check_same_shape(mesh, first, second)
    boundary = facets[counts[identities] == 1]
    if not len(boundary):
        raise BadMesh("has no boundary: its cells close up, as in a periodic mesh. Save it with its sides apart")
    return replace(mesh, boundary=boundary, pieces=_connected_pieces(mesh, first, second)[_cell_ids(mesh, boundary)])


def _corner_count(block: FileBlock) -> int:
    if not block.kinds:
        raise BadMesh(
            f"has cells of type {block.family} with {block.nodes.shape[1]} nodes, which parsem cannot use. "
            "Mesh with complete triangles, quadrilaterals, tetrahedra, prisms or hexahedra"
        )
    return len(CORNERS[block.family])


def _distinct_cells(file: MeshFile, points: Floats, numbers: Ints) -> Iterator[Cells]:
    """Iterate over the cell types, each with its cells from all blocks. Gmsh 2 repeats a cell once per group."""
    blocks = file.full_blocks
    starts = np.cumsum([1] + [len(block.nodes) for block in blocks])
    by_type: dict[tuple[CellType, ...], list[int]] = defaultdict(list)
    for index, block in enumerate(blocks):
        by_type[tuple(block.kinds)].append(index)
    for kinds, indices in by_type.items():
        nodes = np.concatenate([blocks[index].nodes for index in indices]).astype(int)
        positions = np.concatenate([np.arange(starts[index], starts[index + 1]) for index in indices])
        file_blocks = np.repeat(indices, np.diff(starts)[indices])
        vertices = numbers[nodes[:, : len(CORNERS[kinds[0].family])]]
        kept = np.sort(np.unique(number_rows(np.sort(vertices, axis=1)), return_index=True)[1])
        # Nodes taken in the wrong order lie far from their straight positions.
        kind = min(kinds, key=lambda kind: float(np.abs(node_displacements(kind, points[nodes])).sum()))
        yield Cells(kind, nodes[kept], vertices[kept], positions[kept], file_blocks[kept], np.zeros(len(kept), int))


def _with_signs(cells: Cells, points: Floats, origin: Floats) -> Cells:
    """Fill in the sign of each cell's Jacobian determinant, which must be the same all over the cell."""
    kind, positions = cells.kind, points[cells.nodes]
    straight, corner_count = are_straight(kind, positions), cells.vertices.shape[1]
    # det J is linear on a straight plane cell or tetrahedron, so the corners decide.
    straight_steps = 1 if kind.family in (*SIMPLICES, "quad") else _SAMPLES_PER_ORDER
    signs = np.zeros(len(positions), int)
    signs[straight] = _signs(linear_type(kind.family), positions[straight, :corner_count], straight_steps)
    if not straight.all():
        signs[~straight] = _signs(kind, positions[~straight], _SAMPLES_PER_ORDER * kind.order)
    if not signs.all():
        cell = _describe_cell(cells, int(np.abs(signs).argmin()), points, origin)
        raise BadMesh(
            f"has an inverted or flattened cell: {cell}. Its Jacobian changes sign or vanishes. Check the order of its "
            "nodes, or optimise the mesh so that every cell is convex"
        )
    return replace(cells, signs=signs)


def _signs(kind: CellType, positions: Floats, steps: int) -> Ints:
    """Return the sign of det J on each cell, or 0 if it changes or vanishes on a lattice of so many steps."""
    signs = np.zeros(len(positions), int)
    for rows, determinants in jacobian_determinants(kind, positions, lattice(kind.family, steps)):
        flat = _FLAT_CELL * np.ptp(positions[rows], axis=1).max(axis=1) ** kind.dimension
        least = np.maximum(_LEAST_DETERMINANT * np.abs(determinants).max(axis=1), flat)[:, None]
        signs[rows] = (determinants > least).all(axis=1) * 1 - (determinants < -least).all(axis=1)
    return signs


def _all_facets(blocks: tuple[Cells, ...]) -> Facets:
    """Return every side of every cell, so that an inner facet comes twice."""
    columns = []
    for block, cells in enumerate(blocks):
        count = len(cells.nodes)
        for side, corners in enumerate(FACETS[cells.kind.family]):
            vertices = np.full((count, 4), NO_VERTEX)
            outward = np.where(cells.signs[:, None] > 0, corners, corners[::-1])
            vertices[:, : len(corners)] = np.take_along_axis(cells.vertices, outward, axis=1)
            columns.append((np.full(count, block), np.arange(count), np.full(count, side), vertices))
    return Facets(*(np.concatenate(column) for column in zip(*columns, strict=True)))


def _check_not_folded(mesh: CellMesh, first: Facets, second: Facets) -> None:
    """Two cells lie on opposite sides of their common facet if they run round it in opposite senses."""

    def sense(vertices: Ints) -> Bools:
        if mesh.dimension == 2:
            return vertices[:, 0] < vertices[:, 1]
        rows, count, largest = np.arange(len(vertices)), (vertices != NO_VERTEX).sum(axis=1), vertices.argmax(axis=1)
        return vertices[rows, (largest + 1) % count] < vertices[rows, (largest - 1) % count]

    for pair in np.flatnonzero(sense(first.vertices) == sense(second.vertices))[:1]:
        raise BadMesh(
            f"has an inverted cell: {_cell_of(mesh, first, pair)}, and {_cell_of(mesh, second, pair)}, are folded "
            "over each other. Move their nodes, or mesh again"
        )


def _check_same_shape(mesh: CellMesh, first: Facets, second: Facets) -> None:
    """Compare lattices on the two sides of each facet, by sorted coordinates, which do not depend on their order."""
    largest = max(float(np.abs(mesh.points[cells.vertices]).max()) for cells in mesh.blocks)
    for start in range(0, len(first), _BATCH):
        batch = np.arange(start, min(start + _BATCH, len(first)))
        shapes = np.zeros((2, len(batch), (mesh.order + 1) ** (mesh.dimension - 1), mesh.dimension))
        for shape, facets in zip(shapes, (first[batch], second[batch]), strict=True):
            for selection, points in mesh.facet_points(facets, mesh.order):
                padding = [(0, 0), (0, shape.shape[1] - points.shape[1]), (0, 0)]
                shape[selection] = np.pad(np.sort(points, axis=1), padding, mode="edge")
        slack = _SAME_SHAPE[0] * np.ptp(shapes[0], axis=1).max(axis=1) + _SAME_SHAPE[1] * largest
        for pair in batch[np.abs(shapes[0] - shapes[1]).max(axis=(1, 2)) > slack][:1]:
            raise BadMesh(
                f"is not conforming: {_cell_of(mesh, first, pair)}, and {_cell_of(mesh, second, pair)}, curve their "
                "common side differently. Give them the same order and the same nodes there"
            )


def _cell_ids(mesh: CellMesh, facets: Facets) -> Ints:
    """Return the cell of each facet, with the cells numbered through all blocks."""
    return np.cumsum([0] + [len(cells.nodes) for cells in mesh.blocks])[facets.blocks] + facets.rows


def _connected_pieces(mesh: CellMesh, first: Facets, second: Facets) -> Ints:
    """Return the piece of each cell. Pieces that share only vertices are refused: elements would couple them there."""
    neighbours = (np.ones(len(first)), (_cell_ids(mesh, first), _cell_ids(mesh, second)))
    pieces = connected_components(coo_matrix(neighbours, shape=(mesh.cell_count,) * 2), directed=False)[1]
    by_block = np.split(pieces[:, None], np.cumsum([len(cells.nodes) for cells in mesh.blocks])[:-1])
    piece_of_vertex = np.zeros(len(mesh.points), int)
    for cells, own in zip(mesh.blocks, by_block, strict=True):
        piece_of_vertex[cells.vertices] = own
    for cells, own in zip(mesh.blocks, by_block, strict=True):
        for row in np.flatnonzero((piece_of_vertex[cells.vertices] != own).any(axis=1))[:1]:
            raise BadMesh(
                f"is not conforming: {_describe_cell(cells, row, mesh.points, mesh.origin)}, shares a corner with "
                "another piece of the mesh, but no whole side. Remove hanging nodes and merge duplicate ones, or move "
                "the pieces apart"
            )
    return pieces


def check_overlaps(mesh: CellMesh, may_be_slit: Bools) -> None:
    """Raise BadMesh if the centre of a boundary facet lies on or in another cell.

    That finds hanging nodes, duplicate nodes and overlapping pieces. Two facets that coincide are allowed if both
    `may_be_slit`.
    """
    facets, centers = mesh.boundary, mesh.facet_centers(mesh.boundary)
    tree = KDTree(centers)
    twins = tree.query_pairs(_SAME_POINT * np.abs(centers).max(), output_type="ndarray")
    is_tested = np.ones(len(facets), bool)
    is_tested[twins[may_be_slit[twins].all(axis=1)]] = False
    for block, cells in enumerate(mesh.blocks):
        positions = mesh.points[cells.nodes]
        for rows, near in _points_near_cells(positions, tree):
            kept = is_tested[near] & ((facets.blocks[near] != block) | (facets.rows[near] != rows))
            rows, near = rows[kept], near[kept]
            for pair in np.flatnonzero(_contains(cells.kind, positions[rows], centers[near]))[:1]:
                facet = near[pair]
                other = mesh.blocks[facets.blocks[facet]].numbers[facets.rows[facet]]
                raise BadMesh(
                    f"is not conforming at {describe_point(centers[facet], mesh.points[cells.vertices], mesh.origin)}: "
                    f"cells {cells.numbers[rows[pair]]} and {other} touch or overlap there without sharing a whole "
                    "side. Remove hanging nodes and merge duplicate ones (in Gmsh: `Coherence Mesh;`); for a slit, "
                    "give both of its sides a physical name"
                )


def _points_near_cells(positions: Floats, tree: KDTree) -> Iterator[tuple[Ints, Ints]]:
    """Iterate over batches of pairs of a cell and a point of the tree that lies in the cell's padded bounding box."""
    lows, highs = positions.min(axis=1), positions.max(axis=1)
    middles, half_widths = (lows + highs) / 2, (highs - lows) * (0.5 + _BULGE)
    for start in range(0, len(positions), _BATCH):
        batch = slice(start, start + _BATCH)
        found = tree.query_ball_point(middles[batch], half_widths[batch].max(axis=1), p=np.inf)
        rows = start + np.repeat(np.arange(len(found)), list(map(len, found)))
        points = np.concatenate(found).astype(int)
        in_box = np.flatnonzero((np.abs(tree.data[points] - middles[rows]) <= half_widths[rows]).all(axis=1))
        for first in range(0, len(in_box), _BATCH):
            yield rows[in_box[first : first + _BATCH]], points[in_box[first : first + _BATCH]]


def _contains(kind: CellType, positions: Floats, targets: Floats) -> Bools:
    """Return whether each closed cell contains its target, by Newton's method confined to the reference cell."""
    reference = np.tile(CORNERS[kind.family].mean(axis=0), (len(targets), 1))
    offsets, targets, joined = positions - positions[:, :1], targets - positions[:, 0], simplex_axes(kind.family)
    is_affine = kind.order == 1 and kind.family in SIMPLICES
    for _ in range(2 if is_affine else _NEWTON_STEPS):
        residuals = targets - np.einsum("cn,cnx->cx", kind.shape_functions(reference), offsets)
        step = np.linalg.solve(offsets.swapaxes(1, 2) @ kind.shape_gradients(reference), residuals[..., None])[..., 0]
        reference = (reference + step).clip(0, 1)
        reference[:, :joined] /= np.maximum(1, reference[:, :joined].sum(axis=1, keepdims=True))
    return np.abs(step).max(axis=1) < _TOUCHING / 2


def describe_point(point: Floats, others: Floats, origin: Floats) -> str:
    """Format a point in the user's coordinates, without noise at the rounding level of some other points."""
    noise = _SAME_POINT * np.abs(others).max()
    return "(" + ", ".join(f"{x if abs(x) > noise else 0:.8g}" for x in point + origin) + ")"


def _describe_cell(cells: Cells, row: int, points: Floats, origin: Floats) -> str:
    corners = points[cells.vertices[row]]
    return f"cell {cells.numbers[row]}, near {describe_point(corners.mean(axis=0), corners, origin)}"


def _cell_of(mesh: CellMesh, facets: Facets, facet: int) -> str:
    return _describe_cell(mesh.blocks[facets.blocks[facet]], facets.rows[facet], mesh.points, mesh.origin)
