"""Model reduction of an element's interior to a few modes that are accurate on one band of the spectrum.

The fixed-interface modes near the band are kept. The others are projected on the few directions in which they respond
to the interface at shifts in the band, as in a proper orthogonal decomposition. A Krylov step of the eigensolver then
reads far fewer numbers. The constants here are tuning choices: the error estimate measures the eigenvectors on the
nodes, without the reduction, and so includes whatever error it makes. All is local to a rank.
"""

from dataclasses import dataclass
from functools import cache, cached_property, reduce

import numpy as np
from scipy.linalg import blas, lapack

from parsem.arrays import Floats, Ints
from parsem.methods.element.substructuring.condensation import Condensed
from parsem.numerics.nodal_rules import NodalRule

# Modes within this many half-widths of the band's middle are kept as they are.
NEAR_HALF_WIDTHS = 1.5
# The response is sampled at these shifts, in half-widths from the middle: the roots of a Chebyshev polynomial.
SAMPLED_SHIFTS = np.cos(np.pi * (np.arange(8) + 0.5) / 8)
# A reduction that keeps this fraction of the modes, or more, is not used.
USELESS_FRACTION = 0.9
# A model of the coefficients of a resolved wave: constant up to this fraction of the degree, or up to the mode 2c/π of
# a band-limited rule, and then with a logarithm that falls like this power of the distance.
DECAY_ONSET = 0.4
DECAY_POWER = 1.1


@dataclass(frozen=True)
class Band:
    """An interval of the spectrum, and how accurate a reduction must be on it."""

    middle: float
    half_width: float
    threshold: float  # the squares of the couplings that are dropped may sum to this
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
        # Two products of a matrix with its own transpose take half the work of one general product.
        negative, positive = (
            np.sqrt(np.abs(weights[rows]))[:, None] * self.coupling[rows] for rows in (weights < 0, weights > 0)
        )
        result = negative.T @ negative
        result -= positive.T @ positive
        result += self.interface_block
        return result

    def nodal_values(self, modal_coordinates: Floats, interface_values: Floats, eigenvalues: Floats) -> Floats:
        """Return the (nodes, m) values of m eigenvectors on the element.

        The coordinates of the source's far modes are recovered from the unreduced equations, as y = c·u / (λ - Λ).
        """
        source = self.source
        if len(self.near) == len(source.eigenvalues):
            return source.expand(modal_coordinates, interface_values)
        distances = eigenvalues - source.eigenvalues[:, None]
        distances[self.near] = 1  # these may vanish, and their rows are replaced below
        unreduced = np.divide(source.coupling @ interface_values, distances, out=distances)
        unreduced[self.near] = modal_coordinates[: len(self.near)]
        return source.expand(unreduced, interface_values)


def reduce_to_band(source: Condensed, band: Band) -> Interior:
    """Return an interior that is accurate for shifts in the band, with as few modes as its threshold allows.

    With T = (Λ - middle)⁻¹ on the far modes, their static response CᵀTC goes into the interface block unreduced, so S
    is exact at the middle. The rest of their response at the shift middle + t is t (1 - tT)⁻¹ TC, which is projected.
    """
    offsets = source.eigenvalues - band.middle
    is_near = np.abs(offsets) < NEAR_HALF_WIDTHS * band.half_width
    near, inverse, far_coupling = np.flatnonzero(is_near), 1 / offsets[~is_near], source.coupling[~is_near]
    if not len(inverse):
        return Interior.whole(source)
    response = inverse[:, None] * far_coupling
    filtered = response @ _interface_filter(source, band.top_coefficient)
    basis = _response_basis(inverse * band.half_width, filtered, band.threshold)
    if len(near) + basis.shape[1] >= USELESS_FRACTION * len(offsets):
        return Interior.whole(source)
    taus, coupling = np.empty(0), source.coupling[near]
    if basis.size:
        taus, rotation, failed = lapack.dsygvd((basis.T * inverse) @ basis, basis.T @ basis)
        if failed:
            return Interior.whole(source)
        coupling = np.vstack([coupling, rotation.T @ (basis.T @ response)])
    return Interior(source, near, coupling, source.interface_block - far_coupling.T @ response, band.middle, taus)


def _response_basis(diagonal: Floats, block: Floats, threshold: float) -> Floats:
    """Return a well-conditioned basis of the columns of (1 - tD)⁻¹ B, for B = `block`, D = `diagonal` and |t| ≤ 1.

    The mean of |t| (1 - tD)⁻¹ B Bᵀ (1 - tD)⁻¹ over t is the entrywise product of BBᵀ with a matrix of low rank. Its
    pivoted Cholesky factor is such a basis, once it has a unit diagonal. It ends where the remaining trace is within
    the threshold.
    """
    samples = np.sqrt(np.abs(SAMPLED_SHIFTS) / len(SAMPLED_SHIFTS)) / (1 - np.outer(diagonal, SAMPLED_SHIFTS))
    gram = blas.dsyrk(1.0, block.T, trans=True, lower=True)
    gram *= blas.dsyrk(1.0, samples.T, trans=True, lower=True)
    if gram.trace() <= threshold:
        return np.empty((len(block), 0))
    factor, pivots, rank, _ = lapack.dpstrf(gram, tol=threshold / len(gram), lower=True, overwrite_a=True)
    remaining_traces = np.cumsum(np.einsum("ij,ij->j", factor[:, :rank], factor[:, :rank])[::-1])
    rank = int(np.sum(remaining_traces > threshold))
    basis = np.empty((len(block), rank))
    basis[pivots - 1] = factor[:, :rank] / factor.diagonal()[:rank]
    return basis


def _interface_filter(source: Condensed, top_coefficient: float) -> Floats:
    """Return the (interface, interface) matrix that damps the high modes of values on an interface.

    A resolved eigenfunction has little in them, so the response to them needs less accuracy, and fewer modes.
    """
    indices = np.unravel_index(source.layout.interface, source.layout.shape)
    filters = [_line_filter(rule, top_coefficient) for rule in source.rules]
    return reduce(np.multiply, [matrix[index][:, index] for matrix, index in zip(filters, indices, strict=True)])


@cache
def _line_filter(rule: NodalRule, top_coefficient: float) -> Floats:
    """Return the (p + 1, p + 1) matrix that damps the high modes of values on one line, and keeps those at its ends."""
    # The first two functions are linear. The others are the integrals of the modes, less their linear interpolants.
    ends = np.stack([1 - rule.nodes, 1 + rule.nodes], axis=1) / 2
    basis = rule.basis - ends @ rule.basis[[0, -1]]
    basis[:, :2] = ends
    onset = max(DECAY_ONSET, 2 * rule.bandwidth / np.pi / rule.degree)
    past_onset = np.maximum(np.arange(rule.degree + 1) / rule.degree - onset, 0) / (1 - onset)
    return basis * top_coefficient ** (past_onset**DECAY_POWER) @ np.linalg.inv(basis)
