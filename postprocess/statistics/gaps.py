"""The Robin-to-Neumann gaps g_n = λ_n(σ) - λ_n(0), and the mean gaps G_n = (g_1 + ... + g_n)/n."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from postprocess.arrays import Floats, Ints
from postprocess.errors import IncompleteError, InputError, warn
from postprocess.ranges import describe_ranges, ranges_of
from postprocess.spectrum import (
    Spectrum,
    SpectrumLike,
    about_sigma,
    as_eigenvalues,
    as_spectrum,
    describe_sigma,
    is_spectrum,
)
from postprocess.statistics.rates import Fit, as_error_bounds, extrapolate_limit, fit_amplitude, fit_rate, log_log_slope
from postprocess.statistics.second_term import gap_limit, second_term

ROUNDING = float(np.finfo(float).eps)  # the relative error of storing a number, which no estimate may undercut


@dataclass(frozen=True)
class Gaps:
    """The gaps g_n = λ_n(σ) - λ_n(0) for consecutive n, with their running statistics and fitted rates.

    `Run.gaps` and `gap_statistics` return it. Every array has one entry per gap. Errors are absolute. They are added
    linearly, not in quadrature, because the errors of neighbouring eigenvalues tend to have one sign.

    Attributes
    ----------
    indices : ndarray of int
        The indices n.
    gaps, gap_errors : ndarray
        The gaps, and the sum of the error estimates of the two eigenvalues of each.
    limit : float or None
        The limit 2∮σ(x) ds/|Ω| of G_n, which is 2σ|∂Ω|/|Ω| for a constant σ. None if it is infinite or not known.
    dimension : int or None
        The dimension d of the domain, if it is known.
    sigma : float or None
        The Robin coefficient, if it is known.
    derivatives : (ndarray, ndarray) or None
        dλ_n/dσ at 0 and at σ. Only parsem's spectra have them, for a finite σ other than 0.
    outside_tolerance : int
        The number of gaps with an eigenvalue that is outside the tolerance.
    second_term : float or None
        The predicted C of G_n - limit ≈ C n^(-1/d). It is formal and numerically checked, but not proved.
    second_term_note : str
        Why there is no prediction. Empty otherwise.
    robin : Spectrum or None
        The spectrum for σ, on the same indices.

    Examples
    --------
    >>> import postprocess
    >>> gaps = postprocess.load_run("runs/disk").gaps(sigma=1)
    >>> gaps.gaps[:3].round(4), gaps.mean_gaps[:3].round(4)
    (array([1.577 , 2.3932, 2.3932]), array([1.577 , 1.9851, 2.1211]))
    >>> low, high = gaps.rate.interval
    >>> low < -1 / 2 < high
    True
    >>> print(f"{gaps.second_term:.2f} {gaps.fitted_second_term.value:.0f}")
    -5.00 -5
    """

    indices: Ints
    gaps: Floats
    gap_errors: Floats
    limit: float | None
    dimension: int | None
    sigma: float | None = None
    derivatives: tuple[Floats, Floats] | None = None
    outside_tolerance: int = 0
    second_term: float | None = None
    second_term_note: str = ""
    robin: Spectrum | None = field(default=None, repr=False)

    def __repr__(self) -> str:
        parts = [f"sigma = {describe_sigma(self.sigma)}"] * (self.sigma is not None)
        parts.append(f"n = {self.indices[0]} to {self.indices[-1]}")
        parts += [f"{name} {value:.6g}" for name in ("limit", "second_term") if (value := getattr(self, name))]
        return f"<Gaps, {', '.join(parts)}>"

    @property
    def limit_error(self) -> float:
        """The error of `limit`: its rounding, and that of the quadrature of a varying σ(x)."""
        moments, measures = (self.robin.moments, self.robin.measures) if self.robin is not None else (None, None)
        quadrature = 2 * (moments.shift_error or 0) / measures.volume if moments and measures else 0
        return ROUNDING * abs(self.limit or 0) + quadrature

    @cached_property
    def mean_gaps(self) -> Floats | None:
        """The mean gaps G_n = (g_1 + ... + g_n)/n. None if the gaps do not start at n = 1."""
        return running_mean(self.gaps) if self.indices[0] == 1 else None

    @cached_property
    def mean_gap_errors(self) -> Floats:
        """The error estimates of G_n: the running mean of `gap_errors`."""
        return running_mean(self.gap_errors)

    @property
    def running_maximum(self) -> Floats:
        """The largest |g_m| for m ≤ n."""
        return np.maximum.accumulate(np.abs(self.gaps))

    @property
    def running_variance(self) -> Floats:
        """The variance of the g_m for m ≤ n."""
        centred = self.gaps - self.gaps.mean()  # avoids cancellation in the difference below
        return np.maximum(running_mean(centred**2) - running_mean(centred) ** 2, 0)

    @cached_property
    def rate(self) -> Fit:
        """The fitted p of G_n - limit ≈ C n^p. The conjecture is p ≤ -1/d."""
        if self.mean_gaps is None:
            return Fit(reason="G_n needs the gaps from n = 1 on")
        if self.limit is None:
            return Fit(reason="no finite limit is known")
        return fit_rate(self.mean_gaps - self.limit, self.mean_gap_errors + self.limit_error)

    @cached_property
    def log_log_slope(self) -> float | None:
        """The plain least-squares slope of log |G_n - limit| against log n, over the range that `rate` fits."""
        if self.mean_gaps is None or self.limit is None:
            return None
        return log_log_slope(self.mean_gaps - self.limit, self.rate.window)

    @cached_property
    def fitted_second_term(self) -> Fit:
        """The fitted C of G_n - limit ≈ C n^(-1/d) + D n^(-2/d), to compare with `second_term`."""
        if self.mean_gaps is None or self.limit is None:
            return self.rate
        if self.dimension is None:
            return Fit(reason="the dimension is not known")
        return fit_amplitude(self.mean_gaps - self.limit, -1 / self.dimension, self.mean_gap_errors + self.limit_error)

    @cached_property
    def gap_rate(self) -> Fit:
        """In 1D, the fitted p of |g_n - limit| ≈ C n^p. The conjecture is p = -2.

        The absolute value is fitted because the sign of g_n - limit may alternate.
        """
        if self.dimension != 1 or self.limit is None:
            return Fit(reason="g_n itself has a limit only in 1D, for a finite sigma")
        return fit_rate(np.abs(self.gaps - self.limit), self.gap_errors, int(self.indices[0]))

    @cached_property
    def extrapolated_limit(self) -> Fit:
        """The fitted L of G_n ≈ L + C n^(-1/d). It assumes the conjectured rate, but not the value of the limit."""
        if self.mean_gaps is None:
            return Fit(reason="G_n needs the gaps from n = 1 on")
        if self.sigma == np.inf and self.limit is None:
            return Fit(reason="gaps to the Dirichlet spectrum grow without bound")
        if self.limit is None and self.robin is not None and self.robin.moments is not None:
            return Fit(reason=self.second_term_note)
        if self.dimension is None:
            return Fit(reason="the dimension is not known")
        return extrapolate_limit(self.mean_gaps, -1 / self.dimension, self.mean_gap_errors)


def gap_statistics(
    robin: SpectrumLike | ArrayLike,
    neumann: SpectrumLike | ArrayLike,
    *,
    limit: float | None = None,
    dimension: int | None = None,
    errors: ArrayLike = 0.0,
) -> Gaps:
    """Compute the Robin-to-Neumann gaps of two spectra or two arrays of eigenvalues, which are paired by index.

    Parameters
    ----------
    robin, neumann : Spectrum, or array_like of shape (n,)
        The spectra of one problem for some σ and for σ = 0, from `parsem.solve` or `Run.spectrum`. They bring their
        own limit, dimension, errors and second term. Or the first n eigenvalues of each, ascending and with
        multiplicity.
    limit : float, optional
        The limit 2σ|∂Ω|/|Ω| of the mean gaps. The fits `rate` and `gap_rate` need it.
    dimension : int, optional
        The dimension of the domain. The fits `extrapolated_limit` and `gap_rate` need it.
    errors : float or array_like of shape (n,), optional
        A bound on the absolute error of each eigenvalue, which is added to a spectrum's own. A rate is fitted only
        where the distance from the limit is well above the errors.

    Returns
    -------
    Gaps

    Raises
    ------
    InputError
        If the arrays differ in length, descend, or hold a number that is not finite; or if the spectra belong to
        different problems, or `neumann` is not that of σ = 0.

    Examples
    --------
    Gaps that approach 2 as n^(-2), as they do on an interval:

    >>> import numpy as np, postprocess
    >>> n = np.arange(1, 1001)
    >>> neumann = (np.pi / 2 * (n - 1)) ** 2
    >>> gaps = postprocess.gap_statistics(neumann + 2 - 1 / n**2, neumann, limit=2, dimension=1)
    >>> print(f"{gaps.gap_rate.value:.2f} {gaps.rate.value:.2f} {gaps.extrapolated_limit.value:.4f}")
    -2.00 -1.00 2.0000
    """
    upper, lower = _spectrum_argument(robin, "robin"), _spectrum_argument(neumann, "neumann")
    if not (is_spectrum(robin) and is_spectrum(neumann)) and (len(upper) != len(lower) or not len(upper)):
        raise InputError("robin and neumann must be one-dimensional arrays of finite numbers, of one length.")
    if lower.sigma:
        raise InputError(f"neumann has sigma = {lower.sigma:g}. Give the Robin spectrum first, and then that for 0.")
    if upper.operator and lower.operator and upper.operator != lower.operator:
        raise InputError(
            "robin and neumann belong to different problems: their domains, potentials or `boundary` differ. "
            "Solve one problem with sigma=[0, ...]."
        )
    gaps = gaps_between(upper, lower)
    if gaps.outside_tolerance:
        warn(about_sigma(upper.sigma, f"{gaps.outside_tolerance} gaps rest on eigenvalues outside the tolerance."))
    if not is_spectrum(robin):
        gaps = replace(gaps, second_term_note="an array does not give the geometry of its problem; pass a Spectrum")
    return replace(
        gaps,
        gap_errors=gaps.gap_errors + 2 * as_error_bounds(errors, gaps.gaps),
        limit=gaps.limit if limit is None else limit,
        dimension=dimension or gaps.dimension,
    )


def _spectrum_argument(given: SpectrumLike | ArrayLike, name: str) -> Spectrum:
    """Return an argument of `gap_statistics` as a spectrum. An array starts at index 1, and counts as exact."""
    if is_spectrum(given):
        return as_spectrum(given, name)
    values = as_eigenvalues(given, name)
    if len(values) and values[0] > values[-1]:
        raise InputError("robin and neumann must ascend, since gaps pair them by index. Sort them.")
    return Spectrum(None, np.arange(1, len(values) + 1), values, np.zeros(len(values)))


def gaps_between(robin: Spectrum, neumann: Spectrum) -> Gaps:
    """Return the gaps of two spectra on the indices that they share, which must be consecutive."""
    if not np.array_equal(robin.indices, neumann.indices):
        robin, neumann = _on_shared_indices(robin, neumann)
    robin.require_consecutive()
    errors = sum(part.absolute_errors + ROUNDING * np.abs(part.eigenvalues) for part in (robin, neumann))
    at_zero, at_sigma = neumann.boundary_integrals, robin.boundary_integrals
    measures = robin.measures
    limit = gap_limit(measures, robin.moments, robin.sigma) if measures and robin.sigma is not None else None
    predicted, note = second_term(measures, robin.moments)
    if limit is None and robin.sigma == np.inf:
        predicted, note = None, "gaps to the Dirichlet spectrum grow without bound"
    return Gaps(
        indices=robin.indices,
        gaps=robin.eigenvalues - neumann.eigenvalues,
        gap_errors=np.asarray(errors),
        limit=limit,
        dimension=measures.dimension if measures else None,
        sigma=robin.sigma,
        derivatives=None if at_zero is None or at_sigma is None or robin.sigma in (0, np.inf) else (at_zero, at_sigma),
        outside_tolerance=int(np.sum(~(robin.good & neumann.good))),
        second_term=predicted,
        second_term_note=note,
        robin=robin,
    )


def _on_shared_indices(robin: Spectrum, neumann: Spectrum) -> tuple[Spectrum, Spectrum]:
    """Restrict two spectra with different indices to those that they share, with a warning."""
    shared, in_robin, in_neumann = np.intersect1d(
        robin.indices, neumann.indices, assume_unique=True, return_indices=True
    )
    difference = about_sigma(
        robin.sigma,
        f"The Robin spectrum has indices {describe_ranges(ranges_of(robin.indices))} and the Neumann spectrum "
        f"{describe_ranges(ranges_of(neumann.indices))}",
    )
    if not len(shared):
        raise IncompleteError(f"{difference}, so there is no pair. Solve both for the same `indices`.")
    warn(f"{difference}; the gaps are those of {describe_ranges(ranges_of(shared))}.")
    return robin.take(in_robin), neumann.take(in_neumann)


def running_mean(values: Floats) -> Floats:
    """Return the mean of the first n values, for every n. The sums use extended precision where the platform has it."""
    return (np.cumsum(values, dtype=np.longdouble) / np.arange(1, len(values) + 1)).astype(float)
