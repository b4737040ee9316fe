"""How a run is cut into slices, and what they cost. Nothing here solves anything."""

import math

import numpy as np

from parsem.errors import InputError
from parsem.geometry.domain import Domain
from parsem.geometry.sampling import interior_samples
from parsem.methods.interface import Cost
from parsem.methods.separable.coordinates import coordinates
from parsem.problem.model import Problem

MOST_STORED_NODES = 20_000_000  # of one eigenfunction


def slice_ends(last: int, longest: int) -> list[int]:
    """Slices of 500, then of a third of all before them, up to `longest`."""
    ends = [500]
    while ends[-1] < last:
        ends.append(ends[-1] + max(500, min(ends[-1] // 300 * 100, longest)))
    return ends


def widened(low: float, high: float, problem: Problem, domain: Domain) -> tuple[float, float]:
    """An interval whose ends take in the eigenvalues within the tolerance of them."""
    low, high = max(low, -1e60), min(high, 1e60)
    below, above = (problem.tolerance * max(abs(end), domain.eigenvalue_floor) for end in (low, high))
    return low - below, high + above


def bulk_count(problem: Problem, domain: Domain, bottom: float, energy: float) -> float:
    """Weyl's leading term, with no kinetic energy counted below the lowest eigenvalue."""
    points, weights = interior_samples(domain, 1000)
    kinetic = np.maximum(energy - np.maximum(problem.potential(points), bottom), 0)
    return (
        float(kinetic ** (domain.dimension / 2) @ weights)
        / (math.pi, 4 * math.pi, 6 * math.pi**2)[domain.dimension - 1]
    )


def half_waves(domain: Domain, index: int) -> list[float]:
    """Along each coordinate, near an index, by Weyl's law for a free particle. A thin direction has one."""
    lengths = [each.length for each in coordinates(domain)]
    if domain.shape in ("disk", "annulus", "cylinder", "ball"):
        radius = coordinates(domain)[0]
        around = [math.pi * (radius.low + radius.high)] if radius.dimension == 2 else [2.05 * radius.high] * 2
        lengths += around
    unit_ball = (1, math.pi / 4, math.pi / 6)
    ordered = sorted(lengths, reverse=True)
    density = min((index / unit_ball[k] / math.prod(ordered[: k + 1])) ** (1 / (k + 1)) for k in range(len(ordered)))
    return [max(density * length, 1) for length in lengths]


def check_eigenfunctions(problem: Problem, domain: Domain) -> None:
    if not problem.eigenfunctions:
        return
    index = max(problem.eigenfunctions)
    per_wave = 5 if coordinates(domain)[0].is_radius else 3.3
    nodes = math.prod(10 + per_wave * waves for waves in half_waves(domain, index))
    # On a line, the factors of the inverse iteration are the limit.
    if nodes * (100 if domain.dimension == 1 else 1) > MOST_STORED_NODES:
        raise InputError(
            f"eigenfunctions: number {index:,} would need about {nodes:,.0f} nodes, which is too many to store. "
            "Ask for lower ones."
        )


def separated_cost(problem: Problem, domain: Domain, exact: bool, first: int, last: int) -> Cost:
    """From the work on the one-dimensional problems: a root costs a dozen passes over the unknowns."""
    count, degree = last - first + 1, problem.discretization.degree
    final = max(last, problem.indices[1]) if problem.indices and domain.dimension > 1 else last
    waves, radius = half_waves(domain, final), coordinates(domain)[0]
    orders = 1 + math.pi * waves[0] * radius.high / radius.length if radius.is_radius else 1
    roots = {"interval": count, "disk": count / 2, "annulus": count / 2}.get(domain.shape, 0.0)
    shared = 0.0 if roots else waves[0] * orders / 2 if radius.is_radius else float(np.sum(waves))
    memory, seconds = 250.0 * max(count, min(final, 2**17)), 0.02 + 1.5e-6 * count
    if exact:
        per_root = 6e-5 if radius.is_radius else 2e-6
        return Cost(0, memory, seconds + per_root * roots, per_root * shared)
    unknowns = 30 + 3.4 * max(waves[: len(coordinates(domain))])
    per_root, setup = 3e-7 * unknowns, 1.5e-5 * unknowns * orders
    memory += 400 * unknowns * orders
    if degree is None:
        return Cost(round(unknowns), memory, seconds + per_root * roots, 0.1 + setup + per_root * shared)
    fixed_orders = min(orders, degree + 1)
    setup += 3e-10 * degree**3 * fixed_orders * (len(problem.breakpoints) + 1)
    memory += 80.0 * degree * (degree + fixed_orders)
    return Cost((degree + 1) ** domain.dimension, memory, seconds + 2 * per_root * roots, setup + per_root * shared)
