"""The boundary functions of a plane domain: each eigenfunction on the boundary, or its normal derivative there."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from postprocess.arrays import Bools, Floats, Ints
from postprocess.errors import InputError, flag_or_keyword
from postprocess.ranges import describe_ranges, ranges_of

TRACE_ARRAYS = ("values", "points", "normals", "weights", "arc_length", "loop", "part", "dirichlet")


@dataclass(frozen=True)
class Traces:
    """The boundary functions of m consecutive levels, at the q points of one quadrature rule on the whole boundary."""

    first: int  # the index of the first level
    values: Floats  # (m, q): u, or ∂u/∂n where `dirichlet` is true
    points: Floats  # (q, 2)
    normals: Floats  # (q, 2): outward
    weights: Floats  # (q,)
    arc_length: Floats  # (q,): from the start of the point's loop
    loop: Ints  # (q,): 0 for the outer boundary, and then the holes
    part: Ints  # (q,): an index into the run's parts
    dirichlet: Bools  # (q,)


@dataclass(frozen=True)
class StoredTraces:
    """The range of indices of some `Traces`, and how to get them. Those of a run stay on disk until then."""

    first: int
    last: int
    read: Callable[[], Traces]


def has_traces(stored: Sequence[StoredTraces], indices: Ints) -> Bools:
    """Mark the indices whose boundary functions are stored."""
    found = np.zeros(len(indices), bool)
    for block in stored:
        found |= (indices >= block.first) & (indices <= block.last)
    return found


def traces_of(stored: Sequence[StoredTraces], indices: Ints) -> Iterator[Traces]:
    """Yield the boundary functions of these ascending indices, each once, in blocks of consecutive levels.

    Where blocks overlap, the longest is preferred, so that the functions of a multiple eigenvalue stay orthogonal.
    """
    if len(missing := indices[~has_traces(stored, indices)]):
        setting = flag_or_keyword("`parsem solve --boundary-functions`", "boundary_functions=True")
        raise InputError(
            f"The boundary functions for n = {describe_ranges(ranges_of(missing), 4)} are not stored. Solve again "
            f"with {setting}. Only a plane domain has them."
        )
    for block in sorted(stored, key=lambda block: (block.first - block.last, block.first)):
        is_here = has_traces([block], indices)
        if is_here.any():
            traces = block.read()
            for first, last in ranges_of(indices[is_here]):
                yield replace(traces, first=first, values=traces.values[first - block.first : last - block.first + 1])
            indices = indices[~is_here]
