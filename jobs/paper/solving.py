"""Solving the paper's problem files on demand, each into a run folder of its own."""

import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import tomllib
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from postprocess import DataWarning, IncompleteError, PostError, load_run
from postprocess.reading.run import Run
from postprocess.spectrum import Spectrum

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
    outside_tolerance: list[str] = field(default_factory=list)  # runs at the automatic resolution that missed it
    _solved: set[str] = field(default_factory=set)

    def resolved(self, name: str) -> Run:
        """A problem file as it stands; --quick takes a tenth of its eigenvalues."""
        count = settings(name)["spectrum"]["count"] // (10 if self.quick else 1)
        return self._solve(name, [PROBLEMS / f"{name}.toml", "--count", count], fixed=False)

    def at_degree(self, name: str, degree: int, count: int, sigma: float) -> Spectrum:
        """Eigenvalues outside the tolerance are the point of these runs."""
        words = [PROBLEMS / f"{name}.toml", "--degree", degree, "--count", count]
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
        with log.open("w") as stream:
            code = subprocess.run(command, env=environment, stdout=stream, stderr=stream, check=False).returncode
        if code == IncompleteError.exit_code:
            raise KeyboardInterrupt
        # Exit code 1 is either a failure, which leaves a hole, or a whole spectrum outside the tolerance.
        with suppress(PostError):
            run = load_run(folder)
            run.require(run.requests)
            if code in (0, 1) and run.sigmas:
                self.outside_tolerance += [name] * (code == 1 and not fixed)
                self._solved.add(line)
                return run
        raise PostError(f"`{line}` failed with exit code {code}; {log} says why.")
