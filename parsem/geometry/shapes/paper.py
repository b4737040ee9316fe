"""The partitions of the paper that parsem reproduces: a few large elements, neither subdivided nor graded.

The paper fixes how the elements are connected. The positions of the inner vertices are heuristic choices.
"""

import cmath
import math
from functools import partial

import numpy as np

from parsem.errors import InputError
from parsem.geometry.blocks import BlockMesher
from parsem.geometry.domain import Domain, Patches
from parsem.geometry.planar.plane_mesh import mesh_from_corners
from parsem.geometry.plane_domain import PlaneMesher, Quadrilaterals
from parsem.geometry.shapes.billiards import L_SHAPE_SQUARES, mirrored, split_triangle, stadium_patches
from parsem.geometry.shapes.separable_shapes import ring_blocks
from parsem.geometry.shapes.smooth_shapes import smooth_boundary

_SHAPES = ("rectangle", "box", "disk", "annulus", "triangle", "l-shape", "quarter-stadium", "mushroom")


def paper_patches(domain: Domain, elements: int | None = None) -> Patches:
    """Return the paper's partition of a domain. `elements` chooses between the two partitions of the disk."""
    if domain.shape not in _SHAPES:
        raise InputError(
            f"partition = 'paper': the paper has no partition of the shape {domain.shape}, only of "
            f"{', '.join(_SHAPES)}. Use partition = 'auto'"
        )
    patches = _partition(domain, elements)
    if elements not in (None, len(patches.cells)):
        known = "5 or 12" if domain.shape == "disk" else len(patches.cells)
        raise InputError(f"elements = {elements}: the paper's {domain.shape} has {known}. Give that, or leave it out")
    return patches


def _partition(domain: Domain, elements: int | None) -> Patches:
    """Return the partition of a shape that the paper has. A rectangle or a box is one element."""
    parts, parameters = tuple(domain.parts), domain.parameters
    if domain.shape == "annulus":
        return BlockMesher(partial(ring_blocks, np.array(parameters["radii"])), parts, (0.0, 0.0))()
    if domain.shape == "disk":
        radius = parameters["radius"]
        boundary = smooth_boundary((radius, radius))
        return mesh_from_corners(boundary, _disk(radius, elements)).patches(parts)
    if not isinstance(domain.patches, PlaneMesher):
        return domain.patches()
    boundary = domain.patches.boundary
    cells: Quadrilaterals = L_SHAPE_SQUARES
    if domain.shape == "triangle":
        curves = [side.curve for side in boundary.sides]
        corners = [curve.start for curve in curves]
        cells = split_triangle(corners, [complex(curve.at(0.5)) for curve in curves], sum(corners) / 3)
    elif domain.shape == "quarter-stadium":
        cells = stadium_patches(parameters["length"], 0.5, 0.45)
    elif domain.shape == "mushroom":
        cells = _mushroom(parameters["radius"], *parameters["stem"])
    return mesh_from_corners(boundary, cells).patches(parts)


def _disk(radius: float, elements: int | None) -> Quadrilaterals:
    """Return a central square whose side is the radius, with four elements round it; for 12, cut along both axes."""
    corner, on_circle = radius * (0.5 + 0.5j), cmath.rect(radius, math.pi / 4)
    if elements == 12:
        middle = [[0, radius / 2, corner, 0.5j * radius]]
        turned = middle + [[radius / 2, radius, on_circle, corner], [corner, on_circle, 1j * radius, 0.5j * radius]]
        return [[point * 1j**n for point in cell] for n in range(4) for cell in turned]
    shell = [[point * 1j**n for point in (corner, on_circle, 1j * on_circle, 1j * corner)] for n in range(4)]
    return [[corner * 1j**n for n in range(4)], *shell]


def _mushroom(radius: float, width: float, height: float) -> Quadrilaterals:
    """Return twelve elements. Each half has the stem, an element above it, and two rings of two."""
    stem, foot = width / 2, -1j * height
    inner = [stem, 0.9 * stem * cmath.rect(min(2**0.5, radius / stem), math.pi / 4), 1j * stem]
    outer = [cmath.rect(radius, n * math.pi / 4) for n in range(3)]
    middle = [(a + b) / 2 for a, b in zip(inner, outer, strict=True)]
    rings = [[a[n], b[n], b[n + 1], a[n + 1]] for a, b in ((inner, middle), (middle, outer)) for n in range(2)]
    return mirrored([[foot, foot + stem, stem, 0], [0, *inner], *rings])
