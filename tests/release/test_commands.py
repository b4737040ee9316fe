"""Every command, flag, exit code and key of `parsem` that the manual of release 0.1.0 lists still works.

The names in this file were copied from that manual. Do not change them to follow the code.
"""

import json
import math
import os
import re
import runpy
import signal
import time
from importlib import metadata
from pathlib import Path

import h5py
import numpy as np
import pytest
import threadpoolctl

import parsem
import postprocess
from tests.release import truth
from tests.release.make_stored_runs import CASES, STORED
from tests.support.checksum import documented_checksum


def test_the_console_scripts_keep_their_entry_points():
    """An installed script names its entry point, so a user who only pulls the new code still needs the old one."""
    scripts = metadata.distribution("parsem-eigen").entry_points.select(group="console_scripts")
    expected = {"parsem": "parsem.cli.main:main", "parsem-post": "postprocess.cli:main"}
    assert {script.name: script.value for script in scripts}.items() >= expected.items()


@pytest.mark.parametrize(("package", "word"), [("parsem", "status"), ("postprocess", "eigenvalues")])
def test_the_packages_run_as_modules_and_pass_on_their_exit_codes(package, word, monkeypatch, capfd):
    monkeypatch.setattr("sys.argv", [package, word, str(STORED / "marked")])
    with pytest.raises(SystemExit) as stop:
        runpy.run_module(package, run_name="__main__")
    assert stop.value.code == 1 and capfd.readouterr().out


def test_help_names_every_command(cli, post):
    assert {"solve", "plan", "status", "slurm", "doctor"} <= set(cli("--help").out.split())
    assert {"merge", "eigenvalues", "gaps", "stats", "plot", "report", "export"} <= set(post("--help").out.split())


def test_solve_has_the_documented_defaults(cli):
    assert cli("solve interval").err
    run = postprocess.load_run("runs/interval")
    assert run.spectrum(0).eigenvalues == pytest.approx(truth.line(2, 0, 0, 100))
    assert run.problem["spectrum"]["tolerance"] == 1e-8


def test_sigma_takes_names_constants_and_minus_signs(cli):
    cli("solve interval --sigma -pi -1e-3 inf dirichlet neumann --count 1 -o out")
    assert list(postprocess.load_run("out").sigmas) == [-math.pi, -1e-3, 0, math.inf]


def test_the_flags_that_choose_the_eigenvalues_and_the_boundary(cli):
    cli("solve interval --boundary left=dirichlet right=2 --indices 2 6 --eigenfunctions 2-3,6 --method auto -o out")
    assert postprocess.load_run("out").spectrum().eigenvalues == pytest.approx(truth.line(2, math.inf, 2)[1:6])
    assert cli("status out --json").json()["sigmas"][0]["eigenfunctions"] == [[2, 3], [6, 6]]


@pytest.mark.parametrize("flag", ["-q", "--quiet"])
def test_quiet_prints_no_progress(flag, cli):
    assert len(cli("solve interval -o quiet", flag).err) < len(cli("solve interval -o plain").err)


@pytest.mark.parametrize("matrix", ["auto", "condensed", "assembled"])
def test_the_flags_of_the_element_method(matrix, cli):
    flags = f"--partition paper --elements 12 --degree 10 --matrix {matrix} --no-symmetry --engine embedded"
    cli(f"solve disk --sigma 1 --count 2 --tolerance 1e-6 {flags} --group-size 1 -o out")
    assert postprocess.load_run("out").spectrum().eigenvalues == pytest.approx(truth.disk(1)[:2], rel=1e-6)
    with h5py.File("out/slices/sigma_1.0_000000001-000000002.h5") as file:
        details = json.loads(file.attrs["details"])
        assert file.attrs["engine"] == "embedded"
    assert (details["degree"], details["unknowns"]) == (10, 12 * 10**2 + 8 * 10 // 2 + 1)
    assert details["matrix"] in (("condensed", "assembled") if matrix == "auto" else (matrix,))
    assert details["seconds"] > 0


@pytest.mark.mpi
def test_options_after_two_dashes_reach_petsc(mpiexec):
    words = ["square", "--method", "element", "--count", 2, "--engine", "slepc", "--", "-log_view", ":petsc.log"]
    result = mpiexec(0, "-m", "parsem", "solve", *words)
    assert result.returncode == 0, result.stderr
    assert "EPSSolve" in Path("petsc.log").read_text()


@pytest.mark.parametrize(
    "arguments",
    [
        "no-such-shape",
        "interval --no-such-flag",
        "interval --potential 2x",
        "interval --count 10000001",
        "interval --degree 20001",
        "interval --tolerance 1e-15",
        "interval --count 200000 --eigenfunctions 1-100001",
        "l-shape --degree 129",
        "l-shape --tolerance 1e-13",
        "l-shape --method exact",
        "l-shape --group-size 2",
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(arguments, cli):
    assert cli(f"solve {arguments} -o out", code=2).err
    assert not Path("out").exists()


def test_the_signal_that_batch_scripts_send_stops_python_m_parsem_with_exit_code_3(start):
    process = start(0, "-m", "parsem", "solve", "disk", "--count", 1_000_000, "-o", "out")
    while process.poll() is None and not any(Path("out").glob("requests/*.json")):
        time.sleep(0.01)
    process.send_signal(signal.SIGUSR1)
    assert process.wait(timeout=60) == 3


def test_parsem_traceback_shows_where_an_unexpected_fault_arose(cli, monkeypatch):
    """Standard output is replaced by an object that cannot be written to, which no part of parsem expects."""
    with monkeypatch.context() as patch:
        patch.setattr("sys.stdout", object())
        patch.delenv("PARSEM_TRACEBACK", raising=False)
        plain = cli("status", STORED / "exact-1d", code=1).err
        patch.setenv("PARSEM_TRACEBACK", "1")
        traced = cli("status", STORED / "exact-1d", code=1).err
    assert "Traceback (most recent call last)" in traced and "Traceback (most recent call last)" not in plain


@pytest.mark.parametrize(("variable", "threads"), [(None, 1), ("OMP_NUM_THREADS", 2), ("OPENBLAS_NUM_THREADS", 2)])
def test_the_element_method_takes_one_thread_unless_the_environment_chooses(variable, threads, monkeypatch):
    """BLAS reads these variables as it loads, so the test sets its two threads directly, as the variable would have."""
    for name in [name for name in os.environ if name.endswith("_THREADS")]:
        monkeypatch.delenv(name)
    if variable:
        monkeypatch.setenv(variable, "2")
    blas, seen = threadpoolctl.ThreadpoolController().select(user_api="blas"), []
    if not blas.info():
        pytest.skip("this BLAS has no threads to control")

    def potential(x, y):
        seen.append(max(pool["num_threads"] for pool in blas.info()))
        return x * y

    with blas.limit(limits=2):
        parsem.solve("square", potential=potential, method="element", engine="embedded", count=1, tolerance=1e-3)
    assert seen[-1] == threads


def test_plan_prints_the_documented_keys_and_solves_nothing(cli):
    plan = cli("plan l-shape --count 2000 --json -o out").json()
    assert (plan["method"], plan["group_size"]) == ("element", 1)
    assert min(plan[key] for key in ("unknowns", "slices", "memory_per_rank", "seconds", "core_seconds")) > 0
    for flag in ("-n", "--ranks"):
        assert cli("plan l-shape --count 2000 --json", flag, 4).json()["seconds"] < plan["seconds"]
    assert not Path("out").exists()


@pytest.mark.mpi
def test_plan_takes_the_flags_of_a_parallel_run(cli):
    assert cli("plan l-shape --ranks 4 --group-size 2 --shard 0/2 --engine slepc --json").json()["group_size"] == 2


@pytest.mark.parametrize(("suffix", "mark"), [("png", b"PNG"), ("pdf", b"%PDF"), ("svg", b"<svg")])
def test_plan_names_the_parts_and_draws_the_elements(suffix, mark, cli):
    assert "hypotenuse" in cli(f"plan triangle --count 2 --plot mesh.{suffix}").out
    assert mark in Path(f"mesh.{suffix}").read_bytes()[:500]


def directives(script):
    """Return the options of a batch script's #SBATCH lines, by name."""
    return dict(re.findall(r"^#SBATCH --([\w-]+)=?(.*)$", script, re.MULTILINE))


@pytest.mark.mpi
def test_slurm_puts_each_flag_in_the_script(cli):
    flags = "--tasks 4 --mem 2G --time 90 --array 3 --sweep --account abc --queue short --sbatch qos=long --requeues 17"
    more = ["--module", "petsc", "slepc", "--launcher", "srun --mpi=pmix", "--setup", "conda activate parsem"]
    assert cli(f"slurm l-shape --sigma 0 1 -o out --script job.sbatch {flags}", *more).out == ""
    script = Path("job.sbatch").read_text()
    expected = {"ntasks": "4", "mem-per-cpu": "2048M", "time": "01:30:00", "array": "0-5", "account": "abc"}
    assert directives(script).items() >= (expected | {"partition": "short", "qos": "long"}).items()
    for text in ("module load petsc", "module load slepc", "srun --mpi=pmix", "conda activate parsem", "--shard"):
        assert text in script
    assert re.search(r"SLURM_RESTART_COUNT.*\b17\b", script)


def test_slurm_prints_the_script_and_tells_a_queue_from_a_mesh(cli):
    assert directives(cli("slurm disk --partition long").out)["partition"] == "long"
    script = cli("slurm disk --partition paper --degree 20").out
    assert script.startswith("#!") and "--partition paper" in script and "partition" not in directives(script)


def test_doctor_approves_the_installation(mpiexec):
    result = mpiexec(0, "-m", "parsem", "doctor")
    assert result.returncode == 0 and np.__version__ in result.stdout, result.stderr


def layout(path):
    """Return the names of a file's attributes, datasets and groups, and check its checksum by the documented rule."""
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        assert file.attrs["checksum"] == documented_checksum(file)
        return {*names, *file.attrs}


@pytest.mark.parametrize("name", ["element-2d", "separable-1d", "merged"])
def test_a_new_run_has_every_file_attribute_and_dataset_that_the_release_wrote(name, cli, post):
    cli("solve", *CASES[name].words(), "-o", "out")
    if CASES[name].merged:
        post("merge out")
    for old in (STORED / name).rglob("*.*"):
        new = Path("out", old.relative_to(STORED / name))
        if old.suffix == ".json":
            assert json.loads(new.read_text()).items() >= json.loads(old.read_text()).items()
        else:
            assert layout(new) >= layout(old)
