"""Eigenvalues with their quantum numbers, and the spectra that list them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.errors import ParsemError

MOST_MODES = 40_000_000  # held in memory at once


def check_room(modes: int) -> None:
    if modes > MOST_MODES:
        raise ParsemError(
            f"Counting this far up the spectrum needs {modes:,} modes in memory, and the limit is {MOST_MODES:,}. "
            "Ask for lower eigenvalues."
        )


@dataclass(frozen=True)
class Modes:
    values: Floats  # (n,)
    errors: Floats  # (n,): absolute
    boundary_integrals: Floats  # (n,)
    labels: Ints  # (n, quantum numbers)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: Ints | slice) -> "Modes":
        return Modes(self.values[which], self.errors[which], self.boundary_integrals[which], self.labels[which])

    def joined(self, other: "Modes") -> "Modes":
        return Modes(*(np.concatenate(pair) for pair in zip(vars(self).values(), vars(other).values(), strict=True)))

    def __add__(self, other: "Modes") -> "Modes":
        """The products of the eigenfunctions, pair by pair."""
        return Modes(
            self.values + other.values,
            self.errors + other.errors,
            self.boundary_integrals + other.boundary_integrals,
            np.hstack([self.labels, other.labels]),
        )


class Spectrum(Protocol):
    """The spectrum for one sigma. Everything but `size` is collective, and counts multiplicity."""

    @property
    def size(self) -> int | None:
        """None if it is infinite."""

    @property
    def bottom(self) -> float:
        """The lowest eigenvalue."""

    def count(self, cut: float, enough: int) -> int:
        """The number of eigenvalues below a cut. Once it is past `enough`, any larger number may be given."""

    def window(self, low: float, high: float) -> tuple[int, Modes]:
        """The number of eigenvalues below `low`, and those from there to `high` in any order."""
