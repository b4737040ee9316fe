"""The shapes in which the Laplacian separates: interval, rectangle, box, disk, annulus, ball and cylinder.

Their patches, for problems that need elements after all, are blocks with maps in closed form.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from parsem.arrays import Floats
from parsem.errors import InputError
from parsem.geometry.blocks import Block, BlockMesher, interior_faces
from parsem.geometry.domain import Domain, Mirror, Patches
from parsem.geometry.planar.curves import as_pairs

BOX_PARTS = {
    1: ("left", "right"),
    2: ("left", "right", "bottom", "top"),
    3: ("left", "right", "front", "back", "bottom", "top"),
}

# By dimension, the half-width of a ball's central block, and how far its corners are drawn in. Tuning choices: the
# unknowns are fewest when the block is about as wide as a quarter of the circumference, π/2 radii, since its strips
# continue along the boundary.
_CORES = {2: (0.78, 1 / 6), 3: (0.72, 0.13)}
_RING_RATIO = 4  # the largest ratio of the radii of one ring of an annulus; a tuning choice


def box(bounds: list[list[float]]) -> Domain:
    """Return an interval, a rectangle or a box, from one [low, high] per axis."""
    dimension = len(bounds)
    names = BOX_PARTS[dimension]
    widths = [high - low for low, high in bounds]
    center = tuple((low + high) / 2 for low, high in bounds)
    parts = {name: math.prod(widths[: n // 2] + widths[n // 2 + 1 :], start=1.0) for n, name in enumerate(names)}
    if dimension == 1:
        return Domain("interval", {"bounds": bounds[0]}, 1, widths[0], widths[0], parts, _no_patches)
    mirrors = tuple(_mirror(center, axis, (names[2 * axis], names[2 * axis + 1])) for axis in range(dimension))
    mesher = BlockMesher(partial(_box_blocks, widths), names, center)
    shape = "rectangle" if dimension == 2 else "box"
    return Domain(shape, {"bounds": bounds}, dimension, math.prod(widths), math.hypot(*widths), parts, mesher, mirrors)


def ball(radius: float, dimension: int) -> Domain:
    """Return a disk or a ball about the origin."""
    center = (0.0,) * dimension
    surface = math.tau * radius if dimension == 2 else 2 * math.tau * radius**2
    mesher = BlockMesher(partial(_ball_blocks, radius, dimension), ("wall",), center)
    mirrors = tuple(_mirror(center, axis) for axis in range(dimension))
    shape, volume = "disk" if dimension == 2 else "ball", surface * radius / dimension
    return Domain(shape, {"radius": radius}, dimension, volume, 2 * radius, {"wall": surface}, mesher, mirrors)


def annulus(inner: float, outer: float) -> Domain:
    """Return the annulus between two radii about the origin."""
    center = (0.0, 0.0)
    parts = {"inner": math.tau * inner, "outer": math.tau * outer}
    # Solutions are singular at the centre, so the rings must thin out towards a small hole.
    rings = math.ceil(math.log(outer / inner) / math.log(_RING_RATIO))
    mesher = BlockMesher(partial(ring_blocks, np.geomspace(inner, outer, rings + 1)), tuple(parts), center)
    area = math.pi * (outer - inner) * (outer + inner)
    mirrors = (_mirror(center, 0), _mirror(center, 1))
    return Domain("annulus", {"radii": [inner, outer]}, 2, area, 2 * outer, parts, mesher, mirrors)


def cylinder(radius: float, height: float) -> Domain:
    """Return the cylinder about the z axis from z = 0 to z = height."""
    center, base = (0.0, 0.0, height / 2), math.pi * radius**2
    parts = {"wall": math.tau * radius * height, "bottom": base, "top": base}
    mesher = BlockMesher(partial(_cylinder_blocks, radius, height), tuple(parts), center)
    mirrors = (_mirror(center, 0), _mirror(center, 1), _mirror(center, 2, ("bottom", "top")))
    parameters = {"radius": radius, "height": height}
    return Domain("cylinder", parameters, 3, base * height, math.hypot(2 * radius, height), parts, mesher, mirrors)


def _no_patches(mirrors: Sequence[Mirror] = ()) -> Patches:
    raise InputError("an interval has no elements: use method = 'spectral'")


def _mirror(center: tuple[float, ...], axis: int, *swaps: tuple[str, str]) -> Mirror:
    """Return the mirror through `center` across a coordinate axis."""
    return Mirror(center, tuple(float(n == axis) for n in range(len(center))), swaps)


def _box_blocks(widths: list[float]) -> list[Block]:
    return [Block(lambda xi: xi * widths / 2, np.arange(2 * len(widths)).reshape(-1, 2))]


def _ball_blocks(radius: float, dimension: int) -> list[Block]:
    """Return a rounded cube in the middle, and on each face a block that ends on the equiangular cubed sphere."""
    half_width, rounding = _CORES[dimension]

    def core(xi: Floats) -> Floats:
        return radius * half_width * xi * (1 - rounding * ((xi**2).sum(axis=-1, keepdims=True) - xi**2))

    def shell(rotation: Floats, xi: Floats) -> Floats:
        outward = (xi[..., :1] + 1) / 2
        face = np.concatenate([np.ones_like(outward), xi[..., 1:]], axis=-1)
        ray = np.tan(np.pi / 4 * face)
        on_sphere = radius * ray / np.linalg.norm(ray, axis=-1, keepdims=True)
        return ((1 - outward) * core(face) + outward * on_sphere) @ rotation

    faces = interior_faces(dimension)
    faces[0, 1] = 0
    blocks = [Block(core, interior_faces(dimension))]
    for axis, side in np.ndindex(dimension, 2):
        rotation = np.roll(np.eye(dimension), axis, axis=1)
        rotation[0] *= 2 * side - 1
        rotation[-1] *= np.sign(np.linalg.det(rotation))
        blocks.append(Block(partial(shell, rotation), faces))
    return blocks


def ring_blocks(radii: Floats) -> list[Block]:
    """Return four polar blocks between each two consecutive radii."""

    def sector(ring: int, quadrant: int, xi: Floats) -> Floats:
        radius = (radii[ring] * (1 - xi[..., 0]) + radii[ring + 1] * (1 + xi[..., 0])) / 2
        return as_pairs(radius * np.exp(0.25j * np.pi * (xi[..., 1] + 1)) * 1j**quadrant)

    faces = np.array([interior_faces(2) for _ in radii[1:]])
    faces[0, 0, 0], faces[-1, 0, 1] = 0, 1
    return [Block(partial(sector, ring, quadrant), faces[ring]) for ring, quadrant in np.ndindex(len(faces), 4)]


def _cylinder_blocks(radius: float, height: float) -> list[Block]:
    """Return the blocks of the disk, extruded along z."""

    def extruded(base: Block, xi: Floats) -> Floats:
        return np.concatenate([base.map(xi[..., :2]), xi[..., 2:] * height / 2], axis=-1)

    return [Block(partial(extruded, base), np.vstack([base.faces, [1, 2]])) for base in _ball_blocks(radius, 2)]
