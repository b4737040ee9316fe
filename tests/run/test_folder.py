"""Resuming, extending and sharding, through the command in this process."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import parsem
from parsem.cli.main import main
from parsem.store.hdf5 import hdf5_bytes, read_hdf5
from postprocess import load_run

PROBLEM = ("square", "--potential", "x^2", "--sigma", "1")


def solve(folder, *words, problem=PROBLEM):
    return main(["solve", *problem, *map(str, words), "-o", str(folder)])


def snapshot(folder):
    return {path: (path.stat().st_ino, path.read_bytes()) for path in folder.rglob("*") if path.is_file()}


def eigenvalues(folder, sigma=1.0):
    return load_run(folder).spectrum(sigma).eigenvalues


@pytest.fixture(scope="module")
def plain():
    return parsem.solve("square", potential="x^2", sigma=1, count=200).eigenvalues


def test_extending_recomputes_nothing(tmp_path, plain):
    assert solve(tmp_path, "--count", 60) == 0
    before = snapshot(tmp_path)
    assert solve(tmp_path, "--count", 60) == 0
    assert snapshot(tmp_path) == before
    assert solve(tmp_path, "--count", 200, "--sigma", "inf", "--potential", "X ** 2") == 0
    assert before.items() <= snapshot(tmp_path).items()
    assert eigenvalues(tmp_path) == pytest.approx(plain, rel=1e-8)
    assert (eigenvalues(tmp_path, np.inf) > plain).all()


def test_shards_fill_one_folder_and_look_incomplete_until_then(tmp_path, plain, capfd):
    for shard in (2, 0, 1):
        assert solve(tmp_path, "--count", 200, "--shard", f"{shard}/3") == 0
        capfd.readouterr()
        assert main(["status", str(tmp_path), "--json"]) == (0 if shard == 1 else 3)
        assert bool(json.loads(capfd.readouterr().out)["sigmas"][0]["missing"]) == (shard != 1)
    assert eigenvalues(tmp_path) == pytest.approx(plain, rel=1e-8)


def test_indices_and_intervals(tmp_path, plain):
    low, high = plain[[19, 50]] + np.diff(plain)[[19, 50]] / 2
    assert solve(tmp_path, "--interval", low, high) == 0
    assert load_run(tmp_path).spectrum(1.0).indices.tolist() == list(range(21, 52))
    assert solve(tmp_path, "--interval", -20, -10) == 0
    assert solve(tmp_path, "--indices", 1, 30) == 0
    assert eigenvalues(tmp_path) == pytest.approx(plain[:51], rel=1e-8)


def flip_a_bit(path):
    with h5py.File(path, "r+") as file:
        file["eigenvalue"][3] = np.nextafter(file["eigenvalue"][3], 0)


@pytest.mark.parametrize("damage", [flip_a_bit, lambda path: path.write_bytes(path.read_bytes()[:3000])])
def test_a_damaged_slice_is_named_and_solved_again(tmp_path, plain, capfd, damage):
    solve(tmp_path, "--count", 60)
    (path,) = tmp_path.glob("slices/*")
    damage(path)
    assert main(["status", str(tmp_path)]) == 3
    assert path.name in capfd.readouterr().out
    assert solve(tmp_path, "--count", 70) == 0
    assert path.name in capfd.readouterr().err and not path.exists()
    assert eigenvalues(tmp_path) == pytest.approx(plain[:70], rel=1e-8)


def test_a_damaged_run_file_loses_no_slice(tmp_path, capfd):
    solve(tmp_path)
    slices = snapshot(tmp_path / "slices")
    (tmp_path / "run.h5").write_bytes(b"")
    assert solve(tmp_path) == 2 and "delete that file" in capfd.readouterr().err
    (tmp_path / "run.h5").unlink()
    assert solve(tmp_path, "--potential", "y^2") == 2
    assert solve(tmp_path) == 0 and snapshot(tmp_path / "slices") == slices


@pytest.mark.parametrize(
    "words, cause",
    [
        (("--potential", "y^2"), "potential is x"),
        (("--tolerance", "1e-9"), "tolerance is 1e-08 there and 1e-09 here"),
        (("--boundary", "left=dirichlet"), "boundary.left is not set there"),
        (("--method", "element"), "method is spectral there and element here"),
        (("--degree", "40"), "degree"),
    ],
)
def test_another_problems_folder_is_left_untouched(tmp_path, capfd, words, cause):
    solve(tmp_path, "--count", 5)
    before = snapshot(tmp_path)
    assert solve(tmp_path, *words) == 2
    assert cause in capfd.readouterr().err and snapshot(tmp_path) == before


def test_a_foreign_folder_is_left_untouched(tmp_path):
    (tmp_path / "requests").mkdir()
    (tmp_path / "thesis.tex").write_text("precious")
    before = snapshot(tmp_path)
    assert solve(tmp_path) == 2 and solve(tmp_path / "thesis.tex") == 2
    assert snapshot(tmp_path) == before


def test_a_later_format_is_refused_by_name(tmp_path, capfd):
    solve(tmp_path, "--count", 5)
    attributes, datasets = read_hdf5(tmp_path / "run.h5", "parsem-run")
    (tmp_path / "run.h5").write_bytes(hdf5_bytes(attributes | {"format": "parsem-run", "format_version": 2}, datasets))
    assert solve(tmp_path) == 2 and "format version 2" in capfd.readouterr().err


def test_eigenfunctions_are_added_to_finished_slices(tmp_path):
    problem = ("square", "--sigma", "inf", "--count", "20")
    for wanted in ([], ["--eigenfunctions", "2"], ["--eigenfunctions", "1"]):
        assert solve(tmp_path, *wanted, problem=problem) == 0
    (path,) = tmp_path.glob("slices/*")
    with h5py.File(path) as file:
        assert set(file["eigenfunctions"]) == {"1", "2"}
    assert abs(load_run(tmp_path).eigenfunction(1, np.inf)(np.array([[0.5, 0.5]]))) == pytest.approx([2])


def test_a_missed_tolerance_is_exit_1_on_resuming_too(tmp_path, capfd):
    for _ in range(2):
        assert solve(tmp_path, "--degree", 12, "--count", 100) == 1
        assert "miss the tolerance" in capfd.readouterr().err
    assert main(["status", str(tmp_path)]) == 1


def test_a_stored_run_of_format_1_opens_resumes_and_extends(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "stored/format-1", tmp_path / "run")
    problem = ("l-shape", "--sigma", "inf", "--engine", "embedded")
    before = snapshot(folder)
    assert main(["status", str(folder)]) == 0
    assert solve(folder, "--count", 2, problem=problem) == 0 and snapshot(folder) == before
    assert solve(folder, "--count", 3, problem=problem) == 0 and before.items() <= snapshot(folder).items()
    assert eigenvalues(folder, np.inf)[[0, 2]] == pytest.approx([9.639723844021941, 2 * np.pi**2], rel=1e-8)
