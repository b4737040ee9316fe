"""An expression's text, split into numbers, names and operators, each in one spelling."""

import ast
import math
import re

_TYPESET = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!="}
    | {"π": " pi ", "σ": " sigma ", "ς": " sigma "}
)
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_TOKEN = re.compile(
    r"""(?P<number>(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[ed][-+]?\d+)?)
      | (?P<name>[^\W\d]\w*)
      | (?P<operator>\*\*|<=|>=|==|!=|&&?|\|\|?|[-+*/%^<>(),])
      | (?P<stray>\S)""",
    re.VERBOSE,
)
_SYNONYMS = {"**": "^", "&": "and", "&&": "and", "|": "or", "||": "or"}
_CURES = {
    "=": "Give only the right-hand side, and compare with ==.",
    ".": "Write functions without a prefix: sin(x).",
    "√": "Write sqrt(x).",
    "\\": "Write plain text, not LaTeX.",
    **dict.fromkeys("[]{}", "Use round brackets."),
}


def tokenize(text: str) -> list[str]:
    """Split an expression into tokens. Raise ValueError, with the cause, at a character that has no meaning."""
    plain = re.sub("⁻?[⁰¹²³⁴-⁹]+", lambda power: f"^{power[0].translate(_RAISED)} ", text.lower().translate(_TYPESET))
    tokens = []
    for match in _TOKEN.finditer(plain):
        token = match[0]
        if match.lastgroup == "stray":
            raise ValueError(f"{token!r} has no meaning in an expression. {_CURES.get(token, 'Remove it.')}")
        tokens.append(_number(token) if match.lastgroup == "number" else _SYNONYMS.get(token, token))
    return tokens


def _number(token: str) -> str:
    """Return the one spelling of a number. Fortran's exponent letter d is accepted."""
    value = float(token.replace("d", "e"))
    if math.isinf(value):
        raise ValueError("a number in it is too large. Numbers go up to 1e308.")
    return repr(value).removesuffix(".0")


def syntax_tree(tokens: list[str]) -> ast.expr:
    """Parse the tokens with Python's grammar, in which ^ stands for a power."""
    return ast.parse(" ".join(tokens).replace("^", "**"), mode="eval").body


def joined(tokens: list[str]) -> str:
    """Return the shortest text with these tokens."""
    return re.sub(r"(?<!\w) | (?!\w)", "", " ".join(tokens))
