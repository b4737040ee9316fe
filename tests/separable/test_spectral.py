import itertools
import math

import numpy as np
import pytest
from scipy import linalg, special

from parsem.errors import InputError
from tests.support import roots
from tests.support.separable_truth import dirichlet_ball, layered, sums

INF = math.inf
STEP = [1 / 2, 5 / 6, 2 / 3], [0, 1, 0]


def interval(low, high):
    return {"shape": "interval", "bounds": [low, high]}


def test_pryce(solve):
    found = solve(interval(0, "pi"), "spectral", potential="1/(x + 0.1)^2", sigma=INF, count=21).eigenvalues
    assert found[[0, 1, 2, 20]] == pytest.approx([1.5198658211, 4.9433098221, 10.284662645, 443.85295984], rel=1e-10)


def test_free_interval_to_rounding_far_up(solve):
    found = solve("interval", "spectral", indices=[2950, 3000])
    assert (found.errors_from((np.pi * np.arange(2949, 3000) / 2) ** 2) <= found.errors).all()
    assert found.errors.max() < 1e-13


@pytest.mark.parametrize(
    "settings",
    [
        {"potential": "-1/2 <= x <= 1/3", "breakpoints": [-0.5, "1/3"]},
        {"potential": "-1/2 <= x <= 1/3", "breakpoints": [-0.5, "1/3"], "degree": 60},
        {"potential": "-1/2 <= x <= 1/3"},
        {"potential": lambda x: 1.0 * (np.abs(x + 1 / 12) < 5 / 12)},
    ],
)
def test_step_declared_or_not(solve, settings):
    found = solve("interval", "spectral", sigma=1, boundary={"left": -2}, count=40, **settings)
    assert found.errors_from(layered(*STEP, -2, 1, 40)).max() < 1e-12 and found.errors.max() < 1e-12


def test_an_undeclared_step_shows_at_a_fixed_degree(solve):
    found = solve("interval", "spectral", potential="-1/2 <= x <= 1/3", sigma=1, degree=80, count=30)
    assert found.errors == pytest.approx(found.errors_from(layered(*STEP, 1, 1, 30)), rel=1e-2, abs=1e-12)
    assert found.errors.max() > 1e-5 and "breakpoints" in found.advice


def test_a_barrier_narrower_than_any_grid(solve):
    found = solve("interval", "spectral", potential="where(abs(x - 0.25) < 2^-22, 2^21, 0)", count=10)
    truth = layered([1.25 - 2**-22, 2**-21, 0.75 - 2**-22], [0, 2**21, 0], 0, 0, 10)
    assert (found.errors_from(truth) <= found.errors).all() and found.errors.max() < 1e-8


def test_a_kink_in_a_deep_well(solve):
    zeros, turns, *_ = special.ai_zeros(4)
    found = solve("interval", "spectral", potential="1e6*abs(x - 0.1)", count=8)
    assert found.errors_from(-1e4 * np.sort(np.r_[zeros, turns])[::-1]).max() < 1e-11 and found.errors.max() < 1e-10


@pytest.mark.parametrize("shape, dimension", [("interval", 1), ("disk", 2), ("ball", 3)])
def test_a_deep_harmonic_well(solve, shape, dimension):
    found = solve(shape, "spectral", potential="1e6*r^2 - 1e4", sigma=1, count=40)
    truth = sums([1e3 * (2 * np.arange(40) + 1)] * dimension, 40) - 1e4
    assert (found.errors_from(truth) <= found.errors).all() and found.errors[truth != 0].max() < 1e-10


def test_an_odd_power_of_the_radius(solve):
    found = solve("ball", "spectral", potential="1e6*r", count=60)
    radial = found.eigenvalues[found.labels["l"] == 0]
    assert len(radial) > 1 and radial == pytest.approx(-1e4 * special.ai_zeros(len(radial))[0], rel=1e-11)


def test_a_state_outside_a_deep_well_does_not_pay_for_its_depth(solve):
    assert solve("disk", "spectral", potential="-2e5*exp(-2e4*r^2)", count=12).errors.max() < 1e-10


def test_noise_is_owned_up_to(solve):
    found = solve("interval", "spectral", potential=lambda x: x.astype(np.float32) ** 2 * 100, count=5)
    assert (
        found.errors_from(solve("interval", "spectral", potential="100*x^2", count=5).eigenvalues) <= found.errors
    ).all()
    assert "rough" in found.advice


@pytest.mark.parametrize(
    "shape, sigma",
    [
        *itertools.product(["interval", "square", "cube", "disk", "annulus", "ball", "cylinder"], [-1, 0, 1, INF]),
        *[("interval", -10), ("interval", -20), ("annulus", -20), ("ball", 1e9)],
    ],
)
def test_agrees_with_exact(solve, shape, sigma):
    exact, spectral = (solve(shape, method, sigma=sigma, count=30) for method in ("exact", "spectral"))
    assert (spectral.errors_from(exact.eigenvalues) <= spectral.errors + exact.errors).all()
    assert spectral.errors.max() < 1e-9
    assert spectral.boundary_integrals == pytest.approx(exact.boundary_integrals, rel=1e-5)


@pytest.mark.parametrize("radii", [[1, 1.0001], [1e-4, 1]])
def test_extreme_annuli(solve, radii):
    shape = {"shape": "annulus", "radii": radii}
    exact, spectral = (solve(shape, method, sigma=-0.5, count=30) for method in ("exact", "spectral"))
    assert (spectral.errors_from(exact.eigenvalues) <= spectral.errors + exact.errors).all()
    assert max(exact.errors.max(), spectral.errors.max()) < 1e-8


@pytest.mark.parametrize("degree", [1, 2, 17])
def test_a_fixed_degree_is_the_papers_galerkin_problem(solve, degree):
    x, weights = np.polynomial.legendre.leggauss(degree + 3)
    change = np.eye(degree + 1) - np.eye(degree + 1, k=2)
    change[:2, :2] = [[0.5, 0.5], [-0.5, 0.5]]
    values, slopes = (np.polynomial.legendre.legval(x, c) for c in (change, np.polynomial.legendre.legder(change)))
    energy = (slopes * weights) @ slopes.T + (values * weights * x**2 / 2) @ values.T
    energy[[0, 1], [0, 1]] += 1.5
    found = solve("interval", "spectral", potential="x^2/2", sigma=1.5, degree=degree, count=degree + 1)
    assert found.eigenvalues == pytest.approx(linalg.eigvalsh(energy, (values * weights) @ values.T), rel=1e-11)


@pytest.mark.parametrize(
    "shape, sigma, size",
    [
        ("interval", 1, 301),
        ("square", 0, 21**2),
        ("cube", INF, 7**3),
        ("disk", -1, 13 + 24 * 12),
        ("ball", INF, 6 + 48 * 5),
    ],
)
def test_every_discrete_eigenvalue_has_its_true_error(solve, shape, sigma, size):
    degree = {"interval": 300, "square": 20, "cube": 8, "disk": 12, "ball": 6}[shape]
    truth = {
        "interval": lambda: layered([2], [0], 1, 1, size),
        "square": lambda: sums([(np.pi * np.arange(30)) ** 2] * 2, size),
        "cube": lambda: sums([np.arange(1.0, 12) ** 2] * 3, size),
        "disk": lambda: roots.disk(size, sigma),
        "ball": lambda: dirichlet_ball(size),
    }[shape]()
    found = solve(shape, "spectral", sigma=sigma, degree=degree, count=size)
    true = found.errors_from(truth)
    assert found.method.size(sigma) == size and true[0] < 1e-6 and true[-1] > 1
    assert found.errors == pytest.approx(true, rel=1e-3, abs=1e-12)
    with pytest.raises(InputError, match="degree"):
        solve(shape, "spectral", sigma=sigma, degree=degree, count=size + 1)


@pytest.mark.parametrize("method, potential", [("exact", "0"), ("spectral", "0"), ("spectral", "1e-3*x*y")])
def test_an_interval_takes_only_error_bars_that_reach_it(solve, method, potential):
    # 49π² and 50π² lie within the tolerance of the low end, and 72π² of the high end.
    found = solve("square", method, potential=potential, interval=[495, 708], tolerance=3e-2)
    truth = sums([(np.pi * np.arange(10)) ** 2] * 2, 100)
    assert (found.first, found.last) == ((truth < 495).sum() + 1, (truth < 708).sum())
