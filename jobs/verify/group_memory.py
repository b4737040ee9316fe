"""The peak memory of each rank in a group of 2, against that of one rank alone, on one slice of a large problem.

    python -m jobs.verify.group_memory [--unknowns 500000] [--matrix condensed]

The target is at most 65%. Peaks are whole-process resident sizes, the interpreter included.
"""

import argparse
import json
import re
import sys
import tempfile
from pathlib import Path

from tests.support.processes import Started

MEASURED = """
import resource, sys
from parsem.cli.main import main
code = main(sys.argv[1:])
print(f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss}", flush=True)
sys.exit(code)
"""


def problem(index: int, matrix: str) -> list[object]:
    shape = ["quarter-stadium", "--potential", "x^2 + y^2", "--sigma", 1]
    return [*shape, "--indices", index, index + 19, "--matrix", matrix, "--engine", "slepc"]


def run(ranks: int, *arguments: object) -> str:
    result = Started(ranks, *arguments).result(7200)
    if result.returncode:
        sys.exit(f"exit code {result.returncode}:\n{result.stderr}")
    return result.stdout


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--unknowns", type=int, default=500_000)
    parser.add_argument("--matrix", default="condensed")
    arguments = parser.parse_args()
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
            printed = run(ranks, "-c", MEASURED, "solve", *words)
            peaks[ranks] = [int(kibibytes) * 1024 / 1e6 for kibibytes in re.findall(r"peak (\d+)", printed)]
            print(f"group of {ranks}: {', '.join(f'{peak:.0f} MB' for peak in peaks[ranks])}", flush=True)
    share = max(peaks[2]) / peaks[1][0]
    print(f"each of 2 ranks takes at most {share:.0%} of one rank's memory")
    print(f"the plan's estimate for one rank: {plan['memory_per_rank'] / 1e6:.0f} MB")
    return int(share > 0.65)


if __name__ == "__main__":
    sys.exit(main())
