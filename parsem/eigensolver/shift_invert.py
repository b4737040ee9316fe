"""The operator that Krylov-Schur sees: two products with the elements' couplings, and one sparse solve."""

import numpy as np

from parsem.arrays import Floats
from parsem.discretization.coefficients import Case
from parsem.eigensolver.pencil import Pencil
from parsem.eigensolver.skeleton import join


class Couplings:
    """The block-diagonal matrix C from the elements' rims to their poles. Its results last until its next use."""

    def __init__(self, blocks: list[tuple[Floats, slice, slice]], shape: tuple[int, int], *columns: int) -> None:
        self._poles, self._rims = (np.zeros((size, *columns)) for size in shape)
        self._blocks = [(block, self._poles[rows], self._rims[rim]) for block, rows, rim in blocks if len(block)]

    def to_rims(self, on_poles: Floats) -> Floats:
        self._poles[:], self._rims[:] = on_poles, 0
        for block, poles, rim in self._blocks:
            np.dot(block.T, poles, out=rim)
        return self._rims

    def to_poles(self, on_rims: Floats) -> Floats:
        self._rims[:] = on_rims
        # Backwards, since the last blocks are still in the cache.
        for block, poles, rim in reversed(self._blocks):
            np.dot(block, rim, out=poles)
        return self._poles


class ShiftInvert:
    """x ↦ scale · M^(1/2) (A - sM)⁻¹ M^(1/2) x, valid until the pencil is next factored. Collective.

    A rank's part of x is the amplitudes of its elements' poles, then its skeleton nodes.
    """

    def __init__(self, pencil: Pencil, case: Case, shift: float, scale: float) -> None:
        self.pencil, self.shift, self.scale = pencil, shift, scale
        self.below = pencil.count_below(case, shift)
        self._free = pencil.boundary(case).free
        self._root_mass = np.sqrt(pencil.mass) * self._free
        interiors, rims = pencil.form.interiors, pencil.skeleton.spans
        factors = [interior.factors(shift) for interior in interiors]
        self._coupled, self._direct = (join([pair[k] for pair in factors]) for k in (0, 1))
        ends = np.cumsum([0, *(len(interior.coupling) for interior in interiors)])
        self.spans = [slice(start, end) for start, end in zip(ends[:-1], ends[1:], strict=True)]
        self.poles = int(ends[-1])
        self.is_unknown = np.concatenate([np.ones(self.poles, bool), self._free])
        self._shape = (self.poles, rims[-1].stop if rims else 0)
        self._blocks = list(zip((interior.coupling for interior in interiors), self.spans, rims, strict=False))
        self._couplings = Couplings(self._blocks, self._shape)

    def __call__(self, vector: Floats) -> Floats:
        return self._apply(vector, self._couplings)[0]

    def on_columns(self, columns: Floats) -> tuple[Floats, Floats]:
        """The images, and their skeleton parts without the factor M^(1/2)."""
        return self._apply(columns, Couplings(self._blocks, self._shape, columns.shape[1]))

    def _apply(self, vectors: Floats, couplings: Couplings) -> tuple[Floats, Floats]:
        rows = (slice(None), *[None] * (vectors.ndim - 1))
        skeleton, scaled = self.pencil.skeleton, self.scale * vectors
        amplitudes = scaled[: self.poles]
        right = self._root_mass[rows] * scaled[self.poles :]
        right -= self._free[rows] * skeleton.collect(couplings.to_rims(self._coupled[rows] * amplitudes))
        solution = self.pencil.solve(right)
        amplitudes *= self._direct[rows]
        amplitudes -= self._coupled[rows] * couplings.to_poles(skeleton.spread(solution))
        scaled[self.poles :] = self._root_mass[rows] * solution
        return scaled, solution
