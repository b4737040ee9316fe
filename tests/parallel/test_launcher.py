"""Which processes count as ranks. `make slurm-test` repeats the SLURM cases under a real Slurm."""

import importlib.util
import os
import pty
import shlex
import subprocess
import sys

import pytest

from parsem.parallel.launcher import launch, runs_alone
from tests.support.processes import ENVIRONMENT, launcher

STEP = {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "2", "SLURM_STEP_ID": "0"}
PMI2 = {"PMI_RANK": "0", "PMI_SIZE": "2", "PMI_JOBID": "1.0", "PMI_FD": "99"}
PTY = STEP | {"SLURM_PTY_PORT": "40000"}
ELEMENTS = ("solve", "l-shape", "--count", "3", "--tolerance", "1e-3")


@pytest.mark.parametrize(
    "variables, expected",
    [
        ({}, None),
        ({"SLURM_PROCID": "0", "SLURM_NTASKS": "8"}, None),  # a batch script
        (STEP | {"SLURM_STEP_ID": "4294967290"}, None),  # salloc's shell
        (STEP | {"SLURM_PROCID": "3", "SLURM_STEP_NUM_TASKS": "8"}, (3, 8)),
        (STEP | {"PMI_RANK": "5", "PMI_SIZE": "6"}, (5, 6)),
        ({"OMPI_COMM_WORLD_RANK": "1", "OMPI_COMM_WORLD_SIZE": "4", "PMIX_RANK": "1"}, (1, 4)),
        ({"PMIX_RANK": "2"}, (2, 3)),
        (PTY, None),
        (PTY | PMI2, None),
        (PTY | {"PMIX_RANK": "0"}, None),
        (PTY | PMI2 | {"PMI_SIZE": "3", "MPI_LOCALNRANKS": "3"}, (0, 3)),  # mpiexec, typed into that shell
        (PTY | PMI2 | {"SLURM_PROCID": "1"}, (1, 2)),  # a new step, with the outer step's PMI_RANK
        (PTY | {"PARSEM_ALONE": "0"}, (0, 2)),
        (PMI2 | {"PARSEM_ALONE": "1"}, None),
    ],
)
def test_launchers_are_told_from_the_environment(monkeypatch, variables, expected):
    monkeypatch.setattr(os, "environ", variables)
    assert (launch() and (launch().rank, launch().size)) == expected


@pytest.mark.parametrize(
    "variables, alone",
    [
        (STEP | {"SLURM_STEP_NUM_TASKS": "1"}, True),
        (STEP | {"SLURM_STEP_NUM_TASKS": "1", "PARSEM_ALONE": "0"}, False),
        ({"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "1"}, False),  # other hosts may have more ranks
        ({"PMIX_RANK": "0"}, False),
    ],
)
def test_only_a_job_known_to_have_one_task_runs_alone(monkeypatch, variables, alone):
    monkeypatch.setattr(os, "environ", variables)
    assert runs_alone() == alone


@pytest.mark.skipif(not os.path.exists("/proc/self/stat"), reason="needs Linux")
@pytest.mark.parametrize(
    "task, has_terminal, is_rank",
    [
        ("{probe}", True, True),  # srun --pty parsem
        ("bash -c '{probe}; true'", True, True),  # srun --pty wrapper.sh
        ("bash -c 'timeout 60 {probe}; true'", True, True),
        ("bash --norc -ic '{probe}; true'", True, False),  # srun --pty bash
        ("bash --norc -ic 'x=$({probe}); true'", True, False),
        ("bash --norc -ic 'bash -c \"{probe}; true\"; true'", True, False),  # a script, typed into that shell
        ("bash -c '{probe}; true'", False, True),  # srun wrapper.sh, typed into that shell
        ("bash ./slurm_script", False, False),  # a batch script, submitted from that shell
    ],
)
def test_a_task_is_told_from_a_command_in_its_shell(tmp_path, task, has_terminal, is_rank):
    """The process tree is real; only the variables are staged."""
    (tmp_path / "probe.py").write_text(
        "from parsem.parallel.launcher import launch\nopen('answer', 'w').write(str(launch() is not None))"
    )
    probe = f"{shlex.quote(sys.executable)} probe.py"
    (tmp_path / "slurm_script").write_text(f"{probe}; true")
    controller, terminal = pty.openpty()
    # A session leader acquires the first terminal that it opens.
    redirection = f"<>{os.ttyname(terminal)} 2>&0" if has_terminal else ""
    script = f"export SLURM_TASK_PID=$$; exec {task.format(probe=probe)} {redirection}"
    try:
        subprocess.run(
            ["bash", "-c", script], cwd=tmp_path, env=ENVIRONMENT | PTY, start_new_session=True, timeout=60, check=True
        )
    finally:
        os.close(controller)
        os.close(terminal)
    assert (tmp_path / "answer").read_text() == str(is_rank)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "variables",
    [PTY | PMI2 | {"SLURM_NODELIST": "localhost"}, {"PMI_RANK": "0", "PMI_SIZE": "2", "PARSEM_ALONE": "1"}],
    ids=["pty", "forced"],
)
def test_mpi_starts_without_the_inherited_launcher(parsem_cli, tmp_path, variables):
    done = parsem_cli(*ELEMENTS, "-o", tmp_path, env=variables)
    assert done.returncode == 0, done.stderr


@pytest.mark.mpi
def test_the_only_task_can_solve_twice(tmp_path):
    solve = shlex.join([sys.executable, "-m", "parsem", *ELEMENTS])
    command = [launcher(), "-n", "1", "sh", "-c", f"{solve} -o a && {solve} -o b"]
    done = subprocess.run(command, cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0 and done.stderr.count("stored in") == 2, done.stderr


def test_a_switch_that_means_nothing_is_refused(parsem_cli, tmp_path):
    done = parsem_cli("solve", "disk", "-o", tmp_path / "run", env={"PARSEM_ALONE": "please"})
    assert done.returncode == 2 and "PARSEM_ALONE=please" in done.stderr and not (tmp_path / "run").exists()


@pytest.mark.mpi
def test_a_launcher_of_another_mpi_is_refused(parsem_cli, tmp_path):
    # No MPI answers to these names alone, so each process finds itself the only one.
    first, second = (
        parsem_cli("solve", "disk", "-o", tmp_path / "run", env={"PALS_RANKID": rank, "PALS_LOCAL_SIZE": "2"})
        for rank in "01"
    )
    assert first.returncode == 2 and "each is rank 0 of 1" in first.stderr and "PARSEM_ALONE=1" in first.stderr
    assert second.stderr == "" and not (tmp_path / "run").exists()


@pytest.mark.skipif(importlib.util.find_spec("dolfinx_solver") is None, reason="needs an MPICH without PMIx")
def test_open_mpis_launcher_is_refused_before_mpich_aborts(parsem_cli, tmp_path):
    variables = {"OMPI_COMM_WORLD_RANK": "0", "OMPI_COMM_WORLD_SIZE": "2", "PMIX_RANK": "0"}
    done = parsem_cli("solve", "disk", "-o", tmp_path, env=variables)
    assert done.returncode == 2 and done.stderr.count("another MPI") == 1


@pytest.mark.mpi
def test_mpiexec_without_mpi4py_is_refused(mpiexec, tmp_path):
    script = "import sys; sys.modules.update(mpi4py=None, dolfinx_solver=None); import parsem.__main__"
    done = mpiexec(2, "-c", script, "solve", "disk", "-o", tmp_path / "run")
    assert done.returncode == 2 and done.stderr.count("Install mpi4py") == 1
    assert not (tmp_path / "run").exists()
