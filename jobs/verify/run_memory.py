"""The peak memory of each rank on a long run, against the plan and against what `parsem slurm` asks for.

    python -m jobs.verify.run_memory [FOLDER] [--ranks 1 2] [--problem "square --count 10000000"]

The run is solved on each number of ranks unless FOLDER already holds it, and is then resumed. Peaks are the resident
sizes of whole processes on Linux. The check fails if one exceeds the memory that the generated SLURM script asks for.
"""

import argparse
import json
import re
import shlex
import sys
import tempfile
from pathlib import Path

from tests.support.processes import Started

# Linux resets this high-water mark at exec, unlike that of getrusage, which may be the parent's.
MEASURED = """
import pathlib, runpy
try:
    runpy.run_module("parsem", run_name="__main__")
finally:
    print(next(line for line in pathlib.Path("/proc/self/status").open() if "VmHWM" in line), end="", flush=True)
"""


def output(ranks: int, *arguments: object) -> str:
    """Return the standard output of a Python command that must succeed. One rank needs no launcher."""
    result = Started(ranks if ranks > 1 else 0, *arguments).result(7200)
    if result.returncode:
        sys.exit(f"exit code {result.returncode}:\n{result.stderr}")
    return result.stdout


def peaks(ranks: int, *words: object) -> list[float]:
    """Return the peak megabytes of the ranks of a parsem command, largest first."""
    kibibytes = re.findall(r"VmHWM:\s*(\d+)", output(ranks, "-c", MEASURED, *words))
    return sorted((int(size) * 1024 / 1e6 for size in kibibytes), reverse=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, help="where to keep the runs (default: a temporary folder)")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--problem", default="square --count 10000000", help="the arguments of `parsem solve`")
    arguments = parser.parse_args()
    problem = shlex.split(arguments.problem)
    fits = True
    with tempfile.TemporaryDirectory() as scratch:
        for ranks in arguments.ranks:
            run = (arguments.folder or Path(scratch)) / f"ranks-{ranks}"
            plan = json.loads(output(1, "-m", "parsem", "plan", *problem, "--ranks", ranks, "--json"))
            script = output(1, "-m", "parsem", "slurm", *problem, "--tasks", ranks)
            asked = int(re.findall(r"--mem-per-cpu=(\d+)M", script)[0]) * 2**20 / 1e6
            print(
                f"{ranks} ranks: the plan says {plan['memory_per_rank'] / 1e6:.0f} MB, SLURM is asked for {asked:.0f}"
            )
            for stage in ["resuming"] if run.exists() else ["solving", "resuming"]:
                measured = peaks(ranks, "solve", *problem, "-q", "-o", run)
                print(f"  {stage}: {', '.join(f'{peak:.0f}' for peak in measured)} MB", flush=True)
                fits &= len(measured) == ranks and measured[0] <= asked
    return int(not fits)


if __name__ == "__main__":
    sys.exit(main())
