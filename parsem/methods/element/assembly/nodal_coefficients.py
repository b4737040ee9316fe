"""The values of a coefficient at the nodes of an element or a face, where it may jump or be infinite on its faces.

A mesh that follows a jump has nodes on it, and one that is graded into a pole has a node there. Such a node must take
the value on its own element's side, so the outermost nodes are read a little inside the element.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.legendre import legder, legval

from parsem.arrays import Floats
from parsem.errors import InputError
from parsem.methods.element.coefficients import Coefficients
from parsem.numerics import lobatto
from parsem.numerics.nodal_rules import NodalRule, Rules
from parsem.problem.model import Field

# The outermost nodes are read this fraction of the element's width inside it. A heuristic choice: it is above
# rounding, and no more than the least tolerance.
INSET = 1e-12
# Where a jump or a pole is still in the way, the fraction grows tenfold at a time, up to this one. It is a fifth of the
# distance between the first two nodes at the highest degree that parsem chooses.
LARGEST_INSET = 5e-4
# A value belongs to the element's own side if it differs from the one at the largest inset by no more than this many
# times the change over the same distance further in, plus `SIDE_NOISE` of the range. Heuristic choices.
SIDE_SLOPES = 10
SIDE_NOISE = 1e-5


@dataclass(frozen=True)
class NodalValues:
    """A coefficient on a grid of nodes."""

    values: Floats
    # For each node on a face, a bound on the jump times the share of the element's width that lies beyond it. It is
    # None if every face lies on its jump to within the least inset.
    slivers: Floats | None = None
    lowest: float = math.inf  # the least value in those slivers


def nodal_values(field: Field, rules: Rules, positions: Floats, coefficients: Coefficients) -> NodalValues:
    """Evaluate a coefficient at the nodes (*grid, d) of an element or a face, each from the element's own side."""
    if field.constant is not None:
        return NodalValues(np.full(positions.shape[:-1], field.constant))

    if coefficients.is_smooth(field) and np.isfinite(values := coefficients.evaluate(field, positions)).all():
        return NodalValues(values)
    least = _least_inset(positions, coefficients.patches.origin)

    def at_insets(*fractions: float) -> Floats:
        moved = [_inset_positions(rules, positions, max(fraction, least)) for fraction in fractions]
        return coefficients.evaluate(field, np.array(moved))

    outermost, innermost, further = at_insets(INSET, LARGEST_INSET, 2 * LARGEST_INSET)
    values = outermost.copy()
    if not np.isfinite(innermost).all():
        values = innermost = _beside_singular_nodes(field, positions, innermost, coefficients)
    with np.errstate(invalid="ignore"):
        margin = SIDE_SLOPES * np.nan_to_num(np.abs(further - innermost), posinf=0)
        margin += SIDE_NOISE * np.ptp(innermost) + 1e-13 * np.abs(innermost)
        slivers, fraction = np.zeros(values.shape), INSET
        while (is_astray := ~(np.abs(values - innermost) <= margin)).any():
            fraction = min(10 * fraction, LARGEST_INSET)
            slivers += is_astray * fraction * np.nan_to_num(np.abs(values - innermost), posinf=0)
            values[is_astray] = (innermost if fraction == LARGEST_INSET else at_insets(fraction)[0])[is_astray]
    if values.ndim > 1:
        # A vertex may be at a pole, and a real sliver also holds other nodes.
        slivers[np.ix_(*[[0, -1]] * values.ndim)] = 0
    return (
        NodalValues(values, slivers, float(np.fmin.reduce(outermost[slivers > 0])))
        if slivers.any()
        else NodalValues(values)
    )


def _beside_singular_nodes(field: Field, positions: Floats, values: Floats, coefficients: Coefficients) -> Floats:
    """Replace the values that are not finite by those nearby, for a point such as r = 0 in sin(r)/r."""
    flat = positions.reshape(-1, positions.shape[-1])
    toward_inside = LARGEST_INSET**2 * (0.4 * flat[0] + 0.6 * flat.mean(axis=0) - positions)
    values = np.where(np.isfinite(values), values, coefficients.evaluate(field, positions + toward_inside))
    if not np.isfinite(values).all():
        point = ", ".join(f"{x:.6g}" for x in positions[~np.isfinite(values)][0] + coefficients.patches.origin)
        raise InputError(f"{field.text} is undefined or infinite round ({point}). Give it a finite value there.")
    return values


def _least_inset(positions: Floats, origin: Floats) -> float:
    """Return the least power of 2 that, as a fraction of the element's width, rounding cannot undo."""
    narrowest = min(
        np.abs(np.diff(positions.take([0, -1], axis), axis=axis)).sum(axis=-1).mean()
        for axis in range(positions.ndim - 1)
    )
    rounding = 8 * math.ulp(np.abs(positions).max() + np.abs(origin).max())
    return min(2.0 ** math.ceil(math.log2(rounding / (narrowest + 1e-300))), LARGEST_INSET)


def _inset_positions(rules: Rules, positions: Floats, fraction: float) -> Floats:
    """Return the nodes with the outermost moved inside, along the element's own lines, by a fraction of its width."""
    for axis, rule in enumerate(rules):
        positions = positions + lobatto.along(_inset_steps(rule, fraction), positions, axis)
    return positions


@cache
def _inset_steps(rule: NodalRule, fraction: float) -> Floats:
    """Return the matrix from nodal positions to their displacements, which is zero but for the first and last row."""
    steps, ends = np.zeros((rule.degree + 1, rule.degree + 1)), np.array([-1.0, 1.0])
    first, second = (legval(ends, legder(rule.polynomial_fit, order)).T for order in (1, 2))
    # Taylor's series to second order keeps the digits of a tiny step, and follows a curved line.
    steps[[0, -1]] = -2 * fraction * ends[:, None] * first + 2 * fraction**2 * second
    return steps
