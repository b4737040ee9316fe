"""The ranks that work on one slice together. This class is a team of one; `MpiTeam` is any other."""

from collections.abc import Sequence
from typing import Any, TypeVar

from parsem.arrays import Floats

T = TypeVar("T")


class Team:
    """Every method is collective."""

    rank = 0
    size = 1
    comm: Any = None  # the mpi4py communicator, for PETSc

    def sum(self, values: Floats) -> Floats:
        return values

    def allgather(self, item: T) -> list[T]:
        return [item]

    def gather(self, item: T) -> list[T]:
        """All the items on rank 0, none elsewhere."""
        return [item]

    def broadcast(self, item: T) -> T:
        """Rank 0's item."""
        return item

    def alltoall(self, items: Sequence[T]) -> list[T]:
        """Send items[r] to rank r; return what each rank sent here."""
        return list(items)

    def exchange(self, rows: Floats, sent: Sequence[int], received: Sequence[int]) -> Floats:
        """Send the next sent[r] rows to each rank r; return the received[r] rows from each, in order."""
        return rows

    def split(self, colour: int) -> "Team":
        """The team of the ranks that give the same colour."""
        return self
