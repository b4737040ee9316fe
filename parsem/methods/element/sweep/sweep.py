"""A sweep: one slice for many values of σ, most of which are solved in a reduced basis of the others' eigenvectors.

The least and the greatest σ are solved by the Krylov method, and become *anchors*. Then the σ in the middle of two
anchors is tried in the reduced basis (see `parsem.slicing.reduced_basis`). If it passes its own inertia counts and
error estimate, that is its solution. If not, it becomes an anchor too.
"""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parsem.arrays import Floats
from parsem.methods.element.error.assessment import Assessment
from parsem.methods.element.error.estimator import NODAL_OVERLAP_LIMIT, REFINEMENT_THRESHOLD
from parsem.methods.element.sizing.sweep_size import SweepSize
from parsem.methods.element.slice_solver import ClassWindows, SliceSolver, Solution
from parsem.methods.element.substructuring.pencil import ElementFactorisation, ElementPencil
from parsem.methods.element.substructuring.system import ElementSystem
from parsem.methods.element.sweep.wall import Wall
from parsem.slicing.brackets import Bracket, ClassCounts
from parsem.slicing.engines.protocol import Breakdown
from parsem.slicing.reduced_basis import ReducedBasis, RitzPairs, Snapshots, widest_gap

# Safety factor on the error that the reduction to a band adds to an anchor's Ritz value. The Krylov solution avoids
# that error by a Rayleigh quotient on the nodes, but the reduced basis only corrects its diagonal part.
DEFECT_SAFETY = 2
# A coefficient is linear in σ if it is so to this fraction of its size. It allows for rounding.
LINEARITY = 1e-12
# The next two are tuning choices. The fraction of the tolerance that is spent on the reduced basis.
BASIS_FRACTION = 0.5
# The leeway of a shift at which the eigenvalues are counted, as a fraction of its distance from them.
COUNTING_LEEWAY = 0.5


@dataclass(frozen=True)
class _Anchor:
    """The eigenvectors of one σ."""

    classes: list[Snapshots]
    ends: Floats  # (2,): the slice's first and last eigenvalue


class Sweep:
    """Decides the order of a sweep's sigmas, keeps its anchors, and solves in their basis. Collective."""

    def __init__(self, sigmas: Sequence[float], first: int, last: int, size: SweepSize) -> None:
        """`sigmas` are finite and ascending."""
        self._first, self._last, self._size = first, last, size
        self._unsolved = list(sigmas)
        self._anchors: dict[float, _Anchor] = {}
        self._pencils: list[ElementPencil] = []  # of the last anchor; all the anchors have their system and form
        self._bases: list[ReducedBasis] = []

    def next_sigma(self) -> float | None:
        """Return the σ to solve next, or None if all are solved. Local.

        It is the least or the greatest unsolved one, if no anchor lies beyond it. Otherwise it is the middle one of
        those between the lowest two anchors that have any between them.
        """
        if not self._unsolved:
            return None
        if min(self._anchors, default=math.inf) > self._unsolved[0]:
            return self._unsolved[0]
        if max(self._anchors) < self._unsolved[-1]:
            return self._unsolved[-1]
        limit = min(sigma for sigma in self._anchors if sigma > self._unsolved[0])
        return self._unsolved[(bisect.bisect(self._unsolved, limit) - 1) // 2]

    def add_anchor(self, sigma: float, solver: SliceSolver, solution: Solution) -> None:
        """Keep the windows of a Krylov solution. Anchors of another mesh or another reduction are forgotten."""
        self._unsolved.remove(sigma)
        if not all(each.windows for each in solution.classes):
            return
        pencils, wall = [each.pencil for each in solution.classes], Wall(solver.system)
        classes = [_snapshots(each, wall) for each in solution.classes]
        if not self._pencils or pencils[0].form is not self._pencils[0].form:
            self._anchors = {}
            self._bases = [self._basis_for(each, solution.eigenvalues, solver.system) for each in classes]
        self._pencils, self._anchors[sigma] = pencils, _Anchor(classes, solution.eigenvalues[[0, -1]])
        if len(self._anchors) > self._size.anchors:
            # The sigmas are solved from the bottom up, so the lowest anchor goes as soon as the next can replace it.
            ordered = sorted(self._anchors)
            is_passed = not self._unsolved or ordered[1] < self._unsolved[0]
            dropped = self._anchors.pop(ordered[0 if is_passed else -2])
            for basis, each in zip(self._bases, dropped.classes, strict=True):
                basis.forget(each)

    def solve_in_basis(self, sigma: float, solver: SliceSolver) -> Solution | None:
        """Return the certified solution for a σ, or None if the basis does not give it to the tolerance."""
        ordered = sorted(self._anchors)
        if not ordered or not ordered[0] < sigma < ordered[-1] or solver.system is not self._pencils[0].system:
            return None
        weights = np.array([np.interp(sigma, ordered, unit) for unit in np.eye(len(ordered))])
        try:
            solution = self._solve(sigma, solver, [self._anchors[each] for each in ordered], weights)
        except Breakdown:
            return None
        if not solution.errors.max() <= solver.sizing.tolerance:
            return None
        self._unsolved.remove(sigma)
        return solution

    def _basis_for(self, anchor: Snapshots, wanted: Floats, system: ElementSystem) -> ReducedBasis:
        """Return the reduced basis for those indices of a class that lie in the slice, and one more at each end."""
        before, last = anchor.below + np.searchsorted(anchor.eigenvalues, wanted[[0, -1]]) + [-1, 1]
        return ReducedBasis(max(int(before), 0) + 1, int(last), self._size.margin, system.team)

    def _solve(self, sigma: float, solver: SliceSolver, anchors: list[_Anchor], weights: Floats) -> Solution:
        """Solve in the basis of the anchors, given their weights for this σ, or raise `Breakdown`."""
        wall, sizing = Wall(solver.system), solver.sizing
        pencils = [replace(each, subproblem=replace(each.subproblem, sigma=sigma)) for each in self._pencils]
        by_class = []
        for position, (pencil, basis) in enumerate(zip(pencils, self._bases, strict=True)):
            snapshots = [anchor.classes[position] for anchor in anchors]
            coefficient = wall.coefficient(pencil.subproblem)
            blocks = basis.ritz_pairs(
                snapshots, weights, coefficient, BASIS_FRACTION * sizing.tolerance, sizing.eigenvalue_floor
            )
            if not _may_inherit(solver.system, coefficient, snapshots, weights):
                blocks = [replace(block, inherited=block.inherited + np.inf) for block in blocks]
            by_class.append(blocks)

        first_value, last_value = weights @ np.array([anchor.ends for anchor in anchors])
        values = np.sort(np.concatenate([block.eigenvalues for blocks in by_class for block in blocks]))
        start, end = max(blocks[0].ends[0] for blocks in by_class), min(blocks[-1].ends[1] for blocks in by_class)
        gaps = (
            widest_gap(values, start, (start + 2 * first_value) / 3),
            widest_gap(values, (end + 2 * last_value) / 3, end),
        )
        low, high = (pencils[0].stable_shift(middle, COUNTING_LEEWAY * half_width) for middle, half_width in gaps)
        below = ClassCounts(low, tuple(pencil.factor(low).shift.count for pencil in pencils))
        parts, through, residual, slope = [], [], 0.0, wall.slope(sigma)
        for pencil, blocks, count in zip(pencils, by_class, below.counts, strict=True):
            blocks = [block.between(low, high) for block in blocks]
            factorisation = pencil.factor(high)
            through.append(factorisation.shift.count)
            if sum(len(block.eigenvalues) for block in blocks) != through[-1] - count:
                raise Breakdown("the inertia counts other eigenvalues than the reduced basis has")
            parts.append(_assess(solver, factorisation, blocks, (low, high), slope))
            residual = max(residual, *(np.sqrt(block.bounds / block.gaps).max(initial=0) for block in blocks))
        bracket = Bracket(below, ClassCounts(high, tuple(through)))
        if not bracket.low.total < self._first <= self._last <= bracket.high.total:
            raise Breakdown("the reduced basis does not cover the slice")
        return replace(solver.merge(sigma, self._first, self._last, bracket, parts, residual)[0], anchors=len(anchors))


def _snapshots(solved: ClassWindows, wall: Wall) -> Snapshots:
    """Join the windows of one class. A vector's error includes what the reduction adds to its Ritz value."""
    coordinates = [window.coordinates for window in solved.windows if window.coordinates]
    eigenvalues = np.concatenate([window.eigenvalues for window in solved.windows])
    quotients, errors = (
        np.concatenate([getattr(part, name) for part in solved.assessments]) for name in ("eigenvalues", "errors")
    )
    vectors, unit = np.vstack([each.vectors for each in coordinates]), solved.high.value - solved.low.value
    return Snapshots(
        ends=(solved.low.value if solved.low.count else -np.inf, solved.high.value),
        below=solved.low.count,
        eigenvalues=eigenvalues,
        vectors=vectors,
        residuals=np.vstack([each.residuals * np.float32(each.unit / unit) for each in coordinates]),
        unit=unit,
        traces=wall.traces(vectors),
        coefficient=wall.coefficient(solved.pencil.subproblem),
        corrections=quotients - eigenvalues,
        errors=errors + DEFECT_SAFETY * np.abs(quotients - eigenvalues),
    )


def _may_inherit(system: ElementSystem, coefficient: Floats, anchors: list[Snapshots], weights: Floats) -> bool:
    """Return whether the anchors' errors speak for a Robin coefficient: if it is their linear interpolant.

    An expression in `sigma` need not be, and the nodes would not show that of a sharp feature which moves with σ.
    """
    if system.coefficients.problem.sigma_dependent and system.coefficients.has_sharp_features:
        return False
    is_free = np.isfinite(coefficient)
    others = np.array([each.coefficient[is_free] for each in anchors])
    deviation = np.abs(coefficient[is_free] - weights @ others).max(initial=0)
    return bool(deviation <= LINEARITY * np.abs(others).max(initial=0))


def _assess(
    solver: SliceSolver,
    factorisation: ElementFactorisation,
    blocks: list[RitzPairs],
    ends: tuple[float, float],
    slope: Floats,
) -> Assessment:
    """Return the errors of one class's Ritz pairs. Those that inherit too much are measured on the nodes."""
    subproblem, target = factorisation.pencil.subproblem, solver.sizing.target
    values, bounds, inherited, traces = (
        np.concatenate([getattr(block, name) for block in blocks])
        for name in ("eigenvalues", "bounds", "inherited", "traces")
    )
    errors, orthogonality = inherited + bounds, max(block.orthogonality for block in blocks)
    if not orthogonality <= NODAL_OVERLAP_LIMIT:
        raise Breakdown(f"the Ritz vectors overlap by {orthogonality:.1e}")
    is_doubtful = (errors > REFINEMENT_THRESHOLD * target.allowed(values)) & (inherited > bounds)
    if is_doubtful.any():
        by_block = np.split(is_doubtful, np.cumsum([len(block.eigenvalues) for block in blocks])[:-1])
        columns = np.hstack([block.vectors(chosen) for block, chosen in zip(blocks, by_block, strict=True)])
        vectors = factorisation.shift_invert(1.0).split(values[is_doubtful], columns)
        nodal_values = map(vectors.nodal_values, range(len(solver.system.elements)))
        measured = solver.estimator.assess(subproblem, nodal_values, values[is_doubtful], bounds[is_doubtful], ends)
        errors[is_doubtful] = measured.errors + np.abs(measured.eigenvalues - values[is_doubtful])
    parities = np.tile(np.array(subproblem.parities, int), (len(values), 1))
    return Assessment(values, errors, bounds, traces**2 @ slope, parities, orthogonality, None)
