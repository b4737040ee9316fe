"""Build the domain that a mesh or CAD file describes."""

import hashlib
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist

from parsem.errors import InputError
from parsem.geometry.domain import Domain
from parsem.geometry.files.boundary_parts import BoundaryParts, boundary_parts
from parsem.geometry.files.cell_mesh import CellMesh
from parsem.geometry.files.cell_patches import face_labels
from parsem.geometry.files.conformity import check_overlaps, checked_mesh, vertex_numbers
from parsem.geometry.files.embedding import FLAT, domain_coordinates, used_points
from parsem.geometry.files.file_mesher import file_mesher
from parsem.geometry.files.formats.dispatch import read_mesh_file
from parsem.geometry.files.mesh_file import BadMesh, MeshFile
from parsem.geometry.files.pyramids import without_pyramids
from parsem.problem.model import Problem
from parsem.problem.values import boolean

_DIAMETER_BATCH = 500  # the rows of the table of distances that are held at once


def mesh_domain(table: Mapping[str, Any], where: str, folder: Path, problem: Problem | None = None) -> Domain:
    """Return the domain of a table with the keys `file` and `remesh`. `where` names the table in messages.

    The problem, if given, decides how overlapping groups become parts, and whether few cells are kept as they are.
    """
    file, key = table["file"], f"{where}.file"
    if not isinstance(file, str | os.PathLike) or not str(file).strip():
        raise InputError(f'{key} must name a mesh file, relative to the problem file, such as "part.msh"')
    remesh = None if str(table["remesh"]).lower() == "auto" else boolean(table["remesh"], f"{where}.remesh")
    path = folder / Path(file).expanduser()
    if not path.exists() and (respelled := folder / str(file).strip().replace("\\", "/")).exists():
        path = respelled
    try:
        return _domain(path, remesh, problem)
    except OSError as error:
        raise InputError(f"{key}: cannot open {path} ({error.strerror}). It is relative to the problem file") from None
    except BadMesh as fault:
        raise InputError(f"{key}: {path} {fault}") from fault.__cause__


def _domain(path: Path, remesh: bool | None, problem: Problem | None) -> Domain:
    conditions = problem.boundary if problem else {}
    tolerance = problem.tolerance if problem else Problem.tolerance
    coefficients = [problem.potential, *conditions.values()] if problem else []
    coefficients_vary = any(getattr(coefficient, "constant", 0) is None for coefficient in coefficients)

    file = without_pyramids(read_mesh_file(path, tolerance))
    points, origin = domain_coordinates(file, announce_axes=coefficients_vary)
    numbers = vertex_numbers(file, points)
    mesh = checked_mesh(file, points, origin, numbers)
    parts, identifying_parts = boundary_parts(mesh, file.groups, numbers, conditions)
    piece_count = mesh.pieces.max() + 1
    check_overlaps(mesh, may_be_slit=parts.is_named & (piece_count == 1))
    if piece_count > 1:
        warnings.warn(
            f"the mesh has {piece_count} separate pieces: the spectrum is that of all of them together", stacklevel=2
        )

    mesher, mirrors = file_mesher(mesh, parts, remesh, coefficients_vary, tolerance)
    parameters: dict[str, Any] = {"file": path.name, "sha256": _digest(file, mesh, identifying_parts)}
    if remesh is not None:
        parameters["remesh"] = remesh
    measures = np.bincount(parts.labels, mesh.facet_measures, len(parts.names))
    sizes = dict(zip(parts.names, measures.tolist(), strict=True))
    return Domain("mesh", parameters, mesh.dimension, mesh.volume, _diameter(mesh), sizes, mesher, mirrors)


def _digest(file: MeshFile, mesh: CellMesh, parts: BoundaryParts) -> str:
    """Return the hash by which a stored run knows its mesh. Changing it would keep stored runs from resuming.

    It is a hash of the cells and their parts, and not of the file, which may keep its numbers in another file. If Gmsh
    generated the cells, which differ between its versions, it is a hash of the source and of what that measures.
    """
    digest = hashlib.sha256(repr(list(parts.names)).encode())
    if file.source_digest:
        measures = [mesh.volume, *np.bincount(parts.labels, mesh.facet_measures)]
        digest.update(" ".join([file.source_digest, *(f"{measure:.6e}" for measure in measures)]).encode())
        return digest.hexdigest()
    points = file.points if file.former_points is None else file.former_points
    extents = np.ptp(used_points(file), axis=0)
    is_level = mesh.dimension == 2 and (extents[2:] <= FLAT * extents.max()).all()
    for block in file.full_blocks:
        digest.update(points[block.nodes, : 2 if is_level else 3].astype("<f8").tobytes())
    digest.update(face_labels(mesh, parts.labels).astype("<i8").tobytes())
    return digest.hexdigest()


def _diameter(mesh: CellMesh) -> float:
    """Return the largest distance between the boundary's vertices and, if it is curved, points between them."""
    steps = 1 if mesh.order == 1 else 8 * mesh.order if mesh.dimension == 2 else mesh.order
    batches = [points.reshape(-1, mesh.dimension) for _, points in mesh.facet_points(mesh.boundary, steps)]
    points = np.concatenate(batches)
    hull = points[ConvexHull(points).vertices]
    starts = range(0, len(hull), _DIAMETER_BATCH)
    return max(float(cdist(hull[start : start + _DIAMETER_BATCH], hull).max()) for start in starts)
