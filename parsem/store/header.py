"""What `run.h5` holds: the problem, its identity, any grid of values, and the coarse mesh.

The identity is everything that can change an eigenvalue beyond its error estimate. A folder is resumed only by a
problem with the same identity, and every slice carries its hash, the `problem_id`. It is derived from the fields of
`Problem`: a field belongs to it unless `_OUTSIDE_IDENTITY` names it.
"""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from parsem.arrays import Floats
from parsem.errors import InputError
from parsem.geometry.domain import Domain, Mirror, Patches
from parsem.problem.grid import GridField
from parsem.problem.identity import FUNCTION, canonical, fields_in
from parsem.problem.model import DIRICHLET, REQUEST_SETTINGS, Field, Problem, settings_in_use
from parsem.store.hdf5 import FORMAT_VERSION, DamagedFile, hdf5_bytes, read_hdf5

# One folder holds any number of sigmas and indices, and the form of the matrix changes only the cost.
_OUTSIDE_IDENTITY = REQUEST_SETTINGS | {"sigmas", "matrix"}
# Format version 1 fixes how these enter the identity, whether they are set or not. Any other field enters under its
# own name, and only when it is set, so that adding one changes the identity of no stored run.
_FIXED_BY_FORMAT = frozenset(
    {"domain", "potential", "boundary", "breakpoints", "tolerance"}
    | {"method", "degree", "partition", "elements", "symmetry"}
)


class FunctionSamples(Protocol):
    """What the header needs of the samples that `run.samples` takes."""

    @property
    def potential_mean(self) -> float: ...

    def fingerprint_points(self, key: str) -> Floats:
        """Return the points (n, d) at whose values the Python function of this key is known."""


@dataclass(frozen=True)
class Header:
    """The content of `run.h5`."""

    attributes: Mapping[str, Any]  # those that the slices repeat
    identity: Mapping[str, Any]  # what two runs of one problem have in common, by the problem file's keys
    fingerprints: Mapping[str, Floats]  # for each key that is a Python function, rows of a point and the value there
    patches: Patches | None
    grids: Mapping[str, GridField] = field(default_factory=dict)  # by key; written for the record, and not read back

    @property
    def method(self) -> str:
        return self.attributes["method"]

    @property
    def problem_id(self) -> str:
        return self.attributes["problem_id"]

    def is_same_as(self, other: "Header") -> bool:
        """Tell whether two headers have the same `problem_id` and the same coarse mesh."""
        if self.patches is None or other.patches is None:
            return self.problem_id == other.problem_id
        arrays = (_patch_arrays(patches).values() for patches in (self.patches, other.patches))
        return self.problem_id == other.problem_id and all(map(np.array_equal, *arrays))


def make_header(
    problem: Problem, domain: Domain, method: str, samples: FunctionSamples, patches: Patches | None
) -> Header:
    """Return the header of a new run. Its `problem_id` hashes the identity and the values of any Python functions."""
    identity = _identity(problem, domain, method)
    fingerprints = {}
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode())
    for key, function in sorted(_python_functions(problem).items()):
        points = samples.fingerprint_points(key)
        values = function(points)
        fingerprints[key] = np.column_stack([points, values])
        digest.update(np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes())  # NaNs differ in their bits
    parts = domain.parts
    attributes = {
        "format_version": FORMAT_VERSION,
        "problem": json.dumps(_tables(problem, domain, method)),
        "problem_id": digest.hexdigest()[:16],
        "dimension": domain.dimension,
        "volume": float(domain.volume),
        "diameter": float(domain.diameter),
        "perimeter": math.fsum(parts.values()),
        "robin_perimeter": math.fsum(parts[part] for part in parts if part not in problem.boundary),
        "dirichlet_perimeter": math.fsum(parts[part] for part in parts if problem.boundary.get(part) == DIRICHLET),
        "parts": json.dumps(dict(parts)),
        "potential_mean": samples.potential_mean,
        "tolerance": float(problem.tolerance),
        "method": method,
    }
    grids = {key: each for key, each in _fields(problem).items() if isinstance(each, GridField)}
    return Header(attributes, identity, fingerprints, patches, grids)


def differences(stored: Header, problem: Problem, domain: Domain, method: str) -> Iterator[str]:
    """Yield a phrase for each way in which this problem is not the stored one."""
    identity, different = _identity(problem, domain, method), set()
    for key in {**identity, **stored.identity}:
        there, here = stored.identity.get(key), identity.get(key)
        if not _alike(there, here):
            different.add(key)
            yield _difference(key, there, here)
    for key, function in _python_functions(problem).items():
        if not different & {key, key.split(".")[0]} and not _has_fingerprint(function, stored.fingerprints[key]):
            yield f"{key} is a function with other values"


def _identity(problem: Problem, domain: Domain, method: str) -> dict[str, Any]:
    choices = problem.discretization
    identity = {
        "shape": domain.shape,
        **{f"domain.{key}": value for key, value in domain.parameters.items()},
        "potential": canonical(problem.potential),
        **{f"boundary.{part}": canonical(value) for part, value in problem.boundary.items()},
        "breakpoints": sorted(problem.breakpoints),
        "tolerance": problem.tolerance,
        "method": method,
        "degree": choices.degree,
    }
    if method == "element":
        identity |= {"partition": choices.partition, "symmetry": choices.symmetry}
        if choices.partition == "paper" and domain.shape == "disk":
            identity["elements"] = choices.elements or 5
    identity |= {name: canonical(value) for name, value in _further_settings(problem).items()}
    return json.loads(json.dumps(identity))


def _further_settings(problem: Problem) -> dict[str, Any]:
    """Return the settings in use that belong to the identity under their own names."""
    skipped = _OUTSIDE_IDENTITY | _FIXED_BY_FORMAT
    return {name: value for name, value in settings_in_use(problem).items() if name not in skipped}


def _fields(problem: Problem) -> dict[str, Field]:
    used = settings_in_use(problem).items()
    return dict(pair for name, value in used if name not in _OUTSIDE_IDENTITY for pair in fields_in(value, name))


def _python_functions(problem: Problem) -> dict[str, Field]:
    return {key: each for key, each in _fields(problem).items() if canonical(each) == FUNCTION}


def _has_fingerprint(function: Field, rows: Floats) -> bool:
    """Compare a function with stored values, allowing for the last digits in which two maths libraries differ."""
    points, values = rows[:, :-1], rows[:, -1]
    finite = np.abs(values[np.isfinite(values)])
    typical = float(np.median(finite)) if len(finite) else 0.0
    return np.allclose(function(points), values, rtol=1e-13, atol=1e-14 * typical, equal_nan=True)


def _alike(one: Any, other: Any) -> bool:
    """Test for equality but for the last bits, in which two machines' values of a constant expression may differ."""
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=5e-16)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_alike, one, other))
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_alike(one[key], other[key]) for key in one)
    return one == other


def _difference(key: str, there: Any, here: Any) -> str:
    if _is_grid(there) and _is_grid(here):
        aspects = [name for name in ("shape", "interpolation", "bounds") if not _alike(there[name], here[name])]
        if not aspects:
            return f"{key} is a grid with other {'values' if there['grid'] != here['grid'] else 'coordinates'}"
        key, there, here = f"the {aspects[0]} of the grid of {key}", there[aspects[0]], here[aspects[0]]
    return f"{key} is {_shown(there)} there and {_shown(here)} here"


def _is_grid(value: Any) -> bool:
    return isinstance(value, dict) and "grid" in value


def _shown(value: Any) -> str:
    text = "not set" if value is None else "a grid of values" if _is_grid(value) else str(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _tables(problem: Problem, domain: Domain, method: str) -> dict[str, Any]:
    """Return the problem in the layout of a problem file, for people and for postprocessing to read."""
    choices = asdict(problem.discretization) | {"method": method}
    equation: dict[str, Any] = {"potential": problem.potential.text}
    if problem.breakpoints:
        equation["breakpoints"] = list(problem.breakpoints)
    equation |= {name: canonical(value) for name, value in _further_settings(problem).items() if name not in choices}
    return {
        "domain": {"shape": domain.shape, **domain.parameters},
        "equation": equation,
        "boundary": {
            part: getattr(value, "text", None) or canonical(value) for part, value in problem.boundary.items()
        },
        "spectrum": {"tolerance": problem.tolerance},
        "discretization": {key: value for key, value in choices.items() if value is not None},
    }


def header_bytes(header: Header, versions: Mapping[str, str]) -> bytes:
    """Return the image of `run.h5`. `versions` are those of parsem and its libraries."""
    attributes = {
        **header.attributes,
        "format": "parsem-run",
        "versions": json.dumps(versions),
        "identity": json.dumps(header.identity),
    }
    datasets = {f"fingerprints/{key}": rows for key, rows in header.fingerprints.items()}
    for key, grid in header.grids.items():
        datasets[f"grids/{key}/values"] = grid.values
        datasets |= {f"grids/{key}/{axis}": line for axis, line in zip("xyz", grid.edges, strict=False)}
    if (patches := header.patches) is not None:
        attributes["patch_parts"] = json.dumps(patches.parts)
        attributes["patch_mirrors"] = json.dumps([asdict(mirror) for mirror in patches.mirrors])
        datasets |= _patch_arrays(patches)
    return hdf5_bytes(attributes, datasets)


def _patch_arrays(patches: Patches) -> dict[str, Floats]:
    """Return the datasets of the coarse mesh. The nodes of all the patches follow each other in one."""
    return {
        "patches/cells": patches.cells,
        "patches/faces": patches.faces,
        "patches/origin": patches.origin,
        "patches/degrees": np.array([nodes.shape[:-1] for nodes in patches.nodes]) - 1,
        "patches/nodes": np.concatenate([nodes.reshape(-1, patches.dimension) for nodes in patches.nodes]),
    }


def read_header(path: Path) -> Header:
    """Read `run.h5`, or refuse a damaged one with the cure."""
    try:
        attributes, datasets = read_hdf5(path, "parsem-run")
    except DamagedFile as damage:
        raise InputError(
            f"{path} is damaged, or parsem did not write it: {damage}. If the folder is a run, delete that file and "
            "repeat `parsem solve`, which keeps the slices. If not, choose another folder."
        ) from None
    del attributes["versions"]
    identity = json.loads(attributes.pop("identity"))
    patches = None
    if "patch_parts" in attributes:
        patches = _patches(
            datasets, json.loads(attributes.pop("patch_parts")), json.loads(attributes.pop("patch_mirrors"))
        )
    prefix = "fingerprints/"
    fingerprints = {name.removeprefix(prefix): rows for name, rows in datasets.items() if name.startswith(prefix)}
    return Header(attributes, identity, fingerprints, patches)


def _patches(datasets: Mapping[str, Any], parts: list[str], mirrors: list[dict[str, Any]]) -> Patches:
    shapes = datasets["patches/degrees"] + 1
    blocks = np.split(datasets["patches/nodes"], np.cumsum(shapes.prod(axis=1))[:-1])
    return Patches(
        cells=datasets["patches/cells"],
        nodes=tuple(block.reshape(*shape, -1) for block, shape in zip(blocks, shapes, strict=True)),
        faces=datasets["patches/faces"],
        origin=datasets["patches/origin"],
        parts=tuple(parts),
        mirrors=tuple(Mirror(tuple(m["point"]), tuple(m["normal"]), tuple(map(tuple, m["swaps"]))) for m in mirrors),
    )
