import math

import numpy as np
import pytest
from scipy.special import ellipe

from parsem.errors import InputError
from parsem.geometry.domain import INTERIOR
from parsem.geometry.sampling import boundary_samples, interior_samples
from parsem.geometry.shapes.catalogue import build_domain
from parsem.geometry.shapes.paper import paper_patches

PI, TAN = math.pi, math.tan(math.pi / 5)

# Volume, boundary measure, diameter and number of mirrors.
DEFAULTS = {
    "square": (1, 4, 2**0.5, 2),
    "cube": (PI**3, 6 * PI**2, PI * 3**0.5, 3),
    "disk": (PI, 2 * PI, 2, 2),
    "ball": (4 * PI / 3, 4 * PI, 2, 3),
    "annulus": (3 * PI, 6 * PI, 4, 2),
    "cylinder": (PI, 4 * PI, 5**0.5, 3),
    "triangle": (TAN / 2, 1 + TAN + math.hypot(1, TAN), math.hypot(1, TAN), 0),
    "l-shape": (3, 8, 8**0.5, 1),
    "stadium": (4 + PI, 4 + 2 * PI, 4, 2),
    "quarter-stadium": (1 + PI / 4, 4 + PI / 2, 5**0.5, 0),
    "mushroom": (1 + 1.125 * PI, 5 + 1.5 * PI, 3, 1),
    "ellipse": (2 * PI, 8 * ellipe(0.75), 4, 2),
}


@pytest.mark.parametrize("shape", DEFAULTS)
def test_default_shapes(shape, check_domain):
    domain = build_domain({"shape": shape})
    found = domain.volume, sum(domain.parts.values()), domain.diameter, len(domain.mirrors)
    assert found == pytest.approx(DEFAULTS[shape], rel=1e-13)
    check_domain(domain)


@pytest.mark.parametrize(
    "table",
    [
        {"shape": "rectangle", "bounds": [[1e6, 1e6 + 2], [0, 1e-3]]},
        {"shape": "annulus", "radii": [1e-3, 1]},
        {"shape": "disk", "radius": 1e-9},
        {"shape": "triangle", "angle": "pi/4"},
        {"shape": "triangle", "angle": "89*pi/180"},
        {"shape": "quarter-stadium", "length": 50},
        {"shape": "mushroom", "radius": 1, "stem": [0.99, 0.3]},
        {"shape": "mushroom", "radius": 1, "stem": [0.51, 0.6]},
        {"shape": "mushroom", "radius": 1, "stem": [1.98, 0.01]},
        {"shape": "mushroom", "radius": 1, "stem": [0.01, 3]},
    ],
    ids=str,
)
def test_other_proportions(table, check_patches):
    domain = build_domain(table)
    check_patches(domain, domain.patches(domain.mirrors))


def test_star(check_patches):
    domain = build_domain({"shape": "star", "radius": "1 + 0.1*sin(3*t)"})
    assert domain.volume == pytest.approx(1.005 * PI, rel=1e-14)
    assert [mirror.normal for mirror in domain.mirrors] == [(1, 0)]
    patches = domain.patches(domain.mirrors)
    check_patches(domain, patches)
    for patch, axis, side in np.argwhere(patches.faces == 0):
        x, y = patches.nodes[patch].take(-side, axis).T
        assert np.hypot(x, y) == pytest.approx(1 + 0.1 * np.sin(3 * np.arctan2(y, x)), abs=1e-13)


@pytest.mark.parametrize(
    ("shape", "elements", "degree", "unknowns"),
    [
        ("triangle", None, 128, 49_537),
        ("l-shape", None, 128, 49_665),
        ("quarter-stadium", None, 100, 50_401),
        ("mushroom", None, 70, 59_221),
        ("disk", None, 70, 24_641),
        ("disk", 12, 10, 1_241),
        ("square", None, 119, 120**2),
    ],
)
def test_paper_partitions(shape, elements, degree, unknowns, check_patches):
    domain = build_domain({"shape": shape})
    patches = paper_patches(domain, elements)
    check_patches(domain, patches)
    assert len(patches.cells) * degree**2 + (patches.faces != INTERIOR).sum() * degree // 2 + 1 == unknowns


@pytest.mark.parametrize(("shape", "elements", "words"), [("ellipse", None, "no partition"), ("disk", 7, "5 or 12")])
def test_missing_paper_partitions(shape, elements, words):
    with pytest.raises(InputError, match=words):
        paper_patches(build_domain({"shape": shape}), elements)


@pytest.mark.parametrize(
    ("shape", "moment"),
    [
        ("interval", 2 / 3),
        ("cube", PI**5),
        ("annulus", 7.5 * PI),
        ("ball", 0.8 * PI),
        ("cylinder", 5 * PI / 6),
        ("l-shape", 2),
    ],
)
def test_interior_samples_integrate_r_squared(shape, moment):
    points, weights = interior_samples(build_domain({"shape": shape}), 30_000)
    assert (points**2).sum(axis=1) @ weights == pytest.approx(moment, rel=1e-2)


@pytest.mark.parametrize(
    ("shape", "part", "equation"),
    [
        ("interval", "right", lambda x: x - 1),
        ("box", "back", lambda x, y, z: y - PI),
        ("annulus", "outer", lambda x, y: np.hypot(x, y) - 2),
        ("cylinder", "top", lambda x, y, z: z - 1),
        ("mushroom", "stem", lambda x, y: abs(x) - 0.5),
    ],
)
def test_boundary_samples_lie_on_their_part(shape, part, equation):
    assert np.abs(equation(*boundary_samples(build_domain({"shape": shape}), part, 50).T)).max() < 1e-14


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({}, "shape is missing"),
        ({"shape": "mushrom"}, "mushroom"),
        ({"shape": "disk", "radus": 1}, "radius"),
        ({"shape": "disk", "radius": 0}, "positive"),
        ({"shape": "annulus", "radii": [2, 1]}, "inner radius first"),
        ({"shape": "rectangle", "bounds": [0, 1]}, "each of 2 axes"),
        ({"shape": "interval", "bounds": [1, 1]}, "low end first"),
        ({"shape": "triangle", "angle": 36}, "radians"),
        ({"shape": "mushroom", "stem": [4, 1]}, "less than the cap"),
        ({"shape": "star", "radius": "cos(t)"}, "positive"),
        ({"shape": "star", "radius": "2 + cos(t/2)"}, "does not close"),
        ({"shape": "star", "radius": "1 + abs(sin(t))"}, "not smooth"),
        ({"shape": "star", "radius": "1 + x"}, "x"),
    ],
)
def test_bad_shapes(table, words):
    with pytest.raises(InputError, match=words):
        build_domain(table)
