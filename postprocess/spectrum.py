"""Eigenvalues with their indices, and the measures of their domain."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from postprocess.arrays import Floats, Ints
from postprocess.errors import IncompleteError

Range = tuple[int, int]  # the first and the last index


@dataclass(frozen=True)
class Measures:
    """In 1D a perimeter counts ends; in 3D it is an area."""

    dimension: int
    volume: float
    perimeter: float
    robin_perimeter: float  # of the parts that take sigma
    dirichlet_perimeter: float = 0.0  # of the parts that are Dirichlet whatever sigma is
    potential_mean: float = 0.0
    diameter: float | None = None

    def gap_limit(self, sigma: float) -> float | None:
        """The conjectured limit of G_n. Gaps to the Dirichlet spectrum grow without bound."""
        if self.robin_perimeter == 0:
            return 0.0
        return 2 * sigma * self.robin_perimeter / self.volume if math.isfinite(sigma) else None


@dataclass(frozen=True)
class Spectrum:
    """The eigenvalues for one sigma. Every array has one entry for each of them."""

    sigma: float | None  # a plain list does not say
    indices: Ints  # ascending, from 1
    eigenvalues: Floats
    errors: Floats  # relative to max(|λ|, error_floor)
    tolerance: float = math.inf
    error_floor: float = 0.0
    boundary_integrals: Floats | None = None
    labels: Mapping[str, Ints] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def good(self) -> np.ndarray:
        return self.errors <= self.tolerance

    @property
    def error_scale(self) -> Floats:
        return np.maximum(np.abs(self.eigenvalues), self.error_floor)

    @property
    def absolute_errors(self) -> Floats:
        return self.errors * self.error_scale

    def take(self, chosen: np.ndarray) -> "Spectrum":
        return replace(
            self,
            indices=self.indices[chosen],
            eigenvalues=self.eigenvalues[chosen],
            errors=self.errors[chosen],
            boundary_integrals=None if self.boundary_integrals is None else self.boundary_integrals[chosen],
            labels={name: values[chosen] for name, values in self.labels.items()},
        )

    def require_unbroken(self) -> None:
        if not len(self):
            raise IncompleteError("There are no eigenvalues to work on: the interval that was solved holds none.")
        if holes := uncovered([(int(self.indices[0]), int(self.indices[-1]))], ranges_of(self.indices)):
            raise IncompleteError(
                f"The spectrum has a hole: indices {describe_ranges(holes)} are missing. Add them to the run with "
                "`parsem solve`, or choose an unbroken part with --indices FIRST-LAST."
            )


def ranges_of(indices: Ints) -> list[Range]:
    """Ascending indices as unbroken ranges."""
    if not len(indices):
        return []
    breaks = np.flatnonzero(np.diff(indices) != 1)
    return list(zip(indices[np.r_[0, breaks + 1]].tolist(), indices[np.r_[breaks, -1]].tolist(), strict=True))


def union(ranges: Iterable[Range]) -> list[Range]:
    joined: list[Range] = []
    for first, last in sorted(pair for pair in ranges if pair[0] <= pair[1]):
        if joined and first <= joined[-1][1] + 1:
            joined[-1] = (joined[-1][0], max(last, joined[-1][1]))
        else:
            joined.append((first, last))
    return joined


def uncovered(wanted: Iterable[Range], held: Iterable[Range]) -> list[Range]:
    missing = union(wanted)
    for low, high in union(held):
        sides = [((first, min(last, low - 1)), (max(first, high + 1), last)) for first, last in missing]
        missing = union(side for pair in sides for side in pair)
    return missing


def describe_ranges(ranges: list[Range], most: int = 8) -> str:
    shown = ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in ranges[:most])
    return (shown or "none") + (f" and {len(ranges) - most} more ranges" if len(ranges) > most else "")


def describe_sigma(sigma: float | None) -> str:
    return "unknown" if sigma is None else f"{sigma:.12g}"
