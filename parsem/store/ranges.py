"""Ranges of indices, each a pair (first, last) that includes both ends."""

from collections.abc import Iterable, Mapping

Range = tuple[int, int]
Request = Mapping[float, list[Range]]  # by sigma


def merged(ranges: Iterable[Range]) -> list[Range]:
    """The same indices in the fewest ranges, ascending."""
    result: list[Range] = []
    for first, last in sorted(ranges):
        if result and first <= result[-1][1] + 1:
            result[-1] = (result[-1][0], max(last, result[-1][1]))
        elif first <= last:
            result.append((first, last))
    return result


def without(ranges: Iterable[Range], removed: Iterable[Range]) -> list[Range]:
    holes = merged(removed)
    result = []
    for first, last in merged(ranges):
        for start, end in holes:
            if start <= last and end >= first:
                result.append((first, start - 1))
                first = end + 1
        result.append((first, last))
    return merged(result)


def length(ranges: Iterable[Range]) -> int:
    return sum(last - first + 1 for first, last in merged(ranges))


def contains(ranges: Iterable[Range], index: int) -> bool:
    return any(first <= index <= last for first, last in ranges)


def spelled(ranges: Iterable[Range], most: int = 8) -> str:
    words = [f"{first}-{last}" if first < last else str(first) for first, last in merged(ranges)]
    rest = f" and {len(words) - most} more ranges" if len(words) > most else ""
    return ", ".join(words[:most]) + rest if words else "none"


def sigma_text(sigma: float) -> str:
    return repr(float(sigma)).removesuffix(".0")


def spelled_request(request: Request) -> str:
    return "; ".join(
        f"{spelled(ranges)} for sigma = {sigma_text(sigma)}" for sigma, ranges in request.items() if ranges
    )
