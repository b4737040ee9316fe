"""The names of slice files and request files, which give a sigma and a range of indices."""

import re
from pathlib import Path

Key = tuple[float, int, int]  # sigma, first index, last index

_STEM = re.compile(r"sigma_(-?\d+(?:\.\d+)?(?:e[-+]\d+)?|inf)_(\d+)-(\d+)")


def stem_of(sigma: float, first: int, last: int) -> str:
    """Return a name without its suffix, such as "sigma_1.0_000000001-000000500". A sigma of -0.0 is written 0.0."""
    return f"sigma_{float(sigma) + 0.0!r}_{first:09d}-{last:09d}"


def key_of(path: Path) -> Key | None:
    """Return what a file's name says, or None if parsem does not name files so."""
    match = _STEM.fullmatch(path.stem)
    return (float(match[1]), int(match[2]), int(match[3])) if match else None
