"""Figures of the boundary's phase space: Husimi functions, and each level's localisation against its gap."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from postprocess.arrays import Floats
from postprocess.figures.canvas import MARKERS, MOST_VECTOR_POINTS, colour, label_axes, literal, panel_grid
from postprocess.statistics.phase_space import Husimi

SHORTEST_NAMED_PART = 0.05  # of the perimeter; the names of shorter parts would overlap
MOST_MARKED_PARTS = 40


def husimi_figure(functions: Sequence[tuple[str, Husimi]]) -> Figure:
    """Draw labelled Husimi functions in a grid."""
    figure, all_axes = panel_grid(len(functions))
    for axes, (name, function) in zip(all_axes, functions, strict=True):
        draw_husimi(axes, function, name)
    return figure


def draw_husimi(axes: Axes, function: Husimi, name: str = "") -> None:
    """Draw a Husimi function in colour, with the parts of the boundary named along the top."""
    momenta = np.linspace(-1, 1, len(function.p) + 1)
    image = axes.pcolormesh(function.edges, momenta, function.values, cmap="magma_r", vmin=0, rasterized=True)
    axes.figure.colorbar(image, ax=axes, label="$h(s, p)$", shrink=0.85)
    axes.set(xlabel="arc length $s$", ylabel="tangential momentum $p$")
    if 1 < len(function.parts) <= MOST_MARKED_PARTS:
        ends = np.array([*(start for _, start in function.parts), function.edges[-1]])
        axes.vlines(ends[1:-1], -1, 1, color="0.3", linestyle=":", linewidth=0.8)
        named = np.flatnonzero(np.diff(ends) > SHORTEST_NAMED_PART * ends[-1])
        top = axes.secondary_xaxis("top")
        top.set_ticks((ends[named] + ends[named + 1]) / 2, [literal(function.parts[n][0]) for n in named])
        top.tick_params(length=0, labelsize="x-small")
    title = rf"$\lambda_{{{function.index}}}$ = {function.eigenvalue:.6g}, localisation {function.localisation:.2f}"
    axes.set_title(f"{name}\n{title}" if name else title, fontsize="medium")


def draw_localisation(axes: Axes, series: Sequence[tuple[str, Floats, np.ndarray]], y_label: str) -> None:
    """Draw a quantity of each level against its localisation. A single series is coloured by the mean of |p|.

    A series is a label, the result of `phase_space_measures`, and the quantity.
    """
    for number, (name, (shares, momenta), quantity) in enumerate(series):
        is_dense = len(shares) > MOST_VECTOR_POINTS
        style = {"s": 4 if is_dense else 12, "linewidths": 0, "rasterized": is_dense, "marker": MARKERS[number % 7]}
        if len(series) == 1:
            points = axes.scatter(shares, quantity, c=momenta, cmap="viridis", vmin=0, vmax=1, **style)  # type: ignore[arg-type]
            axes.figure.colorbar(points, ax=axes, label="mean of $|p|$")
            axes.set_title(name, fontsize="medium")
        else:
            axes.scatter(shares, quantity, color=colour(number), alpha=0.6, label=name, **style)  # type: ignore[arg-type]
    axes.set_xlim(left=0)
    label_axes(axes, "localisation: the share of phase space covered", y_label)
