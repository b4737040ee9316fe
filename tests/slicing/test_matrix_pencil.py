"""The slicing on plain matrices with a known spectrum: linear finite elements, whose mass matrix is not diagonal."""

import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import sparse

from parsem.parallel.team import Team
from parsem.slicing.brackets import BracketSearch
from parsem.slicing.eigenproblem import CountedShift
from parsem.slicing.engines.protocol import Breakdown, Pattern, SparseFactors, StaleFactorsError
from parsem.slicing.engines.selection import choose_engine
from parsem.slicing.window import WINDOW, WindowTolerances, solve_between

CELLS = 30


def interval_matrices(cells):
    """K, G with M = G Gᵀ, and the eigenvalues, on (0, 1) with Dirichlet ends. G joins the cells' Cholesky factors."""
    h = 1 / cells
    gather = sparse.identity(cells + 1, format="csr")[np.repeat(np.arange(cells + 1), 2)[1:-1]][:, 1:-1]
    stiffness = gather.T @ sparse.kron(sparse.identity(cells), np.array([[1, -1], [-1, 1]]) / h) @ gather
    root = gather.T @ sparse.kron(sparse.identity(cells), np.linalg.cholesky(np.array([[2, 1], [1, 2]]) * h / 6))
    cosines = np.cos(np.pi * h * np.arange(1, cells))
    return stiffness, root, 6 / h**2 * (1 - cosines) / (2 + cosines)


class SquarePencil:
    """Bilinear elements on the unit square. Most eigenvalues are double."""

    def __init__(self, engine, cells=CELLS):
        stiffness, root, values = interval_matrices(cells)
        mass = root @ root.T
        self.stiffness = (sparse.kron(stiffness, mass) + sparse.kron(mass, stiffness)).tocsr()
        self.root = sparse.kron(root, root).tocsr()
        self.mass = (self.root @ self.root.T).tocsr()
        self.truth = np.sort(np.add.outer(values, values), axis=None)
        self.team, self.engine = Team(), engine
        upper = sparse.triu(self.mass, format="csr").sorted_indices()
        self._indices = upper.nonzero()
        self.matrix = engine.matrix(Pattern(upper.shape[0], upper.indptr, upper.indices), self.team)

    def factor(self, shift):
        factors = self.matrix.factor(np.asarray((self.stiffness - shift * self.mass)[self._indices]).ravel())
        return Factorisation(self.root, CountedShift(shift, factors.negative_count), factors)

    def stable_shift(self, shift, leeway):
        return shift


@dataclass
class Factorisation:
    root: sparse.csr_matrix
    shift: CountedShift
    factors: SparseFactors

    def shift_invert(self, scale, single_precision=False):
        return Operator(self.root, self.factors, self.shift.value, scale, np.ones(self.root.shape[1], bool))


@dataclass
class Operator:
    root: sparse.csr_matrix
    factors: SparseFactors
    shift: float
    scale: float
    is_unknown: np.ndarray

    def apply(self, vector):
        return self.apply_to_columns(vector)[0]

    def apply_to_columns(self, columns):
        solutions = self.scale * self.factors.solve(self.root @ columns)
        return self.root.T @ solutions, solutions

    def eigenvectors(self, eigenvalues, images, solutions):
        return solutions


@dataclass
class LinearLaw:
    """N(λ) = λ / gap. Weyl's law for the unit square has the gap 4π."""

    gap: float
    dimension = 2

    def count(self, value):
        return value / self.gap

    def value(self, count):
        return count * self.gap

    def spacing(self, count):
        return self.gap


@pytest.fixture(params=["auto", "embedded"])
def engine(request):
    engine = choose_engine(request.param)
    engine.start(Team())
    return engine


def solve(pencil, first, last, law):
    bracket = BracketSearch([pencil], law).bracket(first, last)
    low, high = bracket.low.of_class(0), bracket.high.of_class(0)
    assert low.count < first and last <= high.count
    windows = list(solve_between(pencil, low, high, WindowTolerances(1e-10, 1.0, law.gap)))
    return windows, pencil.truth[low.count : high.count]


def test_several_windows_hold_every_eigenpair_with_its_multiplicity(engine):
    pencil = SquarePencil(engine)
    windows, truth = solve(pencil, 41, 40 + 2 * WINDOW, LinearLaw(4 * np.pi))
    assert len(windows) > 1
    values, bounds = (np.concatenate([getattr(w, name) for w in windows]) for name in ("eigenvalues", "bounds"))
    assert values == pytest.approx(truth, rel=1e-10)
    assert (np.abs(values - truth) <= bounds + 1e-12 * truth).all()
    vectors = np.hstack([window.vectors for window in windows])
    assert np.abs(vectors.T @ pencil.mass @ vectors - np.eye(len(truth))).max() < 1e-5
    assert (vectors * (pencil.stiffness @ vectors)).sum(axis=0) == pytest.approx(truth, rel=1e-9)


@pytest.mark.parametrize("gap", [0.01, 1000.0])
def test_a_wrong_counting_law_loses_no_eigenvalue(gap):
    windows, truth = solve(SquarePencil(choose_engine("embedded")), 1, 12, LinearLaw(gap))
    assert np.concatenate([window.eigenvalues for window in windows]) == pytest.approx(truth, rel=1e-10)


def test_a_whole_small_spectrum(engine):
    pencil = SquarePencil(engine, cells=4)
    low, high = pencil.factor(0.0).shift, pencil.factor(400.0).shift
    (window,) = solve_between(pencil, low, high, WindowTolerances(1e-10, 1.0, 40.0))
    assert window.eigenvalues == pytest.approx(pencil.truth, rel=1e-12)


def test_a_count_that_is_too_high_is_a_breakdown():
    pencil = SquarePencil(choose_engine("embedded"), cells=4)
    with pytest.raises(Breakdown, match="where the inertia counts"):
        list(solve_between(pencil, CountedShift(0.0, 0), CountedShift(400.0, 10), WindowTolerances(1e-10, 1.0, 40.0)))


def test_stale_factors_raise(engine):
    pencil = SquarePencil(engine, cells=4)
    vector = np.ones(pencil.root.shape[1])
    old, new = pencil.factor(30.0).shift_invert(1.0), pencil.factor(70.0).shift_invert(1.0)
    with pytest.raises(StaleFactorsError):
        old.apply(vector)
    truth = np.linalg.solve((pencil.stiffness - 70 * pencil.mass).toarray(), pencil.root @ vector)
    assert new.apply(vector) == pytest.approx(pencil.root.T @ truth)
    pencil.matrix.destroy()
    with pytest.raises(StaleFactorsError):
        new.apply(vector)


def test_the_slicing_loads_no_discretisation_and_the_embedded_engine_no_petsc():
    program = (
        "import sys, parsem; before = set(sys.modules); import parsem.slicing.window\n"
        "from parsem.slicing.engines.selection import choose_engine\n"
        "choose_engine('embedded').start(parsem.parallel.team.Team()); print(*set(sys.modules) - before)"
    )
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    unwanted = ("parsem.methods", "parsem.geometry", "parsem.problem", "petsc4py", "slepc4py", "dolfinx_solver")
    assert "parsem.slicing.window" in loaded and not [name for name in loaded if name.startswith(unwanted)]
