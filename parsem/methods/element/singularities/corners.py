"""The corners at which eigenfunctions are singular: points of a plane domain, or edges of a solid one.

At a corner of interior angle ω, an eigenfunction has a term r^α with α = π/ω, or α = π/2ω where exactly one of the two
sides is Dirichlet. If α is an integer, that term is a polynomial, and weaker singularities remain: from a jump in σ or
in the curvature, or terms r^n log r that the data force. Each term is given a *strength* between 0 and 1, a heuristic
guess of its squared amplitude. The hp sizing grades the mesh by exponent and strength, and the error estimate assumes a
slow coefficient decay nearby.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Bools, Floats
from parsem.geometry import topology
from parsem.geometry.domain import INTERIOR
from parsem.methods.element.coefficients import Coefficients, Subproblem
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.mesh.subdivision import REFERENCE_ROUNDING
from parsem.numerics import lobatto
from parsem.problem.model import DIRICHLET

# A corner is strong below this exponent and above this strength. Heuristic choices: a strong corner is always graded,
# and the estimate never trusts a geometric decay there. The bound on the exponent leaves out the terms r² log r.
STRONG_EXPONENT = 1.9
STRONG_STRENGTH = 1e-4
# The strength of a term r^n log r that the data force. A heuristic choice.
LOGARITHMIC_STRENGTH = 0.01
# Above this strength, the term r^α hides the weaker ones, which are not listed. A heuristic choice.
DOMINANT_STRENGTH = 0.1
# A term of this strength or less is dropped: its energy is below the rounding error of an eigenvalue.
NEGLIGIBLE_STRENGTH = 1e-16
# A corner within this many radians of π is treated as a point on a smooth boundary. A heuristic choice.
NEARLY_STRAIGHT = 0.4
# Dimensionless jumps, curvatures and departures from a right angle up to this size are taken for errors of the
# geometry's representation. A heuristic choice; as a strength it is 1e-12, the least tolerance.
GEOMETRIC_NOISE = 1e-6
# How far from a corner, in reference units, a face's Robin coefficient is read. About the root of the rounding error.
OFF_CORNER = 1e-8
# A singular point further than this many element lengths from an element's centre is ignored. Derived: on a straight
# element, its Bernstein ellipse has 1/ρ < 0.1, and 1/ρ⁴ is below the fastest decay that the estimate assumes.
FAR_LENGTHS = 4
# A face is concave from this angle between its halves on. Derived: a flatter one has its centre too far away.
LEAST_CONCAVE_BEND = 0.1


@dataclass(frozen=True)
class Wedge:
    """The part of one patch that meets a corner: it lies between the faces (axes[k], sides[k]), for k = 0 and 1."""

    patch: int
    axes: tuple[int, int]
    sides: tuple[int, int]

    def from_corner(self, reference: Floats) -> Floats:
        """Return (..., 2) the coordinates along `axes` of the patch's reference points (..., d), from the corner."""
        return reference[..., self.axes] - (2 * np.array(self.sides) - 1)


@dataclass(frozen=True)
class Corner:
    """A singular term √strength · r^exponent of the eigenfunctions, where r is the distance from the corner."""

    exponent: float
    strength: float
    position: Floats  # (d,): from the patches' origin; in 3D, the middle of the edge
    wedges: tuple[Wedge, ...]  # the patches round it; equal for two terms at the same corner
    # For a term that a coefficient causes, the error within the distance r is (r / length)^(2·exponent) u².
    length: float | None = None
    is_pole: bool = False
    is_contact: bool = False  # the domain touches itself there

    @property
    def is_strong(self) -> bool:
        return self.exponent < STRONG_EXPONENT and self.strength > STRONG_STRENGTH


@dataclass(frozen=True)
class _Side:
    """One of the two boundary faces that meet at a corner."""

    label: int
    curvature: float  # across the corner
    point: Floats  # (d,): on this face, just off the corner


def find_corners(coarse: Mesh, coefficients: Coefficients, subproblems: Sequence[Subproblem]) -> list[Corner]:
    """Return the singular terms of all the subproblems, on a mesh with one element per patch.

    A corner with several terms, in one subproblem or in different ones, is listed once per term.
    """
    # A length that makes σ and curvatures dimensionless. Some of the patches are enough for its order of magnitude.
    size = max(float(np.abs(nodes).max()) for nodes in coarse.patches.nodes[:64])
    corners = []
    for wedges in _boundary_corners(coarse):
        position = _position_and_jacobian(coarse, wedges[0])[0]
        faces = [(wedge, k) for wedge in wedges for k in (0, 1) if _label(coarse, wedge, k) != INTERIOR]
        if len(faces) != 2:
            # The domain touches itself here. Assume the singularity of a slit.
            corners.append(Corner(0.5, 1.0, position, tuple(wedges), is_contact=True))
            continue
        angle = sum(wedge_angle(coarse, wedge) for wedge in wedges)
        sides = [_side(coarse, wedge, k) for wedge, k in faces]
        terms = {term for each in subproblems for term in _singular_terms(angle, sides, size, coefficients, each)}
        corners += [Corner(exponent, strength, position, tuple(wedges)) for exponent, strength in sorted(terms)]
    return corners


def concave_centres(coarse: Mesh) -> Floats:
    """Return (n, 2) the centres of curvature of a plane domain's concave faces, such as those round a hole.

    An eigenfunction that is continued beyond such a face is singular at about that point. A solid has none listed.
    """
    centres = []
    for patch, axis, side in np.argwhere(coarse.faces != INTERIOR) if coarse.dimension == 2 else ():
        line = coarse.sample_positions[patch].take(-side, axis) @ np.array([1, 1j])
        inward = coarse.sample_jacobians[patch].take(-side, axis)[len(line) // 2, :, axis] * (1 - 2 * side)
        middle = line[len(line) // 2]
        first, last = line[0] - middle, line[-1] - middle
        area = (first.conjugate() * last).imag
        if abs(area) > LEAST_CONCAVE_BEND * abs(first * last):
            offset = 1j * (abs(first) ** 2 * last - abs(last) ** 2 * first) / (-2 * area)  # of the circumcentre
            if offset.real * inward[0] + offset.imag * inward[1] < 0:
                centres.append([(middle + offset).real, (middle + offset).imag])
    return np.reshape(centres, (-1, 2))


def corner_vertices(mesh: Mesh, corner: Corner) -> Bools:
    """Return (E, 2, ..., 2) whether each vertex of each element lies on the corner."""
    wedge = corner.wedges[0]
    if mesh.dimension == 2:  # refinement keeps the numbers of the patches' vertices
        return mesh.cells == mesh.patches.cells[(wedge.patch, *wedge.sides)]
    members = np.flatnonzero(mesh.patch == wedge.patch)
    anchors, offsets = wedge.from_corner(mesh.anchors[members]), mesh.offsets[members][..., wedge.axes]
    # The offsets from an anchor on the edge are exact, and may be far below the rounding error of any other.
    slack = (REFERENCE_ROUNDING * (anchors != 0))[:, None, None, None]
    is_on_edge = (np.abs(anchors[:, None, None, None] + offsets) <= slack).all(axis=-1)
    return np.isin(mesh.cells, mesh.cells[members][is_on_edge])


def touching_elements(mesh: Mesh, corner: Corner) -> Bools:
    """Return (E,) whether each element has a vertex on the corner."""
    return corner_vertices(mesh, corner).reshape(len(mesh), -1).any(axis=1)


def bernstein_ratio(mesh: Mesh, position: Floats) -> Floats:
    """Return (E, d) the factor 1/ρ per degree by which the Legendre coefficients fall, given a singular point.

    Along a grid line of length L, whose ends are r₁ and r₂ from the point, the Bernstein ellipse through the point has
    the semi-major axis a = (r₁ + r₂)/L and the parameter ρ = a + √(a² − 1). The worst line along each axis counts. The
    result is 1 on an element that touches the point, and 0 on one that is far from it.
    """
    ratio = np.zeros(mesh.degrees.shape)
    middle = mesh.sample_positions.shape[1] // 2
    centres = mesh.sample_positions[(slice(None), *[middle] * mesh.dimension)]
    nearby = np.flatnonzero(np.linalg.norm(centres - position, axis=1) < FAR_LENGTHS * mesh.lengths.max(axis=1))
    samples = mesh.sample_positions
    if mesh.dimension == 3:  # a solid's lines are measured by their ends and middles alone, for speed
        samples = samples[:, ::middle, ::middle, ::middle]
    points = samples[nearby]
    distances = np.linalg.norm(points - position, axis=-1)
    for axis in range(mesh.dimension):
        line_lengths = np.linalg.norm(np.diff(points, axis=axis + 1), axis=-1).sum(axis=axis + 1)
        semi_major = distances.take([0, -1], axis=axis + 1).sum(axis=axis + 1) / np.maximum(line_lengths, 1e-300)
        ratio[nearby, axis] = ellipse_ratio(semi_major.min(axis=tuple(range(1, mesh.dimension))))
    return ratio


def ellipse_ratio(semi_major: Floats) -> Floats:
    """Return 1/ρ for the Bernstein ellipses with these semi-major axes."""
    semi_major = np.maximum(semi_major, 1)
    return 1 / (semi_major + np.sqrt(semi_major - 1) * np.sqrt(semi_major + 1))


def _singular_terms(
    angle: float, sides: list[_Side], size: float, coefficients: Coefficients, subproblem: Subproblem
) -> Iterator[tuple[float, float]]:
    """Yield the exponent and the strength of each term that is not smooth, at a corner between two sides."""
    conditions = [coefficients.condition(side.label, subproblem) for side in sides]
    robins = [float(coefficients.evaluate(c, side.point[None])[0]) for c, side in zip(conditions, sides, strict=True)]
    exponent = math.pi / angle / (2 if robins.count(DIRICHLET) == 1 else 1)
    # Near an integer exponent, r^α is nearly a polynomial: the rest of it is proportional to sin πα.
    strength = math.sin(math.pi * exponent) ** 2 if exponent > 0.5 else 1.0
    if strength > NEGLIGIBLE_STRENGTH:
        yield exponent, strength
    if strength > DOMINANT_STRENGTH:
        return

    if abs(angle - math.pi) < NEARLY_STRAIGHT:
        # A jump in σ forces a term r log r, and a jump in the curvature a term r² log r.
        robin_jump = 0.0 if robins[0] == robins[1] else abs(robins[0] - robins[1])
        curvature_jump = abs(sides[0].curvature - sides[1].curvature)
        for power, jump in ((1.0, robin_jump * size), (2.0, curvature_jump * size)):
            if jump > GEOMETRIC_NOISE:
                yield power, min(1.0, jump) ** 2
    elif not math.isclose(angle, math.pi / 2, rel_tol=GEOMETRIC_NOISE):
        yield max(2.0, round(exponent)), LOGARITHMIC_STRENGTH
    elif any(coefficients.is_mirror(side.label) for side in sides):
        return  # the boundary crosses the mirror at a right angle, so the whole domain has no corner here
    elif max(abs(side.curvature) for side in sides) * size > GEOMETRIC_NOISE or any(map(callable, conditions)):
        yield 2.0, LOGARITHMIC_STRENGTH
    elif not coefficients.potential_is_constant:
        yield 3.0, LOGARITHMIC_STRENGTH**2


def _boundary_corners(coarse: Mesh) -> Iterator[list[Wedge]]:
    """Yield the wedges round each vertex (2D) or edge (3D) of the patches that lies on a boundary face."""
    wedges_by_key: dict[int, list[Wedge]] = defaultdict(list)
    for first, second in itertools.combinations(range(coarse.dimension), 2):
        keys = coarse.cells if coarse.dimension == 2 else topology.edge_keys(coarse.cells, 3 - first - second)
        for (patch, i, j), key in np.ndenumerate(keys):
            wedges_by_key[int(key)].append(Wedge(patch, (first, second), (i, j)))
    for wedges in wedges_by_key.values():
        if any(_label(coarse, wedge, k) != INTERIOR for wedge in wedges for k in (0, 1)):
            yield wedges


def _label(coarse: Mesh, wedge: Wedge, k: int) -> int:
    """Return the label of the wedge's k-th face."""
    return int(coarse.faces[wedge.patch, wedge.axes[k], wedge.sides[k]])


def _position_and_jacobian(coarse: Mesh, wedge: Wedge) -> tuple[Floats, Floats]:
    """Return the patch's position (d,) and Jacobian (d, axis) at the corner, or at the middle of the edge in 3D."""
    sample = [coarse.sample_positions.shape[1] // 2] * coarse.dimension
    for axis, side in zip(wedge.axes, wedge.sides, strict=True):
        sample[axis] = -side
    index = (wedge.patch, *sample)
    return coarse.sample_positions[index], coarse.sample_jacobians[index]


def wedge_angle(coarse: Mesh, wedge: Wedge) -> float:
    """Return the wedge's interior angle, 2 atan(|n₁ + n₂| / |n₁ − n₂|), from its faces' outward unit normals."""
    gradients = np.linalg.inv(_position_and_jacobian(coarse, wedge)[1])[list(wedge.axes)]
    first, second = gradients * ((2 * np.array(wedge.sides) - 1) / np.linalg.norm(gradients, axis=1))[:, None]
    return 2 * math.atan2(float(np.linalg.norm(first + second)), float(np.linalg.norm(first - second)))


def _side(coarse: Mesh, wedge: Wedge, k: int) -> _Side:
    """Describe the wedge's k-th face. Its curvature is −x″·n / |x′|², along the grid line that leaves the corner."""
    position, jacobian = _position_and_jacobian(coarse, wedge)
    axis = wedge.axes[1 - k]
    tangent = jacobian[:, axis]
    normal = np.linalg.inv(jacobian)[wedge.axes[k]] * (2 * wedge.sides[k] - 1)

    nodes = coarse.patches.nodes[wedge.patch]
    derivative = lobatto.derivative(nodes.shape[axis] - 1)
    reference = np.zeros((coarse.dimension, 1))
    reference[list(wedge.axes), 0] = 2 * np.array(wedge.sides) - 1
    second_derivative = lobatto.resample(lobatto.along(derivative @ derivative, nodes, axis), list(reference)).ravel()
    curvature = float(-second_derivative @ normal / np.linalg.norm(normal) / (tangent @ tangent))
    return _Side(_label(coarse, wedge, k), curvature, position + OFF_CORNER * (1 - 2 * wedge.sides[1 - k]) * tangent)
