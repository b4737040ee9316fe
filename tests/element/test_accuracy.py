"""Elements against exact spectra and published values."""

import math

import numpy as np
import pytest

import parsem
from tests.support import roots
from tests.support.separable_truth import dirichlet_ball


def relative_errors(spectrum, truth, diameter):
    return np.abs(spectrum.eigenvalues - truth) / np.maximum(np.abs(truth), diameter**-2)


def assert_certified(spectrum, truth, diameter, tolerance=1e-8):
    errors = relative_errors(spectrum, truth, diameter)
    assert spectrum.good.all()
    assert errors.max() <= tolerance
    assert (errors <= spectrum.errors + 1e-12).all()


@pytest.mark.parametrize("symmetry", [True, False])
def test_disk_has_every_double_eigenvalue_twice(symmetry):
    sigmas = [0, 1, -1, -3, math.inf]
    spectra = parsem.solve("disk", method="element", sigma=sigmas, count=100, symmetry=symmetry)
    for sigma in sigmas:
        assert_certified(spectra[sigma], roots.disk(100, sigma), 2)


def test_a_reduced_band_far_up_has_its_true_indices():
    spectrum = parsem.solve("disk", method="element", sigma=1, indices=[1011, 1130])
    assert_certified(spectrum, roots.disk(1130, 1)[1010:], 2)


def test_annulus():
    assert_certified(parsem.solve("annulus", method="element", sigma=1, count=60), roots.annulus(60, 1), 4)


@pytest.mark.parametrize("engine", ["auto", "embedded"])
def test_high_multiplicities_of_the_square(engine):
    spectrum = parsem.solve("square", method="element", indices=[201, 300], symmetry=False, engine=engine)
    assert_certified(spectrum, roots.box(300, 0)[200:], 2**0.5)


def test_boundary_layers_of_a_very_attractive_boundary():
    assert_certified(parsem.solve("disk", method="element", sigma=-25, count=60), roots.disk(60, -25), 2)


@pytest.mark.parametrize("size", [1e-9, 1e6])
def test_extreme_sizes(size):
    domain = {"shape": "rectangle", "bounds": [[0, size], [0, 2 * size]]}
    spectrum = parsem.solve(domain, method="element", sigma=1 / size, count=30)
    assert_certified(spectrum, roots.box(30, 1, (1, 2)) / size**2, size * 5**0.5)


def test_published_l_shape_values():
    spectra = parsem.solve("l-shape", sigma=[0, "dirichlet"], count=6)
    neumann = [0, 1.47562182408, 3.53403136678, math.pi**2, math.pi**2, 11.3894793979]
    assert spectra[0].eigenvalues == pytest.approx(neumann, rel=1e-9, abs=1e-9)
    assert spectra[math.inf].eigenvalues[[0, 2]] == pytest.approx([9.639723844021941, 2 * math.pi**2], rel=1e-9)


def test_ixarus_potential():
    domain = {"shape": "square", "bounds": [[-5.5, 5.5]] * 2}
    spectrum = parsem.solve(domain, method="element", potential="(1 + x^2)*(1 + y^2)", sigma="inf", count=4)
    assert spectrum.eigenvalues == pytest.approx([3.1959181, 5.5267439, 5.5267439, 7.5578033], abs=1e-7)


def test_a_deep_well_gives_the_oscillators_levels():
    spectrum = parsem.solve("disk", method="element", potential="1e4*((x - 0.1)^2 + y^2)", count=21)
    assert_certified(spectrum, np.repeat(200.0 * np.arange(1, 7), np.arange(1, 7)), 2)


def test_a_narrow_ridge_is_found_and_resolved():
    settings = {"potential": "1e4*exp(-1e4*(x - 0.3)^2)", "sigma": 1, "count": 20}
    truth = parsem.solve("square", method="spectral", tolerance=1e-11, **settings).eigenvalues
    assert_certified(parsem.solve("square", method="element", **settings), truth, 2**0.5)


def test_box_by_hexahedra():
    domain = {"shape": "box", "bounds": [[0, 1], [0, 1.3], [0, 0.8]]}
    spectrum = parsem.solve(domain, method="element", sigma=1, count=20)
    assert_certified(spectrum, roots.box(20, 1, (1, 1.3, 0.8)), 1.82)


def test_ball_by_curved_hexahedra():
    assert_certified(parsem.solve("ball", method="element", sigma="inf", count=10), dirichlet_ball(10), 2)


def test_cylinder_by_curved_hexahedra():
    truth = np.sort(np.add.outer(roots.disk(8, 1), roots.box(8, 1, (1.0,))), axis=None)[:8]
    assert_certified(parsem.solve("cylinder", method="element", sigma=1, count=8), truth, 5**0.5)


def test_boundary_integral_is_the_derivative_in_sigma():
    spectra = parsem.solve("triangle", potential="x*y", sigma=[0.999, 1, 1.001], count=12)
    slopes = (spectra[1.001].eigenvalues - spectra[0.999].eigenvalues) / 0.002
    assert spectra[1].boundary_integrals == pytest.approx(slopes, rel=1e-5)


def test_parities_name_the_half_that_each_eigenvalue_belongs_to():
    spectrum = parsem.solve({"shape": "rectangle", "bounds": [[0, 1], [0, 0.37]]}, method="element", count=3)
    assert spectrum.labels["parity1"].tolist() == [1, -1, 1]
    assert spectrum.labels["parity2"].tolist() == [1, 1, 1]


def test_an_interval_includes_eigenvalues_on_its_ends():
    spectrum = parsem.solve("square", method="element", interval=[0, "5*pi^2"])
    assert spectrum.eigenvalues / math.pi**2 == pytest.approx([0, 1, 1, 2, 4, 4, 5, 5], abs=1e-8)


def test_a_sharp_attractive_corner_binds_states_far_below_the_rest():
    angle = math.radians(2)
    spectrum = parsem.solve({"shape": "triangle", "angle": angle}, sigma=-1, count=10)
    assert spectrum.good.all()
    # The ground state of an infinite wedge, which the far side changes only exponentially little.
    assert spectrum.eigenvalues[0] == pytest.approx(-1 / math.sin(angle / 2) ** 2, rel=1e-8)


def test_an_interval_between_two_eigenvalues_or_below_all_is_empty():
    for interval in ([1.5, 3.5], [-20, -1]):
        assert len(parsem.solve("l-shape", interval=interval)) == 0


def test_a_jump_along_edges_far_from_the_origin():
    vertices = np.array([[0, 0], [1, 0], [1, 1], [-1, 1], [-1, -1], [0, -1]])
    near, far = (
        parsem.solve(
            {"shape": "polygon", "vertices": (vertices + x).tolist()}, potential=f"where(x > {x}, 9, 0)", count=5
        )
        for x in (0, 10**6)
    )
    assert far.good.all()
    assert far.eigenvalues == pytest.approx(near.eigenvalues, rel=1e-8)


def test_a_very_attractive_boundary_does_not_burden_the_other_sigmas():
    spectra = parsem.solve("disk", method="element", sigma=[0, -200, 1], count=10)
    for sigma in (0, 1):
        assert_certified(spectra[sigma], roots.disk(10, sigma), 2)
    assert_certified(spectra[-200], parsem.solve("disk", sigma=-200, count=10).eigenvalues, 2)
