"""Solve every experiment of the paper, draw its figures 2 to 17, and print what was measured.

    python -m jobs.paper [--quick] [--partitions]

The same command resumes. docs/paper.md sets the results beside the paper's claims.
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

from jobs.paper import accuracy, gaps, partitions
from jobs.paper.solving import Runs, find_launcher
from jobs.paper.tables import Tables
from postprocess import IncompleteError, PostError
from postprocess.figures.canvas import FORMATS, save

DOCS = Path(__file__).parents[2] / "docs"
RESULTS_HEADING = "## Measured\n"  # --publish replaces all that follows it in docs/paper.md
FIGURES: dict[int, tuple[Callable[[Runs, Tables], Figure], str]] = {
    2: (accuracy.interval, "Accuracy on (0, π), V = 0"),
    3: (accuracy.interval_harmonic, "Accuracy on (0, π), V = x²/2"),
    4: (accuracy.square, "Accuracy on the unit square, V = 0"),
    5: (accuracy.disk, "Accuracy on the disk with 12 elements, V = 0"),
    6: (partitions.disk, "The two partitions of the disk"),
    7: (accuracy.disk_degree_against_elements, "Accuracy on the disk with 5 and 12 elements, at about equal N"),
    8: (accuracy.sine_potential, "Accuracy with V = 1 + sin(x + y), σ = 1"),
    9: (gaps.interval_gaps, "Gaps on (-1, 1)"),
    10: (gaps.interval_potentials, "Rates on (-1, 1), by potential"),
    11: (gaps.interval_sigmas, "Rates on (-1, 1), by σ"),
    12: (partitions.domains, "The partitions of the four irregular domains"),
    13: (gaps.domain_gaps, "Gaps in 2D with V = x² + y², σ = 1"),
    14: (gaps.rates_without_potential, "Rates in 2D without a potential"),
    15: (gaps.rates_with_potential, "Rates in 2D with a potential"),
    16: (gaps.solid_gaps, "Gaps in 3D with V = 0, σ = 1"),
    17: (gaps.solid_rates, "Rates in 3D, V = 0"),
}


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m jobs.paper", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="a tenth of the eigenvalues, a third of the degrees")
    parser.add_argument("--partitions", action="store_true", help="also solve on the partitions of section 5.2")
    parser.add_argument("-o", "--output", type=Path, help="default: runs/paper, or runs/paper-quick")
    parser.add_argument("--only", type=int, nargs="+", choices=FIGURES, metavar="N", help="these figures alone")
    parser.add_argument("--format", choices=FORMATS, default="png", help="of the figures (png)")
    parser.add_argument("--ranks", type=int, default=2, help="MPI ranks (2); 1 uses no launcher")
    parser.add_argument("--launcher", type=shlex.split, help="in place of mpiexec -n RANKS, such as 'srun -n 64'")
    parser.add_argument("--publish", action="store_true", help="put the tables and small figures into docs/")
    options = parser.parse_args()
    if options.publish and (options.quick or options.only or options.format != "png" or not options.partitions):
        parser.error("--publish takes all the results as PNG: give --partitions, and no --quick, --only or --format")
    return options


def publish(figures: Path, tables: str) -> None:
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


def draw_figures(runs: Runs, tables: Tables, numbers: Iterable[int], suffix: str) -> list[str]:
    """Returns what went wrong. One failure does not stop the other figures."""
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
    options = parse()
    folder = options.output or Path("runs/paper-quick" if options.quick else "runs/paper")
    launcher = options.launcher or find_launcher(options.ranks)
    runs = Runs(folder, launcher, options.quick, bool(launcher) and not options.launcher and options.ranks % 2 == 0)
    tables, started = Tables(), time.monotonic()
    try:
        failures = draw_figures(runs, tables, options.only or FIGURES, options.format)
        minutes = (time.monotonic() - started - runs.waited + runs.solving_seconds) / 60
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
