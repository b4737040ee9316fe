"""Measure how often the 95% intervals of the fitted rates and limits hold the truth, on seeded synthetic data.

python -m jobs.verify.rate_coverage [TRIALS]    # 400 by default
"""

import sys
from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from postprocess.arrays import Floats
from postprocess.statistics.gaps import running_mean
from postprocess.statistics.rates import extrapolate_limit, fit_rate

COUNT = 5000
N = np.arange(1.0, COUNT + 1)

# Each case: the true rate, the correlation of neighbouring noise terms, and G_n - limit as a function of that noise.
CASES: dict[str, tuple[float, float, Callable[[Floats], Floats]]] = {
    "power law, 20% noise": (-1 / 2, 0.9, lambda noise: N**-0.5 * (1 + 0.2 * noise)),
    "power law, 20% slow noise": (-1 / 3, 0.99, lambda noise: N ** (-1 / 3) * (1 + 0.2 * noise)),
    "power law, 5% very slow noise": (-2, 0.998, lambda noise: N**-2.0 * (1 + 0.05 * noise)),
    "power law, noise of one size": (-1 / 2, 0.95, lambda noise: N**-0.5 + 0.003 * noise),
    "mean of independent gaps": (-1 / 2, 0.0, lambda noise: 10 * N**-0.5 + running_mean(noise)),
    "mean of correlated gaps": (-1 / 2, 0.9, lambda noise: 30 * N**-0.5 + running_mean(noise)),
    "mean of correlated gaps, 3D": (-1 / 3, 0.8, lambda noise: running_mean(8 * N ** (-1 / 3) + noise)),
    "mean of gaps, with an offset": (-1 / 2, 0.5, lambda noise: running_mean(5 * N**-0.5 + 0.3 * noise)),
}


def correlated_noise(random: np.random.Generator, correlation: float) -> Floats:
    """Return a stationary AR(1) sequence of unit variance, with this correlation between neighbours."""
    innovations = random.standard_normal(COUNT)
    innovations[1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], innovations)


def main(trials: int) -> None:
    """Print, for each case, the median rate and width, and the fractions of fits that are resolved and that cover."""
    print(f"{'case':32}{'rate':>7}{'median':>8}{'width':>7}{'resolved':>10}{'covered':>9}{'limit covered':>15}")
    for seed, (name, (rate, correlation, make)) in enumerate(CASES.items()):
        random = np.random.default_rng(seed)
        samples = [make(correlated_noise(random, correlation)) for _ in range(trials)]
        fits = np.array([(fit.value, *fit.interval) for fit in map(fit_rate, samples) if fit.interval])
        limits = np.array([extrapolate_limit(sample, rate).interval for sample in samples])
        value, low, high = fits.T
        print(
            f"{name:32}{rate:7.3f}{np.median(value):8.3f}{np.median(high - low):7.3f}{len(fits) / trials:10.1%}"
            f"{np.mean((low <= rate) & (rate <= high)):9.1%}{np.mean(limits.prod(axis=1) <= 0):15.1%}"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 400)
