"""A potential of one variable, cut into pieces on which it is smooth.

The ends of the pieces are the breakpoints, the cells of a grid, and the jumps, kinks and poles that the survey shows.
Between them `polynomial_pieces` bisects. Whatever cannot be resolved becomes a *defect*: a bound on the difference
between the true potential and the one that is solved, which the error estimate takes in.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parsem.arrays import Bools, Floats
from parsem.features.formula import Formula
from parsem.methods.separable.coordinates import EPS, RobinPair
from parsem.methods.separable.potential.pieces import NO_POLE, Pieces
from parsem.methods.separable.potential.poles import PoleSide, analyse_poles, looks_singular
from parsem.methods.separable.potential.polynomial_pieces import PolynomialFitter
from parsem.methods.separable.potential.survey import Spans, Survey, survey
from parsem.methods.separable.potential.term import PotentialTerm
from parsem.numerics.weyl import bulk_count
from parsem.problem.grid import GridField

# The Legendre coefficients of t^(−α) on [h, 2h] fall by 3 + √8 per degree, so they reach rounding at this one.
OCTAVE_DEGREE = 20
# Confining a state to the distance t from a pole costs about this many 1/t². Any value above Hardy's 1/4 keeps the
# sum with the potential bounded below. It only guides the mesh and the search.
CONFINEMENT = 0.3
# An undefined stretch between values above this many 1/L² is an overflow inside a wall, such as inf − inf.
WALL = 1e40
# Bisection that ends in pieces thinner than this share of the length has met a jump or a singular point.
SLIVER = 1e-12
# A fit is rough if its mean defect exceeds this share of the energy scale. It selects the advice only.
ROUGH = 1e-11

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


@dataclass(frozen=True)
class PiecewiseFit:
    pieces: Pieces  # ascending, covering the coordinate
    is_rough: bool = False  # its defects are well above rounding

    @property
    def term(self) -> PotentialTerm:
        return self.pieces.term

    @cached_property
    def base_energy(self) -> float:
        """The least value of the potential, unless that is in a well too narrow to hold a state so deep.

        With m the median of V and A = ∫max(m − V, 0), no eigenvalue on a line is below m − A(A + 2/L).
        """
        values, weights = self._samples
        order = np.argsort(values)
        median = values[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]]
        area = np.maximum(median - values, 0) @ weights
        return float(max(values.min(), median - area * (area + 2 / self.term.coordinate.length)))

    def semiclassical_count(self, energy: float) -> float:
        """Return Weyl's estimate of the number of eigenvalues below an energy, on a line or at the order 0."""
        values, weights = self._samples
        return bulk_count(energy - values, weights, 1)

    def conditions(self, robin: RobinPair) -> RobinPair:
        """Return the conditions in force: a pole that makes every state vanish turns its end into a Dirichlet end."""
        pieces = self.pieces
        vanishes = [pieces.is_tip[end] and pieces.tip(end).vanishes for end in (0, -1)]
        return np.inf if vanishes[0] else robin[0], np.inf if vanishes[1] else robin[1]

    @cached_property
    def _samples(self) -> tuple[Floats, Floats]:
        """The potential plus the energy of confinement near its poles, with quadrature weights."""
        pieces = self.pieces
        values, nearest = pieces.potential(_NODES), np.array(np.inf)
        for position in {side.position for side in pieces.poles}:
            nearest = np.minimum(nearest, np.abs((pieces.origins - position)[:, None] + pieces.offsets(_NODES)))
        return (values + CONFINEMENT / nearest**2).ravel(), np.outer(pieces.widths / 2, _WEIGHTS).ravel()


def edges_with(low: float, high: float, breakpoints: Sequence[float] | Floats) -> Floats:
    """Return the ends of an interval and the breakpoints inside it, ascending."""
    inner = np.unique(breakpoints)
    return np.r_[low, inner[(low < inner) & (inner < high)], high]


def fit_potential(term: PotentialTerm, breakpoints: Sequence[float], is_dirichlet: Bools) -> PiecewiseFit:
    """Cut a term into smooth pieces, or raise an `InputError` if it leaves the operator undefined.

    `is_dirichlet` says for each end whether it has that condition for every sigma.
    """
    coordinate, potential = term.coordinate, term.potential
    ends = np.array([coordinate.low, coordinate.high])
    if potential.constant is not None:
        return PiecewiseFit(Pieces.plain(term, ends[:1], ends[1:]))
    if isinstance(potential, GridField):
        edges = edges_with(coordinate.low, coordinate.high, potential.edges[coordinate.axes[0]])
        return PiecewiseFit(Pieces.plain(term, edges[:-1], edges[1:], potential.degree))

    found = survey(term)
    declared = edges_with(coordinate.low, coordinate.high, breakpoints)
    suspects = Spans(declared, declared, np.zeros(len(declared)), np.zeros(len(declared)))
    hidden = found.irregular + found.unresolved
    candidates = suspects[looks_singular(term, suspects)] + hidden[~np.isfinite(hidden.greatest - hidden.least)]
    poles = analyse_poles(term, found, candidates, is_dirichlet)
    pieces = _cut_into_pieces(term, found, declared, poles)
    if Formula.of(potential) is None and len((slivers := _slivers(pieces)).low):
        # Bisection has now shown where a Python function jumps or has a pole, so it is cut again as an expression is.
        if (is_singular := looks_singular(term, slivers)).any():
            poles = analyse_poles(term, found, candidates + slivers[is_singular], is_dirichlet)
        found = replace(found, irregular=slivers[~is_singular & np.isfinite(slivers.least)])
        pieces = _cut_into_pieces(term, found, declared, poles)

    # The rounding of a high barrier is no roughness.
    sizes = np.abs(pieces.potential(_NODES)).min(axis=1) + found.energy_scale
    return PiecewiseFit(pieces, bool((pieces.defects.max(axis=1) / sizes) @ pieces.widths > ROUGH * coordinate.length))


def _slivers(pieces: Pieces) -> Spans:
    """Return the places where bisection went on until the pieces were about as thin as rounding."""
    length = pieces.term.coordinate.length
    is_thin = pieces.widths < np.maximum(SLIVER * length, 1e3 * np.spacing(np.abs(pieces.high)))
    thin = pieces[is_thin & (pieces.pole == NO_POLE)]
    return Spans(thin.low, thin.high, thin.constant - thin.defects[:, 0], thin.constant + thin.defects[:, 1]).merged()


def _cut_into_pieces(term: PotentialTerm, found: Survey, declared: Floats, poles: list[PoleSide]) -> Pieces:
    """Return the pieces round the poles, the constant pieces, and polynomial pieces on all that is left."""
    zones = [sorted([side.position, side.position + side.tip.direction * side.extent]) for side in poles]
    zone_edges = np.ravel(zones)

    def is_outside_poles(positions: Floats) -> Bools:
        return (np.searchsorted(zone_edges, positions, "left") % 2 == 0) & ~np.isin(positions, zone_edges)

    irregular = found.irregular[is_outside_poles(found.irregular.low) & is_outside_poles(found.irregular.high)]
    jumps, heights, is_spike = _locate_jumps(term, irregular)
    walls = _walls(term, found, is_outside_poles(found.positions) & ~_is_inside(irregular, found.positions))
    bounded = (irregular[is_spike] + found.unresolved + walls).merged()

    cuts = np.r_[declared, jumps[~is_spike], bounded.low, bounded.high]
    edges = edges_with(declared[0], declared[-1], np.r_[cuts[is_outside_poles(cuts)], zone_edges])
    low, high = edges[:-1], edges[1:]
    is_free = np.searchsorted(zone_edges, low, "right") % 2 == 0
    is_bounded = is_free & _is_inside(bounded, low) & _is_inside(bounded, high) & _is_inside(bounded, (low + high) / 2)

    fitter = PolynomialFitter(term, found)
    smooth = fitter.cut(low[is_free & ~is_bounded], high[is_free & ~is_bounded])
    named = np.setdiff1d(declared[1:-1], jumps)
    named = named[is_outside_poles(named)]
    beside = term(named + 4 * np.spacing(np.abs(named)) * np.array([[-1], [1]]))
    places, steps = np.r_[jumps[~is_spike], named], np.r_[heights[~is_spike], np.nan_to_num(np.ptp(beside, axis=0))]
    smooth = _with_rounded_jumps(smooth, np.sort(places), steps[np.argsort(places)], found.energy_scale)
    bounds = bounded[np.searchsorted(bounded.low, low[is_bounded], "right") - 1]
    constant = fitter.constant_pieces(low[is_bounded], high[is_bounded], bounds.least, bounds.greatest)
    near_poles = [_pole_pieces(term, side, index) for index, side in enumerate(poles)]

    starts = np.concatenate(
        [smooth.low, constant.low, *(np.full(len(part), zone[0]) for part, zone in zip(near_poles, zones, strict=True))]
    )
    pieces = Pieces.concatenated([smooth, constant, *near_poles])[np.argsort(starts, kind="stable")]
    return replace(pieces, poles=tuple(poles))


def _is_inside(spans: Spans, positions: Floats) -> Bools:
    return np.searchsorted(spans.low, positions, "right") > np.searchsorted(spans.high, positions, "left")


def _locate_jumps(term: PotentialTerm, spans: Spans) -> tuple[Floats, Floats, Bools]:
    """Bisect each span down to neighbouring numbers, keeping the half over which the potential changes more.

    Return the positions, the heights of the jumps, and whether a span may hold a spike that is no mere jump.
    """
    coordinate = term.coordinate
    low, high = spans.low, spans.high
    at_low, at_high = term(low), term(high)
    for _ in range(64):
        middle = (low + high) / 2
        if not ((low < middle) & (middle < high)).any():
            break
        at_middle = term(middle)
        with np.errstate(invalid="ignore"):
            is_below = np.abs(at_middle - at_low) >= np.abs(at_high - at_middle)
        low, at_low = np.where(is_below, low, middle), np.where(is_below, at_low, at_middle)
        high, at_high = np.where(is_below, middle, high), np.where(is_below, at_middle, at_high)
    heights = np.nan_to_num(np.abs(at_high - at_low), posinf=0)
    # Interval arithmetic may count a jump twice, so only a clearly larger range shows a spike.
    excess = np.minimum(spans.greatest, term.ceiling) - spans.least - 4 * heights
    is_spike = ~(excess * (spans.high - spans.low) * coordinate.length <= EPS)
    # A kink next to an end or to zero is at that place, and a jump there is too if the bisection has run out.
    for special in (coordinate.low, coordinate.high, 0.0):
        is_kink = heights * (spans.high - spans.low) * coordinate.length <= EPS
        is_there = np.where(is_kink, spans.low, low) <= special
        high = np.where(is_there & (special <= np.where(is_kink, spans.high, high)), special, high)
    return high, heights, is_spike


def _with_rounded_jumps(pieces: Pieces, jumps: Floats, heights: Floats, energy_scale: float) -> Pieces:
    """Add to the defects what it costs that a jump is placed only to an ulp. This matters for a thin layer.

    The energy of a piece changes by the share ulp/width. Beside a wall it is the state's own energy that does.
    """
    if not len(jumps):
        return pieces
    sizes, defects = np.abs(pieces.potential(_NODES)).max(axis=1) + energy_scale, pieces.defects
    for ends in (pieces.low, pieces.high):
        nearest = np.searchsorted(jumps, ends).clip(max=len(jumps) - 1)
        changes = np.minimum(heights[nearest], sizes) * (jumps[nearest] == ends)
        defects = defects + (changes * np.spacing(np.abs(ends)) / pieces.widths)[:, None]
    return replace(pieces, defects=defects)


def _walls(term: PotentialTerm, found: Survey, is_judged: Bools) -> Spans:
    """Return the stretches where the potential overflows inside a wall. Refuse it if it is undefined elsewhere.

    A single undefined sample of an expression, between defined ones, is an isolated point and does not matter.
    """
    coordinate = term.coordinate
    positions = np.r_[coordinate.low, found.positions, coordinate.high]
    values = np.r_[term.ceiling, found.values, term.ceiling]
    steps = np.diff(np.isfinite(values).astype(int))
    before, after = np.flatnonzero(steps < 0), np.flatnonzero(steps > 0) + 1
    is_wall = np.minimum(values[before], values[after]) >= WALL / coordinate.length**2
    judged = np.cumsum(np.r_[0, is_judged, 0])
    is_wide = positions[after - 1] - positions[before + 1] > 1e3 * EPS * coordinate.length
    for start, stop in zip(before[~is_wall & is_wide], after[~is_wall & is_wide], strict=True):
        if judged[stop - 1] > judged[start]:
            raise term.undefined(positions[(start + stop) // 2])
    ceilings = np.full(is_wall.sum(), term.ceiling)
    return Spans(positions[before[is_wall]], positions[after[is_wall]], ceilings, ceilings)


def _pole_pieces(term: PotentialTerm, side: PoleSide, index: int) -> Pieces:
    """Return the tip of a pole's side, and the octaves on which its series stands in, ascending in position."""
    distances = np.r_[0, side.width * 2.0 ** np.arange(round(np.log2(side.extent / side.width)) + 1)]
    # The zone must end exactly where the next piece begins.
    distances[-1] = abs((side.position + side.tip.direction * side.extent) - side.position)
    defects = np.zeros(len(distances) - 1)
    if side.series is not None:
        uncertainty = side.series.uncertainty(distances[1:])
        defects[1:] = np.maximum(uncertainty[:-1], uncertainty[1:])
    # The error δs of the tip is an energy δs u(h)²/h, and its mass is at least h u(h)²/3.
    defects[0] = 3 * side.tip.error / side.width**2
    ends = np.sort(side.tip.direction * np.array([distances[:-1], distances[1:]]), axis=0)
    is_tip = np.arange(len(defects)) == 0
    pieces = replace(
        Pieces.plain(term, ends[0], ends[1]),
        degree=OCTAVE_DEGREE * ~is_tip,
        defects=np.column_stack([defects, defects]),
        constant=np.where(is_tip, side.tip.strength / side.width**2, np.nan),
        pole=np.full(len(defects), index),
        is_tip=is_tip,
    )
    return pieces[:: side.tip.direction]
