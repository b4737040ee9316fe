"""The basis, the singular ridges, and the conformity of refined meshes."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from parsem.geometry.domain import INTERIOR
from parsem.geometry.files.file_mesher import file_cells
from parsem.methods.simplex.basis import barycentric, entity_vertices, facet_corners, hierarchical_basis, quadrature
from parsem.methods.simplex.coefficients import Equation
from parsem.methods.simplex.mesh import mesh_from_file
from parsem.methods.simplex.refinement import bisected, graded, with_vertex_layers
from parsem.methods.simplex.singularities import singular_ridges
from parsem.methods.simplex.sizing import piece_counts
from parsem.run.checks import checked_domain, read_problem
from tests.support.simplex_meshes import grid_mesh, without_corner, write


def corner_mesh(folder, dimension):
    problem = read_problem(write(folder / "corner.vtu", *grid_mesh(dimension, 2, without_corner)))
    cells, parts = file_cells(checked_domain(problem)[0])
    return mesh_from_file(cells, parts), Equation(problem, parts.names, 0.0)


def assert_conforming(mesh, coarse):
    facets = mesh.entities[mesh.dimension - 1][:, ::-1]  # in lexicographic order, the last is opposite vertex 0
    assert (np.bincount(facets.ravel())[facets] == np.where(mesh.facets == INTERIOR, 2, 1)).all()
    assert mesh.volumes.min() > 0 and mesh.volumes.sum() == pytest.approx(coarse.volumes.sum(), rel=1e-13)
    corners = mesh.positions(np.arange(len(mesh)), np.eye(mesh.dimension + 1)[:, 1:])
    points = np.zeros((mesh.vertex_count, mesh.dimension))
    points[mesh.cells] = corners
    assert np.abs(points[mesh.cells] - corners).max() < 1e-15


@pytest.mark.parametrize("dimension, degree", [(2, 1), (2, 20), (3, 2), (3, 9)])
def test_a_function_has_the_same_trace_on_every_facet_that_holds_its_entity(dimension, degree):
    basis, points = hierarchical_basis(dimension, degree), barycentric(quadrature(dimension - 1, 7)[0])
    traces = []
    for facet in range(dimension + 1):
        values = basis.values(points @ facet_corners(dimension, facet))
        pairs = zip(basis.entity_dimensions, basis.entities, strict=True)
        is_on_facet = np.array([facet not in entity_vertices(dimension, k)[entity] for k, entity in pairs])
        assert np.abs(values[:, ~is_on_facet]).max() < 1e-11
        traces.append(values[:, is_on_facet])
    assert all(np.abs(first - second).max() < 1e-11 for first, second in itertools.combinations(traces, 2))


@pytest.mark.parametrize("dimension", [2, 3])
def test_every_rule_has_positive_weights_and_inner_points(dimension):
    for points, weights in (quadrature(dimension, degree) for degree in range(2, 33)):
        assert weights.min() > 0 and barycentric(points).min() > 0


@pytest.mark.parametrize("dimension", [2, 3])
def test_only_the_reentrant_ridges_are_singular(tmp_path, dimension):
    ridges = singular_ridges(*corner_mesh(tmp_path, dimension))
    assert ridges.exponents == pytest.approx([2 / 3] * (1 if dimension == 2 else 3))


@pytest.mark.parametrize("dimension", [2, 3])
def test_refinement_is_conforming_and_keeps_the_cells_in_shape(tmp_path, dimension):
    coarse = mesh = corner_mesh(tmp_path, dimension)[0]
    random = np.random.default_rng(0)
    for _ in range(8):
        levels = np.zeros(len(mesh), int)
        levels[[mesh.volumes.argmin(), random.integers(len(mesh))]] = 2
        finer, parents = bisected(mesh, levels)
        assert (finer.volumes <= 1.001 * mesh.volumes[parents] / 2 ** levels[parents]).all()
        assert_conforming(mesh := finer, coarse)
    assert (mesh.volumes / mesh.sizes**dimension).min() > (coarse.volumes / coarse.sizes**dimension).min() / 10
    assert_conforming(with_vertex_layers(coarse, random.integers(3, size=coarse.vertex_count))[0], coarse)


def test_layers_along_edges_are_conforming_and_few(tmp_path):
    coarse, equation = corner_mesh(tmp_path, 3)
    mesh = graded(replace(coarse, edge_depths=coarse.edge_depths + 8), singular_ridges(coarse, equation), 5)[0]
    assert_conforming(mesh, coarse)
    assert len(mesh) < 5000 and (mesh.sizes / mesh.edge_lengths.min(axis=1)).max() > 200


def test_piece_counts_meet_the_target_with_equal_errors():
    errors = np.random.default_rng(0).lognormal(0, 4, 200)
    pieces = piece_counts(errors, 30.0, 2.5)
    assert (errors * pieces**-2.5).sum() == pytest.approx(30.0) and (pieces == 1).any()
    assert np.ptp((errors * pieces**-3.5)[pieces > 1]) < 1e-12
