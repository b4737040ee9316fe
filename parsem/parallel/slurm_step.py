"""Tell a task of a SLURM step from a process that only inherited a step's variables.

`srun -n 2 --pty bash` starts two shells. The first gets the terminal, and the second ends at once. A command typed
into the first sees exactly the variables of rank 0 of 2, but no rank 1 will ever join it. A batch script that is
submitted from that shell inherits the same variables. The environment cannot tell these from a real launch, such as
`srun -n 2 --pty parsem solve` or `srun -n 2 wrapper.sh`, so this module looks at the process tree in /proc.
"""

import os
import signal
import sys
from dataclasses import dataclass
from pathlib import Path

_PROC = Path("/proc")


@dataclass(frozen=True)
class _Process:
    """What Linux tells about a process."""

    parent: int
    has_terminal: bool
    has_job_control: bool  # it ignores SIGTSTP, as every interactive shell does so that Ctrl-Z stops only its commands
    command: tuple[str, ...]


def is_interactive_or_batch() -> bool:
    """Tell whether this process, which has the variables of a step's rank 0, is nevertheless on its own. Local."""
    task_pid = os.environ.get("SLURM_TASK_PID", "")  # the process that SLURM itself started
    task = _read_process(int(task_pid)) if task_pid.isdecimal() else None
    if task is not None and _is_batch_script(task):
        return True
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    if task is None:
        return True  # nothing more is known, and --pty nearly always runs a shell
    if not task.has_terminal:
        return False  # a new step, which inherited SLURM_PTY_PORT from the shell that started it
    return _is_interactive_python() or not _started_by_scripts_only(int(task_pid))


def _is_batch_script(task: _Process) -> bool:
    """SLURM runs its copy of the script, `slurm_script`, under a daemon titled "slurmstepd: [12.batch]".

    Either sign may be missing: a script may end with `exec`, and a site may hide root's processes.
    """
    daemon = _read_process(task.parent)
    if daemon is not None and daemon.command[0].rstrip().endswith(".batch]"):
        return True
    return any(word.endswith("/slurm_script") for word in task.command[:3])


def _is_interactive_python() -> bool:
    """Python's own prompt, IPython and Jupyter all define sys.ps1."""
    return hasattr(sys, "ps1")


def _started_by_scripts_only(task_pid: int) -> bool:
    """Tell whether this process is the task, or descends from it with no interactive shell in between."""
    pid, process = os.getpid(), _read_process(os.getpid())
    while process is not None and pid != task_pid:
        pid, process = process.parent, _read_process(process.parent)
        if process is not None and process.has_job_control:
            return False
    return process is not None  # a process under tmux or nohup may not descend from the task at all


def _read_process(pid: int) -> _Process | None:
    """Return None if the process is gone or hidden."""
    try:
        status = (_PROC / str(pid) / "stat").read_text(errors="replace")
        command = (_PROC / str(pid) / "cmdline").read_text(errors="replace")
    except OSError:
        return None
    # proc(5) numbers the fields from 1. Field 2 is the program's name, in parentheses, and may hold spaces.
    fields = dict(enumerate(status.rpartition(")")[2].split(), start=3))
    ignored_signals = int(fields[33])
    return _Process(
        parent=int(fields[4]),
        has_terminal=int(fields[7]) != 0,
        has_job_control=bool(ignored_signals >> (signal.SIGTSTP - 1) & 1),
        command=tuple(command.split("\0")),
    )
