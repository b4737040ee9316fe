"""One element's part of the Rayleigh quotients of computed eigenvectors, and of their error estimates."""

from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats
from parsem.methods.element.assembly.element import Element
from parsem.methods.element.coefficients import Coefficients, Subproblem, wavenumber_squared
from parsem.methods.element.error.aliasing import jacobian_aliasing, potential_aliasing, robin_aliasing
from parsem.methods.element.error.truncation import TruncationEstimator
from parsem.problem.model import DIRICHLET


@dataclass(frozen=True)
class LocalIntegrals:
    """One element's integrals for m vectors. The errors are absolute, once divided by the vectors' total ∫u²."""

    energy: Floats  # (m,): a(u, u) = ∫ |∇u|² + ∫ V u² + ∮ σ u²
    magnitude: Floats  # (m,): the same with |V| and |σ|, to which rounding errors are proportional
    gram: Floats  # (m, m): ∫ u v
    boundary: Floats  # (m,): ∮ u² over the faces that take the run's σ
    truncation: Floats  # (d, m): the truncation error along each axis
    aliasing: Floats  # (d, m): the aliasing error charged to each axis
    decay: Floats  # (d, m): the measured coefficient decay along each axis


class LocalErrorEstimator:
    """Integrates eigenvectors over one element, and estimates the element's part of their errors. Local."""

    def __init__(
        self, element: Element, coefficients: Coefficients, extents: Floats, corner_decay: Floats, bend: float
    ) -> None:
        """`extents` are the element's (d,) lengths over the diameter. See `TruncationEstimator` for the last two."""
        self._element, self._coefficients = element, coefficients
        self._truncation = TruncationEstimator(element, corner_decay, bend)
        self._potential_aliasing = potential_aliasing(element, extents, coefficients)
        self._jacobian_aliasing = jacobian_aliasing(element.mass)
        self._faces = [
            (face, robin_aliasing(element, face, extents, coefficients), jacobian_aliasing(face.measure))
            for face in element.boundary_faces
        ]

    @property
    def potential_jumps(self) -> bool:
        """Whether V jumps inside the element."""
        return bool(self._potential_aliasing and self._potential_aliasing.jumps)

    @property
    def robin_jumps(self) -> bool:
        """Whether σ(x) jumps inside one of the element's boundary faces."""
        return any(aliasing and aliasing.jumps for _, aliasing, _ in self._faces)

    def integrate(self, values: Floats, eigenvalues: Floats, subproblem: Subproblem) -> LocalIntegrals:
        """Return the integrals of m eigenvectors, given their (nodes, m) values and approximate eigenvalues."""
        element = self._element
        grid = values.reshape(*element.shape, -1)
        weighted = np.sqrt(element.mass).reshape(-1, 1) * values
        gram, density = weighted.T @ weighted, weighted**2
        kinetic, potential = self._kinetic_energy(grid), element.potential.ravel()
        robin_energy, robin_magnitude, boundary, robin_errors = self._boundary_terms(values, subproblem)

        least_squared = wavenumber_squared(eigenvalues, potential.max())
        largest_squared = wavenumber_squared(eigenvalues, potential.min())
        truncation, decay = self._truncation.estimate(grid, barrier=np.maximum(-least_squared, 0))
        # An error in the Jacobian changes ∫ (V − λ) u² in proportion to max|k²|.
        aliasing = np.outer(self._jacobian_aliasing, np.maximum(-least_squared, largest_squared) * gram.diagonal())
        if missed := self._potential_aliasing:
            aliasing += missed.errors((missed.weights / element.mass).ravel() @ density)
            aliasing += missed.well_errors(eigenvalues)
        return LocalIntegrals(
            energy=kinetic + potential @ density + robin_energy,
            magnitude=kinetic + np.abs(potential) @ density + robin_magnitude,
            gram=gram,
            boundary=boundary,
            truncation=truncation,
            aliasing=aliasing + robin_errors,
            decay=decay,
        )

    def _kinetic_energy(self, grid: Floats) -> Floats:
        """Return (m,) ∫|∇u|² from products of derivatives, which keep the digits that uᵀKu loses to cancellation."""
        slopes = [slope.reshape(-1, grid.shape[-1]) for slope in self._element.gradient(grid)]
        energy = np.zeros(grid.shape[-1])
        for (a, b), weight in self._element.metric.items():
            energy += (1 if a == b else 2) * weight.ravel() @ (slopes[a] * slopes[b])
        return energy

    def _boundary_terms(self, values: Floats, subproblem: Subproblem) -> tuple[Floats, Floats, Floats, Floats]:
        """Return ∮σu², ∮|σ|u² and ∮u² where the run's σ applies, each (m,), and the faces' (d, m) aliasing errors."""
        dimension, count = len(self._element.shape), values.shape[1]
        energy, magnitude, boundary = np.zeros((3, count))
        errors = np.zeros((dimension, count))
        for face, missed, jacobian_error in self._faces:
            robin = face.robin(self._coefficients, subproblem)
            if np.all(robin == DIRICHLET):
                continue
            squares = values[face.nodes.ravel()] ** 2
            weights = (robin * face.measure).ravel()
            face_magnitude = np.abs(weights) @ squares
            energy += weights @ squares
            magnitude += face_magnitude
            if self._coefficients.takes_sigma(face.label):
                boundary += face.measure.ravel() @ squares
            tangential = np.delete(np.arange(dimension), face.axis)
            errors[tangential] += np.outer(jacobian_error, face_magnitude)
            if missed:
                errors[tangential] += missed.errors(missed.weights.ravel() @ squares)
        return energy, magnitude, boundary, errors
