"""The size of a graded solid's a priori mesh, for the cost model, which it finds by building that mesh."""

from functools import lru_cache

import numpy as np

from parsem.arrays import Floats
from parsem.methods.element.sizing import index_ranges
from parsem.methods.element.sizing.a_priori import APrioriDesign

# A mesh with more elements than this before grading is not built. A tuning choice: it would take seconds, and grading
# adds at most as many nodes again.
MOST_BUILT_ELEMENTS = 1000


def graded_patches(design: APrioriDesign, last: int, counts: Floats, degrees: Floats) -> tuple[Floats, Floats]:
    """Return each patch's (P,) number of elements and their typical (P, d) degrees, given those without grading."""
    is_graded_solid = design.coarse.dimension == 3 and not design.is_fixed and design.strong_wedges
    return (
        _built_patches(design, last) if is_graded_solid and counts.sum() <= MOST_BUILT_ELEMENTS else (counts, degrees)
    )


@lru_cache(maxsize=32)
def _built_patches(design: APrioriDesign, last: int) -> tuple[Floats, Floats]:
    """Build the mesh for index `last` and the greatest σ. The mean degrees are scaled to give each patch's nodes."""
    sigmas = design.sigmas_sharing_mesh(max(design.problem.sigmas), last)
    first = index_ranges.mesh_range(design, last)[0]
    mesh = design.sizing(sigmas, first, last).build()
    counts, nodes = np.bincount(mesh.patch), np.bincount(mesh.patch, mesh.degrees.prod(axis=1))
    sums = np.stack([np.bincount(mesh.patch, column) for column in np.sort(mesh.degrees, axis=1).T], axis=1)
    return counts.astype(float), sums * np.cbrt(nodes / counts / sums.prod(axis=1))[:, None]
