"""How much memory a rank may use, and the group size that follows from it."""

import os
import resource
import socket
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from parsem.errors import InputError
from parsem.parallel.launcher import environment_integer
from parsem.parallel.team import Team

INTERPRETER_BYTES = 150e6  # Python with NumPy, SciPy, HDF5, MPI and PETSc loaded


def node_memory() -> float:
    """The bytes that this job may use on this node."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *cgroup_limits()]
    if per_node := environment_integer("SLURM_MEM_PER_NODE"):
        limits.append(per_node * 2**20)
    elif (per_cpu := environment_integer("SLURM_MEM_PER_CPU")) and (cpus := environment_integer("SLURM_CPUS_ON_NODE")):
        limits.append(per_cpu * cpus * 2**20)
    return float(min(limits))


def cgroup_limits(listing: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> Iterator[int]:
    """Those of this process's control group and of the groups above it, in versions 1 and 2."""
    for line in listing.read_text().splitlines() if listing.exists() else []:
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            place = Path(group.lstrip("/"))
            for folder in (place, *place.parents):
                path = (
                    root / "memory" / folder / "memory.limit_in_bytes" if controllers else root / folder / "memory.max"
                )
                with suppress(OSError, ValueError):  # no such level here, or "max"
                    yield int(path.read_text())


def rank_memory(world: Team) -> float:
    """The least that any rank has, if a node's ranks share its memory evenly. Collective."""
    nodes = world.allgather((socket.gethostname(), node_memory(), _process_limit()))
    ranks_on = Counter(host for host, _, _ in nodes)
    return min(min(memory / ranks_on[host], own) for host, memory, own in nodes)


def _process_limit() -> float:
    limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=float("inf"))


def need_of_rank(shared: float, group_size: int) -> float:
    return INTERPRETER_BYTES + shared / group_size


def smallest_group(shared: float, available: float, ranks: int) -> int:
    """The smallest divisor of `ranks` whose ranks can hold a slice; all of them if there is none."""
    sizes = (size for size in range(1, ranks + 1) if ranks % size == 0)
    return next((size for size in sizes if need_of_rank(shared, size) <= available), ranks)


def check_fit(shared: float, available: float, group_size: int, last: int, can_share: bool) -> None:
    need = need_of_rank(shared, group_size)
    if need <= available:
        return
    room = available - INTERPRETER_BYTES
    if room <= 0:
        cure = "Start fewer ranks on each node, or ask for more memory"
    elif can_share:
        cure = (
            f"Use a larger group, on more nodes if need be: --group-size {int(shared / room) + 1} or more, with this "
            "much memory for each rank"
        )
    else:
        cure = "Use a node with more memory, or a larger group with --method element and --engine slepc"
    raise InputError(
        f"the slice at index {last} needs about {size_text(need)} of memory a rank in a group of {group_size}, and a "
        f"rank has {size_text(available)} here. {cure}. Or ask for fewer eigenvalues, a lower degree or a looser "
        "tolerance."
    )


def size_text(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def share_of_this_machine(ranks: int) -> float:
    """For a plan: what each rank would have on nodes like this one, with no more ranks than cores."""
    return min(node_memory() / min(ranks, os.cpu_count() or 1), _process_limit())
