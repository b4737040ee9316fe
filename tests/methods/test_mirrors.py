"""A mirror is kept if the problem has it, and never if one side differs, however narrowly."""

import numpy as np
import pytest

from parsem.geometry.shapes.catalogue import problem_domain
from parsem.methods.element import mirrors
from parsem.run.checks import read_problem

pytestmark = pytest.mark.filterwarnings("error")
SQUARE = {"shape": "square", "bounds": [[-1, 1], [-1, 1]]}
WELLS = [
    "exp(-((x-{a})^2+(y-{b})^2)/1e-8)",
    "(hypot(x-{a},y-{b})<1e-4)",
    "(abs(x-{a})<1e-4 and abs(y-{b})<1e-4)",
    "max(0, 1-1e4*hypot(x-{a},y-{b}))",
    "(exp(-((x-{a})^2+(y-{b})^2)/1e-8)>0.5)",
]


@pytest.fixture(autouse=True)
def few_samples(monkeypatch):
    monkeypatch.setattr(mirrors, "INTERIOR_SAMPLES", 2000)
    monkeypatch.setattr(mirrors, "BOUNDARY_SAMPLES", 200)


def kept(source, **given):
    """The axes that the kept mirrors reverse, with "d" for a diagonal one."""
    problem = read_problem(source, **given)
    normals = [np.abs(mirror.normal) for mirror in mirrors.kept_mirrors(problem, problem_domain(problem))]
    return "".join("xyz"[normal.argmax()] if normal.max() > 0.99 else "d" for normal in normals)


@pytest.mark.parametrize("well", WELLS)
@pytest.mark.parametrize("background", ["0", "1e3*x^2 + 500*(r>0.43) + abs(y)"])
def test_a_narrow_well_on_either_side_breaks_the_mirror(well, background):
    left, right = (well.format(a=a, b=0.291) for a in ("(-0.317)", 0.317))
    assert kept(SQUARE, potential=f"{background} - 3*{left}") == ""
    assert kept(SQUARE, potential=f"{background} - 3*{right}") == ""
    assert kept(SQUARE, potential=f"{background} - 3*{left} - 3.001*{right}") == ""
    assert kept(SQUARE, potential=f"{background} - 3*{left} - 3*{right}") == "x"


@pytest.mark.parametrize(
    "source, potential, axes",
    [
        ("square", "sin(pi*x)*sin(pi*y)", "xy"),
        ("square", "10*(abs(x-0.5)<0.25) + abs(y-0.5)", "xy"),
        ("disk", "-1/r", "xy"),
        ("disk", "-1/hypot(x-0.3,y)", "y"),
        ("disk", "-1/hypot(x-0.3,y) - 1/hypot(x+0.3,y)", "xy"),
        ("disk", "(abs(x - 0.3) < 1e-6)", "y"),
        ("l-shape", "x^2+y^2", "d"),
        ("ball", "z - exp(-((x-0.3)^2+y^2+z^2)/1e-8)", "y"),
        ("ball", "z - (abs(x)<1e-4 and abs(y-0.2)<1e-4 and abs(z-0.1)<1e-4)", "x"),
    ],
)
def test_the_mirrors_of_an_expression(source, potential, axes):
    assert kept(source, potential=potential) == axes


@pytest.mark.parametrize("bump", ["exp(-((x-{a})/1e-4)^2)", "(abs(x-{a})<1e-4)"])
def test_a_narrow_patch_of_sigma_breaks_the_mirror(bump):
    left, right = (bump.format(a=a) for a in ("(-0.317)", 0.317))
    assert kept(SQUARE, boundary={"bottom": left, "top": left}) == "y"
    assert kept(SQUARE, boundary={"bottom": f"{left} + {right}", "top": "0*x"}) == "x"
    assert kept("disk", boundary={"wall": right}) == "y"


def test_declared_features_show_what_a_python_function_hides():
    def wells(right_depth):
        return lambda x, y: (np.hypot(x + 0.317, y) < 1e-4) * -3.0 - (np.hypot(x - 0.317, y) < 1e-4) * right_depth

    circles = ["hypot(x+0.317,y) = 1e-4", lambda x, y: (x - 0.317) ** 2 + y**2 - 1e-8]
    points = [((-0.317, 0), 1e-4), ((0.317, 0), 1e-4)]
    for declared in ({"interfaces": circles}, {"points": points}):
        assert kept(SQUARE, potential=wells(3), **declared) == "xy"
        assert kept(SQUARE, potential=wells(4), **declared) == "y"
    assert kept(SQUARE, potential=wells(3), interfaces=circles[:1]) == "y"
    assert kept(SQUARE, potential=wells(3), points=[points[0], ((0.317, 0), 2e-4)]) == "y"


@pytest.mark.parametrize("interpolation", ["constant", "cubic"])
def test_a_grid_is_compared_cell_by_cell(interpolation):
    def axes(source, values, **more):
        return kept(source, potential={"values": values, "interpolation": interpolation, **more})

    random = np.random.default_rng(0).random((1000, 1000))
    even = random + random[::-1]
    assert axes("square", even) == "x" and axes("square", even.T) == "y"
    assert axes("square", even, bounds=[[0, 1.001], [0, 1]]) == ""
    assert axes("l-shape", random + random[::-1, ::-1].T) == "d" and axes("l-shape", random) == ""
    even[317, 291] += 1e-9
    assert axes("square", even) == ""
