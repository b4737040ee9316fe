"""The one-dimensional problems for a constant potential, in sines and Bessel functions."""

import math
from fractions import Fraction

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.methods.separable.coordinates import EPS, Coordinate, Ends, rounding, value_and_slope
from parsem.methods.separable.sturm_liouville.ladder import Ladder, Levels, Shot
from parsem.numerics import bessel

Arrival = tuple[Floats, Floats, Floats, Floats]  # half turns to within 1/2, and the value, slope and mismatch


class ExactLadder(Ladder):
    def __init__(self, coordinate: Coordinate, potential: float, eigenvalue_floor: float) -> None:
        self.coordinate, self.floor = coordinate, potential
        self.resolution = 1e-4 * EPS * eigenvalue_floor

    def shoot(self, ends: Ends, orders: Ints, energies: Floats, side: int = 1) -> Shot:
        kinetic = energies - self.floor
        least = 1e-10 * self.resolution
        kinetic = np.where(np.abs(kinetic) < least, -least, kinetic)
        if not self.coordinate.is_radius:
            turns, value, slope, mismatch = _line(self.coordinate.length, ends[1 - side], ends[side], kinetic)
        elif self.coordinate.has_origin:
            turns, value, slope, mismatch = _ball(self.coordinate, ends[1], orders, kinetic)
        else:
            turns, value, slope, mismatch = _annulus(self.coordinate, ends, side, orders, kinetic)
        # The sign gives the parity of the zeros exactly, so a rough count of them is enough.
        odd = np.where(value == 0, slope, value) < 0
        zeros = 2 * np.round(np.minimum(turns - 0.5 - odd, 2.0**60) / 2).astype(np.int64) + odd
        sign = np.where(odd, -1, 1)
        return Shot(zeros, np.abs(value), sign * slope, np.abs(value) if math.isinf(ends[side]) else sign * mismatch)

    def errors(self, ends: Ends, levels: Levels) -> tuple[Floats, bool]:
        coordinate = self.coordinate
        # Near zero, the energy of an attractive wall cancels the kinetic energy. Round shapes avoid that loss
        # for each wall alone, which leaves the part that the two walls of an annulus share.
        attraction = np.maximum(-np.array(ends), 0) @ levels.traces
        if coordinate.is_radius:
            attraction *= 0 if coordinate.has_origin else (coordinate.low / coordinate.high) ** levels.orders
        relative = rounding(coordinate) * (np.abs(levels.values - self.floor) + attraction)
        if coordinate.is_radius:  # short of their first wave, the library's Bessel functions are less accurate
            relative *= np.where((levels.values - self.floor) * coordinate.high**2 < (levels.orders + 3.0) ** 2, 8, 1)
        return relative + 2 * EPS * np.abs(levels.values) + 2 * self.resolution, False


def _line(length: float, start: float, finish: float, energies: Floats) -> Arrival:
    (value, slope), (far_value, far_slope) = value_and_slope(start), value_and_slope(finish)
    rate, waves = np.sqrt(np.abs(energies)), energies > 0
    span = rate * length
    even, odd = np.where(waves, np.cos(span), 1), np.where(waves, np.sin(span), np.tanh(span))
    arrived, rise = value * even + slope * odd / rate, slope * even - value * odd * energies / rate
    # Two attractive walls far apart have nearly equal levels, which only the exponentials tell apart.
    steep = ~waves & (span > 1)
    growing, decaying = value * rate + slope, (value * rate - slope) * np.exp(-2 * np.minimum(span, 200))
    arrived, rise = np.where(steep, (growing + decaying) / rate, arrived), np.where(steep, growing - decaying, rise)
    turns = np.where(waves, (span + np.arctan2(value * rate, slope)) / np.pi, 1)
    return turns, arrived, rise, far_value * rise + far_slope * arrived


def _wall_term(sigma: float, radius: float, orders: Floats) -> Floats:
    """σr + orders, rounded once since the two may cancel; r at a Dirichlet wall."""
    if math.isinf(sigma):
        return np.full(len(orders), radius)
    product = sigma * radius
    return (product + orders) + float(Fraction(sigma) * Fraction(radius) - Fraction(product))


def _ball(coordinate: Coordinate, sigma: float, orders: Ints, energies: Floats) -> Arrival:
    radius, order = coordinate.high, orders + (coordinate.dimension - 2) / 2
    t = energies * radius**2
    p, p_rest, *_ = bessel.solutions(order, t, singular=False)
    mismatch = _wall_term(sigma, radius, orders) * p + value_and_slope(sigma)[0] * p_rest
    return bessel.rough_phase(order, t) / np.pi, p, (orders * p + p_rest) / radius, mismatch / radius


def _annulus(coordinate: Coordinate, ends: Ends, side: int, orders: Ints, energies: Floats) -> Arrival:
    order, direction = orders.astype(float), 2 * side - 1
    start, finish = coordinate.end(1 - side), coordinate.end(side)
    here, there = (bessel.solutions(order, energies * radius**2) for radius in (start, finish))
    value, far_value = value_and_slope(ends[1 - side])[0], value_and_slope(ends[side])[0]
    regular = direction * _wall_term(ends[1 - side], start, direction * order) * here.q - value * here.q_rest
    singular = value * here.p_rest - direction * _wall_term(ends[1 - side], start, -direction * order) * here.p

    size = np.exp(2 * np.clip(here.scale, -300, 0))
    departure = np.arctan2(value * 2 / np.pi, direction * (regular * here.q / size - singular * here.p * size))
    swept = bessel.phase(order, energies * finish**2, there) - bessel.phase(order, energies * start**2, here)
    turns = np.where(energies * coordinate.high**2 > order**2, (direction * swept + departure) / np.pi, 1)

    growth = np.clip(2 * (there.scale - here.scale), -400, 400)
    regular, singular = regular * np.exp(np.minimum(growth, 0)), singular * np.exp(-np.maximum(growth, 0))
    p, q = regular * there.p, singular * there.q
    rest = direction * (regular * there.p_rest + singular * there.q_rest)
    mismatch = _wall_term(ends[side], finish, direction * order) * p + far_value * rest
    mismatch += _wall_term(ends[side], finish, -direction * order) * q
    return turns, p + q, (direction * order * (p - q) + rest) / finish, mismatch / finish
