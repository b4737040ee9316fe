"""The smooth functions on whose zero sets a formula may jump or have a kink.

The argument of a switch can itself be piecewise, as in |x| + |y| < 1. It is expanded into its smooth branches, here
the four functions ±x ± y − 1. Their zero sets hold every jump and kink, and also parts along which the formula is
smooth after all; `breaks_across` tells the two apart.
"""

import itertools
import math

import numpy as np

from parsem.arrays import Bools, Floats
from parsem.features.cover import BlockMap, Cover, bisect
from parsem.features.enclosure import Enclosure, enclose, monotone_axes, sample_range
from parsem.features.formula import Formula, Graph, Node

# The most smooth branches into which one subexpression is expanded. The jumps of one with more are not followed,
# and the error estimate then shows what they cost.
MOST_BRANCHES = 1100


class _TooManyBranches(Exception):
    """A subexpression has more than `MOST_BRANCHES` smooth branches."""


def switching_functions(formula: Formula, cells: Floats) -> list[Formula]:
    """Return smooth functions whose zero sets hold all the jumps and kinks of a formula, on some sampled cells.

    `cells` (n, k, ..., k, dimension) must cover the region of interest; they bound the steps of floor and mod.
    """
    expansion, found = _Expansion(formula, cells), []
    for _, node in formula.steps:
        if node.name in ("select", "floor"):
            try:
                found += expansion.level_functions(node)
            except _TooManyBranches:
                continue
    return _varying(formula.graph, [factor for number in found for factor in _factors(formula.graph, number)])


def smooth_branches(formula: Formula, cells: Floats) -> list[Formula]:
    """Return the smooth functions of which a formula is pieced together, other than constants."""
    try:
        return _varying(formula.graph, _Expansion(formula, cells).branches(formula.root))
    except _TooManyBranches:
        return []


def breaks_across(formula: Formula, points: Floats, normals: Floats, offset: float, reach: Floats) -> Bools:
    """Tell at which points (n, dimension) of a surface the formula has different smooth branches on its two sides.

    The branches are those at the distance `offset` along the normals. They are compared up to the distances `reach`
    (n,), since at a kink they agree on the surface itself.
    """
    steps = np.array([-1, -0.1, 0.1, 1])[:, None, None] * reach[:, None] * normals
    ahead, behind = (formula.continued(points + steps, points + side * offset * normals) for side in (1, -1))
    agree = np.isclose(ahead, behind, rtol=1e-12, atol=0, equal_nan=True)
    return ~agree.all(axis=0)


def zero_cells(function: Formula, place: BlockMap, blocks: int, axes: int) -> Cover:
    """Return small enough cells round the zero set of a smooth function: on each it is monotone along some axis."""

    def priority(enclosure: Enclosure) -> Floats:
        may_vanish = (enclosure.bounds.distance(0) == 0) & (enclosure.bounds.width > 0)
        is_plain = monotone_axes(enclosure.values).any(axis=0) & (
            enclosure.hidden <= 0.1 * sample_range(enclosure.values).width
        )
        return 1.0 * (may_vanish & ~is_plain)

    cells = bisect(function, place, blocks, axes, priority)
    return cells[monotone_axes(cells.values).any(axis=0) & reaches_zero(cells.values)]


def reaches_zero(values: Floats) -> Bools:
    """Tell for each cell whether its samples (n, k, ..., k) change sign, or vanish to within rounding."""
    sampled = sample_range(values)
    return (sampled.distance(0) <= 1e-9 * sampled.width) & (sampled.width > 0)


def _factors(graph: Graph, number: int) -> list[int]:
    """Split a product, whose zero set crosses itself, into its factors."""
    factors, pending = [], [number]
    while pending:
        node = graph.nodes[number := pending.pop()]
        if node.name in ("multiply", "divide", "power"):
            pending += node.operands
        else:
            factors.append(number)
    return factors


def _varying(graph: Graph, numbers: list[int]) -> list[Formula]:
    return [Formula(graph, number) for number in dict.fromkeys(numbers) if graph.constant_value(number) is None]


class _Expansion:
    """Expands the nodes of a formula into their smooth branches, as further nodes of the same graph."""

    def __init__(self, formula: Formula, cells: Floats) -> None:
        self._graph, self._cells = formula.graph, cells
        self._known: dict[int, list[int] | None] = {}

    def level_functions(self, switch: Node) -> list[int]:
        """Return the smooth functions that vanish where a select or a floor changes its branch."""
        graph, arguments = self._graph, self.branches(switch.operands[0])
        if switch.name == "select":
            return arguments
        levels = [(argument, level) for argument in arguments for level in self._whole_values(argument)]
        return [graph.difference(argument, graph.constant(level)) for argument, level in _limited(levels)]

    def branches(self, root: int) -> list[int]:
        for number, node in Formula(self._graph, root).steps if root not in self._known else ():
            if number not in self._known:
                try:
                    self._known[number] = _limited(list(dict.fromkeys(self._expanded(number, node))))
                except _TooManyBranches:
                    self._known[number] = None
        if (found := self._known[root]) is None:
            raise _TooManyBranches
        return found

    def _expanded(self, number: int, node: Node) -> list[int]:
        graph = self._graph
        if not node.operands:
            return [number]
        if node.name == "select":
            return self.branches(node.operands[1]) + self.branches(node.operands[2])
        if node.name == "nonzero":
            return [graph.constant(0), graph.constant(1)]
        operands = [self.branches(operand) for operand in node.operands]
        if node.name == "floor":
            return [graph.constant(value) for argument in operands[0] for value in self._whole_values(argument)]
        if math.prod(map(len, operands)) > 4 * MOST_BRANCHES:
            raise _TooManyBranches
        return [graph.node(node.name, *chosen, value=node.value) for chosen in itertools.product(*operands)]

    def _whole_values(self, argument: int) -> range:
        """Return the values that the floor of a smooth function may take on the cells."""
        bounds = enclose(Formula(self._graph, argument), self._cells).bounds
        low, high = bounds.low.min(), bounds.high.max()
        if not high - low < MOST_BRANCHES:
            raise _TooManyBranches
        return range(math.floor(low), math.floor(high) + 1)


def _limited(branches: list) -> list:
    if len(branches) > MOST_BRANCHES:
        raise _TooManyBranches
    return branches
