"""The mirrors of an outline, and the half that one of them keeps."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from parsem.geometry.domain import Mirror
from parsem.geometry.planar.curves import Arc, Curve, Points, Sweep
from parsem.geometry.planar.outline import Loop, Outline, Side

_PROBES = np.array([0, 0.0731, 0.2113, 0.3719, 0.5, 0.6577, 0.8309, 1])


@dataclass(frozen=True)
class Axis:
    """A mirror in the outline's own coordinates."""

    point: complex
    normal: complex
    swaps: tuple[tuple[str, str], ...] = ()

    def height(self, points: Points | complex) -> Points:
        return ((np.asarray(points) - self.point) * self.normal.conjugate()).real

    def reflect(self, points: Points) -> Points:
        return points - 2 * self.height(points) * self.normal

    def mirror(self, origin: complex) -> Mirror:
        point = origin + self.point
        return Mirror((point.real, point.imag), (self.normal.real, self.normal.imag), self.swaps)


def find_axes(outline: Outline) -> tuple[Axis, ...]:
    """Two perpendicular mirrors if there are such, else one, else none; those along x and y are preferred."""
    outer = [side.curve for side in outline.loops[0]]
    center = sum(map(_anchor, outer)) / len(outer)
    # A mirror carries the first side to some side, and each hole to some hole.
    normals = [1, 1j, 1 + 1j, 1 - 1j]
    for loop in outline.loops:
        first = _anchor(loop[0].curve) - center
        others = [_anchor(side.curve) - center for side in outline.sides]
        normals += [1j * first] + [first - z for z in others if math.isclose(abs(z), abs(first), rel_tol=1e-9)]
        if abs(first) > 1e-6 * outline.diameter:
            break
    units = [_unit(normal) for normal in normals if abs(normal) > 1e-6 * min(1, outline.diameter)]
    found: list[Axis] = []
    for normal in units:
        if axis := _checked(outline, Axis(center, normal)):
            if partner := _checked(outline, Axis(center, _unit(1j * normal))):
                return axis, partner
            found.append(axis)
            if len(found) == 8:
                break
    return tuple(found[:1])


def _unit(normal: complex) -> complex:
    normal = normal / abs(normal)
    return (-normal if (normal.real, normal.imag) < (0, 0) else normal) + 0j


def _anchor(curve: Curve) -> complex:
    """A point that goes with the curve under any reflection."""
    return curve.center if isinstance(curve, Sweep) else (curve.start + curve.end) / 2


def _checked(outline: Outline, axis: Axis) -> Axis | None:
    """The axis with the parts that it exchanges, if it is a mirror to far better than any tolerance."""
    sides = outline.sides
    slack = max(1e-12 * outline.area / sum(outline.lengths.values()), 4e-15 * outline.diameter)
    anchors = np.array([_anchor(side.curve) for side in sides])
    images: dict[str, str] = {}
    for side, anchor in zip(sides, axis.reflect(anchors), strict=True):
        probes = axis.reflect(side.curve.at(_PROBES))
        near = (sides[n] for n in np.flatnonzero(np.abs(anchors - anchor) <= slack))
        image = next((other for other in near if _distance(other.curve, probes) <= slack), None)
        if image is None or images.setdefault(side.part, image.part) != image.part:
            return None
    order = list(images)
    swaps = tuple((part, image) for part, image in images.items() if order.index(part) < order.index(image))
    return Axis(axis.point, axis.normal, swaps)


def _distance(curve: Curve, points: Points) -> float:
    return float(np.abs(curve.at(np.clip([curve.locate(point) for point in points], 0, 1)) - points).max())


def kept_half(outline: Outline, axis: Axis, part: str) -> Outline:
    """The outline of the half on the normal's side, with the cut named `part`."""
    slack = 1e-11 * outline.area / sum(outline.lengths.values()) + 2e-14 * outline.diameter
    loops: list[Loop] = []
    chains: list[list[Side]] = []  # each leaves the mirror and returns to it
    for loop in outline.loops:
        kept = [Side(half, side.part) for side in loop if (half := _kept_curve(side.curve, axis, slack))]
        starts = [n for n, side in enumerate(kept) if abs(axis.height(side.curve.start)) <= slack]
        if starts:
            ends = [*starts[1:], starts[0] + len(kept)]
            chains += [(kept + kept)[start:end] for start, end in zip(starts, ends, strict=True)]
        elif kept:
            loops.append(tuple(kept))
    # Walking down the mirror, with the kept side on the left, each chain's end is joined to the next one's start.
    chains.sort(key=lambda chain: -(chain[0].curve.start * axis.normal.conjugate()).imag)
    chains = chains[-1:] + chains[:-1]
    outer: list[Side] = []
    for chain, following in zip(chains, chains[1:] + chains[:1], strict=True):
        outer += [*chain, Side(Arc(chain[-1].curve.end, following[0].curve.start), part)]
    return Outline((tuple(outer), *loops), outline.origin)


def _kept_curve(curve: Curve, axis: Axis, slack: float) -> Curve | None:
    """A side is its own image, and then crosses the mirror in its middle, or it keeps to one half."""
    if isinstance(curve, Sweep) and curve.closed:
        height = axis.height(curve.center)
        if abs(height) > slack:
            return curve if height > 0 else None
        middle = cmath.phase(axis.normal)
        quarter = math.copysign(math.pi / 2, curve.last - curve.first)
        return Sweep(curve.center, curve.axes, curve.modes, middle - quarter, middle + quarter)
    first, middle, last = axis.height(curve.at([0, 0.5, 1]))
    if min(first, last) < -slack and max(first, last) > slack:
        return curve.between(0, 0.5) if first > 0 else curve.between(0.5, 1)
    return curve if middle > 0 else None
