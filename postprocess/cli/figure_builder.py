"""Building any kind of figure from the runs, lists and options of one command."""

import json
import math
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from postprocess.cli.sources import Source
from postprocess.errors import InputError
from postprocess.figures import domain_figures, gap_figures, level_figures, spectrum_figures
from postprocess.figures.canvas import literal, panels, typeset
from postprocess.statistics.gaps import Gaps
from postprocess.statistics.levels import Levels

GAP_FIGURES = {
    "gaps": gap_figures.draw_gaps,
    "convergence": gap_figures.draw_convergence,
    "gap-convergence": gap_figures.draw_gap_convergence,
    "gap-distribution": gap_figures.draw_distribution,
    "gap-maximum": gap_figures.draw_maximum,
    "derivative": gap_figures.draw_derivative,
}
COUNTING_FIGURES = {"counting": level_figures.draw_counting, "weyl": level_figures.draw_weyl}
LEVEL_FIGURES = {
    "spacings": level_figures.draw_spacings,
    "ratios": level_figures.draw_ratios,
    "number-variance": level_figures.draw_number_variance,
    "rigidity": level_figures.draw_rigidity,
    "form-factor": level_figures.draw_form_factor,
    "length-spectrum": level_figures.draw_length_spectrum,
}
DEFAULT_SIGMA_CURVES = 20
DEFAULT_EIGENFUNCTIONS = 6
MOST_EIGENFUNCTIONS = 48


@dataclass
class FigureBuilder:
    """Gathers the data for a kind of figure, with one curve per source and σ, and calls the function that draws it.

    Gaps and level statistics are computed once, since a report draws several figures of each.
    """

    sources: list[Source]
    options: Namespace
    reference: Source | None = None  # for the figure of errors
    axis_limits: dict[str, list[float]] = field(default_factory=dict)  # xlim and ylim

    def figure(self, kind: str) -> Figure:
        """Return the figure of one of the kinds in `options.PLOT_KINDS`."""
        if kind == "mesh":
            return domain_figures.mesh_figure([self._mesh(source) for source in self.sources])
        if kind == "eigenfunctions":
            return domain_figures.eigenfunction_figure(self._eigenfunctions())
        figure, (axes,) = panels(1)
        # Set first, so that long series are thinned within these limits.
        axes.set(**self.axis_limits)
        if kind in GAP_FIGURES:
            GAP_FIGURES[kind](axes, self.gaps)
            if kind == "gaps" and len(self.gaps) == 1:
                axes.set_title(self.gaps[0][0], fontsize="medium")
        elif kind in COUNTING_FIGURES:
            COUNTING_FIGURES[kind](axes, self._series(lambda source, sigma: source.all_levels(sigma)))
        elif kind in LEVEL_FIGURES:
            LEVEL_FIGURES[kind](axes, self.levels)
        elif kind == "error":
            self._draw_errors(axes)
        else:
            runs = [(_source_label(s), [s.spectrum(sigma) for sigma in self._run_sigmas(s)]) for s in self.sources]
            spectrum_figures.draw_sigma(axes, runs, None if self.options.indices else DEFAULT_SIGMA_CURVES)
        return figure

    @cached_property
    def gaps(self) -> list[tuple[str, Gaps]]:
        """The labelled gaps of every source and σ."""
        return self._series(Source.gaps, robin=True)

    @cached_property
    def levels(self) -> list[tuple[str, Levels]]:
        """The labelled level statistics of every source and σ."""
        return self._series(Source.levels)

    def sigmas(self, source: Source, robin: bool = False) -> list[Any]:
        """Return the values of σ to draw: those of --sigma, or else all of the run. A list without --sigma has [None].

        With `robin`, σ = 0 is left out, since its gaps vanish.
        """
        if source.run is None:
            return self.options.sigma or [None]
        source.run.require_started()
        if not self.options.sigma:
            return source.robin_sigmas() if robin else source.run.sigmas
        chosen = sorted({source.run.find_sigma(sigma) for sigma in self.options.sigma})
        return [sigma for sigma in chosen if sigma or not robin] or chosen

    def _run_sigmas(self, source: Source) -> list[float]:
        """Return the values of σ to draw, for a figure that a plain list cannot give."""
        source.require_run()
        return self.sigmas(source)

    def _series(self, make: Callable[[Source, Any], Any], robin: bool = False) -> list[tuple[str, Any]]:
        """Return the label and `make(source, sigma)` for every source and σ."""
        return [
            (self._curve_label(source, sigma, len(self.sigmas(source, robin)) > 1), make(source, sigma))
            for source in self.sources
            for sigma in self.sigmas(source, robin)
        ]

    def _curve_label(self, source: Source, sigma: float | None, several: bool) -> str:
        """Label a curve by its source and σ. A label from --labels stands alone if its source has one curve."""
        if sigma is None or (source.label is not None and not several):
            return _source_label(source)
        condition = "Dirichlet" if sigma == math.inf else f"σ = {sigma:.6g}".replace("= -", "= \N{MINUS SIGN}")
        return ", ".join(filter(None, [_source_label(source), condition]))

    def _draw_errors(self, axes: Axes) -> None:
        """Draw the errors of every spectrum, and the tightest tolerance among the runs."""
        series = [(label, indices, errors) for label, (indices, errors) in self._series(self._errors)]
        tolerance = min((source.run.header["tolerance"] for source in self.sources if source.run), default=math.inf)
        y_label = (
            f"relative error against {literal(self.reference.name)}" if self.reference else "estimated relative error"
        )
        spectrum_figures.draw_errors(axes, series, tolerance, y_label)

    def _errors(self, source: Source, sigma: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Return indices, and the error estimates there or else the relative differences from the reference."""
        spectrum = source.spectrum(sigma)
        if self.reference is None:
            return spectrum.indices, spectrum.errors
        reference = self.reference.spectrum(sigma)
        return spectrum_figures.errors_against(
            spectrum, replace(reference, error_floor=spectrum.error_floor) if source.run else reference
        )

    def _mesh(self, source: Source) -> tuple[str, np.ndarray, np.ndarray, list[str]]:
        """Return a run's mesh as `mesh_figure` takes it."""
        run = source.require_run()
        index = self.options.index[-1][1] if self.options.index else None
        outline = run.outline(self.options.sigma[0] if self.options.sigma else None, index)
        if outline is None:
            where = f" for index {index}" if index else ""
            raise InputError(f"{source.path} holds no mesh{where}. Only a slice solved by --method element has one.")
        return _source_label(source), *outline, list(json.loads(run.header["parts"]))

    def _eigenfunctions(self) -> list[tuple[str, Any]]:
        """Return the labelled eigenfunctions to draw: those of --index, or the first few of every source and σ."""
        wanted = [
            (source, sigma, index)
            for source in self.sources
            for sigma in self._run_sigmas(source)
            for index in source.eigenfunction_indices(sigma)[: None if self.options.index else DEFAULT_EIGENFUNCTIONS]
        ]
        if not wanted:
            raise InputError("No eigenfunction is stored. Repeat the `parsem solve` command with --eigenfunctions 1-6.")
        if self.options.index and len(wanted) > MOST_EIGENFUNCTIONS:
            raise InputError(
                f"One figure holds {MOST_EIGENFUNCTIONS} eigenfunctions. Choose fewer with --index or --sigma."
            )
        return [
            (self._curve_label(source, sigma, len(self._run_sigmas(source)) > 1), source.eigenfunction(index, sigma))
            for source, sigma, index in wanted[:MOST_EIGENFUNCTIONS]
        ]


def _source_label(source: Source) -> str:
    """Return a source's label from --labels, or else its name, ready for Matplotlib."""
    return literal(source.name) if source.label is None else typeset(source.label)
