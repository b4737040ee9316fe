"""Figures on the domain: meshes and eigenfunctions."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from postprocess.arrays import Floats, Ints
from postprocess.figures.canvas import COLOURS, add_legend, label_axes, line_style, literal, panel_grid, panels

MOST_NAMED_PARTS = 2 * len(COLOURS)
SECTION_PIXELS = 160


class Drawable(Protocol):
    """What the figures need of an `Eigenfunction`, whose module imports this one in order to plot itself."""

    @property
    def index(self) -> int: ...

    @property
    def eigenvalue(self) -> float: ...

    @property
    def points(self) -> Floats: ...

    @property
    def values(self) -> Floats: ...

    def __call__(self, *coordinates: ArrayLike) -> Floats: ...

    def tessellate(self, refine: float = 1) -> tuple[Floats, Floats, str, Ints]: ...


def mesh_figure(meshes: Sequence[tuple[str, Floats, Ints, list[str]]], columns: int = 2) -> Figure:
    """Draw meshes side by side, with each part of the boundary in its own colour.

    A mesh is a title, the points along its element edges (edges, points, d), the number of each edge's boundary part or
    -1 (edges,), and the names of the parts.
    """
    figure, all_axes = panels(len(meshes), columns)
    for axes, (title, edges, parts, names) in zip(all_axes, meshes, strict=True):
        if edges.shape[-1] == 3:
            position = axes.get_subplotspec()
            axes.remove()
            axes = figure.add_subplot(position, projection="3d")
        _draw_mesh(axes, edges, parts, names)
        axes.set_title(title, fontsize="medium")
    return figure


def _draw_mesh(axes: Any, edges: Floats, parts: Ints, names: list[str]) -> None:
    """Draw the interior edges in grey, and those of each boundary part with its name."""
    dimension = edges.shape[-1]
    if edges.shape[1] > 3 and len(edges) < 2000:  # a long arc would show the corners of its few points
        edges = CubicSpline(np.linspace(0, 1, edges.shape[1]), edges, axis=1)(np.linspace(0, 1, 33))
    edges = np.pad(edges, [(0, 0), (0, 0), (0, int(dimension == 1))])
    groups = [(parts == part, literal(name)) for part, name in enumerate(names) if (parts == part).any()]
    if len(groups) > MOST_NAMED_PARTS:
        groups = [(parts >= 0, f"boundary, {len(groups)} parts")]
    styles: list[dict[str, Any]] = [{"color": "0.4", "linewidth": 0.5}]
    styles += [line_style(number) | {"linewidth": 2 if dimension < 3 else 0.8} for number in range(len(groups))]
    for (chosen, name), style in zip([(parts < 0, None), *groups], styles, strict=True):
        if dimension == 3:
            # One line for all the edges, broken between them by NaN.
            joined = np.pad(edges[chosen], [(0, 0), (0, 1), (0, 0)], constant_values=np.nan).reshape(-1, 3)
            axes.plot(*joined.T, label=name, **style)
        else:
            axes.add_collection(LineCollection(list(edges[chosen]), label=name, **style))
    axes.autoscale_view()
    axes.set(xlabel="$x$", ylabel="$y$")
    if dimension == 3:
        axes.set_zlabel("$z$")
        axes.set_box_aspect(np.ptp(edges.reshape(-1, 3), axis=0), zoom=0.85)
    else:
        axes.set_aspect("equal")
    add_legend(axes, "outside")


def eigenfunction_figure(functions: Sequence[tuple[str, Drawable]]) -> Figure:
    """Draw labelled eigenfunctions in a grid."""
    figure, all_axes = panel_grid(len(functions))
    for axes, (name, function) in zip(all_axes, functions, strict=True):
        draw_eigenfunction(axes, function, name)
    return figure


def draw_eigenfunction(axes: Axes, function: Drawable, name: str = "") -> None:
    """Draw an eigenfunction: as a curve in 1D, in colour in 2D, and on a plane section in 3D."""
    [_draw_curve, _draw_field, _draw_section][function.points.shape[1] - 1](axes, function)
    title = rf"$\lambda_{{{function.index}}}$ = {function.eigenvalue:.8g}"
    axes.set_title(f"{name}\n{title}" if name else title, fontsize="medium")


def _draw_curve(axes: Axes, function: Drawable) -> None:
    """Draw a 1D eigenfunction, at 500 points or more."""
    points, values, _, _ = function.tessellate(max(2, 500 / len(function.values)))
    order = np.argsort(points[:, 0], kind="stable")
    axes.plot(points[order, 0], values[order], **line_style(0))
    label_axes(axes, "$x$", "$u$")


def _draw_field(axes: Axes, function: Drawable) -> None:
    """Draw a 2D eigenfunction in colour, on triangles that follow its elements."""
    points, values, _, quads = function.tessellate(float(np.clip((40_000 / len(function.values)) ** 0.5, 1, 8)))
    triangles = np.concatenate([quads[:, [0, 1, 2]], quads[:, [0, 2, 3]]])
    image = axes.tripcolor(
        points[:, 0],
        points[:, 1],
        values,
        triangles=triangles,
        shading="gouraud",
        rasterized=True,
        **_colour_scale(values),
    )
    _label_field(axes, image, "$u$")


def _draw_section(axes: Axes, function: Drawable) -> None:
    """Draw a 3D eigenfunction on a plane of constant z near its largest value.

    The middle plane would not do, since an odd function vanishes on it.
    """
    low, high = function.points.min(axis=0), function.points.max(axis=0)
    peak = function.points[np.abs(function.values).argmax(), 2]
    z = float(np.clip(peak, 0.8 * low[2] + 0.2 * high[2], 0.2 * low[2] + 0.8 * high[2]))
    z = z if abs(z) > 1e-12 * (high[2] - low[2]) else 0.0
    x, y = (np.linspace(low[axis], high[axis], SECTION_PIXELS) for axis in (0, 1))
    image = axes.pcolormesh(x, y, function(x, y[:, None], z), rasterized=True, **_colour_scale(function.values))
    _label_field(axes, image, f"$u$ at $z$ = {z:.3g}")


def _colour_scale(values: Floats) -> dict[str, Any]:
    """Return Matplotlib's keywords for a colour scale that is symmetric about 0."""
    top = np.abs(values).max()
    return {"cmap": "coolwarm", "vmin": -top, "vmax": top}


def _label_field(axes: Axes, image: Any, label: str) -> None:
    axes.set(xlabel="$x$", ylabel="$y$", aspect="equal")
    axes.figure.colorbar(image, ax=axes, label=label, shrink=0.85)
