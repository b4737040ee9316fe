"""Cuts from every wide angle, until all cells are convex."""

import cmath
import math
import random
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parsem.geometry.meshing.funnels import Funnel, add_funnel
from parsem.geometry.meshing.graph import DeadEnd, Gap, Graph
from parsem.geometry.planar.layout import Edge

_RIGHT = math.pi / 2
_SHARP = math.radians(28)


@dataclass(frozen=True)
class Style:
    """One way to choose the cuts."""

    frame: float = 0.0  # cuts along this direction and across it make rectangles
    loyalty: float = 0.0  # what a cut that leaves the frame costs
    widest: float = math.radians(150)  # the widest angle left uncut
    most_turning: float = math.radians(185)  # of one curved edge
    tip: float = 0.0  # the share of its sides at which a sharp corner is cut off
    waists: bool = False  # cut from where a smooth curve is most hollow
    snapping: float = 0.5  # what ending at a vertex that is already there gains
    brevity: float = 0.3  # what a cut's length costs
    funnels: tuple[Funnel, ...] = ()
    noise: float = 0.0
    seed: int = 0


def cut_up(graph: Graph, style: Style, most_cuts: int) -> int:
    """Add cuts to the graph, and return their number."""
    chance = random.Random(style.seed)
    for funnel in style.funnels:
        add_funnel(graph, funnel, style.frame)
    if style.tip:
        _mark_tips(graph, style.tip)
    if style.waists:
        _mark_waists(graph)
    # Re-entrant corners choose first.
    waiting = sorted(range(len(graph.points)), key=lambda v: _widest(graph, v).width + style.noise * chance.random())
    for count in range(most_cuts + 1):
        while waiting and _widest(graph, waiting[-1]).width <= style.widest:
            waiting.pop()
        if not waiting:
            bent = max(graph.turning, key=graph.turning.__getitem__, default=None)
            if bent is None or graph.turning[bent] <= style.most_turning:
                return count
            waiting.append(graph.split(bent, 0.5))
        vertex = waiting[-1]
        options = list(_options(graph, vertex, style))
        if not options:
            break
        _, target, share = min(options, key=lambda option: option[0] + style.noise * chance.random())
        end = graph.split(target, share) if isinstance(target, tuple) else target
        graph.join(vertex, end)
        waiting.append(end)
    raise DeadEnd


def _mark_tips(graph: Graph, share: float) -> None:
    """A new vertex near each sharp corner, from which a cut will cross it."""
    outline = graph.outline
    for side, angle in enumerate(outline.angles):
        if angle < _SHARP:
            edge = next(edge for edge in graph.rim if edge[0] == side)
            before, after = (outline.sides[n].curve.length for n in (outline.previous[side], side))
            graph.split(edge, share * min(1, before / after) * min(1, 5 * math.sqrt(angle)))


def _mark_waists(graph: Graph) -> None:
    for edge in list(graph.turning):
        span = graph.rim[edge]
        velocity = graph.outline.sides[span.side].curve.velocity(np.linspace(span.first, span.last, 121))
        bends = np.angle(velocity[2:] / velocity[:-2]) / np.abs(velocity[1:-1])
        dips = np.flatnonzero((bends[1:-1] < np.minimum(bends[:-2], bends[2:]) * (1 + 1e-9)) & (bends[1:-1] < 0)) + 2
        done = 0
        for dip in dips[(dips > 8) & (dips < 112)].tolist():
            edge, done = (graph.split(edge, (dip - done) / (120 - done)), edge[1]), dip


def add_collar(graph: Graph) -> None:
    """A smaller copy of the outline's vertices, joined to them and to each other."""
    center, count = sum(graph.points) / len(graph.points), len(graph.points)
    for vertex in range(count):
        graph.join(vertex, graph.add_point(center + 0.75 * (graph.points[vertex] - center)))
    for a, b in graph.rim:
        graph.join(a + count, b + count)


def _widest(graph: Graph, vertex: int) -> Gap:
    return max(graph.gaps(vertex), key=lambda gap: gap.width)


def _awkward(angle: float) -> float:
    """0 for multiples of a right angle, 1 halfway between them, and more for a sliver."""
    return math.sin(2 * angle) ** 2 if angle > _RIGHT / 2 else 1 + 6 * math.log(_RIGHT / 2 / max(angle, 1e-300))


def _division(gap: Gap, heading: float) -> float:
    """What it costs to divide a gap in this direction."""
    first = (heading - gap.start) % math.tau
    if not 1e-7 < first < gap.width - 1e-7:
        return math.inf
    return (_awkward(first) + _awkward(gap.width - first)) / 2


def _through_funnels(point: complex, style: Style) -> Iterator[float]:
    for center, inner, outer in style.funnels:
        if 0.6 * inner < abs(point - center) < 1.01 * inner:
            yield cmath.phase(point - center)
        elif 0.6 * outer < abs(point - center) < 1.01 * outer:
            yield cmath.phase(center - point)


def _options(graph: Graph, vertex: int, style: Style) -> Iterator[tuple[float, Edge | int, float]]:
    """Cuts into the widest gap: each one's cost, and the vertex, or the edge and share of it, where it ends."""
    gap, here = _widest(graph, vertex), graph.points[vertex]
    free = [gap.start + turn for turn in (_RIGHT, gap.width / 2, gap.width - _RIGHT)]
    free += [style.frame + n * _RIGHT for n in range(4)] + [back + math.pi for back in graph.headings[vertex].values()]
    free = [heading for heading in free if _division(gap, heading) < 8]
    radial = [heading for heading in _through_funnels(here, style) if _division(gap, heading) < math.inf]
    free = radial + free
    offsets = np.array(graph.points) - here
    turns, distances = (np.angle(offsets) - gap.start) % math.tau, np.abs(offsets)
    seen = np.flatnonzero((np.abs(turns - gap.width / 2) < gap.width / 2 - 0.15) & (distances > 0))
    others = seen[np.argsort(distances[seen], kind="stable")[:10]].tolist()
    headings = free + [cmath.phase(offsets[other]) for other in others]
    reach, edges, shares, tangents = graph.cast(vertex, np.exp(1j * np.array(headings)))
    size = math.sqrt(graph.outline.area)
    for n, heading in enumerate(headings):
        cost = _division(gap, heading) + style.loyalty * (abs(math.sin(2 * (heading - style.frame))) > 1e-9)
        if n < len(radial):
            cost = -20
        if n >= len(free):
            other = others[n - len(free)]
            if other not in graph.headings[vertex] and reach[n] >= distances[other] * (1 - 1e-9):
                arrival, width = min((_division(g, heading + math.pi), g.width) for g in graph.gaps(other))
                cost += arrival - style.snapping * (1 + (width > style.widest))
                if cost < math.inf:
                    yield cost + style.brevity * distances[other] / size, other, 0.0
        elif reach[n] < math.inf and 1e-8 < shares[n] < 1 - 1e-8 and vertex not in edges[n]:
            slant = (heading - cmath.phase(tangents[n])) % math.pi
            a, b = (graph.points[end] for end in edges[n])
            clearance = min(shares[n], 1 - shares[n]) * abs(b - a) / min(reach[n], abs(b - a))
            cost += _awkward(min(slant, math.pi - slant)) + max(0, 1 - 6 * clearance)
            yield cost + style.brevity * reach[n] / size, edges[n], float(shares[n])
