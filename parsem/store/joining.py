"""Joining the slices of one sigma, which may overlap, with only the slices at the current index in memory."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from parsem.errors import IncompleteError
from parsem.messages import run_again
from parsem.store.names import Key
from parsem.store.ranges import Range, merged, sigma_text, spelled, without
from parsem.store.slice_file import SliceRecord, slice_name
from parsem.store.summary import Summary, Values


class JoinedSlices:
    """The finished slices of one sigma, as one spectrum.

    `load` returns the arrays of a slice. Where two slices overlap, as they may if two jobs filled the folder, they
    must agree, and each index takes the eigenvalue with the smaller error estimate.
    """

    def __init__(self, sigma: float, records: Iterable[SliceRecord], load: Callable[[SliceRecord], Values]) -> None:
        self.sigma = sigma
        self.records = sorted(records, key=lambda record: (record.first, -record.last))
        self.ranges = merged((record.first, record.last) for record in self.records)
        self._load = load
        self._loaded: dict[Key, Values] = {}

    def summary(self, ranges: list[Range]) -> Summary:
        """Return the summary of these indices. Only slices that overlap, or that are needed in part, are loaded."""
        total = Summary(self.sigma)
        for first, last, holders in self._segments(ranges):
            if len(holders) == 1 and (holders[0].first, holders[0].last) == (first, last):
                part = holders[0].summary
            else:
                values, disagreement = self._best_values(first, last, holders)
                part = Summary.of(values)
                part = replace(part, inconsistency=disagreement or part.inconsistency)
            total = total.followed_by(part)
        return total

    def values(self, ranges: list[Range]) -> Iterator[Values]:
        """Yield the eigenvalues of these indices, in ascending pieces. `summary` tells whether they are consistent."""
        for first, last, holders in self._segments(ranges):
            yield self._best_values(first, last, holders)[0]

    def _segments(self, ranges: list[Range]) -> Iterator[tuple[int, int, list[SliceRecord]]]:
        """Cut `ranges` at every end of a slice, and yield each segment's first and last index and its slices."""
        if missing := without(ranges, self.ranges):
            raise IncompleteError(
                f"missing: {spelled(missing)} for sigma = {sigma_text(self.sigma)}. {run_again()} to resume."
            )
        starts = {index for record in self.records for index in (record.first, record.last + 1)}
        waiting = self.records[::-1]
        holders: list[SliceRecord] = []
        for low, high in merged(ranges):
            inner = sorted(start for start in starts if low < start <= high)
            for first, stop in itertools.pairwise([low, *inner, high + 1]):
                while waiting and waiting[-1].first <= first:
                    holders.append(waiting.pop())
                holders = [record for record in holders if record.last >= first]
                yield first, stop - 1, list(holders)

    def _best_values(self, first: int, last: int, holders: list[SliceRecord]) -> tuple[Values, str]:
        """Return the most accurate values of a segment, and a message if two of its slices disagree."""
        # A long slice may span many segments, so it stays loaded until a segment no longer needs it.
        self._loaded = {record.key: self._loaded[record.key] for record in holders if record.key in self._loaded}
        for record in holders:
            if record.key not in self._loaded:
                self._loaded[record.key] = self._load(record)
        parts = {key: values.between(first, last) for key, values in self._loaded.items()}
        disagreements = (_disagreement(*one, *other) for one, other in itertools.combinations(parts.items(), 2))
        best, *others = (parts[record.key] for record in holders)
        for other in others:
            best = _more_accurate(best, other)
        return best, next(filter(None, disagreements), "")


def _disagreement(one_key: Key, one: Values, other_key: Key, other: Values) -> str:
    """Return a message if |λ - λ'| > max(e + e', tolerance) max(|λ|, 1/diameter²) at some index, and else ""."""
    allowed = np.maximum(one.errors + other.errors, one.tolerance) * one.scales
    clashes = np.flatnonzero(abs(one.eigenvalues - other.eigenvalues) > allowed)
    if not len(clashes):
        return ""
    row = clashes[0]
    return (
        f"the slices {slice_name(*one_key)} and {slice_name(*other_key)} overlap and disagree: eigenvalue "
        f"{one.first + row} is {one.eigenvalues[row]:.15g} in one and {other.eigenvalues[row]:.15g} in the other. "
        "Delete both and resume the run."
    )


def _more_accurate(one: Values, other: Values) -> Values:
    """Return, index by index, the entries with the smaller error estimate. Only labels that both have are kept."""
    better = other.errors < one.errors
    shared = [name for name in one.labels if name in other.labels]
    return replace(
        one,
        eigenvalues=np.where(better, other.eigenvalues, one.eigenvalues),
        errors=np.where(better, other.errors, one.errors),
        boundary_integrals=np.where(better, other.boundary_integrals, one.boundary_integrals),
        labels={name: np.where(better, other.labels[name], one.labels[name]) for name in shared},
    )
