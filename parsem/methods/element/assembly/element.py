"""One spectral element: its nodes, and the Laplacian, potential and Robin terms on them."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial, reduce

import numpy as np
from scipy import sparse

from parsem.arrays import Floats, Ints
from parsem.errors import InputError
from parsem.geometry.domain import INTERIOR
from parsem.methods.element.coefficients import Coefficients, Subproblem
from parsem.methods.element.error.aliasing import Aliasing, find_aliasing, inset_positions
from parsem.methods.element.mesh.mesh import Mesh
from parsem.numerics import lobatto
from parsem.problem.model import Field


@cache
def quadrature(shape: tuple[int, ...]) -> Floats:
    return reduce(np.multiply.outer, [lobatto.weights(size - 1) for size in shape])


@cache
def interface_and_interior(shape: tuple[int, ...]) -> tuple[Ints, Ints]:
    """The flat numbers of the nodes on an element's boundary, and of the others."""
    inside = np.zeros(shape, bool)
    inside[(slice(1, -1),) * len(shape)] = True
    return np.flatnonzero(~inside), np.flatnonzero(inside)


@dataclass(frozen=True)
class BoundaryFace:
    """A face on the boundary. Its arrays have the shape of the face's grid."""

    label: int
    axis: int
    nodes: Ints  # flat numbers in the element
    measure: Floats  # quadrature weights of ds
    coefficient: Floats | None  # where the condition is an expression
    aliasing: Aliasing | None

    def robin(self, coefficients: Coefficients, case: Subproblem) -> Floats | float:
        condition = coefficients.condition(self.label, case)
        return np.asarray(self.coefficient) if callable(condition) else condition


@dataclass(frozen=True)
class Element:
    """Arrays have the shape of the node grid."""

    mass: Floats
    metric: dict[tuple[int, int], Floats]  # ∫|∇u|² = Σ metric[a, b] ∂_a u ∂_b u; only a ≤ b, and no zeros
    potential: Floats
    aliasing: Aliasing | None
    walls: tuple[BoundaryFace, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.mass.shape

    def gradient(self, values: Floats) -> list[Floats]:
        """Reference derivatives of (*grid, m) values."""
        return [lobatto.along(lobatto.derivative(size - 1), values, axis) for axis, size in enumerate(self.shape)]

    def apply(self, values: Floats) -> Floats:
        """(K + V) times (*grid, m) values."""
        slopes = self.gradient(values)
        result = (self.mass * self.potential)[..., None] * values
        for axis, size in enumerate(self.shape):
            flux = sum(
                weight[..., None] * slopes[a + b - axis] for (a, b), weight in self.metric.items() if axis in (a, b)
            )
            result += lobatto.along(lobatto.derivative(size - 1).T, np.asarray(flux), axis)
        return result

    def dense_matrix(self) -> Floats:
        """K + V, filled through views of its diagonals: a term couples nodes that differ along two axes at most."""
        rows = "ijk"[: len(self.shape)]
        derivatives = [lobatto.derivative(size - 1) for size in self.shape]
        half = np.zeros(self.shape * 2)
        for (a, b), weight in self.metric.items():
            if a == b:
                columns, free = rows.replace(rows[a], "p"), "p"
                recipe = f"q{rows[a]},{rows.replace(rows[a], 'q')},qp"
                term = np.einsum(f"{recipe}->{rows}p", derivatives[a], weight / 2, derivatives[a])
            else:
                columns, free = rows.replace(rows[a], "p").replace(rows[b], "q"), "pq"
                left = np.einsum(f"p{rows[a]},{rows.replace(rows[a], 'p')}->{rows}p", derivatives[a], weight)
                term = np.einsum(f"{rows}p,{rows[b]}q->{rows}pq", left, derivatives[b])
            view = np.einsum(f"{rows}{columns}->{rows}{free}", half)
            view += term
        half = half.reshape(self.mass.size, -1)
        matrix = half + half.T
        matrix[np.diag_indices_from(matrix)] += (self.mass * self.potential).ravel()
        return matrix

    def sparse_matrix(self) -> sparse.coo_matrix:
        """K + V."""
        derivatives = _sparse_derivatives(self.shape)
        matrix = sparse.diags((self.mass * self.potential).ravel())
        for (a, b), weight in self.metric.items():
            term = derivatives[a].T @ sparse.diags(weight.ravel()) @ derivatives[b]
            matrix = matrix + (term if a == b else term + term.T)
        return sparse.coo_matrix(matrix)


@cache
def _sparse_derivatives(shape: tuple[int, ...]) -> list[sparse.csr_matrix]:
    def factors(axis: int) -> list:
        return [lobatto.derivative(n - 1) if other == axis else sparse.identity(n) for other, n in enumerate(shape)]

    return [reduce(partial(sparse.kron, format="csr"), factors(axis)) for axis in range(len(shape))]


def build_elements(
    mesh: Mesh, chosen: Sequence[int] | Ints, coefficients: Coefficients, diameter: float
) -> list[Element]:
    chosen = np.asarray(chosen, int)
    elements = {}
    for batch, degrees in _batches(mesh, chosen):
        positions, jacobians = mesh.locate(batch, [lobatto.nodes(degree) for degree in degrees])
        for index, position, jacobian in zip(batch, positions, jacobians, strict=True):
            extents = mesh.lengths[index] / diameter
            elements[index] = _build(position, jacobian, mesh.faces[index], extents, coefficients)
    return [elements[index] for index in chosen]


def _batches(mesh: Mesh, chosen: Ints) -> Iterator[tuple[Ints, Ints]]:
    for degrees in np.unique(mesh.degrees[chosen], axis=0):
        alike = chosen[(mesh.degrees[chosen] == degrees).all(axis=1)]
        for start in range(0, len(alike), 64):
            yield alike[start : start + 64], degrees


def _adjugate(jacobian: Floats) -> Floats:
    """det J times the gradients of the reference coordinates, as (..., axis, d)."""
    columns = np.moveaxis(jacobian, -1, 0)
    if len(columns) == 2:
        return np.stack([columns[1][..., ::-1] * [1, -1], columns[0][..., ::-1] * [-1, 1]], axis=-2)
    return np.stack([np.cross(columns[axis - 2], columns[axis - 1]) for axis in range(3)], axis=-2)


def _build(positions: Floats, jacobian: Floats, faces: Ints, extents: Floats, coefficients: Coefficients) -> Element:
    shape = positions.shape[:-1]
    normals = _adjugate(jacobian)
    determinant = np.einsum("...d,...d", normals[..., 0, :], jacobian[..., 0])
    if determinant.min() <= 0:
        where = positions.reshape(-1, len(shape))[determinant.argmin()] + coefficients.patches.origin
        raise InputError(f"domain: a cell is inverted or flat at {_point(where)}; mend the mesh there")
    mass = quadrature(shape) * determinant
    metric = {
        (a, b): quadrature(shape) * np.einsum("...d,...d", normals[..., a, :], normals[..., b, :]) / determinant
        for a, b in itertools.combinations_with_replacement(range(len(shape)), 2)
    }
    for a, b in itertools.combinations(range(len(shape)), 2):
        if (metric[a, b] ** 2 < 1e-28 * metric[a, a] * metric[b, b]).all():
            del metric[a, b]
    potential = _sample(coefficients.problem.potential, "potential", positions, mass, extents, coefficients)

    walls = []
    numbers = np.arange(mass.size).reshape(shape)
    for axis, side in np.argwhere(faces != INTERIOR):
        label, place = int(faces[axis, side]), (*[slice(None)] * axis, -side)
        measure = quadrature(numbers[place].shape) * np.linalg.norm(normals[place][..., axis, :], axis=-1)
        sampled: tuple[Floats | None, Aliasing | None] = (None, None)
        if field := coefficients.varying_condition(label):
            key = f"boundary.{coefficients.patches.parts[label]}"
            sampled = _sample(field, key, positions[place], measure, np.delete(extents, axis), coefficients)
        walls.append(BoundaryFace(label, int(axis), numbers[place], measure, *sampled))
    return Element(mass, metric, *potential, tuple(walls))


def _sample(
    field: Field, key: str, positions: Floats, measure: Floats, extents: Floats, coefficients: Coefficients
) -> tuple[Floats, Aliasing | None]:
    if field.constant is not None:
        return np.full(measure.shape, field.constant), None
    function = partial(coefficients.evaluate, field)
    values = function(inset_positions(positions, coefficients.patches.origin))
    if not np.isfinite(values).all():
        where = positions[~np.isfinite(values)][0] + coefficients.patches.origin
        raise InputError(f"{key}: {field.text} is not finite at {_point(where)}; it must be bounded on the domain")
    return values, find_aliasing(function, positions, values, measure, extents)


def _point(position: Floats) -> str:
    return "(" + ", ".join(f"{x:.6g}" for x in position) + ")"
