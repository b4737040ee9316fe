"""Measure the exact and spectral methods through the command line:  python -m jobs.verify.separable [CHECK...]

The checks are interval, square, speed and agreement. With --quick they run at a small size.
"""

import argparse
import itertools
import math
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from postprocess import DataWarning, load_run
from tests.support.processes import Started
from tests.support.separable_truth import layered, relative, sums

PRYCE = {1: 1.5198658211, 2: 4.9433098221, 3: 10.284662645, 21: 443.85295984}
FLOORS = {"rectangle": 1 / 2, "disk": 1 / 4, "annulus": 1 / 16, "box": 1 / (3 * math.pi**2), "ball": 1 / 4}
FLOORS |= {"cylinder": 1 / 5, "interval": 1 / 4}


class Bench:
    def __init__(self, folder: Path, ranks: int, quick: bool) -> None:
        self.folder, self.ranks, self.quick = folder, ranks, quick
        self.failures: list[str] = []
        self.seconds = 0.0
        self._names = itertools.count()

    def solve(self, source: str, *words: object, exits: tuple[int, ...] = (0,)) -> Any:
        """`source` is a shape or a problem file's text."""
        run = self.folder / f"run{next(self._names)}"
        if "\n" in source:
            run.with_suffix(".toml").write_text(source)
            source = str(run.with_suffix(".toml"))
        start = time.perf_counter()
        result = Started(self.ranks, "-m", "parsem", "solve", source, *words, "-o", run).result(1800)
        self.seconds = time.perf_counter() - start
        if result.returncode not in exits:
            raise SystemExit(f"{source} {words} exited with {result.returncode}:\n{result.stderr}")
        return load_run(run)

    def report(self, passed: bool, text: str) -> None:
        print(f"{'ok  ' if passed else 'FAIL'} {text}", flush=True)
        if not passed:
            self.failures.append(text)


def interval(bench: Bench) -> None:
    size, count = (1200, 600) if bench.quick else (5000, 3000)
    run = bench.solve("interval", "--sigma", 0, 1, "--degree", size - 1, "--count", size, exits=(1,))
    for sigma in (0.0, 1.0):
        spectrum = run.spectrum(sigma)
        errors = relative(spectrum.eigenvalues, layered([2], [0], sigma, sigma, size), 1 / 4)
        within, marked = int((errors <= 1e-8).sum()), spectrum.errors <= 1e-8
        bench.report(
            within >= (0.6 if bench.quick else 0.62) * size and bool((errors[marked] <= 1e-8).all()),
            f"interval, N = {size}, sigma = {sigma:g}: {within / size:.4f} N within 1e-8, {marked.sum()} marked good, "
            f"the worst of the first N/2 {errors[: size // 2].max():.1e} ({bench.seconds:.1f} s for both)",
        )

    run = bench.solve("interval", "--method", "spectral", "--sigma", 0, 1, "--count", count)
    worst = max(relative(run.spectrum(s).eigenvalues, layered([2], [0], s, s, count), 1 / 4).max() for s in (0.0, 1.0))
    bench.report(worst <= 1e-13, f"interval, V = 0: {count} within {worst:.1e} ({bench.seconds:.1f} s for two sigmas)")

    run = bench.solve("interval", "--potential", "x^2/2", "--sigma", 0, 1, "--count", count)
    excess = np.abs(run.spectrum(1.0).eigenvalues - run.spectrum(0.0).eigenvalues - 2)
    n = np.arange(100, 501)
    slope = np.polyfit(np.log(n - 1), np.log(excess[n - 1]), 1)[0]
    scatter = np.ptp(excess[n - 1] * (n - 1) ** 2) / np.mean(excess[n - 1] * (n - 1) ** 2)
    bench.report(
        abs(slope + 2) < 0.01 and scatter < 0.05,
        f"interval, V = x²/2: g_n - 2 has slope {slope:.4f} for n = 100 to 500; n²(g_n - 2) varies by {scatter:.2%}",
    )

    problem = '[domain]\nshape = "interval"\nbounds = [0, "pi"]\n'
    run = bench.solve(problem, "--potential", "1/(x + 0.1)^2", "--sigma", "inf", "--count", 21)
    worst = max(abs(run.spectrum(math.inf).eigenvalues[index - 1] / value - 1) for index, value in PRYCE.items())
    bench.report(worst < 1e-10, f"Pryce's values, which have 11 digits: within {worst:.1e}")

    for declared in ('breakpoints = [-0.5, "1/3"]', ""):
        problem = f'[domain]\nshape = "interval"\n[equation]\npotential = "where(-1/2 <= x <= 1/3, 1, 0)"\n{declared}'
        found = bench.solve(problem, "--sigma", 1, "--count", count).spectrum(1.0).eigenvalues
        worst = relative(found, layered([1 / 2, 5 / 6, 2 / 3], [0, 1, 0], 1, 1, count), 1 / 4).max()
        bench.report(worst < 1e-10, f"the step, {'' if declared else 'un'}declared: {count} within {worst:.1e}")


def square(bench: Bench) -> None:
    side, least = (40, 250) if bench.quick else (120, 3400)
    spectrum = bench.solve("square", "--degree", side - 1, "--count", side**2, exits=(1,)).spectrum(0.0)
    errors = relative(spectrum.eigenvalues, sums([(np.pi * np.arange(2 * side)) ** 2] * 2, side**2), 1 / 2)
    unbroken, marked = int(np.argmax(errors > 1e-8)), spectrum.errors <= 1e-8
    bench.report(
        unbroken >= least and bool((errors[marked] <= 1e-8).all()),
        f"square, Neumann, N = {side}²: the first {unbroken} within 1e-8, {marked.sum()} marked good "
        f"({bench.seconds:.1f} s)",
    )
    words = "--potential", "1 + sin(x + y)", "--sigma", 1, "--degree", side - 1, "--count", side**2
    marked = bench.solve("square", *words, exits=(1,)).spectrum(1.0).errors <= 1e-8
    bench.report(
        int(np.argmin(marked)) >= least,
        f"square, V = 1 + sin(x + y), all {side}²: the first {np.argmin(marked)} marked good ({bench.seconds:.1f} s)",
    )


def speed(bench: Bench) -> None:
    cases = [(shape, "exact", "0", 10**6, 30) for shape in ("square", "cube", "ball")]
    cases += [("disk", "exact", "0", 10**6, 180)]
    cases += [(shape, "spectral", "r^2", 10**5, 60) for shape in ("disk", "ball")]
    cases += [("box", "spectral", "x^2 + y^2 + z^2", 10**5, 60)]
    for shape, method, potential, count, limit in cases:
        count //= 100 if bench.quick else 1
        run = bench.solve(shape, "--method", method, "--potential", potential, "--sigma", 1, "--count", count)
        bench.report(
            bench.seconds < limit and len(run.spectrum(1.0).eigenvalues) == count,
            f"{method}, {shape}, V = {potential}: {count:,} in {bench.seconds:.1f} s (limit {limit} s), "
            f"largest estimate {run.spectrum(1.0).errors.max():.1e}",
        )


def agreement(bench: Bench) -> None:
    sigmas = (-1.0, 0.0, 1.0, math.inf)
    for shape, floor in FLOORS.items():
        solid = shape in ("box", "ball", "cylinder")
        count = (30 if solid else 500) // (3 if bench.quick else 1)
        for potential, methods in (("0", ["exact", "spectral"]), ("r^2", ["spectral"])):
            methods += ["element"] * (shape != "interval")
            if len(methods) < 2:
                continue
            words = "--potential", potential, "--sigma", *sigmas, "--count", count
            first, *others = (bench.solve(shape, "--method", method, *words) for method in methods)
            for method, run in zip(methods[1:], others, strict=True):
                pairs = [(run.spectrum(sigma).eigenvalues, first.spectrum(sigma).eigenvalues) for sigma in sigmas]
                worst = max(relative(*pair, floor).max() for pair in pairs)
                text = f"{shape}, V = {potential}, 4 × {count}: {method} within {worst:.1e} of {methods[0]}"
                bench.report(worst <= 1e-8, text)


def main() -> None:
    checks = {check.__name__: check for check in (interval, square, speed, agreement)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", metavar="CHECK")
    parser.add_argument("--ranks", type=int, default=0, help="0, the default, is one process with no launcher")
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.checks) - set(checks):
        parser.error(f"unknown check {unknown.pop()}; choose from {', '.join(checks)}")
    warnings.simplefilter("ignore", DataWarning)  # a fixed degree misses the tolerance on purpose
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), arguments.ranks, arguments.quick)
        for name in arguments.checks or checks:
            checks[name](bench)
    if bench.failures:
        raise SystemExit(f"{len(bench.failures)} checks failed")


if __name__ == "__main__":
    main()
