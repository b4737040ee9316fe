"""Samples of the potential along a coordinate that miss no feature, and the places where it is not smooth.

For an expression these come from its `cover` by interval arithmetic, so no feature is too narrow to be found. A
Python function is sampled densely, and `piecewise_fit` then finds its jumps by bisection.
"""

from dataclasses import dataclass

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.features.cover import box_map, cover
from parsem.features.enclosure import ROUNDING, largest_differences, sample_range
from parsem.features.formula import Formula
from parsem.methods.separable.coordinates import EPS
from parsem.methods.separable.potential.term import PotentialTerm, scattered

EVEN_SAMPLES = {True: 2**12, False: 2**19}  # of an expression beside its cover, and of a Python function
# Limits on the work: a jump takes about 100 cells, and one call of `cover` has room for a few hundred jumps.
MAX_CELLS = 1_500_000
MAX_UNCUT_CELLS = 300_000  # where no jump is pending, the limit for an oscillation such as sin(1/x)
BLOCKS_PER_COVER = 128
# Roughness that the samples of a cell show, and whose integral is below this many 1/L, is rounding inside the
# expression, as in (1 − cos x)/x². Bisection would never end there, and the fit measures it as a defect (heuristic).
NOISE_INTEGRAL = 1e-12
LARGEST_NOISE = 1e6  # in units of 1/L²; a higher spike is a feature, and keeps its bounds
# Unresolved spans closer than this share of the length are made one, so that they need few elements.
UNRESOLVED_GAP = 1e-5
# A cell that a jump or kink crosses locates it if the cell is narrower than this share of the length.
LOCATING_WIDTH = 1e-7


@dataclass(frozen=True)
class Spans:
    """Some n disjoint intervals, ascending, with bounds of the potential on each. The bounds may be infinite."""

    low: Floats
    high: Floats
    least: Floats
    greatest: Floats

    def __getitem__(self, which: Bools | Ints) -> "Spans":
        return Spans(self.low[which], self.high[which], self.least[which], self.greatest[which])

    def __add__(self, other: "Spans") -> "Spans":
        """Return both lists as one, which `merged` puts in order."""
        return Spans(*(np.r_[a, b] for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    def merged(self, gap: float = 0.0) -> "Spans":
        """Return the spans in ascending order, with those that are at most `gap` apart made one."""
        if not len(self.low):
            return self
        spans = self[np.argsort(self.low)]
        reach = np.maximum.accumulate(spans.high)
        starts = np.flatnonzero(np.r_[True, spans.low[1:] > reach[:-1] + gap + 4 * np.spacing(np.abs(reach[:-1]))])
        least, greatest = np.fmin.reduceat(spans.least, starts), np.fmax.reduceat(spans.greatest, starts)
        return Spans(spans.low[starts], np.maximum.reduceat(spans.high, starts), least, greatest)


NO_SPANS = Spans(*np.zeros((4, 0)))


@dataclass(frozen=True)
class Survey:
    positions: Floats  # ascending, inside the coordinate's range
    values: Floats  # not finite where the potential is not
    irregular: Spans = NO_SPANS  # tiny intervals round the jumps, kinks and singular points of an expression
    unresolved: Spans = NO_SPANS  # where the limit on the work left something hidden

    @property
    def energy_scale(self) -> float:
        """About the size of the energies that make up the lowest eigenvalue.

        A state that fills the width w on which V ≤ v has an energy near v + 1/w². This is |v| + 1/w² at the best v.
        """
        is_finite = np.isfinite(self.values[1:])
        values, widths = self.values[1:][is_finite], np.diff(self.positions)[is_finite]
        order = np.argsort(values)
        kinetic = np.maximum(np.cumsum(widths[order]), 1e-150) ** -2
        best = np.argmin(values[order] + kinetic)
        return float(abs(values[order[best]]) + kinetic[best])


def survey(term: PotentialTerm) -> Survey:
    """Sample a term evenly, ever closer to its ends, to zero and to its minimum, and on its cover if it has one."""
    low, high = term.coordinate.low, term.coordinate.high
    formula = Formula.of(term.potential)
    steps = (high - low) * 2.0 ** -np.arange(4, 47, 0.25)
    positions = np.r_[scattered(low, high, EVEN_SAMPLES[formula is not None]), low + steps, high - steps, -steps, steps]
    irregular = unresolved = NO_SPANS
    if formula is not None:
        revealing, irregular, unresolved = _cover_line(term, formula)
        positions = np.r_[positions, revealing]
    positions = np.unique(positions[(low < positions) & (positions < high)])
    values = term(positions)
    if not np.isfinite(values).any():
        raise term.undefined((low + high) / 2)

    nearby = _minimum_position(term, positions, values) + np.r_[-steps, steps]
    nearby = nearby[(low < nearby) & (nearby < high)]
    positions, first = np.unique(np.r_[positions, nearby], return_index=True)
    return Survey(positions, np.r_[values, term(nearby)][first], irregular, unresolved)


def _minimum_position(term: PotentialTerm, positions: Floats, values: Floats) -> float:
    """Zoom in on the least sample, since on a long interval the lowest states may live between two samples."""
    for _ in range(6):
        best = int(np.argmin(np.where(np.isfinite(values), values, np.inf)))
        position = float(positions[best])
        positions = scattered(positions[max(best - 1, 0)], positions[min(best + 1, len(positions) - 1)], 64)
        values = term(positions)
    return position


def _cover_line(term: PotentialTerm, formula: Formula) -> tuple[Floats, Spans, Spans]:
    """Return the sample positions of a cover of the line, the irregular spans, and the spans left unresolved.

    One call of `cover` stops at its own limits. Its unresolved cells are covered again, a batch at a time.
    """
    length, axis = term.coordinate.length, term.coordinate.axes[0]
    negligible = EPS / length**2
    pending = np.array([[term.coordinate.low], [term.coordinate.high], [-np.inf], [np.inf]])  # as in `Spans`
    positions, irregular, count, limit = [], [], 0, MAX_UNCUT_CELLS
    while pending.shape[1] and count < limit:
        batch, pending = pending[:, :BLOCKS_PER_COVER], pending[:, BLOCKS_PER_COVER:]
        on_line = box_map(batch[0, :, None], batch[1, :, None])

        def place(blocks: Ints, reference: Floats, on_line=on_line) -> Floats:  # type: ignore[no-untyped-def]
            return term.points(on_line(blocks, reference)[..., 0])

        cells = cover(formula, place, batch.shape[1], 1, negligible)
        count += len(cells)
        line = cells.points[..., axis]
        spans = np.array([line[:, 0], line[:, -1], cells.low - term.offset, cells.high - term.offset])
        sampled = sample_range(cells.values)
        matters = sampled.low < term.ceiling  # false too where no sample is defined
        with np.errstate(invalid="ignore"):
            is_faint = cells.hidden * (spans[1] - spans[0]) * length <= NOISE_INTEGRAL
            # A smooth expression that steps by a good part of its own size is a quotient that rounding has emptied.
            share = sampled.width / np.maximum(sampled.magnitude, length**-2)
            is_singular = (
                cells.is_smallest & ~cells.is_cut & (share > 1e-3) & (cells.hidden < LARGEST_NOISE / length**2)
            )
        spans[3, is_singular] = np.inf
        matters &= is_singular | cells.is_cut | ~is_faint | (cells.hidden > 2 * largest_differences(cells.values, 4))
        is_hidden = cells.hidden > negligible + np.nan_to_num(ROUNDING * sampled.magnitude, posinf=0)
        is_located = cells.is_cut & ~is_hidden & (spans[1] - spans[0] < LOCATING_WIDTH * length)
        is_pending = matters & is_hidden & ~cells.is_smallest
        irregular.append(spans[:, matters & (cells.is_smallest | is_located)])
        pending = np.hstack([pending, spans[:, is_pending]])
        limit = MAX_CELLS if (is_pending & cells.is_cut).any() else limit
        is_constant = cells.low == cells.high
        positions += [line[~is_constant].ravel(), line[is_constant, line.shape[1] // 2]]
    return (
        np.concatenate(positions),
        Spans(*np.hstack(irregular)).merged(),
        Spans(*pending).merged(UNRESOLVED_GAP * length),
    )
