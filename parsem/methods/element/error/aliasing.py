"""The aliasing error: what quadrature on the nodes misses of a coefficient, or of the element's Jacobian.

The discrete problem sees a coefficient f only through its interpolant If at the nodes. To first order, that moves an
eigenvalue by ∫ (f − If) u². Here f is sampled on a finer grid, and |f − If| is lumped onto the nodes as weights for u².
A feature that is much narrower than that finer grid goes unseen.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from parsem.arrays import Floats
from parsem.methods.element.assembly.element import INSET, BoundaryFace, Element, quadrature
from parsem.methods.element.coefficients import Coefficients
from parsem.numerics import lobatto

# Safety factor on ∫ |f − If| u². It guards against the error of sampling it, and against the terms of higher order.
ALIASING_SAFETY = 2.0
# The samples across the domain's diameter, by the dimension of what is sampled. A tuning choice, which trades the time
# of set-up against the narrowest feature that is seen.
SAMPLES_ACROSS = {1: 4096, 2: 800, 3: 100}
# However small an element is, it has about this many samples per node along each axis, and 3 more. A tuning choice.
SAMPLES_PER_NODE = 1.5
# Differences below this fraction of max|f| are taken for rounding in f and in its interpolant. A heuristic choice.
EVALUATION_NOISE = 1e-13
# A well that the nodes miss may bind a state if ∫ depth^(d/2) exceeds this. A heuristic choice on the safe side: by
# Weyl's law, one state takes 4π in 2D and 6π² in 3D.
BINDING_INTEGRAL = 0.3
# A jump is looked for if |f − If| reaches this fraction of the range of f. It is found if `JUMP_SURVIVAL` of the
# steepest step remains on a segment 128⁴ times shorter. Heuristic choices, which steer refinement and advice only.
JUMP_SUSPICION = 0.02
JUMP_SURVIVAL = 0.1

Function = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Well:
    """A well of a coefficient that the nodes miss, and that may bind a state."""

    bottom: float  # the least value sampled
    seen: float  # the interpolant's value where it is furthest above the coefficient


@dataclass(frozen=True)
class Aliasing:
    """What the nodes of one element or boundary face miss of one coefficient f."""

    weights: Floats  # on the nodes: Σ weights · u² estimates ∫ |f − If| u²
    axis_fractions: Floats  # (axes,): the part of the error that each axis is charged with; the largest is 1
    jumps: bool
    well: Well | None

    def errors(self, integrals: Floats) -> Floats:
        """Return (axes, m) the error charged to each axis, given the m sums Σ weights · u²."""
        return ALIASING_SAFETY * np.outer(self.axis_fractions, integrals)

    def well_errors(self, eigenvalues: Floats) -> Floats:
        """Return (axes, m) the depth of the well below each eigenvalue whose eigenfunction does not reach it.

        Such a function is tiny in the well, so only this term shows that a state below it may be missing.
        """
        depths = np.zeros_like(eigenvalues)
        if self.well:
            depths = np.maximum(eigenvalues - self.well.bottom, 0) * (eigenvalues < self.well.seen)
        return np.outer(self.axis_fractions, depths)


def potential_aliasing(element: Element, extents: Floats, coefficients: Coefficients) -> Aliasing | None:
    """Return what the nodes miss of V, if anything. `extents` are the element's (d,) lengths over the diameter."""
    if coefficients.potential_is_constant:
        return None
    return _find_aliasing(coefficients.potential, element.positions, element.potential, element.mass, extents)


def robin_aliasing(
    element: Element, face: BoundaryFace, extents: Floats, coefficients: Coefficients
) -> Aliasing | None:
    """Return what the nodes of a boundary face miss of σ(x), if anything. `extents` are those of the element."""
    field = coefficients.varying_condition(face.label)
    if field is None or field.constant is not None:
        return None
    positions = element.positions.reshape(element.mass.size, -1)[face.nodes]
    function, values = partial(coefficients.evaluate, field), np.asarray(face.coefficient)
    return _find_aliasing(function, positions, values, face.measure, np.delete(extents, face.axis))


def jacobian_aliasing(measure: Floats) -> Floats:
    """Return, by axis, the relative error j of integrating the Jacobian of an element or a face with these weights.

    The rule first fails at degree 2p. Under geometric decay, the Legendre coefficient 2p of the Jacobian, relative to
    its mean, is about the square of coefficient p. So j is the mean square of the highest two coefficients.
    """
    jacobian = measure / quadrature(measure.shape)
    errors = []
    for axis, size in enumerate(measure.shape):
        highest = lobatto.along(lobatto.to_legendre(size - 1)[max(1, size - 2) :], jacobian, axis)
        errors.append((highest**2).mean())
    return np.array(errors) / jacobian.mean() ** 2


@dataclass(frozen=True)
class _Transfer:
    """The matrices between the nodes and the samples along one axis."""

    interpolate: Floats  # (samples, nodes)
    lump: Floats  # (nodes, samples): integrates against each node's hat function, and divides by the node's weight
    project: Floats  # (nodes, samples): the least-squares polynomial


@cache
def _transfer(degree: int, fine_degree: int) -> _Transfer:
    """Return the transfer between the nodes of one degree and the interior nodes of a finer rule."""
    samples, weights = lobatto.nodes(fine_degree)[1:-1], lobatto.weights(fine_degree)[1:-1]
    interpolate = lobatto.interpolation(degree, samples)
    hats = np.array([np.interp(samples, lobatto.nodes(degree), unit) for unit in np.eye(degree + 1)])
    project = np.linalg.solve(interpolate.T * weights @ interpolate, interpolate.T * weights)
    return _Transfer(interpolate, hats * weights / lobatto.weights(degree)[:, None], project)


def _transfers(shape: tuple[int, ...], extents: Floats) -> list[_Transfer]:
    """Choose the samples along each axis. Their number is rounded up to a power of √2, so that few rules are made."""
    transfers = []
    for size, extent in zip(shape, extents, strict=True):
        wanted = max(SAMPLES_PER_NODE * size + 3, SAMPLES_ACROSS[len(shape)] * min(extent, 1))
        transfers.append(_transfer(size - 1, int(2 ** (np.ceil(2 * np.log2(wanted)) / 2))))
    return transfers


def _find_aliasing(
    function: Function, positions: Floats, values: Floats, measure: Floats, extents: Floats
) -> Aliasing | None:
    """Compare a function with the interpolant of its `values` at the nodes. Return None if they agree to rounding."""
    transfers = _transfers(values.shape, extents)
    points, interpolant = np.moveaxis(positions, -1, 0), values
    for axis, transfer in enumerate(transfers):
        points = lobatto.along(transfer.interpolate, points, axis + 1)
        interpolant = lobatto.along(transfer.interpolate, interpolant, axis)
    points = np.moveaxis(points, 0, -1)
    exact = function(points)
    # An interpolated point may lie a rounding error outside the domain, where the function need not exist.
    exact = np.where(np.isfinite(exact), exact, interpolant)
    missed = exact - interpolant
    # Reading the outermost nodes a little inside the element also perturbs the interpolant.
    noise = 4 * INSET * np.ptp(exact) + EVALUATION_NOISE * np.abs(exact).max()
    if np.abs(missed).max() <= 2 * noise:
        return None

    def lumped(samples: Floats) -> Floats:
        for axis, transfer in enumerate(transfers):
            samples = lobatto.along(transfer.lump, samples, axis)
        return samples * measure

    # An axis is charged with the part of the difference that no polynomial of its degree can represent along it.
    by_axis = [
        np.abs(missed - lobatto.along(transfer.interpolate, lobatto.along(transfer.project, missed, axis), axis)).mean()
        for axis, transfer in enumerate(transfers)
    ]
    binds = lumped(np.maximum(-missed, 0) ** (values.ndim / 2)).sum() > BINDING_INTEGRAL
    return Aliasing(
        weights=lumped(np.maximum(np.abs(missed) - noise, 0)),
        axis_fractions=np.array(by_axis) / max(*by_axis, 1e-300),
        jumps=bool(np.abs(missed).max() > JUMP_SUSPICION * np.ptp(exact)) and _has_jump(function, points, exact),
        well=Well(exact.min(), interpolant.flat[missed.argmin()]) if binds else None,
    )


def _has_jump(function: Function, points: Floats, values: Floats) -> bool:
    """Return whether the steepest step between two neighbouring samples survives repeated subdivision."""
    steps = [np.abs(np.diff(values, axis=axis)) for axis in range(values.ndim)]
    axis = int(np.argmax([step.max() for step in steps]))
    index = np.array(np.unravel_index(steps[axis].argmax(), steps[axis].shape))
    start, end = points[tuple(index)], points[tuple(index + np.eye(values.ndim, dtype=int)[axis])]
    for _ in range(4):
        line = np.linspace(start, end, 129)
        step = np.abs(np.diff(function(line)))
        steepest = int(step.argmax())
        start, end = line[steepest], line[steepest + 1]
    return bool(step[steepest] > JUMP_SURVIVAL * steps[axis].max())
