"""What the nodes of an element miss of a coefficient: found by sampling it between them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from parsem.arrays import Floats
from parsem.numerics import lobatto

# Samples across the whole domain, by the dimension of what is sampled. A feature much narrower goes unseen.
SAMPLES_ACROSS = {1: 4096, 2: 800, 3: 100}
# A node on a jump takes its own element's side: coefficients are read this far inside, in reference units.
INSET = 1e-12
# A well with ∫ depth^(d/2) below this binds no state of its own under a barrier.
BINDING = 0.3

Function = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Aliasing:
    weights: Floats  # on the nodes: Σ weights · u² estimates ∫ |f - its interpolant| u²
    shares: Floats  # (axes,): how much each axis is to blame, the worst 1
    jumps: bool
    # The bottom of a well that the nodes miss and that may bind a state, and the value that they see there instead.
    well: tuple[float, float] | None


def inset_positions(positions: Floats, origin: Floats) -> Floats:
    """The nodes of an element or face, with those on its rim moved inside by more than rounding can undo."""
    moved, rounding = positions.copy(), 4 * np.spacing(np.abs(positions).max() + np.abs(origin).max())
    for axis in range(positions.ndim - 1):
        rim, lines = np.moveaxis(moved, axis, 0), np.moveaxis(positions, axis, 0)
        across = lines[-1] - lines[0]
        share = np.clip(rounding / (np.linalg.norm(across, axis=-1, keepdims=True) + 1e-300), INSET, 1e-3)
        rim[0] += share * across
        rim[-1] -= share * across
    return moved


@cache
def _transfers(degree: int, fine: int) -> tuple[Floats, Floats, Floats]:
    """Nodes to samples; samples to nodes by hat functions, with their weights; and the least-squares way back."""
    samples, weights = lobatto.nodes(fine)[1:-1], lobatto.weights(fine)[1:-1]
    spread = lobatto.interpolation(degree, samples)
    hats = np.array([np.interp(samples, lobatto.nodes(degree), unit) for unit in np.eye(degree + 1)])
    fit = np.linalg.solve(spread.T * weights @ spread, spread.T * weights)
    return spread, hats * weights / lobatto.weights(degree)[:, None], fit


def find_aliasing(
    function: Function, positions: Floats, values: Floats, measure: Floats, extents: Floats
) -> Aliasing | None:
    """None if the nodes miss nothing. `extents` are the sides' lengths over the domain's diameter."""
    transfers = []
    for size, extent in zip(values.shape, extents, strict=True):
        wanted = max(1.5 * size + 3, SAMPLES_ACROSS[values.ndim] * min(extent, 1))
        transfers.append(_transfers(size - 1, int(2 ** (np.ceil(2 * np.log2(wanted)) / 2))))
    points, interpolant = np.moveaxis(positions, -1, 0), values
    for axis, (spread, _, _) in enumerate(transfers):
        points, interpolant = lobatto.along(spread, points, axis + 1), lobatto.along(spread, interpolant, axis)
    points = np.moveaxis(points, 0, -1)
    exact = function(points)
    # An interpolated point may lie a rounding error outside the domain, where the function need not exist.
    exact = np.where(np.isfinite(exact), exact, interpolant)
    missed = exact - interpolant
    noise = 4 * INSET * np.ptp(exact) + 1e-13 * np.abs(exact).max()
    if np.abs(missed).max() <= 2 * noise:
        return None
    weights, binding, shares = np.maximum(np.abs(missed) - noise, 0), np.maximum(-missed, 0) ** (values.ndim / 2), []
    for axis, (spread, lump, fit) in enumerate(transfers):
        weights, binding = lobatto.along(lump, weights, axis), lobatto.along(lump, binding, axis)
        shares.append(np.abs(missed - lobatto.along(spread, lobatto.along(fit, missed, axis), axis)).mean())
    jumps = np.abs(missed).max() > 0.02 * np.ptp(exact) and _jumps(function, points, exact)
    well = (exact.min(), interpolant.flat[missed.argmin()]) if (binding * measure).sum() > BINDING else None
    return Aliasing(weights * measure, np.array(shares) / max(*shares, 1e-300), bool(jumps), well)


def _jumps(function: Function, points: Floats, values: Floats) -> bool:
    """Whether the steepest step between two samples survives bisection."""
    steps = [np.abs(np.diff(values, axis=axis)) for axis in range(values.ndim)]
    axis = int(np.argmax([step.max() for step in steps]))
    place = np.array(np.unravel_index(steps[axis].argmax(), steps[axis].shape))
    start, end = points[tuple(place)], points[tuple(place + np.eye(values.ndim, dtype=int)[axis])]
    for _ in range(4):
        line = np.linspace(start, end, 129)
        step = np.abs(np.diff(function(line)))
        steepest = int(step.argmax())
        start, end = line[steepest], line[steepest + 1]
    return bool(step[steepest] > 0.1 * steps[axis].max())
