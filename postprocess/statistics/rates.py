"""Fitting C·n^p, or L + C·n^p, to a sequence whose neighbours are strongly correlated.

The sequence is averaged in bins of equal width in log n. The noise of those means is unknown, so generalised least
squares runs under a whole family of noise models, and the results are averaged by their marginal likelihoods. A
model is n^q times a process with exponential correlation in n or in log n, with or without a next term of the
expansion. The running mean of independent noise is one of them: q = -1/2, and a correlation length of 2 in log n.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from postprocess.arrays import Floats, Ints
from postprocess.errors import InputError

BINS = 32
LOWEST_INDEX = 10  # below it nothing is asymptotic
SPAN = 100  # the fit covers at most two decades, the last
SHORTEST_SPAN = 5
SIGNAL_OVER_ERROR = 10
WIDEST_INTERVAL = 1.0  # a wider one could not tell one dimension's rate from another's
NOISELESS = 0.025  # an interval this narrow: of a rate, or of a limit as a share of the distance from it
DRIFT_TO_COME = 3  # times the drift seen; a correction in n^(-1/3) has about two times to go
LEAST_DRIFT = 1e-4  # terms beyond the next one can hide this much
NOISE_SLOPES = np.arange(-1.5, 1.01, 0.25)  # q, from the sequence's own slope on
NEXT_TERM_DROPS = (1 / 3, 1 / 2, 1.0)  # how much faster than the leading term the next may fall
NEXT_TERM_SIZES = (1e3, 1e7)  # its squared size over that of the noise
NEXT_TERM_PRIOR = 0.02
OFFSET_SIZES = (3, 30)  # likewise for the term D/n, which the first few terms leave in a running mean
OFFSET_PRIOR = 1.0
WALKS = 5  # the last correlations in `_whiteners`: those that a running mean may have
WALK_PRIOR = 6.0  # for a limit, which is always that of a running mean; they are few among the models


@dataclass(frozen=True)
class Fit:
    """An estimate and its 95% interval, or `value` None and the reason why the data cannot tell."""

    value: float | None = None
    interval: tuple[float, float] | None = None
    window: tuple[int, int] | None = None  # the indices that were fitted
    reason: str = ""

    def estimate(self) -> str:
        """The value and its interval, with the digits that show the interval's width."""
        if self.value is None or self.interval is None:
            return "not resolved"
        low, high = self.interval
        decimals = int(np.clip(1 - np.floor(np.log10(max(high - low, 1e-300))), 2, 16))
        return f"{self.value:.{decimals}f} [{low:.{decimals}f}, {high:.{decimals}f}]"

    def describe(self) -> str:
        if self.value is None or self.window is None:
            return f"not resolved: {self.reason}"
        return f"{self.estimate()} at 95%, from n = {self.window[0]} to {self.window[1]}"


def fit_rate(deviations: ArrayLike, errors: ArrayLike = 0.0, first: int = 1) -> Fit:
    """The p of deviations ≈ C·n^p, for n = first, first + 1, ... Give them with their signs, and absolute errors."""
    values = _sequence(deviations)
    last = _last_above_error(values, error_bounds(errors, values), first)
    bins = _Bins.ending_at(first, last)
    if bins is None:
        if _Bins.ending_at(first, first + len(values) - 1) is None:
            return Fit(reason="too short a range of n")
        return Fit(reason="the distance from the limit is not above the eigenvalues' errors")
    return _allow_for_drift(partial(_rate_in, values, first), bins, NOISELESS)


def _allow_for_drift(fit_in: Callable[["_Bins"], Fit], bins: "_Bins", narrow: float) -> Fit:
    """With next to no noise, what is uncertain is how far the estimate still drifts with n. The upper bins show it."""
    fit = fit_in(bins)
    if fit.value is None or fit.interval is None or fit.interval[1] - fit.interval[0] > narrow:
        return fit
    start, last = bins.window
    upper = fit_in(_Bins.ending_at(min(round((start * last) ** 0.5), last // SHORTEST_SPAN), last) or bins)
    if upper.value is None or upper.interval is None:
        return fit
    drift = DRIFT_TO_COME * abs(upper.value - fit.value) + LEAST_DRIFT * narrow / NOISELESS
    return Fit(upper.value, (upper.interval[0] - drift, upper.interval[1] + drift), upper.window)


def _rate_in(values: Floats, first: int, bins: "_Bins") -> Fit:
    sizes = bins.means(np.abs(values), first)
    if not sizes.all():
        return Fit(window=bins.window, reason="the distance from the limit vanishes in places")
    slope = float(np.polyfit(np.log(bins.centres), np.log(sizes), 1)[0])
    means = bins.means(values, first)[:, None] / sizes.max()
    (low, rate, high), sign = _Noise(bins, slope).estimate(lambda p: (means, bins.powers(p)), slope - 1.5, slope + 1.5)
    if high - low > WIDEST_INTERVAL or sign < 0.99:
        return Fit(window=bins.window, reason="no power law stands out from the fluctuations")
    return Fit(rate, (low, high), bins.window)


def extrapolate_limit(sequence: ArrayLike, rate: float, errors: ArrayLike = 0.0, first: int = 1) -> Fit:
    """The L of sequence ≈ L + C·n^rate. The interval is widened by the error of the last term."""
    values = _sequence(sequence)
    bins = _Bins.ending_at(first, first + len(values) - 1)
    if bins is None:
        return Fit(reason="too short a range of n")
    error = float(error_bounds(errors, values)[-1])
    distance = abs(values[bins.window[0] - first] - values[-1]) * (bins.window[1] / bins.window[0]) ** rate
    return _allow_for_drift(partial(_limit_in, values, first, rate, error), bins, NOISELESS * float(distance))


def _limit_in(values: Floats, first: int, rate: float, error: float, bins: "_Bins") -> Fit:
    means = bins.means(values - values[-1], first)
    spread = float(np.abs(means).max())
    if not spread > error:
        return Fit(window=bins.window, reason="the sequence varies by no more than the eigenvalues' errors")
    law = bins.powers(np.array([rate]))
    noise = _Noise(bins, rate, WALK_PRIOR)
    quantiles, _ = noise.estimate(lambda limits: (means[:, None] / spread - limits, law), -8, 8)
    low, limit, high = (float(values[-1] + spread * quantile) for quantile in quantiles)
    return Fit(limit, (low - error, high + error), bins.window)


def _sequence(given: ArrayLike) -> Floats:
    values = np.asarray(given, float)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise InputError("A fit needs a one-dimensional array of finite numbers.")
    return values


def error_bounds(given: ArrayLike, values: Floats) -> Floats:
    errors = np.asarray(given, float)
    if errors.shape not in ((), (1,), values.shape) or not (errors >= 0).all():
        raise InputError(f"errors must be one number or {len(values)} of them, and none negative.")
    return np.broadcast_to(errors, values.shape)


def _last_above_error(values: Floats, errors: Floats, first: int) -> int:
    """Judged on stretches of n, so that a change of sign does not end the fit."""
    last = first + len(values) - 1
    start = max(first, LOWEST_INDEX)
    while start <= last:
        stop = start + start // 4 + 2
        stretch = slice(start - first, stop - first)
        if not np.abs(values[stretch]).sum() > SIGNAL_OVER_ERROR * errors[stretch].sum() and (
            errors[stretch].any() or not values[start - first :].any()
        ):
            return start - 1
        start = stop
    return last


@dataclass(frozen=True)
class _Bins:
    edges: Ints  # bin k holds edges[k] <= n < edges[k + 1]

    @staticmethod
    def ending_at(first: int, last: int) -> "_Bins | None":
        start = max(first, LOWEST_INDEX, last // SPAN)
        if last < SHORTEST_SPAN * start:
            return None
        return _Bins(np.unique(np.round(np.geomspace(start, last + 1, BINS + 1)).astype(int)))

    @property
    def window(self) -> tuple[int, int]:
        return int(self.edges[0]), int(self.edges[-1]) - 1

    @property
    def centres(self) -> Floats:
        return (self.edges[1:] + self.edges[:-1] - 1) / 2

    def means(self, values: Floats, first: int) -> Floats:
        return np.add.reduceat(values[: self.edges[-1] - first], self.edges[:-1] - first) / np.diff(self.edges)

    def powers(self, exponents: Floats) -> Floats:
        """(bins, exponents): means of (n/middle)^p, by the three-point Gauss rule for equally weighted integers."""
        squares = np.diff(self.edges)[:, None] ** 2.0
        reach = np.sqrt(np.abs(3 * squares - 7) / 20)
        weight = (squares - 1) / (24 * reach**2)
        middle = np.sqrt(float(self.edges[0]) * self.edges[-1])
        left, centre, right = (((self.centres[:, None] + side * reach) / middle) ** exponents for side in (-1, 0, 1))
        return centre + weight * (left - 2 * centre + right)


@lru_cache(maxsize=8)
def _whiteners(edges: tuple[int, ...]) -> Floats:
    """(correlations, bins, bins): the inverse Cholesky factors of the covariances of the bin means."""
    ends = np.array(edges) - 0.5
    plain, logarithmic = (ends - ends[0]) / (ends[1] - ends[0]), np.log(ends)
    covariances = [_binned_exponential(plain / length) for length in np.geomspace(0.05, plain[-1] / 4, 9)]
    covariances += [_binned_exponential(logarithmic / length) for length in (0.03, 0.1, 0.25, 0.5, 1, 2, 4)]
    walk = _binned_exponential(logarithmic / 2)
    covariances += [walk + share * np.eye(len(walk)) for share in (0.03, 0.3)]
    return np.linalg.inv(np.linalg.cholesky(np.array(covariances)))


def _binned_exponential(ends: Floats) -> Floats:
    """The covariance of the means, between these ends, of a process with correlation exp(-|distance|)."""
    widths = np.diff(ends)
    leak = -np.expm1(-widths) / widths
    apart = np.maximum(ends[:-1, None] - ends[1:], ends[:-1] - ends[1:, None]).clip(0)
    covariance = np.outer(leak, leak) * np.exp(-apart)
    np.fill_diagonal(covariance, 2 * (1 - leak) / widths)
    return covariance


class _Noise:
    """The family of noise models for a sequence that falls about as n^slope."""

    def __init__(self, bins: _Bins, slope: float, walk_prior: float = 1.0) -> None:
        scales = (bins.centres / bins.centres[len(bins.centres) // 2]) ** -(slope + NOISE_SLOPES[:, None])
        self.size = len(bins.centres)
        whiteners = _whiteners(tuple(bins.edges.tolist()))[:, None] * scales[:, None, :]
        self.whiteners = whiteners.reshape(-1, self.size, self.size)
        # Each model has variants with one more term in the noise: its exponent, size and prior. The first adds none.
        each = NEXT_TERM_PRIOR / (len(NEXT_TERM_DROPS) * len(NEXT_TERM_SIZES))
        variants = [(0.0, 0.0, 1.0)]
        variants += [(slope - drop, size, each) for drop in NEXT_TERM_DROPS for size in NEXT_TERM_SIZES]
        variants += [(-1.0, size, 1e-30) for size in OFFSET_SIZES]
        exponents, sizes, weights = np.array(variants).T
        prior = np.tile(weights, (len(self.whiteners), 1))
        if slope > -0.8:
            prior[-WALKS * len(NOISE_SLOPES) :, -len(OFFSET_SIZES) :] = OFFSET_PRIOR
        terms = self.whiteners @ bins.powers(exponents)
        terms /= np.linalg.norm(terms, axis=1, keepdims=True)
        # Adding s·uuᵀ to a whitened covariance takes s/(1 + s)·uuᵀ from its inverse.
        self.next_terms = (terms * np.sqrt(sizes / (1 + sizes))).transpose(0, 2, 1)
        determinants = np.log(np.einsum("mii->mi", self.whiteners)).sum(axis=1, keepdims=True)
        prior /= prior.sum(axis=1, keepdims=True)
        prior[-WALKS * len(NOISE_SLOPES) :] *= walk_prior
        self.log_weights = (determinants + np.log(prior) - np.log1p(sizes) / 2)[:, :, None]

    def estimate(
        self, columns: Callable[[Floats], tuple[Floats, Floats]], low: float, high: float
    ) -> tuple[list[float], float]:
        """For the θ at which y(θ) is a multiple of x(θ): its 2.5%, 50% and 97.5% points, and how sure the sign is."""
        for _ in range(16):
            grid = np.linspace(low, high, 41)
            weights, scores = self._posterior(*columns(grid))
            density = weights.sum(axis=(0, 1))
            mass = np.cumsum(density)
            start, stop = np.searchsorted(mass, [2e-4, 1 - 2e-4])
            if stop - start >= 16:
                break
            # A peak between two points may hide behind the broad tails of poor models, so close in gently.
            margin = 2 * (grid[1] - grid[0])
            low, high = max(low, grid[start] - margin), min(high, grid[stop] + margin)
        likely = weights > 1e-9
        positive = float(weights[likely] @ ndtr(scores[likely]))
        return np.interp([0.025, 0.5, 0.975], mass - density / 2, grid).tolist(), max(positive, 1 - positive)

    def _posterior(self, data: Floats, law: Floats) -> tuple[Floats, Floats]:
        """(models, variants, grid): probabilities with amplitude and noise level integrated out, and the t-scores."""
        y, x = self.whiteners @ data, self.whiteners @ law
        y_next, x_next = self.next_terms @ y, self.next_terms @ x
        yy = (y * y).sum(axis=1, keepdims=True)
        xx = (x * x).sum(axis=1, keepdims=True) - x_next**2
        xy = (x * y).sum(axis=1, keepdims=True) - x_next * y_next
        misfit = np.maximum(yy - y_next**2 - xy**2 / xx, 0) + 1e-12 * yy + 1e-300
        logs = self.log_weights - np.log(xx) / 2 - (self.size - 1) / 2 * np.log(misfit)
        weights = np.exp(np.maximum(logs - logs.max(), -100))
        return weights / weights.sum(), xy / np.sqrt(xx * misfit / (self.size - 1))
