"""The singular points of a plane domain, or edges of a solid one, and how singular each is."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Bools, Floats
from parsem.geometry.domain import INTERIOR
from parsem.methods.element.coefficients import Coefficients, Subproblem
from parsem.methods.element.mesh import topology
from parsem.methods.element.mesh.mesh import Mesh
from parsem.numerics import lobatto
from parsem.problem.model import DIRICHLET

# The strength of the r^α log r term at a corner whose own exponents are integers.
LOGARITHMIC = 0.01


@dataclass(frozen=True)
class Wedge:
    """One patch's share of a corner."""

    patch: int
    axes: tuple[int, int]
    sides: tuple[int, int]


@dataclass(frozen=True)
class Corner:
    """Eigenfunctions have a term √strength · r^exponent here."""

    exponent: float
    strength: float
    position: Floats  # (d,), less the origin; the middle of an edge in 3D
    wedges: tuple[Wedge, ...]

    @property
    def is_strong(self) -> bool:
        return self.exponent < 1.9 and self.strength > 1e-4


def find_corners(coarse: Mesh, coefficients: Coefficients, cases: Sequence[Subproblem]) -> list[Corner]:
    """`coarse` has one element a patch. A corner that the cases make singular in two ways is listed twice."""
    corners = []
    for wedges in _boundary_fans(coarse):
        walls = [(wedge, k) for wedge in wedges for k in (0, 1) if _label(coarse, wedge, k) != INTERIOR]
        angle = sum(_angle(coarse, wedge) for wedge in wedges)
        position = _at(coarse, wedges[0])[0]
        if len(walls) != 2:  # the domain touches itself here: assume the worst
            corners.append(Corner(0.5, 1.0, position, tuple(wedges)))
            continue
        labels = [_label(coarse, *wall) for wall in walls]
        curvatures = [_curvature(coarse, *wall) for wall in walls]
        beside = np.array([_beside(coarse, *wall) for wall in walls])
        terms = {term for case in cases for term in _terms(angle, labels, curvatures, beside, coefficients, case)}
        corners += [Corner(*term, position, tuple(wedges)) for term in sorted(terms) if term[1] > 1e-20]
    return corners


def corner_vertices(mesh: Mesh, corner: Corner) -> Bools:
    """(E, 2, ..., 2): the elements' vertices that lie on the corner."""
    wedge = corner.wedges[0]
    members = np.flatnonzero(mesh.patch == wedge.patch)
    offsets = mesh.corners[members][..., wedge.axes] - (2 * np.array(wedge.sides) - 1)
    return np.isin(mesh.cells, mesh.cells[members][(np.abs(offsets) < 2e-15).all(axis=-1)])


def _boundary_fans(coarse: Mesh) -> Iterator[list[Wedge]]:
    fans: dict[int, list[Wedge]] = defaultdict(list)
    for first, second in itertools.combinations(range(coarse.dimension), 2):
        keys = coarse.cells if coarse.dimension == 2 else topology.edge_keys(coarse.cells, 3 - first - second)
        for (patch, i, j), key in np.ndenumerate(keys):
            fans[int(key)].append(Wedge(patch, (first, second), (i, j)))
    for wedges in fans.values():
        if any(_label(coarse, wedge, k) != INTERIOR for wedge in wedges for k in (0, 1)):
            yield wedges


def _label(coarse: Mesh, wedge: Wedge, k: int) -> int:
    return int(coarse.faces[wedge.patch, wedge.axes[k], wedge.sides[k]])


def _place(coarse: Mesh, wedge: Wedge) -> list:
    place = [coarse.survey[0].shape[1] // 2] * coarse.dimension
    for axis, side in zip(wedge.axes, wedge.sides, strict=True):
        place[axis] = -side
    return place


def _at(coarse: Mesh, wedge: Wedge) -> tuple[Floats, Floats]:
    place = (wedge.patch, *_place(coarse, wedge))
    return coarse.survey[0][place], coarse.survey[1][place]


def _angle(coarse: Mesh, wedge: Wedge) -> float:
    gradients = np.linalg.inv(_at(coarse, wedge)[1])[list(wedge.axes)]
    first, second = gradients * ((2 * np.array(wedge.sides) - 1) / np.linalg.norm(gradients, axis=1))[:, None]
    return 2 * math.atan2(float(np.linalg.norm(first + second)), float(np.linalg.norm(first - second)))


def _curvature(coarse: Mesh, wedge: Wedge, k: int) -> float:
    """Of the wedge's k-th face, across the corner."""
    axis = wedge.axes[1 - k]
    nodes = coarse.patches.nodes[wedge.patch]
    derivative = lobatto.derivative(nodes.shape[axis] - 1)
    reference = np.zeros((coarse.dimension, 1))
    reference[list(wedge.axes), 0] = 2 * np.array(wedge.sides) - 1
    acceleration = lobatto.resample(lobatto.along(derivative @ derivative, nodes, axis), list(reference)).ravel()
    jacobian = _at(coarse, wedge)[1]
    normal = np.linalg.inv(jacobian)[wedge.axes[k]] * (2 * wedge.sides[k] - 1)
    return float(-acceleration @ normal / np.linalg.norm(normal) / (jacobian[:, axis] @ jacobian[:, axis]))


def _beside(coarse: Mesh, wedge: Wedge, k: int) -> Floats:
    """A point on the wedge's k-th face just off the corner, where a coefficient has that face's value."""
    position, jacobian = _at(coarse, wedge)
    return position + 1e-8 * (1 - 2 * wedge.sides[1 - k]) * jacobian[:, wedge.axes[1 - k]]


def _terms(
    angle: float,
    labels: list[int],
    curvatures: list[float],
    beside: Floats,
    coefficients: Coefficients,
    case: Subproblem,
) -> Iterator[tuple[float, float]]:
    """The exponents and strengths of the terms that are not smooth."""
    conditions = [coefficients.condition(label, case) for label in labels]
    values = [float(coefficients.evaluate(c, point[None])[0]) for c, point in zip(conditions, beside, strict=True)]
    exponent = math.pi / angle / (2 if values.count(DIRICHLET) == 1 else 1)
    size = max(float(np.abs(nodes).max()) for nodes in coefficients.patches.nodes[:64])
    # Next to an integer the corner's own term is nearly a polynomial, and the data's terms take over.
    strength = math.sin(math.pi * exponent) ** 2 if exponent > 0.5 else 1.0
    if strength > 1e-16:
        yield exponent, strength
    if strength > 0.1:
        return
    if abs(angle - math.pi) < 0.4:
        step = 0.0 if values[0] == values[1] else abs(values[0] - values[1]) * size
        for power, jump in ((1.0, step), (2.0, abs(curvatures[0] - curvatures[1]) * size)):
            yield power, min(1.0, jump) ** 2 if jump > 1e-6 else 0.0
    elif not math.isclose(angle, math.pi / 2, rel_tol=1e-6):
        yield max(2.0, round(exponent)), LOGARITHMIC
    elif any(map(coefficients.is_mirror, labels)):
        return
    elif max(map(abs, curvatures)) * size > 1e-6 or any(map(callable, conditions)):
        yield 2.0, LOGARITHMIC
    elif coefficients.problem.potential.constant is None:
        yield 3.0, LOGARITHMIC**2


def closeness(mesh: Mesh, position: Floats) -> Floats:
    """(E, d): 1/ρ of the Bernstein ellipse through a point, for the worst line along each axis; 0 far away.

    The Legendre coefficients of a function that is singular at the point fall by this factor a degree.
    """
    result = np.zeros(mesh.degrees.shape)
    centres = mesh.survey[0][(slice(None), *[mesh.survey[0].shape[1] // 2] * mesh.dimension)]
    nearby = np.flatnonzero(np.linalg.norm(centres - position, axis=1) < 4 * mesh.lengths.max(axis=1))
    points = mesh.survey[0][nearby]
    distances = np.linalg.norm(points - position, axis=-1)
    for axis in range(mesh.dimension):
        lines = np.linalg.norm(np.diff(points, axis=axis + 1), axis=-1).sum(axis=axis + 1)
        ratios = distances.take([0, -1], axis=axis + 1).sum(axis=axis + 1) / np.maximum(lines, 1e-300)
        major = np.maximum(ratios.min(axis=tuple(range(1, mesh.dimension))), 1)
        result[nearby, axis] = 1 / (major + np.sqrt(major - 1) * np.sqrt(major + 1))
    return result


def slowest_decay(mesh: Mesh, corners: Sequence[Corner]) -> Floats:
    """(E, d): the slowest decay of energy, every two degrees, that the corners can hide beneath a wave's modes."""
    decay = np.zeros(mesh.degrees.shape)
    for corner in corners:
        cap = 1.0 if corner.is_strong else 0.3 if corner.exponent < 2.9 else 0.05
        decay = np.maximum(decay, np.minimum(closeness(mesh, corner.position) ** 4, cap))
        touching = corner_vertices(mesh, corner).reshape(len(mesh), -1).any(axis=1)
        decay[touching] = np.maximum(decay[touching], cap)
    return decay
