"""The rough solve of a Krylov run is right, also where PETSc's LU, which does not pivot, is not."""

import numpy as np
import pytest
from scipy import sparse

from parsem.parallel.team import Team
from parsem.slicing.engines.protocol import Pattern, StaleFactorsError
from parsem.slicing.engines.selection import choose_engine


@pytest.mark.parametrize("diagonal", [5.0, 1e-13, 0.0])
def test_rough_solutions_follow_each_factorisation(diagonal):
    engine, size, random = choose_engine("auto"), 30, np.random.default_rng(0)
    if engine.name != "slepc":
        pytest.skip("needs PETSc")
    engine.start(Team())
    upper = sparse.csr_matrix(np.triu(np.ones((size, size))))
    matrix = engine.matrix(Pattern(size, upper.indptr, upper.indices), Team())
    for own_diagonal in (7.0, diagonal, 9.0):
        dense, right = random.standard_normal((size, size)), random.standard_normal(size)
        dense += dense.T.copy()
        np.fill_diagonal(dense, own_diagonal)
        factors = matrix.factor(dense[np.triu_indices(size)])
        assert np.abs(dense @ factors.solve_roughly(right) - right).max() < 1e-9
    matrix.destroy()
    with pytest.raises(StaleFactorsError):
        factors.solve_roughly(right)
