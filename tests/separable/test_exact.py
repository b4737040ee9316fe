import math

import numpy as np
import pytest

from parsem.errors import InputError, ParsemError
from parsem.methods.choice import build_solver
from parsem.methods.separable.coordinate_spectrum import CoordinateSpectrum
from parsem.parallel.team import Team
from tests.support import roots
from tests.support.separable_truth import dirichlet_ball, layered, sums

INF = math.inf


@pytest.mark.parametrize("left, right", [(0.3, 0.3), (-3, 2), (INF, -0.2), (-1, -1), (1e9, 1e-3), (INF, INF)])
def test_interval_with_a_sigma_for_each_end(solve, left, right):
    found = solve({"shape": "interval", "bounds": [5, 8]}, "exact", sigma=right, boundary={"left": left}, potential=7)
    assert found.errors_from(layered([3], [7], left, right, 100)).max() < 1e-13


def test_box_with_its_own_condition_on_each_part(solve):
    boundary = {"left": "dirichlet", "back": -2, "bottom": 0.5}
    found = solve(
        {"shape": "box", "bounds": [[0, 1], [1, 3], [0, 0.5]]}, "exact", sigma=1, boundary=boundary, count=900
    )
    lines = [layered([1], [0], INF, 1, 40), layered([2], [0], 1, -2, 40), layered([0.5], [0], 0.5, 1, 40)]
    assert found.errors_from(sums(lines, 900)).max() < 1e-13
    chosen = sum(line[found.labels[name] - 1] for line, name in zip(lines, ("nx", "ny", "nz"), strict=True))
    assert found.errors_from(chosen).max() < 1e-12


@pytest.mark.parametrize("sigma", [0, 1, -3, -2.5, INF])
def test_disk(solve, sigma):
    assert solve("disk", "exact", sigma=sigma, count=300).errors_from(roots.disk(300, sigma)).max() < 1e-12


def test_annulus(solve):
    assert solve("annulus", "exact", sigma=1, count=60).errors_from(roots.annulus(60, 1)).max() < 1e-12


def test_ball_has_every_multiplicity(solve):
    truth = dirichlet_ball(500)
    found = solve("ball", "exact", sigma=INF, count=500)
    assert found.errors_from(truth).max() < 1e-13
    assert len(set(zip(*found.labels.values(), strict=True))) == 500
    assert (np.abs(found.labels["m"]) <= found.labels["l"]).all()


def test_cylinder(solve):
    found = solve({"shape": "cylinder", "radius": 2, "height": 3}, "exact", sigma=0.5, count=200)
    assert found.errors_from(sums([roots.disk(200, 1) / 4, layered([3], [0], 0.5, 0.5, 30)], 200)).max() < 1e-12


@pytest.mark.parametrize("shape, zeros", [("interval", 1), ("disk", 2), ("ball", 3)])
def test_sigma_minus_one_has_an_exact_zero(solve, shape, zeros):
    signs = np.sign(solve(shape, "exact", sigma=-1, count=zeros + 2).eigenvalues)
    assert signs.tolist() == [-1, *[0] * zeros, 1]


def test_zero_survives_a_strong_attraction(solve):
    found = solve("disk", "exact", sigma=-1000, indices=[1999, 2002])
    assert np.sign(found.eigenvalues).tolist() == [-1, 0, 0, 1] and found.errors.max() < 1e-13


@pytest.mark.parametrize("shape", ["interval", "disk", "annulus", "ball"])
def test_a_tiny_sigma_keeps_its_digits(solve, shape):
    found = solve(shape, "exact", sigma=1e-12, count=1)
    assert found.eigenvalues[0] == pytest.approx(
        1e-12 * sum(found.domain.parts.values()) / found.domain.volume, 1e-6, 0
    )


@pytest.mark.parametrize("shape", ["interval", "disk", "annulus", "ball", "cylinder"])
@pytest.mark.parametrize("sigma", [-30, 40])
def test_boundary_integral_is_the_derivative_in_sigma(solve, shape, sigma):
    step = 1e-5 * abs(sigma)
    below, found, above = (solve(shape, "exact", sigma=sigma + shift, count=7) for shift in (-step, 0, step))
    assert found.boundary_integrals == pytest.approx((above.eigenvalues - below.eigenvalues) / (2 * step), rel=1e-6)


def test_far_up_the_square(solve):
    squares = np.arange(1200) ** 2
    truth = np.sort(np.add.outer(squares, squares).ravel())[999_899:1_000_000] * np.pi**2
    found = solve("square", "exact", indices=[999_900, 1_000_000])
    assert (found.errors_from(truth) <= found.errors).all() and found.errors.max() < 1e-14


def test_a_thin_box_is_a_rectangle(solve):
    found = solve({"shape": "box", "bounds": [[1e6, 1e6 + 1], [0, 1e-7], [0, 1]]}, "exact", count=300)
    assert found.errors_from(sums([(np.pi * np.arange(30)) ** 2] * 2, 300)).max() < 1e-14


def test_an_interval_includes_its_ends(solve, pose):
    found = solve("cube", "exact", sigma=INF, interval=[6, 11])
    assert found.first == 2 and found.eigenvalues.round(9).tolist() == [6] * 3 + [9] * 3 + [11] * 3
    method = build_solver("exact", *pose("cube", sigma=INF)).method
    assert method.indices_between(INF, 6.5, 8.5, Team()) == (5, 4)
    with pytest.raises(InputError, match="interval"):
        method.indices_between(INF, 0, 1e30, Team())


@pytest.mark.parametrize("method", ["exact", "spectral"])
def test_a_multiple_eigenvalue_is_labelled_alike_however_it_is_sliced(solve, method):
    whole = solve("cube", method, sigma=1, count=900).labels
    for first, last in [(1, 13), (14, 15), (16, 200)]:
        for name, labels in solve("cube", method, sigma=1, indices=[first, last]).labels.items():
            assert (labels == whole[name][first - 1 : last]).all()


def test_slices_found_apart_never_descend(pose):
    method, team = build_solver("exact", *pose("disk", sigma=1, interval=[0, 1e5])).method, Team()
    pieces = [next(method.solve([1.0], first, first + 4, team)) for first in range(5001, 5101, 5)]
    assert (np.diff(np.concatenate([piece.eigenvalues for piece in pieces])) >= 0).all()


def test_a_lost_mode_is_caught_by_the_count(solve, monkeypatch):
    window = CoordinateSpectrum.window

    def lossy(self, low, high):
        below, modes = window(self, low, high)
        return below, modes[1:]

    monkeypatch.setattr(CoordinateSpectrum, "window", lossy)
    with pytest.raises(ParsemError, match="counted|moved"):
        solve("disk", "exact", count=50)
