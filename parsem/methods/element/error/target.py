"""The accuracy that a mesh is asked for, and the conversion between absolute and relative errors."""

from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats
from parsem.geometry.domain import Domain
from parsem.methods.element.coefficients import Coefficients
from parsem.methods.element.singularities.corners import Corner

# The true |λ| is taken to be at least this fraction of the computed one. A heuristic choice that keeps a relative error
# finite. It matters only for estimates above 1, which no tolerance accepts.
LEAST_TRUE_FRACTION = 0.5


@dataclass(frozen=True)
class AccuracyTarget:
    """The operators that one mesh serves, and the tolerance for their eigenvalues."""

    coefficients: Coefficients
    domain: Domain
    sigmas: tuple[float, ...]
    corners: tuple[Corner, ...]  # of all these sigmas and symmetry classes
    ungraded_jumps: Floats  # (P,): as in `CoefficientCorners`
    concave_centres: Floats  # (n, 2): from `concave_centres`

    @property
    def tolerance(self) -> float:
        return self.coefficients.problem.tolerance

    def scale(self, values: Floats) -> Floats:
        """Return max(|λ|, 1/diameter²), which errors are relative to."""
        return np.maximum(np.abs(values), self.domain.eigenvalue_floor)

    def allowed(self, values: Floats) -> Floats:
        """Return the absolute error that the tolerance allows for each value."""
        return self.tolerance * self.scale(values)

    @property
    def kinetic_unit(self) -> float:
        """volume^(−2/d), the order of the least kinetic energy. In 2D it is also a typical u²."""
        return self.domain.volume ** (-2 / self.domain.dimension)

    def relative(self, values: Floats, errors: Floats) -> Floats:
        """Convert absolute errors e to errors relative to the true values, which may be as small as |λ| − e."""
        magnitudes = np.abs(values)
        return errors / self.scale(np.maximum(magnitudes - errors, LEAST_TRUE_FRACTION * magnitudes))
