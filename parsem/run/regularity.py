"""What the structure of an expression shows: that it is finite everywhere, as most potentials are.

Such a coefficient needs no search for singular places, and its run does not have to load that search.
"""

import math

from parsem.features.formula import Formula, Node
from parsem.problem.model import Field

# The primitives that are finite wherever their operands are, but for overflow.
_REGULAR = {"constant", "coordinate", "add", "multiply", "select", "floor", "nonzero", "sin", "cos", "atan", "atan2"}
_REGULAR |= {"exp", "expm1", "sinh", "cosh", "tanh", "asinh", "erf", "erfc", "cbrt"}


def may_be_singular(field: Field) -> bool:
    """Return False for an expression whose every operation is defined and bounded, and True for any other field."""
    formula = Formula.of(field)
    return formula is None or not all(_is_regular(node, formula) for _, node in formula.steps)


def may_be_undefined(formula: Formula) -> bool:
    """Tell whether an expression may be undefined next to where it is bounded."""
    return any(_is_root(node, formula) for _, node in formula.steps)


def _is_regular(node: Node, formula: Formula) -> bool:
    """Tell whether the structure shows that an operation is defined and bounded wherever its operands are."""
    if node.name == "divide":
        return _least(node.operands[1], formula) > 0 or bool(formula.graph.constant_value(node.operands[1]))
    if node.name == "power":
        return not _is_root(node, formula) and (node.value > 0 or _least(node.operands[0], formula) > 0)
    return node.name in _REGULAR


def _is_root(node: Node, formula: Formula) -> bool:
    """Tell whether an operation may become undefined without growing first, as sqrt and asin do but log does not."""
    if node.name == "power":
        return node.value % 1 != 0 and _least(node.operands[0], formula) < 0
    return node.name not in _REGULAR and node.name != "divide" and not node.name.startswith("log")


def _least(number: int, formula: Formula, depth: int = 0) -> float:
    """Return a lower bound of a node that its structure shows, as it does for 1 + x², |x| and exp(x)."""
    graph, node = formula.graph, formula.graph.nodes[number]
    if node.name in ("add", "multiply") and depth < 8:
        first, second = (_least(operand, formula, depth + 1) for operand in node.operands)
        return first + second if node.name == "add" else first * second if min(first, second) >= 0 else -math.inf
    is_absolute = node.name == "select" and number == graph.absolute(node.operands[0])
    is_nonnegative = is_absolute or node.name == "exp" or (node.name == "power" and node.value % 2 != 1)
    return {"constant": node.value, "cosh": 1.0}.get(node.name, 0.0 if is_nonnegative else -math.inf)
