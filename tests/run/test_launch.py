import importlib.util
import os

import pytest

from parsem.parallel import memory
from parsem.parallel.launcher import launch
from parsem.parallel.threads import THREAD_VARIABLES

UNSET = dict.fromkeys(THREAD_VARIABLES)


@pytest.mark.parametrize(
    "variables, expected",
    [
        ({}, None),
        ({"SLURM_PROCID": "0", "SLURM_NTASKS": "8"}, None),  # a batch script
        ({"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "8", "SLURM_STEP_ID": "4294967290"}, None),  # salloc's shell
        ({"SLURM_PROCID": "3", "SLURM_STEP_NUM_TASKS": "8", "SLURM_STEP_ID": "0"}, (3, 8)),
        ({"PMI_RANK": "5", "PMI_SIZE": "6", "SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "2"}, (5, 6)),
        ({"OMPI_COMM_WORLD_RANK": "1", "OMPI_COMM_WORLD_SIZE": "4", "PMIX_RANK": "1"}, (1, 4)),
    ],
)
def test_launchers_are_told_from_the_environment(monkeypatch, variables, expected):
    monkeypatch.setattr(os, "environ", variables)
    assert (launch() and (launch().rank, launch().size)) == expected


@pytest.mark.mpi
def test_a_launcher_of_another_mpi_is_refused(parsem_cli, message, tmp_path):
    # No MPI answers to these names alone, so each process finds itself the only one.
    results = [
        parsem_cli("solve", "disk", "-o", tmp_path / "run", env={"PALS_RANKID": rank, "PALS_LOCAL_SIZE": "2"})
        for rank in "01"
    ]
    assert "each is rank 0 of 1" in message(results[0], 2)
    assert results[1].stderr == "" and not (tmp_path / "run").exists()


@pytest.mark.skipif(importlib.util.find_spec("dolfinx_solver") is None, reason="needs an MPICH without PMIx")
def test_open_mpis_launcher_is_refused_before_mpich_aborts(parsem_cli, message, tmp_path):
    variables = {"OMPI_COMM_WORLD_RANK": "0", "OMPI_COMM_WORLD_SIZE": "2", "PMIX_RANK": "0"}
    assert "another MPI" in message(parsem_cli("solve", "disk", "-o", tmp_path, env=variables), 2)


@pytest.mark.mpi
def test_mpiexec_without_mpi4py_is_refused(mpiexec, message, tmp_path):
    script = "import sys; sys.modules.update(mpi4py=None, dolfinx_solver=None); import parsem.__main__"
    result = mpiexec(2, "-c", script, "solve", "disk", "-o", tmp_path / "run")
    assert "Install mpi4py" in message(result, 2)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("variables, expected", [(UNSET, "{1}"), (UNSET | {"OMP_NUM_THREADS": "2"}, "None")])
def test_one_blas_thread_unless_the_user_chose(mpiexec, variables, expected):
    script = """
import importlib.util
import os
from parsem.parallel.threads import start_with_one_thread
start_with_one_thread()
import numpy, threadpoolctl
print(os.environ.get("OPENBLAS_NUM_THREADS") and {pool["num_threads"] for pool in threadpoolctl.threadpool_info()})
"""
    assert (
        mpiexec(0, "-c", script, env=variables | {"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "2"}).stdout.strip()
        == expected
    )


@pytest.mark.parametrize(
    "listing, place, name",
    [("0::/job/step", "job", "memory.max"), ("4:memory:/job/step", "memory/job", "memory.limit_in_bytes")],
)
def test_the_limit_of_an_enclosing_control_group_counts(tmp_path, listing, place, name):
    (tmp_path / "cgroup").write_text(f"7:cpu:/other\n{listing}\n")
    (tmp_path / place / "step").mkdir(parents=True)
    (tmp_path / place / "step" / name).write_text("max\n")
    (tmp_path / place / name).write_text("123456\n")
    assert list(memory.cgroup_limits(tmp_path / "cgroup", tmp_path)) == [123456]


def test_slurm_limits_the_memory(monkeypatch):
    monkeypatch.setattr(os, "environ", {"SLURM_MEM_PER_CPU": "100", "SLURM_CPUS_ON_NODE": "3"})
    assert memory.node_memory() == 300 * 2**20
