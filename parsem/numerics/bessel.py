"""The two solutions of Bessel's equation, for either sign of the energy, scaled so that they never overflow."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polyval2d
from scipy import special

from parsem.arrays import Floats

# Debye's expansion is a series in 1/D and ν²/D³, with D = √(ν² − t). It is used where D and D³/ν² are at least
# these, so that its terms have fallen to rounding (tuning choices).
DEBYE_TERMS = 16
DEBYE_LEAST_DECAY = 25
DEBYE_LEAST_RATIO = 150
# It is also used where J_ν(x) ~ (x/2)^ν / ν! is below about exp(−this), and the library would soon underflow.
UNDERFLOW_EXPONENT = 400


class Solutions(NamedTuple):
    """P = J or I and Q = -Y or K, at x = √|t|. The true values are P exp(scale) and Q exp(-scale).

    The derivatives are kept as what is left of them after the power law, so that they keep their digits as t → 0.
    """

    p: Floats
    p_rest: Floats  # x P' - ν P
    q: Floats
    q_rest: Floats  # x Q' + ν Q
    scale: Floats


def solutions(order: Floats, t: Floats, *, singular: bool = True) -> Solutions:
    """Evaluate both solutions of each order ν at t = λr² ≠ 0, by the formula that is accurate there.

    Without `singular`, Q may be left out, which saves time.
    """
    result = np.zeros((5, len(t)))
    x, decay = np.sqrt(np.abs(t)), np.sqrt(np.maximum(order**2 - t, 0))
    converges = (decay >= DEBYE_LEAST_DECAY) & (decay**3 >= DEBYE_LEAST_RATIO * order**2)
    underflows = (order * np.log(2 * (order + 1) / x) > UNDERFLOW_EXPONENT) & (decay > 0.99 * order)
    asymptotic = converges | underflows
    waves = (t > 0) & (x > order + 2)
    regimes = [
        (asymptotic, _debye),
        (waves, _hankel),
        (~asymptotic & ~waves & (t > 0), _ordinary if singular else _regular),
        (~asymptotic & (t < 0), _modified),
    ]
    for chosen, evaluate in regimes:
        if chosen.any():
            result[:, chosen] = evaluate(order[chosen], t[chosen])
    return Solutions(*result)


def approximate_phase(order: Floats, t: Floats) -> Floats:
    """Return the WKB value of `phase`, which is within π/4 of it."""
    wave = np.sqrt(np.maximum(t - order**2, 0))
    return wave - order * np.arctan2(wave, order) + np.pi / 4


def phase(order: Floats, t: Floats, pair: Solutions) -> Floats:
    """Return the continuous angle θ with J = M sin θ and −Y = M cos θ that starts from 0, for t > 0."""
    angle = np.arctan2(pair.p * np.exp(2 * np.minimum(pair.scale, 300)), pair.q)
    return angle + 2 * np.pi * np.round((approximate_phase(order, t) - angle) / (2 * np.pi))


def _regular(order: Floats, t: Floats) -> Solutions:
    """Evaluate J alone, with x J'_ν − ν J_ν = −x J_(ν+1)."""
    x, zero = np.sqrt(t), np.zeros(len(t))
    return Solutions(special.jv(order, x), -x * special.jv(order + 1, x), zero, zero, zero)


def _hankel(order: Floats, t: Floats) -> Solutions:
    """Evaluate J and Y together as H = J + iY, where they oscillate and are of one size."""
    x = np.sqrt(t)
    this, following = special.hankel1(order, x), x * special.hankel1(order + 1, x)
    return Solutions(this.real, -following.real, -this.imag, following.imag - 2 * order * this.imag, 0 * x)


def _ordinary(order: Floats, t: Floats) -> Solutions:
    """Evaluate J and Y apart, before their first wave, where J is much smaller than Y."""
    x = np.sqrt(t)
    pair = _regular(order, t)._replace(q=-special.yv(order, x), q_rest=-x * special.yv(order - 1, x))
    return _balanced(pair, np.where(x < order, np.sqrt(np.abs(pair.p)) / np.sqrt(np.abs(pair.q)), 1))


def _modified(order: Floats, t: Floats) -> Solutions:
    """Evaluate I and K, for a negative energy."""
    x = np.sqrt(-t)
    p, q = special.ive(order, x), special.kve(order, x)
    pair = Solutions(p, x * special.ive(order + 1, x), q, -x * special.kve(order - 1, x), x)
    return _balanced(pair, np.sqrt(p) / np.sqrt(q))


def _balanced(pair: Solutions, size: Floats) -> Solutions:
    """Move a factor `size` from P, and its inverse from Q, into the scale."""
    return Solutions(pair.p / size, pair.p_rest / size, pair.q * size, pair.q_rest * size, pair.scale + np.log(size))


@cache
def _debye_coefficients() -> tuple[Floats, Floats]:
    """Return u_k(p) / p^k and (v_k − u_k) / (p^k (p² − 1)), by k and by the power of p².

    These are Debye's polynomials, from their recurrences (DLMF 10.41.9 and 10.41.11).
    """
    values, slopes = np.zeros((2, DEBYE_TERMS, DEBYE_TERMS))
    p, u = Polynomial([0, 1]), Polynomial([1])
    values[0, 0] = 1
    for k in range(1, DEBYE_TERMS):
        slopes[k, :k] = (p * (u / 2 + p * u.deriv())).coef[k::2]
        u = p**2 * (1 - p**2) * u.deriv() / 2 + ((1 - 5 * p**2) * u).integ() / 8
        values[k, : k + 1] = u.coef[k::2]
    return values, slopes


def _debye(order: Floats, t: Floats) -> Solutions:
    """Evaluate Debye's expansion, where the solutions grow and decay steeply."""
    decay = np.sqrt(order**2 - t)
    small, ratio = np.stack([1 / decay, -1 / decay]), np.stack([(order / decay) ** 2] * 2)
    series, slope_series = (polyval2d(small, ratio, table) for table in _debye_coefficients())
    rest = t * (slope_series / decay - series / (decay + order))
    p_size = 1 / np.sqrt(2 * np.pi * decay)
    q_size = p_size * np.where(t > 0, 2, np.pi)
    scale = decay + order * np.log(np.sqrt(np.abs(t)) / (order + decay))
    return Solutions(p_size * series[0], p_size * rest[0], q_size * series[1], -q_size * rest[1], scale)
