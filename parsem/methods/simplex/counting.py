"""Weyl's law for one equation, from samples of its coefficients on a mesh. It guides shifts and sizes only."""

import numpy as np

from parsem.arrays import Floats
from parsem.methods.element.coefficients import threshold, wavenumber_squared
from parsem.methods.simplex.basis import quadrature, reference_vertices
from parsem.methods.simplex.coefficients import Equation, evaluate
from parsem.methods.simplex.forms import finite_part
from parsem.methods.simplex.mesh import SimplexMesh
from parsem.numerics.weyl import CountingFunction, boundary_count, bulk_count

# Tuning choices: the degree of the rule on meshes of fewer and of more cells than this, and the most samples kept.
FEW_CELLS = 300
RULE_DEGREES = (14, 2)
MOST_SAMPLES = 2000


def counting_law(mesh: SimplexMesh, equation: Equation) -> CountingFunction:
    """Return the two-term approximation of the number of eigenvalues below λ. Local."""
    dimension, rows, field = mesh.dimension, np.arange(len(mesh)), equation.problem.potential
    degree = RULE_DEGREES[len(mesh) > FEW_CELLS]
    points, weights = quadrature(dimension, degree)
    volumes = (mesh.measures(rows, reference_vertices(dimension), points) * weights).ravel()
    volumes, potential = _thinned(volumes, finite_part(evaluate(field, mesh.positions(rows, points))).ravel())

    samples = []
    for group in equation.facet_groups(mesh, rows):
        points, areas = group.rule(mesh, rows, degree)
        positions = mesh.positions(group.members, points)
        robin = np.nan_to_num(evaluate(group.condition, positions), posinf=np.inf, neginf=0)
        samples.append(np.stack([areas, robin, finite_part(evaluate(field, positions))]).reshape(3, -1))
    areas, robin, surface_potential = _thinned(*np.hstack(samples))

    def count(value: float) -> float:
        kinetic, surface = (wavenumber_squared(value, surface_potential, each) for each in (0.0, robin))
        bulk = bulk_count(wavenumber_squared(value, potential), volumes, dimension)
        return bulk + boundary_count(kinetic, surface, robin, areas, dimension)

    lowest = min(float(potential.min()), float(threshold(surface_potential, robin).min()))
    return CountingFunction.tabulate(count, [lowest, float(potential.min())], float(volumes.sum()), dimension)


def _thinned(weights: Floats, *columns: Floats) -> tuple[Floats, ...]:
    """Sort weighted samples, and merge each run of them into its lowest, so that at most MOST_SAMPLES are left."""
    order = np.lexsort(columns[::-1])
    starts = np.arange(0, len(order), -(-len(order) // MOST_SAMPLES))
    return np.add.reduceat(weights[order], starts), *(column[order[starts]] for column in columns)
