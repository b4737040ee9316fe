"""Eigenfunctions, nodes and messages in Python, where there need be no folder and there are no flags."""

import shutil

import numpy as np
import pytest

import parsem

OBLONG = {"shape": "rectangle", "bounds": [[0, 1], [0, 0.7]]}


def test_an_eigenfunction_needs_no_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    spectrum = parsem.solve("interval", sigma="inf", count=3, eigenfunctions=[1])
    x = np.linspace(-1, 1, 9)
    assert spectrum.eigenfunction(1)(x) == pytest.approx(np.cos(np.pi * x / 2), abs=1e-9)
    assert not list(tmp_path.iterdir())
    with pytest.raises(parsem.InputError, match=r"kept: 1\).*eigenfunctions=\[2\]"):
        spectrum.eigenfunction(2)


def test_the_signs_do_not_depend_on_the_method():
    points = np.random.default_rng(0).uniform(0, 0.7, (20, 2))

    def values(**settings):
        spectrum = parsem.solve(OBLONG, sigma=1, count=8, eigenfunctions="all", **settings)
        return np.array([spectrum.eigenfunction(index)(points) for index in spectrum.indices])

    exact = values()
    assert (exact[0] > 0).all()
    assert values(method="element", engine="embedded") == pytest.approx(exact, abs=1e-3)
    assert values(method="element", symmetry=False) == pytest.approx(exact, abs=1e-3)
    assert values(potential="1e-4 * x * y") == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize(
    "source, settings, point",
    [
        ("ball", {"sigma": "inf"}, [0, 0, 0]),
        ("disk", {"sigma": -30}, [0.99, 0]),
        ("interval", {"potential": "1e16 * (x - 0.123)^2"}, [0.123]),
    ],
)
def test_the_ground_state_is_positive_however_narrow(source, settings, point):
    assert parsem.solve(source, count=1, eigenfunctions=1, **settings).eigenfunction(1)([point])[0] > 0


def test_those_of_a_folder_are_read_when_they_are_used(tmp_path):
    spectrum = parsem.solve("disk", count=3, eigenfunctions=[1], output=tmp_path / "run")
    assert spectrum.eigenfunction(1)(0.1, 0.2) == pytest.approx(np.pi**-0.5)
    shutil.rmtree(tmp_path / "run")
    with pytest.raises(parsem.IncompleteError, match="removed or damaged"):
        spectrum.eigenfunction(1)


def test_the_nodes_belong_to_the_rows_of_the_matrices():
    shifted = {"shape": "rectangle", "bounds": [[10, 11], [0, 2]]}
    stiffness, mass, nodes = parsem.matrices(shifted, boundary={"left": "dirichlet"}, count=10, coordinates=True)
    u = np.sin(np.pi * (nodes[:, 0] - 10) / 2) * np.cos(np.pi * nodes[:, 1] / 2)
    assert nodes[:, 0].min() > 10 and len(np.unique(nodes, axis=0)) == mass.shape[0]
    assert u @ stiffness @ u / (u @ mass @ u) == pytest.approx(np.pi**2 / 2, rel=1e-8)


@pytest.mark.parametrize(
    "settings, keyword",
    [
        ({"group_size": 0}, "group_size=0"),
        ({"sigma": "x"}, "sigma=["),
        ({"points": [{"width": 1}]}, "points=["),
        ({}, "output="),
    ],
)
def test_errors_name_keywords(settings, keyword, tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(parsem.InputError) as raised:
        parsem.solve("disk", output=tmp_path, **settings)
    assert keyword in str(raised.value) and " -" not in str(raised.value)
