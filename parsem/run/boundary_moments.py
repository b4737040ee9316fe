"""The integrals over the boundary that give the limit of the mean gaps, and their second term.

Let s(x) be the Robin coefficient on the boundary for some σ, and s₀(x) that for σ = 0. The two differ only on the parts
that take σ or have it in their expression. docs/gap-asymptotics.md defines the integrals, and derives the formulas in
which `postprocess` uses them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.geometry.boundary_faces import BoundaryFaces, CornerPoints, boundary_faces
from parsem.geometry.boundary_quadrature import face_integrals, integrate
from parsem.geometry.domain import Domain
from parsem.geometry.sampling import boundary_samples
from parsem.problem.model import DIRICHLET, Field, Problem

# The trapezoidal rule in log ν for a corner's weight. The integrand is analytic in a strip of half-width π/2, so the
# error is of the order of exp(-π²/step) = 5e-15. The tails add 3e-11, for angles down to 1e-9.
_LOG_STEP = 0.3
_FREQUENCIES = np.exp(np.arange(-25, 25, _LOG_STEP))
_FLAT = 1e-9  # an angle this close to π is no corner, but the rounding of a smooth junction
_ANGLES_AT_ONCE = 10_000
# A coefficient is evaluated at these two distances from a corner, relative to the face. It counts as infinite there if
# its values differ by more than _LARGEST_ERROR of their size. A heuristic choice: √x passes, and x^(-0.01) fails.
_NEAR_CORNER, _FARTHER_FROM_CORNER = 1e-11, 1e-9
# An integral with a larger relative error is taken to diverge. A heuristic choice: |x|^(-1/2) is integrated to 1e-7,
# and 1/|x| to 5e-2.
_LARGEST_ERROR = 2e-3
# V has a pole along a wall if |V|·diameter² exceeds this at over half of so many samples. A heuristic choice: rounding
# puts a sample 1e-16 from a curved wall, where 1/distance is 1e16.
_POLE, _POLE_SAMPLES = 1e14, 16


def corner_weights(angles: Floats, beside_dirichlet: Bools) -> Floats:
    """Return the weight of one side of each corner: w = 2 ∫₀^∞ (tanh(πν) T(θν) - 1) dν.

    T is tanh if the other side is Dirichlet, and coth otherwise. So a right angle has w = -1 or w = 1.
    """
    weights = np.zeros(len(angles))
    rows = np.flatnonzero(beside_dirichlet | (np.abs(angles - math.pi) > _FLAT))
    for batch in np.array_split(rows, 1 + len(rows) // _ANGLES_AT_ONCE):
        factors = np.tanh(angles[batch, None] * _FREQUENCIES)
        factors = np.where(beside_dirichlet[batch, None], factors, 1 / factors)
        weights[batch] = 2 * _LOG_STEP * (np.tanh(math.pi * _FREQUENCIES) * factors - 1) @ _FREQUENCIES
    return weights


@dataclass
class BoundaryMoments:
    """Computes the integrals of one problem for any σ. The geometry is found once, when it is first needed. Local."""

    problem: Problem
    domain: Domain
    _found: dict[float, dict[str, Any]] = field(default_factory=dict, init=False, repr=False)

    def at(self, sigma: float) -> dict[str, Any]:
        """Return the content of a slice's attribute `boundary_moments`, in which None stands for no finite value."""
        if sigma not in self._found:
            with np.errstate(all="ignore"):
                self._found[sigma] = self._compute(sigma)
        return self._found[sigma]

    def _compute(self, sigma: float) -> dict[str, Any]:
        parts = self.domain.parts
        pairs = [(self._condition(part, sigma), self._condition(part, 0.0)) for part in parts]
        is_dirichlet, was_dirichlet = np.array([[value == DIRICHLET for value in pair] for pair in pairs]).T
        moments: dict[str, Any] = dict.fromkeys(("shift", "shift_error", "square", "curvature", "corners"))
        moments["dirichlet"] = math.fsum(np.array(list(parts.values()))[is_dirichlet])
        if (is_dirichlet != was_dirichlet).any():
            return moments | {"note": "gaps to a Dirichlet condition grow without bound"}

        changed = [n for n, part in enumerate(parts) if parts[part] and pairs[n][0] != pairs[n][1]]
        weights = self._corner_weights(is_dirichlet) if changed else None
        table = np.array([self._of_part(number, *pairs[number], weights) for number in changed]).reshape(-1, 5)
        sums = [total if math.isfinite(total) else None for total in table.sum(axis=0).tolist()]
        moments |= zip(("shift", "shift_error", "square", "curvature", "corners"), sums, strict=True)
        note = ""
        if moments["shift"] is None:
            note = "sigma(x) is not integrable, or too nearly so for the quadrature"
        elif moments["square"] is None:
            note = "the square of sigma(x) is not integrable, or too nearly so for the quadrature"
        elif moments["corners"] is None or moments["curvature"] is None:
            note = "the boundary touches itself, or sigma(x) is infinite at a corner"
        elif any(self._has_pole_along(part) for part, is_held in zip(parts, is_dirichlet, strict=True) if is_held):
            note = "the potential is infinite along a wall"
        return moments | {"note": note}

    def _condition(self, part: str, sigma: float) -> float | Field:
        """Return a part's Robin coefficient, as a number if it is constant."""
        value = self.problem.condition(part, sigma)
        if not callable(value):
            return value
        if self.domain.dimension == 1:
            return float(value(boundary_samples(self.domain, part, 1))[0])
        return value if value.constant is None else value.constant

    def _of_part(self, number: int, new: float | Field, old: float | Field, weights: Floats | None) -> list[float]:
        """Return a part's ∫(s - s₀), the error of that, ∫(s² - s₀²), ∫(s - s₀)H, and its sum over corners."""
        corners = self._corners
        if not callable(new) and not callable(old):
            measure, shift = self._measures[number], new - old
            corner_sum = 0.0 if weights is None else weights[self._corner_rows[number]].sum()
            corner_sum = math.nan if corners is None and self.domain.dimension > 1 else shift * corner_sum
            return [shift * measure, 0, shift * (new + old) * measure, shift * self._curvatures[number], corner_sum]

        def integrands(points: Floats) -> Floats:
            s, s0 = (_as_function(value)(points) for value in (new, old))
            return np.stack([s - s0, (s - s0) * (s + s0)], axis=-1)

        chosen = np.flatnonzero(self._faces.parts == number)
        integrals, errors, sizes = integrate(self._faces, chosen, self._face_integrals[0][chosen], integrands)
        shift, square = np.where(errors <= _LARGEST_ERROR * sizes, integrals[:2], np.nan)
        corner_sum = math.nan
        if corners is not None and weights is not None:
            rows = self._corner_rows[number]
            rows = rows[weights[rows] != 0]
            near, farther = (integrands(at[rows])[:, 0] for at in (corners.points, self._points_beside_corners))
            if np.allclose(near, farther, _LARGEST_ERROR, _LARGEST_ERROR * sizes[0] / self._measures[number]):
                corner_sum = float(near @ weights[rows])
        return [shift, errors[0], square, integrals[2], corner_sum]

    def _corner_weights(self, is_dirichlet: Bools) -> Floats | None:
        """Return the weight of each of `_corners`, given which parts are Dirichlet."""
        if (corners := self._corners) is None:
            return None
        return corners.weights * corner_weights(corners.angles, is_dirichlet[corners.other_parts])

    def _has_pole_along(self, part: str) -> bool:
        """Tell whether V is infinite along a part. As 1/distance² it would change the boundary term of Weyl's law."""
        if self.problem.potential.constant is not None or not self.domain.parts[part]:
            return False
        sizes = np.abs(self.problem.potential(boundary_samples(self.domain, part, _POLE_SAMPLES)))
        return bool(np.mean(sizes * self.domain.diameter**2 > _POLE) > 1 / 2)

    @cached_property
    def _measures(self) -> list[float]:
        return list(self.domain.parts.values())

    @cached_property
    def _faces(self) -> BoundaryFaces:
        return boundary_faces(self.domain)

    @cached_property
    def _face_integrals(self) -> tuple[Floats, Floats]:
        return face_integrals(self._faces)

    @cached_property
    def _curvatures(self) -> Floats:
        """The integral of the curvature over each part."""
        if self.domain.dimension == 1:
            return np.zeros(2)
        return np.bincount(self._faces.parts, self._face_integrals[1], len(self.domain.parts))

    @cached_property
    def _corners(self) -> CornerPoints | None:
        return None if self.domain.dimension == 1 else self._faces.corners(_NEAR_CORNER)

    @cached_property
    def _points_beside_corners(self) -> Floats:
        corners = self._faces.corners(_FARTHER_FROM_CORNER)
        assert corners is not None
        return corners.points

    @cached_property
    def _corner_rows(self) -> list[Ints]:
        """For each part, the rows of `_corners` that lie on it."""
        assert self._corners is not None
        parts = self._corners.parts
        return np.split(np.argsort(parts), np.cumsum(np.bincount(parts, minlength=len(self.domain.parts)))[:-1])


def _as_function(value: float | Field) -> Callable[[Floats], Floats]:
    return value if callable(value) else lambda points: np.full(points.shape[:-1], value)
