"""Every format gives the same domain, with its groups, and is known by its content."""

import base64
import gzip
import math
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from scipy.io import netcdf_file
from scipy.special import jn_zeros

import parsem
from parsem.errors import InputError
from parsem.geometry.shapes.catalogue import problem_domain
from parsem.problem.reading import load_problem

# The rectangle (0, 2) × (0, 1) as two triangles. Where the format has groups, its left side is one.
POINTS, TRIANGLES = np.array([[0.0, 0, 0], [2, 0, 0], [2, 1, 0], [0, 1, 0]]), np.array([[0, 1, 2], [0, 2, 3]])
TEXTS = {
    "medit": ("4", "MeshVersionFormatted 1\n# note\nDimension\n2\nVertices 4\n0 0 1\n2 0 1\n2 1 1\n0 1 1\n"
              "Corners 1\n1\nEdges 1\n4 1 4\nTriangles 2\n1 2 3 0\n1 3 4 0\nEnd\n"),
    "abaqus surface": ("left", "*Heading\n*Part, name=P\n*Node\n10, 0., 0.\n20, 2., 0.\n*Node\n30, 2., 1.\n40, 0., 1.\n"
                       "*Element, type=CPE3\n1, 10, 20, 30\n2, 10, 30, 40\n*End Part\n*Assembly\n*Instance, name=P-1, "
                       "part=P\n*End Instance\n*Node\n10, 9., 9.\n*Elset, elset=_L, internal, instance=P-1\n2,\n"
                       "*Surface, type=ELEMENT, name=Left\n_L, S3\n*End Assembly\n"),
    "abaqus nodes": ("left", "** note\n*NODE\n1,0,0\n2,2,0\n3,2,1\n4,0,1\n*ELEMENT,TYPE=DC2D4\n1,1,2,3,4\n"
                     "*NSET,NSET=LEFT,GENERATE\n1,4,3\n"),
    "nastran": ("4", "SOL 103\nCEND\nBEGIN BULK\nGRID,1,,0.,0.,0.\nGRID    2               .2+1    0.      0.\n"
                "GRID*   3                               2.              1.\n*       0.\nGRID,4,,0.,10.-1\n"
                "CQUAD4,1,1,1,2,3,4,30.\nCBAR,2,4,4,1,0.,0.,1.\nENDDATA\n"),
    "obj": ("left", "v 0 0 0\nv 2 0 0\nv 2 1 0\nv 0 1 0\nvt 0 0\nf 1/1 2/1 3/1\nf -4 -2 -1\ng Left\nl 4 1\n"),
    "off": (None, "OFF\n# note\n4 1 0\n0 0 0\n2 0 0\n2 1 0\n0 1 0\n4 0 1 2 3 255 0 0\n"),
    "polydata": ("4", "# vtk DataFile Version 3.0\n\nASCII\nDATASET POLYDATA\nPOINTS 4 float\n0 0 0 2 0 0 2 1 0 0 1 0\n"
                 "LINES 1 3\n2 3 0\nPOLYGONS 1 5\n4 0 1 2 3\nPOINT_DATA 4\nSCALARS u float\nLOOKUP_TABLE default\n"
                 "1 2 3 4\nCELL_DATA 2\nFIELD f 1\ntag 1 2 int\n4 0\n"),
    "xdmf": ("4", '<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain><Grid Name="mesh">'
             '<Topology TopologyType="Triangle"><DataItem Dimensions="2 3" NumberType="Int" Format="XML">0 1 2 0 2 3'
             '</DataItem></Topology><Geometry GeometryType="XY"><DataItem Dimensions="4 2" Format="XML">0 0 2 0 2 1 0 1'
             '</DataItem></Geometry></Grid><Grid Name="sides">'
             '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>'
             '<Topology TopologyType="PolyLine" NodesPerElement="2"><DataItem Dimensions="1 2" NumberType="Int" '
             'Format="XML">3 0</DataItem></Topology><Attribute Name="sides" Center="Cell"><DataItem Dimensions="1 1" '
             'Format="XML">4</DataItem></Attribute></Grid></Domain></Xdmf>'),
}  # fmt: skip


def domain_of(path, part=None):
    return problem_domain(load_problem(path, boundary={part: "dirichlet"} if part else {}))


def assert_is_rectangle(path, part=None):
    domain = domain_of(path, part)
    assert domain.volume == pytest.approx(2, rel=1e-14)
    assert domain.parts == pytest.approx({part: 1, "boundary": 5} if part else {"boundary": 6})


@pytest.mark.parametrize("name", TEXTS)
def test_text_formats_are_known_by_their_content(name, tmp_path):
    part, text = TEXTS[name]
    for content in (text.encode(), text.replace("\n", "\r\n").encode("utf-16"), gzip.compress(text.encode())):
        (tmp_path / "saved.txt").write_bytes(content)
        assert_is_rectangle(tmp_path / "saved.txt", part)


@pytest.mark.parametrize(
    ("suffix", "file_format", "options"),
    [
        ("ply", "ply", {}),
        ("ply", "ply", {"binary": False}),
        ("stl", "stl", {"binary": True}),
        ("stl", "stl", {"binary": False}),
        ("meshb", "medit", {}),
        ("vtk", "vtk", {"binary": False}),
        ("vtk", "vtk42", {}),
        ("xml", "dolfin-xml", {}),
        ("vol", "netgen", {}),
        ("mdpa", "mdpa", {}),
        ("dat", "tecplot", {}),
        ("avs", "avsucd", {}),
        ("med", "med", {}),
        ("bdf", "nastran", {}),
        ("inp", "abaqus", {}),
        ("msh", "ansys", {}),
    ],
)
def test_files_from_meshio(suffix, file_format, options, tmp_path):
    path = tmp_path / f"part.{suffix}"
    meshio.write(path, meshio.Mesh(POINTS, [("triangle", TRIANGLES.astype("i4"))]), file_format, **options)
    assert_is_rectangle(path)


@pytest.mark.parametrize("is_hdf5", [False, True])
def test_exodus_with_a_side_set(is_hdf5, tmp_path):
    path, names = tmp_path / "part.e", np.array([list("Left\0")], "S1")
    variables = {"coordx": POINTS[:, 0], "coordy": POINTS[:, 1], "connect1": TRIANGLES.astype("i4") + 1}
    variables |= {"ss_names": names, "elem_ss1": np.int32([2]), "side_ss1": np.int32([3]), "ss_prop1": np.int32([4])}
    with h5py.File(path, "w") if is_hdf5 else netcdf_file(path, "w") as file:
        for name, values in variables.items():
            if is_hdf5:
                file.create_dataset(name, data=values).attrs["elem_type"] = np.bytes_("TRI3")
                continue
            axes = [f"{name}{axis}" for axis in range(values.ndim)]
            for axis, size in zip(axes, values.shape, strict=True):
                file.createDimension(axis, size)
            variable = file.createVariable(name, values.dtype, axes)
            variable[:], variable.elem_type = values, "TRI3"
    assert_is_rectangle(path, "left")
    assert_is_rectangle(path, "4")


def test_exodus_with_64_bit_data(tmp_path):
    # The rectangle (0, 2) × (0, 1) with its bottom in side set 7, written by the netCDF library as CDF-5, and gzipped.
    content = base64.b64decode(
        "H4sIAAAAAAACA4VTzU7DMAxO6bqxUuBVqLgiAQIhcUXcI9ZaLFqaREkAIXHkgXkADjSd03Uu1SxVXx37829yd/+Qsa0k7Zfj/wJx"
        "6UUD3HkwbCQL9dbwWjRRP4qccK50DW7nO0M8CzaQXCi+kpuSUe45crkB2/r1DiliEexO1G1NrhzUHeR0ZwM/yB3sBcmTeeElkLot"
        "VP5Fvcbzrsd3sE5o1XFivNstnqA+R8y7WX2s9SBAwv6XyDnG9r5jXZXWtmajuSREp3Fu0Pwb41ZaqbadkvDSwT4KEnsJEhruPw2Z"
        "y+z56fFycDcuMNRVzNXxxvvISK056VlGfWKfh/i+5zturDaUPz/A/2L7w+txSq5/9nFiNyk5T8kbSAjGt8b+AOOl+X6MAwAA"
    )
    (tmp_path / "part.e").write_bytes(gzip.decompress(content))
    assert domain_of(tmp_path / "part.e").parts == pytest.approx({"7": 2, "boundary": 4})
    (tmp_path / "part.e").write_bytes(gzip.decompress(content)[:-40])
    with pytest.raises(InputError, match="incomplete"):
        domain_of(tmp_path / "part.e")


def test_triangle_and_tetgen(tmp_path):
    (tmp_path / "a.1.node").write_text("4 2 0 1\n1 0 0 4\n2 2 0 0\n3 2 1 0\n4 0 1 4 # note\n")
    with pytest.raises(InputError, match="needs the file.*a.1.ele"):
        domain_of(tmp_path / "a.1.node")
    (tmp_path / "a.1.ele").write_text("2 3 0\n1 1 2 3\n2 1 3 4\n")
    (tmp_path / "a.1.poly").write_text("0 2 0 1\n1 1\n1 4 1 4\n0\n")
    assert_is_rectangle(tmp_path / "a.1.ele", "4")
    (tmp_path / "b.node").write_text("4 3 0 0\n0 0 0 0\n1 1 0 0\n2 0 1 0\n3 0 0 1\n")
    (tmp_path / "b.ele").write_text("1 4 1\n0 0 1 2 3 7\n")
    (tmp_path / "b.face").write_text("1 1\n0 0 1 2 5\n")
    assert domain_of(tmp_path / "b.node").parts == pytest.approx({"5": 0.5, "boundary": 1 + math.sqrt(3) / 2})


def test_the_pieces_of_a_parallel_vtu_are_joined(tmp_path):
    for n, triangle in enumerate(TRIANGLES):
        meshio.write(tmp_path / f"p{n}.vtu", meshio.Mesh(POINTS[triangle], [("triangle", [[0, 1, 2]])]))
    pieces = '<Piece Source="p0.vtu"/><Piece Source="p1.vtu"/>'
    (tmp_path / "a.pvtu").write_text(f"<VTKFile><PUnstructuredGrid>{pieces}</PUnstructuredGrid></VTKFile>")
    assert_is_rectangle(tmp_path / "a.pvtu")


def test_formulas_see_the_axes_of_an_upright_plane(tmp_path):
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(POINTS[:, [0, 2, 1]] + [0, 7, 0], [("triangle", TRIANGLES)]))
    with pytest.warns(UserWarning, match=r"x is along \(1, 0, 0\) and y along \(0, 0, 1\)"):
        values = parsem.solve(tmp_path / "a.vtu", count=2, potential="x + 5*y", engine="embedded").eigenvalues
    rectangle = {"shape": "rectangle", "bounds": [[0, 2], [0, 1]]}
    assert values == pytest.approx(parsem.solve(rectangle, count=2, potential="x + 5*y").eigenvalues, rel=1e-8)


@pytest.mark.parametrize("name", ["medit", "nastran", "off", "polydata", "xdmf"])
def test_a_cut_off_file_never_gives_another_domain_or_a_raw_exception(name, tmp_path):
    content = TEXTS[name][1].encode()
    for end in range(30, len(content), 3):
        (tmp_path / "cut.txt").write_bytes(content[:end])
        try:
            assert domain_of(tmp_path / "cut.txt").volume == pytest.approx(2)
        except InputError as error:
            assert "Error" not in str(error)


def test_an_unknown_binary_file_is_not_shown(tmp_path):
    (tmp_path / "a.bin").write_bytes(np.random.default_rng(0).bytes(999) + b"\0")
    with pytest.raises(InputError, match="neither a problem file nor a mesh") as caught:
        domain_of(tmp_path / "a.bin")
    assert str(caught.value).isascii()


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    if not find_spec("gmsh"):
        pytest.skip("needs Gmsh")
    folder = tmp_path_factory.mktemp("exported")
    script = Path(__file__).with_name("export_with_gmsh.py")
    subprocess.run([sys.executable, script, folder], check=True, timeout=120, stdout=subprocess.DEVNULL)
    return folder


@pytest.mark.parametrize(
    "name",
    ["v1.msh", "v4.0.msh", "parametric2.2.msh", "parametric4.1.msh", "parted2.2.msh", "parted4.1.msh", "split_2.msh"]
    + ["a.inp", "a.mesh", "a.unv", "a.bdf", "triangles.vtk", "quads.vtk", "prisms.msh", "prisms.vtk"],
)
def test_files_from_gmsh(name, exported, check_patches):
    """Each is the unit square or cube bent by (x, y) → (x + y²/10, y + x²/10), with one side in group 7."""
    domain = domain_of(exported / name, "side" if name.endswith(("inp", "unv")) else "7")
    side = math.hypot(1, 0.2) / 2 + math.asinh(0.2) / 0.4
    assert (domain.volume, next(size for part, size in domain.parts.items() if part != "boundary")) == pytest.approx(
        (0.99, side), rel=1e-6 if name == "a.bdf" else 1e-11
    )
    check_patches(domain, domain.patches(), 1e-9)


def test_a_lone_partition_is_announced(exported, tmp_path):
    (tmp_path / "split_1.msh").write_bytes((exported / "split_1.msh").read_bytes())
    with pytest.warns(UserWarning, match="one partition of a larger mesh"):
        assert domain_of(tmp_path / "split_1.msh").volume < 0.98


def test_a_closed_surface_with_a_cavity_is_filled(exported):
    domain = domain_of(exported / "cavity.stl")
    assert (domain.dimension, domain.volume, domain.parts["boundary"]) == pytest.approx((3, 26, 60), rel=1e-13)


def test_a_step_file_has_the_spectrum_of_its_exact_geometry(exported):
    spectrum = parsem.solve(exported / "disk.step", count=1, boundary={"1": "dirichlet"}, engine="embedded")
    assert spectrum.eigenvalues[0] == pytest.approx(jn_zeros(0, 1)[0] ** 2, rel=1e-9)


@pytest.mark.skipif(not find_spec("gmsh"), reason="needs Gmsh")
def test_a_geo_file(tmp_path):
    text = (
        "Point(1) = {0, 0, 0, 1e-4}; Point(2) = {1, 0, 0, 1e-4}; Point(3) = {0, 1, 0};\n"
        "Line(1) = {1, 2}; Circle(2) = {2, 1, 3}; Line(3) = {3, 1}; Curve Loop(1) = {1, 2, 3};\n"
        'Plane Surface(1) = {1}; Physical Curve("Arc") = {-2};\n'
    )
    (tmp_path / "a.geo").write_text(text)
    domain = domain_of(tmp_path / "a.geo")
    assert domain.volume == pytest.approx(math.pi / 4, rel=1e-10)
    assert domain.parts == pytest.approx({"arc": math.pi / 2, "boundary": 2}, rel=1e-10)
    (tmp_path / "a.geo").write_text(text.replace("{3, 1};", "{3, 1;"))
    with pytest.raises(InputError, match="could not be meshed by Gmsh"):
        domain_of(tmp_path / "a.geo")
