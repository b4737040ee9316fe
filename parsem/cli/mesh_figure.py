"""The picture of `parsem plan --plot`."""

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


def bare_outline(problem: Problem, domain: Domain) -> Outline:
    """For a method without a mesh: the interval's pieces, or points on the boundary."""
    parts = [boundary_samples(domain, part, 1500)[:, None].repeat(2, axis=1) for part in domain.parts]
    places = [np.full(len(points), place) for place, points in enumerate(parts)]
    if domain.dimension == 1:
        ends = sorted({*np.ravel(domain.parameters["bounds"]), *problem.breakpoints})
        parts.append(np.array(list(itertools.pairwise(ends)))[..., None])
        places.append(np.full(len(ends) - 1, -1))
    return Outline(np.concatenate(parts), np.concatenate(places))


def draw(outline: Outline, domain: Domain, title: str, path: Path) -> None:
    figure = Figure(figsize=(7, 2.5 if domain.dimension == 1 else 6), layout="constrained")
    formats = figure.canvas.get_supported_filetypes()
    if path.suffix[1:].lower() not in formats:
        raise InputError(f"--plot {path} has no known format. End the name with .png, .pdf or .svg.")
    axes: Any = figure.add_subplot(projection="3d" if domain.dimension == 3 else None)
    edges = np.pad(outline.edges, [(0, 0), (0, 0), (0, 1)]) if domain.dimension == 1 else outline.edges
    named = np.isin(outline.parts, range(len(domain.parts)))
    _lines(axes, edges[~named], color="0.45", linewidth=0.5, marker="|" if domain.dimension == 1 else "")
    styles = itertools.cycle(itertools.product(_DASHES, _COLOURS))
    for (place, part), (dashes, colour) in zip(enumerate(domain.parts), styles, strict=False):
        own = edges[outline.parts == place]
        dots = len(own) > 0 and not np.ptp(own, axis=1).any()
        style = {"marker": "o", "markersize": (8, 2, 1)[domain.dimension - 1]} if dots else {}
        label = part.replace("$", r"\$") if place < _MOST_IN_LEGEND else None
        _lines(
            axes, own, color=colour, linestyle=dashes, linewidth=1 if domain.dimension == 3 else 2, label=label, **style
        )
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


def _lines(axes: Any, edges: Any, **style: Any) -> None:
    """Many edges as one line with gaps, which draws quickly."""
    gaps = np.full((len(edges), 1, edges.shape[2]), np.nan)
    axes.plot(*np.concatenate([edges, gaps], axis=1).reshape(-1, edges.shape[2]).T, **style)
