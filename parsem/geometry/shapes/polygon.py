"""Build a polygon, whose edges may be circular arcs and which may have holes."""

import cmath
import math
from collections.abc import Mapping, Sequence
from typing import Any

from parsem.errors import InputError
from parsem.geometry.domain import Domain
from parsem.geometry.planar.plane_boundary import Loop, PlaneBoundary, Side, loop_area, polygon_loop, reversed_loop
from parsem.geometry.planar.validity import check_boundary
from parsem.geometry.plane_domain import plane_domain
from parsem.geometry.shapes.table_values import length, point
from parsem.problem.values import choice, is_list

_FAR = 4  # a polygon more than this many times its size away from zero is kept relative to its first vertex
_SAME_VERTEX = 1e-11  # of the polygon's size; the distance at which `check_boundary` takes sides to touch
# An arc's two radii must agree to this fraction, so that a centre typed with seven digits is accepted. The arc always
# passes through both vertices exactly.
_SAME_RADIUS = 1e-7


def polygon(vertices: Any, arcs: Any, holes: Sequence[tuple[dict[str, Any], PlaneBoundary]], where: str) -> Domain:
    """Check the keys of a polygon, and return it. Each hole comes as its parameters and its boundary, in place."""
    corners = _corners(vertices, f"{where}.vertices")
    names = [f"edge{n + 1}" for n in range(len(corners))]
    if not isinstance(arcs, Mapping):
        raise InputError(f"{where}.arcs must be a table from edges to centres, such as {{ edge2 = [0, 0] }}")
    centers = {
        choice(edge, names, f"edge in {where}.arcs"): point(z, f"{where}.arcs.{edge}") for edge, z in arcs.items()
    }
    if len(corners) < (2 if centers else 3):
        raise InputError(f"{where}.vertices has {len(corners)} distinct vertices: a polygon needs at least 3")
    turns = [
        _turn(corners[n], corners[(n + 1) % len(corners)], centers[name], f"{where}.arcs.{name}")
        if name in centers
        else 0.0
        for n, name in enumerate(names)
    ]
    extent = length(max(abs(corner - corners[0]) for corner in corners), f"{where}.vertices: the polygon's size")
    origin = corners[0] if abs(corners[0]) > _FAR * extent else 0j
    outer = polygon_loop([corner - origin for corner in corners], names, turns)
    loops = [outer if loop_area(outer) > 0 else reversed_loop(outer)]
    loops += [_hole(hole, f"hole{n + 1}", origin) for n, (_, hole) in enumerate(holes)]
    boundary = PlaneBoundary(tuple(loops), origin)
    check_boundary(boundary, where)
    parameters = {
        "vertices": [[corner.real, corner.imag] for corner in corners],
        "arcs": {name: [centers[name].real, centers[name].imag] for name in names if name in centers},
        "holes": [table for table, _ in holes],
    }
    return plane_domain("polygon", parameters, boundary, order=names + [loop[0].part for loop in loops[1:]])


def _corners(vertices: Any, key: str) -> list[complex]:
    """Return the distinct vertices of a polygon, of which the first may be repeated at the end."""
    if not is_list(vertices) or not len(vertices):
        raise InputError(f"{key} must list the polygon's corners in order, such as [[0, 0], [1, 0], [0, 1]]")
    corners = [point(vertex, f"{key}, vertex {n + 1}") for n, vertex in enumerate(vertices)]
    extent = max(abs(corner - corners[0]) for corner in corners)
    slack = _SAME_VERTEX * extent + 4 * math.ulp(abs(corners[0]))
    if len(corners) > 1 and abs(corners[-1] - corners[0]) <= slack:
        corners.pop()
    for n, corner in enumerate(corners[1:], start=1):
        if abs(corner - corners[n - 1]) <= slack:
            raise InputError(
                f"{key}: vertices {n} and {n + 1} are both at ({corner.real:.10g}, {corner.imag:.10g}), "
                f"so edge{n} has no length. Remove one of them"
            )
    return corners


def _turn(start: complex, end: complex, center: complex, key: str) -> float:
    """Return the signed angle of the shorter arc from `start` to `end` about `center`."""
    radii = abs(start - center), abs(end - center)
    rounding = 8 * math.ulp(max(abs(start), abs(center)))
    if abs(radii[0] - radii[1]) > _SAME_RADIUS * min(*radii, abs(end - start)) + rounding:
        raise InputError(
            f"{key}: the edge's ends are not at one distance from the centre ({center.real:.10g}, {center.imag:.10g}), "
            f"but at {radii[0]:.12g} and {radii[1]:.12g}. Move the centre, or give more digits or an expression "
            'such as "sqrt(2)"'
        )
    turn = cmath.phase((end - center) / (start - center))
    if math.pi - abs(turn) < _SAME_RADIUS + rounding / radii[0]:
        raise InputError(f"{key} is a half circle, which could lie on either side: add a vertex in between")
    return turn


def _hole(hole: PlaneBoundary, name: str, origin: complex) -> Loop:
    """Return a hole's loop as one part, clockwise and relative to the polygon's origin."""
    return reversed_loop(tuple(Side(side.curve.shifted(hole.origin - origin), name) for side in hole.loops[0]))
