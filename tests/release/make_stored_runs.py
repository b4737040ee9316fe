"""Make the runs in tests/stored/release-0.1.0 with a checkout of release 0.1.0, which is commit d2f2f45.

    git worktree add ../release d2f2f45
    python tests/release/make_stored_runs.py ../release

The stored runs stand for the folders that users already have. If a test of them fails, mend the code, and never remake
them with a later version. Run this script only to add a case: it keeps every run that is already there.

Beside the runs it writes `expected/<name>.json`, which holds the release's eigenvalues for the extended request.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

STORED = Path(__file__).resolve().parents[1] / "stored" / "release-0.1.0"

# The unit square as one quadrilateral and two triangles. Its lower side is the group "floor".
SQUARE_MESH = """\
$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
1
1 1 "floor"
$EndPhysicalNames
$Nodes
6
1 0 0 0
2 0.5 0 0
3 1 0 0
4 1 1 0
5 0.5 1 0
6 0 1 0
$EndNodes
$Elements
5
1 1 2 1 1 1 2
2 1 2 1 1 2 3
3 3 2 2 2 1 2 5 6
4 2 2 2 2 2 3 4
5 2 2 2 2 2 4 5
$EndElements
"""
INPUTS = {
    "square.msh": SQUARE_MESH,
    "triangle.toml": '[domain]\nshape = "polygon"\nvertices = [[0, 0], [1, 0], [0, 1]]\n',
}


@dataclass(frozen=True)
class Case:
    """A stored run: what the release was asked for, and how the tests extend it."""

    problem: str  # the arguments of `parsem solve` that identify the problem
    method: str
    sigmas: tuple[str, ...]
    request: str  # the arguments that choose the eigenvalues and eigenfunctions
    larger_count: int  # the count of the extended request
    new_sigma: str = "2"  # the sigma that the extended request adds
    exit_code: int = 0  # of `parsem solve`, once the run is complete
    lost_slice: str | None = None  # a slice that is deleted, as if the job had been killed before writing it
    shards_done: tuple[int, ...] = ()
    shards: int = 1
    merged: bool = False

    def words(self):
        """Return the arguments of `parsem solve` that made the run, without the shard and the folder."""
        return [*self.problem.split(), "--sigma", *self.sigmas, *self.request.split()]

    def extended_words(self):
        """Return the arguments of `parsem solve` that ask for more eigenvalues and another sigma."""
        return [*self.problem.split(), "--sigma", *self.sigmas, self.new_sigma, "--count", str(self.larger_count)]


CASES = {
    "exact-1d": Case("interval", "exact", ("1",), "--count 10", 15, "inf"),
    "exact-2d": Case("disk", "exact", ("1",), "--count 10 --eigenfunctions 1", 15, "inf"),
    "exact-3d": Case("cube", "exact", ("1",), "--count 10", 20),
    "separable-1d": Case("interval --potential x^2", "spectral", ("1",), "--count 6 --eigenfunctions 1-2", 9),
    "separable-2d": Case("square --potential x^2+3*y", "spectral", ("1",), "--count 6", 9),
    "separable-3d": Case("cube --potential z", "spectral", ("1",), "--count 6", 9),
    "tensor-2d": Case("square --potential 5*x*y --method spectral", "spectral", ("1",), "--count 6", 9),
    "tensor-3d": Case("cube --potential x*y/10 --method spectral --tolerance 1e-6", "spectral", ("0",), "--count 2", 3),
    "element-2d": Case("square --method element", "element", ("1",), "--count 6 --eigenfunctions 1", 9),
    "element-3d": Case("cube --method element --tolerance 1e-4", "element", ("1",), "--count 2", 4),
    "paper-disk": Case("disk --partition paper --degree 14", "element", ("1",), "--count 3", 5),
    "polygon": Case("triangle.toml", "element", ("inf",), "--count 4", 6, "0"),
    "mesh-file": Case("square.msh --boundary floor=dirichlet --tolerance 1e-6", "element", ("0",), "--count 3", 5),
    "step-potential": Case("interval --potential 10*(x>0.25) --breakpoints 0.25", "spectral", ("1",), "--count 6", 9),
    "varying-sigma": Case("square --boundary bottom=1+x^2", "element", ("1",), "--count 4", 6),
    "interval-request": Case("square", "exact", ("1",), "--interval 30 120", 20),
    "marked": Case("interval --degree 12", "spectral", ("1",), "--count 10", 12, exit_code=1),
    "merged": Case("square", "exact", ("0", "1"), "--count 60 --eigenfunctions 1", 70, merged=True),
    "unfinished-exact": Case(
        "interval", "exact", ("1",), "--count 520", 530, lost_slice="sigma_1.0_000000001-000000500.h5"
    ),
    "unfinished-element": Case(
        "square --method element --tolerance 1e-6",
        "element",
        ("1",),
        "--count 55",
        58,
        lost_slice="sigma_1.0_000000051-000000055.h5",
    ),
    "shards-exact": Case("square", "exact", ("0", "1"), "--count 120", 130, shards=3, shards_done=(1,)),
    "shards-separable": Case(
        "interval --potential x^2", "spectral", ("1",), "--count 40", 42, shards=3, shards_done=(0, 2)
    ),
    "shards-element": Case(
        "square --method element --tolerance 1e-6", "element", ("1",), "--count 160", 162, shards=3, shards_done=(1,)
    ),
}

# The potential and the boundary value of this run are Python functions, so only `parsem.solve` can make or resume it.
FUNCTION_RUN = "python-function"
FUNCTION_SCRIPT = """
import sys, parsem
parsem.solve(
    "square", potential=lambda x, y: 5 * x * y, boundary={"bottom": lambda x, y: 1 + x**2}, sigma=1, count=4,
    output=sys.argv[1],
)
"""


def write_inputs(folder):
    """Write the problem file and the mesh file that some of the cases name."""
    for name, text in INPUTS.items():
        (folder / name).write_text(text)


class Release:
    """A checkout of the release, whose code runs in a scratch folder that holds the input files."""

    def __init__(self, checkout, scratch):
        self.environment = os.environ | {"PYTHONPATH": str(checkout)}
        self.scratch = scratch
        write_inputs(scratch)
        for package in ("parsem", "postprocess"):
            found = self.python("-c", f"import {package}; print({package}.__file__)").strip()
            if not Path(found).is_relative_to(checkout):
                raise SystemExit(f"{package} is imported from {found}, and not from {checkout}.")

    def python(self, *words, exit_code=0):
        """Run Python with the release on its path, and return the standard output."""
        command = [sys.executable, *map(str, words)]
        result = subprocess.run(command, cwd=self.scratch, env=self.environment, capture_output=True, text=True)
        if result.returncode != exit_code:
            raise SystemExit(f"{' '.join(command)} exited with {result.returncode}:\n{result.stderr}")
        return result.stdout


def make_run(release, case, folder):
    """Store one case, in the state that it describes."""
    for shard in case.shards_done or (0,):
        words = [*case.words(), "--shard", f"{shard}/{case.shards}", "-o", folder]
        release.python("-m", "parsem", "solve", *words, exit_code=case.exit_code)
    if case.lost_slice:
        (folder / "slices" / case.lost_slice).unlink()
    if case.merged:
        release.python("-m", "postprocess", "merge", folder)


def extended_eigenvalues(release, case, name):
    """Return the release's eigenvalues for the extended request, by sigma, from a run of their own."""
    release.python("-m", "parsem", "solve", *case.extended_words(), "-o", name, exit_code=case.exit_code)
    eigenvalues = {}
    for sigma in (*case.sigmas, case.new_sigma):
        table = release.python("-m", "postprocess", "eigenvalues", name, "--sigma", sigma, exit_code=case.exit_code)
        eigenvalues[sigma] = [float(row.split(",")[1]) for row in table.splitlines()[1:]]
    return eigenvalues


def main():
    parser = argparse.ArgumentParser(description="Make the stored runs that are missing, with the release's code.")
    parser.add_argument("checkout", type=Path, help="a checkout of commit d2f2f45")
    parser.add_argument("-o", "--output", type=Path, default=STORED, help="the folder of the stored runs")
    arguments = parser.parse_args()
    output = arguments.output.resolve()
    (output / "expected").mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        release = Release(arguments.checkout.resolve(), Path(scratch))
        for name, case in CASES.items():
            expected = output / "expected" / f"{name}.json"
            if not expected.exists():
                print(name, flush=True)
                make_run(release, case, output / name)
                expected.write_text(json.dumps(extended_eigenvalues(release, case, name)) + "\n")
        if not (output / FUNCTION_RUN).exists():
            release.python("-c", FUNCTION_SCRIPT, output / FUNCTION_RUN)


if __name__ == "__main__":
    main()
