"""The calibration scripts: the fit on synthetic timings, and the table of ratios on estimates of known quality."""

from dataclasses import replace

import numpy as np
import pytest

from jobs.calibrate import costs, estimates
from jobs.calibrate.fitting import PRIOR_WEIGHT, refit, worst_ratio
from jobs.verify.random_potentials import estimate_ratios
from tests.support.graded_elements import Truth

SIZES, COUNTS = (grid.ravel() for grid in np.meshgrid(np.geomspace(1e2, 1e6, 9), [1, 10, 100]))
TRUE = {"start_seconds": 0.05, "node_seconds": 1e-6, "square_seconds": 2e-10, "overhead": 6.0, "unused_seconds": 1.0}


def model(c):
    return c["start_seconds"] + c["node_seconds"] * SIZES * (COUNTS + c["overhead"]) + c["square_seconds"] * SIZES**2


@pytest.mark.parametrize(("noise", "prior_weight", "allowed"), [(0, 1e-4, 1e-4), (0.05, PRIOR_WEIGHT, 0.15)])
def test_the_fit_recovers_the_constants_behind_synthetic_timings(noise, prior_weight, allowed):
    measured = model(TRUE) * np.exp(noise * np.random.default_rng(0).normal(size=len(SIZES)))
    old = {name: value * factor for (name, value), factor in zip(TRUE.items(), [5, 0.2, 3, 0.5, 1], strict=True)}
    fit = refit(model, old, measured, prior_weight)
    for name in list(TRUE)[:4]:
        assert fit.constants[name] == pytest.approx(TRUE[name], rel=allowed)
    assert worst_ratio(model(old), measured) > 4
    assert worst_ratio(model(fit.constants), measured) < 1 + allowed


def test_a_slower_machine_scales_every_time_and_no_pure_number():
    fit = refit(model, TRUE, 3 * model(TRUE))
    assert fit.constants == pytest.approx({name: 3 * value for name, value in TRUE.items()} | {"overhead": 6}, rel=1e-4)
    assert fit.influence["unused_seconds"] == 0 and fit.influence["start_seconds"] > 0.9


def test_a_time_of_zero_is_refused():
    with pytest.raises(ValueError, match="positive"):
        refit(model, TRUE, 0 * model(TRUE))


@pytest.mark.parametrize("name", costs.TABLES)
def test_the_refitted_constants_are_the_ones_that_parsem_plans_with(name):
    table = replace(costs.TABLES[name], workloads=costs.TABLES[name].workloads[:1])
    workload = table.workloads[0]
    method = workload.builder()()
    planned = method.cost(workload.first, workload.last)
    report = costs.report(table, np.array([4 * (planned.seconds + planned.setup_seconds)]))
    assert "4.00 before, 1.00 after" in report
    assert method.cost(workload.first, workload.last) == planned


def test_kept_timings_are_not_measured_again(tmp_path):
    workloads, log = [costs.Workload("exact", "square", 1, last) for last in (5, 9)], tmp_path / "timings.json"
    first = costs.measure(workloads[:1], log)
    both = costs.measure(workloads, log)
    assert both[0] == first[0] and len(both) == 2 and both[1] > 0


def test_only_errors_above_the_accuracy_of_the_truth_have_a_ratio():
    truth = Truth(np.array([0.0, 10, 20, 30]), np.array([0, 0.1, 0.1, np.inf]))
    ratios = estimate_ratios(np.array([0.01, 10.05, 20.3, 99, 100]), np.full(5, 0.02), truth, diameter=2)
    assert ratios == pytest.approx([0.02 / (0.01 / 0.25), 0.02 / (0.2 / 20.1)])


@pytest.mark.parametrize(("factor", "code"), [(1, 0), (0.5, 1)])
def test_an_underestimate_sets_the_exit_code(monkeypatch, capsys, factor, code):
    """At a fixed degree the separated method's estimate is the true error, so half of it is too small."""
    family = next(family for family in estimates.FAMILIES if family.name == "separated")
    family = replace(family, problems=family.problems[:1], fixed=family.fixed[-1:], tolerances=())
    solve = estimates.parsem.solve

    def scaled(*arguments, **settings):
        spectrum = solve(*arguments, **settings)
        return replace(spectrum, errors=factor * spectrum.errors)

    monkeypatch.setattr(estimates, "FAMILIES", [family])
    monkeypatch.setattr(estimates, "HIGH_RANGES", {})
    monkeypatch.setattr(estimates.parsem, "solve", scaled)
    assert estimates.main([]) == code
    least = capsys.readouterr().out.splitlines()[-1].split("|")[-3]
    assert float(least) == pytest.approx(factor, rel=0.01)
