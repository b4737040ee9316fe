"""Section 5 of the paper: the Robin-to-Neumann gaps, on meshes that parsem chooses for the tolerance.

Each public function draws one figure, and adds its fitted limits and rates to the tables.
"""

import re
from collections.abc import Callable, Sequence
from functools import cache

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jobs.paper.result_tables import ResultTables
from jobs.paper.solving import PaperRuns, read_problem
from postprocess.figures.canvas import panels
from postprocess.figures.gap_figures import Series, draw_convergence, draw_gap_convergence, draw_gaps
from postprocess.statistics.gaps import Gaps

DOMAINS = ("square", "annulus", "triangle", "l-shape", "quarter-stadium", "mushroom")
SOLIDS = ("cube", "ball")
Curve = tuple[str, float]  # a problem file and a sigma
Panel = tuple[Callable[[Axes, Series], None], str, Sequence[Curve]]  # what is drawn, the title and the curves


def _shape(problem: str) -> str:
    return read_problem(problem)["domain"]["shape"]


def _potential(problem: str) -> str:
    """Return a problem's potential as text; the piecewise constant one is "step"."""
    equation = read_problem(problem)["equation"]
    return "step" if "breakpoints" in equation else equation.get("potential", "0")


def _typeset_potential(problem: str) -> str:
    """Return a problem's potential for a legend."""
    text = _potential(problem)
    return "$V$ a step" if text == "step" else "$V = " + re.sub("sin|cos", r"\\\g<0>", text) + "$"


def _every_sigma(problem: str) -> list[Curve]:
    """Return a curve for each σ of a problem file, other than 0."""
    return [(problem, sigma) for sigma in sorted(read_problem(problem)["equation"]["sigma"]) if sigma]


def _record(tables: ResultTables, problem: str, gaps: Gaps) -> None:
    """Add a run's mean gap and fits to the tables."""
    assert gaps.mean_gaps is not None and gaps.limit is not None
    case = _shape(problem), _potential(problem), f"{gaps.sigma:g}", f"{len(gaps.gaps):,}"
    mean = gaps.mean_gaps[-1]
    tables.add(
        "gaps",
        *case,
        f"{mean:.6f}" + " (outside the tolerance)" * bool(gaps.outside_tolerance),
        f"{gaps.limit:.6f}",
        gaps.extrapolated_limit.estimate(),
        gaps.rate.estimate(),
        "-1" if gaps.dimension == 1 else f"-1/{gaps.dimension}",
    )
    if gaps.dimension == 1:
        tables.add("single gaps", *case[1:], f"{gaps.gaps[-1] - gaps.limit:.2e}", gaps.gap_rate.estimate(), "-2")


def _figure(runs: PaperRuns, tables: ResultTables, layout: Sequence[Panel]) -> Figure:
    """Solve and draw these panels. A curve's label names only what distinguishes it from the others in its panel."""

    @cache
    def gaps_of(problem: str, sigma: float) -> Gaps:
        gaps = runs.at_tolerance(problem).gaps(sigma)
        _record(tables, problem, gaps)
        return gaps

    figure, all_axes = panels(len(layout))
    for axes, (draw, title, curves) in zip(all_axes, layout, strict=True):
        properties = [(_shape(name), _typeset_potential(name), rf"$\sigma = {sigma}$") for name, sigma in curves]
        differing = [len(set(column)) > 1 for column in zip(*properties, strict=True)]
        names = [", ".join(text for text, differs in zip(row, differing, strict=True) if differs) for row in properties]
        draw(axes, [(name, gaps_of(*curve)) for name, curve in zip(names, curves, strict=True)])
        axes.set_title(title, fontsize="medium")
    return figure


def _both_rates(runs: PaperRuns, tables: ResultTables, title: str, curves: Sequence[Curve]) -> Figure:
    """Draw the convergence of G_n beside that of g_n."""
    return _figure(runs, tables, [(draw_convergence, title, curves), (draw_gap_convergence, title, curves)])


def interval_gaps(runs: PaperRuns, tables: ResultTables) -> Figure:
    """Figure 9: the gaps on the interval, for σ = 1 and -1."""
    layout = [(draw_gaps, rf"$V = x^2/2$, $\sigma = {sigma}$", [("interval-harmonic", sigma)]) for sigma in (1, -1)]
    figure = _figure(runs, tables, layout)
    for axes in figure.axes:
        axes.set_xscale("log")
        axes.autoscale(axis="x")
        axes.lines[0].set_markersize(4)  # only the first few gaps differ visibly from the limit
    return figure


def interval_potentials(runs: PaperRuns, tables: ResultTables) -> Figure:
    """Figure 10: the rates on the interval, for four potentials."""
    curves = [(f"interval-{name}", 1) for name in ("step", "harmonic", "sine", "cosine")]
    return _both_rates(runs, tables, r"$\sigma$ = 1", curves)


def interval_sigmas(runs: PaperRuns, tables: ResultTables) -> Figure:
    """Figure 11: the rates on the interval, for several σ."""
    return _both_rates(runs, tables, "$V = x^2/2$", _every_sigma("interval-harmonic"))


def domain_gaps(runs: PaperRuns, tables: ResultTables) -> Figure:
    """Figure 13: the gaps on the six plane domains, with V = x² + y²."""
    return _figure(runs, tables, [(draw_gaps, shape, [(f"{shape}-harmonic", 1)]) for shape in DOMAINS])


def rates_without_potential(runs: PaperRuns, tables: ResultTables) -> Figure:
    """Figure 14: the rates in 2D with V = 0, by domain and by σ."""
    by_domain = draw_convergence, r"$V$ = 0, $\sigma$ = 1", [(shape, 1) for shape in DOMAINS]
    by_sigma = draw_convergence, "quarter-stadium, $V$ = 0", _every_sigma("quarter-stadium")
    return _figure(runs, tables, [by_domain, by_sigma])


def rates_with_potential(runs: PaperRuns, tables: ResultTables) -> Figure:
    """Figure 15: the rates in 2D, by domain and by potential."""
    by_domain = draw_convergence, r"$V = x^2 + y^2$, $\sigma$ = 1", [(f"{shape}-harmonic", 1) for shape in DOMAINS]
    potentials = [(f"quarter-stadium{suffix}", 1) for suffix in ("", "-harmonic", "-sine")]
    return _figure(runs, tables, [by_domain, (draw_convergence, r"quarter-stadium, $\sigma$ = 1", potentials)])


def solid_gaps(runs: PaperRuns, tables: ResultTables) -> Figure:
    """Figure 16: the gaps on the cube and the ball."""
    return _figure(runs, tables, [(draw_gaps, shape, [(shape, 1)]) for shape in SOLIDS])


def solid_rates(runs: PaperRuns, tables: ResultTables) -> Figure:
    """Figure 17: the rates on the cube and the ball, for several σ."""
    return _figure(runs, tables, [(draw_convergence, shape, _every_sigma(shape)) for shape in SOLIDS])
