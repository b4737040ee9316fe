"""The squares of the integer grid that lie well inside a domain, and their outline, which is a staircase."""

import itertools
from collections.abc import Sequence

import numpy as np

from parsem.arrays import Bools
from parsem.geometry.planar.curves import Points

# The least distance along either axis from a square to the boundary, in sides of a square.
CLEARANCE = 0.15


def core_squares(outlines: Sequence[Points]) -> Bools:
    """Return which squares [i, i + 1] × [j, j + 1] form the core of the domain inside some finely sampled outlines.

    All their coordinates must exceed 1. The core does not touch itself at a vertex.
    """
    points = np.concatenate(outlines)
    shape = int(points.real.max()) + 3, int(points.imag.max()) + 3
    # A square is inside if the outlines cross its row an odd number of times to the left of its centre.
    crossings = np.zeros(shape, int)
    for line in outlines:
        rows, ends = np.floor(line.imag + 0.5).astype(int), np.roll(line, -1)
        crosses = rows != np.roll(rows, -1)
        columns = np.floor((line.real + ends.real) / 2 + 0.5).astype(int)
        np.add.at(crossings, (columns[crosses], np.minimum(rows, np.roll(rows, -1))[crosses]), 1)
    core = np.cumsum(crossings, axis=0) % 2 == 1
    for step_x, step_y in itertools.product((-CLEARANCE, CLEARANCE), repeat=2):
        core[(points.real + step_x).astype(int), (points.imag + step_y).astype(int)] = False
    while (unwanted := _pinched(core)).any():
        core &= ~unwanted
    return core


def staircases(core: Bools) -> list[Points]:
    """Return the vertices of each closed outline of the core, in order, with the core on the left."""
    following: dict[complex, complex] = {}
    for start, direction, neighbour in ((0, 1, (0, 1)), (1, 1j, (-1, 0)), (1 + 1j, -1, (0, -1)), (1j, -1j, (1, 0))):
        for i, j in np.argwhere(core & ~np.roll(core, neighbour, (0, 1))):
            following[complex(i, j) + start] = complex(i, j) + start + direction
    outlines = []
    while following:
        vertex, outline = next(iter(following)), []
        while vertex in following:
            outline.append(vertex)
            vertex = following.pop(vertex)
        outlines.append(np.array(outline))
    return outlines


def _pinched(core: Bools) -> Bools:
    """Return the squares that touch one to their left at a vertex only."""
    beside = np.roll(core, 1, 0)
    return core & ~beside & np.any([np.roll(beside, j, 1) & ~np.roll(core, j, 1) for j in (-1, 1)], axis=0)
