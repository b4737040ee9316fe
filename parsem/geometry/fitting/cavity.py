"""The cavity: the patches near the features, which are taken out and meshed afresh while the others stay."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Bools, Floats
from parsem.geometry.domain import INTERIOR, Patches
from parsem.geometry.fitting.piecewise_curve import PiecewiseCurve
from parsem.geometry.fitting.plane_graph import Border
from parsem.geometry.fitting.strip_cuts import Cuts, cut_patches
from parsem.geometry.planar.curves import Points, segment_distances
from parsem.numerics import lobatto

# The following are tuning choices: they affect the cost of a mesh, not its accuracy.
# A feature is too near an edge if its distances from the two ends sum to less than this times the edge's length.
CLEARANCE = 1.08
FRAME_RATIO = 1.9  # the half-width of the patch that is cut out round a small feature, over the feature's radius
SMALLEST_FRAME = 1 / 25  # that half-width is at least this share of the diameter, so that no strip gets thin
LEAST_REMAINDER = 0.8  # a patch is not trimmed by less than this many half-widths
MOST_FRAME_CUTS = 8
MOST_FRAMES = 3  # each one adds strips right across the domain

# The edges of a patch in anticlockwise order: axis, side, and whether the edge runs with the other axis.
_EDGES = ((1, 0, 1), (0, 1, 1), (1, 1, -1), (0, 0, -1))


@dataclass(frozen=True)
class Disk:
    centre: complex
    radius: float


def framed(patches: Patches, features: Sequence[Disk], diameter: float, ratio: float) -> Patches:
    """Cut strips so that each small feature lies in a nearly square frame, `ratio` times its size."""
    clusters = _clusters(features, SMALLEST_FRAME * diameter)
    for cluster in clusters if len(clusters) <= MOST_FRAMES else ():
        frame = Disk(cluster.centre, max(ratio * cluster.radius, SMALLEST_FRAME * diameter))
        for _ in range(MOST_FRAME_CUTS):
            if not (cuts := _next_cuts(patches, frame)):
                break
            patches = cut_patches(patches, cuts)
    return patches


def _next_cuts(patches: Patches, frame: Disk) -> Cuts:
    """Return cuts that trim one patch to the part that a frame covers, nearest patch first, or none if all fit it."""
    axis, found = np.linspace(-1, 1, 161), []
    for patch in np.flatnonzero(near_features(patches, np.array([frame.centre]), np.array([frame.radius]))).tolist():
        points = lobatto.resample(patches.nodes[patch] @ np.array([1, 1j]), [axis] * 2)
        distances = np.abs(points - frame.centre)
        if distances.min() < 0.8 * frame.radius:
            found.append((distances.min(), int(patch), points, distances))
    for _, patch, points, distances in sorted(found, key=lambda each: each[:2]):
        nearest, cuts = np.unravel_index(distances.argmin(), distances.shape), {}
        for across in (0, 1):
            # The line through the nearest point measures lengths along the axis.
            line = points[:, nearest[1]] if across == 0 else points[nearest[0]]
            along = np.concatenate([[0], np.cumsum(np.abs(np.diff(line)))])
            ends = along[nearest[across]] + np.array([-1, 1]) * max(frame.radius - distances.min(), 0.5 * frame.radius)
            wanted = ends[(ends > LEAST_REMAINDER * frame.radius) & (ends < along[-1] - LEAST_REMAINDER * frame.radius)]
            if len(wanted):
                cuts[patch, across] = np.interp(wanted, along, axis).tolist()
        if cuts:
            return cuts
    return {}


def near_features(patches: Patches, points: Points, radii: Floats) -> Bools:
    """Tell which patches hold one of some disks, or have an inner edge that is too close to one."""
    is_near = np.zeros(len(patches.cells), bool)
    for patch, (nodes, faces) in enumerate(zip(patches.nodes, patches.faces, strict=True)):
        edges = _edge_polylines(nodes)
        middle = edges.mean()
        nearby = np.abs(points - middle) < 2 * np.abs(edges - middle).max() + radii
        if not nearby.any():
            continue
        rays = edges - points[nearby, None, None]
        is_inside = np.angle(rays[..., 1:] * rays[..., :-1].conj()).sum(axis=(1, 2)) > 1
        distances = segment_distances(points[nearby, None, None], edges[:, :-1], edges[:, 1:]).min(axis=2)
        chords = np.abs(edges[:, -1] - edges[:, 0])
        is_inner = np.array([faces[axis, side] == INTERIOR for axis, side, _ in _EDGES])
        to_ends = np.abs(rays[..., 0]) + np.abs(rays[..., -1]) - 2 * radii[nearby, None]
        is_close = is_inner & (to_ends < CLEARANCE * chords)
        # A polyline may pass on the wrong side of a point on the boundary, hence the small margin there.
        is_close |= distances < chords * np.where(is_inner, 0.04, 0.01) + radii[nearby, None]
        is_near[patch] = is_inside.any() or is_close.any()
    return is_near


def borders_of(patches: Patches, taken: Bools) -> list[Border]:
    """Return the boundary of some patches. Faces that continue each other smoothly are joined into one border."""
    faces = {}
    for patch in np.flatnonzero(taken):
        for axis, side, way in _EDGES:
            start, end = patches.cells[patch].take(side, axis)[::way].tolist()
            faces[start, end] = patches.nodes[patch].take(-side, axis)[::way], int(patches.faces[patch, axis, side])
    borders = [
        Border(PiecewiseCurve.of_face(nodes @ np.array([1, 1j])), label, ends)
        for ends, (nodes, label) in faces.items()
        if ends[::-1] not in faces
    ]
    return _joined(borders)


def _joined(borders: list[Border]) -> list[Border]:
    ends = [border.ends or (-1, -1) for border in borders]
    visits, leaving = Counter(start for start, _ in ends), {start: k for k, (start, _) in enumerate(ends)}
    following = {
        k: leaving[end]
        for k, (_, end) in enumerate(ends)
        if visits[end] == 1 and _continues(borders[k], borders[leaving[end]])
    }
    joined, used = [], set()
    # Chains start at a corner where there is one, and what is left are closed curves.
    for first in [*sorted(set(range(len(borders))) - set(following.values())), *following]:
        if first not in used:
            chain = [first]
            while following.get(chain[-1], first) != first:
                chain.append(following[chain[-1]])
            used |= set(chain)
            is_closed = chain[-1] in following
            curve = PiecewiseCurve.joined([borders[k].curve for k in chain], is_closed)
            joined.append(
                Border(curve, borders[first].label, None if is_closed else (ends[first][0], ends[chain[-1]][1]))
            )
    return joined


def _continues(first: Border, second: Border) -> bool:
    """Tell whether two faces of one part of the boundary have the same tangent and curvature where they meet."""
    if first.label != second.label or first.label == INTERIOR:
        return False
    before, after = first.curve, second.curve
    bend = abs(before.curvature(before.length) - after.curvature(0)) * min(before.length, after.length)
    return bool(abs(np.angle(before.at(before.length, 1) / after.at(0, 1))) < 1e-10 and bend < 1e-7)


def _edge_polylines(nodes: Floats) -> Points:
    """Return (4, 13) points on the edges of a patch, anticlockwise."""
    grid = lobatto.resample(nodes @ np.array([1, 1j]), [np.linspace(-1, 1, 13)] * 2)
    return np.array([grid.take(-side, axis)[::way] for axis, side, way in _EDGES])


def _clusters(features: Sequence[Disk], gap: float) -> list[Disk]:
    """Merge disks whose frames would overlap into disks that hold them."""
    clusters: list[Disk] = []
    for disk in features:
        while other := next((each for each in clusters if _are_close(disk, each, gap)), None):
            clusters.remove(other)
            distance = abs(other.centre - disk.centre)
            radius = max((distance + disk.radius + other.radius) / 2, disk.radius, other.radius)
            share = min((radius - disk.radius) / distance, 1) if distance else 0
            disk = Disk(disk.centre + share * (other.centre - disk.centre), radius)
        clusters.append(disk)
    return clusters


def _are_close(first: Disk, second: Disk, gap: float) -> bool:
    return abs(first.centre - second.centre) < FRAME_RATIO * (first.radius + second.radius) + 2 * gap
