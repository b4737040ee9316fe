"""The isolated features of a formula: its singular points, and its narrow bumps and wells.

Both show in a cover as clusters of small cells. A cluster is picked out by the fourth derivative, which peaks at
the middle of a narrow feature whatever smooth background it stands on.
"""

from dataclasses import dataclass

import numpy as np

from parsem.arrays import Bools, Floats
from parsem.features.cover import Cover
from parsem.features.enclosure import largest_differences

# All of these are heuristic choices, made on Gaussians, Lorentzians and poles. They affect only how a mesh is laid
# out: the error estimate does not rely on them.
CORE_SHARE = 0.05  # the cells of a feature's core have at least this share of its largest fourth derivative
LONGEST_CORE = 14  # in widths; a longer core belongs to a ridge or an oscillation, which is not isolated
NEAR = 6  # a cell within this many of its own sizes of a feature is small because of that feature
TAIL = 120  # and so is a much smoother one within this many, since a Gaussian's tail needs small cells
MOST_FEATURES = 400
MOST_CLUSTERS_REJECTED = 12


@dataclass(frozen=True)
class IsolatedFeature:
    position: Floats  # (dimension,)
    width: float  # 0 at a singular point


def isolated_features(cells: Cover, widest: float, negligible: float) -> list[IsolatedFeature]:
    """Return the features narrower than `widest` whose height is not negligible, the sharpest first.

    The cover should be made with `hide_jumps` false, so that its small cells do not line up along the jumps.
    """
    sizes = cells.sides.max(axis=1)
    heights = largest_differences(np.where(np.isnan(cells.values), 0, cells.values), 4)
    heights = np.where(cells.is_cut, 0, heights)
    # A weak singularity, such as a cone's tip, is left at a cell that is tiny but no smaller than its height needs.
    is_singular = cells.is_smallest | (sizes < 1e-7 * widest) & (heights > 0)
    wanted = (sizes < widest) & (sizes > 0) & (is_singular | (heights > negligible))
    # Cells that a limit left unbounded lie along a singular line, whose points are not isolated.
    on_lines = cells[np.isinf(cells.hidden) & ~cells.is_smallest & ~cells.is_cut]
    cells, sizes, is_singular = cells[wanted], sizes[wanted], is_singular[wanted]
    sharpness = np.log(np.clip(heights[wanted], 1e-300, 1e300)) - 4 * np.log(sizes)
    sharpness[cells.is_smallest] += 1e4
    middles, waiting = cells.middles, np.ones(len(cells), bool)
    features: list[IsolatedFeature] = []
    rejected = 0
    while waiting.any() and len(features) < MOST_FEATURES and rejected < MOST_CLUSTERS_REJECTED:
        peak = int(np.where(waiting, sharpness, -np.inf).argmax())
        is_sharp = sharpness >= sharpness[peak] + np.log(CORE_SHARE)
        core = _connected(middles, sizes, is_sharp, peak)
        weights = np.exp(sharpness[core] - sharpness[core].max()) * sizes[core] ** cells.centre.shape[1]
        position = middles[peak] + weights @ (middles[core] - middles[peak]) / weights.sum()
        distances = np.linalg.norm(middles - position, axis=1)
        is_on_line = (
            is_singular[peak] and (np.linalg.norm(on_lines.middles - position, axis=1) < 1e4 * sizes[peak]).any()
        )
        if distances[core].max() > LONGEST_CORE * sizes[peak] or is_on_line:
            rejected += 1
            waiting &= ~_connected(middles, sizes, waiting, peak, limit=np.inf)
        elif is_singular[peak]:
            features.append(IsolatedFeature(_singular_position(cells[core]), 0.0))
        else:
            features.append(IsolatedFeature(position, float(max(sizes[peak], distances[core].max() / 2))))
        waiting &= ~(core | (distances <= NEAR * sizes) | ~is_sharp & (distances <= TAIL * sizes))
    return features


def _connected(middles: Floats, sizes: Floats, allowed: Bools, start: int, limit: float = 2 * LONGEST_CORE) -> Bools:
    """Return the allowed cells that neighbours connect to one of them, up to `limit` times its size away."""
    from scipy.spatial import KDTree  # slow to import, and needed only where there is a feature

    candidates = np.flatnonzero(allowed & (np.linalg.norm(middles - middles[start], axis=1) <= limit * sizes[start]))
    tree, reached = KDTree(middles[candidates]), np.zeros(len(sizes), bool)
    front = np.array([start])
    while len(front):
        reached[front] = True
        neighbours = tree.query_ball_point(middles[front], 2 * sizes[front])
        front = candidates[np.unique(np.concatenate([[], *neighbours])).astype(int)]
        front = front[~reached[front]]
    return reached


def _singular_position(core: Cover) -> Floats:
    """Return the sample that stands out most from the others round a singular point."""
    values, points = core.values.ravel(), core.points.reshape(core.values.size, -1)
    finite = np.isfinite(values)
    return points[np.where(finite, np.abs(values - np.median(values[finite] if finite.any() else 0)), np.inf).argmax()]
