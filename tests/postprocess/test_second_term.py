"""The predicted limit and second term against computed spectra, and the functions that take parsem's spectra."""

import math

import numpy as np
import pytest
from matplotlib.figure import Figure

import parsem
import postprocess
from tests.release.make_stored_runs import STORED

RECTANGLE = {"shape": "rectangle", "bounds": [[0, 1], [0, 1.37]]}


def gaps_of(source, sigma, count, **keywords):
    spectra = parsem.solve(source, sigma=[0, sigma], count=count, **keywords)
    return postprocess.gap_statistics(spectra[sigma], spectra[0])


@pytest.mark.parametrize(
    ("source", "sigma", "count", "keywords"),
    [
        ({"shape": "interval", "bounds": [0, 3]}, 2, 300, {"boundary": {"left": "dirichlet"}, "potential": "x^2"}),
        (RECTANGLE, -1, 20_000, {"boundary": {"left": "dirichlet", "top": "2*sigma", "right": "1 + sigma^2"}}),
        ("annulus", 1, 4000, {"boundary": {"outer": "neumann"}}),
        ("disk", 3, 4000, {}),
        ({"shape": "box", "bounds": [[0, 1], [0, 1.3], [0, 1.7]]}, 1, 100_000, {"boundary": {"top": "dirichlet"}}),
        ("ball", 2, 100_000, {}),
        ("cylinder", 1, 50_000, {"boundary": {"top": "dirichlet"}}),
    ],
    ids=["interval", "rectangle", "annulus", "disk", "box", "ball", "cylinder"],
)
def test_the_prediction_is_the_fitted_constant(source, sigma, count, keywords):
    gaps = gaps_of(source, sigma, count, **keywords)
    low, high = gaps.fitted_second_term.interval
    assert low < gaps.second_term < high and high - low < 0.1 * abs(gaps.second_term)
    assert gaps.extrapolated_limit.value == pytest.approx(gaps.limit, rel=5e-3)


def test_on_an_interval_it_is_the_sum_of_the_exact_deviations():
    gaps = gaps_of({"shape": "interval", "bounds": [0, 5]}, 3, 2000)
    assert gaps.second_term == pytest.approx(-(3**2) - 2 * 3 / 5)
    assert np.sum(gaps.gaps - gaps.limit) == pytest.approx(gaps.second_term, rel=2e-3)
    assert gaps_of("interval", -1, 10).second_term == gaps_of("interval", 0, 10).second_term == 0


def test_the_command_prints_it_from_a_folder_and_a_merged_file(tmp_path, post):
    parsem.solve("square", sigma=[0, 1, math.inf], count=2000, output=tmp_path / "run")
    post("merge", tmp_path / "run", "-o", tmp_path / "all.h5")
    for source in ("run", "all.h5"):
        found = post("gaps", tmp_path / source, "--json").json()
        assert found["second_term"] == pytest.approx(-12 / math.pi**0.5) and found["second_term_note"] == ""
    assert found["fitted_second_term"] == pytest.approx(found["second_term"], rel=0.01)
    first, last = found["rate_window"]
    means = postprocess.load_run(tmp_path / "run").gaps(1).mean_gaps[first - 1 : last]
    assert found["log_log_slope"] == pytest.approx(
        np.polyfit(np.log(np.arange(first, last + 1)), np.log(8 - means), 1)[0]
    )
    assert "-6.77028" in post("gaps", tmp_path / "run").out
    dirichlet = post("gaps", tmp_path / "run", "--sigma", "inf", "--json").json()
    assert dirichlet["second_term"] is None and "without bound" in dirichlet["second_term_note"]


def test_a_run_of_the_release_and_a_list_have_no_prediction_and_say_why(post, tmp_path):
    old = post("gaps", STORED / "merged", "--json").json()
    assert old["second_term"] is None and "earlier version" in old["second_term_note"] and old["limit"] == 8
    np.savetxt(tmp_path / "both.txt", np.arange(1.0, 200)[:, None] * 4 * np.pi + [8, 0])
    listed = post(
        "gaps", tmp_path / "both.txt", "--column", 1, "--neumann-column", 2, "--sigma", 1, "--area", 1, "--perimeter", 4
    )
    assert "none: a plain list" in listed.out


def test_a_varying_coefficient_has_the_limit_of_its_integral_and_may_become_dirichlet(tmp_path):
    boundary = {"bottom": "sigma * (1 + x^2)"}
    parsem.solve("square", sigma=[0, 2, math.inf], count=60, boundary=boundary, output=tmp_path)
    run = postprocess.load_run(tmp_path)
    assert run.gaps(2).limit == pytest.approx(2 * 2 * (3 + 4 / 3), rel=1e-12) and run.gaps("inf").limit is None
    levels = postprocess.level_statistics(run.spectrum("inf"), distinct=True, symmetry_class={})
    assert levels.measures.dirichlet_perimeter + levels.measures.robin_perimeter == 4


def test_both_figures_draw_the_prediction():
    gaps = gaps_of("square", 1, 200)
    for kind, limit in (("gaps", 8), ("convergence", 0)):
        axes = postprocess.plot(gaps, kind, ax=Figure().add_subplot())
        (line,) = (line for line in axes.lines if "predicted" in line.get_label())
        n, values = line.get_data()
        assert np.abs(values - limit) == pytest.approx(12 / np.sqrt(np.pi * n))
        assert any("predicted" in text.get_text() for text in axes.get_legend().get_texts())


def test_mistakes_in_python_are_named_by_keyword():
    square, disk = (parsem.solve(shape, sigma=[0, 1], count=80) for shape in ("square", "disk"))
    held = parsem.solve("square", sigma=1, count=80, boundary={"left": "dirichlet"})
    for call, message in [
        (lambda: postprocess.gap_statistics(square[0], square[1]), "Robin spectrum first"),
        (lambda: postprocess.gap_statistics(square[1], disk[0]), "different problems"),
        (lambda: postprocess.gap_statistics(held, square[0]), "`boundary` differ"),
        (lambda: postprocess.husimi(disk[1], [1, 2]), "one whole number"),
        (lambda: postprocess.level_statistics(square), r"spectra\[1\]"),
        (lambda: postprocess.level_statistics(disk[1], symmetry_class={"q": 1}), "symmetry_class: "),
        (lambda: postprocess.level_statistics(disk[1], symmetry_class={"m": "big"}), "integers"),
        (lambda: postprocess.husimi(disk[1], 5), "boundary_functions=True"),
        (lambda: postprocess.husimi(disk[1].eigenvalues, 5), "must be a Spectrum"),
        (lambda: postprocess.plot(disk[1]), "gap_statistics"),
        (lambda: postprocess.load_run(STORED / "merged").spectrum(), "`sigma`"),
    ]:
        with pytest.raises(postprocess.InputError, match=message):
            call()
    with pytest.warns(postprocess.DataWarning, match="sigma = 1: .* symmetry_class=") as caught:
        assert (
            abs(postprocess.level_statistics(parsem.solve(RECTANGLE, sigma=1, count=500)).weyl_remainder.mean()) < 0.5
        )
    assert caught[0].filename == __file__
