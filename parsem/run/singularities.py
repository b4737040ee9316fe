"""A search for places where a function is not finite, which a fixed sample misses: 1/(x - 0.3), log(r)."""

from collections.abc import Sequence

import numpy as np

from parsem.arrays import Floats
from parsem.numerics import lobatto
from parsem.problem.model import Field

_POINTS = 20_000  # in the first look at all the patches
_STARTS = 4
_WINDOW = np.linspace(-1, 1, 9)
_LEVELS = 9  # in each of three stages; a level shrinks the window to a third, so the last is at rounding


def find_pole(field: Field, maps: Sequence[Floats]) -> Floats | None:
    """A point where the field is undefined or unbounded. `maps` holds the positions of patches' Lobatto nodes."""
    if not maps:
        return None
    dimension = maps[0].ndim - 1
    across = 2 * max(1, round((_POINTS / len(maps)) ** (1 / dimension) / 2)) + 1
    axis = np.linspace(-1, 1, across)
    points = np.array([lobatto.resample(nodes, [axis] * dimension) for nodes in maps])
    values = field(points)
    # On a patch's rim, rounding alone may put a point outside the domain, where sqrt(x) is undefined.
    inner = (slice(None), *[slice(1, -1)] * dimension)
    if np.isnan(values[inner]).any():
        return points[inner][np.isnan(values[inner])][0]
    typical = np.nanmedian(values)
    heights = np.nan_to_num(abs(values - typical), nan=0.0, posinf=np.inf)
    for _ in range(_STARTS):
        patch, *place = np.unravel_index(heights.argmax(), heights.shape)
        if (pole := _climb(field, float(typical), maps[patch], axis[place], 2 * (axis[1] - axis[0]))) is not None:
            return pole
        heights[(patch, *(slice(max(0, i - 4), i + 5) for i in place))] = 0
    return None


def _climb(field: Field, typical: float, nodes: Floats, centre: Floats, width: float) -> Floats | None:
    """Zoom in on the largest value. A bounded function settles; at a pole it grows through every stage."""
    peaks = [0.0]
    for _ in range(3 * _LEVELS):
        axes = [np.clip(middle + width * _WINDOW, -1, 1) for middle in centre]
        points = lobatto.resample(nodes, axes)
        heights = np.nan_to_num(abs(field(points) - typical), nan=0.0, posinf=np.inf)
        place = np.unravel_index(heights.argmax(), heights.shape)
        if np.isinf(heights[place]):
            return points[place]
        if np.ptp(heights) <= 1e-4 * heights[place]:
            return None
        peaks.append(max(peaks[-1], heights[place]))
        centre, width = np.array([axis[i] for axis, i in zip(axes, place, strict=True)]), width / 3
    early, middle, late = peaks[_LEVELS::_LEVELS]
    return points[place] if middle > 1.01 * early and late > 1.01 * middle else None
