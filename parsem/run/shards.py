"""Dividing a request among shards: independent jobs that fill one folder and never communicate.

The first shard divides the request by the cost model and stores the division, and all later ones read it. So a change
of the model, the machine or the version never moves the boundaries of a run in progress.

parsem 0.1.0 stored no division, and a stored one may be lost. The boundaries that the earlier shards used are then
unknown, and a shard that solved only its share by today's model could leave a hole. Instead it solves that share first,
and then whatever else the request still lacks.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from parsem.messages import say
from parsem.methods.interface import Method
from parsem.run.tasks import equal_stretches, split_for, tasks_for
from parsem.store.divisions import Division, divided_request, division_name, read_division
from parsem.store.folder import Inventory, Store
from parsem.store.hdf5 import DamagedFile
from parsem.store.ranges import Range, Request, by_sigma, lacking


@dataclass(frozen=True)
class Assignment:
    """What one job is to solve."""

    share: Request  # the indices that it answers for, with an entry for every sigma of the request
    # Empty, unless the shards' boundaries are unknown and `share` is the whole request. Then it holds the order of
    # work: this shard's likely share, followed by those of the others.
    likely_shares: Division = ()


def divide(method: Method, request: Request, shards: int) -> list[Request]:
    """Return the share of each shard: consecutive slices, of about equal modelled time."""
    if shards == 1:
        return [request]
    tasks = split_for(method, tasks_for(method, dict(sorted(request.items()))), shards, insist=True)
    return [
        by_sigma((sigma, task.first, task.last) for task in stretch for sigma in task.sigmas)
        for stretch in equal_stretches(tasks, shards)
    ]


def assign(
    store: Store | None, method: Method, request: Mapping[float, Range], shard: tuple[int, int], found: Inventory
) -> Assignment:
    """Return the work of shard number `shard[0]` of `shard[1]`, and record the request and its division. Local.

    `found` holds the valid slices of the request's sigmas.
    """
    number, shards = shard
    whole = {sigma: [indices] for sigma, indices in request.items()}
    if store is None or shards == 1:
        if store is not None:
            store.record_request(request, "")
        return Assignment(whole)
    name = division_name(request, shards)
    division, is_binding = _division(store, name, method, request, shards, found)
    store.record_request(request, name)  # after the division, so that a request never names one that is yet to come
    if is_binding:
        return Assignment({sigma: division[number].get(sigma, []) for sigma in request})
    return Assignment(whole, [*division[number:], *division[:number]])


def _division(
    store: Store, name: str, method: Method, request: Mapping[float, Range], shards: int, found: Inventory
) -> tuple[Division, bool]:
    """Return the division of the request, and whether every shard of the run is known to follow it."""
    whole = {sigma: [indices] for sigma, indices in request.items()}
    # Asked first: in the other order, a shard that starts at the same moment could write both files in between.
    may_have_started = _may_have_started(store, name, request)
    try:
        if (stored := read_division(store.division_path(name))) is not None:
            covered = divided_request(stored)
            if len(stored) != shards or lacking(whole, covered) or lacking(covered, whole):
                raise DamagedFile("it divides another request than its name says")
            return stored, True
        modelled = divide(method, whole, shards)
        if may_have_started and not _is_confirmed(modelled, method, found):
            return modelled, False
        return store.record_division(name, modelled), True
    except DamagedFile as damage:
        say(f"parsem: {store.division_path(name)} is damaged: {damage}. It is not used.")
        return divide(method, whole, shards), False


def _may_have_started(store: Store, name: str, request: Mapping[float, Range]) -> bool:
    """Return whether shards may already have worked on this request under a division of this name, stored or not."""
    stored = [store.request_file(sigma, *indices) for sigma, indices in request.items()]
    return all(file is not None and file.division in (None, name) for file in stored)


def _is_confirmed(division: Division, method: Method, found: Inventory) -> bool:
    """Return whether the finished slices show every boundary of the division, so that the earlier shards used it.

    They do if they are exactly the slices of every second shard. A weaker match could be a coincidence, with the same
    boundaries under other shard numbers.
    """
    finished = {record.key for record in found.valid}
    for shares in (division[0::2], division[1::2]):
        tasks = [task for share in shares for task in tasks_for(method, share)]
        if finished and finished == {(sigma, task.first, task.last) for task in tasks for sigma in task.sigmas}:
            return True
    return False


def unfinished_shards(division: Division, missing: Request) -> list[int]:
    """Return the numbers of the shards whose shares hold some of the missing indices."""
    return [number for number, share in enumerate(division) if lacking(share, missing) != lacking(share, {})]
