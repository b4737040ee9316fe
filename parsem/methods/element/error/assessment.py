"""A window's eigenpairs, measured on the nodes: independently of the condensation and of the reduction."""

from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.methods.element.error.local import LocalErrorEstimator
from parsem.methods.element.sizing.adaptation import Indicators
from parsem.methods.element.substructuring.pencil import Pencil
from parsem.slicing.engines.protocol import Breakdown
from parsem.slicing.window import Window

NODAL_OVERLAP_LIMIT = 1e-3


@dataclass(frozen=True)
class Assessment:
    """Each array is (m,), and the same on every rank. Errors are absolute."""

    eigenvalues: Floats  # Rayleigh quotients
    errors: Floats
    algebraic: Floats  # the part of the errors from residuals, reduction and rounding
    boundary_integrals: Floats
    parities: Ints  # (m, mirrors)
    residual: float
    orthogonality: float
    indicators: Indicators | None  # of those that miss the tolerance


def assess(
    window: Window, pencil: Pencil, gauges: list[LocalErrorEstimator], tolerance: float, floor: float
) -> Assessment:
    """Collective."""
    team, count = pencil.team, len(window.eigenvalues)
    sums, gram = np.zeros((4, count)), np.zeros((count, count))
    local = np.empty((3, len(gauges), pencil.mesh.dimension, count))
    for place, gauge in enumerate(gauges):
        values = pencil.form.nodal(place, window.amplitudes[place], window.rims[place], window.eigenvalues)
        share = gauge.measure(values, window.eigenvalues, window.case)
        sums += share.energy, share.boundary, share.rounding, (share.truncation + share.aliasing).sum(axis=0)
        gram += share.gram
        local[:, place] = share.truncation, share.aliasing, share.decay
    gram = team.sum(gram)
    mass = gram.diagonal()
    eigenvalues, boundary_integrals, rounding, discretisation = team.sum(sums) / mass
    orthogonality = float(np.abs(gram / np.sqrt(np.outer(mass, mass)) - np.eye(count)).max())
    if not orthogonality <= NODAL_OVERLAP_LIMIT:
        raise Breakdown(f"the eigenfunctions overlap by {orthogonality:.1e}")
    algebraic = _quotient_errors(eigenvalues, window) + window.bounds + rounding

    allowed = tolerance * np.maximum(np.abs(eigenvalues), floor)
    missed = np.flatnonzero(discretisation + np.minimum(algebraic, allowed / 2) > 0.98 * allowed)
    indicators = None
    if len(missed):
        local[:2] /= mass * allowed
        everywhere = np.zeros((3, len(pencil.mesh), pencil.mesh.dimension, len(missed)))
        everywhere[:, pencil.skeleton.elements] = local[..., missed]
        indicators = Indicators(*team.sum(everywhere))
    parities = np.tile(np.array(window.case.parities, int), (count, 1))
    errors = discretisation + algebraic
    return Assessment(
        eigenvalues, errors, algebraic, boundary_integrals, parities, window.residual, orthogonality, indicators
    )


def _quotient_errors(quotients: Floats, window: Window) -> Floats:
    """A quotient's error is about defect² / gap (Kato and Temple), and never taken above the defect itself.

    The factor allows for a perturbation that is larger off the diagonal than on it, and the floor for its coupling
    to the many eigenvalues further away.
    """
    defects = np.abs(quotients - window.eigenvalues)
    gaps = np.abs(np.diff(np.concatenate([[window.ends[0]], quotients, [window.ends[1]]])))
    gaps = np.minimum(gaps[:-1], gaps[1:])
    coupling = 100 * defects.max() + 1e-300
    return defects * np.maximum(coupling / np.maximum(gaps, coupling), 0.02)
