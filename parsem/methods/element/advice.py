"""The cases in which refining the mesh would not reach the tolerance, each with its advice to the user."""

import numpy as np

from parsem.methods.element.error.indicators import SINGULAR_DECAY, Indicators
from parsem.methods.element.mesh.corners import touching_elements
from parsem.methods.element.slice_solver import SliceSolver

LIMIT_REACHED = (
    "Refinement reached its limit, as it does at a kink, a singular edge or a very sharp feature: "
    "raise the tolerance, smooth the coefficient, or give a mesh whose edges follow it."
)
# The factor by which raising the degree can reduce the error at a singular edge of a solid, within the limits on size.
# A heuristic choice, which decides only when to stop trying.
EDGE_GAIN = 30


def why_refinement_cannot_help(solver: SliceSolver, indicators: Indicators | None) -> str:
    """Return advice for a slice that missed the tolerance, or "" if refinement is worth trying. Collective.

    `indicators` is None if no eigenvector missed the tolerance because of the mesh.
    """
    if indicators and (name := _jumping_coefficient(solver, indicators)):
        return (
            f"{name} jumps inside elements, which costs digits: give a mesh whose edges follow the jump, "
            "smooth it (with tanh, say), or raise the tolerance."
        )
    if solver.sizing.fixed_degree:
        return "The degree is fixed: raise it, or leave it out."
    if indicators is None:
        return "Rounding limits the accuracy here: raise the tolerance."
    if solver.system.mesh.dimension == 3 and _singular_edge_error(solver, indicators) > EDGE_GAIN:
        return "The singular edges of a solid are not graded: raise the tolerance, or refine the mesh file there."
    return ""


def _jumping_coefficient(solver: SliceSolver, indicators: Indicators) -> str:
    """Return the name of a coefficient whose jumps alone cost more than the tolerance, or "". Collective."""
    jumps = solver.estimator.elements_with_jumps()
    for name, has_jump in zip(("The potential", "A boundary coefficient"), jumps, strict=True):
        if indicators.aliasing[has_jump].sum(axis=(0, 1)).max() > 1:
            return name
    return ""


def _singular_edge_error(solver: SliceSolver, indicators: Indicators) -> float:
    """Return the largest truncation error from the elements at strongly singular edges, over the allowed error."""
    mesh = solver.system.mesh
    touches = np.zeros(len(mesh), bool)
    for corner in solver.sizing.corners:
        if corner.is_strong:
            touches |= touching_elements(mesh, corner)
    slowly_decaying = np.where(indicators.decay > SINGULAR_DECAY, indicators.truncation, 0)
    return float(slowly_decaying[touches].sum(axis=(0, 1)).max())
