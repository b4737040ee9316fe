"""The truths of the random-potential campaign, against closed forms and against each other; and its verdicts."""

import json
import math
import tomllib

import numpy as np
import pytest
from scipy import special

from jobs.verify import random_potentials as campaign
from parsem.problem.expression import Expression
from tests.support import potential_truth as truths
from tests.support import roots, separable_truth
from tests.support.graded_elements import Truth
from tests.support.potential_cases import KINDS, draw
from tests.support.potential_features import PROFILES, Bump, Pole
from tests.support.potential_truth import Coefficient

DIRICHLET = (math.inf, math.inf)


def assert_within_accuracy(truth, exact, accuracy=1e-10):
    """The stated accuracy holds, and is as small as `accuracy`."""
    assert len(truth.values) == len(exact)
    assert np.all(np.abs(truth.values - exact) <= truth.accuracy + 1e-14 * np.abs(exact))
    assert np.all(truth.accuracy <= accuracy * np.abs(exact))


def test_a_thin_layer_matches_its_transfer_matrix():
    truth = truths.line(Bump("step", -1e5, 1e-3, 0.3).coefficient(), (0, 1), (2.0, math.inf), 6)
    assert_within_accuracy(truth, separable_truth.layered([0.299, 0.002, 0.699], [0, -1e5, 0], 2.0, math.inf, 6))


def test_a_needle_has_the_poschl_teller_levels():
    truth = truths.line(Bump("sech", -12e8, 1e-4, 0.3).coefficient(), (0, 1), DIRICHLET, 3)
    assert_within_accuracy(truth, [-9e8, -4e8, -1e8])


def test_an_inverse_square_barrier_has_bessel_roots():
    truth = truths.line(Coefficient(lambda x: 0.75 / x**2, {0.0: 1e-7}), (0, 1), DIRICHLET, 5)
    assert_within_accuracy(truth, special.jn_zeros(1, 5) ** 2)


def test_hydrogen_in_a_ball():
    truth = truths.radial(Pole("coulomb", 0.5).coefficient(), (0, 100), (0, math.inf), 6, dimension=3)
    assert_within_accuracy(truth, [-1, *[-1 / 4] * 4, -1 / 9])


def test_the_bracket_holds_plane_hydrogen_however_near_the_wall():
    truth = truths.round_well(Pole("coulomb", 0.01).coefficient(), 0.2, 4)
    assert_within_accuracy(truth, [-1e4, *[-1e4 / 9] * 3], accuracy=0.01)
    assert truth.accuracy[0] < 1e-7 and truth.accuracy[1] > 1e-2


def test_a_constant_patch_is_the_robin_disk():
    truth = truths.disk_with_patch(Coefficient(lambda t: np.full_like(t, -2.5), {0.0: 0.2}), 7)
    assert_within_accuracy(truth, roots.disk(7, -2.5))


def test_a_patch_on_a_disk_and_on_a_half_plane_differ_by_the_curvature():
    """The difference is of first order in the width, so extrapolation to the width 0 removes it."""
    patches = [Bump("gaussian", -2 / width, width) for width in (1e-3, 2e-3)]
    near, far = (truths.disk_with_patch(p.coefficient(-p.height), 1).values[0] * p.width**2 for p in patches)
    along = [Bump("gaussian", -2, 1).coefficient(2), Coefficient(sizes={0.0: 0.7})]
    flat = truths.rectangle([(-20, 20), (0, 20)], [(0, 0), (0, 0)], along, 1, is_patch=True).values[0]
    assert abs(near / flat - 1) > 1e-4
    assert 2 * near - far == pytest.approx(flat, rel=2e-6)


def test_a_nearly_round_elliptical_well_is_the_round_one():
    focus = 3e-4
    truth = truths.confocal_well(focus, math.log(0.4 / focus), math.log(2 / focus), -300, math.inf, 1)
    round_one = truths.radial(Bump("step", -300, 0.2).coefficient(), (0, 1), (0, math.inf), 1)
    assert truth.values == pytest.approx(round_one.values, rel=1e-11)


def test_a_gaussian_well_is_the_same_in_cartesian_and_polar_coordinates():
    along = [Bump("gaussian", -2.5e4, 0.02, 0.4).coefficient(), Bump("gaussian", 1, 0.02, 0.3).coefficient(150)]
    cartesian = truths.rectangle([(0, 1), (0, 0.7)], [(0, 0), DIRICHLET], along, 1)
    polar = truths.round_well(Bump("gaussian", -2.5e4, 0.02).coefficient(), 0.3, 1)
    assert_within_accuracy(cartesian, polar.values, accuracy=1e-8)


@pytest.mark.parametrize(
    "feature",
    [*(Bump(name, -7.0, 0.2, 0.5) for name in PROFILES), *(Pole(n, 0.3) for n in ("coulomb", "yukawa", "logarithm"))],
    ids=lambda feature: feature.profile,
)
def test_parsem_and_the_truth_are_given_the_same_function(feature):
    x = np.linspace(0.013, 1, 50)
    text = feature.text_along("x") if isinstance(feature, Bump) else feature.text("x")
    assert Expression(text)(x[:, None]) == pytest.approx(feature.coefficient().function(x), rel=1e-13)


def test_a_printed_problem_reads_back_whole():
    for seed in range(4 * len(KINDS)):
        assert tomllib.loads(draw(seed).toml()) == draw(seed).tables


@pytest.mark.parametrize(
    ("eigenvalues", "estimates", "verdict"),
    [
        ([-100, 2.00001, 4], [1e-9, 1e-5, 1e-9], "marked"),
        ([-100, 2.00001, 4], [1e-9, 1e-9, 1e-5], "WRONG"),
        ([2, 4, 4], [1e-9, 1e-9, 1e-9], "WRONG"),  # a missed state
        ([-100, math.nan, 4], [1e-9, 1e-9, 1e-9], "WRONG"),
        ([-100.0009, 2, 17], [1e-9, 1e-9, 1e-9], "right"),  # within the truth's accuracy, and beyond its indices
    ],
)
def test_verdicts(eigenvalues, estimates, verdict):
    result, truth = campaign.Result(0, "well", 1e-8, 3), Truth(np.array([-100.0, 2]), np.array([1e-3, 1e-12]))
    campaign.judge(result, np.array(eigenvalues), np.array(estimates), truth, 1.0)
    assert (result.verdict, result.checked) == (verdict, 1)


def test_the_campaign_resumes_from_a_log_that_was_cut_short(tmp_path, monkeypatch):
    log, ran = tmp_path / "log.jsonl", []
    monkeypatch.setattr(campaign, "run", lambda s, *_, **__: ran.append(s) or campaign.Result(s, "well", 1, 3, "right"))
    assert campaign.main(["0-1", "-o", str(log)]) == 0
    log.write_text(log.read_text()[:-20])
    assert campaign.main(["0-2", "-o", str(log)]) == 0
    assert ran == [0, 1, 1, 2]
    assert json.loads(log.read_text().splitlines()[-1])["seed"] == 2


def test_a_case_that_does_not_finish_fails(monkeypatch):
    def endless(_):
        while True:
            pass

    monkeypatch.setattr(campaign.parsem, "solve", endless)
    result = campaign.run(4, seconds=0.01)
    assert result.verdict == "failed" and "unfinished" in result.note
