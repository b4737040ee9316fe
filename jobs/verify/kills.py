"""Kill runs at random moments with SIGKILL or SIGTERM, and check that each resumes to the uninterrupted spectrum.

    python -m jobs.verify.kills [FOLDER] [--runs 200] [--seed 1] [--minutes M] [--only N ...]

The runs cycle through the methods, one process or two ranks, and the two signals. The moment and the target follow from
the seed and the run's number. Each run must
- have no process left 5 s after its signal,
- leave no damaged file, and never look complete while it is not,
- resume without solving a finished slice again,
- end with the eigenvalues of an uninterrupted run.

Results are appended to a file in FOLDER, so a second call goes on where the first stopped, and `--minutes` cuts the
check into batches. `--only` repeats some runs. It needs Linux, mpi4py and SLEPc, and exits with 3 while runs are left.
"""

import argparse
import contextlib
import io
import itertools
import json
import os
import random
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from parsem.cli.main import main as parsem_main
from parsem.store.names import key_of
from postprocess import load_run
from tests.support.processes import Started, family

LONGEST_STOP_SECONDS = 5.0
GIVE_UP_SECONDS = 60.0
LARGEST_DIFFERENCE = 1e-8  # the tolerance: slices that are cut otherwise may use other meshes
SIGMAS = (0.0, 1.0)
# Small problems with several slices each.
PROBLEMS = {
    "exact": "disk --count 2000 --method exact",
    "separable": "square --potential x^2+y^2 --count 2000 --method spectral",
    "tensor": "square --potential x*y --indices 481 520 --method spectral",
    "element": "l-shape --potential x^2+y^2 --count 60 --method element",
}
SIGNALS = (signal.SIGKILL, signal.SIGTERM)
RANKS = (0, 2)  # 0 is one process without a launcher
KINDS = list(itertools.product(SIGNALS, RANKS, PROBLEMS))
# Uniform moments would mostly hit the imports. So this share of the signals comes during the start-up, and the others
# at a random time after a random number of slices has been stored.
START_UP_SHARE = 0.15


@dataclass(frozen=True)
class Result:
    """What happened to one run."""

    number: int
    method: str
    ranks: int
    signal: str
    target: str
    exit_code: int
    stop_seconds: float  # from the signal until its last process had ended
    slices: tuple[int, int]  # how many the killed run left, and how many there were once it had been resumed
    difference: float  # from the uninterrupted run, relative to max(|λ|, 1/diameter²)
    faults: list[str]


class Check:
    """The runs of one seed in one folder."""

    def __init__(self, folder: Path, seed: int) -> None:
        self.folder, self.seed = folder, seed

    def run(self, number: int) -> Result:
        """Kill one run and resume it. If it finishes before its signal, which shows little, try an earlier moment."""
        rng = random.Random(f"{self.seed} {number}")
        signal_number, ranks, method = KINDS[number % len(KINDS)]
        start_up, working = self._durations(method, ranks)
        total = len(_slice_paths(self._reference(method, ranks)))
        flags = ["--group-size", "2"] if ranks and method == "element" and rng.random() < 0.5 else []
        target = rng.choice(["job", "launcher", "one rank"]) if ranks else "process"
        during_start_up, stored, fraction = rng.random() < START_UP_SHARE, rng.randrange(total), rng.random()
        run = self.folder / "killed"
        for attempt in itertools.count():
            shutil.rmtree(run, ignore_errors=True)
            process = Started(ranks, "-m", "parsem", *_words(method, run), *flags)
            if not during_start_up:
                _wait_for_slices(process, run, stored >> attempt)
            time.sleep(fraction * (start_up if during_start_up else working / total) / 2**attempt)
            members = family(process.pid)
            victims = _victims(process.pid, members, target, rng)
            is_unfinished = len(_slice_paths(run)) < total
            if is_unfinished and process.poll() is None and _send(signal_number, victims):
                break
            process.kill_all()
        stop_seconds = _seconds_until_gone(members)
        process.kill_all()
        faults = [f"alive after {stop_seconds:.1f} s"] if stop_seconds > LONGEST_STOP_SECONDS else []
        kept = _slices(run)
        faults += _resume(method, run)
        difference = _difference(run, self._reference(method, 0))
        if not difference <= LARGEST_DIFFERENCE:
            faults.append(f"differs by {difference:.1e}")
        name, code, slices = signal_number.name, process.returncode, (len(kept), len(_slices(run)))
        return Result(number, method, ranks or 1, name, target, code, stop_seconds, slices, difference, faults)

    def _reference(self, method: str, ranks: int) -> Path:
        """Return the folder of an uninterrupted run, which is made and timed once."""
        run = self.folder / f"{method}-{ranks}"
        if not (run / "seconds.log").exists():
            shutil.rmtree(run, ignore_errors=True)
            began, process = time.time(), Started(ranks, "-m", "parsem", *_words(method, run))
            if (result := process.result(600)).returncode:
                sys.exit(f"the uninterrupted run failed with exit code {result.returncode}:\n{result.stderr}")
            created, finished = ((run / name).stat().st_mtime for name in ("run.h5", "slices"))
            (run / "seconds.log").write_text(json.dumps([created - began, finished - created]))
        return run

    def _durations(self, method: str, ranks: int) -> list[float]:
        """Return the seconds that an uninterrupted run takes until it creates its folder, and from then on."""
        return json.loads((self._reference(method, ranks) / "seconds.log").read_text())


def _words(method: str, run: Path) -> list[str]:
    return ["solve", *PROBLEMS[method].split(), "--sigma", *map(str, SIGMAS), "-o", str(run)]


def _wait_for_slices(process: Started, run: Path, count: int) -> None:
    """Wait until the run's folder exists and holds so many slices, or until the run has ended."""
    while process.poll() is None and not (run.exists() and len(_slice_paths(run)) >= count):
        time.sleep(0.005)
    if process.returncode:
        sys.exit(f"a run failed by itself:\n{process.result().stderr}")


def _victims(leader: int, members: list[int], target: str, rng: random.Random) -> list[int]:
    """Return the processes to signal: all those of the job, as SLURM does; one rank; or the one that was started."""
    ranks = []
    for pid in members[1:]:
        with contextlib.suppress(OSError):
            if Path(f"/proc/{pid}/cmdline").read_bytes().split(b"\0")[1:3] == [b"-m", b"parsem"]:
                ranks.append(pid)
    if target == "job":
        return members
    return [rng.choice(ranks)] if target == "one rank" and ranks else [leader]


def _send(signal_number: int, victims: list[int]) -> bool:
    """Signal those of the processes that still run, and return whether there was one."""
    running = [pid for pid in victims if _is_running(pid)]
    for pid in running:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal_number)
    return bool(running)


def _is_running(pid: int) -> bool:
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] not in "ZX"
    except (OSError, IndexError):
        return False


def _seconds_until_gone(members: list[int]) -> float:
    """Wait until all of a job's processes have ended, orphans and late children included, and return the time."""
    began, left = time.monotonic(), set(members)
    while left := {pid for member in filter(_is_running, left) for pid in family(member) if _is_running(pid)}:
        if time.monotonic() - began > GIVE_UP_SECONDS:
            _send(signal.SIGKILL, list(left))
            break
        time.sleep(0.1)
    return time.monotonic() - began


def _command(*words: str) -> tuple[int, str]:
    """Run the command in this process, which saves its start-up, and return its exit code and standard output."""
    with contextlib.redirect_stdout(io.StringIO()) as printed, open(os.devnull, "w") as nowhere:
        standard_error = os.dup(2)
        os.dup2(nowhere.fileno(), 2)
        try:
            return parsem_main(words), printed.getvalue()
        finally:
            os.dup2(standard_error, 2)
            os.close(standard_error)


def _slice_paths(run: Path) -> list[Path]:
    return list(run.glob("slices/sigma*.h5"))


def _slices(run: Path) -> dict[Path, tuple[int, bytes]]:
    return {path: (path.stat().st_ino, path.read_bytes()) for path in _slice_paths(run)}


def _resume(method: str, run: Path) -> list[str]:
    """Resume a killed run on one rank, and return what went wrong."""
    faults, kept = [], _slices(run)
    status, printed = _command("status", str(run), "--json")
    if printed and json.loads(printed)["damaged"]:
        faults.append("left a damaged file")
    if code := _command(*_words(method, run))[0]:
        faults.append(f"resuming exited with {code}")
    after = _slices(run)
    if status == 0 and after != kept:
        faults.append("looked complete too early")
    keys = filter(None, map(key_of, after))
    solved = Counter((sigma, index) for sigma, first, last in keys for index in range(first, last + 1))
    if kept.items() - after.items() or max(solved.values(), default=1) > 1:
        faults.append("solved a finished slice again")
    if list(run.rglob(".*")):
        faults.append("hidden files remain")
    return faults


def _difference(run: Path, reference: Path) -> float:
    """Return the largest relative difference of two runs' eigenvalues, as `postprocess` reads them."""
    resumed, plain = load_run(run), load_run(reference)
    assert plain.measures.diameter is not None
    assert plain.measures.diameter is not None
    floor = plain.measures.diameter**-2
    pairs = [(resumed.spectrum(sigma).eigenvalues, plain.spectrum(sigma).eigenvalues) for sigma in SIGMAS]
    return max(float(np.max(abs(ours - truth) / np.maximum(abs(truth), floor))) for ours, truth in pairs)


def _report(results: list[Result]) -> None:
    """Print a row for each method, and then the faults."""
    print("method      runs  partly finished  longest stop  largest difference")
    for method in PROBLEMS:
        if own := [result for result in results if result.method == method]:
            print(
                f"{method:11}{len(own):5}{sum(0 < result.slices[0] < result.slices[1] for result in own):17}"
                f"{max(result.stop_seconds for result in own):12.1f} s{max(result.difference for result in own):20.1e}"
            )
    for result in results:
        if result.faults:
            print(f"run {result.number}, {result.signal} to the {result.target}: {'; '.join(result.faults)}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, help="where to keep the results (default: a temporary folder)")
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--minutes", type=float, default=float("inf"), help="start no run after so long")
    parser.add_argument("--only", type=int, nargs="+", metavar="N", help="repeat these runs")
    arguments = parser.parse_args()
    deadline = time.monotonic() + 60 * arguments.minutes
    with tempfile.TemporaryDirectory() as scratch:
        check = Check((arguments.folder or Path(scratch)) / f"seed-{arguments.seed}", arguments.seed)
        check.folder.mkdir(parents=True, exist_ok=True)
        log = check.folder / "results.jsonl"
        entries = map(json.loads, log.read_text().splitlines() if log.exists() else [])
        results = {entry["number"]: Result(**entry) for entry in entries}
        for number in arguments.only or [number for number in range(arguments.runs) if number not in results]:
            if time.monotonic() > deadline:
                break
            results[number] = check.run(number)
            with log.open("a") as file:
                file.write(json.dumps(asdict(results[number])) + "\n")
    _report([results[number] for number in sorted(results)])
    if any(result.faults for result in results.values()):
        return 1
    return 0 if results.keys() >= set(range(arguments.runs)) else 3


if __name__ == "__main__":
    sys.exit(main())
