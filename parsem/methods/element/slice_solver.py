"""The certified slices of one mesh. A slice is a range of indices for one sigma, in all its symmetry classes.

A slice is enclosed in a bracket, the elements are reduced to a band round it, the windows of each class are solved and
assessed, and the classes are merged in ascending order.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.errors import ParsemError
from parsem.methods.element.coefficients import Subproblem
from parsem.methods.element.error.assessment import Assessment
from parsem.methods.element.error.estimator import ErrorEstimator
from parsem.methods.element.error.indicators import Indicators
from parsem.methods.element.sizing.counting import WeylLaw
from parsem.methods.element.sizing.hp_sizing import HpSizing
from parsem.methods.element.sizing.work_model import LEAST_COUNT_TO_REDUCE, window_size
from parsem.methods.element.substructuring.eigenvectors import ElementVectors
from parsem.methods.element.substructuring.pencil import BandReduction, ElementPencil
from parsem.methods.element.substructuring.reduction import Band
from parsem.methods.element.substructuring.system import ElementSystem
from parsem.methods.element.traces import FaceTraces
from parsem.methods.interface import BoundaryFunctions, Certificate
from parsem.slicing.brackets import Bracket, BracketSearch
from parsem.slicing.certificate import Window
from parsem.slicing.eigenproblem import CountedShift, least_magnitude
from parsem.slicing.engines.protocol import Breakdown
from parsem.slicing.window import WindowTolerances, solve_between

# The fractions of the tolerance that are spent on the Krylov residuals and on the reduction to a band. They are tuning
# choices: the error estimate includes the errors that both really make.
KRYLOV_FRACTION = 0.02
REDUCTION_FRACTION = 0.06
# The fractions that are tried in turn if the reduction costs too much accuracy. With 0 there is no reduction.
SMALLER_REDUCTION_FRACTIONS = (0.002, 0.0)
# How many brackets are tried for a slice that keeps breaking down.
MOST_ATTEMPTS = 3
# A band is widened up to this factor, so that it also serves the brackets of other sigmas. A tuning choice.
MOST_BAND_WIDENING = 1.6
# The band of a sweep has room for so many more eigenvalues of each class at each end, since all its anchors must share
# it. A tuning choice.
SWEEP_BAND_ROOM = 12
# Heuristic choices. Eigenvalues that are closer than both these fractions, of the allowed error and of the mean
# spacing, are taken as copies of a multiple eigenvalue. That affects the order of their labels, not of their values.
TIE_FRACTION_OF_TOLERANCE = 0.1
TIE_FRACTION_OF_SPACING = 1e-3


@dataclass(frozen=True)
class ClassWindows:
    """The assessments of one symmetry class's windows between two shifts, and the windows if they are needed later."""

    pencil: ElementPencil
    low: CountedShift
    high: CountedShift
    windows: list[Window[ElementVectors]]
    assessments: list[Assessment]


@dataclass(frozen=True)
class Solution:
    """The m eigenvalues of one slice on one mesh, ascending. Only the functions differ between ranks."""

    eigenvalues: Floats  # (m,)
    errors: Floats  # (m,): the relative error estimate of each index
    boundary_integrals: Floats  # (m,)
    certificate: Certificate
    parities: Ints  # (m, mirrors)
    algebraic_error: float  # the largest relative error that a more accurate solve on this mesh would reduce
    indicators: Indicators | None  # of the eigenvectors that miss the tolerance, on all the elements
    vectors: dict[int, tuple[Subproblem, list[Floats]]]  # by requested index: nodal values on a rank's elements
    boundary_functions: BoundaryFunctions | None = None  # if the problem asks for them, on the team's rank 0
    classes: Sequence[ClassWindows] = ()  # if it is to be an anchor of a sweep
    anchors: int = 0  # how many gave the reduced basis in which it was solved, if it was


class SliceSolver:
    """Solves slices on one mesh, for the subproblems that it was sized for. Every method is collective."""

    def __init__(
        self, system: ElementSystem, sizing: HpSizing, weyl: WeylLaw, subproblems: Sequence[Subproblem]
    ) -> None:
        self.system, self.sizing, self._weyl, self._subproblems = system, sizing, weyl, subproblems
        self.estimator = ErrorEstimator(
            system.mesh, system.skeleton.elements, system.elements, sizing.target, system.team
        )
        self._reduction_fractions = [REDUCTION_FRACTION, *SMALLER_REDUCTION_FRACTIONS]  # the first is in use
        self._searches: dict[float, BracketSearch] = {}
        self._last_reduction: BandReduction | None = None  # kept for the other sigmas of the same slice
        self._last_indices = (0, 0)  # of the last bracket

    def release(self) -> None:
        """Free the matrices now, since callers may still refer to this solver while the next one is built."""
        self.system.destroy()
        self._last_reduction = None
        del self.estimator

    def tighten_reduction(self) -> bool:
        """Make all later reductions more accurate. Return False if none was in use, so that nothing is gained."""
        if self._last_reduction is None:
            return False
        self._reduction_fractions.pop(0)
        self._last_reduction = None
        return True

    def unknowns(self, sigma: float) -> int:
        """Return the number of unknowns, summed over the symmetry classes."""
        return sum(self.system.boundary_terms(pencil.subproblem).unknowns for pencil in self._pencils(sigma))

    def resolves(self, value: float, sigma: float, last: int) -> bool:
        """Return whether the mesh is free of pollution up to `value`, for eigenvalues near index `last`."""
        return self.estimator.resolves(value, self._spacing(sigma, last, value))

    def count_near(self, sigma: float, value: float) -> int:
        """Return the number of this mesh's eigenvalues below a shift near `value`, or raise `Breakdown`."""
        self._last_reduction = None
        return self._search(sigma).count_near(value)

    def bracket(self, sigma: float, first: int, last: int) -> Bracket:
        """Return two shifts that enclose the indices `first` to `last`, and few others."""
        if (first, last) != self._last_indices:  # a new slice needs a new band, so the old one's memory is freed
            self._last_indices, self._last_reduction = (first, last), None
        try:
            return self._search(sigma).bracket(first, last)
        except Breakdown as breakdown:
            raise _uncertified(sigma, first, last, breakdown) from None

    def solve(
        self, sigma: float, first: int, last: int, brackets: Mapping[float, Bracket], is_anchor: bool = False
    ) -> Solution:
        """Return the certified eigenvalues `first` to `last`, or raise `ParsemError`.

        `brackets` holds the bracket of this sigma, and those of the sigmas to come, which may share its reduction.
        After a breakdown the slice is solved again in another bracket, and without a reduction.
        """
        bracket = brackets[sigma]
        self._last_reduction = reduction = self._reduction_for(bracket, brackets, is_anchor)
        for _ in range(MOST_ATTEMPTS):
            try:
                return self._solve_bracket(sigma, first, last, bracket, reduction, is_anchor)
            except Breakdown as breakdown:
                reason = breakdown
                self._search(sigma).restart()
                bracket, reduction = self.bracket(sigma, first, last), None
        raise _uncertified(sigma, first, last, reason)

    def merge(
        self, sigma: float, first: int, last: int, bracket: Bracket, parts: Sequence[Assessment], residual: float
    ) -> tuple[Solution, Ints]:
        """Return the wanted eigenvalues, without functions, from all those in a bracket. Or raise `Breakdown`.

        The second result is the position of each wanted eigenvalue in the `parts`, taken one after another.
        """
        low, high = bracket.low, bracket.high
        eigenvalues, errors, algebraic, boundary_integrals, parities = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("eigenvalues", "errors", "algebraic", "boundary_integrals", "parities")
        )
        if len(eigenvalues) != bracket.count:
            raise Breakdown(f"{len(eigenvalues)} eigenvalues were found where the inertia counts {bracket.count}")

        ascending = np.argsort(eigenvalues, kind="stable")
        eigenvalues, errors, algebraic = eigenvalues[ascending], errors[ascending], algebraic[ascending]
        spacing, from_bottom = self._spacing(sigma, last, high.value), low.total == 0
        by_index = self.estimator.by_index(eigenvalues, errors, algebraic, spacing, from_bottom)

        wanted = slice(first - 1 - low.total, last - low.total)
        origins = self._order_ties_by_class(ascending, eigenvalues, spacing)[wanted]
        orthogonality = max(part.orthogonality for part in parts)
        indicators = [each for each in (by_index.indicators, *(part.indicators for part in parts)) if each]
        # From the bottom of the spectrum, the vectors above the wanted ones cannot change the wanted indices.
        last_relevant = eigenvalues[wanted][-1] if from_bottom else np.inf
        solution = Solution(
            eigenvalues=eigenvalues[wanted],
            errors=by_index.relative[wanted],
            boundary_integrals=boundary_integrals[origins],
            certificate=Certificate((low.value, high.value), (low.total, high.total), residual, orthogonality),
            parities=parities[origins],
            algebraic_error=float(by_index.algebraic[wanted].max()),
            indicators=Indicators.joined(indicators).up_to(last_relevant) if indicators else None,
            vectors={},
        )
        return solution, origins

    def _spacing(self, sigma: float, index: int, value: float) -> float:
        """Return the mean spacing near an eigenvalue. Beside a deep well, Weyl's law may misplace its index."""
        return min(self._weyl.spacing(index, sigma), self._weyl.spacing_at(value, sigma))

    def _pencils(self, sigma: float, reduction: BandReduction | None = None) -> list[ElementPencil]:
        """Return one pencil per symmetry class."""
        return [ElementPencil(self.system, each, reduction) for each in self._subproblems if each.sigma == sigma]

    def _search(self, sigma: float) -> BracketSearch:
        if sigma not in self._searches:
            self._searches[sigma] = BracketSearch(self._pencils(sigma), self._weyl.for_sigma(sigma))
        return self._searches[sigma]

    def _reduction_for(
        self, bracket: Bracket, brackets: Mapping[float, Bracket], is_anchor: bool
    ) -> BandReduction | None:
        """Return a reduction whose band covers the bracket, and the other brackets near it, or None if none pays."""
        start, end = bracket.low.value, bracket.high.value
        # Near λ = 0 the allowed error is so small that a reduction would keep almost every mode.
        if not self._reduction_fractions[0] or bracket.count < LEAST_COUNT_TO_REDUCE or start * end <= 0:
            return None
        if self._last_reduction and self._last_reduction.band.covers(start, end):
            return self._last_reduction
        widest = np.inf if is_anchor else MOST_BAND_WIDENING * (end - start)
        room = is_anchor * SWEEP_BAND_ROOM * len(bracket.low.counts) * (end - start) / bracket.count
        for other in brackets.values():
            joint_start, joint_end = min(start, other.low.value), max(end, other.high.value)
            if joint_end - joint_start < widest:
                start, end = joint_start, joint_end
        if is_anchor and (not bracket.low.total or (start - room) * (end + room) <= 0):
            return None
        return BandReduction.of(self.system, self._band(start - room, end + room))

    def _band(self, start: float, end: float) -> Band:
        """Return the band [start, end], with thresholds that spend the reduction's fraction of the tolerance.

        Dropping a coupling c moves λ by about half_width · c² u², where a normalised eigenfunction has u² of about
        1 / volume. Every element adds such a term, so the threshold on Σc² is allowed error · element volume /
        half_width. An eigenvalue's error is quadratic in the last Legendre coefficient, which is thus about √tolerance.
        """
        sizing, mesh = self.sizing, self.system.mesh
        half_width = 0.5001 * (end - start)  # a little wider, so that rounding leaves both ends inside
        element_volume = sizing.volume / 2 ** len(mesh.patches.mirrors) / len(mesh)
        allowed = sizing.tolerance * least_magnitude(start, end, sizing.eigenvalue_floor)
        threshold = self._reduction_fractions[0] * allowed / half_width * element_volume
        top_coefficient = 1.0 if sizing.fixed_degree else min(1.0, sizing.tolerance**0.5)
        return Band((start + end) / 2, half_width, threshold, top_coefficient)

    def _assess(self, window: Window[ElementVectors], traces: FaceTraces | None) -> Assessment:
        """Return a window's Rayleigh quotients and their errors, expanding its vectors one element at a time."""
        nodal_values = map(window.vectors.nodal_values, range(len(self.system.elements)))
        observed = traces.observing(nodal_values) if traces else nodal_values
        return self.estimator.assess(
            window.vectors.subproblem, observed, window.eigenvalues, window.bounds, window.ends
        )

    def _solve_bracket(
        self, sigma: float, first: int, last: int, bracket: Bracket, reduction: BandReduction | None, is_anchor: bool
    ) -> Solution:
        """Compute every eigenvalue in the bracket and return the wanted ones, or raise `Breakdown`."""
        problem, mesh, sizing = self.system.coefficients.problem, self.system.mesh, self.sizing
        if bracket.high.value >= self.system.shift_limit:
            raise Breakdown("a shift lies above the modes that an element has kept")
        requested = [index for index in problem.eigenfunctions if first <= index <= last]
        pencils = self._pencils(sigma, reduction)
        tolerances = WindowTolerances(
            tolerance=KRYLOV_FRACTION * sizing.tolerance,
            floor=sizing.eigenvalue_floor,
            spacing=len(pencils) * self._spacing(sigma, bracket.high.total, bracket.high.value),
            size=window_size(mesh.dimension, mesh.approximate_nodes),
            keep_coordinates=is_anchor,
        )

        traces = FaceTraces(self.system, sigma) if problem.boundary_functions else None
        classes, residual = [], 0.0
        for position, pencil in enumerate(pencils):
            solved = ClassWindows(pencil, bracket.low.of_class(position), bracket.high.of_class(position), [], [])
            for window in solve_between(pencil, solved.low, solved.high, tolerances):
                solved.assessments.append(self._assess(window, traces))
                residual = max(residual, window.residual)
                if requested or is_anchor:
                    solved.windows.append(window)
            classes.append(solved)
        parts = [part for solved in classes for part in solved.assessments]
        solution, origins = self.merge(sigma, first, last, bracket, parts, residual)

        windows = [window for solved in classes for window in solved.windows]
        columns = [(window.vectors, column) for window in windows for column in range(len(window.eigenvalues))]
        return replace(
            solution,
            vectors={index: self._nodal_vector(*columns[origins[index - first]]) for index in requested},
            boundary_functions=traces.gather(first, origins, solution.parities, bracket.high.value) if traces else None,
            classes=classes if is_anchor else (),
        )

    def _order_ties_by_class(self, ascending: Ints, eigenvalues: Floats, spacing: float) -> Ints:
        """Return the permutation `ascending`, with the copies of a multiple eigenvalue in the order of their classes.

        Two slices that share such an eigenvalue must give its copies the same indices, whatever rounding does to them.
        """
        sizing = self.sizing
        scale = sizing.target.scale(eigenvalues)
        tie = np.minimum(TIE_FRACTION_OF_TOLERANCE * sizing.tolerance * scale, TIE_FRACTION_OF_SPACING * spacing)
        clusters = np.cumsum(np.diff(eigenvalues, prepend=-np.inf) > tie)
        return ascending[np.lexsort((ascending, clusters))]

    def _nodal_vector(self, vectors: ElementVectors, column: int) -> tuple[Subproblem, list[Floats]]:
        """Return one eigenvector's subproblem, and its values on the nodes of each of the rank's elements."""
        positions, one = range(len(self.system.elements)), slice(column, column + 1)
        return vectors.subproblem, [vectors.nodal_values(position, one)[:, 0] for position in positions]


def _uncertified(sigma: float, first: int, last: int, reason: Breakdown) -> ParsemError:
    return ParsemError(
        f"eigenvalues {first} to {last} for sigma = {sigma:g} could not be certified, and were not written: {reason}"
    )
