"""One spectral element: the terms of the weak form on the tensor grid of its rules' nodes.

Each basis function is 1 at one node and 0 at the others, and the nodes also serve for quadrature. With w the weights,
J = ∂x/∂ξ the Jacobian of the element's map, and ∂_a the derivative along reference axis a, sums over the nodes give

    ∫ u v    ≈ Σ mass · u v,                       mass = w det J,
    ∫ ∇u·∇v  ≈ Σ Σ_ab metric[a, b] · ∂_a u ∂_b v,  metric[a, b] = w det J ∇ξ_a·∇ξ_b,
    ∫ V u v  ≈ Σ mass · V u v,
    ∮ σ u v  ≈ Σ measure · σ u v,                  measure = w |det J ∇ξ_a| on a boundary face across axis a.

So every matrix but the stiffness matrix K is diagonal. Everything here is local to a rank.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial, reduce

import numpy as np
from scipy import sparse

from parsem.arrays import Floats, Ints
from parsem.errors import InputError
from parsem.geometry.domain import INTERIOR
from parsem.methods.element.assembly.nodal_coefficients import nodal_values
from parsem.methods.element.coefficients import Coefficients, Subproblem
from parsem.methods.element.mesh.mesh import Mesh
from parsem.numerics import lobatto
from parsem.numerics.nodal_rules import Rules, positions_by_rules, quadrature

# Two axes whose cosine is below this everywhere are orthogonal to rounding, and their metric term is left out.
ORTHOGONAL_COSINE = 1e-14
# The number of elements whose maps are evaluated at once. It bounds the memory, and changes no result.
BATCH_SIZE = 64


@dataclass(frozen=True)
class BoundaryFace:
    """A face of an element on the boundary or on a mirror. Its arrays have the shape of the face's grid of nodes."""

    label: int  # as in `Patches.faces`
    axis: int  # the element's axis that crosses the face
    side: int  # 0 at the start of that axis, and 1 at its end
    rules: Rules  # along the other axes
    nodes: Ints  # flat numbers in the element
    measure: Floats  # quadrature weights of ds
    positions: Floats  # (*grid, d): from the patches' origin
    varying: dict[str, Floats]  # σ at the nodes, by the text of each function of position that it is for some σ

    def robin(self, coefficients: Coefficients, subproblem: Subproblem) -> Floats | float:
        """Return σ at the face's nodes, or as one number, which is infinite for the Dirichlet condition."""
        condition = coefficients.condition(self.label, subproblem)
        return self.varying[condition.text] if callable(condition) else condition

    def slope(self, coefficients: Coefficients, sigma: float) -> Floats | float:
        """Return the derivative of `robin` in the run's σ, the weight w of dλ/dσ = ∮ w u² ds."""
        slope = coefficients.slope(self.label, sigma)
        return nodal_values(slope, self.rules, self.positions, coefficients).values if callable(slope) else slope


@dataclass(frozen=True)
class Element:
    """The terms of the weak form on one element. Arrays have the shape of its grid of nodes."""

    rules: Rules
    positions: Floats  # (*grid, d): from the patches' origin
    mass: Floats
    metric: dict[tuple[int, int], Floats]  # only for a ≤ b, and without the terms that vanish
    potential: Floats
    boundary_faces: tuple[BoundaryFace, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of nodes along each axis, which is the degree plus 1."""
        return self.mass.shape

    def gradient(self, values: Floats) -> list[Floats]:
        """Return the derivative of m functions, given as (*grid, m) values, along each reference axis."""
        return [lobatto.along(rule.derivative, values, axis) for axis, rule in enumerate(self.rules)]

    def apply(self, values: Floats) -> Floats:
        """Multiply (*grid, m) values by the element matrix K + MV, by sum factorisation."""
        slopes = self.gradient(values)
        result = (self.mass * self.potential)[..., None] * values
        for axis, rule in enumerate(self.rules):
            # Of the pair (a, b), one is this axis, so a + b − axis is the other.
            flux = sum(
                weight[..., None] * slopes[a + b - axis] for (a, b), weight in self.metric.items() if axis in (a, b)
            )
            result += lobatto.along(rule.derivative.T, np.asarray(flux), axis)
        return result

    def dense_matrix(self) -> Floats:
        """Return the element matrix K + MV as a dense (nodes, nodes) array.

        K = H + Hᵀ, where H sums D_aᵀ diag(metric[a, b]) D_b over a ≤ b, with the terms a = b halved. Such a term
        couples only nodes that differ along the axes a and b, so it is added to a view of that diagonal of H.
        """
        # In the subscripts, i, j and k number the row's node. The column's node has p along a, and q along b.
        rows = "ijk"[: len(self.shape)]
        derivatives = [rule.derivative for rule in self.rules]
        half = np.zeros(self.shape * 2)
        for (a, b), weight in self.metric.items():
            if a == b:
                columns, free = rows.replace(rows[a], "p"), "p"
                operands = f"q{rows[a]},{rows.replace(rows[a], 'q')},qp"
                term = np.einsum(f"{operands}->{rows}p", derivatives[a], weight / 2, derivatives[a])
            else:
                columns, free = rows.replace(rows[a], "p").replace(rows[b], "q"), "pq"
                left = np.einsum(f"p{rows[a]},{rows.replace(rows[a], 'p')}->{rows}p", derivatives[a], weight)
                term = np.einsum(f"{rows}p,{rows[b]}q->{rows}pq", left, derivatives[b])
            diagonal_view = np.einsum(f"{rows}{columns}->{rows}{free}", half)
            diagonal_view += term
        half = half.reshape(self.mass.size, -1)
        matrix = half + half.T
        matrix[np.diag_indices_from(matrix)] += (self.mass * self.potential).ravel()
        return matrix

    def sparse_matrix(self) -> sparse.coo_matrix:
        """Return the element matrix K + MV in sparse form."""
        derivatives = _sparse_derivatives(self.rules)
        matrix = sparse.diags((self.mass * self.potential).ravel())
        for (a, b), weight in self.metric.items():
            term = derivatives[a].T @ sparse.diags(weight.ravel()) @ derivatives[b]
            matrix = matrix + (term if a == b else term + term.T)
        return sparse.coo_matrix(matrix)


@cache
def _sparse_derivatives(rules: Rules) -> list[sparse.csr_matrix]:
    """Return, for each axis, the Kronecker product I ⊗ D ⊗ I that differentiates flat nodal values along it."""

    def factors(axis: int) -> list:
        return [rule.derivative if n == axis else sparse.identity(rule.degree + 1) for n, rule in enumerate(rules)]

    return [reduce(partial(sparse.kron, format="csr"), factors(axis)) for axis in range(len(rules))]


def build_elements(mesh: Mesh, chosen: Sequence[int] | Ints, coefficients: Coefficients) -> list[Element]:
    """Build the `chosen` elements of a mesh, in that order.

    Raises `InputError` if an element is inverted, or if a coefficient is undefined round a node.
    """
    chosen = np.asarray(chosen, int)
    elements = {}
    for batch, rules in _batches(mesh, chosen):
        positions, jacobians = mesh.locate(np.array(batch), [rule.nodes for rule in rules])
        for number, position, jacobian in zip(batch, positions, jacobians, strict=True):
            elements[number] = _build_element(rules, position, jacobian, mesh.faces[number], coefficients)
    return [elements[number] for number in chosen]


def _batches(mesh: Mesh, chosen: Ints) -> Iterator[tuple[list[int], Rules]]:
    """Yield the chosen elements in batches with equal rules, each with those rules."""
    for rules, positions in positions_by_rules(map(mesh.rules, chosen.tolist())).items():
        alike = chosen[positions].tolist()
        for start in range(0, len(alike), BATCH_SIZE):
            yield alike[start : start + BATCH_SIZE], rules


def _build_element(
    rules: Rules, positions: Floats, jacobian: Floats, labels: Ints, coefficients: Coefficients
) -> Element:
    """Build an element from its nodes' positions (*grid, d) and Jacobians (*grid, d, axis), and its faces' labels."""
    adjugate = _adjugate(jacobian)
    determinant = np.einsum("...d,...d", adjugate[..., 0, :], jacobian[..., 0])
    if determinant.min() <= 0:
        where = positions.reshape(-1, positions.shape[-1])[determinant.argmin()] + coefficients.patches.origin
        raise InputError(f"domain: a cell is inverted or flat at {_format_point(where)}; fix the mesh there")
    return Element(
        rules=rules,
        positions=positions,
        mass=quadrature(rules) * determinant,
        metric=_metric(adjugate, determinant, quadrature(rules)),
        potential=nodal_values(coefficients.problem.potential, rules, positions, coefficients).values,
        boundary_faces=tuple(_boundary_faces(rules, positions, adjugate, labels, coefficients)),
    )


def _adjugate(jacobian: Floats) -> Floats:
    """Return det J ∇ξ_a for each reference axis a, as (..., axis, d)."""
    columns = np.moveaxis(jacobian, -1, 0)
    if len(columns) == 2:
        return np.stack([columns[1][..., ::-1] * [1, -1], columns[0][..., ::-1] * [-1, 1]], axis=-2)
    return np.stack([np.cross(columns[axis - 2], columns[axis - 1]) for axis in range(3)], axis=-2)


def _metric(adjugate: Floats, determinant: Floats, weights: Floats) -> dict[tuple[int, int], Floats]:
    """Return w det J ∇ξ_a·∇ξ_b for a ≤ b, without the pairs of axes that are orthogonal throughout the element."""
    axes = range(determinant.ndim)
    metric = {
        (a, b): weights * np.einsum("...d,...d", adjugate[..., a, :], adjugate[..., b, :]) / determinant
        for a, b in itertools.combinations_with_replacement(axes, 2)
    }
    for a, b in itertools.combinations(axes, 2):
        if (metric[a, b] ** 2 < ORTHOGONAL_COSINE**2 * metric[a, a] * metric[b, b]).all():
            del metric[a, b]
    return metric


def _boundary_faces(
    rules: Rules, positions: Floats, adjugate: Floats, labels: Ints, coefficients: Coefficients
) -> Iterator[BoundaryFace]:
    """Yield those of an element's faces whose (d, 2) labels are not `INTERIOR`."""
    numbers = np.arange(positions[..., 0].size).reshape(positions.shape[:-1])
    for axis, side in np.argwhere(labels != INTERIOR):
        label, face = int(labels[axis, side]), (*[slice(None)] * axis, -side)
        along_face = rules[:axis] + rules[axis + 1 :]
        measure = quadrature(along_face) * np.linalg.norm(adjugate[face][..., axis, :], axis=-1)
        fields = coefficients.varying_conditions(label)
        varying = {
            field.text: nodal_values(field, along_face, positions[face], coefficients).values for field in fields
        }
        yield BoundaryFace(label, int(axis), int(side), along_face, numbers[face], measure, positions[face], varying)


def _format_point(position: Floats) -> str:
    return "(" + ", ".join(f"{x:.6g}" for x in position) + ")"
