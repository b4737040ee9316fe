"""Eigenfunctions that are computed on a part of the domain and reflected, against exact ones of unit norm."""

import numpy as np
import pytest
from scipy import special

import parsem
import postprocess


def assert_equal_up_to_sign(values, truth):
    assert np.abs(np.sign(values @ truth) * values - truth).max() < 1e-4  # the root of the eigenvalues' tolerance


@pytest.mark.parametrize("matrix", ["condensed", "assembled"])
def test_every_parity_on_a_rectangle(tmp_path, matrix):
    width, height = 1.0, 0.8
    domain = {"shape": "rectangle", "bounds": [[0, width], [0, height]]}
    settings = {"method": "element", "matrix": matrix, "sigma": "inf", "count": 4, "eigenfunctions": [1, 2, 3, 4]}
    spectrum = parsem.solve(domain, output=tmp_path, **settings)
    assert list(zip(spectrum.labels["parity1"], spectrum.labels["parity2"], strict=True)) == [
        (1, 1),
        (-1, 1),
        (1, -1),
        (-1, -1),
    ]
    run = postprocess.load_run(tmp_path)
    x, y = np.random.default_rng(0).uniform(0, [width, height], (60, 2)).T
    for index, (m, n) in enumerate([(1, 1), (2, 1), (1, 2), (2, 2)], start=1):
        truth = 2 / np.sqrt(width * height) * np.sin(m * np.pi * x / width) * np.sin(n * np.pi * y / height)
        assert_equal_up_to_sign(run.eigenfunction(index)(x, y), truth)


def test_the_odd_pair_of_the_disk_is_orthonormal(tmp_path):
    """Any orthonormal basis of J₁(kr) cos θ and J₁(kr) sin θ is right, so the pair is fitted by these two."""
    parsem.solve("disk", method="element", sigma="inf", count=3, eigenfunctions=[2, 3], output=tmp_path)
    radii, angles = np.random.default_rng(0).uniform(0, [0.999, 2 * np.pi], (60, 2)).T
    k = special.jn_zeros(1, 1)[0]
    radial = np.sqrt(2 / np.pi) * special.jv(1, k * radii) / special.jv(2, k)
    basis = np.column_stack([radial * np.cos(angles), radial * np.sin(angles)])
    run = postprocess.load_run(tmp_path)
    values = np.column_stack([run.eigenfunction(n)(radii * np.cos(angles), radii * np.sin(angles)) for n in (2, 3)])
    coefficients = np.linalg.lstsq(basis, values, rcond=None)[0]
    assert np.abs(basis @ coefficients - values).max() < 1e-4
    assert coefficients.T @ coefficients == pytest.approx(np.eye(2), abs=1e-4)
