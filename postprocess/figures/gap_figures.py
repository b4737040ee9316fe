"""Figures of the Robin-to-Neumann gaps."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from postprocess.arrays import Floats
from postprocess.errors import InputError, flag_or_keyword
from postprocess.figures.canvas import colour, darker, label_axes, line_style, plot_line, plot_points
from postprocess.figures.phase_space_figures import draw_localisation
from postprocess.statistics.gaps import Gaps
from postprocess.statistics.phase_space import phase_space_measures
from postprocess.statistics.rates import Fit

Series = Sequence[tuple[str, Gaps]]  # each with its label
GAP_LABEL = r"gap $g_n = \lambda_n^\sigma - \lambda_n^0$"
FIRST_PREDICTED = 10  # the n from which the second term is drawn, as it is fitted


def draw_gaps(axes: Axes, series: Series) -> None:
    """Draw the gaps g_n as points, the mean gaps G_n as a curve, their limit, and the limit with its second term."""
    is_single = len(series) == 1
    for number, (name, gaps) in enumerate(series):
        label = "$g_n$" if is_single else name if gaps.mean_gaps is None else None
        plot_points(axes, gaps.indices, gaps.gaps, color=colour(number), alpha=0.6 if is_single else 0.25, label=label)
        if gaps.mean_gaps is not None:
            style = line_style(number) | {
                "color": colour(1) if is_single else darker(number),
                "linewidth": 1.8,
                "zorder": 3,
            }
            plot_line(axes, gaps.indices, gaps.mean_gaps, label="$G_n$" if is_single else f"$G_n$, {name}", **style)
    _mark_limits(axes.axhline, series)
    _draw_predictions(axes, series, lambda gaps, term: gaps.limit + term, "limit + predicted $C n^{%s}$")
    label_axes(axes, "index $n$", GAP_LABEL, "best" if is_single else "below")


def draw_convergence(axes: Axes, series: Series) -> None:
    """Draw |G_n - limit| on logarithmic axes, with the predicted second term.

    Where there is no prediction, a line shows the conjectured slope -1/d for each dimension.
    """
    axes.set(xscale="log", yscale="log")
    amplitudes_by_dimension: dict[int, list[float]] = {}
    for number, (name, gaps) in enumerate(series):
        if gaps.mean_gaps is None:
            raise InputError(f"{name}: G_n needs the gaps from n = 1 on, and these start at {gaps.indices[0]}.")
        distances = np.abs(gaps.mean_gaps - _require_limit(name, gaps))
        plot_line(axes, gaps.indices, distances, label=_with_rate(name, gaps.rate), **line_style(number))
        if gaps.dimension and not gaps.second_term:
            amplitudes_by_dimension.setdefault(gaps.dimension, []).append(
                _amplitude(gaps, distances, -1 / gaps.dimension)
            )
    for dimension, amplitudes in amplitudes_by_dimension.items():
        text = _exponent(dimension)
        of_dimension = [(name, gaps) for name, gaps in series if gaps.dimension == dimension]
        _reference_slope(axes, of_dimension, max(amplitudes), -1 / dimension, text, ["-.", "--", ":"][dimension - 1])
    _draw_predictions(axes, series, lambda _, term: np.abs(term), "predicted $|C|\\, n^{%s}$")
    label_axes(axes, "index $n$", r"$|G_n - \mathrm{limit}|$")


def draw_gap_convergence(axes: Axes, series: Series) -> None:
    """Draw |g_n - limit| on logarithmic axes, with a line of the conjectured slope -2 in 1D.

    The error estimate of g_n is added if it exceeds a fifth of that distance anywhere.
    """
    axes.set(xscale="log", yscale="log")
    amplitudes = []
    for number, (name, gaps) in enumerate(series):
        distances = np.abs(gaps.gaps - _require_limit(name, gaps))
        label = _with_rate(name, gaps.gap_rate) if gaps.dimension == 1 else name
        plot_line(axes, gaps.indices, distances, label=label, **line_style(number))
        if gaps.dimension == 1:
            amplitudes.append(_amplitude(gaps, distances, -2))
    largest = max((gaps for _, gaps in series), key=lambda gaps: gaps.gap_errors[-1])
    if any((gaps.gap_errors > np.abs(gaps.gaps - _require_limit(name, gaps)) / 5).any() for name, gaps in series):
        axes.set_ylim(axes.get_ylim()[0] / 10, axes.get_ylim()[1])
        plot_line(
            axes, largest.indices, largest.gap_errors, color="0.6", linewidth=0.8, label="error estimate of $g_n$"
        )
    if amplitudes:
        _reference_slope(axes, series, max(amplitudes), -2, "-2", "--")
    label_axes(axes, "index $n$", r"$|g_n - \mathrm{limit}|$")


def draw_distribution(axes: Axes, series: Series) -> None:
    """Draw the histogram of the gaps, and the limit of their mean."""
    for number, (name, gaps) in enumerate(series):
        bins = int(np.clip(len(gaps.gaps) ** 0.5, 5, 100))
        pad = 1e-9 * np.abs(gaps.gaps).max() or 1.0
        edges = np.linspace(gaps.gaps.min() - pad, gaps.gaps.max() + pad, bins + 1)
        axes.stairs(np.histogram(gaps.gaps, edges, density=True)[0], edges, label=name, **line_style(number))
    _mark_limits(axes.axvline, series)
    label_axes(axes, "gap $g_n$", "probability density")


def draw_maximum(axes: Axes, series: Series) -> None:
    """Draw the running maximum of |g_n| and the running standard deviation of g_n."""
    axes.set_xscale("log")
    for number, (name, gaps) in enumerate(series):
        plot_line(axes, gaps.indices, gaps.running_maximum, label=f"maximum of $|g_m|$, {name}", **line_style(number))
        style = line_style(number) | {"linestyle": ":"}
        plot_line(axes, gaps.indices, np.sqrt(gaps.running_variance), label=f"standard deviation, {name}", **style)
    label_axes(axes, "index $n$", r"over the gaps $g_m$ with $m \leq n$")


def draw_derivative(axes: Axes, series: Series) -> None:
    """Draw the mean of dλ_n/dσ at 0 and at σ against g_n/σ. They are equal if the trapezoidal rule is exact."""
    for number, (name, gaps) in enumerate(series):
        if gaps.derivatives is None or not gaps.sigma:
            raise InputError(f"{name}: dlambda/dsigma needs a run, and a finite sigma other than 0.")
        slopes = np.mean(gaps.derivatives, axis=0)
        plot_points(axes, gaps.gaps / gaps.sigma, slopes, color=colour(number), alpha=0.6, label=name)
    middle = float(np.mean(axes.get_xlim()))
    axes.axline((middle, middle), slope=1, color="k", ls="--", lw=1, label="equality")
    label_axes(axes, r"$g_n/\sigma$", r"$d\lambda_n/d\sigma$, mean of its values at 0 and $\sigma$", "upper left")


def draw_gaps_by_localisation(axes: Axes, series: Series) -> None:
    """Draw each gap against the localisation of its Robin eigenfunction."""
    measured = [(name, phase_space_measures(gaps.robin), gaps.gaps) for name, gaps in series if gaps.robin is not None]
    draw_localisation(axes, measured, GAP_LABEL)


def _exponent(dimension: int | None) -> str:
    """Write -1/d."""
    return "-1" if dimension == 1 else f"-1/{dimension}" if dimension else "-1/d"


def _draw_predictions(axes: Axes, series: Series, curve: Callable[[Any, Floats], Floats], label: str) -> None:
    """Draw `curve(gaps, C·n^(-1/d))` for each series that has a second term. The label has a %s for the exponent."""
    dimensions = {gaps.dimension for _, gaps in series}
    legend: str | None = label % _exponent(dimensions.pop() if len(dimensions) == 1 else None)
    for _, gaps in series:
        if gaps.second_term and gaps.dimension and gaps.mean_gaps is not None and len(gaps.gaps) > FIRST_PREDICTED:
            n = np.geomspace(FIRST_PREDICTED, len(gaps.gaps), 200)
            values = curve(gaps, gaps.second_term * n ** (-1 / gaps.dimension))
            # It leaves the axes' ranges to the data, which it far exceeds at small n if σ is large.
            axes.add_artist(Line2D(n, values, color="k", linestyle=":", linewidth=1.4, zorder=5, label=legend))
            legend = None


def _mark_limits(draw_line: Callable[..., object], series: Series) -> None:
    """Draw a line at each limit: in black if there is one, and else in the colour of the first series that has it."""
    first_with_limit: dict[str, tuple[int, float]] = {}
    for number, (_, gaps) in enumerate(series):
        if gaps.limit is not None:
            first_with_limit.setdefault(f"{gaps.limit:.5g}", (number, gaps.limit))
    for text, (number, limit) in first_with_limit.items():
        label = rf"$\mathrm{{limit}} = {text}$"
        draw_line(
            limit, color="k" if len(first_with_limit) == 1 else darker(number), ls="--", lw=1, zorder=4, label=label
        )


def _require_limit(name: str, gaps: Gaps) -> float:
    """Return the limit, or raise InputError if there is none."""
    if gaps.limit is None:
        cure = flag_or_keyword("a list, give --sigma, --volume and --perimeter", "arrays, give `limit`")
        raise InputError(f"{name}: there is no limit to converge to. Dirichlet gaps have none; for {cure}.")
    return gaps.limit


def _with_rate(name: str, rate: Fit) -> str:
    """Return a curve's label with its fitted rate."""
    return f"{name}: " + ("rate not resolved" if rate.value is None else f"rate ${rate.value:.2f}$")


def _amplitude(gaps: Gaps, distances: Floats, slope: float) -> float:
    """Return a C for which the line C·n^slope passes through the data."""
    sample = np.geomspace(min(10, len(distances)), len(distances), 200).astype(int) - 1
    return float(np.quantile(distances[sample] * gaps.indices[sample] ** -float(slope), 0.6))


def _reference_slope(axes: Axes, series: Series, amplitude: float, slope: float, text: str, dashes: str) -> None:
    """Draw the line n^slope at twice the data's amplitude, labelled with the exponent `text`."""
    last = max(gaps.indices[-1] for _, gaps in series)
    ends = np.array([max(last**0.25, min(gaps.indices[0] for _, gaps in series)), last])
    plot_line(
        axes, ends, 2 * amplitude * ends**slope, color="k", linestyle=dashes, linewidth=1, label=f"$n^{{{text}}}$"
    )


GAP_FIGURES = {
    "gaps": draw_gaps,
    "convergence": draw_convergence,
    "gap-convergence": draw_gap_convergence,
    "gap-distribution": draw_distribution,
    "gap-maximum": draw_maximum,
    "derivative": draw_derivative,
    "localisation": draw_gaps_by_localisation,
}
