import heapq
import itertools
import random

import pytest

from parsem.run.claims import Claims, turns
from parsem.run.shards import divide
from parsem.run.tasks import equal_stretches, seconds_in_turn, split_for, tasks_for
from parsem.store.ranges import common, length, merged, without
from tests.run.staged import Staged

METHOD = Staged()


def pairs(tasks):
    return sorted((sigma, n) for task in tasks for sigma in task.sigmas for n in range(task.first, task.last + 1))


def test_range_arithmetic_is_that_of_sets():
    rng = random.Random(1)

    def members(ranges):
        return {n for first, last in ranges for n in range(first, last + 1)}

    for _ in range(300):
        one, other = ([(a := rng.randint(1, 40), a + rng.randint(-1, 9)) for _ in range(4)] for _ in range(2))
        assert members(without(one, other)) == members(one) - members(other)
        assert members(common(one, other)) == members(one) & members(other)
        assert length(one) == len(members(one))
        assert all(a[1] + 1 < b[0] for a, b in itertools.pairwise(merged(one)))


def test_tasks_lie_on_the_grid_and_sigmas_share_them():
    tasks = tasks_for(METHOD, {0.0: [(5, 30)], 1.0: [(11, 25)]})
    assert [(t.first, t.last, t.sigmas) for t in tasks] == [
        (5, 10, (0.0,)),
        (11, 20, (0.0, 1.0)),
        (21, 25, (1.0,)),
        (21, 30, (0.0,)),
    ]


def test_tasks_are_split_only_for_idle_groups():
    tasks = tasks_for(METHOD, {0.0: [(1, 200)], 1.0: [(1, 200)]})
    assert split_for(METHOD, tasks, 2) == tasks
    split = split_for(METHOD, tasks, 40)
    assert len(split) == 40 and pairs(split) == pairs(tasks)


def test_a_lone_slice_is_halved_unless_it_holds_eigenfunctions():
    method = Staged()
    method.slice_ends = lambda last: [500]
    tasks = tasks_for(method, {0.0: [(1, 200)]})
    assert len(split_for(method, tasks, 3)) >= 3
    assert pairs(split_for(method, tasks, 3)) == pairs(tasks)
    assert split_for(method, tasks, 3, whole=[7]) == tasks


@pytest.mark.parametrize("shards", [1, 2, 3, 7, 50])
def test_shards_share_out_the_request_whatever_the_order_of_sigma(shards):
    request = {1.0: [(3, 137)], 0.0: [(3, 137)]}
    shares = divide(METHOD, request, shards)
    assert pairs(task for share in shares for task in tasks_for(METHOD, share)) == pairs(tasks_for(METHOD, request))
    assert all(any(share.values()) for share in shares)
    assert shares == divide(METHOD, dict(reversed(request.items())), shards)


def test_stretches_are_as_even_as_any():
    tasks = tasks_for(METHOD, {0.0: [(1, 150)]})
    best = min(
        max(map(seconds_in_turn, (tasks[:a], tasks[a:b], tasks[b:]))) for a, b in itertools.combinations(range(15), 2)
    )
    assert max(map(seconds_in_turn, equal_stretches(tasks, 3))) == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("slowness", [(1, 1), (1, 1.2), (3, 1), (1, 3), (1, 1.1, 0.9, 1.3)])
def test_groups_end_together_though_the_model_is_wrong(tmp_path, slowness):
    tasks = tasks_for(METHOD, {0.0: [(1, 130 * len(slowness))]})
    numbers = range(len(tasks))
    streams = [
        turns(tasks, numbers, group, len(slowness), Claims(tmp_path / "claims")) for group in range(len(slowness))
    ]
    taken = [[] for _ in slowness]
    clocks = [(0.0, group) for group in range(len(slowness))]
    while clocks:
        now, group = heapq.heappop(clocks)
        if (number := next(streams[group], None)) is not None:
            taken[group].append(tasks[number])
            heapq.heappush(clocks, (slowness[group] * seconds_in_turn(taken[group]), group))
    assert pairs(sum(taken, [])) == pairs(tasks)
    ideal = seconds_in_turn(tasks) / sum(1 / factor for factor in slowness)
    assert now < ideal * (
        1.08 if max(slowness) < 2 else 1.15
    )  # fixed shares lose 100% where a group is 3 times as slow


def test_a_claim_is_given_once_and_survives_a_sweep(tmp_path):
    one, other = Claims(tmp_path / "claims"), Claims(tmp_path / "claims")
    assert one.take(1) and not other.take(1)
    (tmp_path / "claims/taken-1").unlink()
    (tmp_path / "claims").rmdir()
    assert other.take(2)
