"""Figures of level statistics, beside the closed forms."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from scipy.ndimage import uniform_filter1d

from postprocess.arrays import Floats
from postprocess.errors import InputError
from postprocess.figures.canvas import MARKERS, darker, finish, line, stroke
from postprocess.statistics.ensembles import GOE, POISSON
from postprocess.statistics.levels import FEWEST_FOR_CORRELATIONS, Levels, density

Series = Sequence[tuple[str, Levels]]


def draw_counting(axes: Axes, series: Series) -> None:
    for number, (name, levels) in enumerate(series):
        line(axes, levels.eigenvalues, levels.indices * 1.0, drawstyle="steps-post", label=name, **stroke(number))
        label = None if number else "Weyl's law"
        line(axes, levels.eigenvalues, _weyl(name, levels), color="k", ls="--", lw=0.8, zorder=3, label=label)
    finish(axes, r"$\lambda$", r"counting function $N(\lambda)$", "upper left")


def draw_weyl(axes: Axes, series: Series) -> None:
    for number, (name, levels) in enumerate(series):
        remainder = levels.indices - 0.5 - _weyl(name, levels)
        line(axes, levels.eigenvalues, remainder, label=name, alpha=0.7, **stroke(number) | {"linewidth": 0.6})
        # A smooth window damps the oscillations far better than a flat one, so a lost level shows as a step.
        smooth = remainder
        for _ in range(3):
            smooth = uniform_filter1d(smooth, 1 + 2 * (len(remainder) // 20))
        shade = darker(number) if len(series) > 1 else "k"
        line(axes, levels.eigenvalues, smooth, color=shade, lw=1.3, zorder=3, label=None if number else "moving mean")
    finish(axes, r"$\lambda$", r"$N(\lambda)$ less Weyl's law")


def draw_spacings(axes: Axes, series: Series) -> None:
    _histograms(axes, [(name, levels.spacings) for name, levels in series], 4)
    _closed_forms(axes, "spacing_density", np.linspace(0, 4, 200))
    finish(axes, "unfolded spacing $s$", "probability density $P(s)$", "upper right")


def draw_ratios(axes: Axes, series: Series) -> None:
    _histograms(axes, [(f"{name}: mean {levels.mean_ratio:.3f}", levels.ratios) for name, levels in series], 1)
    _closed_forms(axes, "ratio_density", np.linspace(0, 1, 200))
    finish(axes, r"spacing ratio $\min(r, 1/r)$", "probability density", "upper right")


def draw_number_variance(axes: Axes, series: Series) -> None:
    _curves(axes, series, "number_variance")
    finish(axes, "window length $L$, in mean spacings", r"number variance $\Sigma^2(L)$")


def draw_rigidity(axes: Axes, series: Series) -> None:
    _curves(axes, series, "rigidity")
    finish(axes, "window length $L$, in mean spacings", r"spectral rigidity $\Delta_3(L)$")


def draw_form_factor(axes: Axes, series: Series) -> None:
    _curves(axes, series, "form_factor")
    finish(axes, r"time $\tau$, in Heisenberg times", r"form factor $K(\tau)$")


def draw_length_spectrum(axes: Axes, series: Series) -> None:
    for number, (name, levels) in enumerate(series):
        _require_enough(name, levels)
        lengths, amplitudes = levels.length_spectrum
        line(axes, lengths, amplitudes, label=name, **stroke(number) | {"linewidth": 0.8})
    axes.set_ylim(bottom=0)
    finish(axes, r"orbit length $\ell$", r"$|\Sigma_n\, w(k_n) \exp(i k_n \ell)|$, less its smooth part")


def _weyl(name: str, levels: Levels) -> Floats:
    if levels.weyl is None:
        raise InputError(f"{name}: Weyl's law needs the domain's measures. Give --volume and --perimeter.")
    return levels.weyl


def _require_enough(name: str, levels: Levels) -> None:
    if not len(levels.window_lengths):
        raise InputError(f"{name}: this figure needs {FEWEST_FOR_CORRELATIONS} levels or more. Solve for more.")


def _histograms(axes: Axes, samples: list[tuple[str, Floats]], top: float) -> None:
    for number, (name, values) in enumerate(samples):
        bins = int(np.clip(len(values) ** 0.5 / 2, 6, 60))
        axes.stairs(density(values, top, bins)[1], np.linspace(0, top, bins + 1), label=name, **stroke(number))
    axes.set_xlim(0, top)


def _curves(axes: Axes, series: Series, statistic: str) -> None:
    for number, (name, levels) in enumerate(series):
        _require_enough(name, levels)
        marker = MARKERS[number % len(MARKERS)]
        axes.plot(*getattr(levels, statistic), marker=marker, markersize=3.5, label=name, **stroke(number))
    right = max(getattr(levels, statistic)[0][-1] for _, levels in series)
    highest = max(getattr(levels, statistic)[1].max() for _, levels in series)
    x = np.linspace(right / 400, right, 200)
    _closed_forms(axes, statistic, x)
    # Poisson's straight line may leave the frame, so that it does not flatten the rest.
    axes.set(xlim=(0, 1.02 * right), ylim=(0, 1.3 * max(highest, getattr(GOE, statistic)(x).max())))


def _closed_forms(axes: Axes, statistic: str, x: Floats) -> None:
    for ensemble, dashes in ((POISSON, ":"), (GOE, "--")):
        axes.plot(x, getattr(ensemble, statistic)(x), color="k", linestyle=dashes, linewidth=1.1, label=ensemble.name)
