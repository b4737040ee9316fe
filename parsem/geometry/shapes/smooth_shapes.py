"""The ellipse, and star-shaped domains given by a radius for each polar angle."""

import math
from typing import Any

import numpy as np

from parsem.arrays import Floats
from parsem.errors import InputError
from parsem.geometry.domain import Domain
from parsem.geometry.planar.curves import PolarCurve
from parsem.geometry.planar.plane_boundary import PlaneBoundary, Side
from parsem.geometry.plane_domain import plane_domain
from parsem.geometry.shapes.table_values import length
from parsem.problem.expression import Expression
from parsem.problem.values import real

_SAMPLES = 8192  # of a star's radius; a tuning choice
_MOST_MODES = _SAMPLES // 8  # a longer Fourier series belongs to a curve that is not smooth
# Safety limits, as fractions of the largest radius.
_LEAST_RADIUS = 1e-9
_LARGEST_GAP = 1e-12  # between the radii at 0 and at 2π
_NOISE = 3e-16  # in a Fourier coefficient: about one machine epsilon


def smooth_boundary(axes: tuple[float, float], modes: tuple[complex, ...] = (1.0,)) -> PlaneBoundary:
    """Return the boundary that consists of one closed `PolarCurve` about the origin."""
    return PlaneBoundary(((Side(PolarCurve(0j, axes, modes), "wall"),),))


def ellipse(axes: list[float]) -> Domain:
    """Return the ellipse with these half-axes along x and y."""
    return plane_domain("ellipse", {"axes": axes}, smooth_boundary((axes[0], axes[1])))


def star(radius: Any, key: str) -> Domain:
    """Return the domain r < radius(t). Its boundary is the Fourier series of the radius, which is exact to rounding."""
    expression = Expression(radius if isinstance(radius, str) else repr(real(radius, key)), ("t",), key)
    t = np.linspace(0, math.tau, _SAMPLES + 1)
    values = expression.evaluate(t=t)
    shown = f'{key} = "{expression.text}"'
    usable = np.isfinite(values) & (values > _LEAST_RADIUS * np.abs(np.nan_to_num(values, posinf=0, neginf=0)).max())
    if not usable.all():
        n = int(usable.argmin())
        raise InputError(f"{shown} is {values[n]:.3g} at t = {t[n]:.6g}: it must be positive and finite for every t")
    size = length(values.max(), key)
    if abs(values[-1] - values[0]) > _LARGEST_GAP * size:
        raise InputError(
            f"{shown} is {values[0]:.12g} at t = 0 but {values[-1]:.12g} at t = 2*pi, so the curve does not close. "
            "Give a function of period 2*pi"
        )
    modes = _fourier_modes(values[:-1], _NOISE * size)
    if len(modes) > _MOST_MODES:
        kink = t[np.abs(np.roll(values[:-1], 1) - 2 * values[:-1] + np.roll(values[:-1], -1)).argmax()]
        raise InputError(
            f"{shown} is not smooth near t = {kink:.4g}: it has a corner, a jump or very fine ripples. "
            "Give a boundary with corners as a polygon with arcs, or as a mesh"
        )
    boundary = smooth_boundary((1.0, 1.0), tuple(modes.tolist()))
    return plane_domain("star", {"radius": expression.canonical}, boundary)


def _fourier_modes(values: Floats, noise: float) -> Floats:
    """Return the c with values = Re Σ c[k] exp(ikt), up to the last one that is well above the noise.

    Real and imaginary parts within the noise are set to zero, so that a symmetric curve stays exactly symmetric.
    """
    modes = np.fft.rfft(values) * (2 / len(values))
    modes[0] /= 2
    cosines, sines = (np.where(np.abs(part) > noise, part, 0) for part in (modes.real, modes.imag))
    modes = cosines + 1j * sines
    return modes[: int(np.flatnonzero(np.abs(modes) > 10 * noise).max()) + 1]
