"""The shift-and-invert operator T = scale · M^(1/2) (A - sM)⁻¹ M^(1/2), by block elimination of the interiors.

A rank's part of a vector is x = (y, z): the modal coordinates y of its elements, with congruent ones together, and
then z = M^(1/2) u on the skeleton nodes that it owns. With the couplings C, the weights g and h of
`Interior.resolvent_weights`, and the skeleton's factored matrix S, the product T x is computed as

    S u = scale · (M^(1/2) z - Cᵀ g y),        T x = (scale · h y - g C u,  M^(1/2) u).

So a Krylov step takes two products with C and one sparse solve.
"""

from collections.abc import Callable

import numpy as np

from parsem.arrays import Floats
from parsem.methods.element.coefficients import Subproblem
from parsem.methods.element.substructuring.coupling import Coupling, CouplingBlock, SinglePrecisionCoupling
from parsem.methods.element.substructuring.eigenvectors import ElementVectors
from parsem.methods.element.substructuring.shifted_matrix import Form
from parsem.methods.element.substructuring.skeleton import consecutive_slices, join
from parsem.methods.element.substructuring.system import ElementSystem
from parsem.slicing.engines.protocol import SparseFactors

# Tuning choices for single precision. They affect only the work, since the certificate uses double precision.
# Modes within this many times the operator's scale of the shift cancel too much for it.
CLOSE_MODES = 2.0
# So many first steps keep double precision. Their vectors still hold the eigenvectors nearest to the shift, which T may
# magnify some thousand times, together with their rounding errors.
DOUBLE_PRECISION_STEPS = 8
# With fewer entries than this in C, it gains nothing.
LEAST_SINGLE_PRECISION_ENTRIES = 100_000
# Outside this range of the operator's scale, as on a domain of extreme size, float32 might overflow or underflow.
SINGLE_PRECISION_SCALES = (1e-10, 1e10)


class ShiftInvert:
    """The `ShiftInvertOperator` of one subproblem, given the factors of its skeleton's matrix at the shift.

    With `single_precision`, `apply` multiplies by C in float32, and solves without pivoting, where that is faster.
    """

    def __init__(
        self,
        system: ElementSystem,
        form: Form,
        subproblem: Subproblem,
        factors: SparseFactors,
        shift: float,
        scale: float,
        single_precision: bool,
    ) -> None:
        self.shift, self.scale = shift, scale
        self._skeleton, self._form, self._subproblem, self._factors = system.skeleton, form, subproblem, factors
        self._is_free = system.boundary_terms(subproblem).is_free
        self._root_mass = np.sqrt(system.mass) * self._is_free
        # The assembled form has no interiors, and then C has no blocks.
        groups, element_rows = form.congruent_positions, self._skeleton.element_rows
        rows = consecutive_slices(len(interior.coupling) * len(positions) for interior, positions in groups.items())
        self._blocks = [CouplingBlock(each, len(groups[each]), own) for each, own in zip(groups, rows, strict=True)]
        self._positions = [position for positions in groups.values() for position in positions]
        ordered_rows = [element_rows[position] for position in self._positions] or element_rows
        self._order = join([np.arange(own.start, own.stop) for own in ordered_rows], int)

        weights = [np.tile(block.interior.resolvent_weights(shift), block.copies) for block in self._blocks]
        self._g, self._h = join([g for g, _ in weights]), join([h for _, h in weights])
        self._mode_count = len(self._g)
        self.is_unknown = np.concatenate([np.ones(self._mode_count, bool), self._is_free])
        by_row = [scale * np.concatenate([self._h, self._root_mass]), scale * self._is_free, self._root_mass]
        self._weights_by_ndim = {1: by_row, 2: [each[:, None] for each in by_row]}
        self._coupling = Coupling(self._blocks, self._order, self._g)
        self._rough_coupling = self._single_precision_coupling() if single_precision else None
        self._steps = 0
        self._solve = factors.solve_roughly if single_precision else factors.solve

    def apply(self, vector: Floats) -> Floats:
        """Return T x for one vector. Collective."""
        self._steps += 1
        coupling = self._rough_coupling if self._steps > DOUBLE_PRECISION_STEPS else None
        return self._apply(vector, coupling or self._coupling, self._solve)[0]

    def apply_to_columns(self, columns: Floats) -> tuple[Floats, Floats]:
        """Return T X in double precision, and the (owned, m) solutions u on the skeleton. Collective."""
        return self._apply(columns, Coupling(self._blocks, self._order, self._g, columns.shape[1]), self._factors.solve)

    def eigenvectors(self, eigenvalues: Floats, images: Floats, solutions: Floats) -> ElementVectors:
        """Split eigenvectors, given as the results of `apply_to_columns`, over the rank's elements. Collective."""
        element_rows = self._skeleton.element_rows
        modal = [images[:0].copy()] * len(element_rows)
        rows = consecutive_slices(len(self._form.interiors[position].coupling) for position in self._positions)
        for position, own in zip(self._positions, rows, strict=True):
            modal[position] = images[own][: len(self._form.interiors[position].near)].copy()
        by_element = self._skeleton.scatter(np.ascontiguousarray(solutions))
        return ElementVectors(
            self._subproblem,
            self._form,
            eigenvalues,
            modal,
            [by_element[rows] for rows in element_rows],
        )

    def split(self, eigenvalues: Floats, columns: Floats) -> ElementVectors:
        """Split any (n, m) approximate eigenvectors x over the rank's elements. Collective."""
        root_mass = np.where(self._is_free, self._root_mass, 1)[:, None]
        return self.eigenvectors(eigenvalues, columns, columns[self._mode_count :] / root_mass)

    def _single_precision_coupling(self) -> SinglePrecisionCoupling | None:
        """Return C in single precision, if that is faster and safe."""
        is_large = (
            sum(block.copies * block.interior.coupling.size for block in self._blocks) > LEAST_SINGLE_PRECISION_ENTRIES
        )
        least_scale, greatest_scale = SINGLE_PRECISION_SCALES
        if not (is_large and least_scale < self.scale < greatest_scale):
            return None
        is_close = CLOSE_MODES * self.scale * np.abs(self._h) > 1
        return SinglePrecisionCoupling(self._blocks, self._order, self._g, is_close)

    def _apply(
        self, vectors: Floats, coupling: Coupling | SinglePrecisionCoupling, solve: Callable[[Floats], Floats]
    ) -> tuple[Floats, Floats]:
        """Return T x and u, by the formulas at the top of this module, for one vector or for columns."""
        count, skeleton = self._mode_count, self._skeleton
        diagonal, scale_if_free, root_mass = self._weights_by_ndim[vectors.ndim]
        result = diagonal * vectors
        modal, on_skeleton = result[:count], result[count:]  # views, updated in place
        on_skeleton -= scale_if_free * skeleton.assemble(coupling.to_interfaces(vectors[:count]))
        solution = solve(on_skeleton)
        modal -= coupling.to_modes(skeleton.scatter(solution))
        np.multiply(root_mass, solution, out=on_skeleton)
        return result, solution
