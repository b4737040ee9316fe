"""Bisection of cells until their samples miss nothing of a formula."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.features.enclosure import EDGE_SHARE, ROUNDING, Enclosure, enclose, sample_range
from parsem.features.formula import Formula

# From the numbers (n,) of some blocks and tensor grids (n, k, ..., k, axes) in their reference cube [-1, 1]^axes
# to positions (n, k, ..., k, dimension). A block is a box, a patch, an element or a face.
BlockMap = Callable[[Ints, Floats], Floats]

# The samples along each axis of a cell, by its number of axes. Fourth differences need five.
SAMPLES = {1: 9, 2: 7, 3: 5}
# Cells are not bisected below this size, relative to their distance from the origin or to their block's size:
# rounding would make their samples coincide.
SMALLEST_CELL = 1e-14
# Limits on the work, for a jump or a ridge, along which the number of cells doubles with every bisection.
MOST_CELLS_PER_LEVEL = 4000
MOST_CELLS = 40_000
# The share of a cell by which its halves overlap, so that only a block's own edges can hold a fitted jump.
OVERLAP = 2 * EDGE_SHARE


@dataclass(frozen=True)
class Cover:
    """The n cells that were not bisected further. Together they are all of the blocks."""

    block: Ints  # (n,)
    centre: Floats  # (n, axes): in the block's reference cube
    half_width: Floats  # (n, axes): likewise
    points: Floats  # (n, k, ..., k, dimension)
    values: Floats  # (n, k, ..., k)
    low: Floats  # (n,)
    high: Floats  # (n,)
    hidden: Floats  # (n,): as in `Enclosure`; above the threshold only where a limit stopped the bisection
    is_cut: Bools  # (n,)
    is_smallest: Bools  # (n,): still unresolved at the size of rounding errors, so it holds a singular point

    def __len__(self) -> int:
        return len(self.block)

    def __getitem__(self, chosen: Bools | Ints) -> "Cover":
        return Cover(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @property
    def reference(self) -> Floats:
        """(n, k, ..., k, axes): the sample points in the blocks' reference cubes."""
        axes = self.centre.shape[1]
        by_cell = (slice(None), *[None] * axes)
        return self.centre[by_cell] + self.half_width[by_cell] * sample_grid(axes)

    @property
    def sides(self) -> Floats:
        """(n, axes): the lengths of the cells' middle lines."""
        return side_lengths(self.points)

    @property
    def middles(self) -> Floats:
        """(n, dimension): the positions of the cells' centres."""
        return self.points[(slice(None), *[self.points.shape[1] // 2] * self.centre.shape[1])]


def box_map(low: Floats, high: Floats) -> BlockMap:
    """Return the map of boxes with these corners, (dimension,) for one box or (blocks, dimension) for several."""
    lows, highs = np.atleast_2d(low), np.atleast_2d(high)

    def place(blocks: Ints, reference: Floats) -> Floats:
        rows = (blocks, *[None] * (reference.ndim - 2))
        return lows[rows] * (1 - reference) / 2 + highs[rows] * (1 + reference) / 2

    return place


def sample_grid(axes: int) -> Floats:
    """Return the sample points (k, ..., k, axes) of the reference cube."""
    return np.stack(np.meshgrid(*[np.linspace(-1, 1, SAMPLES[axes])] * axes, indexing="ij"), axis=-1)


def side_lengths(points: Floats) -> Floats:
    """Return the lengths (n, axes) of the middle lines of sampled cells."""
    axes, middle = points.ndim - 2, points.shape[1] // 2
    lines = [np.moveaxis(points, axis + 1, axes)[(slice(None), *[middle] * (axes - 1))] for axis in range(axes)]
    return np.stack([np.linalg.norm(np.diff(line, axis=1), axis=-1).sum(axis=1) for line in lines], axis=1)


def cover(
    formula: Formula,
    place: BlockMap,
    blocks: int,
    axes: int,
    negligible: float = 0.0,
    hide_jumps: bool = True,
    fitted: bool = False,
    free_above: float = 1.0,
) -> Cover:
    """Bisect the blocks until the samples of each cell miss at most `negligible` of the formula, or rounding.

    Where the limits on the work stop that, the cells that may hide the most are bisected first. The limits do not
    apply to a cell without a jump while its half-width is above `free_above`: a lattice needs such cells everywhere.
    `hide_jumps` and `fitted` are as in `enclose`. With `fitted`, neighbouring cells overlap a little.
    """

    def priority(enclosure: Enclosure) -> Floats:
        noise = np.nan_to_num(ROUNDING * sample_range(enclosure.values).magnitude, posinf=0)
        return np.where(enclosure.hidden > negligible + noise, enclosure.hidden, 0)

    return bisect(formula, place, blocks, axes, priority, hide_jumps, fitted, free_above)


def bisect(
    formula: Formula,
    place: BlockMap,
    blocks: int,
    axes: int,
    priority: Callable[[Enclosure], Floats],
    hide_jumps: bool = True,
    fitted: bool = False,
    free_above: float = 1.0,
) -> Cover:
    """Bisect the cells whose priority is positive, level by level, across their longest sides."""
    block, centre, half_width = np.arange(blocks), np.zeros((blocks, axes)), np.ones((blocks, axes))
    grid, by_cell = sample_grid(axes), (slice(None), *[None] * axes)
    leaves, remaining = [], MOST_CELLS
    while len(block):
        points = place(block, centre[by_cell] + half_width[by_cell] * grid)
        enclosure, sides = enclose(formula, points, hide_jumps, fitted), side_lengths(points)
        # A cell on which the formula is nowhere defined is not looked into.
        urgency = np.where(np.isnan(enclosure.values).reshape(len(block), -1).all(axis=1), 0, priority(enclosure))
        rounding = SMALLEST_CELL * np.abs(points).reshape(len(block), -1).max(axis=1)
        divisible = (sides > rounding[:, None]) & (half_width > SMALLEST_CELL / 4)
        halved = divisible & (sides >= 0.6 * sides.max(axis=1, keepdims=True))
        if fitted:
            halved = _across_roughness(enclosure, divisible, halved)
        is_smallest = (urgency > 0) & ~halved.any(axis=1)
        urgency = np.where(is_smallest, 0, urgency)
        is_free = (urgency > 0) & ~enclosure.is_cut & (np.where(halved, half_width, 1).min(axis=1) > free_above)
        chosen = is_free | _most_urgent(np.where(is_free, 0, urgency), min(MOST_CELLS_PER_LEVEL, remaining) // 2**axes)
        counted = int((2 ** halved[chosen & ~is_free].sum(axis=1)).sum())
        bounds = enclosure.bounds
        found = block, centre, half_width, points, enclosure.values, *bounds, enclosure.hidden, enclosure.is_cut
        leaves.append(Cover(*found, is_smallest)[~chosen])
        block, centre, half_width = _children(block[chosen], centre[chosen], half_width[chosen], halved[chosen], fitted)
        # A few cells are always allowed, so that a point is still found after a ridge has used up the rest.
        remaining = max(remaining - counted, 64 * 2**axes)
    return Cover(*(np.concatenate([getattr(part, field.name) for part in leaves]) for field in fields(Cover)))


def _across_roughness(enclosure: Enclosure, divisible: Bools, otherwise: Bools) -> Bools:
    """Return the axes to halve where the samples already show what is unresolved: those along which they are rough.

    A long, thin element that follows a ridge then needs only a few cells. Roughness is measured by fourth differences,
    so that a strong but resolved term along one axis does not hide a weak one along another.
    """
    values, axes = enclosure.values, range(1, enclosure.values.ndim)
    with np.errstate(invalid="ignore", over="ignore"):
        steps, roughness = (
            np.stack([np.abs(np.diff(values, order, a)).reshape(len(values), -1).max(axis=1) for a in axes], 1)
            for order in (1, 4)
        )
    chosen, step = divisible & (roughness >= 0.2 * roughness.max(axis=1, keepdims=True)), steps.max(axis=1)
    is_seen = np.isfinite(step) & (step >= 0.05 * enclosure.hidden) & chosen.any(axis=1) & ~enclosure.is_cut
    return np.where(is_seen[:, None], chosen, otherwise)


def _most_urgent(urgency: Floats, most: int) -> Bools:
    chosen = np.zeros(len(urgency), bool)
    chosen[np.argsort(-urgency, kind="stable")[:most]] = True
    return chosen & (urgency > 0)


def _children(
    block: Ints, centre: Floats, half_width: Floats, halved: Bools, overlap: bool
) -> tuple[Ints, Floats, Floats]:
    """Return the cells that come from halving each cell along its marked axes."""
    signs = np.array(list(itertools.product((-1, 1), repeat=centre.shape[1])))
    parents, kinds = np.nonzero((halved[:, None] | (signs < 0)).all(axis=-1))
    shift = (halved * half_width * (0.5 - overlap * OVERLAP))[parents]
    return block[parents], centre[parents] + signs[kinds] * shift, half_width[parents] - shift
