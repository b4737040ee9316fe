"""Choose the patches for a mesh file: its own cells, or a fresh mesh of the same domain.

The solver's elements are large and of high degree, so its cost grows with the number of patches, whatever their size.
A fresh mesh is therefore used where it has fewer patches.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parsem.errors import InputError
from parsem.geometry.domain import Domain, Mesher, Mirror, Patches
from parsem.geometry.files.boundary_parts import BoundaryParts
from parsem.geometry.files.box_cover import box_cover
from parsem.geometry.files.cell_mesh import CellMesh
from parsem.geometry.files.cell_patches import cell_patches, patch_count
from parsem.geometry.files.plane_remeshing import PiecewiseMesher, plane_boundaries
from parsem.geometry.files.size_limit import check_patches_fit
from parsem.geometry.planar.mirror_lines import find_mirror_lines
from parsem.geometry.planar.plane_boundary import PlaneBoundary
from parsem.geometry.plane_domain import PlaneMesher
from parsem.parallel.memory import share_of_this_machine

# Moving the boundary by δ changes an eigenvalue by a fraction of order δ · surface / volume. A fresh mesh may move it
# so far that this is the following fraction of the tolerance (a safety factor), or by the rounding in the coordinates.
_GEOMETRY_SHARE = 1e-3
_ROUNDING = 8 * np.finfo(float).eps
# Where a coefficient varies, a mesh with no more patches than this (by dimension) is kept, because its cells may have
# been fitted to a jump. A tuning choice: such a mesh solves in well under a minute.
_FEW_PATCHES = {2: 600, 3: 200}
# The polygon mesher gives about this many patches per side: 4 to 6 on smooth polygons of 20 to 500 sides.
_PATCHES_PER_SIDE = 6
_MOST_SIDES = 2500  # a tuning choice, since the polygon mesher's work grows with the square of the sides


@dataclass(frozen=True)
class FileMesher:
    """The mesher of a domain from a file."""

    mesh: CellMesh
    parts: BoundaryParts
    fresh: Mesher | None  # meshes the same domain without the file's cells
    reason: str  # why there is no `fresh`, or "" if it is to be used whatever it costs

    def __call__(self, mirrors: Sequence[Mirror] = ()) -> Patches:
        """Return the fresh patches if they are fewer, or as many on a mirrored part. The file's cells use no mirror."""
        cells, reason = self.mesh.describe(), self.reason
        if self.fresh is not None:
            try:
                patches = self.fresh(mirrors)
            except InputError as failure:
                if not reason:
                    raise
                reason = f"meshing afresh failed: {str(failure).partition('. ')[0]}"
            else:
                count = len(patches.cells)
                if not reason or count < patch_count(self.mesh) + bool(patches.mirrors):
                    size = f"{count:,} patch{'es' if count > 1 else ''}"
                    return replace(patches, note=f"the domain of the file's {cells} is meshed afresh, with {size}")
        check_patches_fit(self.mesh, reason, False, share_of_this_machine(1), ranks=math.inf)
        return replace(
            cell_patches(self.mesh, self.parts), note=f"the elements come from the file's {cells} ({reason})"
        )


def file_cells(domain: Domain) -> tuple[CellMesh, BoundaryParts] | None:
    """Return the cells of a domain's file, with their curved nodes, and the part of each boundary facet."""
    mesher = domain.patches
    return (mesher.mesh, mesher.parts) if isinstance(mesher, FileMesher) else None


def check_cells_fit(domain: Domain, has_fixed_degree: bool, rank_bytes: float, ranks: int) -> None:
    """Raise InputError if a file's cells must serve as patches, and `ranks` of `rank_bytes` each cannot hold them."""
    mesher = domain.patches
    if isinstance(mesher, FileMesher) and mesher.fresh is None:
        check_patches_fit(mesher.mesh, mesher.reason, has_fixed_degree, rank_bytes, ranks)


def file_mesher(
    mesh: CellMesh, parts: BoundaryParts, remesh: bool | None, coefficients_vary: bool, tolerance: float
) -> tuple[FileMesher, tuple[Mirror, ...]]:
    """Return the mesher of a file, and the mirrors that it can use. `remesh` is the user's choice, or None."""
    if remesh is False:
        return FileMesher(mesh, parts, None, "remesh = false"), ()
    if remesh is None and coefficients_vary and patch_count(mesh) <= _FEW_PATCHES[mesh.dimension]:
        return FileMesher(mesh, parts, None, "they are few, and may follow the coefficients"), ()
    largest = np.abs(mesh.origin).max() + np.abs(mesh.points[mesh.boundary.vertices[:, 0]]).max()
    slack = max(_GEOMETRY_SHARE * tolerance * mesh.volume / mesh.facet_measures.sum(), _ROUNDING * largest)
    fresh: Mesher | None = None
    mirrors: tuple[Mirror, ...] = ()
    if mesh.dimension == 3:
        reason = "a solid is meshed afresh only if its faces and its parts meet at right angles"
        if boxes := box_cover(mesh, parts, slack):
            fresh, mirrors = boxes, boxes.find_mirrors(slack)
    elif (boundaries := plane_boundaries(mesh, parts, slack)) is None:
        reason = "a boundary that touches itself, as at a slit, is not meshed afresh"
    else:
        sides = sum(len(boundary.sides) for boundary in boundaries)
        reason = f"a fresh mesh would gain nothing on a boundary of {sides:,} sides"
        if remesh or _promises_fewer_patches(boundaries, patch_count(mesh)):
            fresh, mirrors = _polygon_mesher(boundaries, parts.names)
        elif sides > _MOST_SIDES:
            reason = f"its boundary has {sides:,} sides, and more than {_MOST_SIDES:,} are meshed only by remesh = true"
    if fresh is None and remesh:
        raise InputError(f"domain.remesh = true cannot be met, because {reason}. Leave it out")
    if fresh is not None:
        reason = "" if remesh else "a fresh mesh has no fewer patches"
    return FileMesher(mesh, parts, fresh, reason), mirrors


def _promises_fewer_patches(boundaries: list[PlaneBoundary], count: int) -> bool:
    """Return whether the polygon mesher is likely to need fewer than `count` patches, and so is worth its time."""
    sides = [side for boundary in boundaries for side in boundary.sides]
    angles = np.concatenate([boundary.angles for boundary in boundaries])
    is_rectilinear = all(side.curve.straight for side in sides) and np.abs(np.sin(2 * angles)).max() < 1e-9
    expected = len(sides) / 4 if is_rectilinear else _PATCHES_PER_SIDE * len(sides)
    return len(sides) <= _MOST_SIDES and expected < count


def _polygon_mesher(boundaries: list[PlaneBoundary], parts: tuple[str, ...]) -> tuple[Mesher, tuple[Mirror, ...]]:
    if len(boundaries) > 1:
        return PiecewiseMesher([PlaneMesher(boundary, parts, {}) for boundary in boundaries]), ()
    (boundary,) = boundaries
    lines = {line.mirror(boundary.origin): line for line in find_mirror_lines(boundary)}
    return PlaneMesher(boundary, parts, lines), tuple(lines)
