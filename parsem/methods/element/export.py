"""The assembled matrices A and M for other programs, without the Dirichlet nodes, and their number of unknowns."""

from typing import Any, cast

import numpy as np
from scipy import sparse

from parsem.arrays import Floats
from parsem.geometry import topology
from parsem.geometry.domain import INTERIOR
from parsem.methods.element.coefficients import Subproblem
from parsem.methods.element.mesh.mesh import Mesh
from parsem.methods.element.sizing.a_priori import APrioriDesign
from parsem.methods.element.substructuring.layout import node_layout
from parsem.methods.element.substructuring.skeleton_matrix import DistributedMatrix
from parsem.methods.element.substructuring.system import ElementSystem
from parsem.problem.model import DIRICHLET
from parsem.slicing.engines.petsc import PetscEngine


def unknowns(design: APrioriDesign, mesh: Mesh, sigma: float) -> int:
    """Return the number of unknowns, summed over the symmetry classes, without building any matrix. Local."""
    interface_keys, boundary_faces = [], []
    for cell, degrees, labels in zip(mesh.cells, mesh.degrees, mesh.faces, strict=True):
        keys = topology.lattice_keys(cell, degrees)
        interface_keys.append(keys.ravel()[node_layout(keys.shape).interface])
        for axis, side in np.argwhere(labels != INTERIOR):
            boundary_faces.append((labels[axis, side], keys.take(-side, axis=axis).ravel()))
    nodes = len(np.unique(np.concatenate(interface_keys))) + int((mesh.degrees - 1).prod(axis=1).sum())
    total, condition = 0, design.coefficients.condition
    for subproblem in design.subproblems([sigma]):
        dirichlet = [keys for label, keys in boundary_faces if condition(label, subproblem) == DIRICHLET]
        total += nodes - (len(np.unique(np.concatenate(dirichlet))) if dirichlet else 0)
    return total


def _node_coordinates(system: ElementSystem, sigma: float) -> Floats:
    """Return the (rows, d) position of the node of each of a rank's rows of the matrices. Collective."""
    skeleton, dimension = system.skeleton, system.mesh.dimension
    pairs = zip(system.elements, skeleton.local_numbers, strict=True)
    by_element = np.vstack(
        [np.empty((0, dimension)), *(e.positions.reshape(-1, dimension)[nodes] for e, nodes in pairs)]
    )
    positions = skeleton.assemble(by_element) / skeleton.assemble(np.ones((len(by_element), 1)))
    return positions[system.boundary_terms(Subproblem(sigma)).is_free] + system.mesh.patches.origin


def scipy_matrices(system: ElementSystem, sigma: float) -> tuple[Any, ...]:
    """Return A and M of an assembled system on a team of one, and the coordinates of their nodes."""
    upper, mass = _own_rows(system, sigma)
    return (upper + sparse.triu(upper, 1).T).tocsr(), sparse.diags(mass, format="csr"), _node_coordinates(system, sigma)


def petsc_matrices(system: ElementSystem, sigma: float) -> tuple[Any, ...]:
    """Return A and M as distributed AIJ matrices, and the rank's nodes. The engine must be PETSc's. Collective."""
    engine, team = cast(PetscEngine, system.engine), system.team
    petsc, comm = engine.petsc, engine.communicator(team)
    upper, mass = _own_rows(system, sigma)
    first_row = sum(team.allgather(len(mass))[: team.rank])

    def diagonal(values: Floats) -> sparse.csr_matrix:
        return sparse.diags(values, first_row, shape=upper.shape, format="csr")

    def distributed(rows: sparse.csr_matrix) -> Any:
        arrays = rows.indptr.astype(petsc.IntType), rows.indices.astype(petsc.IntType), rows.data
        return petsc.Mat().createAIJ((rows.shape, rows.shape), csr=arrays, comm=comm)

    # A = H + Hᵀ, where H is the upper triangle with half the diagonal. PETSc moves the transposed entries.
    stiffness = distributed((upper - upper.multiply(diagonal(np.ones(len(mass)))) / 2).sorted_indices())
    transposed = stiffness.transpose(petsc.Mat())
    stiffness.axpy(1.0, transposed, petsc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    transposed.destroy()
    matrices = stiffness, distributed(diagonal(mass))
    for matrix in matrices:
        matrix.setOption(petsc.Mat.Option.SYMMETRIC, True)
    return *matrices, _node_coordinates(system, sigma)


def _own_rows(system: ElementSystem, sigma: float) -> tuple[sparse.csr_matrix, Floats]:
    """Return a rank's rows of A's upper triangle and of M's diagonal, without the Dirichlet nodes. Collective."""
    matrix, terms = cast(DistributedMatrix, system.matrix), system.boundary_terms(Subproblem(sigma))
    entries, pattern = matrix.entries(system.form.blocks(0.0), terms.robin, terms.is_dirichlet), matrix.pattern
    rows = sparse.csr_matrix((entries, pattern.columns, pattern.starts), (len(terms.is_free), pattern.size))
    return rows[terms.is_free][:, ~terms.is_dirichlet].sorted_indices(), system.mass[terms.is_free]
