"""Spread points over a domain, or over a part of its boundary, for checks and rough integrals. Nothing is meshed."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from parsem.arrays import Floats
from parsem.geometry.blocks import grid
from parsem.geometry.domain import Domain
from parsem.geometry.planar.curves import as_pairs
from parsem.geometry.planar.plane_boundary import PlaneBoundary
from parsem.geometry.plane_domain import PlaneMesher

if TYPE_CHECKING:  # reading mesh files loads much of SciPy
    from parsem.geometry.files.file_mesher import FileMesher

_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_CHORDS = 2048  # per curved side, in the polygon that stands for a plane boundary; a tuning choice


def interior_samples(domain: Domain, count: int) -> tuple[Floats, Floats]:
    """Return about `count` points (n, d) inside a domain, and weights (n,) that sum to its volume.

    A mesh file gets at least one point in each cell.
    """
    if isinstance(domain.patches, PlaneMesher):
        points, weights = _in_plane_boundary(domain.patches.boundary, count)
    elif domain.shape == "mesh":
        points, weights = _file_mesher(domain).mesh.interior_samples(count)
    else:
        points, weights = _in_separable_shape(domain, count)
    return points.reshape(-1, domain.dimension), weights.ravel() * (domain.volume / weights.sum())


def boundary_samples(domain: Domain, part: str, count: int) -> Floats:
    """Return about `count` points (n, d) on one part of the boundary, its ends included."""
    if isinstance(domain.patches, PlaneMesher):
        boundary = domain.patches.boundary
        curves = [side.curve for side in boundary.sides if side.part == part]
        counts = [max(2, round(count * curve.length / domain.parts[part])) for curve in curves]
        points = [curve.at(np.linspace(0, 1, own)) for curve, own in zip(curves, counts, strict=True)]
        return as_pairs(boundary.origin + np.concatenate(points))
    if domain.shape == "mesh":
        mesher = _file_mesher(domain)
        return mesher.mesh.boundary_samples(mesher.parts.facets_of(part), count)
    return _on_separable_shape(domain, part, count).reshape(-1, domain.dimension)


def separable_parameters(domain: Domain) -> Mapping[str, Any]:
    """Return the parameters of a shape that is sampled by its formula. A new solid must not pass for one of these."""
    if domain.shape not in ("interval", "rectangle", "box", "disk", "ball", "annulus", "cylinder"):
        raise NotImplementedError(f"geometry.sampling and geometry.extent do not know the shape {domain.shape}")
    return domain.parameters


def _file_mesher(domain: Domain) -> "FileMesher":
    return cast("FileMesher", domain.patches)


def _midpoints(low: float, high: float, count: float) -> Floats:
    """Return the midpoints of about `count` equal pieces of an interval."""
    steps = max(1, round(count))
    return low + (high - low) * (np.arange(steps) + 0.5) / steps


def _sunflower(inner: float, outer: float, count: float) -> Floats:
    """Return points (n, 2) on a Fibonacci spiral, which stand for equal areas of an annulus."""
    radii = np.sqrt(_midpoints(inner**2, outer**2, count))
    return as_pairs(radii * np.exp(1j * _GOLDEN_ANGLE * np.arange(len(radii))))


def _sphere(count: float) -> Floats:
    """Return points (n, 3) on a Fibonacci spiral, which stand for equal areas of the unit sphere."""
    z = _midpoints(-1, 1, count)
    return np.column_stack([as_pairs(np.sqrt(1 - z**2) * np.exp(1j * _GOLDEN_ANGLE * np.arange(len(z)))), z])


def _stacked(plane: Floats, heights: Floats) -> Floats:
    """Return copies (n, 3) of plane points at several heights."""
    return np.column_stack([np.tile(plane, (len(heights), 1)), np.repeat(heights, len(plane))])


def _in_separable_shape(domain: Domain, count: int) -> tuple[Floats, Floats]:
    """Return points inside a separable shape, and weights in proportion to the volumes that they stand for."""
    given, across = separable_parameters(domain), count ** (1 / domain.dimension)
    if "bounds" in given:
        points = grid([_midpoints(low, high, across) for low, high in np.reshape(given["bounds"], (-1, 2))])
    elif domain.shape == "ball":
        radii = _midpoints(0, given["radius"], across)
        points = radii[:, None, None] * _sphere(across**2)
        return points, np.repeat(radii**2, points.shape[1])
    elif domain.shape == "cylinder":
        points = _stacked(_sunflower(0, given["radius"], across**2), _midpoints(0, given["height"], across))
    else:
        inner, outer = given.get("radii") or (0, given["radius"])
        points = _sunflower(inner, outer, count)
    return points, np.ones(points.shape[:-1])


def _on_separable_shape(domain: Domain, part: str, count: int) -> Floats:
    """Return points (..., d) on one part of a separable shape."""
    given, index = separable_parameters(domain), list(domain.parts).index(part)
    across = max(2, round(count ** (1 / max(1, domain.dimension - 1))))
    if "bounds" in given:
        bounds = np.reshape(given["bounds"], (-1, 2))
        axes = [np.linspace(low, high, across) for low, high in bounds]
        axes[index // 2] = bounds.ravel()[[index]]
        return grid(axes)
    if domain.shape == "ball":
        return given["radius"] * _sphere(count)
    radius = given["radii"][index] if domain.shape == "annulus" else given["radius"]
    circle = as_pairs(radius * np.exp(1j * np.linspace(0, math.tau, across, endpoint=False)))
    if domain.dimension == 2:
        return circle
    if part == "wall":
        return _stacked(circle, np.linspace(0, given["height"], across))
    return _stacked(_sunflower(0, radius, count), np.array([given["height"] if part == "top" else 0.0]))


def _in_plane_boundary(boundary: PlaneBoundary, count: int) -> tuple[Floats, Floats]:
    """Return points and weights along horizontal lines, between their crossings with the boundary."""
    steps = np.linspace(0, 1, _CHORDS, endpoint=False)
    rings = [np.concatenate([s.curve.at([0] if s.curve.straight else steps) for s in loop]) for loop in boundary.loops]
    starts, ends = np.concatenate(rings), np.concatenate([np.roll(ring, -1) for ring in rings])
    rows = _midpoints(starts.imag.min(), starts.imag.max(), max(8, math.sqrt(count)))
    stretches = []
    for y in rows:
        crossing = (starts.imag < y) != (ends.imag < y)
        a, b = starts[crossing], ends[crossing]
        x = np.sort(a.real + (y - a.imag) / (b - a).imag * (b - a).real)
        stretches += [(y, left, right) for left, right in x.reshape(-1, 2) if right > left]
    step = sum(right - left for _, left, right in stretches) / count
    points = [_midpoints(left, right, (right - left) / step) + 1j * y for y, left, right in stretches]
    sizes = np.array([len(row) for row in points])
    weights = np.repeat(np.array([right - left for _, left, right in stretches]) / sizes, sizes)
    return as_pairs(boundary.origin + np.concatenate(points)), weights
