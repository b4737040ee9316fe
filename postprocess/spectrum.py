"""The eigenvalues for one σ, as they are read from a run or a plain list."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from postprocess.arrays import Bools, Floats, Ints
from postprocess.errors import IncompleteError
from postprocess.ranges import describe_ranges, ranges_of, uncovered


@dataclass(frozen=True)
class Spectrum:
    """The eigenvalues for one σ that were read from disk, with their indices and error estimates.

    `Run.spectrum` returns it. It differs from `parsem.Spectrum`, which `parsem.solve` returns, in where it comes from:
    it needs no solver, and may be any stored part of a run, or another program's list. So its indices may have holes,
    it has `absolute_errors`, and it has no `method` or `engine`. The attributes that both have mean the same.

    Every array has one entry per eigenvalue, and `len` gives their number.

    Attributes
    ----------
    sigma : float or None
        The Robin coefficient: 0 is Neumann and inf is Dirichlet. None if a plain list does not state it.
    indices : ndarray of int
        The index n of each eigenvalue in the whole spectrum, ascending. It counts from 1, with multiplicity.
    eigenvalues : ndarray
        The eigenvalues λ_n.
    errors : ndarray
        Estimates of |computed - true| / max(|λ|, error_floor).
    tolerance : float
        The largest error of a good eigenvalue. It is infinite for a plain list.
    error_floor : float
        The |λ| below which errors are no longer relative: 1/diameter² for a run.
    boundary_integrals : ndarray or None
        ∫u² ds over the parts of the boundary that take σ, which is dλ/dσ. None for a plain list.
    labels : mapping of str to ndarray of int
        Quantum numbers, or the parities "parity1", "parity2", ... (+1 even, -1 odd), where the solver stored them.

    Examples
    --------
    >>> import postprocess
    >>> spectrum = postprocess.load_run("runs/disk").spectrum(sigma="neumann")
    >>> len(spectrum), bool(spectrum.good.all())
    (2000, True)
    >>> spectrum.indices[1:4].tolist(), spectrum.eigenvalues[1:4].round(4).tolist()
    ([2, 3, 4], [3.39, 3.39, 9.3284])
    """

    sigma: float | None
    indices: Ints
    eigenvalues: Floats
    errors: Floats
    tolerance: float = math.inf
    error_floor: float = 0.0
    boundary_integrals: Floats | None = None
    labels: Mapping[str, Ints] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def good(self) -> Bools:
        """Whether each error estimate is within the tolerance."""
        return self.errors <= self.tolerance

    @property
    def error_scale(self) -> Floats:
        """The quantity max(|λ|, error_floor), to which `errors` are relative."""
        return np.maximum(np.abs(self.eigenvalues), self.error_floor)

    @property
    def absolute_errors(self) -> Floats:
        """Estimates of |computed - true|."""
        return self.errors * self.error_scale

    def take(self, chosen: Bools | Ints) -> "Spectrum":
        """Return the part of the spectrum that a mask, or an array of positions from 0, selects."""
        return replace(
            self,
            indices=self.indices[chosen],
            eigenvalues=self.eigenvalues[chosen],
            errors=self.errors[chosen],
            boundary_integrals=None if self.boundary_integrals is None else self.boundary_integrals[chosen],
            labels={name: values[chosen] for name, values in self.labels.items()},
        )

    def require_consecutive(self) -> None:
        """Raise IncompleteError if the spectrum is empty or its indices have a hole."""
        if not len(self):
            raise IncompleteError("There are no eigenvalues to work on: the interval that was solved holds none.")
        if holes := uncovered([(int(self.indices[0]), int(self.indices[-1]))], ranges_of(self.indices)):
            raise IncompleteError(
                f"The spectrum has a hole: indices {describe_ranges(holes)} are missing. Add them to the run with "
                "`parsem solve`, or choose consecutive indices with --indices FIRST-LAST."
            )


def describe_sigma(sigma: float | None) -> str:
    """Write σ for a message or a table."""
    return "unknown" if sigma is None else f"{sigma:.12g}"
