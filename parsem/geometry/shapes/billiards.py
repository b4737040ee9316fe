"""The triangle, the stadium, the L-shape, the quarter stadium and the mushroom.

The last three have a template: patches laid out in advance for their usual proportions, which saves the search of the
automatic mesher. The positions of their inner vertices are tuning choices, which keep the strips narrow.
"""

import cmath
import itertools
import math
from functools import partial

from parsem.geometry.domain import Domain
from parsem.geometry.planar.plane_boundary import PlaneBoundary, polygon_loop
from parsem.geometry.plane_domain import Quadrilaterals, plane_domain

L_SHAPE_SQUARES = [[corner, corner + 1, corner + 1 + 1j, corner + 1j] for corner in (-1 - 1j, -1, 0)]

_STADIUM_CORE = 0.78, 0.62  # `side` and `diagonal` of `stadium_patches`
_SHORTEST_STADIUM = 0.2  # below this length the template's rectangles would be slivers
_L_SHAPE_CUT, _L_SHAPE_CENTER = 0.31, -0.43 + 0.57j  # where a triangle of unit legs is divided: on its legs, and inside
_MUSHROOM_RING, _MUSHROOM_CENTER = 0.22, 0.88  # in radii: the ring of patches along the cap, and the triangles' centres


def triangle(angle: float) -> Domain:
    """Return the right triangle with vertices (0, 0), (1, 0) and (1, tan angle)."""
    loop = polygon_loop([0j, 1 + 0j, complex(1, math.tan(angle))], ["bottom", "right", "hypotenuse"])
    return plane_domain("triangle", {"angle": angle}, PlaneBoundary((loop,)))


def l_shape() -> Domain:
    """Return the square (-1, 1)² less its lower right quarter."""
    loop = polygon_loop([-1 - 1j, -1j, 0j, 1 + 0j, 1 + 1j, -1 + 1j])
    return plane_domain("l-shape", {}, PlaneBoundary((loop,)), _l_shape_patches)


def stadium(length: float) -> Domain:
    """Return the rectangle [−length, length] × [−1, 1] with a half disk at each end: four quarter stadiums."""
    corners = [-length - 1j, length - 1j, length + 1j, -length + 1j]
    loop = polygon_loop(corners, ["bottom", "right", "top", "left"], [0, math.pi, 0, math.pi])
    return plane_domain("stadium", {"length": length}, PlaneBoundary((loop,)))


def quarter_stadium(length: float) -> Domain:
    """Return the rectangle [0, length] × [0, 1], joined to the quarter of the unit disk about (length, 0)."""
    corners = [0j, length + 1 + 0j, length + 1j, 1j]
    loop = polygon_loop(corners, ["bottom", "arc", "top", "left"], [0, math.pi / 2, 0, 0])
    template = partial(stadium_patches, length, *_STADIUM_CORE) if length > _SHORTEST_STADIUM else None
    return plane_domain("quarter-stadium", {"length": length}, PlaneBoundary((loop,)), template)


def mushroom(radius: float, width: float, height: float) -> Domain:
    """Return the upper half of a disk about the origin, on a stem of the given width and height."""
    half, foot = width / 2, -1j * height
    corners = [radius + 0j, -radius + 0j, -half + 0j, foot - half, foot + half, half + 0j]
    parts = ["cap", "underside", "stem", "foot", "stem", "underside"]
    boundary = PlaneBoundary((polygon_loop(corners, parts, [math.pi, 0, 0, 0, 0, 0]),))
    is_usual = 0.25 < half / radius < 0.5 and 0.6 < height / half < 2.5
    template = partial(_mushroom_patches, radius, half, height) if is_usual else None
    return plane_domain("mushroom", {"radius": radius, "stem": [width, height]}, boundary, template)


def split_triangle(corners: list[complex], middles: list[complex], center: complex) -> list[list[complex]]:
    """Divide a triangle into three quadrilaterals about `center`. middles[n] lies on the side after corners[n]."""
    return [[corners[n], middles[n], center, middles[n - 1]] for n in range(3)]


def mirrored(cells: Quadrilaterals) -> list[list[complex]]:
    """Return the cells and their images in the line x = 0."""
    return [list(cell) for cell in cells] + [[-corner.conjugate() for corner in reversed(cell)] for cell in cells]


def _l_shape_patches(half: bool) -> Quadrilaterals:
    """Return three squares, or the patches of the half above the line y = -x."""
    if not half:
        return L_SHAPE_SQUARES
    # A staircase of squares under the mirror, since only the triangles on it need extra unknowns. Their legs are cut
    # so that the strips are as wide there as on the mirror.
    cut = _L_SHAPE_CUT
    triangle = split_triangle([0, 1j, -1 + 1j], [cut * 1j, cut - 1 + 1j, -0.5 + 0.5j], _L_SHAPE_CENTER)
    steps = [[(corner + step * (-1 + 1j)) / 2 for corner in cell] for step in (0, 1) for cell in triangle]
    levels, columns = [0, cut / 2, 0.5, (1 + cut) / 2, 1], [-0.5, (cut - 1) / 2, 0, 1]
    return steps + [
        [complex(left, low), complex(right, low), complex(right, high), complex(left, high)]
        for left, right in itertools.pairwise(columns)
        for low, high in itertools.pairwise(levels)
        if left >= 0 or low >= 0.5
    ]


def stadium_patches(length: float, side: float, diagonal: float, half: bool = False) -> Quadrilaterals:
    """Return three patches in the quarter disk, and two rectangles. The shape has no mirror, so `half` is unused.

    The quarter disk's inner patch reaches `side` along its axes, and has its far corner at (diagonal, diagonal).
    """
    middles = [side, cmath.rect(1, math.pi / 4), side * 1j]
    sector = split_triangle([0, 1, 1j], middles, complex(diagonal, diagonal))
    strips = [(0, side * 1j), (side * 1j, 1j)]
    rectangle = [[low, low + length, high + length, high] for low, high in strips]
    return rectangle + [[corner + length for corner in cell] for cell in sector]


def _mushroom_patches(radius: float, stem: float, height: float, half: bool) -> Quadrilaterals:
    """Return the patches of a mushroom, or of its half x ≥ 0. `stem` is half the stem's width."""
    top, foot = 1j * radius, -1j * height
    # The stem continues up to the cap, with a curved triangle on each side.
    ring, shoulder = _MUSHROOM_RING * radius, cmath.rect(radius, math.acos(stem / radius))
    knee = complex(stem, min(radius - ring, shoulder.imag - 0.5 * ring))
    on_cap = cmath.rect(radius, math.pi / 4)
    cells = split_triangle([stem, radius, shoulder], [radius - ring, on_cap, knee], _MUSHROOM_CENTER * on_cap)
    levels = [foot + stem, complex(stem), knee, shoulder]
    left = [foot, 0, 1j * (radius - ring), top] if half else [-point.conjugate() for point in levels]
    column = [[left[n], levels[n], levels[n + 1], left[n + 1]] for n in range(3)]
    return column + (cells if half else mirrored(cells))
