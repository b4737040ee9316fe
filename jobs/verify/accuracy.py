"""Check the element method at full size, against exact spectra and against runs at a tighter tolerance.

python -m jobs.verify.accuracy [COUNT]    # 5,000 by default
"""

import math
import sys
from pathlib import Path

from jobs.benchmark.cases import TOLERANCE, errors, problem_words, tight_run, timed_solve
from parsem.arrays import Floats
from postprocess import load_run
from tests.support import roots

SCRATCH = Path("runs/benchmark")
DIAMETERS = {"triangle": 1 / math.cos(math.pi / 5), "l-shape": 8**0.5, "quarter-stadium": 2.0, "mushroom": 3.0}


def check(label: str, folder: Path, sigma: float, truth: Floats, diameter: float, uncertainty: float = 1e-13) -> None:
    """Print a run's true errors beside its estimates, and exit if a wrong eigenvalue is marked good.

    `uncertainty` is the relative error of the truth. Only errors ten times as large are compared with their estimates.
    """
    spectrum = load_run(folder).spectrum(sigma)
    found = errors(spectrum.eigenvalues, truth, diameter)
    good, is_measurable = spectrum.errors <= TOLERANCE, found > 10 * uncertainty
    wrong = int((good & (found > TOLERANCE)).sum())
    print(
        f"{label}, σ = {sigma:g}: {good.sum()} of {len(good)} marked good, with errors up to "
        f"{found[good].max(initial=0):.1e}; {wrong} wrongly; error over estimate at most "
        f"{(found / spectrum.errors)[is_measurable].max(initial=0):.2f}",
        flush=True,
    )
    if wrong:
        raise SystemExit("a wrong eigenvalue is marked good")


def check_sweep(count: int) -> None:
    """Check twenty values of σ on the disk, most of which are solved in a reduced basis."""
    folder = SCRATCH / "accuracy"
    timed_solve(folder, *problem_words("disk", "0", count), "--sigma", "-1:3.75:0.25")
    for sigma in load_run(folder).sigmas:
        check("disk, swept", folder, sigma, roots.disk(count, sigma), 2)


def main() -> None:
    """Check the separable shapes, the paper's irregular domains, and then under-resolved discretisations."""
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 5000
    folder, disk_sigmas = SCRATCH / "accuracy", (0, 1, -3, math.inf)
    timed_solve(folder, *problem_words("disk", "0", count), "--sigma", *disk_sigmas)
    for sigma in disk_sigmas:
        check("disk", folder, sigma, roots.disk(count, sigma), 2)
    check_sweep(min(count, 1000))
    for shape, truth, diameter in (("annulus", roots.annulus(count, 1), 4), ("square", roots.box(count, 1), 2**0.5)):
        timed_solve(folder, *problem_words(shape, "0", count), "--sigma", 1)
        check(shape, folder, 1, truth, diameter)
    truths = {shape: tight_run(shape, "x^2+y^2", count, SCRATCH) for shape in DIAMETERS}
    for shape, diameter in DIAMETERS.items():
        timed_solve(folder, *problem_words(shape, "x^2+y^2", count), "--sigma", 1)
        check(shape, folder, 1, truths[shape], diameter, 1e-11)

    # These discretisations are too coarse on purpose: what they mark good must still be right.
    few = min(count, 1000)
    for shape, flags in (
        ("disk", "--partition paper --degree 32"),
        ("disk", "--partition paper --elements 12 --degree 20"),
        ("l-shape", "--partition paper --degree 32"),
        ("mushroom", "--partition paper --degree 16"),
        ("quarter-stadium", "--degree 6"),
    ):
        words = problem_words(shape, "0" if shape == "disk" else "x^2+y^2", few)
        timed_solve(folder, *words, "--sigma", 1, *flags.split(), exit_code=1)
        truth = roots.disk(few, 1) if shape == "disk" else truths[shape][:few]
        check(f"{shape} {flags}", folder, 1, truth, DIAMETERS.get(shape, 2), 1e-11)


if __name__ == "__main__":
    main()
