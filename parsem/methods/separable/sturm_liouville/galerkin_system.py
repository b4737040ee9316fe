"""A Galerkin discretisation along one coordinate, statically condensed to the ends of its elements.

Each element's interior is diagonalised once, for all energies and all σ. With its interior eigenvalues μ_j, and the
couplings a_j (energy) and m_j (mass) of their modes to the two end functions, the element's Schur complement is

    S(λ) = A − λM − Σ_j (a_j − λ m_j)(a_j − λ m_j)ᵀ / (μ_j − λ),    a 2 × 2 matrix.

What is left of the whole pencil is tridiagonal. Eliminating along it is shooting from end to end, and by Sylvester's
law of inertia the negative pivots, plus the μ_j below λ, count the eigenvalues below λ.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from parsem.arrays import Bools, Floats, Ints
from parsem.methods.separable.coordinates import RobinPair, value_and_slope
from parsem.methods.separable.sturm_liouville.composite import composite_matrices
from parsem.methods.separable.sturm_liouville.family import ShootingSolution
from parsem.methods.separable.sturm_liouville.graded_mesh import DECAY_DEPTH, Mesh1D
from parsem.methods.separable.sturm_liouville.legendre import ElementMatrices, element_matrices, quadrature_nodes
from parsem.methods.separable.sturm_liouville.tip_element import TipMatrices

CACHE_ENTRIES = 2**17  # of the work array, which should stay in the processor's cache
ABSENT = 1e250  # the interior eigenvalue of a mode that does not exist
_UPPER = [0, 0, 1], [0, 1, 1]  # the three entries of a symmetric matrix in the functions 1 and ξ


class GalerkinSystem:
    """The pencil A − λM of each angular order on a mesh. Orders are condensed when first used.

    An element here is a group of the mesh: a single one of its elements, or a composite of several.
    """

    def __init__(self, mesh: Mesh1D, max_energy: float = math.inf) -> None:
        """Elements that no state below `max_energy` reaches are left without interior functions."""
        self.mesh, self.coordinate, self._max_energy = mesh, mesh.elements.term.coordinate, max_energy
        self.count = count = len(mesh.groups) - 1
        self.degree = degree = mesh.group_degree
        self._least_potentials = np.zeros(count)  # each element measures energies from its own
        self._rows = np.zeros(0, int)  # by order: its row in the arrays below, or -1 until it is condensed
        self._first_reached = np.zeros(0, int)  # by row: shooting from the origin may start at this element
        self._interior_values = np.zeros((0, count, degree))  # μ_j; the last is absent, so degree 1 is not special
        self._numerators = np.zeros((0, count, degree, 9))  # of each term of S: three entries, each a quadratic in λ
        self._end_blocks = np.zeros((0, count, 6))  # the three entries of A, then of M

    @property
    def unknowns(self) -> int:
        return self.count * self.degree + 1

    def matrices(self) -> Iterator[ElementMatrices | TipMatrices]:
        """Yield the matrices of each element. On a radius they are kept, since every order needs them."""
        return iter(self._radial_matrices) if self.coordinate.is_radius else self._assemble()

    def weight(self, side: int) -> float:
        """Return the radial weight (r / outer radius)^(d − 1) at an end."""
        coordinate = self.coordinate
        return (coordinate.end(side) / coordinate.high) ** (coordinate.dimension - 1) if coordinate.is_radius else 1.0

    def shoot(
        self, robin: RobinPair, orders: Ints, energies: Floats, side: int, perturbation: Floats | float = 0.0
    ) -> ShootingSolution:
        """Eliminate towards the end `side`. `perturbation`, (E,), is added to the potential in each element."""
        self._condense(orders)
        # The energies are laid out in tiles of one order each, so that a tile is one matrix product per element.
        starts = np.flatnonzero(np.r_[True, np.diff(orders) > 0])
        width = max(1, min(len(orders) // (2 * len(starts)), CACHE_ENTRIES // self.degree, 256))
        columns = (np.arange(len(orders)) - np.repeat(starts, np.diff(np.r_[starts, len(orders)]))) % width
        tiles = np.cumsum(columns == 0) - 1
        tile_orders, tiled = orders[columns == 0], np.repeat(energies[columns == 0, None], width, axis=1)
        tiled[tiles, columns] = energies

        state = np.zeros((3, *tiled.shape))  # zeros, value, flux
        state[1], state[2] = value_and_slope(robin[1 - side])
        state[2] *= self.weight(1 - side)
        if self.coordinate.has_origin:  # order 0 is free there, and the others vanish
            state[1], state[2] = (tile_orders == 0)[:, None], (tile_orders > 0)[:, None]
        batch = max(1, CACHE_ENTRIES // (width * self.degree))
        for start in range(0, len(tiled), batch):
            some = slice(start, start + batch)
            rows = self._rows[tile_orders[some]]
            state[:, some] = self._eliminate(rows, tiled[some], state[:, some], side, perturbation)
        zeros, value, flux = state[:, tiles, columns]
        slope = flux / self.weight(side)
        mismatch = value if math.isinf(robin[side]) else slope + robin[side] * value
        return ShootingSolution(zeros.astype(int), value, slope, mismatch)

    def _eliminate(
        self, rows: Ints, energies: Floats, state: Floats, side: int, perturbation: Floats | float
    ) -> Floats:
        """Carry the zeros, value and flux, (3, tiles, width), through all the elements.

        With S = [[near, c], [c, far]], the pivot is near + flux/value, and the next flux/value is far − c²/pivot.
        The ratio is kept as a pair, so that a zero value needs no special case.
        """
        zeros, value, flux = state
        offsets = self._least_potentials + perturbation
        elements = np.arange(self._first_reached[rows].min() * side, self.count)[:: 2 * side - 1]
        block = max(1, CACHE_ENTRIES // (energies.size * self.degree))
        for start in range(0, len(elements), block):
            some = elements[start : start + block, None]
            below, *diagonal, coupling, determinant = self._schur(rows, some, energies - offsets[some, None])
            # Through a barrier, the determinant would round away the coupling that splits a pair of eigenvalues.
            barriers = 4 * coupling**2 < np.abs(diagonal[0] * diagonal[1])
            links = np.where(barriers, -(coupling**2), determinant)
            zeros = zeros + below.sum(axis=0)
            for near, far, link, barrier in zip(diagonal[1 - side], diagonal[side], links, barriers, strict=True):
                pivot = near * value + flux
                flux = link * value + far * np.where(barrier, pivot, flux)
                is_negative = pivot <= 0
                # Exactly on a pole of the next pivot, either side of it will do.
                flux = np.where(pivot == 0, -1, flux)
                scale = np.where(is_negative, -1, 1) / (np.abs(pivot) + np.abs(flux) * self.coordinate.length)
                zeros, value, flux = zeros + is_negative, np.abs(pivot * scale), flux * scale
        return np.stack([zeros, value, flux])

    def _schur(self, rows: Ints, elements: Ints, energies: Floats) -> tuple[Floats, ...]:
        """Evaluate S(λ) at energies (elements, tiles, width).

        Return the number of μ_j below λ, and in the hat functions S_left, S_right, the coupling, and det S.
        """
        numerators, end_blocks = self._numerators[rows, elements], self._end_blocks[rows, elements]
        distances = self._interior_values[rows, elements][:, :, None] - energies[..., None]
        # The term of the nearest μ_j is kept apart, since its square cancels from the determinant.
        nearest = np.abs(distances).argmin(axis=-1).ravel()
        flat, entries = distances.reshape(-1), nearest + self.degree * np.arange(len(nearest))
        closest = flat[entries].reshape(energies.shape)
        closest[closest == 0] = 1e-17 * energies[closest == 0]
        flat[entries] = np.inf

        def at_energy(quadratics: Floats) -> Floats:
            constant, linear, square = np.moveaxis(quadratics, -1, 0).reshape(3, 3, *energies.shape)
            return constant + energies * (linear + energies * square)

        # S = [[a, b], [b, c]] in the functions 1 and ξ, less the nearest term.
        energy, mass = np.moveaxis(end_blocks, -1, 0).reshape(2, 3, *energies.shape[:2], 1)
        a, b, c = energy - energies * mass - at_energy(np.reciprocal(distances, out=distances) @ numerators)
        nearest_rows = nearest + self.degree * (np.arange(len(nearest)) // energies.shape[-1])
        near_a, near_b, near_c = at_energy(numerators.reshape(-1, 9)[nearest_rows]) / closest
        determinant = (a * (c - near_c) - near_a * c - b * (b - 2 * near_b)) / 4
        mean, skew = (a - near_a + c - near_c) / 4, (b - near_b) / 2
        below = nearest.reshape(energies.shape) + (closest < 0)
        return below, mean - skew, mean + skew, (a - near_a - c + near_c) / 4, determinant

    @cached_property
    def _radial_matrices(self) -> list[ElementMatrices | TipMatrices]:
        return list(self._assemble())

    def _assemble(self) -> Iterator[ElementMatrices | TipMatrices]:
        """Yield the matrices of each element. The potential is evaluated for many single elements at a time."""
        elements, groups = self.mesh.elements, self.mesh.groups
        lows, widths, nodes = elements.edges, elements.widths, quadrature_nodes(self.degree)
        batch = max(1, CACHE_ENTRIES // len(nodes))
        for start in range(0, self.count, batch):
            firsts, stops = groups[:-1][start : start + batch], groups[1:][start : start + batch]
            for first, stop, potential in zip(firsts, stops, elements[firsts].potential(nodes), strict=True):
                if stop - first > 1:
                    yield composite_matrices(elements[first:stop], self.mesh.degree, self.degree)
                elif elements.is_tip[first]:
                    yield TipMatrices(elements, first, self.degree)
                else:
                    yield element_matrices(self.coordinate, lows[first], widths[first], potential)

    def _is_unreached(self, orders: Ints) -> Bools:
        """Return, for each order and element, whether it lies `DECAY_DEPTH` deep under the centrifugal barrier.

        The depth is the WKB integral of √(l²/r² − k²) from the element to the turning point or the boundary. With a
        pole at the centre, l is lowered by 1, which for l ≥ 2 leaves at least 3/r² to hold the potential up.
        """
        if not self.coordinate.is_radius or math.isinf(self._max_energy):
            return np.zeros((len(orders), self.count), bool)
        radii, has_pole = self.mesh.elements.edges[1:], int(self.mesh.elements.is_tip[0] and self.coordinate.has_origin)
        least = min(np.array([each.least_potential for each in self._radial_matrices]) + 3 * has_pole / radii**2)
        k, order = math.sqrt(max(self._max_energy - least, 0)), np.maximum(orders[:, None] - has_pole, 1)
        root = np.sqrt(1 - np.clip(k * radii / order, 0, 1) ** 2)
        depth = order * (np.log((1 + root) / np.minimum(radii, order / max(k, 1e-150))) - root)
        return (orders[:, None] > has_pole) & (depth - depth[:, -1:] > DECAY_DEPTH)

    def _condense(self, orders: Ints) -> None:
        """Diagonalise the interiors for those orders that have not been used before."""
        self._rows = np.r_[self._rows, np.full(max(0, orders[-1] + 1 - len(self._rows)), -1)]
        new = np.unique(orders[self._rows[orders] < 0])
        if not len(new):
            return
        shape = len(new), self.count
        values, couplings = np.full((*shape, self.degree), ABSENT), np.zeros((2, *shape, self.degree, 2))
        end_blocks, is_unreached = np.zeros((*shape, 6)), self._is_unreached(new)
        for element, matrices in enumerate(self.matrices()):
            self._least_potentials[element], mass = matrices.least_potential, matrices.mass
            for row, angular in enumerate(self.coordinate.angular_eigenvalue(new)):
                energy = matrices.energy_at(angular)
                end_blocks[row, element] = np.concatenate([energy[_UPPER], mass[_UPPER]])
                if is_unreached[row, element] or isinstance(matrices, TipMatrices):
                    continue
                values[row, element, :-1], vectors = _interior_modes(energy[2:, 2:], mass[2:, 2:])
                couplings[:, row, element, :-1] = vectors.T @ energy[2:, :2], vectors.T @ mass[2:, :2]
        (energy_a, mass_a), (energy_b, mass_b) = (couplings[..., ends] for ends in _UPPER)
        numerators = np.concatenate([energy_a * energy_b, -energy_a * mass_b - mass_a * energy_b, mass_a * mass_b], -1)
        self._rows[new] = len(self._interior_values) + np.arange(len(new))
        skipped = is_unreached.sum(axis=1) * self.coordinate.has_origin
        self._first_reached = np.r_[self._first_reached, skipped]
        self._interior_values = np.concatenate([self._interior_values, values])
        self._numerators = np.concatenate([self._numerators, numerators])
        self._end_blocks = np.concatenate([self._end_blocks, end_blocks])


def _interior_modes(energy: Floats, mass: Floats) -> tuple[Floats, Floats]:
    """Return the eigenvalues of an element's interior, ascending, and its modes with unit mass.

    The pencil is solved for 1/μ, since the mass matrix is the ill-conditioned one. A large element with an even
    potential splits into even and odd functions, which takes a quarter of the time.
    """
    size = len(mass)
    if size > 200 and np.abs(energy[::2, 1::2]).max() < 1e-15 * energy[0, 0] and not mass[::2, 1::2].any():
        values, vectors = np.zeros(size), np.zeros((size, size))
        for half in (slice(0, None, 2), slice(1, None, 2)):
            values[half], vectors[half, half] = _interior_modes(energy[half, half], mass[half, half])
        order = np.argsort(values)
        return values[order], vectors[:, order]
    if not size:
        return np.zeros(0), mass
    inverses, vectors = eigh(mass, energy, check_finite=False)
    values = 1 / np.maximum(inverses[::-1], 1e-20 * inverses[-1])  # rounding may leave the last ones negative
    return values, vectors[:, ::-1] * np.sqrt(values)
