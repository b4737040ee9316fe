"""The text of a SLURM batch script."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass

WARNING_SECONDS = 120
REQUEUES = 5

_TRAP = """\
# At the warning, parsem stops with its finished slices kept, and the job goes back in the queue to resume.
trap 'warned=1; kill -USR1 $!' USR1"""
_WAIT = """\
wait $!
status=$?
if [[ ${{warned:-}} ]]; then
    wait $!
    status=$?
    if ((status != 0 && ${{SLURM_RESTART_COUNT:-0}} < {requeues})); then scontrol requeue "{job}"; fi
fi
exit $status
"""


@dataclass(frozen=True)
class Job:
    """One `parsem solve`, or an array of them that differ in one flag."""

    command: Sequence[str]  # up to and with the word "solve", without the launcher
    words: Sequence[str]  # what follows "solve"
    folder: str  # where it runs
    directives: Sequence[str]  # options of sbatch, such as "--ntasks=4"
    launcher: Sequence[str] = ()
    preamble: Sequence[str] = ()  # shell lines
    notes: Sequence[str] = ()
    shards: int = 1
    sweep: Sequence[str] = ()  # values of sigma, one an array task
    requeues: int = REQUEUES


def render(job: Job) -> str:
    size = job.shards * max(len(job.sweep), 1)
    is_array = size > 1 or bool(job.sweep)
    directives = [
        *job.directives,
        *[f"--array=0-{size - 1}"] * is_array,
        f"--signal=B:USR1@{WARNING_SECONDS}",
        "--requeue" if job.requeues else "--no-requeue",
        "--open-mode=append",
    ]
    lines = [
        "#!/bin/bash",
        *(f"# {line}" for note in job.notes for line in note.splitlines()),
        *(f"#SBATCH {_directive(option)}" for option in directives),
        "",
        *job.preamble,
        f"cd {shlex.quote(job.folder)} || exit 1",
        "export SLURM_KILL_BAD_EXIT=1 # a lost task ends the job",
        *[f"sigmas=({shlex.join(job.sweep)})"] * bool(job.sweep),
        "",
        _TRAP,
        " ".join([shlex.join([*job.launcher, *job.command]), *_array_flags(job), shlex.join(job.words), "&"]),
    ]
    # One task of an array has the whole array's number as its SLURM_JOB_ID.
    identity = "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID" if is_array else "$SLURM_JOB_ID"
    return "\n".join([*lines, _WAIT.format(requeues=job.requeues, job=identity)])


def _array_flags(job: Job) -> list[str]:
    if not job.sweep:
        return [f'--shard "$SLURM_ARRAY_TASK_ID/{job.shards}"'] if job.shards > 1 else []
    if job.shards == 1:
        return ['--sigma="${sigmas[SLURM_ARRAY_TASK_ID]}"']
    return [
        f'--sigma="${{sigmas[SLURM_ARRAY_TASK_ID / {job.shards}]}}"',
        f'--shard "$((SLURM_ARRAY_TASK_ID % {job.shards}))/{job.shards}"',
    ]


def _directive(option: str) -> str:
    """sbatch, not the shell, reads these lines: it splits at spaces and honours quotes."""
    name, equals, value = option.partition("=")
    return f"{name}={shlex.quote(value)}" if equals else option
