"""Boundary expressions in `sigma`, their derivatives, and ranges of sigma."""

import math

import numpy as np
import pytest

from parsem import InputError
from parsem.problem.equation import read_condition, read_sigmas
from parsem.problem.functions import FUNCTIONS
from parsem.run.checks import checked_domain, read_problem

INF = math.inf
POINTS = np.array([[0.3, 0.2], [0.55, 0.7]])


@pytest.mark.parametrize(
    "text, sigma, expected",
    [
        ("sigma", 2.5, 2.5),
        ("σ^2", -3, 9),
        ("sigma * (1 + x^2)", 0, 0),
        ("sigma / sqrt(x)", 0, 0),
        ("exp(sigma * x)", 0, 1),
        ("1 + sigma * y", 0, 1),
        ("sigma * (1 + x^2)", INF, INF),
        ("sigma * exp(x)", INF, INF),
        ("log(sigma)", INF, INF),
        ("exp(sigma)", INF, INF),
        ("sigma / (1 + sigma)", INF, 1),
        ("min(sigma, 3)", INF, 3),
        ("1 / sigma", 0, INF),
        ("(1 + x^2) / sigma", 0, INF),
    ],
)
def test_a_coefficient_that_does_not_vary_is_a_number(text, sigma, expected):
    assert read_condition(text, "top").at(sigma) == expected


@pytest.mark.parametrize("text", ["sigma * exp(x)", "exp(sigma * x)", "sigma^2 * cosh(y) - x"])
def test_an_overflow_far_away_is_not_dirichlet(text):
    expression = read_condition(text, "top")
    assert callable(expression.at(-1.5)) and callable(expression.slope_at(-1.5))
    assert expression.at(-1.5)(POINTS) == pytest.approx(expression.values(POINTS, -1.5), rel=1e-15)


def differentiable_texts():
    for name, (_, fewest, _) in FUNCTIONS.items():
        if name in ("sign", "floor", "ceil", "round", "heaviside", "mod", "where"):
            continue
        inner = "2 + sigma * x" if "cosh" in name else "sigma * x"
        yield f"{name}({inner})" if fewest == 1 else f"{name}({inner}, y / sigma)"
    yield from ["-sigma^3 + x - sigma", "where(x > 0.4, sigma^2, 1 / sigma)", "mod(sigma^2, 0.3) * x", "y^sigma"]


@pytest.mark.parametrize("text", list(differentiable_texts()))
def test_the_derivative_agrees_with_a_difference_quotient(text):
    expression, step = read_condition(text, "top"), 1e-5
    quotient = (expression.values(POINTS, 0.8 + step) - expression.values(POINTS, 0.8 - step)) / (2 * step)
    assert expression.slope_at(0.8)(POINTS) == pytest.approx(quotient, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize(
    "text, sigma, cause",
    [
        ("log(sigma)", -1, "undefined for sigma = -1"),
        ("sqrt(sigma - x)", 0.5, "undefined for sigma = 0.5"),
        ("log(sigma)", 0, "minus infinity"),
        ("-sigma * (1 + x)", INF, "minus infinity"),
        ("2 + sin(sigma)", INF, "no limit"),
        ("sigma * (x > 0.5)", INF, "only in some places"),
        ("-sigma / x^2", 1, "top"),
        ("sigma * z", 1, "uses z"),
    ],
)
def test_a_sigma_without_a_condition_is_refused(text, sigma, cause):
    with pytest.raises(InputError, match=cause):
        checked_domain(
            read_problem("square", sigma=[2, sigma] if "undefined" in cause else sigma, boundary={"top": text})
        )


def test_a_moving_jump_has_no_stored_derivative():
    problem = read_problem("square", sigma=0.4, boundary={"top": "x < sigma"})
    with pytest.warns(UserWarning, match="moving jump"):
        checked_domain(problem)
    assert math.isnan(problem.condition_slope("top", 0.4))


def test_the_potential_may_not_use_sigma():
    with pytest.raises(InputError, match=r"only the expressions under \[boundary\]"):
        read_problem("square", potential="sigma * x")


@pytest.mark.parametrize(
    "given, expected",
    [
        ("0:0.4:0.1", (0, 0.1, 0.2, 0.3, 0.4)),
        (" -0.3 : 0.1 : 0.1", (-0.3, -0.2, -0.1, 0, 0.1)),
        ("1:3", (1, 2, 3)),
        ("2:0:-1", (2, 1, 0)),
        ("1:1", (1,)),
        ("0:pi:pi/2", (0, math.pi / 2, math.pi)),
        ("linspace(0, 1, 5)", (0, 0.25, 0.5, 0.75, 1)),
        ([0, "geomspace(0.01, 100, 5)", "inf", "0:1"], (0, 0.01, 0.1, 1, 10, 100, INF)),
    ],
)
def test_a_range_has_the_values_that_one_would_type(given, expected):
    assert read_sigmas(given) == expected


@pytest.mark.parametrize(
    "text", ["0:0.1:2", "0:2:21", "0:1:0", "0:1:1e-9", "0:2:-1", "0..2", "0:", "0:1:2:3", "geomspace(0, 1, 3)", "0:inf"]
)
def test_a_doubtful_range_is_refused(text):
    with pytest.raises(InputError, match="sigma = "):
        read_sigmas(text)


@pytest.mark.parametrize("text", ["0.1:0.1:2", "1:1:5"])
def test_a_range_in_matlabs_order_is_not_taken_for_one_value(text):
    with pytest.raises(InputError, match="FIRST:LAST:STEP"):
        read_sigmas(text)


def test_sigmas_that_reach_no_part_draw_a_warning():
    with pytest.warns(UserWarning, match="no part of the boundary takes sigma"):
        checked_domain(read_problem("disk", sigma=[0, 1], boundary={"wall": "1 + x^2"}))
