"""Every kind of figure, from the runs and the options of one command."""

import json
import math
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from postprocess.cli.sources import Source
from postprocess.errors import InputError
from postprocess.figures import domains, gaps, levels, spectra
from postprocess.figures.canvas import literal, panels, typeset
from postprocess.statistics.gaps import Gaps
from postprocess.statistics.levels import Levels

OF_GAPS = {
    "gaps": gaps.draw_gaps,
    "convergence": gaps.draw_convergence,
    "gap-convergence": gaps.draw_gap_convergence,
    "gap-distribution": gaps.draw_distribution,
    "gap-maximum": gaps.draw_maximum,
    "derivative": gaps.draw_derivative,
}
OF_COUNTS = {"counting": levels.draw_counting, "weyl": levels.draw_weyl}
OF_LEVELS = {
    "spacings": levels.draw_spacings,
    "ratios": levels.draw_ratios,
    "number-variance": levels.draw_number_variance,
    "rigidity": levels.draw_rigidity,
    "form-factor": levels.draw_form_factor,
    "length-spectrum": levels.draw_length_spectrum,
}
DEFAULT_EIGENFUNCTIONS = 6
MOST_EIGENFUNCTIONS = 48


@dataclass
class Gallery:
    sources: list[Source]
    options: Namespace
    reference: Source | None = None
    view: dict[str, list[float]] = field(default_factory=dict)  # xlim and ylim

    def figure(self, kind: str) -> Figure:
        if kind == "mesh":
            return domains.mesh_figure([self._mesh(source) for source in self.sources])
        if kind == "eigenfunctions":
            return domains.eigenfunction_figure(self._eigenfunctions())
        figure, (axes,) = panels(1)
        # Set first, so that long series are thinned to this view.
        axes.set(**self.view)
        if kind in OF_GAPS:
            OF_GAPS[kind](axes, self.gaps)
            if kind == "gaps" and len(self.gaps) == 1:
                axes.set_title(self.gaps[0][0], fontsize="medium")
        elif kind in OF_COUNTS:
            OF_COUNTS[kind](axes, self._series(lambda source, sigma: source.counted(sigma)))
        elif kind in OF_LEVELS:
            OF_LEVELS[kind](axes, self.levels)
        elif kind == "error":
            series = self._series(self._errors)
            tolerance = min((source.run.header["tolerance"] for source in self.sources if source.run), default=math.inf)
            what = (
                f"relative error against {literal(self.reference.name)}"
                if self.reference
                else "estimated relative error"
            )
            spectra.draw_errors(axes, [(name, n, errors) for name, (n, errors) in series], tolerance, what)
        else:
            runs = [(_caption(s), [s.spectrum(sigma) for sigma in self._sweep(s)]) for s in self.sources]
            spectra.draw_sigma(axes, runs, None if self.options.indices else 20)
        return figure

    @cached_property
    def gaps(self) -> list[tuple[str, Gaps]]:
        return self._series(Source.gaps, robin=True)

    @cached_property
    def levels(self) -> list[tuple[str, Levels]]:
        return self._series(Source.levels)

    def sigmas(self, source: Source, robin: bool = False) -> list[Any]:
        """Those of the options or else of the run; None for a list that was given none."""
        if source.run is None:
            return self.options.sigma or [None]
        if not source.run.sigmas:
            source.run.find_sigma(None)
        if not self.options.sigma:
            return source.robin_sigmas() if robin else source.run.sigmas
        chosen = sorted({source.run.find_sigma(sigma) for sigma in self.options.sigma})
        return [sigma for sigma in chosen if sigma or not robin] or chosen

    def _sweep(self, source: Source) -> list[float]:
        source.require_run()
        return self.sigmas(source)

    def _series(self, make: Callable[[Source, Any], Any], robin: bool = False) -> list[tuple[str, Any]]:
        return [
            (self._name(source, sigma, len(self.sigmas(source, robin)) > 1), make(source, sigma))
            for source in self.sources
            for sigma in self.sigmas(source, robin)
        ]

    def _name(self, source: Source, sigma: float | None, several: bool) -> str:
        """A label stands alone if it has one curve."""
        if sigma is None or (source.label is not None and not several):
            return _caption(source)
        condition = "Dirichlet" if sigma == math.inf else f"σ = {sigma:.6g}".replace("= -", "= \N{MINUS SIGN}")
        return ", ".join(filter(None, [_caption(source), condition]))

    def _errors(self, source: Source, sigma: float | None) -> tuple[np.ndarray, np.ndarray]:
        spectrum = source.spectrum(sigma)
        if self.reference is None:
            return spectrum.indices, spectrum.errors
        truth = self.reference.spectrum(sigma)
        return spectra.errors_against(
            spectrum, replace(truth, error_floor=spectrum.error_floor) if source.run else truth
        )

    def _mesh(self, source: Source) -> tuple[str, np.ndarray, np.ndarray, list[str]]:
        run = source.require_run()
        index = self.options.index[-1][1] if self.options.index else None
        outline = run.outline(self.options.sigma[0] if self.options.sigma else None, index)
        if outline is None:
            where = f" for index {index}" if index else ""
            raise InputError(f"{source.path} holds no mesh{where}. Only a slice solved by --method element has one.")
        return _caption(source), *outline, list(json.loads(run.header["parts"]))

    def _eigenfunctions(self) -> list[tuple[str, Any]]:
        wanted = [
            (source, sigma, index)
            for source in self.sources
            for sigma in self._sweep(source)
            for index in source.eigenfunction_indices(sigma)[: None if self.options.index else DEFAULT_EIGENFUNCTIONS]
        ]
        if not wanted:
            raise InputError("No eigenfunction is stored. Repeat the `parsem solve` command with --eigenfunctions 1-6.")
        if self.options.index and len(wanted) > MOST_EIGENFUNCTIONS:
            raise InputError(
                f"One figure holds {MOST_EIGENFUNCTIONS} eigenfunctions. Choose fewer with --index or --sigma."
            )
        return [
            (self._name(source, sigma, len(self._sweep(source)) > 1), source.eigenfunction(index, sigma))
            for source, sigma, index in wanted[:MOST_EIGENFUNCTIONS]
        ]


def _caption(source: Source) -> str:
    return literal(source.name) if source.label is None else typeset(source.label)
