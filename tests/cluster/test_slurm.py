import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from parsem.cli.arguments import parse, problem_from
from parsem.cli.cluster import flags
from parsem.cli.cluster.script import Job, render
from parsem.cli.main import main

SHIPPED = Path(__file__).parents[2] / "jobs" / "slurm"
ARRAY = {"SLURM_ARRAY_JOB_ID": "7", "SLURM_ARRAY_TASK_MIN": "0", "SLURM_ARRAY_TASK_MAX": "3"}


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A folder whose launcher, scontrol and module only note their arguments, one a line."""
    (tmp_path / "bin").mkdir()
    for name in ("srun", "scontrol", "module"):
        script = tmp_path / "bin" / name
        waits = '[ -z "$WAIT" ] || { trap "exit 3" USR1; : >started; for _ in $(seq 400); do sleep 0.05; done; }'
        script.write_text(f'#!/bin/sh\nprintf "%s\\n" "$@" >>{name}.words\n{waits * (name == "srun")}\n')
        script.chmod(0o755)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    return tmp_path


def generate(*words):
    assert main(["slurm", "--script", "job.sbatch", *words]) == 0
    return Path("job.sbatch").read_text()


def directives(script):
    options = [shlex.split(line)[1] for line in script.splitlines() if line.startswith("#SBATCH")]
    return {option.partition("=")[0]: option.partition("=")[2] for option in options}


def solve_arguments(*script, **environment):
    """Run a script, and parse what it gave `parsem`."""
    subprocess.run(["bash", *script], env=os.environ | environment, check=True, timeout=30)
    words = Path("srun.words").read_text().splitlines()
    Path("srun.words").unlink()
    return parse(words[words.index("solve") :])


def test_awkward_words_reach_parsem_unchanged(site):
    folder, potential = 'it\'s a "run" $HOME; *', "-x^2 + where(y > 0, 2*y, 0)"
    script = generate(
        *("square", "--potential", potential, "--sigma", "-1", "inf", "-o", folder, "--method", "spectral"),
        *("--launcher", "srun --mpi=pmix", "--module", "gcc/13", "my mpi", "--account", "a b", "--partition", "Long"),
    )
    arguments = solve_arguments("job.sbatch")
    assert (arguments.output, arguments.potential, arguments.sigma) == (folder, potential, ["-1", "inf"])
    assert arguments.partition is None
    assert directives(script).items() >= {"--account": "a b", "--partition": "Long", "--signal": "B:USR1@120"}.items()
    assert Path("module.words").read_text().split() == ["load", "gcc/13", "load", "my", "load", "mpi"]
    assert not Path(folder).exists()


def test_a_sweep_of_shards_covers_every_pair(site):
    script = generate("square", "--sigma", "-0.5", "inf", "--sweep", "--array", "2", "--launcher", "srun")
    assert directives(script)["--array"] == "0-3"
    tasks = [solve_arguments("job.sbatch", SLURM_ARRAY_TASK_ID=str(task)) for task in range(4)]
    assert [(*problem_from(task).sigmas, task.shard) for task in tasks] == [
        (sigma, shard) for sigma in (-0.5, float("inf")) for shard in ("0/2", "1/2")
    ]


def test_resources_follow_the_plan(site):
    pytest.importorskip("slepc4py")
    small, large = (directives(generate("l-shape", "--count", count)) for count in ("50", "100000"))
    assert int(small["--ntasks"]) == 1 < int(large["--ntasks"])
    assert flags.mebibytes(small["--mem-per-cpu"]) < flags.mebibytes(large["--mem-per-cpu"])
    assert flags.seconds(small["--time"]) < flags.seconds(large["--time"])
    assert "--group-size" in generate("l-shape", "--count", "100000", "--mem", "1G")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--time soon", "--time"),
        ("--time 2", "at least 4 minutes"),
        ("--mem lots", "--mem"),
        ("--mem 50M", "memory"),
        ("--tasks 0", "--tasks"),
        ("--array 0-3", "--array"),
        ("--account 'a\nb'", "one line"),
        ("--count 0", "count"),
        ("--script absent/job.sbatch", "cannot be written"),
        ("--script bin/srun", "not a batch script"),
    ],
)
def test_bad_flags_write_nothing(site, capfd, words, message):
    assert main(["slurm", "square", *shlex.split(words)]) == 2
    output, errors = capfd.readouterr()
    assert output == "" and message in errors


@pytest.mark.parametrize(
    ("text", "seconds"), [("90", 5400), ("1:30", 90), ("2:00:01", 7201), ("1-12", 129_600), ("1-0:30", 88_200)]
)
def test_times_read_as_slurm_reads_them(text, seconds):
    assert flags.seconds(text) == seconds
    assert flags.seconds(flags.clock(seconds)) == 60 * seconds


def test_the_shipped_arrays_pick_their_part(site):
    task = ARRAY | {"SLURM_ARRAY_TASK_ID": "2", "SLURM_ARRAY_TASK_COUNT": "4"}
    assert solve_arguments(SHIPPED / "shards.sbatch", "disk", "-o", "a b", **task).shard == "2/4"
    swept = solve_arguments(SHIPPED / "sweep.sbatch", "0 1 -2 inf", "disk", "-o", "a b", **task)
    assert (swept.source, swept.sigma, swept.output) == ("disk", ["-2"], "a b")


@pytest.mark.parametrize(
    ("script", "restarts", "requeued"),
    [
        ([SHIPPED / "solve.sbatch"], 0, "9"),
        ([SHIPPED / "shards.sbatch"], 0, "7_1"),
        ([SHIPPED / "sweep.sbatch", "0 1", "disk"], 4, "7_1"),
        (["job.sbatch"], 0, "7_1"),
        (["job.sbatch"], 5, None),
    ],
)
def test_the_warning_stops_the_solver_and_requeues_a_few_times(site, script, restarts, requeued):
    Path("job.sbatch").write_text(render(Job(["parsem", "solve"], ["disk"], ".", [], launcher=["srun"], shards=4)))
    task = {"SLURM_JOB_ID": "9", "SLURM_ARRAY_TASK_ID": "1", "SLURM_RESTART_COUNT": str(restarts), "WAIT": "1"}
    shell = subprocess.Popen(["bash", *script], env=os.environ | ARRAY | task)
    while shell.poll() is None and not Path("started").exists():
        time.sleep(0.01)
    shell.send_signal(signal.SIGUSR1)
    assert shell.wait(30) == 3
    noted = Path("scontrol.words")
    assert (noted.read_text().split() if noted.exists() else None) == (requeued and ["requeue", requeued])


@pytest.mark.parametrize("command", ["slurm", "doctor"])
def test_help_loads_no_numpy(command):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "parsem", command, "--help"], capture_output=True, text=True
    )
    assert done.returncode == 0 and "usage" in done.stdout and "numpy" not in done.stderr
