"""A script that has Gmsh convert a mesh, mesh a geometry, or fill a surface. See `parsem.geometry.gmsh_process`."""

from typing import Any

import gmsh
import numpy as np

_TRIANGLE, _TETRAHEDRON = 2, 4  # Gmsh's element types
# Tuning choices, by dimension. An arc of 30° is matched to about 1e-13 at order 8, and one of 45° to 1e-8 at order 6.
_ORDERS = {2: 8, 3: 6}
_CELLS_PER_CIRCLE = {2: (12, 24, 48, 96), 3: (8, 12, 18)}  # tried in turn, until the cells are valid and accurate
_MOST_CELLS = {2: 20_000, 3: 1_500}  # a valid mesh with more than this is not refined for accuracy
_GAUSS_RULE = "Gauss9"
_LEAST_DETERMINANT = 0.1  # of the largest at a cell's Gauss points; a safety factor, since those miss its corners
_FLAT_TYPES = {"Line", "Plane"}
# Only the geometry matters, so the sizes that a .geo file asks for are replaced.
_SIZE_OPTIONS = {
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeMin": 0,
    "Mesh.LcIntegrationPrecision": 1e-3,  # the default, 1e-9, takes minutes on a curvature from finite differences
    "Mesh.MeshSizeFactor": 1,
    "Mesh.SecondOrderIncomplete": 0,
    "Mesh.SecondOrderLinear": 0,
    "Mesh.HighOrderOptimize": 0,
    "Mesh.ElementOrder": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.SubdivisionAlgorithm": 0,
    "General.NumThreads": 1,
}


def answer(request: dict[str, Any]) -> dict[str, Any]:
    """Do the request's `task`. If Gmsh cannot, the answer has its message as `error`."""
    try:
        if request["task"] == "fill":
            return _fill(request["points"], request["shells"], request["volumes"])
        gmsh.open(request["input"])
        result: dict[str, Any] = {}
        if request["task"] == "mesh":
            result = _mesh(request["accuracy"], is_script=request["input"].endswith(".geo"))
        if not any(len(gmsh.model.mesh.getElementTypes(dimension)) for dimension in (2, 3)):
            return {"error": result.get("error", "there are no surface or volume cells")}
        # As in Gmsh, physical groups of the highest dimension select the domain. Without any, it is everything.
        selects = request["task"] == "mesh" and gmsh.model.getPhysicalGroups(gmsh.model.getDimension())
        for name, value in {"SaveAll": not selects, "MshFileVersion": 4.1, "Binary": 1, "Format": 1}.items():
            gmsh.option.setNumber(f"Mesh.{name}", float(value))
        gmsh.write(request["output"])
        return result
    except Exception as error:
        if type(error) is not Exception:  # Gmsh reports its failures as bare exceptions; any other is a bug
            raise
        return {"error": str(error)}


def _mesh(accuracy: float, is_script: bool) -> dict[str, Any]:
    """Mesh the open geometry coarsely, at a high order if it is curved. The answer has its `geometry_error`."""
    model = gmsh.model
    dimension = model.getDimension()
    if dimension < 2:
        return {"error": "the geometry has no surface or volume"}
    if not is_script and len(model.getEntities(dimension)) > 1:  # bodies that touch must share their common faces
        model.occ.removeAllDuplicates()
        model.occ.synchronize()
    if not model.getPhysicalGroups(dimension - 1):
        for _, tag in model.getBoundary(model.getEntities(dimension), oriented=False):
            model.addPhysicalGroup(dimension - 1, [abs(tag)], abs(tag))
    for name, value in _SIZE_OPTIONS.items():
        gmsh.option.setNumber(name, value)
    if hasattr(model.mesh.field, "list"):  # from Gmsh 4.9 on
        for field in model.mesh.field.list():
            model.mesh.field.remove(field)
    kinds = {model.getType(*entity) for below in range(1, dimension) for entity in model.getEntities(below)}
    box = np.reshape(model.getBoundingBox(-1, -1), (2, 3))
    for per_circle in _CELLS_PER_CIRCLE[dimension]:
        model.mesh.clear()
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", per_circle)
        gmsh.option.setNumber("Mesh.MeshSizeMax", 2 * np.pi * float(np.linalg.norm(box[1] - box[0])) / per_circle)
        model.mesh.generate(dimension)
        if kinds <= _FLAT_TYPES or any(kind.startswith("Discrete") for kind in kinds):
            return {"geometry_error": 0.0}
        model.mesh.setOrder(_ORDERS[dimension])
        volumes = _cell_volumes(dimension)
        error = _boundary_deviation(dimension) / volumes.sum()
        if error <= accuracy or (np.isfinite(error) and len(volumes) > _MOST_CELLS[dimension]):
            break
    return {"geometry_error": float(error) if np.isfinite(error) else 0.0}  # the reader refuses an inverted cell


def _jacobians(element_type: int, entity: int = -1) -> tuple[Any, Any, Any, Any]:
    """Return the weights of a Gauss rule, and at its points in each element ∂x_j/∂ξ_i, its determinant and x.

    Gmsh completes the Jacobian of a line or a surface by unit normals, as its last rows.
    """
    points, weights = gmsh.model.mesh.getIntegrationPoints(element_type, _GAUSS_RULE)
    jacobians, determinants, positions = gmsh.model.mesh.getJacobians(element_type, points, entity)
    shape = (-1, len(weights))
    return (
        weights,
        np.reshape(jacobians, (*shape, 3, 3)),
        np.reshape(determinants, shape),
        np.reshape(positions, (*shape, 3)),
    )


def _cell_volumes(dimension: int) -> Any:
    """Return the volume of each cell, or NaN if its Jacobian determinant comes close to changing its sign."""
    volumes = []
    for element_type in gmsh.model.mesh.getElementTypes(dimension):
        weights, jacobians, determinants, _ = _jacobians(element_type)
        if dimension == 2:  # a surface's determinant has no sign, but its normal turns over
            determinants = determinants * np.sign((jacobians[:, :, 2] * jacobians[:, :1, 2]).sum(axis=-1))
        determinants = determinants * np.sign(determinants[:, :1])
        is_valid = determinants.min(axis=1) > _LEAST_DETERMINANT * determinants.max(axis=1)
        volumes.append(np.where(is_valid, determinants @ weights, np.nan))
    return np.concatenate(volumes)


def _boundary_deviation(dimension: int) -> float:
    """Return the integral, over the mesh's curved boundary, of its normal distance from the geometry."""
    model, deviation = gmsh.model, 0.0
    for _, tag in model.getEntities(dimension - 1):
        if model.getType(dimension - 1, tag) in _FLAT_TYPES:
            continue
        for element_type in model.mesh.getElementTypes(dimension - 1, tag):
            weights, jacobians, determinants, positions = _jacobians(element_type, tag)
            nearest = np.reshape(model.getClosestPoint(dimension - 1, tag, positions.ravel())[0], positions.shape)
            # Only the normal part counts, since the search for the nearest point is inexact along the boundary.
            normal_parts = np.einsum("epix,epx->epi", jacobians[:, :, dimension - 1 :], nearest - positions)
            deviation += float((np.linalg.norm(normal_parts, axis=-1) * determinants @ weights).sum())
    return deviation


def _fill(points: list[list[float]], shells: list[list[list[int]]], volumes: list[list[int]]) -> dict[str, Any]:
    """Fill closed shells of triangles. Each volume lists its outer shell, and then its cavities.

    The answer has the new `points`, and the corners of the `tetrahedra`, with new points numbered on from the old.
    """
    model, positions = gmsh.model, np.array(points)
    for tag, triangles in enumerate(shells, start=1):
        nodes = np.unique(triangles)
        model.addDiscreteEntity(2, tag)
        model.mesh.addNodes(2, tag, nodes + 1, positions[nodes].ravel())
        model.mesh.addElementsByType(tag, _TRIANGLE, [], np.ravel(triangles) + 1)
    for volume in volumes:
        model.geo.addVolume([model.geo.addSurfaceLoop([shell + 1]) for shell in volume])
    model.geo.synchronize()
    for name in ("Mesh.MeshSizeExtendFromBoundary", "Mesh.MeshSizeFromPoints", "Mesh.Renumber"):
        gmsh.option.setNumber(name, 0)
    model.mesh.generate(3)
    tags, coordinates, _ = model.mesh.getNodes()
    known = {tuple(point): number for number, point in enumerate(points)}
    numbers = {}
    new: list[list[float]] = []
    for tag, point in zip(tags.tolist(), np.reshape(coordinates, (-1, 3)).tolist(), strict=True):
        if tuple(point) not in known:
            known[tuple(point)] = len(points) + len(new)
            new.append(point)
        numbers[tag] = known[tuple(point)]
    corners = [numbers[tag] for tag in model.mesh.getElementsByType(_TETRAHEDRON)[1].tolist()]
    return {"points": new, "tetrahedra": corners} if corners else {"error": "no tetrahedra were made"}
