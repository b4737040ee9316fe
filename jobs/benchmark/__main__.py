"""Time parsem, its last release and other eigensolvers (its peers) on the same problems, on two cores.

    python -m jobs.benchmark

It prints a Markdown table. docs/performance.md has the results and the method.
"""

import argparse
import importlib.util
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jobs.benchmark import cases, peer_timing
from jobs.benchmark.peer_timing import PeerSetting
from jobs.benchmark.release import RELEASE, release_sources
from parsem.arrays import Floats
from postprocess import load_run

PEERS = {"slepc": "SLEPc's interval slicing", "eigsh": "SciPy eigsh", "ngsolve": "NGSolve with ARPACK"}
# The fastest settings within the tolerance that `--tune` found, for 5,000 eigenvalues.
ON_PARSEM_MATRICES = {
    "disk": PeerSetting(16, 1e-5),
    "l-shape": PeerSetting(12, 3e-6),
    "mushroom": PeerSetting(12, 1e-5),
    "quarter-stadium": PeerSetting(12, 1e-5),
}
TUNED_SETTINGS = {
    "slepc": ON_PARSEM_MATRICES,
    "eigsh": ON_PARSEM_MATRICES,
    "ngsolve": {shape: PeerSetting(12, 2.19 if shape == "disk" else 2.59) for shape in cases.POTENTIALS},
}
HEADER = """| case | solver | seconds | ÷ parsem | MB per process | largest error | planned s | planned MB |
|---|---|--:|--:|--:|--:|--:|--:|"""


def print_row(shape: str, name: str, timing: cases.Timing, error: float, base: float | None, plan: str = " | ") -> None:
    """Print one row of the table. `base` is the time of the parsem run that it is compared with."""
    shown = "not checked" if np.isnan(error) else f"{error:.0e}" + " (misses)" * bool(error > cases.TOLERANCE)
    ratio = f"{timing.seconds / base:.3g}" if base else ""
    print(
        f"| {shape} | {name} | {timing.seconds:,.1f} | {ratio} | {timing.megabytes:,.0f} | {shown} | {plan} |",
        flush=True,
    )


@dataclass(frozen=True)
class Variant:
    """One way to run parsem on a case."""

    name: str
    flags: tuple[object, ...] = ()
    ranks: int = 2
    sources: Path | None = None  # of the release


def measure(shape: str, variants: list[Variant], truth: Floats, scratch: Path, repeats: int) -> list[float]:
    """Time the variants in turn for σ = 1, print the median run of each, and return their seconds.

    They take turns because the speed of a shared host drifts. Exit if any run is outside the tolerance.
    """
    folder, problem = scratch / f"timed-{shape}", cases.problem_words(shape, cases.POTENTIALS[shape], len(truth))
    runs: dict[Variant, list[tuple[cases.Timing, float]]] = {variant: [] for variant in variants}
    for variant in repeats * variants:
        words = [*problem, "--sigma", 1, *variant.flags]
        timing = cases.timed_solve(folder, *words, ranks=variant.ranks, sources=variant.sources)
        error = cases.errors(load_run(folder).spectrum(1.0).eigenvalues, truth, cases.DIAMETERS[shape]).max()
        if not error <= cases.TOLERANCE:
            raise SystemExit(f"{variant.name} is wrong by {error:.1e} on the {shape}")
        runs[variant].append((timing, error))
    medians: list[float] = []
    for variant, results in runs.items():
        results.sort(key=lambda result: result[0].seconds)
        timing, error = results[len(results) // 2]
        plan = None if variant.sources else cases.planned(*problem, "--sigma", 1, *variant.flags, ranks=variant.ranks)
        spread = f" ({results[0][0].seconds:.1f} to {results[-1][0].seconds:.1f} s)" * (repeats > 1)
        planned = f"{plan.seconds:.1f} | {plan.megabytes:,.0f}" if plan else " | "
        print_row(shape, variant.name + spread, timing, error, medians[0] if medians else None, planned)
        medians.append(timing.seconds)
    return medians


def compare(shape: str, truth: Floats, arguments: argparse.Namespace) -> None:
    """Print the rows of one case. The release is compared with the same flags, and the peers without symmetry."""
    scratch, flags = arguments.scratch, ("--no-symmetry",) * (shape in cases.TIMED_WITHOUT_SYMMETRY)
    variants = [Variant(" ".join(["parsem", *flags]), flags)]
    if not arguments.no_release:
        variants.append(Variant(" ".join([f"release {RELEASE}", *flags]), flags, sources=release_sources(scratch)))
    if shape in arguments.scaling:
        variants.append(Variant("parsem, 1 rank", flags, ranks=1))
    unreduced = measure(shape, variants, truth, scratch, arguments.repeats)[0]
    if arguments.peers and shape in cases.SYMMETRIC and not flags:
        (unreduced,) = measure(shape, [Variant("parsem --no-symmetry", ("--no-symmetry",))], truth, scratch, 1)
    for peer in arguments.peers:
        if peer == "lapack":
            if shape in peer_timing.PAPER_UNKNOWNS:
                result = peer_timing.time_dense(shape)
                print_row(
                    shape, f"dense LAPACK, {result.unknowns:,} unknowns (scaled)", result.timing, np.nan, unreduced
                )
            continue
        setting = TUNED_SETTINGS[peer][shape]
        results = {"scaled": peer_timing.time_from_samples(peer, shape, truth, setting, arguments.sample)}
        if peer in arguments.full:
            results["in full"] = peer_timing.time_in_full(peer, shape, truth, setting)
        for how, result in results.items():
            name = f"{PEERS[peer]}, degree {setting.degree}, {result.unknowns:,} unknowns ({how})"
            print_row(shape, name, result.timing, result.error, unreduced)


def tune(shape: str, truth: Floats, arguments: argparse.Namespace) -> None:
    """For each peer and degree, refine the mesh until the highest eigenvalues are within the tolerance."""
    for peer in (peer for peer in arguments.peers if peer in PEERS):
        for degree in arguments.tune:
            # The mesh sizes that NGSolve tries, each 8% below the last. The first is a heuristic choice.
            sizes = [round(0.08 * degree**1.5 * 0.92**step, 2) for step in range(8)]
            for coarseness in sizes if peer == "ngsolve" else [1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 1e-8]:
                estimate = peer_timing.time_from_samples(
                    peer, shape, truth, PeerSetting(degree, coarseness), 60, fractions=(1,)
                )
                print(f"{peer} {shape} {PeerSetting(degree, coarseness)} {estimate}", flush=True)
                if estimate.error <= cases.TOLERANCE:
                    break


def main() -> None:
    installed = [peer for peer in [*PEERS, "lapack"] if peer != "ngsolve" or importlib.util.find_spec("ngsolve")]
    parser = argparse.ArgumentParser(prog="python -m jobs.benchmark", description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=cases.POTENTIALS, default=list(cases.POTENTIALS))
    parser.add_argument("--peers", nargs="*", choices=[*PEERS, "lapack"], default=installed)
    parser.add_argument("--count", type=int, default=5000)
    parser.add_argument("--sample", type=int, default=90, help="eigenvalues in each of a peer's two samples")
    parser.add_argument("--full", nargs="*", choices=PEERS, default=[], help="the peers to run on every eigenvalue too")
    parser.add_argument("--no-release", action="store_true", help="leave out the release")
    parser.add_argument("--repeats", type=int, default=3, help="how often parsem and the release are timed")
    parser.add_argument("--scaling", nargs="*", default=["l-shape"], help="the cases to time on 1 rank too")
    parser.add_argument("--tune", nargs="+", type=int, metavar="DEGREE", help="try the peers at these degrees instead")
    parser.add_argument("--scratch", type=Path, default=Path("runs/benchmark"))
    arguments = parser.parse_args()
    if not arguments.tune:
        if "ngsolve" not in installed:
            print("NGSolve is left out: pip install ngsolve\n")
        print(HEADER)
    for shape in arguments.cases:
        truth = cases.reference(shape, arguments.count, arguments.scratch)
        if arguments.tune:
            tune(shape, truth, arguments)
        else:
            compare(shape, truth, arguments)


if __name__ == "__main__":
    main()
