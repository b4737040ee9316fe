"""Section 5 of the paper: the Robin-to-Neumann gaps, at parsem's own resolution."""

import re
from collections.abc import Callable, Sequence
from functools import cache

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jobs.paper.solving import Runs, settings
from jobs.paper.tables import Tables
from postprocess.figures.canvas import panels
from postprocess.figures.gap_figures import Series, draw_convergence, draw_gap_convergence, draw_gaps
from postprocess.statistics.gaps import Gaps

DOMAINS = ("square", "annulus", "triangle", "l-shape", "quarter-stadium", "mushroom")
SOLIDS = ("cube", "ball")
Case = tuple[str, float]  # a problem file and a sigma
Panel = tuple[Callable[[Axes, Series], None], str, Sequence[Case]]


def _shape(problem: str) -> str:
    return settings(problem)["domain"]["shape"]


def _potential(problem: str) -> str:
    equation = settings(problem)["equation"]
    return "step" if "breakpoints" in equation else equation.get("potential", "0")


def _typeset_potential(problem: str) -> str:
    text = _potential(problem)
    return "$V$ a step" if text == "step" else "$V = " + re.sub("sin|cos", r"\\\g<0>", text) + "$"


def _every_sigma(problem: str) -> list[Case]:
    return [(problem, sigma) for sigma in sorted(settings(problem)["equation"]["sigma"]) if sigma]


def _record(tables: Tables, problem: str, gaps: Gaps) -> None:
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


def _figure(runs: Runs, tables: Tables, layout: Sequence[Panel]) -> Figure:
    """A curve is named by what sets it apart from the others in its panel."""

    @cache
    def gaps_of(problem: str, sigma: float) -> Gaps:
        gaps = runs.resolved(problem).gaps(sigma)
        _record(tables, problem, gaps)
        return gaps

    figure, flat = panels(len(layout))
    for axes, (draw, title, cases) in zip(flat, layout, strict=True):
        traits = [(_shape(name), _typeset_potential(name), rf"$\sigma = {sigma}$") for name, sigma in cases]
        differing = [len(set(column)) > 1 for column in zip(*traits, strict=True)]
        names = [", ".join(text for text, differs in zip(row, differing, strict=True) if differs) for row in traits]
        draw(axes, [(name, gaps_of(*case)) for name, case in zip(names, cases, strict=True)])
        axes.set_title(title, fontsize="medium")
    return figure


def _both_rates(runs: Runs, tables: Tables, title: str, cases: Sequence[Case]) -> Figure:
    return _figure(runs, tables, [(draw_convergence, title, cases), (draw_gap_convergence, title, cases)])


def interval_gaps(runs: Runs, tables: Tables) -> Figure:
    layout = [(draw_gaps, rf"$V = x^2/2$, $\sigma = {sigma}$", [("interval-harmonic", sigma)]) for sigma in (1, -1)]
    figure = _figure(runs, tables, layout)
    for axes in figure.axes:
        axes.set_xscale("log")
        axes.autoscale(axis="x")
        axes.lines[0].set_markersize(4)  # on this scale the few first gaps are all that differs
    return figure


def interval_potentials(runs: Runs, tables: Tables) -> Figure:
    cases = [(f"interval-{name}", 1) for name in ("step", "harmonic", "sine", "cosine")]
    return _both_rates(runs, tables, r"$\sigma$ = 1", cases)


def interval_sigmas(runs: Runs, tables: Tables) -> Figure:
    return _both_rates(runs, tables, "$V = x^2/2$", _every_sigma("interval-harmonic"))


def domain_gaps(runs: Runs, tables: Tables) -> Figure:
    return _figure(runs, tables, [(draw_gaps, shape, [(f"{shape}-harmonic", 1)]) for shape in DOMAINS])


def rates_without_potential(runs: Runs, tables: Tables) -> Figure:
    by_domain = draw_convergence, r"$V$ = 0, $\sigma$ = 1", [(shape, 1) for shape in DOMAINS]
    by_sigma = draw_convergence, "quarter-stadium, $V$ = 0", _every_sigma("quarter-stadium")
    return _figure(runs, tables, [by_domain, by_sigma])


def rates_with_potential(runs: Runs, tables: Tables) -> Figure:
    by_domain = draw_convergence, r"$V = x^2 + y^2$, $\sigma$ = 1", [(f"{shape}-harmonic", 1) for shape in DOMAINS]
    potentials = [(f"quarter-stadium{suffix}", 1) for suffix in ("", "-harmonic", "-sine")]
    return _figure(runs, tables, [by_domain, (draw_convergence, r"quarter-stadium, $\sigma$ = 1", potentials)])


def solid_gaps(runs: Runs, tables: Tables) -> Figure:
    return _figure(runs, tables, [(draw_gaps, shape, [(shape, 1)]) for shape in SOLIDS])


def solid_rates(runs: Runs, tables: Tables) -> Figure:
    return _figure(runs, tables, [(draw_convergence, shape, _every_sigma(shape)) for shape in SOLIDS])
