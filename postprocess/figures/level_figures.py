"""Figures of the counting function and of the level statistics, beside those of the Poisson ensemble and the GOE."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from scipy.ndimage import uniform_filter1d

from postprocess.arrays import Floats
from postprocess.errors import InputError, flag_or_keyword
from postprocess.figures.canvas import MARKERS, colour, darker, label_axes, line_style, plot_line
from postprocess.statistics.ensembles import GOE, POISSON
from postprocess.statistics.levels import FEWEST_FOR_CORRELATIONS, Levels, density
from postprocess.statistics.spacing_laws import berry_robnik_survival, brody_survival

Series = Sequence[tuple[str, Levels]]  # each with its label


def draw_counting(axes: Axes, series: Series) -> None:
    """Draw the counting function N(λ) and Weyl's law."""
    for number, (name, levels) in enumerate(series):
        plot_line(
            axes, levels.eigenvalues, levels.indices * 1.0, drawstyle="steps-post", label=name, **line_style(number)
        )
        label = None if number else "Weyl's law"
        plot_line(
            axes, levels.eigenvalues, _require_weyl(name, levels), color="k", ls="--", lw=0.8, zorder=3, label=label
        )
    label_axes(axes, r"$\lambda$", r"counting function $N(\lambda)$", "upper left")


def draw_weyl(axes: Axes, series: Series) -> None:
    """Draw N(λ) minus Weyl's law, and its moving mean, in which a lost level shows as a step."""
    for number, (name, levels) in enumerate(series):
        remainder = levels.indices - 0.5 - _require_weyl(name, levels)
        plot_line(axes, levels.eigenvalues, remainder, label=name, alpha=0.7, **line_style(number) | {"linewidth": 0.6})
        # Three passes of a flat window make a smooth one, which damps the oscillations far better.
        smooth = remainder
        for _ in range(3):
            smooth = uniform_filter1d(smooth, 1 + 2 * (len(remainder) // 20))
        shade = darker(number) if len(series) > 1 else "k"
        plot_line(
            axes, levels.eigenvalues, smooth, color=shade, lw=1.3, zorder=3, label=None if number else "moving mean"
        )
    label_axes(axes, r"$\lambda$", r"$N(\lambda)$ minus Weyl's law")


def draw_spacings(axes: Axes, series: Series) -> None:
    """Draw the histogram of the unfolded spacings. A single one gets its fitted Brody and Berry-Robnik laws."""
    _draw_histograms(axes, [(name, levels.spacings) for name, levels in series], 4)
    if len(series) == 1:
        levels, s = series[0][1], np.linspace(0, 4, 401)
        laws = [
            (r"Brody, $\beta$", brody_survival, levels.brody),
            (r"Berry-Robnik, $\rho$", berry_robnik_survival, levels.berry_robnik),
        ]
        for number, (name, survival, fit) in enumerate(laws, 1):
            if fit.value is not None:
                heights = -np.diff(survival(s, np.array(fit.value))) / np.diff(s)
                label = f"{name} = {fit.value:.2f}"
                axes.plot((s[1:] + s[:-1]) / 2, heights, color=colour(number), linewidth=1.2, label=label)
    _draw_ensembles(axes, "spacing_density", np.linspace(0, 4, 200))
    label_axes(axes, "unfolded spacing $s$", "probability density $P(s)$", "upper right")


def draw_ratios(axes: Axes, series: Series) -> None:
    """Draw the histogram of the spacing ratios."""
    _draw_histograms(axes, [(f"{name}: mean {levels.mean_ratio:.3f}", levels.ratios) for name, levels in series], 1)
    _draw_ensembles(axes, "ratio_density", np.linspace(0, 1, 200))
    label_axes(axes, r"spacing ratio $\min(r, 1/r)$", "probability density", "upper right")


def draw_number_variance(axes: Axes, series: Series) -> None:
    """Draw the number variance Σ²(L)."""
    _draw_statistic(axes, series, "number_variance")
    label_axes(axes, "window length $L$, in mean spacings", r"number variance $\Sigma^2(L)$")


def draw_rigidity(axes: Axes, series: Series) -> None:
    """Draw the spectral rigidity Δ₃(L)."""
    _draw_statistic(axes, series, "rigidity")
    label_axes(axes, "window length $L$, in mean spacings", r"spectral rigidity $\Delta_3(L)$")


def draw_form_factor(axes: Axes, series: Series) -> None:
    """Draw the form factor K(τ)."""
    _draw_statistic(axes, series, "form_factor")
    label_axes(axes, r"time $\tau$, in Heisenberg times", r"form factor $K(\tau)$")


def draw_length_spectrum(axes: Axes, series: Series) -> None:
    """Draw the length spectrum, whose peaks lie at the lengths of periodic orbits."""
    for number, (name, levels) in enumerate(series):
        _require_enough(name, levels)
        lengths, amplitudes = levels.length_spectrum
        plot_line(axes, lengths, amplitudes, label=name, **line_style(number) | {"linewidth": 0.8})
    axes.set_ylim(bottom=0)
    label_axes(axes, r"orbit length $\ell$", r"$|\Sigma_n\, w(k_n) \exp(i k_n \ell)|$, minus its smooth part")


def _require_weyl(name: str, levels: Levels) -> Floats:
    """Return Weyl's law at the levels, or raise InputError if the domain's measures are not known."""
    if levels.weyl is None:
        cure = flag_or_keyword("--volume and --perimeter", "a Spectrum, without `distinct` or `symmetry_class`")
        raise InputError(f"{name}: Weyl's law needs the domain's measures. Give {cure}.")
    return levels.weyl


def _require_enough(name: str, levels: Levels) -> None:
    """Raise InputError if there are too few levels for the long-range statistics."""
    if not len(levels.window_lengths):
        raise InputError(f"{name}: this figure needs {FEWEST_FOR_CORRELATIONS} levels or more. Solve for more.")


def _draw_histograms(axes: Axes, samples: list[tuple[str, Floats]], top: float) -> None:
    """Draw the probability density of each labelled sample on [0, top]."""
    for number, (name, values) in enumerate(samples):
        bins = int(np.clip(len(values) ** 0.5 / 2, 6, 60))
        axes.stairs(density(values, top, bins)[1], np.linspace(0, top, bins + 1), label=name, **line_style(number))
    axes.set_xlim(0, top)


def _draw_statistic(axes: Axes, series: Series, statistic: str) -> None:
    """Draw a long-range statistic, named as its attribute of `Levels` and of `Ensemble`."""
    for number, (name, levels) in enumerate(series):
        _require_enough(name, levels)
        marker = MARKERS[number % len(MARKERS)]
        axes.plot(*getattr(levels, statistic), marker=marker, markersize=3.5, label=name, **line_style(number))
    right = max(getattr(levels, statistic)[0][-1] for _, levels in series)
    highest = max(getattr(levels, statistic)[1].max() for _, levels in series)
    x = np.linspace(right / 400, right, 200)
    _draw_ensembles(axes, statistic, x)
    # Poisson's straight line may leave the frame, so that it does not flatten the rest.
    axes.set(xlim=(0, 1.02 * right), ylim=(0, 1.3 * max(highest, getattr(GOE, statistic)(x).max())))


def _draw_ensembles(axes: Axes, statistic: str, x: Floats) -> None:
    """Draw a statistic of both ensembles at these x."""
    for ensemble, dashes in ((POISSON, ":"), (GOE, "--")):
        axes.plot(x, getattr(ensemble, statistic)(x), color="k", linestyle=dashes, linewidth=1.1, label=ensemble.name)


COUNTING_FIGURES = {"counting": draw_counting, "weyl": draw_weyl}
LEVEL_FIGURES = {
    "spacings": draw_spacings,
    "ratios": draw_ratios,
    "number-variance": draw_number_variance,
    "rigidity": draw_rigidity,
    "form-factor": draw_form_factor,
    "length-spectrum": draw_length_spectrum,
}
