"""Fitting C·n^p, or L + C·n^p, to a sequence whose neighbouring terms are strongly correlated.

Ordinary least squares would give far too narrow an interval for such a sequence. So it is averaged in bins of equal
width in log n (`log_bins`), and the means are fitted by generalised least squares under a family of models of the noise
(`noise_models`). If there is next to no noise, the uncertainty is rather how far the estimate still drifts with n, and
the upper half of the range is fitted again to measure that.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from postprocess.arrays import Floats
from postprocess.errors import InputError
from postprocess.statistics.log_bins import LOWEST_INDEX, LogBins
from postprocess.statistics.noise_models import NoiseModels

# Heuristic choices. jobs/verify/rate_coverage.py measures how well the fits do with them.
SIGNAL_OVER_ERROR = 10  # a rate is fitted only where the sequence exceeds its errors by this factor
RATE_SEARCH = 1.5  # p is sought within this distance of the plain log-log slope
LIMIT_SEARCH = 8  # L is sought within this many times the sequence's variation, about its last term
WIDEST_INTERVAL = 1.0  # of a resolved rate; a wider one could not tell one dimension's rate from another's
SIGN_PROBABILITY = 0.99  # how sure the sign of C must be for a resolved rate
RUNNING_MEAN_PRIOR = 6.0  # favours those few noise models in a limit's fit, whose sequence is always a running mean
NOISELESS_WIDTH = 0.025  # an interval this narrow means no noise: of a rate, or of a limit over the distance from it
# Safety factors for a noiseless fit. Under a next term of relative size n^(-1/3), the drift still to come is about
# twice the drift seen. The least drift of a rate covers later terms that cancel it.
DRIFT_FACTOR = 3
LEAST_DRIFT = 1e-4


@dataclass(frozen=True)
class Fit:
    """A fitted parameter with its 95% interval, or the reason why the data do not determine it.

    `fit_rate` returns it, and so do the fits among the properties of `Gaps` and `Levels`. The interval describes the
    fitted range of n, and cannot show that the law continues beyond it.

    Attributes
    ----------
    value : float or None
        The estimate. None if it is not resolved.
    interval : (float, float) or None
        Its 95% interval.
    window : (int, int) or None
        The first and the last n that were fitted.
    reason : str
        Why it is not resolved. Empty otherwise.

    Examples
    --------
    >>> import postprocess
    >>> fit = postprocess.fit_rate([1.0, 0.5, 0.25])
    >>> fit.value is None, fit.describe()
    (True, 'not resolved: too short a range of n')
    """

    value: float | None = None
    interval: tuple[float, float] | None = None
    window: tuple[int, int] | None = None
    reason: str = ""

    def estimate(self) -> str:
        """Write the value and its interval, with enough decimals to show two digits of the interval's width."""
        if self.value is None or self.interval is None:
            return "not resolved"
        low, high = self.interval
        decimals = min(1 - math.floor(math.log10(max(high - low, 1e-300))), 16)
        form = f".{decimals}f"
        if decimals < 0:
            form = f".{max(math.floor(math.log10(max(-low, high))) + decimals, 0)}e"
        return f"{self.value:{form}} [{low:{form}}, {high:{form}}]"

    def describe(self) -> str:
        """Write the value, its interval and the fitted range of n; or why it is not resolved."""
        if self.value is None or self.window is None:
            return f"not resolved: {self.reason}"
        return f"{self.estimate()} at 95%, from n = {self.window[0]} to {self.window[1]}"


def fit_rate(deviations: ArrayLike, errors: ArrayLike = 0.0, first: int = 1) -> Fit:
    """Fit the exponent p of deviations ≈ C·n^p, allowing for correlated noise.

    The fit ends where the deviations fall below ten times their errors. It covers at most two decades of n before
    that, from n = 10 on. If the data are nearly free of noise, it covers only the upper half of that range in log n,
    and the interval shows how far p still drifts.

    Parameters
    ----------
    deviations : array_like, shape (m,)
        The distances of a sequence from its limit, with their signs, for n = first, first + 1, ...
    errors : float or array_like of shape (m,), optional
        Bounds on their absolute errors.
    first : int, optional
        The n of the first deviation.

    Returns
    -------
    Fit
        It is not resolved if n spans less than a factor of 5, if the interval is wider than 1, or if the sign of C is
        in doubt.

    Raises
    ------
    InputError
        If a deviation is not finite, or an error is negative.

    Examples
    --------
    >>> import numpy as np, postprocess
    >>> n = np.arange(1, 5001)
    >>> fit = postprocess.fit_rate(3 * n**-0.5)
    >>> round(fit.value, 4), fit.window
    (-0.5, (500, 5000))
    """
    values = _as_sequence(deviations)
    last = _last_index_above_errors(values, as_error_bounds(errors, values), first)
    bins = LogBins.within(first, last)
    if bins is None:
        return _without_bins(first, first + len(values) - 1)
    return _fit_allowing_for_drift(partial(_fit_rate_in, values, first), bins, NOISELESS_WIDTH)


def extrapolate_limit(sequence: ArrayLike, rate: float, errors: ArrayLike = 0.0, first: int = 1) -> Fit:
    """Fit the L of sequence ≈ L + C·n^rate, for n = first, first + 1, ...

    The interval is widened by the absolute error of the last term.
    """
    values = _as_sequence(sequence)
    bins = LogBins.within(first, first + len(values) - 1)
    if bins is None:
        return Fit(reason="too short a range of n")
    error = float(as_error_bounds(errors, values)[-1])
    start, last = bins.window
    distance = float(abs(values[start - first] - values[-1]) * (last / start) ** rate)  # roughly, of the last term
    return _fit_allowing_for_drift(partial(_fit_limit_in, values, first, rate, error), bins, NOISELESS_WIDTH * distance)


def fit_amplitude(deviations: Floats, rate: float, errors: Floats) -> Fit:
    """Fit the C of deviations ≈ C·n^rate + D·n^(2·rate), for n = 1, 2, ...

    The interval is widened by the absolute error of the last fitted term.
    """
    bins = LogBins.within(1, _last_index_above_errors(deviations, errors, 1))
    if bins is None:
        return _without_bins(1, len(deviations))
    last = bins.window[1]
    size = float(np.abs(bins.means(deviations, 1) * bins.centres**-rate).mean())
    fit_in = partial(_fit_amplitude_in, deviations, rate, float(errors[last - 1]) * last**-rate)
    return _fit_allowing_for_drift(fit_in, bins, NOISELESS_WIDTH * size)


def log_log_slope(deviations: Floats, window: tuple[int, int] | None) -> float | None:
    """Return the least-squares slope of log |deviation| against log n, over every n of a window. n starts at 1."""
    if window is None:
        return None
    n = np.arange(window[0], window[1] + 1)
    n = n[deviations[n - 1] != 0]
    return float(np.polyfit(np.log(n), np.log(np.abs(deviations[n - 1])), 1)[0]) if len(n) > 1 else None


def as_error_bounds(given: ArrayLike, values: Floats) -> Floats:
    """Validate an argument `errors`, and broadcast it to the shape of `values`."""
    errors = np.asarray(given, float)
    if errors.shape not in ((), (1,), values.shape) or not (errors >= 0).all():
        raise InputError(f"errors must be one number or {len(values)} of them, and none negative.")
    return np.broadcast_to(errors, values.shape)


def _as_sequence(given: ArrayLike) -> Floats:
    values = np.asarray(given, float)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise InputError("A fit needs a one-dimensional array of finite numbers.")
    return values


def _without_bins(first: int, last: int) -> Fit:
    """Say why a sequence with these indices leaves no range to fit."""
    if LogBins.within(first, last) is None:
        return Fit(reason="too short a range of n")
    return Fit(reason="the distance from the limit is not above the eigenvalues' errors")


def _fit_allowing_for_drift(fit_in: Callable[[LogBins], Fit], bins: LogBins, noiseless_width: float) -> Fit:
    """Return the fit in these bins; or, if its interval is at most `noiseless_width` wide, that in their upper half.

    The second fit's interval is widened by a multiple of the difference between the two.
    """
    whole = fit_in(bins)
    if whole.value is None or whole.interval is None or whole.interval[1] - whole.interval[0] > noiseless_width:
        return whole
    upper = fit_in(bins.upper_half())
    if upper.value is None or upper.interval is None:
        return whole
    drift = DRIFT_FACTOR * abs(upper.value - whole.value) + LEAST_DRIFT * noiseless_width / NOISELESS_WIDTH
    return Fit(upper.value, (upper.interval[0] - drift, upper.interval[1] + drift), upper.window)


def _fit_rate_in(values: Floats, first: int, bins: LogBins) -> Fit:
    """Fit p in these bins: the data y are the bin means, and the law x(p) is the bin means of n^p."""
    magnitudes = bins.means(np.abs(values), first)
    if not magnitudes.all():
        return Fit(window=bins.window, reason="the distance from the limit vanishes in places")
    slope = float(np.polyfit(np.log(bins.centres), np.log(magnitudes), 1)[0])
    means = bins.means(values, first)[:, None] / magnitudes.max()
    (low, rate, high), sign_probability = NoiseModels(bins, slope).estimate(
        lambda rates: (means, bins.power_means(rates)), slope - RATE_SEARCH, slope + RATE_SEARCH
    )
    if high - low > WIDEST_INTERVAL or sign_probability < SIGN_PROBABILITY:
        return Fit(window=bins.window, reason="no power law stands out from the fluctuations")
    return Fit(rate, (low, high), bins.window)


def _fit_limit_in(values: Floats, first: int, rate: float, error: float, bins: LogBins) -> Fit:
    """Fit L in these bins: the data y(L) are the bin means minus L, and the law x is the bin means of n^rate.

    The sequence is first shifted by its last term and scaled by its variation.
    """
    means = bins.means(values - values[-1], first)
    variation = float(np.abs(means).max())
    if not variation > error:
        return Fit(window=bins.window, reason="the sequence varies by no more than the eigenvalues' errors")
    law = bins.power_means(np.array([rate]))
    quantiles, _ = NoiseModels(bins, rate, RUNNING_MEAN_PRIOR).estimate(
        lambda limits: (means[:, None] / variation - limits, law), -LIMIT_SEARCH, LIMIT_SEARCH
    )
    low, limit, high = (float(values[-1] + variation * quantile) for quantile in quantiles)
    return Fit(limit, (low - error, high + error), bins.window)


def _fit_amplitude_in(values: Floats, rate: float, error: float, bins: LogBins) -> Fit:
    """Fit C in these bins: the data y(C) are the bin means minus those of C·n^rate, and the law x is the next power."""
    means = bins.means(values, 1)[:, None]
    leading, following = np.hsplit(bins.power_means(np.array([rate, 2 * rate])), 2)
    size = float(np.abs(means / leading).max())
    if not size:
        return Fit(window=bins.window, reason="the distance from the limit vanishes")
    quantiles, _ = NoiseModels(bins, rate).estimate(
        lambda amplitudes: (means / size - leading * amplitudes, following), -LIMIT_SEARCH, LIMIT_SEARCH
    )
    low, amplitude, high = (quantile * size * bins.middle**-rate for quantile in quantiles)
    return Fit(amplitude, (low - error, high + error), bins.window)


def _last_index_above_errors(values: Floats, errors: Floats, first: int) -> int:
    """Return the last n before the sequence first falls below SIGNAL_OVER_ERROR times its errors.

    Sums over blocks from n to about 5n/4 are compared, so that a change of sign does not end the fit. Without errors,
    a block of zeros ends it only if all later terms are zero too.
    """
    last = first + len(values) - 1
    start = max(first, LOWEST_INDEX)
    while start <= last:
        stop = start + start // 4 + 2
        block = slice(start - first, stop - first)
        is_above = np.abs(values[block]).sum() > SIGNAL_OVER_ERROR * errors[block].sum()
        if not is_above and (errors[block].any() or not values[start - first :].any()):
            return start - 1
        start = stop
    return last
