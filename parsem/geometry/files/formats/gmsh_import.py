"""A script that has Gmsh convert a mesh, mesh a geometry, or fill a surface. See `parsem.geometry.gmsh_process`."""

from typing import Any

import gmsh
import numpy as np

_TRIANGLE, _TETRAHEDRON = 2, 4  # Gmsh's element types
# Tuning choices, by dimension. An arc of 30° is matched to about 1e-13 at order 8, and one of 45° to 1e-8 at order 6.
_ORDERS = {2: 8, 3: 6}
_CELLS_PER_CIRCLE = {2: (12, 24, 48, 96), 3: (8, 12, 18)}  # tried in turn, until the cells are valid and accurate
_MOST_CELLS = {2: 20_000, 3: 1_500}  # a valid mesh with more than this is not refined for accuracy
# Only the geometry matters, so the sizes that a .geo file asks for are replaced.
_SIZE_OPTIONS = {
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeMin": 0,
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
        if kinds <= {"Line", "Plane"} or any(kind.startswith("Discrete") for kind in kinds):
            return {"geometry_error": 0.0}
        # The error at one order is estimated by the cells' volumes at the next but one.
        finer, volumes = (_curved_volumes(dimension, _ORDERS[dimension] + extra) for extra in (2, 0))
        error = float(np.abs(finer - volumes).sum() / np.nansum(volumes))
        if error <= accuracy or (np.isfinite(error) and len(volumes) > _MOST_CELLS[dimension]):
            break
    return {"geometry_error": error if np.isfinite(error) else 1.0}


def _curved_volumes(dimension: int, order: int) -> Any:
    """Give the cells an order, and return their volumes; NaN for a cell whose Jacobian changes its sign."""
    mesh = gmsh.model.mesh
    mesh.setOrder(1)
    mesh.setOrder(order)
    volumes = []
    for element_type in mesh.getElementTypes(dimension):
        points, weights = mesh.getIntegrationPoints(element_type, f"CompositeGauss{dimension * order}")
        corners = np.pad(
            np.reshape(mesh.getElementProperties(element_type)[4], (-1, dimension)), [(0, 0), (0, 3 - dimension)]
        )
        jacobians, determinants, _ = mesh.getJacobians(element_type, np.concatenate([points, corners.ravel()]))
        determinants = np.reshape(determinants, (-1, len(weights) + len(corners)))
        if dimension == 2:  # a surface's determinant has no sign, but its normal turns over
            normals = np.reshape(jacobians, (*determinants.shape, 3, 3))[:, :, 2]
            determinants = determinants * np.sign((normals * normals[:, :1]).sum(axis=-1))
        is_valid = (determinants * determinants[:, :1] > 0).all(axis=1)
        volumes.append(np.where(is_valid, np.abs(determinants[:, : len(weights)] @ weights), np.nan))
    return np.concatenate(volumes)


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
