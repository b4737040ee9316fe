"""An expression rewritten in the offset t from a pole, so that x − a becomes t and keeps its digits however small.

That is exact where the pole enters through linear subexpressions, as in log|x − a| / √|x − a|. Any other, such as
1/sin x at π, still cancels, and is left to `pole_series`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from parsem.arrays import Floats
from parsem.features.formula import Formula, Graph
from parsem.methods.separable.coordinates import EPS
from parsem.methods.separable.potential.pole_series import NoisySamples
from parsem.methods.separable.potential.term import PotentialTerm

# Safety factors: a sum within CANCELLATION of its terms is zero at the pole; values are good to VALUE_ROUNDING.
CANCELLATION = 8 * EPS
VALUE_ROUNDING = 32 * EPS

_NODES = chebyshev.chebpts1(32)
_DEGREE = 24
_TO_SERIES = chebyshev.chebvander(_NODES, _DEGREE) * np.r_[1, [2] * _DEGREE] / len(_NODES)


@dataclass(frozen=True)
class ShiftedFormula:
    """Stands in for the potential within `radius` of a pole, as a `PoleSeries` does."""

    radius: float
    formula: Formula  # of the offset
    offset: float  # as in `PotentialTerm`
    direction: int

    def __call__(self, offsets: Floats) -> Floats:
        """Return the values on this side of the pole, at offsets of either sign."""
        return self.formula(self.direction * np.abs(offsets)[..., None]) - self.offset

    def uncertainty(self, distances: Floats) -> Floats:
        return VALUE_ROUNDING * (np.abs(self(distances)) + abs(self.offset))


def shift_to_pole(
    term: PotentialTerm, position: float, direction: int, octaves: Floats, others: NoisySamples
) -> ShiftedFormula | None:
    """Return the shifted expression, with the largest radius within which a polynomial matches it on every octave.

    `octaves` are halving distances down to the deepest. The polynomials must also match the `others`, which show any
    narrow feature. None is returned if there is no expression, or if it still cancels.
    """
    formula = Formula.of(term.potential)
    if formula is None:
        return None
    shifted = ShiftedFormula(0.0, _in_offset(formula, term, position), term.offset, direction)
    with np.errstate(all="ignore"):
        values = shifted(octaves[:, None] * (3 + _NODES) / 4)
        series = values @ _TO_SERIES
        residuals = np.abs(series @ chebyshev.chebvander(_NODES, _DEGREE).T - values).max(axis=1)
        allowed = 2 * VALUE_ROUNDING * (np.abs(values).max(axis=1) + abs(term.offset) + term.coordinate.length**-2)
        is_rough = ~(residuals <= allowed) | (np.abs(values).max(axis=1) > term.ceiling)
        rows = np.searchsorted(-octaves, -others.distances, "right") - 1
        fitted = chebyshev.chebval(4 * others.distances / octaves[rows] - 3, series[rows].T, tensor=False)
        is_rough[rows[~(np.abs(fitted - others.values) <= others.noise + allowed[rows])]] = True
    outermost = int(np.flatnonzero(is_rough).max(initial=-1)) + 1
    if outermost == len(octaves) or octaves[outermost] < 16 * others.distances.min(initial=np.inf):
        return None
    return ShiftedFormula(float(octaves[outermost]), shifted.formula, term.offset, direction)


def _in_offset(formula: Formula, term: PotentialTerm, position: float) -> Formula:
    """Rebuild a formula along a term's line, with each linear node as its value at the pole plus a multiple of t."""
    graph = Graph()
    renumbered: dict[int, int] = {}
    linear: dict[int, tuple[float, float]] = {}  # by new number: the value at the pole, and the slope

    def line(value: float, slope: float) -> int:
        number = graph.node("add", graph.constant(value), graph.scaled(slope, graph.node("coordinate")))
        linear[number] = value, slope
        return number

    for number, node in formula.steps:
        operands = [renumbered[operand] for operand in node.operands]
        (a, da), (b, db) = (linear.get((operands or [-1])[end], (np.nan, np.nan)) for end in (0, -1))
        base = graph.nodes[operands[0]] if operands else node
        if node.name == "constant":
            new = line(node.value, 0)
        elif node.name == "coordinate":
            is_own, anchor = node.value == term.coordinate.axes[0], (*term.anchor, 0, 0)[int(node.value)]
            new = line(position, 1) if is_own else line(anchor, 0)
        elif node.name == "add" and np.isfinite(a + b):
            new = line(0.0 if abs(a + b) <= CANCELLATION * abs(a) else a + b, da + db)
        elif node.name == "multiply" and da * db == 0:
            new = line(a * b, a * db + b * da)
        elif node.name == "divide" and np.isfinite(da) and db == 0 and b:
            new = line(a / b, da / b)
        elif node.name == "select" and abs(a) > 0:  # the branch that holds near the pole
            new = operands[1 if a > 0 else 2]
        elif (node.name, node.value, base.name, base.value) == ("power", 0.5, "power", 2) and (
            root := linear.get(base.operands[0], (0, 0))
        )[0]:  # a radius, on its own axis
            new = line(abs(root[0]), np.sign(root[0]) * root[1])
        else:
            new = graph.node(node.name, *operands, value=node.value)
            if (value := graph.constant_value(new)) is not None:
                linear[new] = value, 0
        renumbered[number] = new
    return Formula(graph, renumbered[formula.root])
