"""The Rayleigh quotients and error estimates of a window's eigenvectors, summed over the elements of all ranks.

The integrals are taken on the nodes, with the full element matrices. So they are a check on the static condensation
and on the reduction, and do not inherit their rounding errors.
"""

from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.methods.element.error.indicators import Indicators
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
    """The integrals and errors of m vectors, summed over the whole mesh and normalised to ∫u² = 1."""

    quotients: Floats  # (m,)
    magnitudes: Floats  # (m,)
    boundary: Floats  # (m,)
    discretisation: Floats  # (m,): the truncation and aliasing errors of all elements and axes
    orthogonality: float
    # Each is (n, d, m), on this rank's n elements alone.
    truncation: Floats
    aliasing: Floats
    decay: Floats


def sum_integrals(
    sums: Floats, gram: Floats, truncation: Floats, aliasing: Floats, decay: Floats, team: Team
) -> GlobalIntegrals:
    """Add a rank's integrals to those of the others. Collective.

    The (3, m) `sums` are its energies, magnitudes and parts of dλ/dσ, and `gram` is its (m, m) matrix ∫ u v.
    """
    sums = np.vstack([sums, (truncation + aliasing).sum(axis=(0, 1))])
    gram = team.sum(gram)
    mass = gram.diagonal()
    quotients, magnitudes, boundary, discretisation = team.sum(sums) / mass
    orthogonality = float(np.abs(gram / np.sqrt(np.outer(mass, mass)) - np.eye(len(gram))).max())
    return GlobalIntegrals(
        quotients, magnitudes, boundary, discretisation, orthogonality, truncation / mass, aliasing / mass, decay
    )
