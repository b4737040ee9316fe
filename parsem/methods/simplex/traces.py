"""The boundary functions of the simplex method in the plane: one panel for each edge on the boundary."""

import math

import numpy as np

from parsem.arrays import Floats
from parsem.methods.boundary_panels import Panel, gauss, join_panels, point_count
from parsem.methods.element.coefficients import wavenumber_squared
from parsem.methods.interface import BoundaryFunctions
from parsem.methods.simplex.basis import barycentric
from parsem.methods.simplex.coefficients import FacetGroup
from parsem.methods.simplex.pencil import SimplexPencil
from parsem.problem.model import DIRICHLET


class EdgeTraces:
    """Collects the traces of a slice's eigenfunctions, window by window."""

    def __init__(self, pencil: SimplexPencil, highest: float) -> None:
        """`highest` bounds the eigenvalues. Collective."""
        self._pencil = pencil
        mesh, equation = pencil.mesh, pencil.equation
        groups = list(equation.facet_groups(mesh, pencil.cells))
        lengths = [group.rule(mesh, pencil.cells, 1)[1].sum(axis=1) for group in groups]
        perimeter = sum(pencil.team.allgather(sum(float(each.sum()) for each in lengths)))
        squares = wavenumber_squared(highest, equation.potential_range(mesh)[0], -equation.attractions(mesh))
        self._groups: list[tuple[FacetGroup, Floats, Floats]] = []  # with the reference points and the velocities
        for group, own in zip(groups, lengths, strict=True):
            cells = pencil.cells[group.members]
            wavenumber = math.sqrt(max(squares[cells].max(), 0))
            count = max(pencil.basis.degree + 1, point_count(wavenumber, own.max(), perimeter))
            points = barycentric((gauss(count)[0][:, None] + 1) / 2) @ group.corners
            velocities = mesh.jacobians(cells, points) @ (group.corners[1] - group.corners[0]) / 2
            self._groups.append((group, points, np.broadcast_to(velocities, (len(cells), count, 2))))
        self._values: list[list[Floats]] = [[] for _ in groups]  # by group and window, (edges, points, m)

    def add(self, vectors: Floats) -> None:
        """Take in eigenfunctions of unit norm, as coefficients (c, n, m) on the rank's cells. Local."""
        pencil, basis = self._pencil, self._pencil.basis
        for (group, points, _), values in zip(self._groups, self._values, strict=True):
            own = vectors[group.members]
            if group.condition != DIRICHLET:
                values.append((basis.values(points)[:, : basis.size] @ own).astype(np.float32))
                continue
            # With ν normal to the reference edge, n is J⁻ᵀν normalised, and ∂u/∂n = J⁻¹n · ∇_ξ u.
            inverses = np.linalg.inv(pencil.mesh.jacobians(pencil.cells[group.members], points))
            normals = _outward(group) @ inverses
            directions = np.einsum("cqax,cqx->cqa", inverses, normals / np.linalg.norm(normals, axis=-1, keepdims=True))
            gradients = basis.gradients(points)[..., : basis.size]
            values.append((np.einsum("cqa,aqn->cqn", directions, gradients) @ own).astype(np.float32))

    def gather(self, first: int) -> BoundaryFunctions | None:
        """Return the functions that were added, from index `first` on, on the team's rank 0. Collective."""
        mesh, panels = self._pencil.mesh, []
        for (group, points, velocities), by_window in zip(self._groups, self._values, strict=True):
            cells, values = self._pencil.cells[group.members], np.concatenate(by_window, axis=2)
            vertices = barycentric(group.corners).argmax(axis=1)
            along, outward = group.corners[1] - group.corners[0], _outward(group)
            is_forward = np.linalg.det([outward, along]) * np.linalg.det(mesh.jacobians(cells, points)[:, 0]) > 0
            parts = mesh.facets[cells, 3 - vertices.sum()].tolist()
            for k, positions in enumerate(mesh.positions(cells, points)):
                start, end = mesh.cells[cells[k], vertices].tolist()
                panel = Panel(
                    (start, end), positions, velocities[k], parts[k], group.condition == DIRICHLET, values[k].T
                )
                panels.append(panel if is_forward[k] else panel.reversed())
        by_rank = self._pencil.team.gather(panels)
        return join_panels([panel for own in by_rank for panel in own], first) if by_rank else None


def _outward(group: FacetGroup) -> Floats:
    """Return an outward normal of the group's edge in the reference triangle."""
    normal = (group.corners[1] - group.corners[0])[::-1] * [1, -1]
    return normal * np.sign(normal @ (group.corners[0] - 1 / 3))
