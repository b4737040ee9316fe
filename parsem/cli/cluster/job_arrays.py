"""SLURM's job arrays: how large one may be, and which shard each of its tasks solves.

A script from `parsem slurm` holds its number of shards. `jobs/slurm/shards.sbatch` takes it from the size of the array
instead, and that goes wrong when failed tasks are resubmitted: SLURM tells `--array=3,7` nothing of the original 0-7.
So every whole array leaves a record in the run folder, and a later array that repeats some of its tasks looks it up.
"""

import os
import re
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from parsem.errors import InputError
from parsem.messages import say
from parsem.parallel.launcher import environment_integer

_DEFAULT_MAX_ARRAY_SIZE = 1001  # that of slurm.conf
_SECONDS_TO_ASK_SLURM = 10
_RECORDS = ".arrays"  # in the run folder; the name of each empty file is its record


def most_array_tasks() -> int:
    """Return how many tasks, numbered from 0, an array may have here. Without a SLURM to ask, return its default."""
    configuration = ""
    with suppress(OSError, subprocess.TimeoutExpired):
        configuration = subprocess.run(
            ["scontrol", "show", "config"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=_SECONDS_TO_ASK_SLURM,
        ).stdout
    limits = re.findall(r"\b(?:MaxArraySize|max_array_tasks)\s*=\s*(\d+)", configuration)
    return min(map(int, limits), default=_DEFAULT_MAX_ARRAY_SIZE)


def shards_that_fit(shards: int, sigmas: int) -> int:
    """Return `shards`, or fewer if SLURM would reject an array with so many for each of `sigmas` values.

    Fewer shards give the same eigenvalues, so a note is enough.
    """
    limit = most_array_tasks()
    if sigmas > limit:
        raise InputError(
            f"SLURM allows {limit:,} tasks in an array here (MaxArraySize), and this needs at least {sigmas:,}. "
            "Leave --sweep and --array out, and one job solves everything."
        )
    fitting = min(shards, limit // sigmas)
    if fitting < shards:
        say(
            f"parsem: SLURM allows {limit:,} tasks in an array here (MaxArraySize), so the script has {fitting:,} "
            f"shards and not {shards:,}. For more cores, give each shard several with --tasks."
        )
    return fitting


@dataclass(frozen=True)
class ArrayTask:
    """One task of an array, as SLURM describes it."""

    job: int  # the number of the whole array
    index: int
    lowest: int
    highest: int
    step: int
    count: int

    @classmethod
    def from_environment(cls) -> "ArrayTask":
        """Raise InputError outside an array."""
        names = ("JOB_ID", "TASK_ID", "TASK_MIN", "TASK_MAX")
        numbers = [number for name in names if (number := environment_integer(f"SLURM_ARRAY_{name}")) is not None]
        if len(numbers) < len(names):
            raise InputError("this is not a task of a SLURM array. Submit the script with sbatch --array=0-7, say.")
        job, index, lowest, highest = numbers
        step = environment_integer("SLURM_ARRAY_TASK_STEP") or 1
        count = environment_integer("SLURM_ARRAY_TASK_COUNT") or (highest - lowest) // step + 1
        return cls(job, index, lowest, highest, step, count)

    def indices(self) -> range | None:
        """Return the indices of all the array's tasks, or None if they have gaps, which SLURM does not list."""
        indices = range(self.lowest, self.highest + 1, self.step)
        return indices if len(indices) == self.count else None


def shard_of(task: ArrayTask, folder: Path, request: str) -> tuple[int, int] | None:
    """Return (I, N) for the shard I/N that `task` must solve, or None if it has nothing to do.

    `request` identifies what the array computes, since arrays for different sigmas may share the run `folder`. In every
    case the array as a whole covers all that its tasks covered when they were first submitted:

    - Tasks of an earlier array repeat their shards of that array.
    - Any other array without gaps divides the whole run anew. So does one that begins where the earlier one began,
      because `--array=0-3` after `--array=0-7` may also mean "finish the run with four jobs".
    - An array with gaps and no known original solves all that is missing in its lowest task.
    """
    indices = task.indices()
    original = _latest_array_with(task.lowest, folder, request, before_job=task.job)
    starts_anew = indices is not None and original is not None and task.lowest == original[0]
    if original is not None and task.highest in original and not starts_anew:
        return (original.index(task.index), len(original)) if task.index in original else None
    if indices is not None:
        _record(indices, folder, request, task.job)
        return indices.index(task.index), len(indices)
    say(
        f"parsem: {folder} has no record of the array that this one repeats, so task {task.lowest} solves all the rest."
    )
    return (0, 1) if task.index == task.lowest else None


def _record(indices: range, folder: Path, request: str, job: int) -> None:
    with suppress(OSError):  # `parsem solve` reports a folder that cannot be written
        (folder / _RECORDS).mkdir(parents=True, exist_ok=True)
        (folder / _RECORDS / f"{request}_{job}_{indices.start}_{indices.stop}_{indices.step}").touch()


def _latest_array_with(index: int, folder: Path, request: str, before_job: int) -> range | None:
    """Return the indices of the most recent recorded array that had a task `index`, or None."""
    arrays = {}
    with suppress(OSError):
        for name in os.listdir(folder / _RECORDS):
            if match := re.fullmatch(rf"{request}_(\d+)_(\d+)_(\d+)_([1-9]\d*)", name):
                job, start, stop, step = map(int, match.groups())
                if job < before_job and index in range(start, stop, step):
                    arrays[job] = range(start, stop, step)
    return arrays[max(arrays)] if arrays else None
