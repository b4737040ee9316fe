"""The level statistics that a spectrum is compared with, in closed form and for a mean spacing of 1.

Independent (Poisson) levels are the model for an integrable billiard, and the eigenvalues of the Gaussian orthogonal
ensemble (GOE) of random matrices are the model for a chaotic one.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from postprocess.arrays import Floats

Curve = Callable[[Floats], Floats]
RIGIDITY_NODES = 200  # of the Gauss rule for Δ₃; a generous choice for the 50 oscillations of Σ² at most


@dataclass(frozen=True)
class Ensemble:
    """The statistics of one model. `Levels` defines each of them."""

    name: str
    mean_ratio: float
    spacing_variance: float
    spacing_density: Curve
    spacing_distribution: Curve  # the integral of the density from 0
    ratio_density: Curve  # of min(r, 1/r), on [0, 1]
    number_variance: Curve
    form_factor: Curve

    def rigidity(self, lengths: Floats) -> Floats:
        """Return the spectral rigidity Δ₃(L) = 2 ∫₀¹ (1 - 2t + t³) Σ²(Lt) dt."""
        nodes, weights = np.polynomial.legendre.leggauss(RIGIDITY_NODES)
        t = (nodes + 1) / 2
        return self.number_variance(np.multiply.outer(lengths, t)) @ (weights * (1 - 2 * t + t**3))


def _goe_number_variance(lengths: Floats) -> Floats:
    """Return Σ²(L) = 2 Σ²_GUE(L) + s² - s, with s = Si(πL)/π and Σ²_GUE that of the unitary ensemble."""
    from scipy.special import sici

    x = 2 * np.pi * lengths
    sine, cosine = sici(x)
    unitary = (np.log(x) + np.euler_gamma + 1 - np.cos(x) - cosine) / np.pi**2 + lengths * (1 - 2 * sine / np.pi)
    s = sici(x / 2)[0] / np.pi
    return 2 * unitary + s**2 - s


def _goe_form_factor(times: Floats) -> Floats:
    """Return K(τ) = 2τ - τ ln(1 + 2τ) for τ < 1, and 2 - τ ln((2τ + 1)/(2τ - 1)) from there on."""
    late = np.maximum(times, 1)
    return np.where(times < 1, times * (2 - np.log1p(2 * times)), 2 - late * np.log((2 * late + 1) / (2 * late - 1)))


POISSON = Ensemble(
    name="Poisson",
    mean_ratio=2 * np.log(2) - 1,
    spacing_variance=1.0,
    spacing_density=lambda s: np.exp(-s),
    spacing_distribution=lambda s: -np.expm1(-s),
    ratio_density=lambda r: 2 / (1 + r) ** 2,
    number_variance=lambda lengths: lengths,
    form_factor=np.ones_like,
)
# The densities are the surmises from 2 × 2 matrices (Wigner's) and from 3 × 3 matrices. The mean ratio and the variance
# are the numerical values for large matrices, which have no closed form.
GOE = Ensemble(
    name="GOE",
    mean_ratio=0.531,
    spacing_variance=0.286,
    spacing_density=lambda s: np.pi / 2 * s * np.exp(-np.pi / 4 * s**2),
    spacing_distribution=lambda s: -np.expm1(-np.pi / 4 * s**2),
    ratio_density=lambda r: 27 / 4 * (r + r**2) / (1 + r + r**2) ** 2.5,
    number_variance=_goe_number_variance,
    form_factor=_goe_form_factor,
)
ENSEMBLES = (POISSON, GOE)
