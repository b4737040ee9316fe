"""A priori hp sizing at the singular edges and vertices of a solid.

A normalised eigenfunction has u² ≈ 1/volume, and its singular terms vary as powers of kr up to kr = 1. So the energy
within the distance r of an edge is about strength · (kr)^(2α) / volume per unit of length, and that within R of a
vertex is about strength · R (kR)^(2ν) / volume. Layers are added until the innermost elements miss little enough of
those energies, and every other element gets the degree that its Bernstein ellipses demand.

Only the strong terms are treated here. The weak ones are left to the a posteriori refinement. The constants are tuning
choices, and everything is local to a rank.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry import topology
from parsem.methods.element.mesh.edge_grading import split_near_faces
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.singularities.corners import Corner, bernstein_ratio, touching_elements
from parsem.methods.element.singularities.edges import SingularEdge, SingularSet, elements_along, elements_at
from parsem.methods.element.sizing.solid_grading import (
    LAYER_BERNSTEIN_RATIO,
    LAYER_RATIO,
    MOST_EDGE_LAYERS,
    MOST_GRADED_NODES,
    MOST_VERTEX_LAYERS,
    SolidGrading,
    junctions_of,
)

# The modelled errors of the innermost elements, and of each layer, are kept below the tolerance divided by these. They
# were chosen so that the estimates of the thick L and of the Fichera corner are about a third of the tolerance.
INNERMOST_EDGE_WEIGHT = 15.0
INNERMOST_VERTEX_WEIGHT = 200.0
EDGE_LAYER_WEIGHT = 4.0
VERTEX_LAYER_WEIGHT = 100.0
# A strip at a graded edge or vertex may be split at this fraction of its width, if it has at least this degree.
NEAR_FRACTION = 0.25
LEAST_SPLIT_DEGREE = 7
# The slowest convergence per degree, 1/ρ, that the degree of an element is raised for.
SLOWEST_CONVERGENCE = 0.55
# If the tolerance would take too many nodes, the aim is relaxed by this factor at a time. The result will then be
# marked in any case, so it gets only a share of the nodes.
RELAXATION = 4.0
RELAXED_NODE_SHARE = 0.4


@dataclass(frozen=True)
class EdgeSizing:
    """The rules that grade a solid for one range of eigenvalues."""

    singular: SingularSet
    # Each is (2,), for the two ends of the range: the wavenumber k, and the absolute error allowed times the volume of
    # the meshed part of the domain.
    wavenumbers: Floats
    allowed: Floats
    degree_range: tuple[int, int]  # the lowest and the highest, which are equal if the degree is fixed

    def graded(self, mesh: Mesh, resolve_waves: Callable[[Mesh], Mesh]) -> Mesh:
        """Grade a mesh, and raise its degrees to what the singular terms need.

        Along a layer, the elements have the degrees of the strips that they were cut from, which waves may have made
        far higher than so small an element needs. So those strips are first split near the edges, if that saves
        nodes. `resolve_waves` gives a mesh the degrees that its waves need.
        """
        if not self.singular.strong_length:
            return mesh
        most_nodes = float(max(MOST_GRADED_NODES, mesh.approximate_nodes))
        sizing, limit, may_split = self, most_nodes, (mesh.degrees >= LEAST_SPLIT_DEGREE)[..., None]
        while True:
            options = [(mesh, sizing._grading(mesh))]
            if may_split.any() and (facing := options[0][1].facing(mesh) & may_split).any():
                finer = resolve_waves(split_near_faces(mesh, facing, NEAR_FRACTION))
                options.append((finer, sizing._grading(finer)))
            sizes = [base.approximate_nodes + grading.added_nodes(base) for base, grading in options]
            if min(sizes) <= mesh.approximate_nodes + limit:
                break
            sizing, limit = replace(sizing, allowed=RELAXATION * sizing.allowed), RELAXED_NODE_SHARE * most_nodes
        base, grading = options[np.argmin(sizes)]
        mesh = grading.apply(base)
        degrees = np.maximum(mesh.degrees, sizing._degrees(mesh, grading))
        return replace(mesh, degrees=topology.largest_on_strip(mesh.cells, degrees))

    def _grading(self, mesh: Mesh) -> SolidGrading:
        """Return the layers after which the innermost elements are within their share of the tolerance.

        Degree p resolves a singular point as well as a linear element that is p² times smaller.
        """
        at_edges, at_vertices = {}, {}
        for edge in (edge for edge in self.singular.edges if edge.strong_terms and edge.is_gradable):
            elements, is_along = elements_along(mesh, edge)
            lengths, degrees = mesh.lengths[elements][~is_along], mesh.degrees[elements][~is_along]
            shrinking = LAYER_RATIO ** np.arange(MOST_EDGE_LAYERS)
            errors = INNERMOST_EDGE_WEIGHT * self._edge_energy(edge, (lengths / degrees**2).max() * shrinking)
            if layers := self._layers(errors, EDGE_LAYER_WEIGHT * self._edge_energy(edge, lengths.max() * shrinking)):
                at_edges[edge] = layers
        junctions = junctions_of(list(at_edges))
        for vertex in sorted({vertex for edge in at_edges for vertex in edge.ends}):
            layers = []
            if term := self.singular.vertex_terms.get(vertex):
                touching = elements_at(mesh, vertex)
                radii = mesh.lengths[touching].max() * LAYER_RATIO ** np.arange(MOST_VERTEX_LAYERS)
                energies = self._vertex_energy(term, radii)
                # At a junction the edges' layers end outside the innermost elements, where the edges limit the rate.
                edges = self.singular.edges_at[vertex] if vertex in junctions else []
                exponent = min([term.exponent, *(each.exponent for edge in edges for each in edge.strong_terms)])
                errors = energies * mesh.degrees[touching].min() ** (-4 * exponent)
                layers = self._layers(INNERMOST_VERTEX_WEIGHT * errors, VERTEX_LAYER_WEIGHT * energies)
            if layers or vertex in junctions:
                at_vertices[vertex] = layers or [self.degree_range[0]]
        return SolidGrading(at_edges, at_vertices)

    def _layers(self, innermost_errors: Floats, energies: Floats) -> list[int]:
        """Return the degree of each layer that is needed, from the error with so many layers and the next one's energy.

        No layer is added once the error is below what the highest degree leaves in the outermost.
        """
        floor = max(1.0, energies[0] * LAYER_BERNSTEIN_RATIO ** (2 * self.degree_range[1]))
        return self._degree_for(energies[innermost_errors > floor], LAYER_BERNSTEIN_RATIO).tolist()

    def _degree_for(self, energies: Floats, ratios: Floats | float) -> Ints:
        """Return the degree p at which the energies times ρ^(−2p) are at most 1, for the given ratios 1/ρ."""
        rates = -2 * np.log(np.clip(ratios, 1e-9, SLOWEST_CONVERGENCE))
        return np.clip(np.ceil(np.log(np.maximum(energies, 1)) / rates), *self.degree_range).astype(int)

    def _degrees(self, mesh: Mesh, grading: SolidGrading) -> Ints:
        """Return (E, 3) the degrees that the graded edges and vertices demand of elements that do not touch them."""
        degrees = np.zeros_like(mesh.degrees)
        sizes = mesh.lengths.max(axis=1)
        for edge in grading.at_edges:
            (ratios, radii), touching = self.singular.near(mesh, edge), touching_elements(mesh, edge.terms[0])
            # A short element, as in the layers round a vertex, holds only its part of the edge's energy.
            energies = self._edge_energy(edge, radii) * np.minimum(sizes / sizes[touching].max(), 1) * ~touching
            degrees = np.maximum(degrees, self._degree_for(EDGE_LAYER_WEIGHT * energies[:, None], ratios))
        for vertex in grading.at_vertices.keys() & self.singular.vertex_terms.keys():
            term = self.singular.vertex_terms[vertex]
            ratios = bernstein_ratio(mesh, term.position)
            energies = self._vertex_energy(term, mesh.lengths.max(axis=1)) * ~elements_at(mesh, vertex)
            degrees = np.maximum(degrees, self._degree_for(VERTEX_LAYER_WEIGHT * energies[:, None], ratios))
        return degrees

    def _edge_energy(self, edge: SingularEdge, radii: Floats) -> Floats:
        """Return the energy within each radius, in units of the allowed error, if all strong edges were like this."""
        phases = np.minimum(np.outer(self.wavenumbers, radii), 1)
        energies = sum((term.strength * phases ** (2 * term.exponent) for term in edge.strong_terms), 0 * phases)
        return self.singular.strong_length * (energies / self.allowed[:, None]).max(axis=0)

    def _vertex_energy(self, term: Corner, radii: Floats) -> Floats:
        """Return the energy within each radius, in units of the allowed error, if all vertices were like this."""
        phases = np.minimum(np.outer(self.wavenumbers, radii), 1)
        energies = term.strength * phases ** (2 * term.exponent) / self.wavenumbers[:, None]
        return len(self.singular.vertex_terms) * (energies / self.allowed[:, None]).max(axis=0)
