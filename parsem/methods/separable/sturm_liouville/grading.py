"""The elements along one coordinate, and their degree, for all states up to an energy."""

import math

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.errors import InputError
from parsem.methods.separable.coordinates import Ends
from parsem.methods.separable.sturm_liouville.ladder import ranges
from parsem.methods.separable.sturm_liouville.profile import Profile

PHASE = 24.0  # the most that half an element may span, in radians or e-foldings
DEPTH = 25.0  # e-foldings after which a state is taken to have died out
MOST_ELEMENTS = 250_000


def graded_elements(profile: Profile, reach: float, walls: Ends, halvings: int) -> tuple[Floats, Ints, int]:
    """Edges, the piece of the profile that each element lies in, and a degree that is accurate to rounding.

    `walls` are the lowest Robin coefficients that will be used.
    """
    coordinate = profile.term.coordinate
    edges, pieces = profile.edges, np.arange(len(profile.degrees))
    while True:
        widths = np.diff(edges)
        waves, layers = (rate * widths / 2 for rate in _rates(profile, edges, reach, walls))
        parts = np.where(waves > PHASE, np.ceil(waves / PHASE), 1 + (layers > PHASE))
        if coordinate.is_radius:  # the second solution is singular at the origin
            parts = np.maximum(parts, 1 + ((edges[:-1] > 0) & (widths > 2 * edges[:-1])))
        if coordinate.has_origin:  # the weight vanishes there, which costs digits if a wave is long in the element
            parts[0] = max(parts[0], 1 + (waves[0] > PHASE / 2 ** (coordinate.dimension - 1)))
        divisible = widths > 16 * np.spacing(np.abs(edges[1:]))
        if not (parts[divisible] > 1).any():
            if not halvings:
                break
            parts, halvings = np.full(len(widths), 2), halvings - 1
        if parts.sum() > MOST_ELEMENTS:
            raise InputError(
                f"The spectral method would need over {MOST_ELEMENTS:,} elements along one coordinate to reach "
                f"λ = {reach:.3g}. Ask for lower eigenvalues."
            )
        parts = np.where(divisible, parts, 1).astype(int)
        rows, places = ranges(np.zeros_like(parts), parts)
        edges, pieces = np.r_[edges[rows] + widths[rows] * places / parts[rows], edges[-1]], pieces[rows]

    phase = np.minimum(np.maximum(waves, layers), PHASE)
    variation = profile.degrees[pieces] * np.sqrt(widths / np.diff(profile.edges)[pieces])
    needed = (phase + 6 * np.cbrt(phase) + 4 + variation / 2).max()
    return edges, pieces, max(math.ceil(needed), 18 if coordinate.is_radius else 8)


def extremes(profile: Profile, edges: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest potential in each element."""
    values = profile.term(edges[:-1, None] + np.diff(edges)[:, None] * (1 + np.polynomial.chebyshev.chebpts1(17)) / 2)
    return values.min(axis=1), values.max(axis=1)


def _rates(profile: Profile, edges: Floats, reach: float, walls: Ends) -> tuple[Floats, Floats]:
    """The fastest oscillation, and the fastest decay that matters, in each element."""
    widths = np.diff(edges)
    lowest, highest = extremes(profile, edges)

    lively = lowest <= max(reach, lowest.min())
    layer = np.zeros(len(widths))
    for side, distances in ((0, edges[:-1] - edges[0]), (-1, edges[-1] - edges[1:])):
        if walls[side] < 0:
            lively[side] = True
            layer = np.maximum(layer, DEPTH / np.maximum(distances, -DEPTH / walls[side]))
    # Agmon's distance: how far any state has decayed on its way under the barrier to each element.
    crossed = np.r_[0, np.cumsum(np.minimum(np.sqrt(np.maximum(lowest - reach, 0)) * widths, DEPTH + 1))]
    from_left = crossed[:-1] - np.maximum.accumulate(np.where(lively, crossed[1:], -np.inf))
    from_right = np.minimum.accumulate(np.where(lively, crossed[:-1], np.inf)[::-1])[::-1] - crossed[1:]
    barrier = np.where(np.minimum(from_left, from_right) < DEPTH, np.maximum(highest - profile.floor, 0), 0)
    return np.sqrt(np.maximum(reach - lowest, 0)), np.sqrt(barrier + layer**2)
