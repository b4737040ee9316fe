"""The boundary functions of a slice in the plane, joined from panels.

A panel is a smooth piece of the boundary with a Gauss-Legendre rule, such as the face of an element. A method gives
its panels in any order. They are joined into closed loops by their ends, and the arc length is measured along each.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import eval_legendre

from parsem.arrays import Floats
from parsem.methods.interface import BoundaryFunctions

# A Gauss rule of ω/2 + GAUSS_MARGIN ω^(1/3) + 2 points integrates exp(iωξ) on [−1, 1] to about 1e-7. The form is that
# of the decay of its Legendre coefficients, and the constant is chosen for that accuracy.
GAUSS_MARGIN = 2.2
# A coherent state of momentum p = 1 holds the wavenumbers up to k + SPREAD √(2πk/L), on a boundary of length L.
SPREAD = 4
TIE = 1e-10  # two points whose x differ by less than this, relative to the loop's length, are equally far right


@dataclass(frozen=True)
class Panel:
    """A curve x(ξ) for −1 ≤ ξ ≤ 1, sampled at n Gauss points, with m functions on it."""

    ends: tuple[Any, Any]  # hashable names of the vertices at ξ = −1 and 1, which neighbours share
    points: Floats  # (n, 2)
    velocities: Floats  # (n, 2): dx/dξ, with the domain on its left
    part: int  # an index into the domain's parts
    is_dirichlet: bool
    values: Floats  # (m, n): u, or the outward ∂u/∂n if the condition is Dirichlet

    def reversed(self) -> "Panel":
        """Return the panel run through the other way round."""
        points, velocities, values = self.points[::-1], -self.velocities[::-1], self.values[:, ::-1]
        return replace(self, ends=self.ends[::-1], points=points, velocities=velocities, values=values)

    @property
    def speeds(self) -> Floats:
        return np.hypot(*self.velocities.T)

    @property
    def weights(self) -> Floats:
        """(n,): the quadrature weights of ds."""
        return gauss(len(self.points))[1] * self.speeds

    def arc_lengths(self, reference: Floats) -> Floats:
        """Return the length of the curve from its start to each ξ."""
        count = len(self.points)
        # The integral of P_n from −1 is (P_(n+1) − P_(n−1)) / (2n + 1), where P_(−1) stands for −1.
        table = np.column_stack([-np.ones(len(reference)), _legendre_table(reference, count + 1)])
        return (table[:, 2:] - table[:, :-2]) / (2 * np.arange(count) + 1) @ (_to_legendre(count) @ self.speeds)


@cache
def gauss(count: int) -> tuple[Floats, Floats]:
    """Return the Gauss-Legendre points and weights on [−1, 1]."""
    return leggauss(count)


def point_count(wavenumber: float, length: float, perimeter: float) -> int:
    """Return the Gauss points that a panel needs to integrate a wave times another wave, or times a coherent state."""
    phase = (2 * wavenumber + SPREAD * math.sqrt(math.tau * wavenumber / perimeter)) * length / 2
    return math.ceil(phase / 2 + GAUSS_MARGIN * phase ** (1 / 3)) + 2


def join_panels(panels: Sequence[Panel], first: int) -> BoundaryFunctions:
    """Return the functions of the indices from `first` on, given panels that cover the whole boundary."""
    loops = sorted((_measured(loop) for loop in _closed_loops(panels)), key=lambda measured: measured[0])
    ordered = [panel for _, loop, _ in loops for panel in loop]
    sizes = [len(panel.points) for panel in ordered]
    arc_length = np.concatenate([lengths for _, _, lengths in loops])
    loop = np.repeat(np.arange(len(loops)), [len(lengths) for _, _, lengths in loops])
    order = np.lexsort((arc_length, loop))
    tangents = np.concatenate([panel.velocities / panel.speeds[:, None] for panel in ordered])
    return BoundaryFunctions(
        first=first,
        values=np.concatenate([panel.values for panel in ordered], axis=1, dtype=np.float32).take(order, axis=1),
        points=np.concatenate([panel.points for panel in ordered])[order],
        normals=(tangents[:, ::-1] * [1, -1])[order],
        weights=np.concatenate([panel.weights for panel in ordered])[order],
        arc_length=arc_length[order],
        loop=loop,
        part=np.repeat([panel.part for panel in ordered], sizes)[order],
        dirichlet=np.repeat([panel.is_dirichlet for panel in ordered], sizes)[order],
    )


def _closed_loops(panels: Sequence[Panel]) -> list[list[Panel]]:
    """Follow the panels from end to start until each loop closes."""
    starting_at: dict[Hashable, list[Panel]] = defaultdict(list)
    for panel in panels:
        starting_at[panel.ends[0]].append(panel)
    loops = []
    for vertex, waiting in list(starting_at.items()):
        while waiting:
            loop = [waiting.pop()]
            while loop[-1].ends[1] != vertex:
                loop.append(starting_at[loop[-1].ends[1]].pop())
            loops.append(loop)
    return loops


def _measured(loop: list[Panel]) -> tuple[tuple, list[Panel], Floats]:
    """Return a key that puts an outer loop before the holes, the loop, and the arc length of each of its points."""
    before = np.cumsum([0, *(panel.weights.sum() for panel in loop)])
    number, reference, position = _start(loop, before[-1])
    origin = before[number] + loop[number].arc_lengths(np.array([reference]))[0]
    lengths = [start + each.arc_lengths(gauss(len(each.points))[0]) for start, each in zip(before, loop, strict=False)]
    area = sum(
        gauss(len(each.points))[1] @ ((each.points[:, 0] - position[0]) * each.velocities[:, 1]) for each in loop
    )
    key = (bool(area < 0), min(panel.part for panel in loop), *position.astype(np.float32).tolist())
    return key, loop, (np.concatenate(lengths) - origin) % before[-1]


def _start(loop: list[Panel], length: float) -> tuple[int, float, Floats]:
    """Return the panel, the ξ and the position at which a loop starts, which do not depend on how it is divided.

    The candidates are the places where the loop's first part begins or, if it has only one part, all its points. Of
    those the rightmost is taken, and of several such the lowest.
    """
    part = min(panel.part for panel in loop)
    candidates = [(k, -1.0) for k, panel in enumerate(loop) if panel.part == part != loop[k - 1].part]
    series = [_to_legendre(len(panel.points)) @ panel.points for panel in loop]
    if not candidates:
        candidates = [(k, -1.0) for k in range(len(loop))]
        for k, panel in enumerate(loop):
            candidates += [(k, reference) for reference in _turning_points(panel)]
    positions = np.array([_legendre_table(np.array([xi]), len(series[k]))[0] @ series[k] for k, xi in candidates])
    x, y = positions.T
    chosen = int(np.where(x >= x.max() - TIE * max(length, np.abs(x).max()), y, np.inf).argmin())
    return (*candidates[chosen], positions[chosen])


def _turning_points(panel: Panel) -> list[float]:
    """Return the ξ at which x has a local maximum, by bisection between the samples and the ends."""
    count = len(panel.points)
    series = _to_legendre(count) @ panel.velocities[:, 0]
    grid = np.r_[-1, gauss(count)[0], 1]
    slopes, found = _legendre_table(grid, count) @ series, []
    noise = TIE * panel.speeds.max()
    for k in np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0) & (slopes[:-1] - slopes[1:] > noise)):
        low, high = grid[k : k + 2]
        while high - low > TIE:
            middle = (low + high) / 2
            low, high = (middle, high) if _legendre_table(np.array([middle]), count)[0] @ series > 0 else (low, middle)
        found.append(float(low))
    return found


def _legendre_table(points: Floats, count: int) -> Floats:
    """Return (points, count) the values of the first Legendre polynomials."""
    return eval_legendre(np.arange(count), points[:, None])


@cache
def _to_legendre(count: int) -> Floats:
    """Return the matrix from values at the Gauss points to the Legendre coefficients of their interpolant."""
    points, weights = gauss(count)
    return (np.arange(count) + 0.5)[:, None] * _legendre_table(points, count).T * weights
