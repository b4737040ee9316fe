"""The memory that a rank needs, the group size that follows from it, and the refusal of a job that cannot fit.

How much memory a rank has is a question for the operating system, which `parsem.parallel.memory` answers.
"""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass

from parsem.errors import InputError
from parsem.messages import setting
from parsem.run.tasks import Task

# Python with NumPy, SciPy, HDF5, MPI and PETSc loaded, and the small watchdog process. A round figure from measurement.
INTERPRETER_BYTES = 150e6
# The arrays of a slice: index, eigenvalue, error, boundary integral and up to three labels, of 8 bytes each.
_BYTES_PER_EIGENVALUE = 56
# A finished slice exists as arrays, as the image of its file, and in temporary copies while it is hashed or gathered.
_COPIES_OF_A_SLICE = 3
# The arrays that `parsem.solve` returns exist as slices, as the messages that bring them to rank 0, and joined.
_COPIES_OF_A_RESULT = 3
# A slice's record and task as Python objects, and their copies in messages. A round figure above the measured size.
_BYTES_PER_RECORD = 1500


@dataclass(frozen=True)
class MemoryNeed:
    """The bytes that a group of ranks holds while it solves one slice, by how they are spread over its ranks."""

    repeated: float  # what every rank holds in full, however large the group is; the interpreter is included
    divisible: float  # what the group shares out, in total
    largest_part: float = 0.0  # the largest piece of `divisible` that cannot be split, such as one element

    def per_rank(self, group_size: int) -> float:
        """Return the bytes of the most heavily loaded rank in a group of G: R + D/G + L (1 - 1/G).

        R, D and L are the three fields. Elements are shared out by repeated bisection, and each cut misses its aim by
        at most L/2, so a rank exceeds the mean D/G by at most L (1/2 + 1/4 + ...) = L (1 - 1/G). The need is R + D on
        one rank, and never falls below R + L, even with more ranks than elements.
        """
        return self.repeated + self.largest_part + (self.divisible - self.largest_part) / group_size

    def smallest_group(self, available: float) -> int | None:
        """Return the fewest ranks that hold the slice with `available` bytes each, or None if no number does."""
        if self.per_rank(1) <= available:
            return 1
        room = available - self.repeated - self.largest_part
        return math.ceil((self.divisible - self.largest_part) / room) if room > 0 else None


def memory_need(
    tasks: Sequence[Task], cooperative: bool, eigenfunctions: Sequence[int], dimension: int, returns_arrays: bool
) -> MemoryNeed:
    """Return the need of a job with these tasks: the most that any one task needs, plus what lasts for the whole job.

    The ranks of a `cooperative` method share the work but each holds the whole result, so nothing is divisible.
    `eigenfunctions` are the indices of those that are to be stored. Rank 0 of a group also holds the finished slice,
    and rank 0 of the job a record of every slice; both count as repeated, since the need is that of the fullest rank.
    """
    wanted = sorted(eigenfunctions)
    repeated = divisible = largest_part = lasting = 0.0
    for task in tasks:
        cost, count = task.cost, task.last - task.first + 1
        functions = bisect.bisect_right(wanted, task.last) - bisect.bisect_left(wanted, task.first)
        bytes_per_function = 8 * (dimension + 1) * (cost.eigenfunction_nodes or cost.unknowns)  # points and values
        finished_slice = _COPIES_OF_A_SLICE * (count * _BYTES_PER_EIGENVALUE + functions * bytes_per_function)
        on_every_rank = cost.memory if cooperative else cost.repeated_memory
        repeated = max(repeated, on_every_rank + finished_slice)
        divisible = max(divisible, cost.memory - on_every_rank)
        largest_part = max(largest_part, cost.largest_part)
        returned = _COPIES_OF_A_RESULT * count * _BYTES_PER_EIGENVALUE if returns_arrays else 0
        lasting += len(task.sigmas) * (_BYTES_PER_RECORD + returned)
    return MemoryNeed(INTERPRETER_BYTES + lasting + repeated, divisible, min(largest_part, divisible))


def smallest_divisor(need: MemoryNeed, available: float, ranks: int) -> int:
    """Return the smallest group size that divides `ranks` and holds the slice, or `ranks` if none does."""
    fewest = need.smallest_group(available) or ranks
    return next((size for size in range(fewest, ranks) if ranks % size == 0), ranks)


def check_fit(need: MemoryNeed, available: float, group_size: int, last: int, can_share: bool) -> None:
    """Raise InputError, with a remedy, if a rank of this group needs more than `available` bytes.

    `last` is the highest index, for the message. `can_share` tells whether the method and the engine can spread a
    slice over several ranks.
    """
    per_rank = need.per_rank(group_size)
    if per_rank <= available:
        return
    raise InputError(
        f"the slice at index {last} needs about {size_text(per_rank)} of memory per rank in a group of {group_size}, "
        f"and a rank has {size_text(available)} here. {remedy(need, available, can_share)}. Or ask for fewer "
        "eigenvalues, a lower degree or a looser tolerance."
    )


def remedy(need: MemoryNeed, available: float, can_share: bool) -> str:
    """Return a sentence, without its full stop, on how to make room for a slice that does not fit."""
    fewest = need.smallest_group(available)
    if fewest is None:
        least = size_text(need.repeated + need.largest_part)
        return f"A rank needs {least} in a group of any size, so start fewer ranks per node, or ask for more memory"
    if can_share:
        return (
            f"Use a larger group, on more nodes if need be: {setting('group_size', fewest)} or more, with this much "
            "memory per rank"
        )
    return f"Use a node with more memory, or a larger group with {setting('engine', 'slepc')} and a method with a mesh"


def size_text(size: float) -> str:
    """Return a number of bytes in decimal units, such as "150 MB" or "3.2 GB"."""
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"
