"""The exported PETSc matrices are the SciPy ones, and these have the right spectrum."""

import numpy as np
import pytest
from scipy.sparse.linalg import eigsh

import parsem
from parsem.slicing.engines.petsc import import_problem
from tests.support import roots

# Ranks number the nodes differently. The potential has no symmetry, so sorting by the diagonal matches them up.
COMPARE = """
import numpy as np, parsem
from scipy import sparse
settings = dict(potential="exp(x + 0.37*y)", sigma=2, boundary={"bottom": "inf"}, count=6, degree=5, tolerance=1e-4)
domain = {"shape": "rectangle", "bounds": [[0, 5], [0, 1]]}
exported = parsem.matrices(domain, kind="petsc", **settings)
from mpi4py import MPI

def gathered(matrix):
    starts, columns, entries = matrix.getValuesCSR()
    assert min(MPI.COMM_WORLD.allgather(len(starts))) > 1, "every rank holds rows"
    rows = sparse.csr_matrix((entries, columns, starts), shape=(len(starts) - 1, matrix.getSize()[1]))
    return sparse.vstack(MPI.COMM_WORLD.allgather(rows)).toarray()

def in_order(stiffness, mass):
    order = np.argsort(stiffness.diagonal())
    assert np.diff(stiffness.diagonal()[order]).min() > 1e-10
    return [matrix[np.ix_(order, order)] for matrix in (stiffness, mass)]

serial = [matrix.toarray() for matrix in parsem.matrices(domain, **settings)]
for ours, theirs in zip(in_order(*map(gathered, exported)), in_order(*serial)):
    assert np.abs(ours - theirs).max() <= 1e-14 * np.abs(theirs).max()
"""


@pytest.mark.mpi
@pytest.mark.skipif(import_problem() is not None, reason="needs SLEPc")
@pytest.mark.parametrize("ranks", [1, 2])
def test_petsc_matrices_equal_the_scipy_ones(mpiexec, ranks):
    result = mpiexec(ranks, "-c", COMPARE)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("sigma", [1, np.inf])
def test_scipy_matrices_have_the_disks_spectrum(sigma):
    stiffness, mass = parsem.matrices("disk", sigma=sigma, count=6)
    assert abs(stiffness - stiffness.T).max() == 0
    values = eigsh(stiffness, 10, mass, sigma=0, v0=np.random.default_rng(0).standard_normal(mass.shape[0]))[0]
    assert np.sort(values)[:6] == pytest.approx(roots.disk(6, sigma), rel=1e-8)
