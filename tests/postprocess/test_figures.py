import base64
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib import rcParams
from matplotlib.image import imread

from postprocess import html_page
from postprocess.cli import figure_commands
from postprocess.cli.figure_builder import FigureBuilder
from postprocess.cli.options import PLOT_KINDS, parse
from postprocess.cli.sources import open_sources
from postprocess.figures.canvas import panels, plot_line, plot_points, save
from postprocess.summaries import rounded

pytestmark = pytest.mark.filterwarnings("ignore::postprocess.DataWarning")


@pytest.fixture(scope="module")
def run(new_folder):
    folder = new_folder().fill([0, 1, np.inf], 200)
    corners = np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]])
    stored = {
        "outline/edges": corners[[[0, 1], [1, 3], [3, 2], [2, 0], [0, 3]]],
        "outline/parts": np.array([0, 0, 0, 0, -1]),
        "eigenfunctions/1/degrees": np.array([[1, 1]]),
        "eigenfunctions/1/points": corners,
        "eigenfunctions/1/values": np.ones(4),
    }
    folder.slice(0, 1, 200, datasets=stored)
    folder.slice_with_traces(1, 1, 200)
    return folder


def drawn(*words):
    options = parse(["plot", *map(str, words), "-o", "unused.png"])
    sources = open_sources(options.runs, options)
    reference = open_sources([options.reference], options)[0] if options.reference else None
    return FigureBuilder(sources, options, reference).figure(options.kind).axes[0]


@pytest.mark.parametrize("kind", PLOT_KINDS)
def test_every_kind_has_data_and_labelled_axes(run, kind):
    axes = drawn(kind, run)
    assert axes.has_data() and axes.get_xlabel() and axes.get_ylabel()


def test_the_convergence_figure_shows_the_distance_and_the_reference_slope(run, exact):
    curve, slope = drawn("convergence", run).lines
    means = np.cumsum(exact.rectangle(1, 200) - exact.rectangle(0, 200)) / np.arange(1, 201)
    assert curve.get_ydata() == pytest.approx(np.abs(means - 4 * sum(exact.sides) / np.prod(exact.sides)))
    assert np.polyfit(*np.log(slope.get_xydata().T), 1)[0] == pytest.approx(-0.5)


def test_errors_are_measured_against_another_run(run, folder, exact):
    folder.request(1, 1, 50), folder.slice(1, 1, 50, shift=1e-3)
    errors = drawn("error", folder, "--reference", run).lines[0].get_ydata()
    assert errors == pytest.approx(1e-3 / exact.rectangle(1, 50))


def test_a_million_points_are_thinned_without_losing_an_outlier():
    y = np.random.default_rng(0).random(10**6)
    y[123_456], y[654_321] = 9, -9
    _, (axes,) = panels(1)
    plot_line(axes, np.arange(10**6), y), plot_points(axes, np.arange(10**6), y)
    for thinned, most in zip(axes.lines, (3000, 30_000), strict=True):
        assert len(thinned.get_xdata()) < most and {123_456, 654_321} <= set(thinned.get_xdata())


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.PDF", b"%PDF"), ("new/a.svg", b"<?xml")])
def test_the_three_formats_take_any_label(run, post, tmp_path, name, start):
    assert post("plot", "ratios", run, run, "--labels", r"$\oops", "_$", "-o", tmp_path / name).code == 0
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["gaps", "-o", "a.jpg"], ".png, .pdf or .svg"),
        (["convergence", "--sigma", "inf", "-o", "a.png"], "no limit"),
        (["gaps", "--distinct", "-o", "a.png"], "--distinct belongs to"),
        (["convergence", "--xlim", "0", "9", "-o", "a.png"], "logarithmic"),
        (["gaps", "--ylim", "2", "-1", "-o", "a.png"], "lower end first"),
        (["gaps", "--size", "800", "600", "-o", "a.png"], "inches"),
        (["gaps", "--style", "none.mplstyle", "-o", "a.png"], "--style"),
        (["mesh", "--sigma", "1", "-o", "a.png"], "no mesh"),
        (["eigenfunctions", "--sigma", "1", "-o", "a.png"], "--eigenfunctions"),
        (["husimi", "--sigma", "0", "-o", "a.png"], "--boundary-functions"),
        (["husimi", "--index", "201", "-o", "a.png"], "no level 201, only 1-200"),
        (["husimi", "--index", "1-9999999999", "-o", "a.png"], "Choose fewer"),
    ],
)
def test_a_figure_that_cannot_be_drawn_leaves_no_file(run, post, tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    result = post("plot", words[0], run, *words[1:])
    assert result.code == 2 and cause in result.err and not list(tmp_path.iterdir())


def test_a_figure_is_fitted_to_a_journals_column(run, post, tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(
        figure_commands, "save", lambda figure, *rest, **more: (figures.append(figure), save(figure, *rest, **more))
    )
    options = ["--size", 3.4, 2.6, "--dpi", 100, "--font-size", 8, "--serif", "--xlim", 50, 100, "--legend", "none"]
    assert post("plot", "gaps", run, *options, "--title", r"$V = x^2$", "-o", tmp_path / "a.png").code == 0
    (axes,) = figures[0].axes
    assert imread(tmp_path / "a.png").shape[:2] == (260, 340)
    assert (axes.get_title(), axes.get_legend(), axes.get_xlim()) == ("$V = x^2$", None, (50, 100))
    assert axes.xaxis.label.get_fontsize() == 8 and axes.xaxis.label.get_fontfamily() == ["STIXGeneral"]
    assert len(axes.lines[0].get_xdata()) == 53 and rcParams["font.size"] == 10


def test_each_limit_is_named_by_its_value(folder, exact):
    limit = 4 * sum(exact.sides) / np.prod(exact.sides)
    texts = [text.get_text() for text in drawn("gaps", folder.fill([0, 1, 2], 60)).get_legend().get_texts()]
    assert [float(text.rpartition("= ")[2][:-1]) for text in texts[2:]] == pytest.approx([limit, 2 * limit], rel=1e-4)


def test_a_figure_of_a_sweep_shows_a_few_sigmas_and_says_which(folder, post, tmp_path):
    folder.fill(range(11), 20)
    result = post("plot", "gap-distribution", folder, "-o", tmp_path / "a.png")
    assert result.code == 0 and "Of the 10 values of sigma in rectangle, this shows 1, 4, 7, 10." in result.err
    assert len(drawn("gap-distribution", folder).patches) == 4
    assert len(drawn("sigma", folder).lines[0].get_xdata()) == 11


def test_a_range_chooses_the_sigmas_and_a_long_legend_leaves_the_panel_its_width(folder, post):
    folder.fill(range(11), 20)
    few, many = (drawn("gap-distribution", folder, "--sigma", *words) for words in (["1"], ["1:9", "10"]))
    assert len(many.patches) == 10
    for axes in (few, many):
        axes.figure.draw_without_rendering()
    assert many.bbox.width == pytest.approx(few.bbox.width, rel=0.1)
    assert "takes one value" in post("gaps", folder, "--sigma", "1:9").err


def test_the_report_is_self_contained_and_escapes_text(run, post, tmp_path):
    run.slice(1, 1, 200, error=1e-6, advice="<i>advice</i>")
    result = post("report", run, "--sigma", 1, "--title", "<script>alert(1)</script>", "-o", tmp_path / "page.html")
    run.slice_with_traces(1, 1, 200)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    tags = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append(tag)
    parser.feed(page)
    assert result.code == 1 and "MISSED by 200" in page and "mean gap G_n" in page and "mean spacing ratio" in page
    assert not {"script", "link", "b", "i"} & set(tags) and "x &lt; 0 &amp; &lt;b&gt;" in page
    sources = re.findall(r'src="data:image/png;base64,([^"]*)"', page)
    assert len(sources) == tags.count("img") == 14
    assert all(base64.b64decode(source).startswith(b"\x89PNG") for source in sources)


def test_the_report_has_a_column_per_sigma_no_spurious_digits_and_warnings_that_name_sigma(
    folder, post, exact, monkeypatch
):
    monkeypatch.setattr(figure_commands, "_subsection", lambda title, *_: html_page.Subsection(title))
    folder.fill([0], 60).request(2, 1, 70), folder.slice(2, 1, 70, error=3e-9)
    result = post("report", folder, "-o", folder.path / "page.html")
    page = (folder.path / "page.html").read_text(encoding="utf-8")
    tables = [
        [re.findall(r"<t[hd][^>]*>(.*?)</t[hd]>", row) for row in table.split("</tr>")[:-1]]
        for table in re.findall(r"<table>(.*?)</table>", page)
    ]
    assert [table[0][1:] for table in tables[1:]] == [["σ = 0", "σ = 2"]] * 2 + [["σ = 2"], ["σ = 0", "σ = 2"]]
    rows = {label: cells for label, *cells in tables[2]}
    assert rows["n = 1"][1] == f"{exact.rectangle(2, 1)[0]:.8f} +- 2e-08"
    assert list(rows)[-2:] == ["n = 60", "n = 70"] and rows["n = 60"][1] == rows["n = 70"][0] == ""
    warnings = re.findall(r'<p class="warning">(.*?)</p>', page)
    assert (
        sorted(text[:9] for text in warnings) == ["sigma = 0", "sigma = 2", "sigma = 2"] and warnings[0] in result.err
    )


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (19.739208802178716, 2e-7, "19.7392088"),
        (19.739208802178716, 0, "19.73920880217872"),
        (-3e-13, 1e-11, "0"),
        (123456.789, 300, "1.235e+05"),
        (1.23456e-7, 9.6e-11, "1.235e-07"),
        (5.0, np.inf, "unknown"),
    ],
)
def test_a_value_ends_at_the_first_digit_of_its_error(value, error, text):
    assert rounded(value, error) == text


def test_the_limit_on_digits_does_not_depend_on_the_first_digit():
    assert [rounded(value, 1e-9, 5) for value in (1.23456, 9.64586)] == ["1.2346", "9.6459"]
