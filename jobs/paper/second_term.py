"""Compare the predicted second term of the mean gaps with computed spectra, and print the tables of docs/paper.md.

    python -m jobs.paper.second_term [--only square ball] [--publish]

The same command resumes an interrupted call. docs/gap-asymptotics.md derives the prediction.
"""

import argparse
import math
import shlex
import sys
from pathlib import Path

import numpy as np

from jobs.paper.result_tables import ResultTables
from jobs.paper.solving import PROBLEMS, PaperRuns, find_launcher, read_problem
from jobs.paper.third_term import ball_sawtooth, third_term
from parsem.geometry.shapes.catalogue import build_domain
from postprocess import Gaps, IncompleteError
from postprocess.arrays import Floats

PAGE = Path(__file__).parents[2] / "docs" / "paper.md"
FIRST_TABLE, NEXT_SECTION = "### The second term in the plane\n", "## Measured\n"  # --publish replaces what is between
SIGMAS = (-1, 1, 3)
# The problem files of each table. Those of the first three are solved for SIGMAS, and the others as they stand.
PLANE = ("square", "annulus", "triangle", "l-shape", "quarter-stadium", "mushroom", "ellipse", "pentagon", "sinai")
SOLIDS = ("cube", "box", "ball")
INTERVALS = ("interval",)
FURTHER = {
    "quarter-stadium-varying": "quarter stadium, σ(1 + x²) on its bottom",
    "square-half-held": "square, half of one side Dirichlet",
    "triangle-held": "triangle, its hypotenuse Dirichlet",
    "annulus-held": "annulus, its hole Dirichlet",
    "square-harmonic": "square, V = x² + y²",
    "cylinder-held": "cylinder, its top Dirichlet",
}


def smooth_mean(values: Floats) -> float:
    """Return the mean of the upper half of a sequence under a Hann window, which suppresses its oscillation."""
    weights = np.hanning(len(values) // 2)
    return float(values[-len(weights) :] @ weights / weights.sum())


def deviations(gaps: Gaps) -> tuple[Floats, Floats]:
    """Return G_n - limit for every n, and its prediction C n^(-1/d)."""
    assert gaps.mean_gaps is not None and gaps.limit is not None and gaps.second_term is not None and gaps.dimension
    return gaps.mean_gaps - gaps.limit, gaps.second_term * gaps.indices ** (-1 / gaps.dimension)


def comparison(gaps: Gaps, third: float | None = None) -> list[str]:
    """Return the cells that compare the last G_n - limit with its prediction, and with D/n added if D is given.

    The differences are relative to the second term. The last two cells are their smooth mean, and their standard
    deviation over the last tenth of the n.
    """
    measured, predicted = deviations(gaps)
    rest = (measured - (third or 0) / gaps.indices) / predicted - 1
    cells = [f"{measured[-1]:.5f}", f"{predicted[-1]:.5f}", f"{measured[-1] / predicted[-1] - 1:+.1%}"]
    cells += [] if third is None else [f"{rest[-1]:+.1%}"]
    return [*cells, f"{smooth_mean(rest):+.2%}", f"{rest[-len(rest) // 10 :].std():.1%}"]


def with_sawtooth(gaps: Gaps) -> str:
    """Return the cell that compares the ball's last G_n - limit with its prediction plus the sawtooth."""
    assert gaps.robin is not None and gaps.sigma is not None
    measured, predicted = deviations(gaps)
    robin = gaps.robin.eigenvalues[-1]
    sawtooth = ball_sawtooth(len(measured), gaps.sigma, robin - gaps.gaps[-1], robin)
    return f"{(measured[-1] - sawtooth) / predicted[-1] - 1:+.1%}"


def constants(gaps: Gaps) -> list[str]:
    """Return the cells of σ, the predicted C and the fitted one."""
    return [f"{gaps.sigma:g}", f"{gaps.second_term:.4f}", gaps.fitted_second_term.estimate()]


def add_interval(tables: ResultTables, gaps: Gaps, length: float) -> None:
    """Add n(G_n - limit), beside the expansion C + D/n that follows from the exact equation for the eigenvalues."""
    assert gaps.sigma is not None
    sigma, n = gaps.sigma, gaps.indices[-1]
    exact = -(sigma**2) - 2 * sigma / length + 4 * sigma**2 * (1 + sigma * length / 3) / (math.pi**2 * n)
    tables.add("second term 1D", *constants(gaps), f"{n * deviations(gaps)[0][-1]:.6f}", f"{exact:.6f}")


def add_problem(runs: PaperRuns, tables: ResultTables, name: str) -> None:
    """Solve one problem file, and add its rows."""
    if name in FURTHER:
        run = runs.at_tolerance(name)
        for gaps in (run.gaps(sigma) for sigma in run.sigmas if sigma):
            limits = f"{gaps.limit:.5f}", gaps.extrapolated_limit.estimate()
            tables.add("second term further", FURTHER[name], f"{len(gaps.gaps):,}", *constants(gaps), *limits)
        return
    run, domain = runs.at_tolerance(name, (0, *SIGMAS)), build_domain(read_problem(name)["domain"], PROBLEMS)
    for sigma in SIGMAS:
        gaps = run.gaps(sigma)
        if name in INTERVALS:
            add_interval(tables, gaps, domain.volume)
        elif name in SOLIDS:
            cells = comparison(gaps)
            cells.insert(3, with_sawtooth(gaps) if name == "ball" else "")
            tables.add("second term 3D", name, *constants(gaps), *cells)
        else:
            tables.add("second term 2D", name, *constants(gaps), *comparison(gaps, third_term(domain, sigma)))


def main() -> int:
    """Return the exit code: 0 if all is done, 1 if a run misses its tolerance, 3 if interrupted."""
    names = [*PLANE, *SOLIDS, *INTERVALS, *FURTHER]
    parser = argparse.ArgumentParser(
        "python -m jobs.paper.second_term", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("-o", "--output", type=Path, default=Path("runs/second-term"), help="runs/second-term")
    parser.add_argument("--only", nargs="+", choices=names, metavar="NAME", help=f"of {', '.join(names)}")
    parser.add_argument("--ranks", type=int, default=2, help="MPI ranks (2); 1 uses no launcher")
    parser.add_argument("--launcher", type=shlex.split, help="in place of mpiexec -n RANKS, such as 'srun -n 64'")
    parser.add_argument("--publish", action="store_true", help="put the tables into docs/paper.md")
    options = parser.parse_args()
    if options.publish and options.only:
        parser.error("--publish takes all the results: give no --only")
    runs = PaperRuns(options.output, options.launcher or find_launcher(options.ranks), False, False)
    tables = ResultTables()
    try:
        for name in options.only or names:
            add_problem(runs, tables, name)
    except KeyboardInterrupt:
        print("Stopped. What is finished is kept, and the same command resumes.", file=sys.stderr)
        return IncompleteError.exit_code
    print(tables.markdown())
    if runs.outside_tolerance:
        print(f"These runs miss their tolerance: {', '.join(runs.outside_tolerance)}.", file=sys.stderr)
        return 1
    if options.publish:
        page = PAGE.read_text(encoding="utf-8")
        before, after = page[: page.index(FIRST_TABLE)], page[page.index(NEXT_SECTION) :]
        PAGE.write_text(f"{before}{tables.markdown()}\n{after}", encoding="utf-8")
    return 0


if __name__ == "__main__":
    sys.exit(main())
