"""The search for the cheapest valid mesh of an outline. It counts work, not time, so it always ends alike."""

import cmath
import math
import random
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from parsem.errors import InputError
from parsem.geometry.blocks import UnresolvedCurve, jacobians
from parsem.geometry.domain import Mirror, Patches
from parsem.geometry.meshing.cutting import Style, add_collar, cut_up
from parsem.geometry.meshing.funnels import find_funnels
from parsem.geometry.meshing.graph import DeadEnd, Graph
from parsem.geometry.meshing.layers import Cuts, Foci, find_cuts, layered
from parsem.geometry.meshing.quadrilaterals import fans, quadrangulated
from parsem.geometry.meshing.smoothing import is_convex, smoothed
from parsem.geometry.meshing.triangulation import GmshMissing, merge_cells, triangulations
from parsem.geometry.meshing.waste import OVERHEAD, Track, Waste
from parsem.geometry.planar.layout import Layout, edges_of
from parsem.geometry.planar.outline import Outline

_STYLES = 48
_SEAMS = [(0, 4), (1 / 8, 4), (1 / 6, 3), (0, 3), (1 / 12, 6)]  # of closed curves, as Graph takes them
_CUTS = 450  # in all styles together
_FEW = 120  # patches; Gmsh is not worth starting to beat a mesh with fewer


@dataclass(frozen=True)
class Candidate:
    cost: float
    waste: Waste
    cuts: Cuts

    @property
    def count(self) -> int:
        return sum((len(across) - 1) * (len(up) - 1) for across, up in self.cuts)


def mesh_outline(outline: Outline, parts: Sequence[str], mirrors: Sequence[Mirror] = ()) -> Patches:
    track, foci = Track.along(outline), Foci.of(outline)
    best = _best(_cut_drafts(outline), track, foci)
    try:
        if best is None or best.count > _FEW:
            best = _best(_gmsh_drafts(outline, (math.inf, 6, 2.5)), track, foci, best)
        if best is None:
            best = _best(_gmsh_drafts(outline, (1.2, 0.6)), track, foci)
    except GmshMissing:
        if best is None:
            raise
    if best is None:
        raise InputError(
            "no valid mesh was found for this domain: its boundary nearly touches itself, or winds too finely. "
            "Widen or simplify it there, or give a mesh of your own with shape = 'mesh'"
        )
    return layered(best.waste.layout.patches(parts, mirrors), best.cuts)


def _styles(outline: Outline) -> Iterator[Style]:
    """First plain grids along the longest sides, then ever freer choices."""
    weights: Counter[float] = Counter()
    frames: dict[float, float] = {}
    for side in outline.sides:
        if side.curve.straight:
            heading = cmath.phase(side.curve.end - side.curve.start)
            key = round(heading / (math.pi / 2), 9) % 1
            frames.setdefault(key, heading)
            weights[key] += side.curve.length  # type: ignore[assignment]
    favourites = [frames[key] for key, _ in weights.most_common(3)] or [0.0]
    funnels = tuple(find_funnels(outline))
    for frame in favourites[:2]:
        yield Style(frame, loyalty=9, widest=math.radians(130), tip=0.2)
    yield Style(favourites[0], funnels=funnels)
    chance = random.Random(0)
    for seed in range(_STYLES):
        yield Style(
            frame=chance.choice(favourites),
            loyalty=chance.choice([0, 0, 0.5, 2]),
            widest=math.radians(chance.choice([115, 140, 155, 155])),
            most_turning=math.radians(chance.choice([65, 95, 125, 185])),
            tip=chance.choice([0, 0.1, 0.3]),
            waists=chance.random() < 0.7,
            snapping=chance.choice([0.2, 0.7, 2]),
            brevity=chance.choice([0, 0.5, 2]),
            funnels=funnels if seed % 4 else (),
            noise=chance.choice([0.1, 0.6, 1.5]),
            seed=seed,
        )


def _cut_drafts(outline: Outline) -> Iterator[Layout]:
    cuts, allowed = 0, 60 + 8 * len(outline.sides)
    if outline.sides[0].curve.closed and len(outline.sides) == 1:
        for seam, stops in _SEAMS:
            add_collar(graph := Graph(outline, seam, stops))
            with suppress(DeadEnd):
                yield quadrangulated(graph.layout())
    for n, style in enumerate(_styles(outline)):
        graph = Graph(outline, *_SEAMS[n % len(_SEAMS)])
        with suppress(DeadEnd):
            cut_up(graph, style, min(allowed, 1500))
            layout = graph.layout()
            yield quadrangulated(layout)
            if n == 0 and not graph.turning and _is_grid(graph) and not find_funnels(outline):
                return
            if len(layout.cells) <= 2:
                yield from (quadrangulated(layout, everywhere=True), *fans(layout))
        cuts += len(graph.cuts) // 2
        if cuts > _CUTS:
            return


def _is_grid(graph: Graph) -> bool:
    """Whether all cells are rectangles, and few: nothing beats that."""
    widths = [gap.width for vertex in range(len(graph.points)) for gap in graph.gaps(vertex)]
    return len(widths) < 100 and all(abs(width - math.pi / 2) < 1e-9 for width in widths)


def _gmsh_drafts(outline: Outline, slenderness: tuple[float, ...]) -> Iterator[Layout]:
    for graph in triangulations(outline, slenderness):
        for widest in (0, 125, 150):
            merge_cells(graph, math.radians(widest))
            with suppress(DeadEnd):
                yield quadrangulated(graph.layout())
        with suppress(DeadEnd):
            if cut_up(graph, Style(widest=math.radians(160), snapping=2), 100):
                yield quadrangulated(graph.layout())


def _best(drafts: Iterable[Layout], track: Track, foci: Foci, rival: Candidate | None = None) -> Candidate | None:
    """A knock-out: the fewer drafts are left, the longer each is smoothed."""
    distinct: dict[tuple, Candidate] = {}
    for draft in drafts:
        signature = (
            len(draft.cells),
            len(draft.rim),
            round(float(np.abs(draft.points).sum()) / track.outline.diameter, 9),
        )
        if signature not in distinct:
            distinct[signature] = _rated(draft, track, foci)
    field = list(distinct.values())
    rated = [*field, *filter(None, [rival])]
    for places, steps in ((14, 12), (4, 50), (2, 100)):
        field = sorted(field, key=lambda candidate: candidate.cost)[:places]
        budget = np.cumsum([len(candidate.waste.cells) for candidate in field]) <= 300 * places
        field = field[: max(1, int(budget.sum()))]
        field = [_rated(smoothed(candidate.waste, steps), track, foci) for candidate in field]
        rated += field
    return next((c for c in sorted(rated, key=lambda candidate: candidate.cost) if _is_valid(c.waste)), None)


def _rated(layout: Layout, track: Track, foci: Foci) -> Candidate:
    waste = Waste(layout, track)
    cost, _, angles = waste(np.zeros(waste.size), exact=True)
    if cost == math.inf:
        return Candidate(cost, waste, [])
    cuts, widths = find_cuts(layout, foci), waste.widths()
    pieces = np.array([[len(bounds) - 1 for bounds in pair] for pair in cuts])
    cost += math.log((widths + OVERHEAD * pieces).prod(axis=1).sum() / (widths + OVERHEAD).prod(axis=1).sum())
    # The solver treats exact rectangles faster, and a corner that is all but flat loses digits.
    rectangles = (np.abs(angles - math.pi / 2) < 1e-12).all(axis=1).mean()
    return Candidate(cost - 0.1 * rectangles + 0.7 * (angles.max() > math.radians(170)), waste, cuts)


def _is_valid(waste: Waste) -> bool:
    """Whether every patch has a Jacobian that is safely positive. For a straight one the corners decide."""
    layout = waste.layout
    cost, _, angles = waste(np.zeros(waste.size))
    if cost == math.inf or not is_convex(angles):
        return False
    for cell in layout.cells:
        if all(layout.curve(edge).straight for edge in edges_of(cell) if edge in layout.rim):
            continue
        try:
            nodes = layout.nodes(cell)
        except UnresolvedCurve:
            return False
        slopes = jacobians(nodes, [np.linspace(-1, 1, 3 * size + 3) for size in nodes.shape[:2]])
        determinants = np.linalg.det(slopes)
        if not determinants.min() > 0.3 * determinants[:: len(slopes) - 1, :: slopes.shape[1] - 1].min() > 0:
            return False
    return True
