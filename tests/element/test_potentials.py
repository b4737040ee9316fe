"""Wells, steps, poles and attractive patches by elements, each against a truth that parsem does not compute."""

import math
import warnings

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import jv, jvp, kve

import parsem
from postprocess import load_run

SQUARE = {"shape": "square", "bounds": [[-1, 1], [-1, 1]]}


def assert_right(spectrum, truth, truth_error=1e-11):
    errors = np.abs(spectrum.eigenvalues[: len(truth)] / truth - 1)
    assert spectrum.good.all()
    assert (errors <= spectrum.errors[: len(truth)] + truth_error).all()


def round_well(radius, depth, order=0):
    """Return the lowest level of a round well above its bottom, by matching J to K. Walls must be far away."""

    def mismatch(k):
        kappa = math.sqrt(depth * radius**2 - k**2)
        outside = -kappa * (kve(order - 1, kappa) + kve(order + 1, kappa)) / (2 * kve(order, kappa))
        return k * jvp(order, k) - outside * jv(order, k)

    wavenumbers = np.linspace(1e-2, min(5.0, radius * math.sqrt(depth) * (1 - 1e-9)), 200)
    first = np.flatnonzero(np.diff(np.sign([mismatch(k) for k in wavenumbers])))[0]
    return (brentq(mismatch, *wavenumbers[first : first + 2], xtol=1e-15) / radius) ** 2


def layered_line(edges, values, count):
    """Return the lowest Neumann eigenvalues of a piecewise constant potential, by transfer matrices."""

    def end_slope(energy):
        value, slope = 1.0, 0.0
        for width, potential in zip(np.diff(edges), values, strict=True):
            k = np.sqrt(energy - potential + 1e-300j)
            cosine, sine = np.cos(k * width), np.sin(k * width)
            value, slope = cosine * value + sine / k * slope, cosine * slope - k * sine * value
        return slope.real

    energies = np.linspace(min(values) + 1e-3, max(values) + 300, 6000)
    changes = np.flatnonzero(np.diff(np.sign(end_slope(energies))))[:count]
    return np.array([brentq(end_slope, *energies[k : k + 2], xtol=1e-14) for k in changes])


def test_a_small_round_well_in_a_sharp_corner():
    well = "-6e5*(hypot(x - 0.12, y - 0.04) < 0.003)"
    assert_right(parsem.solve("triangle", potential=well, sigma="dirichlet", count=2), [round_well(0.003, 6e5) - 6e5])


def test_a_well_with_very_high_walls():
    spectrum = parsem.solve(SQUARE, potential="1e6*(hypot(x - 0.1, y) > 0.5)", count=3, tolerance=1e-6)
    assert_right(spectrum, [round_well(0.5, 1e6, order) for order in (0, 1, 1)])


def test_a_coulomb_pole_off_the_centre():
    spectrum = parsem.solve("disk", potential="-100/hypot(x - 0.2, y + 0.1)", count=4, tolerance=1e-7)
    assert_right(spectrum, -1e4 / np.array([1, 9, 9, 9]))


def test_an_attractive_patch_that_no_other_state_reaches():
    """The truth is from graded tensor-product elements, by two separate codes."""
    domain, patch = {"shape": "square", "bounds": [[-6, 6], [-6, 6]]}, "-20*exp(-((x - 1.3)/0.1)^2)"
    spectrum = parsem.solve(domain, potential="x^2 + y^2", boundary={"bottom": patch}, count=4)
    assert_right(spectrum, [-145.413167584, 2, 4, 4], 1e-9)


def test_a_narrow_bump_of_sigma_raises_no_false_alarm():
    """The truth is from tensor-product elements graded into the bump."""
    domain, bump = {"shape": "rectangle", "bounds": [[0, 1], [0, 0.7]]}, "-200*exp(-((x - 0.37)/0.003)^2)"
    assert_right(parsem.solve(domain, boundary={"bottom": bump}, count=3), [-1532.0476775, 1.70551942029], 1e-8)


def test_a_nearly_slit_sector_with_mixed_conditions():
    """The first mode is J_ν(kr) sin νθ with ν = π/2ω, and its term r^ν needs layers far below rounding."""
    angle = math.radians(359)
    ends = [np.exp(1j * angle * share) for share in (0, 1 / 3, 2 / 3, 1)]
    sector = {
        "shape": "polygon",
        "vertices": [[0, 0], *([z.real, z.imag] for z in ends)],
        "arcs": {f"edge{k}": [0, 0] for k in (2, 3, 4)},
    }
    spectrum = parsem.solve(sector, sigma="dirichlet", boundary={"edge5": 0}, count=1)
    assert_right(spectrum, [brentq(lambda k: jv(math.pi / 2 / angle, k), 2, 3.5, xtol=1e-15) ** 2])


def test_a_piecewise_constant_grid():
    """The grid is a sum of two one-variable ones, which the elements do not know."""
    edges, (along_x, along_y) = np.linspace(-1, 1, 9), np.random.default_rng(2).uniform(0, 60, (2, 8))
    spectrum = parsem.solve(SQUARE, potential=np.add.outer(along_x, along_y), count=6, method="element")
    sums = np.add.outer(layered_line(edges, along_x, 6), layered_line(edges, along_y, 6))
    assert_right(spectrum, np.sort(sums.ravel())[:6])


def test_a_steep_smooth_trench_across_a_turned_rectangle():
    """V = −2/w² sech²(s/w) binds one state at −1/w², which is constant along the trench."""
    corners = [np.exp(0.37j) * z for z in (0, 1, 1 + 0.7j, 0.7j)]
    domain = {"shape": "polygon", "vertices": [[z.real, z.imag] for z in corners]}
    trench = "-2e6*sech((x*cos(0.37) + y*sin(0.37) - 0.31)/1e-3)^2"
    assert_right(parsem.solve(domain, potential=trench, count=3), -1e6 + (math.pi / 0.7 * np.arange(3)) ** 2)


def test_a_step_in_a_box():
    domain = {"shape": "box", "bounds": [[0, 1], [0, 0.2], [0, 0.1]]}
    spectrum = parsem.solve(domain, potential="40*(x > 0.3)", count=3, method="element")
    assert_right(spectrum, layered_line([0, 0.3, 1], [0, 40], 3))


def test_a_spherical_well_off_the_centre_of_a_box():
    """Its ground state has k cot ka = −κ."""
    well = "-2000*(hypot(x - 0.4, y - 0.45, z - 0.55) < 0.1)"
    spectrum = parsem.solve({"shape": "box", "bounds": [[0, 1]] * 3}, potential=well, count=1, tolerance=1e-3)
    k = brentq(lambda k: k / math.tan(0.1 * k) + math.sqrt(2000 - k**2), 16, 31)
    assert_right(spectrum, [k**2 - 2000], 1e-9)


@pytest.mark.parametrize(
    "settings",
    [
        {"potential": "r^2 - 1e13*(hypot(x - 0.3, y - 0.2) < 1e-6)"},
        {"potential": "r^2 - 1e13*exp(-(r/1e-6)^2)"},
        {"potential": "r^2 - 1e13*(abs(x - y/3 - 0.2) < 1e-6)"},
        {"potential": "400*r^2", "boundary": {"top": "-1e7*exp(-((x - 0.3)/1e-6)^2)"}},
    ],
)
def test_a_feature_that_the_mesh_cannot_follow_marks_every_index(settings):
    with pytest.warns(parsem.AccuracyWarning):
        spectrum = parsem.solve(SQUARE, partition="paper", degree=21, count=4, tolerance=1e-3, **settings)
    assert not spectrum.good.any()


def test_a_fitted_run_stores_its_eigenfunction_and_extends(tmp_path):
    settings = {"potential": "-30/hypot(x - 0.2, y)", "sigma": "dirichlet", "tolerance": 1e-5, "output": tmp_path}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        parsem.solve("disk", count=1, eigenfunctions=[1], **settings)
        assert_right(parsem.solve("disk", count=2, **settings), [-900])
    distances = np.array([0.003, 0.03, 0.1])
    values = load_run(tmp_path).eigenfunction(1, sigma=math.inf)(np.column_stack([0.2 + 0 * distances, distances]))
    assert np.abs(values) == pytest.approx(60 / math.sqrt(2 * math.pi) * np.exp(-30 * distances), rel=1e-2)


@pytest.mark.mpi
def test_two_ranks_share_a_fitted_mesh(parsem_cli, tmp_path):
    pytest.importorskip("slepc4py")
    well = "-3000*(hypot(x - 0.137, y - 0.291) < 0.1)"
    words = ["disk", f"--potential={well}", "--count", "1", "--tolerance", "1e-6", "--group-size", "2", "-o", tmp_path]
    done = parsem_cli("solve", *map(str, words), ranks=2, timeout=200)
    assert done.returncode == 0, done.stderr
    assert load_run(tmp_path).spectrum(0).eigenvalues[0] == pytest.approx(round_well(0.1, 3000) - 3000, rel=1e-6)
