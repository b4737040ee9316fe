"""The vertices and the curved edges that a mesh of a plane region must contain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from parsem.arrays import Bools, Floats
from parsem.geometry.domain import INTERIOR
from parsem.geometry.fitting.piecewise_curve import PiecewiseCurve
from parsem.geometry.planar.curves import Points, cross


@dataclass(frozen=True)
class Border:
    """A smooth stretch of a region's boundary, with the region on its left."""

    curve: PiecewiseCurve
    label: int  # as in `Patches.faces`: INTERIOR where it is the edge of a patch that stays
    ends: tuple[int, int] | None  # the numbers of its vertices in the patches; None if it is closed


@dataclass(frozen=True)
class Segment:
    """The stretch of a curve from the parameter `first` to a larger one, between two vertices of the graph."""

    curve: PiecewiseCurve
    first: float
    last: float
    start: int
    end: int
    label: int | None = None  # of its border; None on a jump or kink of the potential

    @property
    def is_shared(self) -> bool:
        """Whether it is the edge of a patch that stays, so that it cannot be split."""
        return self.label == INTERIOR

    def within(self, parameters: Floats) -> Floats:
        """Return the parameters of a closed curve in the period that starts with this segment."""
        return self.first + (parameters - self.first) % self.curve.length if self.curve.is_closed else parameters

    def polyline(self, steps: int) -> Points:
        return self.curve.at(np.linspace(self.first, self.last, steps + 1))

    @property
    def turning(self) -> float:
        """The angle through which it turns, left and right together."""
        if self.curve.is_straight:
            return 0.0
        knots = self.within(self.curve.knots)
        parameters = np.sort([self.first, *knots[(knots > self.first) & (knots < self.last)], self.last])
        velocity = self.curve.at(parameters, 1)
        return float(np.abs(np.angle(velocity[1:] / velocity[:-1])).sum())


@dataclass
class PlaneGraph:
    """A region, bounded by its borders, with vertices and segments in it. Points within `tolerance` are the same."""

    borders: Sequence[Border]
    tolerance: float
    points: list[complex] = field(default_factory=list)
    segments: list[Segment] = field(default_factory=list)
    patch_vertices: dict[int, int] = field(default_factory=dict)  # for a vertex of the old patches, its number there
    pinned: set[int] = field(default_factory=set)  # the vertices on curves that mark singular points

    def add_point(self, point: complex) -> int:
        self.points.append(complex(point))
        return len(self.points) - 1

    def split(self, segment: Segment, parameter: float) -> int:
        """Put a new vertex on a segment, and return its number."""
        vertex = self.add_point(complex(segment.curve.at(parameter)))
        self.segments.remove(segment)
        self.segments += [replace(segment, last=parameter, end=vertex), replace(segment, first=parameter, start=vertex)]
        return vertex

    def nearest(self, points: Points) -> tuple[Floats, Floats]:
        """Return the parameters and the distances (segments, m) of each segment's nearest points to some points."""
        feet: dict[PiecewiseCurve, tuple[Floats, Floats]] = {}
        parameters, distances = np.empty((2, len(self.segments), len(points)))
        for row, segment in enumerate(self.segments):
            if segment.curve not in feet:
                nearest = segment.curve.nearest(points)
                feet[segment.curve] = nearest, np.abs(segment.curve.at(nearest) - points)
            foot, distance = segment.within(feet[segment.curve][0]), feet[segment.curve][1]
            to_start, to_end = np.abs(points - self.points[segment.start]), np.abs(points - self.points[segment.end])
            is_beside = (foot >= segment.first) & (foot <= segment.last)
            parameters[row] = np.where(is_beside, foot, np.where(to_start < to_end, segment.first, segment.last))
            distances[row] = np.where(is_beside, distance, np.minimum(to_start, to_end))
        return parameters, distances

    def contains(self, points: Points) -> Bools:
        """Tell which points lie inside the region, by more than the tolerance."""
        least, is_left, is_beside = np.full(len(points), np.inf), *np.zeros((2, len(points)), bool)
        winding = np.zeros(len(points))
        for curve in (border.curve for border in self.borders):
            feet = curve.nearest(points)
            offsets = points - curve.at(feet)
            is_nearer = np.abs(offsets) < least
            least = np.minimum(least, np.abs(offsets))
            is_left = np.where(is_nearer, cross(curve.at(feet, 1), offsets) > 0, is_left)
            is_beside = np.where(is_nearer, curve.is_closed | (feet > 0) & (feet < curve.length), is_beside)
            rays = curve.samples[1] - points[:, None]
            winding += np.angle(rays[:, 1:] * rays[:, :-1].conj()).sum(axis=1)
        # Beside a curve its polyline may pass on the wrong side of a point; at a corner the polyline is exact.
        return (least > self.tolerance) & np.where(is_beside, is_left, winding > math.pi)
