"""The bounding box of a domain."""

import numpy as np

from parsem.arrays import Floats
from parsem.geometry.domain import Domain
from parsem.geometry.planar.plane_boundary import PlaneBoundary
from parsem.geometry.plane_domain import PlaneMesher
from parsem.geometry.sampling import boundary_samples, separable_parameters

_MESH_SAMPLES = 20_000  # per part; they include the vertices, so the box of a straight mesh is exact
_CURVE_SAMPLES = 513
_ZOOMS = 3  # each shrinks the window 256 times, and the error at an extremum is the window's square
_DIGITS = 13  # kept of an extremum on a curve, relative to the diameter, so that machines agree on it


def bounding_box(domain: Domain) -> Floats:
    """Return the (d, 2) lowest and highest value of each coordinate on a domain."""
    if isinstance(domain.patches, PlaneMesher):
        return _of_plane_boundary(domain.patches.boundary, domain.diameter)
    if domain.shape == "mesh":
        points = np.concatenate([boundary_samples(domain, part, _MESH_SAMPLES) for part in domain.parts])
        return np.column_stack([points.min(axis=0), points.max(axis=0)])
    given = separable_parameters(domain)
    if "bounds" in given:
        return np.reshape(given["bounds"], (-1, 2)).astype(float)
    radius = given["radii"][1] if domain.shape == "annulus" else given["radius"]
    box = np.array([[-radius, radius]] * domain.dimension, dtype=float)
    if domain.shape == "cylinder":
        box[2] = 0, given["height"]
    return box


def _of_plane_boundary(boundary: PlaneBoundary, diameter: float) -> Floats:
    """Take the furthest point in each of the four directions: a vertex, or a point of a curve, found by zooming in."""
    decimals = _DIGITS - int(np.floor(np.log10(diameter)))
    furthest = []
    for direction in (-1, 1, -1j, 1j):
        best = max(((boundary.origin + side.curve.start) / direction).real for side in boundary.loops[0])
        for curve in (side.curve for side in boundary.loops[0] if not side.curve.straight):
            low, high = 0.0, 1.0
            for _ in range(_ZOOMS + 1):
                places = np.linspace(low, high, _CURVE_SAMPLES)
                heights = ((boundary.origin + curve.at(places)) / direction).real
                top = int(heights.argmax())
                low, high = places[max(top - 1, 0)], places[min(top + 1, _CURVE_SAMPLES - 1)]
            if heights[top] > best + 10.0**-decimals:
                best = round(float(heights[top]), decimals)
        furthest.append(best)
    return np.reshape(furthest, (2, 2)) * [-1, 1] + 0.0
