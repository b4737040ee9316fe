"""Band-limited rules and their error estimate, against exact integrals, Bloch waves and exact spectra."""

import numpy as np
import pytest
from scipy.linalg import eigh
from scipy.special import pro_cv

import parsem
from parsem.methods.element import adaptive_solver
from parsem.methods.element.error.band_floor import FLOOR_SAFETY, INNER_BAND, quadrature_errors
from parsem.methods.element.error.plane_wave import band_edge_errors
from parsem.methods.element.error.truncation import missing_energy
from parsem.methods.element.sizing.band_limits import approximate_degrees, degrees_for_band_edge
from parsem.numerics import lobatto, prolate
from parsem.numerics.nodal_rules import degree_with_effect, effective_degree, nodal_rule
from tests.support import roots

RULES = [(8, 2.5), (12, 7.0), (17, 13.0), (24, 23.0), (33, 36.0), (38, 43.0), (16, 16.0), (30, 24.0)]


def test_the_prolate_functions_are_orthonormal_and_solve_their_equation():
    series, (x, w) = prolate.legendre_series(12, 9.0), np.polynomial.legendre.leggauss(80)
    values = np.polynomial.legendre.legval(x, series)
    slopes = np.polynomial.legendre.legval(x, np.polynomial.legendre.legder(series))
    assert np.abs(values * w @ values.T - np.eye(12)).max() < 1e-13
    quotients = (slopes**2 * (1 - x**2) + 81 * x**2 * values**2) @ w
    assert quotients == pytest.approx([pro_cv(0, n, 9.0) for n in range(12)], rel=1e-10)


def test_a_small_bandwidth_gives_the_polynomial_rule():
    rule = nodal_rule(9, 1e-5)
    assert np.abs(rule.nodes - lobatto.nodes(9)).max() < 1e-10
    assert np.abs(rule.derivative - lobatto.derivative(9)).max() < 1e-8


@pytest.mark.parametrize(("degree", "bandwidth"), RULES)
def test_a_rule_integrates_differentiates_and_interpolates_its_waves(degree, bandwidth):
    rule, error = nodal_rule(degree, bandwidth), band_edge_errors(bandwidth)[degree]
    phases, points = np.linspace(0.01, bandwidth, 200), np.linspace(-1, 1, 301)
    waves = np.exp(1j * np.outer(rule.nodes, phases))
    assert np.abs(rule.weights @ waves**2 - np.sin(2 * phases) / phases).max() < error + 1e-14
    assert (rule.weights @ np.abs(rule.derivative @ waves / phases - 1j * waves) ** 2).max() < error
    assert np.abs(rule.interpolation(points) @ waves - np.exp(1j * np.outer(points, phases))).max() ** 2 < error
    assert rule.weights.sum() == pytest.approx(2, abs=1e-14) and np.abs(rule.derivative.sum(axis=1)).max() < 1e-12
    assert np.abs(rule.fitted_values(points) @ rule.nodes**6 - points**6).max() < 1e-13


@pytest.mark.parametrize(("degree", "bandwidth"), RULES)
def test_the_estimate_exceeds_the_error_of_every_wave_on_a_chain(degree, bandwidth):
    """Each Bloch wave of an infinite chain, within the band and a fifth beyond it. Real ones have a parity."""
    rule = nodal_rule(degree, bandwidth)
    stiffness = rule.derivative.T * rule.weights @ rule.derivative
    for phase in np.arange(1, 1.2 * bandwidth * 24 / np.pi) * np.pi / 24:
        join = np.eye(degree + 1, degree, dtype=complex)
        join[-1, 0] = np.exp(2j * phase)
        values, vectors = eigh(join.conj().T @ stiffness @ join, join.conj().T * rule.weights @ join)
        is_standing = abs(np.sin(2 * phase)) < 1e-9
        for index in np.argsort(np.abs(values - phase**2))[: 1 + is_standing]:
            fourth, third, second, highest = np.abs(rule.to_modes[-4:] @ join @ vectors[:, index]) ** 2
            # The least decay that the estimate can assume is the measured one or the rule's own, which exceeds 0.003.
            decay = min((highest + second) / (third + fourth), 0.003)
            floor = FLOOR_SAFETY * quadrature_errors(rule, np.array([INNER_BAND * phase]), 1)[0, 0] * values[index]
            assumed = decay if phase <= bandwidth else (highest + second) / (third + fourth)
            estimate = missing_energy(highest, second, np.array(assumed), degree) + floor
            assert abs(values[index] - phase**2) <= estimate + 1e-11 * degree**2


def test_the_closed_forms_follow_the_computed_degrees():
    bandwidths = np.array([3.0, 8, 15, 25, 40])
    for error in (1e-6, 1e-8, 1e-10):
        assert np.abs(approximate_degrees(bandwidths, error) + 0.5 - degrees_for_band_edge(bandwidths, error)).max() < 2
    assert effective_degree(degree_with_effect(np.full(5, 14.0), bandwidths), bandwidths) == pytest.approx(14)


def relative_errors(spectrum, truth):
    return np.abs(spectrum.eigenvalues - truth) / np.maximum(np.abs(truth), 0.25)


@pytest.mark.parametrize(("sigma", "tolerance"), [(1.0, 1e-8), (np.inf, 1e-5), (-4.0, 1e-10)])
def test_the_disk_is_within_its_estimates_on_few_unknowns(sigma, tolerance):
    spectrum = parsem.solve("disk", method="element", sigma=sigma, indices=(601, 700), tolerance=tolerance)
    assert spectrum.good.all()
    assert (relative_errors(spectrum, roots.disk(700, sigma)[600:]) <= spectrum.errors + 1e-14).all()
    assert parsem.matrices("disk", sigma=sigma, count=700, tolerance=tolerance)[0].shape[0] < 12 * 700


@pytest.mark.parametrize("potential", ["40*cos(23*x) + 25*sin(31*y)", "0.02*cos(61*x)", "3000*x - 2000"])
def test_a_potential_that_widens_the_band_stays_within_the_estimates(potential):
    """The last one has eigenvalues near zero with a large kinetic energy."""
    settings = {"potential": potential, "sigma": 2.0, "indices": (151, 250)}
    truth = parsem.solve(
        {"shape": "rectangle", "bounds": [[0, 1], [0, 1.3]]}, method="spectral", tolerance=1e-11, **settings
    )
    spectrum = parsem.solve({"shape": "rectangle", "bounds": [[0, 1], [0, 1.3]]}, method="element", **settings)
    assert spectrum.good.all()
    assert (relative_errors(spectrum, truth.eigenvalues) <= spectrum.errors + truth.errors).all()


def test_a_first_mesh_causes_no_pollution_where_that_limit_is_stricter_than_the_tolerance(monkeypatch):
    """At 1e-8 that is so from about index 500,000 on."""
    monkeypatch.setattr(adaptive_solver, "MOST_REFINEMENTS", 0)
    spectrum = parsem.solve("disk", method="element", sigma=1.0, indices=(2961, 3000), tolerance=1e-5)
    assert spectrum.good.all()
    assert (relative_errors(spectrum, roots.disk(3000, 1.0)[2960:]) <= spectrum.errors).all()


@pytest.mark.parametrize(
    ("potential", "sigma", "indices", "tolerance"),
    [
        ("0.02*cos(61*x)", "inf", (361, 400), 1e-10),
        ("40*cos(23*x) + 25*sin(31*y)", 2, (261, 300), 1e-8),
        ("6.27*cos(52.7*x) + 0.84*sin(47.3*y)", 1, (141, 150), 1e-10),
    ],
)
def test_the_product_of_a_resolved_potential_and_a_resolved_wave_is_in_the_estimate(
    potential, sigma, indices, tolerance
):
    """The rules resolve V and u, but do not integrate V u² in the first case, nor the side bands in the others."""
    domain = {"shape": "rectangle", "bounds": [[0, 1], [0, 1.3]]}
    settings = {"potential": potential, "sigma": sigma, "indices": indices}
    truth = parsem.solve(domain, method="spectral", tolerance=1e-12, **settings)
    spectrum = parsem.solve(domain, method="element", tolerance=tolerance, **settings)
    assert spectrum.good.all()
    assert (relative_errors(spectrum, truth.eigenvalues) <= spectrum.errors + truth.errors).all()


def test_a_rippled_boundary_agrees_with_polynomials_of_a_high_degree():
    shape, settings = {"shape": "star", "radius": "1 + 0.0003*cos(40*t)"}, {"sigma": 1.0, "indices": (281, 300)}
    truth, spectrum = parsem.solve(shape, degree=24, tolerance=1e-10, **settings), parsem.solve(shape, **settings)
    assert spectrum.good.all()
    assert (relative_errors(spectrum, truth.eigenvalues) <= spectrum.errors + truth.errors).all()


def test_a_band_limited_eigenfunction_is_stored_as_an_accurate_polynomial():
    spectrum = parsem.solve(
        {"shape": "rectangle", "bounds": [[0, 1], [0, 2**0.25]]},
        method="element",
        sigma="inf",
        indices=(400, 400),
        eigenfunctions=[400],
    )
    orders = np.arange(1, 40)
    squares = orders[:, None] ** 2 + orders**2 / 2**0.5
    m, n = np.add(np.unravel_index(np.argsort(squares, axis=None)[399], squares.shape), 1)
    x, y = np.random.default_rng(0).uniform(0, 1, (2, 200))
    exact = 2 / 2**0.125 * np.sin(m * np.pi * x) * np.sin(n * np.pi * y)
    found = spectrum.eigenfunction(400)(x, y * 2**0.25)
    assert np.abs(found * np.sign(found @ exact) - exact).max() < 1e-4
