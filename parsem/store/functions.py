"""The eigenfunctions and boundary functions of a slice, as datasets of its file."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from parsem.errors import IncompleteError
from parsem.methods.interface import BoundaryFunctions, Eigenfunction, Slice
from parsem.store import files
from parsem.store.hdf5 import DamagedFile, read_hdf5

BOUNDARY_GROUP = "boundary_functions/"
_BOUNDARY_ARRAYS = [entry.name for entry in fields(BoundaryFunctions) if entry.name != "first"]
_EIGENFUNCTION_ARRAYS = [entry.name for entry in fields(Eigenfunction)]


def function_datasets(piece: Slice) -> dict[str, Any]:
    """Return the datasets of a slice's eigenfunctions and boundary functions, by path."""
    datasets = {
        f"eigenfunctions/{index}/{name}": getattr(function, name)
        for index, function in piece.eigenfunctions.items()
        for name in _EIGENFUNCTION_ARRAYS
    }
    if (traces := piece.boundary_functions) is not None:
        datasets |= {BOUNDARY_GROUP + name: getattr(traces, name) for name in _BOUNDARY_ARRAYS}
        datasets[BOUNDARY_GROUP + "dirichlet"] = traces.dirichlet.astype(np.int8)
    return datasets


def read_boundary_functions(path: Path) -> BoundaryFunctions:
    """Return the boundary functions of a slice that is known to have them."""
    first, arrays = _read_group(path, BOUNDARY_GROUP, _BOUNDARY_ARRAYS)
    return BoundaryFunctions(first, **arrays | {"dirichlet": arrays["dirichlet"].astype(bool)})


@dataclass(frozen=True)
class StoredEigenfunctions(Mapping[int, Eigenfunction]):
    """Eigenfunctions by index, each read from its slice when it is asked for."""

    paths: Mapping[int, Path]

    def __getitem__(self, index: int) -> Eigenfunction:
        return Eigenfunction(**_read_group(self.paths[index], f"eigenfunctions/{index}/", _EIGENFUNCTION_ARRAYS)[1])

    def __contains__(self, index: object) -> bool:
        return index in self.paths

    def __iter__(self) -> Iterator[int]:
        return iter(self.paths)

    def __len__(self) -> int:
        return len(self.paths)


def _read_group(path: Path, group: str, names: list[str]) -> tuple[int, dict[str, Any]]:
    """Verify a slice, and return its first index and the named datasets of one group."""
    try:
        attributes, datasets = read_hdf5(path, "parsem-slice", wanted=lambda name: name.startswith(group))
        return int(attributes["first"]), {name: datasets[group + name] for name in names}
    except (DamagedFile, KeyError, *files.ABSENT):
        raise IncompleteError(f"{path} has been removed or damaged. Resume the run to solve it again.") from None
