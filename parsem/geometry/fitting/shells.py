"""Concentric spherical shells of hexahedra round a feature of a solid: a well, a pole or a spherical jump.

The patch that holds the feature is trimmed to about a cube round it, and replaced by a rounded cube in the middle, six
patches between each two spheres, and six more that reach its old faces. States that are bound there vary mainly along
the radius, so the shells need few nodes round them, and nothing outside the patch is refined.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from parsem.arrays import Floats
from parsem.geometry.blocks import Block, UnresolvedCurve, grid, interior_faces, jacobians
from parsem.geometry.domain import INTERIOR, Patches
from parsem.geometry.fitting.coefficient_features import CoefficientFeatures
from parsem.geometry.fitting.strip_cuts import cut_patches
from parsem.numerics import lobatto
from parsem.numerics.weyl import bulk_count
from parsem.problem.model import Problem

# All of these are tuning choices: they affect the cost of a mesh, not its accuracy.
LARGEST_SPHERE = 0.8  # over the distance to the nearest face of the patch
LARGEST_JUMP = 0.93  # likewise, for a sphere on which V jumps
LONGEST_SIDE = 1.9  # a face further than this many times that distance is brought nearer by a cut
CORE_HALF_WIDTH = 0.5  # over the radius of the first sphere
CORE_ROUNDING = 0.08
FIRST_RATIO = 2.2  # of the radius of the first sphere outside a well to the one before
SHELL_RATIO = 4.0  # and of all others
POLE_ERROR = 1e-3  # the share of the tolerance that the core round a pole may hold of ∫|V|u²
POLE_OFFSET = 0.137  # of the spheres' centre from a pole, over the first radius, so that no node lies on it
CONFINED_RADIUS = 0.22  # states are confined if the classically allowed region has this share of the diameter at most
MOST_NESTS = 4


@dataclass(frozen=True)
class Nest:
    """A centre, and the radii that the spheres round it must have. More are added further out."""

    centre: Floats  # (3,), absolute
    radii: tuple[float, ...]
    jumps: tuple[float, ...] = ()


def find_nests(potential: CoefficientFeatures, problem: Problem, diameter: float) -> list[Nest]:
    """Return the nests of spheres for a potential's poles, narrow features and spherical jumps."""
    nests = []
    for focus in potential.foci:
        if focus.is_singular and focus.length < math.inf:
            # In 3D the error within the distance r is that of the plane, times r over the extent of the state.
            extent = min(focus.length, diameter)
            innermost = (POLE_ERROR * problem.tolerance * extent * focus.length**focus.order) ** (1 / (focus.order + 1))
            outermost = min(focus.radius, diameter / 30)
            count = max(1, math.ceil(math.log(outermost / innermost) / math.log(SHELL_RATIO)) + 1)
            radii = tuple(outermost / SHELL_RATIO**step for step in range(count))
            nests.append(Nest(focus.position + POLE_OFFSET * radii[-1] * np.array([1, 0.6, 0.3]), radii))
        elif focus.radius < math.inf:
            nests.append(Nest(focus.position, (focus.radius,)))
    for level, cells in potential.levels:
        if (sphere := _sphere(level.function, cells.points)) is not None:
            centre, radius = sphere
            other = next((nest for nest in nests if np.linalg.norm(nest.centre - centre) < 1e-10 * diameter), None)
            nests = [nest for nest in nests if nest is not other]
            nests.append(Nest(centre, other.radii if other else (), (*(other.jumps if other else ()), radius)))
    return nests if len(nests) <= MOST_NESTS else []


def confining_nest(potential: CoefficientFeatures, problem: Problem, diameter: float) -> list[Nest]:
    """Return a nest round the classically allowed region of the last eigenvalue, if that is small and roughly round."""
    blocks = potential.blocks
    axis = np.linspace(-1, 1, max(3, round((30_000 / len(blocks)) ** (1 / 3))))
    points = blocks(np.arange(len(blocks)), np.broadcast_to(grid([axis] * 3), (len(blocks), *[len(axis)] * 3, 3)))
    jacobians = np.stack([np.gradient(points, axis=along) for along in (1, 2, 3)], axis=-1)
    weights = np.abs(np.linalg.det(jacobians)).ravel()
    points = points.reshape(-1, 3)
    values = np.nan_to_num(potential.values_near(points, potential.field), nan=np.inf)
    if problem.interval:
        top = problem.interval[1]
    else:
        levels = np.quantile(values, np.geomspace(1e-3, 0.3, 30))
        counts = np.array([bulk_count(level - values, weights, 3) for level in levels])
        top = float(np.interp(problem.indices[1] if problem.indices else 1, counts, levels))
    is_allowed = values < top
    if not 20 <= is_allowed.sum() < 0.25 * len(values):
        return []
    centre = np.average(points[is_allowed], axis=0, weights=weights[is_allowed])
    distances = np.linalg.norm(points - centre, axis=1)
    radius = distances[is_allowed].max()
    is_round = distances[~is_allowed].min() > radius / 2
    return [Nest(centre, (0.85 * radius,))] if is_round and radius < CONFINED_RADIUS * diameter else []


def with_shells(patches: Patches, nests: Sequence[Nest]) -> Patches:
    """Return the patches with shells round each nest that has room for them in the patch that holds its centre."""
    for nest in nests:
        others = [np.linalg.norm(other.centre - nest.centre) / 2.1 for other in nests if other is not nest]
        centre = nest.centre - patches.origin
        framed = _framed(patches, centre, min(others, default=math.inf), max(nest.jumps, default=0))
        if framed is not None:
            try:
                patches = _replaced(*framed, centre, nest) or patches
            except UnresolvedCurve:
                continue
    return patches


def _sphere(function: Callable[[Floats], Floats], points: Floats) -> tuple[Floats, float] | None:
    """Return the centre and radius of a level function's zero set, if that is a sphere. `points` are cells on it."""
    values = function(points)
    starts, ends = [], []
    for axis in (1, 2, 3):
        lines, signs = np.moveaxis(points, axis, 0), np.moveaxis(values, axis, 0) > 0
        changes = signs[:-1] != signs[1:]
        rises = signs[1:][changes][:, None]
        starts.append(np.where(rises, lines[:-1][changes], lines[1:][changes]))
        ends.append(np.where(rises, lines[1:][changes], lines[:-1][changes]))
    below, above = (np.concatenate(each)[:: 1 + sum(map(len, starts)) // 200] for each in (starts, ends))
    if len(below) < 12:
        return None
    for _ in range(55):
        middle = (below + above) / 2
        is_above = function(middle)[:, None] > 0
        below, above = np.where(is_above, below, middle), np.where(is_above, middle, above)
    mean = below.mean(axis=0)
    offsets = below - mean
    scale = np.abs(offsets).max()
    design = np.column_stack([2 * offsets, np.full(len(offsets), scale)])
    solution, _, rank, _ = np.linalg.lstsq(design, (offsets**2).sum(axis=1), rcond=1e-6)
    radii = np.linalg.norm(offsets - solution[:3], axis=1)
    is_sphere = rank == 4 and np.ptp(radii) <= 1e-13 * (scale + np.abs(mean).max())
    return (mean + solution[:3], float(radii.mean())) if is_sphere else None


def _locate(patches: Patches, point: Floats) -> tuple[int, Floats, Floats] | None:
    """Return the patch that holds a point, the point's reference coordinates, and the Jacobian there."""
    for patch, nodes in enumerate(patches.nodes):
        low, high = nodes.min(axis=(0, 1, 2)), nodes.max(axis=(0, 1, 2))
        if (np.abs(point - (low + high) / 2) > 0.6 * (high - low)).any():
            continue
        reference = np.zeros(3)
        for _ in range(12):  # Newton's method
            jacobian = jacobians(nodes, list(reference[:, None]))[0, 0, 0]
            miss = point - lobatto.resample(nodes, list(reference[:, None])).ravel()
            reference = np.clip(reference + np.linalg.solve(jacobian, miss), -1, 1)
        if np.abs(miss).max() < 1e-9 * (high - low).max() and np.abs(reference).max() < 1 - 1e-6:
            return patch, reference, jacobian
    return None


def _framed(patches: Patches, centre: Floats, room: float, jump: float) -> tuple[Patches, int, Floats] | None:
    """Trim the patch that holds a centre to about a cube round it. Return the patches, that patch and its Jacobian."""
    if (found := _locate(patches, centre)) is None:
        return None
    patch, reference, jacobian = found
    speeds = np.linalg.norm(jacobian, axis=0)
    half_widths = min(((1 - np.abs(reference)) * speeds).min(), max(room, jump / LARGEST_SPHERE)) / speeds
    cuts = {
        (patch, axis): [middle + side * half for side in (-1, 1) if 1 - side * middle > LONGEST_SIDE * half]
        for axis, (middle, half) in enumerate(zip(reference, half_widths, strict=True))
    }
    patches = cut_patches(patches, cuts)
    found = _locate(patches, centre)
    return None if found is None else (patches, found[0], found[2])


def _radii(nest: Nest, clearance: float) -> list[float]:
    """Return the ascending radii of the spheres that fit within a distance, or none if a jump does not."""
    if max(nest.jumps, default=0) > LARGEST_JUMP * clearance:
        return []
    free = [
        r for r in nest.radii if r < LARGEST_SPHERE * clearance and all(abs(math.log(r / j)) > 0.4 for j in nest.jumps)
    ]
    radii, ratio = sorted({*free, *nest.jumps}), FIRST_RATIO
    while radii and radii[-1] * math.sqrt(ratio) < LARGEST_SPHERE * clearance:
        radii.append(min(radii[-1] * ratio, LARGEST_SPHERE * clearance))
        ratio = SHELL_RATIO
    return radii


def _replaced(patches: Patches, patch: int, jacobian: Floats, centre: Floats, nest: Nest) -> Patches | None:
    """Replace one patch by shells. Return None if no sphere fits in it, or if a shell would fold."""
    nodes = patches.nodes[patch]
    samples = lobatto.resample(nodes, [np.linspace(-1, 1, 21)] * 3)
    clearance = min(np.linalg.norm(samples.take([0, -1], axis) - centre, axis=-1).min() for axis in range(3))
    if not (radii := _radii(nest, float(clearance))):
        return None
    left, _, right = np.linalg.svd(jacobian)
    rotation = left @ right  # the nearest to the patch's own axes

    def surface(layer: int, xi: Floats) -> Floats:
        """Map points of the cube's faces to the core (layer 0), a sphere, or the patch's faces."""
        if layer == 0:
            rounded = xi * (1 - CORE_ROUNDING * ((xi**2).sum(axis=-1, keepdims=True) - xi**2))
            return centre + CORE_HALF_WIDTH * radii[0] * rounded @ rotation.T
        if layer > len(radii):
            bases = [lobatto.interpolation(size - 1, xi[..., k].ravel()) for k, size in enumerate(nodes.shape[:3])]
            return np.einsum("ni,nj,nk,ijkd->nd", *bases, nodes, optimize=True).reshape(xi.shape)
        rays = np.tan(np.pi / 4 * xi)  # the equiangular cubed sphere
        return centre + radii[layer - 1] * rays / np.linalg.norm(rays, axis=-1, keepdims=True) @ rotation.T

    def shell(layer: int, axis: int, side: int, xi: Floats) -> Floats:
        on_face, outward = xi.copy(), (1 + (2 * side - 1) * xi[..., axis, None]) / 2
        on_face[..., axis] = 2 * side - 1
        return (1 - outward) * surface(layer, on_face) + outward * surface(layer + 1, on_face)

    vertices = [patches.cells.max() + 1 + 8 * layer + np.arange(8).reshape(2, 2, 2) for layer in range(len(radii) + 1)]
    vertices.append(patches.cells[patch])
    cells, faces = [vertices[0]], [interior_faces(3)]
    maps = [Block(partial(surface, 0), faces[0]).nodes()]
    for layer, axis, side in np.ndindex(len(radii) + 1, 3, 2):
        inner, outer = (vertices[k].take(side, axis) for k in (layer, layer + 1))
        cells.append(np.stack([inner, outer] if side else [outer, inner], axis=axis))
        faces.append(interior_faces(3))
        faces[-1][axis, side] = patches.faces[patch, axis, side] if layer == len(radii) else INTERIOR
        maps.append(Block(partial(shell, layer, axis, side), faces[-1]).nodes())
    if any(np.linalg.det(jacobians(each, [lobatto.nodes(6)] * 3)).min() <= 0 for each in maps):
        return None
    return replace(
        patches,
        cells=np.concatenate([np.delete(patches.cells, patch, axis=0), cells]),
        nodes=(*patches.nodes[:patch], *patches.nodes[patch + 1 :], *maps),
        faces=np.concatenate([np.delete(patches.faces, patch, axis=0), faces]),
    )
