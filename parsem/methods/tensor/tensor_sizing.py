"""The a priori choice of the degrees of the tensor basis, and the model of its cost."""

import math
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry.domain import Domain
from parsem.methods.interface import Cost
from parsem.methods.separable.coordinates import coordinates
from parsem.methods.separable.planning import half_waves
from parsem.methods.tensor.coupled_operator import BAND_SIZE, LEAST_NEIGHBOURS, NEAR_DISTANCE, WHOLE_BASIS_SHARE
from parsem.methods.tensor.polynomial_fit import PolynomialFit
from parsem.numerics.weyl import bulk_count
from parsem.problem.model import Problem

# Safety factor: the energy in the last coefficients along each axis must be this many times within the tolerance.
TAIL_SAFETY = 20


@dataclass(frozen=True)
class TensorCostConstants:
    """Rates on one core of the machine in docs/performance.md, set by hand to match timed runs.

    They enter `plan`, the choice of method, and the limit on refinement, but no boundary of a slice.
    """

    seconds_per_slice: float = 0.05
    seconds_per_transform_term: float = 6e-11  # per unknown and degree, to the quadrature grid and back
    seconds_per_transformed_unknown: float = 1e-8
    seconds_per_cubed_near_mode: float = 1.5e-10  # the dense eigenproblem
    seconds_per_corrected_unknown: float = 4e-8  # per vector and step
    strong_coupling_steps: int = 6
    refinement_factor: float = 2.0  # for the further solves that states confined by the potential usually need
    base_bytes: float = 1e8


RATES = TensorCostConstants()


class TensorSizing:
    """Degrees and costs, from the potential's samples and Weyl's law. Local, and nothing is solved."""

    def __init__(self, problem: Problem, domain: Domain, fit: PolynomialFit) -> None:
        self._problem, self._domain, self._fit, self._coordinates = problem, domain, fit, coordinates(domain)
        self._lengths = np.array([each.length for each in self._coordinates])
        self.target = problem.tolerance / TAIL_SAFETY
        self._digits = -math.log10(self.target)
        # The coefficients along each axis whose energy is the error estimate. A potential of a high degree couples
        # coefficients far apart, so they decay less regularly (heuristic).
        self.tail_lengths = np.array([max(4, degree // 4) for degree in fit.degrees])

    def degrees_for(self, sigma: float, kinetic: float) -> Ints:
        """Return the degrees that resolve waves up to a kinetic energy, and the layer at an attractive boundary.

        The Legendre coefficients of a wave of phase φ fall steeply beyond the degree φ + O(φ^(1/3)), and those of
        exp(σx) as exp(−p²/|σ|L). The constants are tuning choices, which the error estimate checks afterwards.
        """
        phases = np.sqrt(max(kinetic, 0) + (np.pi / self._lengths) ** 2) * self._lengths / 2
        attraction = np.array([-min(*each.robin_pair(self._problem, sigma), 0) for each in self._coordinates])
        waves = phases + 0.45 * self._digits * np.cbrt(phases)
        layers = np.sqrt(1.5 * self._digits * attraction * self._lengths)
        return np.ceil(np.maximum(waves, layers) + np.array(self._fit.degrees) / 3 + self.tail_lengths).astype(int) + 2

    def first_degrees(self, sigma: float, free_kinetic: float, last: int) -> Ints:
        """Return the degrees to start from, given the kinetic energy that the last index has without the potential.

        A state confined to a well of frequency ω has the Fourier transform exp(−k²/2ω), so it needs wavenumbers
        beyond the classical ones. ω is estimated from the zero-point energy, by Weyl's law for half a state.
        """
        free = self.degrees_for(sigma, free_kinetic)
        kinetic = self._energy_at(last) - self._fit.lowest
        zero_point = self._energy_at(0.5) - self._fit.lowest - self._free_energy_at(0.5)
        tail = self._digits * math.log(10) * max(zero_point, 0) / len(self._lengths)
        confined = np.ceil(math.sqrt(kinetic + tail) * self._lengths / 2).astype(int) + self.tail_lengths
        return np.max([free, self.degrees_for(sigma, kinetic) - self.tail_lengths, confined], axis=0)

    def expected_degrees(self, last: int) -> Ints:
        wavenumber = np.min(np.pi * np.array(half_waves(self._domain, last)) / self._lengths)
        sigmas = self._problem.sigmas if self._problem.sigma_dependent else [min(self._problem.sigmas)]
        degrees = np.max([self.first_degrees(sigma, float(wavenumber) ** 2, last) for sigma in sigmas], axis=0)
        return np.maximum(degrees, self._problem.discretization.degree or 0)

    def near_modes(self, first: int, last: int, degrees: Ints) -> tuple[float, float]:
        """Return the expected size of a band, and of the block of modes that is diagonalised for it."""
        unknowns, energy = float(np.prod(degrees + 1.0)), self._energy_at(last)
        distance = NEAR_DISTANCE * self._fit.coupling
        coupled = self._count(energy + distance) - self._count(energy - distance)
        band = min(last - first + 1, max(BAND_SIZE, coupled))
        near = band + max(coupled, 2 * LEAST_NEIGHBOURS)
        return band, unknowns if near > WHOLE_BASIS_SHARE * unknowns else near

    def seconds(self, first: int, last: int, degrees: Ints) -> float:
        """Return the modelled time of one solve with given degrees."""
        unknowns, (band, near) = float(np.prod(degrees + 1.0)), self.near_modes(first, last, degrees)
        is_weak = near <= band + 2 * LEAST_NEIGHBOURS
        steps = 1 if near == unknowns else 2 if is_weak else RATES.strong_coupling_steps
        per_unknown = float(degrees.sum()) * RATES.seconds_per_transform_term + RATES.seconds_per_transformed_unknown
        block = near * unknowns * per_unknown + RATES.seconds_per_cubed_near_mode * near**3
        iteration = band * unknowns * (2 * (steps - 1) * per_unknown + steps * RATES.seconds_per_corrected_unknown)
        return RATES.seconds_per_slice + (block + iteration) * (last - first + 1) / band

    def cost(self, first: int, last: int) -> Cost:
        """Return the cost of a slice. A fixed degree is solved twice: as it is, and converged for the error."""
        degrees, fixed = self.expected_degrees(last), self._problem.discretization.degree
        unknowns, near = float(np.prod(degrees + 1.0)), self.near_modes(first, last, degrees)[1]
        is_confined = self._energy_at(last) < self._fit.highest
        seconds = self.seconds(first, last, degrees) * (RATES.refinement_factor if is_confined else 1)
        memory = 8 * (8 * min(near * unknowns, 3e7) + 4 * near**2) + RATES.base_bytes
        shown = round(unknowns) if fixed is None else (fixed + 1) ** len(degrees)
        seconds *= 1 if fixed is None else 2
        return Cost(shown, memory, seconds, repeated_memory=memory, eigenfunction_nodes=shown)

    def _count(self, energy: float, samples: Floats | None = None) -> float:
        samples = self._fit.samples if samples is None else samples
        return bulk_count(
            energy - samples, np.full(len(samples), self._domain.volume / len(samples)), len(self._lengths)
        )

    def _free_energy_at(self, index: float) -> float:
        return (index / self._count(1, np.zeros(1))) ** (2 / len(self._lengths))

    def _energy_at(self, index: float) -> float:
        """Invert Weyl's law, by doubling steps from a lower bound and then by bisection."""
        low = self._fit.samples.min() + self._free_energy_at(index)
        step = self._free_energy_at(index) + 1e-12 * abs(low)
        while self._count(high := low + step) < index:
            low, step = high, 2 * step
        for _ in range(12):
            middle = (low + high) / 2
            low, high = (middle, high) if self._count(middle) < index else (low, middle)
        return float(low)
