"""Solving the paper's problem files on demand, each into its own run folder."""

import importlib.util
import json
import os
import shlex
import shutil
import subprocess
import sys
import time
import tomllib
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from postprocess import DataWarning, IncompleteError, PostError, load_run
from postprocess.reading.run import Run
from postprocess.spectrum import Spectrum
from postprocess.writing import replacing

PROBLEMS = Path(__file__).parent / "problems"


def find_launcher(ranks: int) -> list[str]:
    """Return the command that starts so many MPI ranks, or nothing for one rank or without MPI.

    An mpiexec beside this Python belongs to its mpi4py, and is preferred to the system's.
    """
    program = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    return [program, "-n", str(ranks)] if ranks > 1 and program and importlib.util.find_spec("mpi4py") else []


def read_problem(name: str) -> dict:
    """Return the tables of a problem file in `problems/`, named without its suffix."""
    return tomllib.loads((PROBLEMS / f"{name}.toml").read_text(encoding="utf-8"))


@dataclass
class PaperRuns:
    """The runs of one reproduction of the paper. Each method calls `parsem solve`, which resumes an existing run."""

    folder: Path
    launcher: list[str]
    quick: bool
    has_even_ranks: bool  # so that the ranks can work in groups of two
    outside_tolerance: list[str] = field(default_factory=list)  # runs at the automatic resolution that missed it
    seconds_in_solver: float = 0.0  # the time that this call has spent in `parsem solve`
    _solved: dict[str, str] = field(default_factory=dict)  # the name of each command's run

    @cached_property
    def seconds(self) -> dict[str, float]:
        """The time that each run took, summed over all the calls that added to it."""
        path = self.folder / "seconds.json"
        return json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}

    @property
    def solving_seconds(self) -> float:
        """The total time of the runs that have been asked for so far."""
        return sum(self.seconds.get(name, 0) for name in set(self._solved.values()))

    def at_tolerance(self, name: str, sigmas: Sequence[float] = ()) -> Run:
        """Solve a problem file as it stands, or for other σ; with --quick, for a tenth of its eigenvalues."""
        count = read_problem(name)["spectrum"]["count"] // (10 if self.quick else 1)
        words = [PROBLEMS / f"{name}.toml", "--count", count, *(["--sigma", *sigmas] if sigmas else [])]
        return self._solve(name, words, may_miss_tolerance=False)

    def at_degree(self, name: str, degree: int, count: int, sigma: float, in_pairs: bool = False) -> Spectrum:
        """Solve a problem file at a fixed degree, at which many eigenvalues are meant to miss the tolerance.

        With `in_pairs` the ranks work in groups of two, which share the costly set-up of large elements.
        """
        words = [PROBLEMS / f"{name}.toml", "--degree", degree, "--count", count]
        words += ["--group-size", 2] if in_pairs and self.has_even_ranks else []
        run = self._solve(f"{name}-degree-{degree}", words, may_miss_tolerance=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            return run.spectrum(sigma, (1, count))

    def reference(self, name: str, count: int, sigma: float) -> Spectrum:
        """Solve a problem file without its [discretization] table, at a hundredth of the tolerance."""
        lines = (PROBLEMS / f"{name}.toml").read_text(encoding="utf-8").partition("[discretization]")[0]
        path = self.folder / f"{name}-reference.toml"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(lines, encoding="utf-8")
        run = self._solve(path.stem, [path, "--count", count, "--tolerance", 1e-10], may_miss_tolerance=False)
        return run.spectrum(sigma, (1, count))

    def partition(self, shape: str, elements: int | None = None) -> Run:
        """Solve for one eigenvalue on the paper's elements, in order to get the mesh that is stored with it."""
        words: list[object] = [shape, "--method", "element", "--partition", "paper", "--degree", 16, "--count", 1]
        words += ["--elements", elements] if elements else []
        return self._solve(f"partition-{shape}{elements or ''}", words, may_miss_tolerance=True, parallel=False)

    def _solve(self, name: str, words: list[object], may_miss_tolerance: bool, parallel: bool = True) -> Run:
        """Run `parsem solve` with these arguments, once per call of the program, and load the complete run."""
        folder = self.folder / name
        arguments = ["solve", *map(str, words), "-o", str(folder)]
        line = shlex.join(["parsem", *arguments])
        if line in self._solved:
            return load_run(folder)
        print(line, file=sys.stderr, flush=True)
        # Open MPI runs as root, which is usual in a container, only with both of these variables.
        environment = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1", **os.environ}
        command = [*(self.launcher if parallel else []), sys.executable, "-m", "parsem", *arguments]
        log = self.folder / f"{name}.log"
        log.parent.mkdir(parents=True, exist_ok=True)
        before, started = set(folder.glob("slices/*.h5")), time.monotonic()
        try:
            with log.open("w") as stream:
                code = subprocess.run(command, env=environment, stdout=stream, stderr=stream, check=False).returncode
        finally:
            self._record_time(name, time.monotonic() - started, set(folder.glob("slices/*.h5")) != before)
        if code == IncompleteError.exit_code:
            raise KeyboardInterrupt  # the solver was stopped by a signal
        # Exit code 1 means either a failure, which leaves a hole, or a complete run that misses the tolerance.
        with suppress(PostError):
            run = load_run(folder)
            run.require(run.requests)
            if code in (0, 1) and run.sigmas:
                self.outside_tolerance += [name] * (code == 1 and not may_miss_tolerance)
                self._solved[line] = name
                return run
        raise PostError(f"`{line}` failed with exit code {code}; {log} says why.")

    def _record_time(self, name: str, seconds: float, has_grown: bool) -> None:
        """Add to a run's time in seconds.json, unless the call only found the run finished."""
        self.seconds_in_solver += seconds
        self.seconds[name] = self.seconds.get(name, 0) + seconds * has_grown
        with replacing(self.folder / "seconds.json") as temporary:
            temporary.write_text(json.dumps(self.seconds, indent=1), encoding="utf-8")
