"""The vertices of a plane mesh at which the coefficients make the eigenfunctions singular.

- At a pole V ~ r^(−β), or σ ~ r^(1−β), eigenfunctions have a term r^(2−β). The quadrature errs by more than that
  term does: by the whole of ∫|V| u² within the first nodes, which falls as r^(2−β).
- Where a jump ΔV has a corner, crosses another or meets the boundary, they have a term ΔV r² log r.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats
from parsem.geometry.domain import INTERIOR
from parsem.methods.element.coefficients import Coefficients
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.singularities.corners import Corner, Wedge, wedge_angle

# The term ΔV r² log r has the energy JUNCTION_STRENGTH · (ΔV r²)² u² within the distance r. Derived for a right-angled
# corner, where its amplitude is ΔV/4π, with a safety factor of 2.
JUNCTION_STRENGTH = 0.02
# Above this number, as in a grid of data, the junctions are too close together for layers to pay (tuning choice).
MOST_GRADED_JUNCTIONS = 32
# How far from a vertex, in reference units, a patch's own value of V is read. About the root of the rounding error.
OFF_VERTEX = 1e-7
# A pole lies on a vertex if it is within this fraction of the diameter.
SAME_POSITION = 1e-10


@dataclass(frozen=True)
class CoefficientCorners:
    corners: list[Corner]
    # (P,): the largest jump of V at a junction of each patch that is not among the corners, or 0.
    ungraded_jumps: Floats


def coefficient_corners(coarse: Mesh, coefficients: Coefficients) -> CoefficientCorners:
    """Return the singular terms that V and σ(x) cause, on a mesh with one element per patch."""
    jumps = np.zeros(len(coarse))
    if coarse.dimension != 2 or all(map(coefficients.is_smooth, coefficients.fields)):
        return CoefficientCorners([], jumps)
    vertices = coarse.sample_positions[:, [0, -1]][:, :, [0, -1]]
    wedges: dict[int, list[Wedge]] = defaultdict(list)
    for (patch, i, j), vertex in np.ndenumerate(coarse.cells):
        wedges[int(vertex)].append(Wedge(patch, (0, 1), (i, j)))
    corners = []
    for focus in coefficients.foci:
        distances = np.linalg.norm(vertices + coarse.patches.origin - focus.position, axis=-1)
        index = np.unravel_index(distances.argmin(), distances.shape)
        if distances[index] <= SAME_POSITION * coefficients.diameter and focus.length < math.inf:
            round_it = tuple(wedges[int(coarse.cells[index])])
            corners.append(Corner(focus.order / 2, 1.0, vertices[index], round_it, focus.length, is_pole=True))
    poles = {corner.wedges for corner in corners}
    junctions = [each for each in _junctions(coarse, coefficients, wedges) if each[0] not in poles]
    for round_it, jump in junctions:
        if len(junctions) <= MOST_GRADED_JUNCTIONS:
            length = (math.sqrt(JUNCTION_STRENGTH) * jump) ** -0.5
            corners.append(Corner(2.0, 1.0, vertices[(round_it[0].patch, *round_it[0].sides)], round_it, length))
        else:
            patches = [wedge.patch for wedge in round_it]
            jumps[patches] = np.maximum(jumps[patches], jump)
    return CoefficientCorners(corners, jumps)


def _junctions(
    coarse: Mesh, coefficients: Coefficients, wedges: dict[int, list[Wedge]]
) -> Iterator[tuple[tuple[Wedge, ...], float]]:
    """Yield the vertices at which V jumps, other than across one smooth curve, each with the size of the jump."""
    if coefficients.is_smooth(coefficients.problem.potential):
        return
    ends = np.array([-1, 1])
    near, far = (
        coefficients.potential(coarse.locate(np.arange(len(coarse)), [ends * (1 - offset)] * 2)[0])
        for offset in (OFF_VERTEX, 100 * OFF_VERTEX)
    )
    for round_it in wedges.values():
        index = tuple(np.array([(wedge.patch, *wedge.sides) for wedge in round_it]).T)
        values = near[index]
        noise = np.abs(far[index] - values).max() + 1e-12 * np.abs(values).max()
        if not np.ptp(values) > noise:
            continue
        is_low, is_high = values <= values.min() + noise, values >= values.max() - noise
        is_inside = all(
            coarse.faces[each.patch, axis, each.sides[axis]] == INTERIOR for each in round_it for axis in (0, 1)
        )
        if is_inside and (is_low | is_high).all():
            angle = sum(wedge_angle(coarse, wedge) for wedge, low in zip(round_it, is_low, strict=True) if low)
            if abs(angle - math.pi) < 1e-5 and _is_one_sector(
                coarse, [w for w, low in zip(round_it, is_low, strict=True) if low]
            ):
                continue
        yield tuple(round_it), float(np.ptp(values))


def _is_one_sector(coarse: Mesh, wedges: list[Wedge]) -> bool:
    """Return whether some wedges at a vertex are joined by their edges: then they have one more edge than members."""
    cells = coarse.cells
    ends = {
        int(cells[w.patch, i, j])
        for w in wedges
        for i, j in ((1 - w.sides[0], w.sides[1]), (w.sides[0], 1 - w.sides[1]))
    }
    return len(ends) == len(wedges) + 1
