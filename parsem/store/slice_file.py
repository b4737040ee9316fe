"""One slice as an HDF5 file with a checksum."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.methods.interface import Slice
from parsem.store.hdf5 import DamagedFile, hdf5_bytes, read_hdf5

_NAME = re.compile(r"sigma_(-?[\d.]+(?:e[-+]\d+)?|inf)_(\d+)-(\d+)\.h5")


@dataclass(frozen=True)
class Finished:
    """What a job remembers of a slice."""

    sigma: float
    first: int
    eigenvalues: Floats
    errors: Floats
    boundary_integrals: Floats
    labels: Mapping[str, Ints]
    eigenfunctions: frozenset[int]
    advice: str

    @property
    def last(self) -> int:
        return self.first + len(self.eigenvalues) - 1

    @classmethod
    def of(cls, piece: Slice) -> "Finished":
        arrays = piece.eigenvalues, piece.errors, piece.boundary_integrals
        return cls(piece.sigma, piece.first, *arrays, dict(piece.labels), frozenset(piece.eigenfunctions), piece.advice)


def slice_name(sigma: float, first: int, last: int) -> str:
    return f"sigma_{float(sigma) + 0.0!r}_{first:09d}-{last:09d}.h5"


def parse_name(name: str) -> tuple[float, int, int] | None:
    match = _NAME.fullmatch(name)
    return (float(match[1]), int(match[2]), int(match[3])) if match else None


def slice_bytes(piece: Slice, shared: Mapping[str, Any], seconds: float) -> bytes:
    """`shared` holds the attributes that all of a job's slices have in common."""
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
    for index, function in piece.eigenfunctions.items():
        datasets |= {f"eigenfunctions/{index}/{key}": getattr(function, key) for key in ("degrees", "points", "values")}
    return hdf5_bytes(attributes, datasets)


def read_slice(path: Path) -> tuple[Finished, str]:
    """The slice and its problem's id."""
    attributes, datasets = read_hdf5(path, "parsem-slice")
    if path.name != slice_name(attributes["sigma"], attributes["first"], attributes["last"]):
        raise DamagedFile("it holds another slice than its name says")
    finished = Finished(
        float(attributes["sigma"]),
        int(attributes["first"]),
        datasets["eigenvalue"],
        datasets["error"],
        datasets["boundary_integral"],
        {name.removeprefix("labels/"): values for name, values in datasets.items() if name.startswith("labels/")},
        frozenset(int(name.split("/")[1]) for name in datasets if name.startswith("eigenfunctions/")),
        attributes["advice"],
    )
    return finished, attributes["problem_id"]
