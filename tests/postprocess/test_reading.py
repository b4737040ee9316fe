import ast
import errno
import io
import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import h5py
import numpy as np
import pytest

import postprocess
from postprocess.summaries import problem_rows


def table(result):
    return np.loadtxt(io.StringIO(result.out), delimiter=",", skiprows=1, ndmin=2)


def test_eigenvalues_come_back_to_the_last_bit(folder, post, exact):
    result = post("eigenvalues", folder.fill([0, 1], 10, 25), "--sigma", "2/2")
    assert (result.code, result.err) == (0, "")
    assert result.out.startswith("n,eigenvalue,error\n")
    assert np.array_equal(table(result)[:, :2].T, [np.arange(1, 26), exact.rectangle(1, 25)])


@pytest.mark.parametrize("command", [["eigenvalues", "--sigma", 1], ["gaps"], ["stats", "--sigma", 1], ["merge"]])
@pytest.mark.parametrize("lost", ["1-10", "11-20", "21-30"])
def test_a_lost_slice_is_named_wherever_it_lies(folder, post, command, lost):
    folder.fill([0, 1], 10, 20, 30)
    next((folder.path / "slices").glob(f"sigma_1.0_*{lost[-2:]}.h5")).unlink()
    result = post(command[0], folder, *command[1:])
    assert (result.code, result.out) == (3, "")
    assert f"lacks indices {lost} " in result.err and "parsem solve" in result.err
    assert not (folder.path / "spectrum.h5").exists()


def test_a_finished_part_is_read_on_request(folder, post):
    folder.fill([0, 1], 10).request(1, 1, 50)
    assert post("gaps", folder).code == 3
    assert post("gaps", folder, "--indices", "1-10", "--json").json()["count"] == 10
    assert post("gaps", folder, "--indices", "1-11").code == 3
    assert post("eigenvalues", folder, "--sigma", "neumann").code == 0


def test_a_hole_shows_even_if_the_requests_are_lost(folder, post):
    folder.slice(0, 1, 10), folder.slice(0, 21, 30)
    assert "lacks indices 11-20" in post("eigenvalues", folder).err


def test_separate_ranges_are_listed_but_give_no_statistics(folder, post):
    folder.fill([0, 1], 10).fill([0, 1], 30, first=21)
    assert table(post("eigenvalues", folder, "--sigma", 0))[:, 0].tolist() == [*range(1, 11), *range(21, 31)]
    for result in post("gaps", folder), post("stats", folder, "--sigma", 0):
        assert result.code == 3 and "11-20" in result.err


def test_an_empty_interval_has_only_the_header(folder, post):
    folder.request(0, 5, 4)
    assert post("merge", folder).code == 0
    assert post("eigenvalues", folder.path / "spectrum.h5").out == "n,eigenvalue,error\n"


def edit_value(path):
    with h5py.File(path, "r+") as file:
        file["eigenvalue"][3] += 1e-9


def edit_attribute(path):
    with h5py.File(path, "r+") as file:
        file.attrs["volume"] = 2.0


@pytest.mark.parametrize(
    "damage", [edit_value, edit_attribute, lambda path: path.write_bytes(path.read_bytes()[:3000])]
)
def test_a_damaged_slice_is_never_used(folder, post, damage):
    folder.fill([0], 10, 20)
    assert post("merge", folder).code == 0
    damage(path := folder.slice(0, 11, 20))
    result = post("eigenvalues", folder)
    assert (result.code, result.out) == (3, "") and path.name in result.err


@pytest.mark.parametrize("change", [{"problem_id": "another"}, {"inertia": [0, 9]}])
def test_a_foreign_or_uncertified_slice_is_never_used(folder, post, change):
    folder.request(0, 1, 10), folder.slice(0, 1, 10, **change)
    assert post("eigenvalues", folder).code == 3


@pytest.mark.parametrize("command", ["eigenvalues", "gaps", "stats", "merge"])
def test_an_edited_tolerance_cannot_make_eigenvalues_good(folder, post, command):
    folder.fill([0], 10, 20).slice(0, 11, 20, error=1e-5)
    with h5py.File(folder.path / "run.h5", "r+") as file:
        file.attrs["tolerance"] = 1e-2
    result = post(command, folder)
    assert (result.code, result.out) == (2, "") and "run.h5 is damaged" in result.err


def test_optional_additions_are_under_the_checksum_and_survive_a_merge(folder, post, tmp_path, exact):
    problem = json.dumps({"domain": {"shape": "rectangle"}, "points": [{"at": [0, 0]}]})
    grid = {"grid/values": np.arange(6.0).reshape(2, 3), "grid/degree": np.int8(3), "grid/none": np.zeros((0, 2))}
    folder.fill([0], 10).write_header(grid, problem=problem, division=[1, 5, 10])
    (folder.path / "shards").mkdir()
    (folder.path / "shards" / "division.json").write_text("[]")
    assert post("merge", folder, "-o", tmp_path / "all.h5").code == 0
    merged = postprocess.load_run(tmp_path / "all.h5")
    assert np.array_equal(merged.spectrum().eigenvalues, exact.rectangle(0, 10))
    assert ("points", '[{"at": [0, 0]}]') in problem_rows(merged)
    with h5py.File(folder.path / "run.h5", "r+") as file:
        file["grid/values"][1, 1] = 0
    assert "run.h5 is damaged" in post("eigenvalues", folder).err


def test_a_merged_file_beside_a_damaged_header_is_read_with_a_warning(folder, post):
    post("merge", folder.fill([0], 10))
    edit_attribute(folder.path / "run.h5")
    result = post("eigenvalues", folder.path / "spectrum.h5")
    assert (result.code, len(table(result))) == (0, 10) and "run.h5 is damaged" in result.err


def store_eigenfunction(folder, value, **changes):
    """A constant on the unit square, and that square's edge as the mesh."""
    corners = np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]])
    arrays = {"degrees": np.array([[1, 1]]), "points": corners, "values": np.full(4, value)}
    datasets = {f"eigenfunctions/1/{name}": array for name, array in arrays.items()}
    datasets |= {"outline/edges": corners[None, :2], "outline/parts": np.array([0])}
    return folder.slice(0, 1, 10, datasets=datasets, **changes)


@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.filterwarnings("error")
def test_every_file_can_be_read_while_h5py_has_it_open(folder, post, tmp_path, mode):
    path = store_eigenfunction(folder.fill([0], 10), 2.0)
    merged = tmp_path / "merged"  # without a suffix, so that its content must show that it is no list
    post("merge", folder, "-o", merged)
    with ExitStack() as stack:
        for name in (folder.path / "run.h5", path, merged):
            stack.enter_context(h5py.File(name, mode))
        for source in (folder.path, merged):
            run = postprocess.load_run(source)
            assert run.eigenfunction(1)(0.5, 0.5) == pytest.approx(2) and run.outline()[1].tolist() == [0]
            assert post("merge", source, "-o", tmp_path / "again.h5").code == post("eigenvalues", source).code == 0


def test_a_slice_that_is_replaced_after_loading_is_verified_again(folder):
    path = store_eigenfunction(folder.fill([0], 10), 2.0)
    run = postprocess.load_run(folder.path)
    store_eigenfunction(folder, -2.0)
    assert run.eigenfunction(1)(0.5, 0.5) == pytest.approx(-2)
    for change in (lambda: store_eigenfunction(folder, 3.0, problem_id="another"), path.unlink):
        change()
        with pytest.raises(postprocess.PostError, match="Load it again"):
            run.eigenfunction(1)


@pytest.mark.filterwarnings("error")
def test_a_stale_handle_at_any_read_changes_nothing(folder, monkeypatch, exact):
    store_eigenfunction(folder.fill([0], 10), 2.0, details=json.dumps({"long": "x" * 6000}))
    real_open, pauses, reads = Path.open, [], [0]

    class StaleOnce(io.FileIO):
        def readinto(self, buffer):
            reads[0] += 1
            if reads[0] == failing_read:
                raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))
            return super().readinto(buffer)

    def open_stale(path, *arguments, **settings):
        return StaleOnce(path) if path.suffix == ".h5" else real_open(path, *arguments, **settings)

    monkeypatch.setattr(Path, "open", open_stale)
    monkeypatch.setattr(time, "sleep", pauses.append)
    failing_read = 0
    while failing_read == len(pauses):  # until the failure would come after the last read
        failing_read, reads[0] = failing_read + 1, 0
        run = postprocess.load_run(folder.path)
        assert np.array_equal(run.spectrum().eigenvalues, exact.rectangle(0, 10))
        assert run.eigenfunction(1).values.tolist() == [2] * 4
    assert len(pauses) == reads[0] > 20


def test_a_script_that_keeps_the_error_of_a_damaged_file_exits_cleanly(folder):
    (folder.path / "run.h5").write_bytes(b"no HDF5")
    script = (
        "import sys, postprocess\n"
        "try: postprocess.load_run(sys.argv[1])\n"
        "except postprocess.InputError as error: kept = error\n"
        "import ctypes; ctypes.pythonapi.Py_IncRef(ctypes.py_object(kept))  # it outlives the interpreter\n"
    )
    assert subprocess.run([sys.executable, "-c", script, folder.path], timeout=120).returncode == 0


def test_hidden_files_are_skipped_and_a_later_format_is_refused(folder, post):
    (folder.fill([0], 10).path / "slices" / ".half-written.h5").write_text("x")
    assert post("eigenvalues", folder).err == ""
    folder.slice(0, 1, 10, format_version=2)
    result = post("eigenvalues", folder)
    assert result.code == 2 and "format version 2" in result.err


def test_overlaps_must_agree_and_the_better_copy_wins(folder, post, exact):
    folder.fill([0], 10, 20).slice(0, 5, 15, shift=1e-6, error=1e-5)
    result = post("eigenvalues", folder)
    assert result.code == 0 and np.array_equal(table(result)[:, 1], exact.rectangle(0, 20))
    path = folder.slice(0, 5, 15, shift=1e-4)
    result = post("eigenvalues", folder)
    assert (result.code, result.out) == (1, "") and path.name in result.err


def test_slices_out_of_order_are_refused(folder, post):
    folder.fill([0], 10, 20).slice(0, 11, 20, shift=-50)
    assert "eigenvalue 11 lies below" in post("eigenvalues", folder).err


@pytest.mark.parametrize("error", [1e-5, np.inf, np.nan])
def test_eigenvalues_outside_the_tolerance_are_printed_with_a_warning(folder, post, error):
    folder.fill([0, 1], 10, 20).slice(0, 11, 20, error=error, advice="Raise the degree.")
    assert len(table(post("eigenvalues", folder, "--sigma", 0))) == 20
    assert post("gaps", folder, "--json").json()["outside_tolerance"] == 10
    merged = folder.path / "spectrum.h5"
    for words in [
        ["merge", folder],
        ["eigenvalues", merged, "--sigma", 0],
        ["gaps", folder],
        ["stats", folder, "--sigma", 0],
    ]:
        result = post(*words)
        assert result.code == 1 and result.out
        assert result.err.count("indices 11-20. Raise the degree.") == 1
    assert post("gaps", folder, "--indices", "1-10").code == 0
    with pytest.warns(postprocess.DataWarning, match="outside the tolerance"):
        postprocess.load_run(folder.path).spectrum(0)


def test_a_merged_file_stands_alone(folder, post, tmp_path):
    post("merge", folder.fill([0, 1, np.inf], 30, 60))
    copy = shutil.copy(folder.path / "spectrum.h5", tmp_path / "copy.h5")
    for words in ["eigenvalues", "--full", "--sigma", "dirichlet"], ["gaps", "--json", "--sigma", 1]:
        assert post(*words, copy).out == post(*words, folder).out != ""
    with h5py.File(copy, "r+") as file:
        file["sigma_1.0/eigenvalue"][0] = 0
    assert "checksum" in post("gaps", copy).err


def test_a_stale_merged_file_hides_nothing(folder, post):
    post("merge", folder.fill([0], 10))
    merged = folder.path / "spectrum.h5"
    assert post("eigenvalues", merged).err == ""
    folder.request(0, 1, 20)
    assert post("eigenvalues", merged).code == 3
    folder.slice(0, 11, 20)
    assert len(table(post("eigenvalues", folder))) == len(table(post("eigenvalues", merged))) == 20


def test_a_merged_file_outlives_its_slices(folder, post):
    post("merge", folder.fill([0], 10))
    shutil.rmtree(folder.path / "slices")
    folder.request(0, 1, 20)
    assert post("eigenvalues", folder).code == 3
    assert len(table(post("eigenvalues", folder, "--indices", 1, 10))) == 10
    assert "never asked for indices 21-30" in post("eigenvalues", folder, "--indices", "1-30").err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["eigenvalues"], "--sigma"),
        (["eigenvalues", "--sigma", "-1e-3"], "no sigma = -0.001, only 1, 2"),
        (["eigenvalues", "--sigma", "one"], "--sigma"),
        (["eigenvalues", "--sigma", "1", "--indices", "0-5"], "--indices"),
        (["gaps", "--sigma", "1"], "--sigma 0 1"),
        (["stats", "--sigma", "1", "--volume", "3"], "--volume is for plain lists"),
        (["stats", "--sigma", "1", "--class", "m=1"], "parity1, parity2"),
    ],
)
def test_bad_input_gets_one_message(folder, post, words, cause):
    result = post(words[0], folder.fill([1, 2], 10), *words[1:])
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert cause in result.err


def test_the_package_uses_nothing_that_only_unix_has():
    """Whoever adds a module or a function of `os` to these lists should check that Windows has it."""
    portable = {"argparse", "ast", "base64", "codecs", "collections", "contextlib", "csv", "dataclasses", "errno"}
    portable |= {"functools", "hashlib", "html", "importlib", "io", "itertools", "json", "math", "operator", "os"}
    portable |= {"pathlib", "re", "shlex", "sys", "time", "typing", "uuid", "warnings", "contextvars"}
    from_os = {"O_WRONLY", "devnull", "dup2", "fsync", "open"}
    for path in Path(postprocess.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            match node:
                case ast.Attribute(ast.Name("os"), name):
                    assert name in from_os, path
                case ast.ImportFrom(module) | ast.alias(module) if module.split(".")[0] in sys.stdlib_module_names:
                    is_import_from_os = isinstance(node, ast.ImportFrom) and module == "os"
                    assert module.split(".")[0] in portable and not is_import_from_os, (path, module)


def test_the_package_needs_neither_the_solver_nor_mpi():
    script = (
        "import sys, postprocess.cli; assert 'numpy' not in sys.modules\n"
        "import postprocess.cli.figure_commands, postprocess.cli.table_commands\n"
        "assert not {'parsem', 'mpi4py', 'petsc4py', 'slepc4py'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
