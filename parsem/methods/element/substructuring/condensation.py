"""An element's interior, diagonalised once for every shift and every boundary condition."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.linalg import eigh

from parsem.arrays import Floats
from parsem.methods.element.assembly.element import Element, interface_and_interior, quadrature
from parsem.methods.element.substructuring.low_modes import SMALLEST_INTERIOR, expected_size, low_modes
from parsem.numerics import lobatto
from parsem.numerics.weyl import bulk_count


@dataclass(frozen=True, eq=False)
class Condensed:
    """With M_ii^(-1/2) A_ii M_ii^(-1/2) = Q Λ Qᵀ. Congruent elements share one.

    Of a very large interior there may be fewer poles than nodes. They stand for it at shifts below `reach`.
    """

    shape: tuple[int, ...]
    poles: Floats  # (n,): Λ
    factors: tuple[Floats, ...]  # Q, whole or as the factors of a Kronecker product
    coupling: Floats  # (n, rim): Qᵀ M_ii^(-1/2) A_ib
    rim_block: Floats  # (rim, rim): A_bb
    scaling: Floats  # (interior,): M_ii^(-1/2)
    reach: float = math.inf

    def interior_values(self, amplitudes: Floats) -> Floats:
        """From the (n, m) amplitudes of the modes to values on the interior nodes."""
        return self.scaling[:, None] * _kronecker_product(self.factors, amplitudes)


def _kronecker_product(factors: tuple[Floats, ...], columns: Floats) -> Floats:
    if len(factors) == 1:
        return factors[0] @ columns
    if not columns.size:
        return columns
    values = columns.reshape(*map(len, factors), -1)
    for axis, factor in enumerate(factors):
        values = lobatto.along(factor, values, axis)
    return values.reshape(columns.shape)


def condense_all(elements: list[Element], reach: float = math.inf) -> list[Condensed]:
    """No shift above `reach` is expected."""
    known: dict[tuple, list[tuple[Element, Condensed]]] = {}
    result = []
    for element in elements:
        sums = [element.mass.sum(), element.potential.mean(), element.metric[0, 0].sum()]
        candidates = known.setdefault((element.shape, *element.metric, *np.array(sums, np.float32)), [])
        condensed = next((done for other, done in candidates if _congruent(element, other)), None)
        if condensed is None:
            condensed = _condense(element, reach)
            candidates.append((element, condensed))
        result.append(condensed)
    return result


def _alike(first: Floats, second: Floats | float) -> bool:
    return bool(np.abs(first - second).max() <= 1e-12 * np.abs(first).max())


def _congruent(first: Element, second: Element) -> bool:
    pairs = [(first.mass, second.mass), (first.potential, second.potential)]
    return all(_alike(*pair) for pair in pairs + [(first.metric[key], second.metric[key]) for key in first.metric])


def _condense(element: Element, reach: float) -> Condensed:
    rim, interior = interface_and_interior(element.shape)
    scaling = element.mass.ravel()[interior] ** -0.5
    if separated := separate(element):
        spectra, factors = zip(*map(np.linalg.eigh, separated), strict=True)
        poles = reduce(np.add.outer, spectra).ravel()
        units = np.zeros((element.mass.size, len(rim)))
        units[rim, np.arange(len(rim))] = 1
        columns = element.apply(units.reshape(*element.shape, -1)).reshape(units.shape)
    else:
        matrix, columns = _dense_blocks(element, scaling)
        dimension = len(element.shape)
        modes_below = bulk_count(reach - element.potential.ravel(), element.mass.ravel(), dimension)
        if expected_size(len(interior), len(rim), modes_below) < len(interior):
            bottom = min(element.potential.min(), reach - element.mass.sum() ** (-2 / dimension))
            if low := low_modes(matrix, scaling[:, None] * columns[interior], bottom, reach):
                rim_block = columns[rim] - low.static
                return Condensed(element.shape, low.poles, (low.modes,), low.coupling, rim_block, scaling, reach)
            matrix = _dense_blocks(element, scaling)[0]
        if len(matrix) < SMALLEST_INTERIOR:
            poles, modes = np.linalg.eigh(matrix)
        else:  # in place, which takes three copies of the matrix for NumPy's five
            poles, modes = eigh(matrix.T, overwrite_a=True, check_finite=False, driver="evd")
        factors = (modes,)
    coupling = _kronecker_product(tuple(factor.T for factor in factors), scaling[:, None] * columns[interior])
    return Condensed(element.shape, poles, factors, coupling, columns[rim], scaling)


def _dense_blocks(element: Element, scaling: Floats) -> tuple[Floats, Floats]:
    """The scaled interior block, and the rim's columns."""
    matrix = element.dense_matrix()
    inside = (slice(1, -1),) * 2 * len(element.shape)
    block = matrix.reshape(element.shape * 2)[inside].copy().reshape(len(scaling), len(scaling))
    block *= scaling
    block *= scaling[:, None]
    return block, matrix[:, interface_and_interior(element.shape)[0]]


def separate(element: Element) -> list[Floats] | None:
    """The one-dimensional interior matrices of a box with a potential that is a sum of one-variable terms."""
    dimension = len(element.shape)
    ratios = [weight / element.mass for weight in element.metric.values()]
    densities = [element.mass / quadrature(element.shape), *ratios]
    if len(ratios) > dimension or min(element.shape) < 3 or not all(_alike(d, d.mean()) for d in densities):
        return None
    potential = element.potential[(slice(1, -1),) * dimension]
    terms = [
        np.moveaxis(potential, axis, 0).reshape(size, -1).mean(axis=1) - potential.mean() * (1 - 1 / dimension)
        for axis, size in enumerate(potential.shape)
    ]
    if not _alike(potential, reduce(np.add.outer, terms)):
        return None
    matrices = []
    for size, ratio, term in zip(element.shape, ratios, terms, strict=True):
        roots = np.sqrt(lobatto.weights(size - 1))
        slopes = (roots[:, None] * lobatto.derivative(size - 1) / roots)[:, 1:-1]
        matrices.append(ratio.mean() * slopes.T @ slopes + np.diag(term))
    return matrices
