"""The core of equal squares with its ring, against exact measures, exact spectra and the domain's own patches."""

import numpy as np
import pytest

import parsem
from parsem.geometry import topology
from parsem.geometry.domain import INTERIOR
from parsem.geometry.shapes.catalogue import build_domain
from parsem.methods.element.assembly.element import build_elements
from parsem.methods.element.coefficients import Coefficients
from parsem.methods.element.mesh.cartesian_core import CoreGrid
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.sizing import mesh_choice
from parsem.problem.reading import load_problem
from tests.support import roots

TILTED = {"shape": "polygon", "vertices": [[0, 0], [1.6, 0.7], [1.25, 1.5], [0.5, 1.0], [-0.4, 1.3]]}


def grid_of(shape, **settings):
    problem = load_problem(shape, **settings)
    domain = build_domain(problem.domain, problem.folder)
    coefficients = Coefficients(problem, domain.patches(), domain.diameter)
    grid = CoreGrid(Mesh.of(coefficients.patches, 12), coefficients.potential, coefficients.potential_is_constant)
    return domain, coefficients, grid


@pytest.mark.parametrize("shape", ["disk", "annulus", "quarter-stadium", "mushroom", "triangle", "ellipse", TILTED])
def test_the_mesh_has_the_area_and_the_boundary_parts_of_the_domain(shape):
    domain, coefficients, grid = grid_of(shape)
    unsplit, mesh = grid.meshes(domain.volume**0.5 / 17, 0.8)
    elements = build_elements(mesh, np.arange(len(mesh)), coefficients)
    assert sum(element.mass.sum() for element in elements) == pytest.approx(domain.volume, rel=1e-12)
    faces = [face for element in elements for face in element.boundary_faces]
    for label, part in enumerate(coefficients.patches.parts):
        length = sum(face.measure.sum() for face in faces if face.label == label)
        assert length == pytest.approx(domain.parts[part], rel=1e-12)
    _, numbers, counts = np.unique(topology.face_keys(mesh.cells), return_inverse=True, return_counts=True)
    assert (counts[numbers].ravel() == 1 + (mesh.faces == INTERIOR).ravel()).all()
    assert unsplit.is_box.mean() > 0.5


def test_there_is_no_core_in_a_narrow_domain_or_for_a_potential_that_does_not_separate():
    assert grid_of("annulus")[2].meshes(0.45, 0.8) is None
    assert grid_of("disk", potential="x*y")[2].direction is None
    assert grid_of("disk", potential="x^2 + sin(y)")[2].direction == 1


@pytest.fixture
def always_a_core(monkeypatch):
    """Use a core of small squares, at an index that is quick to solve. Return the list of the cores that are used."""
    used = []
    monkeypatch.setattr(mesh_choice, "CORE_DEGREES", (12,))
    monkeypatch.setattr(mesh_choice, "LEAST_SQUARES", 4)
    monkeypatch.setattr(
        mesh_choice.MeshChooser, "with_core", lambda self, demand, k, rival: [*self._cores(demand, k)][-1]
    )
    monkeypatch.setattr(mesh_choice.MeshChooser, "core_pays", lambda self, core, *rest: used.append(core) or True)
    return used


@pytest.mark.parametrize("sigma", [1.0, np.inf])
def test_the_disk_with_a_core_is_within_its_estimates(always_a_core, sigma):
    spectrum = parsem.solve("disk", method="element", sigma=sigma, indices=(1471, 1500))
    assert always_a_core and spectrum.good.all()
    assert (np.abs(spectrum.eigenvalues / roots.disk(1500, sigma)[1470:] - 1) <= spectrum.errors).all()


def test_a_graded_corner_with_a_core_agrees_with_the_patches(always_a_core, monkeypatch):
    settings = {"potential": "30*x^2 + 10*y", "sigma": 2.0, "boundary": {"edge1": "inf"}, "indices": (581, 600)}
    with_core = parsem.solve(TILTED, **settings)
    assert always_a_core and with_core.good.all()
    monkeypatch.undo()
    truth = parsem.solve(TILTED, tolerance=1e-10, **settings)
    assert (np.abs(with_core.eigenvalues / truth.eigenvalues - 1) <= with_core.errors + truth.errors).all()
