"""How a potential behaves at a singular point, and whether the operator is defined there.

Let V ≈ c t^(−α) at the distance t from the point. The operator is that of the form ∫|∇u|² + Vu² (the Friedrichs
extension), and there are three cases.

- V is integrable: α < 1 on a line, or α < 2 at a centre. The condition at the point is kept.
- Hardy's inequality bounds V: it is positive, or the point is a Dirichlet end or a centre and t²V ≥ −(d − 2)²/4 in
  the limit. Eigenfunctions then behave as t^s, with s(s + d − 2) = t²V, so on a line they vanish at the point.
- Otherwise the form is not bounded below, and the potential is refused.

The mesh is graded geometrically into the point, and ends with a *tip* of width h. The tip has no polynomial basis. It
stands for the regular solution, through its logarithmic derivative s = h u'(h)/u(h), so the slow convergence of
grading at a strong pole does not matter. Each side of a point is treated alone.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from parsem.arrays import Bools, Floats
from parsem.methods.separable.coordinates import EPS
from parsem.methods.separable.potential.pole_series import NoisySamples, PoleSeries, fit_series
from parsem.methods.separable.potential.shifted_formula import ShiftedFormula, shift_to_pole
from parsem.methods.separable.potential.survey import Spans, Survey
from parsem.methods.separable.potential.term import PotentialTerm

# Distances as shares of the length. A tip is no wider than the smallest cell of a cover, so it holds no feature that
# could be seen. It is no narrower than DEEPEST, at which the entries of the matrices are still far from overflow.
WIDEST_TIP = 2.0**-47
DEEPEST = 2.0**-150
# Heuristic choices. Singular points closer than POLE_SEPARATION are one: rounding makes false ones near a pole.
# Values are used while their relative noise is below NOISIEST. A tip that must be wider than ROUGHEST_TIP is not made.
POLE_SEPARATION = 1e-6
NOISIEST = 1e-4
ROUGHEST_TIP = 1e-5
SAMPLES_PER_OCTAVE = 4
# The tip is deepened until its error, weighed as for a state of this least length, is below TIP_TARGET.
SHORTEST_STATE = 2.0**-20
TIP_TARGET = 1e-14
# Safety factors: on the measured noise, and on the change of the exponent over the last octaves.
NOISE_SAFETY = 4
DRIFT_SAFETY = 10

_NO_POWER_LAW = "is unbounded and follows no power law towards {place}, so the operator is not defined there."
_NOISE_NODES = chebyshev.chebpts1(32)
_NOISE_FILTER = np.linalg.qr(chebyshev.chebvander(_NOISE_NODES, 31))[0][:, 20:]  # keeps the degrees from 20 up


def regular_exponent(strength: Floats | float, dimension: int) -> Floats:
    """Return the larger root s of s(s + d − 2) = t²V. A strength below Hardy's bound counts as the bound."""
    half = (dimension - 2) / 2
    return np.sqrt(np.maximum(half**2 + strength, 0)) - half


@dataclass(frozen=True)
class Tip:
    """The interval of width h next to a pole. All its numbers are dimensionless."""

    direction: int  # +1 if it lies above the pole, −1 if below
    vanishes: bool  # every function of finite energy is zero at the pole; false at a centre, where it is left free
    log_derivative: float  # s at the angular order 0. For an integrable pole on a line it is h∫V.
    error: float  # of s
    strength: float  # h²V(h)
    is_doubtful: bool  # even the narrowest tip misses `TIP_TARGET`


@dataclass(frozen=True)
class PoleSide:
    """One side of a singular point."""

    position: float
    width: float  # of the tip
    tip: Tip
    series: ShiftedFormula | PoleSeries | None  # stands in for the potential between the tip and its own radius

    @property
    def extent(self) -> float:
        """The distance within which the potential itself is not evaluated."""
        return self.series.radius if self.series else self.width


def looks_singular(term: PotentialTerm, spans: Spans) -> Bools:
    """Return for each span whether the values, on either side, grow towards it at least as a logarithm does."""
    coordinate, middles = term.coordinate, (spans.low + spans.high) / 2
    unit = np.maximum(spans.high - spans.low, np.maximum(np.spacing(np.abs(middles)), WIDEST_TIP * coordinate.length))
    is_singular = np.zeros(len(middles), bool)
    for direction in (-1, 1):
        positions = middles[:, None] + direction * unit[:, None] * [4, 64, 1024]
        is_inside = ((coordinate.low < positions) & (positions < coordinate.high)).all(axis=1)
        values = term(positions[is_inside])
        with np.errstate(invalid="ignore"):
            inner, outer = np.diff(values).T
            grows = (np.sign(inner) == np.sign(outer)) & (np.abs(inner) > 0.6 * np.abs(outer))
        is_singular[is_inside] |= grows & (np.abs(outer) > 1e3 * EPS * np.abs(values[:, 2])) | ~(
            np.abs(values[:, 0]) < term.ceiling
        )
    return is_singular


def analyse_poles(term: PotentialTerm, survey: Survey, candidates: Spans, is_dirichlet: Bools) -> list[PoleSide]:
    """Locate the singular point in each candidate span, and analyse its sides. They are returned in ascending order.

    `is_dirichlet` says for each end whether it has that condition for every sigma.
    """
    coordinate = term.coordinate
    spans = candidates.merged(POLE_SEPARATION * coordinate.length)
    positions = [_locate(term, low, high) for low, high in zip(spans.low.tolist(), spans.high.tolist(), strict=True)]
    limits = [coordinate.low, *positions, coordinate.high]
    sides = []
    for before, position, after in zip(limits, positions, limits[2:], strict=False):
        is_pinned = any(position == coordinate.end(side) and is_dirichlet[side] for side in (0, 1))
        for direction, room in ((-1, position - before), (1, after - position)):
            if room > 0:
                # The radius is a power of two, so that the positions at the octaves are exact.
                radius = 2.0 ** math.floor(math.log2(min(room / 4, coordinate.length / 16)))
                sides.append(_analyse_side(term, survey, position, direction, radius, is_pinned))
    return [side for side in sides if side is not None]


def _locate(term: PotentialTerm, low: float, high: float) -> float:
    """Return the position of the pole in a span: an end, zero, or the middle of the place where |V| is largest."""
    for special in (term.coordinate.low, term.coordinate.high, 0.0):
        if low <= special <= high:
            return special

    def heights(positions: Floats) -> Floats:
        return np.minimum(np.nan_to_num(np.abs(term(positions)), nan=np.inf), term.ceiling)

    peak, outside = low, np.array([low, high])
    for _ in range(10):
        positions = np.linspace(low, high, 65)
        best = int(np.argmax(heights(positions)))
        peak, low, high = positions[best], positions[max(best - 1, 0)], positions[min(best + 1, 64)]
    # A denominator such as 1 − cos(x − a) rounds to zero on a whole interval, whose middle is the pole.
    inside = np.array([peak, peak])
    if heights(inside)[0] == term.ceiling:
        for _ in range(40):
            middles = (inside + outside) / 2
            is_peak = heights(middles) == term.ceiling
            inside, outside = np.where(is_peak, middles, inside), np.where(is_peak, outside, middles)
    return float(inside.mean())


def _analyse_side(
    term: PotentialTerm, survey: Survey, position: float, direction: int, radius: float, is_pinned: bool
) -> PoleSide | None:
    """Return the tip and series of one side; None if it is better cut into pieces like any other potential.

    That is so for a barrier that reaches the ceiling, and for a potential that is rough at all distances.
    """
    length = term.coordinate.length
    distances, noise = _usable_octaves(term, position, direction, radius)
    if len(distances) < 4:
        _check_rough(term, position, direction)
        return None
    if term(np.array([position + direction * distances[-1]]))[0] > 1e-6 * term.ceiling:
        return None

    series = None
    if distances[-1] > 2 * DEEPEST * length:
        series = _continuation(term, survey, position, direction, distances, noise)
    if series is not None:
        distances = _octaves(series.radius / 2, DEEPEST * length)
        values, noise = series(distances), series.uncertainty(distances)
    elif distances[-1] > ROUGHEST_TIP * length:
        _check_rough(term, position, direction)
        return None
    else:
        values = term(position + direction * distances)
    width, tip = _tip(term, position, direction, NoisySamples(distances, values, noise), is_pinned)
    return PoleSide(position, width, tip, series)


def _check_rough(term: PotentialTerm, position: float, direction: int) -> None:
    """Refuse a potential that is rough at all distances from a point, if its negative part is not integrable."""
    length = term.coordinate.length
    distances = max(1e-12 * length, 1e3 * np.spacing(abs(position))) * (3 + _NOISE_NODES)
    if (term(position + direction * distances) * distances * length < -1).any():
        raise term.refusal(position, _NO_POWER_LAW)


def _usable_octaves(term: PotentialTerm, position: float, direction: int, radius: float) -> tuple[Floats, Floats]:
    """Return the distances radius/2^j down to the last at which the values can be trusted, and their noise.

    The noise is what a polynomial leaves on a short window, plus the effect of the pole being off by an ulp.
    """
    length, ulp = term.coordinate.length, float(np.spacing(abs(position)))
    nearest = max(DEEPEST * length, NOISE_SAFETY * ulp / NOISIEST)
    distances = _octaves(radius, nearest)
    window = 1 + (1 + _NOISE_NODES) / 32
    noises: list[float] = []
    for start in range(0, len(distances), 4):  # in steps, since a Python function may fail further in
        some = distances[start : start + 4]
        values = term(position + direction * some[:, None] * window)
        with np.errstate(invalid="ignore"):
            size = np.abs(values).max(axis=1) + length**-2
            measured = np.abs((values - values[:, :1]) @ _NOISE_FILTER @ _NOISE_FILTER.T).max(axis=1)
            slope = np.ptp(values, axis=1) * 16 / some
            noises += (NOISE_SAFETY * (measured + slope * ulp + 2 * EPS * size)).tolist()
            is_lost = ~(measured < NOISIEST * size)
        # One noisy octave among quiet ones holds a jump. Noise that has begun goes on.
        is_lost = np.logical_and.accumulate(is_lost[::-1])[::-1] & (is_lost.sum() > 1)
        is_lost |= ~np.isfinite(values).all(axis=1)
        is_lost |= np.r_[False, values.min(axis=1)[:-1] >= term.ceiling]
        if is_lost.any():
            del noises[start + int(np.argmax(is_lost)) :]
            break
    return distances[: len(noises)], np.array(noises)


def _continuation(
    term: PotentialTerm, survey: Survey, position: float, direction: int, octaves: Floats, noise: Floats
) -> ShiftedFormula | PoleSeries | None:
    """Return the potential as a function of the offset: its expression shifted, or else a series fitted to samples.

    Either is checked against the survey's samples between the usable octaves.
    """
    # An octave that holds a jump is not noisier than both of the next two.
    noise = np.minimum(noise, 4 * np.maximum(np.r_[noise[1:], np.inf], np.r_[noise[2:], np.inf, np.inf]))

    def with_noise(distances: Floats, values: Floats) -> NoisySamples:
        inner = np.searchsorted(-octaves, -distances).clip(1, len(octaves) - 1)
        return NoisySamples(distances, values, np.maximum(noise[inner], noise[inner - 1]))

    nominal = octaves[0] * 2.0 ** (-np.arange(SAMPLES_PER_OCTAVE * (len(octaves) - 1) + 1) / SAMPLES_PER_OCTAVE)
    positions = position + direction * nominal
    surveyed = direction * (survey.positions - position)
    is_near = (octaves[-1] <= surveyed) & (surveyed <= octaves[0])
    samples = with_noise(direction * (positions - position), term(positions))
    others = with_noise(surveyed[is_near], survey.values[is_near])
    if not np.isfinite(samples.values).all():
        return None
    all_octaves = _octaves(octaves[0], DEEPEST * term.coordinate.length)
    shifted = shift_to_pole(term, position, direction, all_octaves, others)
    return shifted or fit_series(samples, others, SAMPLES_PER_OCTAVE)


def _octaves(largest: float, smallest: float) -> Floats:
    return largest * 2.0 ** -np.arange(max(math.log2(largest / smallest), 0))


def _tip(
    term: PotentialTerm, position: float, direction: int, octaves: NoisySamples, is_pinned: bool
) -> tuple[float, Tip]:
    """Classify a pole by its deepest octaves, and return the widest tip that is accurate, with its width."""
    coordinate, length = term.coordinate, term.coordinate.length
    is_centre = coordinate.has_origin and position == 0
    dimension = coordinate.dimension if is_centre else 1
    distances, values = octaves.distances[:-1], octaves.values[:-1]
    strengths, strength_noise = distances**2 * values, distances**2 * octaves.noise[:-1]

    # The exponent α between each octave and the next, its limit, and how well that is known.
    with np.errstate(divide="ignore", invalid="ignore"):
        exponents = np.log2(octaves.values[1:] / values)
        exponent_noise = 4 * octaves.noise[-1] / abs(octaves.values[-1])
    last = exponents[-9:] if len(exponents) > 60 else exponents[-3:]
    if np.abs(strengths / distances)[-3:].max() * length <= TIP_TARGET:  # ∫V is negligible, whatever its form
        last, exponent_noise = np.clip(np.nan_to_num(last), -1, 0.75), 0.0
    elif not np.ptp(last) < 0.1 + 10 * exponent_noise:
        raise term.refusal(position, _NO_POWER_LAW)
    exponent, drift = float(last[-1]), float(np.ptp(last) + exponent_noise)
    exponent = next((whole for whole in (1, 2) if abs(exponent - whole) <= max(drift, 1e-12)), exponent)
    exponents = np.nan_to_num(exponents, nan=0.0, posinf=0.0, neginf=0.0)

    hardy_bound = -((dimension - 2) ** 2) / 4
    strengths = np.where(np.abs(strengths - hardy_bound) <= strength_noise, hardy_bound, strengths)
    is_integrable = exponent < min(dimension, 2)
    if not is_integrable and strengths[-1] < 0:
        _check_attraction(term, position, exponent, strengths[-1], hardy_bound, is_pinned or is_centre)

    if is_integrable and not is_pinned and abs(strengths[-1]) < 0.01 * (dimension - exponent):
        # To first order in V, s = h^(2−d) ∫V t^(d−1) dt. The second order, about s², counts as an error.
        gap = dimension - exponent
        log_derivatives = strengths / gap
        relative = (np.abs(exponents - exponent) + DRIFT_SAFETY * drift) / gap
        errors = np.abs(log_derivatives) * relative + 2 * strength_noise / gap + log_derivatives**2 / (2 - exponent)
    else:
        # For α = 2 the power t^s solves the equation. Otherwise the change of t²V within the tip is an error.
        is_integrable = False
        log_derivatives = regular_exponent(strengths, dimension)
        limit = strengths[-1] if exponent == 2 else 0.0
        noisy = strengths + strength_noise * (strengths != hardy_bound)
        errors = sum(np.abs(log_derivatives - regular_exponent(other, dimension)) for other in (limit, noisy))
        errors = np.minimum(errors, np.abs(log_derivatives) / 2 + 0.25)  # a steep barrier stays a barrier

    # An error δs shifts an eigenvalue by δs h^(d−2) u(h)², and u grows as t^s.
    power = 2 * np.where(is_integrable, 0, np.minimum(log_derivatives, 1)) + dimension - 2
    shares = distances / length
    weights = np.where(power < 0, shares, np.minimum(shares / SHORTEST_STATE, 1)) ** power
    accurate = np.flatnonzero((shares <= WIDEST_TIP) & (errors * weights <= TIP_TARGET))
    chosen = accurate[0] if len(accurate) else -1
    log_derivative, error, strength = (float(each[chosen]) for each in (log_derivatives, errors, strengths))
    return float(distances[chosen]), Tip(
        direction, not is_integrable and not is_centre, log_derivative, error, strength, not len(accurate)
    )


def _check_attraction(
    term: PotentialTerm, position: float, exponent: float, strength: float, bound: float, has_hardy: bool
) -> None:
    """Refuse an attractive pole that is not integrable, unless Hardy's inequality bounds it."""
    cause = "leaves the operator unbounded below: at the distance t from {place} it falls "
    if exponent > 2:
        cause += f"like -1/t^{exponent:.3g}, which is faster than -1/t^2."
    elif not has_hardy:
        is_end = position in (term.coordinate.low, term.coordinate.high)
        cause += f"like -1/t^{exponent:.3g}, which is not integrable. "
        cause += 'Make that end "dirichlet"' if is_end else "Put a Dirichlet end there"
        cause += ", or soften the pole, as in -1/sqrt(t^2 + 0.01)."
    elif strength < bound:
        cause += f"like {strength:.6g}/t^2, and Hardy's inequality allows no less than {bound + 0.0:g}/t^2."
    else:
        return
    raise term.refusal(position, cause)
