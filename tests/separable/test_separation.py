import numpy as np
import pytest

from parsem.errors import InputError
from parsem.methods.choice import build_solver
from parsem.methods.separable.coordinates import coordinates
from parsem.methods.separable.separation import Separation


@pytest.mark.parametrize(
    "shape, potential, separates",
    [
        ("square", "3*(abs(x - 0.2) - exp(y))/2 + r^2", True),
        ("square", "(x + y)^2 - 2*x*y", True),
        ("square", "1 + sin(x + y)", False),
        ("square", "1e-9*x*y", False),
        ("square", "x + where(abs(x - 0.3) + abs(y - 0.4) < 1e-9, 1e18, 0)", False),
        ("square", "sin(1024*pi*x)*sin(1024*pi*y)", False),
        ("square", lambda x, y: np.sin(x) + 1e4 * y**2, True),
        ("square", lambda x, y: x + np.exp(-1e7 * ((x - 0.31) ** 2 + (y - 0.72) ** 2)), False),
        ("cube", "x^2 + y^2 + z^2", True),
        ("cube", "x + y*z", False),
        ("disk", "where(x^2 + y^2 < 0.3, sqrt(y*y + x*x), hypot(x, y)^3)", True),
        ("disk", "exp(-x^2)*exp(-y^2)", True),
        ("disk", "r^2 + exp(-1e14*((x - 0.5)^2 + y^2))", False),
        ("disk", "x^2 + 1.000001*y^2", False),
        ("annulus", lambda x, y: 1e4 * np.tanh(300 * (np.hypot(x, y) - 1.5)), True),
        ("annulus", lambda x, y: np.sin(64 * np.arctan2(y, x)), False),
        ("ball", "x^2 + y^2", False),
        ("ball", "cos(r)", True),
        ("cylinder", "r^2 + abs(z - 0.5)", True),
        ("cylinder", "r", False),
    ],
)
def test_separation(pose, shape, potential, separates):
    problem, domain = pose(shape, potential=potential)
    assert (Separation(problem.potential, coordinates(domain)).defect is not None) == separates


@pytest.mark.parametrize("potential", ["2*pi/pi", "2 + 0*x", "1 + sin(x)^2 + cos(x)^2", lambda x, y: 2 + 0 * x])
def test_a_constant_in_any_spelling_is_exact(solve, potential):
    assert solve("disk", "exact", potential=potential, count=1).eigenvalues[0] == pytest.approx(2, rel=1e-14)


@pytest.mark.parametrize(
    "name, shape, settings, reason",
    [
        ("exact", "l-shape", {}, "shapes"),
        ("exact", "interval", {"potential": "1e9*(abs(x - 0.3) < 1e-9)"}, "constant"),
        ("exact", {"shape": "annulus", "radii": [1, 1 + 1e-7]}, {}, "thin"),
        ("spectral", "disk", {"potential": "x"}, "function of r"),
        ("spectral", "square", {"boundary": {"top": "x"}}, "varies"),
    ],
)
def test_obstacles(pose, name, shape, settings, reason):
    with pytest.raises(InputError, match=reason):
        build_solver(name, *pose(shape, **settings))


def test_a_condition_at_the_end_of_an_interval_is_evaluated(solve):
    found, plain = (solve("interval", "exact", boundary={"left": left}, count=5) for left in ("2 - x", 3))
    assert (found.eigenvalues == plain.eigenvalues).all()
