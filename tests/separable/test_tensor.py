import math

import numpy as np
import pytest

from parsem.methods.choice import choose_method
from parsem.methods.interface import Cost
from parsem.methods.tensor.tensor_sizing import TensorSizing
from tests.support.separable_truth import sums


def dense_cosine_spectrum(potential, modes):
    """Neumann on the unit square, in a basis that the solver does not use."""
    x = (np.arange(2 * modes) + 0.5) / (2 * modes)
    cosines = np.cos(np.pi * np.outer(x, np.arange(modes)))
    basis = np.kron(*[cosines / np.linalg.norm(cosines, axis=0)] * 2)
    kinetic = np.add.outer(*[(np.pi * np.arange(modes)) ** 2] * 2).ravel()
    return np.linalg.eigvalsh(np.diag(kinetic) + basis.T @ (potential(x[:, None], x).reshape(-1, 1) * basis))


@pytest.mark.parametrize("strength", [0.5, 20, 300])
def test_against_a_cosine_basis(solve, strength):
    def potential(x, y):
        return strength * np.cos(np.pi * x) * (np.cos(2 * np.pi * y) + 0.3)

    truth = dense_cosine_spectrum(potential, 28)[:150]
    found = solve("square", "spectral", potential=potential, count=150)
    assert (found.errors_from(truth) <= found.errors + 1e-11).all() and found.errors.max() < 1e-8

    between = solve("square", "spectral", potential=potential, interval=(truth[[20, 30]] + [-1e-7, 1e-7]).tolist())
    assert (between.first, between.last) == (21, 31)

    coarse = solve("square", "spectral", potential=potential, degree=11, count=144)
    true = coarse.errors_from(truth[:144])
    assert (true <= coarse.errors + 1e-11).all() and (coarse.errors <= 3 * true + 1e-8).all()


def test_a_rotated_oscillator(solve):
    shape = {"shape": "square", "bounds": [[-6, 6], [-6, 6]]}
    found = solve(shape, "spectral", potential="1.25*(x^2 + y^2) + 0.5*x*y", sigma=math.inf, count=4, tolerance=1e-6)
    truth = sums([math.sqrt(stiffness) * (2 * np.arange(4) + 1) for stiffness in (1, 1.5)], 4)
    assert (found.errors_from(truth) <= found.errors).all() and found.errors.max() < 1e-6


def test_a_box_is_a_square_times_an_interval(solve):
    settings = {"sigma": -1, "count": 12, "tolerance": 1e-7}
    found = solve({"shape": "box", "bounds": [[0, 1]] * 3}, "spectral", potential="x*z + y", **settings)
    plane = solve("square", "spectral", potential="x*y", **settings).eigenvalues
    line = solve({"shape": "interval", "bounds": [0, 1]}, "spectral", potential="x", **settings).eigenvalues
    assert found.errors_from(sums([plane, line], 12)).max() < 1e-7


def test_boundary_integral_is_the_derivative_in_sigma(solve):
    settings = {"potential": "1 + sin(x + y)", "count": 20, "boundary": {"top": 3}, "tolerance": 1e-11}
    below, found, above = (solve("square", "spectral", sigma=1 + shift, **settings) for shift in (-1e-4, 0, 1e-4))
    assert found.boundary_integrals == pytest.approx((above.eigenvalues - below.eigenvalues) / 2e-4, rel=1e-5)


@pytest.mark.parametrize("potential", ["x + y < 0.9", "1e9*exp(-1e10*((x - 0.31)^2 + (y - 0.42)^2))"])
def test_what_one_polynomial_cannot_hold_is_marked_and_left_to_elements(solve, pose, potential):
    found = solve("square", "spectral", potential=potential, count=3)
    assert found.errors.min() > 1e-8 and "element" in found.advice
    assert choose_method(*pose("square", potential=potential)) == "element"


@pytest.mark.parametrize("feature", ["1e13*exp(-1e12*((x - 0.31)^2 + (y - 0.42)^2))", "1e5*(0.25001 < x < 0.25002)*y"])
def test_a_narrow_well_on_a_smooth_potential_is_not_missed(solve, feature):
    found = solve("square", "spectral", potential=f"x*y - {feature}", count=3)
    assert found.errors.min() > 1e-2 and "too sharp" in found.advice


def test_strong_coupling_in_a_large_box_is_left_to_elements(pose):
    shape = {"shape": "square", "bounds": [[-15, 15], [-15, 15]]}
    assert choose_method(*pose(shape, potential="x^2 + y^2 + x*y", sigma=math.inf, count=50)) == "element"
    assert choose_method(*pose("square", potential="1 + sin(x + y)", count=500)) == "spectral"


def test_refinement_beyond_the_plan_is_reported_and_stopped(solve, monkeypatch, capsys):
    """The first degrees are made far too low, and each solve is said to take 7 s where 1 s was planned."""
    monkeypatch.setattr(TensorSizing, "first_degrees", lambda *_: np.array([8, 8]))
    monkeypatch.setattr(TensorSizing, "seconds", lambda *_: 7.0)
    monkeypatch.setattr(TensorSizing, "cost", lambda *_: Cost(1, 1.0, 1.0))
    shape = {"shape": "square", "bounds": [[-8, 8], [-8, 8]]}
    found = solve(shape, "spectral", potential="x^2 + y^2 + x*y", sigma=math.inf, count=6)
    truth = sums([math.sqrt(stiffness) * (2 * np.arange(6) + 1) for stiffness in (0.5, 1.5)], 6)
    assert (found.errors_from(truth) <= found.errors).all() and found.errors.min() > 1e-8
    assert "limit of 30 s" in found.advice and capsys.readouterr().err.count("larger tensor basis than planned") == 1
