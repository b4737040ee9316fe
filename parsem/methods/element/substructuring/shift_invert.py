"""The operator that Krylov-Schur sees: two products with the elements' couplings, and one sparse solve."""

import numpy as np
from scipy import sparse

from parsem.arrays import Bools, Floats
from parsem.methods.element.coefficients import Subproblem
from parsem.methods.element.substructuring.pencil import Pencil
from parsem.methods.element.substructuring.skeleton import join

Block = tuple[Floats, slice, slice]  # an element's coupling, its poles and its rim

# Poles within this many times the operator's scale of the shift cancel too much for single precision.
CLOSE = 2.0


class Couplings:
    """The block-diagonal matrix C from the elements' rims to their poles. Its results last until its next use."""

    def __init__(self, blocks: list[Block], shape: tuple[int, int], *columns: int, dtype: type = float) -> None:
        self._poles: Floats = np.zeros((shape[0], *columns), dtype)
        self._rims: Floats = np.zeros((shape[1], *columns), dtype)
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


class RoughCouplings:
    """C in single precision, but for a few close poles. A step is bound by memory, and C is most of what it reads."""

    def __init__(self, blocks: list[Block], single: list[Floats], shape: tuple[int, int], is_close: Bools) -> None:
        halved = [(block, poles, rim) for block, (_, poles, rim) in zip(single, blocks, strict=True)]
        self._most, self._close = Couplings(halved, shape, dtype=np.float32), np.flatnonzero(is_close)
        self._rows = sparse.block_diag([sparse.coo_matrix(block[is_close[poles]]) for block, poles, _ in blocks], "csr")
        self._columns = self._rows.T

    def to_rims(self, on_poles: Floats) -> Floats:
        others = on_poles.copy()
        others[self._close] = 0
        return self._most.to_rims(others) + self._columns @ on_poles[self._close]

    def to_poles(self, on_rims: Floats) -> Floats:
        result = self._most.to_poles(on_rims).astype(float)
        result[self._close] = self._rows @ on_rims
        return result


class ShiftInvert:
    """x ↦ scale · M^(1/2) (A - sM)⁻¹ M^(1/2) x, valid until the pencil is next factored. Collective.

    A rank's part of x is the amplitudes of its elements' poles, then its skeleton nodes.
    """

    def __init__(self, pencil: Pencil, case: Subproblem, shift: float, scale: float) -> None:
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
        self._exact = Couplings(self._blocks, self._shape)
        self._couplings: Couplings | RoughCouplings = self._exact

    def roughen(self, is_rough: bool) -> None:
        """Let single vectors take errors of about 1e-7, if that is faster. Columns stay exact."""
        self._couplings = self._exact
        # Single precision also has a narrow range, which a domain of extreme size would leave.
        if is_rough and sum(block.size for block, _, _ in self._blocks) > 100_000 and 1e-10 < self.scale < 1e10:
            single = [interior.single_precision for interior in self.pencil.form.interiors]
            is_close = CLOSE * self.scale * np.abs(self._direct) > 1
            self._couplings = RoughCouplings(self._blocks, single, self._shape, is_close)

    def __call__(self, vector: Floats) -> Floats:
        return self._apply(vector, self._couplings)[0]

    def on_columns(self, columns: Floats) -> tuple[Floats, Floats]:
        """The images, and their skeleton parts without the factor M^(1/2)."""
        return self._apply(columns, Couplings(self._blocks, self._shape, columns.shape[1]))

    def _apply(self, vectors: Floats, couplings: Couplings | RoughCouplings) -> tuple[Floats, Floats]:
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
