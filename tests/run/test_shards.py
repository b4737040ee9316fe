"""A change of the cost model never leaves a hole in a sharded run, whether or not its division was stored."""

import json
import random
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from parsem.cli.main import main
from parsem.parallel.team import Team
from parsem.problem.reading import load_problem
from parsem.run import preparation, tasks
from parsem.run.job import execute
from parsem.run.options import Options
from parsem.store.folder import Store
from parsem.store.names import key_of
from postprocess import load_run
from tests.release.make_stored_runs import CASES, STORED
from tests.run.staged import Staged


@pytest.fixture
def recalibrate(monkeypatch):
    """recalibrate(p) multiplies the modelled time of every slice, for any method, by its last index to the power p."""
    make_task = tasks.make_task

    def recalibrate(power):
        def recalibrated(*arguments):
            task = make_task(*arguments)
            return replace(task, cost=replace(task.cost, seconds=task.cost.seconds * task.last**power))

        monkeypatch.setattr(tasks, "make_task", recalibrated)

    return recalibrate


@pytest.fixture
def shard(monkeypatch):
    """shard(folder, i, n, count, sigmas) prepares that shard of a staged run, and returns a function that solves it."""
    build = preparation.build_solver
    monkeypatch.setattr(preparation, "build_solver", lambda *arguments: replace(build(*arguments), method=Staged()))

    def shard(folder, number, shards, count=200, sigmas=(0,)):
        options = Options(output=folder, shard=(number, shards), return_arrays=False)
        job = preparation.prepare(load_problem("interval", count=count, sigma=list(sigmas)), options, Team())
        return lambda: execute(job, options, Team())

    return shard


def finished(folder):
    """Every (sigma, index) of every slice, with repetitions."""
    keys = map(key_of, folder.glob("slices/*.h5"))
    return sorted((sigma, n) for sigma, first, last in keys for n in range(first, last + 1))


def everything(count=200, sigmas=(0,)):
    return [(sigma, n) for sigma in sigmas for n in range(1, count + 1)]


def forget_division(folder):
    """Leave the folder as parsem 0.1.0 would have."""
    shutil.rmtree(folder / "shards")
    for path in folder.glob("requests/*.json"):
        path.write_text(json.dumps({k: v for k, v in json.loads(path.read_text()).items() if k != "division"}))


def test_each_shard_solves_the_share_that_the_first_stored(tmp_path, shard, recalibrate):
    shares = {}
    for name, powers in {"plain": [0, 0, 0, 0], "changed": [0, 3, -4, 1], "other": [3, 3, 3, 3]}.items():
        shares[name], folder = [], tmp_path / name
        for number, power in zip((2, 0, 3, 1), powers, strict=True):
            recalibrate(power)
            before = set(finished(folder))
            shard(folder, number, 4)()
            shares[name].append(set(finished(folder)) - before)
        assert finished(folder) == everything()
    assert shares["changed"] == shares["plain"] != shares["other"]


def test_a_real_method_is_recalibrated_between_shards(tmp_path, recalibrate, capfd):
    words = ["solve", "interval", "--sigma", "inf", "--count", "4000", "-o", str(tmp_path), "--shard"]
    for number in (0, 1, 2, 4, 5, 6):
        assert main([*words, f"{number}/8"]) == 0
    capfd.readouterr()
    assert main(["status", str(tmp_path)]) == 3
    assert "unfinished shards, of 8 for sigma = inf: 3,7\n" in capfd.readouterr().out
    recalibrate(4)
    assert [main([*words, "7/8"]), main(["status", str(tmp_path)])] == [0, 3]
    assert [main([*words, "3/8"]), main(["status", str(tmp_path)])] == [0, 0]
    assert finished(tmp_path) == everything(4000, [np.inf])
    assert load_run(tmp_path).spectrum().eigenvalues == pytest.approx((np.pi / 2 * np.arange(1, 4001)) ** 2, rel=1e-13)


def test_the_first_of_two_simultaneous_divisions_holds(tmp_path):
    def record(cut):
        return Store(tmp_path).record_division("name.json", [{1.0: [(1, cut)]}, {1.0: [(cut + 1, 99)]}])

    with ThreadPoolExecutor(8) as pool:
        first, *others = pool.map(record, range(1, 9))
    assert all(division == first for division in others)


@pytest.mark.parametrize("earlier", [1, 3], ids=["unsharded", "three shards"])
def test_another_number_of_shards_gets_a_division_of_its_own(tmp_path, shard, earlier):
    shard(tmp_path, 0, earlier)  # prepared, and killed before any work
    shard(tmp_path, 1, 2)()
    assert 0 < len(finished(tmp_path)) < 200
    shard(tmp_path, 0, 2)()
    assert finished(tmp_path) == everything()


@pytest.mark.parametrize("power", [-3, 3])
@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.shards > 1])
def test_a_folder_of_the_release_ends_complete_after_a_recalibration(tmp_path, recalibrate, name, power):
    case, folder = CASES[name], shutil.copytree(STORED / name, tmp_path / name)
    before = {path: path.read_bytes() for path in folder.glob("slices/*")}
    recalibrate(power)
    for number in set(range(case.shards)) - set(case.shards_done):
        assert main(["solve", *case.words(), "--shard", f"{number}/{case.shards}", "-o", str(folder)]) == 0
    assert main(["status", str(folder)]) == 0
    assert all(path.read_bytes() == content for path, content in before.items())
    released = json.loads((STORED / "expected" / f"{name}.json").read_text())
    for sigma in case.sigmas:
        values = load_run(folder).spectrum(float(sigma)).eigenvalues
        assert values == pytest.approx(released[sigma][: len(values)], rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_failed_shards_fill_a_folder_that_has_no_division(tmp_path, shard, recalibrate, seed):
    """The failed shards kept some of their slices, and are resubmitted together: all start before any has worked."""
    rng = random.Random(seed)
    shards, count, sigmas = rng.randint(2, 6), rng.randint(40, 90), (0, 1)[: rng.randint(1, 2)]
    failed = rng.sample(range(shards), rng.randint(1, shards - 1))
    for number in range(shards):
        before = set(tmp_path.glob("slices/*"))
        shard(tmp_path, number, shards, count, sigmas)()
        own = sorted(set(tmp_path.glob("slices/*")) - before)
        for path in rng.sample(own, rng.randint(1, len(own))) if number in failed else []:
            path.unlink()
    forget_division(tmp_path)
    recalibrate(rng.uniform(-4, 4))
    for solve in [shard(tmp_path, number, shards, count, sigmas) for number in failed]:
        solve()
    assert finished(tmp_path) == everything(count, sigmas)


@pytest.mark.parametrize("fate", ["deleted", "cut off", "edited"])
def test_a_lost_division_leaves_no_hole(tmp_path, shard, recalibrate, capfd, fate):
    for number in (0, 1, 3):
        shard(tmp_path, number, 4)()
    (path,) = tmp_path.glob("shards/*")
    entry = json.loads(path.read_text())
    path.unlink()
    if fate != "deleted":
        path.write_text("{" if fate == "cut off" else json.dumps(entry | {"shares": entry["shares"][::-1]}))
    recalibrate(-4)
    shard(tmp_path, 2, 4)()
    assert finished(tmp_path) == everything()
    assert ("is damaged" in capfd.readouterr().err) == (fate != "deleted")
