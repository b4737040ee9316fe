import math

import numpy as np
import pytest
from scipy import special

from parsem.errors import InputError
from parsem.numerics import lobatto


def weights_of(function):
    """Lobatto quadrature on the stored elements."""
    weights, start = [], 0
    for degrees in function.degrees.tolist():
        shape = [degree + 1 for degree in degrees]
        points = function.points[start : start + math.prod(shape)].reshape(*shape, -1)
        values = function.values[start : start + math.prod(shape)].reshape(shape)
        start += math.prod(shape)
        finer = [lobatto.nodes(degree + 2) for degree in degrees]
        points, values = lobatto.resample(points, finer), lobatto.resample(values, finer)
        jacobians = np.stack([lobatto.along(lobatto.derivative(p + 2), points, k) for k, p in enumerate(degrees)], -1)
        rule = math.prod(np.ix_(*(lobatto.weights(degree + 2) for degree in degrees)))
        weights.append(((np.linalg.det(jacobians) * rule).ravel(), values.ravel()))
    return (np.concatenate(column) for column in zip(*weights, strict=True))


@pytest.mark.parametrize(
    "shape, method, settings",
    [
        ("interval", "exact", {"sigma": -1000}),
        ("interval", "spectral", {"sigma": 1e9, "potential": "50*(x > 0.3)"}),
        ("interval", "spectral", {"sigma": 1, "degree": 8}),
        ("square", "spectral", {"sigma": 1, "potential": "5*sin(x + y)"}),
        ("cube", "exact", {"sigma": -1}),
        ("disk", "spectral", {"sigma": 1, "potential": "1e4*(r - 0.5)^2"}),
        ("disk", "spectral", {"sigma": 1, "potential": "-2/r"}),
        ("annulus", "spectral", {"potential": "30*(r > 1.4)"}),
        ("annulus", "exact", {"sigma": -2}),
        ("cylinder", "spectral", {"potential": "r^2"}),
        ("ball", "exact", {"sigma": 1}),
    ],
)
def test_unit_norm_on_elements_that_cover_the_domain(solve, shape, method, settings):
    found = solve(shape, method, count=6, eigenfunctions=[2, 6], **settings)
    assert sorted(found.eigenfunctions) == [2, 6]
    for function in found.eigenfunctions.values():
        weights, values = weights_of(function)
        assert weights.sum() == pytest.approx(found.domain.volume, rel=1e-9)
        assert weights @ values**2 == pytest.approx(1, rel=1e-8)


def test_disk_is_a_bessel_function(solve):
    found = solve({"shape": "disk", "radius": 2}, "exact", sigma=math.inf, count=40, eigenfunctions=[39, 40])
    for index, function in found.eigenfunctions.items():
        m, k = found.labels["m"][index - 1], math.sqrt(found.eigenvalues[index - 1])
        x, y = function.points.T
        truth = special.jv(abs(m), k * np.hypot(x, y)) * (np.cos if m >= 0 else np.sin)(m * np.arctan2(y, x))
        truth /= abs(special.jv(abs(m) + 1, 2 * k)) * math.sqrt(2 * math.pi * (1 if m else 2))
        assert np.abs(function.values * np.sign(function.values @ truth) - truth).max() < 1e-9


def test_levels_that_rounding_cannot_part_are_orthogonal_across_slices(solve):
    functions = [
        solve("interval", "exact", sigma=-100, indices=[n, n], eigenfunctions=[n]).eigenfunctions[n] for n in (1, 2)
    ]
    # Both are sums of the two boundary layers, so their values at the ends decide.
    ends = np.array([function.values[[0, -1]] for function in functions])
    assert ends @ ends.T == pytest.approx(200 * np.eye(2), abs=1e-6)


def test_one_too_large_is_refused_before_any_work(solve):
    with pytest.raises(InputError, match="too many to store"):
        solve("ball", "exact", count=10**6, eigenfunctions=[10**6])
