"""The element method's factorisations and reductions are objects that leave each other alone, or raise."""

import numpy as np
import pytest

from parsem.geometry.shapes.catalogue import build_domain
from parsem.methods.element.coarse_mesh import coarse_patches
from parsem.methods.element.coefficients import Subproblem
from parsem.methods.element.sizing.a_priori import APrioriDesign
from parsem.methods.element.substructuring import shift_invert
from parsem.methods.element.substructuring.pencil import BandReduction, ElementPencil
from parsem.methods.element.substructuring.reduction import Band
from parsem.methods.element.substructuring.system import ElementSystem
from parsem.parallel.team import Team
from parsem.problem.reading import load_problem
from parsem.slicing.certificate import certify
from parsem.slicing.engines.embedded import EmbeddedEngine
from parsem.slicing.engines.protocol import StaleFactorsError
from parsem.slicing.krylov import find_eigenvectors
from tests.support import roots


@pytest.fixture(scope="module")
def system():
    problem = load_problem("disk", partition="paper", degree=20, count=1)
    domain = build_domain(problem.domain, problem.folder)
    design = APrioriDesign(problem, domain, coarse_patches(problem, domain))
    return ElementSystem(design.coarse, design.coefficients, np.inf, EmbeddedEngine(), Team())


def test_an_operator_raises_once_another_subproblem_is_factored(system):
    operator = ElementPencil(system, Subproblem(1.0)).factor(50.0).shift_invert(1.0)
    vector = 1.0 * operator.is_unknown
    operator.apply(vector)
    ElementPencil(system, Subproblem(0.0)).factor(50.0)
    with pytest.raises(StaleFactorsError):
        operator.apply(vector)


def test_a_reduced_pencil_counts_rightly_in_its_band_and_the_whole_one_still_everywhere(system):
    truth, whole = roots.disk(120, 1), ElementPencil(system, Subproblem(1.0))
    reduced = ElementPencil(system, whole.subproblem, BandReduction.of(system, Band(50.0, 5.0, 1e-12, 1.0)))
    sizes = [len(pencil.factor(50.0).shift_invert(1.0).is_unknown) for pencil in (reduced, whole)]
    assert sizes[0] < 0.7 * sizes[1]
    for pencil, shift in [(reduced, 46.0), (whole, 400.0), (reduced, 54.0), (whole, 54.0)]:
        assert pencil.factor(shift).shift.count == (truth < shift).sum()


def test_a_shift_beside_an_eigenvalue_costs_single_precision_no_accuracy(system, monkeypatch):
    monkeypatch.setattr(shift_invert, "LEAST_SINGLE_PRECISION_ENTRIES", 0)
    pencil, truth = ElementPencil(system, Subproblem(1.0)), roots.disk(40, 1)
    shifts = [truth[20] - 40, truth[20] + 1e-5, truth[20] + 40]
    low, high, middle = (pencil.factor(shifts[position]) for position in (0, 2, 1))
    operator = middle.shift_invert(40.0, single_precision=True)
    vectors = find_eigenvectors(operator, low.shift, high.shift, 1e-7, pencil.engine, pencil.team)
    assert certify(operator, vectors, (low.shift, middle.shift, high.shift), 1e-6, pencil.team).residual < 2e-6
