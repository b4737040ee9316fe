"""Absorbed boundary faces and congruent elements change the work, and not the eigenvalues of the assembled matrices."""

from dataclasses import replace

import numpy as np
import pytest

import parsem
from parsem.methods.element.assembly.element import build_elements
from parsem.methods.element.coefficients import Subproblem
from parsem.methods.element.mesh.subdivision import split
from parsem.methods.element.substructuring.congruence import find_congruences
from parsem.methods.element.substructuring.layout import ABSORBED, DROPPED, KEPT, choose_layouts, node_layout
from tests.element.test_mesh import coarse


@pytest.mark.parametrize(
    ("shape", "potential", "distinct"), [("cube", "x*y*z", 10), ("cube", "x + y^2 + z^3", 27), ("disk", "x*y", 13)]
)
def test_congruent_elements_have_the_same_matrix(shape, potential, distinct):
    _, mesh, coefficients = coarse(shape, 4, potential=potential)
    mesh = split(mesh, np.full_like(mesh.degrees, 3))
    elements = build_elements(mesh, np.arange(len(mesh)), coefficients)
    congruences = find_congruences(elements, [node_layout(element.shape) for element in elements])
    assert len({congruence.original for congruence in congruences}) == distinct
    for element, congruence in zip(elements, congruences, strict=True):
        nodes = np.arange(element.mass.size) if congruence.nodes is None else congruence.nodes
        difference = element.dense_matrix()[np.ix_(nodes, nodes)] - elements[congruence.original].dense_matrix()
        assert np.abs(difference).max() < 1e-11


def test_only_the_faces_with_one_moderate_condition_are_absorbed():
    boundary = {"left": "inf", "right": 1e9, "top": 2.0}
    _, mesh, coefficients = coarse("square", 4, boundary=boundary)
    mesh = split(mesh, np.full_like(mesh.degrees, 2))
    for sigmas, of_bottom in (([1.0], ABSORBED), ([0.0, 1.0], KEPT)):
        treatments = np.array(
            [each.treatments for each in choose_layouts(mesh, coefficients, [*map(Subproblem, sigmas)])]
        )
        by_part = {part: set(treatments[mesh.faces == n]) for n, part in enumerate(mesh.patches.parts)}
        assert by_part == {"left": {DROPPED}, "right": {KEPT}, "top": {ABSORBED}, "bottom": {of_bottom}}


def test_nothing_is_absorbed_where_two_elements_share_only_a_vertex():
    _, mesh, coefficients = coarse("square", 4)
    mesh = split(mesh, np.array([[4, 2]]))
    kept = np.array([0, 2, 5, 7])  # two pairs of elements that touch in the middle
    faces = np.zeros((4, 2, 2), int)
    faces[[0, 2], 0, 1] = faces[[1, 3], 0, 0] = -1
    columns = {name: getattr(mesh, name)[kept] for name in ("cells", "patch", "anchors", "offsets", "degrees")}
    layouts = choose_layouts(replace(mesh, faces=faces, **columns), coefficients, [Subproblem(1.0)])
    assert all((layout.treatments == KEPT).all() for layout in layouts)


@pytest.mark.parametrize(
    ("shape", "settings"),
    [
        ("quarter-stadium", {"sigma": -3.0, "boundary": {"left": "inf", "top": "1 + x"}, "degree": 10}),
        ("disk", {"sigma": "inf", "potential": "20*x*y", "degree": 12}),
        ("cube", {"sigma": 2.0, "potential": "x*y*z", "boundary": {"top": "inf"}, "degree": 6}),
    ],
)
def test_the_condensed_form_has_the_eigenvalues_of_the_assembled_one(shape, settings):
    settings = {"method": "element", "count": 30, "tolerance": 1e-2, **settings}
    condensed, assembled = (parsem.solve(shape, matrix=form, **settings) for form in ("condensed", "assembled"))
    assert condensed.eigenvalues == pytest.approx(assembled.eigenvalues, rel=1e-9)
