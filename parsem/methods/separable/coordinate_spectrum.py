"""The spectrum of one coordinate with its angles, with the one-dimensional problems shared out over a team."""

import math
from functools import cached_property

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.methods.separable.coordinates import RobinPair
from parsem.methods.separable.modes import MAX_MODES, Modes, check_mode_limit
from parsem.methods.separable.sturm_liouville.family import SturmLiouvilleFamily
from parsem.numerics.index_arrays import expand_ranges
from parsem.parallel.team import Team
from parsem.problem.model import Problem

# An eigenvalue within its error of zero, and below this many 1/L², is given as exactly zero (a choice of display).
ZERO_THRESHOLD = 1e-14
# Tuning choice: the list of modes goes this share beyond the energy asked for, so that it is seldom extended.
SPARE_ENERGY = 0.05
SATURATED_COUNT = 2**62  # stands for any count that would overflow


def discrete_size(family: SturmLiouvilleFamily, robin: RobinPair) -> int | None:
    """Return the number of eigenvalues of a fixed discretisation, with multiplicity; None if it is not fixed."""
    if family.max_order is None:
        return None
    orders = np.arange(family.max_order + 1)
    return int(family.sizes(robin, orders) @ family.coordinate.multiplicity(orders))


class CoordinateSpectrum:
    """The `CountableSpectrum` of an interval, disk, annulus or ball.

    On a radius each rank takes every `team.size`-th angular order. On a line it takes a range of the eigenvalues.
    """

    def __init__(self, family: SturmLiouvilleFamily, problem: Problem, sigma: float, team: Team) -> None:
        self.family, self.coordinate, self.team = family, family.coordinate, team
        self.robin = family.conditions(self.coordinate.robin_pair(problem, sigma))
        self.size = discrete_size(family, self.robin)
        self._slopes = self.coordinate.robin_slopes(problem, sigma)
        self._keeps_ends = problem.boundary_functions and self.coordinate.is_radius
        self._expected_orders = 8  # how many orders the next count tries first
        self._listed: Modes | None = None
        self._listed_up_to = -math.inf

    @cached_property
    def lowest(self) -> float:
        """The lowest eigenvalue, which has the angular order 0. Collective."""
        family, zero = self.family, np.zeros(1, int)
        while math.isfinite(family.max_energy):
            if self.team.broadcast(family.count(self.robin, zero, family.max_energy)[0]):
                break
            family.extend(family.next_energy(family.max_energy, math.inf, 2))
        ground = family.eigenvalues(self.robin, zero, zero, zero + 1, (-math.inf, family.base_energy))
        return self.team.broadcast(float(ground.values[0]))

    def count(self, energy: float, enough: int) -> int:
        """Return the number of eigenvalues below an energy, or any number above `enough`. Collective.

        The discretisation is extended in stages, so that an energy far too high is recognised before it is resolved.
        """
        family, base = self.family, self.family.base_energy
        while family.max_energy < energy:
            if (reached := self._total(self._counts_by_order(family.max_energy, enough))) > enough:
                return reached
            family.extend(family.next_energy(family.max_energy, energy + 2 * SPARE_ENERGY * (energy - base), 4))
        return self._total(self._counts_by_order(energy, enough))

    def window(self, low: float, high: float) -> tuple[int, Modes]:
        """Return the number of eigenvalues below `low`, and the modes from there to `high`. Collective.

        The discretisation is refined until the error estimates of all ranks are satisfied, or it cannot be.
        """
        self.family.extend(high)
        while True:
            first, stop = self._ranges_by_order(low, high)
            check_mode_limit(self._total(stop - first))
            found = self.family.eigenvalues(self.robin, *self._own_ranges(first, stop), (low, high), self._keeps_ends)
            errors, needs_refinement = self.family.errors(self.robin, found)
            if not (any(self.team.allgather(needs_refinement)) and self.family.refine()):
                break
        is_zero = np.abs(found.values) <= np.minimum(errors, ZERO_THRESHOLD / self.coordinate.length**2)
        values, errors = np.where(is_zero, 0, found.values), errors + is_zero * np.abs(found.values)
        integrals = self._slopes @ (np.isfinite(self.robin)[:, None] * found.traces)
        ends = found.traces.T[:, : 2 * self._keeps_ends]
        by_rank = self.team.allgather((found.orders, found.numbers, values, errors, integrals, ends))
        orders, numbers, values, errors, integrals, ends = (
            np.concatenate(column) for column in zip(*by_rank, strict=True)
        )

        # Each eigenvalue is repeated for every angular function of its order.
        rows, copies = expand_ranges(np.zeros_like(orders), self.coordinate.multiplicity(orders))
        order = orders[rows]
        angular_labels = {1: [], 2: [order * (2 * copies - 1)], 3: [order, copies - order]}[self.coordinate.dimension]
        labels = np.column_stack([*angular_labels, numbers[rows] + 1])
        return self._total(first), Modes(values[rows], errors[rows], integrals[rows], labels, ends[rows])

    def modes_below(self, energy: float) -> Modes:
        """Return all the modes below an energy, and perhaps more, ascending. They are kept. Collective."""
        if self._listed is None or self._listed_up_to < energy:
            top = self.family.next_energy(energy, energy + SPARE_ENERGY * abs(energy - self.lowest), 1 + SPARE_ENERGY)
            below, modes = self.window(self._listed_up_to, top)
            if self._listed is not None:
                # An eigenvalue at the old top may have crossed it when the elements changed.
                is_contiguous = below == len(self._listed)
                modes = self._listed.concatenated(modes) if is_contiguous else self.window(-math.inf, top)[1]
            self._listed_up_to, self._listed = top, modes[np.argsort(modes.values, kind="stable")]
        return self._listed

    @property
    def listed_eigenvalues(self) -> Floats:
        """The eigenvalues that `modes_below` has listed so far, ascending. Local."""
        return np.zeros(0) if self._listed is None else self._listed.values

    def _total(self, counts: Ints) -> int:
        """Sum counts by order, each times its multiplicity."""
        weights = self.coordinate.multiplicity(np.arange(len(counts)))
        return int(counts @ weights) if counts.astype(float) @ weights < SATURATED_COUNT else SATURATED_COUNT

    def _ranges_by_order(self, low: float, high: float) -> tuple[Ints, Ints]:
        """Return, for each order, the range first ≤ n < stop of its eigenvalues between two energies."""
        stop = self._counts_by_order(high, math.inf)
        first = np.zeros_like(stop)
        if low > -math.inf:
            below = self._counts_by_order(low, math.inf)[: len(stop)]
            first[: len(below)] = np.minimum(below, stop[: len(below)])
        return first, stop

    def _own_ranges(self, first: Ints, stop: Ints) -> tuple[Ints, Ints, Ints]:
        """Return the orders, and their ranges of eigenvalues, that this rank computes."""
        rank, size = self.team.rank, self.team.size
        if self.coordinate.is_radius:
            return np.arange(rank, len(stop), size), first[rank::size], stop[rank::size]
        length = stop - first
        return np.zeros(1, int), first + length * rank // size, first + length * (rank + 1) // size

    def _counts_by_order(self, energy: float, enough: float) -> Ints:
        """Return the number of eigenvalues below an energy in each order. Collective.

        Eigenvalues rise with the order, so the first order that has none ends the list.
        """
        if not self.coordinate.is_radius:
            return self.team.broadcast(self.family.count(self.robin, np.zeros(1, int), energy))
        limit = MAX_MODES if self.family.max_order is None else self.family.max_order + 1
        counts, stop = np.zeros(0, int), self._expected_orders
        while len(counts) < limit and (not len(counts) or (counts[-1] and self._total(counts) <= enough)):
            orders = np.arange(len(counts), min(stop, limit))
            mine = orders % self.team.size == self.team.rank
            found = np.zeros(len(orders), int)
            found[mine] = self.family.count(self.robin, orders[mine], energy)
            counts = np.concatenate([counts, sum(self.team.allgather(found))])
            stop += 8 + stop // 4
        self._expected_orders = int(np.count_nonzero(counts)) + 1
        return counts
