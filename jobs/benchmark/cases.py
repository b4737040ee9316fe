"""The benchmark's problems, their reference spectra, and how a parsem command is timed."""

import json
import os
import shutil
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from parsem.arrays import Floats
from postprocess import load_run
from tests.support import roots
from tests.support.processes import Started

TOLERANCE = 1e-8
POTENTIALS = {"disk": "0", "l-shape": "x^2+y^2", "mushroom": "x^2+y^2", "quarter-stadium": "x^2+y^2"}
DIAMETERS = {"disk": 2.0, "l-shape": 8**0.5, "mushroom": 3.0, "quarter-stadium": 5**0.5}
SYMMETRIC = ("disk", "l-shape", "mushroom")
TIMED_WITHOUT_SYMMETRY = ("disk",)  # its two mirrors would leave too little to time


@dataclass(frozen=True)
class Timing:
    """The wall time and the memory of one command."""

    seconds: float
    megabytes: float  # the peak resident memory of the largest process


def timed_solve(
    folder: Path, *words: object, ranks: int = 2, exit_code: int = 0, sources: Path | None = None
) -> Timing:
    """Time `parsem solve` with these arguments, from the launcher's start to its exit, in an emptied folder.

    Exit unless it ends with `exit_code`. Its output goes to a log beside the folder. With `sources`, the parsem in that
    folder runs instead of this one.
    """
    folder, elsewhere = folder.resolve(), {"cwd": sources, "env": {"PYTHONPATH": str(sources)}} if sources else {}
    shutil.rmtree(folder, ignore_errors=True)
    folder.parent.mkdir(parents=True, exist_ok=True)
    log = folder.with_name(folder.name + ".log")
    with log.open("w") as stream:
        start = time.perf_counter()
        settings: dict[str, Any] = {"stdout": stream, "stderr": subprocess.STDOUT, **elsewhere}
        process = Started(ranks, "-m", "parsem", "solve", *words, "-o", folder, **settings)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode != exit_code:
        raise SystemExit(f"parsem ended with exit code {process.returncode}: see {log}")
    return Timing(seconds, usage.ru_maxrss / 1024)


def planned(*words: object, ranks: int = 2) -> Timing:
    """Return what `parsem plan` predicts for these arguments."""
    result = Started(0, "-m", "parsem", "plan", *words, "--ranks", max(ranks, 1), "--json").result(timeout=600)
    plan = json.loads(result.stdout)
    return Timing(plan["seconds"], plan["memory_per_rank"] / 2**20)


def problem_words(shape: str, potential: str, count: int) -> list[object]:
    """Return the arguments of `parsem solve` for a problem that is solved by elements."""
    return [shape, "--method", "element", "--potential", potential, "--count", count]


def tight_run(shape: str, potential: str, count: int, scratch: Path) -> Floats:
    """Return parsem's eigenvalues for σ = 1 at a hundredth of the tolerance. The run is kept for the next call."""
    folder = scratch / f"reference-{shape}"
    words = ["-m", "parsem", "solve", *problem_words(shape, potential, count), "--sigma", 1, "--tolerance", 1e-10]
    result = Started(2, *words, "-o", folder).result(timeout=7200)
    if result.returncode:
        raise SystemExit(result.stderr)
    return load_run(folder).spectrum(1.0).eigenvalues[:count]


def reference(shape: str, count: int, scratch: Path) -> Floats:
    """Return a case's reference eigenvalues: Bessel roots for the disk, and otherwise a run at a tighter tolerance."""
    return roots.disk(count, 1.0) if shape == "disk" else tight_run(shape, POTENTIALS[shape], count, scratch)


def errors(found: Floats, truth: Floats, diameter: float) -> Floats:
    """Return |found - truth| / max(|truth|, 1/diameter²), the error that the tolerance bounds."""
    if len(found) != len(truth):
        raise SystemExit(f"{len(found)} eigenvalues were found where there are {len(truth)}")
    return np.abs(found - truth) / np.maximum(np.abs(truth), diameter**-2)
