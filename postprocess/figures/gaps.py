"""Figures of the Robin-to-Neumann gaps."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes

from postprocess.arrays import Floats
from postprocess.errors import InputError
from postprocess.figures.canvas import colour, darker, dots, finish, line, stroke
from postprocess.statistics.gaps import Gaps
from postprocess.statistics.rates import Fit

Series = Sequence[tuple[str, Gaps]]


def draw_gaps(axes: Axes, series: Series) -> None:
    alone = len(series) == 1
    for number, (name, gaps) in enumerate(series):
        label = "$g_n$" if alone else name if gaps.mean_gaps is None else None
        dots(axes, gaps.indices, gaps.gaps, color=colour(number), alpha=0.6 if alone else 0.25, label=label)
        if gaps.mean_gaps is not None:
            style = stroke(number) | {"color": colour(1) if alone else darker(number), "linewidth": 1.8, "zorder": 3}
            line(axes, gaps.indices, gaps.mean_gaps, label="$G_n$" if alone else f"$G_n$, {name}", **style)
    _mark_limits(axes.axhline, series)
    finish(axes, "index $n$", r"gap $g_n = \lambda_n^\sigma - \lambda_n^0$", "best" if alone else "below")


def draw_convergence(axes: Axes, series: Series) -> None:
    axes.set(xscale="log", yscale="log")
    anchors: dict[int, list[float]] = {}
    for number, (name, gaps) in enumerate(series):
        if gaps.mean_gaps is None:
            raise InputError(f"{name}: G_n needs the gaps from n = 1 on, and these start at {gaps.indices[0]}.")
        distances = np.abs(gaps.mean_gaps - _limit(name, gaps))
        line(axes, gaps.indices, distances, label=_with_rate(name, gaps.rate), **stroke(number))
        if gaps.dimension:
            anchors.setdefault(gaps.dimension, []).append(_height(gaps, distances, -1 / gaps.dimension))
    for dimension, heights in anchors.items():
        text = "-1" if dimension == 1 else f"-1/{dimension}"
        alike = [(name, gaps) for name, gaps in series if gaps.dimension == dimension]
        _reference_slope(axes, alike, max(heights), -1 / dimension, text, ["-.", "--", ":"][dimension - 1])
    finish(axes, "index $n$", r"$|G_n - 2\sigma|\partial\Omega|/|\Omega||$")


def draw_gap_convergence(axes: Axes, series: Series) -> None:
    axes.set(xscale="log", yscale="log")
    heights = []
    for number, (name, gaps) in enumerate(series):
        distances = np.abs(gaps.gaps - _limit(name, gaps))
        label = _with_rate(name, gaps.gap_rate) if gaps.dimension == 1 else name
        line(axes, gaps.indices, distances, label=label, **stroke(number))
        if gaps.dimension == 1:
            heights.append(_height(gaps, distances, -2))
    largest = max((gaps for _, gaps in series), key=lambda gaps: gaps.gap_errors[-1])
    if any((gaps.gap_errors > np.abs(gaps.gaps - _limit(name, gaps)) / 5).any() for name, gaps in series):
        axes.set_ylim(axes.get_ylim()[0] / 10, axes.get_ylim()[1])
        line(axes, largest.indices, largest.gap_errors, color="0.6", linewidth=0.8, label="error estimate of $g_n$")
    if heights:
        _reference_slope(axes, series, max(heights), -2, "-2", "--")
    finish(axes, "index $n$", r"$|g_n - 2\sigma|\partial\Omega|/|\Omega||$")


def draw_distribution(axes: Axes, series: Series) -> None:
    for number, (name, gaps) in enumerate(series):
        bins = int(np.clip(len(gaps.gaps) ** 0.5, 5, 100))
        pad = 1e-9 * np.abs(gaps.gaps).max() or 1.0
        edges = np.linspace(gaps.gaps.min() - pad, gaps.gaps.max() + pad, bins + 1)
        axes.stairs(np.histogram(gaps.gaps, edges, density=True)[0], edges, label=name, **stroke(number))
    _mark_limits(axes.axvline, series)
    finish(axes, "gap $g_n$", "probability density")


def draw_maximum(axes: Axes, series: Series) -> None:
    axes.set_xscale("log")
    for number, (name, gaps) in enumerate(series):
        line(axes, gaps.indices, gaps.running_maximum, label=f"maximum of $|g_m|$, {name}", **stroke(number))
        style = stroke(number) | {"linestyle": ":"}
        line(axes, gaps.indices, np.sqrt(gaps.running_variance), label=f"standard deviation, {name}", **style)
    finish(axes, "index $n$", r"over the gaps $g_m$ with $m \leq n$")


def draw_derivative(axes: Axes, series: Series) -> None:
    for number, (name, gaps) in enumerate(series):
        if gaps.derivatives is None or not gaps.sigma:
            raise InputError(f"{name}: dlambda/dsigma needs a run, and a finite sigma other than 0.")
        slopes = np.mean(gaps.derivatives, axis=0)
        dots(axes, gaps.gaps / gaps.sigma, slopes, color=colour(number), alpha=0.6, label=name)
    middle = float(np.mean(axes.get_xlim()))
    axes.axline((middle, middle), slope=1, color="k", ls="--", lw=1, label="equality")
    finish(axes, r"$g_n/\sigma$", r"$d\lambda_n/d\sigma$, mean of its values at 0 and $\sigma$", "upper left")


def _mark_limits(draw_line: Callable[..., object], series: Series) -> None:
    """Black if all share one limit; else each in the colour of the first series that has it."""
    owners: dict[str, tuple[int, float]] = {}
    for number, (_, gaps) in enumerate(series):
        if gaps.limit is not None:
            owners.setdefault(f"{gaps.limit:.5g}", (number, gaps.limit))
    for text, (number, limit) in owners.items():
        label = rf"$2\sigma|\partial\Omega|/|\Omega| = {text}$"
        draw_line(limit, color="k" if len(owners) == 1 else darker(number), ls="--", lw=1, zorder=4, label=label)


def _limit(name: str, gaps: Gaps) -> float:
    if gaps.limit is None:
        raise InputError(
            f"{name}: there is no limit to converge to. Dirichlet gaps have none; for a list, give --sigma, "
            "--volume and --perimeter."
        )
    return gaps.limit


def _with_rate(name: str, rate: Fit) -> str:
    return f"{name}: " + ("rate not resolved" if rate.value is None else f"rate ${rate.value:.2f}$")


def _height(gaps: Gaps, distances: Floats, slope: float) -> float:
    """The C of a line C·n^slope through the data."""
    sample = np.geomspace(min(10, len(distances)), len(distances), 200).astype(int) - 1
    return float(np.quantile(distances[sample] * gaps.indices[sample] ** -float(slope), 0.6))


def _reference_slope(axes: Axes, series: Series, height: float, slope: float, text: str, dashes: str) -> None:
    last = max(gaps.indices[-1] for _, gaps in series)
    ends = np.array([max(last**0.25, min(gaps.indices[0] for _, gaps in series)), last])
    line(axes, ends, 2 * height * ends**slope, color="k", linestyle=dashes, linewidth=1, label=f"$n^{{{text}}}$")
