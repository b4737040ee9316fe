"""The assembled A and M for other programs, with the Dirichlet unknowns removed."""

from typing import Any, cast

import numpy as np
from scipy import sparse

from parsem.geometry.domain import INTERIOR
from parsem.methods.element.assembly.element import interface_and_interior
from parsem.methods.element.coefficients import Subproblem
from parsem.methods.element.mesh import topology
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.sizing.a_priori import APrioriDesign
from parsem.methods.element.substructuring.pencil import Pencil
from parsem.problem.model import DIRICHLET
from parsem.slicing.engines.petsc import PetscEngine


def unknowns(design: APrioriDesign, mesh: Mesh, sigma: float) -> int:
    """Of all the mirror classes together, by counting nodes."""
    rims, walls = [], []
    for cell, degrees, faces in zip(mesh.cells, mesh.degrees, mesh.faces, strict=True):
        keys = topology.lattice_keys(cell, degrees)
        rims.append(keys.ravel()[interface_and_interior(keys.shape)[0]])
        walls += [(faces[a, side], keys.take(-side, axis=a).ravel()) for a, side in np.argwhere(faces != INTERIOR)]
    nodes = len(np.unique(np.concatenate(rims))) + int((mesh.degrees - 1).prod(axis=1).sum())
    total = 0
    for case in design.subproblems([sigma]):
        fixed = [keys for label, keys in walls if design.coefficients.condition(label, case) == DIRICHLET]
        total += nodes - (len(np.unique(np.concatenate(fixed))) if fixed else 0)
    return total


def _upper_rows(pencil: Pencil, sigma: float) -> tuple[sparse.csr_matrix, np.ndarray]:
    """A rank's rows of A's upper triangle, and of M's diagonal."""
    case, pattern = Subproblem(sigma), pencil.assembler.pattern
    free = pencil.boundary(case).free
    rows = sparse.csr_matrix((pencil.entries(case, 0.0), pattern.columns, pattern.starts), (len(free), pattern.size))
    return rows[free][:, np.concatenate(pencil.team.allgather(free))].sorted_indices(), pencil.mass[free]


def scipy_matrices(pencil: Pencil, sigma: float) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
    upper, mass = _upper_rows(pencil, sigma)
    return (upper + sparse.triu(upper, 1).T).tocsr(), sparse.diags(mass, format="csr")


def petsc_matrices(pencil: Pencil, sigma: float) -> tuple[Any, Any]:
    """Distributed AIJ matrices. Collective."""
    engine = cast(PetscEngine, pencil.engine)
    petsc, comm = engine.petsc, engine.communicator(pencil.team)
    upper, mass = _upper_rows(pencil, sigma)
    first = sum(pencil.team.allgather(len(mass))[: pencil.team.rank])
    diagonal = sparse.diags(np.ones(len(mass)), first, shape=upper.shape, format="csr")

    def distributed(rows: sparse.csr_matrix) -> Any:
        arrays = rows.indptr.astype(petsc.IntType), rows.indices.astype(petsc.IntType), rows.data
        return petsc.Mat().createAIJ((rows.shape, rows.shape), csr=arrays, comm=comm)

    operator = distributed((upper - upper.multiply(diagonal) / 2).sorted_indices())
    lower = operator.transpose(petsc.Mat())
    operator.axpy(1.0, lower, petsc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    lower.destroy()
    matrices = operator, distributed(sparse.diags(mass, first, shape=upper.shape, format="csr"))
    for matrix in matrices:
        matrix.setOption(petsc.Mat.Option.SYMMETRIC, True)
    return matrices
