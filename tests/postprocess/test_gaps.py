import io

import numpy as np
import pytest
from scipy.signal import lfilter

from postprocess import Fit, fit_rate, gap_statistics, level_statistics, load_run
from postprocess.statistics.gaps import running_mean

N = np.arange(1.0, 5001)


def noise(random, correlation):
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], random.standard_normal(len(N) + 1000))[1000:]


def test_the_gaps_of_a_rectangle(folder, post, exact):
    folder.fill([0, 2], 700, 3000)
    truth = exact.rectangle(2, 3000) - exact.rectangle(0, 3000)
    limit = 2 * 2 * 2 * sum(exact.sides) / np.prod(exact.sides)
    result = post("gaps", folder, "--sigma", 2, "--csv")
    assert result.out.startswith("n,gap,mean_gap\n")
    _, gaps, means = np.loadtxt(io.StringIO(result.out), delimiter=",", skiprows=1).T
    assert np.array_equal(gaps, truth) and means == pytest.approx(np.cumsum(truth) / N[:3000], rel=1e-13)
    found = post("gaps", folder, "--json").json()
    assert (found["count"], found["mean_gap"], found["limit"]) == pytest.approx((3000, truth.mean(), limit))
    assert found["rate"] == pytest.approx(-0.5, abs=0.03)
    assert abs(found["extrapolated_limit"] - limit) < abs(found["distance"]) / 20
    assert (found["variance"], found["largest_gap"]) == pytest.approx((truth.var(), truth.max()))
    slopes = found["derivative"]
    assert slopes["mean_at_sigma"] < slopes["mean_gap_over_sigma"] < slopes["mean_at_zero"]


def test_the_limit_counts_only_the_parts_that_take_sigma(new_folder, post):
    folder = new_folder(robin_perimeter=1.5, volume=2.0).fill([0, 3], 10)
    assert post("gaps", folder, "--json").json()["limit"] == 4.5


def test_dirichlet_gaps_have_no_limit(folder, post):
    found = post("gaps", folder.fill([0, np.inf], 100), "--json").json()
    assert found["mean_gap"] > 0 and found["limit"] is found["rate"] is found["extrapolated_limit"] is None


def test_a_run_above_index_1_has_gaps_but_no_mean(folder, post, exact):
    folder.fill([0, 1], 60, first=41).fill([1], 70, first=61)
    found = post("gaps", folder, "--json").json()
    assert (found["count"], found["mean_gap"], found["rate"]) == (20, None, None)
    index, gap, mean = post("gaps", folder, "--csv").out.splitlines()[1].split(",")
    assert (index, float(gap), mean) == ("41", exact.rectangle(1, 41)[-1] - exact.rectangle(0, 41)[-1], "")


def test_the_rates_on_an_interval(exact):
    gaps = gap_statistics(exact.line(2, 1, 2000), exact.line(2, 0, 2000), limit=2, dimension=1, errors=1e-7)
    assert gaps.rate.value == pytest.approx(-1, abs=2e-3)
    assert gaps.gap_rate.interval[0] < -2 < gaps.gap_rate.interval[1] < -1.9
    # |g_n - 2| = 16/(3π²n²) meets ten times its error of 2e-7 at n = 520.
    assert 350 < gaps.gap_rate.window[1] < 600
    assert gaps.mean_gap_errors[-1] == pytest.approx(2e-7, rel=0.02)


@pytest.mark.parametrize("rate", [-2, -1, -0.5, -1 / 3, 0.5])
def test_a_pure_power_law_is_recovered(rate):
    assert fit_rate(-3 * N**rate).value == pytest.approx(rate, abs=1e-5)


@pytest.mark.parametrize(
    ("deviations", "errors", "reason"),
    [
        (N[:30] ** -0.5, 0, "too short"),
        (1e-9 * N**-0.5, 1e-9, "errors"),
        (np.zeros(5000), 0, "errors"),
        (np.random.default_rng(0).standard_normal(5000), 0, "fluctuations"),
    ],
)
def test_where_the_data_cannot_tell_there_is_no_rate(deviations, errors, reason):
    fit = fit_rate(deviations, errors)
    assert fit.value is None and fit.describe().startswith("not resolved") and reason in fit.reason


@pytest.mark.parametrize(
    ("make", "widest"),
    [
        (lambda random: N**-0.5 * (1 + 0.1 * noise(random, 0.99)), 0.2),
        (lambda random: 30 * N**-0.5 + running_mean(noise(random, 0.9)), 0.3),
    ],
    ids=["noise on a power law", "mean of noisy gaps"],
)
def test_intervals_cover_the_truth_under_correlated_noise(make, widest):
    """jobs/verify/rate_coverage.py has more cases and trials. An interval that ignores correlation covers a fifth."""
    random = np.random.default_rng(1)
    low, high = np.array([fit.interval for fit in (fit_rate(make(random)) for _ in range(50)) if fit.interval]).T
    assert np.sum((low <= -0.5) & (high >= -0.5)) >= 44
    assert np.median(high - low) < widest


@pytest.mark.parametrize(
    ("scale", "text"), [(1, "9.21 [8.77, 9.70]"), (100, "921 [877, 970]"), (1e12, "9.21e+12 [8.77e+12, 9.70e+12]")]
)
def test_a_fit_shows_two_digits_of_its_intervals_width(scale, text):
    assert Fit(9.2074 * scale, (8.7682 * scale, 9.7011 * scale)).estimate() == text


def test_results_show_as_one_line(folder):
    run = load_run(folder.fill([0, 1], 60).path)
    gaps = run.gaps(1)
    assert repr(gaps) == f"<Gaps, sigma = 1, n = 1 to 60, limit {gaps.limit:.6g}>"
    assert repr(level_statistics(run.spectrum(1).eigenvalues)) == "<Levels, 60 from n = 1 to 60>"
