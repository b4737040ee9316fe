"""Print the least and the median ratio of the error estimate to the true error, over problems with independent truth.

    python -m jobs.calibrate.estimates [FAMILY ...] [--campaign N] [--verbose]

An eigenvalue counts if its distance from the truth exceeds the truth's own accuracy, and the excess is taken as its
true error. A ratio below 1 is thus a proven underestimate, and makes the exit code 1. So does a run that fails.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

import parsem
from jobs.calibrate.families import FAMILIES, Family, KnownProblem, Settings
from jobs.calibrate.high_ranges import HIGH_RANGES, TOLERANCES
from jobs.verify.random_potentials import TimeLimitReached, estimate_ratios, time_limit
from parsem.arrays import Floats
from tests.support.graded_elements import Truth
from tests.support.potential_cases import KINDS, draw, kind_of

HEADER = "| family | discretisation | runs | eigenvalues counted | least ratio | median ratio |\n" + "|---" * 6 + "|"


@dataclass(frozen=True)
class Run:
    """One call of `parsem.solve`, and what it should give."""

    source: dict
    settings: Settings
    truth: Truth
    diameter: float


@dataclass(frozen=True)
class Row:
    """The ratios of the runs of one family with one kind of discretisation."""

    family: str
    discretisation: str
    runs: int
    failures: int
    ratios: Floats

    @property
    def passes(self) -> bool:
        return not self.failures and bool((self.ratios >= 1).all())

    def __str__(self) -> str:
        figures = [f"{float(f'{f(self.ratios):.3g}'):g}" if len(self.ratios) else "" for f in (np.min, np.median)]
        runs = f"{self.runs}, {self.failures} FAILED" if self.failures else self.runs
        return f"| {self.family} | {self.discretisation} | {runs} | {len(self.ratios)} | {' | '.join(figures)} |"


def measure(family: str, discretisation: str, runs: Sequence[Run], seconds: float, verbose: bool = False) -> Row:
    """Solve each run within so much CPU time. A failure or an underestimate is described on standard error."""
    found, failures = [np.empty(0)], 0
    for run in runs:
        started = time.process_time()
        try:
            with time_limit(seconds), warnings.catch_warnings():
                warnings.simplefilter("ignore", parsem.AccuracyWarning)
                spectrum = parsem.solve(run.source, **run.settings)
        except (parsem.ParsemError, TimeLimitReached) as error:
            failures += 1
            print(f"FAILED: {run.source} {run.settings}: {error}", file=sys.stderr)
            continue
        assert isinstance(spectrum, parsem.Spectrum)
        found.append(estimate_ratios(spectrum.eigenvalues, spectrum.errors, run.truth, run.diameter))
        if (least := found[-1].min(initial=np.inf)) < 1 or verbose:
            spent = time.process_time() - started
            print(f"least ratio {least:.3g}, {spent:.1f} CPU s: {run.source} {run.settings}", file=sys.stderr)
    return Row(family, discretisation, len(runs), failures, np.concatenate(found))


def family_runs(family: Family) -> Iterator[tuple[str, str, list[Run]]]:
    """Yield the runs at fixed degrees, and then the adaptive ones."""
    known = [(problem, problem.truth()) for problem in family.problems]

    def run(problem: KnownProblem, truth: Truth, discretisation: Settings) -> Run:
        settings = {**problem.equation, "count": len(truth.values), "method": family.method, **discretisation}
        return Run(problem.domain, settings, truth, problem.diameter)

    adaptive = [{"tolerance": tolerance} for tolerance in family.tolerances]
    for name, choices in (("fixed degree", family.fixed), ("adaptive", adaptive)):
        yield family.name, name, [run(*pair, choice) for pair in known for choice in choices]


def high_runs(name: str) -> Iterator[tuple[str, str, list[Run]]]:
    """Yield the adaptive runs of a family of high ranges, whose elements are band-limited."""
    runs = []
    for known in HIGH_RANGES[name]:
        settings, truth = {**known.equation, "indices": known.indices, "method": "element"}, known.truth()
        runs += [Run(known.domain, {**settings, "tolerance": each}, truth, known.diameter) for each in TOLERANCES]
    yield name, "adaptive", runs


def campaign_runs(per_kind: int) -> Iterator[tuple[str, str, list[Run]]]:
    """Yield the first seeds of each kind of the random campaign."""
    for kind in dict.fromkeys(map(kind_of, range(len(KINDS)))) if per_kind else ():
        seeds = [seed for seed in range(per_kind * len(KINDS)) if kind_of(seed) == kind][:per_kind]
        runs = [Run(problem.tables, {}, problem.truth, problem.diameter) for problem in map(draw, seeds)]
        yield f"random {kind.replace('_', ' ')}", "adaptive", runs


def total(rows: Iterable[Row]) -> Row:
    rows = list(rows)
    ratios = np.concatenate([np.empty(0), *(row.ratios for row in rows)])
    return Row("all", "", sum(row.runs for row in rows), sum(row.failures for row in rows), ratios)


def main(words: Sequence[str] | None = None) -> int:
    by_name = {family.name: partial(family_runs, family) for family in FAMILIES}
    by_name |= {name: partial(high_runs, name) for name in HIGH_RANGES}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("families", nargs="*", metavar="FAMILY", help=f"of {', '.join(by_name)}; by default all")
    parser.add_argument("--campaign", type=int, default=0, metavar="N", help="add N random problems of each kind")
    parser.add_argument("--seconds", type=float, default=60, help="the CPU time allowed per run (default 60)")
    parser.add_argument("--verbose", action="store_true", help="describe every run on standard error")
    arguments = parser.parse_args(words)
    if unknown := [name for name in arguments.families if name not in by_name]:
        parser.error(f"unknown family {unknown[0]!r}. The families are {', '.join(by_name)}.")
    print(HEADER, flush=True)
    rows = []
    sources = [by_name[name]() for name in arguments.families or by_name]
    for source in (*sources, campaign_runs(arguments.campaign)):
        for group in source:
            rows.append(measure(*group, arguments.seconds, arguments.verbose))
            print(rows[-1], flush=True)
    print(total(rows))
    return int(not total(rows).passes)


if __name__ == "__main__":
    sys.exit(main())
