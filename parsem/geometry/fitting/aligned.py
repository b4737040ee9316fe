"""Jumps that run along the coordinate lines or planes of the patches, and the cuts that follow them."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry.domain import Patches
from parsem.geometry.fitting.coefficient_features import CoefficientFeatures, Level
from parsem.geometry.fitting.patch_maps import PolynomialBlocks
from parsem.geometry.fitting.strip_cuts import Cuts, strip_bounds

# Beside a thin strip, the strips of a solid grow by this ratio (tuning choice).
LAYER_RATIO = 5.0

Plane = tuple[int, int, float]  # a patch, an axis and a reference coordinate


def aligned_cuts(patches: Patches, coefficients: Sequence[CoefficientFeatures]) -> tuple[Cuts, bool]:
    """Return the cuts along the real jumps that are aligned with the patches, and whether all jumps are."""
    blocks, are_all_aligned = PolynomialBlocks.of(patches), True
    samples, found = blocks.samples(), []
    for features in coefficients:
        for level, cells in features.levels:
            if not cells.is_crossed.any():
                continue
            # A jump of σ is carried into the domain by its level function.
            crossed = np.unique(cells.block[cells.is_crossed]) if features.blocks.axes == blocks.axes else None
            planes = _planes(level, blocks, samples, crossed)
            are_all_aligned &= planes is not None
            found += [(features, level, plane) for plane in planes or ()]
    bounds = strip_bounds(patches.cells, _by_axis([plane for *_, plane in found]))
    return _by_axis([item[2] for item in found if _is_real(*item, blocks, bounds)]), are_all_aligned


def thinnest_share(patches: Patches, cuts: Cuts) -> float:
    """Return the least width of a piece over the greatest, in a plane patch that is cut both ways, or 1 if none is."""
    bounds, shares = strip_bounds(patches.cells, cuts), [1.0]
    for patch in range(len(patches.cells)):
        widths = np.concatenate([np.diff(bounds[patch, axis]) for axis in (0, 1)])
        if min(len(bounds[patch, axis]) for axis in (0, 1)) > 2:
            shares.append(float(widths.min() / widths.max()))
    return min(shares)


def with_layers(cuts: Cuts) -> Cuts:
    """Add cuts so that the strips grow geometrically away from a thin one, as the states bound in it decay."""
    layered = {}
    for member, places in cuts.items():
        bounds = np.unique([-1, *places, 1])
        widths, extra = np.diff(bounds), []
        for k, width in enumerate(widths):
            for neighbour, start, sign in ((k - 1, bounds[k], 1), (k + 1, bounds[k + 1], -1)):
                if 0 <= neighbour < len(widths) and widths[neighbour] > 1e-9:
                    count = math.floor(math.log(width / widths[neighbour] / 2) / math.log(LAYER_RATIO))
                    extra += [start + sign * widths[neighbour] * LAYER_RATIO**layer for layer in range(1, count + 1)]
        layered[member] = [*places, *extra]
    return layered


def _by_axis(planes: Sequence[Plane]) -> Cuts:
    cuts = defaultdict(list)
    for patch, axis, place in planes:
        cuts[patch, axis].append(place)
    return cuts


def _planes(level: Level, blocks: PolynomialBlocks, samples: Floats, crossed: Ints | None) -> list[Plane] | None:
    """Return the coordinate planes that make up a zero set in the crossed patches, or None if there are none."""
    with np.errstate(all="ignore"):
        values = level.function(samples)
    if crossed is None:
        flat = values.reshape(len(values), -1)
        crossed = np.flatnonzero(np.minimum(-flat.min(axis=1), flat.max(axis=1)) > 1e-10 * np.ptp(flat, axis=1))
    planes = []
    for patch in crossed.tolist():
        changes = np.array([np.abs(np.diff(values[patch], axis=axis)).max() for axis in range(blocks.axes)])
        axis = int(changes.argmax())
        if not np.delete(changes, axis).max() <= 1e-12 * changes[axis]:
            return None
        roots = _roots_along(level, blocks, patch, axis)
        if not roots:
            return None
        planes += [(patch, axis, root) for root in roots]
    return planes


def _roots_along(level: Level, blocks: PolynomialBlocks, patch: int, axis: int) -> list[float]:
    """Return the reference coordinates at which a level function changes sign along the middle line of a patch."""

    def sign_changes(low: float, high: float, count: int) -> list[tuple[float, float]]:
        line = np.linspace(low, high, count)
        reference = np.zeros((count, *[1] * blocks.axes, blocks.axes))
        reference[..., axis] = line.reshape(reference.shape[:-1])
        is_above = level.function(blocks(np.full(count, patch), reference)).ravel() > 0
        return [(line[k], line[k + 1]) for k in np.flatnonzero(np.diff(is_above))]

    roots = []
    for bracket in sign_changes(-1, 1, 1025):
        for _ in range(6):
            bracket = next(iter(sign_changes(*bracket, 257)), bracket)
        roots.append(float(bracket[0]))
    return roots


def _is_real(features: CoefficientFeatures, level: Level, plane: Plane, blocks: PolynomialBlocks, bounds: dict) -> bool:
    """Tell whether a coefficient breaks on any of the rectangles into which the other cuts divide a plane."""
    patch, axis, place = plane
    lines = [bounds[patch, other] for other in range(blocks.axes)]
    lines = [np.concatenate([line[:1], 0.47 * line[:-1] + 0.53 * line[1:], line[-1:]]) for line in lines]
    lines[axis] = np.array([place, place + 1e-6])
    reference = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
    points, ahead = np.moveaxis(blocks(np.array([patch]), reference[None])[0], axis, 0).reshape(2, -1, blocks.axes)
    speeds = np.linalg.norm(ahead - points, axis=1)
    return bool(features.breaks(level, points, (ahead - points) / speeds[:, None], 1e4 * speeds).any())
