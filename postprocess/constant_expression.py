"""Numbers that are typed as constant expressions, such as pi/5 or atan(1), and the names of boundary conditions.

The language is that of the solver's expressions (docs/problem-file.md) without variables, so any σ that `parsem solve`
accepts names the same value here. This package may not import the solver, so the language is written out again, for
scalars; tests/postprocess/test_constants.py compares the two bit for bit. A truth value is 1 or 0. An undefined value
is NaN, which spreads unless the result does not depend on it.
"""

import ast
import functools
import itertools
import math
import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from postprocess.errors import InputError

CONDITIONS = {"neumann": 0.0} | dict.fromkeys(("dirichlet", "inf", "infinity", "∞"), math.inf)
CONSTANTS = {"pi": math.pi, "e": math.e}

# Other spellings of the operators, as a word processor sets them or as other languages write them.
TYPESET = str.maketrans(dict(zip("−–×·⋅÷≤≥≠π", ["-", "-", "*", "*", "*", "/", "<=", ">=", "!=", " pi "], strict=True)))
SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
PYTHON_SPELLING = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or"}
NUMBER = re.compile(r"(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[ed][-+]?\d+)?")
TOKEN = re.compile(rf"{NUMBER.pattern}|\w+|\*\*|[<>=!]=|&&|\|\||\S")


def _all(*values: float) -> float:
    return 0.0 if 0 in values else math.nan if any(map(math.isnan, values)) else 1.0


def _not(value: float) -> float:
    return math.nan if math.isnan(value) else float(value == 0)


def _any(*values: float) -> float:
    return _not(_all(*map(_not, values)))


def _where(condition: float, then: float, otherwise: float) -> float:
    return math.nan if math.isnan(condition) else then if condition else otherwise


def _reciprocal(function: Callable[[float], float]) -> Callable[[float], float]:
    return lambda value: 1 / function(value)


def _of_two_or_more(function: Callable[[float, float], float]) -> Callable[..., float]:
    return lambda first, second, *more: functools.reduce(function, more, function(first, second))


def _from_scipy(name: str) -> Callable[..., float]:
    """Return a special function that imports SciPy only when it is called."""

    def apply(*values: float) -> float:
        from scipy import special

        return getattr(special, name)(*values)

    return apply


_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_ELEMENTARY = ("exp", "expm1", "log", "log2", "log10", "log1p", "sqrt", "cbrt", "abs", "sign", "floor", "ceil", "round")
_RECIPROCALS = {"sec": np.cos, "csc": np.sin, "cot": np.tan, "sech": np.cosh, "csch": np.sinh, "coth": np.tanh}
# NumPy computes the functions, as in the solver, because the module `math` may differ from it in the last bit.
# A wrong number of arguments raises TypeError: NumPy takes a surplus one for an output array, which a number cannot be.
FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(np, name) for name in _TRIGONOMETRIC + _ELEMENTARY},
    **{f"{arc}{name}": getattr(np, f"arc{name}") for name in (*_TRIGONOMETRIC, "tan2") for arc in ("a", "arc")},
    **{name: _reciprocal(function) for name, function in _RECIPROCALS.items()},
    **{name: _from_scipy(name) for name in ("erf", "erfc", "gamma")},
    **{name: _of_two_or_more(getattr(np, name)) for name in ("minimum", "maximum", "hypot")},
    "min": _of_two_or_more(np.minimum),
    "max": _of_two_or_more(np.maximum),
    "round": np.rint,
    "ln": np.log,
    "pow": np.power,
    "mod": np.mod,
    "besselj": _from_scipy("jv"),
    "heaviside": lambda value, at_zero=0.5: np.heaviside(value, at_zero),
    "where": _where,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Not: _not,
    ast.And: _all,
    ast.Or: _any,
}


def read_sigma(text: str) -> float:
    """Return the Robin coefficient that a text names: a constant expression, "neumann", or "dirichlet" or "inf"."""
    if (name := text.strip().lower().removeprefix("+")) in CONDITIONS:
        return CONDITIONS[name]
    try:
        return read_constant(text)
    except InputError as error:
        raise InputError(f"{error}, or as inf, dirichlet or neumann") from None


def read_constant(text: str) -> float:
    """Return the value of a constant expression. Raise InputError unless it is a finite number."""
    try:
        tree = ast.parse(_as_python(text), mode="eval").body
        values: dict[ast.AST, Any] = {}
        with np.errstate(all="ignore"):
            # `walk` is breadth first, so in reverse a node follows its operands, and a long sum needs no recursion.
            for node in reversed(list(ast.walk(tree))):
                if isinstance(node, ast.expr) and not (isinstance(node, ast.Name) and node.id in FUNCTIONS):
                    values[node] = np.float64(_evaluate(node, values))
        value = float(values[tree])
    except (SyntaxError, ValueError, KeyError, TypeError, RecursionError, MemoryError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{text.strip()[:60]!r} is not a finite number; write it as 0.5, 1e-3, pi/5 or atan(1)")
    return value + 0.0  # turns -0.0 into 0.0


def _as_python(text: str) -> str:
    """Respell an expression in Python's syntax. Raise ValueError at a token that the language does not have."""
    plain = text.lower().translate(TYPESET)
    plain = re.sub("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda power: f"^{power[0].translate(SUPERSCRIPTS)} ", plain)
    tokens = []
    for token in TOKEN.findall(plain):
        if NUMBER.fullmatch(token):
            token = repr(float(token.replace("d", "e")))  # Fortran writes the exponent with d
        elif not token.isascii() or not (token.isidentifier() or token[0] in "+-*/%^<>=!&|(),"):
            raise ValueError(token)
        tokens.append(PYTHON_SPELLING.get(token, token))
    return " ".join(tokens)


def _evaluate(node: ast.expr, values: dict[ast.AST, Any]) -> float:
    """Return the value of a node from those of its operands. Raise ValueError or KeyError for any other syntax."""
    match node:
        case ast.Constant(float(number)):
            return number
        case ast.Name(name):
            return CONSTANTS[name]
        case ast.UnaryOp(sign, operand):
            return _OPERATORS[type(sign)](values[operand])
        case ast.BinOp(left, symbol, right):
            return _OPERATORS[type(symbol)](values[left], values[right])
        case ast.BoolOp(connective, operands):
            return _OPERATORS[type(connective)](*(values[operand] for operand in operands))
        case ast.Compare(left, relations, others):  # a < b < c means a < b and b < c
            tests = [_OPERATORS[type(relation)] for relation in relations]
            pairs = zip(tests, itertools.pairwise(values[operand] for operand in [left, *others]), strict=True)
            return _all(*(math.nan if np.isnan(pair).any() else float(test(*pair)) for test, pair in pairs))
        case ast.IfExp(condition, then, otherwise):
            return _where(values[condition], values[then], values[otherwise])
        case ast.Call(ast.Name(name), arguments, []):
            return FUNCTIONS[name](*(values[argument] for argument in arguments))
    raise ValueError(type(node).__name__)
