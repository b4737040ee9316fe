"""The narrow ridges, trenches and steep smooth steps of a formula, such as tanh((x − y)/0.001).

They run along the zero set of some subexpression g: the argument of a sigmoid or an exponential, or the base of a
square. Elements whose edges follow a few level sets of g resolve them without being small along the ridge.
"""

import numpy as np

from parsem.arrays import Floats
from parsem.features.cover import BlockMap, Cover
from parsem.features.formula import Formula
from parsem.features.switches import smooth_branches, zero_cells

# All of these are tuning choices: the error estimate does not rely on them.
NARROW_RIDGE = 1 / 80  # of the diameter; a wider one is left to the degrees
LEAST_SHARE = 0.5  # the formula must be narrow across this share of the zero set, or the feature is a point
FIRST_LEVEL = 1.5  # the distance of the first level set from the middle, in widths
LEVEL_RATIO = 3.5  # of each further distance to the one before
FARTHEST_LEVEL = 1 / 14  # of the diameter
MOST_CANDIDATES = 60
MOST_PROBES = 60

_TRANSITIONS = ("tanh", "erf", "erfc", "atan", "cosh", "exp")


def ridge_levels(
    formula: Formula, place: BlockMap, samples: Floats, diameter: float, negligible: float
) -> list[Formula]:
    """Return functions whose zero sets run along and beside the ridges of a formula, on blocks with these samples."""
    graph, levels = formula.graph, []
    candidates = [
        node.operands[0]
        for _, node in formula.steps
        if node.name in _TRANSITIONS or node.name == "power" and node.value > 0 and node.value % 2 == 0
    ]
    branches = [
        each for number in dict.fromkeys(candidates) for each in smooth_branches(Formula(graph, number), samples)
    ]
    for middle in branches[:MOST_CANDIDATES]:
        points = _zeros(zero_cells(middle, place, len(samples), samples.ndim - 2))
        if (found := _width_and_slope(formula, middle, points, diameter, negligible)) is not None:
            width, slope = found
            count = int(np.log(FARTHEST_LEVEL * diameter / (FIRST_LEVEL * width)) / np.log(LEVEL_RATIO)) + 1
            offsets = slope * FIRST_LEVEL * width * LEVEL_RATIO ** np.arange(count)
            levels += [
                Formula(graph, graph.difference(middle.root, graph.constant(c))) for c in (0, *offsets, *-offsets)
            ]
    return levels


def _zeros(cells: Cover) -> Floats:
    """Return points (n, dimension) near a zero set, between the neighbouring samples at which the sign changes."""
    found = [np.empty((0, cells.points.shape[-1]))]
    for axis in range(1, cells.values.ndim):
        values, points = np.moveaxis(cells.values, axis, 0), np.moveaxis(cells.points, axis, 0)
        changes = (values[:-1] * values[1:] <= 0) & (values[:-1] != values[1:])
        shares = values[:-1][changes] / (values[:-1] - values[1:])[changes]
        found.append(points[:-1][changes] + shares[:, None] * np.diff(points, axis=0)[changes])
    zeros = np.concatenate(found)
    return zeros[:: len(zeros) // MOST_PROBES + 1]


def _width_and_slope(
    formula: Formula, middle: Formula, points: Floats, diameter: float, negligible: float
) -> tuple[float, float] | None:
    """Return the width of the formula's profile across a zero set, and |∇g| there. None if it is not a narrow ridge."""
    if not len(points):
        return None
    with np.errstate(all="ignore"):
        steps = 1e-7 * diameter * np.eye(points.shape[-1])
        for _ in range(4):  # Newton's method
            gradients = (middle(points[:, None] + steps) - middle(points[:, None] - steps)) / (2e-7 * diameter)
            slopes = np.linalg.norm(gradients, axis=1)
            points = points - (middle(points) / slopes**2)[:, None] * gradients
        distances = diameter * 2.0 ** np.arange(-26, -2, 0.5)
        rays = distances[:, None, None] * gradients / slopes[:, None]
        # The branch of the middle is continued, so that a jump nearby is not taken for a ridge.
        ahead, behind = (formula.continued(points + side * rays, points) for side in (1, -1))
        even, odd = ahead + behind - 2 * formula(points), ahead - behind
        # Both measures vanish for a linear background, and level off at the far side of a ridge or a step.
        bends = np.nan_to_num(np.abs(even[:-2]) + np.abs(2 * odd[:-2] - odd[2:]), posinf=0)
    heights = bends.max(axis=0)
    widths = distances[(bends >= heights / 2).argmax(axis=0)]
    is_narrow = (widths < NARROW_RIDGE * diameter) & (
        heights > negligible + 1e-10 * np.abs(np.nan_to_num(ahead)).max(axis=0)
    )
    if is_narrow.mean() < LEAST_SHARE:
        return None
    return float(np.median(widths[is_narrow])), float(np.median(slopes[is_narrow]))
