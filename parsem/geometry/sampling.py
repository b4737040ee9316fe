"""Points spread over a domain or over a part of its boundary, for checks and rough integrals."""

import math

import numpy as np

from parsem.arrays import Floats
from parsem.geometry.blocks import grid, jacobians
from parsem.geometry.domain import Domain, Patches
from parsem.geometry.planar.curves import as_pairs
from parsem.geometry.planar.plane_boundary import PlaneBoundary
from parsem.geometry.plane_domain import PlaneMesher
from parsem.numerics import lobatto

_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def interior_samples(domain: Domain, count: int) -> tuple[Floats, Floats]:
    """About `count` points (n, d) inside the domain, with midpoint weights (n,) that sum to its volume."""
    if isinstance(domain.patches, PlaneMesher):
        points, weights = _scan(domain.patches.boundary, count)
    elif domain.shape == "mesh":
        points, weights = _in_patches(domain.patches(), count)
    else:
        points, weights = _in_separable(domain, count)
    return points.reshape(-1, domain.dimension), weights.ravel() * (domain.volume / weights.sum())


def boundary_samples(domain: Domain, part: str, count: int) -> Floats:
    """About `count` points (n, d) on one named part of the boundary, its ends included."""
    if isinstance(domain.patches, PlaneMesher):
        boundary = domain.patches.boundary
        curves = [side.curve for side in boundary.sides if side.part == part]
        shares = [max(2, round(count * curve.length / domain.parts[part])) for curve in curves]
        points = [curve.at(np.linspace(0, 1, share)) for curve, share in zip(curves, shares, strict=True)]
        return as_pairs(boundary.origin + np.concatenate(points))
    if domain.shape == "mesh":
        return _on_patches(domain.patches(), part, count)
    return _on_separable(domain, part, count).reshape(-1, domain.dimension)


def _midpoints(low: float, high: float, count: float) -> Floats:
    steps = max(1, round(count))
    return low + (high - low) * (np.arange(steps) + 0.5) / steps


def _sunflower(inner: float, outer: float, count: float) -> Floats:
    """Points that stand for equal areas of a ring."""
    radii = np.sqrt(_midpoints(inner**2, outer**2, count))
    return as_pairs(radii * np.exp(1j * _GOLDEN_ANGLE * np.arange(len(radii))))


def _sphere(count: float) -> Floats:
    z = _midpoints(-1, 1, count)
    return np.column_stack([as_pairs(np.sqrt(1 - z**2) * np.exp(1j * _GOLDEN_ANGLE * np.arange(len(z)))), z])


def _stacked(plane: Floats, heights: Floats) -> Floats:
    return np.column_stack([np.tile(plane, (len(heights), 1)), np.repeat(heights, len(plane))])


def _in_separable(domain: Domain, count: int) -> tuple[Floats, Floats]:
    given, across = domain.parameters, count ** (1 / domain.dimension)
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


def _on_separable(domain: Domain, part: str, count: int) -> Floats:
    given, place = domain.parameters, list(domain.parts).index(part)
    across = max(2, round(count ** (1 / max(1, domain.dimension - 1))))
    if "bounds" in given:
        bounds = np.reshape(given["bounds"], (-1, 2))
        axes = [np.linspace(low, high, across) for low, high in bounds]
        axes[place // 2] = bounds.ravel()[[place]]
        return grid(axes)
    if domain.shape == "ball":
        return given["radius"] * _sphere(count)
    radius = given["radii"][place] if domain.shape == "annulus" else given["radius"]
    circle = as_pairs(radius * np.exp(1j * np.linspace(0, math.tau, across, endpoint=False)))
    if domain.dimension == 2:
        return circle
    if part == "wall":
        return _stacked(circle, np.linspace(0, given["height"], across))
    return _stacked(_sunflower(0, radius, count), np.array([given["height"] if part == "top" else 0.0]))


def _scan(boundary: PlaneBoundary, count: int) -> tuple[Floats, Floats]:
    """Rows of points between the crossings of horizontal lines with the boundary."""
    steps = np.linspace(0, 1, 2048, endpoint=False)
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


def _in_patches(patches: Patches, count: int) -> tuple[Floats, Floats]:
    dimension = patches.dimension
    axes = [_midpoints(-1, 1, (count / len(patches.nodes)) ** (1 / dimension))] * dimension
    points = np.array([lobatto.resample(nodes, axes) for nodes in patches.nodes])
    return patches.origin + points, np.linalg.det(np.array([jacobians(nodes, axes) for nodes in patches.nodes]))


def _on_patches(patches: Patches, part: str, count: int) -> Floats:
    dimension = patches.dimension
    faces = np.argwhere(patches.faces == patches.parts.index(part))
    axes = [np.linspace(-1, 1, max(2, round((count / len(faces)) ** (1 / (dimension - 1)))))] * (dimension - 1)
    points = [lobatto.resample(patches.nodes[patch].take(-side, axis), axes) for patch, axis, side in faces]
    return patches.origin + np.reshape(points, (-1, dimension))
