"""The one-dimensional problems for any potential, in Legendre polynomials."""

import math
from collections.abc import Sequence

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.methods.separable.coordinates import EPS, Ends
from parsem.methods.separable.sturm_liouville.chain import Chain
from parsem.methods.separable.sturm_liouville.grading import extremes, graded_elements
from parsem.methods.separable.sturm_liouville.ladder import Ladder, Levels, Shot
from parsem.methods.separable.sturm_liouville.profile import Profile, cut_at

EXTRA_DEGREE = 4  # of the solution over its check
MOST_HALVINGS = 3
ROUNDING = {1: 8 * EPS, 2: 32 * EPS, 3: 128 * EPS}  # by dimension, since the radial weight costs digits


class GalerkinLadder(Ladder):
    chain: Chain

    def shoot(self, ends: Ends, orders: Ints, energies: Floats, side: int = 1) -> Shot:
        return self.chain.shoot(ends, orders, energies, side)

    def sizes(self, ends: Ends, orders: Ints) -> Ints:
        return self.chain.unknowns - sum(map(math.isinf, ends)) - self.coordinate.has_origin * (orders > 0)

    def details(self) -> dict[str, int]:
        return {"degree": self.chain.degree, "elements": len(self.chain.edges) - 1, "unknowns": self.chain.unknowns}

    def _rounding(self, ends: Ends, levels: Levels) -> Floats:
        attraction = np.maximum(-np.array(ends), 0) @ levels.traces
        return ROUNDING[self.coordinate.dimension] * (np.abs(levels.values) + attraction) + 4 * self.resolution


class FixedLadder(GalerkinLadder):
    """One element of a given degree between breakpoints, and angular orders up to that degree."""

    def __init__(self, profile: Profile, breakpoints: Sequence[float], degree: int, eigenvalue_floor: float) -> None:
        term = profile.term
        self.coordinate, self.floor, self.resolution = term.coordinate, profile.floor, EPS * eigenvalue_floor
        self.chain = Chain(term, np.array(cut_at(term.coordinate.low, term.coordinate.high, breakpoints)), degree)
        self.top_order = degree if self.coordinate.is_radius else 0

    def errors(self, ends: Ends, levels: Levels) -> tuple[Floats, bool]:
        """From the discrete eigenvalues only."""
        return 4 * self._rounding(ends, levels) + 64 * EPS * abs(self.floor), False


class AdaptiveLadder(GalerkinLadder):
    """Elements that follow the potential and the wavelength. One serves every sigma from `walls` up."""

    def __init__(self, profile: Profile, walls: Ends, tolerance: float, eigenvalue_floor: float) -> None:
        self.coordinate, self.floor = profile.term.coordinate, profile.floor
        self.resolution = EPS * eigenvalue_floor
        self._profile, self._walls, self._eigenvalue_floor = profile, walls, eigenvalue_floor
        self._goal = min(tolerance / 10, 1e-12)  # the gaps between two spectra need more digits than either
        self._halvings = 0
        self.reach = self.floor + max(64 / self.coordinate.length**2, 1e-12 * abs(self.floor))
        self._discretise()

    def extend(self, energy: float) -> None:
        if energy > self.reach:
            self.reach = max(energy, self.floor + 1.2 * (self.reach - self.floor))
            self._discretise()

    def refine(self) -> bool:
        if self._halvings == MOST_HALVINGS:
            return False
        self._halvings += 1
        self._discretise()
        return True

    def errors(self, ends: Ends, levels: Levels) -> tuple[Floats, bool]:
        """Half the width of an interval in which a lower degree also counts the level.

        The potential is lowered by its defects for the count below and raised for the one above, so by the min-max
        principle the interval allows for whatever in it the elements do not resolve.
        """
        rounding = self._rounding(ends, levels)
        widths, pending = rounding.copy(), np.arange(len(rounding))
        while len(pending):
            pending = pending[~self._enclosed(ends, levels, pending, widths, self._defects)]
            widths[pending] *= np.where(widths[pending] < 8 * rounding[pending], 2, 4)
        goal = np.maximum(self._goal * np.maximum(np.abs(levels.values), self._eigenvalue_floor), 64 * rounding)
        goal += 4 * ROUNDING[self.coordinate.dimension] * abs(self.floor)
        wide = np.flatnonzero(widths > goal)
        # Refining helps only if much of the width is left when the defects are taken away.
        rough = bool(len(wide)) and not self._enclosed(ends, levels, wide, np.maximum(goal, widths / 8), 0.0).all()
        return 1.5 * widths + 2 * rounding, rough

    def _enclosed(self, ends: Ends, levels: Levels, which: Ints, widths: Floats, defects: Floats | float) -> Bools:
        def count(direction: int) -> Ints:
            energies = levels.values[which] + direction * widths[which]
            shot = self._check.shoot(ends, levels.orders[which], energies, 1, direction * defects)
            return shot.zeros + (shot.mismatch < 0)

        return (count(-1) <= levels.numbers[which]) & (count(1) > levels.numbers[which])

    def _discretise(self) -> None:
        edges, pieces, degree = graded_elements(self._profile, self.reach, self._walls, self._halvings)
        horizon = self.reach + 2 * min(self._walls[0], 0) ** 2
        self.chain = Chain(self._profile.term, edges, degree + EXTRA_DEGREE, horizon)
        self._check = Chain(self._profile.term, edges, degree, horizon)
        # The rounding of a well's depth counts as a defect, so that it weighs only on the states that live there.
        depths = np.maximum(-extremes(self._profile, edges)[0], 0)
        self._defects = self._profile.defects[pieces] + ROUNDING[self.coordinate.dimension] * depths
