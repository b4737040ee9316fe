"""A search for the places where a coefficient is undefined or unbounded, such as those of log(r) and 1/(x − 0.3).

An expression is bisected wherever its interval enclosure is not explained by its samples, which finds every such
place. A Python function is sampled, and the search zooms in on its largest values and on the declared points.
`run.admissibility` judges what is found.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.errors import InputError
from parsem.features.cover import Cover, bisect, sample_grid
from parsem.features.enclosure import ROUNDING, Enclosure, sample_range
from parsem.features.formula import Formula
from parsem.numerics import lobatto
from parsem.problem.model import Field
from parsem.run.regularity import may_be_undefined

# All of these are tuning choices.
_SCAN_POINTS = 20_000  # in the first look at a Python function, over all the blocks
_SCAN_STARTS = 4  # the largest values of that scan that are zoomed in on
_MOST_CELLS = 256  # bisected per level; along a singular line their number doubles, and a few tell all about it
_SCREENING_LEVELS = 12  # of bisection, in the first look at an expression
_ROOT_LEVELS = 22  # of bisection, in the search for a region where a root is undefined
_MOST_PLACES = 16  # of each kind that are examined, as far apart as possible
_ZOOM = np.linspace(-1, 1, 9)
_ZOOM_LEVELS = 9  # in each of three stages; a level shrinks the window to a third, so the last is at rounding
_SLICE_OFFSETS = 1e-4 * np.array([0.83, 0.57, 0.71])  # from a singular point, in reference coordinates
_SLICE_WIDTH = 2e-3


class Place(NamedTuple):
    """A point of a `Region`."""

    block: int
    reference: Floats  # (axes,): in the block's reference cube


@dataclass(frozen=True)
class Region:
    """Where a coefficient lives: blocks that are polynomial images of [-1, 1]^axes, such as patches or their faces."""

    nodes: Sequence[Floats]  # per block (q1 + 1, ..., dimension): the positions of its Gauss-Lobatto nodes

    @staticmethod
    def of_box(box: Floats) -> "Region":
        """Return the one block with these (d, 2) bounds."""
        return Region([np.stack(np.meshgrid(*box, indexing="ij"), axis=-1)])

    @property
    def axes(self) -> int:
        return self.nodes[0].ndim - 1

    def position(self, place: Place) -> Floats:
        return self.window(place.block, place.reference[:, None]).ravel()

    def window(self, block: int, lines: Sequence[Floats] | Floats) -> Floats:
        """Return the positions (k1, ..., dimension) of a tensor grid of reference coordinates in one block."""
        return lobatto.resample(self.nodes[block], list(lines))

    def jacobian(self, place: Place) -> Floats:
        """Return the derivative (dimension, axes) of the position."""
        nodes, lines = self.nodes[place.block], list(place.reference[:, None])
        slopes = [lobatto.along(lobatto.derivative(nodes.shape[axis] - 1), nodes, axis) for axis in range(self.axes)]
        return np.column_stack([lobatto.resample(slope, lines).ravel() for slope in slopes])

    def cells(self, blocks: Ints, reference: Floats) -> Floats:
        """Return the positions of tensor grids (n, k, ..., k, axes) in n blocks. This is a `BlockMap`."""
        points = np.empty((*reference.shape[:-1], self.nodes[0].shape[-1]))
        shapes = [self.nodes[block].shape for block in blocks]
        for shape in set(shapes):
            rows = np.flatnonzero([each == shape for each in shapes])
            values = np.array([self.nodes[block] for block in blocks[rows]])
            for axis in range(self.axes):
                lines = np.moveaxis(reference[rows, ..., axis], axis + 1, 1)
                lines = lines.reshape(*lines.shape[:2], -1)[..., 0]
                weights = lobatto.interpolation(shape[axis] - 1, lines.ravel()).reshape(*lines.shape, -1)
                values = np.moveaxis(
                    np.einsum("nkq,n...q->n...k", weights, np.moveaxis(values, axis + 1, -1)), -1, axis + 1
                )
            points[rows] = values
        return points

    def locate(self, point: Floats) -> list[Place]:
        """Return a place in each block that holds a point, found by Newton's iteration; none if it is outside."""
        low, high = self.boxes
        starts, places = sample_grid(self.axes).reshape(-1, self.axes), []
        for block in np.flatnonzero(((low <= point) & (point <= high)).all(axis=1)).tolist():
            samples = self.cells(np.array([block]), sample_grid(self.axes)[None]).reshape(len(starts), -1)
            place = Place(block, starts[np.linalg.norm(samples - point, axis=1).argmin()])
            for _ in range(8):
                step = np.linalg.lstsq(self.jacobian(place), point - self.position(place), rcond=None)[0]
                place = Place(block, np.clip(place.reference + step, -1, 1))
            if np.linalg.norm(self.position(place) - point) <= 1e-11 * (
                (high - low)[block].max() / 10 + np.abs(point).max()
            ):
                places.append(place)
        return places

    @cached_property
    def boxes(self) -> tuple[Floats, Floats]:
        """The corners (blocks, dimension) of a box round each block, with room for it to bulge between its nodes."""
        flat = [nodes.reshape(-1, nodes.shape[-1]) for nodes in self.nodes]
        low, high = np.array([each.min(axis=0) for each in flat]), np.array([each.max(axis=0) for each in flat])
        margin = (high - low).max(axis=1, keepdims=True) / 10
        return low - margin, high + margin


class Suspects(NamedTuple):
    """What a search found. Rounding on the boundary and removable singularities are among it."""

    not_finite: list[Place]  # samples
    singular: list[Place]  # located to rounding


def may_have_suspects(field: Field, box: Region, declared: Sequence[Floats]) -> bool:
    """Tell cheaply whether `find_suspects` could find anything in a box."""
    if (formula := Formula.of(field)) is not None:
        with np.errstate(all="ignore"):
            return len(_screened(formula, box)) > 0
    try:
        return any(find_suspects(field, box, declared))
    except InputError:  # a Python function may raise an exception outside the domain
        return True


def find_suspects(field: Field, region: Region, declared: Sequence[Floats] = ()) -> Suspects:
    """Search a region for the places where a field is not finite, or is singular. Local."""
    with np.errstate(all="ignore"):
        formula = Formula.of(field)
        not_finite, singular = _scan(field, region) if formula is None else _bisect(field, formula, region)
        singular += [place for point in declared for place in region.locate(point)[:1]]
        return Suspects(_far_apart(not_finite, region), singular)


def extension(field: Field, region: Region, places: Sequence[Place]) -> tuple[int, list[Place]]:
    """Return the codimension of the singular set through a point, and some typical points of that set nearby.

    `places` is the point in each block that holds it. A set of codimension k meets a k-dimensional slice that passes
    close by the point, and misses one of lower dimension.
    """
    for codimension in range(1, region.axes):
        found: list[Place] = []
        for (block, reference), free in itertools.product(
            places, itertools.combinations(range(region.axes), codimension)
        ):
            centre = reference - np.where(reference > 0, 1, -1) * _SLICE_OFFSETS[: region.axes]
            widths = _SLICE_WIDTH * np.isin(np.arange(region.axes), free)
            found += _zoom(field, region, Place(block, centre), widths)
        if found:
            return codimension, found
    return region.axes, list(places[:1])


def _unresolved_cover(formula: Formula, region: Region, levels: float = math.inf) -> Cover:
    """Bisect, at most `levels` times, the cells in which an expression may be unbounded or undefined."""
    counter = itertools.count()
    # A root can become undefined where the expression stays bounded. Without one, only unbounded cells matter.
    has_roots = may_be_undefined(formula)

    def priority(enclosure: Enclosure) -> Floats:
        level = next(counter)
        noise = np.nan_to_num(ROUNDING * sample_range(enclosure.values).magnitude, posinf=0)
        urgency = np.where((has_roots and level < _ROOT_LEVELS) & (enclosure.hidden > noise), enclosure.hidden, 0)
        urgency[np.isinf(enclosure.bounds.width)] = np.inf
        # Too many cells lie along a line. Unbounded ones are left to the zoom; of the others the worst go on.
        if np.isinf(urgency).sum() > _MOST_CELLS:
            urgency[np.isinf(urgency)] = 0
        if np.count_nonzero(urgency) > _MOST_CELLS // 4:
            finite = np.flatnonzero(np.isfinite(urgency))
            urgency[finite[np.argsort(-urgency[finite], kind="stable")[_MOST_CELLS // 16 :]]] = 0
        return urgency if level < levels else np.zeros(len(urgency))

    return bisect(formula, region.cells, len(region.nodes), region.axes, priority, hide_jumps=False)


def _screened(formula: Formula, box: Region) -> Cover:
    """Return the cells of a box that a few bisections do not show to be bounded and defined."""
    cells = _unresolved_cover(formula, box, _SCREENING_LEVELS)
    is_open = (cells.half_width.max(axis=1) <= 2.0**-_SCREENING_LEVELS) & (cells.hidden > 0)
    is_undefined = np.isnan(cells.values).reshape(len(cells), -1).any(axis=1)
    return cells[is_open | is_undefined | np.isinf(cells.low) | np.isinf(cells.high)]


def _blocks_to_search(formula: Formula, region: Region) -> Ints:
    """Return all the blocks or, of a fine mesh, those near the cells that remain from screening its bounding box."""
    if len(region.nodes) <= _MOST_CELLS:
        return np.arange(len(region.nodes))
    low, high = region.boxes
    is_near = np.zeros(len(low), bool)
    for points in _screened(formula, Region.of_box(np.column_stack([low.min(axis=0), high.max(axis=0)]))).points:
        corners = points.reshape(-1, low.shape[1])[[0, -1]]
        is_near |= ((low <= corners[1]) & (corners[0] <= high)).all(axis=1)
    return np.flatnonzero(is_near)


def _bisect(field: Field, formula: Formula, region: Region) -> tuple[list[Place], list[Place]]:
    """Return the samples of an expression that are not finite, and the singular places among its unresolved cells."""
    if not len(blocks := _blocks_to_search(formula, region)):
        return [], []
    cells = _unresolved_cover(formula, Region([region.nodes[block] for block in blocks]))
    cells = replace(cells, block=blocks[cells.block])
    grid = sample_grid(region.axes).reshape(-1, region.axes)
    is_bad = ~np.isfinite(cells.values.reshape(len(cells), -1))
    # The sample of a cell that is nearest to its middle is the least likely to be outside the domain by rounding.
    nearest = np.where(is_bad, np.abs(grid).max(axis=1), np.inf).argmin(axis=1)
    samples = cells.centre + cells.half_width * grid[nearest]
    by_share = np.argsort(-is_bad.mean(axis=1), kind="stable")[: np.count_nonzero(is_bad.any(axis=1))]
    not_finite = [Place(int(cells.block[cell]), samples[cell]) for cell in by_share]

    is_unbounded = np.isinf(cells.low) | np.isinf(cells.high)
    singular: list[Place] = []
    for chosen in (is_unbounded & cells.is_smallest, is_unbounded & ~cells.is_smallest):
        candidates = cells[chosen]
        for cell in _spread(candidates.middles, 4 * _MOST_PLACES if candidates.is_smallest.any() else _MOST_PLACES):
            place = Place(int(candidates.block[cell]), candidates.centre[cell])
            is_located = candidates.is_smallest[cell]
            singular += [place] if is_located else _zoom(field, region, place, 2 * candidates.half_width[cell])
    return not_finite, singular


def _scan(field: Field, region: Region) -> tuple[list[Place], list[Place]]:
    """Return the samples of a Python function that are not finite, and the poles that its largest values lead to."""
    blocks, axes = len(region.nodes), region.axes
    line = np.linspace(-1, 1, 2 * max(1, round((_SCAN_POINTS / blocks) ** (1 / axes) / 2)) + 1)
    grid = np.stack(np.meshgrid(*[line] * axes, indexing="ij"), axis=-1)
    values = field(region.cells(np.arange(blocks), np.broadcast_to(grid, (blocks, *grid.shape))))
    bad = np.argwhere(~np.isfinite(values))
    bad = bad[np.argsort(np.abs(line[bad[:, 1:]]).max(axis=1, initial=0), kind="stable")]
    not_finite = [Place(int(block), line[index]) for block, *index in bad]
    singular: list[Place] = []
    finite = values[np.isfinite(values)]
    heights = np.nan_to_num(np.abs(values - np.median(finite if len(finite) else 0)), nan=np.inf, posinf=np.inf)
    for _ in range(_SCAN_STARTS):
        block, *index = np.unravel_index(heights.argmax(), heights.shape)
        singular += _zoom(field, region, Place(int(block), line[index]), np.full(axes, 2 * (line[1] - line[0])))
        heights[block][tuple(slice(max(0, i - 4), i + 5) for i in index)] = 0
    return not_finite, singular


def _zoom(field: Field, region: Region, start: Place, widths: Floats) -> Iterator[Place]:
    """Zoom in on the most extreme value near a place, along the axes of nonzero width, and yield it if it is a pole.

    A bounded function settles down, while at a pole the extreme value keeps growing through all three stages.
    """
    centre, peaks, typical = start.reference, [0.0], None
    for level in range(3 * _ZOOM_LEVELS):
        lines = [
            np.clip(mid + w * _ZOOM if w else [mid], -1, 1) for mid, w in zip(centre, widths / 3**level, strict=True)
        ]
        values = field(region.window(start.block, lines))
        typical = np.median(np.nan_to_num(values)) if typical is None else typical
        heights = np.nan_to_num(np.abs(values - typical), nan=0.0, posinf=np.inf)
        index = np.unravel_index(heights.argmax(), heights.shape)
        centre = np.array([line[i] for line, i in zip(lines, index, strict=True)])
        if np.isinf(values[index]):
            yield Place(start.block, centre)
            return
        if not np.ptp(heights) > 1e-4 * heights[index] and level < 2 * _ZOOM_LEVELS:
            return
        peaks.append(max(peaks[-1], heights[index]))
    early, middle, late = peaks[_ZOOM_LEVELS::_ZOOM_LEVELS]
    if middle > 1.01 * early and late > 1.01 * middle:
        yield Place(start.block, centre)


def _far_apart(places: list[Place], region: Region) -> list[Place]:
    """Return the first few places, and a few more that are spread among the rest."""
    rest = places[_MOST_PLACES :: max(1, len(places) // 200)]
    positions = np.array([region.position(place) for place in rest])
    return places[:_MOST_PLACES] + [rest[index] for index in _spread(positions, _MOST_PLACES)]


def _spread(points: Floats, most: int) -> list[int]:
    """Return the indices of at most so many distinct points, each as far as possible from those before it."""
    chosen: list[int] = []
    distances = np.full(len(points), np.inf)
    while len(chosen) < most and len(points) and distances.max() > 1e-11 * np.abs(points).max() + 1e-13:
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return chosen
