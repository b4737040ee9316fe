"""The element next to a pole, which stands for the regular solution there (see `potential.poles`)."""

import numpy as np

from parsem.arrays import Floats
from parsem.methods.separable.potential.pieces import Pieces
from parsem.methods.separable.potential.poles import regular_exponent


class TipMatrices:
    """The matrices of a tip, in the form of `legendre.ElementMatrices`. Its interior functions couple to nothing.

    With u₀ at the pole, u₁ at the distance h, the logarithmic derivative s and the radial weight w, the energy is

        (w/h) ((u₁ − u₀)² + s u₁²)    where u₀ is free: at an integrable pole, and at a centre for the order 0;
        (w/h) s (u₁ − u₀)²            where the condition u₀ = 0 holds: at an end, and at a centre for other orders;
        (w/h) s (u₁² + u₀²)           at an impenetrable pole inside, which parts the coordinate in two.
    """

    least_potential = 0.0

    def __init__(self, elements: Pieces, index: int, degree: int) -> None:
        coordinate, self._tip = elements.term.coordinate, elements.tip(index)
        width, radius = elements.widths[index], elements.edges[index + 1]
        weight = (radius / coordinate.high) ** (coordinate.dimension - 1) if coordinate.is_radius else 1.0
        self._is_end, self._stiffness, self._size = index in (0, len(elements) - 1), weight / width, degree + 1
        self._dimension = coordinate.dimension if coordinate.has_origin and index == 0 else 1
        self.mass = np.diag(np.r_[1, 1 / 3, np.zeros(degree - 1)] * weight * width)

    def energy_at(self, angular_eigenvalue: float) -> Floats:
        """Return the energy matrix of an angular order."""
        tip = self._tip
        # The quadratic forms (u₁ − u₀)², u₁² and u₀² in the coefficients of 1 and ξ.
        difference, outer, inner = (np.outer(row, row) for row in ([0, 2], [1, tip.direction], [1, -tip.direction]))
        if self._dimension > 1 and angular_eigenvalue:
            form = regular_exponent(tip.strength + angular_eigenvalue, self._dimension) * difference
        elif tip.vanishes:
            form = tip.log_derivative * (difference if self._is_end else outer + inner)
        else:
            form = difference + tip.log_derivative * outer
        energy = np.eye(self._size)
        energy[:2, :2] = form
        return self._stiffness * energy
