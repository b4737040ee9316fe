"""Solve every experiment of the paper, draw its figures 2 to 17, and print what was measured.

    python -m jobs.paper [--quick] [--partitions]

The paper is W. Bao and F. Huang, "A spectral-element method for computing many eigenvalues and their asymptotics of
the Schrödinger operator with Robin boundary condition". The same command resumes an interrupted call.
docs/paper.md compares the results with the paper's claims.
"""

import argparse
import os
import platform
import shlex
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from jobs.paper import accuracy_experiments, gap_experiments, partitions
from jobs.paper.result_tables import ResultTables
from jobs.paper.solving import PaperRuns, find_launcher
from postprocess import IncompleteError, PostError
from postprocess.figures.canvas import FORMATS, save

DOCS = Path(__file__).parents[2] / "docs"
RESULTS_HEADING = "## Measured\n"  # --publish replaces all that follows it in docs/paper.md
# For each figure of the paper: the function that solves its runs, fills the tables and draws it; and its caption.
FIGURES: dict[int, tuple[Callable[[PaperRuns, ResultTables], Figure], str]] = {
    2: (accuracy_experiments.interval, "Accuracy on (0, π), V = 0"),
    3: (accuracy_experiments.interval_harmonic, "Accuracy on (0, π), V = x²/2"),
    4: (accuracy_experiments.square, "Accuracy on the unit square, V = 0"),
    5: (accuracy_experiments.disk, "Accuracy on the disk with 12 elements, V = 0"),
    6: (partitions.disk, "The two partitions of the disk"),
    7: (
        accuracy_experiments.disk_degree_against_elements,
        "Accuracy on the disk with 5 and 12 elements, at about equal N",
    ),
    8: (accuracy_experiments.sine_potential, "Accuracy with V = 1 + sin(x + y), σ = 1"),
    9: (gap_experiments.interval_gaps, "Gaps on (-1, 1)"),
    10: (gap_experiments.interval_potentials, "Rates on (-1, 1), by potential"),
    11: (gap_experiments.interval_sigmas, "Rates on (-1, 1), by σ"),
    12: (partitions.domains, "The partitions of the four irregular domains"),
    13: (gap_experiments.domain_gaps, "Gaps in 2D with V = x² + y², σ = 1"),
    14: (gap_experiments.rates_without_potential, "Rates in 2D without a potential"),
    15: (gap_experiments.rates_with_potential, "Rates in 2D with a potential"),
    16: (gap_experiments.solid_gaps, "Gaps in 3D with V = 0, σ = 1"),
    17: (gap_experiments.solid_rates, "Rates in 3D, V = 0"),
}


def parse() -> argparse.Namespace:
    """Parse the command line."""
    parser = argparse.ArgumentParser(
        "python -m jobs.paper", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="a tenth of the eigenvalues, a third of the degrees")
    parser.add_argument("--partitions", action="store_true", help="also solve on the partitions of section 5.2")
    parser.add_argument("-o", "--output", type=Path, help="default: runs/paper, or runs/paper-quick")
    parser.add_argument("--only", type=int, nargs="+", choices=FIGURES, metavar="N", help="only these figures")
    parser.add_argument("--format", choices=FORMATS, default="png", help="of the figures (png)")
    parser.add_argument("--ranks", type=int, default=2, help="MPI ranks (2); 1 uses no launcher")
    parser.add_argument("--launcher", type=shlex.split, help="in place of mpiexec -n RANKS, such as 'srun -n 64'")
    parser.add_argument("--publish", action="store_true", help="put the tables and small figures into docs/")
    options = parser.parse_args()
    if options.publish and (options.quick or options.only or options.format != "png" or not options.partitions):
        parser.error("--publish takes all the results as PNG: give --partitions, and no --quick, --only or --format")
    return options


def publish(figures: Path, tables: str) -> None:
    """Copy the figures, at half size, into docs/figures, and replace the results in docs/paper.md."""
    (DOCS / "figures").mkdir(exist_ok=True)
    gallery = []
    for number, (_, caption) in FIGURES.items():
        name = f"paper-{number:02d}.png"
        with Image.open(figures / name) as image:
            small = image.convert("RGB").reduce(2).quantize(128, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
        small.save(DOCS / "figures" / name, optimize=True)
        gallery.append(f"Figure {number}. {caption}.\n\n![{caption}](figures/{name})\n")
    page = DOCS / "paper.md"
    kept = page.read_text(encoding="utf-8").partition(RESULTS_HEADING)[0]
    page.write_text("\n".join([kept + RESULTS_HEADING, tables, "## Figures\n", *gallery]), encoding="utf-8")


def draw_figures(runs: PaperRuns, tables: ResultTables, numbers: Iterable[int], suffix: str) -> list[str]:
    """Solve and draw these figures, and return a message for each that failed. One failure does not stop the rest."""
    started, failures = time.monotonic(), []
    for number in numbers:
        draw, caption = FIGURES[number]
        print(f"Figure {number}, at {time.monotonic() - started:.0f} s: {caption}", file=sys.stderr, flush=True)
        try:
            save(draw(runs, tables), runs.folder / "figures" / f"paper-{number:02d}.{suffix}")
        except PostError as error:
            failures.append(f"Figure {number} is missing: {error}")
    return failures


def main() -> int:
    """Return the exit code: 0 if all is done, 1 if a figure is missing or a run is inaccurate, 3 if interrupted."""
    options = parse()
    folder = options.output or Path("runs/paper-quick" if options.quick else "runs/paper")
    launcher = options.launcher or find_launcher(options.ranks)
    has_even_ranks = bool(launcher) and not options.launcher and options.ranks % 2 == 0
    runs = PaperRuns(folder, launcher, options.quick, has_even_ranks)
    tables, started = ResultTables(), time.monotonic()
    try:
        failures = draw_figures(runs, tables, options.only or FIGURES, options.format)
        # Count the time that earlier, interrupted calls spent on these runs too.
        minutes = (time.monotonic() - started - runs.seconds_in_solver + runs.solving_seconds) / 60
        if options.partitions:
            try:
                partitions.solve_all(runs, tables)
            except PostError as error:
                failures.append(f"A partition is missing: {error}")
    except KeyboardInterrupt:
        print("Stopped. What is finished is kept, and the same command resumes.", file=sys.stderr)
        return IncompleteError.exit_code
    failures += [f"The run {name} has eigenvalues outside its tolerance." for name in runs.outside_tolerance]
    ranks = " ".join([Path(launcher[0]).name, *launcher[1:]]) if launcher else "one process"
    note = (
        f"At the {'quick' if options.quick else 'full'} size, the figures and their runs took {minutes:.1f} minutes "
        f"with {ranks} on {os.cpu_count()} {platform.machine()} cores."
    )
    results = "\n\n".join([note, *failures, tables.markdown()])
    folder.mkdir(parents=True, exist_ok=True)
    (folder / ("results-in-part.md" if options.only else "results.md")).write_text(results, encoding="utf-8")
    print(results)
    print(f"The figures are in {folder / 'figures'}.", file=sys.stderr)
    if options.publish and not failures:
        publish(folder / "figures", results)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
