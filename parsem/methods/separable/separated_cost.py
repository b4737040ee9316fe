"""The cost model of the exact and the separated spectral method."""

import math
from dataclasses import dataclass, replace

import numpy as np

from parsem.geometry.domain import Domain
from parsem.methods.interface import Cost
from parsem.methods.separable.coordinates import coordinates
from parsem.methods.separable.planning import eigenfunction_nodes, half_waves
from parsem.methods.separable.sturm_liouville.graded_mesh import MANY_ELEMENTS
from parsem.problem.model import Problem

WINDOW_SIZE = 2**17  # eigenvalues that are found together, for as many slices as they fill


@dataclass(frozen=True)
class SeparatedCostConstants:
    """Rates on one core of the machine in docs/performance.md. They were set by hand to match timed runs.

    They enter `plan` only: no eigenvalue and no boundary of a slice depends on them.
    """

    seconds_per_slice: float = 0.02
    seconds_per_eigenvalue: float = 1.5e-6  # to sum, sort and label it
    seconds_per_sine_root: float = 2e-6
    seconds_per_bessel_root: float = 6e-5
    seconds_per_root_and_unknown: float = 3e-7  # a Galerkin root takes about a dozen passes over the unknowns
    seconds_to_fit_potential: float = 0.1
    seconds_to_condense_unknown: float = 1.5e-5  # per angular order
    seconds_per_cubed_degree: float = 3e-10  # to diagonalise the interior of an element of fixed degree
    bytes_per_eigenvalue: float = 250.0
    bytes_per_kept_eigenvalue: float = 48.0  # in the window that each further sigma keeps
    bytes_per_unknown: float = 400.0  # per angular order
    bytes_per_matrix_entry: float = 80.0  # of an element of fixed degree
    least_unknowns: float = 30.0
    unknowns_per_half_wave: float = 3.4
    unknowns_per_piece: float = 25.0  # of the potential's fit; on a line, grouping bounds the pieces that count
    seconds_per_piece: float = 6e-4  # to assemble it, on the few meshes of a run


RATES = SeparatedCostConstants()


def separated_cost(problem: Problem, domain: Domain, pieces: int | None, first: int, last: int) -> Cost:
    """Return the cost of a slice, for a potential of so many pieces, or for the exact method if that is None."""
    cost = _cost_of_roots(problem, domain, pieces, first, last)
    return replace(cost, repeated_memory=cost.memory, eigenfunction_nodes=eigenfunction_nodes(domain, last))


def _cost_of_roots(problem: Problem, domain: Domain, pieces: int | None, first: int, last: int) -> Cost:
    """Return the time and memory of a slice, from the one-dimensional eigenvalues (roots) that it needs.

    On the interval, disk and annulus each slice finds its own roots. On the other shapes a few roots make many
    eigenvalues, so all slices share them, and they count as set-up.
    """
    count, degree = last - first + 1, problem.discretization.degree
    final = max(last, problem.indices[1]) if problem.indices and domain.dimension > 1 else last
    waves, leading = half_waves(domain, final), coordinates(domain)[0]
    orders = 1 + math.pi * waves[0] * leading.high / leading.length if leading.is_radius else 1
    own_roots = {"interval": count, "disk": count / 2, "annulus": count / 2}.get(domain.shape, 0.0)
    shared_roots = 0.0 if own_roots else waves[0] * orders / 2 if leading.is_radius else float(np.sum(waves))
    bytes_each = RATES.bytes_per_eigenvalue + RATES.bytes_per_kept_eigenvalue * (len(problem.sigmas) - 1)
    memory = bytes_each * max(count, min(final, WINDOW_SIZE))
    seconds = RATES.seconds_per_slice + RATES.seconds_per_eigenvalue * count
    if pieces is None:
        per_root = RATES.seconds_per_bessel_root if leading.is_radius else RATES.seconds_per_sine_root
        return Cost(0, memory, seconds + per_root * own_roots, per_root * shared_roots)

    unknowns = RATES.least_unknowns + RATES.unknowns_per_half_wave * max(waves[: len(coordinates(domain))])
    unknowns += RATES.unknowns_per_piece * ((pieces if leading.is_radius else min(pieces, MANY_ELEMENTS)) - 1)
    per_root = RATES.seconds_per_root_and_unknown * unknowns
    setup = RATES.seconds_to_condense_unknown * unknowns * orders + per_root * shared_roots
    setup += RATES.seconds_per_piece * pieces
    memory += RATES.bytes_per_unknown * unknowns * orders
    if degree is None:
        return Cost(round(unknowns), memory, seconds + per_root * own_roots, setup + RATES.seconds_to_fit_potential)

    # A fixed degree finds every root twice: in its own space, and converged for the error.
    fixed_orders = min(orders, degree + 1)
    setup += RATES.seconds_per_cubed_degree * degree**3 * fixed_orders * (len(problem.breakpoints) + 1)
    memory += RATES.bytes_per_matrix_entry * degree * (degree + fixed_orders)
    return Cost((degree + 1) ** domain.dimension, memory, seconds + 2 * per_root * own_roots, setup)
