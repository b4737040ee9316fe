"""Grading towards the singular edges and vertices of a solid: its meshes, and its spectra against independent ones."""

import itertools

import numpy as np
import pytest

import parsem
from parsem.geometry import topology
from parsem.geometry.domain import INTERIOR
from parsem.methods.element.assembly.element import build_elements
from parsem.methods.element.coarse_mesh import coarse_patches
from parsem.methods.element.error.indicators import Indicators
from parsem.methods.element.mesh.edge_grading import split_near_faces
from parsem.methods.element.mesh.subdivision import split
from parsem.methods.element.singularities.corners import find_corners
from parsem.methods.element.singularities.edges import SingularSet, elements_along, elements_at
from parsem.methods.element.sizing import edge_sizing
from parsem.methods.element.sizing.a_priori import APrioriDesign
from parsem.methods.element.sizing.adaptation import refine
from parsem.methods.element.sizing.solid_grading import LAYER_RATIO, SolidGrading, junctions_of
from parsem.run.checks import checked_domain, read_problem
from postprocess import load_run
from tests.support.hexahedral_meshes import FICHERA, L_DIRICHLET, THICK_L, prism_spectrum, write_cubes

CAVITY = [cube for cube in itertools.product(range(3), repeat=3) if cube != (1, 1, 1)]
TRENCH = [(0, 0, 0), (1, 0, 0), (2, 0, 0), (0, 1, 0), (2, 1, 0)]  # one cube has two re-entrant edges


def jittered(points):
    return points + np.random.default_rng(0).uniform(-0.1, 0.1, points.shape)


def design_of(file, **settings):
    """Return the domain, the design on the file's own cells, and their singular set."""
    problem = read_problem({"shape": "mesh", "file": file, "remesh": False}, **{"sigma": "inf"} | settings)
    domain = checked_domain(problem)[0]
    design = APrioriDesign(problem, domain, coarse_patches(problem, domain))
    corners = find_corners(design.coarse, design.coefficients, design.subproblems(problem.sigmas))
    return domain, design, SingularSet.of(design.coarse, corners)


def assert_conforming(mesh, design, domain):
    """Check that faces pair up, that shared vertices coincide, and that the elements fill the domain."""
    keys, counts = np.unique(topology.face_keys(mesh.cells), return_inverse=True, return_counts=True)[1:]
    assert (counts[keys.ravel()] == 1 + (mesh.faces.ravel() == INTERIOR)).all()
    vertices = mesh.locate(np.arange(len(mesh)), [np.array([-1.0, 1.0])] * 3)[0]
    places = np.empty((mesh.cells.max() + 1, 3))
    places[mesh.cells] = vertices
    assert np.abs(places[mesh.cells] - vertices).max() < 1e-14
    elements = build_elements(mesh, range(len(mesh)), design.coefficients)  # refuses an inverted element
    assert sum(element.mass.sum() for element in elements) == pytest.approx(domain.volume, rel=1e-7)


@pytest.mark.parametrize("cubes", [FICHERA, TRENCH, CAVITY], ids=["Fichera", "trench", "cavity"])
def test_random_layers_keep_a_distorted_mesh_conforming(tmp_path, cubes):
    domain, design, singular = design_of(write_cubes(tmp_path / "solid.msh", cubes, jittered))
    mesh, random = design.coarse, np.random.default_rng(2)
    mesh = split_near_faces(mesh, random.random(mesh.faces.shape) < 0.01, 0.25)
    for _ in range(2):
        chosen = [singular.edges[number] for number in random.choice(len(singular.edges), 10, replace=False)]
        at_edges = {edge: [4] * random.integers(1, 3) for edge in chosen}
        mesh = SolidGrading(at_edges, {vertex: [4] for vertex in junctions_of(chosen)}).apply(mesh)
    assert_conforming(split(mesh, 1 + (random.random(mesh.degrees.shape) < 0.001)), design, domain)


def test_a_line_that_returns_to_an_element(tmp_path):
    """The two edges of a trench are taken as one line, which then meets the cube below them in a whole face."""
    domain, design, singular = design_of(write_cubes(tmp_path / "trench.msh", TRENCH))
    grading = SolidGrading({edge: [4, 4] for edge in singular.edges}, {})
    assert len(grading.lines) == 2 and not grading.junctions
    vars(grading)["lines"] = [(singular.edges, [4, 4])]
    assert_conforming(grading.apply(design.coarse), design, domain)


def test_the_thinnest_layers_keep_their_digits(tmp_path):
    _, design, singular = design_of(write_cubes(tmp_path / "l.msh", THICK_L))
    (edge,), mesh = singular.edges, split(design.coarse, np.full((3, 3), 3))
    for _ in range(2):
        mesh = SolidGrading({edge: [4] * 12}, {}).apply(mesh)
    elements, is_along = elements_along(mesh, edge)
    assert len(elements) == 9 and mesh.lengths[elements][is_along] == pytest.approx(1 / 3)
    assert mesh.lengths[elements][~is_along] * 3 / LAYER_RATIO**24 == pytest.approx(1, rel=1e-12)
    # Across a layer [q, 1], the ellipse through the edge has 1/ρ = (1 − √q)/(1 + √q). Along the edge there is none.
    ratios = singular.near(mesh, edge)[0][mesh.lengths.min(axis=1) < 1e-3]
    assert np.median(ratios.max(axis=1)) == pytest.approx((1 - LAYER_RATIO**0.5) / (1 + LAYER_RATIO**0.5))
    assert ratios.min(axis=1).max() < 1e-6


def test_only_oblique_ends_and_meeting_edges_make_singular_vertices(tmp_path):
    def count(cubes, warp=None):
        return len(design_of(write_cubes(tmp_path / "solid.msh", cubes, warp))[2].vertex_terms)

    assert count(THICK_L + [(i, j, 1) for i, j, _ in THICK_L]) == 0
    assert count(FICHERA) == 1 and count(CAVITY) == 8
    assert count(THICK_L, lambda points: points + 0.3 * points[:, :1] * [0, 0, 1]) >= 2


def test_the_size_of_a_grading_is_predicted_and_limited(tmp_path, monkeypatch):
    _, design, singular = design_of(write_cubes(tmp_path / "fichera.msh", FICHERA), count=10)
    mesh = design.coarse.with_rules(np.full((7, 3), 7))
    grading = SolidGrading({edge: [9, 6, 4] for edge in singular.edges}, dict.fromkeys(singular.vertex_terms, (8, 5)))
    added = grading.apply(mesh).approximate_nodes - mesh.approximate_nodes
    assert grading.added_nodes(mesh) == pytest.approx(added, rel=0.1)
    monkeypatch.setattr(edge_sizing, "MOST_GRADED_NODES", 100_000)
    limited = design.mesh(design.sizing([np.inf], 1, 10))
    assert len(limited) > 7 and limited.approximate_nodes < 100_000


def test_a_slight_miss_at_a_junction_raises_the_degree_and_a_large_one_adds_layers(tmp_path):
    domain, design, singular = design_of(write_cubes(tmp_path / "fichera.msh", FICHERA))
    mesh, corners = (
        design.coarse.with_rules(np.full((7, 3), 6)),
        [term for edge in singular.edges for term in edge.terms],
    )

    def refined(excess):
        errors = np.full((7, 3, 1), excess / 21)
        return refine(mesh, corners, Indicators(errors, 0 * errors, np.full_like(errors, 0.3), np.zeros(1)))

    assert len(refined(1.2)) == 7 and 6 < refined(1.2).degrees.max() < 10
    graded = refined(50)
    assert graded.lengths[elements_at(graded, *singular.vertex_terms)].max() < 0.05 and graded.lengths.min() < 1e-3
    assert_conforming(graded, design, domain)


def check(spectrum, truth, tolerance):
    """Assert that every value is good, and that the estimates are honest and the largest is sharp."""
    errors = np.abs(spectrum.eigenvalues - truth) / np.maximum(truth, 1)
    assert (errors <= spectrum.errors + 1e-11).all() and spectrum.errors.max() <= min(tolerance, 100 * errors.max())


def test_the_thick_l_and_its_eigenfunction(tmp_path):
    file = write_cubes(tmp_path / "l.msh", THICK_L)
    spectrum = parsem.solve(file, sigma="inf", count=3, tolerance=1e-7, eigenfunctions=3, output=tmp_path / "run")
    check(spectrum, prism_spectrum(L_DIRICHLET, 1, 3, dirichlet=True), 1e-7)
    points = np.random.default_rng(0).random((30, 3)) * np.geomspace([1e-7, 1e-7, 1], 1, 30) * [-1, 1, 1]
    values = load_run(tmp_path / "run").eigenfunction(3)(points)
    assert np.abs(values) == pytest.approx((8 / 3) ** 0.5 * np.abs(np.sin(np.pi * points).prod(axis=1)), abs=1e-5)


def test_layers_are_added_a_posteriori_where_dirichlet_meets_neumann(tmp_path, monkeypatch):
    monkeypatch.setattr(edge_sizing, "INNERMOST_EDGE_WEIGHT", 0)
    file = write_cubes(tmp_path / "box.msh", [(0, 0, 0), (1, 0, 0)], is_marked=lambda x: x[1] == 0 and x[0] < 1)
    rectangle = {"shape": "polygon", "vertices": [[0, 0], [1, 0], [2, 0], [2, 1], [0, 1]]}
    section = parsem.solve(rectangle, boundary={"edge1": "inf"}, count=3, tolerance=1e-10).eigenvalues
    check(
        parsem.solve(file, boundary={"1": "inf"}, count=3, tolerance=1e-5), prism_spectrum(section, 1, 3, False), 1e-5
    )


def test_a_solid_that_touches_itself_along_an_edge_is_marked(tmp_path):
    file = write_cubes(tmp_path / "solid.msh", [(0, 0, 0), (1, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1)])
    with pytest.warns(parsem.AccuracyWarning, match="touches itself"):
        assert not parsem.solve(file, count=2, tolerance=3e-2).good[1]
