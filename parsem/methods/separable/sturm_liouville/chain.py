"""A Galerkin discretisation along one coordinate, condensed to the ends of its elements.

Each element's interior is diagonalised once, for all energies and all sigma. What is left of A - λM is tridiagonal.
Eliminating along it is a shot from end to end, and its negative pivots count the eigenvalues below λ.
"""

import math
from itertools import pairwise

import numpy as np
from scipy.linalg import eigh

from parsem.arrays import Bools, Floats, Ints
from parsem.methods.separable.coordinates import Ends, value_and_slope
from parsem.methods.separable.separation import Term
from parsem.methods.separable.sturm_liouville.grading import DEPTH
from parsem.methods.separable.sturm_liouville.ladder import Shot
from parsem.methods.separable.sturm_liouville.legendre import Element, element

CACHE_ENTRIES = 2**17  # of the work array, which should stay in the processor's cache
NO_POLE = 1e250
_PAIRS = [0, 0, 1], [0, 1, 1]  # the entries of a symmetric matrix in the functions 1 and ξ


class Chain:
    def __init__(self, term: Term, edges: Floats, degree: int, horizon: float = math.inf) -> None:
        """Elements that no state below the energy `horizon` reaches are left without interior functions."""
        self._horizon = horizon
        self.term, self.coordinate, self.edges, self.degree = term, term.coordinate, edges, degree
        count = len(edges) - 1
        self._kept: list[Element] = []
        self._levels = np.zeros(count)
        self._slots = np.zeros(0, int)  # by order; -1 until it is condensed
        self._poles = np.zeros((0, count, degree))  # the last is a dummy, so that degree 1 is no special case
        self._residues = np.zeros((0, count, degree, 9))  # three entries, each a quadratic in the energy
        self._corners = np.zeros((0, count, 6))

    @property
    def unknowns(self) -> int:
        return (len(self.edges) - 1) * self.degree + 1

    def element(self, place: int) -> Element:
        if not self.coordinate.is_radius:
            return element(self.term, self.edges[place], self.edges[place + 1], self.degree)
        self._kept = self._kept or [element(self.term, low, high, self.degree) for low, high in pairwise(self.edges)]
        return self._kept[place]

    def shoot(self, ends: Ends, orders: Ints, energies: Floats, side: int, bias: Floats | float = 0.0) -> Shot:
        """`bias` is added to the potential, element by element."""
        self._condense(orders)
        # The energies of an order are laid out in tiles, each of which shares its poles.
        starts = np.flatnonzero(np.r_[True, np.diff(orders) > 0])
        width = max(1, min(len(orders) // (2 * len(starts)), CACHE_ENTRIES // self.degree, 256))
        columns = (np.arange(len(orders)) - np.repeat(starts, np.diff(np.r_[starts, len(orders)]))) % width
        tiles = np.cumsum(columns == 0) - 1
        tile_orders, grid = orders[columns == 0], np.repeat(energies[columns == 0, None], width, axis=1)
        grid[tiles, columns] = energies

        state = np.zeros((3, *grid.shape))
        state[1], state[2] = value_and_slope(ends[1 - side])
        state[2] *= self.weight(1 - side)
        if self.coordinate.has_origin:
            state[1], state[2] = (tile_orders == 0)[:, None], (tile_orders > 0)[:, None]
        batch = max(1, CACHE_ENTRIES // (width * self.degree))
        for start in range(0, len(grid), batch):
            some = slice(start, start + batch)
            state[:, some] = self._sweep(self._slots[tile_orders[some]], grid[some], state[:, some], side, bias)
        zeros, value, flux = state[:, tiles, columns]
        slope = flux / self.weight(side)
        return Shot(zeros.astype(int), value, slope, value if math.isinf(ends[side]) else slope + ends[side] * value)

    def weight(self, side: int) -> float:
        coordinate = self.coordinate
        return (coordinate.end(side) / coordinate.high) ** (coordinate.dimension - 1) if coordinate.is_radius else 1.0

    def _sweep(self, slots: Ints, energies: Floats, state: Floats, side: int, bias: Floats | float) -> Floats:
        zeros, value, flux = state
        levels = self._levels + bias
        places = np.arange(len(levels))[:: 2 * side - 1]
        block = max(1, CACHE_ENTRIES // (energies.size * self.degree))
        for start in range(0, len(places), block):
            some = places[start : start + block, None]
            below, *diagonal, across, determinant = self._schur(slots, some, energies - levels[some, None])
            # Through a barrier, the determinant would round away the coupling that splits a pair of levels.
            barriers = 4 * across**2 < np.abs(diagonal[0] * diagonal[1])
            links = np.where(barriers, -(across**2), determinant)
            zeros = zeros + below.sum(axis=0)
            for near, far, link, barrier in zip(diagonal[1 - side], diagonal[side], links, barriers, strict=True):
                pivot = near * value + flux
                flux = link * value + far * np.where(barrier, pivot, flux)
                negative = pivot <= 0
                # Exactly on a pole of the next pivot, either side of it will do.
                flux = np.where(pivot == 0, -1, flux)
                scale = np.where(negative, -1, 1) / (np.abs(pivot) + np.abs(flux) * self.coordinate.length)
                zeros, value, flux = zeros + negative, np.abs(pivot * scale), flux * scale
        return np.stack([zeros, value, flux])

    def _schur(self, slots: Ints, places: Ints, energies: Floats) -> tuple[Floats, ...]:
        """For each element, tile and energy: the poles below, and the 2 × 2 complement's entries and determinant."""
        residues, corners = self._residues[slots, places], self._corners[slots, places]
        distances = self._poles[slots, places][:, :, None] - energies[..., None]
        nearest = np.abs(distances).argmin(axis=-1).ravel()
        flat, entries = distances.reshape(-1), nearest + self.degree * np.arange(len(nearest))
        closest = flat[entries].reshape(energies.shape)
        closest[closest == 0] = 1e-17 * energies[closest == 0]
        flat[entries] = np.inf

        def at_energy(quadratics: Floats) -> Floats:
            constant, linear, square = np.moveaxis(quadratics, -1, 0).reshape(3, 3, *energies.shape)
            return constant + energies * (linear + energies * square)

        energy, mass = np.moveaxis(corners, -1, 0).reshape(2, 3, *energies.shape[:2], 1)
        a, b, c = energy - energies * mass - at_energy(np.reciprocal(distances, out=distances) @ residues)
        # The nearest pole is kept apart, since its square cancels from the determinant.
        rows = nearest + self.degree * (np.arange(len(nearest)) // energies.shape[-1])
        pole_a, pole_b, pole_c = at_energy(residues.reshape(-1, 9)[rows]) / closest
        determinant = (a * (c - pole_c) - pole_a * c - b * (b - 2 * pole_b)) / 4
        mean, skew = (a - pole_a + c - pole_c) / 4, (b - pole_b) / 2
        below = nearest.reshape(energies.shape) + (closest < 0)
        return below, mean - skew, mean + skew, (a - pole_a - c + pole_c) / 4, determinant

    def _hidden(self, orders: Ints) -> Bools:
        """For each order, the elements that lie deep under its centrifugal barrier."""
        if not self.coordinate.is_radius or math.isinf(self._horizon):
            return np.zeros((len(orders), len(self._levels)), bool)
        kinetic = max(self._horizon - min(self.element(place).level for place in range(len(self._levels))), 0)
        order = np.maximum(orders[:, None], 1)
        ratio = np.clip(math.sqrt(kinetic) * self.edges[1:] / order, 0, 1)
        root, outer = np.sqrt(1 - ratio**2), np.minimum(self.edges[1:], order / max(math.sqrt(kinetic), 1e-150))
        depth = order * (np.log((1 + root) / outer) - root)
        return (orders[:, None] > 0) & (depth - depth[:, -1:] > DEPTH)

    def _condense(self, orders: Ints) -> None:
        self._slots = np.r_[self._slots, np.full(max(0, orders[-1] + 1 - len(self._slots)), -1)]
        new = np.unique(orders[self._slots[orders] < 0])
        if not len(new):
            return
        shape = len(new), len(self._levels)
        poles, couplings = np.full((*shape, self.degree), NO_POLE), np.zeros((2, *shape, self.degree, 2))
        corners, hidden = np.zeros((*shape, 6)), self._hidden(new)
        for place in range(len(self._levels)):
            matrices = self.element(place)
            self._levels[place], mass = matrices.level, matrices.mass
            for row, angular in enumerate(self.coordinate.angular(new)):
                energy = matrices.energy_at(angular)
                corners[row, place] = np.concatenate([energy[_PAIRS], mass[_PAIRS]])
                if hidden[row, place]:
                    continue
                poles[row, place, :-1], vectors = _interior_modes(energy[2:, 2:], mass[2:, 2:])
                couplings[:, row, place, :-1] = vectors.T @ energy[2:, :2], vectors.T @ mass[2:, :2]
        (energy_a, mass_a), (energy_b, mass_b) = (couplings[..., ends] for ends in _PAIRS)
        residues = np.concatenate([energy_a * energy_b, -energy_a * mass_b - mass_a * energy_b, mass_a * mass_b], -1)
        self._slots[new] = len(self._poles) + np.arange(len(new))
        self._poles, self._residues = np.concatenate([self._poles, poles]), np.concatenate([self._residues, residues])
        self._corners = np.concatenate([self._corners, corners])


def _interior_modes(energy: Floats, mass: Floats) -> tuple[Floats, Floats]:
    """Ascending, with unit mass. The pencil is reversed, since the mass matrix is the ill-conditioned one."""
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
    values = 1 / np.maximum(inverses[::-1], 1e-20 * inverses[-1])
    return values, vectors[:, ::-1] * np.sqrt(values)
