"""Run the shipped and the generated SLURM scripts, and compare each spectrum with a plain run's.

`make slurm-test` runs this under a private Slurm (one_node_slurm.sh). The arguments, if any, name the scenarios to run.
"""

import importlib.util
import os
import shlex
import signal
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from jobs.verify.agreement import check_agreement
from jobs.verify.slurm_commands import (
    finish,
    has_ended,
    output_of,
    records,
    require,
    slices,
    submit,
    type_into_shell,
    wait_until,
)

SCRIPTS = Path(__file__).resolve().parents[1] / "slurm"
# Long enough that a signal sent after the first slice lands well before the last.
PROBLEM = ["l-shape", "--potential", "x^2 + y^2", "--count", "800"]
SIGMAS = ["--sigma", "0", "1"]
PLAIN = Path("plain")
# For the scenarios that send no signal. It needs elements, and so starts MPI and PETSc.
SMALL_PROBLEM = ["l-shape", "--potential", "x^2 + y^2", "--count", "20", *SIGMAS]
SMALL_PLAIN = Path("small plain")
HAS_WHEEL = importlib.util.find_spec("dolfinx_solver") is not None


def shards_then_report() -> None:
    """An array of shards, and a report that waits for it."""
    array = submit("--array=0-2", SCRIPTS / "shards.sbatch", *PROBLEM, *SIGMAS, "-o", "three shards")
    finish(submit(f"--dependency=afterany:{array}", SCRIPTS / "report.sbatch", "three shards"))
    finish(array)
    require(Path("three shards/report.html").stat().st_size, "the dependent job writes a report")
    check_agreement("shards.sbatch, then report.sbatch", Path("three shards/spectrum.h5"), PLAIN)


def sweep() -> None:
    """An array with a task for each sigma."""
    finish(submit("--array=0-1", "--ntasks=1", SCRIPTS / "sweep.sbatch", "0 1", *PROBLEM, "-o", "sweep"))
    check_agreement("sweep.sbatch", Path("sweep"), PLAIN)


def warned(label: str, job: str, target: str, run: str) -> None:
    """Send SLURM's warning to one job, or one task of an array, as soon as a slice is stored."""
    wait_until(lambda: slices(run) or has_ended(job), "the first slice")
    output_of("scancel", "--batch", "--signal=USR1", target)
    kept = slices(run)
    finish(job)
    restarts = sum(int(record["Restarts"]) for record in records(job))
    require(restarts == 1, f"the warned job alone is requeued, once; there were {restarts} restarts")
    require(kept.items() <= slices(run).items(), "no finished slice is written again")
    check_agreement(f"{label}, warned and requeued", Path(run), PLAIN)


def one_job() -> None:
    """Two ranks that are warned of the time limit."""
    job = submit("--ntasks=2", SCRIPTS / "solve.sbatch", *PROBLEM, *SIGMAS, "-o", "one job")
    warned("solve.sbatch on 2 ranks", job, job, "one job")


def generated_array() -> None:
    """A generated sweep with awkward names, one task of which is warned."""
    flags = ["--sweep", "--partition", "test", "--account", "a b", "--script", "generated.sbatch"]
    output_of("parsem", "slurm", *PROBLEM, *SIGMAS, "-o", "it's $HOME", *flags)
    array = submit("generated.sbatch")
    wait_until(lambda: list(Path("it's $HOME").glob("slices/sigma_1*")) or has_ended(array), "the last task")
    warned("parsem slurm --sweep", array, f"{array}_1", "it's $HOME")


def lost_task() -> None:
    """A killed rank ends its job, and the same script resumes the run."""
    flags = ["--tasks", "2", "--launcher", os.environ["LAUNCHER"], "--script", "lost.sbatch"]
    output_of("parsem", "slurm", *PROBLEM, *SIGMAS, "-o", "lost", *flags)
    job = submit("lost.sbatch")
    wait_until(lambda: slices("lost") or has_ended(job), "the first slice")
    processes = [line.split()[0] for line in output_of("scontrol", "listpids", job).splitlines()[1:]]
    ranks = [pid for pid in processes if _command_line(pid).startswith(f"{sys.executable}\0-m\0parsem")]
    os.kill(int(ranks[-1]), signal.SIGKILL)
    killed = time.monotonic()
    finish(job, "FAILED")
    print(f"a killed rank ended its job after {time.monotonic() - killed:.0f} s")
    finish(submit("lost.sbatch"))
    check_agreement("parsem slurm --tasks 2, submitted again", Path("lost"), PLAIN)


def _command_line(pid: str) -> str:
    try:
        return Path("/proc", pid, "cmdline").read_text()
    except OSError:
        return ""


def pty_shells() -> None:
    """Two solves in a row at the prompt of `srun --pty bash`, with one and two tasks, with and without PMI-2."""
    for tasks in "12":
        for mpi in ("none", "pmi2"):
            runs = [f"pty-{tasks}-{mpi}-{turn}" for turn in ("first", "second")]
            srun = ["srun", "-n", tasks, f"--mpi={mpi}", "--mem=4G", "--pty"]
            type_into_shell(srun, [_small_solve(run) for run in runs])
            for run in runs:
                check_agreement(f"{' '.join(srun)} bash, {run.split('-')[-1]} solve", Path(run), SMALL_PLAIN)


def launches_from_a_pty_shell() -> None:
    """What is started from such a shell inherits its variables: a real launch must still get all its ranks."""
    Path("plain.sbatch").write_text(f"#!/bin/bash\n{_small_solve('own script')}\n")
    launcher = "srun --overlap -n 2 --mpi=pmi2" if HAS_WHEEL else "mpiexec -n 2"
    lines = [
        "parsem doctor",
        f"{launcher} {_small_solve('nested')} 2>nested.log",
        "sbatch --wait --mem=2G plain.sbatch",
        shlex.join(["sbatch", "--wait", "-n", "2", str(SCRIPTS / "solve.sbatch"), *SMALL_PROBLEM, "-o", "shipped"]),
    ]
    type_into_shell(["srun", "-n", "2", "--mpi=pmi2", "--mem=4G", "--pty"], lines)
    require("on 2 ranks" in Path("nested.log").read_text(), "a launcher inside the shell starts one job of 2 ranks")
    for run in ("nested", "own script", "shipped"):
        check_agreement(f"started from an srun --pty shell: {run}", Path(run), SMALL_PLAIN)
    if HAS_WHEEL:
        (screen,) = type_into_shell([], [f"srun -n 2 --mpi=pmi2 --pty {_small_solve('direct')}"])
        require("on 2 ranks" in screen, f"srun --pty parsem is one job of 2 ranks:\n{screen}")
        check_agreement("srun -n 2 --pty parsem solve", Path("direct"), SMALL_PLAIN)


def _small_solve(run: str) -> str:
    return shlex.join(["parsem", "solve", *SMALL_PROBLEM, "-o", run])


def resubmitted_tasks() -> None:
    """Tasks 3 and 7 of an array of 8 fail, and `--array=3,7` fills exactly their holes."""
    problem = ["square", "--potential", "1", "--count", "400000", *SIGMAS]
    output_of("parsem", "solve", *problem, "--quiet", "-o", "whole")
    Path("failing").write_text('#!/bin/bash\n[[ $FAILING != *$SLURM_ARRAY_TASK_ID* ]] && exec "$@"\n')
    Path("failing").chmod(0o755)
    flags = ["--array", "8", "--tasks", "1", "--launcher", "./failing", "--script", "array.sbatch"]
    output_of("parsem", "slurm", *problem, "-o", "generated array", *flags)
    scripts: dict[str, list[str | Path]] = {
        "shipped array": [SCRIPTS / "shards.sbatch", *problem, "-o", "shipped array"],
        "generated array": ["array.sbatch"],
    }
    for run, script in scripts.items():
        first = submit("--array=0-7", "--export=ALL,LAUNCHER=./failing,FAILING=3 7", *script)
        wait_until(partial(has_ended, first), "the first array")
        failed = {record["ArrayTaskId"] for record in records(first) if record["JobState"] == "FAILED"}
        require(failed == {"3", "7"}, f"tasks 3 and 7 fail, and no others; there were {failed}")
        kept = slices(run)
        again = submit("--array=3,7", "--export=ALL,LAUNCHER=./failing", *script)
        finish(again)
        for task in "37":
            require(f"shard {task}/8" in Path(f"slurm-{again}_{task}.out").read_text(), f"task {task} solves {task}/8")
        require(kept.items() < slices(run).items(), "the holes are filled, and no finished slice is written again")
        check_agreement(f"{run} of 8, then --array=3,7", Path(run), Path("whole"))


def inside_salloc() -> None:
    """Scripts that are submitted inside an allocation with other limits use their own."""
    launcher = ["--tasks", "2", "--launcher", os.environ["LAUNCHER"]]
    per_node, per_cpu = ["--mem=20M", "--ntasks-per-node=1"], ["--mem-per-cpu=20M", "--cpus-per-task=2"]
    cases = {  # the outer allocation is far too small for Python, so taking its limit is a refusal
        "one task": (per_node, []),
        "two tasks": (per_node, launcher),
        "--sbatch mem=8G": (per_cpu, [*launcher, "--sbatch", "mem=8G"]),
    }
    for number, (label, (outer, flags)) in enumerate(cases.items()):
        output_of("parsem", "slurm", *SMALL_PROBLEM, "-o", f"inner-{number}", *flags, "--script", "inner.sbatch")
        finish(output_of("salloc", "--quiet", *outer, "sbatch", "--parsable", "inner.sbatch"))
        check_agreement(f"parsem slurm, {label}, inside salloc {outer[0]}", Path(f"inner-{number}"), SMALL_PLAIN)
    shipped = ["--ntasks=2", str(SCRIPTS / "solve.sbatch"), *SMALL_PROBLEM, "-o", "inner"]
    finish(output_of("salloc", "--quiet", *per_node, "sbatch", "--parsable", *shipped))
    check_agreement(f"solve.sbatch inside salloc {per_node[0]}", Path("inner"), SMALL_PLAIN)


def accepted_by_sbatch() -> None:
    """sbatch accepts the scripts for options that clash with parsem's own, and for more shards than an array holds."""
    for flags in (
        "--array 2000",
        "--array 700%10 --sweep --sigma 0 1",
        "--sbatch mem=1.5GB --sbatch exclusive",
        "--sbatch mem=0 --sbatch=-N1 --sbatch time=UNLIMITED",
        "--sbatch mem-per-cpu=1G --sbatch c=2 --sbatch no-requeue",
    ):
        output_of("parsem", "slurm", "square", *flags.split(), "--script", "accepted.sbatch")
        output_of("scancel", submit("--hold", "accepted.sbatch"))
        print(f"parsem slurm {flags}: accepted")


SIGNALLED_OR_SPLIT = (one_job, shards_then_report, sweep, generated_array, lost_task)  # these compare with PLAIN
SCENARIOS = (
    *SIGNALLED_OR_SPLIT,
    pty_shells,
    launches_from_a_pty_shell,
    resubmitted_tasks,
    inside_salloc,
    accepted_by_sbatch,
)


def main() -> None:
    """Run the scenarios in a scratch folder, and show the jobs' logs if one fails."""
    by_name = {scenario.__name__: scenario for scenario in SCENARIOS}
    if not by_name.keys() >= set(sys.argv[1:]):
        raise SystemExit(f"The scenarios are: {', '.join(by_name)}")
    chosen = [by_name[name] for name in sys.argv[1:] or by_name]
    if "parsem-slurm" not in os.environ.get("SLURM_CONF", ""):
        raise SystemExit("This submits jobs, so it runs only under its private Slurm: make slurm-test")
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    # Debian's Open MPI has no PMI that its Slurm offers, so there the launcher is mpiexec.
    os.environ.setdefault("LAUNCHER", "srun --mpi=pmi2" if HAS_WHEEL else "mpiexec")
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        try:
            output_of("parsem", "solve", *SMALL_PROBLEM, "--quiet", "-o", SMALL_PLAIN)
            if any(scenario in SIGNALLED_OR_SPLIT for scenario in chosen):
                output_of("parsem", "solve", *PROBLEM, *SIGMAS, "--quiet", "-o", PLAIN)
            for scenario in chosen:
                scenario()
        except BaseException:
            for log in sorted(Path().glob("slurm-*.out")):
                print(f"--- {log}\n{log.read_text()}", file=sys.stderr)
            raise


if __name__ == "__main__":
    main()
