"""Hardy's inequality at a point of a domain: whether −Δ + c(θ)/ρ² is bounded below there.

Near the point the domain is a cone of directions θ. With u = ρ^s Y(θ), the operator is bounded below exactly if

    μ ≥ −(d − 2)²/4,

where μ is the lowest eigenvalue of −Δ_θ + c(θ) on those directions. Y vanishes where the cone's side is Dirichlet; a
Robin side counts as Neumann at this scale. For a constant c this gives the familiar bounds: −c ≤ (d − 2)²/4 inside the
domain, and −c ≤ d²/4 on a smooth Dirichlet boundary.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Bools, Floats, Ints

_AZIMUTHS = {2: 720, 3: 96}  # cells round the circle or the equator; a tuning choice


@dataclass(frozen=True)
class DirichletWedge:
    """The directions θ from a point into one patch: those with n · θ ≥ 0 for each face through the point."""

    normals: Floats  # (faces, d): inward, of unit length
    is_dirichlet: Bools  # (faces,)
    is_boundary: Bools  # (faces,): the face is not shared with another patch


def cone_angle(wedges: Sequence[DirichletWedge]) -> float:
    """Return the opening angle of a plane domain at a point."""
    directions, areas, _, _ = _sphere(2)
    return float(areas @ _inside(wedges, directions))


def hardy_margin(wedges: Sequence[DirichletWedge], coefficient: Callable[[Floats], Floats]) -> tuple[float, float]:
    """Return μ + (d − 2)²/4, which is negative if the operator is unbounded below, and the largest −c(θ).

    μ comes from finite volumes on a grid of longitudes and latitudes. It is exact for a constant c on the whole
    sphere, and otherwise good to a few per cent, since the grid does not follow the cone's sides.
    """
    from scipy import sparse  # slow to import, and seldom needed
    from scipy.sparse.linalg import eigsh

    dimension = wedges[0].normals.shape[1]
    directions, areas, pairs, conductances = _sphere(dimension)
    inside = _inside(wedges, directions)
    if inside.sum() < 3:  # a cone too thin for the grid
        return math.inf, 0.0
    values = np.zeros(len(directions))
    values[inside] = np.clip(np.nan_to_num(coefficient(directions[inside])), -1e8, 1e8)
    first, second = np.concatenate([pairs, pairs[:, ::-1]]).T
    conductances = np.tile(conductances, 2)
    # A Dirichlet side lies halfway to the neighbouring cell, and a Neumann side lets nothing through.
    outflow = conductances * np.where(inside[second], 1, 2 * _beyond_dirichlet(wedges, directions)[second])
    diagonal = np.bincount(first, outflow, len(directions)) + areas * values
    matrix = sparse.diags(diagonal) - sparse.coo_matrix((conductances, (first, second)))
    kept = np.flatnonzero(inside)
    matrix, mass = matrix.tocsr()[kept][:, kept].tocsc(), sparse.diags(areas[kept]).tocsc()
    (lowest,) = eigsh(matrix, 1, mass, sigma=values.min() - 1, v0=np.ones(len(kept)), return_eigenvectors=False)
    return float(lowest) + (dimension - 2) ** 2 / 4, float(-values.min())


def _inside(wedges: Sequence[DirichletWedge], directions: Floats) -> Bools:
    return np.any([(directions @ wedge.normals.T >= -1e-12).all(axis=1) for wedge in wedges], axis=0)


def _beyond_dirichlet(wedges: Sequence[DirichletWedge], directions: Floats) -> Bools:
    """Tell, for directions just outside the cone, whether the side that they are nearest to is Dirichlet."""
    nearest, answer = np.full(len(directions), np.inf), np.zeros(len(directions), bool)
    for wedge in wedges:
        heights = directions @ wedge.normals.T
        for face in np.flatnonzero(wedge.is_boundary):
            distances = np.abs(heights[:, face]) + np.maximum(-np.delete(heights, face, axis=1), 0).sum(axis=1)
            answer = np.where(distances < nearest, wedge.is_dirichlet[face], answer)
            nearest = np.minimum(nearest, distances)
    return answer


def _sphere(dimension: int) -> tuple[Floats, Floats, Ints, Floats]:
    """Return the cells of the unit circle or sphere: their centres, areas, neighbouring pairs and conductances."""
    count = _AZIMUTHS[dimension]
    step = math.tau / count
    azimuths = (np.arange(count) + 0.5) * step
    polar = np.array([math.pi / 2]) if dimension == 2 else (np.arange(count // 2) + 0.5) * step
    sines = np.sin(polar)[:, None] * np.ones(count)
    centres = np.stack([sines * np.cos(azimuths), sines * np.sin(azimuths), np.cos(polar)[:, None] + 0 * sines], -1)
    numbers = np.arange(sines.size).reshape(sines.shape)
    height = 1.0 if dimension == 2 else step
    around = np.column_stack([numbers.ravel(), np.roll(numbers, 1, axis=1).ravel()])
    across = np.column_stack([numbers[:-1].ravel(), numbers[1:].ravel()])
    conductances = np.concatenate([height / step / sines.ravel(), np.repeat(np.sin(polar[:-1] + step / 2), count)])
    return (
        centres.reshape(-1, 3)[:, :dimension],
        sines.ravel() * step * height,
        np.vstack([around, across]),
        conductances,
    )
