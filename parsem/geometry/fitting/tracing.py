"""The zero set of a smooth function as curves, by predictor-corrector continuation from seed points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats
from parsem.geometry.fitting.piecewise_curve import PIECE_NODES, PiecewiseCurve
from parsem.geometry.planar.curves import Points, cross

LevelFunction = Callable[[Points], Floats]

LARGEST_TURN = 0.12  # of one step, in radians; see `PIECE_DEGREE`
LONGEST_STEP = 1 / 16  # of the box's diagonal
SHORTEST_STEP = 1e-10  # likewise; a curve ends where it needs a shorter one, as at a cusp
MOST_STEPS = 6000
# A piece is halved, up to so many times, while its last coefficients exceed this share of the coordinates.
MOST_HALVINGS = 4
ROUNDING = 1e-15


@dataclass(frozen=True)
class Box:
    """The rectangle in which curves are traced."""

    low: complex
    high: complex

    @property
    def diagonal(self) -> float:
        return abs(self.high - self.low)

    def holds(self, point: complex) -> bool:
        return self.low.real <= point.real <= self.high.real and self.low.imag <= point.imag <= self.high.imag


def trace_zero_set(
    function: LevelFunction, seeds: Points, scales: Floats, box: Box, known: list[PiecewiseCurve]
) -> list[PiecewiseCurve]:
    """Return the curves through the seeds that are not among the known ones.

    Each seed lies within its scale of the zero set, and the function is nearly linear that far.
    """
    with np.errstate(all="ignore"):
        normals = _normals(function, seeds, scales)
        points = _projected(function, seeds, normals, scales)
        usable = np.abs(points - seeds) <= 2 * scales
        points, scales = points[usable], scales[usable]
        waiting = _are_new(points, _normals(function, points, scales), known, box)
        curves = []
        while waiting.any():
            seed = int(waiting.argmax())
            waiting[seed] = False
            if (curve := _trace(function, complex(points[seed]), float(scales[seed]), box)) is not None:
                curves.append(curve)
                waiting &= _are_new(points, _normals(function, points, scales), [curve], box)
    return curves


def _are_new(points: Points, normals: Points, curves: list[PiecewiseCurve], box: Box) -> Floats:
    """Tell which points of a zero set do not lie on a curve that runs the same way there."""
    is_new = np.isfinite(normals)
    for curve in curves:
        if not is_new.any():
            break
        feet = curve.nearest(points)
        is_on = np.abs(curve.at(feet) - points) < 1e-12 * (box.diagonal + abs(box.low))
        is_new &= ~(is_on & (np.abs(cross(1j * normals, curve.at(feet, 1))) < 1e-2))
    return is_new


def _normals(function: LevelFunction, points: Points, scales: Floats | float) -> Points:
    """Return the unit gradients, by central differences."""
    steps = 1e-3 * np.asarray(scales)
    values = function(np.stack([points + direction * steps for direction in (1, -1, 1j, -1j)]))
    gradients = values[0] - values[1] + 1j * (values[2] - values[3])
    return gradients / np.abs(gradients)


def _projected(function: LevelFunction, points: Points, normals: Points, scales: Floats | float) -> Points:
    """Move points along their normals onto the zero set, by Newton's method. Where that fails the result is NaN."""
    step = 1e-4 * np.asarray(scales) * normals
    for _ in range(12):
        here, ahead, behind = function(np.stack([points, points + step, points - step]))
        shift = np.where(here == 0, 0, 2 * here / (ahead - behind))
        points = points - shift * step
        if not (np.abs(shift) > 1e-8).any():
            break
    return np.where(np.abs(shift) < 1e-2, points, np.nan)


def _trace(function: LevelFunction, seed: complex, scale: float, box: Box) -> PiecewiseCurve | None:
    """Follow the zero set from a point on it, both ways, until it closes, leaves the box or stops being smooth."""
    tangent = 1j * complex(_normals(function, np.array(seed), scale))
    ends = seed + box.diagonal * tangent * np.linspace(-1, 1, 65)
    ends = _projected(function, ends, np.full(len(ends), -1j * tangent), box.diagonal)
    if np.isfinite(ends).all() and _is_line(ends, box):
        return PiecewiseCurve.straight(ends[0], ends[-1])
    forward, is_closed = _march(function, seed, tangent, scale, box)
    backward = [seed] if is_closed else _march(function, seed, -tangent, scale, box)[0]
    knots = np.array(backward[:0:-1] + forward)
    if len(knots) < 2:
        return None
    for _ in range(MOST_HALVINGS):
        curve = _through_knots(function, knots, is_closed)
        rounding = ROUNDING * (box.diagonal + abs(box.low))
        rough = np.flatnonzero(np.abs(curve.series[:, -2:]).max(axis=1) > rounding)
        if not len(rough) or len(knots) > MOST_STEPS:
            break
        middles, chords = curve.at((curve.knots[rough] + curve.knots[rough + 1]) / 2), np.diff(knots)[rough]
        better = _projected(function, middles, 1j * chords / np.abs(chords), np.abs(chords))
        knots = np.insert(knots, rough + 1, np.where(np.isfinite(better), better, middles))
    return curve


def _through_knots(function: LevelFunction, knots: Points, is_closed: bool) -> PiecewiseCurve:
    """Return the zero set as one polynomial piece over each chord between neighbouring points on it."""
    chords = np.diff(knots)[:, None]
    guesses = knots[:-1, None] + chords * (PIECE_NODES + 1) / 2
    points = _projected(function, guesses, 1j * chords / np.abs(chords), np.abs(chords))
    points[:, 0], points[:, -1] = knots[:-1], knots[1:]
    # At a crossing of the zero set with itself the projection can fail, at a point that is then left on the chord.
    return PiecewiseCurve.through(np.where(np.abs(points - guesses) < np.abs(chords), points, guesses), is_closed)


def _is_line(points: Points, box: Box) -> bool:
    chord = points[-1] - points[0]
    offsets = np.abs(cross(chord / abs(chord), points - points[0]))
    return bool(offsets.max() <= 4e-15 * (box.diagonal + abs(box.low)))


def _march(function: LevelFunction, seed: complex, tangent: complex, scale: float, box: Box) -> tuple[list, bool]:
    """Return the knots from the seed on in one direction, and whether they came back to it."""
    knots, step = [seed], min(scale, LONGEST_STEP * box.diagonal) / 4
    while box.holds(here := knots[-1]) and step > SHORTEST_STEP * box.diagonal and len(knots) < MOST_STEPS:
        home = (seed - here) / tangent
        if len(knots) > 8 and 0 < home.real <= 1.3 * step and abs(home.imag) < LARGEST_TURN * home.real:
            return [*knots, seed], True
        point = complex(_projected(function, np.array(here + step * tangent), np.array(1j * tangent), step))
        heading = 1j * complex(_normals(function, np.array(point), step))
        heading *= np.sign((heading / tangent).real)
        turn, drift = abs(np.angle(heading / tangent)), abs(point - here - step * tangent) / step
        if turn < LARGEST_TURN and drift < 0.7 * LARGEST_TURN:
            knots.append(point)
            tangent = heading
            step = min(step * min(1.5, 0.8 * LARGEST_TURN / (turn + 1e-9)), LONGEST_STEP * box.diagonal)
        else:
            step /= 2
    return knots, False
