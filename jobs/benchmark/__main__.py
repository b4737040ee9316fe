"""parsem and its peers side by side, on two cores:  python -m jobs.benchmark"""

import argparse
import importlib.util
from pathlib import Path

import numpy as np

from jobs.benchmark import cases, sampling
from jobs.benchmark.sampling import Setting
from parsem.arrays import Floats
from postprocess import load_run

PEERS = {"slepc": "SLEPc's interval slicing", "eigsh": "SciPy eigsh", "ngsolve": "NGSolve with ARPACK"}
# The fastest that `--tune` found among those within the tolerance, for 5,000 eigenvalues.
ON_MATRICES = {"disk": Setting(16, 1e-5), "l-shape": Setting(12, 3e-6), "mushroom": Setting(12, 1e-5)}
BEST = {
    "slepc": ON_MATRICES,
    "eigsh": ON_MATRICES,
    "ngsolve": {"disk": Setting(12, 2.19), "l-shape": Setting(12, 2.59), "mushroom": Setting(12, 2.59)},
}


def measure_parsem(
    shape: str, truth: Floats, scratch: Path, *flags: object, ranks: int = 2
) -> tuple[cases.Timing, float]:
    folder = scratch / f"timed-{shape}"
    words = cases.problem_words(shape, cases.POTENTIALS[shape], len(truth))
    timing = cases.timed_solve(folder, *words, "--sigma", 1, *flags, ranks=ranks)
    error = cases.errors(load_run(folder).spectrum(1.0).eigenvalues, truth, cases.DIAMETERS[shape]).max()
    if not error <= cases.TOLERANCE:
        raise SystemExit(f"parsem is wrong by {error:.1e} on the {shape}")
    return timing, error


def compare(shape: str, truth: Floats, arguments: argparse.Namespace) -> None:
    def row(name: str, seconds: float, megabytes: float, error: float, *ratios: float) -> None:
        shown = "not checked" if np.isnan(error) else f"{error:.0e}" + " (misses)" * bool(error > cases.TOLERANCE)
        times = " | ".join(f"{seconds / base:.3g}" for base in ratios)
        print(f"| {shape} | {name} | {seconds:,.1f} | {times} | {megabytes:,.0f} | {shown} |", flush=True)

    runs = {"parsem": measure_parsem(shape, truth, arguments.scratch)}
    runs["parsem --no-symmetry"] = measure_parsem(shape, truth, arguments.scratch, "--no-symmetry")
    bases = [timing.seconds for timing, _ in runs.values()]
    if shape in arguments.scaling:
        runs["parsem, 1 rank"] = measure_parsem(shape, truth, arguments.scratch, ranks=1)
        runs["parsem, 4 values of σ"] = measure_parsem(shape, truth, arguments.scratch, 0, 2, 5)
    for name, (timing, error) in runs.items():
        row(name, timing.seconds, timing.megabytes, error, *bases)
    for peer in arguments.peers:
        if peer == "lapack":
            name, scaled = "dense LAPACK, the paper's partition", sampling.dense(shape)
        else:
            scaled = sampling.sample(peer, shape, truth, BEST[peer][shape], arguments.sample)
            name = f"{PEERS[peer]}, degree {BEST[peer][shape].degree}"
        row(f"{name}, {scaled.unknowns:,} unknowns (scaled)", scaled.seconds, scaled.megabytes, scaled.error, *bases)


def tune(shape: str, truth: Floats, arguments: argparse.Namespace) -> None:
    """For each degree, the coarsest mesh on which the top sample is within the tolerance."""
    for peer in (peer for peer in arguments.peers if peer in PEERS):
        for degree in arguments.tune:
            sizes = [round(0.08 * degree**1.5 * 0.92**step, 2) for step in range(8)]
            for coarseness in sizes if peer == "ngsolve" else [1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 1e-8]:
                scaled = sampling.sample(peer, shape, truth, Setting(degree, coarseness), 60, tops=(1,))
                print(f"{peer} {shape} {Setting(degree, coarseness)} {scaled}", flush=True)
                if scaled.error <= cases.TOLERANCE:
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
        print("| case | solver | seconds | ÷ parsem | ÷ parsem without symmetry | MB a process | largest error |")
        print("|---|---|--:|--:|--:|--:|--:|")
    for shape in arguments.cases:
        (tune if arguments.tune else compare)(
            shape, cases.reference(shape, arguments.count, arguments.scratch), arguments
        )


if __name__ == "__main__":
    main()
