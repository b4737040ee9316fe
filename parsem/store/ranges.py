"""Sets of eigenvalue indices, as lists of ranges (first, last) that include both ends, and their text."""

import bisect
from collections.abc import Iterable, Mapping

Range = tuple[int, int]  # empty if last < first
Request = Mapping[float, list[Range]]  # the indices for each sigma


def merged(ranges: Iterable[Range]) -> list[Range]:
    """Return the same indices as the fewest ranges, ascending."""
    result: list[Range] = []
    for first, last in sorted(ranges):
        if result and first <= result[-1][1] + 1:
            result[-1] = (result[-1][0], max(last, result[-1][1]))
        elif first <= last:
            result.append((first, last))
    return result


def without(ranges: Iterable[Range], removed: Iterable[Range]) -> list[Range]:
    """Return the indices of `ranges` that are not in `removed`."""
    holes = merged(removed)
    result = []
    for first, last in merged(ranges):
        nearest = bisect.bisect_left(holes, first, key=lambda hole: hole[1])
        for start, end in holes[nearest:]:
            if start > last:
                break
            result.append((first, start - 1))
            first = end + 1
        result.append((first, last))
    return merged(result)


def common(ranges: list[Range], others: Iterable[Range]) -> list[Range]:
    """Return the indices that are in both."""
    return without(ranges, without(ranges, others))


def lacking(request: Request, held: Request) -> Request:
    """Return the part of `request` that is not in `held`. A sigma that lacks nothing is left out."""
    gaps = {sigma: without(ranges, held.get(sigma, [])) for sigma, ranges in request.items()}
    return {sigma: ranges for sigma, ranges in gaps.items() if ranges}


def by_sigma(entries: Iterable[tuple[float, int, int]]) -> Request:
    """Return the union of entries (sigma, first, last), by ascending sigma. An empty range still adds its sigma."""
    ranges: dict[float, list[Range]] = {}
    for sigma, first, last in entries:
        ranges.setdefault(sigma, []).append((first, last))
    return {sigma: merged(ranges[sigma]) for sigma in sorted(ranges)}


def length(ranges: Iterable[Range]) -> int:
    """Return the number of distinct indices."""
    return sum(last - first + 1 for first, last in merged(ranges))


def contains(ranges: Iterable[Range], index: int) -> bool:
    """Return whether some range holds the index."""
    return any(first <= index <= last for first, last in ranges)


def spelled(ranges: Iterable[Range], most: int = 8, total: int = 0) -> str:
    """Return text such as "1-20, 25", with at most `most` ranges. `total` counts them, if only the first are given."""
    ranges = merged(ranges)
    words = [f"{first}-{last}" if first < last else str(first) for first, last in ranges[:most]]
    others = max(total, len(ranges)) - len(words)
    return (", ".join(words) or "none") + (f" and {others} more ranges" if others else "")


def sigma_text(sigma: float) -> str:
    """Return the shortest text that identifies a sigma, such as "1", "0.5" or "inf"."""
    return repr(float(sigma)).removesuffix(".0")


def spelled_request(request: Request) -> str:
    """Return text such as "1-20 for sigma = 0; 5-20 for sigma = 1", or "" for an empty request."""
    return "; ".join(
        f"{spelled(ranges)} for sigma = {sigma_text(sigma)}" for sigma, ranges in request.items() if ranges
    )
