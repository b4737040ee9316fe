"""One element's part of the Rayleigh quotients of computed eigenvectors, and of their error estimates."""

from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats
from parsem.methods.element.assembly.element import Element
from parsem.methods.element.coefficients import Subproblem, wavenumber_squared
from parsem.methods.element.error.aliasing import coefficient_aliasing, jacobian_aliasing
from parsem.methods.element.error.band_floor import ElementFloor
from parsem.methods.element.error.target import AccuracyTarget
from parsem.methods.element.error.truncation import Surroundings, TruncationEstimator
from parsem.methods.element.error.unseen import ElementResiduals
from parsem.problem.model import DIRICHLET

# A bound on the aliasing error below this fraction of the allowed error, per unit of ∫u², is not worth sharpening.
NEGLIGIBLE_ALIASING = 0.01


@dataclass(frozen=True)
class LocalIntegrals:
    """One element's integrals for m vectors. The errors are absolute, once divided by the vectors' total ∫u²."""

    energy: Floats  # (m,): a(u, u) = ∫ |∇u|² + ∫ V u² + ∮ σ u²
    magnitude: Floats  # (m,): the same with |V| and |σ|, to which rounding errors are proportional
    gram: Floats  # (m, m): ∫ u v
    boundary: Floats  # (m,): the element's part of dλ/dσ
    truncation: Floats  # (d, m): the truncation error along each axis
    aliasing: Floats  # (d, m): the aliasing error charged to each axis
    decay: Floats  # (d, m): the measured coefficient decay along each axis


class LocalErrorEstimator:
    """Integrates eigenvectors over one element, and estimates the element's part of their errors. Local."""

    def __init__(
        self,
        element: Element,
        target: AccuracyTarget,
        residuals: ElementResiduals,
        lengths: Floats,
        surroundings: Surroundings,
    ) -> None:
        """`lengths` are the element's (d,) sizes."""
        self._element, self._target, self._residuals = element, target, residuals
        self._truncation = TruncationEstimator(element, surroundings)
        self._jacobian_aliasing = jacobian_aliasing(element.rules, element.mass)
        self._floor = ElementFloor(element, lengths)
        self._faces = [
            (face, residual, jacobian_aliasing(face.rules, face.measure))
            for face, residual in zip(element.boundary_faces, residuals.by_face, strict=True)
        ]
        # A residual oscillates with the wavenumber 2p/h or more. The eigenfunction's response to it is smaller by
        # the square of this length for V, and by the length itself for σ.
        self._response_length = float((lengths / (2 * np.array(element.shape) - 2)).max())

    def integrate(self, values: Floats, eigenvalues: Floats, subproblem: Subproblem) -> LocalIntegrals:
        """Return the integrals of m eigenvectors, given their (nodes, m) values and approximate eigenvalues."""
        element = self._element
        grid = values.reshape(*element.shape, -1)
        weighted = np.sqrt(element.mass).reshape(-1, 1) * values
        gram, density = weighted.T @ weighted, weighted**2
        negligible = NEGLIGIBLE_ALIASING * self._target.allowed(eigenvalues) * gram.diagonal()
        (kinetic, along_axes), potential = self._kinetic_energy(grid), element.potential.ravel()
        robin_energy, robin_magnitude, boundary, robin_errors = self._boundary_terms(values, subproblem, negligible)

        least_squared = wavenumber_squared(eigenvalues, potential.max())
        largest_squared = wavenumber_squared(eigenvalues, potential.min())
        truncation, decay = self._truncation.estimate(grid, along_axes, barrier=np.maximum(-least_squared, 0))
        truncation += self._floor.errors(largest_squared.max(), along_axes, gram.diagonal(), robin_magnitude)
        # An error in the Jacobian changes ∫ (V − λ) u² in proportion to max|k²|.
        aliasing = np.outer(self._jacobian_aliasing, np.maximum(-least_squared, largest_squared) * gram.diagonal())
        if residual := self._residuals.potential:
            shifted = element.potential[..., None] - eigenvalues
            aliasing += coefficient_aliasing(
                residual, shifted, element.mass, grid, self._response_length**2, negligible
            )
        return LocalIntegrals(
            energy=kinetic + potential @ density + robin_energy,
            magnitude=kinetic + np.abs(potential) @ density + robin_magnitude,
            gram=gram,
            boundary=boundary,
            truncation=truncation,
            aliasing=aliasing + robin_errors,
            decay=decay,
        )

    def _kinetic_energy(self, grid: Floats) -> tuple[Floats, Floats]:
        """Return (m,) ∫|∇u|², and (d, m) its terms ∫|∇ξ|² (∂u/∂ξ)² by axis.

        Products of derivatives keep the digits that uᵀKu loses to cancellation.
        """
        slopes = [slope.reshape(-1, grid.shape[-1]) for slope in self._element.gradient(grid)]
        terms = {(a, b): weight.ravel() @ (slopes[a] * slopes[b]) for (a, b), weight in self._element.metric.items()}
        along_axes = np.array([terms.pop((axis, axis)) for axis in range(len(slopes))])
        return along_axes.sum(axis=0) + 2 * sum(terms.values()), along_axes

    def _boundary_terms(
        self, values: Floats, subproblem: Subproblem, negligible: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Return ∮σu², ∮|σ|u² and the faces' part of dλ/dσ, each (m,), and the faces' (d, m) aliasing errors."""
        dimension, count = len(self._element.shape), values.shape[1]
        energy, magnitude, boundary = np.zeros((3, count))
        errors = np.zeros((dimension, count))
        for face, residuals, jacobian_error in self._faces:
            robin = face.robin(self._target.coefficients, subproblem)
            squares = values[face.nodes.ravel()] ** 2
            boundary += (face.slope(self._target.coefficients, subproblem.sigma) * face.measure).ravel() @ squares
            if np.all(robin == DIRICHLET):
                continue
            weights = (robin * face.measure).ravel()
            face_magnitude = np.abs(weights) @ squares
            energy += weights @ squares
            magnitude += face_magnitude
            tangential = np.delete(np.arange(dimension), face.axis)
            errors[tangential] += np.outer(jacobian_error, face_magnitude)
            condition = self._target.coefficients.condition(face.label, subproblem)
            if callable(condition) and (residual := residuals.get(condition.text)):
                on_face = np.asarray(robin)[..., None], face.measure, values[face.nodes]
                errors[tangential] += coefficient_aliasing(residual, *on_face, self._response_length, negligible)
        return energy, magnitude, boundary, errors
