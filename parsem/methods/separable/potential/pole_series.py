"""The continuation of a potential to distances from a pole at which rounding spoils its values.

At the distance t from a pole at a ≠ 0, a position is known only to a share ulp(a)/t, and so is the potential. A
formula such as 1/(1 − exp(−x)) loses digits in the same way at a = 0. Yet much of ∫V may lie that close: a
fortieth of it within 1e-16, for t^(−0.9). So the values are fitted, where they are still accurate, by

    V(t) = t^(−α) P(t) + Q(t),    with polynomials P and Q, and log t in place of the power for α = 0,

and this series stands in for the potential close to the pole, as a function of t itself.
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from parsem.arrays import Floats
from parsem.methods.separable.coordinates import EPS

# All of these are heuristic choices. A poor fit shows in `PoleSeries.uncertainty`, which enters the error estimate.
TERMS = 4  # of P and of Q
LEAST_OCTAVES = 8  # of distance, over which the series must match the samples
LARGEST_DENOMINATOR = 20  # an exponent close to such a fraction is tried as that fraction first
NEWTON_STEPS = 4


@dataclass(frozen=True)
class NoisySamples:
    """The potential at n distances from a pole, descending, with a bound on the rounding error of each value."""

    distances: Floats
    values: Floats
    noise: Floats

    def within(self, radius: float) -> "NoisySamples":
        inside = self.distances <= radius
        return NoisySamples(self.distances[inside], self.values[inside], self.noise[inside])


@dataclass(frozen=True)
class PoleSeries:
    radius: float  # it holds at the distances up to this
    exponent: float  # α
    coefficients: Floats
    sensitivity: Floats  # (parameters, samples): the change of each parameter when one sample changes by its noise
    is_free: bool  # α was fitted, and is the last parameter

    def __call__(self, offsets: Floats) -> Floats:
        """Return the values at offsets of either sign from the pole."""
        return _basis(np.abs(offsets) / self.radius, self.exponent) @ self.coefficients

    def uncertainty(self, distances: Floats) -> Floats:
        """Return the change of the values if every fitted sample were off, independently, by its bound of noise."""
        columns = _columns(distances / self.radius, self.exponent, self.coefficients if self.is_free else None)
        return np.linalg.norm(columns @ self.sensitivity, axis=-1) + 4 * EPS * np.abs(self(distances))


def fit_series(samples: NoisySamples, others: NoisySamples, per_octave: int) -> PoleSeries | None:
    """Return the series that matches the samples to their noise out to the largest radius, or None if none does.

    `samples` are geometrically spaced, `per_octave` to a factor of two. The series must also match the `others`,
    which show any narrow feature.
    """
    estimate = _exponent_estimate(samples, per_octave)
    fraction = float(Fraction(estimate).limit_denominator(LARGEST_DENOMINATOR))
    attempts = [(fraction, False)] * (abs(fraction - estimate) < 0.01) + [(estimate, True)] * (estimate > -1)
    for radius in samples.distances[: -LEAST_OCTAVES * per_octave : 2 * per_octave].tolist():
        for exponent, is_free in attempts:
            series = _least_squares(samples.within(radius), radius, exponent, is_free)
            if series and all(_matches(series, each.within(radius)) for each in (samples, others)):
                return series
    return None


def _exponent_estimate(samples: NoisySamples, per_octave: int) -> float:
    """Estimate α from the differences between octaves, where they are last well above the noise; −1 if V is smooth."""
    differences = np.diff(samples.values[::per_octave])
    is_clear = np.abs(differences) > 1e5 * samples.noise[::per_octave][1:]
    usable = np.flatnonzero(is_clear[1:] & is_clear[:-1] & (differences[1:] * differences[:-1] > 0))
    estimate = float(np.log2(differences[usable[-1] + 1] / differences[usable[-1]])) if len(usable) else -1.0
    return estimate if estimate > -0.95 else -1.0


def _basis(scaled: Floats, exponent: float) -> Floats:
    """Return the functions (..., terms) of the series, the singular ones first. A whole power merges P and Q."""
    scaled = scaled[..., None]
    if exponent % 1 == 0 and exponent != 0:
        return scaled ** np.arange(-max(exponent, 0), TERMS + 2)
    powers = scaled ** np.arange(TERMS)
    return np.concatenate([powers * (scaled**-exponent if exponent else np.log(scaled)), powers], axis=-1)


def _columns(scaled: Floats, exponent: float, coefficients: Floats | None) -> Floats:
    """Return the derivatives of the series in its coefficients, and also in α if the coefficients are given."""
    basis = _basis(scaled, exponent)
    if coefficients is None:
        return basis
    return np.column_stack([basis, -np.log(scaled) * (basis[:, :TERMS] @ coefficients[:TERMS])])


def _least_squares(samples: NoisySamples, radius: float, exponent: float, is_free: bool) -> PoleSeries | None:
    """Fit the series with the weights 1/noise, and α too, by Gauss-Newton steps, if it is free."""
    scaled = samples.distances / radius

    def sensitivity_of(columns: Floats) -> Floats:
        weighted = columns / samples.noise[:, None]
        norms = np.linalg.norm(weighted, axis=0) + 1e-300
        return np.linalg.pinv(weighted / norms, 1e-15) / norms[:, None]

    def correction(sensitivity: Floats, coefficients: Floats) -> Floats:
        return sensitivity @ ((samples.values - _basis(scaled, exponent) @ coefficients) / samples.noise)

    if is_free and exponent % 1 == 0:
        return None
    sensitivity = sensitivity_of(_basis(scaled, exponent))
    coefficients = sensitivity @ (samples.values / samples.noise)
    coefficients = coefficients + correction(sensitivity, coefficients)  # a step of iterative refinement
    for _ in range(NEWTON_STEPS * is_free):
        sensitivity = sensitivity_of(_columns(scaled, exponent, coefficients))
        step = correction(sensitivity, coefficients)
        coefficients, exponent = coefficients + step[:-1], exponent + float(step[-1])
        if not abs(step[-1]) < 0.1 or exponent % 1 == 0:
            return None
    return PoleSeries(radius, exponent, coefficients, sensitivity, is_free)


def _matches(series: PoleSeries, samples: NoisySamples) -> bool:
    return bool((np.abs(series(samples.distances) - samples.values) <= samples.noise).all())
