"""Meshes, element matrices, corners and Weyl's law, against exact measures and dense linear algebra."""

import math
from dataclasses import asdict, replace

import numpy as np
import pytest

from parsem.geometry import topology
from parsem.geometry.shapes.catalogue import build_domain
from parsem.methods.element.assembly.element import build_elements
from parsem.methods.element.coefficients import Coefficients, Subproblem
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.mesh.subdivision import add_layer, split
from parsem.methods.element.singularities.corners import find_corners
from parsem.methods.element.sizing.a_priori import APrioriDesign
from parsem.methods.element.sizing.counting import WeylLaw
from parsem.methods.element.sizing.element_cost import slice_cost
from parsem.methods.element.sizing.work_model import FITTED_COSTS
from parsem.methods.element.substructuring.condensation import condense
from parsem.methods.element.substructuring.layout import node_layout
from parsem.methods.element.substructuring.reduction import Band, Interior, reduce_to_band
from parsem.numerics import lobatto
from parsem.problem.reading import load_problem
from tests.support import roots


def coarse(shape, degree, **settings):
    problem = load_problem(shape, **settings)
    domain = build_domain(problem.domain, problem.folder)
    patches = domain.patches()
    return domain, Mesh.of(patches, degree), Coefficients(problem, patches, domain.diameter)


@pytest.mark.parametrize("shape", ["mushroom", "annulus", "triangle", "ball"])
def test_random_cuts_keep_the_mesh_conforming_and_the_measures_exact(shape):
    domain, mesh, coefficients = coarse(shape, 11 if shape == "ball" else 14)
    random = np.random.default_rng(1)
    mesh = split(mesh, 1 + (random.random(mesh.degrees.shape) < (0.05 if shape == "ball" else 0.3)))
    for _ in range(2 if mesh.dimension == 2 else 0):
        mesh = add_layer(mesh, random.choice(np.unique(mesh.cells), 4), 0.2)
    elements = build_elements(mesh, range(len(mesh)), coefficients)
    assert sum(element.mass.sum() for element in elements) == pytest.approx(domain.volume, rel=1e-9)
    boundary = sum(face.measure.sum() for element in elements for face in element.boundary_faces)
    assert boundary == pytest.approx(sum(domain.parts.values()), rel=1e-9)

    keys = [topology.lattice_keys(cell, degrees) for cell, degrees in zip(mesh.cells, mesh.degrees, strict=True)]
    numbers = np.concatenate([n.ravel() for n in topology.number(keys)])
    points = np.concatenate(
        [
            mesh.locate([e], [lobatto.nodes(p) for p in mesh.degrees[e]])[0].reshape(-1, mesh.dimension)
            for e in range(len(mesh))
        ]
    )
    places = np.empty((numbers.max() + 1, mesh.dimension))
    places[numbers] = points
    assert np.abs(places[numbers] - points).max() < 1e-12
    assert len(np.unique((places + math.pi).round(8), axis=0)) == len(places)


@pytest.mark.parametrize("shape", ["disk", "ball"])
def test_the_three_forms_of_an_element_matrix_agree(shape):
    _, mesh, coefficients = coarse(shape, 5, potential="x + 2")
    (element,) = build_elements(mesh, [len(mesh) - 1], coefficients)
    dense = element.dense_matrix()
    applied = element.apply(np.eye(len(dense)).reshape(*element.shape, -1)).reshape(dense.shape)
    assert np.abs(dense - applied).max() < 1e-12 and np.abs(dense - element.sparse_matrix()).max() < 1e-12


@pytest.mark.parametrize("shape", ["square", "disk"])
def test_condensation_and_reduction_give_the_schur_complement(shape):
    _, mesh, coefficients = coarse(shape, 24, potential="x^2 + y")
    (element,) = build_elements(mesh, [len(mesh) - 1], coefficients)
    layout = node_layout(element.shape)
    interface, inside = layout.interface, layout.interior
    shift = 1030.0
    matrix = element.dense_matrix()
    matrix[inside, inside] -= shift * element.mass.ravel()[inside]
    coupling = matrix[np.ix_(inside, interface)]
    truth = matrix[np.ix_(interface, interface)] - coupling.T @ np.linalg.solve(
        matrix[np.ix_(inside, inside)], coupling
    )
    condensed = condense(element, layout)
    assert len(condensed.factors) == (2 if shape == "square" else 1)
    assert np.abs(Interior.whole(condensed).schur(shift) - truth).max() < 1e-9
    reduced = reduce_to_band(condensed, Band(1000.0, 40.0, 1e-12, 1.0))
    assert len(reduced.coupling) < 0.6 * len(inside)
    assert np.abs(reduced.schur(shift) - truth).max() < 1e-8


@pytest.mark.parametrize(
    ("shape", "settings", "exponents"),
    [
        ("disk", {}, []),
        ("l-shape", {}, [2 / 3]),
        ("quarter-stadium", {}, [2, 2]),
        ({"shape": "polygon", "vertices": [[0, 0], [1, 0], [2, 0], [2, 1], [0, 1]]}, {}, []),
        (
            {"shape": "polygon", "vertices": [[0, 0], [1, 0], [2, 0], [2, 1], [0, 1]]},
            {"boundary": {"edge1": "inf"}},
            [0.5],
        ),
    ],
)
def test_singular_points_are_found_from_the_geometry(shape, settings, exponents):
    _, mesh, coefficients = coarse(shape, 4, **settings)
    corners = find_corners(mesh, coefficients, [Subproblem(1.0)])
    assert sorted(corner.exponent for corner in corners) == pytest.approx(exponents)


def test_lattice_keys_do_not_collide_for_vertex_numbers_in_simple_ratios():
    for n in range(1, 1500):
        edges = [[n, 0], [2 * n + 1, 0], [4 * n + 3, 0]]
        keys = np.concatenate(
            [topology.lattice_keys(np.array(e), [p])[1:-1] for e, p in zip(edges, (11, 9, 8), strict=True)]
        )
        assert len(np.unique(keys)) == len(keys)


@pytest.mark.parametrize("sigma", [0, 20, -20, np.inf])
def test_weyls_law_counts_the_disks_eigenvalues_to_within_one_on_average(sigma):
    """The boundary term is worth up to 20 eigenvalues here, and the states bound by σ = −20 about 40."""
    _, mesh, coefficients = coarse("disk", 4)
    law = WeylLaw(mesh, coefficients).for_sigma(sigma)
    counts = np.array([law.count(value) for value in roots.disk(300, sigma)])
    assert abs((counts - (np.arange(300) + 0.5))[100:].mean()) < 1
    assert law.count(law.value(200)) == pytest.approx(200)


@pytest.mark.parametrize("condensed", [True, False])
@pytest.mark.parametrize("shape", ["mushroom", "ball"])
def test_the_cost_model_takes_its_times_from_its_table_and_divides_its_memory(shape, condensed):
    domain, mesh, coefficients = coarse(shape, 4, count=500)
    design = APrioriDesign(coefficients.problem, domain, mesh.patches)
    doubled = {name: 2 * value for name, value in asdict(FITTED_COSTS).items() if name.endswith("_seconds")}
    cost = slice_cost(design, condensed, 401, 500)
    slower = slice_cost(design, condensed, 401, 500, replace(FITTED_COSTS, **doubled))
    assert (slower.seconds, slower.setup_seconds) == pytest.approx((2 * cost.seconds, 2 * cost.setup_seconds))
    assert cost.repeated_memory > 0 and 0 < cost.largest_part < cost.memory - cost.repeated_memory
    assert cost.unknowns < cost.eigenfunction_nodes < 1.5**domain.dimension * cost.unknowns
