import math
import random

import numpy as np
import pytest

from parsem.errors import InputError
from parsem.problem.expression import MAX_BRACKETS, MAX_LENGTH, Expression

pytestmark = pytest.mark.filterwarnings("error")
POINTS = np.array([[0.3, -0.4], [-1.5, 2.0], [0.0, 0.75]])
X, Y = POINTS.T


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("2^3^2", 512),
        ("2*3^2+1", 19),
        ("2**3/4", 2),
        ("1/2", 0.5),
        ("007 + .5 + 1.e1 + 1D-1 + 1_000", 1017.6),
        ("PI/5", math.pi / 5),
        ("ln(e)", 1),
        ("−2²×π", -4 * math.pi),
        ("10⁻²", 0.01),
        ("max(1, 3, 2) - min(4, 5)", -1),
        ("(1 < 2) - (2 < 1) + (1 == 1)", 2),
        ("-7 % 3", 2),
        ("erf(1)", math.erf(1)),
        ("1 +\n 2", 3),
    ],
)
def test_constants(text, value):
    assert Expression(text).constant == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("-x^2", -(X**2)),
        ("r", np.hypot(X, Y)),
        ("3", [3, 3, 3]),
        ("atan2(y, x)", np.arctan2(Y, X)),
        ("-1 < x <= 0", [0, 0, 1]),
        ("x > 0 or y > 1", [1, 1, 0]),
        ("x <= 0 & y < 1", [0, 0, 1]),
        ("(x > 0) | (y > 1)", [1, 1, 0]),
        ("not x", [0, 0, 1]),
        ("where(x > 0, log(x), 7)", [math.log(0.3), 7, 7]),
        ("5 if y > 0 else 6", [6, 5, 5]),
        ("x > 0 and sqrt(x) < 1", [1, 0, 0]),
        ("where(sqrt(x) > 0, 1, 2)", [1, math.nan, 2]),
        ("1/x", [1 / 0.3, -1 / 1.5, math.inf]),
    ],
)
def test_values_at_points(text, values):
    np.testing.assert_allclose(Expression(text)(POINTS), values, rtol=1e-15)


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("", "empty"),
        ("x + q", "unknown name 'q'"),
        ("xy", r"x\*y"),
        ("2x", r"2\*x"),
        ("x(1 - x)", "operator is missing. For a product, write x*(...)."),
        ("sinn(x)", "Did you mean 'sin'"),
        ("sin", "is a function"),
        ("sin(x, y)", "takes 1 argument"),
        ("where(x, 1)", "takes 3 arguments"),
        ("(x", "brackets"),
        ("x +", "not a formula"),
        ("|x|", "abs"),
        ("0,5", "decimal point"),
        ("V = x", "right-hand side"),
        ("np.sin(x)", "prefix"),
        ("open('file')", "no meaning"),
        ("1j", "operator is missing"),
        ("max(*x, 1)", "not a formula"),
        ("sin(^x)", "not a formula"),
        ("1/0", "not finite"),
        ("9^9^9^9", "not finite"),
        ("(-1)^0.5", "not finite"),
        ("9" * 5000, "too large"),
        ("(" * (MAX_BRACKETS + 1) + "x" + ")" * (MAX_BRACKETS + 1), "nested too deeply"),
        ("-" * 9990 + "x", "nested too deeply"),
        ("x+" * MAX_LENGTH + "x", "too long"),
    ],
    ids=lambda value: value[:12],
)
def test_refusals_name_the_key_and_the_cure(text, cure):
    with pytest.raises(InputError, match=f"^potential = .*{cure}") as refusal:
        Expression(text)
    assert len(str(refusal.value)) < 700


def test_the_largest_documented_expressions_work():
    np.testing.assert_allclose(Expression("+".join(["x"] * 1000))(POINTS), 1000 * X)
    np.testing.assert_allclose(Expression("abs(" * MAX_BRACKETS + "x" + ")" * MAX_BRACKETS)(POINTS), abs(X))


def test_a_coordinate_that_the_points_lack_is_refused():
    with pytest.raises(InputError, match="no coordinate z"):
        Expression("x + z")(POINTS)


def test_other_variables():
    radius = Expression("1 + cos(T)", variables=("t",), key="radius")
    assert radius.names == {"t"} and radius.constant is None
    np.testing.assert_allclose(radius.evaluate(t=X), 1 + np.cos(X))


def test_the_result_is_not_a_view_of_the_points():
    assert not np.shares_memory(Expression("x")(POINTS), POINTS)


def test_the_canonical_text_ignores_spelling_only():
    assert Expression(" X**2.0 + 0.50 ").canonical == Expression("x^2+.5").canonical
    assert Expression("x^2").canonical != Expression("x^2.0000000001").canonical


def test_random_token_strings_are_refused_or_survive_their_canonical_form():
    generator = random.Random(1)
    words = "x y 2 1e-7 pi + - * / ^ % ( ) ( ) , < == and or not if else sin( max( where(".split()  # noqa: SIM905
    accepted = 0
    for _ in range(10_000):
        try:
            expression = Expression(" ".join(generator.choices(words, k=generator.randint(1, 6))))
        except InputError:
            continue
        accepted += 1
        np.testing.assert_array_equal(Expression(expression.canonical)(POINTS), expression(POINTS))
    assert accepted > 200
