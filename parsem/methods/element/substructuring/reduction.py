"""Model reduction of an element's interior to a few modes that are accurate on one band of the spectrum.

The fixed-interface modes near the band are kept. The others are replaced by their projection on a block Krylov space,
which matches the leading terms of the Schur complement's expansion about the band's middle. A Krylov step of the
eigensolver then reads far fewer numbers. The constants here are tuning choices: the error estimate measures the
eigenvectors on the nodes, without the reduction, and so includes whatever error it makes. All is local to a rank.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import lapack

from parsem.arrays import Floats, Ints
from parsem.methods.element.assembly.element import interface_and_interior
from parsem.methods.element.substructuring.condensation import Condensed
from parsem.numerics import prolate
from parsem.numerics.nodal_rules import Rules

# Modes within this many half-widths of the band's middle are kept as they are. Each further term of the expansion
# is then smaller than the last by at least this factor.
NEAR_HALF_WIDTHS = 6.0
# A reduction that keeps this fraction of the modes, or more, is not used.
USELESS_FRACTION = 0.9
# A model of the coefficients of a resolved wave: constant up to this fraction of the degree, or up to the mode 2c/π of
# a band-limited rule, and then with a logarithm that falls like this power of the distance.
DECAY_ONSET = 0.4
DECAY_POWER = 1.3
# Eigenvalues of a Gram matrix below this fraction of its largest diagonal entry are too near rounding to be used.
GRAM_RESOLUTION = 1e-12


@dataclass(frozen=True)
class Band:
    """An interval of the spectrum, and how accurate a reduction must be on it."""

    middle: float
    half_width: float
    threshold: float  # a coupling whose square is below this is dropped
    top_coefficient: float  # how large an eigenfunction's last coefficient may be, relative to the first

    def covers(self, low: float, high: float) -> bool:
        """Return whether [low, high] lies in the band."""
        return self.middle - self.half_width <= low and high <= self.middle + self.half_width


@dataclass(frozen=True, eq=False)
class Interior:
    """The modes that represent one element's interior: the near ones, as they are, and then the reduced far ones.

    With c a mode's row of `coupling` and t = s - middle, the Schur complement without its mass term is

        S(s) = interface_block - Σ_near c cᵀ / (Λ - s) - Σ_far t c cᵀ / (1 - t τ).

    A far mode's eigenvalue is middle + 1/τ. But τ may vanish, so nothing is divided by it.
    """

    source: Condensed
    near: Ints  # the numbers of the source's modes that are kept
    coupling: Floats  # (near + far, interface)
    interface_block: Floats  # (interface, interface)
    middle: float
    far: Floats  # (far,): τ

    @classmethod
    def whole(cls, source: Condensed) -> "Interior":
        """Return the interior without any reduction, in which every mode is near."""
        every_mode = np.arange(len(source.eigenvalues))
        return cls(source, every_mode, source.coupling, source.interface_block, 0.0, np.empty(0))

    @cached_property
    def single_precision_coupling(self) -> Floats:
        """A float32 copy of `coupling`."""
        return self.coupling.astype(np.float32)

    def resolvent_weights(self, shift: float) -> tuple[Floats, Floats]:
        """Return the weights g and h, one of each per mode, with which `ShiftInvert` eliminates the interior.

        A near mode has g = h = 1 / (Λ - s). A far one has g = 1 / (1 - tτ) and h = τ g.
        """
        near = 1 / (self.source.eigenvalues[self.near] - shift)
        far = 1 / (1 - (shift - self.middle) * self.far)
        return np.concatenate([near, far]), np.concatenate([near, far * self.far])

    def schur(self, shift: float) -> Floats:
        """Return the (interface, interface) matrix S(shift)."""
        weights = self.resolvent_weights(shift)[0]
        weights[len(self.near) :] *= shift - self.middle
        return self.interface_block - (self.coupling.T * weights) @ self.coupling

    def nodal_values(self, modal_coordinates: Floats, interface_values: Floats, eigenvalues: Floats) -> Floats:
        """Return the (interior, m) values of m eigenvectors on the interior nodes.

        The coordinates of the source's far modes are recovered from the unreduced equations, as y = c·u / (λ - Λ).
        """
        source = self.source
        if len(self.near) == len(source.eigenvalues):
            return source.interior_values(modal_coordinates)
        distances = eigenvalues - source.eigenvalues[:, None]
        distances[self.near] = 1  # these may vanish, and their rows are replaced below
        unreduced = source.coupling @ interface_values / distances
        unreduced[self.near] = modal_coordinates[: len(self.near)]
        return source.interior_values(unreduced)


def reduce_to_band(source: Condensed, band: Band) -> Interior:
    """Return an interior that is accurate for shifts in the band, with as few modes as its threshold allows.

    With T = (Λ - middle)⁻¹ on the far modes, these are projected on a block Krylov space of T that starts from TC.
    Their static response CᵀTC goes into the interface block unreduced, so S is exact at the middle.
    """
    offsets = source.eigenvalues - band.middle
    is_near = np.abs(offsets) < NEAR_HALF_WIDTHS * band.half_width
    near, inverse, far_coupling = np.flatnonzero(is_near), 1 / offsets[~is_near], source.coupling[~is_near]
    response = inverse[:, None] * far_coupling
    start = response @ _interface_filter(source.rules, band.top_coefficient)
    basis = _krylov_basis(inverse * band.half_width, start, band.threshold)
    if len(near) + basis.shape[1] >= USELESS_FRACTION * len(offsets):
        return Interior.whole(source)
    taus, rotation = np.linalg.eigh((basis.T * inverse) @ basis)
    coupling = np.vstack([source.coupling[near], rotation.T @ (basis.T @ response)])
    return Interior(source, near, coupling, source.interface_block - far_coupling.T @ response, band.middle, taus)


@cache
def _interface_filter(rules: Rules, top_coefficient: float) -> Floats:
    """Return the (interface, interface) matrix that damps the high modes of values on an interface.

    A resolved eigenfunction has little in them, so the response to them needs less accuracy, and fewer modes.
    """
    filters, shape = [], tuple(rule.degree + 1 for rule in rules)
    for rule in rules:
        # The integrals of the modes, less their linear interpolants, vanish at both ends. So the filter keeps interface
        # and interior apart. The first two functions are the linear ones.
        ends = np.stack([1 - rule.nodes, 1 + rule.nodes], axis=1) / 2
        basis = legvander(rule.nodes, len(rule.modes)) @ prolate.integrated_series(rule.modes)
        basis -= ends @ basis[[0, -1]]
        basis[:, :2] = ends
        onset = max(DECAY_ONSET, 2 * rule.bandwidth / np.pi / rule.degree)
        past_onset = np.maximum(np.arange(rule.degree + 1) / rule.degree - onset, 0) / (1 - onset)
        damping = top_coefficient ** (past_onset**DECAY_POWER)
        filters.append(basis * damping @ np.linalg.inv(basis))
    indices = np.unravel_index(interface_and_interior(shape)[0], shape)
    return np.prod([matrix[np.ix_(index, index)] for matrix, index in zip(filters, indices, strict=True)], axis=0)


def _krylov_basis(diagonal: Floats, block: Floats, threshold: float) -> Floats:
    """Return an orthonormal basis of B, DB, D²B, ..., for B = `block` and D = diag(`diagonal`).

    Directions whose squared norm in that sequence is below the threshold are left out.
    """
    basis = np.empty((len(block), 0))
    while block.size and basis.shape[1] < len(block):
        gram = block.T @ block
        largest = gram.diagonal().max()
        if largest <= threshold:
            break
        # Pivoted Cholesky finds the rank at a fraction of an SVD's cost, but only to the root of the rounding error.
        cutoff = max(threshold, GRAM_RESOLUTION * largest)
        factor, pivots, rank, _ = lapack.dpstrf(gram, tol=cutoff)
        fresh = block[:, pivots[:rank] - 1] @ lapack.dtrtri(np.triu(factor[:rank, :rank]))[0]
        # A second pass restores the orthogonality that the first one lost.
        fresh -= basis @ (basis.T @ fresh)
        fresh = fresh @ lapack.dtrtri(np.linalg.cholesky(fresh.T @ fresh).T)[0]
        basis = np.hstack([basis, fresh])

        weights = fresh.T @ block
        following = diagonal[:, None] * fresh
        following -= basis @ (basis.T @ following)
        if cutoff > threshold:  # what this pass could not resolve goes into the next
            block = np.hstack([following @ weights, block - fresh @ weights])
        else:  # a square root of the weights gives the same norms with fewer columns
            block = following @ np.linalg.cholesky(weights @ weights.T + 1e-3 * threshold * np.eye(rank))
    return basis
