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

from postprocess.boundary_functions import has_traces
from postprocess.cli.sources import Source
from postprocess.errors import InputError
from postprocess.figures import domain_figures, phase_space_figures, spectrum_figures
from postprocess.figures.canvas import literal, panels, typeset
from postprocess.figures.gap_figures import GAP_FIGURES
from postprocess.figures.level_figures import COUNTING_FIGURES, LEVEL_FIGURES
from postprocess.ranges import Range, union
from postprocess.spectrum import Spectrum, sigma_label
from postprocess.statistics.gaps import Gaps
from postprocess.statistics.levels import Levels
from postprocess.statistics.phase_space import Husimi, husimi, phase_space_measures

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
        if kind == "husimi":
            return phase_space_figures.husimi_figure(self._husimi_functions())
        figure, (axes,) = panels(1)
        # Set first, so that long series are thinned within these limits.
        axes.set(**self.axis_limits)
        if kind == "localisation" and not all(self._has_gaps(source) for source in self.sources):
            spectra = self._series(Source.spectrum)
            measured = [(label, phase_space_measures(spectrum), spectrum.indices) for label, spectrum in spectra]
            phase_space_figures.draw_localisation(axes, measured, "index $n$")
        elif kind in GAP_FIGURES:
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
        return ", ".join(filter(None, [_source_label(source), sigma_label(sigma)]))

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

    def _has_gaps(self, source: Source) -> bool:
        """Tell whether a run has σ = 0, and another σ is chosen."""
        return 0.0 in source.require_run().sigmas and any(self.sigmas(source))

    def _husimi_functions(self) -> list[tuple[str, Husimi]]:
        """Return the labelled Husimi functions to draw, with their gaps where those are known."""
        wanted = []
        for source in self.sources:
            sigmas = self.sigmas(source, robin=self._has_gaps(source))
            for sigma in sigmas:
                label = self._curve_label(source, sigma, len(sigmas) > 1)
                gaps = source.gaps(sigma) if sigma and self._has_gaps(source) else None
                gap_of = {} if gaps is None else dict(zip(gaps.indices.tolist(), gaps.gaps.tolist(), strict=True))
                spectrum = source.spectrum(sigma)
                for index in _husimi_indices(spectrum, gap_of, self.options.index):
                    gap = f", gap {gap_of[index]:.4g}".replace("-", "\N{MINUS SIGN}") if index in gap_of else ""
                    wanted.append((label + gap, spectrum, index))
        if self.options.index and len(wanted) > MOST_EIGENFUNCTIONS:
            raise InputError(f"One figure holds {MOST_EIGENFUNCTIONS} functions. Choose fewer with --index or --sigma.")
        return [(label, husimi(spectrum, index)) for label, spectrum, index in wanted[:MOST_EIGENFUNCTIONS]]


def _husimi_indices(spectrum: Spectrum, gap_of: dict[int, float], chosen: list[Range] | None) -> list[int]:
    """Return the indices of --index, or else a few: the highest, or those with the largest and the smallest gaps.

    The gaps are compared in the upper half of the spectrum, since the lowest levels show little of the rays.
    """
    if chosen:
        return [n for first, last in union(chosen) for n in range(first, last + 1)[: MOST_EIGENFUNCTIONS + 1]]
    spectrum.require_consecutive()
    indices = spectrum.indices[has_traces(spectrum.boundary_functions, spectrum.indices)].tolist()
    indices = indices[len(indices) // 2 :] or spectrum.indices[-1:].tolist()
    ranked = sorted((n for n in indices if n in gap_of), key=lambda n: -abs(gap_of[n]))
    half = DEFAULT_EIGENFUNCTIONS // 2
    return list(dict.fromkeys(ranked[:half] + ranked[-half:])) or indices[-DEFAULT_EIGENFUNCTIONS:]


def _source_label(source: Source) -> str:
    """Return a source's label from --labels, or else its name, ready for Matplotlib."""
    return literal(source.name) if source.label is None else typeset(source.label)
