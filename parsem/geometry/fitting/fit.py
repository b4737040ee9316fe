"""Fitting the patches of a domain to the coefficients of a problem. The package's docstring has the steps."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from parsem.arrays import Bools, Floats
from parsem.geometry.blocks import corners
from parsem.geometry.domain import Patches
from parsem.geometry.fitting.aligned import aligned_cuts, thinnest_share, with_layers
from parsem.geometry.fitting.arrangement import Arranger, BreakTest
from parsem.geometry.fitting.cavity import FRAME_RATIO, Disk, borders_of, framed, near_features
from parsem.geometry.fitting.coefficient_features import CoefficientFeatures, Focus, Level, coefficient_features
from parsem.geometry.fitting.piecewise_curve import PiecewiseCurve
from parsem.geometry.fitting.plane_graph import PlaneGraph
from parsem.geometry.fitting.relaxation import StripCost, relaxed
from parsem.geometry.fitting.remeshing import MeshingFailed, remeshed
from parsem.geometry.fitting.rings import add_vertices
from parsem.geometry.fitting.shells import confining_nest, find_nests, with_shells
from parsem.geometry.fitting.strip_cuts import Cuts, cut_patches
from parsem.geometry.fitting.tracing import Box, trace_zero_set
from parsem.geometry.planar.curves import Points, as_pairs
from parsem.problem.grid import GridField
from parsem.problem.model import Problem

# Points that are closer than this, relative to the size of their coordinates, differ only by rounding.
SAME_POINT = 1e-12
# Aligned cuts serve a plane domain if no piece is thinner than this share of the widest. Beside the corners of a
# smaller feature the cells must shrink in both directions (tuning choice).
THINNEST_PIECE = 1 / 12
# A narrow feature needs no new patches if those at it are at most this many times its radius (tuning choice).
RESOLVED_SIZE = 8.0
# From this index on, other cavities are tried too, with frames of these sizes or with none (tuning choices).
MANY_EIGENVALUES = 400
OTHER_FRAME_RATIOS = (1.45, 2.8, 0.0)
MOST_RELAXED_PATCHES = 400
# Limits on the work. Beyond them the patches are left as they are, and the error estimate shows the cost.
MOST_CURVES = 600
MOST_PATCHES = 300_000


def fitted_patches(patches: Patches, problem: Problem, diameter: float) -> Patches:
    """Return patches whose edges follow the jumps and kinks of V and σ, and which shrink towards their sharp features.

    The given patches are returned if the coefficients have no such features, or if no mesh was found that fits them.
    """
    coefficients = coefficient_features(patches, problem, diameter)
    potential = next((each for each in coefficients if each.blocks.axes == patches.dimension), None)
    if patches.dimension == 3:
        patches = _cut_if_affordable(patches, with_layers(aligned_cuts(patches, coefficients)[0]))
        if potential is None or patches.mirrors:
            return patches
        return with_shells(
            patches, find_nests(potential, problem, diameter) or confining_nest(potential, problem, diameter)
        )
    foci = [focus for each in coefficients for focus in each.foci]
    foci += [focus for each in coefficients if each is not potential for focus in _boundary_jumps(each, diameter)]
    cuts, are_aligned = aligned_cuts(patches, [potential] if potential else [])
    is_grid = isinstance(problem.potential, GridField)
    if are_aligned and (not cuts or is_grid or thinnest_share(patches, cuts) > THINNEST_PIECE):
        patches = _cut_if_affordable(patches, cuts)
        if all(_is_resolved(focus, patches) for focus in foci):
            return patches
    is_large = problem.indices is None or problem.indices[1] >= MANY_EIGENVALUES
    try:
        return _with_cavity(patches, potential, foci, diameter, is_large)
    except MeshingFailed:
        return patches


def needs_whole_domain(patches: Patches, problem: Problem, diameter: float) -> bool:
    """Tell whether a solid's mirrors must be given up: shells round its features would have to cross them."""
    if patches.dimension != 3 or not patches.mirrors or problem.potential.constant is not None:
        return False
    return bool(find_nests(coefficient_features(patches, problem, diameter)[0], problem, diameter))


def _cut_if_affordable(patches: Patches, cuts: Cuts) -> Patches:
    pieces = np.ones((len(patches.cells), patches.dimension))
    for member, places in cuts.items():
        pieces[member] += len(places)
    return cut_patches(patches, cuts) if cuts and pieces.prod(axis=1).sum() <= MOST_PATCHES else patches


def _boundary_jumps(features: CoefficientFeatures, diameter: float) -> list[Focus]:
    """Return the points of a plane domain's boundary at which a Robin coefficient jumps or has a kink."""
    foci = []
    for level, cells in features.levels:
        points, tangents = features.zeros_on_edge(cells, level)
        is_real = features.breaks(level, points, tangents, np.full(len(points), 1e-2 * diameter))
        foci += [Focus(point, math.inf, is_singular=True) for point in points[is_real]]
    return foci


def _is_resolved(focus: Focus, patches: Patches) -> bool:
    """Tell whether the patches already are small enough at a feature, and have a vertex at it if it is singular."""
    point = focus.position - patches.origin
    near = np.flatnonzero(near_features(patches, np.array([complex(*point)]), np.zeros(1)))
    if not len(near):
        return True
    vertices = np.array([corners(patches.nodes[patch]).reshape(4, 2) for patch in near])
    size = np.linalg.norm(np.ptp(vertices, axis=1), axis=1).max()
    is_vertex = np.linalg.norm(vertices - point, axis=-1).min() <= SAME_POINT * (size + np.abs(focus.position).max())
    return bool(size <= RESOLVED_SIZE * focus.radius and (is_vertex or not focus.is_singular))


def _with_cavity(
    patches: Patches, potential: CoefficientFeatures | None, foci: list[Focus], diameter: float, is_large: bool
) -> Patches:
    """Mesh afresh the patches near the curves and the foci. For a large request, take the best of several ways."""
    origin = complex(*patches.origin)
    tolerance = SAME_POINT * (diameter + abs(origin))
    arranger = Arranger(*_traced(potential, origin, diameter), tolerance)
    whole = arranger.graph(borders_of(patches, np.ones(len(patches.cells), bool)))
    curves = [segment.polyline(64) for segment in whole.segments if segment.label is None]
    singular, narrow = (
        [Disk(complex(*focus.position) - origin, focus.radius) for focus in foci if focus.is_singular == wanted]
        for wanted in (True, False)
    )
    extents = [Disk(disk.centre, 0.0) for disk in singular] + [Disk(disk.centre, 2 * disk.radius) for disk in narrow]
    if not curves and not extents:
        return patches
    enclosing = [Disk(centre := complex(line[:-1].mean()), float(np.abs(line - centre).max())) for line in curves]
    points = np.concatenate([*curves, [disk.centre for disk in extents]])
    radii = np.concatenate(
        [*(np.full(len(line), abs(line[1] - line[0]) / 2) for line in curves), [d.radius for d in extents]]
    )
    meshes: list[Patches] = []
    for chosen, taken in _cavities(patches, enclosing + extents, points, radii, diameter, is_large):
        graph = arranger.graph(borders_of(chosen, taken))
        if _leaves_cavity(graph):
            continue
        add_vertices(graph, singular, narrow)
        with suppress(MeshingFailed):
            mesh = remeshed(chosen, taken, graph)
            if not is_large or len(mesh.cells) > MOST_RELAXED_PATCHES:
                return mesh
            meshes.append(relaxed(mesh, whole, np.array([disk.centre for disk in extents], complex)))
    if not meshes:
        raise MeshingFailed
    return min(meshes, key=lambda mesh: StripCost(mesh).exact)


def _cavities(
    patches: Patches, features: list[Disk], points: Points, radii: Floats, diameter: float, is_large: bool
) -> Iterator[tuple[Patches, Bools]]:
    """Yield patches and those of them to take out: first a small cavity, and last the whole domain."""
    seen = set()
    for ratio in (FRAME_RATIO, *OTHER_FRAME_RATIOS) if is_large else (FRAME_RATIO,):
        small = framed(patches, features, diameter, ratio) if ratio else patches
        taken = near_features(small, points, radii)
        if (signature := b"".join(nodes.tobytes() for nodes in small.nodes)) not in seen and not taken.all():
            seen.add(signature)
            yield small, taken
    yield patches, np.ones(len(patches.cells), bool)


def _leaves_cavity(graph: PlaneGraph) -> bool:
    """Tell whether a curve has split the edge of a patch that stays."""
    ends = ((segment.start, segment.end) for segment in graph.segments if segment.is_shared)
    return any(vertex not in graph.patch_vertices for vertex in itertools.chain(*ends))


def _traced(
    potential: CoefficientFeatures | None, origin: complex, diameter: float
) -> tuple[Sequence[PiecewiseCurve], Sequence[BreakTest]]:
    """Return the curves on which the potential may break, each with the test of where it does."""
    if potential is None:
        return [], []
    samples = potential.blocks.samples().reshape(-1, 2)
    low, high = (
        complex(*end) - origin for end in (samples.min(axis=0) - diameter / 20, samples.max(axis=0) + diameter / 20)
    )
    curves: list[PiecewiseCurve] = []
    tests: list[BreakTest] = []

    def values(level: Level, points: Points) -> Floats:
        return potential.values_near(as_pairs(points + origin), level.function)

    def breaks(level: Level, points: Points, normals: Points, reach: Floats) -> Bools:
        return potential.breaks(level, as_pairs(points + origin), as_pairs(normals), reach)

    for level, cells in potential.levels:
        seeds = cells.seeds @ np.array([1, 1j]) - origin
        curves += trace_zero_set(partial(values, level), seeds, cells.sizes / 4, Box(low, high), curves)
        tests += [partial(breaks, level)] * (len(curves) - len(tests))
        if len(curves) > MOST_CURVES:
            raise MeshingFailed
    return curves, tests
