"""Refining a mesh where the error estimates say that it falls short."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parsem.arrays import Floats
from parsem.methods.element.mesh import topology
from parsem.methods.element.mesh.corners import Corner, corner_vertices
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.mesh.subdivision import split
from parsem.methods.element.sizing.hp_sizing import HIGHEST_DEGREE, RING_RATIO, add_rings

# A refinement aims at this share of the tolerance, so that one is usually enough.
AIM = 0.15
MOST_REFINEMENTS = 14


@dataclass(frozen=True)
class Indicators:
    """Each is (E, d, m), for m vectors. Errors are in units of the error allowed."""

    truncation: Floats
    aliasing: Floats
    decay: Floats

    @classmethod
    def joined(cls, parts: Sequence["Indicators"]) -> "Indicators":
        columns = zip(*((part.truncation, part.aliasing, part.decay) for part in parts), strict=True)
        return cls(*(np.concatenate(column, axis=-1) for column in columns))


def node_budget(mesh: Mesh) -> int:
    """The most nodes that refinement may lead to, from this first mesh."""
    return 4 * mesh.approximate_nodes + (150_000 if mesh.dimension == 2 else 40_000)


def refine(mesh: Mesh, corners: Sequence[Corner], indicators: Indicators) -> Mesh:
    errors = indicators.truncation + indicators.aliasing
    excess = errors / _thresholds(errors.reshape(-1, errors.shape[-1]))
    worst = excess.argmax(axis=-1)[..., None]
    arrays: list[Floats] = [excess, indicators.decay, indicators.aliasing > indicators.truncation]
    excess, decay, aliased = (np.take_along_axis(array, worst, axis=-1)[..., 0] for array in arrays)
    excess = np.maximum(excess, 1)

    rings: dict[int, int] = {}
    graded = np.zeros(len(mesh), bool)
    for corner in corners if mesh.dimension == 2 else ():
        marked = corner_vertices(mesh, corner)
        touching = marked.any(axis=(1, 2))
        singular = touching[:, None] & (excess > 1) & ~aliased & (corner.is_strong | (decay > 0.25))
        if singular.any():
            count = math.ceil(math.log(excess[singular].max()) / (-2 * corner.exponent * math.log(RING_RATIO)))
            vertex = int(mesh.cells[marked][0])
            rings[vertex] = max(rings.get(vertex, 0), count)
            # A ring leaves the waves as they were, in the trapezoids.
            graded |= touching & (decay.max(axis=1) > 0.25)
    excess[graded] = 1

    steps = np.ceil(2 * np.log(excess) / -np.log(np.where(aliased, 0.3, np.clip(decay, 0.03, 0.6))))
    wanted = mesh.degrees + np.minimum(steps, np.maximum(6, mesh.degrees // 2)).astype(int)
    mesh = raise_degrees(mesh, wanted)
    return add_rings(mesh, rings)


def raise_degrees(mesh: Mesh, wanted: Floats) -> Mesh:
    """Give each chord the degree wanted, or halve it where that is too high."""
    wanted = topology.largest_on_strip(mesh.cells, wanted)
    halved = (wanted > HIGHEST_DEGREE[mesh.dimension]) & (wanted > mesh.degrees)
    lowered = np.minimum(np.ceil(0.72 * wanted), HIGHEST_DEGREE[mesh.dimension]).astype(int)
    mesh = replace(mesh, degrees=np.where(halved, lowered, wanted))
    return split(mesh, 1 + halved) if halved.any() else mesh


def _thresholds(errors: Floats) -> Floats:
    """For each column, the level to which its entries must be cut for their sum to meet the aim."""
    ordered = np.sort(errors, axis=0)
    below = np.cumsum(ordered, axis=0) - ordered
    return ((AIM - below) / np.arange(len(ordered), 0, -1)[:, None]).max(axis=0)
