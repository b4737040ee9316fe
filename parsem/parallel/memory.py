"""Measure how much memory a rank may use, in bytes. What a slice needs is modelled in `run/memory_need.py`."""

import math
import os
import socket
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from parsem.parallel.launcher import environment_integer
from parsem.parallel.team import Team

_MEBIBYTE = 2**20  # SLURM's unit
_SECONDS_TO_ASK_SLURM = 10


def rank_memory(world: Team) -> float:
    """Return the least memory that any rank has, if the ranks on a node share its memory evenly. Collective."""
    reports = world.allgather((socket.gethostname(), node_memory(), _process_limit()))
    ranks_on = Counter(host for host, _, _ in reports)
    return min(min(of_node / ranks_on[host], of_process) for host, of_node, of_process in reports)


def share_of_this_machine(ranks: int) -> float:
    """Return what each of `ranks` would have on nodes like this one, with at most one rank per core. Local."""
    return min(node_memory() / min(ranks, os.cpu_count() or 1), _process_limit())


def node_memory() -> float:
    """Return what this job may use on this node: the least of the hardware, the control groups and SLURM. Local."""
    return float(min(_physical_memory(), _slurm_limit(), *cgroup_limits()))


def cgroup_limits(listing: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> Iterator[int]:
    """Yield the memory limits of this process's control group and of the groups above it, in versions 1 and 2."""
    for line in listing.read_text().splitlines() if listing.exists() else []:
        _, controllers, group = line.split(":", 2)
        if not controllers:
            hierarchy, file_name = root, "memory.max"
        elif "memory" in controllers.split(","):
            hierarchy, file_name = root / "memory", "memory.limit_in_bytes"
        else:
            continue
        own_group = Path(group.lstrip("/"))
        for folder in (own_group, *own_group.parents):
            with suppress(OSError, ValueError):  # a container hides the upper groups, and "max" means no limit
                yield int((hierarchy / folder / file_name).read_text())


def _slurm_limit() -> float:
    """Return what SLURM granted on this node, or infinity outside a job and for --mem=0, which means everything."""
    per_node, per_cpu = environment_integer("SLURM_MEM_PER_NODE"), environment_integer("SLURM_MEM_PER_CPU")
    if per_node is not None and per_cpu is not None:
        # A job has only one of them. The other is inherited from the allocation inside which it was submitted.
        record = _job_record()
        if "MinMemoryCPU=" in record:
            per_node = None
        elif "MinMemoryNode=" in record:
            per_cpu = None
    cpus = environment_integer("SLURM_CPUS_ON_NODE") or 0
    return _MEBIBYTE * min(per_node or math.inf, (per_cpu or 0) * cpus or math.inf)


def _job_record() -> str:
    """Return what `scontrol` says about this job, or nothing if it does not answer."""
    try:
        command = ["scontrol", "show", "job", os.environ["SLURM_JOB_ID"]]
        return subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, errors="replace", timeout=_SECONDS_TO_ASK_SLURM
        ).stdout
    except (KeyError, OSError, subprocess.TimeoutExpired):
        return ""


def _physical_memory() -> float:
    """Return the node's memory, or infinity if the system does not tell."""
    if sys.platform == "win32":
        import ctypes

        kibibytes = ctypes.c_ulonglong()
        if ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kibibytes)):
            return 1024 * kibibytes.value
    elif hasattr(os, "sysconf"):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return math.inf


def _process_limit() -> float:
    """Return the limit of `ulimit -v` or `ulimit -d` on this process, or infinity."""
    try:
        import resource
    except ImportError:  # Windows has no such limits
        return math.inf
    limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=math.inf)
