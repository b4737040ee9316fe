"""The simplex method against closed forms, published values and the other methods."""

import numpy as np
import pytest

import parsem
from parsem.methods.choice import choose_method
from parsem.run.checks import checked_domain, read_problem
from postprocess import load_run
from tests.support.simplex_meshes import box_spectrum, grid_mesh, without_corner, write

# The Dirichlet eigenvalues of the L-shape of three unit squares, by the method of particular solutions.
L_SHAPE = np.array([9.6397238440219, 15.197251926454, 2 * np.pi**2])
marked = pytest.mark.filterwarnings("ignore:.*tolerance")


def solve(file, **given):
    return parsem.solve(file, **{"method": "simplex", "count": 6} | given)


def check(spectrum, truth, tolerance=1e-8, slack=1e-12):
    """Assert that every value is good, and that its estimate is not below its error. Return the errors."""
    errors = np.abs(spectrum.eigenvalues - truth) / np.maximum(np.abs(truth), 1)
    assert (errors <= spectrum.errors + slack).all() and spectrum.errors.max() <= tolerance
    return errors


@pytest.fixture
def square(tmp_path):
    return write(tmp_path / "square.vtu", *grid_mesh(2, 4, jitter=0.2))


@pytest.fixture
def cube(tmp_path):
    return write(tmp_path / "cube.vtu", *grid_mesh(3, 2, jitter=0.1))


@pytest.mark.parametrize("engine", ["auto", "embedded"])
def test_square_and_cube(square, cube, engine):
    check(solve(square, engine=engine, sigma="inf"), box_spectrum(2, 6, dirichlet=True))
    check(solve(cube, engine=engine, count=4, tolerance=1e-6), box_spectrum(3, 4), 1e-6)


@marked
@pytest.mark.parametrize("dimension, degrees", [(2, (1, 2, 3, 4, 5, 6)), (3, (2, 3, 4, 5))])
def test_errors_fall_exponentially_and_the_estimate_follows_them(square, cube, dimension, degrees):
    truth, previous = box_spectrum(dimension, 7)[1:], 1.0
    for degree in degrees:
        spectrum = solve(square if dimension == 2 else cube, degree=degree, count=7)
        errors = (spectrum.eigenvalues[1:] - truth) / truth
        assert (errors > 0).all() and (errors < spectrum.errors[1:]).all() and errors.max() < previous / 3
        assert (spectrum.errors[1:] < 100 * errors).all()
        previous = errors.max()


@marked
def test_every_index_of_a_coarse_space_is_marked_honestly(square):
    spectrum, truth = solve(square, degree=2, count=81), box_spectrum(2, 81)
    assert (np.abs(spectrum.eigenvalues - truth)[1:] < 2 * spectrum.errors[1:] * truth[1:]).all()
    with pytest.raises(parsem.InputError, match="81"):
        solve(square, degree=2, count=82)


def test_later_slices_and_an_interval(square):
    truth = box_spectrum(2, 70)
    check(solve(square, count=None, indices=(40, 70), tolerance=1e-6), truth[39:70], 1e-6)
    check(solve(square, count=None, interval=(5 * np.pi**2, 100)), truth[6:13])


@pytest.mark.parametrize("sigma", [2.0, -12.0])
def test_robin_conditions_and_their_boundary_integrals(square, sigma):
    spectrum, exact = solve(square, sigma=sigma), parsem.solve("square", sigma=sigma, count=6)
    check(spectrum, exact.eigenvalues)
    assert spectrum.boundary_integrals == pytest.approx(exact.boundary_integrals, rel=1e-3)


@pytest.mark.parametrize("dimension", [2, 3])
def test_curved_cells_that_fill_a_box(tmp_path, dimension):
    def bend(points):
        return points + 0.04 * np.sin(2 * np.pi * points) * np.cos(3 * np.roll(points, 1, axis=1)) + 0.1 * points**2

    file = write(tmp_path / "bent.vtu", *grid_mesh(dimension, 2), bend=bend)
    tolerance = 1e-8 if dimension == 2 else 1e-5
    check(solve(file, count=4, tolerance=tolerance), box_spectrum(dimension, 4, sides=1.1), tolerance)


def test_flat_cells(tmp_path):
    points, cells = grid_mesh(3, 2, jitter=0.1)
    spectrum = solve(write(tmp_path / "plate.vtu", points * [1, 1, 0.01], cells), count=4, tolerance=1e-5)
    check(spectrum, box_spectrum(2, 4), 1e-5)


def test_a_reentrant_corner_and_a_reentrant_edge(tmp_path):
    points, cells = grid_mesh(2, 4, without_corner)
    spectrum = solve(write(tmp_path / "l.vtu", 2 * points, cells), sigma="inf", count=3)
    assert spectrum.errors[0] < 100 * check(spectrum, L_SHAPE)[0]
    points, cells = grid_mesh(3, 2, lambda centre: without_corner(centre[:2]))
    spectrum = solve(write(tmp_path / "thick.vtu", 2 * points, cells), sigma="inf", count=1, tolerance=1e-4)
    assert spectrum.errors[0] < 100 * check(spectrum, L_SHAPE[:1] + np.pi**2 / 4, 1e-4)[0]


@pytest.mark.parametrize("potential", ["300*x^2 + 50*sin(5*y)", "1000*(x > 0.5)", "-300*exp(-((x - 0.37)/0.1)^2)"])
def test_potentials_against_the_separated_method(tmp_path, potential):
    file = write(tmp_path / "square.vtu", *grid_mesh(2, 4))
    truth = parsem.solve("square", potential=potential, count=4)
    check(solve(file, potential=potential, count=4, tolerance=1e-6), truth.eigenvalues, 1e-6, slack=1e-9)


def test_a_narrow_well_under_a_barrier_is_found(square):
    """The ground state is that of an oscillator of width 1e-4, to first order in its quartic term."""
    depth, width = 1e11, 1e-3
    potential = f"1e4*x - {depth}*exp(-((x - 0.83)^2 + (y - 0.41)^2)/{width}^2)"
    spectrum = solve(square, potential=potential, count=1, tolerance=1e-6)
    assert spectrum.errors[0] < 1e-6
    assert spectrum.eigenvalues[0] == pytest.approx(8300 - depth + 2 * depth**0.5 / width - 1 / width**2, rel=1e-6)


@marked
def test_a_well_that_a_fixed_mesh_misses_marks_every_value(square):
    potential = "1e4*x - 1e12*exp(-((x - 0.83)^2 + (y - 0.41)^2)/1e-10)"
    assert solve(square, potential=potential, degree=8, tolerance=1e-3).errors.min() > 1


def test_stored_eigenfunctions_and_resuming(cube, tmp_path):
    given = {"sigma": "inf", "tolerance": 1e-5, "output": tmp_path / "run"}
    solve(cube, count=1, eigenfunctions=1, **given)
    points = np.random.default_rng(0).random((20, 3))
    values = load_run(tmp_path / "run").eigenfunction(1)(points)
    assert np.abs(values) == pytest.approx(8**0.5 * np.sin(np.pi * points).prod(axis=1), abs=5e-3)
    resumed = parsem.solve(cube, count=4, **given)
    assert resumed.method == "simplex"
    check(resumed, box_spectrum(3, 4, dirichlet=True), 1e-5)


@pytest.mark.mpi
def test_a_group_of_two_ranks_agrees_with_one(parsem_cli, tmp_path):
    pytest.importorskip("slepc4py")
    file = write(tmp_path / "corner.vtu", *grid_mesh(3, 2, without_corner))
    words = ["--method=simplex", "--count=2", "--tolerance=1e-3", "--sigma=1", "--potential=x*y", "--eigenfunctions=1"]
    done = parsem_cli("solve", file, *words, "--group-size", 2, "-o", tmp_path / "two", ranks=2, timeout=250)
    assert done.returncode == 0, done.stderr
    alone, run = solve(file, count=2, tolerance=1e-3, sigma=1, potential="x*y"), load_run(tmp_path / "two")
    assert run.spectrum(1.0).eigenvalues == pytest.approx(alone.eigenvalues, rel=1e-9)
    assert run.spectrum(1.0).errors == pytest.approx(alone.errors, rel=0.05)
    assert abs(run.eigenfunction(1)(0.2, 0.3, 0.4)) > 0.5


def test_auto_takes_simplices_only_where_they_are_faster(tmp_path):
    def chosen(file, **given):
        problem = read_problem(file, **given)
        return choose_method(problem, checked_domain(problem)[0])

    points, cells = grid_mesh(3, 3)
    skewed = write(tmp_path / "skewed.vtu", points + 0.3 * np.roll(points, 1, axis=1), cells)
    assert chosen(skewed, count=10) == chosen(skewed, interval=(0, 50)) == "simplex"
    assert chosen(skewed, count=10, method="element", degree=2) == "element"
    fine = write(tmp_path / "fine.vtu", *grid_mesh(2, 40))
    assert chosen(fine, count=2000) == chosen(fine, count=10, potential="50*(x + y < 0.73)") == "element"
    assert chosen(fine, count=10, degree=2) == "simplex"
    with pytest.raises(parsem.InputError, match="needs a mesh file"):
        solve("square")


@pytest.mark.parametrize(
    ("jitter", "place", "tolerance"),
    [(0.2, 0.37, 3e-3), (0, 1 / 3, 1e-2), (0, 0.2501, 1e-3)],
    ids=["errors of either sign", "the same error in every cell", "a sliver that no rule sees"],
)
def test_a_jump_inside_cells_has_an_honest_and_sharp_estimate(tmp_path, jitter, place, tolerance):
    given = {"potential": f"60*(x > {place})", "sigma": "inf", "count": 4}
    spectrum = solve(write(tmp_path / "square.vtu", *grid_mesh(2, 4, jitter=jitter)), tolerance=tolerance, **given)
    assert spectrum.errors.max() < 100 * check(spectrum, parsem.solve("square", **given).eigenvalues, tolerance).max()


@pytest.mark.parametrize(("interpolation", "tolerance"), [("constant", 1e-2), ("linear", 1e-4), ("cubic", 1e-6)])
def test_a_grid_potential(square, interpolation, tolerance):
    x = np.linspace(0, 1, 7)
    grid = {"values": 40 * np.outer(np.sin(3 * x), 1 + x), "interpolation": interpolation}
    truth = parsem.solve("square", potential=grid, count=3, method="element").eigenvalues
    check(solve(square, potential=grid, count=3, tolerance=tolerance), truth, tolerance, slack=1e-8)


@pytest.mark.mpi
def test_a_rank_without_cells(parsem_cli, tmp_path):
    pytest.importorskip("slepc4py")
    file = write(tmp_path / "two.vtu", *grid_mesh(2, 1))
    words = ["--method=simplex", "--count=3", "--degree=12", "--sigma=1", "--potential=x*y", "--eigenfunctions=1"]
    done = parsem_cli("solve", file, *words, "--group-size", 3, "-o", tmp_path / "run", ranks=3)
    assert done.returncode == 0, done.stderr
    truth = parsem.solve("square", count=3, sigma=1, potential="x*y").eigenvalues
    assert load_run(tmp_path / "run").spectrum(1.0).eigenvalues == pytest.approx(truth, rel=1e-8)
