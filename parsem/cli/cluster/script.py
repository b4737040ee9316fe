"""Write the text of a SLURM batch script. The scripts in `jobs/slurm` have the same two blocks of shell code."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass

from parsem.cli.cluster.sbatch_options import SbatchOptions

WARNING_SECONDS = 120  # how long before the time limit SLURM is asked to send SIGUSR1
REQUEUES = 5  # a bound, so that a job whose slice is longer than its time limit does not come back for ever

FORGET_OUTER_JOB = """\
# A job that is submitted inside another, such as salloc's, inherits settings that contradict its own.
own=$(scontrol show job "$SLURM_JOB_ID" 2>/dev/null)
if [[ $own == *MinMemoryNode=* ]]; then unset SLURM_MEM_PER_CPU; else unset SLURM_MEM_PER_NODE; fi
[[ $own == *MemPerTres=* ]] || unset SLURM_MEM_PER_GPU
[[ $own != *"CPUs/Task=1 "* ]] || unset SLURM_CPUS_PER_TASK SRUN_CPUS_PER_TASK SLURM_TRES_PER_TASK
[[ $own != *NtasksPerN:B:S:C=0:* ]] || unset SLURM_NTASKS_PER_NODE
[[ -z ${SLURM_STEP_ID:-} ]] || unset "${!SLURM_STEP@}" "${!SLURM_PTY_@}" "${!SLURM_CPU_BIND@}" PMI_{FD,JOBID,RANK,SIZE}
unset PARSEM_ALONE"""

# The shell runs a trap only between commands, so the solver runs in the background. The trap interrupts the first wait.
_SOLVE_AND_REQUEUE = """\
# At the warning, parsem stops with its finished slices kept, and the job goes back in the queue to resume.
trap 'warned=1; kill -USR1 $!' USR1
{command} &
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
class BatchScript:
    """A script that runs one `parsem solve`, or an array of them that differ in their shard or their sigma."""

    command: Sequence[str]  # up to and including the word "solve", without the launcher
    words: Sequence[str]  # what follows "solve"
    folder: str  # where it runs
    options: SbatchOptions
    launcher: Sequence[str] = ()
    preamble: Sequence[str] = ()  # shell lines
    notes: Sequence[str] = ()  # comments at the top
    shards: int = 1
    sweep: Sequence[str] = ()  # values of sigma, each with `shards` tasks of the array
    most_at_once: int | None = None  # of the array's tasks
    requeues: int = REQUEUES

    @property
    def is_array(self) -> bool:
        return self.shards > 1 or bool(self.sweep)

    def text(self) -> str:
        """Return the whole script. Every word is quoted for the shell."""
        lines = ["#!/bin/bash"]
        lines += [f"# {line}" for note in self.notes for line in note.splitlines()]
        lines += [_directive(name, value) for name, value in self._all_options().items()]
        lines += ["", FORGET_OUTER_JOB, "", *self.preamble]
        lines.append(f"cd {shlex.quote(self.folder)} || exit 1")
        lines.append("export SLURM_KILL_BAD_EXIT=1 # a lost task ends the job")
        if self.sweep:
            lines.append(f"sigmas=({shlex.join(self.sweep)})")
        command = " ".join([shlex.join([*self.launcher, *self.command]), *self._task_flags(), shlex.join(self.words)])
        # One task of an array has the whole array's number as its SLURM_JOB_ID.
        job = "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID" if self.is_array else "$SLURM_JOB_ID"
        return "\n".join([*lines, "", _SOLVE_AND_REQUEUE.format(command=command, requeues=self.requeues, job=job)])

    def _all_options(self) -> SbatchOptions:
        """Add the options for the array and for requeueing. Those in `options` take precedence."""
        added: SbatchOptions = {}
        if self.is_array:
            last = self.shards * max(len(self.sweep), 1) - 1
            added["array"] = f"0-{last}%{self.most_at_once}" if self.most_at_once else f"0-{last}"
        added["signal"] = f"B:USR1@{WARNING_SECONDS}"
        added["requeue" if self.requeues else "no-requeue"] = None
        added["open-mode"] = "append"
        return self.options | {name: value for name, value in added.items() if name not in self.options}

    def _task_flags(self) -> list[str]:
        """Return the flags that select this task's part: task T has sigma number T // shards and shard T % shards.

        They depend on nothing but the task's own index, so any subset of the array can be resubmitted.
        """
        if not self.sweep:
            return [f'--shard "$SLURM_ARRAY_TASK_ID/{self.shards}"'] if self.shards > 1 else []
        position = "SLURM_ARRAY_TASK_ID" if self.shards == 1 else f"SLURM_ARRAY_TASK_ID / {self.shards}"
        sigma = f'--sigma="${{sigmas[{position}]:?this task is beyond the last sigma}}"'
        if self.shards == 1:
            return [sigma]
        return [sigma, f'--shard "$((SLURM_ARRAY_TASK_ID % {self.shards}))/{self.shards}"']


def _directive(name: str, value: str | None) -> str:
    """Return one #SBATCH line. sbatch reads it, not the shell, but it too splits at spaces and honours quotes."""
    return f"#SBATCH --{name}" if value is None else f"#SBATCH --{name}={shlex.quote(value)}"
