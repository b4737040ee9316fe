import math

import numpy as np
import pytest

import parsem
from postprocess import load_run

SIGMAS = [-1.0, 0.0, 1.0, math.inf]


@pytest.mark.parametrize("shape", ["square", "disk", "annulus", "cube", "ball", "cylinder"])
def test_elements_agree_with_exact(shape):
    flat = shape in ("square", "disk", "annulus")
    count, tolerance, sigmas = (12, 1e-8, SIGMAS) if flat else (4, 1e-3, [1.0])
    exact = parsem.solve(shape, method="exact", sigma=sigmas, count=count)
    element = parsem.solve(shape, method="element", sigma=sigmas, count=count, tolerance=tolerance, engine="embedded")
    for sigma in sigmas:
        assert element[sigma].eigenvalues == pytest.approx(exact[sigma].eigenvalues, rel=tolerance, abs=tolerance / 4)


@pytest.mark.mpi
def test_three_ranks_give_what_one_does(parsem_cli, tmp_path):
    words = "--potential", "r^2", "--sigma", -1, "--count", 700, "--eigenfunctions", "2-3"
    result = parsem_cli("solve", "cylinder", *words, "-o", tmp_path / "run", ranks=3)
    assert result.returncode == 0, result.stderr
    shared, alone = (
        load_run(tmp_path / "run").spectrum(-1.0),
        parsem.solve("cylinder", potential="r^2", sigma=-1, count=700),
    )
    assert shared.eigenvalues == pytest.approx(alone.eigenvalues, rel=1e-12)
    assert all(np.array_equal(shared.labels[name], alone.labels[name]) for name in ("m", "n", "nz"))
