"""A peer's time for a whole spectrum, scaled up from samples that are solved at the same time, one per core."""

import itertools
import json
from dataclasses import dataclass

import numpy as np

from jobs.benchmark.cases import DIAMETERS, Timing, errors
from parsem.arrays import Floats
from tests.support.processes import Started

CORES = 2
PAPER_UNKNOWNS = {"disk": 24_641, "l-shape": 49_665, "mushroom": 59_221}
DENSE_DEGREES = {"disk": 30, "l-shape": 39, "mushroom": 19}  # about 4,500 unknowns each


@dataclass(frozen=True)
class PeerSetting:
    """A peer's discretisation: the polynomial degree, and a number that sets the mesh size."""

    degree: int
    coarseness: float  # the tolerance that parsem's mesher is given, or NGSolve's edge length times √(count/area)


@dataclass(frozen=True)
class ScaledTiming:
    """A peer's estimated cost for the whole spectrum on two cores."""

    seconds: float
    megabytes: float
    unknowns: int
    error: float  # the largest in the samples; infinite if an eigenvalue is missing, NaN if it is not checked

    @property
    def timing(self) -> Timing:
        return Timing(self.seconds, self.megabytes)


def _start(peer: str, shape: str, count: int, setting: PeerSetting, low: float, high: float, wanted: int) -> Started:
    """Start a process in which a peer finds the `wanted` eigenvalues between `low` and `high`."""
    request = {"peer": peer, "shape": shape, "count": count, "degree": setting.degree}
    request |= {"coarseness": setting.coarseness, "low": low, "high": high, "wanted": wanted}
    return Started(0, "-m", "jobs.benchmark.peers", json.dumps(request))


def _result(process: Started) -> dict:
    """Wait for a peer's process, and return its result."""
    done = process.result(timeout=3600)
    if done.returncode:
        raise SystemExit(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


def _index_above_gap(truth: Floats, index: int) -> int:
    """Return the one of the four positions before `index` whose eigenvalue has the widest gap below it.

    A sample that ends in that gap holds the same eigenvalues for every accurate solver.
    """
    return index - 4 + int(np.diff(truth[index - 5 : index]).argmax())


def time_from_samples(
    peer: str, shape: str, truth: Floats, setting: PeerSetting, size: int, fractions: tuple[float, ...] = (0.5, 1)
) -> ScaledTiming:
    """Time a peer on about `size` eigenvalues below each of these fractions of the count, and scale to all of them.

    The estimate is one set-up, plus the mean time per eigenvalue times the count, shared perfectly by the cores.
    """
    spans = [
        (
            _index_above_gap(truth, int(fraction * len(truth)) - size),
            _index_above_gap(truth, int(fraction * len(truth))),
        )
        for fraction in fractions
    ]
    return _time_spans(peer, shape, truth, setting, spans)


def time_in_full(peer: str, shape: str, truth: Floats, setting: PeerSetting) -> ScaledTiming:
    """Time a peer on all the eigenvalues but the last few, half of them on each core, to check the scaling."""
    ends = [0, *(_index_above_gap(truth, core * len(truth) // CORES) for core in range(1, CORES + 1))]
    return _time_spans(peer, shape, truth, setting, list(itertools.pairwise(ends)))


def _time_spans(
    peer: str, shape: str, truth: Floats, setting: PeerSetting, spans: list[tuple[int, int]]
) -> ScaledTiming:
    """Solve each span of positions in a process of its own, all at once, and scale their time to the whole spectrum."""
    below = np.concatenate([truth[:1] - 1, (truth[1:] + truth[:-1]) / 2])  # a value just below each eigenvalue
    processes = [_start(peer, shape, len(truth), setting, below[a], below[b], b - a) for a, b in spans]
    results = [_result(process) for process in processes]
    worst = max(
        errors(np.array(result["eigenvalues"]), truth[a:b], DIAMETERS[shape]).max()
        if len(result["eigenvalues"]) == b - a
        else np.inf
        for result, (a, b) in zip(results, spans, strict=True)
    )
    seconds_per_eigenvalue = sum(result["seconds"] for result in results) / sum(b - a for a, b in spans)
    seconds = results[0]["setup"] + seconds_per_eigenvalue * len(truth) / CORES
    return ScaledTiming(seconds, max(result["megabytes"] for result in results), results[0]["unknowns"], worst)


def time_dense(shape: str) -> ScaledTiming:
    """Time LAPACK at a low degree, and scale to the paper's partition by the cube of the unknowns.

    It computes no eigenvectors, and is credited with a perfect speed-up on two cores. Its memory is that of one matrix.
    """
    result = _result(_start("lapack", shape, 1, PeerSetting(DENSE_DEGREES[shape], 0), 0, 0, 0))
    unknowns = PAPER_UNKNOWNS[shape]
    return ScaledTiming(
        result["seconds"] * (unknowns / result["unknowns"]) ** 3 / CORES, 8e-6 * unknowns**2, unknowns, np.nan
    )
