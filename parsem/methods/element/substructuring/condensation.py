"""Static condensation of an element's interior, in a form that serves every shift.

With the subscripts i for interior and b for interface nodes, the fixed-interface eigenproblem is

    M_ii^(-1/2) A_ii M_ii^(-1/2) = Q Λ Qᵀ.

The mass matrix is diagonal, so it does not couple i to b. With C = Qᵀ M_ii^(-1/2) A_ib, eliminating the interior from
A - sM leaves the Schur complement A_bb - s M_bb - Cᵀ (Λ - s)⁻¹ C. Everything here is local to a rank.
"""

import math
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy.linalg import eigh

from parsem.arrays import Floats, Ints
from parsem.methods.element.assembly.element import Element
from parsem.methods.element.coefficients import wavenumber_squared
from parsem.methods.element.substructuring.congruence import are_equal
from parsem.methods.element.substructuring.layout import NodeLayout
from parsem.methods.element.substructuring.low_modes import expected_size, low_modes
from parsem.numerics import lobatto
from parsem.numerics.nodal_rules import Rules, quadrature
from parsem.numerics.weyl import bulk_count

# Modes in single precision add noise of about this relative energy to an eigenvector, in modes up to the highest.
# Derived: the square of their rounding error.
SINGLE_PRECISION_NOISE = 1e-14


@dataclass(frozen=True, eq=False)
class Condensed:
    """An element in the basis of its n fixed-interface modes. Congruent elements share one.

    A very large interior may have fewer modes here than nodes. They represent it only at shifts below `shift_limit`.
    """

    rules: Rules
    layout: NodeLayout
    eigenvalues: Floats  # (n,): the fixed-interface eigenvalues Λ
    factors: tuple[Floats, ...]  # Q, either whole or as the factors of a Kronecker product
    coupling: Floats  # (n, interface): C
    interface_block: Floats  # (interface, interface): A_bb, less the static response of any modes that are left out
    scaling: Floats  # (interior,): the diagonal of M_ii^(-1/2)
    shift_limit: float = math.inf

    def expand(self, modal_coordinates: Floats, interface_values: Floats) -> Floats:
        """Return (nodes, m) values from those on the interface, and from (n, m) modal coordinates y inside."""
        layout, count = self.layout, interface_values.shape[1]
        has_dropped_nodes = len(layout.interface) + len(layout.interior) < math.prod(layout.shape)
        values = (np.zeros if has_dropped_nodes else np.empty)((*layout.shape, count))
        inside = values[layout.inside]
        unscaled = _kronecker_product(self.factors, modal_coordinates).reshape(inside.shape)
        np.multiply(self.scaling.reshape(*inside.shape[:-1], 1), unscaled, out=inside)
        values = values.reshape(-1, count)
        values[layout.interface] = interface_values
        return values


def condense(element: Element, layout: NodeLayout, shift_limit: float = math.inf, noise: float = 0.0) -> Condensed:
    """Condense an element for shifts below the limit, in the cheapest way: axis by axis, by its low modes, or in full.

    Q only serves to expand eigenvectors. It is kept in single precision if that adds less than `noise` to their
    Rayleigh quotients.
    """
    scaling = element.mass.ravel()[layout.interior] ** -0.5
    if matrices := separate(element, layout):
        spectra, factors = zip(*map(np.linalg.eigh, matrices), strict=True)
        eigenvalues = reduce(np.add.outer, spectra).ravel()
        return _in_modal_basis(
            element, layout, eigenvalues, factors, _interface_columns(element, layout.interface), scaling
        )

    if truncated := _condense_low_modes(element, layout, scaling, shift_limit):
        return truncated

    block, columns = _dense_blocks(element, layout, scaling)
    # In place, which needs three copies of the matrix where NumPy needs five.
    eigenvalues, modes = (
        eigh(block.T, overwrite_a=True, check_finite=False, driver="evd") if block.size else np.linalg.eigh(block)
    )
    condensed = _in_modal_basis(element, layout, eigenvalues, (modes,), columns, scaling)
    if SINGLE_PRECISION_NOISE * np.abs(eigenvalues).max(initial=0) < noise:
        return replace(condensed, factors=(modes.astype(np.float32),))
    return condensed


def separate(element: Element, layout: NodeLayout) -> list[Floats] | None:
    """Return one matrix per axis whose Kronecker sum is the scaled interior block, or None if there are none.

    They exist if the element is a rectangular box and its potential is a sum of functions of one coordinate each.
    """
    dimension = len(element.shape)
    stiffness_ratios = [weight / element.mass for weight in element.metric.values()]
    if len(stiffness_ratios) > dimension or not len(layout.interior):  # the axes are skew, or there is no interior
        return None
    jacobian = element.mass / quadrature(element.rules)
    if not all(are_equal(field, field.mean()) for field in [jacobian, *stiffness_ratios]):
        return None

    # If V is such a sum, its terms are its means over the other axes, up to a constant that they share equally.
    potential = element.potential[layout.inside]
    terms = [
        np.moveaxis(potential, axis, 0).reshape(size, -1).mean(axis=1) - potential.mean() * (1 - 1 / dimension)
        for axis, size in enumerate(potential.shape)
    ]
    if not are_equal(potential, reduce(np.add.outer, terms)):
        return None

    matrices = []
    for rule, inside, ratio, term in zip(element.rules, layout.inside, stiffness_ratios, terms, strict=True):
        root_weights = np.sqrt(rule.weights)
        derivative = (root_weights[:, None] * rule.derivative / root_weights)[:, inside]
        matrices.append(ratio.mean() * derivative.T @ derivative + np.diag(term))
    return matrices


def _condense_low_modes(element: Element, layout: NodeLayout, scaling: Floats, shift_limit: float) -> Condensed | None:
    """Condense an element for shifts below the limit only. Return None if that would not be cheaper, or fails."""
    interface, interior = layout.interface, layout.interior
    dimension = len(element.shape)
    modes_below = bulk_count(
        wavenumber_squared(shift_limit, element.potential.ravel()), element.mass.ravel(), dimension
    )
    if not expected_size(len(interior), len(interface), modes_below) < len(interior):
        return None
    block, columns = _dense_blocks(element, layout, scaling)
    # No fixed-interface eigenvalue is below min V. The second term keeps the range of shifts from being empty.
    bottom = min(element.potential.min(), shift_limit - element.mass.sum() ** (-2 / dimension))
    low = low_modes(block, scaling[:, None] * columns[interior], bottom, shift_limit)
    if low is None:
        return None
    interface_block = columns[interface] - low.static
    return Condensed(
        element.rules, layout, low.eigenvalues, (low.modes,), low.coupling, interface_block, scaling, shift_limit
    )


def _in_modal_basis(
    element: Element,
    layout: NodeLayout,
    eigenvalues: Floats,
    factors: tuple[Floats, ...],
    columns: Floats,
    scaling: Floats,
) -> Condensed:
    """Return the condensed element, given all its modes and the (nodes, interface) columns of its matrix."""
    interface, interior = layout.interface, layout.interior
    coupling = _kronecker_product(tuple(factor.T for factor in factors), scaling[:, None] * columns[interior])
    return Condensed(element.rules, layout, eigenvalues, factors, coupling, columns[interface], scaling)


def _interface_columns(element: Element, interface: Ints) -> Floats:
    """Return the (nodes, interface) columns of the element's matrix, without forming the others."""
    units = np.zeros((element.mass.size, len(interface)))
    units[interface, np.arange(len(interface))] = 1
    return element.apply(units.reshape(*element.shape, -1)).reshape(units.shape)


def _dense_blocks(element: Element, layout: NodeLayout, scaling: Floats) -> tuple[Floats, Floats]:
    """Return M_ii^(-1/2) A_ii M_ii^(-1/2), and the (nodes, interface) columns of the element's matrix."""
    matrix = element.dense_matrix()
    block = matrix.reshape(element.shape * 2)[layout.inside * 2].copy().reshape(len(scaling), len(scaling))
    block *= scaling
    block *= scaling[:, None]
    return block, matrix[layout.interface].T


def _kronecker_product(factors: tuple[Floats, ...], columns: Floats) -> Floats:
    """Return (F_1 ⊗ ... ⊗ F_d) times some columns, by applying one factor at a time."""
    if len(factors) == 1:
        return factors[0] @ columns.astype(factors[0].dtype, copy=False)
    if not columns.size:
        return columns
    values = columns.reshape(*map(len, factors), -1)
    for axis, factor in enumerate(factors):
        values = lobatto.along(factor, values, axis)
    return values.reshape(columns.shape)
