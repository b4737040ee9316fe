"""Expressions such as "x^2 + y^2": parsing, validation and evaluation on arrays.

Python's parser reads the text, but Python never runs it. The syntax tree is compiled to a program in postfix order,
which a stack machine evaluates with NumPy. `parsem.features` reads the same program to bound the expression.
"""

import ast
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from parsem.arrays import Floats
from parsem.errors import InputError
from parsem.problem.functions import CONSTANTS, FUNCTIONS, implementation
from parsem.problem.spelling import shown, suggestion
from parsem.problem.tokens import joined, syntax_tree, tokenize

MAX_LENGTH = 10_000
MAX_BRACKETS = 100
AXES = ("x", "y", "z")

_KEYWORDS = {"and", "or", "not", "if", "else"}
_OPERATOR_NAMES: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Mod: "mod",
    ast.Pow: "pow",
    ast.USub: "negative",
    ast.UAdd: "positive",
    ast.Not: "not",
    ast.And: "and",
    ast.Or: "or",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}


class Operation(NamedTuple):
    """A step that replaces the top `operands` entries of the stack by a function of them.

    The name is that of an operator or a function. A chain such as a < b <= c is one operation, named "< <=".
    """

    name: str
    operands: int


Step = float | str | Operation  # push a number, push a variable, or combine the top of the stack


class Expression:
    """A formula in the coordinates, as a `Field`. Where it is undefined, its value is NaN or infinite.

    Attributes:
        text: The formula as it was written.
        canonical: One spelling for all texts with the same tokens; it identifies the formula in a run.
        names: The variables that it uses.
        program: Its steps in postfix order.
        constant: Its value if it uses no variable, and otherwise None.
    """

    def __init__(self, text: str, variables: Sequence[str] = (*AXES, "r"), key: str = "potential") -> None:
        self.text = " ".join(text.split())
        self.variables = tuple(variables)
        self.key = key
        tokens = self._checked_tokens()
        self.canonical = joined(tokens)
        self.names = frozenset(tokens) & frozenset(self.variables)
        self.program = self._compile(self._parse(tokens))
        self.constant = None if self.names else float(self.evaluate()) + 0.0
        if self.constant is not None and not np.isfinite(self.constant):
            self._refuse("it is not finite. Look for a division by zero, an overflow or the root of a negative number.")

    def evaluate(self, **arrays: Floats | float) -> Floats:
        """Return the values for the given variables, as a new array of the shape that they broadcast to."""
        if missing := sorted(self.names - arrays.keys()):
            self._refuse(f"this domain has no coordinate {missing[0]}. Use only {', '.join(arrays)}.")
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self.program:
                if isinstance(step, Operation):
                    stack[-step.operands :] = [implementation(step.name)(*stack[-step.operands :])]
                else:
                    stack.append(np.asarray(arrays[step], dtype=float) if isinstance(step, str) else np.float64(step))
        return np.full(np.broadcast_shapes(*map(np.shape, arrays.values())), stack.pop(), dtype=float)

    def __call__(self, points: Floats) -> Floats:
        """Return the values (...) at points (..., dimension)."""
        return self.evaluate(**self.coordinates(points))

    def coordinates(self, points: Floats) -> dict[str, Floats]:
        """Return the variables of the position at points (..., dimension), by name."""
        points = np.asarray(points, dtype=float)
        arrays = {axis: points[..., place] for place, axis in enumerate(AXES[: points.shape[-1]])}
        if "r" in self.names:
            arrays["r"] = np.linalg.norm(points, axis=-1)
        return arrays

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expression) and self.canonical == other.canonical

    def __hash__(self) -> int:
        return hash(self.canonical)

    def __repr__(self) -> str:
        return f"Expression({self.text!r})"

    def _refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self.key} = {shown(self.text)}: {cause}") from None

    def _checked_tokens(self) -> list[str]:
        """Split the text into tokens, and refuse the mistakes for which Python's parser has no helpful message."""
        if len(self.text) > MAX_LENGTH:
            self._refuse(f"it is too long. An expression has at most {MAX_LENGTH:,} characters.")
        try:
            tokens = tokenize(self.text)
        except ValueError as fault:
            self._refuse(str(fault))
        if not tokens:
            self._refuse("it is empty. Give a number or a formula.")
        depths = list(itertools.accumulate((token == "(") - (token == ")") for token in tokens))
        if max(depths) > MAX_BRACKETS:
            self._refuse(f"it is nested too deeply. Brackets may go {MAX_BRACKETS} deep.")
        if min(depths) < 0 or depths[-1]:
            self._refuse("its brackets do not match. Give each ( its ).")
        for token, following in itertools.pairwise([*tokens, ""]):
            self._check_pair(token, following)
        return tokens

    def _check_pair(self, token: str, following: str) -> None:
        """Refuse an unknown name, a function without brackets, or two operands with no operator between them."""
        values = [*self.variables, *CONSTANTS]
        if token in FUNCTIONS:
            if following != "(":
                self._refuse(f"{token} is a function. Write {token}(...).")
        elif token.isidentifier() and token not in values and token not in _KEYWORDS:
            if following == "(":
                self._refuse(
                    f"unknown function {shown(token)}.{suggestion(token, FUNCTIONS)}"
                    f" The functions are {', '.join(sorted(FUNCTIONS))}."
                )
            if token == "sigma" and self.variables:
                self._refuse("only the expressions under [boundary] may use sigma.")
            product = f" For a product, write {'*'.join(token)}." if len(token) < 4 and {*token} <= {*values} else ""
            self._refuse(f"unknown name {shown(token)}.{product} The names allowed here are {', '.join(values)}.")
        elif _is_operand(token, ")") and _is_operand(following, "("):
            product = f"{'(...)' if token == ')' else token}*{'(...)' if following == '(' else following}"
            self._refuse(f"an operator is missing. For a product, write {product}.")

    def _parse(self, tokens: list[str]) -> ast.expr:
        try:
            return syntax_tree(tokens)
        except SyntaxError:
            self._refuse("it is not a formula. Check that each operator has its operands, and write |x| as abs(x).")
        except (RecursionError, MemoryError):
            self._refuse("it is nested too deeply. Group a chain of over 1,000 operations with brackets.")

    def _compile(self, root: ast.expr) -> list[Step]:
        """Return the steps of a syntax tree in postfix order. It does not recurse, since a long sum is a deep tree."""
        program, pending = [], [root]
        while pending:
            step, operands = self._step(pending.pop())
            program.append(Operation(str(step), len(operands)) if operands else step)
            pending.extend(operands)
        return program[::-1]

    def _step(self, node: ast.expr) -> tuple[float | str, list[ast.expr]]:
        """Return a node's number, variable or name of an operation, with its operands."""
        match node:
            case ast.Constant(value=int(number) | float(number)):
                return float(number), []
            case ast.Name(id=name):
                return (name if name in self.variables else CONSTANTS[name]), []
            case ast.BinOp(left, operator, right):
                return _OPERATOR_NAMES[type(operator)], [left, right]
            case ast.UnaryOp(sign, operand):
                return _OPERATOR_NAMES[type(sign)], [operand]
            case ast.BoolOp(connective, operands):
                return _OPERATOR_NAMES[type(connective)], operands
            case ast.Compare(left, tests, operands):
                return " ".join(_OPERATOR_NAMES[type(test)] for test in tests), [left, *operands]
            case ast.IfExp(condition, then, otherwise):
                return "where", [condition, then, otherwise]
            case ast.Call(ast.Name(id=name), operands, []):
                _, fewest, most = FUNCTIONS[name]
                if not fewest <= len(operands) <= most:
                    wanted = f"{fewest}" if fewest == most else f"{fewest} or {most if most < np.inf else 'more'}"
                    self._refuse(f"{name} takes {wanted} argument{'s' * (most > 1)}, not {len(operands)}.")
                return name, operands
            case ast.Tuple(elts=[_, *_]):
                self._refuse("it has a comma outside a function. Give one value, with a decimal point: 0.5, 5000.")
        self._refuse("it is not a formula. Check that each operator has its operands.")


def _is_operand(token: str, bracket: str) -> bool:
    """Tell whether a token is a number, a name or the given bracket."""
    return token == bracket or (token[:1].isalnum() and token not in _KEYWORDS)
