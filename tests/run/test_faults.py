"""Faults and signals end the whole job with one message. Every process here has a time limit."""

import os
import random
import shutil
import signal
import time

import pytest

from parsem.messages import explain
from tests.support.processes import family

mpi = pytest.mark.mpi


@mpi
@pytest.mark.parametrize(
    "words, stage", [((), {"rank": 1}), (("--group-size", 2), {"rank": 1}), ((), {})], ids=["one", "in a group", "all"]
)
def test_an_exception_ends_the_job(staged, message, words, stage):
    result = staged.solve(*words, ranks=2, count=2000, sleep=0.5, fault="exception", **stage)
    assert "ZeroDivisionError" in message(result, 1)


@pytest.mark.parametrize("text, cause", [("", "an allocation failed"), ("no room for 8 GiB", "no room for 8 GiB")])
def test_running_out_of_memory_names_a_cause(text, cause):
    assert f"out of memory ({cause})" in str(explain(MemoryError(text)))


def test_a_short_slice_is_not_written(staged, message):
    assert "slice 21-30 for sigma = 0 was not kept" in message(staged.solve(fault="hole", start=30), 1)
    assert len(staged.slices()) == 2


def test_bad_input_that_only_the_method_finds_leaves_nothing(staged, message):
    assert "staged bad input" in message(staged.solve(fault="input"), 2)
    assert not staged.folder.exists()


@mpi
def test_a_full_disk_ends_the_job_and_the_run_resumes(staged, message):
    assert "No space left on device" in message(staged.solve(ranks=2, fault="full", start=50), 1)
    assert not list(staged.folder.glob("slices/.*"))
    assert staged.solve().returncode == 0
    staged.assert_complete()


@mpi
def test_a_folder_that_cannot_be_written(staged, message):
    process = staged.start(ranks=2, count=2000, sleep=0.2)
    staged.wait_for(1)
    # Permissions do not bind root; a link to nowhere stops everybody.
    (staged.folder / "link").symlink_to("run.h5/nowhere")
    shutil.move(staged.folder / "slices", staged.folder / "moved")
    (staged.folder / "link").rename(staged.folder / "slices")
    assert "cannot write" in message(process.result(30), 1)


@mpi
def test_mumps_out_of_memory(parsem_cli, message, tmp_path):
    words = [
        "solve",
        "l-shape",
        "--count",
        "400",
        "--matrix",
        "assembled",
        "--no-symmetry",
        "--engine",
        "slepc",
        "--group-size",
        "2",
    ]
    result = parsem_cli(*words, "-o", tmp_path, "--", "-mat_mumps_icntl_23", 1, ranks=2)
    line = message(result, 1)
    assert "MUMPS" in line and "memory" in line


def test_a_signal_stops_a_slice_that_would_not_end(staged, message):
    process = staged.start(fault="stall", start=30)
    staged.wait_for(2)
    process.send_signal(signal.SIGINT)
    assert "Missing: 21-100 for sigma = 0" in message(process.result(10), 3)
    assert len(staged.slices()) == 2


def test_a_signal_stops_a_call_that_python_cannot_interrupt(staged, message):
    process = staged.start(fault="block", start=30)
    staged.wait_for(2)
    time.sleep(0.5)
    process.send_signal(signal.SIGUSR1)
    assert "stopped by" in message(process.result(15), 3)


@mpi
@pytest.mark.parametrize("to_launcher", [True, False])
def test_a_signal_stops_every_rank(staged, message, to_launcher):
    process = staged.start(ranks=2, count=2000, sleep=0.2)
    staged.wait_for(2)
    os.kill(*((process.pid, signal.SIGUSR1) if to_launcher else (family(process.pid)[-1], signal.SIGTERM)))
    assert "Missing" in message(process.result(10), 3)


@mpi
def test_killed_jobs_resume_on_other_ranks_and_repeat_nothing(staged):
    rng = random.Random(6)
    written = {}
    for ranks, words in [(2, ("--group-size", 2)), (0, ()), (3, ())]:
        process = staged.start(*words, ranks=ranks, count=600, sleep=0.05)
        staged.wait_for(len(written) + rng.randint(1, 4))
        time.sleep(rng.uniform(0, 0.05))
        process.kill_all()
        repeated = {f"{entry['first']:09d}-{entry['last']:09d}.h5" for entry in staged.solved()}
        assert not any(path.name.endswith(tuple(repeated)) for path in written)
        staged.log.unlink()
        written = {path: path.stat().st_ino for path in staged.slices()}
    assert len(written) < 60
    assert staged.solve(ranks=2, count=600).returncode == 0
    assert len(staged.solved()) == 60 - len(written)
    assert all(path.stat().st_ino == inode for path, inode in written.items())
    assert not list(staged.folder.rglob(".*"))
    staged.assert_complete(600)


@mpi
def test_two_jobs_on_one_folder(staged):
    jobs = [staged.start("--sigma", 0, 1, ranks=ranks, sleep=0.03) for ranks in (0, 2)]
    assert [job.result(30).returncode for job in jobs] == [0, 0]
    staged.assert_complete(sigma=0.0)
    staged.assert_complete(sigma=1.0)


@mpi
def test_a_slow_rank_is_relieved(staged):
    assert staged.solve(ranks=2, count=200, sleep=0.05, slow=0).returncode == 0
    ranks = [entry["rank"] for entry in staged.solved()]
    assert len(ranks) == 20 and ranks.count(0) < ranks.count(1)


@mpi
def test_the_group_size_follows_from_the_memory(staged, message):
    node = {"SLURM_MEM_PER_NODE": "2000"}
    line = message(staged.solve(ranks=2, memory=3e9, env=node), 2)
    assert "1.7 GB" in line and "--group-size 4" in line and not staged.folder.exists()
    assert "in groups of 2" in staged.solve(ranks=2, memory=1.5e9, env=node).stderr
