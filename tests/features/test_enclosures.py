"""Formulas, their enclosures and the features that bisection finds, against dense sampling and known positions."""

import numpy as np
import pytest

from parsem.features.cover import box_map, cover, sample_grid
from parsem.features.enclosure import enclose
from parsem.features.formula import Formula
from parsem.features.isolated import isolated_features
from parsem.features.switches import breaks_across, switching_functions
from parsem.problem.expression import Expression
from parsem.problem.functions import FUNCTIONS

ARGUMENTS = {1: "(0.7*x - 0.4*y^2)", 2: "(1.5 + x, 1.1 + y)", 3: "(x > y, x^2, -y)"}
TEXTS = [name + ARGUMENTS[function.fewest] for name, function in FUNCTIONS.items()] + [
    "-1 < 3*x <= y != 0",
    "(x > 0 and y > 0) - (x < -0.5 or not y >= 0.2)",
    "floor(4*x) % 2 == 0",
    "2^x - x^-2 + (x + 2)^y + r^3 + (hypot(x, y)/0.3)^4 + sqrt(x^2)",
    "atan2(y, x) + besselj(2, 9*r) + heaviside(x, 0.3)",
]


def formula(text):
    return Formula.of(Expression(text))


def square_cover(text, dimension=2, **settings):
    return cover(formula(text), box_map(-np.ones(dimension), np.ones(dimension)), 1, dimension, 1e-11, **settings)


@pytest.mark.parametrize("text", TEXTS)
def test_a_formula_has_the_values_of_its_expression_and_lies_within_its_bounds(text):
    random = np.random.default_rng(1)
    centres, sizes = random.uniform(-0.7, 0.7, (60, 1, 1, 2)), 10 ** random.uniform(-3, -0.6, (60, 1, 1, 2))
    inside = centres + 0.99 * sizes * random.uniform(-1, 1, (60, 20, 20, 2))
    values = Expression(text)(inside)
    np.testing.assert_allclose(formula(text)(inside), values, rtol=1e-11, atol=1e-14)
    low, high = (end[:, None, None] for end in enclose(formula(text), centres + sizes * sample_grid(2)).bounds)
    slack = 1e-12 * (1 + np.abs(values))
    assert not ((values < low - slack) | (values > high + slack)).any()


@pytest.mark.parametrize(("dimension", "width"), [(1, 1e-2), (1, 1e-7), (2, 1e-7), (3, 1e-4)])
@pytest.mark.parametrize("shape", ["exp(-(D/W)^2)", "1/(1 + (D/W)^2)", "(D < W)", "max(0, 1 - D/W)"])
def test_a_weak_well_of_any_width_is_sampled_on_a_steep_background(shape, width, dimension):
    distance = ["abs(x - 0.137)", "hypot(x - 0.137, y - 0.291)", "hypot(x - 0.137, y - 0.291, z + 0.4)"][dimension - 1]
    well = shape.replace("D", distance).replace("W", repr(width))
    cells = square_cover(f"100*sin(2*x)*x - 1e-3*{well}", dimension)
    assert Expression(well)(cells.points).max() > 0.8


@pytest.mark.parametrize(
    ("text", "fitted"), [("0.5 < x < 0.5001", True), ("0.5 < x < 0.5001", False), ("x > 0.9999", False)]
)
def test_a_thin_layer_at_the_edge_of_a_cell_is_sampled(text, fitted):
    assert square_cover(text, 1, fitted=fitted).values.max() == 1


def test_a_cell_that_just_fills_a_layer_is_not_cut_by_it():
    layer = cover(formula("abs(x) < 1e-4"), box_map(np.array([-1e-4, 0]), np.array([1e-4, 1])), 1, 2, fitted=True)
    assert len(layer) == 1 and layer.low[0] == 1


def test_a_strong_term_along_one_axis_does_not_keep_a_weak_one_from_being_resolved():
    assert square_cover("134*cos(9*x) + 0.4*sin(8*y)", fitted=True).hidden.max() == 0


def test_a_lattice_is_resolved_where_its_cells_are_free():
    lattice = "cos(150*x) + cos(150*y)"
    assert square_cover(lattice).hidden.max() > 1
    assert square_cover(lattice, free_above=1 / 200).hidden.max() == 0


def test_a_smooth_potential_needs_no_bisection():
    assert len(square_cover("x^2 + r^2 + sin(x*y) + exp(y)")) == 1


@pytest.mark.parametrize(
    ("text", "positions", "width"),
    [
        ("-60/hypot(x - 0.137, y - 0.291)", [(0.137, 0.291)], 0),
        ("log(hypot(x - 0.3, y)) + 1/hypot(x + 0.3, y)", [(-0.3, 0), (0.3, 0)], 0),
        ("x*y + exp(-((x - 0.3)/1e-3)^2) * exp(-((y - 0.1)/1e-3)^2)", [(0.3, 0.1)], 1e-3),
        ("tanh((x + 0.3*y)/0.002)", [], 0),
        ("1/(x + 1)^2", [], 0),
    ],
)
def test_isolated_features_are_found_and_ridges_are_not(text, positions, width):
    found = isolated_features(square_cover(text, hide_jumps=False), 0.07, 1e-9)
    assert len(found) == len(positions)
    for feature, position in zip(sorted(found, key=lambda each: each.position[0]), positions, strict=True):
        assert np.linalg.norm(feature.position - position) <= 0.5 * width + 1e-13
        assert width / 3 <= feature.width <= 3 * width


def test_a_piecewise_switch_is_expanded_and_only_its_real_parts_count():
    diamond = formula("abs(x) + abs(y) < 1")
    points = np.array([[0.3, 0.7], [-0.3, 0.7], [0.3, -0.7], [-0.3, -0.7], [1.5, -0.5], [0.0, 0.4]])
    levels = np.array([function(points) for function in switching_functions(diamond, 2 * sample_grid(2)[None])])
    assert (np.abs(levels).min(axis=0) < 1e-15).all()
    normals = np.tile([1.0, 0.0], (6, 1))
    assert breaks_across(diamond, points, normals, 1e-9, np.full(6, 0.1)).tolist() == [True] * 4 + [False] * 2


@pytest.mark.parametrize("text", ["-4e6*sech(hypot(x, y)/0.0015)^2", "-4e6/(1 + exp(hypot(x, y)/0.001))"])
def test_the_exponential_tail_of_a_quotient_is_resolved_within_the_limit_on_cells(text):
    cells = cover(Formula.of(Expression(text)), box_map(np.array([0.01, -0.05]), np.array([0.1, 0.05])), 1, 2, 1e-10)
    assert cells.hidden.max() < 1e-6 and len(cells) < 1500
