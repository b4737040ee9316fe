"""Groups of ranks that the usual runs do not form."""

import pytest

pytestmark = pytest.mark.mpi

MORE_RANKS_THAN_ELEMENTS = """
import numpy as np, parsem, warnings
warnings.simplefilter("ignore")
settings = dict(partition="paper", degree=6, sigma=1, count=12)
shared = parsem.solve("l-shape", group_size=4, **settings).eigenvalues
stiffness, mass = parsem.matrices("l-shape", **settings)
scaling = mass.diagonal() ** -0.5
assert np.allclose(shared, np.linalg.eigvalsh(stiffness.toarray() * np.outer(scaling, scaling))[:12], rtol=1e-9)
"""

A_SWEEP = """
import numpy as np, parsem
from parsem.methods.element.sweep.sweep import Sweep
in_basis, solve = [], Sweep.solve_in_basis
Sweep.solve_in_basis = lambda *given: in_basis.append(solve(*given)) or in_basis[-1]
settings = dict(sigma=np.linspace(0, 2, 8).tolist(), indices=(101, 150))
spectra, exact = parsem.solve("disk", method="element", group_size=2, **settings), parsem.solve("disk", **settings)
assert any(in_basis)
for sigma, spectrum in spectra.items():
    assert (np.abs(spectrum.eigenvalues / exact[sigma].eigenvalues - 1) <= spectrum.errors).all()
    assert np.allclose(spectrum.boundary_integrals, exact[sigma].boundary_integrals, rtol=1e-5)
"""

MERGED_ELEMENTS = """
import numpy as np, parsem
from parsem.methods.element.substructuring import system
system.LEAST_INTERFACE_TO_MERGE = 0
cases = [("disk", dict(indices=(301, 350))), ("box", dict(count=20)), ("square", dict(count=5))]
for shape, request in cases:
    spectrum = parsem.solve(shape, method="element", sigma=1, group_size=3, **request)
    exact = parsem.solve(shape, sigma=1, **request)
    assert (np.abs(spectrum.eigenvalues / exact.eigenvalues - 1) <= spectrum.errors).all() and spectrum.good.all()
"""

ONE_RANK_ALONE = """
import parsem
from parsem.parallel.world import start_world
world = start_world()
from mpi4py import MPI
if world.rank == 1:
    print(f"{parsem.solve('l-shape', sigma='inf', count=1, comm=MPI.COMM_SELF).eigenvalues[0]:.7f}")
world.comm.Barrier()
"""


def test_a_rank_without_elements(mpiexec):
    result = mpiexec(4, "-c", MORE_RANKS_THAN_ELEMENTS, timeout=120)
    assert result.returncode == 0, result.stderr


def test_a_group_shares_a_sweep(mpiexec):
    result = mpiexec(2, "-c", A_SWEEP, timeout=120)
    assert result.returncode == 0, result.stderr


def test_a_group_merges_the_elements_of_each_rank(mpiexec):
    result = mpiexec(3, "-c", MERGED_ELEMENTS, timeout=240)
    assert result.returncode == 0, result.stderr


def test_one_rank_solves_while_the_other_does_not(mpiexec):
    result = mpiexec(2, "-c", ONE_RANK_ALONE)
    assert result.stdout.strip() == "9.6397238", result.stderr
