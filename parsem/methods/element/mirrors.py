"""Which of a domain's mirrors are symmetries of the whole problem.

With a mirror, elements cover one side of it and never see the other. An asymmetry that this module overlooks is
therefore an error that no estimate notices, while a symmetry that it overlooks only costs time. So every setting of
the problem must pass a test, a setting without a test rules out all the mirrors, and so does any doubt.

A function is compared with its reflection at points spread over the domain, and at points that hit each of its narrow
features. For an expression these come from `parsem.features`; for a Python function, from what the user declared.
"""

import math
from collections.abc import Callable

import numpy as np

from parsem.arrays import Bools, Floats
from parsem.errors import InputError
from parsem.features.cover import BlockMap, bisect, box_map, sample_grid
from parsem.features.enclosure import Enclosure, sample_range
from parsem.features.formula import Formula
from parsem.features.switches import switching_functions
from parsem.geometry.domain import Domain, Mirror
from parsem.geometry.extent import bounding_box
from parsem.geometry.sampling import boundary_samples, interior_samples
from parsem.problem import probes
from parsem.problem.grid import GridField
from parsem.problem.model import REQUEST_SETTINGS, Field, Problem, settings_in_use

# Tuning choices: they set the narrowest undeclared asymmetry that is noticed in a Python function.
INTERIOR_SAMPLES = 400_000
BOUNDARY_SAMPLES = 40_000  # per part
# A safety factor. An asymmetry in V of this share of tolerance / diameter² moves no eigenvalue by more than this
# share of its tolerance; for σ(x) the scale is tolerance / diameter.
NEGLIGIBLE_SHARE = 1e-3
# Safety factors over rounding: of a function's value, and of a reflected position relative to the largest coordinate.
VALUE_ROUNDING = 1e-13
POSITION_ROUNDING = 8 * float(np.finfo(float).eps)
# Tuning choices for the search for peaks and islands: the cells that are bisected per level, and the share of a
# term's largest variation so far below which a hidden part of it is not pursued.
MOST_CELLS = 64
PEAK_SHARE = 1e-3


def kept_mirrors(problem: Problem, domain: Domain) -> list[Mirror]:
    """Return the mirrors of the domain that leave the problem unchanged. Local."""
    mirrors = list(domain.mirrors)
    for setting in settings_in_use(problem):
        if mirrors and setting not in _WITHOUT_POSITION:
            mirrors = _TESTS[setting](mirrors, problem, domain) if setting in _TESTS else []
    return mirrors


def _keeping_potential(mirrors: list[Mirror], problem: Problem, domain: Domain) -> list[Mirror]:
    potential = problem.potential
    if potential.constant is not None:
        return mirrors
    if isinstance(potential, GridField):
        return [mirror for mirror in mirrors if _keeps_grid(mirror, potential)]
    negligible = NEGLIGIBLE_SHARE * problem.tolerance / domain.diameter**2
    spread = interior_samples(domain, INTERIOR_SAMPLES)[0]
    mirrors = [mirror for mirror in mirrors if _is_image(potential, potential, mirror, spread, negligible)]
    if not mirrors or (points := _feature_points(potential, problem, bounding_box(domain))) is None:
        return []
    return [mirror for mirror in mirrors if _is_image(potential, potential, mirror, points, negligible)]


def _keeping_boundary(mirrors: list[Mirror], problem: Problem, domain: Domain) -> list[Mirror]:
    """Keep the mirrors that take each part's condition to that of the part which is its image."""
    if problem.sigma_dependent:
        for instance in problem.instances():
            mirrors = _keeping_boundary(mirrors, instance, domain) if mirrors else []
        return mirrors
    negligible = NEGLIGIBLE_SHARE * problem.tolerance / domain.diameter
    for part, condition in problem.boundary.items():
        images = {mirror: problem.boundary.get(mirror.image_of(part)) for mirror in mirrors}
        if not callable(condition):
            mirrors = [mirror for mirror in mirrors if images[mirror] == condition or mirror.image_of(part) == part]
            continue
        if not domain.parts[part]:  # a group of a mesh file that others cover
            continue
        fields = {mirror: image for mirror, image in images.items() if callable(image)}
        spread = boundary_samples(domain, part, BOUNDARY_SAMPLES)
        mirrors = [mirror for mirror in fields if _is_image(condition, fields[mirror], mirror, spread, negligible)]
        box = np.column_stack([spread.min(axis=0), spread.max(axis=0)])
        if not mirrors or (points := _feature_points(condition, problem, box)) is None:
            return []
        mirrors = [mirror for mirror in mirrors if _is_image(condition, fields[mirror], mirror, points, negligible)]
    return mirrors


def _keeping_interfaces(mirrors: list[Mirror], problem: Problem, domain: Domain) -> list[Mirror]:
    """Keep the mirrors that take every point of an interface to a point of some interface."""
    points, normals = probes.on_interfaces(problem.interfaces, 1, bounding_box(domain))
    step = 1e-9 * domain.diameter * normals[:, 0]

    def lands_on_one(mirror: Mirror) -> Bools:
        before, after, further = (mirror.reflect(points + times * step) for times in (-1, 1, 100))
        # A level-set function is about as small there as it can be, whether it changes sign or only touches zero.
        return np.any(
            [abs(each(before)) + abs(each(after)) < abs(each(further)) / 10 for each in problem.interfaces], 0
        )

    return [mirror for mirror in mirrors if not len(points) or lands_on_one(mirror).all()]


def _keeping_points(mirrors: list[Mirror], problem: Problem, domain: Domain) -> list[Mirror]:
    """Keep the mirrors that take every declared point to one of the same width."""
    positions = np.array([point.position for point in problem.points])
    widths = np.array([point.width or 0.0 for point in problem.points])
    rounding = POSITION_ROUNDING * (domain.diameter + np.abs(positions).max())

    def has_images(mirror: Mirror) -> bool:
        coincide = np.abs(mirror.reflect(positions)[:, None] - positions).max(axis=-1) <= rounding
        return bool((coincide & (widths[:, None] == widths)).any(axis=1).all())

    return [mirror for mirror in mirrors if has_images(mirror)]


# The settings that no reflection can change, and a test for each of the others. The mirrors come from the domain.
_WITHOUT_POSITION = REQUEST_SETTINGS | {"domain", "sigmas", "tolerance", "method", "degree", "matrix"}
_TESTS: dict[str, Callable[[list[Mirror], Problem, Domain], list[Mirror]]] = {
    "potential": _keeping_potential,
    "boundary": _keeping_boundary,
    "interfaces": _keeping_interfaces,
    "points": _keeping_points,
}


def _keeps_grid(mirror: Mirror, grid: GridField) -> bool:
    """Tell whether a mirror takes the grid's cells to cells, and its values to equal values."""
    normal = np.array(mirror.normal)
    matrix = np.eye(len(normal)) - 2 * np.outer(normal, normal)
    if np.abs(matrix - matrix.round()).max() > POSITION_ROUNDING:  # it neither reverses nor swaps axes
        return False
    shift, sources = mirror.reflect(np.zeros(len(normal))), np.abs(matrix).argmax(axis=1)
    values = grid.values.transpose(sources)
    for axis, source in enumerate(sources):
        sign = int(matrix[axis, source].round())
        edges, values = (shift[axis] + sign * grid.edges[source])[::sign], np.flip(values, axis) if sign < 0 else values
        rounding = POSITION_ROUNDING * np.abs(grid.bounds).max()
        if edges.shape != grid.edges[axis].shape or np.abs(edges - grid.edges[axis]).max() > rounding:
            return False
    return bool((np.abs(values - grid.values) <= VALUE_ROUNDING * np.abs(values)).all())


def _is_image(field: Field, image: Field, mirror: Mirror, points: Floats, negligible: float) -> bool:
    """Tell whether image(reflection of p) = field(p), to rounding, at all the points p (n, d).

    Where the two differ, `image` is evaluated again within the rounding of the reflected position. That explains the
    differences on a jump, on a steep slope and at a pole.
    """
    if not len(points):
        return True
    values, reflected = field(points), mirror.reflect(points)
    sizes = np.where(np.isfinite(values), np.abs(values), 0)
    allowed = VALUE_ROUNDING * sizes + min(negligible, VALUE_ROUNDING * sizes.mean())
    nudges = np.concatenate([np.zeros((1, points.shape[1])), np.eye(points.shape[1]), -np.eye(points.shape[1])])
    nudges *= POSITION_ROUNDING * max(np.abs(points).max(), np.abs(mirror.point).max())
    try:
        with np.errstate(invalid="ignore"):
            suspects = np.flatnonzero(~(np.abs(values - image(reflected)) <= allowed))
            for chunk in np.split(suspects, [100]) if len(suspects) else ():  # a plain asymmetry shows in the first
                own, other = field(points[chunk] + nudges[:, None]), image(reflected[chunk] + nudges[:, None])
                gaps = np.fmax(np.fmin.reduce(own) - np.fmax.reduce(other), np.fmin.reduce(other) - np.fmax.reduce(own))
                if ((gaps > allowed[chunk]) | (np.isnan(own).all(axis=0) & ~np.isnan(other).any(axis=0))).any():
                    return False
    except InputError:  # a Python function raised an exception at the image of a probe outside the domain
        return False
    return True


def _feature_points(field: Field, problem: Problem, box: Floats) -> Floats | None:
    """Return points (n, d) of a box (d, 2) that hit every known feature of a field; None if some may be hidden."""
    if (formula := Formula.of(field)) is not None:
        return _points_of_formula(formula, box)
    if not (problem.interfaces or problem.points):
        return np.empty((0, len(box)))
    # The box of a straight part of the boundary is flat, so the probes are moved onto it.
    wide = box + 1e-2 * np.ptp(box, axis=1).max() * np.outer(np.ptp(box, axis=1) == 0, [-1, 1])
    return probes.where_defined([field], np.clip(probes.declared_probes(problem, wide), *box.T))


def _points_of_formula(formula: Formula, box: Floats) -> Floats | None:
    """Return points on the peaks of each term of a formula, and in each of its pieces; None if there are too many.

    The terms are searched one by one, so that a strong feature cannot draw the search away from a weak one.
    The pieces are the regions that the zero sets of its switching functions cut out. Each is an island, which
    bisection finds, or it lies beside a zero set or in a corner between some.
    """
    free = np.flatnonzero(np.ptp(box, axis=1) > 0)  # a straight part of the boundary has a flat box
    on_free_axes = box_map(*box[free].T)

    def embedded(positions: Floats) -> Floats:
        points = np.broadcast_to(box[:, 0], (*positions.shape[:-1], len(box))).copy()
        points[..., free] = positions
        return points

    def place(blocks: Floats, reference: Floats) -> Floats:
        return embedded(on_free_axes(blocks, reference))

    whole = place(np.zeros(1, int), sample_grid(len(free))[None])
    switches = switching_functions(formula, whole) if formula.has_switches else []
    if formula.has_switches and (not switches or math.comb(len(switches), len(free)) > probes.MOST_CROSSINGS):
        return None
    level_sets = [lambda positions, switch=switch: switch(embedded(positions)) for switch in switches]
    found = [embedded(probes.in_box(probes.beside_interfaces(level_sets, box[free]), box[free]))]
    found += [_on_peaks(term, place, len(free)) for term in _terms(formula)]
    found += [_on_islands(switch, place, len(free)) for switch in switches]
    return np.concatenate([points.reshape(-1, len(box)) for points in found])


def _terms(formula: Formula) -> list[Formula]:
    """Return the formula and the terms of all its sums, at any depth, that are no sums or single symbols themselves."""
    numbers = {formula.root} | {k for _, node in formula.steps if node.name == "add" for k in node.operands}
    nodes = formula.graph.nodes
    return [Formula(formula.graph, k) for k in sorted(numbers) if nodes[k].operands and nodes[k].name != "add"]


def _on_peaks(term: Formula, place: BlockMap, axes: int) -> Floats:
    """Return samples from bisecting the cells in which a term may rise or fall well beyond its samples."""
    largest = 0.0

    def priority(enclosure: Enclosure) -> Floats:
        nonlocal largest
        bounds, samples = enclosure.bounds, sample_range(enclosure.values)
        with np.errstate(invalid="ignore"):
            largest = max(largest, samples.width[np.isfinite(samples.width)].max(initial=0))
            unseen = np.fmin(np.fmax(bounds.high - samples.high, samples.low - bounds.low), enclosure.hidden)
            noise = np.nan_to_num(VALUE_ROUNDING * samples.magnitude, posinf=0)
        return _most_urgent(np.where(unseen > PEAK_SHARE * largest + noise, unseen, 0))

    return bisect(term, place, 1, axes, priority, hide_jumps=False).points


def _on_islands(switch: Formula, place: BlockMap, axes: int) -> Floats:
    """Return samples from bisecting the cells in which a switching function may change sign between the samples."""

    def priority(enclosure: Enclosure) -> Floats:
        bounds, samples = enclosure.bounds, sample_range(enclosure.values)
        unseen = np.maximum(np.where(samples.low > 0, -bounds.low, 0), np.where(samples.high < 0, bounds.high, 0))
        return _most_urgent(np.maximum(unseen, 0))

    return bisect(switch, place, 1, axes, priority).points


def _most_urgent(urgency: Floats) -> Floats:
    """Keep the largest priorities. More cells than that lie along a ridge or a line, of which a part tells enough."""
    urgency[np.argsort(-urgency, kind="stable")[MOST_CELLS:]] = 0
    return urgency
