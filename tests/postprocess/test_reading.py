import io
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest

import postprocess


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


@pytest.mark.parametrize("spoil", [edit_value, edit_attribute, lambda path: path.write_bytes(path.read_bytes()[:3000])])
def test_a_damaged_slice_is_never_used(folder, post, spoil):
    folder.fill([0], 10, 20)
    assert post("merge", folder).code == 0
    spoil(path := folder.slice(0, 11, 20))
    result = post("eigenvalues", folder)
    assert (result.code, result.out) == (3, "") and path.name in result.err


@pytest.mark.parametrize("change", [{"problem_id": "another"}, {"inertia": [0, 9]}])
def test_a_foreign_or_uncertified_slice_is_never_used(folder, post, change):
    folder.request(0, 1, 10), folder.slice(0, 1, 10, **change)
    assert post("eigenvalues", folder).code == 3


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


def test_the_package_needs_neither_the_solver_nor_mpi():
    script = (
        "import sys, postprocess.cli; assert 'numpy' not in sys.modules\n"
        "import postprocess.cli.pictures, postprocess.cli.tables\n"
        "assert not {'parsem', 'mpi4py', 'petsc4py', 'slepc4py'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
