"""Which shard a task of `shards.sbatch` solves, when arrays are submitted one after another to one folder."""

import random
from fractions import Fraction

import pytest

from parsem.cli.cluster.job_arrays import ArrayTask, shard_of


def submit(folder, job, indices, request="problem"):
    """The shard of each task. SLURM reports a step only for a range that was written with one."""
    step = indices.step if isinstance(indices, range) else 1
    tasks = [ArrayTask(job, index, min(indices), max(indices), step, len(indices)) for index in indices]
    return [shard_of(task, folder, request) for task in tasks]


@pytest.mark.parametrize(
    ("first", "again", "expected"),
    [
        (range(8), [3, 7], [(3, 8), (7, 8)]),
        (range(32), [3, 7], [(3, 32), (7, 32)]),
        (range(8), [5], [(5, 8)]),
        (range(8), range(4, 6), [(4, 8), (5, 8)]),
        (range(8), [0, 2], [(0, 8), (2, 8)]),
        (range(1, 9), [3, 8], [(2, 8), (7, 8)]),
        (range(0, 16, 2), [6, 14], [(3, 8), (7, 8)]),
        (range(8), range(2), [(0, 2), (1, 2)]),  # a smaller array finishes the whole run
        (range(2), range(3), [(0, 3), (1, 3), (2, 3)]),
    ],
)
def test_resubmitted_tasks_repeat_their_shards(tmp_path, first, again, expected):
    assert submit(tmp_path, 1, first) == [(shard, len(first)) for shard in range(len(first))]
    assert submit(tmp_path, 2, again) == expected
    assert submit(tmp_path, 2, again) == expected  # requeued


def test_an_array_with_gaps_and_no_original_solves_all_the_rest(tmp_path):
    submit(tmp_path, 1, range(8), request="another")
    assert submit(tmp_path, 2, [3, 7]) == [(0, 1), None]


@pytest.mark.parametrize("seed", range(30))
def test_resubmitting_what_failed_always_ends_with_a_whole_run(tmp_path, seed):
    rng = random.Random(seed)
    start = rng.randrange(2)
    indices, solved = range(start, start + rng.randint(2, 12)), []
    for job in range(1, 100):
        shards = dict(zip(indices, submit(tmp_path, job, indices), strict=True))
        indices = [index for index, shard in shards.items() if shard and rng.random() < 0.5]
        solved += [shard for index, shard in shards.items() if shard and index not in indices]
        if not indices:
            break
    covered = Fraction(0)
    for low, high in sorted((Fraction(i, n), Fraction(i + 1, n)) for i, n in solved):
        assert low <= covered
        covered = max(covered, high)
    assert covered == 1
