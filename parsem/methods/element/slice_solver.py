"""One mesh with its matrices, and the certified slices that it gives."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.errors import ParsemError
from parsem.methods.element.coefficients import Subproblem
from parsem.methods.element.error.assessment import Assessment
from parsem.methods.element.error.estimator import ErrorEstimator
from parsem.methods.element.error.indicators import Indicators
from parsem.methods.element.sizing.counting import WeylLaw
from parsem.methods.element.sizing.hp_sizing import HpSizing
from parsem.methods.element.substructuring.pencil import Pencil
from parsem.methods.element.substructuring.reduction import Band
from parsem.methods.interface import Certificate
from parsem.slicing.brackets import BracketSearch, ClassCounts
from parsem.slicing.engines.protocol import Breakdown
from parsem.slicing.window import Window, WindowTolerances, least_scale, solve_between

# The shares of the tolerance for the Krylov residuals and for the reduction to a band.
KRYLOV_SHARE = 0.02
REDUCTION_SHARE = 0.002
ATTEMPTS = 3


@dataclass(frozen=True)
class Solution:
    """The eigenvalues of one slice on one mesh, ascending."""

    eigenvalues: Floats
    errors: Floats  # relative, by index
    boundary_integrals: Floats
    certificate: Certificate
    parities: Ints  # (m, mirrors)
    algebraic: float  # the largest relative error that is mainly not the mesh's fault
    indicators: Indicators | None  # of the eigenvectors that miss the tolerance, on all the team's elements
    vectors: dict[int, tuple[Subproblem, list[Floats]]]  # by index: the values on a rank's elements


class SliceSolver:
    """Every method is collective."""

    def __init__(self, pencil: Pencil, resolution: HpSizing, weyl: WeylLaw, cases: Sequence[Subproblem]) -> None:
        self.pencil, self.resolution, self._cases = pencil, resolution, cases
        self._weyl = weyl
        self._locators: dict[float, BracketSearch] = {}
        self.estimator = ErrorEstimator(
            pencil.mesh, pencil.skeleton.elements, pencil.elements, resolution.target, pencil.team
        )
        self._band: Band | None = None
        self.reduces = True  # switched off if a reduction ever costs accuracy

    def release(self) -> None:
        """Free the matrices now: callers may hold on to the space while the next is built."""
        self.pencil.destroy()
        del self.estimator

    def cases(self, sigma: float) -> list[Subproblem]:
        return [case for case in self._cases if case.sigma == sigma]

    def unknowns(self, sigma: float) -> int:
        return sum(self.pencil.boundary(case).unknowns for case in self.cases(sigma))

    def locator(self, sigma: float) -> BracketSearch:
        if sigma not in self._locators:
            self._locators[sigma] = BracketSearch(self.pencil, self.cases(sigma), self._weyl)
        return self._locators[sigma]

    def rough_count(self, sigma: float, value: float) -> int:
        """The eigenvalues of this mesh below a value near the one given."""
        self._restrict(None)
        leeway = 0.2 * self._weyl.spacing(self._weyl.count(value, sigma), sigma)
        shift = self.pencil.clear_of_poles(value, leeway)
        return sum(self.pencil.count_below(case, shift) for case in self.cases(sigma))

    def enclose(self, sigma: float, first: int, last: int) -> tuple[ClassCounts, ClassCounts]:
        """Two cuts with the indices between them, and few others."""
        self._restrict(None)
        locator = self.locator(sigma)
        for _ in range(ATTEMPTS):
            try:
                return locator.at_most(first - 1), locator.at_least(last)
            except Breakdown as breakdown:
                reason = breakdown
                locator.forget()
        raise _uncertified(sigma, first, last, reason)

    def solve(
        self, sigma: float, first: int, last: int, enclosures: dict[float, tuple[ClassCounts, ClassCounts]]
    ) -> Solution:
        """`enclosures` holds this sigma's cuts and those of the sigmas to come, which may share a reduction."""
        low, high = enclosures[sigma]
        self._restrict(self._band_for(low, high, enclosures))
        for _ in range(ATTEMPTS):
            try:
                return self._solve(sigma, first, last, low, high)
            except Breakdown as breakdown:
                reason = breakdown
                self.locator(sigma).forget()
                low, high = self.enclose(sigma, first, last)
        raise _uncertified(sigma, first, last, reason)

    def resolves(self, value: float, sigma: float, last: int) -> bool:
        """Whether no wave up to this value can be grossly wrong."""
        return self.estimator.resolves(value, self._weyl.spacing(last, sigma))

    def _restrict(self, band: Band | None) -> None:
        if band != self._band:
            self.pencil.restrict(band)
            self._band = band

    def _band_for(
        self, low: ClassCounts, high: ClassCounts, enclosures: dict[float, tuple[ClassCounts, ClassCounts]]
    ) -> Band | None:
        if not self.reduces or high.total - low.total < 60 or low.value * high.value <= 0:
            return None
        band, width = self._band, high.value - low.value
        if band and band.middle - band.half_width <= low.value and high.value <= band.middle + band.half_width:
            return band
        start, end = low.value, high.value
        for other_low, other_high in enclosures.values():
            if max(end, other_high.value) - min(start, other_low.value) < 1.6 * width:
                start, end = min(start, other_low.value), max(end, other_high.value)
        half_width = 0.5001 * (end - start)
        mesh = self.pencil.mesh
        # A rim value is about volume^(-1/2), and what is dropped moves λ by half_width times its square.
        share = self.resolution.volume / 2 ** len(mesh.patches.mirrors) / len(mesh)
        allowed = self.resolution.tolerance * least_scale(start, end, self.resolution.eigenvalue_floor)
        threshold = REDUCTION_SHARE * allowed / half_width * share
        top_mode = 1.0 if self.resolution.fixed_degree else min(1.0, self.resolution.tolerance**0.5)
        return Band((start + end) / 2, half_width, threshold, top_mode)

    def _windows(self, sigma: float, low: ClassCounts, high: ClassCounts) -> Iterator[Window]:
        cases, resolution = self.cases(sigma), self.resolution
        spacing = len(cases) * self._weyl.spacing(high.total, sigma)
        demand = WindowTolerances(KRYLOV_SHARE * resolution.tolerance, resolution.eigenvalue_floor, spacing)
        for place, case in enumerate(cases):
            yield from solve_between(self.pencil, case, low.cut(place), high.cut(place), demand)

    def _solve(self, sigma: float, first: int, last: int, low: ClassCounts, high: ClassCounts) -> Solution:
        resolution = self.resolution
        if high.value >= self.pencil.reach:
            raise Breakdown("a cut lies above the modes of an element")
        wanted = [index for index in self.pencil.coefficients.problem.eigenfunctions if first <= index <= last]
        parts: list[Assessment] = []
        origins: list[tuple[Window, int]] = []
        residual = 0.0
        for window in self._windows(sigma, low, high):
            values = map(window.vectors.nodal_values, range(len(self.pencil.elements)))
            subproblem, residual = window.vectors.subproblem, max(residual, window.residual)
            parts.append(self.estimator.assess(subproblem, values, window.eigenvalues, window.bounds, window.ends))
            origins += [(window, column) for column in range(len(window.eigenvalues))] if wanted else []
        eigenvalues, errors, algebraic, integrals, parities = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("eigenvalues", "errors", "algebraic", "boundary_integrals", "parities")
        )
        if len(eigenvalues) != high.total - low.total:
            raise Breakdown(
                f"{len(eigenvalues)} eigenvalues were found where the inertia counts {high.total - low.total}"
            )
        order = np.argsort(eigenvalues, kind="stable")
        eigenvalues, errors, algebraic = eigenvalues[order], errors[order], algebraic[order]
        scale = np.maximum(np.abs(eigenvalues), resolution.eigenvalue_floor)
        # Two slices that share a multiple eigenvalue must take its classes in the same order.
        apart = np.minimum(0.1 * resolution.tolerance * scale, 1e-3 * self._weyl.spacing(last, sigma))
        clusters = np.cumsum(np.diff(eigenvalues, prepend=-np.inf) > apart)
        order = order[np.lexsort((order, clusters))]
        spacing, from_bottom = self._weyl.spacing(last, sigma), low.total == 0
        algebraic = self.estimator.algebraic_errors(eigenvalues, errors, algebraic, spacing, from_bottom)
        errors = self.estimator.relative_errors(eigenvalues, errors, spacing, from_bottom)
        keep = slice(first - 1 - low.total, last - low.total)
        certificate = Certificate(
            (low.value, high.value),
            (low.total, high.total),
            residual,
            max(part.orthogonality for part in parts),
        )
        missed = [part.indicators for part in parts if part.indicators]
        return Solution(
            eigenvalues[keep],
            errors[keep],
            integrals[order][keep],
            certificate,
            parities[order][keep],
            float(algebraic[keep].max()),
            Indicators.joined(missed) if missed else None,
            {index: self._vector(*origins[order[index - 1 - low.total]]) for index in wanted},
        )

    def _vector(self, window: Window, column: int) -> tuple[Subproblem, list[Floats]]:
        one = slice(column, column + 1)
        return window.case, [
            self.pencil.form.nodal(place, amplitudes[:, one], rim[:, one], window.eigenvalues[one])[:, 0]
            for place, (amplitudes, rim) in enumerate(zip(window.amplitudes, window.rims, strict=True))
        ]


def _uncertified(sigma: float, first: int, last: int, reason: Breakdown) -> ParsemError:
    return ParsemError(
        f"eigenvalues {first} to {last} for sigma = {sigma:g} could not be certified, and were not written: {reason}"
    )
