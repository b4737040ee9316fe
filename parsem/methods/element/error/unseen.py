"""How far the residuals of the coefficients could move a state that was not computed.

The aliasing error is weighted by a computed eigenfunction, which is tiny in a well whose state was missed. So this
bound uses none. An element can hold a state below λ only if λ exceeds its least V − σ₋². Such a state is moved by

    s = min(max|R| + γ max|S|,  k^d (∫|R| + γ ∫|S|)),

where f − If = S + R as in `residual`. With k the local wavenumber, k^d bounds the state's u², since it is no narrower
than its wavelength. γ ≤ 1 is the share of S that the quadrature does not cancel. That holds while the residual is too
weak to bind a state of its own. Otherwise s is the whole depth λ − min(V − σ₋²) of the element.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.methods.element.assembly.element import Element
from parsem.methods.element.coefficients import Coefficients, threshold, wavenumber_squared
from parsem.methods.element.error.plane_wave import wave_error
from parsem.methods.element.error.residual import Residual, SampledRegion, residuals
from parsem.methods.element.mesh.mesh import Mesh

# A residual may bind a state if ∫ (V − IV)₋^(d/2), or ∮ (σ − Iσ)₋^(d−1), exceeds this. A heuristic choice on the safe
# side: by Weyl's law one state takes 4π or π in 2D, and a weaker well binds one that is e^(−30) times as deep.
BINDING_INTEGRAL = 0.1
# Quadrature leaves of S about its size relative to the range of the coefficient, times this safety factor.
CANCELLATION_SAFETY = 30


@dataclass(frozen=True)
class ElementResiduals:
    """The residuals of V on one element, and of σ on each of its boundary faces. None stands for rounding."""

    potential: Residual | None
    by_face: tuple[dict[str, Residual], ...]  # keyed as `BoundaryFace.varying`, without those that are rounding

    @property
    def robin(self) -> list[Residual]:
        """The residuals of all the faces, for all the run's σ."""
        return [residual for of_face in self.by_face for residual in of_face.values()]


def element_residuals(
    mesh: Mesh, numbers: Ints, elements: Sequence[Element], coefficients: Coefficients
) -> list[ElementResiduals]:
    """Return the residuals on some elements of a mesh, which have these numbers in it."""
    numbered = list(zip(numbers.tolist(), elements, strict=True))
    blocks = [SampledRegion.of_element(number, element) for number, element in numbered]
    potential = residuals(coefficients.problem.potential, blocks, mesh, coefficients)
    robin: dict[tuple[int, int], dict[str, Residual]] = defaultdict(dict)
    for label in range(len(mesh.patches.parts)):
        for field in coefficients.varying_conditions(label):
            faces = dict(_faces_with(label, numbered))
            for key, residual in zip(faces, residuals(field, list(faces.values()), mesh, coefficients), strict=True):
                if residual:
                    robin[key][field.text] = residual
    return [
        ElementResiduals(own, tuple(robin[number, k] for k in range(len(element.boundary_faces))))
        for (number, element), own in zip(numbered, potential, strict=True)
    ]


def unseen_errors(element: Element, found: ElementResiduals, lengths: Floats, values: Floats, unit: float) -> Floats:
    """Return (d, m) how far a state near each value could be moved on one element, by the axis to blame.

    `unit` is the scale volume^(−2/d) of the lowest kinetic energy.
    """
    errors = np.zeros((len(lengths), len(values)))
    least_potential = found.potential.lowest if found.potential else float(element.potential.min())
    for residual, nodal, axes, bottom in _with_residuals(element, found, least_potential):
        # V − σ₋² sets a wavelength only where the element is as wide as one. Round a pole it is not.
        squared = wavenumber_squared(values, np.median(element.potential)) - (
            bottom - least_potential if len(axes) < len(lengths) else 0
        )
        squared = np.where(squared * lengths.max() ** 2 > 1, squared, np.minimum(squared, np.abs(values)))
        squared = np.maximum(squared, 0) + unit
        # A state's u² has twice its wavenumber, and meets S in the modes near the degree.
        waves = [wave_error(element.rules[axis], np.sqrt(squared) * lengths[axis]) for axis in axes]
        relative = residual.smooth_height / (np.ptp(nodal) + 1e-300)
        uncancelled = np.minimum(CANCELLATION_SAFETY * relative + np.sqrt(np.max(waves, axis=0)), 1)
        shifts = squared ** (len(lengths) / 2) * (
            residual.rough_weights.sum() + uncancelled * residual.smooth_weights.sum()
        )
        if len(axes) == len(lengths):
            shifts = np.minimum(shifts, residual.rough_height + uncancelled * residual.smooth_height)
        if residual.binding > BINDING_INTEGRAL:
            shifts = np.maximum(shifts, np.minimum(values - bottom, 1e300))
        errors[axes] += np.outer(residual.axis_fractions, np.where(values > bottom, shifts, 0))
    return errors


def _with_residuals(
    element: Element, found: ElementResiduals, least_potential: float
) -> Iterator[tuple[Residual, Floats, Ints, float]]:
    """Yield each residual with the coefficient's nodal values, the element's axes along it, and the least V − σ₋²."""
    axes = np.arange(len(element.shape))
    if found.potential:
        yield found.potential, element.potential, axes, least_potential
    for face, of_face in zip(element.boundary_faces, found.by_face, strict=True):
        for text, residual in of_face.items():
            nodal = face.varying[text]
            # At a pole the least σ is infinite, and the nodes show the part of it that sets a wavelength.
            least = residual.lowest if np.isfinite(residual.lowest) else nodal.min()
            yield residual, nodal, np.delete(axes, face.axis), float(threshold(least_potential, least))


def _faces_with(label: int, numbered: list[tuple[int, Element]]) -> Iterator[tuple[tuple[int, int], SampledRegion]]:
    """Yield the boundary faces with one label, each with its element's number and its place among that one's faces."""
    for number, element in numbered:
        for place, face in enumerate(element.boundary_faces):
            if face.label == label:
                positions = element.positions.reshape(element.mass.size, -1)[face.nodes]
                yield (
                    (number, place),
                    SampledRegion(number, (face.axis, face.side), face.rules, positions, face.measure),
                )
