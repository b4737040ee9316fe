"""The eigenfunctions of the one-dimensional problems, by inverse iteration."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial.legendre import legval
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from parsem.arrays import Floats
from parsem.methods.separable.coordinates import Ends
from parsem.methods.separable.sturm_liouville.chain import Chain
from parsem.methods.separable.sturm_liouville.galerkin import GalerkinLadder
from parsem.methods.separable.sturm_liouville.legendre import to_legendre

NEIGHBOURS = 16  # levels on each side that are looked at for a cluster


@dataclass(frozen=True)
class State:
    """A function of one coordinate, with ∫u² r^(d-1) dr = 1."""

    edges: Floats  # (E + 1,)
    series: Floats  # (E, degree + 1): Legendre coefficients

    def __call__(self, positions: Floats) -> Floats:
        places = np.searchsorted(self.edges[1:-1], positions)
        values = np.zeros(positions.shape)
        for place in np.unique(places):
            inside, (low, high) = places == place, self.edges[place : place + 2]
            values[inside] = legval(2 * (positions[inside] - low) / (high - low) - 1, self.series[place])
        return values


def find_state(ladder: GalerkinLadder, ends: Ends, order: int, number: int) -> State:
    """Every level of a cluster repeats the same computation on a new ladder, so their states are orthogonal."""
    orders = np.array([order])
    while math.isfinite(ladder.reach) and ladder.count(ends, orders, ladder.reach)[0] <= number:
        ladder.extend(ladder.floor + 2 * (ladder.reach - ladder.floor))

    def values(first: int, stop: int) -> Floats:
        return ladder.levels(ends, orders, np.array([first]), np.array([stop]), (-math.inf, ladder.floor)).values

    first, size = max(number - NEIGHBOURS, 0), int(ladder.sizes(ends, orders)[0])
    nearby = values(first, min(number + NEIGHBOURS + 1, size))
    unit = abs(ladder.floor) + ladder.coordinate.length**-2
    clusters = np.cumsum(np.r_[0, np.diff(nearby) > 1e-8 * (np.abs(nearby[1:]) + unit)])
    members = first + np.flatnonzero(clusters == clusters[number - first])
    shift = float(values(members[0], members[-1] + 1).mean())
    shift += 1e-12 * (abs(shift) + unit)

    chain = ladder.chain
    system, mass = _shifted(
        chain, (math.inf if order and chain.coordinate.has_origin else ends[0], ends[1]), order, shift
    )
    solve = _solver(system)
    vectors = np.random.default_rng(0).standard_normal((system.shape[0], len(members)))
    for _ in range(6):
        previous, vectors = vectors, solve(mass @ vectors)
        energy, gram = vectors.T @ (mass @ previous), vectors.T @ (mass @ vectors)
        vectors = vectors @ linalg.eigh(energy, gram)[1]
    count = len(chain.edges) - 1
    coefficients = vectors[: count * (chain.degree + 1), number - members[0]].reshape(count, -1)
    series = (to_legendre(chain.degree) @ coefficients.T).T
    if chain.coordinate.is_radius:
        series /= chain.coordinate.high ** ((chain.coordinate.dimension - 1) / 2)
    return State(chain.edges, series * np.sign(series.flat[np.argmax(np.abs(series) > 0.3 * np.abs(series).max())]))


def _solver(system: sparse.csc_matrix) -> Callable[[Floats], Floats]:
    if system.nnz > 0.2 * system.shape[0] ** 2:
        return partial(linalg.lu_solve, linalg.lu_factor(system.toarray()))
    return splu(system).solve


def _shifted(chain: Chain, ends: Ends, order: int, shift: float) -> tuple[sparse.csc_matrix, sparse.csr_matrix]:
    """A - shift M, and M. Multipliers join the elements and hold stiff ends, so thin elements cost no digits."""
    coordinate, count = chain.coordinate, len(chain.edges) - 1
    angular = float(coordinate.angular(np.array(order)))
    elements = [chain.element(place) for place in range(count)]
    blocks = [each.energy_at(angular) + (each.level - shift) * each.mass for each in elements]
    system = sparse.block_diag([sparse.coo_matrix(block) for block in blocks])
    left, right = (
        sparse.kron(sparse.eye(count), np.r_[1, sign, np.zeros(chain.degree - 1)][None], format="csr")
        for sign in (-1, 1)
    )
    # With the rows on the scale of the stiffness, the choice of pivots does not depend on the unit of length.
    scale = 1 / coordinate.length
    joints, compliance = [scale * (right[:-1] - left[1:])], [np.zeros(count - 1)]
    for side, trace in enumerate((left[:1], right[-1:])):
        robin = ends[side] if math.isinf(ends[side]) else ends[side] * chain.weight(side)
        if abs(robin) > scale:
            joints.append(scale * trace)
            compliance.append(np.array([-(scale**2) / robin]))
        else:
            system = system + robin * trace.T @ trace
    rows = sparse.vstack(joints)
    mass = sparse.block_diag([*(each.mass for each in elements), sparse.csr_matrix((rows.shape[0],) * 2)], "csr")
    if rows.shape[0]:
        system = sparse.bmat([[system, rows.T], [rows, sparse.diags(np.concatenate(compliance))]])
    return system.tocsc(), mass
