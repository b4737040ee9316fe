"""The shift-and-invert operator T = scale · M^(1/2) (A - sM)⁻¹ M^(1/2), by block elimination of the interiors.

A rank's part of a vector is x = (y, z): the modal coordinates y of its elements, with congruent ones together, and
then z = M^(1/2) u on the skeleton nodes that it owns. With the couplings C, the weights g and h of
`Interior.resolvent_weights`, and the skeleton's factored matrix S, the product T x is computed as

    S u = scale · (M^(1/2) z - Cᵀ g y),        T x = (scale · h y - g C u,  M^(1/2) u).

So a Krylov step takes two products with C and one sparse solve.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from parsem.arrays import Bools, Floats, Ints
from parsem.methods.element.coefficients import Subproblem
from parsem.methods.element.substructuring.eigenvectors import ElementVectors
from parsem.methods.element.substructuring.reduction import Interior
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
    """The blocks of C of some congruent elements, which follow each other in the modal coordinates."""

    interior: Interior
    copies: int
    rows: slice  # among the rank's modal coordinates


class Coupling:
    """The block-diagonal matrix C, from interface values by element to modal coordinates. Local.

    `order` lists the interface values in the order of the blocks. It multiplies one vector, or as many columns as
    `columns` says. A result may be a buffer that the next product overwrites, which spares a Krylov step allocations.
    """

    def __init__(self, blocks: list[CouplingBlock], order: Ints, *columns: int, single_precision: bool = False) -> None:
        dtype = np.float32 if single_precision else float
        self._order, self._inverse_order = order, np.argsort(order)
        self._modal: Floats = np.zeros((blocks[-1].rows.stop if blocks else 0, *columns), dtype)
        self._interface: Floats = np.zeros((len(order), *columns), dtype)
        # Each product is stored as its two factors and its result.
        self._to_interfaces: list[tuple[Floats, Floats, Floats]] = []
        self._to_modes: list[tuple[Floats, Floats, Floats]] = []
        sizes = [block.copies * block.interior.coupling.shape[1] for block in blocks]
        for (interior, copies, rows), own in zip(blocks, consecutive_slices(sizes), strict=True):
            matrix = interior.single_precision_coupling if single_precision else interior.coupling
            modal, interface = self._modal[rows], self._interface[own]
            if copies > 1 and len(matrix):
                modal, interface = (part.reshape(copies, -1, *columns) for part in (modal, interface))
            if copies > 1 and len(matrix) and not columns:  # one matrix product serves all the copies
                self._to_interfaces.append((modal, matrix, interface))
                self._to_modes.append((interface, matrix.T, modal))
            elif len(matrix):
                self._to_interfaces.append((matrix.T, modal, interface))
                self._to_modes.append((matrix, interface, modal))
        # The last blocks of the product with Cᵀ are still in the cache when that with C begins.
        self._to_modes.reverse()
        self._multiply: Callable[..., object] = np.matmul if columns else np.dot

    def to_interfaces(self, weights: Floats, modal_coordinates: Floats) -> Floats:
        """Return Cᵀ (weights · y)."""
        np.multiply(weights, modal_coordinates, out=self._modal)
        self._interface[:] = 0
        for left, right, result in self._to_interfaces:
            self._multiply(left, right, result)
        return self._interface[self._inverse_order]

    def to_modes(self, weights: Floats, interface_values: Floats) -> Floats:
        """Return weights · C u."""
        self._interface[:] = interface_values[self._order]
        for left, right, result in self._to_modes:
            self._multiply(left, right, result)
        return weights * self._modal


class SinglePrecisionCoupling:
    """C in float32, except for the rows of the modes that are close to the shift. It multiplies one vector. Local.

    A Krylov step is bound by reading C, so this halves its memory traffic, for a relative error near 1e-7.
    """

    def __init__(self, blocks: list[CouplingBlock], order: Ints, is_close: Bools) -> None:
        self._single, self._close = Coupling(blocks, order, single_precision=True), np.flatnonzero(is_close)
        self._is_not_close = 1.0 - is_close
        values, columns, lengths = [], [], []
        sizes = [block.copies * block.interior.coupling.shape[1] for block in blocks]
        for (interior, copies, rows), own in zip(blocks, consecutive_slices(sizes), strict=True):
            close = interior.coupling[is_close[rows][: len(interior.coupling)]]
            values.append(np.tile(close.ravel(), copies))
            columns.append(np.repeat(order[own].reshape(copies, -1), len(close), axis=0).ravel())
            lengths += [close.shape[1]] * (copies * len(close))
        arrays = join(values), join(columns, int), np.cumsum([0, *lengths])
        self._close_rows = sparse.csr_matrix(arrays, (len(self._close), len(order)))
        self._close_columns = self._close_rows.T

    def to_interfaces(self, weights: Floats, modal_coordinates: Floats) -> Floats:
        """Return Cᵀ (weights · y)."""
        result = self._close_columns @ (weights[self._close] * modal_coordinates[self._close])
        result += self._single.to_interfaces(weights * self._is_not_close, modal_coordinates)
        return result

    def to_modes(self, weights: Floats, interface_values: Floats) -> Floats:
        """Return weights · C u."""
        result = self._single.to_modes(weights, interface_values)
        result[self._close] = weights[self._close] * (self._close_rows @ interface_values)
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
        # The assembled form has no interiors, and then C has no blocks.
        groups, element_rows = form.congruent_positions, self._skeleton.element_rows
        rows = consecutive_slices(len(interior.coupling) * len(positions) for interior, positions in groups.items())
        self._blocks = [CouplingBlock(each, len(groups[each]), own) for each, own in zip(groups, rows, strict=True)]
        self._positions = [position for positions in groups.values() for position in positions]
        ordered_rows = [element_rows[position] for position in self._positions] or element_rows
        self._order = join([np.arange(own.start, own.stop) for own in ordered_rows], int)

        weights = [np.tile(block.interior.resolvent_weights(shift), block.copies) for block in self._blocks]
        self._g, self._h = join([g for g, _ in weights]), join([h for _, h in weights])
        self._mode_count = len(self._g)
        self.is_unknown = np.concatenate([np.ones(self._mode_count, bool), self._is_free])
        self._diagonal = scale * np.concatenate([self._h, self._root_mass])
        self._scale_if_free = scale * self._is_free
        self._coupling = self._vector_coupling(single_precision)

    def apply(self, vector: Floats) -> Floats:
        """Return T x for one vector. Collective."""
        return self._apply(vector, self._coupling)[0]

    def apply_to_columns(self, columns: Floats) -> tuple[Floats, Floats]:
        """Return T X in double precision, and the (owned, m) solutions u on the skeleton. Collective."""
        return self._apply(columns, Coupling(self._blocks, self._order, columns.shape[1]))

    def eigenvectors(self, eigenvalues: Floats, images: Floats, solutions: Floats) -> ElementVectors:
        """Split eigenvectors, given as the results of `apply_to_columns`, over the rank's elements. Collective."""
        element_rows = self._skeleton.element_rows
        modal = [images[:0].copy()] * len(element_rows)
        rows = consecutive_slices(len(self._form.interiors[position].coupling) for position in self._positions)
        for position, own in zip(self._positions, rows, strict=True):
            modal[position] = images[own][: len(self._form.interiors[position].near)].copy()
        by_element = self._skeleton.scatter(np.ascontiguousarray(solutions))
        return ElementVectors(
            self._subproblem,
            self._form,
            eigenvalues,
            modal,
            [by_element[rows] for rows in element_rows],
        )

    def split(self, eigenvalues: Floats, columns: Floats) -> ElementVectors:
        """Split any (n, m) approximate eigenvectors x over the rank's elements. Collective."""
        root_mass = np.where(self._is_free, self._root_mass, 1)[:, None]
        return self.eigenvectors(eigenvalues, columns, columns[self._mode_count :] / root_mass)

    def _vector_coupling(self, single_precision: bool) -> Coupling | SinglePrecisionCoupling:
        """Return C for single vectors, in single precision if that is allowed, faster and safe."""
        is_large = (
            sum(block.copies * block.interior.coupling.size for block in self._blocks) > LEAST_SINGLE_PRECISION_ENTRIES
        )
        least_scale, greatest_scale = SINGLE_PRECISION_SCALES
        if not (single_precision and is_large and least_scale < self.scale < greatest_scale):
            return Coupling(self._blocks, self._order)
        is_close = CLOSE_MODES * self.scale * np.abs(self._h) > 1
        return SinglePrecisionCoupling(self._blocks, self._order, is_close)

    def _apply(self, vectors: Floats, coupling: Coupling | SinglePrecisionCoupling) -> tuple[Floats, Floats]:
        """Return T x and u, by the formulas at the top of this module, for one vector or for columns."""
        per_row = (slice(None), *[None] * (vectors.ndim - 1))
        g, count = self._g[per_row], self._mode_count
        result = self._diagonal[per_row] * vectors
        modal, on_skeleton = result[:count], result[count:]  # views, updated in place

        on_skeleton -= self._scale_if_free[per_row] * self._skeleton.assemble(
            coupling.to_interfaces(g, vectors[:count])
        )
        solution = self._factors.solve(on_skeleton)

        modal -= coupling.to_modes(g, self._skeleton.scatter(solution))
        np.multiply(self._root_mass[per_row], solution, out=on_skeleton)
        return result, solution
