"""Compare the peak memory of each rank in a group of 2 with that of one rank alone, on one slice of a large problem.

    python -m jobs.verify.group_memory [--unknowns 500000] [--matrix condensed]

The target is at most 65%. A peak is the resident size of the whole process, with the interpreter.
"""

import argparse
import json
import re
import sys
import tempfile
from pathlib import Path

from tests.support.processes import Started

TARGET_FRACTION = 0.65
SOLVE_AND_PRINT_PEAK = """
import resource, sys
from parsem.cli.main import main
code = main(sys.argv[1:])
print(f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss}", flush=True)
sys.exit(code)
"""


def problem(index: int, matrix: str) -> list[object]:
    """Return the arguments for 20 eigenvalues of the quarter stadium, from this index on."""
    shape = ["quarter-stadium", "--potential", "x^2 + y^2", "--sigma", 1]
    return [*shape, "--indices", index, index + 19, "--matrix", matrix, "--engine", "slepc"]


def run(ranks: int, *arguments: object) -> str:
    """Run Python on so many ranks, and return its output. Exit if it fails."""
    result = Started(ranks, *arguments).result(7200)
    if result.returncode:
        sys.exit(f"exit code {result.returncode}:\n{result.stderr}")
    return result.stdout


def main() -> int:
    """Print the peaks, and return 1 if the target is missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--unknowns", type=int, default=500_000)
    parser.add_argument("--matrix", default="condensed")
    arguments = parser.parse_args()
    # Raise the index until the planned mesh is large enough.
    index = max(1, arguments.unknowns // 12)
    while True:
        plan = json.loads(run(0, "-m", "parsem", "plan", *problem(index, arguments.matrix), "--json"))
        if plan["unknowns"] >= arguments.unknowns:
            break
        index = int(index * max(1.05, arguments.unknowns / plan["unknowns"])) + 1
    print(f"quarter stadium, 20 eigenvalues from index {index}: {plan['unknowns']:,} unknowns", flush=True)
    peaks = {}
    with tempfile.TemporaryDirectory() as scratch:
        for ranks in (1, 2):
            words = [*problem(index, arguments.matrix), "--group-size", ranks, "-o", Path(scratch, str(ranks))]
            printed = run(ranks, "-c", SOLVE_AND_PRINT_PEAK, "solve", *words)
            peaks[ranks] = [int(kibibytes) * 1024 / 1e6 for kibibytes in re.findall(r"peak (\d+)", printed)]
            print(f"group of {ranks}: {', '.join(f'{peak:.0f} MB' for peak in peaks[ranks])}", flush=True)
    fraction = max(peaks[2]) / peaks[1][0]
    print(f"each of 2 ranks takes at most {fraction:.0%} of one rank's memory")
    print(f"the plan's estimate for one rank: {plan['memory_per_rank'] / 1e6:.0f} MB")
    return int(fraction > TARGET_FRACTION)


if __name__ == "__main__":
    sys.exit(main())
