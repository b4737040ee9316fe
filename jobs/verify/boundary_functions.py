"""Boundary functions at full size: Rellich's identity, their size, and the time that storing them adds.

    python -m jobs.verify.boundary_functions [--count 2000] [--repeats 3] [CASE ...]

Each case is solved by the command, with and without `--boundary-functions`, for the Dirichlet condition. Without a
potential, ∮ (x·n) (∂u/∂n)² ds = 2λ. The times are the least of the repeats, and need an idle machine.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import parsem

CASES = {
    "stadium": ("stadium", "0"),
    "quarter-stadium": ("quarter-stadium", "0"),
    "l-shape": ("l-shape", "0"),
    "mushroom": ("mushroom", "0"),
    "disk": ("disk", "0"),
    "square": ("square", "0"),
    "square-separable": ("square", "x^2 + y^2"),
    "square-tensor": ("square", "x * y"),
}
RELLICH_LIMIT = 1e-3


def timed_run(words: list[str], folder: Path) -> tuple[float, float]:
    """Return the wall and the processor seconds of one `parsem solve`."""
    start, used = time.monotonic(), sum(os.times()[2:4])
    subprocess.run(
        [sys.executable, "-m", "parsem", "solve", *words, "-q", "-o", folder], check=True, capture_output=True
    )
    return time.monotonic() - start, sum(os.times()[2:4]) - used


def check(name: str, count: int, repeats: int, scratch: Path) -> bool:
    """Print the line of one case, and return whether it satisfies the identity."""
    shape, potential = CASES[name]
    words = [shape, "--potential", potential, "--sigma", "inf", "--count", str(count)]
    times = [
        [timed_run(words + flags, scratch / f"{len(flags)}-{repeat}") for flags in ([], ["--boundary-functions"])]
        for repeat in range(repeats)
    ]
    without, with_them = np.min(times, axis=0)
    stored = scratch / "1-0"
    spectrum = parsem.solve(
        shape, potential=potential, sigma="inf", count=count, boundary_functions=True, output=stored
    )
    blocks = spectrum.boundary_functions
    integrals = np.concatenate([b.values**2 @ (b.weights * (b.points * b.normals).sum(axis=1)) for b in blocks])
    error = np.abs(integrals / (2 * spectrum.eigenvalues) - 1).max() if potential == "0" else np.nan
    megabytes, (wall, processor) = sum(b.values.nbytes for b in blocks) / 1e6, with_them / without - 1
    print(
        f"{name:17}{spectrum.method:9}{error:9.1e}{megabytes:7.1f}{without[0]:9.2f}{wall:+8.0%}{processor:+11.0%}",
        flush=True,
    )
    return not error > RELLICH_LIMIT


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=list(CASES), metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print(f"{'case':17}{'method':9}{'Rellich':>9}{'MB':>7}{'seconds':>9}{'added':>8}{'processor':>11}")
    passed = []
    for name in arguments.cases:
        with tempfile.TemporaryDirectory() as scratch:
            passed.append(check(name, arguments.count, arguments.repeats, Path(scratch)))
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
