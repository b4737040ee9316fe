"""The model of the work and the memory that a predicted mesh takes.

It counts the operations and the stored doubles of each step of a slice, and weights the counts by fitted constants. The
choice of a mesh minimises it, and `parsem plan` prints it. It never decides whether an eigenvalue is good.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from parsem.arrays import Bools, Floats
from parsem.methods.element.substructuring.low_modes import expected_size

# The number of eigenvalues per window, on a mesh of up to so many unknowns and on a larger one, by dimension. Tuning
# choices, which balance the factorisations of a window against the orthogonalisation of its Krylov vectors.
SMALL_MESH = 100_000
WINDOW_SIZES = {2: (80, 115), 3: (220, 260)}
# The number of eigenvalues in the largest slices. A tuning choice.
LARGEST_SLICE = 500
# A bracket with fewer eigenvalues than this does not repay a reduction. A tuning choice.
LEAST_COUNT_TO_REDUCE = 60
# Counted in runs: the Krylov steps per eigenvalue, and the factorisations that find a bracket's ends in one class.
STEPS_PER_EIGENVALUE = 2.0
BRACKET_FACTORISATIONS = 1.5
# Every rank numbers the whole mesh, with about this many integers per node of each element. Counted from `topology`.
NUMBERING_ARRAYS = 6
# The doubles that an element's Python objects and samples take, whatever its degree. Measured on a grid of squares.
ELEMENT_OVERHEAD = 2500


def window_size(dimension: int, unknowns: float) -> int:
    """Return the number of eigenvalues per window that is aimed at."""
    return WINDOW_SIZES[dimension][bool(unknowns > SMALL_MESH)]


@dataclass(frozen=True)
class CostConstants:
    """The fitted constants of the model. The times are linear in the fields named `*_seconds`."""

    # A Krylov step: once, per distinct element, and per entry of the couplings, of the factors and of the basis.
    step_seconds: float
    step_element_seconds: float
    coupling_seconds: float
    fill_seconds: float
    basis_seconds: float
    overhead_eigenvalues: float  # each symmetry class costs as much as so many more eigenvalues

    # Expanding and assessing eigenvectors: per element of a window, per node, and per multiplication.
    window_element_seconds: float
    assessment_seconds: float
    product_seconds: float  # also for the Schur complements and the reduction

    # A factorisation: per entry of the elements' Schur complements, and per operation.
    entry_seconds: float
    factorisation_seconds: float
    assembled_slowdown: float  # the time to solve without static condensation, over the time with it

    # Setting up a mesh: once, per element, per node, per square and per cube of the modes of a dense interior, and per
    # operation of block Lanczos.
    mesh_seconds: float
    element_seconds: float
    node_seconds: float
    dense_entry_seconds: float
    diagonalisation_seconds: float
    lanczos_seconds: float

    # Memory, in doubles.
    fill_copies: float  # per entry of the factors
    window_copies: float  # Krylov vectors, per eigenvalue of a window
    interface_copies: float  # dense matrices on each element's interface
    assembled_copies: float  # per entry of the assembled matrix


# Fitted by `python -m jobs.calibrate.costs` to slices on one core of the machine in docs/performance.md, whose speed
# varies by a factor of 2. It was slow then, so the times are scaled by 0.75.
FITTED_COSTS = CostConstants(
    step_seconds=2.4e-4,
    step_element_seconds=4.5e-6,
    coupling_seconds=5.175e-10,
    fill_seconds=5.025e-9,
    basis_seconds=1.2e-9,
    overhead_eigenvalues=5.7,
    window_element_seconds=4.875e-4,
    assessment_seconds=6.3e-8,
    product_seconds=2.25e-11,
    entry_seconds=8.25e-8,
    factorisation_seconds=1.575e-10,
    assembled_slowdown=10,
    mesh_seconds=9.75e-2,
    element_seconds=6.6e-3,
    node_seconds=2.775e-6,
    dense_entry_seconds=4.425e-8,
    diagonalisation_seconds=1.95e-10,
    lanczos_seconds=2.4e-11,
    fill_copies=1.6,
    window_copies=4.5,
    interface_copies=3,
    assembled_copies=6,
)


@dataclass(frozen=True)
class PredictedMesh:
    """The elements of one symmetry class that a mesh is expected to have, in P kinds, such as those of each patch."""

    counts: Floats  # (P,)
    degrees: Floats  # (P, d)
    is_dense: Bools  # (P,): whether an interior is diagonalised as a dense matrix
    is_congruent: Bools  # (P,): whether the elements of a kind share one condensation
    distinct_share: float = 1.0  # of the other elements: a symmetry of the mesh and the potential lowers it

    @property
    def dimension(self) -> int:
        return self.degrees.shape[1]

    @cached_property
    def nodes(self) -> Floats:
        """(P,): the nodes of one element."""
        return (self.degrees + 1).prod(axis=1)

    @cached_property
    def interface(self) -> Floats:
        """(P,): the interface nodes of one element. About half of the boundary's faces are taken to be absorbed."""
        kept_share = max(0.6, 1 - 0.5 * self.counts.sum() ** (-1 / self.dimension))
        return kept_share * (self.nodes - (self.degrees - 1).prod(axis=1))

    @cached_property
    def interior(self) -> Floats:
        """(P,): the interior nodes of one element."""
        return self.nodes - self.interface

    @cached_property
    def size(self) -> float:
        """The number of unknowns."""
        return self.total(self.degrees.prod(axis=1))

    def total(self, per_element: Floats) -> float:
        """Sum a (P,) quantity of one element over all the elements."""
        return float(self.counts @ per_element)

    def distinct_total(self, per_element: Floats) -> float:
        """Sum it over the elements that have a condensation of their own."""
        return float(self.distinct_counts @ per_element)

    @cached_property
    def distinct_counts(self) -> Floats:
        """(P,): the number of condensations. A congruent kind has one for each way to lie on the boundary."""
        return np.where(
            self.is_congruent, np.minimum(self.counts, 2**self.dimension), self.distinct_share * self.counts
        )

    def with_kinds(self, other: "PredictedMesh") -> "PredictedMesh":
        """Return the mesh with another's elements added, and without the kinds that have none."""
        columns = ("counts", "degrees", "is_dense", "is_congruent")
        joined: dict[str, Any] = {name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in columns}
        return replace(self, **{name: column[joined["counts"] > 0] for name, column in joined.items()})


@dataclass(frozen=True)
class SliceWork:
    """The work of one slice on a predicted mesh, in the condensed form, for one σ."""

    mesh: PredictedMesh
    classes: int  # of symmetry
    count: float  # the eigenvalues of the slice, in all the classes
    below: float  # the eigenvalues of one class that lie below the highest shift
    constants: CostConstants = FITTED_COSTS
    mode_size: float = 0.5  # of an entry of a dense interior's modes, in doubles

    @property
    def seconds(self) -> float:
        """The time to reduce the elements, and to find, certify and assess the eigenvalues."""
        mesh, constants, modes, kept = self.mesh, self.constants, self._modes, self._kept_modes
        step = (
            constants.step_seconds
            + constants.step_element_seconds * mesh.distinct_total(np.ones_like(kept))
            + constants.coupling_seconds * mesh.distinct_total(kept * mesh.interface)
            + constants.fill_seconds * self._fill
            + constants.basis_seconds * self.vector_length * self.window
        )
        expansion = mesh.total(modes * (mesh.interface + mesh.is_dense * mesh.interior) + 4 * kept * mesh.interface)
        eigenvalue = STEPS_PER_EIGENVALUE * step + constants.assessment_seconds * mesh.total(mesh.nodes)
        eigenvalue += constants.product_seconds * expansion

        factorisation = (
            constants.entry_seconds * mesh.total(mesh.interface**2)
            + constants.product_seconds * mesh.distinct_total(kept * mesh.interface**2)
            + constants.factorisation_seconds * self._factorisation_operations
        )
        windows = self.count / self.window
        reduction = mesh.distinct_total(
            (kept < modes) * (modes * (mesh.interface + kept) * (modes + 2 * kept) + 4 * kept**3)
        )
        return (
            (self.count + constants.overhead_eigenvalues * self.classes) * eigenvalue
            + (2 * windows + (BRACKET_FACTORISATIONS - 1) * self.classes) * factorisation
            + windows * constants.window_element_seconds * mesh.counts.sum()
            + constants.product_seconds * reduction
        )

    @property
    def assembly_seconds(self) -> float:
        """The time to size the mesh and to build its elements."""
        mesh, constants = self.mesh, self.constants
        return (
            constants.mesh_seconds + constants.element_seconds * mesh.counts.sum() + constants.node_seconds * mesh.size
        )

    @property
    def condensation_seconds(self) -> float:
        """The time to diagonalise the interiors, and to number the entries of the skeleton's matrix."""
        mesh, constants, modes = self.mesh, self.constants, self._modes
        dense = mesh.interior * mesh.is_dense
        return (
            constants.diagonalisation_seconds * mesh.distinct_total(mesh.is_dense * modes**3)
            + constants.dense_entry_seconds * mesh.distinct_total(dense**2 + mesh.interior * mesh.interface)
            + constants.lanczos_seconds * mesh.distinct_total((modes < dense) * dense * (dense + 2 * modes) ** 2)
            + 3 * constants.entry_seconds * mesh.total(mesh.interface**2)
        )

    @property
    def element_doubles(self) -> Floats:
        """(P,): the doubles that one element takes: its modes, its couplings, its entries and its Krylov vectors."""
        mesh, constants, modes, kept = self.mesh, self.constants, self._modes, self._kept_modes
        shared = (
            mesh.is_dense * mesh.interior * modes * self.mode_size
            + (modes + (kept < modes) * kept + kept / 2) * mesh.interface
        )
        shared = (shared + 2 * mesh.interface**2) * mesh.distinct_counts / mesh.counts
        vectors = constants.window_copies * self.window * (kept + mesh.interface / 2)
        return (
            shared
            + constants.interface_copies * mesh.interface**2
            + vectors
            + (mesh.dimension + 3) ** 2 / 2 * mesh.nodes
            + ELEMENT_OVERHEAD
        )

    @property
    def factor_doubles(self) -> float:
        """The doubles that the factors of the skeleton's matrix take."""
        return self.constants.fill_copies * self._fill

    @property
    def repeated_doubles(self) -> float:
        """The doubles that every rank of a group holds in full: the numbering, and the work arrays of one element."""
        dense, modes = self.mesh.interior * self.mesh.is_dense, self._modes
        work_arrays = np.where(modes < dense, 2 * dense**2 + 3 * modes**2, 4 * dense**2)
        return NUMBERING_ARRAYS * self.mesh.total(self.mesh.interface) + float(work_arrays.max())

    @cached_property
    def _shares(self) -> Floats:
        """(P,): about what fraction of the eigenvalues one element accounts for."""
        return self.mesh.degrees.prod(axis=1) / self.mesh.size

    @cached_property
    def _modes(self) -> Floats:
        """(P,): the modes of an element. A very large dense one keeps only those of a Lanczos space."""
        mesh = self.mesh
        return np.where(
            mesh.is_dense, expected_size(mesh.interior, mesh.interface, self.below * self._shares), mesh.interior
        )

    @cached_property
    def _kept_modes(self) -> Floats:
        """(P,): the modes after the reduction. The formula is empirical, in those that lie in the band."""
        if self.count < LEAST_COUNT_TO_REDUCE:
            return self._modes
        in_band, interface = self._shares * self.count / self.classes, self.mesh.interface
        return np.minimum(self._modes, interface + 1.9 * np.sqrt(interface * in_band) + 3 * in_band)

    @cached_property
    def window(self) -> float:
        """The number of eigenvalues per window."""
        per_class = self.count / self.classes
        return per_class / max(1, round(per_class / window_size(self.mesh.dimension, self.mesh.size)))

    @cached_property
    def vector_length(self) -> float:
        """The number of entries of a Krylov vector."""
        return self.mesh.total(self._kept_modes + self.mesh.interface / 2)

    @cached_property
    def _fill(self) -> float:
        """The entries of the factors: those of the elements, and the fill of a nested dissection. Fitted to MUMPS's."""
        mesh, levels = self.mesh, math.log2(max(self.mesh.counts.sum() / 2**self.mesh.dimension, 1))
        beyond = 2.3 * mesh.size * levels if mesh.dimension == 2 else 1.2 * mesh.size ** (4 / 3) * levels
        return 0.4 * mesh.total(mesh.interface**2) + beyond

    @cached_property
    def _factorisation_operations(self) -> float:
        """The operations of one factorisation. Most of its entries lie in fronts the size of a separator."""
        return 0.75 * self._fill * self.mesh.size ** (1 - 1 / self.mesh.dimension)
