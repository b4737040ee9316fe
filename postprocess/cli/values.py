"""The values of options: constants such as pi/5, and ranges of indices."""

import ast
import math
import operator
import re
from argparse import ArgumentTypeError
from collections.abc import Callable

NAMES = {"pi": math.pi, "e": math.e, "inf": math.inf, "infinity": math.inf, "dirichlet": math.inf, "neumann": 0.0}
FUNCTIONS = {name: getattr(math, name) for name in ("sqrt", "sin", "cos", "tan", "exp", "log")}
OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def _evaluate(node: ast.expr) -> float:
    match node:
        case ast.Constant(value=int() | float() as value):
            return float(value)
        case ast.Name(id=name):
            return NAMES[name]
        case ast.UnaryOp(op=sign, operand=operand):
            return OPERATORS[type(sign)](_evaluate(operand))
        case ast.BinOp(left=left, op=operation, right=right):
            return OPERATORS[type(operation)](_evaluate(left), _evaluate(right))
        case ast.Call(func=ast.Name(id=name), args=[argument]):
            return FUNCTIONS[name](_evaluate(argument))
    raise ValueError


def constant(text: str) -> float:
    source = text.strip().lower().replace("^", "**").replace("\N{MINUS SIGN}", "-")
    try:
        value = _evaluate(ast.parse(source, mode="eval").body)
    except (SyntaxError, ValueError, KeyError, ArithmeticError, RecursionError, MemoryError):
        value = math.nan
    if math.isnan(value):
        raise ArgumentTypeError(f"{text!r} is not a number; write it as 0.5, 1e-3 or pi/5")
    return value + 0.0


def finite(text: str) -> float:
    if not math.isfinite(value := constant(text)):
        raise ArgumentTypeError(f"{text!r} must be finite")
    return value


def positive(text: str) -> float:
    if (value := finite(text)) <= 0:
        raise ArgumentTypeError(f"{text!r} must be above 0")
    return value


def not_negative(text: str) -> float:
    if (value := finite(text)) < 0:
        raise ArgumentTypeError(f"{text!r} must be 0 or more")
    return value


def index_range(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"\s*(\d{1,15})\s*(?:[-:]\s*(\d{1,15})\s*)?", text)
    if not found or not 1 <= int(found[1]) <= int(found[2] or found[1]):
        raise ArgumentTypeError(f"{text!r} is not a range of indices; write it as 1-5000, counting from 1")
    return int(found[1]), int(found[2] or found[1])


def index_ranges(text: str) -> list[tuple[int, int]]:
    return [index_range(part) for part in text.split(",")]


def label_choices(text: str) -> list[tuple[str, str]]:
    matches = [re.fullmatch(r"\s*(\w+)\s*=\s*([-+]?\d+|even|odd)\s*", part, re.IGNORECASE) for part in text.split(",")]
    if not all(matches):
        raise ArgumentTypeError(f"{text!r} is not a class; write it as parity1=even,parity2=-1 or m=3")
    return [(found[1].lower(), found[2].lower()) for found in matches if found]
