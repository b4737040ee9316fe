"""The boundary functions of the element method in the plane: one panel for each face on the boundary.

On a Dirichlet face, ∂u/∂n is not the derivative of the element's interpolant, whose relative error is the square root
of the eigenvalue's and is largest at the boundary. It is the flux that the weak form defines,

    ∮ v ∂u/∂n ds = ∫ ∇u·∇v + (V − λ) u v dx,

for the basis function v of each node of the face. The mass matrix is diagonal and u is 0 there, so λ drops out.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.methods.boundary_panels import Panel, gauss, join_panels, point_count
from parsem.methods.element.assembly.element import BoundaryFace, Element
from parsem.methods.element.coefficients import Subproblem, wavenumber_squared
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.substructuring.system import ElementSystem
from parsem.methods.interface import BoundaryFunctions
from parsem.problem.model import DIRICHLET


class FaceTraces:
    """Collects the traces of a slice's eigenvectors as their nodal values pass by, window by window."""

    def __init__(self, system: ElementSystem, sigma: float) -> None:
        self._system, self._subproblem = system, Subproblem(sigma)
        coefficients = system.coefficients
        # For each of the rank's elements, its faces on the boundary, each with its flux matrix if it is Dirichlet.
        self._faces = [
            [
                (face, _flux_matrix(element, face) if self._is_dirichlet(face) else None)
                for face in element.boundary_faces
                if not coefficients.is_mirror(face.label)
            ]
            for element in system.elements
        ]
        self._squares: list[Floats] = []  # by window, the rank's part of ∫u²
        self._traces: list[list[Floats]] = []  # by window and face, (nodes of the face, m)

    def observing(self, nodal_values: Iterable[Floats]) -> Iterator[Floats]:
        """Pass on the (nodes, m) values of one window on each of the rank's elements, and keep their traces. Local."""
        self._traces.append([])
        self._squares.append(np.zeros(1))
        for element, faces, values in zip(self._system.elements, self._faces, nodal_values, strict=True):
            self._squares[-1] = self._squares[-1] + element.mass.ravel() @ values**2
            self._traces[-1] += [values[face.nodes] if flux is None else flux @ values for face, flux in faces]
            yield values

    def gather(self, first: int, columns: Ints, parities: Ints, highest: float) -> BoundaryFunctions | None:
        """Return the functions from index `first` on, over the whole boundary, on the team's rank 0. Collective.

        `columns` (m,) selects and orders the observed vectors, `parities` (m, mirrors) are those of the selected, and
        `highest` bounds their eigenvalues.
        """
        system, mesh, team = self._system, self._system.mesh, self._system.team
        # A rank without elements has seen no vector.
        own_squares = np.concatenate(self._squares)[columns] if system.elements else np.zeros(len(columns))
        norms = np.sqrt(mesh.copies * team.sum(own_squares))
        faces = [(position, face) for position, faces in enumerate(self._faces) for face, _ in faces]
        perimeter = mesh.copies * sum(team.allgather(sum(float(face.measure.sum()) for _, face in faces)))
        panels = []
        for (position, face), *by_window in zip(faces, *self._traces, strict=True):
            traces = np.concatenate(by_window, axis=1)[:, columns] / norms
            panels.append(self._panel(position, face, traces, highest, perimeter))
        if not (by_rank := team.gather(panels)):
            return None
        return join_panels(_unfolded([panel for own in by_rank for panel in own], mesh, parities), first)

    def _is_dirichlet(self, face: BoundaryFace) -> bool:
        return self._system.coefficients.condition(face.label, self._subproblem) == DIRICHLET

    def _panel(self, position: int, face: BoundaryFace, traces: Floats, highest: float, perimeter: float) -> Panel:
        """Return a face of one of the rank's elements, with the (nodes, m) traces interpolated to its Gauss points."""
        system, mesh = self._system, self._system.mesh
        element, number, side, along = (
            system.elements[position],
            system.skeleton.elements[position],
            _side(face),
            1 - face.axis,
        )
        robin = np.min(face.robin(system.coefficients, self._subproblem))
        wavenumber = math.sqrt(max(float(wavenumber_squared(highest, np.median(element.potential), robin)), highest, 0))
        rule = gauss(max(len(traces), point_count(wavenumber, mesh.lengths[number, along], perimeter)))[0]
        grid = [rule, rule]
        grid[face.axis] = np.array([2.0 * side - 1])
        positions, jacobians = mesh.locate(np.array([number]), grid)
        start, end = mesh.cells[number].take(side, axis=face.axis).tolist()
        panel = Panel(
            ends=((start,), (end,)),
            points=positions.reshape(-1, 2) + mesh.patches.origin,
            velocities=jacobians[..., along].reshape(-1, 2),
            part=face.label,
            is_dirichlet=self._is_dirichlet(face),
            values=(traces.T @ element.rules[along].interpolation(rule).T).astype(np.float32),
        )
        # The map keeps the orientation, and the reference square lies to the left of its faces ξ = 1 and η = −1.
        return panel.reversed() if face.axis == side else panel


def _side(face: BoundaryFace) -> int:
    """Return 0 for a face at the low end of its axis, and 1 for one at the high end."""
    return int(face.nodes[0] > 0)


def _flux_matrix(element: Element, face: BoundaryFace) -> Floats:
    """Return the matrix from an element's nodal values to the outward ∂u/∂n at the nodes of a Dirichlet face.

    Its rows are those of the element's matrix, divided by the weights of ds. The basis functions of the face's two
    ends also reach onto the adjacent faces, so the flux through those is taken off, by the interpolant's derivative.
    """
    count, along = len(face.nodes), 1 - face.axis
    units = np.zeros((element.mass.size, count))
    units[face.nodes, np.arange(count)] = 1
    rows = element.apply(units.reshape(*element.shape, count)).reshape(-1, count).T.copy()
    numbers = np.arange(element.mass.size).reshape(element.shape)
    for end, sign in ((0, -1), (-1, 1)):
        corner = np.unravel_index(face.nodes[end], element.shape)
        for axis in (0, 1):
            if (metric := element.metric.get((min(axis, along), max(axis, along)))) is not None:
                line = numbers.take(corner[1 - axis], axis=1 - axis)
                weight = sign * metric[corner] / element.rules[along].weights[end]
                rows[end, line] -= weight * element.rules[axis].derivative[corner[axis]]
    return rows / face.measure[:, None]


def _unfolded(panels: list[Panel], mesh: Mesh, parities: Ints) -> list[Panel]:
    """Return the panels with their images in the mirrors. A vertex is named with the mirrors that have moved it."""
    patches = mesh.patches
    panels = list(panels)
    for number, mirror in enumerate(patches.mirrors):
        faces = np.argwhere(mesh.faces == len(patches.parts) + number)
        fixed = {int(vertex) for cell, axis, side in faces for vertex in mesh.cells[cell].take(side, axis=axis)}
        normal, signs = np.array(mirror.normal), parities[:, number, None].astype(np.float32)
        for panel in list(panels):
            start, end = (name if name[0] in fixed else (*name, number) for name in panel.ends)
            image = Panel(
                ends=(start, end),
                points=mirror.reflect(panel.points),
                velocities=panel.velocities - 2 * np.outer(panel.velocities @ normal, normal),
                part=patches.parts.index(mirror.image_of(patches.parts[panel.part])),
                is_dirichlet=panel.is_dirichlet,
                values=signs * panel.values,
            )
            panels.append(image.reversed())
    return panels
