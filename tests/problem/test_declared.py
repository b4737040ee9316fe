"""The keys `interfaces` and `points`."""

import numpy as np
import pytest

import parsem
from parsem.errors import InputError
from parsem.problem.model import DeclaredPoint
from parsem.run.checks import checked_domain, read_problem
from parsem.store.header import differences, make_header


@pytest.mark.parametrize("given", ["hypot(x-0.1,y)-0.3", "hypot(x-0.1,y) = 0.3", ["hypot(x-0.1, y) <= 0.3"] * 2])
def test_an_interface_is_a_level_set_or_an_equation(given):
    (level_set,) = read_problem("disk", interfaces=given).interfaces
    assert level_set(np.array([[0.4, 0], [0.1, 0.5]])) == pytest.approx([0, 0.2])


@pytest.mark.parametrize(
    "given, width",
    [
        ([0.1, -0.2], None),
        (np.array([[0.1, -0.2]]), None),
        ("(0.1, -0.2)", None),
        (["0.1", "-0.2"], None),
        ("1/10,min(-0.2,0):1e-3", 1e-3),
        ([((0.1, -0.2), 1e-3)], 1e-3),
        ({"Position": [0.1, -0.2], "width": "1e-3"}, 1e-3),
    ],
)
def test_the_spellings_of_a_point(given, width):
    assert read_problem("disk", points=given).points == (DeclaredPoint((0.1, -0.2), width),)


def test_a_flat_list_is_several_points_on_an_interval():
    assert [point.position for point in read_problem("interval", points=[0.1, -0.2]).points] == [(-0.2,), (0.1,)]


@pytest.mark.parametrize(
    "given, cause",
    [
        ({"interfaces": "0.2 < x < 0.5"}, "each curve apart"),
        ({"interfaces": 0.3}, "does not depend on position"),
        ({"interfaces": "z = 0"}, "uses z"),
        ({"interfaces": lambda x: x}, "must take 2 arguments"),
        ({"points": [(0.1, 0.2, 1e-3)]}, '"width": w'),
        ({"points": [(3, 0)]}, "outside the disk"),
        ({"points": "0,0:-1"}, "positive"),
        ({"points": {"position": (0, 0), "widht": 1}}, "Did you mean 'width'"),
    ],
)
def test_bad_declarations_are_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        checked_domain(read_problem("disk", **given))


@pytest.mark.parametrize(
    "declared", [{"points": "0.3,0.1:1e-5"}, {"interfaces": lambda x, y: np.hypot(x - 0.3, y - 0.1) - 1e-5}]
)
def test_a_run_knows_a_function_inside_its_declared_features(declared):
    one, other = (
        read_problem("disk", potential=lambda x, y, d=depth: d * (np.hypot(x - 0.3, y - 0.1) < 1e-5), **declared)
        for depth in (1e9, 2e9)
    )
    domain, samples = checked_domain(one)
    header = make_header(one, domain, "element", samples, None)
    assert not list(differences(header, one, domain, "element"))
    assert list(differences(header, other, domain, "element")) == ["potential is a function with other values"]


def test_a_run_resumes_with_a_pole_among_its_samples(tmp_path):
    line = {"shape": "interval", "bounds": [-0.5, 3999.5]}  # the samples are the whole numbers
    for count in (1, 2):
        spectrum = parsem.solve(line, potential=lambda x: x / x, count=count, output=tmp_path, sigma=0)
    assert spectrum.eigenvalues == pytest.approx([1, 1 + (np.pi / 4000) ** 2], rel=1e-9)
