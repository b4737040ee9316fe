"""Search for the cheapest valid mesh of a plane domain, among many candidate meshes.

The search is limited by counts of work and never by time, so it ends alike on every machine and under any load.
"""

import cmath
import math
import random
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from parsem.errors import InputError
from parsem.geometry.blocks import UnresolvedCurve, jacobians
from parsem.geometry.domain import Mirror, Patches
from parsem.geometry.gmsh_process import GmshCrashed, GmshMissing
from parsem.geometry.meshing.arc_length import ArcLengthTable
from parsem.geometry.meshing.corner_layers import LayerBounds, SingularPoints, cut_into_layers, find_layers
from parsem.geometry.meshing.cut_graph import CutGraph, InvalidCandidate
from parsem.geometry.meshing.cutting import CutStrategy, cut_into_convex_cells
from parsem.geometry.meshing.o_grids import add_boundary_o_grid, find_o_grids
from parsem.geometry.meshing.objective import STRIP_OVERHEAD, MeshObjective
from parsem.geometry.meshing.quadrilaterals import fans, quadrangulated
from parsem.geometry.meshing.smoothing import is_convex, smoothed
from parsem.geometry.meshing.triangulation import merge_cells, triangulations
from parsem.geometry.planar.plane_boundary import PlaneBoundary
from parsem.geometry.planar.plane_mesh import PlaneMesh, edges_of

# Tuning choices that bound the work of the search.
_RANDOM_STRATEGIES = 48
_CUT_BUDGET = 450  # no further strategy is tried after about this many cuts in all
_MOST_CUTS = 1500  # in one strategy
_FEW_PATCHES = 120  # Gmsh is not started to beat a mesh with no more than this
_ROUNDS = ((14, 12), (4, 50), (2, 100))  # how many candidates are smoothed in each round, and for how many steps
_CELLS_PER_CANDIDATE = 300  # a round takes fewer candidates if they have more cells than this on average
# Heuristic choices of candidates.
_CLOSED_SIDE_DIVISIONS = [(0, 4), (1 / 8, 4), (1 / 6, 3), (0, 3), (1 / 12, 6)]  # `offset` and `divisions` of CutGraph
_COARSE_SLENDERNESS, _FINE_SLENDERNESS = (math.inf, 6, 2.5), (1.2, 0.6)  # for `triangulations`
_MERGE_ANGLES = (0, 125, 150)  # degrees, for `merge_cells`
# Heuristic corrections of the objective: the solver treats exact rectangles faster, and a flat corner loses digits.
_RECTANGLE_REWARD = 0.1
_FLAT_ANGLE, _FLAT_PENALTY = math.radians(170), 0.7
# A safety factor: inside a curved patch, the Jacobian determinant keeps this fraction of its least value at a corner.
_LEAST_JACOBIAN = 0.3


@dataclass(frozen=True)
class CandidateMesh:
    """A mesh of quadrilaterals with its layers, and its cost: the objective with the corrections above."""

    cost: float
    objective: MeshObjective
    layers: LayerBounds

    @property
    def mesh(self) -> PlaneMesh:
        return self.objective.mesh

    @property
    def patch_count(self) -> int:
        """The number of patches once the layers are cut."""
        return sum((len(first) - 1) * (len(second) - 1) for first, second in self.layers)


def mesh_boundary(boundary: PlaneBoundary, parts: Sequence[str], mirrors: Sequence[Mirror] = ()) -> Patches:
    """Mesh the domain inside a boundary, which is already cut along `mirrors`. Face labels refer to `parts`."""
    best = best_candidate(boundary)
    return cut_into_layers(best.mesh.patches(parts, mirrors), best.layers)


def best_candidate(boundary: PlaneBoundary) -> CandidateMesh:
    """Return the cheapest valid candidate mesh. Gmsh adds candidates only if cutting gives none, or a large one."""
    table, singular = ArcLengthTable.of(boundary), SingularPoints.of(boundary)
    best = _select(_candidates_by_cutting(boundary), table, singular)
    try:
        if best is None or best.patch_count > _FEW_PATCHES:
            best = _select(_candidates_by_gmsh(boundary, _COARSE_SLENDERNESS), table, singular, best)
        if best is None:
            best = _select(_candidates_by_gmsh(boundary, _FINE_SLENDERNESS), table, singular)
    except GmshMissing:
        if best is None:
            raise
    except GmshCrashed as crash:
        if best is None:
            raise
        warnings.warn(f"{crash}. A mesh made without it is used, which is as accurate but may be slower", stacklevel=2)
    if best is None:
        raise InputError(
            "no valid mesh was found for this domain: its boundary nearly touches itself, or winds too finely. "
            "Widen or simplify it there, or give a mesh of your own with shape = 'mesh'"
        )
    return best


def _grid_angles(boundary: PlaneBoundary) -> list[float]:
    """Return up to three directions, modulo 90°, along which the most length of straight sides runs."""
    lengths: Counter[float] = Counter()
    angles: dict[float, float] = {}
    for side in boundary.sides:
        if side.curve.straight:
            angle = cmath.phase(side.curve.end - side.curve.start)
            key = round(angle / (math.pi / 2), 9) % 1
            angles.setdefault(key, angle)
            lengths[key] += side.curve.length  # type: ignore[assignment]
    return [angles[key] for key, _ in lengths.most_common(3)] or [0.0]


def _strategies(boundary: PlaneBoundary) -> Iterator[CutStrategy]:
    """Iterate over strategies: first rectangular grids along the longest sides, then seeded random ones."""
    grid_angles, o_grids = _grid_angles(boundary), tuple(find_o_grids(boundary))
    for angle in grid_angles[:2]:
        yield CutStrategy(angle, off_grid_penalty=9, widest_angle=math.radians(130), tip_fraction=0.2)
    yield CutStrategy(grid_angles[0], o_grids=o_grids)
    generator = random.Random(0)
    for seed in range(_RANDOM_STRATEGIES):
        yield CutStrategy(
            grid_angle=generator.choice(grid_angles),
            off_grid_penalty=generator.choice([0, 0, 0.5, 2]),
            widest_angle=math.radians(generator.choice([115, 140, 155, 155])),
            most_turning=math.radians(generator.choice([65, 95, 125, 185])),
            tip_fraction=generator.choice([0, 0.1, 0.3]),
            cut_concave_points=generator.random() < 0.7,
            vertex_reward=generator.choice([0.2, 0.7, 2]),
            length_penalty=generator.choice([0, 0.5, 2]),
            o_grids=o_grids if seed % 4 else (),
            noise=generator.choice([0.1, 0.6, 1.5]),
            seed=seed,
        )


def _candidates_by_cutting(boundary: PlaneBoundary) -> Iterator[PlaneMesh]:
    """Iterate over meshes of quadrilaterals from the cut strategies, until the budget of cuts is spent."""
    if boundary.sides[0].curve.closed and len(boundary.sides) == 1:
        for offset, divisions in _CLOSED_SIDE_DIVISIONS:
            add_boundary_o_grid(graph := CutGraph(boundary, offset, divisions))
            with suppress(InvalidCandidate):
                yield quadrangulated(graph.mesh())
    spent, most_cuts = 0, min(60 + 8 * len(boundary.sides), _MOST_CUTS)
    for n, strategy in enumerate(_strategies(boundary)):
        graph = CutGraph(boundary, *_CLOSED_SIDE_DIVISIONS[n % len(_CLOSED_SIDE_DIVISIONS)])
        with suppress(InvalidCandidate):
            cut_into_convex_cells(graph, strategy, most_cuts)
            mesh = graph.mesh()
            yield quadrangulated(mesh)
            if n == 0 and _is_few_rectangles(graph) and not find_o_grids(boundary):
                return  # nothing beats this
            if len(mesh.cells) <= 2:
                yield from (quadrangulated(mesh, everywhere=True), *fans(mesh))
        spent += len(graph.cuts) // 2  # a cut adds itself, and usually divides an earlier one
        if spent > _CUT_BUDGET:
            return


def _is_few_rectangles(graph: CutGraph) -> bool:
    """Return whether the cells are fewer than 25 rectangles."""
    angles = [sector.width for vertex in range(len(graph.points)) for sector in graph.sectors(vertex)]
    return not graph.turning and len(angles) < 4 * 25 and all(abs(angle - math.pi / 2) < 1e-9 for angle in angles)


def _candidates_by_gmsh(boundary: PlaneBoundary, slenderness: tuple[float, ...]) -> Iterator[PlaneMesh]:
    """Iterate over meshes of quadrilaterals from Gmsh's triangles, merged into ever larger convex cells."""
    for graph in triangulations(boundary, slenderness):
        for widest in _MERGE_ANGLES:
            merge_cells(graph, math.radians(widest))
            with suppress(InvalidCandidate):
                yield quadrangulated(graph.mesh())
        with suppress(InvalidCandidate):
            if cut_into_convex_cells(graph, CutStrategy(widest_angle=math.radians(160), vertex_reward=2), 100):
                yield quadrangulated(graph.mesh())


def _select(
    meshes: Iterable[PlaneMesh], table: ArcLengthTable, singular: SingularPoints, rival: CandidateMesh | None = None
) -> CandidateMesh | None:
    """Return the cheapest valid candidate, if any, among some meshes, their smoothed versions and `rival`.

    The meshes are smoothed in rounds. Each round keeps fewer of them, and smooths those for longer.
    """
    distinct: dict[tuple, CandidateMesh] = {}
    for mesh in meshes:
        checksum = round(float(np.abs(mesh.points).sum()) / table.boundary.diameter, 9)
        signature = (len(mesh.cells), len(mesh.spans), checksum)
        if signature not in distinct:
            distinct[signature] = _evaluated(mesh, table, singular)
    remaining = list(distinct.values())
    candidates = [*remaining, *filter(None, [rival])]
    for count, steps in _ROUNDS:
        remaining = sorted(remaining, key=lambda candidate: candidate.cost)[:count]
        affordable = np.cumsum([len(candidate.mesh.cells) for candidate in remaining]) <= _CELLS_PER_CANDIDATE * count
        remaining = remaining[: max(1, int(affordable.sum()))]
        remaining = [_evaluated(smoothed(candidate.objective, steps), table, singular) for candidate in remaining]
        candidates += remaining
    candidates.sort(key=lambda candidate: candidate.cost)
    return next((candidate for candidate in candidates if _is_valid(candidate.objective)), None)


def _evaluated(mesh: PlaneMesh, table: ArcLengthTable, singular: SingularPoints) -> CandidateMesh:
    """Find the layers of a mesh, and its cost including the unknowns that they add."""
    objective = MeshObjective(mesh, table)
    cost, _, angles = objective(np.zeros(objective.size), exact=True)
    if cost == math.inf:
        return CandidateMesh(cost, objective, [])
    layers, widths = find_layers(mesh, singular), objective.strip_widths()
    layer_counts = np.array([[len(bounds) - 1 for bounds in pair] for pair in layers])
    with_layers = (widths + STRIP_OVERHEAD * layer_counts).prod(axis=1).sum()
    cost += math.log(with_layers / (widths + STRIP_OVERHEAD).prod(axis=1).sum())
    rectangles = (np.abs(angles - math.pi / 2) < 1e-12).all(axis=1).mean()
    cost = cost - _RECTANGLE_REWARD * rectangles + _FLAT_PENALTY * (angles.max() > _FLAT_ANGLE)
    return CandidateMesh(cost, objective, layers)


def _is_valid(objective: MeshObjective) -> bool:
    """Return whether every patch has a safely positive Jacobian determinant. For a straight one, convexity decides."""
    mesh = objective.mesh
    value, _, angles = objective(np.zeros(objective.size))
    if value == math.inf or not is_convex(angles):
        return False
    for cell in mesh.cells:
        if all(mesh.curve(edge).straight for edge in edges_of(cell) if edge in mesh.spans):
            continue
        try:
            nodes = mesh.nodes(cell)
        except UnresolvedCurve:
            return False
        determinants = np.linalg.det(jacobians(nodes, [np.linspace(-1, 1, 3 * size + 3) for size in nodes.shape[:2]]))
        at_corners = determinants[np.ix_([0, -1], [0, -1])]
        if not determinants.min() > _LEAST_JACOBIAN * at_corners.min() > 0:
            return False
    return True
