"""Which of an element's nodes stay in the skeleton, and which are eliminated with its interior.

A face that two elements share always stays. So does a boundary face whose condition differs between the subproblems of
a mesh, since they all use one condensation. Any other boundary face is *absorbed*: with a Robin condition its nodes
join the interior, and with the Dirichlet condition they are dropped. That shrinks the skeleton and every coupling.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry import topology
from parsem.geometry.domain import INTERIOR
from parsem.methods.element.assembly.element import Element
from parsem.methods.element.coefficients import Coefficients, Subproblem
from parsem.methods.element.mesh.mesh import Mesh
from parsem.problem.model import DIRICHLET

# The three ways in which a face is treated.
KEPT, ABSORBED, DROPPED = range(3)
# A Robin face is absorbed only if |σ| h is below this. A safety limit: a larger σ would add eigenvalues above all the
# interior's others, and with them rounding errors.
LARGEST_ABSORBED_ROBIN = 100.0


@dataclass(frozen=True, eq=False)
class NodeLayout:
    """The division of a grid of nodes. The nodes in neither part are zero. Get it from `node_layout`."""

    shape: tuple[int, ...]
    treatments: Ints  # (d, 2): of each face, by axis and side
    interface: Ints  # the flat numbers of the nodes on the kept faces
    inside: tuple[slice, ...]  # the interior, which is a block of the grid
    interior: Ints  # its flat numbers


@cache
def node_layout(shape: tuple[int, ...], treatments: tuple[int, ...] | None = None) -> NodeLayout:
    """Return the layout of a grid whose 2d faces are treated so, or are all kept."""
    by_face = np.reshape(treatments or [KEPT] * 2 * len(shape), (-1, 2))
    numbers, is_interface = np.arange(np.prod(shape)).reshape(shape), np.zeros(shape, bool)
    for axis, side in np.argwhere(by_face == KEPT):
        is_interface[(*[slice(None)] * axis, -side)] = True
    margins = (by_face != ABSORBED).astype(int).tolist()
    inside = tuple(slice(start, size - end) for size, (start, end) in zip(shape, margins, strict=True))
    return NodeLayout(shape, by_face, np.flatnonzero(is_interface), inside, numbers[inside].ravel())


def choose_layouts(mesh: Mesh, coefficients: Coefficients, subproblems: Sequence[Subproblem]) -> list[NodeLayout]:
    """Return the layout of every element, for a condensation that serves these subproblems, or all if none is given."""
    treatments = np.full(mesh.faces.shape, KEPT)
    for label in np.unique(mesh.faces[mesh.faces != INTERIOR]) if subproblems else ():
        first, *others = (coefficients.condition(label, subproblem) for subproblem in subproblems)
        if callable(first) or any(other != first for other in others):
            continue
        has_label = mesh.faces == label
        if first == DIRICHLET:
            treatments[has_label] = DROPPED
        else:
            treatments[has_label & (abs(first) * mesh.lengths < LARGEST_ABSORBED_ROBIN)[..., None]] = ABSORBED
    treatments[(treatments != KEPT).all(axis=(1, 2))] = KEPT  # a lone element would leave no skeleton
    if _is_pinched(mesh, treatments):
        treatments[:] = KEPT
    rows = zip((mesh.degrees + 1).tolist(), treatments.reshape(len(mesh), -1).tolist(), strict=True)
    return [node_layout(tuple(shape), tuple(row)) for shape, row in rows]


def with_absorbed_faces(element: Element, layout: NodeLayout, robins: Sequence[Floats | float]) -> Element:
    """Return the element with the Robin terms of its interior nodes added to the potential, as σ · measure / mass.

    `robins` holds σ for each of its boundary faces.
    """
    term = np.zeros(element.mass.size)
    for face, robin in zip(element.boundary_faces, robins, strict=True):
        if layout.treatments[face.axis, face.side] == ABSORBED:
            term[face.nodes] += robin * face.measure
    term[layout.interface] = 0  # the skeleton has the Robin terms of its own nodes
    return replace(element, potential=element.potential + term.reshape(element.shape) / element.mass)


def _is_pinched(mesh: Mesh, treatments: Ints) -> bool:
    """Return whether an element shares a vertex or an edge that is on none of its kept faces."""
    if (treatments == KEPT).all():
        return False
    lattice = (3,) * mesh.dimension  # one point for each vertex, edge and face
    numbers = np.array(
        topology.number([topology.lattice_keys(cell, np.full(mesh.dimension, 2)) for cell in mesh.cells])
    )
    is_shared = (np.bincount(numbers.ravel()) > 1)[numbers].reshape(len(mesh), -1)
    for row, shared in zip(treatments.reshape(len(mesh), -1).tolist(), is_shared, strict=True):
        shared[node_layout(lattice, tuple(row)).interface] = False
    return bool(is_shared.any())
