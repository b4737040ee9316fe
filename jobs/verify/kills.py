"""Runs killed with SIGKILL at random moments, each resumed with another number of ranks.

    python -m jobs.verify.kills [--runs 30] [--count 600] [--seed 1]

Each must end with the spectrum of an uninterrupted run, and must not solve a finished slice again.
"""

import argparse
import contextlib
import random
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from postprocess import load_run
from tests.support.processes import Started

SIGMAS = (0.0, 1.0)
LAYOUTS = ((1, 1), (2, 1), (3, 1), (2, 2))  # ranks and group size


def start(folder: Path, count: int, layout: tuple[int, int]) -> Started:
    problem = ["l-shape", "--potential", "x^2 + y^2", "--sigma", *SIGMAS, "--count", count]
    return Started(layout[0], "-m", "parsem", "solve", *problem, "--group-size", layout[1], "-o", folder)


def finish(process: Started) -> str:
    result = process.result(900)
    if result.returncode:
        sys.exit(f"exit code {result.returncode}:\n{result.stderr}")
    return result.stderr


def spectra(folder: Path) -> np.ndarray:
    return np.concatenate([load_run(folder).spectrum(sigma).eigenvalues for sigma in SIGMAS])


def slices(folder: Path) -> dict[str, tuple[int, bytes]]:
    return {path.name: (path.stat().st_ino, path.read_bytes()) for path in folder.glob("slices/sigma*.h5")}


def solved_again(log: str, kept: list[str]) -> int:
    """The slices in a job's log that overlap a file that was there before it."""
    before = [(float(m[1]), int(m[2]), int(m[3])) for name in kept if (m := re.match(r"sigma_(.+)_(\d+)-(\d+)", name))]
    return sum(
        float(sigma) == old_sigma and int(first) <= old_last and old_first <= int(last)
        for first, last, sigmas in re.findall(r"solved (\d+)-(\d+) for sigma = (.*?) \(", log)
        for sigma in sigmas.split(", ")
        for old_sigma, old_first, old_last in before
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("runs", 30), ("count", 600), ("seed", 1)):
        parser.add_argument(f"--{name}", type=int, default=default)
    arguments = parser.parse_args()
    rng = random.Random(arguments.seed)
    worst, repeats, kills, attempts = 0.0, 0, 0, 0
    with tempfile.TemporaryDirectory() as scratch:
        began = time.monotonic()
        finish(start(Path(scratch, "plain"), arguments.count, (2, 1)))
        seconds = time.monotonic() - began
        plain = spectra(Path(scratch, "plain"))
        while kills < arguments.runs:
            attempts += 1
            folder = Path(scratch, str(attempts))
            killed = rng.choice(LAYOUTS)
            resumed = rng.choice([layout for layout in LAYOUTS if layout[0] != killed[0]])
            process, moment = start(folder, arguments.count, killed), rng.uniform(0.1, 1) * seconds
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(moment)
                continue  # it ended first, which shows nothing
            process.kill_all()
            kills += 1
            kept = slices(folder)
            log = finish(start(folder, arguments.count, resumed))
            again = solved_again(log, list(kept)) + len(kept.items() - slices(folder).items())
            difference = float(np.max(abs(spectra(folder) - plain) / np.maximum(abs(plain), 1 / 8)))
            worst, repeats = max(worst, difference), repeats + again
            print(
                f"{killed} killed at {moment:.1f} s with {len(kept)} slices, resumed as {resumed}: "
                f"difference {difference:.1e}, {again} solved again",
                flush=True,
            )
    print(f"{kills} kills: largest difference from the uninterrupted run {worst:.1e}; {repeats} slices solved twice")
    return int(worst > 1e-8 or repeats > 0)


if __name__ == "__main__":
    sys.exit(main())
