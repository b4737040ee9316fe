"""Jumps, thin layers, narrow features and potentials from grids, against transfer matrices and Bessel functions."""

import math

import numpy as np
import pytest
from scipy import special

from parsem.numerics import lobatto
from tests.support.separable_truth import layered_by_count, sign_changes, sums

INF = math.inf
UNIT = {"shape": "interval", "bounds": [0, 1]}


@pytest.mark.parametrize(
    "potential, widths, heights",
    [
        ("-1e9*(0.25001 < x < 0.25002)", [0.25001, 1e-5, 0.74998], [0, -1e9, 0]),
        ("-3e5*(exp(-1e8*(x - 0.7)^2) > 1/e)", [0.6999, 2e-4, 0.2999], [0, -3e5, 0]),
        ("1e30*(x > 0.3)", [0.3, 0.7], [0, 1e30]),
        ("1e4*mod(floor(300*x), 7)", [1 / 300] * 300, np.arange(300) % 7 * 1e4),
        (lambda x: 1e4 * (np.floor(50 * x) % 7), [0.02] * 50, np.arange(50) % 7 * 1e4),
    ],
)
def test_layers(solve, potential, widths, heights):
    found = solve(UNIT, "spectral", potential=potential, sigma=1, count=8)
    truth = layered_by_count(widths, heights, 1, 1, np.arange(8))
    assert (found.errors_from(truth) <= found.errors + 1e-14).all() and found.errors.max() < 1e-9


@pytest.mark.parametrize("width", [1e-3, 1e-6, 1e-9])
def test_a_state_in_a_smooth_well_of_any_width(solve, width):
    potential = f"-2/{width}^2*sech((x - 0.3711)/{width})^2"
    found = solve(UNIT, "spectral", potential=potential, count=1, tolerance=1e-6)
    assert found.errors_from(-(width**-2)) <= found.errors < 1e-6


def test_a_declared_layer_owns_up_to_the_rounding_of_its_edges(solve):
    width = 1e-7
    k, edges = math.pi / 4 / width, [0.3 - width, 0.3 + width]
    found = solve(UNIT, "spectral", potential=lambda x: -2 * k**2 * (abs(x - 0.3) < width), breakpoints=edges, count=1)
    assert found.errors_from(-(k**2)) <= found.errors < 1e-8


def test_jumps_along_each_axis_stay_separable(solve):
    found = solve("square", "spectral", potential="50*(x > 0.3) - 30*(abs(y - 0.5) < 0.1)", count=20)
    lines = [([0.3, 0.7], [0, 50]), ([0.4, 0.2, 0.4], [0, -30, 0])]
    truth = sums([layered_by_count(*line, 0, 0, np.arange(12)) for line in lines], 20)
    assert "nx" in found.labels and found.errors_from(truth).max() < 1e-12


def test_a_spherical_shell(solve):
    found = solve("ball", "spectral", potential="-4e7*(abs(r - 0.5) < 1e-5) + 50*(r > 0.8)", sigma=INF, count=1)
    truth = layered_by_count([0.49999, 2e-5, 0.29999, 0.2], [0, -4e7, 0, 50], INF, INF, np.arange(1))
    assert found.errors_from(truth) <= found.errors < 1e-9


def test_a_round_well_and_its_eigenfunction(solve):
    def mismatch(k):
        kappa = np.sqrt(1e4 - k**2)
        return k * special.j1(k / 10) * special.k0(kappa / 10) - kappa * special.k1(kappa / 10) * special.j0(k / 10)

    k = sign_changes(mismatch, np.linspace(1, 30, 50))[0]
    found = solve("disk", "spectral", potential="-1e4*(x^2 + y^2 < 0.01)", count=1, eigenfunctions=[1])
    assert found.errors_from(k**2 - 1e4) < 1e-13
    function, kappa = found.eigenfunctions[1], math.sqrt(1e4 - k**2)
    r = np.linalg.norm(function.points, axis=1)
    outside = special.j0(k / 10) * special.k0(kappa * np.maximum(r, 0.1)) / special.k0(kappa / 10)
    shape = np.where(r < 0.1, special.j0(k * r), outside)
    assert np.abs(function.values / function.values[r.argmin()] * shape[r.argmin()] - shape).max() < 1e-9


@pytest.mark.parametrize("disorder, first", [(0.2, 1), (3, 700)])
def test_thousands_of_disordered_cells(solve, disorder, first):
    heights = disorder * np.random.default_rng(1).uniform(-1, 1, 2000)
    shape = {"shape": "interval", "bounds": [0, 2000]}
    grid = {"values": heights, "interpolation": "constant"}
    found = solve(shape, "spectral", potential=grid, sigma=0.5, indices=[first, first + 19])
    truth = layered_by_count(np.ones(2000), heights, 0.5, 0.5, first - 1 + np.arange(20))
    assert (found.errors_from(truth) <= found.errors + 1e-14).all() and found.errors.max() < 1e-10
    assert found.details["unknowns"] < 10_000


def test_a_mirrored_disorder_has_pairs_with_orthogonal_eigenfunctions(solve):
    half = np.random.default_rng(2).uniform(0, 6, 150)
    heights, shape = np.r_[half, half[::-1]], {"shape": "interval", "bounds": [-150, 150]}
    grid = {"values": heights, "interpolation": "constant"}
    found = solve(shape, "spectral", potential=grid, count=10, eigenfunctions=[1, 2])
    assert found.errors_from(layered_by_count(np.ones(300), heights, 0, 0, np.arange(10))).max() < 1e-12
    assert found.eigenvalues[1] - found.eigenvalues[0] < 1e-13

    def at_gauss_nodes(function):
        cells = np.split(function.values, np.cumsum(function.degrees + 1)[:-1])
        return np.array([lobatto.resample(cell, [nodes]) for cell in cells]) * np.sqrt(weights / 2)

    nodes, weights = np.polynomial.legendre.leggauss(24)
    samples = np.array([at_gauss_nodes(found.eigenfunctions[index]).ravel() for index in (1, 2)])
    assert samples @ samples.T == pytest.approx(np.eye(2), abs=1e-8)


@pytest.mark.parametrize("interpolation, power", [("linear", 1), ("cubic", 2)])
def test_an_interpolated_grid(solve, interpolation, power):
    x = np.linspace(-20, 20, 1001)
    grid = {"values": np.abs(x) ** power, "interpolation": interpolation}
    found = solve({"shape": "interval", "bounds": [-20, 20]}, "spectral", potential=grid, count=6)
    zeros, turns, *_ = special.ai_zeros(3)
    assert found.errors_from(np.sort(-np.r_[zeros, turns]) if power == 1 else 2 * np.arange(6) + 1).max() < 1e-11


def test_a_grid_that_is_a_sum_separates(solve):
    rows, columns = np.random.default_rng(3).uniform(0, 500, (2, 8))
    grid = {"values": np.add.outer(rows, columns), "interpolation": "constant"}
    found = solve("square", "spectral", potential=grid, count=10)
    truth = sums([layered_by_count([1 / 8] * 8, line, 0, 0, np.arange(10)) for line in (rows, columns)], 10)
    assert found.errors_from(truth).max() < 1e-12
