"""One slice as an HDF5 file, and the small record that a job keeps of it."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from parsem.methods.interface import Slice
from parsem.store.functions import BOUNDARY_GROUP, function_datasets
from parsem.store.hdf5 import DamagedFile, hdf5_bytes, read_hdf5
from parsem.store.names import Key, stem_of
from parsem.store.summary import Summary, Values


@dataclass(frozen=True, slots=True)
class SliceRecord:
    """What a job remembers of a finished slice. It holds no array, so its size does not depend on the slice's."""

    summary: Summary
    eigenfunctions: tuple[int, ...]  # the indices of those that are stored with it
    advice: str  # why the tolerance was missed, and what to do
    has_boundary_functions: bool = False

    @classmethod
    def of(
        cls, values: Values, eigenfunctions: Iterable[int], advice: str, has_boundary_functions: bool = False
    ) -> "SliceRecord":
        return cls(Summary.of(values), tuple(sorted(set(eigenfunctions))), advice, has_boundary_functions)

    @property
    def sigma(self) -> float:
        return self.summary.sigma

    @property
    def first(self) -> int:
        return self.summary.first

    @property
    def last(self) -> int:
        return self.summary.last

    @property
    def key(self) -> Key:
        return self.sigma, self.first, self.last


def slice_name(sigma: float, first: int, last: int) -> str:
    """Return the name of a slice's file."""
    return stem_of(sigma, first, last) + ".h5"


def values_of(piece: Slice, attributes: Mapping[str, Any]) -> Values:
    """Return the arrays of a slice that a method has solved. `attributes` are those of the run's header."""
    return Values(
        sigma=piece.sigma,
        first=piece.first,
        eigenvalues=piece.eigenvalues,
        errors=piece.errors,
        boundary_integrals=piece.boundary_integrals,
        labels=dict(piece.labels),
        tolerance=float(attributes["tolerance"]),
        floor=float(attributes["diameter"]) ** -2,
    )


def slice_bytes(piece: Slice, shared: Mapping[str, Any], seconds: float) -> bytes:
    """Return the file of a slice that took `seconds`. `shared` holds the attributes of all of the job's slices."""
    certificate = piece.certificate
    attributes = {
        **shared,
        "format": "parsem-slice",
        "sigma": float(piece.sigma) + 0.0,
        "first": piece.first,
        "last": piece.last,
        "cuts": np.array(certificate.cuts, float),
        "inertia": np.array(certificate.counts, np.int64),
        "residual": float(certificate.residual),
        "orthogonality": float(certificate.orthogonality),
        "details": json.dumps({"seconds": round(seconds, 4), **piece.details}, default=lambda number: number.item()),
        "advice": piece.advice,
    }
    datasets = {
        "index": np.arange(piece.first, piece.last + 1, dtype=np.int64),
        "eigenvalue": np.asarray(piece.eigenvalues, float),
        "error": np.asarray(piece.errors, float),
        "good": (piece.errors <= shared["tolerance"]).astype(np.int8),
        "boundary_integral": np.asarray(piece.boundary_integrals, float),
    }
    datasets |= {f"labels/{name}": values for name, values in piece.labels.items()}
    if piece.outline is not None:
        datasets |= {"outline/edges": piece.outline.edges, "outline/parts": piece.outline.parts}
    return hdf5_bytes(attributes, datasets | function_datasets(piece))


def read_slice(path: Path) -> tuple[SliceRecord, Values, str]:
    """Verify a slice's file, and return its record, its arrays and its problem's id. Damage raises DamagedFile.

    The functions and the outline are verified but not loaded, since they can be far larger than the rest.
    """
    attributes, datasets = read_hdf5(
        path, "parsem-slice", wanted=lambda name: not name.startswith(("eigenfunctions/", BOUNDARY_GROUP, "outline/"))
    )
    try:
        if path.name != slice_name(attributes["sigma"], attributes["first"], attributes["last"]):
            raise DamagedFile("it holds another slice than its name says")
        values = _stored_values(attributes, datasets)
        _check_content(values, attributes, datasets["index"])
        eigenfunctions = [int(name.split("/")[1]) for name in datasets if name.startswith("eigenfunctions/")]
        record = SliceRecord.of(values, eigenfunctions, attributes["advice"], BOUNDARY_GROUP + "values" in datasets)
        return record, values, attributes["problem_id"]
    except (KeyError, TypeError, ValueError) as error:  # the checksum holds, so another program wrote the file
        raise DamagedFile(f"an entry is missing or malformed ({error})") from None


def _stored_values(attributes: Mapping[str, Any], datasets: Mapping[str, Any]) -> Values:
    """Return the arrays of a slice's file. An error estimate that is not a number counts as infinite."""
    labels = {name.removeprefix("labels/"): column for name, column in datasets.items() if name.startswith("labels/")}
    return Values(
        sigma=float(attributes["sigma"]),
        first=int(attributes["first"]),
        eigenvalues=datasets["eigenvalue"],
        errors=np.where(np.isnan(datasets["error"]), np.inf, datasets["error"]),
        boundary_integrals=datasets["boundary_integral"],
        labels=labels,
        tolerance=float(attributes["tolerance"]),
        floor=float(attributes["diameter"]) ** -2,
    )


def _check_content(values: Values, attributes: Mapping[str, Any], indices: Any) -> None:
    """Raise DamagedFile unless the file holds one finite eigenvalue for each index that its certificate covers."""
    first, last = int(attributes["first"]), int(attributes["last"])
    columns = [indices, values.eigenvalues, values.errors, values.boundary_integrals, *values.labels.values()]
    below, through = attributes["inertia"]
    if last < first or any(np.shape(column) != (last - first + 1,) for column in columns):
        raise DamagedFile("its datasets do not have one entry per index")
    if not np.array_equal(indices, np.arange(first, last + 1)):
        raise DamagedFile("its indices are not those that it declares")
    if not np.isfinite(values.eigenvalues).all():
        raise DamagedFile("an eigenvalue in it is not finite")
    if not below < first <= last <= through:
        raise DamagedFile("its inertia counts do not enclose its indices")
