"""The singular edges of a solid, the vertices at which they end or meet, and the convergence that they allow nearby.

At the distance r from an edge, an eigenfunction has the terms c(z) r^α that `corners` lists, with z along the edge. The
factor c is smooth, except at a vertex where the solid is neither a prism along the edge nor half of one. At the
distance R from such a vertex there is a term R^ν, whose energy within R falls as R^(2ν + 1).
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.geometry.domain import INTERIOR
from parsem.methods.element.mesh.edge_grading import axes_along
from parsem.methods.element.mesh.mesh import Mesh, multilinear
from parsem.methods.element.singularities.corners import (
    FAR_LENGTHS,
    GEOMETRIC_NOISE,
    Corner,
    Wedge,
    bernstein_ratio,
    corner_vertices,
    ellipse_ratio,
    touching_elements,
)

# The exponent ν at a vertex is taken as this fraction of the least α of its edges. A heuristic choice, after the
# Dirichlet problem at the Fichera corner, where ν = 0.45 and α = 2/3.
VERTEX_EXPONENT_FRACTION = 0.7
# Two edges continue each other if the cosine of the angle between them is below minus this. A heuristic choice.
STRAIGHT_COSINE = 0.9
# A curved edge is measured as a polygon with this many sides. A tuning choice; it is even, to have a middle vertex.
EDGE_SEGMENTS = 4
_ENDS_AND_MIDDLE = np.array([-1.0, 0.0, 1.0])


@dataclass(frozen=True, eq=False)
class SingularEdge:
    """An edge of the patches with its singular terms."""

    terms: tuple[Corner, ...]
    ends: tuple[int, int]  # vertex numbers, which every refinement of the patches keeps
    path: Floats  # (EDGE_SEGMENTS + 1, 3): points from the first end to the second
    tangents: Floats  # (2, 3): at each end, the unit vector that points into the edge

    @property
    def wedges(self) -> tuple[Wedge, ...]:
        return self.terms[0].wedges

    @property
    def patches(self) -> set[int]:
        """The patches that have this edge."""
        return {wedge.patch for wedge in self.wedges}

    @property
    def length(self) -> float:
        return float(np.linalg.norm(np.diff(self.path, axis=0), axis=1).sum())

    @property
    def strong_terms(self) -> list[Corner]:
        return [term for term in self.terms if term.is_strong]

    @property
    def is_gradable(self) -> bool:
        """Whether layers would help. Where a solid touches itself, they would hide the error but not remove it.

        The shared nodes join two sides that are not joined, and that error falls only as 1/log of the thickness.
        """
        return not self.terms[0].is_contact

    def tangent_at(self, vertex: int) -> Floats:
        return self.tangents[self.ends.index(vertex)]


@dataclass(frozen=True)
class SingularSet:
    """The singular edges of a solid's patches, and the terms at the ends of the strong ones."""

    edges: list[SingularEdge]
    edges_at: dict[int, list[SingularEdge]]  # by vertex
    # By vertex. The exponent is ν + 1/2, so that the energy falls as the power 2·exponent, as it does for any corner.
    vertex_terms: dict[int, Corner]

    @classmethod
    def of(cls, mesh: Mesh, corners: Sequence[Corner]) -> "SingularSet":
        """Collect the terms that `find_corners` gave. The mesh may be any refinement of the patches."""
        terms: dict[tuple[Wedge, ...], list[Corner]] = defaultdict(list)
        for corner in corners:
            terms[corner.wedges].append(corner)
        edges = [_singular_edge(mesh, tuple(each)) for each in terms.values()]
        edges_at = edges_by_vertex(edges)
        found = {vertex: _vertex_term(mesh, vertex, meeting) for vertex, meeting in edges_at.items()}
        return cls(edges, edges_at, {vertex: term for vertex, term in found.items() if term})

    @cached_property
    def strong_length(self) -> float:
        """The total length of the edges that have a strong term."""
        return sum(edge.length for edge in self.edges if edge.strong_terms)

    def near(self, mesh: Mesh, edge: SingularEdge) -> tuple[Floats, Floats]:
        """Return (E, 3) the factor 1/ρ per degree that an edge allows, and (E,) the greatest distance from it.

        Along a grid line, r² is a quadratic whose complex roots are the singular points. With r₁, r₀ and r₂ at the
        line's start, middle and end, the Bernstein ellipse through them has the semi-major axis (r₁ + r₂)/L, where
        L² = 2(r₁² − 2r₀² + r₂²). So a line that is parallel to the edge feels nothing of it. Both results are 0 far
        from the edge, and in the patches round an edge that continues it.
        """
        continuing = {
            patch
            for vertex in edge.ends
            for other in self.edges_at[vertex]
            if edge.tangent_at(vertex) @ other.tangent_at(vertex) < -STRAIGHT_COSINE
            for patch in other.patches
        }
        elements, distances = _distances(mesh, edge, continuing)
        ratios, radii = np.zeros(mesh.degrees.shape), np.zeros(len(mesh))
        radii[elements] = distances.max(axis=(1, 2, 3))
        for axis in range(3):
            start, middle, end = np.moveaxis(distances, axis + 1, 0)
            lengths = np.sqrt(np.maximum(2 * (start**2 - 2 * middle**2 + end**2), 0))
            semi_major = np.divide(start + end, lengths, out=np.full_like(start, np.inf), where=lengths > 0)
            ratios[elements, axis] = ellipse_ratio(semi_major.min(axis=(1, 2)))
        return ratios, radii


def singular_neighbourhoods(mesh: Mesh, corners: Sequence[Corner]) -> Iterator[tuple[Corner, Floats, Bools]]:
    """Yield each singular term, with (E, d) its Bernstein ratio 1/ρ and (E,) the elements that touch it.

    In a solid, the terms of the vertices follow those of the edges.
    """
    if mesh.dimension == 2:
        yield from ((each, bernstein_ratio(mesh, each.position), touching_elements(mesh, each)) for each in corners)
        return
    singular = SingularSet.of(mesh, corners)
    for edge in singular.edges:
        ratios, touching = singular.near(mesh, edge)[0], touching_elements(mesh, edge.terms[0])
        yield from ((term, ratios, touching) for term in edge.terms)
    for vertex, term in singular.vertex_terms.items():
        yield term, bernstein_ratio(mesh, term.position), elements_at(mesh, vertex)


def elements_at(mesh: Mesh, vertex: int) -> Bools:
    """Return (E,) whether each element of a solid has a vertex."""
    return (mesh.cells == vertex).any(axis=(1, 2, 3))


def elements_along(mesh: Mesh, edge: SingularEdge) -> tuple[Ints, Bools]:
    """Return the n elements that hold a piece of an edge, and (n, 3) which of their axes runs along it."""
    is_along = axes_along(corner_vertices(mesh, edge.terms[0]))
    elements = np.flatnonzero(is_along.any(axis=1))
    return elements, is_along[elements]


def edges_by_vertex(edges: Sequence[SingularEdge]) -> dict[int, list[SingularEdge]]:
    """Return those of the edges that end at each vertex."""
    edges_at = defaultdict(list)
    for edge in edges:
        for vertex in edge.ends:
            edges_at[vertex].append(edge)
    return dict(edges_at)


def _edge_axis(wedge: Wedge) -> int:
    """Return the axis of the wedge's patch that runs along the edge."""
    return 3 - sum(wedge.axes)


def _along_edge(mesh: Mesh, wedge: Wedge, coordinates: Floats) -> tuple[Floats, Floats]:
    """Return the patch's positions (n, 3) and Jacobians (n, 3, axis) at n reference coordinates along the edge."""
    reference = np.repeat(coordinates[:, None], 3, axis=1)
    reference[:, wedge.axes] = 2 * np.array(wedge.sides) - 1
    return mesh.maps[wedge.patch](reference)


def _unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def _singular_edge(mesh: Mesh, terms: tuple[Corner, ...]) -> SingularEdge:
    wedge = terms[0].wedges[0]
    path, jacobians = _along_edge(mesh, wedge, np.linspace(-1, 1, EDGE_SEGMENTS + 1))
    first, second = np.moveaxis(mesh.patches.cells[wedge.patch], wedge.axes, (0, 1))[wedge.sides].tolist()
    return SingularEdge(terms, (first, second), path, _unit(jacobians[[0, -1], :, _edge_axis(wedge)]) * [[1], [-1]])


def _vertex_term(mesh: Mesh, vertex: int, edges: list[SingularEdge]) -> Corner | None:
    """Return the term at a vertex, or None if each strong edge there goes on smoothly, if only by reflection.

    An edge does if every boundary face at the vertex is parallel or perpendicular to it, and every strong edge there is
    in line with it and has its exponent. The term has the edge's strength, times the square of the departure from that.
    """
    strong = [(edge.tangent_at(vertex), edge.strong_terms) for edge in edges if edge.strong_terms]
    if not strong:
        return None
    tangents = np.array([tangent for tangent, _ in strong])
    exponents = np.array([min(term.exponent for term in terms) for _, terms in strong])
    strengths = np.array([max(term.strength for term in terms) for _, terms in strong])
    cosines = (tangents @ _boundary_normals(mesh, vertex).T) ** 2
    obliqueness = (4 * cosines * (1 - cosines)).max(axis=1)
    departures = np.maximum(obliqueness, (1 - (tangents @ tangents.T) ** 2).max(axis=1)) + np.ptp(exponents) ** 2
    if departures.max() <= GEOMETRIC_NOISE**2:
        return None
    position = edges[0].path[-edges[0].ends.index(vertex)]
    strength = float((strengths * np.minimum(departures, 1)).max())
    return Corner(VERTEX_EXPONENT_FRACTION * float(exponents.min()) + 0.5, strength, position, ())


def _boundary_normals(mesh: Mesh, vertex: int) -> Floats:
    """Return (n, 3) the unit normals of the patches' boundary faces at a vertex, with either sign."""
    normals = []
    for patch, *sides in np.argwhere(mesh.patches.cells == vertex):
        columns = mesh.maps[patch](2.0 * np.array([sides]) - 1)[1][0].T
        is_boundary = mesh.patches.faces[patch, range(3), sides] != INTERIOR
        normals.append(np.cross(columns[[1, 2, 0]], columns[[2, 0, 1]])[is_boundary])
    return _unit(np.concatenate(normals))


def _distances(mesh: Mesh, edge: SingularEdge, skipped: set[int]) -> tuple[Ints, Floats]:
    """Return n elements near an edge, outside the `skipped` patches, and the distances (n, 3, 3, 3) of their points.

    In the edge's own patches the distance comes from the reference coordinates, by the Jacobian at the edge's middle.
    That holds in the thinnest layer round a curved edge, whose points are closer to it than to any polygon.
    """
    step = mesh.sample_positions.shape[1] // 2
    points = mesh.sample_positions[:, ::step, ::step, ::step]
    reach = FAR_LENGTHS * mesh.lengths.max(axis=1) + edge.length / 2
    is_near = np.linalg.norm(points[:, 1, 1, 1] - edge.path[EDGE_SEGMENTS // 2], axis=1) < reach
    elements = [np.flatnonzero(is_near & ~np.isin(mesh.patch, list(skipped | edge.patches)))]
    sides, from_starts = np.diff(edge.path, axis=0), points[elements[0]][..., None, :] - edge.path[:-1]
    shares = np.clip(np.einsum("...sd,sd->...s", from_starts, sides) / (sides**2).sum(axis=1), 0, 1)
    distances = [np.linalg.norm(from_starts - shares[..., None] * sides, axis=-1).min(axis=-1)]
    for wedge in edge.wedges:
        members = np.flatnonzero(mesh.patch == wedge.patch)
        offsets = multilinear(mesh.offsets[members], [_ENDS_AND_MIDDLE] * 3)[..., wedge.axes]
        columns = _along_edge(mesh, wedge, np.zeros(1))[1][0].T
        across = np.cross(columns[list(wedge.axes)], _unit(columns[_edge_axis(wedge)]))
        reference = wedge.from_corner(mesh.anchors[members])[:, None, None, None] + offsets
        elements.append(members)
        distances.append(np.linalg.norm(reference @ across, axis=-1))
    return np.concatenate(elements), np.concatenate(distances)
