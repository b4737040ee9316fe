"""Measure the mean spacing ratios of a chaotic and an integrable billiard, and what `parsem-post` costs on the latter.

    python -m jobs.verify.level_statistics [FOLDER] [--small]

The runs in FOLDER are resumed, so a second call only measures. The memory figures need Linux.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path


def solve(folder: Path, *words: object) -> None:
    """Run `parsem solve` with these arguments in one process."""
    subprocess.run([sys.executable, "-m", "parsem", "solve", *map(str, words), "-q", "-o", str(folder)], check=True)


def measure(*words: object) -> str:
    """Run parsem-post, print what it cost, and return its output."""
    started = time.monotonic()
    command = [sys.executable, "-m", "postprocess", *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"parsem-post {words[0]} failed")
    wall, cpu = time.monotonic() - started, usage.ru_utime + usage.ru_stime
    print(f"parsem-post {words[0]:12}{wall:6.1f} s, {cpu:5.1f} s of CPU, {usage.ru_maxrss / 1024:5.0f} MB")
    return output


def print_ratio(name: str, folder: Path, expected: float) -> None:
    """Print the mean spacing ratio of a run's Dirichlet levels beside the expected one."""
    found = json.loads(measure("stats", folder, "--sigma", "inf", "--json"))
    print(
        f"{name}, {found['count']} Dirichlet levels: mean ratio {found['mean_ratio']:.4f} "
        f"+- {found['mean_ratio_error']:.4f}, beside {expected}"
    )


def main() -> None:
    """Measure the quarter stadium, and then a million levels of a rectangle, from its run and from plain lists."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("runs/verify-levels"))
    parser.add_argument("--small", action="store_true", help="500 levels of the stadium in place of 5,000")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    stadium, rectangle = options.folder / "stadium", options.folder / "rectangle"
    solve(stadium, "quarter-stadium", "--sigma", "inf", "--count", 500 if options.small else 5000)
    print_ratio("quarter stadium", stadium, 0.531)

    problem = options.folder / "rectangle.toml"
    problem.write_text('[domain]\nshape = "rectangle"\nbounds = [[0, 1], [0, "sqrt(pi/2)"]]\n')
    solve(rectangle, problem, "--sigma", 0, 1, "inf", "--count", 10**6)
    print_ratio("rectangle of squared aspect pi/2", rectangle, 0.386)
    print(measure("gaps", rectangle, "--sigma", 1))
    page = options.folder / "rectangle.html"
    measure("report", rectangle, "-o", page)
    print(f"The report of its three values of sigma is {page.stat().st_size / 1e6:.1f} MB.")

    print("As plain lists:")
    robin, neumann = options.folder / "robin.csv", options.folder / "neumann.csv"
    for path, sigma in ((robin, 1), (neumann, 0)):
        path.write_text(measure("eigenvalues", rectangle, "--sigma", sigma))
    geometry = "--sigma", 1, "--area", "sqrt(pi/2)", "--perimeter", "2 + 2*sqrt(pi/2)"
    measure("gaps", robin, "--neumann", neumann, *geometry)
    measure("stats", robin, *geometry)


if __name__ == "__main__":
    main()
