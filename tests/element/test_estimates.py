"""The error estimate, against independent truth: it is never below the true error, and not far above it."""

import importlib
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import parsem
from parsem.geometry.shapes.catalogue import build_domain
from parsem.methods.element.coarse_mesh import coarse_patches
from parsem.methods.element.error.pollution import errors_by_index, reordered_errors
from parsem.methods.element.export import unknowns
from parsem.methods.element.sizing.a_priori import APrioriDesign
from parsem.problem.reading import load_problem
from tests.support import roots


def solve_badly(*arguments, **settings):
    with pytest.warns(parsem.AccuracyWarning) as caught:
        return parsem.solve(*arguments, **settings), str(caught[0].message)


def assert_honest(spectrum, truth, diameter):
    errors = np.abs(spectrum.eigenvalues - truth) / np.maximum(np.abs(truth), diameter**-2)
    assert (errors > 1e-8).any(), "the run is meant to be wrong somewhere"
    assert (errors <= spectrum.errors + 1e-11).all()


@pytest.mark.parametrize(("elements", "degree", "sigma"), [(5, 16, 1), (12, 10, np.inf), (5, 11, -3), (5, 3, 0)])
def test_the_papers_disk(elements, degree, sigma):
    count = min(150, elements * degree**2)
    spectrum, _ = solve_badly("disk", partition="paper", elements=elements, degree=degree, sigma=sigma, count=count)
    assert_honest(spectrum, roots.disk(count, sigma), 2)


def test_the_papers_l_shape_shows_its_corner():
    spectrum, message = solve_badly("l-shape", partition="paper", degree=24, count=40)
    assert_honest(spectrum, parsem.solve("l-shape", count=40, tolerance=1e-11).eigenvalues, 8**0.5)
    assert spectrum.good[[0, 3, 4]].all() and not spectrum.good[1]
    assert "degree" in message


def test_smooth_modes_are_doubted_when_boundary_states_below_them_are_missing():
    spectrum, _ = solve_badly("disk", partition="paper", degree=16, sigma=-100, indices=[101, 120])
    assert_honest(spectrum, roots.disk(120, -100)[100:], 2)


def test_a_well_between_the_nodes_casts_doubt_on_every_index():
    settings = {"potential": "-2e5*exp(-2e4*r^2)", "count": 12}
    spectrum, _ = solve_badly("disk", partition="paper", degree=21, **settings)
    assert_honest(spectrum, parsem.solve("disk", method="spectral", tolerance=1e-6, **settings).eigenvalues, 2)
    assert not spectrum.good.any()


def test_a_jump_that_a_python_function_does_not_declare_shows_and_is_named():
    domain = {"shape": "rectangle", "bounds": [[0, 1], [0, 0.01]]}
    spectrum, message = solve_badly(
        domain, method="element", potential=lambda x, y: 50 * (x > 0.3 + y**2 / 1e3), count=8
    )
    line = {"shape": "interval", "bounds": [0, 1]}
    truth = parsem.solve(line, potential="where(x > 0.3, 50, 0)", breakpoints=[0.3], count=8).eigenvalues
    assert_honest(spectrum, truth, 1)
    assert "jumps" in message and "interfaces" in message


def test_a_jump_along_element_edges_costs_nothing():
    spectrum = parsem.solve("l-shape", potential="where(x > 0, 30, 0)", count=10)
    assert spectrum.good.all()


def test_all_the_discrete_eigenvalues_can_be_had():
    settings = {"partition": "paper", "degree": 5, "sigma": 1}
    stiffness, mass = parsem.matrices("l-shape", count=1, **settings)
    scaling = mass.diagonal() ** -0.5
    truth = np.linalg.eigvalsh(stiffness.toarray() * np.outer(scaling, scaling))
    assert solve_badly("l-shape", count=len(truth), **settings)[0].eigenvalues == pytest.approx(truth, rel=1e-9)


@pytest.mark.parametrize(
    ("shape", "degree", "expected"),
    [("triangle", 128, 49_537), ("l-shape", 128, 49_665), ("quarter-stadium", 100, 50_401), ("mushroom", 70, 59_221)],
)
def test_the_papers_partitions_have_its_unknowns(shape, degree, expected):
    problem = load_problem(shape, partition="paper", degree=degree)
    domain = build_domain(problem.domain, problem.folder)
    design = APrioriDesign(problem, domain, coarse_patches(problem, domain))
    assert unknowns(design, design.coarse, 0.0) == expected


def test_a_narrow_well_where_no_other_state_reaches_is_not_missed():
    trap, well = "2e4*r^2", "3e6*exp(-((x - 0.83)^2 + (y - 0.79)^2)/0.003^2)"
    settings = {"method": "element", "count": 4, "tolerance": 1e-5}
    plain = parsem.solve("square", potential=trap, **settings).eigenvalues
    spectrum = parsem.solve("square", potential=f"{trap} - {well}", **settings)
    bound = int((spectrum.eigenvalues < 0).sum())
    assert spectrum.good.all() and bound >= 1
    assert spectrum.eigenvalues[bound:] == pytest.approx(plain[: 4 - bound], rel=1e-5)
    coarse, _ = solve_badly("square", potential=f"{trap} - {well}", partition="paper", degree=36, **settings)
    assert not coarse.good.any()


def test_an_interval_is_not_reported_empty_on_a_mesh_that_cannot_tell():
    settings = {"potential": "-2e5*exp(-2e4*r^2)", "interval": [-1.5e5, -100]}
    spectrum, _ = solve_badly("disk", partition="paper", degree=21, **settings)
    assert len(spectrum) and not spectrum.good.any()


def test_a_boundary_coefficient_that_jumps_at_a_vertex_is_graded():
    domain = {"shape": "polygon", "vertices": [[-1, 0], [0, 0], [1, 0], [1, 1], [-1, 1]]}
    by_parts = parsem.solve(domain, boundary={"edge2": 5}, count=5, tolerance=1e-10)
    step = "where(x > 0, 5, 0)"
    by_formula = parsem.solve(domain, boundary={"edge1": step, "edge2": step}, count=5)
    assert by_formula.good.all()
    assert by_formula.eigenvalues == pytest.approx(by_parts.eigenvalues, rel=1e-8)


def test_a_loose_tolerance_is_met():
    spectrum = parsem.solve("disk", method="element", sigma=1, count=200, tolerance=1e-3)
    assert spectrum.good.all()
    assert (np.abs(spectrum.eigenvalues / roots.disk(200, 1) - 1) <= spectrum.errors + 1e-11).all()


def on_papers_mesh(shape, degree, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", parsem.AccuracyWarning)
        return parsem.solve(shape, partition="paper", degree=degree, **settings)


def test_convergence_in_the_degree_is_exponential_and_the_estimate_follows_it():
    """At these degrees no mode is so badly resolved that the estimate is one of pollution."""
    truth, worst = roots.disk(20, 1), []
    for degree in (12, 14, 16):
        spectrum = on_papers_mesh("disk", degree, sigma=1, count=20, tolerance=1e-2)
        errors = np.abs(spectrum.eigenvalues / truth - 1)
        worst.append(errors.max())
        assert (errors <= spectrum.errors).all()
        assert spectrum.errors.max() < 20 * errors.max()
    assert (np.array(worst[1:]) < np.array(worst[:-1]) / 100).all()


def test_convergence_at_an_ungraded_corner_has_the_rate_of_its_exponent():
    """The Dirichlet ground state of the L-shape has a term r^(2/3), so its error falls as p^(−8/3)."""
    truth, degrees, errors = 9.6397238440219, np.array([12, 24]), []
    for degree in degrees:
        spectrum = on_papers_mesh("l-shape", int(degree), sigma=np.inf, count=1)
        errors.append(abs(spectrum.eigenvalues[0] / truth - 1))
        assert errors[-1] < spectrum.errors[0] < 30 * errors[-1]
    assert np.log(errors[0] / errors[1]) / np.log(2) == pytest.approx(8 / 3, abs=0.2)


def test_reordered_errors_cover_true_values_that_have_changed_places():
    random = np.random.default_rng(0)
    for _ in range(200):
        values, errors = np.sort(random.random(12)), 0.3 * random.random(12) ** 6
        truth = np.sort(values + errors * random.choice([-1, 1], 12))
        assert (np.abs(truth - values) <= reordered_errors(values, errors) + 1e-15).all()


def test_a_value_inherits_only_the_part_of_an_error_bar_that_reaches_past_it():
    assert reordered_errors(np.array([0.0, 3, 9]), np.array([4.0, 0, 0])).tolist() == [4, 1, 0]


@pytest.mark.parametrize(("from_bottom", "expected"), [(True, [0, 0.5, 0.5]), (False, [0.5, 0.5, 0.5])])
def test_pollution_by_a_seen_or_an_unseen_mode_is_passed_on(from_bottom, expected):
    values, none, bad = np.array([10.0, 20, 30]), np.zeros(3), np.array([0, 0.5, 0])
    assert errors_by_index(values, bad, none, none + 0.1, from_bottom).tolist() == expected
    assert errors_by_index(values, none, bad, none + 0.1, from_bottom).tolist() == expected
    assert errors_by_index(values, bad, none, none + 1, from_bottom).tolist() == bad.tolist()


def test_the_manual_gives_the_constants_of_the_code():
    page = (Path(__file__).parents[2] / "docs" / "method.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (?:`([\w/]+)` )?\| `([A-Z_]+)` \| (\S+) \|", page, re.M)
    assert rows
    for path, name, value in rows:
        if path:
            module = importlib.import_module("parsem.methods.element." + path.replace("/", "."))
        assert getattr(module, name) == float(value), name
