"""The end of a job: collecting what the groups solved, checking it as a whole, and tidying the run folder."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from parsem.arrays import Ints
from parsem.errors import IncompleteError, ParsemError
from parsem.messages import run_again
from parsem.methods.interface import BoundaryFunctions, Eigenfunction, Slice
from parsem.parallel.team import Team
from parsem.parallel.world import on_first_rank, wait_for_all
from parsem.run.outcome import Outcome, Spectrum, describe, shortfall
from parsem.run.preparation import Job
from parsem.store.folder import Inventory
from parsem.store.functions import StoredEigenfunctions, read_boundary_functions
from parsem.store.joining import JoinedSlices
from parsem.store.names import Key
from parsem.store.ranges import Range, common, contains, length, merged, spelled, without
from parsem.store.slice_file import SliceRecord
from parsem.store.summary import Values


@dataclass
class Solved:
    """The slices that a group has finished, on its rank 0."""

    keeps_arrays: bool  # whether the job returns them
    records: list[SliceRecord] = field(default_factory=list)
    values: dict[Key, Values] = field(default_factory=dict)
    unstored: dict[Key, Slice] = field(default_factory=dict)  # those with functions that no run folder holds

    def add(self, record: SliceRecord, values: Values, unstored: Slice | None = None) -> None:
        """Keep a slice's record, and its arrays only if they are to be returned."""
        self.records.append(record)
        if self.keeps_arrays:
            self.values[record.key] = values
            if unstored is not None and (record.eigenfunctions or record.has_boundary_functions):
                self.unstored[record.key] = replace(unstored, outline=None)


def collect(job: Job, own: Solved, return_arrays: bool, world: Team) -> Outcome:
    """Return the outcome of the job on every rank, or raise on every rank if it is inconsistent. Collective."""
    wait_for_all(world)  # asleep, whereas a gather would spin while other groups still work
    solved = world.gather(own)
    values = {key: arrays for some in solved for key, arrays in some.values.items()}
    # A slice that was solved again, for the sake of its functions, replaces the one that was found.
    newest = {record.key: record for some in [job.found.valid, *(s.records for s in solved)] for record in some}
    inventory = Inventory(list(newest.values()), job.found.damaged)

    def load(record: SliceRecord) -> Values:
        if record.key in values:
            return values[record.key]
        assert job.store is not None
        return job.store.load(job.header, record)

    records = inventory.by_sigma()
    joined = [JoinedSlices(sigma, records.get(sigma, []), load) for sigma in job.share]  # empty except on rank 0
    descriptions, missed = on_first_rank(world, lambda: _conclude(job, inventory, joined))
    unstored = {key: piece for some in solved for key, piece in some.unstored.items()}
    spectra = [_spectrum(job, slices, unstored, world) for slices in joined] if return_arrays else []
    return Outcome(descriptions, missed, spectra)


def _conclude(job: Job, inventory: Inventory, joined: list[JoinedSlices]) -> tuple[list[str], str]:
    """Tidy the folder, check the job's share, and return a line for each sigma and the shortfall. On rank 0."""
    if job.store is not None:
        job.store.drop_replaced(job.header, inventory)
        job.store.tidy()
    summaries = []
    for slices in joined:
        share = job.share[slices.sigma]
        summary = slices.summary(share)
        # The check extends to the slice on either side of the share, which another shard may have solved.
        beside = [index for first, last in merged(share) for index in (first - 1, last + 1)]
        neighbours = [(r.first, r.last) for r in slices.records if any(r.first <= n <= r.last for n in beside)]
        if inconsistency := (slices.summary(share + neighbours) if neighbours else summary).inconsistency:
            raise ParsemError(inconsistency)
        summaries.append(summary)
    descriptions = [describe(summary, job.share[summary.sigma]) for summary in summaries]
    return descriptions, shortfall(summaries, job.problem.tolerance, inventory.valid)


def _spectrum(job: Job, slices: JoinedSlices, unstored: dict[Key, Slice], world: Team) -> Spectrum:
    """Join the arrays of one sigma on rank 0, and return them on every rank. Collective."""
    ranges = merged(job.share[slices.sigma])
    columns: dict[str, Any] = {}

    def join() -> list[str]:
        columns.update(_columns(slices.values(ranges), length(ranges)))
        return list(columns)

    # Column by column, since a broadcast makes a copy of what it sends.
    shared: dict[str, Any] = {name: world.broadcast(columns.get(name)) for name in on_first_rank(world, join)}
    return Spectrum(
        sigma=slices.sigma,
        indices=_indices(ranges),
        eigenvalues=shared.pop("eigenvalues"),
        errors=shared.pop("errors"),
        boundary_integrals=shared.pop("boundary_integrals"),
        labels={name.removeprefix("labels/"): column for name, column in shared.items()},
        tolerance=job.problem.tolerance,
        method=job.header.method,
        engine=job.solver.engine_name,
        attributes=on_first_rank(world, lambda: job.attributes(slices.sigma)),
        boundary_functions=on_first_rank(world, lambda: _boundary_functions(job, slices, unstored)),
        _eigenfunctions=on_first_rank(world, lambda: _eigenfunctions(job, slices, unstored)),
    )


def _eigenfunctions(job: Job, slices: JoinedSlices, unstored: dict[Key, Slice]) -> Mapping[int, Eigenfunction]:
    """Return the eigenfunctions of one sigma by index. Those of a run folder stay there until they are used."""
    keys = {index: record.key for record in slices.records for index in record.eigenfunctions}
    keys = {index: key for index, key in sorted(keys.items()) if contains(job.share[slices.sigma], index)}
    if job.store is None:
        return {index: unstored[key].eigenfunctions[index] for index, key in keys.items()}
    return StoredEigenfunctions({index: job.store.slice_path(*key).absolute() for index, key in keys.items()})


def _boundary_functions(job: Job, slices: JoinedSlices, unstored: dict[Key, Slice]) -> tuple[BoundaryFunctions, ...]:
    """Return blocks that hold each index of one sigma once, in ascending order, if they were asked for."""
    blocks, lacking = [], merged(job.share[slices.sigma]) if job.problem.boundary_functions else []
    for record in slices.records:
        if record.has_boundary_functions and (ranges := common(lacking, [(record.first, record.last)])):
            if job.store is None:
                whole = unstored[record.key].boundary_functions
            else:
                whole = read_boundary_functions(job.store.slice_path(*record.key))
            assert whole is not None
            blocks += [whole.between(first, last) for first, last in ranges]
            lacking = without(lacking, ranges)
    if lacking:  # another job has replaced a slice meanwhile
        raise IncompleteError(f"the boundary functions {spelled(lacking)} are missing. {run_again()} to resume.")
    return tuple(blocks)


def _columns(parts: Iterable[Values], count: int) -> dict[str, Any]:
    """Return the parts' arrays end to end, `count` entries each. Only the labels that all parts have are kept."""
    arrays = {name: np.empty(count) for name in ("eigenvalues", "errors", "boundary_integrals")}
    labels: dict[str, Any] = {}
    start = 0
    for part in parts:
        rows = slice(start, start + len(part.eigenvalues))
        if start == 0:
            labels = {name: np.empty(count, column.dtype) for name, column in part.labels.items()}
        labels = {name: column for name, column in labels.items() if name in part.labels}
        for name, column in arrays.items():
            column[rows] = getattr(part, name)
        for name, column in labels.items():
            column[rows] = part.labels[name]
        start = rows.stop
    return arrays | {f"labels/{name}": column for name, column in labels.items()}


def _indices(ranges: list[Range]) -> Ints:
    return np.concatenate([np.arange(0), *(np.arange(first, last + 1) for first, last in ranges)])
