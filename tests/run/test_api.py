import json

import numpy as np
import pytest
import scipy.linalg

import parsem

SQUARE_DIRICHLET = np.pi**2 * np.array([2, 5, 5, 8, 10, 10])


def test_importing_loads_nothing_heavy(mpiexec):
    script = "import sys, parsem; print([m for m in ('numpy', 'scipy', 'h5py', 'mpi4py') if m in sys.modules])"
    assert mpiexec(0, "-c", script).stdout.strip() == "[]"


def test_nothing_is_written_or_printed_without_asking(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    spectrum = parsem.solve("square", sigma="dirichlet", count=6)
    assert spectrum.eigenvalues == pytest.approx(SQUARE_DIRICHLET, rel=1e-13)
    assert spectrum.method == "exact" and spectrum.good.all() and spectrum.indices.tolist() == [1, 2, 3, 4, 5, 6]
    assert not list(tmp_path.iterdir()) and capfd.readouterr() == ("", "")


def test_a_list_of_sigmas_gives_a_dict():
    spectra = parsem.solve("interval", sigma=[0, "inf"], count=3)
    assert spectra[0].eigenvalues == pytest.approx((np.pi / 2 * np.arange(3)) ** 2)
    assert spectra[np.inf].eigenvalues == pytest.approx((np.pi / 2 * np.arange(1, 4)) ** 2)
    assert list(parsem.solve("interval", sigma=[1], count=1)) == [1]


def test_a_shapes_key_among_the_keywords_is_shown_its_place():
    with pytest.raises(parsem.InputError, match=r"unknown key 'radius'.* go in the first argument"):
        parsem.solve("disk", radius=2)


def test_a_missed_tolerance_warns():
    with pytest.warns(parsem.AccuracyWarning, match="miss the tolerance"):
        spectrum = parsem.solve("interval", degree=30, count=30)
    assert spectrum.good[0] and not spectrum.good[-1]


def test_a_function_is_known_by_its_values(tmp_path):
    first = parsem.solve("interval", potential=lambda x: x**2, count=5, output=tmp_path)
    longer = parsem.solve("interval", potential=lambda t: t * t, count=9, output=tmp_path)
    assert np.array_equal(first.eigenvalues, longer.eigenvalues[:5])
    with pytest.raises(parsem.InputError, match="a function with other values"):
        parsem.solve("interval", potential=lambda x: x**2 + 1e-9, count=5, output=tmp_path)


def test_matrices_have_the_spectrum():
    a, m = parsem.matrices("square", sigma="inf", count=6, partition="paper", degree=14)
    assert scipy.linalg.eigvalsh(a.toarray(), m.toarray())[:6] == pytest.approx(SQUARE_DIRICHLET, rel=1e-8)


def test_small_matrices_need_no_count():
    assert parsem.matrices("l-shape", partition="paper", degree=2)[0].shape == (21, 21)


@pytest.mark.mpi
def test_ranks_get_the_same_arrays_and_the_same_refusals(mpiexec):
    script = """
import json, parsem
spectrum = parsem.solve("l-shape", potential=lambda x, y: x**2 + y**2, sigma=1, count=40)
from mpi4py import MPI
world = MPI.COMM_WORLD
try:
    parsem.solve("disk", sigma=world.rank)
except parsem.InputError as error:
    refusal = str(error)
own = parsem.solve("interval", potential=world.rank, count=1, comm=MPI.COMM_SELF).eigenvalues[0]
a, m = parsem.matrices("square", kind="petsc", count=20)
rows = a.getLocalSize()[0]
results = world.gather([spectrum.eigenvalues.tolist(), refusal, own, rows, m.getDiagonal().sum()])
if results:
    print(json.dumps(results))
"""
    result = mpiexec(2, "-c", script)
    assert result.returncode == 0, result.stderr
    values, refusals, own, rows, areas = zip(*json.loads(result.stdout), strict=True)
    assert values[0] == values[1] and len(values[0]) == 40
    assert refusals[0] == refusals[1] and "another sigma" in refusals[0]
    assert own == pytest.approx((0, 1)) and areas == pytest.approx((1, 1)) and sum(rows) > 20
