"""The Robin-to-Neumann gaps g_n = λ_n(σ) - λ_n(0), and their running means G_n."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from postprocess.arrays import Floats, Ints
from postprocess.errors import IncompleteError, InputError, warn
from postprocess.spectrum import Measures, Spectrum, describe_ranges, ranges_of
from postprocess.statistics.rates import Fit, error_bounds, extrapolate_limit, fit_rate

ROUNDING = float(np.finfo(float).eps)


def running_mean(values: Floats) -> Floats:
    return (np.cumsum(values, dtype=np.longdouble) / np.arange(1, len(values) + 1)).astype(float)


@dataclass(frozen=True)
class Gaps:
    """Errors are absolute, and are added linearly: those of neighbouring eigenvalues share their sign."""

    indices: Ints  # unbroken
    gaps: Floats
    gap_errors: Floats
    limit: float | None
    dimension: int | None
    sigma: float | None = None
    derivatives: tuple[Floats, Floats] | None = None  # dλ/dσ at 0 and at sigma
    outside_tolerance: int = 0  # how many gaps rest on an eigenvalue that is not good

    @cached_property
    def mean_gaps(self) -> Floats | None:
        """G_n, which needs every gap from the first on."""
        return running_mean(self.gaps) if self.indices[0] == 1 else None

    @cached_property
    def mean_gap_errors(self) -> Floats:
        return running_mean(self.gap_errors)

    @property
    def running_maximum(self) -> Floats:
        """Of |g_n|."""
        return np.maximum.accumulate(np.abs(self.gaps))

    @property
    def running_variance(self) -> Floats:
        centred = self.gaps - self.gaps.mean()
        return np.maximum(running_mean(centred**2) - running_mean(centred) ** 2, 0)

    @cached_property
    def rate(self) -> Fit:
        """Of |G_n - limit|."""
        if self.mean_gaps is None:
            return Fit(reason="G_n needs the gaps from n = 1 on")
        if self.limit is None:
            return Fit(reason="no finite limit is known")
        return fit_rate(self.mean_gaps - self.limit, self.mean_gap_errors + ROUNDING * abs(self.limit))

    @cached_property
    def gap_rate(self) -> Fit:
        """Of |g_n - limit|, whose sign may alternate."""
        if self.dimension != 1 or self.limit is None:
            return Fit(reason="g_n itself has a limit only in 1D, for a finite sigma")
        return fit_rate(np.abs(self.gaps - self.limit), self.gap_errors, int(self.indices[0]))

    @cached_property
    def extrapolated_limit(self) -> Fit:
        """From G_n ≈ L + C·n^(-1/d), which assumes the conjectured rate but not the conjectured limit."""
        if self.mean_gaps is None:
            return Fit(reason="G_n needs the gaps from n = 1 on")
        if self.sigma == np.inf:
            return Fit(reason="gaps to the Dirichlet spectrum grow without bound")
        if self.dimension is None:
            return Fit(reason="the dimension is not known")
        return extrapolate_limit(self.mean_gaps, -1 / self.dimension, self.mean_gap_errors)


def gap_statistics(
    robin: ArrayLike,
    neumann: ArrayLike,
    *,
    limit: float | None = None,
    dimension: int | None = None,
    errors: ArrayLike = 0.0,
) -> Gaps:
    """From two ascending spectra that start at index 1. `errors` bounds the absolute error of each eigenvalue."""
    upper, lower = np.asarray(robin, float), np.asarray(neumann, float)
    if upper.ndim != 1 or upper.shape != lower.shape or not upper.size or not np.isfinite(upper - lower).all():
        raise InputError("robin and neumann must be one-dimensional arrays of finite numbers, of one length.")
    if upper[0] > upper[-1] or lower[0] > lower[-1]:
        raise InputError("robin and neumann must ascend, since gaps pair them by index. Sort them.")
    bounds = 2 * error_bounds(errors, upper) + ROUNDING * (np.abs(upper) + np.abs(lower))
    return Gaps(np.arange(1, len(upper) + 1), upper - lower, bounds, limit, dimension)


def gaps_between(robin: Spectrum, neumann: Spectrum, measures: Measures | None) -> Gaps:
    """Pair two spectra by index."""
    if not np.array_equal(robin.indices, neumann.indices):
        shared, in_robin, in_neumann = np.intersect1d(
            robin.indices, neumann.indices, assume_unique=True, return_indices=True
        )
        held = (
            f"The Robin spectrum has indices {describe_ranges(ranges_of(robin.indices))} and the Neumann spectrum "
            f"{describe_ranges(ranges_of(neumann.indices))}"
        )
        if not len(shared):
            raise IncompleteError(f"{held}, so there is no pair. Solve both for the same `indices`.")
        warn(f"{held}; the gaps are those of {describe_ranges(ranges_of(shared))}.")
        robin, neumann = robin.take(in_robin), neumann.take(in_neumann)
    robin.require_unbroken()
    errors = sum(part.absolute_errors + ROUNDING * np.abs(part.eigenvalues) for part in (robin, neumann))
    at_zero, at_sigma = neumann.boundary_integrals, robin.boundary_integrals
    return Gaps(
        indices=robin.indices,
        gaps=robin.eigenvalues - neumann.eigenvalues,
        gap_errors=np.asarray(errors),
        limit=measures.gap_limit(robin.sigma) if measures and robin.sigma is not None else None,
        dimension=measures.dimension if measures else None,
        sigma=robin.sigma,
        derivatives=None if at_zero is None or at_sigma is None or robin.sigma in (0, np.inf) else (at_zero, at_sigma),
        outside_tolerance=int(np.sum(~(robin.good & neumann.good))),
    )
