"""Build a plane domain from its boundary curves, with a mesher for it and its mirror symmetries."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from parsem.geometry.domain import Domain, Mirror, Patches
from parsem.geometry.planar.mirror_lines import MirrorLine, find_mirror_lines, positive_half
from parsem.geometry.planar.plane_boundary import PlaneBoundary
from parsem.geometry.planar.plane_mesh import mesh_from_corners, mirror_part

Quadrilaterals = Sequence[Sequence[complex]]  # the four corners of each, anticlockwise
# A mesh laid out in advance. The argument says whether it is to cover only the positive side of the shape's mirror.
Template = Callable[[bool], Quadrilaterals]


@dataclass(frozen=True)
class PlaneMesher:
    """Meshes a plane domain from its template if it has one, and otherwise with the automatic mesher."""

    boundary: PlaneBoundary
    parts: tuple[str, ...]
    mirror_lines: Mapping[Mirror, MirrorLine]
    template: Template | None = None
    _cache: dict[tuple[Mirror, ...], Patches] = field(default_factory=dict, compare=False, repr=False)

    def __call__(self, mirrors: Sequence[Mirror] = ()) -> Patches:
        key = tuple(mirrors)
        if key not in self._cache:
            self._cache[key] = self._mesh(key)
        return self._cache[key]

    def reduced_boundary(self, mirrors: Sequence[Mirror]) -> PlaneBoundary:
        """Return the boundary of the positive side of the mirrors. The sides on mirror n are named mirror_part(n)."""
        boundary = self.boundary
        for index, mirror in enumerate(mirrors):
            boundary = positive_half(boundary, self.mirror_lines[mirror], mirror_part(index))
        return boundary

    def _mesh(self, mirrors: Sequence[Mirror]) -> Patches:
        boundary = self.reduced_boundary(mirrors)
        if self.template:
            return mesh_from_corners(boundary, self.template(bool(mirrors))).patches(self.parts, mirrors)
        from parsem.geometry.meshing.mesh_search import mesh_boundary  # most runs need no mesher, and start sooner

        return mesh_boundary(boundary, self.parts, mirrors)


def plane_domain(
    shape: str,
    parameters: Mapping[str, Any],
    boundary: PlaneBoundary,
    template: Template | None = None,
    order: Sequence[str] = (),
) -> Domain:
    """Return the domain inside a valid boundary. `order` lists the parts, by default as they follow each other."""
    lengths = boundary.lengths
    parts = {name: lengths[name] for name in order or lengths}
    lines = {line.mirror(boundary.origin): line for line in find_mirror_lines(boundary)}
    mesher = PlaneMesher(boundary, tuple(parts), lines, template)
    return Domain(shape, parameters, 2, boundary.area, boundary.diameter, parts, mesher, tuple(lines))
