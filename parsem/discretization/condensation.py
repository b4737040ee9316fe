"""An element's interior, diagonalised once for every shift and every boundary condition."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from parsem.arrays import Floats
from parsem.discretization.element import Element, quadrature, rim_and_interior
from parsem.geometry import lobatto


@dataclass(frozen=True, eq=False)
class Condensed:
    """With M_ii^(-1/2) A_ii M_ii^(-1/2) = Q Λ Qᵀ. Congruent elements share one."""

    shape: tuple[int, ...]
    poles: Floats  # (n,): Λ
    factors: tuple[Floats, ...]  # Q, whole or as the factors of a Kronecker product
    coupling: Floats  # (n, rim): Qᵀ M_ii^(-1/2) A_ib
    rim_block: Floats  # (rim, rim): A_bb
    scaling: Floats  # (n,): M_ii^(-1/2)

    def interior_values(self, amplitudes: Floats) -> Floats:
        """From the (n, m) amplitudes of the modes to values on the interior nodes."""
        return self.scaling[:, None] * _kronecker_product(self.factors, amplitudes)


def _kronecker_product(factors: tuple[Floats, ...], columns: Floats) -> Floats:
    if not columns.size:
        return columns
    values = columns.reshape(*map(len, factors), -1)
    for axis, factor in enumerate(factors):
        values = lobatto.along(factor, values, axis)
    return values.reshape(columns.shape)


def condense_all(elements: list[Element]) -> list[Condensed]:
    known: dict[tuple, list[tuple[Element, Condensed]]] = {}
    result = []
    for element in elements:
        sums = [element.mass.sum(), element.potential.mean(), element.metric[0, 0].sum()]
        candidates = known.setdefault((element.shape, *element.metric, *np.array(sums, np.float32)), [])
        condensed = next((done for other, done in candidates if _congruent(element, other)), None)
        if condensed is None:
            condensed = _condense(element)
            candidates.append((element, condensed))
        result.append(condensed)
    return result


def _alike(first: Floats, second: Floats | float) -> bool:
    return bool(np.abs(first - second).max() <= 1e-12 * np.abs(first).max())


def _congruent(first: Element, second: Element) -> bool:
    pairs = [(first.mass, second.mass), (first.potential, second.potential)]
    return all(_alike(*pair) for pair in pairs + [(first.metric[key], second.metric[key]) for key in first.metric])


def _condense(element: Element) -> Condensed:
    rim, interior = rim_and_interior(element.shape)
    scaling = element.mass.ravel()[interior] ** -0.5
    if separated := _separate(element):
        spectra, factors = zip(*map(np.linalg.eigh, separated), strict=True)
        poles = reduce(np.add.outer, spectra).ravel()
        units = np.zeros((element.mass.size, len(rim)))
        units[rim, np.arange(len(rim))] = 1
        columns = element.apply(units.reshape(*element.shape, -1)).reshape(units.shape)
    else:
        matrix = element.dense_matrix()
        columns = matrix[:, rim]
        inside = (slice(1, -1),) * 2 * len(element.shape)
        matrix = matrix.reshape(element.shape * 2)[inside].reshape(len(interior), len(interior)) * scaling
        matrix *= scaling[:, None]
        poles, modes = np.linalg.eigh(matrix)
        factors = (modes,)
    coupling = _kronecker_product(tuple(factor.T for factor in factors), scaling[:, None] * columns[interior])
    return Condensed(element.shape, poles, factors, coupling, columns[rim], scaling)


def _separate(element: Element) -> list[Floats] | None:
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
