"""What all figures share: their size and colours, labels and legends, the thinning of long series, and saving."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import MaxNLocator

from postprocess.arrays import Floats
from postprocess.errors import InputError
from postprocess.writing import replacing

# Okabe and Ito's colours, which colour-blind readers can tell apart; their yellow is too faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
DASHES = ("-", "--", "-.", ":")
MARKERS = "os^vDPX"
FORMATS = ("png", "pdf", "svg")
PANEL_SIZE = (5.6, 4.0)  # inches
MOST_ENTRIES_INSIDE = 9  # a longer legend goes beside the axes
RESOLUTION = (700, 500)  # the grid of cells in a panel to which long series are thinned; finer than the eye resolves
MOST_UNTHINNED_POINTS = 20_000
MOST_VECTOR_POINTS = 1500  # more are drawn as a bitmap, even in a vector file


def colour(number: int) -> str:
    """Return the colour of the series with this number, from 0."""
    return COLOURS[number % len(COLOURS)]


def darker(number: int) -> tuple[float, ...]:
    """Return a darker shade of a series' colour, for a curve that is drawn over its points."""
    return tuple(0.6 * part for part in to_rgb(colour(number)))


def line_style(number: int) -> dict[str, Any]:
    """Return Matplotlib's keywords for a series' curve. Once the colours are used up, the dashes change."""
    return {"color": colour(number), "linestyle": DASHES[number // len(COLOURS) % len(DASHES)], "linewidth": 1.2}


def literal(text: str) -> str:
    """Escape a user's text, so that Matplotlib neither typesets it as mathematics nor drops it from a legend."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def typeset(text: str) -> str:
    """Return a label or title with mathematics between dollar signs; escaped, if Matplotlib cannot typeset it."""
    try:
        for row in text.splitlines():
            MathTextParser("path").parse(row)
    except (ValueError, RecursionError):
        return literal(text)
    return " " * text.startswith("_") + text


def panels(count: int, columns: int = 2, size: tuple[float, float] = PANEL_SIZE) -> tuple[Figure, list[Axes]]:
    """Create a figure with a grid of `count` axes, each of `size` inches."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="compressed")
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def panel_grid(count: int) -> tuple[Figure, list[Axes]]:
    """Create a figure with `count` small axes, in rows that are as full as possible."""
    columns = {1: 1, 2: 2, 4: 2}.get(count, 3 if count < 10 or count % 6 == 0 else 4)
    return panels(count, columns, (4.4, 3.6))


def given_or_new_axes(axes: Axes | None) -> Axes:
    """Return a Python caller's axes, or else those of a new figure that pyplot manages, so that it can be shown."""
    if axes is not None:
        return axes
    from matplotlib import pyplot  # it chooses a backend, which the commands do not need

    return pyplot.figure(figsize=PANEL_SIZE, layout="compressed").add_subplot()


def label_axes(axes: Axes, x_label: str, y_label: str, legend: str = "best") -> None:
    """Add the axis labels, the grid and the legend."""
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.25, linewidth=0.5)
    if x_label.startswith("index") and axes.get_xscale() == "linear":
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    add_legend(axes, "outside" if len(axes.get_legend_handles_labels()[1]) > MOST_ENTRIES_INSIDE else legend)


def add_legend(axes: Axes, place: str) -> None:
    """Replace the legend by one at a Matplotlib location, or "outside", "below" or "none".

    The reference curves, which are black, are listed after the data.
    """
    entries = zip(*axes.get_legend_handles_labels(), strict=True)
    ordered = sorted(entries, key=lambda entry: isinstance(entry[0], Line2D) and entry[0].get_color() == "k")
    if old := axes.get_legend():
        old.remove()
    if not ordered or place == "none":
        return
    samples, labels = zip(*ordered, strict=True)
    where: dict[str, Any] = {"loc": place, "ncols": 1 + len(labels) // 20}
    if place == "outside":
        where |= {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "borderaxespad": 0, "frameon": False}
    elif place == "below":
        where = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4, "frameon": False, "ncols": 2}
    box = axes.legend(samples, labels, fontsize="small", framealpha=0.85, **where)
    for sample in box.get_lines():
        sample.set_alpha(1)
        sample.set_markersize(max(sample.get_markersize(), 4))


def make_room_for_legend(figure: Figure) -> None:
    """Widen a figure of one panel by a legend that stands beside it, so that the panel keeps its size."""
    axes = figure.axes[0]
    if (legend := axes.get_legend()) and (box := legend.get_window_extent()).x0 > axes.bbox.x1:
        figure.set_figwidth(figure.get_figwidth() + box.width / figure.dpi)


def _cells(values: Floats, scale: str, count: int) -> np.ndarray:
    """Divide the range of the values into `count` cells that look equal on an axis; return each value's cell."""
    values = np.log(values) if scale == "log" else values
    return ((values - values.min()) * (count / (np.ptp(values) or 1))).astype(np.int64)


def _visible(axes: Axes, x: np.ndarray, y: Floats) -> tuple[np.ndarray, Floats]:
    """Return the points that the axes can show, and that lie within their x limits if those are fixed."""
    shown = np.isfinite(y) & ((y > 0) | (axes.get_yscale() != "log"))
    if not axes.get_autoscalex_on():
        # Thin only what is in view. Its two neighbours stay, so that a curve reaches the frame.
        inside = np.pad((x >= min(axes.get_xlim())) & (x <= max(axes.get_xlim())), 1)
        shown &= inside[:-2] | inside[1:-1] | inside[2:]
    return x[shown], y[shown]


def plot_line(axes: Axes, x: np.ndarray, y: Floats, **style: Any) -> None:
    """Draw a curve for ascending x.

    A long one keeps only its lowest and its highest point in each column of cells, so that no peak is lost.
    """
    x, y = _visible(axes, x, y)
    if len(x) > 8 * RESOLUTION[0]:
        starts = np.flatnonzero(np.diff(_cells(x, axes.get_xscale(), 2 * RESOLUTION[0]), prepend=-1))
        extremes = [
            (at + part.argmin(), at + part.argmax()) for at, part in zip(starts, np.split(y, starts[1:]), strict=True)
        ]
        kept = np.unique(np.r_[0, np.ravel(extremes), len(x) - 1])
        x, y = x[kept], y[kept]
    axes.plot(x, y, **style)


def plot_points(axes: Axes, x: np.ndarray, y: Floats, **style: Any) -> None:
    """Draw points. A large number of them is thinned to one per cell, which keeps every outlier."""
    x, y = _visible(axes, x, y)
    if not axes.get_autoscaley_on():
        inside = (y >= min(axes.get_ylim())) & (y <= max(axes.get_ylim()))
        x, y = x[inside], y[inside]
    size = 4 if len(x) <= 200 else 2.2 if len(x) <= MOST_VECTOR_POINTS else 1.4
    if len(x) > MOST_UNTHINNED_POINTS:
        cells = _cells(x, axes.get_xscale(), RESOLUTION[0]) * (RESOLUTION[1] + 1) + _cells(
            y, axes.get_yscale(), RESOLUTION[1]
        )
        kept = np.unique(cells, return_index=True)[1]
        x, y = x[kept], y[kept]
    axes.plot(x, y, "o", markersize=size, markeredgewidth=0, rasterized=len(x) > MOST_VECTOR_POINTS, **style)


def check_format(path: Path) -> None:
    """Raise InputError unless the file's suffix is that of a supported format."""
    if path.suffix[1:].lower() not in FORMATS:
        raise InputError(f"-o {path}: a figure's name must end in .png, .pdf or .svg.")


def save(figure: Figure, path: Path, dpi: float = 200, crop: bool = True) -> None:
    """Write a figure atomically, in the format of its suffix. `crop` fits the page to what is drawn."""
    # Journals refuse the Type 3 fonts that Matplotlib embeds by default.
    with replacing(path) as temporary, rc_context({"pdf.fonttype": 42}):
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=dpi, bbox_inches="tight" if crop else None)
