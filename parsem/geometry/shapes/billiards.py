"""Triangle, L-shape, quarter stadium and mushroom, with patches laid out in advance for their usual proportions."""

import cmath
import itertools
import math
from functools import partial

from parsem.geometry.domain import Domain
from parsem.geometry.planar.plane_boundary import PlaneBoundary, polygon_loop
from parsem.geometry.plane_domain import Quadrilaterals, plane_domain

L_SHAPE_SQUARES = [[corner, corner + 1, corner + 1 + 1j, corner + 1j] for corner in (-1 - 1j, -1, 0)]


def triangle(angle: float) -> Domain:
    loop = polygon_loop([0j, 1 + 0j, complex(1, math.tan(angle))], ["bottom", "right", "hypotenuse"])
    return plane_domain("triangle", {"angle": angle}, PlaneBoundary((loop,)))


def l_shape() -> Domain:
    loop = polygon_loop([-1 - 1j, -1j, 0j, 1 + 0j, 1 + 1j, -1 + 1j])
    return plane_domain("l-shape", {}, PlaneBoundary((loop,)), _l_shape_patches)


def quarter_stadium(length: float) -> Domain:
    corners = [0j, length + 1 + 0j, length + 1j, 1j]
    loop = polygon_loop(corners, ["bottom", "arc", "top", "left"], [0, math.pi / 2, 0, 0])
    template = partial(stadium_patches, length, 0.78, 0.62) if length > 0.2 else None
    return plane_domain("quarter-stadium", {"length": length}, PlaneBoundary((loop,)), template)


def mushroom(radius: float, width: float, height: float) -> Domain:
    half, foot = width / 2, -1j * height
    corners = [radius + 0j, -radius + 0j, -half + 0j, foot - half, foot + half, half + 0j]
    parts = ["cap", "underside", "stem", "foot", "stem", "underside"]
    boundary = PlaneBoundary((polygon_loop(corners, parts, [math.pi, 0, 0, 0, 0, 0]),))
    usual = 0.25 < half / radius < 0.5 and 0.6 < height / half < 2.5
    template = partial(_mushroom_patches, radius, half, height) if usual else None
    return plane_domain("mushroom", {"radius": radius, "stem": [width, height]}, boundary, template)


def three_around(corners: list[complex], middles: list[complex], center: complex) -> list[list[complex]]:
    """A triangle as three quadrilaterals; middles[n] lies on the side that follows corners[n]."""
    return [[corners[n], middles[n], center, middles[n - 1]] for n in range(3)]


def mirrored(cells: Quadrilaterals) -> list[list[complex]]:
    """The cells and their images in x = 0."""
    return [list(cell) for cell in cells] + [[-corner.conjugate() for corner in reversed(cell)] for cell in cells]


def _l_shape_patches(half: bool) -> Quadrilaterals:
    if not half:
        return L_SHAPE_SQUARES
    # A staircase of squares under the mirror, since only the triangles on it waste unknowns. Their legs are cut so
    # that the rows are as wide there as on the mirror.
    cut = 0.31
    triangle = three_around([0, 1j, -1 + 1j], [cut * 1j, cut - 1 + 1j, -0.5 + 0.5j], -0.43 + 0.57j)
    steps = [[(corner + step * (-1 + 1j)) / 2 for corner in cell] for step in (0, 1) for cell in triangle]
    levels, columns = [0, cut / 2, 0.5, (1 + cut) / 2, 1], [-0.5, (cut - 1) / 2, 0, 1]
    return steps + [
        [complex(left, low), complex(right, low), complex(right, high), complex(left, high)]
        for left, right in itertools.pairwise(columns)
        for low, high in itertools.pairwise(levels)
        if left >= 0 or low >= 0.5
    ]


def stadium_patches(length: float, side: float, diagonal: float, half: bool = False) -> Quadrilaterals:
    """The quarter disk's inner patch reaches `side` along the axes and has its far corner at (diagonal, diagonal)."""
    middles = [side, cmath.rect(1, math.pi / 4), side * 1j]
    sector = three_around([0, 1, 1j], middles, complex(diagonal, diagonal))
    rows = [(0, side * 1j), (side * 1j, 1j)]
    rectangle = [[low, low + length, high + length, high] for low, high in rows]
    return rectangle + [[corner + length for corner in cell] for cell in sector]


def _mushroom_patches(radius: float, stem: float, height: float, half: bool) -> Quadrilaterals:
    """`stem` is half the stem's width."""
    top, foot = 1j * radius, -1j * height
    # The stem continues up to the cap, with a curved triangle on each side.
    ring, shoulder = 0.22 * radius, cmath.rect(radius, math.acos(stem / radius))
    knee = complex(stem, min(radius - ring, shoulder.imag - 0.5 * ring))
    wall = cmath.rect(radius, math.pi / 4)
    cells = three_around([stem, radius, shoulder], [radius - ring, wall, knee], 0.88 * wall)
    levels = [foot + stem, complex(stem), knee, shoulder]
    left = [foot, 0, 1j * (radius - ring), top] if half else [-point.conjugate() for point in levels]
    column = [[left[n], levels[n], levels[n + 1], left[n + 1]] for n in range(3)]
    return column + (cells if half else mirrored(cells))
