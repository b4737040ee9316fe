"""Eigenvalues with their quantum numbers, and the interface of a spectrum that can count and list them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.errors import ParsemError

MAX_MODES = 40_000_000  # held in memory at once: a few gigabytes


def check_mode_limit(modes: int) -> None:
    """Raise an error before more than `MAX_MODES` modes are listed."""
    if modes > MAX_MODES:
        raise ParsemError(
            f"Counting this far up the spectrum needs {modes:,} modes in memory, and the limit is {MAX_MODES:,}. "
            "Ask for lower eigenvalues."
        )


@dataclass(frozen=True)
class Modes:
    """A list of n eigenvalues, with one entry per independent eigenfunction."""

    values: Floats  # (n,)
    errors: Floats  # (n,): absolute
    boundary_integrals: Floats  # (n,): dλ/dσ
    labels: Ints  # (n, quantum numbers)
    # (n, 2): `Eigenvalues1D.traces` on the circles of a disk or an annulus, for its boundary functions; else (n, 0)
    end_squares: Floats

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: Ints | slice) -> "Modes":
        return Modes(*(array[which] for array in vars(self).values()))

    def concatenated(self, other: "Modes") -> "Modes":
        """Return this list followed by another."""
        return Modes(*(np.concatenate(pair) for pair in zip(vars(self).values(), vars(other).values(), strict=True)))

    def __add__(self, other: "Modes") -> "Modes":
        """Return the modes whose eigenfunctions are the products of these and the other's, entry by entry."""
        return Modes(
            self.values + other.values,
            self.errors + other.errors,
            self.boundary_integrals + other.boundary_integrals,
            np.hstack([self.labels, other.labels]),
            self.end_squares[:, :0],
        )


class CountableSpectrum(Protocol):
    """The spectrum for one sigma. Everything but `size` is collective, and counts include multiplicity."""

    @property
    def size(self) -> int | None:
        """The number of eigenvalues, or None if it is infinite."""

    @property
    def lowest(self) -> float:
        """The lowest eigenvalue."""

    def count(self, energy: float, enough: int) -> int:
        """Return the number of eigenvalues below an energy. If that exceeds `enough`, any number that does will do."""

    def window(self, low: float, high: float) -> tuple[int, Modes]:
        """Return the number of eigenvalues below `low`, and the modes from there to `high` in any order."""
