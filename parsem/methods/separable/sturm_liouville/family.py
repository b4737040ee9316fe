"""The Sturm-Liouville problems of a coordinate, one for each angular order, solved by counting.

A subclass shoots from one end to the other. By Sturm's oscillation theorem, the zeros on the way and the Prüfer angle
of arrival count the eigenvalues below any energy. So every root is found under its own number, and none can be missed.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.errors import ParsemError
from parsem.methods.separable.coordinates import EPS, Coordinate, RobinPair, value_and_slope
from parsem.numerics.index_arrays import expand_ranges
from parsem.numerics.roots import find_roots

# Eigenvalues closer than this many roundings, and than this share of the usual spacing, form a cluster whose
# boundary values are averaged. Heuristic: below it a single residue would keep fewer than about five digits.
CLUSTER_ROUNDINGS = 1e8
CLUSTER_SPACING = 1e-3


class ShootingSolution(NamedTuple):
    """Solutions that satisfy the condition at one end, as they arrive at the other, scaled to a value ≥ 0."""

    zeros: Ints  # on the way
    value: Floats
    slope: Floats  # outward
    mismatch: Floats  # slope + σ value, or the value at a Dirichlet end; formed without needless cancellation

    @property
    def eigenvalues_below(self) -> Ints:
        """The number of eigenvalues below the energy of each solution."""
        return self.zeros + (self.mismatch < 0)


@dataclass(frozen=True)
class Eigenvalues1D:
    """Some n eigenvalues of a family, sorted by order and then by number."""

    orders: Ints  # (n,)
    numbers: Ints  # (n,): from 0 within an order, so also the number of interior zeros
    values: Floats  # (n,)
    traces: Floats  # (2, n): ∫u² over each end, which is dλ/dσ there; if it is Dirichlet, 0 or ∫(∂u/∂n)²


class SturmLiouvilleFamily(ABC):
    """The problems of all angular orders on one coordinate. Every method is local, and takes orders ascending."""

    coordinate: Coordinate
    base_energy: float  # about the least value of the potential: kinetic energy is measured from it
    resolution: float  # energies closer than this need not be told apart
    max_energy = math.inf  # the discretisation is accurate up to this energy
    max_order: int | None = None  # of a fixed discretisation

    @abstractmethod
    def shoot(self, robin: RobinPair, orders: Ints, energies: Floats, side: int = 1) -> ShootingSolution:
        """Integrate towards the end `side` (0 is low, 1 is high), for each pair of an order and an energy."""

    @abstractmethod
    def errors(self, robin: RobinPair, found: Eigenvalues1D) -> tuple[Floats, bool]:
        """Return estimates of the absolute errors, and whether `refine` would lower them usefully."""

    def sizes(self, robin: RobinPair, orders: Ints) -> Ints:
        """Return how many eigenvalues each order has."""
        return np.full(len(orders), 2**62)

    def extend(self, energy: float) -> None:
        """Make the family accurate up to an energy."""
        self.max_energy = max(self.max_energy, energy)

    def next_energy(self, start: float, target: float, growth: float) -> float:
        """Return `target`, or less if the count of eigenvalues would grow from `start` by more than a factor."""
        return target

    def conditions(self, robin: RobinPair) -> RobinPair:
        """Return the conditions that are in force when these are asked for. The other methods take the result."""
        return robin

    def refine(self) -> bool:
        """Make the family more accurate, and return whether that was possible."""
        return False

    def details(self) -> dict[str, int]:
        """Return the size of the discretisation, to be stored with a slice."""
        return {}

    def pruefer_angle(self, robin: RobinPair, orders: Ints, energies: Floats) -> tuple[Ints, Floats]:
        """Return the Prüfer angle past the high end's condition, as half turns and a remainder in [-π/2, π/2].

        The angle increases with the energy, and is nπ at the eigenvalue of number n. The two parts are kept
        apart, since next to a pole or a wall the remainder is far smaller than the rounding of π.
        """
        solution = self.shoot(robin, orders, energies)
        value, slope = value_and_slope(robin[1])
        k = self._pruefer_scale(orders, energies)
        sine, cosine = -solution.mismatch * k, k**2 * solution.value * value - solution.slope * slope
        is_beyond = cosine < 0
        angle = np.arctan2(np.where(is_beyond, -sine, sine), np.abs(cosine))
        if np.isnan(angle).any():
            raise ParsemError("A one-dimensional problem overflowed. Rescale the domain, the potential and sigma.")
        return solution.zeros + is_beyond * np.where(np.signbit(sine), -1, 1), angle

    def count(self, robin: RobinPair, orders: Ints, energies: Floats | float) -> Ints:
        """Return the number of eigenvalues of each order below its energy."""
        if not len(orders):
            return np.zeros(0, int)
        half_turns, angle = self.pruefer_angle(robin, orders, np.broadcast_to(energies, orders.shape))
        return half_turns + (angle > 0)

    def eigenvalues(
        self, robin: RobinPair, orders: Ints, first: Ints, stop: Ints, near: tuple[float, float], slopes: bool = False
    ) -> Eigenvalues1D:
        """Return the eigenvalues first ≤ n < stop of each order. The search starts between the energies `near`.

        With `slopes`, the trace at a Dirichlet end is that of the derivative.
        """
        orders, first, stop = (array[stop > first] for array in (orders, first, stop))
        if not len(orders):
            return Eigenvalues1D(orders, first, np.zeros(0), np.zeros((2, 0)))
        # One more on each side tells `_traces` how near the neighbours are.
        padded = np.maximum(first - 1, 0), np.minimum(stop + 1, self.sizes(robin, orders))
        rows, numbers = expand_ranges(*padded)
        values = self._roots(robin, orders, *padded, near)
        traces = self._traces(robin, orders[rows], values, slopes)
        wanted = (first[rows] <= numbers) & (numbers < stop[rows])
        return Eigenvalues1D(orders[rows][wanted], numbers[wanted], values[wanted], traces[:, wanted])

    def _pruefer_scale(self, orders: Ints, energies: Floats) -> Floats:
        """Return about the wavenumber at the high end, which makes the angle nearly linear in the energy.

        The counts and the roots do not depend on it. The term in the power 2/3 is Airy's scale at a turning point.
        """
        least = self.coordinate.length**-2
        kinetic = energies - self.base_energy
        if not self.coordinate.is_radius:
            return np.sqrt(np.abs(kinetic) + least)
        angular, area = self.coordinate.angular_eigenvalue(orders), self.coordinate.high**2
        return np.sqrt(np.abs(kinetic - angular / area) + angular ** (2 / 3) / area + least)

    def _spacing(self, energies: Floats) -> Floats:
        """Return the scale of the gaps between the eigenvalues of a free particle: k/L + 1/L²."""
        length = self.coordinate.length
        return np.sqrt(np.abs(energies - self.base_energy)) / length + length**-2

    def _step_until(self, robin: RobinPair, orders: Ints, start: Floats, counts: Ints, direction: int) -> Floats:
        """Step from `start`, down (-1) or up (+1) in growing steps, until each order's count has reached `counts`."""
        energies, pending = start.copy(), np.arange(len(orders))
        steps = 8 * self._spacing(start)
        while len(pending):
            reached = self.count(robin, orders[pending], energies[pending])
            pending = pending[direction * (reached - counts[pending]) < 0]
            energies[pending] += direction * steps[pending]
            steps *= 4
        return energies

    def _roots(self, robin: RobinPair, orders: Ints, first: Ints, stop: Ints, near: tuple[float, float]) -> Floats:
        """Solve angle(λ) = nπ for first ≤ n < stop in each order."""
        base, centrifugal = self.base_energy, np.zeros(len(orders))
        if orders[-1]:
            centrifugal = self.coordinate.angular_eigenvalue(orders) / self.coordinate.high**2
        start = np.maximum(near[0], base + centrifugal)
        low = self._step_until(robin, orders, start, first, -1)
        high = self._step_until(robin, orders, np.maximum(near[1], start), stop, 1)

        # A grid that is even in the wavenumber, with about one point per eigenvalue, brackets them all in one pass.
        lengths = stop - first
        rows, columns = expand_ranges(np.zeros_like(first), lengths + 3)
        bottom, top = np.sqrt(start - base)[rows], np.sqrt(high - base)[rows]
        grid = base + (bottom + (top - bottom) * (columns - 1) / (lengths + 1)[rows]) ** 2
        grid[columns == 0], grid[columns == lengths[rows] + 2] = low, high
        half_turns, angles = self.pruefer_angle(robin, orders[rows], grid)
        # How many of the wanted eigenvalues, of all orders in turn, lie before each point of the grid.
        passed = np.clip(half_turns + (angles > 0), first[rows], stop[rows]) + (np.cumsum(lengths) - stop)[rows]
        rows, numbers = expand_ranges(first, stop)
        above = np.searchsorted(np.maximum.accumulate(passed), np.arange(len(rows)), side="right")
        brackets = np.stack([above - 1, above])

        def excess(energies: Floats, which: Ints) -> Floats:
            turns, remainder = self.pruefer_angle(robin, orders[rows[which]], energies)
            return np.pi * (turns - numbers[which]) + remainder

        at_brackets = np.pi * (half_turns[brackets] - numbers) + angles[brackets]
        return find_roots(excess, grid[brackets], at_brackets, self.resolution)

    def _traces(self, robin: RobinPair, orders: Ints, values: Floats, slopes: bool) -> Floats:
        """Return ∫u² over each end, (2, n), as the residue of Green's function there.

        At an end, G(E) = value / mismatch = Σ u_n² / (λ_n − E). So δ (G(λ − δ) − G(λ + δ)) / 2 is u² + O(δ²), and
        Richardson extrapolation from δ and 2δ leaves O(δ⁴). The eigenvalues of a cluster share their sum equally.
        At a Dirichlet end, −slope / value has the residue (∂u/∂n)² in the same way.
        """
        spacing = self._spacing(values)
        rounding = EPS * (np.abs(values) + abs(self.base_energy) + spacing)
        gaps = np.where(np.diff(orders) == 0, np.diff(values), np.inf)
        is_apart = gaps > np.minimum(CLUSTER_ROUNDINGS * rounding, CLUSTER_SPACING * spacing)[1:]
        firsts, lasts = np.flatnonzero(np.r_[True, is_apart]), np.flatnonzero(np.r_[is_apart, True])

        # δ balances rounding/δ, and (width/δ)² for a cluster, against the neighbours' (δ/isolation)⁴.
        isolation = np.minimum(np.r_[np.inf, gaps][firsts], np.r_[gaps, np.inf][lasts])
        largest = np.abs(values[firsts]) + spacing[firsts]
        isolation = np.where(np.isinf(isolation), spacing[firsts], np.minimum(isolation, largest))
        width, rounding = np.abs(values[lasts] - values[firsts]), rounding[firsts]
        delta = isolation * np.maximum((rounding / isolation) ** 0.2 / 2, np.cbrt(width / isolation))
        delta = np.maximum(delta, 4 * (width + rounding))
        probes = (values[firsts] + values[lasts])[:, None] / 2 + delta[:, None] * [-1, -2, 1, 2]

        traces = np.zeros((2, len(values)))
        for side, sigma in enumerate(robin):
            if (math.isinf(sigma) and not slopes) or self.coordinate.parts[side] is None:
                continue
            solution = self.shoot(robin, np.repeat(orders[firsts], 4), probes.ravel(), side)
            # Near the Dirichlet limit the constant 1/σ in G would swamp the pole, so it is subtracted.
            is_stiff = np.repeat(sigma > spacing[firsts] * self.coordinate.length, 4)
            numerator = np.where(is_stiff, -solution.slope / (sigma if 0 < sigma < math.inf else 1), solution.value)
            green, counts = (numerator / solution.mismatch).reshape(-1, 4), solution.eigenvalues_below.reshape(-1, 4)
            near, far = ((green[:, :2] - green[:, 2:]) * (probes[:, 2:] - probes[:, :2])).T / 4
            residues = (4 * near - far) / (3 * np.maximum(counts[:, 2] - counts[:, 0], 1))
            traces[side] = np.repeat(np.maximum(residues, 0), lasts - firsts + 1)
        return traces
