"""One element's part of the Rayleigh quotients of eigenvectors, and what their error estimates measure on it."""

from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats
from parsem.methods.element.assembly.element import Element
from parsem.methods.element.coefficients import Subproblem
from parsem.methods.element.error.aliasing import coefficient_aliasing, jacobian_aliasing, product_aliasing
from parsem.methods.element.error.side_bands import side_band_errors
from parsem.methods.element.error.target import AccuracyTarget
from parsem.methods.element.error.truncation import HighestModes
from parsem.methods.element.error.unseen import ElementResiduals
from parsem.problem.model import DIRICHLET

# A bound on the aliasing error below this fraction of the allowed error, per unit of ∫u², is not worth sharpening.
NEGLIGIBLE_ALIASING = 0.01


@dataclass(frozen=True)
class LocalIntegrals:
    """One element's integrals for m vectors. The errors are absolute, once divided by the vectors' total ∫u²."""

    energy: Floats  # (m,): a(u, u) = ∫ |∇u|² + ∫ V u² + ∮ σ u²
    magnitude: Floats  # (m,): the same with |V| and |σ|, to which rounding errors are proportional
    mass: Floats  # (m,): ∫ u²
    boundary: Floats  # (m,): the element's part of dλ/dσ
    robin_magnitude: Floats  # (m,): ∮ |σ| u²
    axis_energies: Floats  # (d, m): ∫ |∇ξ|² (∂u/∂ξ)² for each axis ξ
    mode_energies: Floats  # (d, 4, m): the energies of the four highest modes along each axis, the highest last
    aliasing: Floats  # (d, m): the aliasing error of V, of σ and of the faces' measures, by the axis charged with it


class LocalIntegrator:
    """Integrates eigenvectors over one element. Local."""

    def __init__(self, element: Element, target: AccuracyTarget, residuals: ElementResiduals, lengths: Floats) -> None:
        """`lengths` are the element's (d,) sizes."""
        self._element, self._target, self._residuals = element, target, residuals
        self._highest_modes = HighestModes(element)
        self._root_mass = np.sqrt(element.mass).reshape(-1, 1)
        self._potentials = np.stack([element.potential.ravel(), np.abs(element.potential).ravel()])
        self._face_nodes = np.concatenate([np.empty(0, int), *(face.nodes.ravel() for face in element.boundary_faces)])
        self._face_weights: dict[Subproblem, Floats] = {}
        # A residual oscillates with the wavenumber 2p/h or more. The eigenfunction's response to it is smaller by
        # the square of this length for V, and by the length itself for σ.
        self._response_length = float((lengths / (2 * np.array(element.shape) - 2)).max())

    def integrate(
        self, values: Floats, eigenvalues: Floats, subproblem: Subproblem, potential_bounds: Floats
    ) -> tuple[LocalIntegrals, Floats]:
        """Return the integrals of m eigenvectors, and their (m, m) matrix ∫ u v, from their (nodes, m) values.

        `potential_bounds` are the element's row of `FloorEstimator.potential_bounds`.
        """
        grid = values.reshape(*self._element.shape, -1)
        weighted = self._root_mass * values
        gram = weighted.T @ weighted
        potential_energy, potential_magnitude = self._potentials @ np.square(weighted, out=weighted)
        kinetic, axis_energies = self._kinetic_energy(grid)
        on_faces = self._weights_on_faces(subproblem) @ values[self._face_nodes] ** 2
        (robin_energy, robin_magnitude, boundary), aliasing = on_faces[:3], on_faces[3:]
        negligible = NEGLIGIBLE_ALIASING * self._target.allowed(eigenvalues) * gram.diagonal()
        if self._residuals.potential or self._residuals.robin:
            aliasing += self._coefficient_aliasing(grid, eigenvalues, subproblem, negligible)
        products, side_bands = potential_bounds[..., None] * gram.diagonal()
        if (products > negligible).any():
            products = product_aliasing(self._element, potential_bounds[0], grid, eigenvalues, negligible)
        if (side_bands > negligible).any():
            side_bands = side_band_errors(self._element, side_bands, grid, eigenvalues, negligible)
        integrals = LocalIntegrals(
            energy=kinetic + potential_energy + robin_energy,
            magnitude=kinetic + potential_magnitude + robin_magnitude,
            mass=gram.diagonal().copy(),
            boundary=boundary,
            robin_magnitude=robin_magnitude,
            axis_energies=axis_energies,
            mode_energies=self._highest_modes.energies(grid),
            aliasing=aliasing + products + side_bands,
        )
        return integrals, gram

    def _kinetic_energy(self, grid: Floats) -> tuple[Floats, Floats]:
        """Return (m,) ∫|∇u|², and (d, m) its terms ∫|∇ξ|² (∂u/∂ξ)² by axis.

        Products of derivatives keep the digits that uᵀKu loses to cancellation.
        """
        metric, slopes = (
            self._element.metric,
            [each.reshape(-1, grid.shape[-1]) for each in self._element.gradient(grid)],
        )
        mixed = sum(weight.ravel() @ (slopes[a] * slopes[b]) for (a, b), weight in metric.items() if a != b)
        by_axis = np.array([metric[a, a].ravel() @ np.square(slope, out=slope) for a, slope in enumerate(slopes)])
        return by_axis.sum(axis=0) + 2 * mixed, by_axis

    def _weights_on_faces(self, subproblem: Subproblem) -> Floats:
        """Return the (3 + d, nodes of the boundary faces) weights of u² in the boundary integrals.

        The rows give ∮σu², ∮|σ|u², dλ/dσ, and by axis the error from integrating the faces' measures.
        """
        if subproblem not in self._face_weights:
            coefficients, dimension = self._target.coefficients, len(self._element.shape)
            blocks = [np.empty((3 + dimension, 0))]
            for face in self._element.boundary_faces:
                robin = face.robin(coefficients, subproblem)
                weights = (np.where(robin == DIRICHLET, 0, robin) * face.measure).ravel()
                slope = (face.slope(coefficients, subproblem.sigma) * face.measure).ravel()
                errors = np.insert(jacobian_aliasing(face.rules, face.measure), face.axis, 0)
                blocks.append(np.vstack([weights, np.abs(weights), slope, np.outer(errors, np.abs(weights))]))
            self._face_weights[subproblem] = np.hstack(blocks)
        return self._face_weights[subproblem]

    def _coefficient_aliasing(
        self, grid: Floats, eigenvalues: Floats, subproblem: Subproblem, negligible: Floats
    ) -> Floats:
        """Return (d, m) the aliasing errors of V and of a varying σ."""
        element, length = self._element, self._response_length
        errors = np.zeros((len(element.shape), grid.shape[-1]))
        if residual := self._residuals.potential:
            shifted = element.potential[..., None] - eigenvalues
            errors += coefficient_aliasing(residual, shifted, element.mass, grid, length**2, negligible)
        for face, residuals in zip(element.boundary_faces, self._residuals.by_face, strict=True):
            condition = self._target.coefficients.condition(face.label, subproblem)
            if callable(condition) and (residual := residuals.get(condition.text)):
                robin, values = face.varying[condition.text][..., None], grid.take(-face.side, face.axis)
                tangential = np.arange(len(errors)) != face.axis
                errors[tangential] += coefficient_aliasing(residual, robin, face.measure, values, length, negligible)
        return errors
