import math
import signal
from importlib.util import find_spec

import numpy as np
import pytest

from jobs.verify.polygon_shapes import AS_POLYGONS, regular
from jobs.verify.random_polygons import random_polygon, table
from parsem.errors import InputError, ParsemError
from parsem.geometry.meshing import mesh_search, triangulation
from parsem.geometry.meshing.arc_length import ArcLengthTable
from parsem.geometry.meshing.cut_graph import CutGraph
from parsem.geometry.meshing.cutting import CutStrategy, cut_into_convex_cells
from parsem.geometry.meshing.objective import MeshObjective
from parsem.geometry.meshing.quadrilaterals import quadrangulated
from parsem.geometry.shapes.catalogue import build_domain

SQUARE = [[-1, -1], [1, -1], [1, 1], [-1, 1]]


def polygon(vertices=SQUARE, **keys):
    return build_domain({"shape": "polygon", "vertices": vertices, **keys})


def disk(x, y, radius):
    return {"shape": "disk", "center": [x, y], "radius": radius}


@pytest.mark.parametrize("seed", range(5))
def test_random_polygons(seed, check_patches):
    domain = build_domain(table(random_polygon(seed)))
    check_patches(domain, domain.patches(), 1e-10)


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e6, 0), (1, 1e6)])
def test_units_and_position_do_not_matter(scale, shift, check_patches):
    vertices = np.array([[0, 0], [1, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2], [0, 0]])
    domain = polygon(vertices * scale + shift)
    assert domain.volume == pytest.approx(3 * scale**2, rel=1e-14, abs=0)
    assert list(domain.parts) == [f"edge{n}" for n in range(1, 8)]
    check_patches(domain, domain.patches())
    assert len(domain.patches().cells) == 3


def test_edges_are_named_from_the_first_vertex_either_way_round(check_domain):
    domain = polygon([[0, 0], [0, 3], [4, 0]])
    assert domain.parts == {"edge1": 3, "edge2": 5, "edge3": 4}
    check_domain(domain)


def test_holes_of_several_shapes(check_patches):
    holes = [
        disk(0.4, 0.4, 1e-3),
        {"shape": "square", "bounds": [[-0.6, -0.2], [-0.5, 0]]},
        {"shape": "ellipse", "axes": [0.3, 0.1], "center": [0.4, -0.5]},
    ]
    domain = polygon(holes=holes)
    assert domain.volume == pytest.approx(3.8 - math.pi * (0.03 + 1e-6), rel=1e-14)
    assert domain.parts["hole2"] == pytest.approx(1.8)
    check_patches(domain, domain.patches())


def test_mirrors_through_and_between_holes(check_patches):
    domain = polygon(holes=[disk(0.5, 0, 0.2), disk(-0.5, 0, 0.2), disk(0, 0, 0.1)])
    assert [set(mirror.swaps) for mirror in domain.mirrors] == [
        {("edge2", "edge4"), ("hole1", "hole2")},
        {("edge1", "edge3")},
    ]
    for mirrors in (domain.mirrors, domain.mirrors[1:]):
        check_patches(domain, domain.patches(mirrors))


def test_a_near_mirror_is_not_one():
    assert len(polygon(regular(7)).mirrors) == 1
    assert not polygon([[0, 0], [2, 0], [1 + 1e-9, 3]]).mirrors
    assert not polygon([[0, 0], [2, 0], [2, 1], [0, 1]], arcs={"edge1": [1, 2], "edge2": [0, 0.5]}).mirrors


@pytest.mark.parametrize("name", AS_POLYGONS)
def test_built_in_shapes_as_polygons(name, check_patches):
    domain, built_in = build_domain(AS_POLYGONS[name]), build_domain({"shape": name})
    assert (domain.volume, domain.diameter) == pytest.approx((built_in.volume, built_in.diameter), rel=1e-14)
    patches = domain.patches(domain.mirrors)
    check_patches(domain, patches)
    assert len(patches.cells) <= len(built_in.patches(built_in.mirrors).cells)


def test_meshing_is_repeatable():
    first, second = (polygon([[0, 0], [2, 0], [1.2, 0.7], [1, 2]]).patches() for _ in range(2))
    assert np.array_equal(first.cells, second.cells) and all(map(np.array_equal, first.nodes, second.nodes))


@pytest.mark.skipif(not find_spec("gmsh"), reason="needs Gmsh")
def test_gmsh_alone_is_enough_and_quiet(monkeypatch, capfd, check_patches):
    monkeypatch.setattr(mesh_search, "_candidates_by_cutting", lambda boundary: [])
    handler = signal.getsignal(signal.SIGINT)
    domain = polygon(arcs={"edge1": [0, -3]}, holes=[disk(0.69, 0.2, 0.3)])
    check_patches(domain, domain.patches())
    assert capfd.readouterr() == ("", "") and signal.getsignal(signal.SIGINT) is handler


def test_missing_gmsh_is_explained(monkeypatch, tmp_path):
    (tmp_path / "gmsh.py").write_text("raise OSError('libGLU.so.1: cannot open shared object file')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(InputError, match="libGLU.*pip install gmsh"):
        triangulation.triangulations(polygon().patches.boundary, [1.0])


def test_a_crash_of_gmsh_is_never_hidden(monkeypatch, tmp_path, check_patches):
    (tmp_path / "gmsh.py").write_text("import os\ndef initialize(**options): os.kill(os.getpid(), 9)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(mesh_search, "_FEW_PATCHES", 0)
    domain = polygon()
    with pytest.warns(UserWarning, match="Gmsh crashed.*Killed.*without it"):
        check_patches(domain, domain.patches())
    monkeypatch.setattr(mesh_search, "_candidates_by_cutting", lambda boundary: [])
    with pytest.raises(ParsemError, match="Gmsh crashed"):
        polygon().patches()


@pytest.mark.skipif(not find_spec("gmsh"), reason="needs Gmsh")
def test_the_size_callback_of_gmsh_4_8(monkeypatch, tmp_path):
    """That version passes five arguments, and later ones six."""
    (tmp_path / "gmsh.py").write_text(
        f"__file__ = {find_spec('gmsh').origin!r}\n"
        "exec(open(__file__).read())\n"
        "original = model.mesh.setSizeCallback\n"
        "model.mesh.setSizeCallback = lambda size: original(lambda *arguments: size(*arguments[:5]))\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    (graph,) = triangulation.triangulations(polygon().patches.boundary, [0.3])
    assert len(graph.points) > len(graph.spans)


def test_gradient_of_the_objective():
    boundary = polygon(arcs={"edge1": [0, 1]}, holes=[disk(0.2, 0.1, 0.4)]).patches.boundary
    cut_into_convex_cells(graph := CutGraph(boundary), CutStrategy(), 100)
    objective = MeshObjective(quadrangulated(graph.mesh()), ArcLengthTable.of(boundary))
    moves, direction = np.random.default_rng(0).normal(size=(2, objective.size)) * 0.02 * objective.scales()
    slope = (objective(moves + 1e-5 * direction)[0] - objective(moves - 1e-5 * direction)[0]) / 2e-5
    assert objective(moves)[1] @ direction == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"vertices": None}, "must list"),
        ({"vertices": [[0, 0], [1, 0], [0, 0]]}, "at least 3"),
        ({"vertices": [[0, 0], [1, 0], [2, 0]]}, "doubles back"),
        ({"vertices": [[0, 0], [1, 0], [1, 0], [0, 1]]}, "vertices 2 and 3"),
        ({"vertices": [[0, 0], [1, 0, 0], [0, 1]]}, "vertex 2"),
        ({"vertices": [[0, 0], [1, 1], [1, 0], [0, 1]]}, r"edge1 and edge3 meet at \(0.5, 0.5\)"),
        ({"vertices": [[0, 0], [2, 0], [2, 2], [1, 0], [0, 2]]}, r"touches itself.*\(1, 0\)"),
        ({"vertices": [[0, 0], [2, 0], [2, 0.1], [0, 0.1]], "arcs": {"edge1": [1, -1]}}, "edge1 and edge3"),
        ({"arcs": {"edge1": [0.1, 0]}}, "not at one distance"),
        ({"arcs": {"edge1": [0, -1]}}, "half circle"),
        ({"arcs": {"edge5": [0, 0]}}, "edge1, edge2, edge3, edge4"),
        ({"arcs": {"edge1": [0, -2], "edge2": [2, 0]}}, r"cusp at \(1, -1\)"),
        ({"holes": [disk(3, 0, 1)]}, "outside"),
        ({"holes": [disk(0, 0, 3)]}, "outside"),
        ({"holes": [disk(0.5, 0.123, 0.5)]}, "edge2 and hole1"),
        ({"holes": [disk(0, 0, 0.2), disk(0.3, 0.4, 0.3)]}, "hole1 and hole2"),
        ({"holes": [disk(0, 0, 0.2), disk(0, 0, 0.2)]}, "hole1 and hole2"),
        ({"holes": [disk(0, 0, 0.5), disk(0.1, 0, 0.1)]}, "hole2 lies inside hole1"),
        ({"holes": [{"shape": "annulus"}]}, "cannot be a hole"),
        ({"holes": [disk(0, 0, -1)]}, "hole1.radius"),
    ],
)
def test_bad_polygons(keys, words):
    with pytest.raises(InputError, match=words):
        polygon(**keys)
