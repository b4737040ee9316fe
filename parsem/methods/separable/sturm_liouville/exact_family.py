"""The Sturm-Liouville problems for a constant potential, whose solutions are sines and Bessel functions."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.methods.separable.coordinates import EPS, Coordinate, RobinPair, exact_root_rounding, value_and_slope
from parsem.methods.separable.sturm_liouville.family import Eigenvalues1D, ShootingSolution, SturmLiouvilleFamily
from parsem.numerics import bessel

# Safety factor on the rounding for kr < order + 3, before the first wave, where SciPy's Bessel functions lose digits.
EVANESCENT_SAFETY = 8


class _Arrival(NamedTuple):
    """A solution at the far end, with either sign."""

    half_turns: Floats  # of its phase, to within 1/2
    value: Floats
    slope: Floats
    mismatch: Floats


class ExactFamily(SturmLiouvilleFamily):
    """Shoots in closed form, so that the only error is rounding."""

    def __init__(self, coordinate: Coordinate, potential: float, eigenvalue_floor: float) -> None:
        self.coordinate, self.base_energy = coordinate, potential
        # Finer than the tolerance needs, so that the small eigenvalue of a small σ keeps some digits of its own.
        self.resolution = 1e-4 * EPS * eigenvalue_floor

    def shoot(self, robin: RobinPair, orders: Ints, energies: Floats, side: int = 1) -> ShootingSolution:
        kinetic = energies - self.base_energy
        least = 1e-10 * self.resolution  # the formulas divide by the wavenumber
        kinetic = np.where(np.abs(kinetic) < least, -least, kinetic)
        if not self.coordinate.is_radius:
            arrival = _along_line(self.coordinate.length, robin[1 - side], robin[side], kinetic)
        elif self.coordinate.has_origin:
            arrival = _from_origin(self.coordinate, robin[1], orders, kinetic)
        else:
            arrival = _across_annulus(self.coordinate, robin, side, orders, kinetic)
        # The sign gives the parity of the zeros exactly, so a rough count of them is enough.
        is_odd = np.where(arrival.value == 0, arrival.slope, arrival.value) < 0
        zeros = 2 * np.round(np.minimum(arrival.half_turns - 0.5 - is_odd, 2.0**60) / 2).astype(np.int64) + is_odd
        sign, value = np.where(is_odd, -1, 1), np.abs(arrival.value)
        mismatch = value if math.isinf(robin[side]) else sign * arrival.mismatch
        return ShootingSolution(zeros, value, sign * arrival.slope, mismatch)

    def errors(self, robin: RobinPair, found: Eigenvalues1D) -> tuple[Floats, bool]:
        """Return the rounding of a root times the energies that make up the eigenvalue.

        Near λ = 0 the energy |σ|u² of an attractive end cancels the kinetic energy. On a round shape `_robin_term`
        avoids that loss for each circle alone, which leaves the part that the two circles of an annulus share.
        """
        coordinate, kinetic = self.coordinate, found.values - self.base_energy
        attraction = np.maximum(-np.array(robin), 0) @ found.traces
        if coordinate.is_radius:
            attraction *= 0 if coordinate.has_origin else (coordinate.low / coordinate.high) ** found.orders
        rounding = exact_root_rounding(coordinate) * (np.abs(kinetic) + attraction)
        if coordinate.is_radius:
            rounding *= np.where(kinetic * coordinate.high**2 < (found.orders + 3.0) ** 2, EVANESCENT_SAFETY, 1)
        return rounding + 2 * EPS * np.abs(found.values) + 2 * self.resolution, False


def _along_line(length: float, near_sigma: float, far_sigma: float, kinetic: Floats) -> _Arrival:
    """Propagate u = u(0) cos kx + u'(0) sin(kx)/k. For k² < 0 the solution is divided by its growth."""
    (value, slope), (far_value, far_slope) = value_and_slope(near_sigma), value_and_slope(far_sigma)
    k, oscillates = np.sqrt(np.abs(kinetic)), kinetic > 0
    phase = k * length
    even, odd = np.where(oscillates, np.cos(phase), 1), np.where(oscillates, np.sin(phase), np.tanh(phase))
    u, du = value * even + slope * odd / k, slope * even - value * odd * kinetic / k
    # Two attractive ends far apart have nearly equal eigenvalues, which only the exponentials tell apart.
    is_steep = ~oscillates & (phase > 1)
    growing, decaying = value * k + slope, (value * k - slope) * np.exp(-2 * np.minimum(phase, 200))
    u, du = np.where(is_steep, (growing + decaying) / k, u), np.where(is_steep, growing - decaying, du)
    half_turns = np.where(oscillates, (phase + np.arctan2(value * k, slope)) / np.pi, 1)
    return _Arrival(half_turns, u, du, far_value * du + far_slope * u)


def _robin_term(sigma: float, radius: float, orders: Floats) -> Floats:
    """Return σr + orders, rounded only once since the two may cancel; r at a Dirichlet end."""
    if math.isinf(sigma):
        return np.full(len(orders), radius)
    product = sigma * radius
    return (product + orders) + float(Fraction(sigma) * Fraction(radius) - Fraction(product))


def _from_origin(coordinate: Coordinate, sigma: float, orders: Ints, kinetic: Floats) -> _Arrival:
    """Evaluate the regular solution r^(1 − d/2) J_ν(kr), with ν = l + d/2 − 1, at the boundary."""
    radius, nu = coordinate.high, orders + (coordinate.dimension - 2) / 2
    t = kinetic * radius**2
    p, p_rest, *_ = bessel.solutions(nu, t, singular=False)
    mismatch = _robin_term(sigma, radius, orders) * p + value_and_slope(sigma)[0] * p_rest
    return _Arrival(bessel.approximate_phase(nu, t) / np.pi, p, (orders * p + p_rest) / radius, mismatch / radius)


def _across_annulus(coordinate: Coordinate, robin: RobinPair, side: int, orders: Ints, kinetic: Floats) -> _Arrival:
    """Evaluate u = aP + bQ at one circle, with a and b chosen to satisfy the condition at the other."""
    nu, direction = orders.astype(float), 2 * side - 1
    start, finish = coordinate.end(1 - side), coordinate.end(side)
    near, far = (bessel.solutions(nu, kinetic * radius**2) for radius in (start, finish))
    near_value, far_value = value_and_slope(robin[1 - side])[0], value_and_slope(robin[side])[0]
    a = direction * _robin_term(robin[1 - side], start, direction * nu) * near.q - near_value * near.q_rest
    b = near_value * near.p_rest - direction * _robin_term(robin[1 - side], start, -direction * nu) * near.p

    # The phase of u is its phase at the start, plus what the phase of the Bessel functions gains on the way.
    size = np.exp(2 * np.clip(near.scale, -300, 0))
    initial = np.arctan2(near_value * 2 / np.pi, direction * (a * near.q / size - b * near.p * size))
    gained = bessel.phase(nu, kinetic * finish**2, far) - bessel.phase(nu, kinetic * start**2, near)
    half_turns = np.where(kinetic * coordinate.high**2 > nu**2, (direction * gained + initial) / np.pi, 1)

    # The solution is divided by its larger term, so that it cannot overflow.
    growth = np.clip(2 * (far.scale - near.scale), -400, 400)
    a, b = a * np.exp(np.minimum(growth, 0)), b * np.exp(-np.maximum(growth, 0))
    p, q = a * far.p, b * far.q
    rest = direction * (a * far.p_rest + b * far.q_rest)
    mismatch = _robin_term(robin[side], finish, direction * nu) * p + far_value * rest
    mismatch += _robin_term(robin[side], finish, -direction * nu) * q
    return _Arrival(half_turns, p + q, (direction * nu * (p - q) + rest) / finish, mismatch / finish)
