"""Drawing a result from Python, on new axes or on those of the caller."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from postprocess.errors import InputError
from postprocess.figures.canvas import given_or_new_axes, make_room_for_legend, typeset
from postprocess.figures.gap_figures import GAP_FIGURES
from postprocess.figures.level_figures import COUNTING_FIGURES, LEVEL_FIGURES
from postprocess.figures.phase_space_figures import draw_husimi
from postprocess.spectrum import sigma_label
from postprocess.statistics.gaps import Gaps
from postprocess.statistics.levels import Levels
from postprocess.statistics.phase_space import Husimi

# The kinds of figure of each class of result. The first is the default.
FIGURES_OF: dict[type, dict[str, Any]] = {
    Gaps: GAP_FIGURES,
    Levels: LEVEL_FIGURES | COUNTING_FIGURES,
    Husimi: {"husimi": lambda axes, series: draw_husimi(axes, series[0][1])},
}


def plot(
    result: Gaps | Levels | Husimi | Mapping[str, Gaps] | Mapping[str, Levels],
    kind: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw gaps, level statistics or a Husimi function, as `parsem-post plot` does.

    Parameters
    ----------
    result : Gaps, Levels or Husimi, or a dict of Gaps or of Levels
        What to draw. The keys of a dict label its curves.
    kind : str, optional
        For gaps: "gaps" (the default), "convergence", "gap-convergence", "gap-distribution", "gap-maximum",
        "derivative" or "localisation". For levels: "spacings" (the default), "ratios", "number-variance", "rigidity",
        "form-factor", "length-spectrum", "counting" or "weyl".
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default pyplot makes a new figure, which a notebook shows.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the result has no such figure, or lacks the data for it.

    Examples
    --------
    >>> import postprocess
    >>> axes = postprocess.plot(postprocess.load_run("runs/disk").gaps(sigma=1), "convergence")
    >>> axes.figure.savefig("convergence.png")
    """
    if isinstance(result, Mapping):
        series: list[tuple[str, Any]] = [(typeset(str(name)), each) for name, each in result.items()]
    else:
        series = [(sigma_label(getattr(result, "sigma", None)) or "data", result)]
    classes = {type(each) for _, each in series}
    if len(classes) != 1 or not classes <= set(FIGURES_OF) or (Husimi in classes and len(series) > 1):
        raise InputError(
            "result must come from gap_statistics, level_statistics or husimi; or be a dict of gaps, or of levels. "
            "An eigenfunction draws itself, with its method `plot`."
        )
    figures = FIGURES_OF[classes.pop()]
    if kind is not None and kind not in figures:
        raise InputError(f"kind = {kind!r} is not a figure of this result. Choose from {', '.join(figures)}.")
    axes = given_or_new_axes(ax)
    figures[kind or next(iter(figures))](axes, series)
    if ax is None and isinstance(axes.figure, Figure):
        make_room_for_legend(axes.figure)
    return axes
