"""Run the shipped and the generated SLURM scripts, and compare each spectrum with a plain run's.

`make slurm-test` runs this under a private Slurm (one_node_slurm.sh).
"""

import importlib.util
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from jobs.verify.agreement import check_agreement

SCRIPTS = Path(__file__).resolve().parents[1] / "slurm"
# Long enough that a signal sent after the first slice lands well before the last.
PROBLEM = ["l-shape", "--potential", "x^2 + y^2", "--count", "800"]
SIGMAS = ["--sigma", "0", "1"]
PLAIN = Path("plain")
SECONDS_FOR_A_JOB = 600


def output_of(*command: str | Path) -> str:
    return subprocess.check_output(command, text=True, timeout=SECONDS_FOR_A_JOB).strip()


def submit(*words: str | Path) -> str:
    return output_of("sbatch", "--parsable", *words)


def wait_until(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + SECONDS_FOR_A_JOB
    while not condition():
        if time.monotonic() > deadline:
            raise SystemExit(f"gave up waiting for {what}")
        time.sleep(0.05)


def records(job: str) -> list[dict[str, str]]:
    """One for a job, or one for each task of an array."""
    lines = output_of("scontrol", "--oneliner", "show", "job", job).splitlines()
    return [dict(field.split("=", 1) for field in line.split() if "=" in field) for line in lines]


def has_ended(job: str) -> bool:
    return all(record["JobState"] in ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT") for record in records(job))


def finish(job: str, state: str = "COMPLETED") -> None:
    wait_until(lambda: has_ended(job), f"job {job}")
    require({record["JobState"] for record in records(job)} == {state}, f"job {job} ends as {state}")


def require(truth: object, claim: str) -> None:
    if not truth:
        raise SystemExit(f"not true: {claim}")


def slices(run: str) -> dict[Path, int]:
    return {path: path.stat().st_mtime_ns for path in Path(run).glob("slices/sigma_*.h5")}


def shards_then_report() -> None:
    array = submit("--array=0-2", SCRIPTS / "shards.sbatch", *PROBLEM, *SIGMAS, "-o", "three shards")
    finish(submit(f"--dependency=afterany:{array}", SCRIPTS / "report.sbatch", "three shards"))
    finish(array)
    require(Path("three shards/report.html").stat().st_size, "the dependent job writes a report")
    check_agreement("shards.sbatch, then report.sbatch", Path("three shards/spectrum.h5"), PLAIN)


def sweep() -> None:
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
    job = submit("--ntasks=2", SCRIPTS / "solve.sbatch", *PROBLEM, *SIGMAS, "-o", "one job")
    warned("solve.sbatch on 2 ranks", job, job, "one job")


def generated_array() -> None:
    flags = ["--sweep", "--partition", "test", "--account", "a b", "--script", "generated.sbatch"]
    output_of("parsem", "slurm", *PROBLEM, *SIGMAS, "-o", "it's $HOME", *flags)
    array = submit("generated.sbatch")
    wait_until(lambda: list(Path("it's $HOME").glob("slices/sigma_1*")) or has_ended(array), "the last task")
    warned("parsem slurm --sweep", array, f"{array}_1", "it's $HOME")


def lost_task() -> None:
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


def main() -> None:
    if "parsem-slurm" not in os.environ.get("SLURM_CONF", ""):
        raise SystemExit("This submits jobs, so it runs only under its private Slurm: make slurm-test")
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    # Debian's Open MPI has no PMI that its Slurm offers, so there the launcher is mpiexec.
    os.environ.setdefault("LAUNCHER", "srun --mpi=pmi2" if importlib.util.find_spec("dolfinx_solver") else "mpiexec")
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        try:
            output_of("parsem", "solve", *PROBLEM, *SIGMAS, "--quiet", "-o", PLAIN)
            for scenario in (one_job, shards_then_report, sweep, generated_array, lost_task):
                scenario()
        except BaseException:
            for log in sorted(Path().glob("slurm-*.out")):
                print(f"--- {log}\n{log.read_text()}", file=sys.stderr)
            raise


if __name__ == "__main__":
    main()
