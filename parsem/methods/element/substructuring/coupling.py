"""The couplings C of a rank's interiors to their interfaces, times a weight for each mode, as a linear operator.

C is block diagonal, from interface values by element to modal coordinates. Everything here is local to a rank.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from parsem.arrays import Bools, Floats, Ints
from parsem.methods.element.substructuring.reduction import Interior
from parsem.methods.element.substructuring.skeleton import consecutive_slices, join


class CouplingBlock(NamedTuple):
    """The blocks of C of some congruent elements, which follow each other in the modal coordinates."""

    interior: Interior
    copies: int
    rows: slice  # among the rank's modal coordinates


class Coupling:
    """The product g C, for one vector or for as many columns as `columns` says.

    `order` lists the interface values in the order of the blocks. A result may be a buffer that the next product
    overwrites, which spares a Krylov step allocations.
    """

    def __init__(
        self, blocks: list[CouplingBlock], order: Ints, weights: Floats, *columns: int, single_precision: bool = False
    ) -> None:
        dtype = np.float32 if single_precision else float
        self._weights = weights[:, None] if columns else weights
        self._order: Ints | slice = slice(None)
        self._inverse_order: Ints | slice = slice(None)
        if (np.diff(order) < 0).any():
            self._order, self._inverse_order = order, np.argsort(order)
        self._modal: Floats = np.empty((len(weights), *columns), dtype)
        # The rows of `_forces` that belong to an element without modes stay zero.
        self._values, self._forces = np.zeros((2, len(order), *columns), dtype)
        self._to_interfaces: list[Callable[[], object]] = []
        self._to_modes: list[Callable[[], object]] = []
        for (interior, copies, rows), own in zip(blocks, _interface_rows(blocks), strict=True):
            matrix = interior.single_precision_coupling if single_precision else interior.coupling
            if not len(matrix):
                continue
            modal, values, forces = (
                part.reshape(copies, -1, *columns) for part in (self._modal[rows], self._values[own], self._forces[own])
            )
            if columns:
                self._to_interfaces.append(partial(np.matmul, matrix.T, modal, forces))
                self._to_modes.append(partial(np.matmul, matrix, values, modal))
            else:  # one matrix product serves all the copies
                self._to_interfaces.append(partial(modal.dot, matrix, forces))
                self._to_modes.append(partial(values.dot, matrix.T, modal))
        # The last blocks of the product with Cᵀ are still in the cache when that with C begins.
        self._to_modes.reverse()

    def to_interfaces(self, modal_coordinates: Floats) -> Floats:
        """Return Cᵀ g y."""
        np.multiply(self._weights, modal_coordinates, out=self._modal)
        for product in self._to_interfaces:
            product()
        return self._forces[self._inverse_order]

    def to_modes(self, interface_values: Floats) -> Floats:
        """Return g C u."""
        self._values[:] = interface_values[self._order]
        for product in self._to_modes:
            product()
        return self._weights * self._modal


class SinglePrecisionCoupling:
    """The product g C for one vector, in float32 except for the rows of the modes that are close to the shift.

    A Krylov step is bound by reading C, so this halves its memory traffic, for a relative error near 1e-7.
    """

    def __init__(self, blocks: list[CouplingBlock], order: Ints, weights: Floats, is_close: Bools) -> None:
        self._single = Coupling(blocks, order, np.where(is_close, 0, weights), single_precision=True)
        self._close = np.flatnonzero(is_close)
        values, columns, lengths = [], [], []
        for (interior, copies, rows), own in zip(blocks, _interface_rows(blocks), strict=True):
            chosen = is_close[rows][: len(interior.coupling)]
            close = weights[rows][: len(chosen)][chosen, None] * interior.coupling[chosen]
            values.append(np.tile(close.ravel(), copies))
            columns.append(np.repeat(order[own].reshape(copies, -1), len(close), axis=0).ravel())
            lengths += [close.shape[1]] * (copies * len(close))
        arrays = join(values), join(columns, int), np.cumsum([0, *lengths])
        self._close_rows = sparse.csr_matrix(arrays, (len(self._close), len(order)))
        self._close_columns = self._close_rows.T

    def to_interfaces(self, modal_coordinates: Floats) -> Floats:
        """Return Cᵀ g y."""
        result = self._close_columns * modal_coordinates[self._close]
        result += self._single.to_interfaces(modal_coordinates)
        return result

    def to_modes(self, interface_values: Floats) -> Floats:
        """Return g C u."""
        result = self._single.to_modes(interface_values)
        result[self._close] = self._close_rows * interface_values
        return result


def _interface_rows(blocks: list[CouplingBlock]) -> list[slice]:
    """Return the rows that each block has among the interface values, once these are in the order of the blocks."""
    return consecutive_slices(block.copies * block.interior.coupling.shape[1] for block in blocks)
