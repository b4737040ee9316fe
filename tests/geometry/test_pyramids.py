"""Meshes with pyramids, which are divided into tetrahedra."""

import importlib.util
import subprocess
import sys

import meshio
import numpy as np
import pytest

import parsem
from parsem.errors import InputError
from parsem.geometry.files.cell_types import CORNERS, FACETS
from parsem.geometry.shapes.catalogue import build_domain


def write_box(path, seed, moved=0.0):
    """Write a row of three cubes: a hexahedron, six pyramids and two prisms, with its nodes in a random order."""
    points = np.array([[x, y, z] for x in range(4) for y in (0, 1) for z in (0, 1)] + [[1.4, 0.55, 0.45]], float)
    points[0, 0] -= moved
    first, second, third = ((CORNERS["hexahedron"] + [x, 0, 0]) @ [4, 2, 1] for x in range(3))
    cells = {
        "hexahedron": [first],
        "pyramid": [[*second[face][::-1], 16] for face in FACETS["hexahedron"]],
        "wedge": [third[[0, 1, 2, 4, 5, 6]], third[[0, 2, 3, 4, 6, 7]]],
        "quad": [first[[0, 3, 7, 4]]],
    }
    numbers = np.random.default_rng(seed).permutation(len(points))
    blocks = [(family, numbers[np.array(rows)]) for family, rows in cells.items()]
    tags = [np.full(len(rows), 7 * (family == "quad")) for family, rows in blocks]
    meshio.write(path, meshio.Mesh(points[np.argsort(numbers)], blocks, cell_data={"boundaries": tags}))
    return path


@pytest.mark.parametrize("seed", range(6))
def test_the_domain_and_its_groups_are_kept_in_any_order_of_the_nodes(tmp_path, seed):
    domain = build_domain({"shape": "mesh", "file": str(write_box(tmp_path / "box.vtu", seed))})
    assert domain.volume == pytest.approx(3)
    assert domain.parts == pytest.approx({"7": 1, "boundary": 13})


def test_the_spectrum_is_that_of_the_box(tmp_path):
    file = write_box(tmp_path / "box.vtu", 0)
    found = parsem.solve(file, boundary={"7": "dirichlet"}, count=3, method="simplex")
    assert found.eigenvalues == pytest.approx((np.pi / 3 * (np.arange(3) + 0.5)) ** 2, rel=1e-8)


def test_a_warped_boundary_face_is_refused(tmp_path):
    with pytest.raises(InputError, match="pyramids and warped boundary faces"):
        build_domain({"shape": "mesh", "file": str(write_box(tmp_path / "box.vtu", 0, moved=0.1))})


HYBRID_BOX = """
import sys, gmsh
gmsh.initialize(readConfigFiles=False)
gmsh.model.occ.addBox(0, 0, 0, 1, 2, 3)
gmsh.model.occ.synchronize()
gmsh.model.mesh.setRecombine(2, 1)
gmsh.model.setPhysicalName(2, gmsh.model.addPhysicalGroup(2, [1]), "left")
gmsh.model.addPhysicalGroup(3, [1])
gmsh.model.mesh.generate(3)
gmsh.model.mesh.setOrder(int(sys.argv[2]))
assert {7, 14} & set(gmsh.model.mesh.getElementTypes(3))  # the linear or the quadratic pyramid
gmsh.write(sys.argv[1])
"""


@pytest.mark.skipif(not importlib.util.find_spec("gmsh"), reason="needs Gmsh")
@pytest.mark.parametrize("order", [1, 2])
def test_a_hybrid_mesh_from_gmsh(tmp_path, order):
    command = [sys.executable, "-c", HYBRID_BOX, tmp_path / "box.msh", str(order)]
    written = subprocess.run(command, capture_output=True, text=True, check=False)
    if written.returncode < 0:
        pytest.skip("this Gmsh crashes while it makes the mesh")
    assert written.returncode == 0, written.stderr
    domain = build_domain({"shape": "mesh", "file": str(tmp_path / "box.msh")})
    assert (domain.volume, domain.parts) == (pytest.approx(6), pytest.approx({"left": 6, "boundary": 16}))
