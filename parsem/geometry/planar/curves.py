"""Plane curves, as maps from the parameter interval [0, 1] to the complex numbers.

There are three kinds with one interface: `Arc` (a straight segment or a circular arc), `PolarCurve` (an ellipse or a
star-shaped curve, or a piece of one) and `PolynomialCurve` (a curved edge of a mesh file).
"""

import cmath
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial, chebyshev, legendre
from numpy.typing import ArrayLike

from parsem.arrays import Floats

Points = Floats  # complex: x + iy

# Below this angle, (θ - sin θ) / θ² cancels, and three terms of its series are exact to rounding.
_SMALL_TURN = 1e-2
_POLYNOMIAL_CHORDS = 12  # a heuristic choice, as in `sample_count`
# A Gauss rule on [0, 1] that is exact for the area under a polynomial curve up to degree 24.
_POLYNOMIAL_RULE = (legendre.leggauss(24)[0] + 1) / 2, legendre.leggauss(24)[1] / 2


def cross(first: ArrayLike, second: ArrayLike) -> Floats:
    """Return the cross product x1 y2 - y1 x2 of plane vectors."""
    return (np.conj(first) * second).imag


def segment_distances(points: Points, starts: Points, ends: Points) -> Floats:
    """Return the distances from points to straight segments. The three arrays broadcast."""
    steps, offsets = ends - starts, points - starts
    fractions = (offsets * steps.conj()).real / np.maximum(np.abs(steps) ** 2, 1e-300)
    return np.abs(offsets - fractions.clip(0, 1) * steps)


def as_pairs(points: ArrayLike) -> Floats:
    """Convert complex points (...) to real coordinates (..., 2)."""
    return np.stack([np.real(points), np.imag(points)], axis=-1)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Arc:
    """A circular arc at constant speed, whose tangent turns left by the angle `turn`. It is straight if that is 0."""

    start: complex
    end: complex
    turn: float = 0.0
    closed = False

    @property
    def straight(self) -> bool:
        return self.turn == 0

    @property
    def length(self) -> float:
        return abs(self.end - self.start) / float(np.sinc(self.turn / math.tau))

    @property
    def area(self) -> float:
        """Return ½ ∫ (x dy - y dx): the triangle with the origin, plus the circular segment L² (θ - sin θ) / 2θ²."""
        turn = self.turn
        if abs(turn) > _SMALL_TURN:
            segment = (turn - math.sin(turn)) / turn**2
        else:
            segment = turn / 6 - turn**3 / 120 + turn**5 / 5040
        return (float(cross(self.start, self.end - self.start)) + self.length**2 * segment) / 2

    def at(self, u: ArrayLike) -> Points:
        """Return the points at parameters u."""
        u = np.asarray(u, dtype=float)
        if self.turn:
            # Unlike centre + radius * exp(it), this keeps its digits when the centre is far away.
            half = self.turn / 2
            u = np.sin(half * u) / math.sin(half) * np.exp(1j * half * (u - 1))
        return self.start + (self.end - self.start) * u

    def at_even_speed(self, u: Floats) -> Points:
        """Return the points at fractions u of the arc length."""
        return self.at(u)

    def velocity(self, u: ArrayLike) -> Points:
        """Return the derivative of `at`."""
        chord = self.end - self.start
        return self.length * chord / abs(chord) * np.exp(1j * self.turn * (np.asarray(u) - 0.5))

    def locate(self, point: complex) -> float:
        """Return the parameter of a point on the curve."""
        ratio = (point - self.start) / (self.end - self.start)
        if self.straight:
            return ratio.real
        half = self.turn / 2
        return 0.5 + cmath.phase(cmath.exp(-1j * half) + 2j * math.sin(half) * ratio) / self.turn

    def between(self, first: float, last: float) -> "Arc":
        """Return the piece between two parameters. It runs backwards if last < first."""
        ends = [self.end if u == 1 else complex(self.at(u)) for u in (first, last)]
        return Arc(ends[0], ends[1], self.turn * (last - first))

    def shifted(self, offset: complex) -> "Arc":
        return Arc(self.start + offset, self.end + offset, self.turn)


@dataclass(frozen=True)
class PolarCurve:
    """The curve center + r(t) (a cos t + i b sin t) for t from `first` to `last`.

    Here (a, b) = `axes` and r(t) = Re Σ modes[k] exp(ikt). An ellipse has r = 1, and a star has a = b = 1.
    """

    center: complex
    axes: tuple[float, float]
    modes: tuple[complex, ...] = (1.0,)
    first: float = 0.0
    last: float = math.tau
    straight = False

    @property
    def closed(self) -> bool:
        return abs(self.last - self.first) > math.tau - 1e-14

    @property
    def start(self) -> complex:
        return complex(self.at(0))

    @property
    def end(self) -> complex:
        return complex(self.at(1))

    @cached_property
    def length(self) -> float:
        u, weights = self._quadrature()
        return float(np.abs(self.velocity(u)) @ weights)

    @property
    def area(self) -> float:
        """Return ½ ∫ (x dy - y dx)."""
        u, weights = self._quadrature()
        return float(cross(self.at(u), self.velocity(u)) @ weights) / 2

    def at(self, u: ArrayLike) -> Points:
        """Return the points at parameters u."""
        t = self._angle(u)
        return self.center + self._radius(t, 0) * self._ellipse(t)

    def at_even_speed(self, u: Floats) -> Points:
        """Return the points at about the fractions u of the arc length.

        The change of parameter is a cubic, not the exact one, so that the curve stays as smooth as it was.
        """
        return self.at(u + u * (1 - u) * self._speed_correction(u))

    def velocity(self, u: ArrayLike) -> Points:
        """Return the derivative of `at`."""
        t = self._angle(u)
        rate = self._radius(t, 1) * self._ellipse(t) + self._radius(t, 0) * self._ellipse(t + math.pi / 2)
        return rate * (self.last - self.first)

    def locate(self, point: complex) -> float:
        """Return the parameter of a point on the curve."""
        offset = point - self.center
        t = math.atan2(offset.imag / self.axes[1], offset.real / self.axes[0])
        return 0.5 + math.remainder(t - (self.first + self.last) / 2, math.tau) / (self.last - self.first)

    def between(self, first: float, last: float) -> "PolarCurve":
        """Return the piece between two parameters. It runs backwards if last < first."""
        return replace(self, first=float(self._angle(first)), last=float(self._angle(last)))

    def shifted(self, offset: complex) -> "PolarCurve":
        return replace(self, center=self.center + offset)

    @cached_property
    def _speed_correction(self) -> Polynomial:
        """Fit the linear c for which u ≈ s + s (1 - s) c(s), where s is the fraction of the arc length."""
        u = np.linspace(0, 1, 33)
        s = np.concatenate([[0], np.cumsum(np.abs(np.diff(self.at(u))))])
        s /= s[-1]
        bubble = s * (1 - s)
        line = Polynomial(np.linalg.lstsq(np.stack([bubble, bubble * s], axis=1), u - s, rcond=None)[0])
        return line / max(1, -2 * line(0), 2 * line(1))  # keeps du/ds ≥ 1/2 at both ends

    def _angle(self, u: ArrayLike) -> Floats:
        return self.first + (self.last - self.first) * np.asarray(u, dtype=float)

    def _ellipse(self, t: Floats) -> Points:
        return self.axes[0] * np.cos(t) + 1j * self.axes[1] * np.sin(t)

    def _radius(self, t: Floats, derivative: int) -> Floats:
        modes = np.array(self.modes)
        orders = np.flatnonzero(modes)
        return (np.exp(1j * t[..., None] * orders) @ (modes[orders] * (1j * orders) ** derivative)).real

    def _quadrature(self) -> tuple[Floats, Floats]:
        """Return a composite 16-point Gauss rule on [0, 1], with a generous number of panels per Fourier mode."""
        panels = min(2048, 16 + 32 * len(self.modes) + 8 * int(max(self.axes) / min(self.axes)))
        x, weights = legendre.leggauss(16)
        return ((np.arange(panels)[:, None] + (x + 1) / 2) / panels).ravel(), np.tile(weights / 2 / panels, panels)


@dataclass(frozen=True)
class PolynomialCurve:
    """The chord from `start` to `end`, plus the polynomial Σ bulge[k] T_k(2u - 1), which vanishes at both ends."""

    start: complex
    end: complex
    bulge: tuple[complex, ...]
    closed = False
    straight = False

    @classmethod
    def through(cls, points: Points, u: Floats | None = None) -> "PolynomialCurve":
        """Interpolate points at parameters from 0 to 1, by default equally spaced."""
        u = np.linspace(0, 1, len(points)) if u is None else u
        start, end = complex(points[0]), complex(points[-1])
        bulge = np.linalg.solve(chebyshev.chebvander(2 * u - 1, len(u) - 1), points - start - (end - start) * u)
        return cls(start, end, tuple(bulge.tolist()))

    @cached_property
    def length(self) -> float:
        u, weights = _POLYNOMIAL_RULE
        return float(np.abs(self.velocity(u)) @ weights)

    @property
    def area(self) -> float:
        """Return ½ ∫ (x dy - y dx)."""
        u, weights = _POLYNOMIAL_RULE
        return float(cross(self.at(u), self.velocity(u)) @ weights) / 2

    def at(self, u: ArrayLike) -> Points:
        """Return the points at parameters u."""
        u = np.asarray(u, dtype=float)
        return self.start + ((self.end - self.start) * u + chebyshev.chebval(2 * u - 1, self.bulge))

    def at_even_speed(self, u: Floats) -> Points:
        """Return the points at parameters u, since the edge of a valid cell has a nearly even speed as it is."""
        return self.at(u)

    def velocity(self, u: ArrayLike) -> Points:
        """Return the derivative of `at`."""
        return self.end - self.start + 2 * chebyshev.chebval(2 * np.asarray(u) - 1, self._slope)

    def locate(self, point: complex) -> float:
        """Return the parameter of a point on the curve, by Gauss-Newton steps from the nearest sample."""
        samples = np.linspace(0, 1, _POLYNOMIAL_CHORDS + 1)
        u = float(samples[np.abs(self.at(samples) - point).argmin()])
        for _ in range(6):
            u = min(max(u + float(((point - self.at(u)) / self.velocity(u)).real), 0.0), 1.0)
        return u

    def between(self, first: float, last: float) -> "PolynomialCurve":
        """Return the piece between two parameters. It runs backwards if last < first."""
        u = (chebyshev.chebpts2(len(self.bulge)) + 1) / 2
        return self.through(self.at(first + (last - first) * u), u)

    def shifted(self, offset: complex) -> "PolynomialCurve":
        return replace(self, start=self.start + offset, end=self.end + offset)

    @cached_property
    def _slope(self) -> Points:
        return chebyshev.chebder(self.bulge)


Curve = Arc | PolarCurve | PolynomialCurve


def sample_count(curve: Curve) -> int:
    """Return how many chords follow a curve closely enough for searching and drawing.

    The numbers are heuristic. They guide the mesher's choices, while the patches always follow the exact curve.
    """
    if isinstance(curve, Arc):
        return 1 if curve.straight else 48
    if isinstance(curve, PolynomialCurve):
        return _POLYNOMIAL_CHORDS
    return min(2048, 192 + 16 * len(curve.modes) + 16 * int(max(curve.axes) / min(curve.axes)))


def polyline(curve: Curve) -> Points:
    """Return the ends of the `sample_count` chords of a curve."""
    return curve.at(np.linspace(0, 1, sample_count(curve) + 1))
