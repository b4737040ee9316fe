"""An element's interior as a few poles that are accurate on one band of the spectrum."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import lapack

from parsem.arrays import Floats, Ints
from parsem.methods.element.assembly.element import interface_and_interior
from parsem.methods.element.substructuring.condensation import Condensed
from parsem.numerics import lobatto

# Modes within this many half-widths of the band's middle are kept as they are.
NEAR = 6.0
# The share of the degree at which the modes of a resolved wave begin to fall.
KNEE = 0.4


@dataclass(frozen=True)
class Band:
    middle: float
    half_width: float
    threshold: float  # couplings whose square is below this are dropped
    top_mode: float  # how large an eigenfunction's top Legendre mode may be, relative to the low ones


@dataclass(frozen=True, eq=False)
class Interior:
    """The poles of one element. With t = s - middle, its Schur complement is

        S(s) = rim_block - Σ_near c cᵀ / (Λ - s) - Σ_far t c cᵀ / (1 - t τ).

    The far poles are middle + 1/τ, but τ may vanish, so nothing divides by it.
    """

    source: Condensed
    near: Ints  # the source's modes that are kept; they come first
    coupling: Floats  # (poles, rim)
    rim_block: Floats
    middle: float
    far: Floats  # τ

    @classmethod
    def whole(cls, source: Condensed) -> "Interior":
        return cls(source, np.arange(len(source.poles)), source.coupling, source.rim_block, 0.0, np.empty(0))

    @cached_property
    def single_precision(self) -> Floats:
        return self.coupling.astype(np.float32)

    def factors(self, shift: float) -> tuple[Floats, Floats]:
        """Each pole's g and h: a shift-and-invert step is y = h x - g c·u, where S u = the rim's part - Σ g x c."""
        near = 1 / (self.source.poles[self.near] - shift)
        far = 1 / (1 - (shift - self.middle) * self.far)
        return np.concatenate([near, far]), np.concatenate([near, far * self.far])

    def schur(self, shift: float) -> Floats:
        weights = self.factors(shift)[0]
        weights[len(self.near) :] *= shift - self.middle
        return self.rim_block - (self.coupling.T * weights) @ self.coupling

    def values(self, amplitudes: Floats, rim_values: Floats, eigenvalues: Floats) -> Floats:
        """Eigenvectors on the interior nodes. The far modes follow from the rim, in the unreduced equations."""
        if len(self.near) < len(self.source.poles):
            gaps = eigenvalues - self.source.poles[:, None]
            gaps[self.near] = 1
            near, amplitudes = amplitudes[: len(self.near)], self.source.coupling @ rim_values / gaps
            amplitudes[self.near] = near
        return self.source.interior_values(amplitudes)


def reduce_to_band(source: Condensed, band: Band) -> Interior:
    """Project the far modes on a block Krylov space of T = (Λ - middle)⁻¹, which makes S exact at the middle."""
    offsets = source.poles - band.middle
    is_near = np.abs(offsets) < NEAR * band.half_width
    near, inverse, coupling = np.flatnonzero(is_near), 1 / offsets[~is_near], source.coupling[~is_near]
    start = inverse[:, None] * coupling
    basis = _krylov_basis(inverse * band.half_width, start @ _likely_rims(source.shape, band.top_mode), band.threshold)
    if len(near) + basis.shape[1] >= 0.9 * len(offsets):
        return Interior.whole(source)
    far, rotation = np.linalg.eigh((basis.T * inverse) @ basis)
    poles = np.vstack([source.coupling[near], rotation.T @ (basis.T @ start)])
    return Interior(source, near, poles, source.rim_block - coupling.T @ start, band.middle, far)


@cache
def _likely_rims(shape: tuple[int, ...], top_mode: float) -> Floats:
    """Damps the high modes of values on a rim. Resolved eigenfunctions have little there, and need fewer poles."""
    filters = []
    for size in shape:
        degree = size - 1
        # Differences of Legendre polynomials vanish at the ends, so the rim's values stay on the rim.
        basis = legvander(lobatto.nodes(degree), degree)
        basis[:, 2:] -= basis[:, :-2].copy()
        damping = top_mode ** (np.maximum(np.arange(size) / degree - KNEE, 0) / (1 - KNEE)) ** 1.3
        filters.append(basis * damping @ np.linalg.inv(basis))
    places = np.unravel_index(interface_and_interior(shape)[0], shape)
    return np.prod([matrix[np.ix_(place, place)] for matrix, place in zip(filters, places, strict=True)], axis=0)


def _krylov_basis(step: Floats, block: Floats, threshold: float) -> Floats:
    """An orthonormal basis of block, step · block, step² · block, ..., as far as they exceed the threshold."""
    basis = np.empty((len(block), 0))
    while block.size and basis.shape[1] < len(block):
        gram = block.T @ block
        largest = gram.diagonal().max()
        if largest <= threshold:
            break
        # Pivoted Cholesky finds the rank at a fraction of an SVD's cost, but only to the root of the rounding error.
        floor = max(threshold, 1e-12 * largest)
        factor, pivots, rank, _ = lapack.dpstrf(gram, tol=floor)
        fresh = block[:, pivots[:rank] - 1] @ lapack.dtrtri(np.triu(factor[:rank, :rank]))[0]
        fresh -= basis @ (basis.T @ fresh)
        fresh = fresh @ lapack.dtrtri(np.linalg.cholesky(fresh.T @ fresh).T)[0]
        basis = np.hstack([basis, fresh])
        weights = fresh.T @ block
        following = step[:, None] * fresh
        following -= basis @ (basis.T @ following)
        if floor > threshold:
            block = np.hstack([following @ weights, block - fresh @ weights])
        else:
            block = following @ np.linalg.cholesky(weights @ weights.T + 1e-3 * threshold * np.eye(rank))
    return basis
