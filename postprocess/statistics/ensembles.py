"""Closed forms for independent (Poisson) levels and for the Gaussian orthogonal ensemble, at unit mean spacing."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from postprocess.arrays import Floats

Curve = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Ensemble:
    name: str
    mean_ratio: float
    spacing_density: Curve
    spacing_distribution: Curve
    ratio_density: Curve  # of min(r, 1/r)
    number_variance: Curve
    form_factor: Curve

    def rigidity(self, lengths: Floats) -> Floats:
        """Δ₃(L) = 2 ∫₀¹ (1 - 2t + t³) Σ²(Lt) dt."""
        nodes, weights = np.polynomial.legendre.leggauss(200)
        t = (nodes + 1) / 2
        return self.number_variance(np.multiply.outer(lengths, t)) @ (weights * (1 - 2 * t + t**3))


def _goe_number_variance(lengths: Floats) -> Floats:
    from scipy.special import sici

    x = 2 * np.pi * lengths
    sine, cosine = sici(x)
    unitary = (np.log(x) + np.euler_gamma + 1 - np.cos(x) - cosine) / np.pi**2 + lengths * (1 - 2 * sine / np.pi)
    half = sici(x / 2)[0] / np.pi
    return 2 * unitary + half**2 - half


def _goe_form_factor(times: Floats) -> Floats:
    late = np.maximum(times, 1)
    return np.where(times < 1, times * (2 - np.log1p(2 * times)), 2 - late * np.log((2 * late + 1) / (2 * late - 1)))


POISSON = Ensemble(
    name="Poisson",
    mean_ratio=2 * np.log(2) - 1,
    spacing_density=lambda s: np.exp(-s),
    spacing_distribution=lambda s: -np.expm1(-s),
    ratio_density=lambda r: 2 / (1 + r) ** 2,
    number_variance=lambda lengths: lengths,
    form_factor=np.ones_like,
)
# The densities are the surmises from 2 × 2 and 3 × 3 matrices; the mean ratio is that of large ones.
GOE = Ensemble(
    name="GOE",
    mean_ratio=0.531,
    spacing_density=lambda s: np.pi / 2 * s * np.exp(-np.pi / 4 * s**2),
    spacing_distribution=lambda s: -np.expm1(-np.pi / 4 * s**2),
    ratio_density=lambda r: 27 / 4 * (r + r**2) / (1 + r + r**2) ** 2.5,
    number_variance=_goe_number_variance,
    form_factor=_goe_form_factor,
)
ENSEMBLES = (POISSON, GOE)
