"""A plane domain given by its outline."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from parsem.geometry.domain import Domain, Mirror, Patches
from parsem.geometry.planar.layout import fitted, mirror_part
from parsem.geometry.planar.outline import Outline
from parsem.geometry.planar.symmetry import Axis, find_axes, kept_half

Quadrilaterals = Sequence[Sequence[complex]]
Recipe = Callable[[bool], Quadrilaterals]  # the patches' corners, for the whole or (if True) the kept half


@dataclass(frozen=True)
class OutlineMesher:
    outline: Outline
    parts: tuple[str, ...]
    axes: Mapping[Mirror, Axis]
    recipe: Recipe | None = None
    _made: dict[tuple[Mirror, ...], Patches] = field(default_factory=dict, compare=False, repr=False)

    def __call__(self, mirrors: Sequence[Mirror] = ()) -> Patches:
        if tuple(mirrors) not in self._made:
            self._made[tuple(mirrors)] = self._mesh(mirrors)
        return self._made[tuple(mirrors)]

    def _mesh(self, mirrors: Sequence[Mirror]) -> Patches:
        outline = self.outline
        for place, mirror in enumerate(mirrors):
            outline = kept_half(outline, self.axes[mirror], mirror_part(place))
        if self.recipe:
            return fitted(outline, self.recipe(bool(mirrors))).patches(self.parts, mirrors)
        from parsem.geometry.meshing.search import mesh_outline

        return mesh_outline(outline, self.parts, mirrors)


def planar_domain(
    shape: str, parameters: Mapping[str, Any], outline: Outline, recipe: Recipe | None = None, order: Sequence[str] = ()
) -> Domain:
    """`order` lists the parts, where their order along the outline is not the one to show."""
    lengths = outline.lengths
    parts = {name: lengths[name] for name in order or lengths}
    axes = {axis.mirror(outline.origin): axis for axis in find_axes(outline)}
    mesher = OutlineMesher(outline, tuple(parts), axes, recipe)
    return Domain(shape, parameters, 2, outline.area, outline.diameter, parts, mesher, tuple(axes))
