"""Run folders that release 0.1.0 wrote still open, resume and extend."""

import contextlib
import json
import math
import shutil

import h5py
import numpy as np
import pytest
from scipy import special

import parsem
import postprocess
from tests.release import truth
from tests.release.make_stored_runs import CASES, FUNCTION_RUN, STORED

UNFINISHED = [name for name, case in CASES.items() if case.lost_slice]
SHARDED = [name for name, case in CASES.items() if case.shards > 1]
COMPLETE = [name for name in CASES if name not in UNFINISHED + SHARDED]

# The spectrum of each case as a function of sigma.
TRUTH = {
    **dict.fromkeys(("exact-1d", "marked", "unfinished-exact"), lambda sigma: truth.line(2, sigma, sigma, 530)),
    **dict.fromkeys(("exact-2d", "paper-disk"), truth.disk),
    **dict.fromkeys(("exact-3d", "element-3d"), lambda sigma: truth.box(np.pi, sigma, 3)),
    **dict.fromkeys(
        ("element-2d", "interval-request", "merged", "unfinished-element", "shards-exact", "shards-element"),
        lambda sigma: truth.box(1, sigma, 2),
    ),
    "separable-1d": lambda sigma: truth.line_with_potential(-1, 1, np.square, sigma),
    "shards-separable": lambda sigma: truth.line_with_potential(-1, 1, np.square, sigma, degree=90),
    "separable-2d": lambda sigma: truth.square_with_potential(1, lambda x, y: x**2 + 3 * y, sigma),
    "separable-3d": lambda sigma: truth.sums(
        truth.box(np.pi, sigma, 2), truth.line_with_potential(0, np.pi, lambda z: z, sigma)
    ),
    "tensor-2d": lambda sigma: truth.square_with_potential(1, lambda x, y: 5 * x * y, sigma),
    "tensor-3d": lambda sigma: truth.sums(
        truth.square_with_potential(np.pi, lambda x, y: x * y / 10, sigma), truth.line(np.pi, sigma, sigma)
    ),
    "polygon": truth.right_triangle,
    "mesh-file": lambda sigma: truth.sums(truth.line(1, sigma, sigma), truth.line(1, math.inf, sigma)),
    "step-potential": truth.step,
    "varying-sigma": lambda sigma: truth.square_with_potential(1, lambda x, y: 0 * x, sigma, lambda x: 1 + x**2),
}
# The datasets of a slice, and the attributes of a spectrum that hold them.
ARRAYS = {
    "index": "indices",
    "eigenvalue": "eigenvalues",
    "error": "errors",
    "good": "good",
    "boundary_integral": "boundary_integrals",
}


def snapshot(folder):
    """Return the bytes and the time of the header and of each slice, so that a file that is written again differs."""
    paths = [folder / "run.h5", *folder.glob("slices/*.h5")]
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in paths}


def read_slices(folder, sigma):
    """Return the datasets of all the slices of one sigma, joined in order. Only h5py reads them."""
    arrays = {}
    for path in sorted(folder.glob(f"slices/sigma_{float(sigma)!r}_*.h5")):
        with h5py.File(path) as file:
            for name in (*ARRAYS, *(f"labels/{label}" for label in file.get("labels", ()))):
                arrays.setdefault(name, []).extend(file[name][()])
    return arrays


def assert_right(name, folder, sigma, count):
    """Check that the slices hold each of the first `count` indices once, and agree with the release and the truth."""
    held = read_slices(folder, sigma)
    assert held["index"] == list(range(1, count + 1))
    with pytest.warns(postprocess.DataWarning) if not all(held["good"]) else contextlib.nullcontext():
        run = postprocess.load_run(folder)
        spectrum = run.spectrum(float(sigma))
    assert spectrum.good.all() or name == "marked"
    tolerance = run.problem["spectrum"]["tolerance"]
    close = {"rel": tolerance, "abs": tolerance / run.measures.diameter**2}
    released = json.loads((STORED / "expected" / f"{name}.json").read_text())[sigma]
    assert spectrum.eigenvalues == pytest.approx(released[:count], **close)
    exact = TRUTH[name](float(sigma))[:count]
    assert spectrum.eigenvalues[spectrum.good] == pytest.approx(exact[spectrum.good], **close)


@pytest.mark.filterwarnings("ignore::postprocess.DataWarning")
@pytest.mark.parametrize("name", COMPLETE)
def test_a_complete_run_opens_whole(name, stored, cli, post):
    case, folder = CASES[name], stored(name)
    run = postprocess.load_run(folder)
    status = cli("status --json", name, code=case.exit_code).json()
    assert status["complete"] and not status["damaged"]
    assert list(run.sigmas) == [float(sigma) for sigma in case.sigmas]
    assert run.problem["discretization"]["method"] == case.method
    for sigma, entry in zip(case.sigmas, status["sigmas"], strict=True):
        held, spectrum = read_slices(folder, sigma), run.spectrum(float(sigma))
        arrays = {dataset: getattr(spectrum, attribute) for dataset, attribute in ARRAYS.items()}
        arrays |= {f"labels/{label}": values for label, values in spectrum.labels.items()}
        assert {dataset: list(values) for dataset, values in arrays.items()} == held
        table = post("eigenvalues", name, "--sigma", sigma, code=case.exit_code).columns()
        assert table == {"n": held["index"], "eigenvalue": held["eigenvalue"], "error": held["error"]}
        assert entry["done"] == entry["requested"] == [[held["index"][0], held["index"][-1]]]
        assert entry["missing"] == []
        assert entry["outside_tolerance"] == held["good"].count(0)
        assert entry["largest_error"] == max(held["error"])


@pytest.mark.parametrize("name", COMPLETE)
def test_a_complete_run_resumes_without_work_and_then_extends(name, stored, cli):
    case, folder = CASES[name], stored(name)
    before = snapshot(folder)
    cli("solve", *case.words(), "-o", name, code=case.exit_code)
    assert snapshot(folder) == before
    cli("solve", *case.extended_words(), "-o", name, code=case.exit_code)
    assert before.items() < snapshot(folder).items()
    for sigma in (*case.sigmas, case.new_sigma):
        assert_right(name, folder, sigma, case.larger_count)


@pytest.mark.parametrize(
    ("name", "done", "missing"),
    [("unfinished-exact", [501, 520], [1, 500]), ("unfinished-element", [1, 50], [51, 55])],
)
def test_an_unfinished_run_opens_in_part_finishes_and_extends(name, done, missing, stored, cli, post):
    case, folder = CASES[name], stored(name)
    before, held = snapshot(folder), read_slices(folder, 1)
    status = cli("status --json", name, code=3).json()
    assert not status["complete"]
    assert (status["sigmas"][0]["done"], status["sigmas"][0]["missing"]) == ([done], [missing])
    assert post("eigenvalues", name, code=3).out == ""
    assert post(f"eigenvalues {name} --indices {done[0]}-{done[1]}").columns()["eigenvalue"] == held["eigenvalue"]
    with pytest.raises(postprocess.IncompleteError):
        postprocess.load_run(folder).spectrum()

    cli("solve", *case.words(), "-o", name)
    assert_right(name, folder, "1", max(*done, *missing))
    cli("solve", *case.extended_words(), "-o", name)
    assert before.items() < snapshot(folder).items()
    for sigma in ("1", case.new_sigma):
        assert_right(name, folder, sigma, case.larger_count)


@pytest.mark.parametrize("name", SHARDED)
def test_the_remaining_shards_fill_exactly_the_holes(name, stored, cli):
    """The shards of one run may be started by different versions, so their boundaries must never move."""
    case, folder = CASES[name], stored(name)
    before = snapshot(folder)
    for shard in case.shards_done:
        cli("solve", *case.words(), "--shard", f"{shard}/{case.shards}", "-o", name)
    assert snapshot(folder) == before
    for shard in sorted(set(range(case.shards)) - set(case.shards_done)):
        assert not cli("status --json", name, code=3).json()["complete"]
        cli("solve", *case.words(), "--shard", f"{shard}/{case.shards}", "-o", name)
    assert cli("status --json", name).json()["complete"]
    for sigma in case.sigmas:
        assert_right(name, folder, sigma, int(case.request.removeprefix("--count")))

    cli("solve", *case.problem.split(), "--sigma", *case.sigmas, "--count", case.larger_count, "-o", name)
    cli("solve", *case.problem.split(), "--sigma", case.new_sigma, "--count", 3, "-o", name)
    assert before.items() < snapshot(folder).items()
    assert_right(name, folder, case.sigmas[-1], case.larger_count)
    assert_right(name, folder, case.new_sigma, 3)


def test_a_run_of_python_functions_resumes_with_any_functions_of_the_same_values(stored, cli):
    folder = stored(FUNCTION_RUN)
    before, held = snapshot(folder), read_slices(folder, 1)
    assert cli("status --json", folder).json()["complete"]
    assert list(postprocess.load_run(folder).spectrum().eigenvalues) == held["eigenvalue"]

    def potential(x, y):
        return 5 * x * y

    problem = {"potential": potential, "boundary": {"bottom": lambda x, y: x * x + 1}, "output": folder}
    assert list(parsem.solve("square", sigma=1, count=4, **problem).eigenvalues) == held["eigenvalue"]
    for change in ({"potential": lambda x, y: 6 * x * y}, {"boundary": {"bottom": lambda x, y: 1 + x}}):
        with pytest.raises(parsem.InputError):
            parsem.solve("square", sigma=1, count=4, **problem | change)
    assert snapshot(folder) == before

    spectra = parsem.solve("square", sigma=[1, 2], count=6, **problem)
    assert before.items() < snapshot(folder).items()
    for sigma in (1, 2):
        exact = truth.square_with_potential(1, potential, sigma, lambda x: 1 + x**2)[:6]
        assert spectra[sigma].eigenvalues == pytest.approx(exact, rel=1e-8)
        assert list(postprocess.load_run(folder).spectrum(sigma).eigenvalues) == list(spectra[sigma].eigenvalues)


def square_ground_state(x, y):
    """Evaluate the first eigenfunction of the unit square with σ = 1, with unit norm."""
    k = math.sqrt(truth.line(1, 1, 1)[0])
    return np.cos(k * (x - 0.5)) * np.cos(k * (y - 0.5)) / (0.5 + math.sin(k) / (2 * k))


def disk_ground_state(x, y):
    """Evaluate the first eigenfunction of the unit disk with σ = 1, with unit norm."""
    k = math.sqrt(truth.disk(1)[0])
    return special.j0(k * np.hypot(x, y)) / math.sqrt(math.pi * (special.j0(k) ** 2 + special.j1(k) ** 2))


@pytest.mark.parametrize(
    ("name", "exact"),
    [("element-2d", square_ground_state), ("merged", square_ground_state), ("exact-2d", disk_ground_state)],
)
def test_a_stored_eigenfunction_has_the_exact_values(name, exact):
    run = postprocess.load_run(STORED / name)
    function = run.eigenfunction(1, 1)
    x, y = np.random.default_rng(0).uniform(0, 0.7, (2, 20))
    assert np.abs(function(x, y)) == pytest.approx(exact(x, y), rel=1e-5)
    assert function.eigenvalue == run.spectrum(1).eigenvalues[0]


@pytest.mark.parametrize(
    ("name", "low", "high", "dimension"), [("separable-1d", -1, 1, 1), ("element-2d", 0, 1, 2)], ids=["1d", "2d"]
)
def test_a_new_eigenfunction_is_orthonormal_to_a_stored_one(name, low, high, dimension, stored, cli):
    nodes, weights = np.polynomial.legendre.leggauss(20)
    nodes, weights = low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2
    points = np.stack(np.meshgrid(*[nodes] * dimension), axis=-1).reshape(-1, dimension)
    weights = np.prod(np.meshgrid(*[weights] * dimension), axis=0).ravel()
    folder = stored(name)
    old = postprocess.load_run(folder).eigenfunction(1)(points)
    cli(f"solve {CASES[name].problem} --sigma 1 --count 6 --eigenfunctions 4 -o {name}")
    run = postprocess.load_run(folder)
    values = np.array([old, run.eigenfunction(4)(points)])
    assert (values * weights) @ values.T == pytest.approx(np.eye(2), abs=1e-5)
    assert np.abs(run.eigenfunction(1)(points)) == pytest.approx(np.abs(old), abs=1e-5)


def test_a_merged_file_opens_without_its_folder(post):
    shutil.copy(STORED / "merged" / "spectrum.h5", "alone.h5")
    run = postprocess.load_run("alone.h5")
    for sigma in (0, 1):
        held = read_slices(STORED / "merged", sigma)
        assert list(run.spectrum(sigma).eigenvalues) == held["eigenvalue"]
        assert list(run.spectrum(sigma).labels["nx"]) == held["labels/nx"]
        assert post("eigenvalues alone.h5 --sigma", sigma).columns()["error"] == held["error"]
    assert abs(run.eigenfunction(1, 1)(0.2, 0.6)) == pytest.approx(square_ground_state(0.2, 0.6))


def test_a_merged_file_gives_way_to_the_slices_once_the_run_has_moved_on(stored, cli):
    folder = stored("merged")
    cli("solve square --sigma 0 1 --count 61 -o merged")
    with pytest.warns(postprocess.DataWarning):
        assert postprocess.load_run(folder / "spectrum.h5").spectrum(1).indices[-1] == 61


def test_a_damaged_slice_is_reported_and_solved_again(stored, cli, post):
    folder = stored("exact-1d")
    with h5py.File(next(folder.glob("slices/*.h5")), "r+") as file:
        file["eigenvalue"][0] += 1e-3
    assert len(cli("status exact-1d --json", code=3).json()["damaged"]) == 1
    assert post("eigenvalues exact-1d", code=3).out == ""
    cli("solve", *CASES["exact-1d"].words(), "-o", folder)
    assert_right("exact-1d", folder, "1", 10)


@pytest.mark.parametrize(
    ("name", "other_problem"),
    [
        ("element-2d", "disk --method element"),
        ("element-2d", "square --method element --potential 1"),
        ("element-2d", "square --method element --boundary top=dirichlet"),
        ("element-2d", "square --method element --tolerance 1e-6"),
        ("element-2d", "square --method exact"),
        ("element-2d", "square --method element --degree 8"),
        ("element-2d", "square --partition paper"),
        ("element-2d", "square --method element --no-symmetry"),
        ("paper-disk", "disk --partition paper --degree 14 --elements 12"),
        ("step-potential", "interval --potential 10*(x>0.25) --breakpoints 0.25 0.5"),
        ("varying-sigma", "square --boundary bottom=2+x^2"),
    ],
)
def test_a_stored_run_refuses_another_problem(name, other_problem, stored, cli):
    folder = stored(name)
    before = snapshot(folder)
    cli(f"solve {other_problem} --sigma 1 --count 12 -o {name}", code=2)
    assert snapshot(folder) == before


def test_a_stored_run_refuses_another_mesh_of_the_same_name(stored, cli, tmp_path):
    folder, mesh = stored("mesh-file"), tmp_path / "square.msh"
    before = snapshot(folder)
    mesh.write_text(mesh.read_text().replace("0.5", "0.4"))
    cli("solve", *CASES["mesh-file"].words(), "-o", folder, code=2)
    assert snapshot(folder) == before


def test_a_stored_run_keeps_its_method_and_takes_another_engine_and_matrix_form(stored, cli):
    folder = stored("element-2d")
    cli("solve square --sigma 1 --count 7 -o element-2d")
    cli("solve square --sigma 1 --count 9 --engine embedded --matrix assembled -o element-2d")
    assert_right("element-2d", folder, "1", 9)
