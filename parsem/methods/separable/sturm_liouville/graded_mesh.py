"""The a priori choice of the elements along one coordinate, and of their degree, for all states up to an energy."""

import math
from dataclasses import dataclass, replace

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.errors import InputError
from parsem.methods.separable.coordinates import RobinPair
from parsem.methods.separable.potential.pieces import NO_POLE, Pieces
from parsem.methods.separable.potential.piecewise_fit import PiecewiseFit

# Tuning choice: the most that half an element may span, in radians of a wave or e-foldings of a decay.
MAX_PHASE = 24.0
# A state has died out after this many e-foldings: its square, exp(−50) = 2e-22, is far below rounding.
DECAY_DEPTH = 25.0
MAX_ELEMENTS = 250_000  # beyond those that the potential itself needs
# Tuning choices: a line of more elements than MANY_ELEMENTS is solved in groups of at most LARGEST_GROUP.
MANY_ELEMENTS = 200
LARGEST_GROUP = 256
# The basis of a group errs by rounding times its width over that of its thinnest member, and eigenvalues by the square.
THINNEST_MEMBER = 1e-6
# A group shares the rounding and the defects of its worst member. So an element joins none if its depth or its defect
# is more than these times the usual size of the energies (heuristic).
DEEPEST_MEMBER = 1e3
ROUGHEST_MEMBER = 1e-10

_RANGE_NODES = np.polynomial.chebyshev.chebpts1(17)


@dataclass(frozen=True)
class Mesh1D:
    """E elements of one degree, in G groups of neighbours. A group of several acts as one composite element."""

    elements: Pieces
    degree: int
    groups: Ints  # (G + 1,): the first element of each group, and then E
    group_degree: int  # at least `degree`
    group_phases: Floats  # (G,): half the width times the fastest rate of a wave or decay; 0 for a single element

    @staticmethod
    def ungrouped(elements: Pieces, degree: int) -> "Mesh1D":
        return Mesh1D(elements, degree, np.arange(len(elements) + 1), degree, np.zeros(len(elements)))

    def raised(self, extra: int) -> "Mesh1D":
        """Return the same mesh with higher degrees."""
        return replace(self, degree=self.degree + extra, group_degree=self.group_degree + extra)

    def group_defects(self, defects: Floats) -> Floats:
        """Return constants (G, 2) that shift a state at least as much as the defects (E, 2) of each group's elements.

        The largest defect will do. So will their mean, times the largest ratio of u² to its mean over the group: 4 for
        a linear function, and up to 4φ more for a decay of phase φ.
        """
        starts, widths = self.groups[:-1], self.elements.widths[:, None]
        means = np.add.reduceat(defects * widths, starts) / np.add.reduceat(widths, starts)
        return np.minimum(np.maximum.reduceat(defects, starts), 4 * (1 + self.group_phases[:, None]) * means)


def graded_mesh(fit: PiecewiseFit, max_energy: float, lowest_robin: RobinPair, halvings: int) -> Mesh1D:
    """Return a mesh on which all states up to an energy are accurate to rounding.

    The pieces of the fit are cut until no element spans more than `MAX_PHASE`: evenly where states oscillate, and by
    repeated halving where they decay. Then all elements are halved `halvings` times.
    """
    coordinate, elements, remaining = fit.term.coordinate, fit.pieces, halvings
    while True:
        widths = elements.widths
        lowest, highest = potential_range(elements)
        wavenumbers = np.sqrt(np.maximum(max_energy - lowest, 0))
        decay_rates = _decay_rates(widths, lowest, highest, (fit.base_energy, max_energy), lowest_robin)
        waves, decays = (np.where(elements.is_tip, 0, rate * widths / 2) for rate in (wavenumbers, decay_rates))
        parts = np.where(waves > MAX_PHASE, np.ceil(waves / MAX_PHASE), 1 + (decays > MAX_PHASE))
        if coordinate.is_radius:  # the second solution is singular at the origin
            radii = elements.edges[:-1]
            parts = np.maximum(parts, 1 + ((radii > 0) & (widths > 2 * radii)))
        if coordinate.has_origin:  # the weight vanishes there, which costs digits if a wave is long in the element
            parts[0] = max(parts[0], 1 + (waves[0] > MAX_PHASE / 2 ** (coordinate.dimension - 1)))
        is_divisible = (widths > 16 * np.spacing(np.abs(elements.high))) & ~elements.is_tip
        if not (parts[is_divisible] > 1).any():
            if not remaining:
                break
            parts, remaining = np.full(len(widths), 2), remaining - 1
        if parts.sum() > MAX_ELEMENTS + len(fit.pieces) * 2**halvings:
            raise InputError(
                f"The spectral method would need over {MAX_ELEMENTS:,} elements along one coordinate to reach "
                f"λ = {max_energy:.3g}. Ask for lower eigenvalues."
            )
        elements = elements.split(np.where(is_divisible, parts, 1).astype(int))

    needed = _degree_for(np.minimum(np.maximum(waves, decays), MAX_PHASE)) + elements.degree / 2
    degree = max(math.ceil(needed.max()), 18 if coordinate.is_radius else 8)
    if coordinate.is_radius or len(fit.pieces) <= MANY_ELEMENTS:
        return Mesh1D.ungrouped(elements, degree)
    may_join = _may_join(elements, lowest, highest)
    groups, phases = _groups(widths, np.maximum(wavenumbers, decay_rates), may_join, MAX_PHASE / 2**halvings)
    return Mesh1D(elements, degree, groups, max(degree, math.ceil(_degree_for(phases.max() * 2**halvings))), phases)


def potential_range(elements: Pieces) -> tuple[Floats, Floats]:
    """Return the least and the greatest value of the potential in each element, from samples."""
    values = elements.potential(_RANGE_NODES)
    return values.min(axis=1), values.max(axis=1)


def _degree_for(phase: Floats | float) -> Floats:
    """Return the degree that resolves exp(iφξ) to rounding.

    Its Legendre coefficients fall steeply beyond the degree φ + O(φ^(1/3)). The constants are tuning choices, which
    the error estimate checks afterwards.
    """
    return phase + 6 * np.cbrt(phase) + 4


def _decay_rates(
    widths: Floats, lowest: Floats, highest: Floats, energies: tuple[float, float], lowest_robin: RobinPair
) -> Floats:
    """Return, for each element, the fastest decay of any state between two energies that has not died out there.

    The energies are taken in bands, each 16 times as far below the top as the last. A deeply bound state decays fast
    but reaches few elements, and a weakly bound one reaches far but decays slowly. So a long tail costs few elements.
    """
    is_attractive = np.zeros(len(widths), bool)
    boundary_layer = np.zeros(len(widths))
    for side, order in ((0, slice(None)), (-1, slice(None, None, -1))):
        if lowest_robin[side] < 0:
            is_attractive[side] = True
            # The layer exp(σx) of any σ up to 0, as far as it has not died out at this distance.
            distances = (np.cumsum(widths[order]) - widths[order])[order]
            rates = DECAY_DEPTH / np.maximum(distances, -DECAY_DEPTH / lowest_robin[side])
            boundary_layer = np.maximum(boundary_layer, rates)

    (base, top), barrier = energies, np.zeros(len(widths))
    upper, step = top, max(widths.max() ** -2, 1e-15 * abs(top))
    while highest.max() > base:
        lower = max(top - step, base)
        is_source = is_attractive | (lowest <= max(upper, lowest.min()))
        is_reached = _agmon_distances(widths, lowest - upper, is_source) < DECAY_DEPTH
        barrier = np.maximum(barrier, np.where(is_reached, highest - lower, 0))
        if lower == base:
            break
        upper, step = lower, 16 * step
    return np.sqrt(barrier + boundary_layer**2)


def _agmon_distances(widths: Floats, heights: Floats, is_source: Bools) -> Floats:
    """Return ∫√max(V − λ, 0) from the nearest source to each element: the e-foldings of decay on the way there."""
    crossed = np.r_[0, np.cumsum(np.minimum(np.sqrt(np.maximum(heights, 0)) * widths, DECAY_DEPTH + 1))]
    from_left = crossed[:-1] - np.maximum.accumulate(np.where(is_source, crossed[1:], -np.inf))
    from_right = np.minimum.accumulate(np.where(is_source, crossed[:-1], np.inf)[::-1])[::-1] - crossed[1:]
    return np.minimum(from_left, from_right)


def _may_join(elements: Pieces, lowest: Floats, highest: Floats) -> Bools:
    """Return which elements may be members of a group."""
    widths = elements.widths
    size = min(np.median(np.maximum(-lowest, highest)), np.abs(lowest) @ widths / widths.sum())
    size += (LARGEST_GROUP * widths.mean()) ** -2
    is_ordinary = (lowest > -DEEPEST_MEMBER * size) & (elements.defects.max(axis=1) <= ROUGHEST_MEMBER * size)
    return is_ordinary & (elements.pole == NO_POLE)


def _groups(widths: Floats, rates: Floats, may_join: Bools, max_phase: float) -> tuple[Ints, Floats]:
    """Gather neighbours into groups whose half width, times their fastest rate, is at most `max_phase`.

    Return the first element of each group followed by the number of elements, and the phase of each group.
    """
    starts, group_phases = [0], []
    while (start := starts[-1]) < len(widths):
        some = slice(start, start + LARGEST_GROUP)
        phases = np.cumsum(widths[some]) / 2 * np.maximum.accumulate(rates[some])
        is_even = np.minimum.accumulate(widths[some]) >= THINNEST_MEMBER * np.cumsum(widths[some])
        count = int(np.logical_and.accumulate(may_join[some] & is_even & (phases <= max_phase)).sum())
        group_phases.append(phases[count - 1] if count > 1 else 0.0)
        starts.append(start + max(count, 1))
    return np.array(starts), np.array(group_phases)
