"""Which singular coefficients are accepted. The limits are those of Hardy's inequalities."""

import math

import numpy as np
import pytest

from parsem.errors import InputError
from parsem.problem.expression import Expression
from parsem.run.checks import checked_domain, read_problem
from parsem.run.singular_points import Region, find_suspects

pytestmark = pytest.mark.filterwarnings("error")
UNIT = {"shape": "interval", "bounds": [0, 1]}
FAR = {"shape": "interval", "bounds": [1000, 1001]}
D = {"sigma": "dirichlet"}


def check(source, potential, settings):
    return checked_domain(read_problem(source, potential=potential, **settings))[1]


@pytest.mark.parametrize(
    "source, potential, settings",
    [
        (UNIT, "-2/x", D),
        (UNIT, "-0.25/x^2 - 3/x", D),
        (FAR, "-0.25/(x-1000)^2", D),
        (UNIT, "1/x^12 - 1/x^6", D),
        (UNIT, "exp(1/x)", D),
        (UNIT, "1/x", {"boundary": {"left": "dirichlet"}}),
        (UNIT, "log(x)", {}),
        (UNIT, "-1/abs(x-0.3)^0.95", {}),
        (UNIT, "tan(pi*x/2)^2", D),
        ("interval", "sin(x)/x", {}),
        ("interval", "x^2/(1-cos(x))", {}),
        ("interval", "(exp(x)-1-x)/x^2", {}),
        ("interval", "1/sin(x)^2 - 1/x^2", {}),
        ("interval", "-1/(x^2+1e-20)", {}),
        ("disk", "-60/hypot(x-0.137,y-0.291)", {}),
        ("disk", "1/r^4 - 5/r^2", {}),
        ("disk", "-1/r^1.9", {}),
        ("disk", "(1 + 1.2*x/r)/r^2", {}),  # attractive in some directions, but μ ≈ 0.4
        ("disk", "sin(r)/r", {}),
        ("disk", "sqrt(1-r^2)", {}),
        ("disk", "-0.24/(1-r)^2", D),
        ("annulus", "-1/r^3", {}),
        ("square", "1/x^2 + 1/y^2", {"boundary": {"left": "dirichlet", "bottom": "dirichlet"}}),
        ("square", "-3.5/r^2", D),  # the limit in a right-angled corner is 4
        ("square", "-0.9/((x-0.5)^2+y^2)", D),
        ("square", "-1/r", {}),
        ("square", "log(abs(x+y-0.3137))", {}),
        ("square", 0, {"boundary": {"left": "1/(y-0.3)^2 - 1/sqrt(abs(y-0.7))"}}),
        ("square", 0, {"boundary": {"left": "-0.6/y", "bottom": "dirichlet"}}),  # the limit is 2/π
        ("l-shape", "x^2-1/hypot(x+0.3,y-0.21)", {}),
        ("ball", "-2/r", {}),
        ("ball", "-0.25/r^2", {}),
        ("ball", "0.6*z/r^3", {}),  # a dipole is critical at 1.279
        ("cube", "-1/hypot(x-0.3,y-0.4)", {}),
        ("cube", 0, {"boundary": {"bottom": "-0.2/hypot(x-0.3,y-0.4)"}}),
        ("disk", lambda x, y: -1 / np.hypot(x, y), {}),
        ("disk", lambda x, y: math.log(math.hypot(x, y)) + math.sqrt(1 - x * x - y * y), {}),
        (UNIT, lambda x: -1 / float(x), D),
    ],
)
def test_admissible_poles_are_accepted_and_sampled(source, potential, settings):
    samples = check(source, potential, settings)
    assert math.isfinite(samples.potential_mean) and samples.weyl_count(1e3) >= 0


@pytest.mark.parametrize(
    "source, potential, settings, cause",
    [
        (UNIT, "-0.26/x^2", D, "unbounded below: at x = 0 it falls as −0.26/δ²"),
        (UNIT, "1/x^2 - 0.001/x^3", D, "unbounded below"),
        (UNIT, "-1/x", {}, "not integrable at x = 0, on a part"),
        (UNIT, "1/x", {"sigma": ["dirichlet", 1]}, "not Dirichlet"),
        (UNIT, "1/(x-0.3137)", D, "not integrable at x = 0.3137, inside"),
        (UNIT, "1e6*x^2 + 1e-3/(x-0.3137)^2", D, "x = 0.3137"),
        (UNIT, "exp(1/x)", {}, "not integrable at x = 0,"),
        (UNIT, "exp(1000*x)", D, "infinite on a part"),
        (UNIT, "1/(x>0.5)", D, "infinite on a part"),
        (UNIT, 0, {"boundary": {"left": "1/x"}}, "boundary.left"),
        ("interval", "tan(2*x)", D, "0.785398"),
        ("interval", "log(x)", D, "undefined"),
        ("disk", "-0.01/r^2", D, "unbounded below"),
        ("disk", "0.3*x/r^3", D, "unbounded below"),
        ("disk", "-0.3/(1-r)^2", D, "−0.3/δ²"),
        ("disk", "1/(r-0.5)^2", D, "inside the domain"),
        ("disk", "1/(1-r)^2 - 1/hypot(x-0.3,y-0.2)^3", D, "x = 0.3, y = 0.2"),
        ("disk", "sqrt(hypot(x-0.1,y-0.2)-1e-5)", D, "undefined"),
        ("square", "1/x", {}, "x = 0,"),
        ("square", "1/(x*y)", {"boundary": {"left": "dirichlet"}}, "y = 0,"),
        ("square", "1/(x+y-0.3137)", D, "inside the domain"),
        ("square", "sqrt(x-0.001)", {}, "undefined"),
        ("square", "sqrt(abs(x-0.3)-1e-5)", {}, "undefined"),
        ("square", "-4.5/r^2", D, "limit at that point is −4/δ²"),
        ("square", "-1.2/r^2", {"boundary": {"left": "dirichlet"}}, "limit at that point is −1/δ²"),
        ("l-shape", "-0.6/r^2", D, "−0.44/δ²"),  # (π/ω)² at the re-entrant corner
        ("square", 0, {"boundary": {"left": "1/(y-0.3137)"}}, "boundary.left .* unbounded below: at x = 0, y = 0.3137"),
        ("square", 0, {"boundary": {"left": "-0.7/y", "bottom": "dirichlet"}}, "−0.637/δ"),
        ("square", 0, {"boundary": {"left": "sqrt(y-0.5)"}}, "undefined"),
        ("ball", "-0.26/r^2", D, "−0.25/δ²"),
        ("ball", "1.4*z/r^3", D, "unbounded below"),
        ("cube", "-0.1/((x-0.3)^2+(y-0.4)^2)", D, "line in 3D"),
        ("cube", "1/(z-0.3)", D, "not integrable"),
        ("cube", 0, {"boundary": {"bottom": "-0.3/hypot(x-0.3,y-0.4)"}}, "−0.228/δ"),
        ("disk", lambda x, y: -1 / np.hypot(x - 0.1, y) ** 3, {}, "x = 0.1, y = 0 "),
        ("disk", lambda x, y: 1e9 * x - 1e-3 / np.hypot(x - 0.1, y) ** 3, {"points": [(0.1, 0)]}, "unbounded below"),
        ("disk", lambda x, y: np.where(x > 0.99, np.inf, 0), {}, "infinite on a part"),
        ("square", lambda x, y: math.sqrt(x - 0.5), {}, "undefined"),
    ],
)
def test_the_others_are_refused_with_the_reason(source, potential, settings, cause):
    with pytest.raises(InputError, match=cause):
        check(source, potential, settings)


@pytest.mark.parametrize("potential", ["-1/r", "1/sqrt(r) - 1e12*exp(-(r/1e-9)^2)"])
def test_a_sample_on_a_pole_does_not_swamp_the_mean(potential):
    samples = check({"shape": "square", "bounds": [[-1, 1], [-1, 1]]}, potential, {})
    assert np.abs(samples.points).sum(axis=1).min() < 1e-12
    assert samples.potential_mean == pytest.approx(-2 * math.asinh(1) if potential == "-1/r" else 1.24999, rel=0.03)


def test_a_pole_is_found_among_many_blocks():
    corners = np.stack(np.meshgrid(np.arange(40), np.arange(40)), axis=-1).reshape(-1, 2, 1)
    region = Region([Region.of_box(corner + [0.0, 1]).nodes[0] for corner in corners])
    found = find_suspects(Expression("1/hypot(x-31.3, y-7.7) + 1/hypot(x+3, y)"), region).singular
    assert found and np.allclose([region.position(place) for place in found], [31.3, 7.7], rtol=1e-11)
