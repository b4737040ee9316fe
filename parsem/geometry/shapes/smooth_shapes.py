"""The ellipse, and star-shaped domains given by a radius for each polar angle."""

import math
from typing import Any

import numpy as np

from parsem.errors import InputError
from parsem.geometry.domain import Domain
from parsem.geometry.keys import length
from parsem.geometry.planar.curves import PolarCurve
from parsem.geometry.planar.plane_boundary import PlaneBoundary, Side
from parsem.geometry.plane_domain import plane_domain
from parsem.problem.expression import Expression
from parsem.problem.values import real

_SAMPLES = 8192


def smooth_boundary(axes: tuple[float, float], modes: tuple[complex, ...] = (1.0,)) -> PlaneBoundary:
    return PlaneBoundary(((Side(PolarCurve(0j, axes, modes), "wall"),),))


def ellipse(axes: list[float]) -> Domain:
    return plane_domain("ellipse", {"axes": axes}, smooth_boundary((axes[0], axes[1])))


def star(radius: Any, key: str) -> Domain:
    """The curve is the radius's Fourier series, to rounding."""
    expression = Expression(radius if isinstance(radius, str) else repr(real(radius, key)), ("t",), key)
    t = np.linspace(0, math.tau, _SAMPLES + 1)
    values = expression.evaluate(t=t)
    shown = f'{key} = "{expression.text}"'
    usable = np.isfinite(values) & (values > 1e-9 * np.abs(np.nan_to_num(values, posinf=0, neginf=0)).max())
    if not usable.all():
        n = int(usable.argmin())
        raise InputError(f"{shown} is {values[n]:.3g} at t = {t[n]:.6g}: it must be positive and finite for every t")
    size = length(values.max(), key)
    if abs(values[-1] - values[0]) > 1e-12 * size:
        raise InputError(
            f"{shown} is {values[0]:.12g} at t = 0 but {values[-1]:.12g} at t = 2*pi, so the curve does not close. "
            "Give a function of period 2*pi"
        )
    spectrum = np.fft.rfft(values[:-1]) * (2 / _SAMPLES)
    spectrum[0] /= 2
    noise = 3e-16 * size
    modes = np.where(np.abs(spectrum.real) > noise, spectrum.real, 0) + 1j * np.where(
        np.abs(spectrum.imag) > noise, spectrum.imag, 0
    )
    count = int(np.flatnonzero(np.abs(modes) > 10 * noise).max()) + 1
    if count > _SAMPLES // 8:
        kink = t[np.abs(np.roll(values[:-1], 1) - 2 * values[:-1] + np.roll(values[:-1], -1)).argmax()]
        raise InputError(
            f"{shown} is not smooth near t = {kink:.4g}: it has a corner, a jump or very fine ripples. "
            "Give a boundary with corners as a polygon with arcs, or as a mesh"
        )
    boundary = smooth_boundary((1.0, 1.0), tuple(modes[:count].tolist()))
    return plane_domain("star", {"radius": expression.canonical}, boundary)
