"""Run one peer on one interval of the spectrum, in a process of its own.

The request is JSON in the first argument, and the result is printed as JSON. Each peer is a function that builds its
matrices, and returns their number of unknowns and a `Solver`. `peer_timing.PeerSetting` defines its arguments.
"""

import json
import math
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse import linalg

import parsem
from jobs.benchmark.cases import POTENTIALS
from parsem.arrays import Floats
from parsem.parallel.team import Team
from parsem.slicing.engines.selection import choose_engine

# An eigenvalue's error is quadratic in the residual, so a peer need not converge further than this.
KRYLOV_TOLERANCE = 1e-6

WINDOW_EIGENVALUES = 60  # per shift of a Krylov solver; a tuning choice

# It returns the eigenvalues between two bounds, and is told how many to expect.
Solver = Callable[[float, float, int], Floats]


def standard_matrix(shape: str, **settings: Any) -> sparse.csr_matrix:
    """Return M^(-1/2) A M^(-1/2) from parsem's matrices, so that a peer has no M-inner products to pay for."""
    stiffness, mass = parsem.matrices(shape, potential=POTENTIALS[shape], sigma=1, **settings)
    scaling = sparse.diags(mass.diagonal() ** -0.5)
    return (scaling @ stiffness @ scaling).tocsr().sorted_indices()


def slepc(shape: str, count: int, degree: int, coarseness: float) -> tuple[int, Solver]:
    """Set up SLEPc's spectrum slicing with MUMPS, on parsem's matrices."""
    matrix = standard_matrix(shape, count=count, degree=degree, tolerance=coarseness)
    choose_engine("slepc").start(Team())
    from petsc4py import PETSc
    from slepc4py import SLEPc

    operator = PETSc.Mat().createAIJ(matrix.shape, csr=(matrix.indptr, matrix.indices, matrix.data))
    operator.setOption(PETSc.Mat.Option.SYMMETRIC, True)  # type: ignore[arg-type, unused-ignore]
    options = PETSc.Options()
    options.insertString(
        "-st_type sinvert -st_ksp_type preonly -st_pc_type cholesky -st_pc_factor_mat_solver_type mumps "
        "-st_mat_mumps_icntl_13 1 -st_mat_mumps_icntl_24 1 -st_mat_mumps_cntl_3 1e-30 -st_mat_mumps_icntl_14 60 "
        f"-eps_hermitian -eps_tol {KRYLOV_TOLERANCE} -eps_krylovschur_nev {WINDOW_EIGENVALUES}"
    )

    def solve(low: float, high: float, wanted: int) -> Floats:
        solver = SLEPc.EPS().create()
        solver.setOperators(operator)
        solver.setInterval(low, high)
        solver.setWhichEigenpairs(SLEPc.EPS.Which.ALL)
        solver.setFromOptions()
        solver.solve()
        return np.array([solver.getEigenvalue(index).real for index in range(solver.getConverged())])

    return matrix.shape[0], solve


def _in_windows(low: float, high: float, wanted: int, window: Callable[[float, int], Floats]) -> Floats:
    """Return the eigenvalues in [low, high), from windows of equal width.

    `window(shift, k)` returns the k eigenvalues nearest a shift. ARPACK cannot count eigenvalues, so each window asks
    for a few more than it expects, and for more again until they reach beyond its ends.
    """
    edges = np.linspace(low, high, max(1, round(wanted / WINDOW_EIGENVALUES)) + 1)
    found = []
    for start, end in zip(edges, edges[1:], strict=False):
        asked = math.ceil(1.1 * wanted / (len(edges) - 1)) + 2
        while np.abs((values := window((start + end) / 2, asked)) - (start + end) / 2).max() < (end - start) / 2:
            asked += 10
        found.append(values[(start <= values) & (values < end)])
    return np.concatenate(found)


def _arpack(size: int, asked: int, shift: float, inverse: Callable[[Floats], Floats]) -> Floats:
    """Return the `asked` eigenvalues nearest a shift, from a function that applies (A - shift)⁻¹."""
    operator = linalg.LinearOperator((size, size), matvec=inverse, dtype=float)
    return shift + 1 / linalg.eigsh(operator, asked, tol=KRYLOV_TOLERANCE, return_eigenvectors=False)


def eigsh(shape: str, count: int, degree: int, coarseness: float) -> tuple[int, Solver]:
    """Set up SciPy's shift-and-invert Lanczos method with SuperLU, on parsem's matrices."""
    matrix = standard_matrix(shape, count=count, degree=degree, tolerance=coarseness).tocsc()
    size = matrix.shape[0]

    def window(shift: float, asked: int) -> Floats:
        # A symmetric ordering and diagonal pivots: several times faster than eigsh's own factorisation.
        shifted = matrix - shift * sparse.identity(size, format="csc")
        factors = linalg.splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        return _arpack(size, asked, shift, factors.solve)

    return size, lambda low, high, wanted: _in_windows(low, high, wanted, window)


def ngsolve(shape: str, count: int, degree: int, coarseness: float) -> tuple[int, Solver]:
    """Set up ARPACK on NGSolve's own curved mesh, which is graded towards the re-entrant corners."""
    import ngsolve as ng

    geometry = _netgen_geometry(shape)
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=coarseness * math.sqrt(geometry.shape.mass / count)))
    if shape in ("l-shape", "mushroom"):
        mesh.RefineHP(5, 0.15)
    mesh.Curve(degree)
    space = ng.H1(mesh, order=degree)
    trial, test = space.TnT()
    potential = 0 if shape == "disk" else ng.x**2 + ng.y**2
    form = (ng.grad(trial) * ng.grad(test) + potential * trial * test) * ng.dx + trial * test * ng.ds
    stiffness = ng.BilinearForm(form, symmetric=True).Assemble().mat
    mass = ng.BilinearForm(trial * test * ng.dx, symmetric=True).Assemble().mat
    shifted, source, target = stiffness.CreateMatrix(), stiffness.CreateColVector(), stiffness.CreateColVector()

    def as_operator(matrix: Any) -> linalg.LinearOperator:
        def product(vector: Floats) -> Floats:
            source.FV().NumPy()[:] = vector
            target.data = matrix * source
            return target.FV().NumPy().copy()

        return linalg.LinearOperator((space.ndof,) * 2, matvec=product, dtype=float)

    def window(shift: float, asked: int) -> Floats:
        shifted.AsVector().data = stiffness.AsVector() - float(shift) * mass.AsVector()
        inverse = as_operator(shifted.Inverse(inverse="sparsecholesky"))
        operators = {"A": as_operator(stiffness), "M": as_operator(mass), "OPinv": inverse}
        return linalg.eigsh(**operators, k=asked, sigma=shift, tol=KRYLOV_TOLERANCE, return_eigenvectors=False)

    return space.ndof, lambda low, high, wanted: _in_windows(low, high, wanted, window)


def _netgen_geometry(shape: str) -> Any:
    """Return a shape as Netgen's geometry, with its re-entrant corners marked for refinement."""
    from netgen import occ

    plane = occ.WorkPlane()
    if shape == "disk":
        return occ.OCCGeometry(plane.Circle(0, 0, 1).Face(), dim=2)
    if shape == "quarter-stadium":
        return occ.OCCGeometry(
            plane.MoveTo(0, 0).LineTo(2, 0).Direction(0, 1).Arc(1, 90).LineTo(0, 1).Close().Face(), dim=2
        )
    if shape == "l-shape":
        plane = plane.MoveTo(0, 0).LineTo(1, 0).LineTo(1, 1).LineTo(-1, 1).LineTo(-1, -1).LineTo(0, -1)
    else:
        plane = plane.MoveTo(-1.5, 0).LineTo(-0.5, 0).LineTo(-0.5, -1).LineTo(0.5, -1).LineTo(0.5, 0).LineTo(1.5, 0)
        plane = plane.Direction(0, 1).Arc(1.5, 180)
    face = plane.Close().Face()
    for vertex in face.vertices:
        if abs(vertex.p[1]) < 1e-9 and abs(vertex.p[0]) < 0.6:
            vertex.hpref = 1
    return occ.OCCGeometry(face, dim=2)


def lapack(shape: str, count: int, degree: int, coarseness: float) -> tuple[int, Solver]:
    """Set up a dense solver for all the eigenvalues on the paper's partition."""
    matrix = standard_matrix(shape, count=1, degree=degree, partition="paper").toarray()
    return len(matrix), lambda low, high, wanted: scipy.linalg.eigvalsh(matrix, overwrite_a=True, check_finite=False)


def main() -> None:
    """Answer the request with the eigenvalues, the CPU times of the set-up and the solve, and the peak memory."""
    request = json.loads(sys.argv[1])
    peer = {"slepc": slepc, "eigsh": eigsh, "ngsolve": ngsolve, "lapack": lapack}[request["peer"]]
    start = time.process_time()
    unknowns, solve = peer(request["shape"], request["count"], request["degree"], request["coarseness"])
    ready = time.process_time()
    values = solve(request["low"], request["high"], request["wanted"])
    result = {"unknowns": unknowns, "setup": ready - start, "seconds": time.process_time() - ready}
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps(result | {"eigenvalues": sorted(values.tolist()), "megabytes": megabytes}))


if __name__ == "__main__":
    main()
