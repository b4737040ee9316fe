"""The boundary functions of the element method in the plane: one panel for each face on the boundary.

On a Dirichlet face, ∂u/∂n is not the derivative of the element's interpolant, whose relative error is the square root
of the eigenvalue's and is largest at the boundary. It is the flux that the weak form defines,

    ∮ v ∂u/∂n ds = ∫ ∇u·∇v + (V − λ) u v dx,

for the basis function v of each node of the face. The mass matrix is diagonal and u is 0 there, so λ drops out.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.methods.boundary_panels import Panel, gauss, join_panels, point_count
from parsem.methods.element.assembly.element import BoundaryFace, Element
from parsem.methods.element.coefficients import Subproblem, wavenumber_squared
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.substructuring.system import ElementSystem
from parsem.methods.interface import BoundaryFunctions
from parsem.problem.model import DIRICHLET

# The points of a panel are rounded up to a multiple of this, so that consecutive slices share them. A tuning choice.
POINT_STEP = 6


class _WallFace:
    """A face of an element on the boundary, with what all the slices and sigmas of its mesh have in common."""

    def __init__(self, mesh: Mesh, number: int, element: Element, face: BoundaryFace) -> None:
        """`number` is the element's in the mesh."""
        self._mesh, self._number, self.element, self.face = mesh, number, element, face
        self._sampling: tuple[Panel, Floats] | None = None  # the last panel's geometry, and the interpolation to it

    @cached_property
    def flux_matrix(self) -> Floats:
        return _flux_matrix(self.element, self.face)

    def panel(self, traces: Floats, is_dirichlet: bool, wavenumber: float, perimeter: float) -> Panel:
        """Return the face as a panel, with the (nodes, m) traces interpolated to its Gauss points."""
        length = self._mesh.lengths[self._number, 1 - self.face.axis]
        needed = POINT_STEP * math.ceil(point_count(wavenumber, length, perimeter) / POINT_STEP)
        count = max(len(traces), needed)
        if self._sampling is None or len(self._sampling[0].points) != count:
            self._sampling = self._sample(gauss(count)[0])
        geometry, interpolation = self._sampling
        panel = replace(geometry, is_dirichlet=is_dirichlet, values=(interpolation @ traces).T.astype(np.float32))
        # The map keeps the orientation, and the reference square lies to the left of its faces ξ = 1 and η = −1.
        return panel.reversed() if self.face.axis == _side(self.face) else panel

    def _sample(self, points: Floats) -> tuple[Panel, Floats]:
        mesh, axis, side = self._mesh, self.face.axis, _side(self.face)
        grid = [np.array([2.0 * side - 1]) if other == axis else points for other in (0, 1)]
        positions, jacobians = mesh.locate(np.array([self._number]), grid)
        start, end = mesh.cells[self._number].take(side, axis=axis).tolist()
        geometry = Panel(
            ends=((start,), (end,)),
            points=positions.reshape(-1, 2) + mesh.patches.origin,
            velocities=jacobians[..., 1 - axis].reshape(-1, 2),
            part=self.face.label,
            is_dirichlet=False,
            values=np.empty((0, len(points))),
        )
        return geometry, self.face.rules[0].interpolation(points)


# For each system that is still in use, the faces on the boundary of each of the rank's elements.
_wall_faces: WeakKeyDictionary[ElementSystem, list[list[_WallFace]]] = WeakKeyDictionary()


class FaceTraces:
    """Collects the traces of a slice's eigenvectors as their nodal values pass by, window by window."""

    def __init__(self, system: ElementSystem, sigma: float) -> None:
        if system not in _wall_faces:
            _wall_faces.clear()  # the solver holds one mesh at a time
            is_mirror = system.coefficients.is_mirror
            _wall_faces[system] = [
                [_WallFace(system.mesh, number, element, f) for f in element.boundary_faces if not is_mirror(f.label)]
                for number, element in zip(system.skeleton.elements.tolist(), system.elements, strict=True)
            ]
        self._system, self._subproblem, self._walls = system, Subproblem(sigma), _wall_faces[system]
        self._squares: list[Floats] = []  # by window, the rank's part of ∫u²
        self._traces: list[list[Floats]] = []  # by window and face, (nodes of the face, m)

    def observing(self, nodal_values: Iterable[Floats]) -> Iterator[Floats]:
        """Pass on the (nodes, m) values of one window on each of the rank's elements, and keep their traces. Local."""
        self._traces.append([])
        self._squares.append(np.zeros(1))
        for element, walls, values in zip(self._system.elements, self._walls, nodal_values, strict=True):
            self._squares[-1] = self._squares[-1] + element.mass.ravel() @ values**2
            for wall in walls:
                self._traces[-1].append(
                    wall.flux_matrix @ values if self._is_dirichlet(wall) else values[wall.face.nodes]
                )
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
        walls, panels = [wall for of_element in self._walls for wall in of_element], []
        perimeter = mesh.copies * sum(team.allgather(sum(float(wall.face.measure.sum()) for wall in walls)))
        # Coherent states take their wavenumber from the mean potential, also on a wall that lies in a barrier.
        moments = np.sum(
            [np.zeros(2), *([e.mass.sum(), (e.mass * e.potential).sum()] for e in system.elements)], axis=0
        )
        volume, integral = team.sum(moments)
        mean = integral / volume
        for wall, *by_window in zip(walls, *self._traces, strict=True):
            robin = np.min(wall.face.robin(system.coefficients, self._subproblem))
            squared = max(float(wavenumber_squared(highest, min(np.median(wall.element.potential), mean), robin)), 0)
            traces = np.concatenate(by_window, axis=1)[:, columns] / norms
            panels.append(wall.panel(traces, self._is_dirichlet(wall), math.sqrt(squared), perimeter))
        if not (by_rank := team.gather(panels)):
            return None
        return join_panels(_unfolded([panel for own in by_rank for panel in own], mesh, parities), first)

    def _is_dirichlet(self, wall: _WallFace) -> bool:
        return self._system.coefficients.condition(wall.face.label, self._subproblem) == DIRICHLET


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
