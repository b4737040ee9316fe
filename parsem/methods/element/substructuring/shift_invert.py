"""The shift-and-invert operator T = scale · M^(1/2) (A - sM)⁻¹ M^(1/2), by block elimination of the interiors.

A rank's part of a vector is x = (y, z): the modal coordinates y of its elements, and then z = M^(1/2) u on the skeleton
nodes that it owns. With the couplings C, the weights g and h of `Interior.resolvent_weights`, and the skeleton's
factored matrix S, the product T x is computed as

    S u = scale · (M^(1/2) z - Cᵀ g y),        T x = (scale · h y - g C u,  M^(1/2) u).

So a Krylov step takes two products with C and one sparse solve.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from parsem.arrays import Bools, Floats
from parsem.methods.element.coefficients import Subproblem
from parsem.methods.element.substructuring.eigenvectors import ElementVectors
from parsem.methods.element.substructuring.shifted_matrix import Form
from parsem.methods.element.substructuring.skeleton import consecutive_slices, join
from parsem.methods.element.substructuring.system import ElementSystem
from parsem.slicing.engines.protocol import SparseFactors

# Tuning choices for single precision. They affect only the work, since the certificate uses double precision.
# Modes within this many times the operator's scale of the shift cancel too much for it.
CLOSE_MODES = 2.0
# With fewer entries than this in C, it gains nothing.
LEAST_SINGLE_PRECISION_ENTRIES = 100_000
# Outside this range of the operator's scale, as on a domain of extreme size, float32 might overflow or underflow.
SINGLE_PRECISION_SCALES = (1e-10, 1e10)


class CouplingBlock(NamedTuple):
    """One element's block of C."""

    matrix: Floats  # (modes, interface)
    rows: slice  # among the rank's modal coordinates
    columns: slice  # among the rank's skeleton values by element


class Coupling:
    """The block-diagonal matrix C, from interface values by element to modal coordinates. Local.

    It multiplies one vector, or as many columns as `columns` says. Each result is a buffer that the next product
    overwrites, which spares a Krylov step its allocations.
    """

    def __init__(self, blocks: list[CouplingBlock], shape: tuple[int, int], *columns: int, dtype: type = float) -> None:
        self._modal: Floats = np.zeros((shape[0], *columns), dtype)
        self._interface: Floats = np.zeros((shape[1], *columns), dtype)
        self._views = [
            (block.matrix, self._modal[block.rows], self._interface[block.columns])
            for block in blocks
            if len(block.matrix)
        ]

    def to_interfaces(self, modal_coordinates: Floats) -> Floats:
        """Return Cᵀ y."""
        self._modal[:], self._interface[:] = modal_coordinates, 0
        for matrix, modal, interface in self._views:
            np.dot(matrix.T, modal, out=interface)
        return self._interface

    def to_modes(self, interface_values: Floats) -> Floats:
        """Return C u."""
        self._interface[:] = interface_values
        # The order is reversed because the last blocks of the product with Cᵀ are still in the cache.
        for matrix, modal, interface in reversed(self._views):
            np.dot(matrix, interface, out=modal)
        return self._modal


class SinglePrecisionCoupling:
    """C in float32, except for the rows of the modes that are close to the shift. It multiplies one vector. Local.

    A Krylov step is bound by reading C, so this halves its memory traffic, for a relative error near 1e-7.
    """

    def __init__(
        self, blocks: list[CouplingBlock], copies: list[Floats], shape: tuple[int, int], is_close: Bools
    ) -> None:
        single_blocks = [block._replace(matrix=copy) for block, copy in zip(blocks, copies, strict=True)]
        self._single = Coupling(single_blocks, shape, dtype=np.float32)
        self._close = np.flatnonzero(is_close)
        close_blocks = [sparse.coo_matrix(block.matrix[is_close[block.rows]]) for block in blocks]
        self._close_rows = sparse.block_diag(close_blocks, "csr")
        self._close_columns = self._close_rows.T

    def to_interfaces(self, modal_coordinates: Floats) -> Floats:
        """Return Cᵀ y."""
        others = modal_coordinates.copy()
        others[self._close] = 0
        return self._single.to_interfaces(others) + self._close_columns @ modal_coordinates[self._close]

    def to_modes(self, interface_values: Floats) -> Floats:
        """Return C u."""
        result = self._single.to_modes(interface_values).astype(float)
        result[self._close] = self._close_rows @ interface_values
        return result


class ShiftInvert:
    """The `ShiftInvertOperator` of one subproblem, given the factors of its skeleton's matrix at the shift.

    With `single_precision`, `apply` multiplies by C in float32 where that is faster.
    """

    def __init__(
        self,
        system: ElementSystem,
        form: Form,
        subproblem: Subproblem,
        factors: SparseFactors,
        shift: float,
        scale: float,
        single_precision: bool,
    ) -> None:
        self.shift, self.scale = shift, scale
        self._skeleton, self._form, self._subproblem, self._factors = system.skeleton, form, subproblem, factors
        self._is_free = system.boundary_terms(subproblem).is_free
        self._root_mass = np.sqrt(system.mass) * self._is_free
        weights = [interior.resolvent_weights(shift) for interior in form.interiors]
        self._g, self._h = join([g for g, _ in weights]), join([h for _, h in weights])
        self._mode_count = len(self._g)
        self.is_unknown = np.concatenate([np.ones(self._mode_count, bool), self._is_free])

        # The assembled form has no interiors, and then C has no blocks.
        matrices = [interior.coupling for interior in form.interiors]
        rows, columns = consecutive_slices(map(len, matrices)), self._skeleton.element_rows
        self._blocks = [CouplingBlock(*parts) for parts in zip(matrices, rows, columns, strict=False)]
        self._shape = (self._mode_count, columns[-1].stop if columns else 0)
        self._coupling = self._vector_coupling(single_precision)

    def apply(self, vector: Floats) -> Floats:
        """Return T x for one vector. Collective."""
        return self._apply(vector, self._coupling)[0]

    def apply_to_columns(self, columns: Floats) -> tuple[Floats, Floats]:
        """Return T X in double precision, and the (owned, m) solutions u on the skeleton. Collective."""
        return self._apply(columns, Coupling(self._blocks, self._shape, columns.shape[1]))

    def eigenvectors(self, eigenvalues: Floats, images: Floats, solutions: Floats) -> ElementVectors:
        """Split eigenvectors, given as the results of `apply_to_columns`, over the rank's elements. Collective."""
        element_rows = self._skeleton.element_rows
        modal = images[: self._mode_count].copy(order="K")  # a view would keep the skeleton's rows alive
        modal_rows = [block.rows for block in self._blocks] or [slice(0)] * len(element_rows)
        by_element = self._skeleton.scatter(np.ascontiguousarray(solutions))
        return ElementVectors(
            self._subproblem,
            self._form,
            eigenvalues,
            [modal[rows] for rows in modal_rows],
            [by_element[rows] for rows in element_rows],
        )

    def _vector_coupling(self, single_precision: bool) -> Coupling | SinglePrecisionCoupling:
        """Return C for single vectors, in single precision if that is allowed, faster and safe."""
        is_large = sum(block.matrix.size for block in self._blocks) > LEAST_SINGLE_PRECISION_ENTRIES
        least_scale, greatest_scale = SINGLE_PRECISION_SCALES
        if not (single_precision and is_large and least_scale < self.scale < greatest_scale):
            return Coupling(self._blocks, self._shape)
        copies = [interior.single_precision_coupling for interior in self._form.interiors]
        is_close = CLOSE_MODES * self.scale * np.abs(self._h) > 1
        return SinglePrecisionCoupling(self._blocks, copies, self._shape, is_close)

    def _apply(self, vectors: Floats, coupling: Coupling | SinglePrecisionCoupling) -> tuple[Floats, Floats]:
        """Return T x and u, by the formulas at the top of this module, for one vector or for columns."""
        per_row = (slice(None), *[None] * (vectors.ndim - 1))
        g, h, root_mass = self._g[per_row], self._h[per_row], self._root_mass[per_row]
        result = self.scale * vectors
        modal, on_skeleton = result[: self._mode_count], result[self._mode_count :]  # views, updated in place

        right = root_mass * on_skeleton
        right -= self._is_free[per_row] * self._skeleton.assemble(coupling.to_interfaces(g * modal))
        solution = self._factors.solve(right)

        modal *= h
        modal -= g * coupling.to_modes(self._skeleton.scatter(solution))
        on_skeleton[:] = root_mass * solution
        return result, solution
