"""Building any kind of figure from the runs, lists and options of one command."""

import json
import math
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from postprocess.boundary_functions import has_traces
from postprocess.cli.sources import Source
from postprocess.errors import InputError
from postprocess.figures import domain_figures, phase_space_figures, spectrum_figures
from postprocess.figures.canvas import COLOURS, literal, make_room_for_legend, panels, typeset
from postprocess.figures.gap_figures import GAP_FIGURES
from postprocess.figures.level_figures import COUNTING_FIGURES, LEVEL_FIGURES
from postprocess.ranges import Range, union
from postprocess.spectrum import Spectrum, describe_sigma, sigma_label
from postprocess.statistics.phase_space import Husimi, husimi, phase_space_measures

DEFAULT_SIGMA_CURVES = 20
DEFAULT_EIGENFUNCTIONS = 6
MOST_EIGENFUNCTIONS = 48
# Without --sigma, a run with more values of σ than there are colours is a sweep, of which a figure shows only so many.
SWEEP_CURVES = 4
SWEEP_PANELS = 1  # where each σ takes several panels


@dataclass
class FigureBuilder:
    """Gathers the data for a kind of figure, with one curve per source and σ, and calls the function that draws it."""

    sources: list[Source]
    options: Namespace
    reference: Source | None = None  # for the figure of errors
    axis_limits: dict[str, list[float]] = field(default_factory=dict)  # xlim and ylim
    notes: list[str] = field(default_factory=list, init=False)  # on the values of σ that the last figure leaves out

    def figure(self, kind: str) -> Figure:
        """Return the figure of one of the kinds in `options.PLOT_KINDS`."""
        self.notes = []
        if kind in ("eigenfunctions", "sigma"):
            for source in self.sources:
                source.require_run()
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
            gaps = self._series(Source.gaps, robin=True)
            GAP_FIGURES[kind](axes, gaps)
            if kind == "gaps" and len(gaps) == 1:
                axes.set_title(gaps[0][0], fontsize="medium")
        elif kind in COUNTING_FIGURES:
            COUNTING_FIGURES[kind](axes, self._series(lambda source, sigma: source.all_levels(sigma)))
        elif kind in LEVEL_FIGURES:
            LEVEL_FIGURES[kind](axes, self._series(Source.levels))
        elif kind == "error":
            self._draw_errors(axes)
        else:
            runs = [(_source_label(s), [s.spectrum(sigma) for sigma in self.sigmas(s)]) for s in self.sources]
            spectrum_figures.draw_sigma(axes, runs, None if self.options.indices else DEFAULT_SIGMA_CURVES)
        make_room_for_legend(figure)
        return figure

    def sigmas(self, source: Source, robin: bool = False) -> list[Any]:
        """Return the values of σ of --sigma, or else all of the run. A list without --sigma has [None].

        With `robin`, σ = 0 is left out, since its gaps vanish.
        """
        if source.run is None:
            return self.options.sigma or [None]
        source.run.require_started()
        if not self.options.sigma:
            return source.robin_sigmas() if robin else source.run.sigmas
        chosen = sorted({source.run.find_sigma(sigma) for sigma in self.options.sigma})
        return [sigma for sigma in chosen if sigma or not robin] or chosen

    def _drawn_sigmas(self, source: Source, robin: bool = False, most: int = SWEEP_CURVES) -> list[Any]:
        """Return `sigmas`; of a sweep without --sigma only `most`, evenly spread down from the last, and a note."""
        sigmas = self.sigmas(source, robin)
        if self.options.sigma or len(sigmas) <= len(COLOURS):
            return sigmas
        drawn = [sigmas[round(at)] for at in np.linspace(len(sigmas) - 1, 0, most)[::-1]]
        self.notes.append(
            f"Of the {len(sigmas)} values of sigma in {source.name}, this shows "
            f"{', '.join(map(describe_sigma, drawn))}. --sigma chooses others."
        )
        return drawn

    def _series(self, make: Callable[[Source, Any], Any], robin: bool = False) -> list[tuple[str, Any]]:
        """Return the label and `make(source, sigma)` for every source and every σ that is drawn."""
        return [
            (self._curve_label(source, sigma, len(self.sigmas(source, robin)) > 1), make(source, sigma))
            for source in self.sources
            for sigma in self._drawn_sigmas(source, robin)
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
            for sigma in self._drawn_sigmas(source, most=SWEEP_CURVES if self.options.index else SWEEP_PANELS)
            for index in source.eigenfunction_indices(sigma)[: None if self.options.index else DEFAULT_EIGENFUNCTIONS]
        ]
        if not wanted:
            raise InputError("No eigenfunction is stored. Repeat the `parsem solve` command with --eigenfunctions 1-6.")
        if self.options.index and len(wanted) > MOST_EIGENFUNCTIONS:
            raise InputError(
                f"One figure holds {MOST_EIGENFUNCTIONS} eigenfunctions. Choose fewer with --index or --sigma."
            )
        return [
            (self._curve_label(source, sigma, len(self.sigmas(source)) > 1), source.eigenfunction(index, sigma))
            for source, sigma, index in wanted[:MOST_EIGENFUNCTIONS]
        ]

    def _has_gaps(self, source: Source) -> bool:
        """Tell whether a run has σ = 0, and another σ is chosen."""
        return 0.0 in source.require_run().sigmas and any(self.sigmas(source))

    def _husimi_functions(self) -> list[tuple[str, Husimi]]:
        """Return the labelled Husimi functions to draw, with their gaps where those are known."""
        wanted = []
        for source in self.sources:
            robin = self._has_gaps(source)
            for sigma in self._drawn_sigmas(source, robin, SWEEP_CURVES if self.options.index else SWEEP_PANELS):
                label = self._curve_label(source, sigma, len(self.sigmas(source, robin)) > 1)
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
