"""Brody's and Berry and Robnik's laws of the spacings, which lie between Poisson's and Wigner's, and their fits.

Both have a mean spacing of 1 and one parameter in [0, 1]. Each is given by its survival function S(s), the probability
of a spacing above s.
"""

from collections.abc import Callable

import numpy as np

from postprocess.arrays import Floats
from postprocess.statistics.rates import Fit

Survival = Callable[[Floats, Floats], Floats]  # of spacings and parameters, which broadcast

FEWEST_SPACINGS = 49  # a heuristic choice, as for the long-range statistics
# The spacings are counted in these bins, and in one more above them. So a zero spacing, at which Brody's density
# vanishes, has a finite likelihood. The width is a choice: it is small beside the scale of either law.
BIN_EDGES = np.linspace(0, 8, 801)
PARAMETERS = np.linspace(0, 1, 1001)
LIKELIHOOD_DROP = 1.92  # half the 95% quantile of χ² with one degree of freedom


def brody_survival(s: Floats, beta: Floats) -> Floats:
    """Return exp(-(Γ((β + 2)/(β + 1)) s)^(β + 1)). It is Poisson's law for β = 0, and Wigner's for β = 1."""
    from scipy.special import gamma

    return np.exp(-((gamma((beta + 2) / (beta + 1)) * s) ** (beta + 1)))


def berry_robnik_survival(s: Floats, regular: Floats) -> Floats:
    """Return S for Poisson levels of density ρ = `regular`, merged with levels of density 1 - ρ that follow Wigner.

    An interval of length s is empty with the probability E = exp(-ρs) erfc(√π (1 - ρ) s/2), and S = -dE/ds.
    """
    from scipy.special import erfc

    x = np.sqrt(np.pi) / 2 * (1 - regular) * s
    return np.exp(-regular * s) * (regular * erfc(x) + (1 - regular) * np.exp(-(x**2)))


def fit_spacing_law(survival: Survival, spacings: Floats, window: tuple[int, int]) -> Fit:
    """Fit a law's parameter by maximum likelihood. Its interval treats the spacings as independent.

    `window` is the range of indices that the spacings come from.
    """
    if len(spacings) < FEWEST_SPACINGS:
        return Fit(reason=f"it needs {FEWEST_SPACINGS + 1} levels or more")
    counts = np.histogram(spacings / spacings.mean(), np.append(BIN_EDGES, np.inf))[0]
    probabilities = -np.diff(survival(BIN_EDGES, PARAMETERS[:, None]), axis=1, append=0)
    likelihood = np.log(np.maximum(probabilities, 1e-300)) @ counts
    # One step of the grid is added on each side, so that the interval is never a single point.
    likely = np.flatnonzero(likelihood >= likelihood.max() - LIKELIHOOD_DROP)
    low, high = PARAMETERS[np.clip([likely[0] - 1, likely[-1] + 1], 0, len(PARAMETERS) - 1)].tolist()
    return Fit(float(PARAMETERS[likelihood.argmax()]), (low, high), window)
