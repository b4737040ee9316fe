"""The integrals of σ(x) over the boundary, against closed forms and Gauss and Bonnet's theorem."""

import math

import meshio
import numpy as np
import pytest

from parsem.geometry.shapes.catalogue import problem_domain
from parsem.run.boundary_moments import BoundaryMoments, corner_weights
from parsem.run.checks import read_problem
from tests.support.simplex_meshes import grid_mesh, without_corner, write

PI = math.pi


def moments(source, sigma=1.0, **keywords):
    problem = read_problem(source, **keywords)
    return BoundaryMoments(problem, problem_domain(problem)).at(sigma)


def geometry(source, **keywords):
    found = moments(source, **keywords)
    return found["shift"], found["curvature"], found["corners"]


@pytest.mark.parametrize("m", [1, 2, 3, 4, 7, 40])
def test_the_weight_of_a_corner_is_the_sum_over_its_images(m):
    """With a Dirichlet side the images alternate in sign, which needs an even m."""
    j = np.arange(1, m)
    robin, mixed = corner_weights(np.full(2, PI / m), np.array([False, True]))
    assert robin == pytest.approx(np.sum(1 / np.sin(j * PI / m)), abs=1e-8)
    assert m % 2 or mixed == pytest.approx(np.sum((-1.0) ** j / np.sin(j * PI / m)), abs=1e-8)


def test_the_weights_of_a_slit_a_junction_and_a_nearly_flat_corner():
    weights = corner_weights(np.array([2 * PI, PI, PI - 1e-4]), np.array([False, True, False]))
    assert weights == pytest.approx([-1 / PI, -2 / PI, 1e-4 / 4], rel=1e-4)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("interval", (2, 0, 0)),
        ("square", (4, 0, 8)),
        ({"shape": "disk", "radius": 3}, (6 * PI, 2 * PI, 0)),
        ("annulus", (6 * PI, 0, 0)),
        ("quarter-stadium", (4 + PI / 2, PI / 2, 6)),
        ({"shape": "box", "bounds": [[0, 1], [0, 2], [1e6, 1e6 + 3]]}, (22, 0, 48)),
        ({"shape": "ball", "radius": 2}, (16 * PI, 16 * PI, 0)),
        ({"shape": "cylinder", "radius": 2, "height": 3}, (20 * PI, 6 * PI, 16 * PI)),
        (
            {
                "shape": "polygon",
                "vertices": [[-1, -1], [1, -1], [1, 1], [-1, 1]],
                "holes": [{"shape": "disk", "radius": 0.5}],
            },
            (8 + PI, -2 * PI, 8),
        ),
    ],
)
def test_the_shapes_have_their_measures_curvatures_and_corners(source, expected):
    assert geometry(source) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("shape", ["ellipse", "star"])
def test_a_smooth_curve_turns_once(shape):
    assert geometry(shape)[1:] == pytest.approx((2 * PI, 0), abs=1e-7)


def test_a_mesh_file_has_the_corners_of_its_shape_however_its_cells_are_numbered(tmp_path):
    reentrant = geometry("l-shape")[2] - 10
    assert reentrant == pytest.approx(-0.4604, abs=1e-4)
    plane, solid = (write(tmp_path / f"{d}.vtu", *grid_mesh(d, 4, without_corner)) for d in (2, 3))
    assert geometry(plane) == pytest.approx((4, 0, 10 + reentrant), abs=1e-7)
    assert geometry(solid) == pytest.approx((6, 0, 2 * 13.5 + 1.5 * reentrant), abs=1e-7)


def test_curved_cells_have_the_curvature_of_the_surface_that_they_follow(tmp_path):
    def quarter_tube(points):
        radius, angle = 1 + points[:, 0], PI / 2 * points[:, 1]
        return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), points[:, 2]])

    mesh = write(tmp_path / "tube.vtu", *grid_mesh(3, 4), bend=quarter_tube)
    _, curvature, corners = geometry(mesh, boundary={"boundary": "sigma * (x^2 + y^2)"})
    # The walls of radii 2 and 1 give (4 - 1)π/2. The edges are 4 arcs, 4 upright lines and 4 radial ones.
    assert corners - 2 * (9 * PI + 10 + 28 / 3) + curvature / 2 == pytest.approx(3 * PI / 4, rel=0.03)
    assert curvature == pytest.approx(3 * PI / 2, rel=0.05)


def test_only_what_changes_with_sigma_counts_and_a_dirichlet_neighbour_changes_a_corner():
    boundary = {"left": "dirichlet", "top": "1/x", "right": "1 + sigma^2", "bottom": "sigma * (1 + x^2)"}
    found = moments("square", 2.0, boundary=boundary)
    expected = {"shift": 4 + 8 / 3, "square": 24 + 4 * 28 / 15, "corners": 8 + 4 - 2, "dirichlet": 1, "note": ""}
    assert {key: found[key] for key in expected} == pytest.approx(expected)
    assert moments("square", math.inf, boundary=boundary)["dirichlet"] == 3


@pytest.mark.parametrize(
    ("shape", "part", "expression", "exact", "within"),
    [
        ("square", "bottom", "(x > 0.3701)", 0.6299, 1e-11),
        ("square", "bottom", "exp(-((x - 0.37)/1e-4)^2)", 1e-4 * PI**0.5, 1e-11),
        ("square", "bottom", "abs(x - 0.5)^(-1/4)", 8 / 3 * 0.5**0.75, 1e-9),
        ("disk", "wall", "x", 0, 1e-13),
        ("ball", "wall", "exp(x)", 4 * PI * math.sinh(1), 1e-12),
        ("ball", "wall", "(x + y > 0.3)", 2 * PI * (1 - 0.3 / 2**0.5), 3e-4),
    ],
)
def test_a_varying_coefficient_is_integrated_within_its_error(shape, part, expression, exact, within):
    others = dict.fromkeys(["left", "right", "top"] * (shape == "square"), "neumann")
    found = moments(shape, boundary=others | {part: f"sigma * {expression}"})
    assert abs(found["shift"] - exact) <= min(within, 2 * found["shift_error"] + 1e-13)
    assert not found["note"]


def test_a_jump_at_a_corner_is_taken_from_its_own_side():
    assert moments("square", boundary={"bottom": "sigma * (x > 0) * (x < 1)"})["corners"] == pytest.approx(8)


@pytest.mark.parametrize(
    ("keywords", "has_limit", "reason"),
    [
        ({"boundary": {"bottom": "sigma / abs(x - 0.3)"}}, False, "not integrable"),
        ({"boundary": {"bottom": "sigma / sqrt(abs(x - 0.3))"}}, True, "square"),
        ({"boundary": {"bottom": "sigma * x^(-0.2)"}}, True, "at a corner"),
        ({"boundary": {"bottom": "1/sigma"}}, False, "Dirichlet"),
        ({"boundary": {"left": "dirichlet"}, "potential": "2/x^2"}, True, "potential"),
    ],
)
def test_where_the_expansion_does_not_hold_there_is_a_reason(keywords, has_limit, reason):
    found = moments("square", **keywords)
    assert (found["shift"] is not None) == has_limit and reason in found["note"]


def test_a_slit_is_a_corner_of_a_full_turn(tmp_path):
    points, cells = grid_mesh(2, 2)
    (mouth,) = np.flatnonzero((points == [1, 0.5]).all(axis=1))
    is_below = points[cells].mean(axis=1)[:, 1:] < 0.5
    cells = np.where((cells == mouth) & is_below, len(points), cells)
    points = np.vstack([points, points[mouth]])
    tip = np.flatnonzero((points == 0.5).all(axis=1))[0]
    blocks = [("triangle", cells), ("line", [[tip, mouth], [tip, len(points) - 1]])]
    tags = [np.ones(len(cells), int), np.full(2, 2)]
    mesh = meshio.Mesh(points, blocks, cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags})
    mesh.write(tmp_path / "slit.msh", "gmsh22", binary=False)
    assert geometry(str(tmp_path / "slit.msh")) == pytest.approx((5, 0, 12 - 2 / PI), abs=1e-7)
