"""Every command, flag and key of `parsem-post` that the manual of release 0.1.0 lists still works.

The names in this file were copied from that manual. Do not change them to follow the code.
"""

import math
from pathlib import Path

import matplotlib.image
import meshio
import numpy as np
import pytest

import parsem
import postprocess
from tests.release import truth
from tests.release.make_stored_runs import STORED

SQUARE = STORED / "merged"
ROBIN, NEUMANN = truth.box(1, 1, 2)[:60], truth.box(1, 0, 2)[:60]
GAPS = ROBIN - NEUMANN
FIGURES = [
    *("gaps", "convergence", "gap-convergence", "gap-distribution", "gap-maximum", "derivative", "error", "counting"),
    *("weyl", "spacings", "ratios", "number-variance", "rigidity", "form-factor", "length-spectrum", "sigma", "mesh"),
    "eigenfunctions",
]


@pytest.fixture(scope="module")
def long_run(tmp_path_factory):
    """A run with enough eigenvalues for every statistic."""
    folder = tmp_path_factory.mktemp("long") / "run"
    domain = {"shape": "rectangle", "bounds": [[0, 1], [0, "sqrt(pi/2)"]]}
    parsem.solve(domain, sigma=[0, 1], count=500, output=folder)
    return folder


def test_merge_writes_one_file(stored, post):
    folder = stored("exact-1d")
    post("merge exact-1d")
    post("merge exact-1d -o other.h5")
    for path in (folder / "spectrum.h5", "other.h5"):
        assert postprocess.load_run(path).spectrum().eigenvalues == pytest.approx(truth.line(2, 1, 1, 10))


def test_eigenvalues_prints_the_documented_columns(post):
    table = post("eigenvalues --sigma pi/pi --indices 2-4 --full", SQUARE).columns()
    assert list(table) == ["n", "eigenvalue", "error", "good", "boundary_integral", "label_nx", "label_ny"]
    assert table["eigenvalue"] == pytest.approx(ROBIN[1:4])
    assert post("eigenvalues --sigma neumann", SQUARE).columns()["eigenvalue"] == pytest.approx(NEUMANN)
    assert post("eigenvalues --sigma dirichlet", STORED / "polygon").columns()["n"] == [1, 2, 3, 4]
    assert post("eigenvalues", SQUARE, code=2).out == ""


def test_gaps_prints_the_documented_columns(post):
    assert f"{GAPS.mean():.10f}"[:6] in post("gaps", SQUARE).out
    table = post("gaps --sigma 1 --csv", SQUARE).columns()
    assert list(table) == ["n", "gap", "mean_gap"]
    assert table["gap"] == pytest.approx(GAPS)
    assert table["mean_gap"] == pytest.approx(np.cumsum(GAPS) / table["n"])
    assert list(post("gaps --csv --full", SQUARE).columns())[:9] == [
        *("n", "gap", "mean_gap", "gap_error", "mean_gap_error", "running_variance", "running_maximum"),
        *("derivative_at_zero", "derivative_at_sigma"),
    ]


def test_gaps_prints_the_documented_keys(post):
    found = post("gaps --json", SQUARE).json()
    expected = {"sigma": 1, "count": 60, "first": 1, "last": 60, "outside_tolerance": 0, "limit": 8}
    expected |= {"mean_gap": GAPS.mean(), "distance": GAPS.mean() - 8, "conjectured_rate": -0.5}
    expected |= {"window_mean": GAPS.mean(), "variance": GAPS.var(), "largest_gap": GAPS.max()}
    assert {key: found[key] for key in expected} == pytest.approx(expected)
    for fit in ("rate", "gap_rate", "extrapolated_limit"):
        assert {fit, f"{fit}_interval", f"{fit}_window", f"{fit}_note"} <= set(found)
    assert 0 < found["mean_gap_error"] < 1e-8
    assert found["quantiles"]["0.5"] == pytest.approx(np.median(GAPS))
    assert {"mean_at_zero", "mean_at_sigma"} <= set(found["derivative"])
    assert found["derivative"]["mean_gap_over_sigma"] == pytest.approx(GAPS.mean())


def test_json_has_null_for_an_infinite_limit_and_text_for_dirichlet(cli, post):
    cli("solve interval --sigma 0 inf --count 20 -o out")
    found = post("gaps out --sigma inf --json").json()
    assert (found["sigma"], found["limit"]) == ("inf", None)


def test_stats_prints_every_curve(long_run, post):
    found = post("stats --sigma 1 --json", long_run).json()
    spacings = np.diff(postprocess.load_run(long_run).spectrum(1).eigenvalues)
    ratios = spacings[1:] / spacings[:-1]
    assert found["mean_ratio"] == pytest.approx(np.minimum(ratios, 1 / ratios).mean())
    for curve in ("spacing_density", "ratio_density", "number_variance", "rigidity", "form_factor"):
        assert len(found[curve]["value"]) == len(found[curve]["poisson"]) == len(found[curve]["goe"]) > 0
    assert {"mean_ratio_error", "spacing_variance", "spacing_distance", "weyl_remainder", "orbit_lengths"} <= set(found)
    assert f"{found['mean_ratio']:.10f}"[:4] in post("stats --sigma 1", long_run).out


def test_stats_keeps_one_class_or_the_distinct_levels(long_run, stored, cli, post):
    labels = postprocess.load_run(long_run).spectrum(1).labels
    for choice, kept in (("nx=odd,ny=even", (labels["nx"] % 2 > labels["ny"] % 2)), ("nx=1", labels["nx"] == 1)):
        assert post("stats --sigma 1 --json --class", choice, long_run).json()["count"] == kept.sum()
    assert post("stats --sigma 1 --json --distinct", SQUARE).json()["count"] == len(set(ROBIN.round(8)))
    mirrored = stored("unfinished-element")
    odd = postprocess.load_run(mirrored).spectrum(indices=(1, 50)).labels["parity1"] == -1
    assert post("stats --indices 1-50 --json --class parity1=odd", mirrored).json()["count"] == odd.sum()


@pytest.mark.parametrize("kind", FIGURES)
def test_plot_draws_every_kind(kind, long_run, post):
    run = STORED / "element-2d" if kind in ("mesh", "eigenfunctions") else long_run
    post("plot", kind, run, "--dpi", 30, "-o", "figure.svg")
    assert "<path" in Path("figure.svg").read_text()


def test_plot_takes_several_runs_and_writes_pdf(long_run, post):
    post("plot gaps --sigma 1 --indices 1-50 -o figure.pdf", SQUARE, long_run, "--labels", "first", "$V = 0$")
    assert Path("figure.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("kind", "name", "options"),
    [
        ("counting", "exact-1d", ["--title $x^2$", "--labels other", "--font-size 6", "--serif", "--style ggplot"]),
        ("counting", "exact-1d", ["--xlim 0 20", "--ylim 0 5"]),
        ("counting", "exact-1d", ["--legend outside", "--legend below", "--legend none", "--legend lower-left"]),
        ("error", "element-2d", [f"--reference {SQUARE.name}"]),
        ("eigenfunctions", "separable-1d", ["--index 2"]),
    ],
    ids=["appearance", "ranges", "legend", "reference", "index"],
)
def test_each_option_of_plot_changes_the_figure(kind, name, options, stored, post):
    for needed in {name, SQUARE.name}:
        stored(needed)
    pictures = set()
    for option in ["--legend best", *options]:
        post(f"plot {kind} {name} --size 5 4 --dpi 40 -o figure.png {option}")
        picture = matplotlib.image.imread("figure.png")
        assert picture.shape[:2] == (160, 200)
        pictures.add(picture.tobytes())
    assert len(pictures) == 1 + len(options)


def test_report_writes_one_page_that_holds_its_figures(post):
    post("report --sigma 1 -o page.html", STORED / "exact-1d")
    page = Path("page.html").read_text(encoding="utf-8")
    assert "<table" in page and ("data:image" in page or "<svg" in page)


def test_export_writes_the_chosen_eigenfunction(post):
    post("export --sigma 0 --index 1 --refine 1 -o coarse.vtu", SQUARE)
    post("export --sigma 0 -o fine.vtu", SQUARE)
    coarse, fine = meshio.read("coarse.vtu"), meshio.read("fine.vtu")
    assert len(coarse.points) < len(fine.points)
    assert np.abs(fine.point_data["u"]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("geometry", "limit", "rate"),
    [
        ("--area 1 --perimeter 4", 8, -1 / 2),
        ("--area 1 --perimeter 4 --dirichlet-perimeter 1", 6, -1 / 2),
        ("--dimension 3 --volume 4*pi/3 --surface 4*pi", 6, -1 / 3),
        ("--dimension 1 --length 2", 2, -1),
    ],
)
def test_gaps_of_plain_lists_take_the_geometry_from_flags(geometry, limit, rate, post):
    np.savetxt("robin.txt", ROBIN)
    np.savetxt("neumann.txt", NEUMANN)
    found = post(f"gaps robin.txt --neumann neumann.txt --sigma 1 --json {geometry}").json()
    assert (found["mean_gap"], found["limit"], found["conjectured_rate"]) == pytest.approx((GAPS.mean(), limit, rate))


@pytest.mark.parametrize(
    ("flags", "power", "mark"),
    [
        ("--column upper --neumann-column lower", 1, "."),
        ("--column 2 --neumann-column 1 --decimal point", 1, "."),
        ("--column 2 --neumann-column 1 --decimal comma", 1, ","),
        ("--column 2 --neumann-column 1 --wavenumbers", 0.5, "."),
    ],
)
def test_the_flags_that_say_how_to_read_a_list(flags, power, mark, post):
    rows = [f"{lower**power:.12f};{upper**power:.12f}" for lower, upper in zip(NEUMANN, ROBIN, strict=True)]
    Path("both.csv").write_text("\n".join(["lower;upper", *rows]).replace(".", mark))
    table = post(f"gaps both.csv --csv --full --error 1e-6 {flags}").columns()
    assert table["gap"] == pytest.approx(GAPS)
    assert table["gap_error"][1:] == pytest.approx(1e-6 / power * (ROBIN + NEUMANN)[1:], rel=0.01)


def test_stats_and_plot_read_a_plain_list(post):
    np.savetxt("rows.txt", ROBIN.reshape(-1, 4))
    np.savetxt("raised.txt", ROBIN + 100)
    flags = "--sigma 1 --area 1 --perimeter 4 --json"
    plain = post(f"stats rows.txt --column all {flags}").json()
    raised = post(f"stats raised.txt --potential-mean 100 {flags}").json()
    assert plain["count"] == 60 and math.isfinite(plain["weyl_remainder"]["mean"])
    assert raised["weyl_remainder"] == pytest.approx(plain["weyl_remainder"])
    post("plot counting rows.txt --column all --area 1 --perimeter 4 -o figure.svg")
    assert "<path" in Path("figure.svg").read_text()
