"""Submit jobs to the private Slurm, watch them, and type into its interactive shells."""

import os
import pty
import re
import select
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

SECONDS_FOR_A_JOB = 600


def output_of(*command: str | Path) -> str:
    """Run a command that must succeed, and return what it prints."""
    return subprocess.check_output(command, text=True, timeout=SECONDS_FOR_A_JOB).strip()


def submit(*words: str | Path) -> str:
    """Call sbatch, and return the job's number."""
    return output_of("sbatch", "--parsable", *words)


def wait_until(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + SECONDS_FOR_A_JOB
    while not condition():
        if time.monotonic() > deadline:
            raise SystemExit(f"gave up waiting for {what}")
        time.sleep(0.05)


def records(job: str) -> list[dict[str, str]]:
    """Return SLURM's fields for a job, or for each task of an array."""
    lines = output_of("scontrol", "--oneliner", "show", "job", job).splitlines()
    return [dict(field.split("=", 1) for field in line.split() if "=" in field) for line in lines]


def has_ended(job: str) -> bool:
    return all(record["JobState"] in ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT") for record in records(job))


def finish(job: str, state: str = "COMPLETED") -> None:
    """Wait for a job, or for all the tasks of an array, and require that they end in `state`."""
    wait_until(lambda: has_ended(job), f"job {job}")
    require({record["JobState"] for record in records(job)} == {state}, f"job {job} ends as {state}")


def require(truth: object, claim: str) -> None:
    if not truth:
        raise SystemExit(f"not true: {claim}")


def slices(run: str) -> dict[Path, int]:
    """Return the run's slice files, with the times at which they were written."""
    return {path: path.stat().st_mtime_ns for path in Path(run).glob("slices/sigma_*.h5")}


def type_into_shell(command: Sequence[str], lines: Sequence[str]) -> list[str]:
    """Start an interactive bash on a terminal with `command`, such as `srun --pty`, and type `lines` at its prompt.

    Return what each line showed. Every line must succeed. Each is typed only at a prompt, because srun and mpiexec
    swallow what is typed ahead.
    """
    controller, terminal = pty.openpty()
    shell = subprocess.Popen(
        ["setsid", "--ctty", "--wait", *command, "bash", "--norc"],
        stdin=terminal,
        stdout=terminal,
        stderr=terminal,
        env=os.environ | {"PS1": "[status $?] ", "TERM": "dumb"},
    )
    os.close(terminal)
    screens = []
    try:
        _read_to_prompt(controller)
        for line in lines:
            os.write(controller, f"{line}\n".encode())
            screen = _read_to_prompt(controller)
            require(screen.endswith("[status 0] "), f"this succeeds in {' '.join(command)}:\n{screen}")
            screens.append(screen)
        os.write(controller, b"exit\n")
        shell.wait(SECONDS_FOR_A_JOB)
    finally:
        shell.kill()
        os.close(controller)
    return screens


def _read_to_prompt(controller: int) -> str:
    """Return what the terminal shows, up to and including the next prompt."""
    screen = ""
    with suppress(OSError):  # the shell has ended
        while select.select([controller], [], [], SECONDS_FOR_A_JOB)[0] and (chunk := os.read(controller, 4096)):
            screen += chunk.decode(errors="replace")
            if re.search(r"\[status \d+\] $", screen):
                return screen
    raise SystemExit(f"no prompt came after:\n{screen}")
