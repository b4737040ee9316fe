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
from parsem.cli.cluster.script import FORGET_OUTER_JOB, BatchScript
from parsem.cli.main import main

SHIPPED = Path(__file__).parents[2] / "jobs" / "slurm"
ARRAY = {"SLURM_ARRAY_JOB_ID": "7", "SLURM_ARRAY_TASK_MIN": "0", "SLURM_ARRAY_TASK_MAX": "3"}
MOCK_SCONTROL = """#!/bin/sh
if [ "$1" = show ]; then cat "$2.shown" 2>/dev/null; else printf "%s\\n" "$@" >>scontrol.words; fi
"""


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A folder whose launcher, scontrol and module only note their arguments, one per line.

    The launcher also notes its environment, and `scontrol show X` prints the file X.shown.
    """
    (tmp_path / "bin").mkdir()
    for name in ("srun", "module"):
        script = tmp_path / "bin" / name
        waits = '[ -z "$WAIT" ] || { trap "exit 3" USR1; : >started; for _ in $(seq 400); do sleep 0.05; done; }'
        script.write_text(
            f'#!/bin/sh\nprintf "%s\\n" "$@" >>{name}.words\nenv >{name}.env\n{waits * (name == "srun")}\n'
        )
        script.chmod(0o755)
    for name, text in (("scontrol", MOCK_SCONTROL), ("parsem", f'#!/bin/sh\nexec "{sys.executable}" -m parsem "$@"\n')):
        (tmp_path / "bin" / name).write_text(text)
        (tmp_path / "bin" / name).chmod(0o755)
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
    small, large = (directives(generate("l-shape", "--count", count)) for count in ("50", "1000000"))
    assert int(small["--ntasks"]) == 1 < int(large["--ntasks"])
    assert flags.mebibytes(small["--mem-per-cpu"]) < flags.mebibytes(large["--mem-per-cpu"])
    assert flags.seconds(small["--time"]) < flags.seconds(large["--time"])
    assert "--group-size" in generate("l-shape", "--count", "1000000", "--mem", "1G")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--time soon", "--time"),
        ("--time 2", "at least 4 minutes"),
        ("--mem lots", "--mem"),
        ("--mem 50M", "memory"),
        ("--tasks 0", "--tasks"),
        ("--array 0-3", "--array"),
        ("--array 8%", "--array"),
        ("--sbatch array=0-3", "--array N"),
        ("--sbatch mem=8G --sbatch mem-per-cpu=1G", "exclude each other"),
        ("--sbatch mem=lots", "--sbatch mem"),
        ("--sbatch mem=100M", "memory"),
        ("--sbatch ntasks=many", "whole number"),
        ("--sbatch time=1", "at least 4 minutes"),
        ("--sbatch =3", "option of sbatch"),
        ("--shard-of-task", "not a task"),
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
    assert flags.seconds(flags.time_limit_text(seconds)) == 60 * seconds


def test_the_shipped_arrays_pick_their_part(site):
    task = ARRAY | {"SLURM_ARRAY_TASK_ID": "2", "SLURM_ARRAY_TASK_COUNT": "4"}
    assert solve_arguments(SHIPPED / "shards.sbatch", "disk", "-o", "a b", **task).shard == "2/4"
    swept = solve_arguments(SHIPPED / "sweep.sbatch", "0 1 -2 inf", "disk", "-o", "a b", **task)
    assert (swept.source, swept.sigma, swept.output) == ("disk", ["-2"], "a b")


@pytest.mark.parametrize(
    ("script", "restarts", "requeued"),
    [
        ([SHIPPED / "solve.sbatch"], 0, "9"),
        ([SHIPPED / "shards.sbatch", "disk"], 0, "7_1"),
        ([SHIPPED / "sweep.sbatch", "0 1", "disk"], 4, "7_1"),
        (["job.sbatch"], 0, "7_1"),
        (["job.sbatch"], 5, None),
    ],
)
def test_the_warning_stops_the_solver_and_requeues_a_few_times(site, script, restarts, requeued):
    Path("job.sbatch").write_text(BatchScript(["parsem", "solve"], ["disk"], ".", {}, ["srun"], shards=4).text())
    task = {"SLURM_JOB_ID": "9", "SLURM_ARRAY_TASK_ID": "1", "SLURM_RESTART_COUNT": str(restarts), "WAIT": "1"}
    shell = subprocess.Popen(["bash", *script], env=os.environ | ARRAY | task)
    while shell.poll() is None and not Path("started").exists():
        time.sleep(0.01)
    shell.send_signal(signal.SIGUSR1)
    assert shell.wait(30) == 3
    noted = Path("scontrol.words")
    assert (noted.read_text().split() if noted.exists() else None) == (requeued and ["requeue", requeued])


@pytest.mark.parametrize(
    ("options", "expected", "absent"),
    [
        (["mem=8G"], {"--mem": "8192M"}, "--mem-per-cpu"),
        (["--mem 1.5GB"], {"--mem": "1536M"}, "--mem-per-cpu"),
        (["mem=0", "exclusive"], {"--mem": "0", "--exclusive": ""}, "--mem-per-cpu"),
        (["mem-per-gpu=4G --gpus=1"], {"--mem-per-gpu": "4G", "--gpus": "1"}, "--mem-per-cpu"),
        (
            ["mem-per-cpu=3G", "-t 90", "J=my job"],
            {"--mem-per-cpu": "3072M", "--time": "90", "--job-name": "my job"},
            "",
        ),
        (["-N1", "comment='a b'", "time=UNLIMITED"], {"--nodes": "1", "--comment": "a b", "--time": "UNLIMITED"}, ""),
        (["no-requeue", "signal=B:USR1@600"], {"--no-requeue": "", "--signal": "B:USR1@600"}, "--requeue"),
    ],
)
def test_an_sbatch_option_replaces_the_one_that_it_clashes_with(site, options, expected, absent):
    script = generate("square", *(f"--sbatch={option}" for option in options))
    assert directives(script).items() >= expected.items() and absent not in directives(script)
    assert len(directives(script)) == script.count("#SBATCH")


def test_sbatch_options_shape_the_plan(site):
    pytest.importorskip("slepc4py")
    assert "srun" in generate("square", "--sbatch", "ntasks=3").split("trap")[1]
    large = ("l-shape", "--count", "100000")
    tasks = [int(directives(generate(*large, "--sbatch", f"mem={size}"))["--ntasks"]) for size in ("16G", "64G")]
    assert tasks[0] < tasks[1]


@pytest.mark.parametrize(
    ("configuration", "words", "array", "shards"),
    [
        ("", "--array 2000", "0-1000", 1001),
        ("MaxArraySize            = 5000", "--array 2000%50", "0-1999%50", 2000),
        ("MaxArraySize = 5000\nSchedulerParameters = bf_continue,max_array_tasks=300", "--array 2000", "0-299", 300),
        ("MaxArraySize = 1001", "--array 600 --sweep --sigma 0 1", "0-999", 500),
    ],
)
def test_an_array_is_cut_to_the_sites_limit(site, capfd, configuration, words, array, shards):
    Path("config.shown").write_text(configuration)
    assert directives(generate("square", "--launcher", "srun", *words.split()))["--array"] == array
    assert ("MaxArraySize" in capfd.readouterr().err) == (shards != 2000)
    assert solve_arguments("job.sbatch", SLURM_ARRAY_TASK_ID="7").shard == f"7/{shards}"


def test_a_site_without_arrays_is_named(site, capfd):
    Path("config.shown").write_text("MaxArraySize = 0")
    assert main(["slurm", "square", "--array", "4"]) == 2
    assert "MaxArraySize" in capfd.readouterr().err


@pytest.mark.parametrize("script", ["solve", "shards", "sweep"])
def test_the_shipped_scripts_forget_an_outer_job_as_the_generated_ones_do(script):
    assert FORGET_OUTER_JOB in (SHIPPED / f"{script}.sbatch").read_text()


@pytest.mark.parametrize(
    ("record", "kept"),
    [
        ("CPUs/Task=1 NtasksPerN:B:S:C=0:0:*:* MinMemoryCPU=1G", {"SLURM_MEM_PER_CPU"}),
        (
            "CPUs/Task=12 NtasksPerN:B:S:C=2:0:*:* MinMemoryNode=8G",
            {"SLURM_MEM_PER_NODE", "SLURM_CPUS_PER_TASK", "SLURM_NTASKS_PER_NODE"},
        ),
    ],
)
def test_a_script_keeps_only_its_own_jobs_settings(site, record, kept):
    Path("job.shown").write_text(record)
    inherited = {"SLURM_MEM_PER_CPU", "SLURM_MEM_PER_NODE", "SLURM_CPUS_PER_TASK", "SLURM_NTASKS_PER_NODE"}
    inherited |= {"SLURM_STEP_ID", "SLURM_PTY_PORT", "SLURM_CPU_BIND_LIST", "PMI_RANK", "PARSEM_ALONE"}
    solve_arguments(SHIPPED / "solve.sbatch", "disk", **dict.fromkeys(inherited, "1"))
    assert inherited & {line.partition("=")[0] for line in Path("srun.env").read_text().splitlines()} == kept


@pytest.mark.parametrize("command", ["slurm", "doctor"])
def test_help_loads_no_numpy(command):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "parsem", command, "--help"], capture_output=True, text=True
    )
    assert done.returncode == 0 and "usage" in done.stdout and "numpy" not in done.stderr
