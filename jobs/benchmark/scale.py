"""Time and check jobs of other sizes than the benchmark's.

python -m jobs.benchmark.scale [small] [forms] [high] [million] [many] [ball] [cube] [exact_solids] [sweep] [fine_mesh]
"""

import math
import sys
from pathlib import Path

import numpy as np

import parsem
from jobs.benchmark.cases import Timing, errors, planned, problem_words, timed_solve
from jobs.benchmark.meshes import generate
from jobs.benchmark.release import release_sources
from parsem.arrays import Floats
from postprocess import load_run
from tests.support import roots

SCRATCH = Path("runs/benchmark")


def measure(
    name: str, *words: object, truth: Floats | None = None, ranks: int = 2, sources: Path | None = None
) -> Timing:
    """Time a job for σ = 1, and print its cost, its largest estimate and, given the truth, its largest error."""
    folder = SCRATCH / name
    timing = timed_solve(folder, *words, "--sigma", 1, ranks=ranks, sources=sources)
    spectrum = load_run(folder).spectrum(1.0)
    checked = "" if truth is None else f", error {errors(spectrum.eigenvalues, truth, 2).max():.1e}"
    plan = None if sources else planned(*words, "--sigma", 1, ranks=ranks)
    checked += f"; planned {plan.seconds:.1f} s, {plan.megabytes:,.0f} MB" if plan else ""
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


def many() -> None:
    """Time the first 50,000 eigenvalues of the quarter stadium."""
    measure("stadium-50000", "quarter-stadium", "--count", 50_000)
    report_indices(SCRATCH / "stadium-50000")


def high() -> None:
    """Time 200 eigenvalues of the quarter stadium near index 100,000, and the release on them."""
    words = "quarter-stadium", "--indices", 99_901, 100_100
    measure("stadium-100000-release", *words, sources=release_sources(SCRATCH))
    released = load_run(SCRATCH / "stadium-100000-release").spectrum(1.0).eigenvalues
    measure("stadium-100000", *words, truth=released)
    report_indices(SCRATCH / "stadium-100000")


def million() -> None:
    """Time 200 eigenvalues of the quarter stadium near index 1,000,000."""
    measure("stadium-1000000", "quarter-stadium", "--indices", 999_901, 1_000_100)
    report_indices(SCRATCH / "stadium-1000000")


def report_indices(folder: Path) -> None:
    """Check the indices of the stadium's run against its counting function's asymptotic expansion.

    A shifted index would move the mean remainder by an integer.
    """
    spectrum = load_run(folder).spectrum(1.0)
    k, area, perimeter = spectrum.eigenvalues**0.5, 1 + math.pi / 4, 4 + math.pi / 2
    constant = 3 / 16 + 1 / 24 - perimeter / (2 * math.pi)  # corners, curvature, and σ = 1
    # The orbits that bounce between the straight sides add a slow oscillation: a strip's count minus its smooth part.
    across = roots.box(int(k.max() / math.pi) + 2, 1, (1.0,))
    strip = np.sqrt(np.maximum(k[:, None] ** 2 - across, 0)).sum(axis=1) / math.pi
    bouncing = strip - (k**2 + 2 * k - 4) / (4 * math.pi)
    remainder = spectrum.indices - 0.5 - (area * k**2 + perimeter * k) / (4 * math.pi) - constant - bouncing
    print(f"index minus the counting law: mean {remainder.mean():.2f}, deviation {remainder.std():.2f}")


def ball() -> None:
    """Time 1,000 eigenvalues of the ball by hexahedra, with a potential that leaves no mirror."""
    measure("ball-1000", *problem_words("ball", "x*y*z + x", 1000))


def cube() -> None:
    """Time 5,000 eigenvalues of the cube by hexahedra, with a potential that leaves no mirror."""
    measure("cube-5000", *problem_words("cube", "sin(x*y*z)", 5000))


def exact_solids() -> None:
    """Check as many eigenvalues for V = 0 against the exact spectra, and the estimates against the errors."""
    for shape, count in (("ball", 1000), ("cube", 5000)):
        exact = parsem.solve(shape, method="exact", sigma=1, count=count)
        assert isinstance(exact, parsem.Spectrum)
        measure(f"{shape}-{count}-exact", *problem_words(shape, "0", count), truth=exact.eigenvalues)
        spectrum = load_run(SCRATCH / f"{shape}-{count}-exact").spectrum(1.0)
        ratios = spectrum.errors / np.maximum(errors(spectrum.eigenvalues, exact.eigenvalues, 2), 1e-14)
        print(f"least estimate over error: {ratios.min():.2f}")


def sweep() -> None:
    """Time twenty values of σ against one."""
    for count in (200, 2000, 5000):
        words = "quarter-stadium", "--count", count, "--sigma"
        # One σ is timed before and after, since the speed of a shared host drifts.
        before, twenty, after = (timed_solve(SCRATCH / "sweep", *words, each) for each in (1, "linspace(0, 3, 20)", 1))
        one = (before.seconds + after.seconds) / 2
        print(
            f"{count} eigenvalues: one σ takes {one:.1f} s, and twenty take {twenty.seconds / one:.1f} times as long, "
            f"in {twenty.megabytes:,.0f} MB per rank",
            flush=True,
        )


def fine_mesh() -> None:
    """Time 2,000 eigenvalues of the L-shape as a file of 20,000 triangles, in turns with the built-in shape."""
    file = generate(SCRATCH, "l-shape", 0.0186)
    for _ in range(2):
        measure("l-shape-built-in", "l-shape", "--count", 2000)
        truth = load_run(SCRATCH / "l-shape-built-in").spectrum(1.0).eigenvalues
        measure("l-shape-triangles", file, "--count", 2000, truth=truth)


def forms() -> None:
    """Time the statically condensed matrices against the assembled ones."""
    for shape, count in (("l-shape", 500), ("box", 100), ("ball", 20)):
        for form in ("condensed", "assembled"):
            measure(f"{shape}-{count}-{form}", *problem_words(shape, "0", count), "--matrix", form)


JOBS = {job.__name__: job for job in (small, forms, high, million, many, ball, cube, exact_solids, sweep, fine_mesh)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(JOBS):
        raise SystemExit(f"no job {', '.join(unknown)}: choose from {', '.join(JOBS)}")
    for name in sys.argv[1:] or JOBS:
        JOBS[name]()
