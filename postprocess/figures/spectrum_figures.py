"""Figures of the eigenvalues themselves: their errors, and their dependence on σ."""

from collections.abc import Sequence
from functools import partial, reduce

import numpy as np
from matplotlib.axes import Axes

from postprocess.arrays import Floats, Ints
from postprocess.errors import InputError
from postprocess.figures.canvas import colour, label_axes, plot_points
from postprocess.spectrum import Spectrum

SMALLEST_SHOWN, LARGEST_SHOWN = 1e-17, 1e3  # errors beyond these, such as 0 and infinity, are drawn there
MOST_CURVES = 300


def errors_against(spectrum: Spectrum, reference: Spectrum) -> tuple[Ints, Floats]:
    """Return the indices that both spectra have, and the differences there relative to the reference's error scale."""
    shared, own, other = np.intersect1d(spectrum.indices, reference.indices, assume_unique=True, return_indices=True)
    if not len(shared):
        raise InputError("--reference has none of these indices. Solve both for the same ones.")
    return shared, np.abs(spectrum.eigenvalues[own] - reference.eigenvalues[other]) / reference.error_scale[other]


def draw_errors(axes: Axes, series: Sequence[tuple[str, Ints, Floats]], tolerance: float, y_label: str) -> None:
    """Draw each series of a label, indices and errors on a logarithmic axis, and the tolerance if it is finite."""
    axes.set_yscale("log")
    for number, (name, indices, errors) in enumerate(series):
        plot_points(
            axes, indices, np.clip(errors, SMALLEST_SHOWN, LARGEST_SHOWN), color=colour(number), alpha=0.8, label=name
        )
    if np.isfinite(tolerance):
        axes.axhline(tolerance, color="k", ls="--", lw=1, label=f"tolerance {tolerance:g}")
    label_axes(axes, "index $n$", y_label, "below")


def draw_sigma(axes: Axes, series: Sequence[tuple[str, list[Spectrum]]], count: int | None = 20) -> None:
    """Draw eigenvalues against σ, for the lowest `count` of the indices that all the spectra of a run have.

    Dirichlet eigenvalues are marks on the right edge.
    """
    for number, (name, spectra) in enumerate(series):
        shared = reduce(partial(np.intersect1d, assume_unique=True), (spectrum.indices for spectrum in spectra))[:count]
        if not 0 < len(shared) <= MOST_CURVES:
            raise InputError(f"{name}: choose 1 to {MOST_CURVES} indices that every sigma has, with --indices.")
        sigmas = np.array([spectrum.sigma for spectrum in spectra], float)
        table = np.array([spectrum.eigenvalues[np.searchsorted(spectrum.indices, shared)] for spectrum in spectra])
        finite = np.isfinite(sigmas)
        if finite.any():
            curves = axes.plot(sigmas[finite], table[finite], "o-", color=colour(number), markersize=3, linewidth=0.9)
            curves[0].set_label(f"{name}, $n$ = {shared[0]} to {shared[-1]}")
        for values in table[~finite]:
            edge = axes.get_yaxis_transform()
            label = f"{name}, Dirichlet"
            axes.plot(np.full(len(values), 0.985), values, "<", color=colour(number), transform=edge, label=label)
    axes.margins(x=0.08)
    label_axes(axes, r"Robin coefficient $\sigma$", r"eigenvalue $\lambda_n^\sigma$")
