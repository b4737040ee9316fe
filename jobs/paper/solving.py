"""Solving the paper's problem files on demand, each into a run folder of its own."""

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
    """The mpiexec beside this Python belongs to its mpi4py; failing that, the system's does."""
    program = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    return [program, "-n", str(ranks)] if ranks > 1 and program and importlib.util.find_spec("mpi4py") else []


def settings(name: str) -> dict:
    return tomllib.loads((PROBLEMS / f"{name}.toml").read_text(encoding="utf-8"))


@dataclass
class Runs:
    folder: Path
    launcher: list[str]
    quick: bool
    can_pair: bool  # the launcher starts an even number of ranks
    outside_tolerance: list[str] = field(default_factory=list)  # runs at the automatic resolution that missed it
    waited: float = 0.0  # the seconds that this call spent in `parsem solve`
    _solved: dict[str, str] = field(default_factory=dict)  # the name of each command's run

    @cached_property
    def seconds(self) -> dict[str, float]:
        """What each run took, over all the calls that added to it."""
        path = self.folder / "seconds.json"
        return json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}

    @property
    def solving_seconds(self) -> float:
        """Of the runs that have been asked for so far."""
        return sum(self.seconds.get(name, 0) for name in set(self._solved.values()))

    def resolved(self, name: str) -> Run:
        """A problem file as it stands; --quick takes a tenth of its eigenvalues."""
        count = settings(name)["spectrum"]["count"] // (10 if self.quick else 1)
        return self._solve(name, [PROBLEMS / f"{name}.toml", "--count", count], fixed=False)

    def at_degree(self, name: str, degree: int, count: int, sigma: float, in_pairs: bool = False) -> Spectrum:
        """Eigenvalues outside the tolerance are the point of these runs. Ranks in pairs share the set-up."""
        words = [PROBLEMS / f"{name}.toml", "--degree", degree, "--count", count]
        words += ["--group-size", 2] if in_pairs and self.can_pair else []
        run = self._solve(f"{name}-degree-{degree}", words, fixed=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            return run.spectrum(sigma, (1, count))

    def reference(self, name: str, count: int, sigma: float) -> Spectrum:
        """The same problem, left to the automatic method and resolution, at a hundredth of the tolerance."""
        lines = (PROBLEMS / f"{name}.toml").read_text(encoding="utf-8").partition("[discretization]")[0]
        path = self.folder / f"{name}-reference.toml"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(lines, encoding="utf-8")
        run = self._solve(path.stem, [path, "--count", count, "--tolerance", 1e-10], fixed=False)
        return run.spectrum(sigma, (1, count))

    def partition(self, shape: str, elements: int | None = None) -> Run:
        """One rough eigenvalue on the paper's elements, for the outline that comes with it."""
        words: list[object] = [shape, "--method", "element", "--partition", "paper", "--degree", 16, "--count", 1]
        words += ["--elements", elements] if elements else []
        return self._solve(f"partition-{shape}{elements or ''}", words, fixed=True, parallel=False)

    def _solve(self, name: str, words: list[object], fixed: bool, parallel: bool = True) -> Run:
        folder = self.folder / name
        arguments = ["solve", *map(str, words), "-o", str(folder)]
        line = shlex.join(["parsem", *arguments])
        if line in self._solved:
            return load_run(folder)
        print(line, file=sys.stderr, flush=True)
        # Open MPI wants to be told twice before it runs as root, which is usual in a container.
        environment = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1", **os.environ}
        command = [*(self.launcher if parallel else []), sys.executable, "-m", "parsem", *arguments]
        log = self.folder / f"{name}.log"
        log.parent.mkdir(parents=True, exist_ok=True)
        before, started = set(folder.glob("slices/*.h5")), time.monotonic()
        try:
            with log.open("w") as stream:
                code = subprocess.run(command, env=environment, stdout=stream, stderr=stream, check=False).returncode
        finally:
            self._record(name, time.monotonic() - started, set(folder.glob("slices/*.h5")) != before)
        if code == IncompleteError.exit_code:
            raise KeyboardInterrupt
        # Exit code 1 is either a failure, which leaves a hole, or a whole spectrum outside the tolerance.
        with suppress(PostError):
            run = load_run(folder)
            run.require(run.requests)
            if code in (0, 1) and run.sigmas:
                self.outside_tolerance += [name] * (code == 1 and not fixed)
                self._solved[line] = name
                return run
        raise PostError(f"`{line}` failed with exit code {code}; {log} says why.")

    def _record(self, name: str, seconds: float, has_grown: bool) -> None:
        self.waited += seconds
        self.seconds[name] = self.seconds.get(name, 0) + seconds * has_grown
        with replacing(self.folder / "seconds.json") as draft:
            draft.write_text(json.dumps(self.seconds, indent=1), encoding="utf-8")
