"""A mesh file gives the domain, which is meshed afresh where that takes fewer patches."""

import itertools
import math

import meshio
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import parsem
from parsem.errors import InputError
from parsem.geometry.files import file_mesher, size_limit
from parsem.geometry.files.cell_types import CORNERS, CellType, reference_nodes
from parsem.geometry.files.file_mesher import check_cells_fit, file_cells
from parsem.geometry.shapes.catalogue import build_domain, problem_domain
from parsem.methods.choice import build_solver, engine_for, patches_for
from parsem.problem.reading import load_problem

TURN = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix()


def simplices(is_inside, n, dimension, order=1):
    """Triangulate the cells of an n^d grid on (-1, 1)^d whose centres are inside. Return points and cells."""
    boxes = np.array([box for box in np.ndindex(*[n] * dimension) if is_inside(*(2 * np.array(box) + 1) / n - 1)])
    paths = np.array(
        [np.eye(dimension, dtype=int)[list(p)].cumsum(0) for p in itertools.permutations(range(dimension))]
    )
    weights = np.rint(order * reference_nodes(CellType("triangle" if dimension == 2 else "tetra", order, "vtk")))
    nodes = (order * boxes[:, None, None] + weights @ paths).reshape(-1, dimension)
    points, cells = np.unique(nodes, axis=0, return_inverse=True)
    return 2 * points / (n * order) - 1, cells.reshape(-1, len(weights))


@pytest.fixture
def table(tmp_path):
    """Write simplices, with the facets of each tag, and return their [domain] table."""

    def write(points, cells, tagged=(), **keys):
        names = {2: "line", 3: "triangle", 4: "tetra", 6: "triangle6"}
        blocks = [(names.get(len(rows[0]), "VTK_LAGRANGE_TRIANGLE"), rows) for rows in (cells, *tagged)]
        tags = {"tag": [np.full(len(rows), tag) for tag, (_, rows) in enumerate(blocks)]}
        points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
        meshio.write(tmp_path / "a.vtu", meshio.Mesh(points, blocks, cell_data=tags))
        return {"shape": "mesh", "file": str(tmp_path / "a.vtu"), **keys}

    return write


def facets_where(points, cells, condition):
    sides = np.concatenate([np.delete(cells, n, axis=1) for n in range(cells.shape[1])])
    return sides[condition(*points.T)[sides].all(axis=1)]


def l_shape(x, y, z=0):
    return x < 0 or y > 0


def test_a_fine_l_shape_in_a_tilted_plane_has_the_published_eigenvalue(table, check_domain):
    points, cells = simplices(l_shape, 30, 2)
    source = table(np.pad(points, [(0, 0), (0, 1)]) @ TURN + [3, 1, 2], cells)
    domain = build_domain(source)
    check_domain(domain)
    assert len(domain.patches().cells) == 3 and len(domain.mirrors) == 1
    assert "1,350 triangles is meshed afresh" in domain.patches().note
    # Fox, Henrici and Moler's membrane, to the digits of Betcke and Trefethen.
    spectrum = parsem.solve(source, sigma=math.inf, count=1, engine="embedded")
    assert spectrum.eigenvalues[0] == pytest.approx(9.6397238440219, rel=1e-8)


def test_parts_holes_and_pieces_survive(table, check_patches):
    points, cells = simplices(lambda x, y: not 0.4 < max(abs(x), abs(y)) < 0.6, 10, 2)
    with pytest.warns(UserWarning, match="2 separate pieces"):
        domain = build_domain(table(points, cells, [facets_where(points, cells, lambda x, y: (y == -1) & (x < -0.1))]))
    assert domain.parts == pytest.approx({"1": 0.8, "boundary": 15.2})
    assert "afresh" in domain.patches().note
    check_patches(domain, domain.patches())


def test_a_slight_corner_is_not_straightened(table, check_patches):
    points, cells = simplices(lambda x, y: True, 8, 2)
    points[:, 1] *= 1 + 1e-9 * (1 - np.abs(points[:, 0]))
    domain = build_domain(table(points, cells))
    assert len(domain.patches.fresh.boundary.sides) == 6
    check_patches(domain, domain.patches(), 1e-13)


def test_curved_edges_keep_their_polynomials(table, check_patches):
    points, cells = simplices(lambda x, y: True, 6, 2, order=2)
    x, y = points.T
    domain = build_domain(table(np.column_stack([x, y + 0.1 * (1 + y) * x**2]), cells, remesh=True))
    assert domain.volume == pytest.approx(4 + 0.4 / 3, rel=1e-13)
    for mirrors in ((), domain.mirrors):
        check_patches(domain, domain.patches(mirrors))


def test_edges_on_a_circle_become_one_arc(table, check_patches):
    points, cells = simplices(lambda x, y: True, 6, 2, order=8)
    sector = (2 + points[:, 0]) * np.exp(0.5j * points[:, 1])
    domain = build_domain(table(np.column_stack([sector.real, sector.imag]), cells))
    turns = sorted(side.curve.turn for side in domain.patches.fresh.boundary.sides)
    assert turns == pytest.approx([-1, 0, 0, 1], abs=1e-11)
    check_patches(domain, domain.patches(), 1e-10)


def test_few_cells_are_kept_where_the_potential_varies(table):
    source = table(*simplices(lambda x, y: True, 4, 2))
    counts = [
        len(problem_domain(load_problem(source | keys, potential=potential)).patches().cells)
        for keys, potential in (({}, 1), ({}, "x"), ({"remesh": True}, "x"), ({"remesh": False}, 1))
    ]
    assert counts == [1, 96, 1, 96]


@pytest.mark.parametrize(
    ("is_inside", "boxes", "mirrors"),
    [
        (lambda x, y, z: True, 1, 3),
        (l_shape, 3, 1),
        (lambda x, y, z: min(x, y, z) < 0, 7, 0),
        (lambda x, y, z: max(abs(x), abs(y), abs(z)) > 0.5, 26, 3),
    ],
    ids=["cube", "thick L", "Fichera corner", "cavity"],
)
@pytest.mark.parametrize("rotation", [np.eye(3), TURN], ids=["upright", "turned"])
def test_solids_with_right_angles_are_covered_by_boxes(is_inside, boxes, mirrors, rotation, table, check_patches):
    points, cells = simplices(is_inside, 4, 3)
    domain = build_domain(table(points @ rotation + 20, cells))
    assert (len(domain.patches().cells), len(domain.mirrors)) == (boxes, mirrors)
    for used in ((), domain.mirrors):
        check_patches(domain, domain.patches(used))


def test_a_box_keeps_the_borders_of_its_parts(table, check_patches):
    points, cells = simplices(lambda x, y, z: True, 4, 3)
    top = facets_where(points, cells, lambda x, y, z: z == 1)
    source = table(points * [1, 0.9, 0.8], cells, [top])
    spectrum = parsem.solve(source, count=2, boundary={"1": "dirichlet"}, engine="embedded")
    assert spectrum.eigenvalues == pytest.approx((math.pi / 3.2) ** 2 + np.array([0, math.pi**2 / 4]), rel=1e-8)
    domain = build_domain(table(points, cells, [top[(points[top, 0] >= 0.5).all(axis=1)]]))
    assert len(domain.patches().cells) == 2
    check_patches(domain, domain.patches(domain.mirrors))
    # One triangle has a diagonal border, which no boxes follow.
    assert "come from the file" in build_domain(table(points, cells, [top[:1]])).patches().note


def test_a_sheared_solid_keeps_its_tetrahedra_within_reach(table, check_patches):
    points, cells = simplices(lambda x, y, z: True, 1, 3)
    source = table(points + 1e-8 * points[:, [1, 2, 0]], cells)
    domain = build_domain(source)
    check_patches(domain, domain.patches())
    mesh, parts = file_cells(domain)
    assert mesh.blocks[0].nodes.shape == (6, 4) and len(parts.labels) == 12 and len(domain.patches().cells) == 24
    with pytest.raises(InputError, match="remesh = true cannot be met.*right angles"):
        build_domain(source | {"remesh": True})


def test_a_mesh_that_cannot_fit_is_refused_before_its_patches_are_made(table, monkeypatch):
    domain = build_domain(table(*simplices(lambda x, y, z: True, 6, 3), remesh=False))
    monkeypatch.setattr(file_mesher, "cell_patches", None)
    check_cells_fit(domain, False, 1e9, ranks=8)
    with pytest.raises(InputError, match="1,296 tetrahedra.*at least 2.3 GB.*under 50 cells.*remesh = false.*ranks"):
        check_cells_fit(domain, False, 1e9, ranks=1)
    monkeypatch.setattr(file_mesher, "share_of_this_machine", lambda ranks: 1e8)
    with pytest.raises(InputError, match="on every rank"):
        domain.patches()


@pytest.mark.parametrize(("family", "n"), [("quad", 12), ("hexahedron", 5)])
def test_the_early_bound_is_below_the_cost_model(family, n, tmp_path):
    dimension = CORNERS[family].shape[1]
    corners = np.array(list(np.ndindex(*[n] * dimension)))[:, None] + CORNERS[family]
    points, cells = np.unique(corners.reshape(-1, dimension), axis=0, return_inverse=True)
    mesh = meshio.Mesh(np.pad(points / n, [(0, 0), (0, 3 - dimension)]), [(family, cells.reshape(len(corners), -1))])
    mesh.write(tmp_path / "a.vtu")
    problem = load_problem({"shape": "mesh", "file": str(tmp_path / "a.vtu"), "remesh": False}, count=1, tolerance=0.1)
    domain = problem_domain(problem)
    patches, engine = patches_for("element", problem, domain), engine_for("element", "embedded")
    memory = build_solver("element", problem, domain, patches, engine).method.cost(1, 1).memory
    assert size_limit.SOLVE_BYTES[dimension] * n**dimension < memory
