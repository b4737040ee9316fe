"""Every Python name that the manual of release 0.1.0 lists still works.

The names in this file were copied from that manual. Do not change them to follow the code.
"""

import math
import warnings

import meshio
import numpy as np
import pytest
from scipy import linalg

import parsem
import postprocess
from tests.release import truth
from tests.release.make_stored_runs import STORED


def test_solve_returns_a_spectrum_with_every_documented_attribute(tmp_path):
    before = set(tmp_path.iterdir())
    spectrum = parsem.solve(source="interval", sigma=1, count=4, tolerance=1e-9)
    assert isinstance(spectrum, parsem.Spectrum)
    assert list(spectrum.indices) == list(spectrum.labels["n"]) == [1, 2, 3, 4]
    assert spectrum.eigenvalues == pytest.approx(truth.line(2, 1, 1, 4), rel=1e-12)
    assert spectrum.errors.shape == (4,) and spectrum.errors.max() <= 1e-9 and spectrum.good.all()
    derivative = (truth.line(2, 1.0001, 1.0001, 4) - truth.line(2, 0.9999, 0.9999, 4)) / 0.0002
    assert spectrum.boundary_integrals == pytest.approx(derivative, rel=1e-6)
    assert (spectrum.sigma, spectrum.tolerance, spectrum.method, spectrum.engine) == (1, 1e-9, "exact", "none")
    assert set(tmp_path.iterdir()) == before


def test_solve_has_the_documented_defaults():
    spectrum = parsem.solve("interval")
    assert (spectrum.sigma, spectrum.tolerance) == (0, 1e-8)
    assert spectrum.eigenvalues == pytest.approx(truth.line(2, 0, 0, 100))


def test_a_list_of_sigmas_gives_a_dict():
    spectra = parsem.solve("interval", sigma=["neumann", 1, 1, "dirichlet"], count=2)
    assert set(spectra) == {0, 1, math.inf}
    assert spectra[math.inf].eigenvalues == pytest.approx(truth.line(2, math.inf, math.inf, 2))
    assert set(parsem.solve("interval", sigma=[1], count=2)) == {1}


@pytest.mark.parametrize(
    "source",
    ["square", "square.toml", "square.msh", {"shape": "square"}, {"domain": {"shape": "square"}, "spectrum": {}}],
    ids=["name", "problem file", "mesh file", "domain table", "all tables"],
)
def test_solve_takes_every_kind_of_source(source, tmp_path):
    (tmp_path / "square.toml").write_text('[domain]\nshape = "square"\n')
    spectrum = parsem.solve(source, count=2, tolerance=1e-5)
    assert spectrum.eigenvalues == pytest.approx([0, np.pi**2], rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"indices": [2, 3]}, lambda: truth.line(2, 1, 1)[1:3]),
        ({"interval": [1, 30]}, lambda: truth.line(2, 1, 1)[1:4]),
        ({"count": 3, "boundary": {"left": "dirichlet"}}, lambda: truth.line(2, math.inf, 1, 3)),
        ({"count": 3, "boundary": {"left": lambda x: 3 + x}}, lambda: truth.line(2, 2, 1, 3)),
        ({"count": 3, "potential": 2.5}, lambda: truth.line(2, 1, 1, 3) + 2.5),
        ({"count": 3, "potential": lambda x: math.cos(x)}, lambda: truth.line_with_potential(-1, 1, np.cos, 1)[:3]),
        ({"count": 3, "potential": "10*(x>0.25)", "breakpoints": [0.25], "degree": 16}, lambda: truth.step(1)[:3]),
    ],
    ids=["indices", "interval", "boundary", "boundary function", "potential", "scalar function", "breakpoints"],
)
def test_solve_takes_the_keywords_of_the_equation_and_the_spectrum(settings, expected):
    assert parsem.solve("interval", sigma=1, **settings).eigenvalues == pytest.approx(expected(), rel=1e-8)


def test_solve_takes_the_keywords_of_the_discretization_and_the_run(capfd):
    choices = {"method": "element", "degree": 12, "partition": "paper", "elements": 12, "matrix": "assembled"}
    run = {"output": "out", "engine": "embedded", "group_size": 1, "petsc_options": [], "progress": True, "comm": None}
    spectrum = parsem.solve("disk", sigma=1, count=2, eigenfunctions=[1], symmetry=False, **choices, **run)
    assert spectrum.eigenvalues == pytest.approx(truth.disk(1)[:2], rel=1e-8)
    assert (spectrum.method, spectrum.engine, spectrum.labels) == ("element", "embedded", {})
    printed = capfd.readouterr()
    assert printed.err and not printed.out
    stored = postprocess.load_run("out")
    assert stored.problem["discretization"].items() >= (choices | {"symmetry": False}).items()
    assert stored.eigenfunction(1).eigenvalue == spectrum.eigenvalues[0]


def test_matrices_gives_the_pencil_in_csr_form():
    stiffness, mass = parsem.matrices("square", kind="scipy", sigma="dirichlet", count=3)
    assert stiffness.format == mass.format == "csr"
    assert np.array_equal(mass.toarray(), np.diag(mass.diagonal()))
    assert linalg.eigvalsh(stiffness.toarray(), mass.toarray())[:3] == pytest.approx(np.pi**2 * np.array([2, 5, 5]))
    assert (parsem.matrices(source="square", sigma="dirichlet", count=3)[0] != stiffness).nnz == 0


PETSC_SCRIPT = """
import contextlib, sys
import parsem, postprocess
assert "mpi4py.MPI" not in sys.modules
with contextlib.suppress(ImportError):
    import dolfinx_solver
from mpi4py import MPI
spectrum = parsem.solve(
    "square", sigma=1, count=2, method="element", engine="slepc", petsc_options="-parsem_probe 7", comm=MPI.COMM_SELF
)
stiffness, mass = parsem.matrices("square", kind="petsc", comm=MPI.COMM_SELF, count=2, sigma=1)
from petsc4py import PETSc
assert isinstance(stiffness, PETSc.Mat) and isinstance(mass, PETSc.Mat)
print(spectrum.engine, PETSc.Options().getInt("parsem_probe"), spectrum.eigenvalues[0], mass.getDiagonal().sum())
"""


@pytest.mark.mpi
def test_the_keywords_for_petsc_and_mpi(mpiexec):
    """PETSc reads its options once in a process, so this test needs a process of its own."""
    result = mpiexec(0, "-c", PETSC_SCRIPT)
    assert result.returncode == 0, result.stderr
    engine, option, eigenvalue, area = result.stdout.split()[:4]
    assert (engine, option) == ("slepc", "7")
    assert (float(eigenvalue), float(area)) == pytest.approx((truth.box(1, 1, 2)[0], 1))


def test_the_errors_of_parsem():
    assert issubclass(parsem.InputError, parsem.ParsemError) and issubclass(parsem.InputError, ValueError)
    assert issubclass(parsem.IncompleteError, parsem.ParsemError)
    for settings in ({"count": 0}, {"eigenfunctions": "101"}, {"method": "exact", "potential": "x"}):
        with pytest.raises(parsem.InputError):
            parsem.solve("interval", **settings)


def test_eigenvalues_outside_the_tolerance_are_returned_with_a_warning():
    with pytest.warns(parsem.AccuracyWarning):
        spectrum = parsem.solve("interval", degree=12, count=13)
    assert spectrum.good[0] and not spectrum.good[-1]
    with warnings.catch_warnings(), pytest.raises(parsem.AccuracyWarning):
        warnings.simplefilter("error", parsem.AccuracyWarning)
        parsem.solve("interval", degree=12, count=13)


def test_a_loaded_run_has_the_documented_attributes_and_methods():
    run = postprocess.load_run(STORED / "merged")
    assert list(run.sigmas) == [0, 1]
    assert run.problem["domain"]["bounds"] == [[0, 1], [0, 1]]
    assert (run.measures.dimension, run.measures.volume, run.measures.perimeter) == (2, 1, 4)
    robin, neumann = truth.box(1, 1, 2), truth.box(1, 0, 2)
    for spectrum in (run.spectrum("neumann", (2, 4)), run.spectrum(sigma=0, indices=(2, 4))):
        assert spectrum.eigenvalues == pytest.approx(neumann[1:4])
    for gaps in (run.gaps(1, (1, 30)), run.gaps(sigma=1, indices=(1, 30))):
        assert gaps.gaps == pytest.approx((robin - neumann)[:30])
        assert gaps.limit == 8
    assert postprocess.load_run(str(STORED / "polygon")).spectrum("dirichlet").indices[-1] == 4


def test_an_eigenfunction_is_called_in_both_ways_and_written_for_paraview():
    function = postprocess.load_run(STORED / "exact-2d").eigenfunction(index=1, sigma=1)
    inside, outside = function([[0.3, 0.4], [2.0, 0.0]])
    assert inside == pytest.approx(function(0.3, 0.4)) and math.isnan(outside)
    assert function(np.zeros((3, 4, 2))).shape == (3, 4)
    function.write_vtu("coarse.vtu", 1)
    function.write_vtu("default.vtu")
    function.write_vtu(path="fine.vtu", refine=2)
    coarse, default, fine = (len(meshio.read(f"{name}.vtu").points) for name in ("coarse", "default", "fine"))
    assert coarse < default == fine


def test_gap_statistics():
    n = np.arange(1, 301)
    neumann, gaps = 10.0 * n, 2 + n**-0.5
    found = postprocess.gap_statistics(neumann + gaps, neumann, limit=2, dimension=1, errors=1e-9)
    assert found.gaps == pytest.approx(gaps)
    assert found.mean_gaps == pytest.approx(np.cumsum(gaps) / n)
    assert found.gap_errors == pytest.approx(np.full(300, 2e-9), rel=0.01)
    assert found.mean_gap_errors == pytest.approx(np.full(300, 2e-9), rel=0.01)
    assert found.running_variance[-1] == pytest.approx(gaps.var(), rel=0.01)
    assert found.running_maximum == pytest.approx(np.full(300, 3))
    assert found.limit == 2
    assert (found.rate.value, found.gap_rate.value) == pytest.approx((-0.5, -0.5), abs=0.1)
    assert found.extrapolated_limit.value == pytest.approx(2, abs=0.2)
    assert postprocess.gap_statistics(robin=neumann + gaps, neumann=neumann).limit is None


def test_fit_rate():
    deviations = 3 / np.arange(21, 1001)
    for fit in (
        postprocess.fit_rate(deviations, 1e-12, 21),
        postprocess.fit_rate(deviations=deviations, errors=1e-12, first=21),
    ):
        assert fit.value == pytest.approx(-1, abs=0.01)
        assert fit.interval[0] <= fit.value <= fit.interval[1]
        assert 21 <= fit.window[0] < fit.window[1] == 1000
        assert "-1" in fit.describe()
    unresolved = postprocess.fit_rate([1, 0.5, 0.3])
    assert unresolved.value is None and unresolved.reason


def test_level_statistics():
    poisson = np.cumsum(np.random.default_rng(0).exponential(size=2000))
    levels = postprocess.level_statistics(eigenvalues=np.repeat(poisson, 2), distinct=True)
    assert (len(levels.unfolded), len(levels.spacings), len(levels.ratios)) == (2000, 1999, 1998)
    assert levels.spacings.mean() == pytest.approx(1, abs=0.01)
    assert abs(levels.mean_ratio - 0.386) < 3 * levels.mean_ratio_error < 0.05
    for x, y in (levels.number_variance, levels.rigidity, levels.form_factor, levels.length_spectrum):
        assert len(x) == len(y) > 0
    assert postprocess.level_statistics(poisson).mean_ratio == pytest.approx(levels.mean_ratio)


def test_the_errors_of_postprocess():
    assert issubclass(postprocess.InputError, postprocess.PostError)
    with pytest.raises(postprocess.InputError):
        postprocess.load_run("absent")
    with pytest.raises(postprocess.IncompleteError):
        postprocess.load_run(STORED / "shards-element").spectrum()
    with pytest.warns(postprocess.DataWarning):
        postprocess.load_run(STORED / "marked").spectrum()
