"""Have Gmsh read a mesh in a format of its own, mesh a CAD geometry, or fill a closed surface with tetrahedra."""

import hashlib
import re
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from parsem.arrays import Floats, Ints
from parsem.geometry.files.cell_mesh import number_rows
from parsem.geometry.files.formats.gmsh_msh import read_msh
from parsem.geometry.files.mesh_file import BadMesh, FileBlock, MeshFile
from parsem.geometry.gmsh_process import run_gmsh_script

_SCRIPT = Path(__file__).with_name("gmsh_import.py")
_GEOMETRY_SHARE = 0.1  # of the tolerance, for the error of the meshed geometry; a safety factor


def convert_with_gmsh(suffix: str, path: Path, content: bytes) -> MeshFile:
    """Read a mesh in a format that Gmsh knows by this suffix."""
    file = _open_in_gmsh(suffix, path, content, {"task": "convert"})[0]
    # In MED and CGNS, Gmsh writes the reversed members of a group as another group, named by its negative tag.
    if signed := [group.name for group in file.groups if re.fullmatch(r"(g_\dd_)?-\d+", group.name)]:
        doubt = (
            f"the mesh's group {signed[0]!r} holds the reversed members of another group: give it that one's condition"
        )
        return replace(file, groups=[replace(group, doubt=doubt) for group in file.groups])
    return file


def mesh_geometry(suffix: str, path: Path, content: bytes, tolerance: float) -> MeshFile:
    """Mesh a .geo, STEP, IGES or BREP file, with curved cells that follow its boundary well within the tolerance."""
    file, answer = _open_in_gmsh(suffix, path, content, {"task": "mesh", "accuracy": _GEOMETRY_SHARE * tolerance})
    if answer["geometry_error"] > _GEOMETRY_SHARE * tolerance:
        warnings.warn(
            f"Gmsh's curved cells follow the boundary of {path.name} only to about {answer['geometry_error']:.0e} of "
            "its volume. The eigenvalues may be off by as much, which their error estimates do not include",
            stacklevel=2,
        )
    return replace(file, source_digest=hashlib.sha256(b" ".join(content.split())).hexdigest())


def _open_in_gmsh(suffix: str, path: Path, content: bytes, request: dict[str, Any]) -> tuple[MeshFile, Any]:
    """Gmsh goes by the suffix, and would run a file of an unknown one as a script. So it may get a renamed copy."""
    with tempfile.TemporaryDirectory(prefix="parsem-") as folder:
        source, output = path.resolve(), Path(folder, "output.msh")
        if source.suffix.lower() != suffix or source.read_bytes().lstrip() != content.lstrip():
            source = Path(folder, f"input{suffix}")
            source.write_bytes(content)
        answer = _ask({**request, "input": str(source), "output": str(output)}, f"the file {path.name}")
        return read_msh(output, output.read_bytes()), answer


def _ask(request: dict[str, Any], subject: str) -> Any:
    answer = run_gmsh_script(_SCRIPT, request, subject)
    if "error" in answer:
        complaint = "".join(character for character in answer["error"] if character.isprintable())[:200]
        action = "read" if request["task"] == "convert" else "meshed"
        raise BadMesh(f'could not be {action} by Gmsh, which says "{complaint}". Open it in Gmsh to see the fault')
    return answer


def fill_surface(surface: MeshFile) -> MeshFile:
    """Return the solid inside a closed surface, whose facets stay exactly as they are and keep their groups."""
    triangles = _triangles(surface)
    edges = number_rows(np.sort(triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1))
    if odd := int((np.bincount(edges) != 2).sum()):
        raise BadMesh(
            f"is a surface in 3D that is neither flat nor closed: {odd:,} of its edges do not join exactly two faces. "
            "parsem solves in plane domains and in solids. Close the surface, or merge its duplicate nodes"
        )
    one, other = np.argsort(edges, kind="stable").reshape(-1, 2).T // 3
    count, shells = connected_components(coo_matrix((one + 1, (one, other)), (len(triangles),) * 2), directed=False)
    pieces = [triangles[shells == shell] for shell in range(count)]
    # A shell inside an odd number of others bounds a cavity, in the innermost of those.
    inside = np.array([[a is not b and _encloses(surface.points, b, a) for b in pieces] for a in pieces])
    depths = inside.sum(axis=1)
    volumes = [
        [shell, *np.flatnonzero(inside[:, shell] & (depths == depths[shell] + 1)).tolist()]
        for shell in np.flatnonzero(depths % 2 == 0).tolist()
    ]
    center = surface.points[triangles[0, 0]]
    scale = float(np.ptp(surface.points[triangles.ravel()], axis=0).max())
    scaled = (surface.points - center) / scale
    request = {"task": "fill", "points": scaled.tolist(), "shells": [p.tolist() for p in pieces], "volumes": volumes}
    answer = _ask(request, "a closed surface")
    points = np.concatenate([surface.points, center + scale * np.reshape(answer["points"], (-1, 3))])
    groups = [
        replace(group, members=list(map(_split, group.members))) for group in surface.groups if group.dimension == 2
    ]
    digest = hashlib.sha256(surface.points[triangles].astype("<f8").tobytes()).hexdigest()
    return MeshFile(points, [FileBlock.of("tetra", np.reshape(answer["tetrahedra"], (-1, 4)))], groups, None, digest)


def _triangles(surface: MeshFile) -> Ints:
    if any(block.family not in ("triangle", "quad") for block in surface.full_blocks):
        raise BadMesh("has faces with more than four corners. Triangulate it, and save it again")
    return np.concatenate([_split(block.nodes) for block in surface.full_blocks])


def _split(faces: Ints) -> Ints:
    """Divide quadrilaterals into two triangles each."""
    return faces[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3) if faces.shape[1] == 4 else faces


def _encloses(points: Floats, shell: Ints, other: Ints) -> bool:
    """Return whether a ray from another shell crosses a shell an odd number of times, whichever way its faces turn."""
    direction = np.sqrt([2.0, 3.0, 5.0])  # irrational, so that it meets no edge of a regular mesh
    a, b, c = np.moveaxis(points[shell] - points[other[0]].mean(axis=0), 1, 0)
    sides = np.array([np.cross(a, b), np.cross(b, c), np.cross(c, a)]) @ direction
    orientation = (np.cross(a, b) * c).sum(axis=1)
    return bool((sides * orientation > 0).all(axis=0).sum() % 2)
