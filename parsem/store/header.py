"""What `run.h5` holds: the problem, what identifies it, and the coarse mesh."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from parsem.arrays import Floats
from parsem.errors import InputError
from parsem.geometry.domain import Domain, Mirror, Patches
from parsem.problem.model import DIRICHLET, Field, Problem
from parsem.run.samples import Samples
from parsem.store.hdf5 import FORMAT_VERSION, DamagedFile, hdf5_bytes, read_hdf5

_FUNCTION = "a Python function"


@dataclass(frozen=True)
class Header:
    attributes: Mapping[str, Any]  # those that the slices repeat
    identity: Mapping[str, Any]  # what two runs of one problem have in common, by the problem file's keys
    fingerprints: Mapping[str, Floats]  # for each key that is a Python function, rows of a point and the value there
    patches: Patches | None

    @property
    def method(self) -> str:
        return self.attributes["method"]

    @property
    def problem_id(self) -> str:
        return self.attributes["problem_id"]

    def is_same_as(self, other: "Header") -> bool:
        """In its id and its mesh."""
        if self.patches is None or other.patches is None:
            return self.problem_id == other.problem_id
        arrays = (_patch_arrays(patches).values() for patches in (self.patches, other.patches))
        return self.problem_id == other.problem_id and all(map(np.array_equal, *arrays))


def make_header(problem: Problem, domain: Domain, method: str, samples: Samples, patches: Patches | None) -> Header:
    identity = _identity(problem, domain, method)
    fingerprints = {}
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode())
    for key, (part, function) in sorted(_functions(problem).items()):
        points = samples.points if part is None else samples.boundary[part]
        values = function(points)
        fingerprints[key] = np.column_stack([points, values])
        digest.update(np.asarray(values, "<f8").tobytes())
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
    return Header(attributes, identity, fingerprints, patches)


def differences(stored: Header, problem: Problem, domain: Domain, method: str) -> Iterator[str]:
    """A phrase for each way in which this problem is not the stored one."""
    identity = _identity(problem, domain, method)
    functions = _functions(problem)
    for key in {**identity, **stored.identity}:
        there, here = stored.identity.get(key), identity.get(key)
        if not _alike(there, here):
            yield f"{key} is {_shown(there)} there and {_shown(here)} here"
        elif key in functions:
            points, values = stored.fingerprints[key][:, :-1], stored.fingerprints[key][:, -1]
            if not np.allclose(
                functions[key][1](points), values, rtol=1e-13, atol=1e-14 * float(np.median(abs(values)))
            ):
                yield f"{key} is a function with other values"


def _identity(problem: Problem, domain: Domain, method: str) -> dict[str, Any]:
    choices = problem.discretization
    identity = {
        "shape": domain.shape,
        **{f"domain.{key}": value for key, value in domain.parameters.items()},
        "potential": _canonical(problem.potential),
        **{f"boundary.{part}": _canonical(value) for part, value in problem.boundary.items()},
        "breakpoints": sorted(problem.breakpoints),
        "tolerance": problem.tolerance,
        "method": method,
        "degree": choices.degree,
    }
    if method == "element":
        identity |= {"partition": choices.partition, "symmetry": choices.symmetry}
        if choices.partition == "paper" and domain.shape == "disk":
            identity["elements"] = choices.elements or 5
    return json.loads(json.dumps(identity))


def _canonical(value: float | Field) -> float | str:
    if isinstance(value, int | float):
        return "dirichlet" if value == DIRICHLET else value + 0.0
    return getattr(value, "canonical", _FUNCTION) if value.constant is None else _canonical(value.constant)


def _functions(problem: Problem) -> dict[str, tuple[str | None, Any]]:
    """The fields that have no text to compare, each with the part of the boundary that it lives on."""
    fields: dict[str, tuple[str | None, Any]] = {"potential": (None, problem.potential)}
    fields |= {f"boundary.{part}": (part, value) for part, value in problem.boundary.items()}
    return {key: entry for key, entry in fields.items() if _canonical(entry[1]) == _FUNCTION}


def _alike(one: Any, other: Any) -> bool:
    """Equal, but for the last bits, in which two machines' values of a constant expression may differ."""
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=5e-16)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_alike, one, other))
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_alike(one[key], other[key]) for key in one)
    return one == other


def _shown(value: Any) -> str:
    text = "not set" if value is None else str(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _tables(problem: Problem, domain: Domain, method: str) -> dict[str, Any]:
    choices = asdict(problem.discretization) | {"method": method}
    equation: dict[str, Any] = {"potential": problem.potential.text}
    if problem.breakpoints:
        equation["breakpoints"] = list(problem.breakpoints)
    return {
        "domain": {"shape": domain.shape, **domain.parameters},
        "equation": equation,
        "boundary": {
            part: getattr(value, "text", None) or _canonical(value) for part, value in problem.boundary.items()
        },
        "spectrum": {"tolerance": problem.tolerance},
        "discretization": {key: value for key, value in choices.items() if value is not None},
    }


def header_bytes(header: Header, versions: Mapping[str, str]) -> bytes:
    attributes = {
        **header.attributes,
        "format": "parsem-run",
        "versions": json.dumps(versions),
        "identity": json.dumps(header.identity),
    }
    datasets = {f"fingerprints/{key}": rows for key, rows in header.fingerprints.items()}
    if (patches := header.patches) is not None:
        attributes["patch_parts"] = json.dumps(patches.parts)
        attributes["patch_mirrors"] = json.dumps([asdict(mirror) for mirror in patches.mirrors])
        datasets |= _patch_arrays(patches)
    return hdf5_bytes(attributes, datasets)


def _patch_arrays(patches: Patches) -> dict[str, Floats]:
    return {
        "patches/cells": patches.cells,
        "patches/faces": patches.faces,
        "patches/origin": patches.origin,
        "patches/degrees": np.array([nodes.shape[:-1] for nodes in patches.nodes]) - 1,
        "patches/nodes": np.concatenate([nodes.reshape(-1, patches.dimension) for nodes in patches.nodes]),
    }


def read_header(path: Path) -> Header:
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
