"""Every key, shape and expression that the manual of release 0.1.0 lists still means what it meant.

The names in this file were copied from that manual. Do not change them to follow the code.
"""

import json
import math
from math import pi

import h5py
import meshio
import numpy as np
import pytest
from scipy import special

import parsem
import postprocess
from tests.release import truth

EDGES = "edge1 edge2 edge3 edge4 edge5 edge6"
SIDES, FACES = "left right bottom top", "left right front back bottom top"
# Each row has a shape, its keys, its parts, and its length, area or volume.
SHAPES = [
    ("interval", {}, "left right", 2),
    ("interval", {"bounds": [0, "pi"]}, "left right", pi),
    ("square", {}, SIDES, 1),
    ("rectangle", {"bounds": [[0, 2], [1, 4]]}, SIDES, 6),
    ("cube", {}, FACES, pi**3),
    ("box", {"bounds": [[0, 1], [0, 2], [0, 3]]}, FACES, 6),
    ("disk", {}, "wall", pi),
    ("disk", {"radius": 2}, "wall", 4 * pi),
    ("ball", {}, "wall", 4 * pi / 3),
    ("ball", {"radius": 3}, "wall", 36 * pi),
    ("annulus", {}, "inner outer", 3 * pi),
    ("annulus", {"radii": [1, 3]}, "inner outer", 8 * pi),
    ("cylinder", {}, "wall bottom top", pi),
    ("cylinder", {"radius": 2, "height": 3}, "wall bottom top", 12 * pi),
    ("triangle", {}, "bottom right hypotenuse", math.tan(pi / 5) / 2),
    ("triangle", {"angle": "pi/4"}, "bottom right hypotenuse", 0.5),
    ("l-shape", {}, EDGES, 3),
    ("quarter-stadium", {}, "bottom arc top left", 1 + pi / 4),
    ("quarter-stadium", {"length": 2}, "bottom arc top left", 2 + pi / 4),
    ("mushroom", {}, "cap underside stem foot", 1 + 1.125 * pi),
    ("mushroom", {"radius": 2, "stem": [1, 2]}, "cap underside stem foot", 2 + 2 * pi),
    ("ellipse", {}, "wall", 2 * pi),
    ("ellipse", {"axes": [3, 2]}, "wall", 6 * pi),
    ("star", {}, "wall", 1.045 * pi),
    ("star", {"radius": "2 + 0.2*cos(2*t)"}, "wall", 4.02 * pi),
    (
        "polygon",
        {
            "vertices": [[0, 0], [3, 0], [4, 1], [3, 2], [0, 2]],
            "arcs": {"edge2": [3, 1], "edge3": [3, 1]},
            "holes": [{"shape": "disk", "center": [1, 1], "radius": 0.5}],
        },
        "edge1 edge2 edge3 edge4 edge5 hole1",
        6 + pi / 4,
    ),
    ("mesh", {"file": "square.msh"}, "floor boundary", 1),
]
QUANTUM_NUMBERS = {
    "interval": "n",
    "rectangle": "nx ny",
    "box": "nx ny nz",
    "disk": "m n",
    "annulus": "m n",
    "ball": "l m n",
    "cylinder": "m n nz",
}
EXPRESSIONS = {
    **{
        f"{name}(0.3)": getattr(math, name)(0.3)
        for names in (
            ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "atanh"),
            ("exp", "expm1", "log", "log2", "log10", "log1p", "sqrt", "cbrt", "erf", "erfc", "gamma"),
        )
        for name in names
    },
    "sec(0.3)": 1 / math.cos(0.3),
    "csc(0.3)": 1 / math.sin(0.3),
    "cot(0.3)": 1 / math.tan(0.3),
    "sech(0.3)": 1 / math.cosh(0.3),
    "csch(0.3)": 1 / math.sinh(0.3),
    "coth(0.3)": 1 / math.tanh(0.3),
    "arcsin(0.3)": math.asin(0.3),
    "arccos(0.3)": math.acos(0.3),
    "arctan(0.3)": math.atan(0.3),
    "atan2(1, -2)": math.atan2(1, -2),
    "acosh(2)": math.acosh(2),
    "ln(2)": math.log(2),
    "pow(2, 3)": 8,
    "hypot(3, 4)": 5,
    "abs(-2)": 2,
    "sign(-2)": -1,
    "floor(2.7)": 2,
    "ceil(2.2)": 3,
    "round(2.7) + round(2.2)": 5,
    "mod(7, 4)": 3,
    "min(2, 3)": 2,
    "max(2, 3)": 3,
    "heaviside(2) + 2*heaviside(-2)": 1,
    "besselj(1, 2)": special.j1(2),
    "pi - e": pi - math.e,
    "1 + 2*3 - 8/4 + 7%4": 8,
    "-3^2": -9,
    "2^-1": 0.5,
    "2^3^2": 512,
    "2**3": 8,
    "(1 < 2) + 2*(2 < 2) + 4*(2 <= 2) + 8*(3 <= 2)": 5,
    "(3 > 2) + 2*(2 > 2) + 4*(2 >= 2) + 8*(1 >= 2)": 5,
    "(2 == 2) + 2*(1 == 2) + 4*(1 != 2) + 8*(2 != 2)": 5,
    "(0 < 1 < 2) + 2*(0 < 3 < 2)": 1,
    "(1 and 1) + 2*(1 and 0) + 4*(1 & 1) + 8*(0 & 1)": 5,
    "(1 or 0) + 2*(0 or 0) + 4*(0 | 1) + 8*(0 | 0)": 5,
    "(not 0) + 2*(not 1)": 1,
    "where(1 > 0, 2, log(-1))": 2,
    "+".join(["1"] * 1001): 1001,
}


@pytest.mark.filterwarnings("ignore::parsem.AccuracyWarning")
@pytest.mark.parametrize(("shape", "keys", "parts", "volume"), SHAPES, ids=[row[0] for row in SHAPES])
def test_a_shape_has_its_keys_defaults_and_parts(shape, keys, parts, volume):
    """With Neumann walls and V = 2 the lowest eigenvalue is 2, at any degree."""
    degree = {} if shape in (*QUANTUM_NUMBERS, "square", "cube") else {"degree": 3}
    boundary = dict.fromkeys(parts.split()[1:], "neumann")
    spectrum = parsem.solve({"shape": shape, **keys}, potential=2, boundary=boundary, count=1, output="out", **degree)
    assert spectrum.eigenvalues == pytest.approx([2])
    if shape in QUANTUM_NUMBERS:
        assert set(spectrum.labels) == set(QUANTUM_NUMBERS[shape].split())
    with h5py.File("out/run.h5") as file:
        assert list(json.loads(file.attrs["parts"])) == parts.split()
        assert file.attrs["volume"] == pytest.approx(volume)


@pytest.mark.parametrize(
    ("shape", "degree", "unknowns"),
    [("triangle", 128, 49_537), ("l-shape", 128, 49_665), ("quarter-stadium", 100, 50_401), ("mushroom", 70, 59_221)],
)
def test_the_partitions_of_the_paper_have_its_unknowns(shape, degree, unknowns, cli):
    plan = cli(f"plan {shape} --partition paper --degree {degree} --no-symmetry --json").json()
    assert plan["unknowns"] == unknowns


@pytest.mark.parametrize("expression", EXPRESSIONS, ids=lambda text: text[:24])
def test_an_expression_has_its_value(expression):
    """A constant potential is the lowest eigenvalue of the interval with Neumann ends."""
    assert parsem.solve("interval", potential=expression, count=1).eigenvalues[0] == pytest.approx(
        EXPRESSIONS[expression], rel=1e-12
    )


def test_the_coordinates_have_their_names():
    domain = {"shape": "box", "bounds": [[0, 1], [0, 2], [0, 3]]}
    spectrum = parsem.solve(domain, potential="x^2 + 2*y + 3*z", count=2)
    lines = [(1, np.square), (2, lambda y: 2 * y), (3, lambda z: 3 * z)]
    exact = truth.sums(*(truth.line_with_potential(0, length, potential, 0) for length, potential in lines))
    assert spectrum.eigenvalues == pytest.approx(exact[:2], rel=1e-8)
    radial = parsem.solve("interval", potential="r^2", count=2)
    assert radial.eigenvalues == pytest.approx(truth.line_with_potential(-1, 1, np.square, 0)[:2], rel=1e-8)


@pytest.mark.parametrize(
    ("request_key", "first", "last", "encoding"),
    [("count = 3", 1, 3, "utf-8"), ("Indices = [2, 4]", 2, 4, "utf-16"), ("INTERVAL = [10, 40]", 3, 4, "utf-32")],
)
def test_the_keys_of_the_equation_and_the_spectrum(request_key, first, last, encoding, tmp_path, cli):
    text = f"""
        [Domain]
        shape = "Interval"
        [equation]
        potential = "10 * (x > 0.25)"
        sigma = ["2/2", inf]
        breakpoints = [0.25]
        [boundary]
        left = 1
        [spectrum]
        {request_key}
        tolerance = 1e-9
        eigenfunctions = "3"
    """
    (tmp_path / "step.toml").write_text(text, encoding=encoding, newline="\r\n")
    cli("solve step.toml")
    run = postprocess.load_run("runs/step")
    assert list(run.sigmas) == [1, math.inf]
    assert run.spectrum(1).eigenvalues == pytest.approx(truth.step(1)[first - 1 : last], rel=1e-9)
    assert run.eigenfunction(3, 1).eigenvalue == pytest.approx(truth.step(1)[2])
    assert run.problem["boundary"] == {"left": 1}
    assert run.problem["equation"]["breakpoints"] == [0.25]
    assert run.problem["spectrum"]["tolerance"] == 1e-9


def test_the_keys_of_the_discretization(tmp_path):
    choices = {"method": "element", "degree": 12, "partition": "paper", "elements": 5, "matrix": "condensed"}
    choices |= {"symmetry": False}
    table = "\n".join(f"{key} = {json.dumps(value)}" for key, value in choices.items())
    text = f'[domain]\nshape = "disk"\n[spectrum]\neigenfunctions = "all"\n[discretization]\n{table}\n'
    (tmp_path / "disk.toml").write_text(text)
    spectrum = parsem.solve(tmp_path / "disk.toml", sigma=1, count=2, tolerance=1e-5, output=tmp_path / "out")
    assert spectrum.eigenvalues == pytest.approx(truth.disk(1)[:2], rel=1e-5)
    run = postprocess.load_run("out")
    assert run.problem["discretization"].items() >= choices.items()
    assert run.eigenfunction(2).eigenvalue == spectrum.eigenvalues[1]


def test_flags_override_the_file(tmp_path, cli):
    text = '[domain]\nshape = "interval"\n[boundary]\nleft = "dirichlet"\nright = "neumann"\n[spectrum]\ncount = 9\n'
    (tmp_path / "line.toml").write_text(text)
    cli("solve line.toml --indices 2 3 --boundary right=0.5 -o out")
    assert postprocess.load_run("out").spectrum().eigenvalues == pytest.approx(truth.line(2, math.inf, 0.5)[1:3])


@pytest.mark.parametrize(
    ("name", "file_format", "options"),
    [
        ("text.msh", "gmsh", {"binary": False}),
        ("binary.msh", "gmsh", {"binary": True}),
        ("binary.msh", "gmsh22", {"binary": True}),
        ("part.vtu", "vtu", {}),
        ("part.vtk", "vtk", {}),
        ("part.xdmf", "xdmf", {}),
    ],
)
def test_the_formats_of_mesh_files(name, file_format, options):
    points = np.array([[0, 0, 0], [2, 0, 0], [2, 1, 0], [0, 1, 0]], float)
    meshio.write(name, meshio.Mesh(points, [("quad", [[0, 1, 2, 3]])]), file_format, **options)
    spectrum = parsem.solve(name, sigma="dirichlet", count=1, tolerance=1e-4)
    assert spectrum.eigenvalues == pytest.approx([1.25 * pi**2], rel=1e-4)
