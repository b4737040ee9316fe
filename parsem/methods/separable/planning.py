"""What the separated and the tensor method know of a request before solving: its slices, waves and limits."""

import math

import numpy as np

from parsem.errors import InputError
from parsem.geometry.domain import Domain
from parsem.geometry.sampling import interior_samples
from parsem.methods.separable.coordinates import coordinates
from parsem.numerics.weyl import bulk_count
from parsem.problem.model import Problem

MAX_STORED_NODES = 20_000_000  # of one eigenfunction
# With σL below minus this, the boundary layer, of width 1/|σ|, is thinner than the rounding of a position.
MAX_ATTRACTION = 1e15
# A sphere of radius R counts as a square whose side is this many R: then the box of side R on it has about the
# ball's volume, since 2.05² ≈ 4π/3.
SPHERE_SIDE = 2.05


def slice_ends(last: int, longest: int) -> list[int]:
    """Return the last index of each slice: steps of 500, then of a third of all before, up to `longest`.

    Stored runs resume by these boundaries, so they must not change.
    """
    ends = [500]
    while ends[-1] < last:
        ends.append(ends[-1] + max(500, min(ends[-1] // 300 * 100, longest)))
    return ends


def expected_count(problem: Problem, domain: Domain, lowest: float, energy: float) -> float:
    """Return Weyl's estimate of the count below an energy, with the potential raised to the lowest eigenvalue."""
    points, weights = interior_samples(domain, 1000)
    return bulk_count(energy - np.fmax(problem.potential(points), lowest), weights, domain.dimension)


def half_waves(domain: Domain, index: int) -> list[float]:
    """Return the most half waves, kL/π, that a free eigenfunction near an index has along each coordinate.

    The angles of a round shape follow the coordinates. The wavenumber k is from Weyl's law for a box with these
    sides, or for its longest sides alone if that gives less: a thin direction holds only one half wave.
    """
    first = coordinates(domain)[0]
    lengths = [each.length for each in coordinates(domain)]
    if first.is_radius:
        lengths += [math.pi * (first.low + first.high)] if first.dimension == 2 else [SPHERE_SIDE * first.high] * 2
    longest_first = sorted(lengths, reverse=True)

    def wavenumber(dimension: int) -> float:
        count_at_one = bulk_count(np.ones(1), np.array([math.prod(longest_first[:dimension])]), dimension)
        return (index / count_at_one) ** (1 / dimension)

    least = min(wavenumber(dimension + 1) for dimension in range(len(lengths)))
    return [max(least * length / math.pi, 1) for length in lengths]


def eigenfunction_nodes(domain: Domain, index: int) -> float:
    """Return about how many nodes the eigenfunction of an index has when stored at full accuracy (heuristic)."""
    nodes_per_half_wave = 5 if coordinates(domain)[0].is_radius else 3.3
    return math.prod(10 + nodes_per_half_wave * waves for waves in half_waves(domain, index))


def check_request(problem: Problem, domain: Domain) -> None:
    """Refuse, before any work, eigenfunctions too large to store and a sigma too negative to resolve."""
    if problem.eigenfunctions:
        index = max(problem.eigenfunctions)
        nodes = eigenfunction_nodes(domain, index)
        # On a line the limit is the LU factors of the inverse iteration, about 100 entries per node.
        if nodes * (100 if domain.dimension == 1 else 1) > MAX_STORED_NODES:
            raise InputError(
                f"eigenfunctions: number {index:,} would need about {nodes:,.0f} nodes, which is too many to store. "
                "Ask for lower ones."
            )
    for coordinate in coordinates(domain):
        if -min(coordinate.least_robin_pair(problem, problem.sigmas)) * coordinate.length > MAX_ATTRACTION:
            raise InputError(
                "sigma is so far below zero that its boundary layer is thinner than rounding. "
                f"Give {-MAX_ATTRACTION / coordinate.length:.3g} or more."
            )
