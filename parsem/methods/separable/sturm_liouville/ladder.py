"""The one-dimensional problems of a coordinate, one for each angular order, solved by counting.

A subclass shoots from one end to the other. By Sturm's theorem the zeros on the way and the angle of arrival count
the eigenvalues below any energy, so every root is found under its own number and none can be missed.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.errors import ParsemError
from parsem.methods.separable.coordinates import EPS, Coordinate, Ends, value_and_slope
from parsem.numerics.roots import find_roots


class Shot(NamedTuple):
    """A solution that meets the condition at one end, as it arrives at the other, scaled to a value ≥ 0."""

    zeros: Ints
    value: Floats
    slope: Floats  # outward
    mismatch: Floats  # slope + σ value, or the value at a Dirichlet end; formed without needless cancellation


@dataclass(frozen=True)
class Levels:
    orders: Ints
    numbers: Ints  # from 0 within an order
    values: Floats
    traces: Floats  # (2, n): ∫u² over each end


def ranges(first: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """The row and the member, for every member of every range(first[row], stop[row])."""
    lengths = stop - first
    rows = np.repeat(np.arange(len(first)), lengths)
    return rows, np.arange(len(rows)) + (stop - np.cumsum(lengths))[rows]


class Ladder(ABC):
    """Arrays of orders are ascending throughout."""

    coordinate: Coordinate
    floor: float  # the level of the potential from which kinetic energy is reckoned
    resolution: float  # energies closer than this need not be told apart
    reach = math.inf  # the energy up to which it is accurate
    top_order: int | None = None  # of a fixed discretisation

    @abstractmethod
    def shoot(self, ends: Ends, orders: Ints, energies: Floats, side: int = 1) -> Shot:
        """Towards the end `side`."""

    @abstractmethod
    def errors(self, ends: Ends, levels: Levels) -> tuple[Floats, bool]:
        """Absolute errors, and whether `refine` is called for."""

    def sizes(self, ends: Ends, orders: Ints) -> Ints:
        """How many levels each order has."""
        return np.full(len(orders), 2**62)

    def extend(self, energy: float) -> None:
        """Raise the reach."""
        self.reach = max(self.reach, energy)

    def refine(self) -> bool:
        """Become more accurate, if that is possible."""
        return False

    def details(self) -> dict[str, int]:
        return {}

    def phase(self, ends: Ends, orders: Ints, energies: Floats) -> tuple[Ints, Floats]:
        """Prüfer's angle past the far condition, as half turns and a rest in [-π, π]. Level n is at nπ."""
        shot = self.shoot(ends, orders, energies)
        value, slope = value_and_slope(ends[1])
        wavenumber = self._wavenumber(orders, energies)
        angle = np.arctan2(-shot.mismatch * wavenumber, wavenumber**2 * shot.value * value - shot.slope * slope)
        if np.isnan(angle).any():
            raise ParsemError("A one-dimensional problem overflowed. Rescale the domain, the potential and sigma.")
        return shot.zeros, angle

    def count(self, ends: Ends, orders: Ints, energies: Floats | float) -> Ints:
        """The number of levels below each energy."""
        if not len(orders):
            return np.zeros(0, int)
        zeros, angle = self.phase(ends, orders, np.broadcast_to(energies, orders.shape))
        return zeros + (angle > 0)

    def levels(self, ends: Ends, orders: Ints, first: Ints, stop: Ints, near: tuple[float, float]) -> Levels:
        """The levels first ≤ n < stop of each order. They are expected between the energies `near`."""
        orders, first, stop = (array[stop > first] for array in (orders, first, stop))
        if not len(orders):
            return Levels(orders, first, np.zeros(0), np.zeros((2, 0)))
        # One more on each side tells `_traces` how near the neighbours are.
        padded = np.maximum(first - 1, 0), np.minimum(stop + 1, self.sizes(ends, orders))
        rows, numbers = ranges(*padded)
        values = self._roots(ends, orders, *padded, near)
        traces = self._traces(ends, orders[rows], values)
        wanted = (first[rows] <= numbers) & (numbers < stop[rows])
        return Levels(orders[rows][wanted], numbers[wanted], values[wanted], traces[:, wanted])

    def _wavenumber(self, orders: Ints, energies: Floats) -> Floats:
        """A scale that makes the phase nearly linear. The counts and the roots do not depend on it."""
        squared = self.coordinate.length**-2
        if not self.coordinate.is_radius:
            return np.sqrt(np.abs(energies - self.floor) + squared)
        angular, area = self.coordinate.angular(orders), self.coordinate.high**2
        return np.sqrt(np.abs(energies - self.floor - angular / area) + angular ** (2 / 3) / area + squared)

    def _spacing(self, energies: Floats) -> Floats:
        length = self.coordinate.length
        return np.sqrt(np.abs(energies - self.floor)) / length + length**-2

    def _widen(self, ends: Ends, orders: Ints, start: Floats, counts: Ints, direction: int) -> Floats:
        """Energies at or beyond `start`, in a direction, whose counts have reached `counts`."""
        energies, pending = start.copy(), np.arange(len(orders))
        steps = 8 * self._spacing(start)
        while len(pending):
            pending = pending[direction * (self.count(ends, orders[pending], energies[pending]) - counts[pending]) < 0]
            energies[pending] += direction * steps[pending]
            steps *= 4
        return energies

    def _roots(self, ends: Ends, orders: Ints, first: Ints, stop: Ints, near: tuple[float, float]) -> Floats:
        barrier = self.coordinate.angular(orders) / self.coordinate.high**2 if orders[-1] else np.zeros(len(orders))
        start = np.maximum(near[0], self.floor + barrier)
        low = self._widen(ends, orders, start, first, -1)
        high = self._widen(ends, orders, np.maximum(near[1], start), stop, 1)

        # A grid with about a point for each level brackets them all in one pass.
        lengths = stop - first
        rows, places = ranges(np.zeros_like(first), lengths + 3)
        bottom, top = np.sqrt(start - self.floor)[rows], np.sqrt(high - self.floor)[rows]
        grid = self.floor + (bottom + (top - bottom) * (places - 1) / (lengths + 1)[rows]) ** 2
        grid[places == 0], grid[places == lengths[rows] + 2] = low, high
        zeros, angles = self.phase(ends, orders[rows], grid)
        passed = np.clip(zeros + (angles > 0), first[rows], stop[rows]) + (np.cumsum(lengths) - stop)[rows]
        rows, numbers = ranges(first, stop)
        above = np.searchsorted(np.maximum.accumulate(passed), np.arange(len(rows)), side="right")
        brackets = np.stack([above - 1, above])

        def excess(energies: Floats, which: Ints) -> Floats:
            turns, rest = self.phase(ends, orders[rows[which]], energies)
            return np.pi * (turns - numbers[which]) + rest

        values = np.pi * (zeros[brackets] - numbers) + angles[brackets]
        return find_roots(excess, grid[brackets], values, self.resolution)

    def _traces(self, ends: Ends, orders: Ints, values: Floats) -> Floats:
        """∫u² over an end is the residue of Green's function there. Levels too close to part share their sum."""
        spacing = self._spacing(values)
        noise = EPS * (np.abs(values) + abs(self.floor) + spacing)
        gaps = np.where(np.diff(orders) == 0, np.diff(values), np.inf)
        apart = gaps > np.minimum(1e8 * noise, 1e-3 * spacing)[1:]
        starts, stops = np.flatnonzero(np.r_[True, apart]), np.flatnonzero(np.r_[apart, True])
        room = np.minimum(np.r_[np.inf, gaps][starts], np.r_[gaps, np.inf][stops])
        room = np.where(np.isinf(room), spacing[starts], np.minimum(room, np.abs(values[starts]) + spacing[starts]))
        # The probes balance rounding, and the width of a cluster, against the pull of the neighbours.
        width, noise = np.abs(values[stops] - values[starts]), noise[starts]
        offset = np.maximum(room * np.maximum((noise / room) ** 0.2 / 2, np.cbrt(width / room)), 4 * (width + noise))
        probes = (values[starts] + values[stops])[:, None] / 2 + offset[:, None] * [-1, -2, 1, 2]

        traces = np.zeros((2, len(values)))
        for side, sigma in enumerate(ends):
            if math.isinf(sigma) or self.coordinate.parts[side] is None:
                continue
            shot = self.shoot(ends, np.repeat(orders[starts], 4), probes.ravel(), side)
            # Near the Dirichlet limit the constant 1/σ would swamp the pole, so it is taken off.
            stiff = np.repeat(sigma > spacing[starts] * self.coordinate.length, 4)
            green = (np.where(stiff, -shot.slope / (sigma or 1), shot.value) / shot.mismatch).reshape(-1, 4)
            counts = (shot.zeros + (shot.mismatch < 0)).reshape(-1, 4)
            near, far = ((green[:, :2] - green[:, 2:]) * (probes[:, 2:] - probes[:, :2])).T / 4
            residues = (4 * near - far) / (3 * np.maximum(counts[:, 2] - counts[:, 0], 1))
            traces[side] = np.repeat(np.maximum(residues, 0), stops - starts + 1)
        return traces
