"""The memory of a rank: the model for uneven groups, and what a job really holds of finished slices."""

import json
import re
import tracemalloc
from dataclasses import replace

import meshio
import numpy as np
import pytest

import parsem
from parsem.cli.main import main
from parsem.errors import InputError
from parsem.methods.interface import Cost
from parsem.run import preparation
from parsem.run.memory_need import INTERPRETER_BYTES, MemoryNeed, check_fit, memory_need, smallest_divisor
from parsem.run.tasks import Task
from tests.run.staged import Staged

GB = 1e9


def fullest_rank(sizes, ranks):
    """The largest load when the elements are shared out by bisection, each cut being the nearest to its aim."""
    if ranks == 1 or len(sizes) == 1:
        return sizes.sum()
    running = np.cumsum(sizes)
    cut = 1 + np.abs(running[:-1] - running[-1] * (ranks // 2) / ranks).argmin()
    return max(fullest_rank(sizes[:cut], ranks // 2), fullest_rank(sizes[cut:], ranks - ranks // 2))


def test_the_need_bounds_the_fullest_rank_where_an_even_share_does_not():
    rng = np.random.default_rng(2)
    beyond_even = 0
    for _ in range(300):
        sizes, ranks = rng.lognormal(0, rng.uniform(0, 2), rng.integers(1, 40)), int(rng.integers(1, 17))
        fullest, need = fullest_rank(sizes, ranks), MemoryNeed(0, sizes.sum(), sizes.max()).per_rank(ranks)
        assert fullest <= need * (1 + 1e-12) and need <= 2 * fullest
        beyond_even += fullest > 1.5 * sizes.sum() / ranks
    assert beyond_even > 100


def test_the_smallest_group_is_the_first_that_fits():
    rng = np.random.default_rng(3)
    for _ in range(300):
        repeated, largest, rest, available = rng.uniform(0, [2, 2, 30, 6])
        need = MemoryNeed(repeated, largest + rest, largest)
        fewest = need.smallest_group(available)
        if fewest is None:
            assert need.per_rank(10**9) > available
        else:
            assert need.per_rank(fewest) <= available and (fewest == 1 or need.per_rank(fewest - 1) > available)
        fitting = [size for size in (1, 2, 3, 4, 6) if need.per_rank(size) <= available]
        assert smallest_divisor(need, available, 12) == min(fitting, default=12)


@pytest.mark.parametrize(
    "need", [MemoryNeed(0.2 * GB, 6 * GB, 2 * GB), MemoryNeed(2.2 * GB, 1 * GB)], ids=["one element", "repeated"]
)
def test_no_group_size_is_offered_where_none_helps(need):
    with pytest.raises(InputError, match="needs 2.2 GB in a group of any size") as refusal:
        check_fit(need, 2 * GB, 64, 100, can_share=True)
    assert "--group-size" not in str(refusal.value)


def test_the_need_counts_repeated_arrays_eigenfunctions_and_returned_arrays():
    cost = Cost(1000, 8 * GB, 1.0, repeated_memory=GB, largest_part=2 * GB, eigenfunction_nodes=1e6)
    tasks = [Task(1, 500, (0.0, 1.0), cost), Task(501, 1000, (0.0, 1.0), cost)]

    def beyond_interpreter(size, cooperative=False, eigenfunctions=(), returns_arrays=False):
        return memory_need(tasks, cooperative, eigenfunctions, 2, returns_arrays).per_rank(size) - INTERPRETER_BYTES

    assert [beyond_interpreter(size) for size in (1, 5, 10**6)] == pytest.approx([8 * GB, 4 * GB, 3 * GB], rel=1e-3)
    assert beyond_interpreter(5, cooperative=True) == beyond_interpreter(1)
    # Ten functions of one slice, each with x, y and a value at a million nodes, exist as arrays and as a file.
    assert beyond_interpreter(1, eigenfunctions=range(495, 511)) - beyond_interpreter(1) >= 2 * 10 * 3 * 8e6
    assert beyond_interpreter(1, returns_arrays=True) - beyond_interpreter(1) >= 2000 * 4 * 8


def test_a_call_whose_arrays_cannot_fit_is_refused_though_the_command_is_not(monkeypatch, capfd):
    monkeypatch.setattr(preparation.memory, "node_memory", lambda: GB)
    with pytest.raises(InputError, match="of memory per rank"):
        parsem.solve("square", sigma=[0, 1, 2], count=10**7)
    assert main(["plan", "square", "--sigma", "0", "1", "2", "--count", "1e7", "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["memory_per_rank"] < GB


def test_a_mesh_file_that_cannot_fit_is_refused_before_its_coarse_mesh_is_made(tmp_path, monkeypatch):
    corners = np.vstack([np.zeros(3), np.eye(3)])
    meshio.write_points_cells(tmp_path / "solid.vtk", corners, [("tetra", [[0, 1, 2, 3]])])
    monkeypatch.setattr(preparation.memory, "rank_memory", lambda world: 1e5)
    monkeypatch.setattr(preparation, "patches_for", None)
    with pytest.raises(InputError, match="elements of high degree"):
        parsem.solve(tmp_path / "solid.vtk", method="element")


def test_solving_resuming_and_status_hold_one_slice_at_a_time(tmp_path, monkeypatch):
    method, build = Staged(size=20_000), preparation.build_solver
    monkeypatch.setattr(preparation, "build_solver", lambda *arguments: replace(build(*arguments), method=method))
    assert main(["solve", "interval", "-q", "-o", str(tmp_path / "imports")]) == 0
    solve = ["solve", "interval", "--count", "1e6", "-q", "-o", str(tmp_path / "run")]
    for words in (solve, solve, ["status", str(tmp_path / "run")]):
        tracemalloc.start()
        code, peak = main(words), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert code == 0 and peak < 8e6  # a single column of the run would take that much


@pytest.mark.mpi
def test_no_rank_holds_the_results_of_the_others(staged):
    for _ in ("solving", "resuming"):
        result = staged.solve(ranks=2, count=10**6, size=20_000, trace=True)
        peaks = [int(peak) for peak in re.findall(r"traced peak (\d+)", result.stdout)]
        assert result.returncode == 0 and len(peaks) == 2 and max(peaks) < 8e6
    staged.assert_complete(10**6)
