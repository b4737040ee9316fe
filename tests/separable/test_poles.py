"""Singular potentials and long intervals, against closed forms and against integration in log t from the pole."""

import math

import numpy as np
import pytest
from scipy import special

from parsem.errors import InputError
from tests.support.separable_truth import from_pole, roots_near, sign_changes, sums

INF = math.inf
N = np.arange(1.0, 7)


def interval(low, high):
    return {"shape": "interval", "bounds": [low, high]}


def bessel_spectrum(order):
    return sign_changes(lambda k: special.jv(order, k), np.linspace(max(order, 1), 1.5 * order + 25, 500)) ** 2


def assert_right(found, truth, accuracy=1e-10, accuracy_of_truth=1e-13):
    errors = found.errors_from(truth[: len(found.eigenvalues)])
    assert found.errors.max() <= accuracy and (errors <= found.errors + accuracy_of_truth).all()


@pytest.mark.parametrize(
    "bounds, potential, sigma, truth",
    [
        ((0, 1000), "-2/x", INF, -1 / N**2),
        ((0, 1e7), "-2/x", INF, -1 / N**2),
        ((-1000, 0.3), "2/(x - 0.3)", INF, -1 / N**2),
        ((0, 3000), "6/x^2 - 2/x", 0, -1 / (N + 2) ** 2),  # the barrier overrules the Neumann end
        ((0, 1), "-0.25/x^2", INF, bessel_spectrum(0)),
        ((-0.3, 0.7), "-0.24/(x - 0.7)^2", INF, bessel_spectrum(0.1)),
        ((0, 1), "2/(x - 0.3)^2", INF, np.sort(np.outer([0.3**-2, 0.7**-2], bessel_spectrum(1.5)), axis=None)),
        ((0, "pi"), "2/sin(x)^2", 1, (N + 1) ** 2),
        ((0, "2*pi"), "1/(1 - cos(x))", 0, (N + 1) ** 2 / 4),
        (("-pi/2", "pi/2"), "1 - 1/(4*cos(x)^2)", INF, 1 + (N - 0.5) ** 2),  # Legendre's equation
        ((0, 200), "-50*exp(-x)/(1 - exp(-x))", INF, -(((50 - N**2) / (2 * N)) ** 2)),  # Hulthén's potential
        ((-1000, 1e5), "100*(exp(-2*x) - 2*exp(-x))", INF, -((10.5 - N) ** 2)),  # Morse's, which overflows
        ((-1e6, 1e6), "(x - 12.5)^2", 0, 2 * N - 1),
    ],
)
def test_closed_forms_on_the_interval(solve, bounds, potential, sigma, truth):
    assert_right(solve(interval(*bounds), "spectral", potential=potential, sigma=sigma, count=6), truth)


@pytest.mark.parametrize(
    "shape, potential, truth",
    [
        ({"shape": "ball", "radius": 200}, "-2/r", np.repeat(-1 / N**2, N.astype(int) ** 2)),
        ({"shape": "disk", "radius": 200}, "-2/hypot(x, y)", np.repeat(-4 / (2 * N - 1) ** 2, 2 * N.astype(int) - 1)),
        ({"shape": "cylinder", "radius": 99, "height": 300}, "-2/hypot(x, y) - 2/z", -4 - 1 / N**2),
        ({"shape": "square", "bounds": [[0, 300]] * 2}, "-2/x - 2/y", sums([-1 / N**2] * 2, 6)),
        ("ball", "-0.25/r^2", np.repeat([bessel_spectrum(0)[0], bessel_spectrum(2**0.5)[0]], [1, 3])),
        ("disk", "0.01/(x^2 + y^2)", np.repeat([bessel_spectrum(0.1)[0], bessel_spectrum(1.01**0.5)[0]], [1, 2])),
    ],
)
def test_closed_forms_in_two_and_three_dimensions(solve, shape, potential, truth):
    assert_right(solve(shape, "spectral", potential=potential, sigma=INF, count=min(len(truth), 6)), truth)


@pytest.mark.parametrize(
    "potential, of_distance",
    [
        ("-1/sqrt(abs(x - 0.3))", lambda t: -(t**-0.5)),
        ("log(abs(x - 0.3))/abs(x - 0.3)^0.7", lambda t: math.log(t) * t**-0.7),
        ("-abs(sin(x - 0.3 + pi))^-0.6", lambda t: -(math.sin(t) ** -0.6)),
        (lambda x: -(np.abs(x - 0.3) ** -0.75), lambda t: -(t**-0.75)),
        ("(1 - cos(x - 0.3))/(x - 0.3)^2", lambda t: 2 * (math.sin(t / 2) / t) ** 2),
    ],
)
def test_an_integrable_pole_inside(solve, potential, of_distance):
    found = solve(interval(-0.7, 1.3), "spectral", potential=potential, sigma=1, count=4)
    truth = np.zeros(4)
    for parity in (0, 1):
        truth[parity::2] = roots_near(
            lambda energies, power=parity: sum(from_pole(of_distance, 1, energies, power, 1)[:2]),
            found.eigenvalues[parity::2],
            1,
        )
        assert from_pole(of_distance, 1, truth[parity::2], parity, 1)[2].tolist() == [0, 1]
    assert_right(found, truth)


def test_an_integrable_pole_at_a_robin_end_and_its_derivative_in_sigma(solve):
    def truth(sigma):
        def mismatch(energies):
            value, slope, _ = from_pole(lambda t: -(t**-0.9), 1, energies, 0, 1, slope=sigma)
            return slope + sigma * value

        return roots_near(mismatch, found.eigenvalues + (sigma - 2) * found.boundary_integrals, 1)

    found = solve(interval(0, 1), "spectral", potential="-x^-0.9", sigma=2, count=3)
    assert_right(found, truth(2))
    assert found.boundary_integrals == pytest.approx((truth(2 + 1e-4) - truth(2 - 1e-4)) / 2e-4, rel=1e-7)


def test_the_derivative_in_sigma_with_a_pole_at_the_centre(solve):
    below, found, above = (solve("ball", "spectral", potential="-3/r", sigma=s, count=5) for s in (0.9999, 1, 1.0001))
    assert found.boundary_integrals == pytest.approx((above.eigenvalues - below.eigenvalues) / 2e-4, rel=1e-7)


@pytest.mark.parametrize("potential", ["400*(x^-12 - x^-6)", lambda x: 400 * (math.pow(x, -12) - x**-6)])
def test_a_lennard_jones_core_is_a_wall(solve, potential):
    cut_short = solve(interval(0.4, 30), "spectral", potential="400*(x^-12 - x^-6)", sigma=INF, count=3)
    found = solve(interval(0, 30), "spectral", potential=potential, boundary={"right": INF}, sigma=-5, count=3)
    assert_right(found, cut_short.eigenvalues, accuracy_of_truth=1e-11)
    assert found.boundary_integrals.max() < 1e-20


@pytest.mark.parametrize(
    "shape, potential, sigma, cause",
    [
        (interval(0, 1), "-1/x", [INF, 1], "not integrable"),
        (interval(-1, 1), "-1/abs(x - 0.1)", INF, "not integrable"),
        (interval(0, 1), "-0.26/x^2", INF, "Hardy"),
        (interval(0, 1), "-1e-6/x^2.2", INF, "faster"),
        ("disk", "-0.01/r^2", INF, "Hardy"),
        ("ball", "-0.3/r^2", 0, "Hardy"),
        (interval(-1, 1), "sqrt(abs(x) - 1e-7)", 0, "not defined"),
    ],
)
def test_what_leaves_the_operator_undefined_is_refused(solve, shape, potential, sigma, cause):
    with pytest.raises(InputError, match=cause):
        solve(shape, "spectral", potential=potential, sigma=sigma, count=1)


@pytest.mark.parametrize(
    "shape, potential, truth",
    [
        (interval(0, 60), "-2/x", lambda r: 2 * r * np.exp(-r)),
        ({"shape": "disk", "radius": 20}, "-2/r", lambda r: math.sqrt(8 / math.pi) * np.exp(-2 * r)),
        ({"shape": "ball", "radius": 30}, "-2/r", lambda r: np.exp(-r) / math.sqrt(math.pi)),
        (
            interval(0, 1),
            "-0.25/x^2",
            lambda r: np.sqrt(2 * r) * special.j0(2.404825557695773 * r) / 0.5191474972894669,
        ),
    ],
)
def test_the_ground_state_at_a_pole(solve, shape, potential, truth):
    function = solve(shape, "spectral", potential=potential, sigma=INF, count=1, eigenfunctions=[1]).eigenfunctions[1]
    assert np.abs(function.values - truth(np.linalg.norm(function.points, axis=1))).max() < 1e-8
    assert len(function.values) < 3e6
