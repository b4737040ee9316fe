"""The time and the memory of a solve on C simplices of degree p, on one core.

Nested dissection gives the sizes of the factors. With t the unknowns per facet of a separator, they have about
t² C log C entries in 2D and t² C^(4/3) in 3D, and take t³ C^(3/2) and t³ C² operations. The constants are set by
hand from MUMPS's statistics and the CPU times for a cube of 2,783 tetrahedra and a square of 50,562 triangles.
They decide sizes and plans, never an estimate.
"""

import math
from dataclasses import dataclass

from parsem.methods.simplex.basis import ENRICHMENT, polynomial_count
from parsem.slicing.window import WINDOW

# By dimension: the vertices, edges and faces per cell of a large mesh.
ENTITIES_PER_CELL = {2: (0.52, 1.52), 3: (0.24, 1.38, 2.14)}
FACTOR_ENTRIES = {2: 1.7, 3: 4.0}
FACTOR_OPERATIONS = {2: 25.0, 3: 1.8}
BYTES_PER_FACTOR_ENTRY = 12  # with the work space and the indices
BYTES_PER_CELL_ENTRY = 48  # the keys and the copies of an entry of a cell's interface matrix, while they are sorted
BYTES_PER_CELL = 1500  # the mesh and its entities, which every rank holds
SECONDS_PER_OPERATION = 1 / 10e9  # in dense kernels
SECONDS_PER_STREAMED_ENTRY = 2.5e-9  # in a solve, or in a pass over arrays by cell
SECONDS_PER_CELL_ENTRY = 2e-7  # in sorting and assembling
SOLVES_PER_EIGENVALUE = 5  # the Krylov steps, and the block solves of the certificate and of the estimate
SURPLUS = 10  # the unwanted eigenvalues of a bracket


@dataclass(frozen=True)
class SolveCost:
    """The model for a mesh of `cells` simplices, and a slice of `count` eigenvalues."""

    dimension: int
    cells: float
    degree: int
    count: int

    @property
    def interface_unknowns(self) -> float:
        per_entity = (polynomial_count(k, self.degree - k - 1) for k in range(self.dimension))
        return self.cells * sum(a * b for a, b in zip(ENTITIES_PER_CELL[self.dimension], per_entity, strict=True))

    @property
    def unknowns(self) -> float:
        return self.interface_unknowns + self.cells * self._interior

    @property
    def memory(self) -> float:
        """The bytes at the peak, which comes while a window's errors are estimated."""
        size, enriched, vectors = self._size, self._enriched_size, min(self.count + SURPLUS, 1.5 * WINDOW)
        per_cell = (enriched - size) * enriched + 3 * self._interior * size + 7 * vectors * enriched
        assembly = BYTES_PER_CELL_ENTRY * self._cell_entries
        return BYTES_PER_FACTOR_ENTRY * self._factor_entries + assembly + self.cells * (8 * per_cell + BYTES_PER_CELL)

    @property
    def seconds(self) -> float:
        vectors, size, enriched = self.count + SURPLUS, self._size, self._enriched_size
        windows = max(1.0, vectors / WINDOW)
        operations = FACTOR_OPERATIONS[self.dimension] * self._per_facet**3 * self.cells ** (0.5 + self.dimension / 2)
        operations = 2 * windows * operations + 20 * vectors * self.cells * enriched**2
        streamed = SOLVES_PER_EIGENVALUE * vectors * (self._factor_entries + 10 * self.cells * size)
        streamed += self.cells * enriched * (4 * windows * enriched + 15 * vectors)
        assembly = SECONDS_PER_CELL_ENTRY * self._cell_entries * (1 + windows / 2)
        return SECONDS_PER_OPERATION * operations + SECONDS_PER_STREAMED_ENTRY * streamed + assembly

    @property
    def _size(self) -> int:
        return polynomial_count(self.dimension, self.degree)

    @property
    def _enriched_size(self) -> int:
        return polynomial_count(self.dimension, self.degree + ENRICHMENT)

    @property
    def _interior(self) -> int:
        return polynomial_count(self.dimension, self.degree - self.dimension - 1)

    @property
    def _cell_entries(self) -> float:
        return self.cells * (self._size - self._interior) ** 2 / 2

    @property
    def _per_facet(self) -> float:
        return self.degree ** (self.dimension - 1) / (self.dimension - 1)

    @property
    def _factor_entries(self) -> float:
        growth = math.log2(self.cells + 1) if self.dimension == 2 else self.cells ** (1 / 3)
        return FACTOR_ENTRIES[self.dimension] * self._per_facet**2 * self.cells * growth + self._cell_entries / 2
