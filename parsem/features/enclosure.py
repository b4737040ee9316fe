"""Bounds of a formula on cells, and a bound on what the samples of a cell may miss.

A cell is the image of a cube under a smooth map, given by a uniform grid of sample points. Each node of the formula
carries its samples, an interval that holds its values, and a remainder `hidden`: how far the node may stray from a
smooth function through its samples. This is Taylor-model arithmetic with samples in place of coefficients.

- A primitive that is resolved on the interval of its argument passes the argument's remainder on, times its slope.
- One that is not, such as exp(−r²/w²) on a cell much larger than w, has its whole range as its remainder.
- The samples, widened by the remainder, tighten the interval. That removes the overestimate of plain interval
  arithmetic, so a weak narrow bump is found even on a steep background.
"""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from parsem.arrays import Bools, Floats
from parsem.features import intervals
from parsem.features.formula import Formula, Node, leaf_values
from parsem.features.intervals import Interval, times

# Between two samples a parabola exceeds them by at most 1/8 of its second difference. 1.5 is a safety factor.
OVERSHOOT = 1.5 / 8
# The largest slope of a resolved primitive over its mean slope. Derived: exp on an interval of width 4 has 4.07.
SLOPE_RATIO = 4.0
# Samples whose fourth differences exceed this share of their range are too few for their function (heuristic).
ROUGHEST = 0.25
# The reciprocal of a resolved function is left to that test if the function varies by at most this factor, as exp does
# on an interval of width 4. Without it, the tail of sech or of a Fermi function would need many more cells.
WIDEST_DIVISOR = 55.0
# A switch whose argument changes sign in less than this share of its range runs along the cell's edge, as it does in
# a mesh that follows the jump. It must stay well below 1e-2, the overshoot of r² on a cell round its minimum.
EDGE_SHARE = 2e-3
# The rounding error of samples, relative to their size (safety factor).
ROUNDING = 1e-13


@dataclass(frozen=True)
class Enclosure:
    """A function on n cells."""

    values: Floats  # (n, k, ..., k): at the sample points
    bounds: Interval  # (n,) each
    hidden: Floats  # (n,): how far it may be from a smooth function through the samples
    is_cut: Bools  # (n,): a jump or a kink may cross the cell
    # Bounds on the cell less its outermost `EDGE_SHARE`, where they have been worked out for a switch.
    inner: Interval | None = None


def enclose(formula: Formula, points: Floats, hide_jumps: bool = True, fitted: bool = False) -> Enclosure:
    """Enclose a formula on cells given by their sample points (n, k, ..., k, dimension).

    A jump or kink inside a cell counts towards `hidden`, unless `hide_jumps` is false: then only the smooth branches
    count, which suits a caller that has the curves from `switches` and looks for the other features.
    With `fitted`, a jump within `EDGE_SHARE` of a cell's edge is taken to lie on it, and the caller must check that.
    """
    results: dict[int, Enclosure] = {}
    with np.errstate(all="ignore"):
        for number, node in formula.steps:
            operands = [results[operand] for operand in node.operands]
            if not operands:
                results[number] = _leaf(node, points)
            elif node.name in ("select", "floor", "nonzero"):
                results[number] = _switch(node, operands, hide_jumps)
            else:
                results[number] = _smooth(node, operands)
            if fitted and number in formula.deciding_nodes:
                results[number] = _with_inner_bounds(node, operands, results[number])
            for operand in node.operands:
                if formula.last_uses[operand] == number:
                    results.pop(operand, None)
    return results[formula.root]


def sample_range(values: Floats) -> Interval:
    """Return the least and the greatest sample of each cell, leaving out the undefined ones."""
    flat = values.reshape(len(values), -1)
    return Interval(np.fmin.reduce(flat, axis=1), np.fmax.reduce(flat, axis=1))


def largest_differences(values: Floats, order: int) -> Floats:
    """Return, for each cell, the sum over its axes of the largest difference of the given order."""
    with np.errstate(invalid="ignore", over="ignore"):
        parts = [np.abs(np.diff(values, order, axis)).reshape(len(values), -1) for axis in range(1, values.ndim)]
    return np.nan_to_num(reduce(np.add, (part.max(axis=1) for part in parts)), nan=np.inf, posinf=np.inf)


def _leaf(node: Node, points: Floats) -> Enclosure:
    leaf = leaf_values(node, points)
    values, nothing = np.broadcast_to(leaf, points.shape[:-1]), np.zeros(len(points))
    bounds = _bounds_from_samples(values, nothing) if np.ndim(leaf) else Interval(nothing + leaf, nothing + leaf)
    return Enclosure(values, bounds, nothing, nothing > 0)


def _bounds_from_samples(values: Floats, hidden: Floats) -> Interval:
    sampled, margin = sample_range(values), OVERSHOOT * largest_differences(values, 2) + hidden
    return Interval(sampled.low - margin, sampled.high + margin)


def monotone_axes(values: Floats) -> Bools:
    """Return (axes, n) whether the slopes along each axis of each cell have one sign and a ratio below 4."""
    with np.errstate(invalid="ignore"):
        slopes = [sample_range(np.diff(values, axis=axis)) for axis in range(1, values.ndim)]
    return np.array([4 * slope.distance(0) > slope.magnitude for slope in slopes])


def _bounds_from_faces(values: Floats, hidden: Floats) -> Interval:
    """Return bounds from the samples. A function that is monotone along an axis has its extremes on two faces."""
    low, high = _bounds_from_samples(values, hidden)
    for axis, is_monotone in enumerate(monotone_axes(values) if values.ndim > 2 else (), start=1):
        first, last = (_bounds_from_samples(values.take(end, axis), hidden) for end in (0, -1))
        low = np.where(is_monotone, np.maximum(low, np.minimum(first.low, last.low)), low)
        high = np.where(is_monotone, np.minimum(high, np.maximum(first.high, last.high)), high)
    return Interval(low, high)


def _smooth(node: Node, operands: list[Enclosure]) -> Enclosure:
    """Enclose a primitive that is no switch."""
    values = node.apply(*(operand.values for operand in operands))
    is_cut = np.any([operand.is_cut for operand in operands], axis=0)
    first, last = operands[0], operands[-1]
    if node.name == "divide":
        bounds, resolved = intervals.power(last.bounds, -1)
        last = _composed(bounds, resolved | _is_plain_divisor(last), [last], last.values, is_cut)
    if node.name == "add":
        bounds = Interval(first.bounds.low + last.bounds.low, first.bounds.high + last.bounds.high)
        result = Enclosure(values, bounds, first.hidden + last.hidden, is_cut)
    elif node.name in ("multiply", "divide"):
        hidden = times(first.bounds.magnitude, last.hidden) + times(last.bounds.magnitude, first.hidden)
        result = Enclosure(values, intervals.product(first.bounds, last.bounds), hidden, is_cut)
    else:
        result = _composed(*intervals.function(node, [each.bounds for each in operands]), operands, values, is_cut)
    return _tightened(result, is_linear=node.name == "add")


def _is_plain_divisor(divisor: Enclosure) -> Bools:
    """Return whether a divisor hides nothing, and comes little nearer to zero than its samples do."""
    least = divisor.bounds.distance(0)
    is_tight = 2 * least >= sample_range(divisor.values).distance(0)
    return (divisor.hidden == 0) & ~divisor.is_cut & is_tight & (divisor.bounds.magnitude < WIDEST_DIVISOR * least)


def _composed(bounds: Interval, resolved: Bools, operands: list[Enclosure], values: Floats, is_cut: Bools) -> Enclosure:
    """Pass the operands' remainders through a primitive with these bounds."""
    shares = np.sum([np.where(each.hidden == 0, 0.0, each.hidden / each.bounds.width) for each in operands], axis=0)
    is_constant = np.all([each.bounds.width == 0 for each in operands], axis=0)
    width = np.where(np.isfinite(bounds.width), bounds.width, 2 * sample_range(values).width)
    hidden = np.where(resolved | is_constant, times(SLOPE_RATIO * shares, width), bounds.width)
    return Enclosure(values, bounds, hidden, is_cut)


def _tightened(result: Enclosure, is_linear: bool) -> Enclosure:
    """Intersect the bounds with those from the samples, where the samples can be trusted."""
    low = np.where(np.isnan(result.bounds.low), -np.inf, result.bounds.low)
    high = np.where(np.isnan(result.bounds.high), np.inf, result.bounds.high)
    hidden = np.where(np.isnan(result.hidden), np.inf, result.hidden)
    if not is_linear:
        # A product or a composition of resolved functions need not be resolved.
        sampled, differences = sample_range(result.values), largest_differences(result.values, 4)
        is_rough = differences > ROUGHEST * sampled.width + 100 * ROUNDING * sampled.magnitude
        hidden = np.where(is_rough & ~result.is_cut, np.maximum(hidden, differences), hidden)
    closer = _bounds_from_samples(result.values, hidden)
    low = np.where(result.is_cut, low, np.fmax(low, closer.low))
    high = np.where(result.is_cut, high, np.fmin(high, closer.high))
    bounds = Interval(np.minimum(low, high), high)
    return Enclosure(result.values, bounds, np.minimum(hidden, bounds.width), result.is_cut)


def _with_inner_bounds(node: Node, operands: list[Enclosure], result: Enclosure) -> Enclosure:
    """Add the inner bounds: from the samples where the node is smooth, and else from those of its operands."""
    wide, margin = _bounds_from_faces(result.values, result.hidden), EDGE_SHARE * sample_range(result.values).width
    margin = np.where(np.isfinite(margin), margin, np.nan)
    low, high = wide.low + margin, wide.high - margin
    if result.is_cut.any():
        inner = [each.inner or each.bounds for each in operands]
        if node.name == "select":
            natural = Interval(np.minimum(inner[1].low, inner[2].low), np.maximum(inner[1].high, inner[2].high))
        elif node.name in ("floor", "nonzero"):
            natural = result.bounds
        else:
            natural = _smooth(
                node, [replace(each, bounds=bounds) for each, bounds in zip(operands, inner, strict=True)]
            ).bounds
        low, high = np.where(result.is_cut, natural.low, low), np.where(result.is_cut, natural.high, high)
    return replace(result, inner=Interval(np.fmax(result.bounds.low, low), np.fmin(result.bounds.high, high)))


def _switch(node: Node, operands: list[Enclosure], hide_jumps: bool) -> Enclosure:
    """Enclose a switch. On a cell that it does not cross it is one branch, at the samples on the cell's edge too."""
    argument = operands[0]
    values = node.apply(*(operand.values for operand in operands))
    inner = argument.inner or argument.bounds
    by_cell = (slice(None), *[None] * (values.ndim - 1))
    if node.name == "select":
        above, below = operands[1:]
        is_above, is_below = inner.low > 0, inner.high <= 0
        values = np.where(is_above[by_cell], above.values, np.where(is_below[by_cell], below.values, values))

        def chosen(first: Floats, second: Floats, either: Floats) -> Floats:
            return np.where(is_above, first, np.where(is_below, second, either))

        bounds = Interval(
            chosen(above.bounds.low, below.bounds.low, np.minimum(above.bounds.low, below.bounds.low)),
            chosen(above.bounds.high, below.bounds.high, np.maximum(above.bounds.high, below.bounds.high)),
        )
        if node.operands[0] == node.operands[1]:  # the branch above zero is the argument, as in abs and max(x, 0)
            bounds = Interval(np.where(is_above | is_below, bounds.low, _least_of_kink(operands)), bounds.high)
        crossed = bounds.width if hide_jumps else np.maximum(above.hidden, below.hidden)
        is_cut = chosen(above.is_cut, below.is_cut, bounds.width > 0)
        return Enclosure(values, bounds, chosen(above.hidden, below.hidden, crossed), is_cut)
    if node.name == "floor":
        bounds = Interval(np.floor(inner.low), np.floor(inner.high))
    else:  # a continuous function that is not constant vanishes on no area
        is_true = (argument.bounds.distance(0) > 0) | (~argument.is_cut & (argument.bounds.width > 0))
        bounds = Interval(1.0 * is_true, 1.0 * (argument.bounds.magnitude > 0))
    is_cut = bounds.width > 0
    return Enclosure(np.where(is_cut[by_cell], values, bounds.low[by_cell]), bounds, bounds.width * hide_jumps, is_cut)


def _least_of_kink(operands: list[Enclosure]) -> Floats:
    """Return the lower bound of select(g, g, b), which uses g only where it is positive. For b = −g it is zero."""
    argument, _, below = operands
    is_absolute = (below.bounds.low == -argument.bounds.high) & (below.bounds.high == -argument.bounds.low)
    is_absolute &= (below.values == -argument.values).reshape(len(is_absolute), -1).all(axis=1)
    return np.where(is_absolute, 0.0, np.minimum(below.bounds.low, 0))
