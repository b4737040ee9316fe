"""Many patches, or faces of patches, as one map that `parsem.features` can sample."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.legendre import legvander

from parsem.arrays import Floats, Ints
from parsem.features.cover import sample_grid
from parsem.geometry.domain import Patches
from parsem.numerics import lobatto


class PolynomialBlocks:
    """A `BlockMap` of polynomial blocks, each given by its positions at a tensor grid of Gauss-Lobatto nodes."""

    def __init__(self, nodes: Sequence[Floats], origin: Floats) -> None:
        self.axes, self._origin = nodes[0].ndim - 1, origin
        shapes = list(dict.fromkeys(block.shape for block in nodes))
        self._kind = np.array([shapes.index(block.shape) for block in nodes])
        self._place = np.zeros(len(nodes), int)
        self._series = []  # for each shape, the Legendre coefficients of the blocks that have it
        for kind, shape in enumerate(shapes):
            members = np.flatnonzero(self._kind == kind)
            self._place[members] = np.arange(len(members))
            series = np.array([nodes[member] for member in members.tolist()])
            for axis, size in enumerate(shape[:-1]):
                series = lobatto.along(lobatto.to_legendre(size - 1), series, axis + 1)
            self._series.append(series)

    @classmethod
    def of(cls, patches: Patches) -> "PolynomialBlocks":
        return cls(patches.nodes, patches.origin)

    @classmethod
    def of_faces(cls, patches: Patches, label: int) -> "PolynomialBlocks | None":
        """Return the faces with one label, or None if there are none."""
        faces = [patches.nodes[patch].take(-side, axis) for patch, axis, side in np.argwhere(patches.faces == label)]
        return cls(faces, patches.origin) if faces else None

    def __len__(self) -> int:
        return len(self._kind)

    def __call__(self, blocks: Ints, reference: Floats) -> Floats:
        positions = np.empty((*reference.shape[:-1], len(self._origin)))
        for kind in np.unique(self._kind[blocks]):
            rows = np.flatnonzero(self._kind[blocks] == kind)
            values = self._series[kind][self._place[blocks[rows]]]
            for axis in range(self.axes):
                line = reference[(rows, *(slice(None) if other == axis else 0 for other in range(self.axes)), axis)]
                values = np.moveaxis(values, axis + 1, 1)
                product = legvander(line, values.shape[1] - 1) @ values.reshape(*values.shape[:2], -1)
                values = np.moveaxis(product.reshape(*line.shape, *values.shape[2:]), 1, axis + 1)
            positions[rows] = values
        return positions + self._origin

    def samples(self) -> Floats:
        """Return the sample points (blocks, k, ..., k, dimension) of the whole blocks."""
        grid = sample_grid(self.axes)
        return self(np.arange(len(self)), np.broadcast_to(grid, (len(self), *grid.shape)))
