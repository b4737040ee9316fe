"""The choice of method, and what happens to a setting that some part of parsem does not know."""

import math
import subprocess
import sys
from dataclasses import dataclass, replace

import numpy as np
import pytest

import parsem
from parsem.errors import InputError
from parsem.methods.choice import choose_method
from parsem.methods.element.element_method import ElementMethod
from parsem.methods.element.mirrors import kept_mirrors
from parsem.methods.interface import Cost
from parsem.methods.table import METHODS, PosedProblem
from parsem.methods.tensor.tensor_method import TensorMethod
from parsem.problem.expression import Expression
from parsem.problem.model import Discretization, Field, Problem, settings
from parsem.problem.python_field import PythonField
from parsem.run.checks import call_summary, checked_domain, read_problem
from parsem.store.header import differences, make_header


@dataclass(frozen=True)
class WithDensity(Problem):
    density: Field | None = None


@dataclass(frozen=True)
class WithQuadrature(Discretization):
    quadrature: str = "lobatto"


PLAIN = read_problem("square")
DENSE = WithDensity(**vars(PLAIN), density=Expression("1 + x"))


def chosen(source, **given):
    problem = read_problem(source, **given)
    return choose_method(problem, checked_domain(problem)[0])


def header_of(problem):
    domain, samples = checked_domain(problem)
    return make_header(problem, domain, "element", samples, None)


@pytest.mark.parametrize(
    "problem, name",
    [(DENSE, "density"), (replace(PLAIN, discretization=WithQuadrature(quadrature="gauss")), "quadrature")],
)
def test_a_new_field_is_ignored_nowhere(problem, name):
    domain, samples = checked_domain(problem)
    with pytest.raises(InputError, match=f"no method fits .*exact: .*{name}.*spectral: .*{name}.*element: .*{name}"):
        choose_method(problem, domain, stored="exact")
    assert kept_mirrors(PLAIN, domain) and not kept_mirrors(problem, domain)
    assert header_of(problem).problem_id != header_of(PLAIN).problem_id
    assert [phrase.split()[0] for phrase in differences(header_of(PLAIN), problem, domain, "element")] == [name]
    assert name in call_summary(problem, domain, samples)


def test_a_new_field_that_is_not_set_changes_nothing():
    problem = WithDensity(**vars(PLAIN))
    domain = checked_domain(problem)[0]
    assert choose_method(problem, domain) == "exact" and kept_mirrors(problem, domain) == list(domain.mirrors)
    assert header_of(problem).problem_id == header_of(PLAIN).problem_id


def test_a_python_function_in_a_new_field_is_known_by_its_values():
    one, other = (replace(DENSE, density=PythonField(lambda x, y, c=c: c + x)) for c in (1, 2))
    domain, samples = checked_domain(one)
    assert list(differences(header_of(one), one, domain, "element")) == []
    assert list(differences(header_of(one), other, domain, "element")) == ["density is a function with other values"]
    assert call_summary(one, domain, samples) != call_summary(other, domain, samples)


def test_every_setting_has_a_method_and_the_table_names_no_other():
    assert set().union(*(entry.supports for entry in METHODS)) == set(settings(PLAIN))


@pytest.mark.parametrize("tensor, element, method", [(10, 30, "spectral"), (30, 10, "element"), (0.5, 0, "spectral")])
def test_auto_compares_the_methods_own_costs(monkeypatch, tensor, element, method):
    for owner, seconds in ((TensorMethod, tensor), (ElementMethod, element)):
        monkeypatch.setattr(owner, "cost", lambda self, first, last, seconds=seconds: Cost(100, 1e6, seconds))
    assert chosen("square", potential="x*y", count=5) == method


def test_a_quick_spectral_run_imports_nothing_of_the_elements():
    script = (
        "import sys, parsem; parsem.solve('square', potential='x*y', count=3); "
        "print([name for name in sys.modules if name.startswith('parsem.methods.element')])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == "[]"


def tiny_square_well(x, y):
    return x - 1e9 * ((abs(x - 0.3) < 1e-5) & (abs(y - 0.6) < 1e-5))


@pytest.mark.parametrize(
    "source, given, method",
    [
        ("interval", {"potential": lambda x: x * x, "interfaces": "x = 0.2", "points": 0.5}, "spectral"),
        ("interval", {"potential": lambda x: 1e9 * (abs(x) < 1e-9), "breakpoints": [-1e-9, 1e-9]}, "spectral"),
        ("disk", {"potential": lambda x, y: 5.0 * (np.hypot(x, y) > 0.5), "interfaces": "r = 0.5"}, "spectral"),
        ("ball", {"potential": "-2/r", "points": [(0, 0, 0)]}, "spectral"),
        ("square", {"potential": "(x > 0.3) + y", "interfaces": ["x = 0.3"]}, "spectral"),
        ("disk", {"potential": "r^2", "interfaces": "hypot(x - 0.1, y) = 1e-6"}, "element"),
        ("disk", {"potential": "r^2", "points": [(0.1, 0)]}, "element"),
        ("square", {"potential": "x*y", "interfaces": "x = 0.3"}, "element"),
        ("square", {"potential": tiny_square_well, "interfaces": ["abs(x-0.3)=1e-5", "abs(y-0.6)=1e-5"]}, "element"),
    ],
)
def test_declared_features_rule_out_a_method_that_cannot_follow_them(source, given, method):
    assert chosen(source, **given) == method


def test_a_declared_needle_on_an_interval_is_found():
    """The well −2 sech²((x − a)/w) / w² has the one bound state −1/w²."""
    width = 1e-8

    def needle(x):
        return -2 / (width * np.cosh(np.minimum(abs(x - 0.3137) / width, 300))) ** 2

    points = [{"position": 0.3137, "width": width}]
    spectrum = parsem.solve("interval", potential=needle, points=points, count=1, tolerance=1e-6)
    assert spectrum.eigenvalues[0] == pytest.approx(-(width**-2), rel=1e-6)


@pytest.mark.parametrize("interfaces", ["abs(x - 0.3) = 1e-3", ["x = 0.3 - 1e-3", lambda x: x - 0.3 - 1e-3]])
def test_a_declared_square_well_on_an_interval_is_found(interfaces):
    """With the depth 2k² and k times the half-width equal to π/4, the ground state is −k²."""
    k = math.pi / 4 / 1e-3
    well = lambda x: -2 * k * k * (abs(x - 0.3) < 1e-3)  # noqa: E731
    spectrum = parsem.solve("interval", potential=well, interfaces=interfaces, count=1, tolerance=1e-6)
    assert spectrum.eigenvalues[0] == pytest.approx(-k * k, rel=1e-6)


@pytest.mark.parametrize(
    "interface, zeros",
    [
        ("abs(x - 0.3) = 1e-7", [0.3 - 1e-7, 0.3 + 1e-7]),
        ("abs(x - 0.3)", [0.3]),
        ("sin(4*x)", [-np.pi / 4, 0, np.pi / 4]),
    ],
)
def test_every_zero_of_an_interface_becomes_a_breakpoint(interface, zeros):
    problem = read_problem("interval", interfaces=interface)
    breakpoints = PosedProblem(problem, checked_domain(problem)[0]).with_breakpoints.breakpoints
    assert breakpoints == pytest.approx(zeros, abs=1e-15, rel=0)


@pytest.mark.parametrize(
    "given",
    [
        {"potential": lambda x, y: -2 * (np.pi / 0.04) ** 2 * (abs(x - 0.3) < 0.01), "interfaces": "abs(x-0.3) = 0.01"},
        {"potential": {"values": [[0], [-2 * (np.pi / 0.04) ** 2], [0]], "x": [0, 0.29, 0.31, 1]}},
    ],
)
def test_elements_follow_a_declared_or_tabulated_well(given):
    """The square well above, as a strip across the Neumann square."""
    spectrum = parsem.solve("square", method="element", count=1, **given)
    assert spectrum.eigenvalues[0] == pytest.approx(-((np.pi / 0.04) ** 2), rel=1e-8)
