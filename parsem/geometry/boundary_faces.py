"""The boundary of a plane domain or a solid as polynomial faces, with its curvature and the angles at its corners.

A face is a polynomial map of the cube [-1, 1]^m, with m = d - 1: a piece of a curve, or of a surface. Nothing is
meshed. The faces of a mesh file are exact, and those of a shape interpolate it to about the rounding error.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from parsem.arrays import Floats, Ints
from parsem.geometry.blocks import grid
from parsem.geometry.domain import Domain
from parsem.geometry.planar.curves import Arc, as_pairs, sample_count
from parsem.geometry.planar.plane_boundary import Loop, PlaneBoundary, Side, polygon_loop
from parsem.geometry.plane_domain import PlaneMesher
from parsem.geometry.sampling import separable_parameters
from parsem.numerics import lobatto

# A curve is cut into `sample_count` pieces, and a circle on a solid into _SECTORS. These degrees then interpolate a
# circle to 1e-14 or better.
_CURVE_DEGREE, _SURFACE_DEGREE, _SECTORS = 8, 12, 8
_SLIT = 1e-10  # faces that meet at a smaller angle than this are the two sides of a slit, since no cell has a cusp
_MOST_EDGE_POINTS, _EDGE_POINTS_IN_ALL = 64, 4096  # Gauss points along the edges of a solid; a tuning choice


@dataclass(frozen=True)
class FacePoints:
    """The geometry at q points in each of n boxes on the faces."""

    points: Floats  # (n, q, d)
    tangents: Floats  # (n, q, m, d): the derivatives along the reference axes
    normals: Floats  # (n, q, d): outward, of unit length
    jacobians: Floats  # (n, q): length or area per unit of the reference cube
    curvatures: Floats  # (n, q): the sum of the principal curvatures, which is (d - 1)/R on a ball


@dataclass(frozen=True)
class CornerPoints:
    """The corners of a plane domain, or a quadrature rule on the edges of a solid. Each is listed once for each side.

    Every junction of two faces is included, so most have the angle π.
    """

    points: Floats  # (n, d)
    weights: Floats  # (n,): 1 in the plane, and a length on a solid
    angles: Floats  # (n,): the interior angle, up to 2π at the tip of a slit
    parts: Ints  # (n,): the part on this side
    other_parts: Ints  # (n,): the part on the other side


@dataclass(frozen=True)
class BoundaryFaces:
    """F faces that cover a boundary. A triangle is a face of which one side has collapsed.

    In 2D the domain is on their left. In 3D the cross product of their two tangents points outwards.
    """

    nodes: Floats  # (F, p + 1, ..., d): the position minus `origin` at the Gauss-Lobatto nodes
    vertices: Ints  # (F, 2, ...): the numbers of the corners, which neighbours share
    parts: Ints  # (F,): indices into Domain.parts
    origin: Floats  # (d,)

    @property
    def degree(self) -> int:
        return self.nodes.shape[1] - 1

    @property
    def axis_count(self) -> int:
        """The dimension m of a face."""
        return self.vertices.ndim - 1

    def at(self, faces: Ints, coordinates: Sequence[Floats]) -> FacePoints:
        """Evaluate n faces on tensor grids, which are given by one array (n, points) per reference axis."""
        orders = np.eye(self.axis_count, dtype=int)
        bases = [self._bases(along_axis) for along_axis in coordinates]

        def derivative(order: Ints) -> Floats:
            values = np.einsum("nai,ni...->na...", bases[0][order[0]], self._coefficients[faces], optimize=True)
            if self.axis_count == 2:
                values = bases[1][order[1]][:, None] @ values
            return values.reshape(len(faces), -1, self.axis_count + 1)

        tangents = np.stack([derivative(order) for order in orders], axis=2)
        if self.axis_count == 1:
            normals = tangents[:, :, 0, ::-1] * [1, -1]
        else:
            normals = np.cross(tangents[:, :, 0], tangents[:, :, 1])
        jacobians = np.linalg.norm(normals, axis=-1)
        normals /= jacobians[..., None]
        # The curvature is the trace of the second fundamental form in the metric g. The adjugate of g is g⁻¹ det g.
        bending = [[-(derivative(one + other) * normals).sum(axis=-1) for one in orders] for other in orders]
        trace = bending[0][0]
        if self.axis_count == 2:
            g = tangents @ tangents.swapaxes(-1, -2)
            trace = g[..., 1, 1] * bending[0][0] - 2 * g[..., 0, 1] * bending[0][1] + g[..., 0, 0] * bending[1][1]
        points = (self.origin + self._first_nodes[faces, None]) + derivative(0 * orders[0])
        return FacePoints(points, tangents, normals, jacobians, trace / jacobians**2)

    def corners(self, inside: float) -> CornerPoints | None:
        """Return the corners or edges. None if the boundary touches itself, so that more than two faces meet in one.

        The points lie `inside` their own face, in its reference coordinates, so that a coefficient which jumps at a
        corner is taken from the right side.
        """
        m, count = self.axis_count, len(self.parts)
        along, rule = np.zeros(1), np.ones(1)
        if m == 2:
            along, rule = legendre.leggauss(
                max(self.degree + 1, min(_MOST_EDGE_POINTS, _EDGE_POINTS_IN_ALL // (4 * count)))
            )
        sides = [self._side(axis, end, along, inside) for axis in range(m) for end in range(2)]
        keys, points, normals, outward, speeds = map(np.concatenate, zip(*sides, strict=True))
        kept = np.flatnonzero(keys[:, 0] != keys[:, -1]) if m == 2 else np.arange(len(keys))
        kept = kept[np.lexsort(keys[kept].T)]
        if len(kept) != 2 * len(np.unique(keys[kept], axis=0)):
            return None
        others = kept.reshape(-1, 2)[:, ::-1].ravel()
        # At a convex corner the other face's normal leans towards the direction in which this face ends.
        turns = np.arctan2(*((normals[others] * direction[kept]).sum(axis=-1) for direction in (outward, normals)))
        angles = np.where(turns > math.pi - _SLIT, 2 * math.pi, math.pi - turns)
        parts = (np.repeat(self.parts[rows % count], len(rule)) for rows in (kept, others))
        return CornerPoints(points[kept].reshape(-1, m + 1), (speeds[kept] * rule).ravel(), angles.ravel(), *parts)

    def _side(self, axis: int, end: int, along: Floats, inside: float) -> tuple[Ints, Floats, Floats, Floats, Floats]:
        """Return, for one side of every face: its sorted vertices, points, normals, outward tangents and speeds.

        The points run from the lower vertex number to the higher, so that they match those of the neighbour.
        """
        count, sign = len(self.parts), 2 * end - 1
        vertices = np.take(self.vertices, end, axis=1 + axis).reshape(count, -1)
        coordinates = [np.where(vertices[:, :1] <= vertices[:, -1:], along, -along)] * self.axis_count
        coordinates[axis] = np.full((count, 1), sign * (1 - inside))
        with np.errstate(invalid="ignore", divide="ignore"):  # on a collapsed side, which is then left out
            found = self.at(np.arange(count), coordinates)
            outward, speeds = sign * found.tangents[:, :, axis], np.ones((count, 1))
            if self.axis_count == 2:
                edge = found.tangents[:, :, 1 - axis]
                speeds = np.linalg.norm(edge, axis=-1)
                outward = outward - edge * ((outward * edge).sum(axis=-1) / speeds**2)[..., None]
            outward = outward / np.linalg.norm(outward, axis=-1, keepdims=True)
        return np.sort(vertices, axis=1), found.points, found.normals, outward, speeds

    def _bases(self, coordinates: Floats) -> list[Floats]:
        """Return the Legendre polynomials (n, points, p + 1) at coordinates, and their first two derivatives."""
        values = legendre.legvander(coordinates, self.degree)
        slope = np.pad(legendre.legder(np.eye(self.degree + 1)), [(0, 1), (0, 0)])
        return [values, values @ slope, values @ (slope @ slope)]

    @cached_property
    def _first_nodes(self) -> Floats:
        return self.nodes.reshape(len(self.parts), -1, self.axis_count + 1)[:, 0]

    @cached_property
    def _coefficients(self) -> Floats:
        """The Legendre coefficients of the position, measured from each face's first node to save digits."""
        coefficients = self.nodes - np.expand_dims(self._first_nodes, tuple(range(1, 1 + self.axis_count)))
        for axis in range(1, 1 + self.axis_count):
            coefficients = np.moveaxis(np.tensordot(lobatto.to_legendre(self.degree), coefficients, (1, axis)), 0, axis)
        return coefficients


def boundary_faces(domain: Domain) -> BoundaryFaces:
    """Return the faces of a domain of two or three dimensions."""
    if domain.shape == "mesh":
        return _of_mesh_file(domain)
    if domain.dimension == 2:
        return _of_plane_boundary(plane_boundary(domain), list(domain.parts))
    given = separable_parameters(domain)
    if domain.shape == "box":
        return _of_box(np.array(given["bounds"], float))
    radius = given["radius"]
    if domain.shape == "ball":
        return _of_revolution([(Arc(-1j * radius, 1j * radius, math.pi), 0)])
    top = 1j * given["height"]
    return _of_revolution([(Arc(0, radius), 1), (Arc(radius, radius + top), 0), (Arc(radius + top, top), 2)])


def plane_boundary(domain: Domain) -> PlaneBoundary:
    """Return the curves that bound a plane shape. The domain must not come from a mesh file."""
    if isinstance(domain.patches, PlaneMesher):
        return domain.patches.boundary
    given = separable_parameters(domain)
    if domain.shape == "rectangle":
        (left, right), (bottom, top) = given["bounds"]
        corners = [0, right - left, complex(right - left, top - bottom), 1j * (top - bottom)]
        return PlaneBoundary((polygon_loop(corners, ("bottom", "right", "top", "left")),), complex(left, bottom))

    def circle(radius: float, turn: float, part: str) -> Loop:
        return Side(Arc(radius, -radius, turn), part), Side(Arc(-radius, radius, turn), part)

    if domain.shape == "disk":
        return PlaneBoundary((circle(given["radius"], math.pi, "wall"),))
    inner, outer = given["radii"]
    return PlaneBoundary((circle(outer, math.pi, "outer"), circle(inner, -math.pi, "inner")))


def _unit_nodes(degree: int, pieces: int = 1) -> Floats:
    """Return the Gauss-Lobatto nodes (pieces, degree + 1) of equal pieces of [0, 1]."""
    return (np.arange(pieces)[:, None] + (lobatto.nodes(degree) + 1) / 2) / pieces


def _of_plane_boundary(boundary: PlaneBoundary, names: list[str]) -> BoundaryFaces:
    nodes: list[Floats] = []
    vertices, parts = [], []
    for loop in boundary.loops:
        first = len(nodes)
        for side in loop:
            pieces = sample_count(side.curve)
            nodes += list(as_pairs(side.curve.at(_unit_nodes(_CURVE_DEGREE, pieces))))
            parts += [names.index(side.part)] * pieces
        starts = np.arange(first, len(nodes))
        vertices.append(np.column_stack([starts, np.roll(starts, -1)]))
    return BoundaryFaces(np.array(nodes), np.concatenate(vertices), np.array(parts), as_pairs(boundary.origin))


def _of_box(bounds: Floats) -> BoundaryFaces:
    """Return the six faces, in the order of the parts. A vertex's number has its three coordinates as binary digits."""
    corners = np.zeros((3, 2, 2, 2, 3), int)
    for axis, end in np.ndindex(3, 2):
        tangential = [(axis + 1) % 3, (axis + 2) % 3][:: 2 * end - 1]
        corners[axis, end][..., tangential] = grid([np.arange(2)] * 2)
        corners[axis, end][..., axis] = end
    faces = corners.reshape(6, 2, 2, 3)
    return BoundaryFaces(faces * (bounds[:, 1] - bounds[:, 0]), faces @ [4, 2, 1], np.arange(6), bounds[:, 0])


def _of_revolution(profile: Sequence[tuple[Arc, int]]) -> BoundaryFaces:
    """Turn a profile about the z axis. It consists of arcs in r + iz with their parts, and goes from pole to pole."""
    counts = [1 if arc.straight else _SECTORS // 2 for arc, _ in profile]
    bands = np.concatenate(
        [arc.at(_unit_nodes(_SURFACE_DEGREE, n)) for (arc, _), n in zip(profile, counts, strict=True)]
    )
    bands = bands[None, :, None, :]  # the axes are the sector, the band, and the face's two
    across = bands.real * np.exp(1j * math.tau * _unit_nodes(_SURFACE_DEGREE, _SECTORS))[:, None, :, None]
    nodes = np.stack(np.broadcast_arrays(across.real, across.imag, bands.imag), axis=-1)
    numbers = np.arange(_SECTORS * (sum(counts) + 1)).reshape(_SECTORS, -1)
    numbers[:, [0, -1]] = numbers[0, [0, -1]]  # the poles
    vertices = np.lib.stride_tricks.sliding_window_view(np.vstack([numbers, numbers[:1]]), (2, 2))
    parts = np.tile(np.repeat([part for _, part in profile], counts), _SECTORS)
    return BoundaryFaces(nodes.reshape(-1, *nodes.shape[2:]), vertices.reshape(-1, 2, 2), parts, np.zeros(3))


def _of_mesh_file(domain: Domain) -> BoundaryFaces:
    # Reading mesh files loads much of SciPy.
    from parsem.geometry.files.cell_mesh import NO_VERTEX
    from parsem.geometry.files.cell_types import CORNERS
    from parsem.geometry.files.file_mesher import file_cells

    cells_and_parts = file_cells(domain)
    assert cells_and_parts is not None
    mesh, parts = cells_and_parts
    facets, m = mesh.boundary, mesh.dimension - 1
    vertices = np.where(facets.vertices == NO_VERTEX, facets.vertices[:, :1], facets.vertices)
    vertices = vertices[:, [0, 1] if m == 1 else [0, 3, 1, 2]]
    (u,) = _unit_nodes(mesh.order)
    linear = np.column_stack([1 - u, u])
    from_corners = linear if m == 1 else np.kron(linear, linear)
    nodes = np.empty((len(facets), len(from_corners), m + 1))
    for block, cells in enumerate(mesh.blocks):
        own = np.flatnonzero(facets.blocks == block)
        rows = facets.rows[own]
        corners = (cells.vertices[rows][:, None, :] == vertices[own][:, :, None]).argmax(axis=2)
        shape_functions = cells.kind.shape_functions(from_corners @ CORNERS[cells.kind.family][corners])
        positions = mesh.points[cells.nodes[rows]]
        nodes[own] = positions[:, :1] + shape_functions @ (positions - positions[:, :1])
    return BoundaryFaces(
        nodes.reshape(-1, *[len(u)] * m, m + 1), vertices.reshape(-1, *[2] * m), parts.labels, mesh.origin
    )
