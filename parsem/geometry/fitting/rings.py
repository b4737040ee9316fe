"""Vertices on circles of geometrically growing radius round each small feature, so that the cells grow away from it.

Near a pole, a corner, or a small curved well, an eigenfunction is analytic only within the distance to that point.
Cells no larger than a few times that distance keep the convergence exponential.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parsem.geometry.fitting.cavity import Disk
from parsem.geometry.fitting.plane_graph import PlaneGraph, Segment
from parsem.geometry.planar.curves import Points

# The following are tuning choices: they affect the cost of a mesh, not its accuracy.
RING_RATIO = 4.0  # of one ring's radius to the one before
WIDEST_ARC = math.radians(100)  # between two vertices of a ring, and the largest turning of one edge
VERTEX_CLEARANCE = 0.6  # a ring's vertex keeps this share of the radius from any other vertex
CURVE_CLEARANCE = 0.3  # and this share from any curve that it is not on


def add_vertices(graph: PlaneGraph, singular: Sequence[Disk], narrow: Sequence[Disk]) -> None:
    """Add to the graph the singular points, enough vertices on its curves, and the rings round all small features."""
    for disk in singular:
        _add_point(graph, disk.centre, 20 * graph.tolerance, is_singular=True)
    corners = _corner_scales(graph)
    wells = _centres_of_curvature(graph)
    _divide_curves(graph)
    for disk in [*narrow, *wells]:
        _add_point(graph, disk.centre, 0.5 * disk.radius, is_singular=False)
    firsts = [Disk(disk.centre, 1.5 * disk.radius) for disk in [*singular, *narrow]]
    firsts += [Disk(disk.centre, 3 * disk.radius) for disk in [*corners, *wells]]
    extent = float(np.abs(np.array(graph.points) - graph.points[0]).max())
    rings = [
        Disk(disk.centre, disk.radius * RING_RATIO**step)
        for disk in firsts
        if disk.radius < extent
        for step in range(math.ceil(math.log(extent / disk.radius) / math.log(RING_RATIO)))
    ]
    for ring in sorted(rings, key=lambda ring: ring.radius):
        _add_ring(graph, ring)


def _add_point(graph: PlaneGraph, point: complex, reach: float, is_singular: bool) -> None:
    """Make a point a vertex, unless one is within `reach`. One that is so near a curve is put on it."""
    distances = np.abs(np.array(graph.points) - point)
    parameters, clearances = (column[:, 0] for column in graph.nearest(np.array([point])))
    nearest = int(clearances.argmin())
    if distances.min() <= reach:
        vertex = int(distances.argmin())
    elif clearances[nearest] > reach:
        if graph.contains(np.array([point]))[0]:
            graph.add_point(point)
        return
    elif graph.segments[nearest].is_shared:
        return
    else:
        vertex = graph.split(graph.segments[nearest], float(parameters[nearest]))
    if is_singular:
        graph.pinned.add(vertex)


def _corner_scales(graph: PlaneGraph) -> list[Disk]:
    """Return each corner, crossing and singular point with the distance to the nearest thing that does not touch it."""
    points = np.array(graph.points)
    ends = np.array([(segment.start, segment.end) for segment in graph.segments])
    seams = ends[ends[:, 0] == ends[:, 1], 0]
    shared = ends[[segment.is_shared for segment in graph.segments]]
    vertices = np.setdiff1d(np.arange(len(points)), list({*seams, *shared.ravel()} - graph.pinned))
    distances = graph.nearest(points[vertices])[1]
    distances[(ends[:, :, None] == vertices).any(axis=1)] = np.inf
    distances = np.vstack([distances, np.abs(points[:, None] - points[vertices])])
    scales = np.where(distances > graph.tolerance, distances, np.inf).min(axis=0)
    return [Disk(complex(point), float(scale)) for point, scale in zip(points[vertices], scales, strict=True)]


def _centres_of_curvature(graph: PlaneGraph) -> list[Disk]:
    """Return the osculating disks where the curves bend most. A solution may be singular at their centres."""
    disks: list[Disk] = []
    for segment in graph.segments:
        if segment.is_shared or segment.turning < math.pi / 4:
            continue
        knots = segment.within(segment.curve.samples[0])
        parameters = np.sort(knots[(knots >= segment.first) & (knots <= segment.last)])
        curvatures = segment.curve.curvature(parameters)
        sizes = np.pad(np.abs(curvatures), 1)
        for k in np.flatnonzero(
            (sizes[1:-1] >= np.maximum(sizes[:-2], sizes[2:])) & (sizes[1:-1] > 1 / segment.curve.length)
        ):
            velocity = complex(segment.curve.at(parameters[k], 1))
            centre = complex(segment.curve.at(parameters[k])) + 1j * velocity / abs(velocity) / curvatures[k]
            if all(abs(centre - disk.centre) > disk.radius / 4 or sizes[k + 1] * disk.radius > 2 for disk in disks):
                disks.append(Disk(centre, 1 / sizes[k + 1]))
    return disks


def _divide_curves(graph: PlaneGraph) -> None:
    """Split the curved segments into parts of equal turning, at most `WIDEST_ARC` each."""
    for segment in list(graph.segments):
        if segment.is_shared or segment.turning <= WIDEST_ARC:
            continue
        if (
            segment.start == segment.end
            and sum(segment.start in (each.start, each.end) for each in graph.segments) == 1
        ):
            segment = _with_aligned_seam(graph, segment)
        parameters = np.linspace(segment.first, segment.last, 8 * len(segment.curve.knots))
        velocities = segment.curve.at(parameters, 1)
        turned = np.concatenate([[0], np.cumsum(np.abs(np.angle(velocities[1:] / velocities[:-1])))])
        count = math.ceil(turned[-1] / WIDEST_ARC)
        for parameter in np.interp(np.arange(1, count) / count * turned[-1], turned, parameters):
            graph.split(segment, float(parameter))
            segment = graph.segments[-1]


def _with_aligned_seam(graph: PlaneGraph, segment: Segment) -> Segment:
    """Move the one vertex of a closed curve to face the vertices round it, unless it marks a singular point."""
    if segment.start in graph.pinned:
        return segment
    line = segment.polyline(256)
    centre = complex(line[:-1].mean())
    heading = _heading(graph, centre, 1.2 * float(np.abs(line - centre).max()))
    first = segment.first + segment.curve.length * np.abs(np.angle((line - centre) / heading)).argmin() / 256
    graph.points[segment.start] = complex(segment.curve.at(first))
    graph.segments.remove(segment)
    graph.segments.append(replace(segment, first=first, last=first + segment.curve.length))
    return graph.segments[-1]


def _heading(graph: PlaneGraph, centre: complex, radius: float) -> complex:
    """Return the direction from a centre to the nearest vertex beyond a radius, or else to the farthest within it."""
    offsets = np.array(graph.points) - centre
    distances = np.abs(offsets)
    nearest = (
        np.where(distances > radius, distances, np.inf).argmin() if distances.max() > radius else distances.argmax()
    )
    return complex(offsets[nearest] / distances[nearest])


def _add_ring(graph: PlaneGraph, ring: Disk) -> None:
    """Add vertices where a circle crosses the curves, and then evenly between those, wherever there is room."""
    centre, radius = ring.centre, ring.radius
    distances = np.abs(np.array(graph.points) - centre)
    if np.count_nonzero((distances > radius / 2) & (distances < 2 * radius)) >= 12:
        return
    angles = sorted(cmath.phase(point - centre) for point in _add_crossings(graph, ring))
    angles = angles or [cmath.phase(_heading(graph, centre, radius))]
    candidates = []
    for first, last in zip(angles, [*angles[1:], angles[0] + math.tau], strict=True):
        count = math.ceil((last - first) / WIDEST_ARC)
        candidates += [centre + cmath.rect(radius, first + (last - first) * k / count) for k in range(count)]
    points = np.array([point for point in candidates if _has_room(graph, point, radius)], complex)
    if len(points):
        is_clear = graph.contains(points) & (graph.nearest(points)[1].min(axis=0) > CURVE_CLEARANCE * radius)
        for point in points[is_clear]:
            graph.add_point(point)


def _add_crossings(graph: PlaneGraph, ring: Disk) -> Points:
    """Split the curves near where a circle crosses them, and return the crossings, also those without room."""
    crossings = []
    for curve in dict.fromkeys(segment.curve for segment in graph.segments):
        foot = float(curve.nearest(np.array([ring.centre]))[0])
        height = abs(complex(curve.at(foot)) - ring.centre)
        if height > 0.9 * ring.radius:
            continue
        step = math.sqrt(ring.radius**2 - height**2) / abs(complex(curve.at(foot, 1)))
        for parameter in (foot - step, foot + step):
            point = complex(curve.at(parameter))
            for segment in [each for each in graph.segments if each.curve is curve]:
                inside = float(segment.within(np.array(parameter)))
                if segment.first < inside < segment.last and abs(abs(point - ring.centre) / ring.radius - 1) < 0.3:
                    crossings.append(point)
                    if not segment.is_shared and _has_room(graph, point, ring.radius):
                        graph.split(segment, inside)
    return np.array(crossings, complex)


def _has_room(graph: PlaneGraph, point: complex, radius: float) -> bool:
    return bool(np.abs(np.array(graph.points) - point).min() > VERTEX_CLEARANCE * radius)
