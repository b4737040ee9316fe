"""An expression as a graph of a few primitives, with equal subexpressions shared.

Every comparison, and every abs, min, max, where, sign, floor and mod, becomes one of two switching primitives:

    select(g, a, b) = a where g > 0, and b elsewhere;        floor(g).

All else is smooth wherever it is finite, so the jumps and kinks of a formula lie on level sets of the arguments g.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from parsem.arrays import Floats
from parsem.problem.expression import AXES, Expression, Operation
from parsem.problem.functions import implementation

_SYNONYMS = {"ln": "log", "minimum": "min", "maximum": "max", "arctan2": "atan2"}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "multiply": np.multiply,
    "divide": np.divide,
    "nonzero": lambda operand: np.abs(np.sign(operand)),
    "select": lambda switch, above, below: np.where(switch > 0, above, np.where(switch <= 0, below, np.nan)),
}


class Node(NamedTuple):
    """One primitive of a graph. Its operands are the numbers of earlier nodes.

    `value` is the number of a "constant", the axis of a "coordinate", the exponent of a "power", or the order of a
    Bessel function. Any other name than those in `_ARITHMETIC` is that of a function that an expression may call.
    """

    name: str
    operands: tuple[int, ...] = ()
    value: float = 0.0

    def apply(self, *operands: Any) -> Any:
        """Evaluate the primitive on numbers or arrays."""
        if self.name == "power":
            return np.power(operands[0], self.value)
        if self.name == "bessel":
            return implementation("besselj")(self.value, operands[0])
        return (_ARITHMETIC.get(self.name) or implementation(self.name))(*operands)


class Graph:
    """A growing list of nodes, each after its operands. Equal nodes get one number, and constants are folded."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._numbers: dict[Node, int] = {}

    def constant(self, value: float) -> int:
        return self._number(Node("constant", (), float(value)))

    def constant_value(self, number: int) -> float | None:
        return self.nodes[number].value if self.nodes[number].name == "constant" else None

    def node(self, name: str, *operands: int, value: float = 0.0) -> int:
        """Return the number of a primitive of the given operands, or of a simpler node that equals it."""
        values = [self.constant_value(operand) for operand in operands]
        if operands and None not in values:
            with np.errstate(all="ignore"):
                return self.constant(Node(name, (), value).apply(*np.array(values)))
        if name == "select" and (values[0] is not None or operands[1] == operands[2]):
            return operands[1] if (values[0] or 0) > 0 else operands[2]
        if name == "multiply" and 0 in values:
            return self.constant(0)
        if name in ("add", "multiply"):
            neutral = float(name == "multiply")
            if neutral in values:
                return operands[1 - values.index(neutral)]
            if name == "multiply" and operands[0] == operands[1]:
                return self.power(operands[0], 2)
            operands = tuple(sorted(operands))
        return self._number(Node(name, operands, value))

    def scaled(self, factor: float, operand: int) -> int:
        return self.node("multiply", self.constant(factor), operand)

    def difference(self, left: int, right: int) -> int:
        return self.node("add", left, self.scaled(-1, right))

    def power(self, base: int, exponent: float) -> int:
        """Return base^exponent. An even power cancels a root or an absolute value, so that r² is seen to be smooth."""
        node = self.nodes[base]
        if exponent in (0, 1):
            return base if exponent else self.constant(1)
        if exponent % 2 == 0:
            if node.name == "power" and (node.value == 0.5 or node.value % 2 == 0):
                return self.power(node.operands[0], node.value * exponent)
            if node.name == "select" and node.operands == (*node.operands[:1] * 2, self.scaled(-1, node.operands[0])):
                return self.power(node.operands[0], exponent)
            if node.name in ("multiply", "divide") and any(self.constant_value(k) is not None for k in node.operands):
                factors = [self.power(operand, exponent) for operand in node.operands]
                if all(1e-150 < (self.constant_value(k) or 1) < 1e150 and self.constant_value(k) != 0 for k in factors):
                    return self.node(node.name, *factors)
        if exponent == 0.5 and node.name == "power" and node.value == 2:
            return self.absolute(node.operands[0])
        return self.node("power", base, value=exponent)

    def absolute(self, operand: int) -> int:
        return self.node("select", operand, operand, self.scaled(-1, operand))

    def step(self, switch: int, above: float = 1, below: float = 0) -> int:
        return self.node("select", switch, self.constant(above), self.constant(below))

    def _number(self, node: Node) -> int:
        if node not in self._numbers:
            self._numbers[node] = len(self.nodes)
            self.nodes.append(node)
        return self._numbers[node]


@dataclass(frozen=True)
class Formula:
    """One node of a graph, as a function of position."""

    graph: Graph
    root: int

    @staticmethod
    def of(field: object) -> "Formula | None":
        """Return the formula of an expression, or None for any other field."""
        return _formula(field) if isinstance(field, Expression) else None

    @cached_property
    def steps(self) -> list[tuple[int, Node]]:
        """The nodes that the root depends on, with their numbers, each after its operands."""
        needed, pending = {self.root}, [self.root]
        while pending:
            fresh = set(self.graph.nodes[pending.pop()].operands) - needed
            needed |= fresh
            pending += fresh
        return [(number, self.graph.nodes[number]) for number in sorted(needed)]

    @cached_property
    def last_uses(self) -> dict[int, int]:
        """For each node but the root, the last node that needs its value."""
        return {operand: number for number, node in self.steps for operand in node.operands}

    @cached_property
    def deciding_nodes(self) -> set[int]:
        """The arguments of the switches and, where such an argument is itself piecewise, the nodes it is made of."""
        piecewise: set[int] = set()
        for number, node in self.steps:
            if node.name in ("select", "floor") or not piecewise.isdisjoint(node.operands):
                piecewise.add(number)
        deciding = {node.operands[0] for _, node in self.steps if node.name in ("select", "floor")}
        for number, node in reversed(self.steps):
            if number in deciding and number in piecewise:
                deciding.update(node.operands)
        return deciding

    @cached_property
    def has_switches(self) -> bool:
        return any(node.name in ("select", "floor") for _, node in self.steps)

    def __call__(self, points: Floats) -> Floats:
        """Return the values (...) at points (..., dimension)."""
        return np.broadcast_to(self._values(points, {})[self.root], points.shape[:-1])

    def continued(self, points: Floats, origins: Floats) -> Floats:
        """Evaluate at each point the smooth branch that holds at its origin, continued across any jump or kink."""
        return np.broadcast_to(self._values(points, self._values(origins, {}))[self.root], points.shape[:-1])

    def _values(self, points: Floats, decided: dict[int, Any]) -> dict[int, Any]:
        """Return every node's values. A switch takes its argument from `decided`, unless that is empty."""
        values: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for number, node in self.steps:
                operands = [values[operand] for operand in node.operands]
                if decided and node.name in ("select", "floor", "nonzero"):
                    operands[0] = decided[node.operands[0]]
                values[number] = node.apply(*operands) if operands else leaf_values(node, points)
        return values


def leaf_values(node: Node, points: Floats) -> Any:
    """Return the values of a constant or a coordinate. The coordinates that a domain lacks are zero."""
    if node.name == "constant":
        return np.float64(node.value)
    return points[..., int(node.value)] if node.value < points.shape[-1] else np.float64(0)


@lru_cache(maxsize=32)
def _formula(expression: Expression) -> Formula:
    graph = Graph()
    variables = {name: graph.node("coordinate", value=axis) for axis, name in enumerate(AXES)}
    variables["r"] = _lowered(graph, "hypot", *variables.values())
    stack: list[int] = []
    for step in expression.program:
        if isinstance(step, Operation):
            name = _SYNONYMS.get(step.name, step.name.replace("arc", "a"))
            stack[-step.operands :] = [_lowered(graph, name, *stack[-step.operands :])]
        else:
            stack.append(variables[step] if isinstance(step, str) else graph.constant(step))
    return Formula(graph, stack.pop())


def _lowered(graph: Graph, name: str, *operands: int) -> int:
    """Write one operation of an expression in primitives."""
    first, last, node = operands[0], operands[-1], graph.node
    match name:
        case "+" | "*" | "/":
            return node({"+": "add", "*": "multiply", "/": "divide"}[name], first, last)
        case "-":
            return graph.difference(first, last)
        case "negative" | "positive":
            return graph.scaled(-1 if name == "negative" else 1, first)
        case "pow" if (exponent := graph.constant_value(last)) is not None:
            return graph.power(first, exponent)
        case "pow" if (base := graph.constant_value(first) or 0) > 0:
            return node("exp", graph.scaled(math.log(base), last))
        case "sqrt":
            return graph.power(first, 0.5)
        case "hypot":
            return graph.power(reduce(lambda a, b: node("add", a, b), (graph.power(k, 2) for k in operands)), 0.5)
        case "besselj" if (order := graph.constant_value(first)) is not None:
            return node("bessel", last, value=order)
        case "tan":
            return node("divide", node("sin", first), node("cos", first))
        case "cot":
            return node("divide", node("cos", first), node("sin", first))
        case _ if name in _RECIPROCALS:
            return node("divide", graph.constant(1), node(_RECIPROCALS[name], first))
        case "atan2":
            return _angle(graph, first, last)
    piecewise = _lowered_piecewise(graph, name, operands)
    return node(name, *operands) if piecewise is None else piecewise


def _lowered_piecewise(graph: Graph, name: str, operands: tuple[int, ...]) -> int | None:
    """Write an operation that jumps or has a kink in primitives. Return None for any other."""
    first, last, node = operands[0], operands[-1], graph.node
    match name:
        case "abs":
            return graph.absolute(first)
        case "max":
            return reduce(lambda a, b: node("select", graph.difference(a, b), a, b), operands)
        case "min":
            return reduce(lambda a, b: node("select", graph.difference(a, b), b, a), operands)
        case "sign":
            return node("select", first, graph.constant(1), graph.step(graph.scaled(-1, first), -1, 0))
        case "heaviside":
            at_zero = last if len(operands) == 2 else graph.constant(0.5)
            below = node("select", graph.scaled(-1, first), graph.constant(0), at_zero)
            return node("select", first, graph.constant(1), below)
        case "ceil":
            return graph.scaled(-1, node("floor", graph.scaled(-1, first)))
        case "round":
            return node("floor", node("add", first, graph.constant(0.5)))
        case "mod":
            return graph.difference(first, node("multiply", last, node("floor", node("divide", first, last))))
        case "where":
            return node("select", node("nonzero", first), *operands[1:])
        case "not":
            return graph.step(node("nonzero", first), 0, 1)
        case "and":
            return _conjunction(graph, (node("nonzero", operand) for operand in operands))
        case "or":
            falsehoods = (graph.step(node("nonzero", operand), 0, 1) for operand in operands)
            return graph.step(_conjunction(graph, falsehoods), 0, 1)
        case _ if name[0] in "<>=!":
            pairs = zip(name.split(), itertools.pairwise(operands), strict=True)
            return _conjunction(graph, (_comparison(graph, symbol, *pair) for symbol, pair in pairs))
    return None


def _conjunction(graph: Graph, truths: Iterator[int]) -> int:
    return reduce(lambda a, b: graph.node("select", a, b, graph.constant(0)), truths)


def _comparison(graph: Graph, symbol: str, left: int, right: int) -> int:
    switch = graph.difference(right, left) if symbol in ("<", ">=") else graph.difference(left, right)
    if symbol in ("==", "!="):
        switch = graph.node("nonzero", switch)
    return graph.step(switch, 1, 0) if symbol in ("<", ">", "!=") else graph.step(switch, 0, 1)


def _angle(graph: Graph, y: int, x: int) -> int:
    """Write atan2(y, x) with its cut along the negative x axis as a switch between two continuations."""
    opposite = graph.node("atan2", graph.scaled(-1, y), graph.scaled(-1, x))
    below, above = (graph.node("add", opposite, graph.constant(turn)) for turn in (-math.pi, math.pi))
    left = graph.node("select", graph.scaled(-1, y), below, above)
    return graph.node("select", graph.scaled(-1, x), left, graph.node("atan2", y, x))
