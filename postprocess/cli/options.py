"""The commands and options of `parsem-post`. Nothing heavy is imported here, so that --help is instant."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from postprocess.cli import option_values
from postprocess.errors import InputError

PLOT_KINDS = {
    "gaps": "g_n, G_n, the limit and the predicted second term",
    "convergence": "|G_n - limit| on log axes, with the predicted second term",
    "gap-convergence": "|g_n - limit| on log axes, with the slope -2 of 1D",
    "gap-distribution": "the histogram of g_n",
    "gap-maximum": "the running maximum of |g_n|, and the running standard deviation",
    "derivative": "dlambda/dsigma against g_n/sigma",
    "error": "the estimated error against n; with --reference, the difference from another run",
    "counting": "the counting function and Weyl's law",
    "weyl": "the counting function minus Weyl's law",
    "spacings": "the distribution of unfolded spacings",
    "ratios": "the distribution of spacing ratios",
    "number-variance": "the variance of the number of levels in a window",
    "rigidity": "the spectral rigidity",
    "form-factor": "the spectral form factor",
    "length-spectrum": "the Fourier transform of the level density in k",
    "sigma": "eigenvalues against sigma",
    "mesh": "the elements and the named parts of the boundary",
    "eigenfunctions": "stored eigenfunctions",
    "husimi": "Poincare-Husimi functions on the boundary; by default those with the largest and the smallest gaps",
    "localisation": "each level's gap against the share of phase space that it covers",
}
LEGENDS = ("best", "outside", "below", "none", "upper-left", "upper-right", "lower-left", "lower-right")
NEGATIVE_VALUE = re.compile(r"-(?:[\d.(+ π]|(?:pi|e)(?![a-z])|(?!o)\w+ *\()", re.IGNORECASE)  # -1e-3, -pi/5, -atan(1)
RUN_HELP = "a run folder or a merged file"
EXIT_CODES = "exit codes: 0 done; 1 failed, or eigenvalues outside the tolerance; 2 bad input; 3 the run is incomplete"


class _Parser(argparse.ArgumentParser):
    """An argument parser that raises InputError, so that bad options are reported like all other bad input."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Parse the arguments. The attribute `command` of the result names the command."""
    # A leading space keeps argparse from taking a negative value for an option.
    words = [f" {word}" if NEGATIVE_VALUE.match(word) else word for word in arguments]
    # `parsem solve` takes --indices FIRST LAST, so this does too.
    for at in reversed(range(len(words) - 2)):
        if words[at] == "--indices" and all(word.isdecimal() for word in words[at + 1 : at + 3]):
            words[at + 1 : at + 3] = ["-".join(words[at + 1 : at + 3])]
    options = _parser().parse_args(words)
    if options.command in ("plot", "report") and options.sigma:
        options.sigma = [sigma for of_word in options.sigma for sigma in of_word]
    return options


def _parser() -> argparse.ArgumentParser:
    """Build the parser, with one subparser per command."""
    parser = _Parser(
        prog="parsem-post", description="Tables, statistics and figures of parsem runs.", epilog=EXIT_CODES
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, epilog: str = EXIT_CODES) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=summary, description=summary, epilog=epilog, formatter_class=argparse.RawDescriptionHelpFormatter
        )

    merge = command("merge", "check a run for holes and overlaps, and write it as one file")
    merge.add_argument("run", type=Path, metavar="RUN", help="a run folder")
    merge.add_argument("-o", "--output", type=Path, metavar="FILE", help="default: RUN/spectrum.h5")

    eigenvalues = command("eigenvalues", "print n,eigenvalue,error as CSV")
    eigenvalues.add_argument("run", type=Path, metavar="RUN", help=RUN_HELP)
    _add_selection(eigenvalues)
    eigenvalues.add_argument("--full", action="store_true", help="also good, boundary_integral and the labels")

    gaps = command("gaps", "the Robin-to-Neumann gaps: mean, limit, second term, rate and distribution")
    gaps.add_argument("run", type=Path, metavar="RUN", help=f"{RUN_HELP}, or a list of Robin eigenvalues")
    _add_selection(gaps)
    form = gaps.add_mutually_exclusive_group()
    form.add_argument("--csv", action="store_true", help="print n,gap,mean_gap")
    form.add_argument("--json", action="store_true", help="print the summary as JSON")
    gaps.add_argument("--full", action="store_true", help="with --csv: also errors, running statistics, dlambda/dsigma")
    _add_lists(gaps, neumann=True)

    stats = command("stats", "Weyl's law and level statistics, beside Poisson and GOE")
    stats.add_argument("run", type=Path, metavar="RUN", help=f"{RUN_HELP}, or a list of eigenvalues")
    _add_selection(stats)
    _add_classes(stats)
    stats.add_argument("--json", action="store_true", help="print JSON, with the curves")
    _add_lists(stats, neumann=False)

    localisation = command("localisation", "print each level's localisation in phase space and its gap, as CSV")
    localisation.add_argument("run", type=Path, metavar="RUN", help=f"{RUN_HELP}, with boundary functions")
    _add_selection(localisation)

    kinds = "kinds:\n" + "\n".join(f"  {kind:<18}{summary}" for kind, summary in PLOT_KINDS.items())
    plot = command("plot", "draw one figure of one or more runs", kinds)
    plot.add_argument("kind", type=str.lower, choices=PLOT_KINDS, metavar="KIND", help="see below")
    plot.add_argument("runs", type=Path, nargs="+", metavar="RUN", help=f"{RUN_HELP}, or a list of eigenvalues")
    plot.add_argument("-o", "--output", type=Path, required=True, metavar="FILE", help="a .png, .pdf or .svg file")
    _add_selection(plot, several=True)
    _add_classes(plot)
    plot.add_argument("--reference", type=Path, metavar="RUN", help="for `error`: the run taken as the truth")
    plot.add_argument(
        "--index", type=option_values.index_ranges, help="for `eigenfunctions`, `husimi` and `mesh`: such as 1-4,50"
    )
    _add_appearance(plot)
    _add_lists(plot, neumann=True)

    report = command("report", "write one self-contained HTML page")
    report.add_argument("runs", type=Path, nargs="+", metavar="RUN", help=RUN_HELP)
    report.add_argument("-o", "--output", type=Path, required=True, metavar="FILE.html")
    _add_selection(report, several=True)
    _add_classes(report)
    report.add_argument("--title", metavar="TEXT", help="the title of the page")
    report.set_defaults(index=None)

    export = command("export", "write stored eigenfunctions as VTU, for ParaView")
    export.add_argument("run", type=Path, metavar="RUN", help=RUN_HELP)
    export.add_argument("-o", "--output", type=Path, required=True, metavar="FILE.vtu", help="several get FILE_<n>.vtu")
    export.add_argument("--sigma", type=option_values.sigma, metavar="S", help="needed if the run has several")
    export.add_argument("--index", type=option_values.index_ranges, help="such as 1-4,50; default: all that are stored")
    export.add_argument("--refine", type=int, choices=range(1, 9), default=2, metavar="K", help="cells per degree (2)")
    return parser


def _add_selection(parser: argparse.ArgumentParser, several: bool = False) -> None:
    """Add --sigma, which takes one value or several, and --indices."""
    parser.add_argument(
        "--sigma",
        type=option_values.sigmas if several else option_values.sigma,
        nargs="+" if several else None,
        metavar="S",
        help="a number, a constant such as pi/5, inf, dirichlet or neumann; "
        + (
            "or a range such as 0:2:0.5; default: all, but a figure of a sweep shows a few"
            if several
            else "needed if there is a choice"
        ),
    )
    parser.add_argument(
        "--indices",
        type=option_values.index_range,
        metavar="FIRST-LAST",
        help="use only these; the rest may be unfinished",
    )


def _add_classes(parser: argparse.ArgumentParser) -> None:
    """Add the options that choose the levels for the level statistics."""
    parser.add_argument(
        "--class",
        dest="classes",
        type=option_values.label_choices,
        action="extend",
        default=[],
        metavar="LABEL=VALUE",
        help="level statistics of one symmetry class, such as parity1=even,parity2=odd",
    )
    parser.add_argument("--distinct", action="store_true", help="level statistics count a multiple eigenvalue once")


def _add_appearance(parser: argparse.ArgumentParser) -> None:
    """Add the options that fit a figure to a page."""
    group = parser.add_argument_group("appearance")
    group.add_argument("--labels", nargs="+", metavar="TEXT", help="a name for each run; $...$ is mathematics")
    group.add_argument("--title", metavar="TEXT", help="the title; $...$ is mathematics; '' for none")
    group.add_argument(
        "--size", type=option_values.positive, nargs=2, metavar=("W", "H"), help="in inches, such as 3.4 2.6"
    )
    group.add_argument("--font-size", type=option_values.positive, metavar="PT", help="default: 10")
    group.add_argument("--serif", action="store_true", help="a font like Times, for text and mathematics")
    group.add_argument("--style", metavar="NAME", help="a Matplotlib style, or a file of one")
    group.add_argument(
        "--dpi", type=option_values.positive, default=200, help="of a PNG, and of dense points in a PDF (200)"
    )
    group.add_argument(
        "--xlim", type=option_values.finite, nargs=2, metavar=("LOW", "HIGH"), help="the range of x shown"
    )
    group.add_argument(
        "--ylim", type=option_values.finite, nargs=2, metavar=("LOW", "HIGH"), help="the range of y shown"
    )
    group.add_argument("--legend", choices=LEGENDS, metavar="PLACE", help=", ".join(LEGENDS))


def _add_lists(parser: argparse.ArgumentParser, neumann: bool) -> None:
    """Add the options that describe a plain list; with `neumann`, also those of a second list for the gaps."""
    group = parser.add_argument_group("plain lists of eigenvalues")
    group.add_argument("--column", help="the eigenvalues' column: its name, its number from 1, or all")
    group.add_argument("--wavenumbers", action="store_true", default=None, help="the lists hold k, not lambda = k^2")
    if neumann:
        group.add_argument("--neumann", type=Path, metavar="FILE", help="the Neumann eigenvalues, for gaps")
        group.add_argument("--neumann-column", metavar="COLUMN", help="their column, in that file or else in RUN")
    group.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark, where the file leaves it open")
    group.add_argument(
        "--error",
        type=option_values.not_negative,
        help="the relative error of the listed values, lambda or k; default: from the printed digits",
    )
    group.add_argument("--dimension", type=int, choices=(1, 2, 3), help="default: 2")
    group.add_argument("--volume", "--area", "--length", type=option_values.positive, help="the measure of the domain")
    group.add_argument("--perimeter", "--surface", type=option_values.positive, help="that of its boundary; 2 in 1D")
    group.add_argument(
        "--dirichlet-perimeter", type=option_values.not_negative, help="how much of that is always Dirichlet"
    )
    group.add_argument("--potential-mean", type=option_values.finite, help="the mean of V; default: 0")
