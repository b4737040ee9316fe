"""Find the mirror symmetries of a plane boundary, and cut the boundary along one of them."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from parsem.geometry.domain import Mirror
from parsem.geometry.planar.curves import Arc, Curve, Points, PolarCurve
from parsem.geometry.planar.plane_boundary import Loop, PlaneBoundary, Side

# The parameters at which a side is compared with its image. They are irregular, so that no periodic ripple hides.
_PROBES = np.array([0, 0.0731, 0.2113, 0.3719, 0.5, 0.6577, 0.8309, 1])
# Moving the boundary by δ changes an eigenvalue by a fraction of order δ · perimeter / area. A mirror must hold so
# well that this is at most _ASYMMETRY (a safety factor of 1e4 on the default tolerance), or to _ROUNDING diameters.
_ASYMMETRY, _ROUNDING = 1e-12, 4e-15
# A point lies on a mirror within 10 and 5 times those limits, so that every accepted mirror can be cut along.
_ON_MIRROR, _ON_MIRROR_ROUNDING = 1e-11, 2e-14
# A shorter vector than this, in diameters, has no reliable direction.
_SHORTEST_NORMAL = 1e-6
# The search for a perpendicular pair stops after this many single mirrors. It bounds the work on regular polygons.
_MOST_SINGLE_MIRRORS = 8


@dataclass(frozen=True)
class MirrorLine:
    """A mirror in the coordinates of a boundary, which are relative to its origin."""

    point: complex
    normal: complex  # of unit length
    swaps: tuple[tuple[str, str], ...] = ()  # the pairs of boundary parts that the reflection exchanges

    def height(self, points: Points | complex) -> Points:
        """Return the signed distances of points from the line."""
        return ((np.asarray(points) - self.point) * self.normal.conjugate()).real

    def reflect(self, points: Points) -> Points:
        return points - 2 * self.height(points) * self.normal

    def mirror(self, origin: complex) -> Mirror:
        """Return the same mirror in the user's coordinates."""
        point = origin + self.point
        return Mirror((point.real, point.imag), (self.normal.real, self.normal.imag), self.swaps)


def find_mirror_lines(boundary: PlaneBoundary) -> tuple[MirrorLine, ...]:
    """Return two perpendicular mirrors if there are such, else one, else none. Those along x and y are preferred."""
    outer = [side.curve for side in boundary.loops[0]]
    center = sum(map(_anchor, outer)) / len(outer)  # every mirror passes through this point
    found: list[MirrorLine] = []
    for normal in _candidate_normals(boundary, center):
        if line := _verified(boundary, MirrorLine(center, normal)):
            if partner := _verified(boundary, MirrorLine(center, _unit(1j * normal))):
                return line, partner
            found.append(line)
            if len(found) == _MOST_SINGLE_MIRRORS:
                break
    return tuple(found[:1])


def _candidate_normals(boundary: PlaneBoundary, center: complex) -> list[complex]:
    """List the normals that a mirror through `center` can have.

    A mirror maps the first side to itself or to a side whose anchor is equally far from the centre. If that side's
    anchor is the centre itself, as for an ellipse, the first side of a hole is used instead.
    """
    normals = [1, 1j, 1 + 1j, 1 - 1j]
    anchors = [_anchor(side.curve) - center for side in boundary.sides]
    for loop in boundary.loops:
        first = _anchor(loop[0].curve) - center
        normals += [1j * first] + [first - z for z in anchors if math.isclose(abs(z), abs(first), rel_tol=1e-9)]
        if abs(first) > _SHORTEST_NORMAL * boundary.diameter:
            break
    return [_unit(normal) for normal in normals if abs(normal) > _SHORTEST_NORMAL * min(1, boundary.diameter)]


def _unit(normal: complex) -> complex:
    """Normalise a vector, with the sign that makes its first nonzero coordinate positive."""
    normal = normal / abs(normal)
    return (-normal if (normal.real, normal.imag) < (0, 0) else normal) + 0j


def _anchor(curve: Curve) -> complex:
    """Return a point that any reflection maps to the anchor of the curve's image."""
    return curve.center if isinstance(curve, PolarCurve) else (curve.start + curve.end) / 2


def _verified(boundary: PlaneBoundary, line: MirrorLine) -> MirrorLine | None:
    """Return the line with the parts that it exchanges, if it maps sides to sides and whole parts to whole parts."""
    sides = boundary.sides
    slack = max(_ASYMMETRY * boundary.area / sum(boundary.lengths.values()), _ROUNDING * boundary.diameter)
    anchors = np.array([_anchor(side.curve) for side in sides])
    images: dict[str, str] = {}
    for side, anchor in zip(sides, line.reflect(anchors), strict=True):
        probes = line.reflect(side.curve.at(_PROBES))
        near = (sides[n] for n in np.flatnonzero(np.abs(anchors - anchor) <= slack))
        image = next((other for other in near if _largest_distance(other.curve, probes) <= slack), None)
        if image is None or images.setdefault(side.part, image.part) != image.part:
            return None
    order = list(images)
    swaps = tuple((part, image) for part, image in images.items() if order.index(part) < order.index(image))
    return MirrorLine(line.point, line.normal, swaps)


def _largest_distance(curve: Curve, points: Points) -> float:
    return float(np.abs(curve.at(np.clip([curve.locate(point) for point in points], 0, 1)) - points).max())


def positive_half(boundary: PlaneBoundary, line: MirrorLine, part: str) -> PlaneBoundary:
    """Return the boundary of the half on the side of a mirror's normal. The new sides on the mirror are `part`."""
    slack = _ON_MIRROR * boundary.area / sum(boundary.lengths.values()) + _ON_MIRROR_ROUNDING * boundary.diameter
    holes: list[Loop] = []
    chains: list[list[Side]] = []  # each leaves the mirror and returns to it
    for loop in boundary.loops:
        kept = [Side(half, side.part) for side in loop if (half := _positive_piece(side.curve, line, slack))]
        starts = [n for n, side in enumerate(kept) if abs(line.height(side.curve.start)) <= slack]
        if starts:
            ends = [*starts[1:], starts[0] + len(kept)]
            chains += [(kept + kept)[start:end] for start, end in zip(starts, ends, strict=True)]
        elif kept:
            holes.append(tuple(kept))
    # Walking along the mirror with the positive side on the left, each chain's end is joined to the next one's start.
    chains.sort(key=lambda chain: -(chain[0].curve.start * line.normal.conjugate()).imag)
    chains = chains[-1:] + chains[:-1]
    outer: list[Side] = []
    for chain, following in zip(chains, chains[1:] + chains[:1], strict=True):
        outer += [*chain, Side(Arc(chain[-1].curve.end, following[0].curve.start), part)]
    return PlaneBoundary((tuple(outer), *holes), boundary.origin)


def _positive_piece(curve: Curve, line: MirrorLine, slack: float) -> Curve | None:
    """Return what lies of a side on the positive side of a mirror, if anything.

    A side either keeps to one half, or is its own image and then is halved by the mirror.
    """
    if isinstance(curve, PolarCurve) and curve.closed:
        height = line.height(curve.center)
        if abs(height) > slack:
            return curve if height > 0 else None
        middle = cmath.phase(line.normal)
        quarter = math.copysign(math.pi / 2, curve.last - curve.first)
        return PolarCurve(curve.center, curve.axes, curve.modes, middle - quarter, middle + quarter)
    first, middle, last = line.height(curve.at([0, 0.5, 1]))
    if min(first, last) < -slack and max(first, last) > slack:
        return curve.between(0, 0.5) if first > 0 else curve.between(0.5, 1)
    return curve if middle > 0 else None
