"""A plane mesh with a core of equal squares, in place of the domain's own patches (see `parsem.geometry.overlay`).

The squares pay because their interiors are Kronecker products. So they must lie along the axes if V is a sum
f(x) + g(y), and there is no core for any other V that varies.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from parsem.arrays import Floats
from parsem.geometry import topology
from parsem.geometry.domain import INTERIOR
from parsem.geometry.overlay.core_mesh import core_mesh
from parsem.geometry.planar.curves import Points
from parsem.methods.element.mesh.mesh import Mesh, PatchMap
from parsem.methods.element.mesh.subdivision import split

# A face is straight, or parallel to the grid, to within this many radians. It allows for rounding.
ALIGNMENT_NOISE = 1e-9
# A mixed difference below this fraction of max|V| is rounding.
SEPARATION_NOISE = 1e-12
# It is taken over this fraction of a patch's width, which is small enough to stay inside the patch.
PROBE_SIDE = 0.005
# The squares are this much smaller than asked, so that rounding cannot raise their bandwidth by a step.
SIDE_MARGIN = 1e-9
# A part of the ring is split into layers if more than this share of its cells are no rectangles. A tuning choice.
CURVED_SHARE = 0.2


class CoreGrid:
    """The grid of squares that suits one plane domain and potential. Local."""

    def __init__(self, coarse: Mesh, potential: Callable[[Floats], Floats], is_constant: bool) -> None:
        self._coarse, self._potential, self._is_constant = coarse, potential, is_constant

    @cached_property
    def direction(self) -> complex | None:
        """The direction of a side of the squares, or None if the potential does not separate on any.

        With a constant potential, it is the one to which most of the boundary is parallel or perpendicular.
        """
        if not self._is_constant:
            return 1 if self._potential_separates() else None
        straight = np.array([steps.sum() for steps in self._boundary_steps if _is_along(steps, steps.sum())])
        best = max(straight, key=lambda face: np.abs(straight)[_is_along(straight[:, None], face)].sum(), default=1)
        return complex(best / abs(best))

    @cached_property
    def oblique_length(self) -> float:
        """The length of the staircases along the faces that are not parallel to the grid."""
        turned = self._boundary_steps / self.direction
        return float((np.abs(turned.real) + np.abs(turned.imag))[~_is_along(turned, 1)].sum())

    def meshes(self, side: float, layer_thickness: float) -> tuple[Mesh, Mesh] | None:
        """Return the mesh with squares of this side, or None if none is found. It is returned in two forms.

        In the first, each patch of the ring is one element. In the second, its parts with many curved cells are
        split into layers that are at most `layer_thickness` sides thick.
        """
        assert self.direction is not None
        if (core := core_mesh(self._coarse.patches, (1 - SIDE_MARGIN) * side * self.direction)) is None:
            return None
        patches, ring, squares = core.patches, len(core.crosses_ring), len(core.cells)
        mesh = Mesh(
            patches=patches,
            maps=tuple(map(PatchMap, patches.nodes)),
            cells=np.concatenate([patches.cells[:ring], core.cells]),
            patch=np.minimum(np.arange(ring + squares), ring),
            anchors=np.zeros((ring + squares, 2)),
            offsets=np.concatenate([np.broadcast_to(self._coarse.offsets[0], (ring, 2, 2, 2)), core.corners]),
            faces=np.concatenate([patches.faces[:ring], np.full((squares, 2, 2), INTERIOR)]),
            degrees=np.full((ring + squares, 2), self._coarse.degrees.min()),
        )
        layers, pieces = np.ceil(mesh.lengths[:ring] / (layer_thickness * side)), np.ones_like(mesh.degrees)
        strips = topology.strips(mesh.cells)
        curved_shares = np.bincount(strips.ravel(), np.repeat(~mesh.is_box, 2)) / np.bincount(strips.ravel())
        pieces[:ring] = np.where(core.crosses_ring & (curved_shares[strips[:ring]] > CURVED_SHARE), layers, 1)
        return mesh, split(mesh, pieces)

    @cached_property
    def _boundary_steps(self) -> Points:
        """(faces, steps): the complex steps between the samples of each boundary face."""
        positions, faces = (
            self._coarse.sample_positions @ np.array([1, 1j]),
            np.argwhere(self._coarse.faces != INTERIOR),
        )
        return np.array([np.diff(positions[patch].take(-side, axis)) for patch, axis, side in faces])

    def _potential_separates(self) -> bool:
        """Return whether V has no mixed difference on small squares at the inner samples of the patches."""
        first = self._coarse.sample_positions[:, 1:-1, 1:-1]
        second = first + PROBE_SIDE * self._coarse.lengths.min(axis=1)[:, None, None, None]
        mixed = [np.stack([a[..., 0], b[..., 1]], axis=-1) for a, b in ((first, second), (second, first))]
        values = np.array([self._potential(each) for each in (first, second, *mixed)])
        return bool(
            np.abs(values[0] + values[1] - values[2] - values[3]).max() <= SEPARATION_NOISE * np.abs(values).max()
        )


def _is_along(steps: Points, direction: complex) -> np.ndarray:
    """Return whether the complex steps along the last axis are all parallel or perpendicular to a direction."""
    return np.abs(np.angle((steps / direction) ** 4)).max(axis=-1) < 4 * ALIGNMENT_NOISE
