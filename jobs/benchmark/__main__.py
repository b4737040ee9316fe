"""Time parsem and other eigensolvers (its peers) on the same problems, on two cores.

    python -m jobs.benchmark

It prints a Markdown table. docs/performance.md has the results and the method.
"""

import argparse
import importlib.util
from pathlib import Path

import numpy as np

from jobs.benchmark import cases, peer_timing
from jobs.benchmark.peer_timing import PeerSetting
from parsem.arrays import Floats
from postprocess import load_run

PEERS = {"slepc": "SLEPc's interval slicing", "eigsh": "SciPy eigsh", "ngsolve": "NGSolve with ARPACK"}
# The fastest settings within the tolerance that `--tune` found, for 5,000 eigenvalues.
ON_PARSEM_MATRICES = {
    "disk": PeerSetting(16, 1e-5),
    "l-shape": PeerSetting(12, 3e-6),
    "mushroom": PeerSetting(12, 1e-5),
}
TUNED_SETTINGS = {
    "slepc": ON_PARSEM_MATRICES,
    "eigsh": ON_PARSEM_MATRICES,
    "ngsolve": {"disk": PeerSetting(12, 2.19), "l-shape": PeerSetting(12, 2.59), "mushroom": PeerSetting(12, 2.59)},
}


def measure_parsem(
    shape: str, truth: Floats, scratch: Path, *flags: object, ranks: int = 2
) -> tuple[cases.Timing, float]:
    """Time parsem on a case for σ = 1, and return its largest error too. Exit if that is outside the tolerance."""
    folder = scratch / f"timed-{shape}"
    words = cases.problem_words(shape, cases.POTENTIALS[shape], len(truth))
    timing = cases.timed_solve(folder, *words, "--sigma", 1, *flags, ranks=ranks)
    error = cases.errors(load_run(folder).spectrum(1.0).eigenvalues, truth, cases.DIAMETERS[shape]).max()
    if not error <= cases.TOLERANCE:
        raise SystemExit(f"parsem is wrong by {error:.1e} on the {shape}")
    return timing, error


def compare(shape: str, truth: Floats, arguments: argparse.Namespace) -> None:
    """Print the table's rows for one case: parsem with and without symmetry, and then each peer."""

    def print_row(name: str, seconds: float, megabytes: float, error: float, *parsem_seconds: float) -> None:
        shown = "not checked" if np.isnan(error) else f"{error:.0e}" + " (misses)" * bool(error > cases.TOLERANCE)
        times = " | ".join(f"{seconds / base:.3g}" for base in parsem_seconds)
        print(f"| {shape} | {name} | {seconds:,.1f} | {times} | {megabytes:,.0f} | {shown} |", flush=True)

    runs = {"parsem": measure_parsem(shape, truth, arguments.scratch)}
    runs["parsem --no-symmetry"] = measure_parsem(shape, truth, arguments.scratch, "--no-symmetry")
    parsem_seconds = [timing.seconds for timing, _ in runs.values()]
    if shape in arguments.scaling:
        runs["parsem, 1 rank"] = measure_parsem(shape, truth, arguments.scratch, ranks=1)
        runs["parsem, 4 values of σ"] = measure_parsem(shape, truth, arguments.scratch, 0, 2, 5)
    for name, (timing, error) in runs.items():
        print_row(name, timing.seconds, timing.megabytes, error, *parsem_seconds)
    for peer in arguments.peers:
        if peer == "lapack":
            name, estimate = "dense LAPACK, the paper's partition", peer_timing.time_dense(shape)
        else:
            estimate = peer_timing.time_from_samples(peer, shape, truth, TUNED_SETTINGS[peer][shape], arguments.sample)
            name = f"{PEERS[peer]}, degree {TUNED_SETTINGS[peer][shape].degree}"
        print_row(
            f"{name}, {estimate.unknowns:,} unknowns (scaled)",
            estimate.seconds,
            estimate.megabytes,
            estimate.error,
            *parsem_seconds,
        )


def tune(shape: str, truth: Floats, arguments: argparse.Namespace) -> None:
    """For each peer and degree, refine the mesh until the highest eigenvalues are within the tolerance."""
    for peer in (peer for peer in arguments.peers if peer in PEERS):
        for degree in arguments.tune:
            # The mesh sizes that NGSolve tries, each 8% below the last. The first is a heuristic choice.
            sizes = [round(0.08 * degree**1.5 * 0.92**step, 2) for step in range(8)]
            for coarseness in sizes if peer == "ngsolve" else [1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 1e-8]:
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
    parser.add_argument("--scaling", nargs="*", default=["l-shape"], help="the cases to time on 1 rank and for 4 σ too")
    parser.add_argument("--tune", nargs="+", type=int, metavar="DEGREE", help="try the peers at these degrees instead")
    parser.add_argument("--scratch", type=Path, default=Path("runs/benchmark"))
    arguments = parser.parse_args()
    if not arguments.tune:
        if "ngsolve" not in installed:
            print("NGSolve is left out: pip install ngsolve\n")
        print("| case | solver | seconds | ÷ parsem | ÷ parsem without symmetry | MB per process | largest error |")
        print("|---|---|--:|--:|--:|--:|--:|")
    for shape in arguments.cases:
        truth = cases.reference(shape, arguments.count, arguments.scratch)
        if arguments.tune:
            tune(shape, truth, arguments)
        else:
            compare(shape, truth, arguments)


if __name__ == "__main__":
    main()
