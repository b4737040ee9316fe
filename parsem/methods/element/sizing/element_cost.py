"""A model of a slice's time and memory, from the coarse patches alone. Its constants fit measured slices."""

import math

import numpy as np

from parsem.arrays import Floats
from parsem.methods.element.error import truncation
from parsem.methods.element.sizing import index_ranges
from parsem.methods.element.sizing.a_priori import APrioriDesign
from parsem.methods.element.sizing.hp_sizing import LOWEST_DEGREE, USUAL_DEGREE, WAVE_SHARE
from parsem.methods.element.substructuring.low_modes import expected_size
from parsem.methods.interface import Cost
from parsem.slicing.window import WINDOW

# On one core of the machine in docs/performance.md, by dimension.
SECONDS_AN_EIGENVALUE_A_NODE = {2: 5e-7, 3: 2.3e-6}
SECONDS_A_CUBED_INTERIOR = 3.5e-10
SECONDS_A_LANCZOS_FLOP = 3e-11
ASSEMBLED_SLOWDOWN = 6
# The nodes of the rings round a strong corner, for each patch there and each degree.
RING_NODES = 110


def slice_cost(design: APrioriDesign, condensed: bool, first: int, last: int) -> Cost:
    dimension, top = design.coarse.dimension, index_ranges.level(design, last)[1]
    elements, degrees = _elements(design, top)
    nodes, interior = (degrees + 1).prod(axis=1), (degrees - 1).prod(axis=1)
    rim, boxes = nodes - interior, design.coarse.boxes
    size = float(elements @ degrees.prod(axis=1))
    if dimension == 2 and not design.is_fixed:
        size += RING_NODES * design.strong_wedges * float(degrees.mean())

    fill = 2 * size * math.log2(size + 1) if dimension == 2 else 25 * size ** (4 / 3)
    doubles = fill + 4 * WINDOW * size + 6 * float(elements @ rim**2)
    seconds = (last - first + 1 + 6 * design.classes) * size * SECONDS_AN_EIGENVALUE_A_NODE[dimension]
    if dimension == 3:
        seconds += 2e-9 * size**2 * (4 * design.classes + 2 * (last - first) / WINDOW)
    setup = 0.05 + 1.5e-5 * size
    if condensed:
        dense = interior * ~(boxes & design.potential_is_a_sum)
        kept = expected_size(dense, rim, _modes_below(design, top) / elements)
        doubles += float(elements @ (dense * kept + 2 * interior * rim))
        doubles += float(np.where(kept < dense, 2 * dense**2 + 3 * kept**2, 4 * dense**2).max())
        setup += SECONDS_A_CUBED_INTERIOR * float(elements @ kept**3)
        setup += SECONDS_A_LANCZOS_FLOP * float(elements @ ((kept < dense) * dense * (dense + 2 * kept) ** 2))
    else:
        row = np.where(boxes, degrees.sum(axis=1), degrees.sum(axis=1) ** 2 / (4 if dimension == 2 else 3))
        doubles += float(elements @ (nodes * (6 * row + nodes / 2)))
        seconds *= ASSEMBLED_SLOWDOWN
    return Cost(int(size * design.classes), 8 * doubles, seconds, setup, top)


def _modes_below(design: APrioriDesign, last: int) -> Floats:
    """For each patch, roughly how many lie below the reach."""
    sigmas, sizes = design.problem.sigmas, design.coarse.lengths.prod(axis=1)
    below = design.weyl.count(design.reach(sigmas, design.top(sigmas, last)), sigmas[0]) / design.classes
    return max(below, 0) * sizes / sizes.sum()


def _elements(design: APrioriDesign, last: int) -> tuple[Floats, Floats]:
    """For each patch, its number of elements and their (P, d) degrees."""
    coarse, fixed = design.coarse, design.problem.discretization.degree
    if design.is_fixed:
        return np.ones(len(coarse)), coarse.degrees.astype(float)
    tops = [design.top([sigma], last) + min(sigma, 0) ** 2 for sigma in design.problem.sigmas]
    kinetic = max((top - design.weyl.bottom) * design.weyl.allowed_share(top) for top in tops)
    phases = math.sqrt(max(kinetic, 0)) * coarse.lengths / 2
    resolved = truncation.resolved_phases(WAVE_SHARE * design.problem.tolerance)
    degree = fixed or USUAL_DEGREE[coarse.dimension]
    pieces = np.maximum(np.ceil(phases / max(resolved[degree], degree / 4)), 1)
    degrees = np.maximum(np.searchsorted(resolved, phases / pieces), LOWEST_DEGREE)
    return pieces.prod(axis=1), np.full(pieces.shape, float(fixed)) if fixed else degrees.astype(float)
