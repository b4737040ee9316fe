"""Patches that are fitted to the coefficients: they still tile the domain, and no jump is left inside one."""

import math

import numpy as np
import pytest

from parsem.geometry import topology
from parsem.geometry.blocks import corners, jacobians
from parsem.geometry.domain import INTERIOR
from parsem.geometry.fitting.delaunay import BlockedEdge, triangulate
from parsem.geometry.fitting.fit import fitted_patches
from parsem.geometry.shapes.catalogue import build_domain
from parsem.numerics import lobatto
from parsem.run.checks import read_problem

SQUARE = {"shape": "square", "bounds": [[-1, 1], [-1, 1]]}
FAR_SQUARE = {"shape": "square", "bounds": [[99, 101], [-51, -49]]}


def fit(shape, count=5, **settings):
    problem = read_problem(shape, count=count, **settings)
    domain = build_domain(problem.domain, problem.folder)
    return problem, domain, fitted_patches(domain.patches(), problem, domain.diameter)


def integrate(patches, function):
    """Return the integral by a Gauss rule on each patch, and the largest range of the function on one."""
    points, weights = np.polynomial.legendre.leggauss(40 if patches.dimension == 2 else 20)
    total, largest_range = 0.0, 0.0
    for nodes in patches.nodes:
        determinants = np.linalg.det(jacobians(nodes, [points] * patches.dimension))
        assert determinants.min() > 0
        values = function(lobatto.resample(nodes, [points] * patches.dimension) + patches.origin)
        total += (values * determinants * math.prod(np.ix_(*[weights] * patches.dimension))).sum()
        largest_range = max(largest_range, np.ptp(values))
    return total, largest_range


def assert_tiles(domain, patches):
    """Every inner face is shared by two patches that agree on it, and the volumes sum to the domain's."""
    assert integrate(patches, lambda points: np.ones(points.shape[:-1]))[0] == pytest.approx(domain.volume, rel=1e-11)
    keys, middles = topology.face_keys(patches.cells), {}
    for (patch, axis, side), key in np.ndenumerate(keys):
        middle = lobatto.resample(patches.nodes[patch].take(-side, axis), [np.zeros(1)] * (patches.dimension - 1))
        middles.setdefault(key, []).append((middle.ravel(), patches.faces[patch, axis, side]))
    for sides in middles.values():
        assert len(sides) == (2 if sides[0][1] == INTERIOR else 1)
        assert np.abs(sides[0][0] - sides[-1][0]).max() < 1e-12


@pytest.mark.parametrize(
    ("shape", "indicator", "area"),
    [
        ("disk", "hypot(x - 0.137, y - 0.291) < 1e-5", math.pi * 1e-10),
        ("disk", "x^2/0.5 + y^2/0.02 < 1", 0.1 * math.pi),
        ("disk", "sin(6*x)*sin(6*y) > 0", math.pi / 2),
        ("disk", "hypot(x - 1, y) < 1", 2 * math.pi / 3 - math.sqrt(3) / 2),
        ("l-shape", "r < 0.5", 3 * math.pi / 16),
        (SQUARE, "r < 1", math.pi),
        (SQUARE, "hypot(x - 0.9, y - 0.3) < 0.0999", math.pi * 0.0999**2),
        (SQUARE, "abs(x) + abs(y) < 0.7", 0.98),
        (SQUARE, "abs(y - x/3) < 1e-4", 4e-4),
        (SQUARE, "0.5 < r < 0.501", math.pi * (0.501**2 - 0.25)),
        (SQUARE, "abs(x - 0.3) < 1e-3 and abs(y - 0.1) < 2e-3", 8e-6),
        (SQUARE, "r < 0.5 + 0.05*cos(3*atan2(y, x))", math.pi * (0.25 + 0.05**2 / 2)),
        (SQUARE, "min(hypot(x - 0.3, y), hypot(x + 0.3, y)) < 0.3", 0.18 * math.pi),
        (SQUARE, "y > x^2", 4 / 3),
        (FAR_SQUARE, "hypot(x - 100.2, y + 50.1) < 0.3", 0.09 * math.pi),
        ({"shape": "box", "bounds": [[0, 1]] * 3}, "x > 0.3 and abs(y - 0.5) < 0.01", 0.014),
        ({"shape": "box", "bounds": [[0, 1]] * 3}, "hypot(x - 0.3, y - 0.4, z - 0.55) < 0.1", 4e-3 * math.pi / 3),
    ],
)
def test_the_edges_follow_a_jump(shape, indicator, area):
    problem, domain, patches = fit(shape, potential=f"1e3*({indicator})")
    assert_tiles(domain, patches)
    integral, largest_range = integrate(patches, problem.potential)
    assert largest_range == 0
    assert integral / 1e3 == pytest.approx(area, rel=1e-8)


def test_the_mesh_for_many_eigenvalues_follows_the_jump_too():
    problem, domain, patches = fit("mushroom", count=2000, potential="hypot(x - 0.3, y - 0.5) < 0.2")
    assert_tiles(domain, patches)
    assert integrate(patches, problem.potential) == pytest.approx((0.04 * math.pi, 0), rel=1e-10)


def test_a_declared_interface_of_a_python_function_is_followed():
    def distance(x, y):
        return np.hypot(x - 0.2, y) - 0.3

    problem, _, patches = fit("disk", potential=lambda x, y: 1.0 * (distance(x, y) < 0), interfaces=[distance])
    assert integrate(patches, problem.potential) == pytest.approx((0.09 * math.pi, 0), rel=1e-10)


def test_the_cells_of_a_grid_are_followed_on_a_disk():
    values = np.arange(16.0).reshape(4, 4)
    problem, domain, patches = fit("disk", potential=values)
    assert_tiles(domain, patches)
    assert integrate(patches, problem.potential) == pytest.approx((7.5 * math.pi, 0), rel=1e-10)


@pytest.mark.parametrize(
    ("settings", "point"),
    [
        ({"potential": "-1/hypot(x - 0.137, y - 0.291)"}, (0.137, 0.291)),
        ({"potential": "log(hypot(x - 1, y - 0.2))"}, (1, 0.2)),
        ({"boundary": {"bottom": "10*(x > 0.37)"}}, (0.37, -1)),
    ],
)
def test_a_singular_point_becomes_a_vertex(settings, point):
    _, domain, patches = fit(SQUARE, **settings)
    assert_tiles(domain, patches)
    vertices = np.array([corners(nodes) for nodes in patches.nodes]) + patches.origin
    assert np.linalg.norm(vertices - point, axis=-1).min() < 1e-13


@pytest.mark.parametrize("potential", ["x^2 + y^2", "sin(9*x*y)", "50*(x > 0)", "abs(y + 3)"])
def test_patches_that_need_no_change_are_kept(potential):
    _, domain, patches = fit("l-shape", potential=potential)
    assert patches is domain.patches()


def test_a_narrow_well_costs_a_number_of_patches_that_is_logarithmic_in_its_width():
    wide, narrow = (fit("disk", potential=f"-exp(-(hypot(x - 0.1, y - 0.2)/{w})^2)/{w}^2")[2] for w in (1e-2, 1e-6))
    assert len(wide.cells) < len(narrow.cells) <= len(wide.cells) + 60


def test_a_constrained_triangulation_covers_its_region_and_has_its_edges():
    random = np.random.default_rng(3)
    points = np.concatenate([[0, 1, 1 + 1j, 1j], random.uniform(0, 1, (60, 2)) @ [1, 1j]])
    points[10:30] = points[9] + 1e-9 * points[10:30]
    boundary = [(0, 1), (1, 2), (2, 3), (3, 0)]
    triangles = triangulate(points, [*boundary, (0, 2)], boundary)
    areas = [((points[b] - points[a]).conjugate() * (points[c] - points[a])).imag / 2 for a, b, c in triangles]
    assert len(triangles) == 2 * 64 - 6 and min(areas) > 0 and sum(areas) == pytest.approx(1)
    assert sum({0, 2} <= set(triangle) for triangle in triangles) == 2
    with pytest.raises(BlockedEdge):
        triangulate(points, [*boundary, (0, 2), (1, 3)], boundary)
