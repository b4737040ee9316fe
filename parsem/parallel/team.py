"""The interface through which the numerical code communicates."""

from collections.abc import Sequence
from typing import Any, TypeVar

from parsem.arrays import Floats

T = TypeVar("T")


class Team:
    """A set of ranks that work together, such as a whole job or the group that shares one slice.

    This class is the team of one process and needs no MPI; `MpiTeam` implements the same methods on a communicator.
    Code written against it therefore has no separate serial path. Every method is collective.
    """

    rank = 0
    size = 1
    comm: Any = None  # the mpi4py communicator, for PETSc; None without MPI

    def sum(self, values: Floats) -> Floats:
        """Return the elementwise sum over the ranks, with the same bits on each. It may be `values` itself."""
        return values

    def allgather(self, item: T) -> list[T]:
        """Return every rank's item, in the order of the ranks."""
        return [item]

    def gather(self, item: T) -> list[T]:
        """Return every rank's item on rank 0, and an empty list on the others."""
        return [item]

    def broadcast(self, item: T) -> T:
        """Return rank 0's item."""
        return item

    def alltoall(self, items: Sequence[T]) -> list[T]:
        """Send items[r] to rank r, and return what each rank sent here."""
        return list(items)

    def exchange(self, rows: Floats, sent: Sequence[int], received: Sequence[int]) -> Floats:
        """Redistribute the rows of an array, as MPI_Alltoallv does.

        `rows` has the shape (sum(sent), ...): its first sent[0] rows go to rank 0, the next sent[1] to rank 1, and so
        on. The result has the shape (sum(received), ...), with received[r] rows from each rank r in turn.
        """
        return rows

    def split(self, colour: int) -> "Team":
        """Return the team of the ranks that give the same colour, as MPI_Comm_split does."""
        return self
