"""Time and check jobs of other sizes than the benchmark's.

python -m jobs.benchmark.scale [small] [forms] [solids] [high] [large]
"""

import math
import sys
from pathlib import Path

import numpy as np

import parsem
from jobs.benchmark.cases import Timing, errors, problem_words, timed_solve
from parsem.arrays import Floats
from postprocess import load_run
from tests.support import roots

SCRATCH = Path("runs/benchmark")


def measure(name: str, *words: object, truth: Floats | None = None, ranks: int = 2) -> Timing:
    """Time a job for σ = 1, and print its cost, its largest estimate and, given the truth, its largest error."""
    folder = SCRATCH / name
    timing = timed_solve(folder, *words, "--sigma", 1, ranks=ranks)
    spectrum = load_run(folder).spectrum(1.0)
    checked = "" if truth is None else f", error {errors(spectrum.eigenvalues, truth, 2).max():.1e}"
    print(
        f"{name}: {timing.seconds:.1f} s, {timing.megabytes:,.0f} MB per rank, "
        f"largest estimate {spectrum.errors.max():.1e}{checked}",
        flush=True,
    )
    return timing


def small() -> None:
    """Time 50 eigenvalues, where the start-up dominates, with and without MPI."""
    for ranks in (0, 2):
        measure(f"l-shape-50-on-{ranks or 'no'}-ranks", "l-shape", "--count", 50, ranks=ranks)


def large() -> None:
    """Time 5,000 and 50,000 eigenvalues of the disk, and print the exponents of the growth of time and memory."""
    truth = roots.disk(50_000, 1)
    few, many = (measure(f"disk-{n}", *problem_words("disk", "0", n), truth=truth[:n]) for n in (5000, 50_000))
    time, memory = math.log10(many.seconds / few.seconds), math.log10(many.megabytes / few.megabytes)
    print(f"time grows as count^{time:.2f}, memory as count^{memory:.2f}")


def high() -> None:
    """Time 200 eigenvalues of the quarter stadium near index 100,000."""
    measure("stadium-100000", "quarter-stadium", "--indices", 99_901, 100_100)
    report_indices(SCRATCH / "stadium-100000")


def report_indices(folder: Path) -> None:
    """Check the indices of the stadium's run against its counting function's asymptotic expansion.

    A shifted index would move the mean remainder by an integer.
    """
    spectrum = load_run(folder).spectrum(1.0)
    k, area, perimeter = spectrum.eigenvalues**0.5, 1 + math.pi / 4, 4 + math.pi / 2
    constant = 3 / 16 + 1 / 24 - perimeter / (2 * math.pi)  # corners, curvature, and σ = 1
    # The orbits that bounce between the straight sides add a slow oscillation: a strip's count minus its smooth part.
    strip = np.sqrt(np.maximum(k[:, None] ** 2 - roots.box(400, 1, (1.0,)), 0)).sum(axis=1) / math.pi
    bouncing = strip - (k**2 + 2 * k - 4) / (4 * math.pi)
    remainder = spectrum.indices - 0.5 - (area * k**2 + perimeter * k) / (4 * math.pi) - constant - bouncing
    print(f"index minus the counting law: mean {remainder.mean():.2f}, deviation {remainder.std():.2f}")


def solids() -> None:
    """Time the cube and the ball by hexahedra, against their exact spectra."""
    measure("box-500", *problem_words("box", "0", 500), truth=roots.box(500, 1, (math.pi,) * 3))
    exact = parsem.solve("ball", method="exact", sigma=1, count=200)
    assert isinstance(exact, parsem.Spectrum)
    measure("ball-200", *problem_words("ball", "0", 200), "--tolerance", 1e-6, truth=exact.eigenvalues)


def forms() -> None:
    """Time the statically condensed matrices against the assembled ones."""
    for shape, count in (("l-shape", 500), ("box", 100), ("ball", 20)):
        for form in ("condensed", "assembled"):
            measure(f"{shape}-{count}-{form}", *problem_words(shape, "0", count), "--matrix", form)


JOBS = {job.__name__: job for job in (small, forms, solids, high, large)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(JOBS):
        raise SystemExit(f"no job {', '.join(unknown)}: choose from {', '.join(JOBS)}")
    for name in sys.argv[1:] or JOBS:
        JOBS[name]()
