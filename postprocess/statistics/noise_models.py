"""Generalised least squares with one nonlinear parameter, averaged over a family of models of the noise.

The data are the bin means y(θ) of a sequence, and the law is y(θ) = C·x(θ) + noise. The noise has the covariance s²K,
where K is one of these models:

- n^q times a stationary process whose correlation falls exponentially in n or in log n. The running mean of independent
  noise is among them: it has q = -1/2, and a correlation length of 2 in log n.
- The same plus one extra term D·n^r with a random D. That is the next term of the asymptotic expansion, or the D/n
  which the first few terms of a sequence leave in its running mean.

With a flat prior for C and a prior 1/s for s, both integrate out. For m bins the posterior of a model and of θ is

    prior(K) · det(K)^(-1/2) · (xᵀK⁻¹x)^(-1/2) · R^(-(m - 1)/2),    R = min over C of (y - Cx)ᵀ K⁻¹ (y - Cx).

Its sum over the models is the posterior of θ. The grids of models and their priors are heuristic choices;
jobs/verify/rate_coverage.py measures how often the resulting 95% intervals hold the truth.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from postprocess.arrays import Floats
from postprocess.statistics.log_bins import LogBins

NOISE_EXPONENTS = np.arange(-1.5, 1.01, 0.25)  # q minus the exponent of the sequence itself
# Correlation lengths in n: so many, from this fraction of the first bin to this fraction of the window.
LINEAR_LENGTHS, SHORTEST_LINEAR_LENGTH, LONGEST_LINEAR_LENGTH = 9, 0.05, 1 / 4
LOG_LENGTHS = (0.03, 0.1, 0.25, 0.5, 1, 2, 4)  # correlation lengths in log n
RUNNING_MEAN_LENGTH = 2  # derived: means of i < j independent terms have the correlation √(i/j)
WHITE_NOISE_VARIANCES = (0.03, 0.3)  # each is added to the running mean's correlation, for one more model
RUNNING_MEAN_CORRELATIONS = 5  # the last so many in `_whitening_matrices` are those that a running mean may have

# The extra terms: their exponents, their variances relative to the noise, and their priors relative to no extra term.
NEXT_TERM_DROPS = (1 / 3, 1 / 2, 1.0)  # how far the next term's exponent lies below the leading one
NEXT_TERM_VARIANCES = (1e3, 1e7)
NEXT_TERM_PRIOR = 0.02  # of them all together
OFFSET_VARIANCES = (3, 30)  # of the term D/n
OFFSET_PRIOR = 1.0  # of each, under the correlations of a running mean
LOWEST_EXPONENT_WITH_OFFSET = -0.8  # nearer to -1, the term D/n cannot be told from the leading one
EXCLUDED_PRIOR = 1e-30  # stands for 0, and has a logarithm

# The grid in θ is narrowed until the posterior, without a tail of this mass at either end, covers enough of its cells.
GRID_POINTS, RESOLVED_CELLS, TAIL_MASS, MOST_REFINEMENTS = 41, 16, 2e-4, 16
RESIDUAL_ROUNDING = 1e-12  # a safety floor for R relative to yᵀK⁻¹y, which guards against cancellation in exact data
NEGLIGIBLE_PROBABILITY = 1e-9
LOWEST_LOG_PROBABILITY = -100  # relative to the largest; it avoids underflow


class NoiseModels:
    """The family of noise models for the bin means of a sequence that behaves about as n^exponent.

    A base model is a correlation with an exponent q. Each has the same variants: no extra term, or one of them.
    `running_mean_prior` multiplies the prior of the base models with a running mean's correlation.
    """

    def __init__(self, bins: LogBins, exponent: float, running_mean_prior: float = 1.0) -> None:
        self._bin_count = count = len(bins.centres)
        # (base models, bins, bins): the lower triangular W with WᵀW = K⁻¹.
        scales = (bins.centres / bins.centres[count // 2]) ** -(exponent + NOISE_EXPONENTS[:, None])
        whitening = _whitening_matrices(tuple(bins.edges.tolist()))[:, None] * scales[:, None, :]
        self._whitening = whitening.reshape(-1, count, count)

        term_exponents, variances, variant_priors = _variants(exponent)
        prior = np.tile(variant_priors, (len(self._whitening), 1))
        running_means = slice(-RUNNING_MEAN_CORRELATIONS * len(NOISE_EXPONENTS), None)
        if exponent > LOWEST_EXPONENT_WITH_OFFSET:
            prior[running_means, -len(OFFSET_VARIANCES) :] = OFFSET_PRIOR
        prior /= prior.sum(axis=1, keepdims=True)
        prior[running_means] *= running_mean_prior

        # After whitening, an extra term along the unit vector u with the variance v makes the covariance I + v·uuᵀ.
        # Its inverse is I - ccᵀ with c = u·√(v/(1 + v)), and its determinant is 1 + v.
        directions = self._whitening @ bins.power_means(term_exponents)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        self._corrections = (directions * np.sqrt(variances / (1 + variances))).transpose(0, 2, 1)
        log_determinants = np.log(np.einsum("mii->mi", self._whitening)).sum(axis=1, keepdims=True)
        self._log_weights = (log_determinants + np.log(prior) - np.log1p(variances) / 2)[:, :, None]

    def estimate(
        self, data_and_law: Callable[[Floats], tuple[Floats, Floats]], low: float, high: float
    ) -> tuple[list[float], float]:
        """Return the 2.5%, 50% and 97.5% quantiles of θ in [low, high], and the probability of C's likelier sign.

        `data_and_law` maps a grid of θ to y and x, each of shape (bins, grid), or (bins, 1) if it is independent of θ.
        """
        for _ in range(MOST_REFINEMENTS):
            grid = np.linspace(low, high, GRID_POINTS)
            probabilities, t_scores = self._posterior(*data_and_law(grid))
            marginal = probabilities.sum(axis=(0, 1))
            cumulative = np.cumsum(marginal)
            start, stop = np.searchsorted(cumulative, [TAIL_MASS, 1 - TAIL_MASS])
            if stop - start >= RESOLVED_CELLS:
                break
            # A peak between two grid points may hide behind the broad tails of poor models, so keep a margin.
            margin = 2 * (grid[1] - grid[0])
            low, high = max(low, grid[start] - margin), min(high, grid[stop] + margin)
        quantiles = np.interp([0.025, 0.5, 0.975], cumulative - marginal / 2, grid).tolist()
        likely = probabilities > NEGLIGIBLE_PROBABILITY
        positive = float(probabilities[likely] @ ndtr(t_scores[likely]))
        return quantiles, max(positive, 1 - positive)

    def _posterior(self, data: Floats, law: Floats) -> tuple[Floats, Floats]:
        """Return the posterior probabilities, and C over its standard error, each as (base models, variants, grid)."""
        y, x = self._whitening @ data, self._whitening @ law
        y_extra, x_extra = self._corrections @ y, self._corrections @ x
        yy = (y * y).sum(axis=1, keepdims=True)
        xx = (x * x).sum(axis=1, keepdims=True) - x_extra**2
        xy = (x * y).sum(axis=1, keepdims=True) - x_extra * y_extra
        residual = np.maximum(yy - y_extra**2 - xy**2 / xx, 0) + RESIDUAL_ROUNDING * yy + 1e-300
        logs = self._log_weights - np.log(xx) / 2 - (self._bin_count - 1) / 2 * np.log(residual)
        weights = np.exp(np.maximum(logs - logs.max(), LOWEST_LOG_PROBABILITY))
        return weights / weights.sum(), xy / np.sqrt(xx * residual / (self._bin_count - 1))


def _variants(exponent: float) -> Floats:
    """Return (3, variants): the exponent, variance and prior of each extra term. The first variant adds nothing."""
    prior_of_each = NEXT_TERM_PRIOR / (len(NEXT_TERM_DROPS) * len(NEXT_TERM_VARIANCES))
    variants = [(0.0, 0.0, 1.0)]
    variants += [(exponent - drop, size, prior_of_each) for drop in NEXT_TERM_DROPS for size in NEXT_TERM_VARIANCES]
    variants += [(-1.0, size, EXCLUDED_PRIOR) for size in OFFSET_VARIANCES]
    return np.array(variants).T


@lru_cache(maxsize=8)
def _whitening_matrices(edges: tuple[int, ...]) -> Floats:
    """Return (correlations, bins, bins): for each correlation, the inverse Cholesky factor of the means' covariance."""
    ends = np.array(edges) - 0.5
    linear, logarithmic = (ends - ends[0]) / (ends[1] - ends[0]), np.log(ends)
    linear_lengths = np.geomspace(SHORTEST_LINEAR_LENGTH, LONGEST_LINEAR_LENGTH * linear[-1], LINEAR_LENGTHS)
    covariances = [_covariance_of_means(linear / length) for length in linear_lengths]
    covariances += [_covariance_of_means(logarithmic / length) for length in LOG_LENGTHS]
    running_mean = _covariance_of_means(logarithmic / RUNNING_MEAN_LENGTH)
    covariances += [running_mean + variance * np.eye(len(running_mean)) for variance in WHITE_NOISE_VARIANCES]
    return np.linalg.inv(np.linalg.cholesky(np.array(covariances)))


def _covariance_of_means(ends: Floats) -> Floats:
    """Return the covariance of the means between these ends, for a process with the covariance exp(-|distance|).

    With the widths w and a = (1 - exp(-w))/w, the variance of a mean is 2(1 - a)/w. The covariance of two means is
    a_i a_j exp(-gap), where the gap is the distance between their bins.
    """
    widths = np.diff(ends)
    a = -np.expm1(-widths) / widths
    gaps = np.maximum(ends[:-1, None] - ends[1:], ends[:-1] - ends[1:, None]).clip(0)
    covariance = np.outer(a, a) * np.exp(-gaps)
    np.fill_diagonal(covariance, 2 * (1 - a) / widths)
    return covariance
