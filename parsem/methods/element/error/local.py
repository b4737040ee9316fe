"""Rayleigh quotients and error estimates of eigenvectors, element by element, from their values on the nodes."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from parsem.arrays import Floats
from parsem.methods.element.assembly.element import Element, quadrature
from parsem.methods.element.coefficients import Coefficients, Subproblem
from parsem.methods.element.error.truncation import tail
from parsem.numerics import lobatto
from parsem.problem.model import DIRICHLET

ALIASING_MARGIN = 2.0
ROUNDING = 200 * np.finfo(float).eps


@dataclass(frozen=True)
class Integrals:
    """One element's share, for m vectors. Errors are absolute, for vectors of unit mass."""

    energy: Floats  # (m,): a(u, u)
    gram: Floats  # (m, m): ∫ u v
    boundary: Floats  # (m,): ∫ u² over the walls that take sigma
    rounding: Floats  # (m,)
    truncation: Floats  # (d, m): the error from the polynomials' degree along each axis
    decay: Floats  # (d, m): the energy of the top two modes over that of the two below
    aliasing: Floats  # (d, m): the error from sampling the coefficients and the geometry at the nodes


class LocalErrorEstimator:
    """Measures vectors on one element. `least_decay` (d,) is the slowest decay that a corner nearby may hide."""

    def __init__(self, element: Element, slowest_decay: Floats, bend: float, coefficients: Coefficients) -> None:
        self.element, self.slowest_decay, self.coefficients = element, slowest_decay, coefficients
        # Quadrature on a curved element also confuses the top modes with lower ones.
        self._margin = 1 + bend
        dimension = len(element.shape)
        density = [element.metric[axis, axis] / quadrature(element.shape) for axis in range(dimension)]
        # For modes along `axis`: the weights of derivatives along each axis, on the other axes' nodes.
        self._across = [
            [(weight.mean(axis, keepdims=True) * quadrature(element.shape).sum(axis, keepdims=True) / 2)
             for weight in density]
            for axis in range(dimension)
        ]  # fmt: skip
        self._roughness = _roughness(element.mass)
        self._wall_roughness = [_roughness(wall.measure) for wall in element.walls]
        # The depth of the boundary layer that one node can stand for, squared.
        self._node_depth = [
            float((element.mass / element.metric[axis, axis]).max()) * (2 / (size * (size - 1))) ** 2
            for axis, size in enumerate(element.shape)
        ]

    def measure(self, values: Floats, eigenvalues: Floats, case: Subproblem) -> Integrals:
        """`values` is (nodes, m)."""
        element, count = self.element, values.shape[1]
        grid = values.reshape(*element.shape, count)
        slopes = [slope.reshape(values.shape) for slope in element.gradient(grid)]
        # A sum of squares keeps the digits that uᵀAu loses to cancellation.
        kinetic = sum((1 + (a != b)) * w.ravel() @ (slopes[a] * slopes[b]) for (a, b), w in element.metric.items())
        weighted = np.sqrt(element.mass).reshape(-1, 1) * values
        gram, density = weighted.T @ weighted, weighted**2
        potential = element.potential.ravel()
        energy, magnitude = kinetic + potential @ density, kinetic + np.abs(potential) @ density

        excess = np.maximum(potential.max() - eigenvalues, eigenvalues - potential.min())
        aliasing = np.outer(self._roughness, excess * gram.diagonal())
        if element.aliasing:
            missed = (element.aliasing.weights / element.mass).ravel() @ density
            aliasing += ALIASING_MARGIN * np.outer(element.aliasing.shares, missed)
            if element.aliasing.well:
                # No computed vector reaches into it, so only this shows that a state below them may be missing.
                bottom, seen = element.aliasing.well
                aliasing += np.outer(
                    element.aliasing.shares, np.maximum(eigenvalues - bottom, 0) * (eigenvalues < seen)
                )
        boundary = np.zeros(count)
        for wall, roughness in zip(element.walls, self._wall_roughness, strict=True):
            robin = wall.robin(self.coefficients, case)
            if np.all(robin == DIRICHLET):
                continue
            squares = values[wall.nodes.ravel()] ** 2
            weights = (robin * wall.measure).ravel()
            size = np.abs(weights) @ squares
            energy, magnitude = energy + weights @ squares, magnitude + size
            if self.coefficients.takes_sigma(wall.label):
                boundary += wall.measure.ravel() @ squares
            along_wall = np.delete(np.arange(len(element.shape)), wall.axis)
            aliasing[along_wall] += np.outer(roughness, size)
            if wall.aliasing:
                missed = wall.aliasing.weights.ravel() @ squares
                aliasing[along_wall] += ALIASING_MARGIN * np.outer(wall.aliasing.shares, missed)

        barrier = np.maximum(potential.max() - eigenvalues, 0)
        tails = [self._tail(grid, axis, barrier) for axis in range(len(element.shape))]
        truncation, decay = (np.array(column) for column in zip(*tails, strict=True))
        return Integrals(energy, gram, boundary, ROUNDING * magnitude, truncation, decay, aliasing)

    def _tail(self, grid: Floats, axis: int, barrier: Floats) -> tuple[Floats, Floats]:
        degree = grid.shape[axis] - 1
        modes = lobatto.along(_top_modes(degree), grid, axis)
        density = self._across[axis][axis][..., None] * modes**2
        for other, size in enumerate(self.element.shape):
            if other != axis:
                # The integral of a Legendre polynomial of degree n has about 1/(2n²) of its square norm.
                slopes = lobatto.along(lobatto.derivative(size - 1), modes, other)
                density += self._across[axis][other][..., None] / (2 * degree**2) * slopes**2
        energies = np.moveaxis(density, axis, 0).reshape(4, -1, grid.shape[-1]).sum(axis=1)
        top, below = energies[2:].sum(axis=0), energies[:2].sum(axis=0)
        decay = np.minimum(top, below + 1e-300) / (below + 1e-300)
        # Under a high barrier the nodes can miss the decaying layer altogether, and the modes then show too little.
        unseen = self._margin * (1 + barrier * self._node_depth[axis]) ** 1.5
        return tail(energies[3], energies[2], np.maximum(decay, self.slowest_decay[axis]), degree) * unseen, decay


@cache
def _top_modes(degree: int) -> Floats:
    """From nodal values to the top four coefficients of the derivative, in orthonormal Legendre polynomials."""
    orders = np.arange(degree)
    rows = (lobatto.to_legendre(degree) @ lobatto.derivative(degree))[:degree] / np.sqrt(orders + 0.5)[:, None]
    return np.vstack([np.zeros((3, degree + 1)), rows])[-4:]


def _roughness(measure: Floats) -> Floats:
    """By axis, the relative error of integrating a Jacobian, whose coefficient 2p is about coefficient p squared."""
    density = measure / quadrature(measure.shape)
    tops = [lobatto.along(lobatto.to_legendre(n - 1)[max(1, n - 2) :], density, a) for a, n in enumerate(measure.shape)]
    return np.array([(top**2).mean() for top in tops]) / density.mean() ** 2


def errors_by_index(eigenvalues: Floats, errors: Floats, possible: Floats, limit: Floats, from_bottom: bool) -> Floats:
    """From the absolute error of each computed value to the error of each index. The values ascend.

    `possible` is the error that some mode near each value may have, whether or not it is among these.
    An error above `limit` may hide a mode that has left the slice, and shifted the indices of all above it.
    """
    # Each value is near some true one, but they may have changed places.
    upper, lower = np.sort(eigenvalues + errors), np.sort(eigenvalues - errors)
    matched = np.maximum.reduce([errors, upper - eigenvalues, eigenvalues - lower])
    gross = np.maximum(errors, possible)
    gross = np.where(gross > limit, gross, 0)
    return np.maximum(matched, np.maximum.accumulate(gross) if from_bottom else gross.max())
