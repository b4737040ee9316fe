"""Static condensation of an element's interior, in a form that serves every shift and every boundary condition.

With the subscripts i for interior and b for interface nodes, the fixed-interface eigenproblem is

    M_ii^(-1/2) A_ii M_ii^(-1/2) = Q Λ Qᵀ.

The mass matrix is diagonal, so it does not couple i to b. With C = Qᵀ M_ii^(-1/2) A_ib, eliminating the interior from
A - sM leaves the Schur complement A_bb - s M_bb - Cᵀ (Λ - s)⁻¹ C. Everything here is local to a rank.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.linalg import eigh

from parsem.arrays import Floats
from parsem.methods.element.assembly.element import Element, interface_and_interior
from parsem.methods.element.coefficients import wavenumber_squared
from parsem.methods.element.substructuring.low_modes import SMALLEST_INTERIOR, expected_size, low_modes
from parsem.numerics import lobatto
from parsem.numerics.nodal_rules import Rules, quadrature
from parsem.numerics.weyl import bulk_count

# Two arrays of an element's data count as equal if they differ by less than this, relative to their largest entry.
# A heuristic choice, some thousands of rounding errors. The error estimate uses each element's own data.
EQUALITY_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Condensed:
    """An element in the basis of its n fixed-interface modes. Congruent elements share one.

    A very large interior may have fewer modes here than nodes. They represent it only at shifts below `shift_limit`.
    """

    rules: Rules
    eigenvalues: Floats  # (n,): the fixed-interface eigenvalues Λ
    factors: tuple[Floats, ...]  # Q, either whole or as the factors of a Kronecker product
    coupling: Floats  # (n, interface): C
    interface_block: Floats  # (interface, interface): A_bb, less the static response of any modes that are left out
    scaling: Floats  # (interior,): the diagonal of M_ii^(-1/2)
    shift_limit: float = math.inf

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the element's grid of nodes."""
        return tuple(rule.degree + 1 for rule in self.rules)

    def interior_values(self, modal_coordinates: Floats) -> Floats:
        """Return the (interior, m) nodal values M_ii^(-1/2) Q y of (n, m) modal coordinates y."""
        return self.scaling[:, None] * _kronecker_product(self.factors, modal_coordinates)


def condense_all(elements: list[Element], shift_limit: float = math.inf) -> list[Condensed]:
    """Condense each element, for shifts below `shift_limit`. Congruent elements are condensed only once."""
    known: dict[tuple, list[tuple[Element, Condensed]]] = {}
    result = []
    for element in elements:
        # Sums in single precision make a key that congruent elements nearly always share, and others seldom do.
        sums = [element.mass.sum(), element.potential.mean(), element.metric[0, 0].sum()]
        candidates = known.setdefault((element.rules, *element.metric, *np.array(sums, np.float32)), [])
        condensed = next((done for other, done in candidates if _are_congruent(element, other)), None)
        if condensed is None:
            condensed = _condense(element, shift_limit)
            candidates.append((element, condensed))
        result.append(condensed)
    return result


def separate(element: Element) -> list[Floats] | None:
    """Return one matrix per axis whose Kronecker sum is the scaled interior block, or None if there are none.

    They exist if the element is a rectangular box and its potential is a sum of functions of one coordinate each.
    """
    dimension = len(element.shape)
    stiffness_ratios = [weight / element.mass for weight in element.metric.values()]
    if len(stiffness_ratios) > dimension or min(element.shape) < 3:  # the axes are skew, or there is no interior
        return None
    jacobian = element.mass / quadrature(element.rules)
    if not all(_are_equal(field, field.mean()) for field in [jacobian, *stiffness_ratios]):
        return None

    # If V is such a sum, its terms are its means over the other axes, up to a constant that they share equally.
    potential = element.potential[(slice(1, -1),) * dimension]
    terms = [
        np.moveaxis(potential, axis, 0).reshape(size, -1).mean(axis=1) - potential.mean() * (1 - 1 / dimension)
        for axis, size in enumerate(potential.shape)
    ]
    if not _are_equal(potential, reduce(np.add.outer, terms)):
        return None

    matrices = []
    for rule, ratio, term in zip(element.rules, stiffness_ratios, terms, strict=True):
        root_weights = np.sqrt(rule.weights)
        derivative = (root_weights[:, None] * rule.derivative / root_weights)[:, 1:-1]
        matrices.append(ratio.mean() * derivative.T @ derivative + np.diag(term))
    return matrices


def _condense(element: Element, shift_limit: float) -> Condensed:
    """Condense one element by the cheapest way that applies: axis by axis, by its low modes, or in full."""
    interior = interface_and_interior(element.shape)[1]
    scaling = element.mass.ravel()[interior] ** -0.5
    if matrices := separate(element):
        spectra, factors = zip(*map(np.linalg.eigh, matrices), strict=True)
        eigenvalues = reduce(np.add.outer, spectra).ravel()
        return _in_modal_basis(element, eigenvalues, factors, _interface_columns(element), scaling)

    if truncated := _condense_low_modes(element, scaling, shift_limit):
        return truncated

    block, columns = _dense_blocks(element, scaling)
    if len(block) < SMALLEST_INTERIOR:
        eigenvalues, modes = np.linalg.eigh(block)
    else:  # in place, which needs three copies of the matrix where NumPy needs five
        eigenvalues, modes = eigh(block.T, overwrite_a=True, check_finite=False, driver="evd")
    return _in_modal_basis(element, eigenvalues, (modes,), columns, scaling)


def _condense_low_modes(element: Element, scaling: Floats, shift_limit: float) -> Condensed | None:
    """Condense an element for shifts below the limit only. Return None if that would not be cheaper, or fails."""
    interface, interior = interface_and_interior(element.shape)
    dimension = len(element.shape)
    modes_below = bulk_count(
        wavenumber_squared(shift_limit, element.potential.ravel()), element.mass.ravel(), dimension
    )
    if not expected_size(len(interior), len(interface), modes_below) < len(interior):
        return None
    block, columns = _dense_blocks(element, scaling)
    # No fixed-interface eigenvalue is below min V. The second term keeps the range of shifts from being empty.
    bottom = min(element.potential.min(), shift_limit - element.mass.sum() ** (-2 / dimension))
    low = low_modes(block, scaling[:, None] * columns[interior], bottom, shift_limit)
    if low is None:
        return None
    interface_block = columns[interface] - low.static
    return Condensed(element.rules, low.eigenvalues, (low.modes,), low.coupling, interface_block, scaling, shift_limit)


def _in_modal_basis(
    element: Element, eigenvalues: Floats, factors: tuple[Floats, ...], columns: Floats, scaling: Floats
) -> Condensed:
    """Return the condensed element, given all its modes and the (nodes, interface) columns of its matrix."""
    interface, interior = interface_and_interior(element.shape)
    coupling = _kronecker_product(tuple(factor.T for factor in factors), scaling[:, None] * columns[interior])
    return Condensed(element.rules, eigenvalues, factors, coupling, columns[interface], scaling)


def _interface_columns(element: Element) -> Floats:
    """Return the (nodes, interface) columns of the element's matrix, without forming the others."""
    interface = interface_and_interior(element.shape)[0]
    units = np.zeros((element.mass.size, len(interface)))
    units[interface, np.arange(len(interface))] = 1
    return element.apply(units.reshape(*element.shape, -1)).reshape(units.shape)


def _dense_blocks(element: Element, scaling: Floats) -> tuple[Floats, Floats]:
    """Return M_ii^(-1/2) A_ii M_ii^(-1/2), and the (nodes, interface) columns of the element's matrix."""
    matrix = element.dense_matrix()
    inside = (slice(1, -1),) * 2 * len(element.shape)
    block = matrix.reshape(element.shape * 2)[inside].copy().reshape(len(scaling), len(scaling))
    block *= scaling
    block *= scaling[:, None]
    return block, matrix[:, interface_and_interior(element.shape)[0]]


def _kronecker_product(factors: tuple[Floats, ...], columns: Floats) -> Floats:
    """Return (F_1 ⊗ ... ⊗ F_d) times some columns, by applying one factor at a time."""
    if len(factors) == 1:
        return factors[0] @ columns
    if not columns.size:
        return columns
    values = columns.reshape(*map(len, factors), -1)
    for axis, factor in enumerate(factors):
        values = lobatto.along(factor, values, axis)
    return values.reshape(columns.shape)


def _are_equal(first: Floats, second: Floats | float) -> bool:
    return bool(np.abs(first - second).max() <= EQUALITY_TOLERANCE * np.abs(first).max())


def _are_congruent(first: Element, second: Element) -> bool:
    """Return whether two elements with the same rules have the same matrices, apart from their boundary terms."""
    pairs = [(first.mass, second.mass), (first.potential, second.potential)]
    pairs += [(first.metric[key], second.metric[key]) for key in first.metric]
    return all(_are_equal(*pair) for pair in pairs)
