"""Section 4 of the paper: how many eigenvalues a fixed discretisation gets right."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jobs.paper.solving import Runs, settings
from jobs.paper.tables import Tables
from postprocess.arrays import Floats
from postprocess.figures.canvas import panels
from postprocess.figures.spectrum_figures import draw_errors, errors_against
from postprocess.spectrum import Spectrum

TOLERANCE = 1e-8
CONDITIONS = {0: r"Neumann, $\sigma$ = 0", 1: r"Robin, $\sigma$ = 1"}
DISK_RIM_EDGES = {5: 4, 12: 8}


def element_unknowns(elements: int, rim_edges: int, degree: int) -> int:
    return elements * degree**2 + rim_edges * degree // 2 + 1


@dataclass(frozen=True)
class Space:
    """A problem file at one of the paper's sizes: N in 1D, N_p on the square, the degree on the disk."""

    problem: str
    size: int

    @property
    def shape(self) -> str:
        return settings(self.problem)["domain"]["shape"]

    @property
    def elements(self) -> int:
        return settings(self.problem)["discretization"].get("elements", 0)

    @property
    def degree(self) -> int:
        return self.size if self.elements else self.size - 1

    @property
    def unknowns(self) -> int:
        if self.elements:
            return element_unknowns(self.elements, DISK_RIM_EDGES[self.elements], self.size)
        return self.size ** (1 if self.shape == "interval" else 2)

    @property
    def count(self) -> int:
        """All in 1D; in 2D enough to pass the last good one, up to the file's count."""
        share = {"interval": 1, "square": 0.5, "disk": 0.3}[self.shape]
        return min(int(share * self.unknowns), settings(self.problem)["spectrum"]["count"])

    @property
    def label(self) -> str:
        if self.shape == "interval":
            return f"$N$ = {self.unknowns}"
        return f"$N_E$ = {self.elements}, " * bool(self.elements) + f"$N_p$ = {self.size}, $N$ = {self.unknowns:,}"


@dataclass(frozen=True)
class Score:
    """A spectrum from index 1 on, against a reference."""

    errors: Floats
    within: int  # the tolerance
    unbroken: int  # before the first miss
    wrongly_good: int

    @classmethod
    def of(cls, spectrum: Spectrum, reference: Spectrum) -> "Score":
        errors = errors_against(spectrum, reference)[1]
        within = errors <= TOLERANCE
        return cls(
            errors, int(within.sum()), int(np.argmin(np.r_[within, False])), int(np.sum(spectrum.good & ~within))
        )


def _spaces(runs: Runs, problem: str, *sizes: int) -> list[Space]:
    return [Space(problem, size // 3 if runs.quick else size) for size in sizes]


def _panel(axes: Axes, runs: Runs, tables: Tables, spaces: Sequence[Space], sigma: int, title: str) -> None:
    reference = runs.reference(spaces[0].problem, max(space.count for space in spaces), sigma)
    series = []
    for space in spaces:
        spectrum = runs.at_degree(space.problem, space.degree, space.count, sigma)
        score = Score.of(spectrum, reference)
        series.append((space.label, spectrum.indices, score.errors))
        # Good ones near the end of what was solved mean that there are more beyond it.
        ends_well = score.errors[-space.count // 20 :].min() <= TOLERANCE
        more = "at least " if ends_well and space.count < space.unknowns else ""
        potential = settings(space.problem)["equation"].get("potential", "0")
        tables.add(
            "accuracy",
            f"{space.shape}, V = {potential}"
            + (f", {space.elements} elements of degree {space.size}" if space.elements else ""),
            sigma,
            f"{space.unknowns:,}",
            f"{space.count:,}",
            f"{more}{score.within:,} = {score.within / space.unknowns:.3f} N",
            f"{score.unbroken:,}",
            {"interval": "0.6 N", "square": "0.4 N", "disk": "0.25 N"}[space.shape],
            score.wrongly_good,
        )
    draw_errors(axes, series, TOLERANCE, "relative error")
    axes.set_title(title, fontsize="medium")


def _both_conditions(runs: Runs, tables: Tables, spaces: Sequence[Space]) -> Figure:
    figure, pair = panels(2)
    for axes, (sigma, title) in zip(pair, CONDITIONS.items(), strict=True):
        _panel(axes, runs, tables, spaces, sigma, title)
    return figure


def interval(runs: Runs, tables: Tables) -> Figure:
    return _both_conditions(runs, tables, _spaces(runs, "accuracy-interval", 500, 1000, 2000))


def interval_harmonic(runs: Runs, tables: Tables) -> Figure:
    return _both_conditions(runs, tables, _spaces(runs, "accuracy-interval-harmonic", 500, 1000, 2000))


def square(runs: Runs, tables: Tables) -> Figure:
    return _both_conditions(runs, tables, _spaces(runs, "accuracy-square", 50, 80, 120))


def disk(runs: Runs, tables: Tables) -> Figure:
    return _both_conditions(runs, tables, _spaces(runs, "accuracy-disk-12", 20, 30, 45))


def disk_degree_against_elements(runs: Runs, tables: Tables) -> Figure:
    return _both_conditions(runs, tables, _spaces(runs, "accuracy-disk-12", 45) + _spaces(runs, "accuracy-disk-5", 70))


def sine_potential(runs: Runs, tables: Tables) -> Figure:
    figure, (left, right) = panels(2)
    on_square = _spaces(runs, "accuracy-square-sine", 50, 80, 120)
    on_disk = _spaces(runs, "accuracy-disk-sine", 30, 50, 70)
    _panel(left, runs, tables, on_square, 1, "square")
    _panel(right, runs, tables, on_disk, 1, "disk")
    return figure
