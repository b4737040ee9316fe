"""A peer's time for a whole spectrum, scaled from samples that are solved at once, one a core."""

import json
from dataclasses import dataclass

import numpy as np

from jobs.benchmark.cases import DIAMETERS, errors
from parsem.arrays import Floats
from tests.support.processes import Started

CORES = 2
PAPER_UNKNOWNS = {"disk": 24_641, "l-shape": 49_665, "mushroom": 59_221}
DENSE_DEGREES = {"disk": 30, "l-shape": 39, "mushroom": 19}


@dataclass(frozen=True)
class Setting:
    degree: int
    coarseness: float  # the tolerance that parsem's mesher is given, or NGSolve's edge length times √(count/area)


@dataclass(frozen=True)
class Scaled:
    seconds: float
    megabytes: float
    unknowns: int
    error: float  # the largest in the samples; infinite if one is missing


def _start(peer: str, shape: str, count: int, setting: Setting, low: float, high: float, wanted: int) -> Started:
    request = {"peer": peer, "shape": shape, "count": count, "degree": setting.degree}
    request |= {"coarseness": setting.coarseness, "low": low, "high": high, "wanted": wanted}
    return Started(0, "-m", "jobs.benchmark.peers", json.dumps(request))


def _result(process: Started) -> dict:
    done = process.result(timeout=3600)
    if done.returncode:
        raise SystemExit(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


def _gap_near(truth: Floats, index: int) -> int:
    """An index just below this one with a wide gap beneath it."""
    return index - 4 + int(np.diff(truth[index - 5 : index]).argmax())


def sample(
    peer: str, shape: str, truth: Floats, setting: Setting, size: int, tops: tuple[float, ...] = (0.5, 1)
) -> Scaled:
    """From `size` eigenvalues below each of these shares of the count."""
    spans = [(_gap_near(truth, int(top * len(truth)) - size), _gap_near(truth, int(top * len(truth)))) for top in tops]
    cuts = (truth[1:] + truth[:-1]) / 2
    processes = [_start(peer, shape, len(truth), setting, cuts[a - 1], cuts[b - 1], b - a) for a, b in spans]
    results = [_result(process) for process in processes]
    worst = max(
        errors(np.array(result["eigenvalues"]), truth[a:b], DIAMETERS[shape]).max()
        if len(result["eigenvalues"]) == b - a
        else np.inf
        for result, (a, b) in zip(results, spans, strict=True)
    )
    each = sum(result["seconds"] for result in results) / sum(b - a for a, b in spans)
    seconds = results[0]["setup"] + each * len(truth) / CORES
    return Scaled(seconds, max(result["megabytes"] for result in results), results[0]["unknowns"], worst)


def dense(shape: str) -> Scaled:
    """Eigenvalues only, at a lower degree, scaled by the cube of the size and given a perfect gain from two cores."""
    result = _result(_start("lapack", shape, 1, Setting(DENSE_DEGREES[shape], 0), 0, 0, 0))
    unknowns = PAPER_UNKNOWNS[shape]
    return Scaled(
        result["seconds"] * (unknowns / result["unknowns"]) ** 3 / CORES, 8e-6 * unknowns**2, unknowns, np.nan
    )
