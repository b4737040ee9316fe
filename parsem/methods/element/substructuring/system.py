"""The discrete system on one mesh: all that the pencils of its sigmas, symmetry classes and bands have in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.methods.element.assembly.element import BoundaryFace, Element, build_elements
from parsem.methods.element.coefficients import Coefficients, Subproblem
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.substructuring.condensation import Condensed, condense
from parsem.methods.element.substructuring.congruence import find_congruences
from parsem.methods.element.substructuring.layout import NodeLayout, choose_layouts, with_absorbed_faces
from parsem.methods.element.substructuring.shifted_matrix import AssembledForm, CondensedForm, Form
from parsem.methods.element.substructuring.skeleton import Skeleton, join, partition
from parsem.methods.element.substructuring.skeleton_matrix import (
    BlockMatrix,
    DistributedMatrix,
    MergedMatrix,
    SkeletonMatrix,
)
from parsem.parallel.team import Team
from parsem.problem.model import DIRICHLET
from parsem.slicing.engines.protocol import Engine, SparseFactors

# Elements are merged if their interfaces have this many nodes on average. A tuning choice: dense fronts then beat a
# general sparse solver, and below it their calls take longer than their arithmetic.
LEAST_INTERFACE_TO_MERGE = 100


@dataclass(frozen=True)
class BoundaryTerms:
    """One subproblem's boundary conditions, on the skeleton nodes that a rank owns."""

    robin: Floats  # (owned,): the diagonal matrix of ∫ σ u v over the boundary
    is_free: Bools  # (owned,): false at Dirichlet nodes
    is_dirichlet: Bools  # the opposite, on the skeleton nodes of all the ranks
    unknowns: int  # the free nodes of the whole mesh, with the interior ones


class ElementSystem:
    """A mesh's elements and its skeleton's matrix, distributed over a team. Every method is collective.

    With a `shift_limit` the form is condensed, and need only hold for shifts below it. With None it is assembled.
    If `subproblems` are given, a condensed form serves only those, and is cheaper for it. It may spend an
    absolute error of `noise` in the eigenvalues on single precision.
    """

    def __init__(
        self,
        mesh: Mesh,
        coefficients: Coefficients,
        shift_limit: float | None,
        engine: Engine,
        team: Team,
        subproblems: Sequence[Subproblem] = (),
        noise: float = 0.0,
    ) -> None:
        self.mesh, self.coefficients, self.engine, self.team = mesh, coefficients, engine, team
        # One rank decides, since ties may round differently on another kind of processor.
        owners = team.broadcast(partition(mesh, team.size))
        own = np.flatnonzero(owners == team.rank)
        self.elements = build_elements(mesh, own, coefficients)  # this rank's
        self.form: Form  # without any reduction
        self.matrix: SkeletonMatrix
        if shift_limit is None:
            nodes = [np.arange(size) for size in (mesh.degrees + 1).prod(axis=1)]
            self.skeleton = Skeleton(mesh, team, owners, nodes, [nodes[number] for number in own])
            self.form = AssembledForm(self.elements, self.skeleton)
            self.matrix = DistributedMatrix(self.skeleton, self.form.indices, engine)
        else:
            layouts = choose_layouts(mesh, coefficients, subproblems)
            condensations = _condense_all(
                self.elements, [layouts[number] for number in own], coefficients, subproblems, shift_limit, noise
            )
            interfaces = [
                each.layout.interface if nodes is None else nodes[each.layout.interface]
                for each, nodes in condensations
            ]
            self.skeleton = Skeleton(mesh, team, owners, [layout.interface for layout in layouts], interfaces)
            self.form = CondensedForm.of(condensations)
            if np.mean([len(layout.interface) for layout in layouts]) >= LEAST_INTERFACE_TO_MERGE:
                self.matrix = MergedMatrix(self.skeleton, engine, mesh.dimension)
            else:
                self.matrix = BlockMatrix(self.skeleton, self.skeleton.global_numbers, engine, mesh.dimension)
        self.shift_limit = min(team.allgather(self.form.shift_limit))  # infinite, except with very large elements
        self.mass = self._assemble_diagonal([element.mass for element in self.elements])  # (owned,)
        self._boundary_terms: dict[Subproblem, BoundaryTerms] = {}
        self._last_blocks: tuple[Form, float, list[Floats]] | None = None

    def boundary_terms(self, subproblem: Subproblem) -> BoundaryTerms:
        """Return a subproblem's Robin term and Dirichlet nodes, which are computed once."""
        if subproblem not in self._boundary_terms:
            self._boundary_terms[subproblem] = self._build_boundary_terms(subproblem)
        return self._boundary_terms[subproblem]

    def on_boundary(self, weight: Callable[[BoundaryFace], Floats | float]) -> Floats:
        """Return the (owned,) diagonal of the matrix of ∮ w u v, over the boundary and the mirrors, for a weight w."""
        terms = [np.zeros(element.mass.size) for element in self.elements]
        for element, term in zip(self.elements, terms, strict=True):
            for face in element.boundary_faces:
                term[face.nodes] += weight(face) * face.measure
        return self._assemble_diagonal(terms)

    def factor(self, form: Form, subproblem: Subproblem, shift: float) -> SparseFactors:
        """Factor A - shift · M on the skeleton, with the form's interiors eliminated. Earlier factors become stale."""
        # The last blocks are kept, since the symmetry classes are counted at the same shifts.
        if self._last_blocks is None or self._last_blocks[0] is not form or self._last_blocks[1] != shift:
            self._last_blocks = None
            self._last_blocks = (form, shift, form.blocks(shift))
        boundary = self.boundary_terms(subproblem)
        return self.matrix.factor(self._last_blocks[2], boundary.robin - shift * self.mass, boundary.is_dirichlet)

    def destroy(self) -> None:
        """Free the matrices now, whoever still refers to the system. Only its mesh may be used afterwards."""
        self.matrix.destroy()
        del self.form, self.elements, self.matrix, self._boundary_terms, self._last_blocks

    def _assemble_diagonal(self, by_element: list[Floats]) -> Floats:
        """Sum diagonal element matrices, given on all their nodes, on the owned nodes of the skeleton."""
        pairs = zip(by_element, self.skeleton.local_numbers, strict=True)
        return self.skeleton.assemble(join([values.ravel()[nodes] for values, nodes in pairs]))

    def _build_boundary_terms(self, subproblem: Subproblem) -> BoundaryTerms:
        robin = self.on_boundary(lambda face: face.robin(self.coefficients, subproblem))
        is_free = robin != DIRICHLET  # Dirichlet is σ = ∞, which survives the sums
        # A rank's elements touch the nodes of other ranks, so it needs their Dirichlet nodes too.
        is_dirichlet = np.concatenate(self.team.allgather(~is_free))
        unknowns = int(self.team.sum(np.array([is_free.sum() + self.form.eliminated_nodes]))[0])
        return BoundaryTerms(np.where(is_free, robin, 0), is_free, is_dirichlet, unknowns)


def _condense_all(
    elements: list[Element],
    layouts: list[NodeLayout],
    coefficients: Coefficients,
    subproblems: Sequence[Subproblem],
    shift_limit: float,
    noise: float,
) -> list[tuple[Condensed, Ints | None]]:
    """Return each element's condensation, which congruent ones share, and its nodes as in `Congruence`. Local."""
    if subproblems:  # they agree on the faces that are absorbed
        elements = [
            with_absorbed_faces(
                element, layout, [face.robin(coefficients, subproblems[0]) for face in element.boundary_faces]
            )
            for element, layout in zip(elements, layouts, strict=True)
        ]
    congruences = find_congruences(elements, layouts)
    originals = dict.fromkeys(congruence.original for congruence in congruences)
    condensed = {each: condense(elements[each], layouts[each], shift_limit, noise) for each in originals}
    return [(condensed[congruence.original], congruence.nodes) for congruence in congruences]
