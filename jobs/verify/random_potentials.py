"""A seeded campaign of random wells, steps, poles and attractive patches, against independent truth.

    python -m jobs.verify.random_potentials                       # the seeds 0 to 299
    python -m jobs.verify.random_potentials 17                    # one seed, with its problem file and its values
    python -m jobs.verify.random_potentials 0-99 150 -o log.jsonl # skips the seeds that the log already has

A case is right if every eigenvalue is marked good and none is found outside the tolerance; marked if parsem says that
some miss it; WRONG if one is marked good but lies outside it; and failed after an error or at the time limit. The exit
code is 0 if none is WRONG and at least 95% are right. tests/support/potential_cases.py draws the problems.
"""

import argparse
import json
import signal
import sys
import time
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

import parsem
from parsem.arrays import Floats
from tests.support.graded_elements import Truth
from tests.support.potential_cases import KINDS, draw, kind_of

VERDICTS = ("right", "marked", "WRONG", "failed")
REQUIRED_RIGHT = 0.95


@dataclass
class Result:
    """What became of one seed. Errors are relative to max(|λ|, 1/diameter²), like the tolerance."""

    seed: int
    kind: str
    tolerance: float
    count: int
    verdict: str = "failed"
    checked: int = 0  # the number of indices whose truth is more accurate than the tolerance
    error: float | None = None  # the largest error that the truth proves
    estimate: float | None = None  # the largest estimate
    ratio: float | None = None  # the least estimate / true error, among the errors above the truth's accuracy
    seconds: float = 0.0  # CPU time of parsem.solve
    note: str = ""  # the method, or why it failed

    def __str__(self) -> str:
        error, estimate, ratio = ("-" if x is None else f"{x:.2g}" for x in (self.error, self.estimate, self.ratio))
        return (
            f"{self.seed:4} {self.kind:18} {self.verdict:6} tolerance {self.tolerance:.0e}, "
            f"checked {self.checked:2}/{self.count:<2} error {error:7} estimate {estimate:7} ratio {ratio:7} "
            f"{self.seconds:5.1f} s  {self.note}"
        )


class TimeLimitReached(BaseException):
    """Not an Exception, so that no handler inside the solver takes it for a numerical failure."""


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Raise TimeLimitReached after so much CPU time. A call into compiled code is not interrupted before it returns."""

    def stop(*_: object) -> None:
        raise TimeLimitReached(f"unfinished after {seconds:g} CPU s")

    previous = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds, 1.0)  # again every second, since a callback may swallow it
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)


def compare(eigenvalues: Floats, truth: Truth, diameter: float) -> tuple[Floats, Floats]:
    """Return the relative distance from the truth, and the truth's relative accuracy, for the indices that it has."""
    scale = np.maximum(np.abs(truth.values), diameter**-2)
    return np.abs(eigenvalues[: len(scale)] - truth.values) / scale, truth.accuracy / scale


def proven_errors(eigenvalues: Floats, truth: Truth, diameter: float) -> Floats:
    """Return the least relative error that each eigenvalue has, wherever within its accuracy the truth lies."""
    distance, accuracy = compare(eigenvalues, truth, diameter)
    return np.maximum(distance - accuracy, 0) / (1 + accuracy)


def estimate_ratios(eigenvalues: Floats, estimates: Floats, truth: Truth, diameter: float) -> Floats:
    """Return estimate / error, for the eigenvalues whose error is above the truth's accuracy."""
    errors = proven_errors(eigenvalues, truth, diameter)
    return estimates[: len(errors)][errors != 0] / errors[errors != 0]


def judge(result: Result, eigenvalues: Floats, estimates: Floats, truth: Truth, diameter: float) -> None:
    """Fill in the verdict and the figures. Only an error beyond the truth's accuracy is held against parsem."""
    proven, accuracy = proven_errors(eigenvalues, truth, diameter), compare(eigenvalues, truth, diameter)[1]
    is_good = estimates <= result.tolerance
    is_wrong = is_good[: len(proven)] & ~(proven <= result.tolerance)
    result.verdict = "WRONG" if is_wrong.any() else "right" if is_good.all() else "marked"
    result.checked = int((accuracy < result.tolerance).sum())
    result.error, result.estimate = float(proven.max()), float(estimates.max())
    result.ratio = min(map(float, estimate_ratios(eigenvalues, estimates, truth, diameter)), default=None)


def run(seed: int, seconds: float = 60.0, verbose: bool = False) -> Result:
    """Solve the problem of a seed within so much CPU time, and judge it."""
    problem = draw(seed)
    result, truth = Result(seed, kind_of(seed), problem.tolerance, problem.count), problem.truth
    if verbose:
        print(f"# seed {seed}: {result.kind}\n# true: {', '.join(f'{value:.13g}' for value in truth.values)}")
        print(problem.toml(), flush=True)
    started = time.process_time()
    try:
        with time_limit(seconds), warnings.catch_warnings():
            warnings.simplefilter("ignore", parsem.AccuracyWarning)
            spectrum = parsem.solve(problem.tables)
    except (Exception, TimeLimitReached) as error:
        result.note = f"{type(error).__name__}: {error}"
        return result
    finally:
        result.seconds = round(time.process_time() - started, 2)
    assert isinstance(spectrum, parsem.Spectrum) and len(spectrum) == problem.count
    result.note = spectrum.method
    judge(result, spectrum.eigenvalues, spectrum.errors, truth, problem.diameter)
    if verbose:
        print(f"# index {'computed':>22}  estimate  distance  accuracy of the truth")
        columns = (spectrum.eigenvalues, spectrum.errors, *compare(spectrum.eigenvalues, truth, problem.diameter))
        for index, (value, *errors) in enumerate(zip(*columns, strict=False), 1):
            print(f"# {index:5} {value:22.14g}", *(f"{error:9.1e}" for error in errors))
    return result


def read_log(path: Path) -> dict[int, Result]:
    """Return the last result of each seed. A line that a kill cut short is ignored."""
    lines = path.read_text().splitlines() if path.exists() else []
    results = [Result(**json.loads(line)) for line in lines if line.endswith("}")]
    return {result.seed: result for result in results}


def append_to_log(path: Path, result: Result) -> None:
    is_cut_short = path.exists() and path.read_text()[-1:] not in ("", "\n")
    with path.open("a") as log:
        log.write("\n" * is_cut_short + json.dumps(asdict(result)) + "\n")


def summary(results: Sequence[Result]) -> str:
    """Return a Markdown table by kind, and the seeds that are not right."""
    lines = [f"| kind | {' | '.join(VERDICTS)} | least ratio | median CPU s | most CPU s |", "|---" * 8 + "|"]
    groups = {kind: [r for r in results if r.kind == kind] for kind in sorted({r.kind for r in results})}
    for kind, group in {**groups, "all": list(results)}.items():
        counts, seconds = Counter(r.verdict for r in group), [r.seconds for r in group]
        ratios = [r.ratio for r in group if r.ratio is not None]
        cells = [kind.replace("_", " "), *(str(counts[verdict]) for verdict in VERDICTS)]
        cells += [f"{min(ratios):.2g}" if ratios else "", f"{np.median(seconds):.1f}", f"{max(seconds):.1f}"]
        lines.append(f"| {' | '.join(cells)} |")
    for verdict in VERDICTS[1:]:
        if seeds := [str(r.seed) for r in results if r.verdict == verdict]:
            lines.append(f"\n{verdict}: {' '.join(seeds)}")
    return "\n".join(lines)


def seed_range(text: str) -> range:
    first, _, last = text.partition("-")
    return range(int(first), int(last or first) + 1)


def main(words: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("seeds", nargs="*", type=seed_range, default=[range(300)], help="such as 17 or 0-299")
    parser.add_argument("-o", "--output", type=Path, help="a JSON-lines log, to append to and to resume from")
    parser.add_argument("--kind", nargs="+", choices=sorted({kind.__name__ for kind in KINDS}), help="only these")
    parser.add_argument("--seconds", type=float, default=60, help="the CPU time allowed per case (default 60)")
    parser.add_argument("--stop-after", type=float, default=np.inf, help="start no case after so many wall seconds")
    parser.add_argument("--retry", action="store_true", help="run the logged seeds that are not right again")
    parser.add_argument("--show", action="store_true", help="print the problem files, and solve nothing")
    arguments = parser.parse_args(words)
    seeds = sorted({s for span in arguments.seeds for s in span if not arguments.kind or kind_of(s) in arguments.kind})
    if not seeds:
        parser.error("no seed is selected")
    if arguments.show:
        print("\n".join(f"# seed {seed}: {kind_of(seed)}\n{draw(seed).toml()}" for seed in seeds))
        return 0
    done, started = read_log(arguments.output) if arguments.output else {}, time.monotonic()
    for seed in seeds:
        if seed in done and (done[seed].verdict == "right" or not arguments.retry):
            continue
        if time.monotonic() - started > arguments.stop_after:
            break
        done[seed] = run(seed, arguments.seconds, verbose=len(seeds) == 1)
        print("# " * (len(seeds) == 1) + str(done[seed]), flush=True)
        if arguments.output:
            append_to_log(arguments.output, done[seed])
    results = [done[seed] for seed in seeds if seed in done]
    if len(seeds) > 1 and results:
        print(f"\n{summary(results)}\n\n{len(results)} of {len(seeds)} seeds have run.")
    verdicts = Counter(result.verdict for result in results)
    return int(verdicts["WRONG"] > 0 or verdicts["right"] < REQUIRED_RIGHT * len(seeds))


if __name__ == "__main__":
    sys.exit(main())
