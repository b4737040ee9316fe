"""Sweeps over σ, whose values from the reduced basis must be as right, and as well certified, as any others."""

from dataclasses import replace

import numpy as np
import pytest

import parsem
from parsem.methods.element.sizing import sweep_size
from parsem.methods.element.sweep import sweep
from parsem.slicing.reduced_basis import ReducedBasis
from postprocess import load_run

SIGMAS = np.linspace(-1, 4, 11).tolist()


@pytest.fixture
def in_basis(monkeypatch):
    """The sigmas that were solved in a reduced basis, once for each slice."""
    solved, solve = [], sweep.Sweep.solve_in_basis

    def recording(self, sigma, solver):
        if solution := solve(self, sigma, solver):
            solved.append(sigma)
        return solution

    monkeypatch.setattr(sweep.Sweep, "solve_in_basis", recording)
    return solved


def relative_errors(spectrum, truth):
    return np.abs(spectrum.eigenvalues - truth.eigenvalues) / np.maximum(np.abs(truth.eigenvalues), 0.25)


def assert_exact(shape, spectra, **settings):
    for sigma, spectrum in spectra.items():
        truth = parsem.solve(shape, sigma=sigma, method="exact", **settings)
        assert spectrum.good.all()
        assert (relative_errors(spectrum, truth) <= spectrum.errors + 1e-13).all(), sigma


@pytest.mark.parametrize(
    ("shape", "indices", "symmetry"),
    [("disk", (1, 100), True), ("disk", (301, 400), False), ("square", (201, 300), False), ("annulus", (1, 40), True)],
)
def test_a_sweep_gives_the_exact_spectra(in_basis, shape, indices, symmetry):
    spectra = parsem.solve(shape, sigma=[*SIGMAS, np.inf], indices=indices, method="element", symmetry=symmetry)
    assert_exact(shape, spectra, indices=indices)
    assert len(set(in_basis)) >= 4
    assert np.inf not in in_basis


def test_a_solid_is_swept(in_basis):
    spectra = parsem.solve("box", sigma=SIGMAS[2:8], count=10, method="element", tolerance=1e-4, symmetry=False)
    assert_exact("box", spectra, count=10)
    assert in_basis


def test_the_slopes_and_parities_are_those_of_a_single_solve(in_basis):
    settings = {"boundary": {"cap": "sigma * (1 + x^2)", "foot": "dirichlet"}, "potential": "y", "count": 30}
    spectra = parsem.solve("mushroom", sigma=np.linspace(0, 1, 9).tolist(), tolerance=1e-7, **settings)
    swept, single = spectra[in_basis[0]], parsem.solve("mushroom", sigma=in_basis[0], tolerance=1e-9, **settings)
    assert (relative_errors(swept, single) <= swept.errors + single.errors).all()
    assert swept.boundary_integrals == pytest.approx(single.boundary_integrals, rel=1e-4)
    assert np.array_equal(swept.labels["parity1"], single.labels["parity1"])


@pytest.mark.filterwarnings("ignore:.*is Dirichlet for a finite sigma")
def test_a_dirichlet_value_inside_the_range_is_solved_on_its_own(in_basis):
    sigmas = [-0.02, -0.01, 0.0, 0.01, 0.02, 0.03, 0.04]
    spectra = parsem.solve("square", sigma=sigmas, boundary={"left": "1/sigma^2"}, count=10, method="element")
    assert_exact("square", spectra, boundary={"left": "1/sigma^2"}, count=10)
    assert 0.0 not in in_basis


@pytest.mark.parametrize("fault", ["lost", "doubled"])
def test_the_inertia_notices_a_wrong_number_of_ritz_values(in_basis, monkeypatch, fault):
    ritz_pairs = ReducedBasis.ritz_pairs

    def faulty(self, *arguments):
        first, *others = ritz_pairs(self, *arguments)
        rows = np.arange(len(first.eigenvalues))
        rows = np.delete(rows, 9) if fault == "lost" else np.insert(rows, 9, 9)
        names = "eigenvalues", "bounds", "gaps", "inherited", "traces"
        arrays = {name: getattr(first, name)[rows] for name in names}
        return [replace(first, coefficients=first.coefficients[:, rows], **arrays), *others]

    monkeypatch.setattr(ReducedBasis, "ritz_pairs", faulty)
    assert_exact("disk", parsem.solve("disk", sigma=SIGMAS, count=30, method="element", symmetry=False), count=30)
    assert not in_basis


def test_errors_that_are_too_large_to_inherit_are_measured_on_the_nodes(in_basis, monkeypatch):
    snapshots = sweep._snapshots
    monkeypatch.setattr(sweep, "_snapshots", lambda *given: replace(each := snapshots(*given), errors=each.errors + 1))
    assert_exact("disk", parsem.solve("disk", sigma=SIGMAS, indices=(101, 150), method="element"), indices=(101, 150))
    assert in_basis


@pytest.mark.parametrize(("condition", "inherits"), [("sigma * (1 + x^2)", True), ("sin(sigma * (1 + x))", False)])
def test_only_a_coefficient_that_is_linear_in_sigma_inherits_errors(in_basis, monkeypatch, condition, inherits):
    answers, may_inherit = [], sweep._may_inherit
    monkeypatch.setattr(sweep, "_may_inherit", lambda *given: answers.append(may_inherit(*given)) or answers[-1])
    settings = {"boundary": {"bottom": condition}, "count": 10, "method": "element"}
    spectra = parsem.solve("square", sigma=np.linspace(0, 1, 9).tolist(), **settings)
    assert set(answers) == {inherits}
    swept, single = spectra[in_basis[0]], parsem.solve("square", sigma=in_basis[0], tolerance=1e-11, **settings)
    assert (relative_errors(swept, single) <= swept.errors + single.errors).all()


def test_few_anchors_are_kept_if_memory_is_short(in_basis, monkeypatch):
    monkeypatch.setattr(sweep_size, "MOST_ANCHORS", 3)
    sigmas = np.linspace(0, 6, 25).tolist()
    assert_exact("disk", parsem.solve("disk", sigma=sigmas, count=20, method="element"), count=20)


def test_stored_functions_come_from_the_krylov_method(in_basis):
    spectra = parsem.solve("disk", sigma=SIGMAS, count=10, method="element", eigenfunctions=[1])
    assert not in_basis
    assert all(spectrum.eigenfunction(1)(0.0, 0.0) > 0 for spectrum in spectra.values())


def test_a_stored_slice_says_that_it_is_from_a_reduced_basis(in_basis, tmp_path):
    parsem.solve("disk", sigma=SIGMAS, count=20, method="element", output=tmp_path / "run")
    run = load_run(tmp_path / "run")
    with_anchors = [sigma for sigma in SIGMAS if "anchors" in str(run.certificates(sigma)[0]["details"])]
    assert with_anchors == sorted(in_basis) != []
