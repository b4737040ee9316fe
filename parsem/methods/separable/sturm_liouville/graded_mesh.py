"""The a priori choice of the elements along one coordinate, and of their degree, for all states up to an energy."""

import math

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.errors import InputError
from parsem.methods.separable.coordinates import RobinPair
from parsem.methods.separable.sturm_liouville.family import expand_ranges
from parsem.methods.separable.sturm_liouville.piecewise_fit import PiecewiseFit

# Tuning choice: the most that half an element may span, in radians of a wave or e-foldings of a decay.
MAX_PHASE = 24.0
# A state has died out after this many e-foldings: its square, exp(−50) = 2e-22, is far below rounding.
DECAY_DEPTH = 25.0
MAX_ELEMENTS = 250_000


def graded_elements(
    fit: PiecewiseFit, max_energy: float, lowest_robin: RobinPair, halvings: int
) -> tuple[Floats, Ints, int]:
    """Return the edges, the piece of the fit that each element lies in, and a degree that is accurate to rounding.

    The pieces are cut until no element spans more than `MAX_PHASE`: evenly where states oscillate, and by repeated
    halving where they decay. Then all elements are halved `halvings` times. The Legendre coefficients of a wave of
    phase φ fall steeply beyond the degree φ + O(φ^(1/3)). The constants in that rule are tuning choices, which the
    error estimate checks afterwards.
    """
    coordinate = fit.term.coordinate
    edges, pieces = fit.edges, np.arange(len(fit.degrees))
    while True:
        widths = np.diff(edges)
        waves, decays = (rate * widths / 2 for rate in _rates(fit, edges, max_energy, lowest_robin))
        parts = np.where(waves > MAX_PHASE, np.ceil(waves / MAX_PHASE), 1 + (decays > MAX_PHASE))
        if coordinate.is_radius:  # the second solution is singular at the origin
            parts = np.maximum(parts, 1 + ((edges[:-1] > 0) & (widths > 2 * edges[:-1])))
        if coordinate.has_origin:  # the weight vanishes there, which costs digits if a wave is long in the element
            parts[0] = max(parts[0], 1 + (waves[0] > MAX_PHASE / 2 ** (coordinate.dimension - 1)))
        is_divisible = widths > 16 * np.spacing(np.abs(edges[1:]))
        if not (parts[is_divisible] > 1).any():
            if not halvings:
                break
            parts, halvings = np.full(len(widths), 2), halvings - 1
        if parts.sum() > MAX_ELEMENTS:
            raise InputError(
                f"The spectral method would need over {MAX_ELEMENTS:,} elements along one coordinate to reach "
                f"λ = {max_energy:.3g}. Ask for lower eigenvalues."
            )
        parts = np.where(is_divisible, parts, 1).astype(int)
        rows, members = expand_ranges(np.zeros_like(parts), parts)
        edges, pieces = np.r_[edges[rows] + widths[rows] * members / parts[rows], edges[-1]], pieces[rows]

    phase = np.minimum(np.maximum(waves, decays), MAX_PHASE)
    potential_degree = fit.degrees[pieces] * np.sqrt(widths / np.diff(fit.edges)[pieces])
    needed = (phase + 6 * np.cbrt(phase) + 4 + potential_degree / 2).max()
    return edges, pieces, max(math.ceil(needed), 18 if coordinate.is_radius else 8)


def potential_range(fit: PiecewiseFit, edges: Floats) -> tuple[Floats, Floats]:
    """Return the least and the greatest value of the potential in each element, from samples."""
    values = fit.term(edges[:-1, None] + np.diff(edges)[:, None] * (1 + np.polynomial.chebyshev.chebpts1(17)) / 2)
    return values.min(axis=1), values.max(axis=1)


def _rates(fit: PiecewiseFit, edges: Floats, max_energy: float, lowest_robin: RobinPair) -> tuple[Floats, Floats]:
    """Return the largest wavenumber, and the fastest rate of decay that matters, in each element."""
    widths = np.diff(edges)
    lowest, highest = potential_range(fit, edges)

    is_allowed = lowest <= max(max_energy, lowest.min())  # classically, or by an attractive end
    boundary_layer = np.zeros(len(widths))
    for side, distances in ((0, edges[:-1] - edges[0]), (-1, edges[-1] - edges[1:])):
        if lowest_robin[side] < 0:
            is_allowed[side] = True
            # The layer exp(σx) of any σ up to 0, as far as it has not died out at this distance.
            rate = DECAY_DEPTH / np.maximum(distances, -DECAY_DEPTH / lowest_robin[side])
            boundary_layer = np.maximum(boundary_layer, rate)
    # Agmon's distance: how far any state has decayed on its way under the barrier to each element.
    crossed = np.r_[0, np.cumsum(np.minimum(np.sqrt(np.maximum(lowest - max_energy, 0)) * widths, DECAY_DEPTH + 1))]
    from_left = crossed[:-1] - np.maximum.accumulate(np.where(is_allowed, crossed[1:], -np.inf))
    from_right = np.minimum.accumulate(np.where(is_allowed, crossed[:-1], np.inf)[::-1])[::-1] - crossed[1:]
    is_reached = np.minimum(from_left, from_right) < DECAY_DEPTH
    barrier = np.where(is_reached, np.maximum(highest - fit.base_energy, 0), 0)
    return np.sqrt(np.maximum(max_energy - lowest, 0)), np.sqrt(barrier + boundary_layer**2)
