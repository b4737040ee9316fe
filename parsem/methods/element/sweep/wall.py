"""The skeleton's nodes on the domain's boundary, with the traces of vectors and the Robin coefficients on them."""

import numpy as np

from parsem.arrays import Floats
from parsem.methods.element.coefficients import Subproblem
from parsem.methods.element.substructuring.system import ElementSystem
from parsem.problem.model import DIRICHLET
from parsem.slicing.engines.protocol import Breakdown

# Two sums of the same weights agree to this, relatively. It allows for rounding.
SUM_ROUNDING = 1e-10


class Wall:
    """The k such nodes of one system. Every method is collective, and returns the values of all the ranks."""

    def __init__(self, system: ElementSystem) -> None:
        self._system = system
        measure = system.on_boundary(lambda face: float(not system.coefficients.is_mirror(face.label)))
        self._nodes = np.flatnonzero(measure)
        self._measure = measure[self._nodes]

    def traces(self, vectors: Floats) -> Floats:
        """Return (m, k) the values u √ds of (m, n) vectors in the coordinates of `ShiftInvert`."""
        mass = self._system.mass
        on_skeleton = vectors[:, vectors.shape[1] - len(mass) :]
        return self._joined(on_skeleton[:, self._nodes] * np.sqrt(self._measure / mass[self._nodes]))

    def coefficient(self, subproblem: Subproblem) -> Floats:
        """Return (k,) the Robin coefficient, which is infinite at a Dirichlet node."""
        terms = self._system.boundary_terms(subproblem)
        return self._joined(np.where(terms.is_free, terms.robin, DIRICHLET)[self._nodes] / self._measure)

    def slope(self, sigma: float) -> Floats:
        """Return (k,) the weight w of dλ/dσ = ∮ w u² ds. Raise `Breakdown` unless it is finite and all on the wall."""
        system = self._system
        weights = system.on_boundary(lambda face: face.slope(system.coefficients, sigma))
        magnitudes = system.on_boundary(lambda face: np.abs(face.slope(system.coefficients, sigma)))
        faces = [face for element in system.elements for face in element.boundary_faces]
        whole = sum((np.abs(face.slope(system.coefficients, sigma)) * face.measure).sum() for face in faces)
        on_wall, everywhere = system.team.sum(np.array([magnitudes.sum(), whole]))
        if not (np.isfinite(everywhere) and np.isclose(on_wall, everywhere, rtol=SUM_ROUNDING, atol=0)):
            raise Breakdown("the traces on the skeleton do not determine dλ/dσ")
        return self._joined(weights[self._nodes] / self._measure)

    def _joined(self, values: Floats) -> Floats:
        return np.concatenate(self._system.team.allgather(values), axis=-1)
