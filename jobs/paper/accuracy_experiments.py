"""Section 4 of the paper: how many eigenvalues a fixed discretisation with N unknowns gets right.

Each public function that takes the runs and the tables draws one figure, and adds its counts to the tables.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jobs.paper.result_tables import ResultTables
from jobs.paper.solving import PaperRuns, read_problem
from postprocess.arrays import Floats
from postprocess.figures.canvas import panels
from postprocess.figures.spectrum_figures import draw_errors, errors_against
from postprocess.spectrum import Spectrum

TOLERANCE = 1e-8  # the paper's threshold for a reliable eigenvalue
CONDITIONS = {0: r"Neumann, $\sigma$ = 0", 1: r"Robin, $\sigma$ = 1"}
DISK_BOUNDARY_EDGES = {5: 4, 12: 8}  # by the number of elements
# The eigenvalues that are solved, as a fraction of the unknowns: more than the paper claims to be accurate.
SOLVED_FRACTION = {"interval": 1, "square": 0.5, "disk": 0.3}
PAPER_CLAIM = {"interval": "0.6 N", "square": "0.4 N", "disk": "0.25 N"}


def element_unknowns(elements: int, boundary_edges: int, degree: int) -> int:
    """Return the unknowns E p² + B p/2 + 1 of a simply connected mesh with E quadrilaterals and B boundary edges."""
    return elements * degree**2 + boundary_edges * degree // 2 + 1


@dataclass(frozen=True)
class FixedSpace:
    """A problem file at one of the paper's sizes: N in 1D, N_p on the square, and the degree on the disk."""

    problem: str
    size: int

    @property
    def shape(self) -> str:
        return read_problem(self.problem)["domain"]["shape"]

    @property
    def elements(self) -> int:
        """The number of elements; 0 for a global polynomial basis."""
        return read_problem(self.problem)["discretization"].get("elements", 0)

    @property
    def degree(self) -> int:
        """The polynomial degree."""
        return self.size if self.elements else self.size - 1

    @property
    def unknowns(self) -> int:
        """The number N of unknowns."""
        if self.elements:
            return element_unknowns(self.elements, DISK_BOUNDARY_EDGES[self.elements], self.size)
        return self.size ** (1 if self.shape == "interval" else 2)

    @property
    def count(self) -> int:
        """The number of eigenvalues to solve: all in 1D; in 2D enough to pass the last accurate one."""
        return min(int(SOLVED_FRACTION[self.shape] * self.unknowns), read_problem(self.problem)["spectrum"]["count"])

    @property
    def label(self) -> str:
        """The sizes in the paper's notation, for a legend."""
        if self.shape == "interval":
            return f"$N$ = {self.unknowns}"
        return f"$N_E$ = {self.elements}, " * bool(self.elements) + f"$N_p$ = {self.size}, $N$ = {self.unknowns:,}"


@dataclass(frozen=True)
class AccuracyCounts:
    """How many eigenvalues of a spectrum, from index 1 on, agree with a reference within the tolerance."""

    errors: Floats  # relative, by index
    within: int  # how many are within the tolerance
    before_first_miss: int
    wrongly_good: int  # how many the solver marked good although they are not

    @classmethod
    def of(cls, spectrum: Spectrum, reference: Spectrum) -> "AccuracyCounts":
        errors = errors_against(spectrum, reference)[1]
        within = errors <= TOLERANCE
        return cls(
            errors, int(within.sum()), int(np.argmin(np.r_[within, False])), int(np.sum(spectrum.good & ~within))
        )


def _spaces(runs: PaperRuns, problem: str, *sizes: int) -> list[FixedSpace]:
    """Return a problem at these sizes, or at a third of them for --quick."""
    return [FixedSpace(problem, size // 3 if runs.quick else size) for size in sizes]


def _draw_panel(
    axes: Axes, runs: PaperRuns, tables: ResultTables, spaces: Sequence[FixedSpace], sigma: int, title: str
) -> None:
    """Solve a problem in several spaces, draw the errors against one reference, and add a row to the table for each."""
    reference = runs.reference(spaces[0].problem, max(space.count for space in spaces), sigma)
    series = []
    for space in spaces:
        spectrum = runs.at_degree(space.problem, space.degree, space.count, sigma)
        counts = AccuracyCounts.of(spectrum, reference)
        series.append((space.label, spectrum.indices, counts.errors))
        # An accurate eigenvalue in the last twentieth of those solved suggests that there are more beyond it.
        is_cut_short = counts.errors[-space.count // 20 :].min() <= TOLERANCE
        more = "at least " if is_cut_short and space.count < space.unknowns else ""
        potential = read_problem(space.problem)["equation"].get("potential", "0")
        tables.add(
            "accuracy",
            f"{space.shape}, V = {potential}"
            + (f", {space.elements} elements of degree {space.size}" if space.elements else ""),
            sigma,
            f"{space.unknowns:,}",
            f"{space.count:,}",
            f"{more}{counts.within:,} = {counts.within / space.unknowns:.3f} N",
            f"{counts.before_first_miss:,}",
            PAPER_CLAIM[space.shape],
            counts.wrongly_good,
        )
    draw_errors(axes, series, TOLERANCE, "relative error")
    axes.set_title(title, fontsize="medium")


def _both_conditions(runs: PaperRuns, tables: ResultTables, spaces: Sequence[FixedSpace]) -> Figure:
    """Draw the Neumann and the Robin problem side by side."""
    figure, pair = panels(2)
    for axes, (sigma, title) in zip(pair, CONDITIONS.items(), strict=True):
        _draw_panel(axes, runs, tables, spaces, sigma, title)
    return figure


def interval(runs: PaperRuns, tables: ResultTables) -> Figure:
    """Figure 2: the interval without a potential."""
    return _both_conditions(runs, tables, _spaces(runs, "accuracy-interval", 500, 1000, 2000))


def interval_harmonic(runs: PaperRuns, tables: ResultTables) -> Figure:
    """Figure 3: the interval with V = x²/2."""
    return _both_conditions(runs, tables, _spaces(runs, "accuracy-interval-harmonic", 500, 1000, 2000))


def square(runs: PaperRuns, tables: ResultTables) -> Figure:
    """Figure 4: the square without a potential."""
    return _both_conditions(runs, tables, _spaces(runs, "accuracy-square", 50, 80, 120))


def disk(runs: PaperRuns, tables: ResultTables) -> Figure:
    """Figure 5: the disk with 12 elements."""
    return _both_conditions(runs, tables, _spaces(runs, "accuracy-disk-12", 20, 30, 45))


def disk_degree_against_elements(runs: PaperRuns, tables: ResultTables) -> Figure:
    """Figure 7: the disk with 12 and with 5 elements, at about equal N."""
    return _both_conditions(runs, tables, _spaces(runs, "accuracy-disk-12", 45) + _spaces(runs, "accuracy-disk-5", 70))


def sine_potential(runs: PaperRuns, tables: ResultTables) -> Figure:
    """Figure 8: the square and the disk with V = 1 + sin(x + y)."""
    figure, (left, right) = panels(2)
    on_square = _spaces(runs, "accuracy-square-sine", 50, 80, 120)
    on_disk = _spaces(runs, "accuracy-disk-sine", 30, 50, 70)
    _draw_panel(left, runs, tables, on_square, 1, "square")
    _draw_panel(right, runs, tables, on_disk, 1, "disk")
    return figure
