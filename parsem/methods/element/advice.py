"""Why refining a mesh would not reach the tolerance, in words for the user."""

import numpy as np

from parsem.methods.element.error.indicators import SINGULAR_DECAY, Indicators
from parsem.methods.element.mesh.corners import touching_elements
from parsem.methods.element.slice_solver import SliceSolver

LIMIT_REACHED = (
    "Refinement reached its limit, as it does at a kink, a singular edge or a very sharp feature: "
    "raise the tolerance, smooth the coefficient, or give a mesh whose edges follow it."
)
# Raising the degree gains about this factor at a singular edge, within the limits on size.
EDGE_GAIN = 30


def obstacle(space: SliceSolver, indicators: Indicators | None) -> str:
    """Empty if refinement is worth trying. Collective."""
    if indicators and (name := _jumping_coefficient(space, indicators)):
        return (
            f"{name} jumps inside elements, which costs digits: give a mesh whose edges follow the jump, "
            "smooth it (with tanh, say), or raise the tolerance."
        )
    if space.resolution.fixed_degree:
        return "The degree is fixed: raise it, or leave it out."
    if indicators is None:
        return "Rounding limits the accuracy here: raise the tolerance."
    mesh = space.pencil.mesh
    if mesh.dimension == 3:
        touching = np.zeros(len(mesh), bool)
        for corner in space.resolution.corners:
            touching |= corner.is_strong and touching_elements(mesh, corner)
        singular = np.where(indicators.decay > SINGULAR_DECAY, indicators.truncation, 0)[touching]
        if singular.sum(axis=(0, 1)).max() > EDGE_GAIN:
            return "The singular edges of a solid are not graded: raise the tolerance, or refine the mesh file there."
    return ""


def _jumping_coefficient(space: SliceSolver, indicators: Indicators) -> str:
    """The coefficient whose jumps alone are more than the tolerance, if there is one."""
    jumps = space.estimator.elements_with_jumps()
    for name, marked in zip(("The potential", "A boundary coefficient"), jumps, strict=True):
        if indicators.aliasing[marked].sum(axis=(0, 1)).max() > 1:
            return name
    return ""
