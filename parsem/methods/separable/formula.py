"""What the text of a potential proves, where samples could be fooled by a narrow feature."""

import ast
import math
from collections.abc import Callable

import numpy as np

from parsem.arrays import Floats
from parsem.problem.expression import Expression
from parsem.problem.model import Field
from parsem.problem.tokens import syntax_tree, tokenize

VARIABLES = frozenset("xyzr")
TAME_DEGREE = 64
MOST_SUBFORMULAS = 200


def parse(expression: Expression) -> ast.expr:
    return syntax_tree(tokenize(expression.text))


def field(node: ast.expr) -> Expression:
    return Expression(ast.unparse(node))


def names(node: ast.AST) -> frozenset[str]:
    return VARIABLES & {inner.id for inner in ast.walk(node) if isinstance(inner, ast.Name)}


def operands(node: ast.expr) -> list[ast.expr]:
    return [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr) and names(child)]


def terms(root: ast.expr) -> list[ast.expr]:
    """The formula is a linear combination of these."""
    found, pending = [], [root]
    while pending:
        match node := pending.pop():
            case ast.BinOp(left, ast.Add() | ast.Sub(), right):
                pending += [left, right]
            case ast.UnaryOp(ast.USub() | ast.UAdd(), operand):
                pending.append(operand)
            case ast.BinOp(left, ast.Mult() | ast.Div(), right) if not names(right):
                pending.append(left)
            case ast.BinOp(left, ast.Mult(), right) if not names(left):
                pending.append(right)
            case _:
                found.append(node)
    return found


def is_tame(node: ast.expr, points: Floats) -> bool:
    """Whether it is so like a polynomial of low degree that it cannot hide anything between samples."""
    return _degree(node, points) <= TAME_DEGREE


def _degree(node: ast.expr, points: Floats) -> float:
    if not names(node):
        return 0
    match node:
        case ast.Name():
            return 1
        case ast.UnaryOp(ast.USub() | ast.UAdd(), operand) | ast.Call(ast.Name("sin" | "cos"), [operand]):
            return _degree(operand, points)
        case ast.BinOp(_, ast.Add() | ast.Sub(), _):
            return max(_degree(term, points) for term in terms(node))
        case ast.Call(ast.Name("hypot"), sides):
            return max(_degree(side, points) for side in sides)
        case ast.BinOp(left, ast.Mult(), right):
            return _degree(left, points) + _degree(right, points)
        case ast.BinOp(left, ast.Div(), right) if not names(right):
            return _degree(left, points)
        case ast.BinOp(base, ast.Pow(), power) | ast.Call(ast.Name("pow"), [base, power]) if not names(power):
            exponent = float(field(power).evaluate())
            return _degree(base, points) * max(exponent, 1) if exponent >= 0 and exponent.is_integer() else math.inf
        case ast.Call(ast.Name("exp" | "cosh" | "sinh"), [operand]) if np.ptp(field(operand)(points)) < 100:
            return 4 * _degree(operand, points)
    return math.inf


def landmarks(potential: Field, place: Callable[[Floats], Floats], low: float, high: float) -> Floats:
    """Where, on a line, a part of the formula vanishes or turns. Narrow features sit at such places."""
    if not isinstance(potential, Expression) or potential.constant is not None:
        return np.zeros(0)
    parts: list[ast.expr] = []
    for node in ast.walk(parse(potential)):
        if isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
            parts += [ast.BinOp(left, ast.Sub(), right) for left, right in zip(sides, sides[1:], strict=False)]
        elif isinstance(node, ast.BinOp | ast.Call) or (isinstance(node, ast.Name) and node.id in VARIABLES):
            parts.append(node)
    texts = {ast.unparse(node) for node in parts if _is_small(node) and names(node)}
    grid = np.linspace(low, high, 2049)
    found = [np.zeros(0)]
    for text in sorted(texts, key=lambda text: (len(text), text))[:MOST_SUBFORMULAS]:
        part = Expression(text)
        size = np.abs(part(place(grid)))
        for sign in (1, -1):
            height = sign * size
            dips = 1 + np.flatnonzero((height[1:-1] < height[:-2]) & (height[1:-1] <= height[2:]))[:64]
            centres, radius = grid[dips], grid[1] - grid[0]
            for _ in range(15 if len(dips) else 0):
                trials = np.clip(centres[:, None] + radius * np.linspace(-1, 1, 17), low, high)
                centres = trials[np.arange(len(dips)), np.argmin(sign * np.abs(part(place(trials))), axis=1)]
                radius /= 8
            found.append(centres)
    return np.unique(np.concatenate(found))


def _is_small(node: ast.expr) -> bool:
    return all(count < 200 for count, _ in enumerate(ast.walk(node)))
