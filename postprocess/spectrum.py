"""The eigenvalues for one σ, as they are read from a run or a plain list."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol, TypeGuard

import numpy as np

from postprocess.arrays import Bools, Floats, Ints
from postprocess.boundary_functions import TRACE_ARRAYS, StoredTraces, Traces
from postprocess.errors import IncompleteError, InputError, flag_or_keyword
from postprocess.measures import Measures, RobinMoments, measures_of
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
    measures : Measures or None
        The measures of the domain, if they are known. The remaining members serve this package, and may change.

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
    measures: Measures | None = field(default=None, repr=False)
    moments: RobinMoments | None = field(default=None, repr=False)
    parts: tuple[str, ...] = field(default=(), repr=False)  # the names of the parts of the boundary
    # What two spectra of one problem share, whatever the method and the tolerance: the domain, V and [boundary].
    operator: tuple[Any, ...] = field(default=(), repr=False)
    boundary_functions: tuple[StoredTraces, ...] = field(default=(), repr=False)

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

    def with_problem(self, attributes: Mapping[str, Any], moments: RobinMoments | None) -> "Spectrum":
        """Return the spectrum with what a run's attributes say of its problem."""
        tables = json.loads(attributes["problem"])
        return replace(
            self,
            error_floor=attributes["diameter"] ** -2,
            measures=measures_of(attributes, self.sigma, moments),
            moments=moments,
            parts=tuple(json.loads(attributes["parts"])),
            operator=(tables.get("domain"), tables.get("equation", {}).get("potential"), tables.get("boundary")),
        )

    def require_consecutive(self) -> None:
        """Raise IncompleteError if the spectrum is empty or its indices have a hole."""
        if not len(self):
            raise IncompleteError("There are no eigenvalues to work on: the interval that was solved holds none.")
        if holes := uncovered([(int(self.indices[0]), int(self.indices[-1]))], ranges_of(self.indices)):
            raise IncompleteError(
                f"The spectrum for sigma = {describe_sigma(self.sigma)} has a hole: indices {describe_ranges(holes)} "
                f"are missing. Add them with `parsem solve`, or choose consecutive indices with {indices_hint()}."
            )


class SpectrumLike(Protocol):
    """A `Spectrum` of this package or of parsem, which this package does not import."""

    @property
    def indices(self) -> Ints: ...

    @property
    def eigenvalues(self) -> Floats: ...


def is_spectrum(given: object) -> TypeGuard[SpectrumLike]:
    """Tell a spectrum of either package from an array."""
    return all(hasattr(given, name) for name in ("eigenvalues", "indices", "tolerance"))


def as_spectrum(given: Any, name: str) -> Spectrum:
    """Return the argument `name`, a spectrum of either package, as one of this package."""
    if isinstance(given, Spectrum):
        return given
    if not is_spectrum(given):
        hint = " Choose one sigma of the dict, as in spectra[1]." if isinstance(given, Mapping) else ""
        raise InputError(f"{name} must be a Spectrum, from `parsem.solve` or `Run.spectrum`.{hint}")
    solved: Any = given
    stored = []
    for block in solved.boundary_functions:
        arrays = (getattr(block, array) for array in TRACE_ARRAYS)
        stored.append(
            StoredTraces(block.first, block.first + len(block.values) - 1, partial(Traces, block.first, *arrays))
        )
    spectrum = Spectrum(
        *(solved.sigma, solved.indices, solved.eigenvalues, solved.errors, solved.tolerance),
        boundary_integrals=solved.boundary_integrals,
        labels=solved.labels,
        boundary_functions=tuple(stored),
    )
    attributes = solved.attributes
    if not attributes:
        return spectrum
    return spectrum.with_problem(attributes, RobinMoments.parse(attributes.get("boundary_moments")))


def as_eigenvalues(given: Any, name: str) -> Floats:
    """Return the argument `name` as a one-dimensional array of finite numbers."""
    try:
        values = np.asarray(given, float)
    except (TypeError, ValueError):
        values = np.zeros(())
    if values.ndim != 1 or not np.isfinite(values).all():
        hint = " Choose one sigma of the dict, as in spectra[1]." if isinstance(given, Mapping) else ""
        raise InputError(f"{name} must be a Spectrum, or a one-dimensional array of finite numbers.{hint}")
    return values


def indices_hint() -> str:
    """Name the setting that chooses a range of indices."""
    return flag_or_keyword("--indices FIRST-LAST", "indices=(first, last)")


def describe_sigma(sigma: float | None) -> str:
    """Write σ for a message or a table."""
    return "unknown" if sigma is None else f"{sigma:.12g}"


def about_sigma(sigma: float | None, message: str) -> str:
    """Begin a message with the σ that it is about, if that is known."""
    return message if sigma is None else f"sigma = {describe_sigma(sigma)}: {message}"


def sigma_label(sigma: float | None) -> str:
    """Write σ for a figure. It is empty if σ is not known."""
    if sigma is None:
        return ""
    return "Dirichlet" if sigma == math.inf else f"σ = {sigma:.6g}".replace("= -", "= \N{MINUS SIGN}")
