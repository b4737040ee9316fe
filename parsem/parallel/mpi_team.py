"""A team on an MPI communicator. Importing this module does not start MPI."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from parsem.arrays import Floats
from parsem.parallel.team import T, Team


class MpiTeam(Team):
    """The ranks of an mpi4py communicator. `Team` describes the methods; Python objects travel by pickle."""

    def __init__(self, comm: Any) -> None:
        self.comm = comm
        self.rank = comm.Get_rank()
        self.size = comm.Get_size()

    def sum(self, values: Floats) -> Floats:
        if self.size == 1:
            return values
        # MPI does not promise the same bits on every rank from Allreduce, and the ranks branch on these sums.
        mine = np.array(values, order="C")
        total = np.empty_like(mine)
        self.comm.Reduce(mine, total)
        self.comm.Bcast(total)
        return total

    def allgather(self, item: T) -> list[T]:
        return self.comm.allgather(item)

    def gather(self, item: T) -> list[T]:
        return self.comm.gather(item) or []

    def broadcast(self, item: T) -> T:
        return self.comm.bcast(item)

    def alltoall(self, items: Sequence[T]) -> list[T]:
        return self.comm.alltoall(list(items))

    def exchange(self, rows: Floats, sent: Sequence[int], received: Sequence[int]) -> Floats:
        width = math.prod(rows.shape[1:])
        result = np.empty((sum(received), *rows.shape[1:]), rows.dtype)
        self.comm.Alltoallv(
            [np.ascontiguousarray(rows), [width * count for count in sent]],
            [result, [width * count for count in received]],
        )
        return result

    def split(self, colour: int) -> "MpiTeam":
        return MpiTeam(self.comm.Split(colour, self.rank))
