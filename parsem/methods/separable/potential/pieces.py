"""Intervals of a coordinate with the potential on each: the pieces of a fit, or the elements of a mesh."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.methods.separable.potential.poles import PoleSide, Tip
from parsem.methods.separable.potential.term import PotentialTerm

NO_POLE = -1


@dataclass(frozen=True)
class Pieces:
    """Some n intervals. Next to a pole their ends are offsets from it, which keep their digits however small.

    The potential on a piece is its `constant` if it has one; else the series of its pole, if it has one; and else
    the term itself.
    """

    term: PotentialTerm
    poles: tuple[PoleSide, ...]
    low: Floats  # (n,): a position, or an offset from the piece's pole
    high: Floats
    degree: Floats  # (n,): about that of the polynomial that matches the potential
    defects: Floats  # (n, 2): how far the true potential may lie below, and above, the one that is solved
    constant: Floats  # (n,): NaN if the piece has none
    pole: Ints  # (n,): an index into `poles`, or NO_POLE
    is_tip: Bools  # (n,)

    @staticmethod
    def plain(term: PotentialTerm, low: Floats, high: Floats, degree: float = 0) -> "Pieces":
        """Return pieces on which the potential is the term itself, with no defect."""
        zeros = np.zeros(len(low))
        defects, pole = np.zeros((len(low), 2)), np.full(len(low), NO_POLE)
        return Pieces(term, (), low, high, zeros + degree, defects, zeros + np.nan, pole, zeros > 0)

    @staticmethod
    def concatenated(parts: Sequence["Pieces"]) -> "Pieces":
        arrays = (np.concatenate([getattr(each, name) for each in parts]) for name in _ARRAYS)
        return Pieces(parts[0].term, parts[0].poles, *arrays)

    def __len__(self) -> int:
        return len(self.low)

    def __getitem__(self, which: Ints | Bools | slice) -> "Pieces":
        return replace(self, **{name: getattr(self, name)[which] for name in _ARRAYS})

    @property
    def widths(self) -> Floats:
        return self.high - self.low

    @property
    def origins(self) -> Floats:
        """(n,): the position from which the ends of each piece are measured."""
        return np.array([*(side.position for side in self.poles), 0.0])[self.pole]

    @property
    def edges(self) -> Floats:
        """(n + 1,): the positions of the ends of consecutive pieces. Near a pole they may round to one number."""
        origins = self.origins
        return np.r_[origins + self.low, origins[-1] + self.high[-1]]

    def tip(self, index: int) -> Tip:
        return self.poles[self.pole[index]].tip

    def offsets(self, nodes: Floats) -> Floats:
        """Return the images (n, k) of reference points in [-1, 1], measured as the ends are."""
        return self.low[:, None] + self.widths[:, None] / 2 * (nodes + 1)

    def potential(self, nodes: Floats) -> Floats:
        """Return the potential (n, k) at reference points inside each piece."""
        offsets, values = self.offsets(nodes), np.repeat(self.constant[:, None], len(nodes), axis=1)
        varies = np.isnan(self.constant)
        for pole in np.unique(self.pole[varies]).tolist():
            chosen = varies & (self.pole == pole)
            series = None if pole == NO_POLE else self.poles[pole].series
            values[chosen] = series(offsets[chosen]) if series else self._term_inside(chosen, offsets[chosen])
        return values

    def split(self, parts: Ints) -> "Pieces":
        """Cut each piece evenly. A part of relative width w needs about √w of the degree, at the worst end."""
        rows = np.repeat(np.arange(len(self)), parts)
        members, whole = np.arange(len(rows)) - (np.cumsum(parts) - parts)[rows], self[rows]
        low = whole.low + whole.widths * members / parts[rows]
        high = np.where(members + 1 == parts[rows], whole.high, np.roll(low, -1))
        return replace(whole, low=low, high=high, degree=whole.degree / np.sqrt(parts[rows]))

    def _term_inside(self, chosen: Bools, positions: Floats) -> Floats:
        """Evaluate the term, on the piece's own side of a jump at its end, and beside any isolated singular point."""
        low, high = self.low[chosen, None], self.high[chosen, None]
        positions = np.clip(positions, np.nextafter(low, high), np.nextafter(high, low))
        values = self.term(positions)
        if not np.isfinite(values).all():
            values = np.where(np.isfinite(values), values, self.term(positions + 1e-9 * (high - positions)))
        if not np.isfinite(values).all():
            raise self.term.undefined(positions[~np.isfinite(values)][0])
        return values


_ARRAYS = [field.name for field in fields(Pieces)][2:]
