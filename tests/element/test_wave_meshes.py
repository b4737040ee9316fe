"""The short pieces beside strong corners, and the refinement of a solid with many waves."""

import json

import numpy as np
import pytest

import parsem
from parsem.geometry import topology
from parsem.geometry.shapes.catalogue import build_domain
from parsem.methods.element.coarse_mesh import coarse_patches
from parsem.methods.element.error.indicators import Indicators
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.mesh.subdivision import split, split_with_short_ends
from parsem.methods.element.sizing import mesh_choice
from parsem.methods.element.sizing.a_priori import APrioriDesign
from parsem.methods.element.sizing.adaptation import node_budget, refine
from parsem.problem.reading import load_problem
from postprocess import load_run


def coarse_mesh(shape, degree=4):
    return Mesh.of(build_domain({"shape": shape}).patches(), degree)


@pytest.mark.parametrize("shape", ["l-shape", "mushroom", "annulus"])
@pytest.mark.parametrize("seed", range(3))
def test_neighbours_agree_on_their_vertices(shape, seed):
    coarse, random = coarse_mesh(shape), np.random.default_rng(seed)
    sides = topology.on_same_side(coarse.cells, random.random(coarse.faces.shape) < 0.15)
    pieces = topology.largest_on_strip(coarse.cells, random.integers(1, 4, coarse.degrees.shape))
    mesh = split_with_short_ends(coarse, pieces, 0.1 * sides)
    assert len(mesh) == (pieces + sides.sum(axis=2)).prod(axis=1).sum()
    corners = mesh.locate(np.arange(len(mesh)), [np.array([-1.0, 1.0])] * 2)[0]
    by_vertex = np.zeros((mesh.cells.max() + 1, 2))
    by_vertex[mesh.cells] = corners
    assert np.abs(by_vertex[mesh.cells] - corners).max() < 1e-13


def test_short_ends_save_unknowns_and_change_no_eigenvalue(monkeypatch, tmp_path):
    def solve(name):
        parsem.solve("mushroom", sigma=1, indices=(1501, 1750), output=tmp_path / name)
        run = load_run(tmp_path / name)
        return run.spectrum(1.0), json.loads(run.certificates(1.0)[0]["details"])

    short, short_details = solve("short")
    monkeypatch.setattr(mesh_choice, "SHORT_PHASES", ())
    equal, equal_details = solve("equal")
    assert short_details["unknowns"] < 0.9 * equal_details["unknowns"]
    assert (np.abs(short.eigenvalues / equal.eigenvalues - 1) <= short.errors + equal.errors).all()


@pytest.mark.parametrize(("excess", "elements"), [(1.25, 27), (1e4, 216)])
def test_a_slight_miss_raises_the_degree_of_a_solid_with_many_waves(excess, elements):
    mesh = split(coarse_mesh("box", 16), np.full((1, 3), 3))
    errors = np.full((27, 3, 1), excess / 81)
    finer = refine(mesh, [], Indicators(errors, 0 * errors, np.full_like(errors, 0.1), np.zeros(1)), True)
    assert len(finer) == elements
    assert finer.approximate_nodes > mesh.approximate_nodes


def test_a_solid_gets_higher_degrees_if_its_split_would_exceed_the_budget():
    mesh = split(coarse_mesh("box", 14), np.full((1, 3), 2))
    errors = np.full((8, 3, 1), 5 / 24)
    finer = refine(mesh, [], Indicators(errors, errors, np.full_like(errors, 0.08), np.zeros(1)), False)
    assert (finer.degrees > 16).all() and finer.approximate_nodes <= node_budget(mesh)


@pytest.fixture(scope="module")
def oscillating_cube():
    problem = load_problem("cube", potential="sin(x*y*z)", sigma=1, count=3000)
    domain = build_domain(problem.domain, problem.folder)
    return APrioriDesign(problem, domain, coarse_patches(problem, domain))


def test_a_slight_miss_with_an_oscillating_potential_raises_the_degree(oscillating_cube):
    design, sizing = oscillating_cube, oscillating_cube.sizing([1.0], 2501, 3000)
    mesh = design.mesh(sizing)
    errors = np.full((len(mesh), 3, 1), 1.25 / mesh.degrees.size)
    finer = design.refined(mesh, sizing, Indicators(errors, 0 * errors, np.full_like(errors, 0.004), np.zeros(1)))
    assert len(finer) == len(mesh) and (finer.degrees > mesh.degrees).all()
    assert finer.approximate_nodes <= node_budget(mesh) and finer.bandwidths.min() > 0


def test_the_first_mesh_of_a_solid_allows_for_an_oscillating_potential(oscillating_cube):
    # On these eight elements, the degree 14 misses the tolerance tenfold.
    mesh = oscillating_cube.mesh(oscillating_cube.sizing([1.0], 1, 100))
    assert len(mesh) > 8 or mesh.degrees.min() >= 16
