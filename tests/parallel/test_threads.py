import os

import pytest
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS)
from threadpoolctl import threadpool_info, threadpool_limits

from parsem.parallel.threads import one_thread, start_with_one_thread

THREAD_VARIABLES = [f"{name}_NUM_THREADS" for name in ("OPENBLAS", "GOTO", "OMP", "MKL", "BLIS")]
THREAD_VARIABLES += ["VECLIB_MAXIMUM_THREADS"]
RANK = {"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "2"}
CHOICES = [
    ({}, False),
    ({"MKL_NUM_THREADS": "1"}, False),
    ({"MKL_NUM_THREADS": "2", "BLIS_NUM_THREADS": "2"}, False),
    ({"OMP_NUM_THREADS": "0", "OPENBLAS_NUM_THREADS": ""}, False),
    ({"OMP_NUM_THREADS": "2"}, True),
    ({"OMP_NUM_THREADS": "2,1"}, True),
    ({"OPENBLAS_NUM_THREADS": "2"}, True),
]


def openblas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["internal_api"] == "openblas"}


@pytest.mark.parametrize("variables, is_for_openblas", CHOICES)
def test_a_loaded_blas_heeds_only_its_own_variables(monkeypatch, variables, is_for_openblas):
    if "openblas" not in open("/proc/self/maps").read():  # noqa: SIM115
        pytest.skip("needs OpenBLAS")
    with threadpool_limits(2):
        before = openblas_threads()
        assert 2 in before  # an old threadpoolctl sees no OpenBLAS in today's wheels
        monkeypatch.setattr(os, "environ", variables)
        with one_thread():
            assert openblas_threads() == (before if is_for_openblas else {1})
        assert openblas_threads() == before


@pytest.mark.parametrize("variables, is_for_openblas", CHOICES)
def test_a_rank_sets_only_the_variables_left_open(monkeypatch, variables, is_for_openblas):
    monkeypatch.setattr(os, "environ", RANK | variables)
    start_with_one_thread()
    assert (os.environ.get("OPENBLAS_NUM_THREADS") != "1") == is_for_openblas
    assert all(os.environ[name] == value for name, value in variables.items() if value not in ("", "0"))


def test_a_rank_starts_openblas_with_one_thread_beside_mkls_variable(mpiexec):
    script = """
from parsem.parallel.threads import start_with_one_thread
start_with_one_thread()
import scipy.linalg, threadpoolctl
print({pool["num_threads"] for pool in threadpoolctl.threadpool_info()})
"""
    variables = dict.fromkeys(THREAD_VARIABLES) | RANK | {"MKL_NUM_THREADS": "1"}
    assert mpiexec(0, "-c", script, env=variables).stdout.strip() == "{1}"
