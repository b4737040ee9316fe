"""The two solutions of Bessel's equation, for either sign of the energy, scaled so that they never overflow."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polyval2d
from scipy import special

from parsem.arrays import Floats

DEBYE_TERMS = 16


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
    """For t = λr² ≠ 0. Without `singular`, Q may be left out."""
    result = np.zeros((5, len(t)))
    x, decay = np.sqrt(np.abs(t)), np.sqrt(np.maximum(order**2 - t, 0))
    asymptotic = ((decay >= 25) & (decay**3 >= 150 * order**2)) | (order * np.log(2 * (order + 1) / x) > 400) & (
        decay > 0.99 * order
    )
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


def rough_phase(order: Floats, t: Floats) -> Floats:
    """The angle θ of J = M sin θ, -Y = M cos θ that starts from 0, to within π/4."""
    wave = np.sqrt(np.maximum(t - order**2, 0))
    return wave - order * np.arctan2(wave, order) + np.pi / 4


def phase(order: Floats, t: Floats, pair: Solutions) -> Floats:
    """That angle in full, for t > 0."""
    angle = np.arctan2(pair.p * np.exp(2 * np.minimum(pair.scale, 300)), pair.q)
    return angle + 2 * np.pi * np.round((rough_phase(order, t) - angle) / (2 * np.pi))


def _regular(order: Floats, t: Floats) -> Solutions:
    x, zero = np.sqrt(t), np.zeros(len(t))
    return Solutions(special.jv(order, x), -x * special.jv(order + 1, x), zero, zero, zero)


def _hankel(order: Floats, t: Floats) -> Solutions:
    x = np.sqrt(t)
    this, following = special.hankel1(order, x), x * special.hankel1(order + 1, x)
    return Solutions(this.real, -following.real, -this.imag, following.imag - 2 * order * this.imag, 0 * x)


def _ordinary(order: Floats, t: Floats) -> Solutions:
    x = np.sqrt(t)
    pair = _regular(order, t)._replace(q=-special.yv(order, x), q_rest=-x * special.yv(order - 1, x))
    return _balanced(pair, np.where(x < order, np.sqrt(np.abs(pair.p)) / np.sqrt(np.abs(pair.q)), 1))


def _modified(order: Floats, t: Floats) -> Solutions:
    x = np.sqrt(-t)
    p, q = special.ive(order, x), special.kve(order, x)
    pair = Solutions(p, x * special.ive(order + 1, x), q, -x * special.kve(order - 1, x), x)
    return _balanced(pair, np.sqrt(p) / np.sqrt(q))


def _balanced(pair: Solutions, size: Floats) -> Solutions:
    return Solutions(pair.p / size, pair.p_rest / size, pair.q * size, pair.q_rest * size, pair.scale + np.log(size))


@cache
def _debye_coefficients() -> tuple[Floats, Floats]:
    """u_k(p) / p^k and (v_k - u_k) / (p^k (p² - 1)), by k and by the power of p² (DLMF 10.41.9 and 10.41.11)."""
    values, slopes = np.zeros((2, DEBYE_TERMS, DEBYE_TERMS))
    p, u = Polynomial([0, 1]), Polynomial([1])
    values[0, 0] = 1
    for k in range(1, DEBYE_TERMS):
        slopes[k, :k] = (p * (u / 2 + p * u.deriv())).coef[k::2]
        u = p**2 * (1 - p**2) * u.deriv() / 2 + ((1 - 5 * p**2) * u).integ() / 8
        values[k, : k + 1] = u.coef[k::2]
    return values, slopes


def _debye(order: Floats, t: Floats) -> Solutions:
    """Debye's expansion, where the solutions grow and decay steeply."""
    decay = np.sqrt(order**2 - t)
    small, ratio = np.stack([1 / decay, -1 / decay]), np.stack([(order / decay) ** 2] * 2)
    series, slope_series = (polyval2d(small, ratio, table) for table in _debye_coefficients())
    rest = t * (slope_series / decay - series / (decay + order))
    p_size = 1 / np.sqrt(2 * np.pi * decay)
    q_size = p_size * np.where(t > 0, 2, np.pi)
    scale = decay + order * np.log(np.sqrt(np.abs(t)) / (order + decay))
    return Solutions(p_size * series[0], p_size * rest[0], q_size * series[1], -q_size * rest[1], scale)
