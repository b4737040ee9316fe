"""Tell a mesh or CAD file from a problem file, and name its format, by its first bytes and only then by its suffix.

`parsem.geometry.files` reads these formats. This module is apart from it so that loading a problem needs no NumPy.
"""

import codecs
import re
import zlib
from pathlib import Path

HEAD_BYTES = 2**18  # how much of a file decides its format; Nastran and Abaqus files can start with long comments
GZIP_MAGIC = b"\x1f\x8b"
HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"

# A pattern that the head of a file contains, for each format. The first match wins. ^ is the start of any line.
_SIGNATURES = {
    "Gmsh": rb"^\s*\$(MeshFormat|NOD)\s",
    "VTU": rb"<VTKFile\b",
    "XDMF": rb"<Xdmf\b",
    "DOLFIN XML": rb"<dolfin\b",
    "VTK": rb"(?i)\A# *vtk DataFile",
    "Exodus": rb"\ACDF[\x01\x02\x05]",
    "STEP": rb"\AISO-10303-21",
    "BREP": rb"^CASCADE Topology",
    "IGES": rb"\A.{72}S[ 0]{6}1\s",
    "Medit": rb"^[ \t]*MeshVersionFormatted\b",
    "binary Medit": rb"\A(\x01\0\0\0[\x01-\x04]\0\0\0\x03\0\0\0|\0\0\0\x01\0\0\0[\x01-\x04]\0\0\0\x03)",
    "MFEM": rb"\AMFEM [A-Za-z ]*mesh",
    "PLY": rb"\Aply\s+(comment|format)\b",
    "STL": rb"(?i)\Asolid\b.*\s+facet\s",
    "OFF": rb"\A(#.*\s+)*(ST)?C?N?OFF\s",
    "Netgen": rb"\A(#.*\s+)*mesh3d\s",
    "SU2": rb"^NDIME *=",
    "LS-DYNA": rb"(?i)^\*KEYWORD\b",
    "Abaqus": rb"(?i)^[ \t]*\*(HEADING|NODE|ELEMENT|PART|INCLUDE)[ \t]*(,|\r?$)",
    "Nastran": rb"(?i)^(BEGIN +BULK|GRID\*? *[ ,] *\d)",
    "I-DEAS": rb"\A-1\s+(151|164|2411|2420)\s",
    "Fluent": rb"\A\([012] ",
    "Kratos": rb"^Begin (ModelPartData|Nodes)\b",
    "Tecplot": rb"(?i)^[ \t]*ZONE\b.*\b(N|NODES) *=",
    "OBJ": rb"^v[ \t]+[-+.\d]\S*[ \t]+[-+.\d]",
    "Gmsh geometry": rb"^[^#\n]*\b(SetFactory *\(|(Point|Rectangle|Disk|Box|Sphere|Cylinder) *\([^)\n]*\) *= *\{)",
}
_SUFFIXES = {
    "Gmsh": ".msh .msh1 .msh2 .msh3 .msh4 .msh22 .msh41",
    "VTU": ".vtu .pvtu",
    "XDMF": ".xdmf .xmf",
    "VTK": ".vtk",
    "Exodus": ".exo .e .ex2 .exii .g .gen",
    "STEP": ".step .stp",
    "BREP": ".brep",
    "IGES": ".iges .igs",
    "Medit": ".mesh",
    "binary Medit": ".meshb",
    "PLY": ".ply",
    "STL": ".stl",
    "OFF": ".off",
    "Netgen": ".vol",
    "SU2": ".su2",
    "Abaqus": ".inp",
    "Nastran": ".bdf .nas .fem",
    "I-DEAS": ".unv",
    "Kratos": ".mdpa",
    "Tecplot": ".tec",
    "OBJ": ".obj",
    "Gmsh geometry": ".geo .geo_unrolled",
    "TetGen": ".node .ele",
    "MED": ".med .rmed",
    "CGNS": ".cgns",
    "MOAB": ".h5m",
    "HMF": ".hmf",
    "AVS": ".avs",
    "FLAC3D": ".f3grid",
    "PERMAS": ".post .dato",
    "UGRID": ".ugrid",
    "WKT": ".wkt",
    "Diffpack": ".diff",
    "Gambit": ".neu",
    "Plot3D": ".p3d",
    "PLY2": ".ply2",
    "VRML": ".wrl .vrml",
}
# What the head of an HDF5 file contains, among the names of its first datasets.
_HDF5_SIGNATURES = {"Exodus": b"num_el", "MED": b"ENS_MAA", "CGNS": b"CGNSLibraryVersion", "MOAB": b"tstt"}
_PROBLEM_FILE = re.compile(rb"""(?im)^[ \t]*(\[[ \t]*["']?domain\b|domain[ \t]*[.=])""")
_STL_HEADER_BYTES, _STL_TRIANGLE_BYTES = 84, 50


def is_mesh_file(path: Path) -> bool:
    """Return whether a file given as the problem is to be read as a mesh, and not as TOML.

    A binary file of no known format counts as a mesh, because that reader's message suits it better.
    """
    try:
        with path.open("rb") as file:
            if not file.seekable():  # a pipe can be read only once
                return False
            head, size = file.read(HEAD_BYTES), path.stat().st_size
    except OSError:
        return _format_of_suffix(path) is not None
    if head.startswith(GZIP_MAGIC):
        try:
            head = zlib.decompressobj(wbits=31).decompress(head, HEAD_BYTES)
        except zlib.error:
            return True
    text = unmarked(head)
    if _PROBLEM_FILE.search(text.replace(b"\0", b"")):
        return False
    return mesh_format(path, head, size) is not None or (b"\0" in text and path.suffix.lower() != ".toml")


def mesh_format(path: Path, head: bytes, size: int) -> str | None:
    """Return the name of a file's format, if it is known, from its first bytes, its size in bytes and its name."""
    if head.startswith(HDF5_MAGIC):
        return next((name for name, mark in _HDF5_SIGNATURES.items() if mark in head), _format_of_suffix(path))
    triangles = int.from_bytes(head[_STL_HEADER_BYTES - 4 : _STL_HEADER_BYTES], "little")
    if triangles and size == _STL_HEADER_BYTES + _STL_TRIANGLE_BYTES * triangles:
        return "STL"
    text = unmarked(head)
    for name, pattern in _SIGNATURES.items():
        if re.search(pattern, head if name in ("IGES", "binary Medit") else text, re.MULTILINE):
            return name
    return _format_of_suffix(path)


def unmarked(content: bytes) -> bytes:
    """Remove a byte-order mark and leading space, and convert text in UTF-16 or UTF-32 to UTF-8."""
    encoding = None
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif re.match(rb"([\t-~]\0){16}", content):
        encoding = "utf-16-le"
    elif re.match(rb"(\0[\t-~]){16}", content):
        encoding = "utf-16-be"
    if encoding:  # an XML declaration would now name the wrong encoding
        content = re.sub(r"^<\?xml.*?\?>", "", content.decode(encoding, errors="replace")).encode()
    return content.removeprefix(codecs.BOM_UTF8).lstrip()


def _format_of_suffix(path: Path) -> str | None:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    return next((name for name, suffixes in _SUFFIXES.items() if suffix in suffixes.split()), None)
