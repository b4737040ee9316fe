"""The Rayleigh quotients and error estimates of a window's eigenvectors, summed over the elements of all ranks.

The integrals are taken on the nodes, with the full element matrices. So they are a check on the static condensation
and on the reduction, and do not inherit their rounding errors.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.methods.element.error.indicators import Indicators
from parsem.methods.element.error.local import LocalIntegrals
from parsem.parallel.team import Team


@dataclass(frozen=True)
class Assessment:
    """The m eigenvalues of a window with their absolute errors, by vector. It is the same on every rank."""

    eigenvalues: Floats  # (m,): Rayleigh quotients
    errors: Floats  # (m,): truncation, aliasing and algebraic errors together
    algebraic: Floats  # (m,): the algebraic error alone
    boundary_integrals: Floats  # (m,): ∮u² over the parts that take the run's σ, which is dλ/dσ
    parities: Ints  # (m, mirrors)
    orthogonality: float  # the largest entry of UᵀMU − I on the nodes, for normalised vectors
    indicators: Indicators | None  # of the vectors for which the mesh must be refined, if there are any


@dataclass(frozen=True)
class GlobalIntegrals:
    """The `LocalIntegrals` of m vectors, summed over the whole mesh and normalised to ∫u² = 1."""

    quotients: Floats  # (m,)
    magnitudes: Floats  # (m,)
    boundary: Floats  # (m,)
    discretisation: Floats  # (m,): the truncation and aliasing errors of all elements and axes
    orthogonality: float
    # Each is (n, d, m), on this rank's n elements alone.
    truncation: Floats
    aliasing: Floats
    decay: Floats


def sum_integrals(parts: Iterable[LocalIntegrals], shape: tuple[int, int, int], team: Team) -> GlobalIntegrals:
    """Sum the integrals of this rank's n elements, and those of the other ranks. `shape` is (n, d, m). Collective."""
    count = shape[-1]
    sums, gram = np.zeros((4, count)), np.zeros((count, count))
    truncation, aliasing, decay = np.empty((3, *shape))
    for row, part in enumerate(parts):
        sums += part.energy, part.magnitude, part.boundary, (part.truncation + part.aliasing).sum(axis=0)
        gram += part.gram
        truncation[row], aliasing[row], decay[row] = part.truncation, part.aliasing, part.decay
    gram = team.sum(gram)
    mass = gram.diagonal()
    quotients, magnitudes, boundary, discretisation = team.sum(sums) / mass
    orthogonality = float(np.abs(gram / np.sqrt(np.outer(mass, mass)) - np.eye(count)).max())
    return GlobalIntegrals(
        quotients, magnitudes, boundary, discretisation, orthogonality, truncation / mass, aliasing / mass, decay
    )
