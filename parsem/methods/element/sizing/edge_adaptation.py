"""A posteriori grading of a solid: more layers at the edges and vertices whose innermost elements err too much.

Each layer reduces the error of a term r^α by the factor LAYER_RATIO^(2α). A higher degree reduces it only as p^(−4α),
but may be the cheaper way to a small gain, above all on a faceted surface, whose many edges are all singular.
Everything here is local to a rank.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.geometry import topology
from parsem.methods.element.mesh.edge_grading import axes_along
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.singularities.corners import Corner, corner_vertices
from parsem.methods.element.singularities.edges import SingularSet, elements_at
from parsem.methods.element.sizing.hp_sizing import HIGHEST_DEGREE, LOWEST_DEGREE
from parsem.methods.element.sizing.solid_grading import (
    LAYER_BERNSTEIN_RATIO,
    LAYER_RATIO,
    MOST_EDGE_LAYERS,
    MOST_VERTEX_LAYERS,
    SolidGrading,
    junctions_of,
)


@dataclass(frozen=True)
class EdgeRemedies:
    """Two ways to reduce the errors that singular edges and vertices cause, on a mesh of E elements."""

    is_limited: Bools  # (E, 3): the axes of elements that either way serves
    grading: SolidGrading
    degrees: Ints  # (E, 3): those that would do instead, which may be far too high


def edge_remedies(mesh: Mesh, corners: Sequence[Corner], reduction: Floats, decays_slowly: Bools) -> EdgeRemedies:
    """Return the layers, or else the degrees, by which the errors at the edges would fall enough.

    `reduction` is (E, 3) the factor by which each truncation error must fall, and `decays_slowly` says where the
    coefficients decay as a singular term's do. A weak edge is left out as long as the highest degree would do.
    """
    singular = SingularSet.of(mesh, corners)
    at_edges, at_vertices, is_limited, degrees = {}, {}, np.zeros(mesh.degrees.shape, bool), mesh.degrees
    for edge in (edge for edge in singular.edges if edge.is_gradable):
        marked = corner_vertices(mesh, edge.terms[0])
        across = marked.any(axis=(1, 2, 3))[:, None] & ~axes_along(marked)
        limited = across & (reduction > 1) & (bool(edge.strong_terms) | decays_slowly)
        exponent = min(term.exponent for term in edge.strong_terms or edge.terms)
        sufficient = limited * np.maximum(np.round(mesh.degrees * reduction ** (1 / (4 * exponent))), mesh.degrees + 1)
        if sufficient.max() > (0 if edge.strong_terms else HIGHEST_DEGREE[3]):
            at_edges[edge] = _layers(mesh, across, reduction[limited].max(), exponent)[:MOST_EDGE_LAYERS]
            is_limited |= limited
            degrees = np.maximum(degrees, np.minimum(sufficient, 2 * HIGHEST_DEGREE[3]).astype(int))
    junctions = junctions_of(list(at_edges))
    for vertex in sorted({vertex for edge in at_edges for vertex in edge.ends}):
        touching = np.outer(elements_at(mesh, vertex), np.ones(3, bool))
        needed, term = reduction[touching].max(), singular.vertex_terms.get(vertex)
        if vertex in junctions or (term and needed > 1):
            edge_terms = (each for edge in singular.edges_at[vertex] for each in edge.terms)
            exponent = term.exponent if term else min(each.exponent for each in edge_terms)
            at_vertices[vertex] = _layers(mesh, touching, needed, exponent)[:MOST_VERTEX_LAYERS]
    return EdgeRemedies(is_limited, SolidGrading(at_edges, at_vertices), topology.largest_on_strip(mesh.cells, degrees))


def _layers(mesh: Mesh, shrinking: Bools, reduction: float, exponent: float) -> list[int]:
    """Return the degrees across the layers, at least one, that reduce an error when some (E, 3) axes shrink.

    The elements hold about p^(4α) times their error in energy, of which a layer of degree n misses ρ^(−2n). A layer in
    a large element must also resolve the waves that its parent did, whose degree falls about as the root of the size.
    """
    gain = -2 * exponent * math.log(LAYER_RATIO)
    layers = np.arange(max(1, math.ceil(math.log(reduction) / gain)))
    degree = mesh.degrees[shrinking].max()
    logarithms = math.log(reduction) + 4 * exponent * math.log(degree) - gain * layers
    for_singular_term = logarithms / (-2 * math.log(LAYER_BERNSTEIN_RATIO))
    size = (mesh.lengths / _largest_in_patch(mesh))[shrinking].max()
    for_waves = degree * np.sqrt(size * LAYER_RATIO**layers)
    wanted = np.ceil(np.maximum(for_singular_term, for_waves))
    return np.clip(wanted, LOWEST_DEGREE, HIGHEST_DEGREE[3]).astype(int).tolist()


def _largest_in_patch(mesh: Mesh) -> Floats:
    """Return (E, 1) the greatest length of any element in each element's patch."""
    largest = np.zeros(len(mesh.maps))
    np.maximum.at(largest, mesh.patch, mesh.lengths.max(axis=1))
    return largest[mesh.patch, None]
