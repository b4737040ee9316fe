"""A boundary expression in `sigma` gives, by every method, the spectrum of the coefficient that it stands for."""

import math

import numpy as np
import pytest

import parsem
from tests.support.simplex_meshes import grid_mesh, write

STEP = 1e-3  # of the central differences that dλ/dσ is compared with


def check_against_plain_coefficients(source, boundary, sigmas, expected_method, **settings):
    spectra = parsem.solve(source, sigma=sigmas, boundary=boundary, count=3, **settings)

    def plain(sigma):
        numbers = {part: text.replace("sigma", f"({sigma})") for part, text in boundary.items()}
        return parsem.solve(source, sigma=sigma, boundary=numbers, count=3, tolerance=1e-10, **settings).eigenvalues

    for sigma, spectrum in spectra.items():
        assert spectrum.method == expected_method and spectrum.good.all()
        below, above = plain(sigma - STEP), plain(sigma + STEP)
        assert spectrum.eigenvalues == pytest.approx(plain(sigma), rel=1e-8, abs=1e-8)
        assert spectrum.boundary_integrals == pytest.approx((above - below) / (2 * STEP), rel=3e-4)


@pytest.mark.parametrize(
    "source, boundary, method, potential",
    [
        ("interval", {"left": "sigma^2 * (2 + x)", "right": "1 - 30 * sigma"}, "exact", 0),
        ("interval", {"left": "-20 * sigma"}, "spectral", "x^2"),
        ("annulus", {"inner": "-3 * sigma"}, "exact", 0),
        ("square", {"top": "exp(sigma)", "left": "-4 * sigma"}, "spectral", "x * y"),
    ],
)
def test_methods_without_a_mesh(source, boundary, method, potential):
    check_against_plain_coefficients(source, boundary, [0, 1.5], method, potential=potential)


@pytest.mark.parametrize("text", ["sigma * (1 + x^2)", "sin(3 * sigma * x) - sigma^2", "sigma * (1 + (x > 0.3))"])
def test_elements(text):
    oblong = {"shape": "rectangle", "bounds": [[0, 1], [0, 0.7]]}  # a multiple eigenvalue has no derivative
    check_against_plain_coefficients(oblong, {"bottom": text}, [0, 1.5], "element", method="element")


def test_simplices(tmp_path):
    mesh = write(tmp_path / "square.vtu", *grid_mesh(2, 2))
    check_against_plain_coefficients(mesh, {"boundary": "sigma^2 * (1 + x * y)"}, [0.7], "simplex", method="simplex")


def test_zero_is_neumann_and_infinity_is_dirichlet():
    spectra = parsem.solve("square", sigma=[0, math.inf], boundary={"top": "sigma * (1 + x^2)"}, count=3)
    assert spectra[0].eigenvalues == pytest.approx(np.pi**2 * np.array([0, 1, 1]), abs=1e-7)
    assert spectra[math.inf].eigenvalues == pytest.approx(np.pi**2 * np.array([2, 5, 5]), rel=1e-8)
    assert (
        spectra[0].boundary_integrals[0] == pytest.approx(3 + 4 / 3) and not spectra[math.inf].boundary_integrals.any()
    )


def test_a_run_that_starts_with_neumann_can_take_any_sigma_later(tmp_path):
    """For σ = 0 the coefficient is symmetric and smooth, and the stored mesh must rely on neither."""
    settings = {"boundary": {"top": "sigma * (x > 0.3)"}, "count": 3}
    parsem.solve("square", sigma=0, output=tmp_path, **settings)
    later = parsem.solve("square", sigma=2, output=tmp_path, **settings)
    plain = parsem.solve("square", sigma=2, boundary={"top": "2 * (x > 0.3)"}, count=3)
    assert later.good.all() and later.eigenvalues == pytest.approx(plain.eigenvalues, rel=1e-8)


def test_a_sigma_that_breaks_the_stored_symmetry_is_refused(tmp_path):
    settings = {"boundary": {"top": "1 + max(sigma - 5, 0) * x"}, "count": 2, "output": tmp_path}
    parsem.solve("square", sigma=1, **settings)
    with pytest.raises(parsem.InputError, match="mirror symmetry.*output="):
        parsem.solve("square", sigma=6, **settings)
