import json
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import meshio
import numpy as np
import pytest

from parsem.errors import InputError
from parsem.geometry.files.cell_types import CellType, reference_nodes
from parsem.geometry.sampling import boundary_samples, interior_samples
from parsem.geometry.shapes.catalogue import build_domain

GRID = [[x, y, 0] for y in (0, 1) for x in (0, 1, 2)]
TWO_SQUARES = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
2
1 1 "Entrée"
2 2 "inside"
$EndPhysicalNames
$Nodes
7
1 0 0 0
2 1 0 0
3 2 0 0
4 0 1 0
5 1 1 0
6 2 1 0
9 7 7 7
$EndNodes
$Elements
5
1 15 2 0 1 9
2 1 2 1 1 1 4
3 3 2 2 1 1 2 5 4
4 3 2 2 1 2 5 6 3
5 3 2 3 1 2 5 6 3
$EndElements
"""


def load(path):
    return build_domain({"shape": "mesh", "file": path.name, "remesh": False}, path.parent)


@pytest.fixture
def from_cells(tmp_path):
    def build(points, cells, suffix="vtu", **data):
        meshio.write(tmp_path / f"part.{suffix}", meshio.Mesh(np.array(points, float), cells, **data))
        return load(tmp_path / f"part.{suffix}")

    return build


@pytest.fixture
def from_bytes(tmp_path):
    def build(content):
        (tmp_path / "part.msh").write_bytes(content)
        return load(tmp_path / "part.msh")

    return build


@pytest.fixture(scope="module")
def gmsh_files(tmp_path_factory):
    if not find_spec("gmsh"):
        pytest.skip("needs Gmsh")
    folder = tmp_path_factory.mktemp("gmsh")
    subprocess.run([sys.executable, Path(__file__).with_name("write_gmsh_files.py"), folder], check=True, timeout=120)
    return folder


@pytest.mark.parametrize(
    "name",
    ["triangles-text-2", "triangles-binary-2", "triangles-all-saved", "quads-binary-4", "mixed", "serendipity"]
    + ["tets-1", "tets-2", "tets-4", "hexes-1", "hexes-2", "hexes-4", "hexes-20"],
)
def test_files_from_gmsh_have_the_volume_that_gmsh_measures(name, gmsh_files, check_patches):
    domain = load(gmsh_files / f"{name}.msh")
    assert domain.volume == pytest.approx(json.loads((gmsh_files / "volumes.json").read_text())[name], rel=1e-11)
    assert next(iter(domain.parts)) == "first side"
    check_patches(domain, domain.patches(), 1e-10)


@pytest.mark.parametrize("name", ["triangles-text-2", "quads-binary-4"])
def test_a_cut_off_file_is_refused_wherever_it_ends(name, gmsh_files, from_bytes):
    content = (gmsh_files / f"{name}.msh").read_bytes()
    for share in np.linspace(0, 0.998, 40):
        with pytest.raises(InputError, match="part.msh"):
            from_bytes(content[: int(share * len(content))])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_strays_repeats_and_encodings(encoding, from_bytes, check_domain):
    domain = from_bytes(TWO_SQUARES.replace("\n", " \r\n").encode(encoding))
    assert domain.parts == pytest.approx({"entrée": 1, "boundary": 5})
    check_domain(domain)
    assert np.abs(boundary_samples(domain, "entrée", 9)[:, 0]).max() < 1e-14
    points, weights = interior_samples(domain, 100)
    assert weights @ points == pytest.approx([2, 1])


def test_the_parameters_follow_the_content(from_bytes):
    texts = TWO_SQUARES, TWO_SQUARES + "\n", TWO_SQUARES.replace("3 2 0 0", "3 2.1 0 0")
    first, same, other = (from_bytes(text.encode()).parameters for text in texts)
    assert first == same != other


def test_periodic_section_is_ignored_with_a_warning(from_bytes):
    with pytest.warns(UserWarning, match="Periodic"):
        domain = from_bytes((TWO_SQUARES + "$Periodic\n1\n1 2 4\n2\n3 1\n6 4\n$EndPeriodic\n").encode())
    assert sum(domain.parts.values()) == pytest.approx(6)


@pytest.mark.parametrize("suffix", ["vtu", "xdmf"])
def test_mixed_cells_and_tags(suffix, from_cells, check_domain):
    cells = [("quad", [[0, 1, 4, 3]]), ("triangle", [[1, 2, 5], [1, 4, 5]]), ("line", [[0, 1], [1, 2], [1, 4]])]
    domain = from_cells(np.array(GRID) + [1e6, 0, 0], cells, suffix, cell_data={"tag": [[0], [0, 0], [7, 7, 8]]})
    assert domain.parts == pytest.approx({"7": 2, "boundary": 4})
    check_domain(domain)


def test_vtk_orders_a_quadrilateral_row_by_row():
    edges = [[1, 0], [2, 0], [3, 1], [3, 2], [1, 3], [2, 3], [0, 1], [0, 2]]
    assert (3 * reference_nodes(CellType("quad", 3, "vtk"))[4:]).tolist() == [*edges, [1, 1], [2, 1], [1, 2], [2, 2]]


@pytest.mark.parametrize("convention", ["vtk", "old vtk"])
def test_lagrange_hexahedra_of_either_vintage(convention, from_cells):
    x, y, z = reference_nodes(CellType("hexahedron", 3, convention)).T
    domain = from_cells(np.stack([x, y, z * (1 + x**3)], axis=1), [("VTK_LAGRANGE_HEXAHEDRON", [range(64)])])
    assert domain.volume == pytest.approx(1.25, rel=1e-13)


def test_cells_that_share_no_nodes_are_merged(from_cells):
    with pytest.warns(UserWarning, match="merged"):
        domain = from_cells(np.array(GRID)[[0, 1, 4, 3, 1, 2, 5, 4]], [("quad", [[0, 1, 2, 3], [4, 5, 6, 7]])])
    assert domain.parts == pytest.approx({"boundary": 6})


def test_separate_pieces_are_announced(from_cells):
    points = GRID + [[x, y + 2, 0] for x, y, _ in GRID]
    with pytest.warns(UserWarning, match="2 separate pieces"):
        assert from_cells(points, [("quad", [[0, 1, 4, 3], [1, 2, 5, 4], [6, 7, 10, 9]])]).volume == pytest.approx(3)


def test_a_slit_must_be_named(from_cells):
    points, fan = [[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1], [1, 0]], [[0, n, n + 1] for n in range(1, 5)]
    with pytest.raises(InputError, match="slit"):
        from_cells(points, [("triangle", fan)])
    slit = from_cells(points, [("triangle", fan), ("line", [[0, 1], [0, 5]])], cell_data={"tag": [[0] * 4, [1, 1]]})
    assert slit.parts["1"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("points", "cells", "words"),
    [
        (GRID, [("quad", [[0, 1, 4, 3], [1, 2, 4, 5]])], "inverted or flattened cell: cell 2"),
        (GRID, [("triangle", [[0, 1, 2]])], "flattened"),
        (GRID, [("triangle", [[0, 1, 3], [0, 1, 4]])], "folded over"),
        (GRID + [[1, 0.5, 0]], [("quad", [[0, 1, 4, 3]]), ("triangle", [[1, 2, 6], [6, 2, 5], [6, 5, 4]])], "hanging"),
        (GRID + [[1, 0, 0]], [("triangle", [[0, 1, 4], [0, 4, 3], [6, 2, 4]])], "not conforming"),
        (
            GRID + [[0.2, 0.2, 0], [0.4, 0.2, 0], [0.2, 0.4, 0]],
            [("triangle", [[0, 1, 3], [1, 4, 3], [6, 7, 8]])],
            "overlap",
        ),
        (GRID, [("triangle", [[0, 1, 3], [1, 2, 5]])], "shares a corner"),
        (
            GRID + [[0.5, 0, 0], [0.6, 0.6, 0], [0, 0.5, 0]],
            [("triangle6", [[0, 1, 3, 6, 7, 8]]), ("triangle", [[1, 4, 3]])],
            "curve their common side differently",
        ),
        ([[0, 0, 0], [1, 0, 0], [0, 1, 1], [1, 1, 0]], [("triangle", [[0, 1, 2], [1, 3, 2]])], "surface in 3D"),
        (GRID, [("line", [[0, 1]])], "no surface or volume cells"),
        (GRID, [("pyramid", [range(5)])], "flat"),
        (GRID, [("triangle", [[0, 1, 9]])], "names a node"),
    ],
)
def test_bad_meshes(points, cells, words, from_cells):
    with pytest.raises(InputError, match=words):
        from_cells(points, cells)


def test_missing_and_foreign_files(tmp_path, from_bytes):
    with pytest.raises(InputError, match="cannot open.*absent.msh"):
        load(tmp_path / "absent.msh")
    with pytest.raises(InputError, match="has no .Nodes section"):
        from_bytes(b"Dear colleague,")
