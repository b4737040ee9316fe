"""Users' own domains, from the table to the eigenvalues."""

import math
from pathlib import Path

import meshio
import numpy as np
import pytest

import parsem
from jobs.examples.drums import difference
from jobs.verify.polygon_shapes import AS_POLYGONS, PUBLISHED
from jobs.verify.random_polygons import table
from parsem.problem.reading import load_problem
from parsem.run.checks import checked_domain


def solve(source, count=5, **settings):
    spectrum = parsem.solve(source, count=count, engine="embedded", **settings)
    assert spectrum.good.all()
    return spectrum.eigenvalues


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_polygons(name):
    vertices, values = PUBLISHED[name]
    found = solve({"shape": "polygon", "vertices": vertices}, len(values), sigma="dirichlet")
    assert found == pytest.approx(values, rel=1e-8)


def test_the_drums_sound_alike():
    assert difference("neumann", 4) < 2e-8


def test_the_mushroom_as_a_polygon():
    assert solve(AS_POLYGONS["mushroom"], sigma=1) == pytest.approx(solve("mushroom", sigma=1), rel=2e-8)


def test_arcs_and_a_hole_make_an_annulus():
    ring = table(2 * 1j ** np.arange(4)) | {"arcs": {f"edge{n}": [0, 0] for n in (1, 2, 3, 4)}}
    found = solve(ring | {"holes": [{"shape": "disk"}]}, sigma=1, boundary={"hole1": "dirichlet"})
    assert found == pytest.approx(solve("annulus", sigma=1, boundary={"inner": "dirichlet"}), rel=1e-8)


@pytest.mark.parametrize(("seed", "scale"), [(1, 1e-9), (2, 1e6)])
def test_motions_scaling_and_monotony(seed, scale):
    chance = np.random.default_rng(seed)
    corners = chance.uniform(0.5, 1, 4) * np.exp(0.5j * math.pi * (np.arange(4) + chance.uniform(0, 0.6, 4)))
    values = solve(table(corners), sigma=1)
    moved = np.roll(corners[::-1], 1) * np.exp(1j * chance.uniform(0, 6)) + 1e3
    assert solve(table(moved), sigma=1) == pytest.approx(values, rel=2e-8)
    assert solve(table(corners * scale), sigma=1 / scale) * scale**2 == pytest.approx(values, rel=2e-8)
    assert (solve(table(corners), sigma=1.5) > values).all()


def test_a_square_from_a_file_of_triangles(tmp_path):
    points, cells = [[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], [("triangle", [[0, 1, 2], [0, 3, 2]])]
    meshio.write(tmp_path / "square.vtu", meshio.Mesh(points, cells))
    found = solve({"shape": "mesh", "file": str(tmp_path / "square.vtu")}, sigma="dirichlet")
    assert found == pytest.approx(math.pi**2 * np.array([2, 5, 5, 8, 10]), rel=1e-8)


def test_the_examples_are_valid():
    files = sorted((Path(__file__).parents[2] / "jobs" / "examples").glob("*.toml"))
    assert len(files) >= 5
    assert all(checked_domain(load_problem(file))[0].dimension == 2 for file in files)
