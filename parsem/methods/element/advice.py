"""The cases in which refining the mesh would not reach the tolerance, each with its advice to the user."""

import numpy as np

from parsem.arrays import Bools
from parsem.methods.element.error.indicators import Indicators
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.singularities.corners import Corner, touching_elements
from parsem.methods.element.sizing.adaptation import can_grade_edges
from parsem.methods.element.sizing.corner_sizing import GRADING_RATIO, most_layers
from parsem.methods.element.slice_solver import SliceSolver
from parsem.problem.python_field import PythonField

LIMIT_REACHED = (
    "Refinement reached its limit, as it does at a singular line, or at a sharp feature that the mesh does not follow: "
    "raise the tolerance, smooth the coefficient, or give a mesh whose edges follow it."
)
# The factor by which raising the degree can reduce the error at an edge that cannot have layers, within the limits.
# A heuristic choice, which decides only when to stop trying.
EDGE_GAIN = 30


def why_refinement_cannot_help(solver: SliceSolver, indicators: Indicators | None) -> str:
    """Return advice for a slice that missed the tolerance, or "" if refinement is worth trying. Collective.

    `indicators` is None if no eigenvector missed the tolerance because of the mesh.
    """
    if indicators and _error_at_finest_poles(solver, indicators) > 1:
        return "A pole is so strong that the rounding of positions round it limits the accuracy: raise the tolerance."
    if indicators and (name := _jumping_coefficient(solver, indicators)):
        return f"{name} jumps inside elements, which costs digits. {_how_to_follow_jumps(solver)}"
    if solver.sizing.fixed_degree:
        return "The degree is fixed: raise it, or leave it out."
    if indicators is None:
        return "Rounding limits the accuracy here: raise the tolerance."
    mesh, corners = solver.system.mesh, solver.sizing.corners
    if mesh.dimension == 2:
        return ""
    if _truncation_at(mesh, [corner for corner in corners if corner.is_contact], indicators) > 1:
        return "The solid touches itself along an edge, whose nodes join its two sides: leave a gap or a bridge there."
    is_limited_by_edges = _truncation_at(mesh, [each for each in corners if each.is_strong], indicators) > EDGE_GAIN
    if is_limited_by_edges and not can_grade_edges(mesh, corners, indicators):
        return "Grading the solid's singular edges further would take too much memory: raise the tolerance."
    return ""


def _how_to_follow_jumps(solver: SliceSolver) -> str:
    """Return why the mesh does not follow a jump, as far as that is known, and what the user can do."""
    coefficients = solver.system.coefficients
    if coefficients.problem.discretization.partition == "paper":
        return "The paper's partition does not follow jumps: leave it out."
    if any(isinstance(field, PythonField) for field in coefficients.fields):
        return "Write it as an expression, or name all the curves on which it jumps in `interfaces`."
    if solver.system.mesh.dimension == 3:
        return "In a solid, only small spheres and planes parallel to the faces are followed: raise the tolerance."
    return (
        "No mesh was found that follows the jump, or this run began with one that does not: solve in a new folder, "
        "give a mesh file that follows it, or raise the tolerance."
    )


def _jumping_coefficient(solver: SliceSolver, indicators: Indicators) -> str:
    """Return the name of a coefficient whose jumps alone cost more than the tolerance, or "". Collective."""
    jumps, mesh = solver.estimator.elements_with_jumps(), solver.system.mesh
    at_poles = _touching(mesh, [corner for corner in solver.sizing.corners if corner.is_pole])
    for name, has_jump in zip(("The potential", "A boundary coefficient"), jumps, strict=True):
        if indicators.aliasing[has_jump & ~at_poles].sum(axis=(0, 1)).max() > 1:
            return name
    return ""


def _truncation_at(mesh: Mesh, corners: list[Corner], indicators: Indicators) -> float:
    """Return the largest truncation error from the elements at some corners, over the allowed error."""
    return float(indicators.truncation[_touching(mesh, corners)].sum(axis=(0, 1)).max())


def _error_at_finest_poles(solver: SliceSolver, indicators: Indicators) -> float:
    """Return the largest aliasing error at the poles that can have no more layers, over the allowed error."""
    mesh, poles = solver.system.mesh, [corner for corner in solver.sizing.corners if corner.is_pole]
    touches = _touching(mesh, [pole for pole in poles if not most_layers(mesh, pole, GRADING_RATIO)])
    return float(indicators.aliasing[touches].sum(axis=(0, 1)).max())


def _touching(mesh: Mesh, corners: list[Corner]) -> Bools:
    """Return (E,) whether each element touches any of some corners."""
    return np.any([np.zeros(len(mesh), bool), *(touching_elements(mesh, corner) for corner in corners)], axis=0)
