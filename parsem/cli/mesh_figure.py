"""The figure of `parsem plan --plot`: the element edges in grey, and each named part of the boundary in colour."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from parsem.errors import InputError
from parsem.geometry.domain import Domain
from parsem.geometry.sampling import boundary_samples
from parsem.methods.interface import Outline
from parsem.problem.model import Problem

# Okabe and Ito's colours, which colour-blind readers can tell apart; beyond six parts the dashes change too.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("-", "--", ":", "-.")
_MOST_IN_LEGEND = len(_COLOURS) * len(_DASHES)
_POINTS_PER_PART = 1500  # enough for the points to look like a line


def bare_outline(problem: Problem, domain: Domain) -> Outline:
    """Return an outline for a method without a mesh: points on the boundary, and in 1D the pieces of the interval."""
    # A point is stored as an edge of zero length.
    parts = [boundary_samples(domain, part, _POINTS_PER_PART)[:, None].repeat(2, axis=1) for part in domain.parts]
    part_numbers = [np.full(len(points), number) for number, points in enumerate(parts)]
    if domain.dimension == 1:
        ends = sorted({*np.ravel(domain.parameters["bounds"]), *problem.breakpoints})
        parts.append(np.array(list(itertools.pairwise(ends)))[..., None])
        part_numbers.append(np.full(len(ends) - 1, -1))
    return Outline(np.concatenate(parts), np.concatenate(part_numbers))


def draw(outline: Outline, domain: Domain, title: str, path: Path) -> None:
    """Draw the outline into a file, whose suffix chooses the format."""
    figure = Figure(figsize=(7, 2.5 if domain.dimension == 1 else 6), layout="constrained")
    if path.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise InputError(f"--plot {path} has no known format. End the name with .png, .pdf or .svg.")
    axes: Any = figure.add_subplot(projection="3d" if domain.dimension == 3 else None)
    _draw_edges(axes, outline, domain)
    axes.set(title=title, **{f"{name}label": name for name in "xyz"[: domain.dimension]})
    if domain.dimension == 1:
        axes.set_yticks([])
    else:
        axes.set_aspect("equal")
        axes.locator_params(nbins=5)
    axes.legend(loc="upper left", bbox_to_anchor=(1.12 if domain.dimension == 3 else 1.02, 1), frameon=False)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=150, bbox_inches="tight")
    except OSError as error:
        raise InputError(f"cannot write --plot {path}: {error.strerror}. Name another file.") from None


def _draw_edges(axes: Any, outline: Outline, domain: Domain) -> None:
    """Draw the inner edges, and then each part of the boundary in a style of its own."""
    edges = np.pad(outline.edges, [(0, 0), (0, 0), (0, 1)]) if domain.dimension == 1 else outline.edges  # at y = 0
    named = np.isin(outline.parts, range(len(domain.parts)))
    _lines(axes, edges[~named], color="0.45", linewidth=0.5, marker="|" if domain.dimension == 1 else "")
    styles = itertools.cycle(itertools.product(_DASHES, _COLOURS))
    for (number, part), (dashes, colour) in zip(enumerate(domain.parts), styles, strict=False):
        own = edges[outline.parts == number]
        style: dict[str, Any] = {"color": colour, "linestyle": dashes, "linewidth": 1 if domain.dimension == 3 else 2}
        if len(own) > 0 and not np.ptp(own, axis=1).any():  # points, which a line would not show
            style |= {"marker": "o", "markersize": (8, 2, 1)[domain.dimension - 1]}
        _lines(axes, own, label=part.replace("$", r"\$") if number < _MOST_IN_LEGEND else None, **style)


def _lines(axes: Any, edges: Any, **style: Any) -> None:
    """Draw edges of the shape (edges, points, d) as one line with gaps, which is much faster than a line each."""
    gaps = np.full((len(edges), 1, edges.shape[2]), np.nan)
    axes.plot(*np.concatenate([edges, gaps], axis=1).reshape(-1, edges.shape[2]).T, **style)
