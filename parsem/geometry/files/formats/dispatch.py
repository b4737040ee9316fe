"""Read a mesh or CAD file in any format that parsem knows, and report every failure as one plain message."""

import gzip
import os
import traceback
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from parsem.errors import ParsemError
from parsem.geometry.files.embedding import plane_axes, used_points
from parsem.geometry.files.formats import plain_lists
from parsem.geometry.files.formats.abaqus import read_abaqus
from parsem.geometry.files.formats.exodus import read_exodus
from parsem.geometry.files.formats.gmsh_msh import UnknownVersion, read_msh
from parsem.geometry.files.formats.legacy_vtk import read_vtk
from parsem.geometry.files.formats.nastran import read_nastran
from parsem.geometry.files.formats.through_gmsh import convert_with_gmsh, fill_surface, mesh_geometry
from parsem.geometry.files.formats.through_meshio import read_vtu, read_with_meshio
from parsem.geometry.files.formats.xdmf import read_xdmf
from parsem.geometry.files.mesh_file import BadMesh, MeshFile
from parsem.geometry.gmsh_process import GmshMissing
from parsem.problem.mesh_formats import GZIP_MAGIC, HDF5_MAGIC, HEAD_BYTES, mesh_format, unmarked

Reader = Callable[[Path, bytes], MeshFile]


def _meshio(name: str, suffix: str) -> Reader:
    return partial(read_with_meshio, name, suffix)


def _gmsh(suffix: str) -> Reader:
    return partial(convert_with_gmsh, suffix)


# The readers of each format that `mesh_format` names, in the order in which they are tried.
_READERS: dict[str, list[Reader]] = {
    "Gmsh": [read_msh],
    "VTU": [read_vtu],
    "VTK": [read_vtk],
    "XDMF": [read_xdmf],
    "Exodus": [read_exodus],
    "Abaqus": [read_abaqus],
    "Nastran": [read_nastran],
    "Medit": [plain_lists.read_medit],
    "TetGen": [plain_lists.read_tetgen],
    "OFF": [plain_lists.read_off],
    "OBJ": [plain_lists.read_obj],
    "STL": [plain_lists.read_stl],
    "PLY": [_meshio("ply", ".ply")],
    "binary Medit": [_meshio("medit", ".meshb")],
    "DOLFIN XML": [_meshio("dolfin-xml", ".xml")],
    "Netgen": [_meshio("netgen", ".vol")],
    "SU2": [_meshio("su2", ".su2")],
    "Fluent": [_meshio("ansys", ".msh")],
    "Kratos": [_meshio("mdpa", ".mdpa")],
    "Tecplot": [_meshio("tecplot", ".dat")],
    "MOAB": [_meshio("h5m", ".h5m")],
    "HMF": [_meshio("hmf", ".hmf")],
    "AVS": [_meshio("avsucd", ".avs")],
    "FLAC3D": [_meshio("flac3d", ".f3grid")],
    "PERMAS": [_meshio("permas", ".post")],
    "UGRID": [_meshio("ugrid", ".ugrid")],
    "WKT": [_meshio("wkt", ".wkt")],
    "MED": [_gmsh(".med"), _meshio("med", ".med")],
    "CGNS": [_gmsh(".cgns"), _meshio("cgns", ".cgns")],
    "I-DEAS": [_gmsh(".unv")],
    "Diffpack": [_gmsh(".diff")],
    "Plot3D": [_gmsh(".p3d")],
    "PLY2": [_gmsh(".ply2")],
    "VRML": [_gmsh(".wrl")],
}
_GEOMETRIES = {"Gmsh geometry": ".geo", "STEP": ".step", "IGES": ".iges", "BREP": ".brep"}
_SURFACE_FORMATS = ("STL", "OFF", "OBJ", "PLY", "PLY2", "VRML")  # a closed surface in these stands for its solid
_RAW_FORMATS = ("STL", "binary Medit", "UGRID", "IGES", "I-DEAS")  # leading bytes that look like space are data
_UNCOUNTED_FORMATS = ("Abaqus", "OBJ")  # nothing in these tells where they should end
_MOST_UNUSED_NODES = 10  # more than a few reference points suggest that cells are missing


def read_mesh_file(path: Path, tolerance: float) -> MeshFile:
    """Return the content of a file, which has cells of dimension 2 or 3. A geometry is meshed to the tolerance."""
    content, name = path.read_bytes(), "gzip"
    try:
        content = gzip.decompress(content) if content.startswith(GZIP_MAGIC) else content
        if not unmarked(content):
            raise BadMesh("is empty. Save the mesh again")
        name = mesh_format(path, content[:HEAD_BYTES], len(content)) or ""
        with np.errstate(all="ignore"):
            file = _read(name, path, content if name in _RAW_FORMATS else unmarked(content), tolerance)
    except (ParsemError, MemoryError):
        raise
    except Exception as error:  # a parser raises whatever the unexpected content provokes
        if os.environ.get("PARSEM_TRACEBACK"):
            traceback.print_exception(error)
        raise BadMesh(
            f"cannot be read in the {name} format: it is incomplete, or uses a part of that format that parsem does "
            "not know. Copy it again, or save it in Gmsh's format or as VTU"
        ) from None
    if file.dimension < 2:
        advice = "Gmsh saves only the cells of physical groups, if there are any: put the surface or volume in one too"
        if name == "Fluent":
            advice = "It lists only the faces of its cells: export it as CGNS, or in Gmsh's format"
        raise BadMesh(f"has no surface or volume cells. {advice}")
    points = used_points(file)
    if name in _UNCOUNTED_FORMATS and (unused := len(file.points) + 1 - len(points)) > _MOST_UNUSED_NODES:
        warnings.warn(f"{unused:,} nodes of {path.name} belong to no cell: check that it is not cut off", stacklevel=2)
    if name in _SURFACE_FORMATS and file.dimension == 2 and points.shape[1] == 3 and plane_axes(points) is None:
        file = fill_surface(file)
        if name != "STL":
            warnings.warn(f"{path.name} is a closed surface: the domain is the solid inside it", stacklevel=2)
    return file


def _read(name: str, path: Path, content: bytes, tolerance: float) -> MeshFile:
    if name in _GEOMETRIES:
        return mesh_geometry(_GEOMETRIES[name], path, content, tolerance)
    if name not in _READERS:
        kind = f"is in the {name} format, which parsem does not read"
        if not name:
            kind = "is neither a problem file nor a mesh in a format that parsem knows"
        advice = "Give the .xdmf file that describes it, if there is one" if content.startswith(HDF5_MAGIC) else ""
        raise BadMesh(f"{kind}. {advice or 'Save the mesh in the format of Gmsh, or as VTU, XDMF, Exodus or Abaqus'}")
    *first_choices, last = _READERS[name]
    for reader in first_choices:
        try:
            if (file := reader(path, content)).dimension >= 2:
                return file
        except (BadMesh, GmshMissing):
            continue
    try:
        return last(path, content)
    except UnknownVersion:
        return convert_with_gmsh(".msh", path, content)
