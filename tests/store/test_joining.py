"""Joining slices one at a time gives what joining whole arrays would."""

import itertools
import weakref

import numpy as np
import pytest

from parsem.errors import IncompleteError
from parsem.store.joining import JoinedSlices
from parsem.store.slice_file import SliceRecord
from parsem.store.summary import Values

TOLERANCE = 1e-8


def values(first, errors):
    """A slice of the spectrum λ_n = n, labelled with its own first index."""
    eigenvalues = np.arange(first, first + len(errors), dtype=float)
    labels = {"source": np.full(len(errors), first)}
    return Values(1.0, first, eigenvalues, np.asarray(errors), 2 * eigenvalues, labels, TOLERANCE, 1.0)


def joined(slices):
    by_range = {(each.first, each.last): each for each in slices}
    records = [SliceRecord.of(each, (), "") for each in by_range.values()]
    return JoinedSlices(1.0, records, lambda record: by_range[record.first, record.last]), list(by_range.values())


@pytest.mark.parametrize("seed", range(40))
def test_overlapping_slices_give_the_best_of_each_index_and_its_summary(seed):
    rng = np.random.default_rng(seed)
    ends = [0, *sorted(rng.choice(np.arange(1, 60), 5, replace=False).tolist()), 60]
    ranges = [(before + 1, last) for before, last in itertools.pairwise(ends)]
    ranges += [tuple(sorted(rng.integers(1, 61, 2).tolist())) for _ in range(seed % 4)]
    whole, slices = joined([values(first, 10 ** rng.uniform(-9, -6, last - first + 1)) for first, last in ranges])
    a, b, c, d = sorted(rng.choice(np.arange(1, 61), 4, replace=False).tolist())
    wanted = [(1, 60)] if seed % 3 == 0 else [(a, b), (c, d)]

    indices = [n for first, last in wanted for n in range(first, last + 1)]
    best = {n: min((s.errors[n - s.first], s.first) for s in slices if s.first <= n <= s.last) for n in indices}
    parts = list(whole.values(wanted))
    assert np.concatenate([part.eigenvalues for part in parts]).tolist() == indices
    assert [pair for part in parts for pair in zip(part.errors, part.labels["source"], strict=True)] == [*best.values()]

    missed = [n for n in indices if best[n][0] > TOLERANCE]
    starts, stops = [n for n in missed if n - 1 not in missed], [n for n in missed if n + 1 not in missed]
    summary = whole.summary(wanted)
    assert (summary.count, summary.lowest, summary.highest) == (len(indices), indices[0], indices[-1])
    assert (summary.missed, summary.missed_range_count) == (len(missed), len(starts))
    assert summary.missed_ranges == tuple(zip(starts, stops, strict=True))[:4]
    assert summary.largest_error == max(best.values())[0] and not summary.inconsistency


def test_a_hole_is_an_error():
    with pytest.raises(IncompleteError, match="missing: 4-5 "):
        joined([values(1, np.zeros(3)), values(6, np.zeros(3))])[0].summary([(1, 8)])


def test_only_the_slices_at_the_current_index_are_in_memory():
    alive, most = weakref.WeakValueDictionary(), []

    def load(record):
        alive[record.first] = (loaded := values(record.first, np.zeros(10))).eigenvalues
        most.append(len(alive))
        return loaded

    records = [SliceRecord.of(values(first, np.zeros(10)), (), "") for first in range(1, 200, 7)]
    assert JoinedSlices(1.0, records, load).summary([(1, 200)]).count == 200
    assert len(most) == len(records) and max(most) == 2
