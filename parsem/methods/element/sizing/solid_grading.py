"""A choice of layers at a solid's singular edges and vertices, its size, and the mesh that it gives.

Graded edges that follow each other, with no third one and no patch in common, form a *line*. Its layers run along the
whole of it. Any other vertex at which graded edges meet is a *junction*. A junction first gets layers of its own, which
part the lines, and the lines' layers then end in the innermost of those. So no two lines' layers cross. Everything here
is local to a rank.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from parsem.arrays import Bools
from parsem.methods.element.mesh.edge_grading import Layers, axes_along, cut_layers, ill_fitting
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.mesh.subdivision import split
from parsem.methods.element.singularities.corners import corner_vertices
from parsem.methods.element.singularities.edges import SingularEdge, edges_by_vertex, elements_along, elements_at

# The thickness of each layer, relative to the one outside it. A tuning choice. It is above that of a plane mesh, since
# a solid's degrees are dearer.
LAYER_RATIO = 0.15
# The factor 1/ρ per degree across a layer. Derived, from the Bernstein ellipse of [LAYER_RATIO, 1] through 0.
LAYER_BERNSTEIN_RATIO = (1 - LAYER_RATIO**0.5) / (1 + LAYER_RATIO**0.5)
# For predicting sizes. Round an edge, the degree is at least this fraction of that across its outer layer; it is the
# ratio of their log ρ for a right angle. At a junction, a layer takes so many more elements per wedge to close.
DEGREE_ROUND_EDGE = 0.55
CLOSING_ELEMENTS = 2
# The most layers at an edge and at a vertex. Tuning choices; the second keeps positions near the vertex distinct.
MOST_EDGE_LAYERS = 24
MOST_VERTEX_LAYERS = 10
# Grading may add as many nodes as the mesh has without it, or this many if that is more. A tuning choice: they take
# about 5 GB.
MOST_GRADED_NODES = 300_000


@dataclass(frozen=True)
class SolidGrading:
    """The layers that are wanted at edges and vertices, each as the degrees across them, the outermost first."""

    at_edges: Mapping[SingularEdge, Sequence[int]]  # only the edges that want layers
    at_vertices: Mapping[int, Sequence[int]]  # with at least one layer at every junction

    @cached_property
    def junctions(self) -> set[int]:
        return junctions_of(list(self.at_edges))

    @cached_property
    def lines(self) -> list[tuple[list[SingularEdge], Sequence[int]]]:
        """The edges of each line, with the layers of the one among them that wants most."""
        edges = list(self.at_edges)
        if not edges:
            return []
        numbers = {edge: number for number, edge in enumerate(edges)}
        pairs = [
            (numbers[meeting[0]], numbers[meeting[-1]])
            for vertex, meeting in edges_by_vertex(edges).items()
            if vertex not in self.junctions
        ]
        links = coo_matrix((np.ones(len(pairs)), np.reshape(pairs, (-1, 2)).T.astype(int)), shape=(len(edges),) * 2)
        count, labels = connected_components(links, directed=False)
        members = [[edges[number] for number in np.flatnonzero(labels == label)] for label in range(count)]
        return [(line, max((self.at_edges[edge] for edge in line), key=sum)) for line in members]

    def added_nodes(self, mesh: Mesh) -> float:
        """Predict how many nodes `apply` would add to a mesh, without building anything."""
        nodes = 0.0
        for vertex, layers in self.at_vertices.items():
            nodes += 3 * sum(layers) * (mesh.degrees[elements_at(mesh, vertex)].mean(axis=1) ** 2).sum()
        for line, layers in self.lines:
            for edge in line:
                elements, is_along = elements_along(mesh, edge)
                degrees = mesh.degrees[elements]
                around = max(degrees[~is_along].mean(), DEGREE_ROUND_EDGE * layers[0])
                # Each element along the edge gets two per layer, and so does each of the vertices' layers there.
                shells = sum(sum(self.at_vertices.get(vertex, ())) for vertex in edge.ends) * len(edge.wedges)
                closing = CLOSING_ELEMENTS * around * len(edge.wedges) * len(self.junctions.intersection(edge.ends))
                nodes += sum(layers) * around * (2 * (degrees[is_along].sum() + shells) + closing)
        return nodes

    def facing(self, mesh: Mesh) -> Bools:
        """Return (E, 3, 2) the faces of the elements towards which these layers would shrink them."""
        groups = [mesh.cells == vertex for vertex in self.at_vertices]
        faces = np.zeros(mesh.faces.shape, bool)
        for marked in itertools.chain(groups, (corner_vertices(mesh, edge.terms[0]) for edge in self.at_edges)):
            is_along = axes_along(marked)
            # An element that only touches the end of an edge is passed over, so that no strip along the edge is cut.
            elements = np.flatnonzero(is_along.any(axis=1) if is_along.any() else marked.any(axis=(1, 2, 3)))
            on_faces = [np.moveaxis(marked[elements], axis, 1).any(axis=(2, 3)) for axis in (1, 2, 3)]
            faces[elements] |= np.stack(on_faces, axis=1) & ~is_along[elements, :, None]
        return faces

    def apply(self, mesh: Mesh) -> Mesh:
        """Return the mesh with these layers added to any that it has."""
        at_vertices = [Layers(np.array([vertex]), layers) for vertex, layers in self.at_vertices.items()]
        mesh = cut_layers(mesh, at_vertices, LAYER_RATIO)
        # A line that returns to an element, as a loop may, is parted from itself by halving that element.
        ill_fits = [ill_fitting(mesh, line.vertices) for line in self._along_lines(mesh)]
        if np.any(ill_fits):
            mesh = split(mesh, np.outer(1 + np.any(ill_fits, axis=0), np.ones(3, int)))
        return cut_layers(mesh, self._along_lines(mesh), LAYER_RATIO)

    def _along_lines(self, mesh: Mesh) -> list[Layers]:
        """Return each line's layers, round all the mesh's vertices on it other than junctions."""
        groups = []
        for line, layers in self.lines:
            on_edges = np.concatenate([mesh.cells[corner_vertices(mesh, edge.terms[0])] for edge in line])
            groups.append(Layers(np.setdiff1d(on_edges, list(self.junctions)), layers))
        return groups


def junctions_of(edges: Sequence[SingularEdge]) -> set[int]:
    """Return the junctions of some graded edges."""
    return {
        vertex
        for vertex, meeting in edges_by_vertex(edges).items()
        if len(meeting) > 2 or (len(meeting) == 2 and meeting[0].patches & meeting[1].patches)
    }
