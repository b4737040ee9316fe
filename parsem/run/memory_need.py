"""The memory that a rank needs, the group size that follows from it, and the refusal of a job that cannot fit.

How much memory a rank has is a question for the operating system, which `parsem.parallel.memory` answers.
"""

import math
from dataclasses import dataclass

from parsem.errors import InputError

# Python with NumPy, SciPy, HDF5, MPI and PETSc loaded. A round figure above the measured resident size.
INTERPRETER_BYTES = 150e6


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
            f"Use a larger group, on more nodes if need be: --group-size {fewest} or more, with this much memory "
            "per rank"
        )
    return "Use a node with more memory, or a larger group with --method element and --engine slepc"


def size_text(size: float) -> str:
    """Return a number of bytes in decimal units, such as "150 MB" or "3.2 GB"."""
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"
