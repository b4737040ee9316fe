"""The features of one coefficient on some patches: where it may jump, and the points where it is sharp."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.errors import InputError
from parsem.features.cover import Cover, cover, sample_grid, side_lengths
from parsem.features.enclosure import sample_range
from parsem.features.formula import Formula
from parsem.features.isolated import isolated_features
from parsem.features.ridges import ridge_levels
from parsem.features.switches import breaks_across, reaches_zero, smooth_branches, switching_functions, zero_cells
from parsem.geometry.domain import Patches
from parsem.geometry.fitting.patch_maps import PolynomialBlocks
from parsem.problem.expression import AXES, Expression
from parsem.problem.grid import GridField
from parsem.problem.model import Field, Problem

# A feature is narrow if it is narrower than this share of the diameter. A wider one is left to the degrees.
NARROW = 1 / 30
# A feature is negligible if it is lower than this share of the least error allowed (safety factor).
NEGLIGIBLE = 1e-2
# Round a pole the patches shrink until |V| r², or |σ| r, falls below this: nearer in, the eigenfunctions are almost
# constant, and the solver's own geometric layers take over (tuning choice).
WEAK_POLE = 0.3
# A coefficient is singular at a point if it varies there like r^q with q below this. A smooth one has q ≥ 2.
SMOOTH_ORDER = 1.7
# A Python function that declares an interface is searched for zeros on about this many cells.
SEARCH_CELLS = 4000
# The smooth cells of a cubic grid are followed only up to this number: its third derivatives matter little.
MOST_CUBIC_CELLS = 48**2


@dataclass(frozen=True)
class Focus:
    """A point towards which the patches shrink, down to a radius."""

    position: Floats  # (dimension,), absolute
    radius: float  # infinite where nothing asks for small patches
    is_singular: bool = False  # then it must be a vertex
    # Round a singular point, ∫|V| dx within the distance r is about (r / `length`)^`order`.
    order: float = 2.0
    length: float = math.inf


@dataclass(frozen=True)
class Level:
    """A smooth function on whose zero set a coefficient may jump or have a kink."""

    function: Formula | Field
    is_declared: bool  # its whole zero set is followed, without a test of whether the coefficient breaks there


@dataclass(frozen=True)
class ZeroCells:
    """Cells that the zero set of a level function crosses or touches, and on which that function is nearly linear."""

    block: Ints  # (n,)
    reference: Floats  # (n, k, ..., k, axes): the sample points in the block's reference cube
    points: Floats  # (n, k, ..., k, dimension)
    values: Floats  # (n, k, ..., k)

    @property
    def seeds(self) -> Floats:
        """(n, dimension): each cell's sample that is nearest to the zero set."""
        nearest = np.nan_to_num(np.abs(self.values), nan=np.inf).reshape(len(self.block), -1).argmin(axis=1)
        return self.points.reshape(len(self.block), -1, self.points.shape[-1])[np.arange(len(nearest)), nearest]

    @property
    def sizes(self) -> Floats:
        return side_lengths(self.points).max(axis=1)

    @property
    def is_crossed(self) -> Bools:
        """Where the function takes both signs, so that the zero set is not just on the cell's edge."""
        sampled = sample_range(self.values)
        return np.minimum(-sampled.low, sampled.high) > 1e-10 * sampled.width


class CoefficientFeatures:
    """The potential on the patches, or a Robin coefficient on the faces of one part of the boundary."""

    def __init__(self, field: Field, blocks: PolynomialBlocks, problem: Problem, diameter: float) -> None:
        self.field, self.blocks, self._problem, self._diameter = field, blocks, problem, diameter
        self._formula = Formula.of(field)

    @cached_property
    def _samples(self) -> Floats:
        return self.blocks.samples()

    @cached_property
    def _power(self) -> int:
        """The power of length that makes the coefficient a pure number: 2 for V, and 1 for σ."""
        return 2 if self.blocks.axes == self._samples.shape[-1] else 1

    @property
    def is_smooth(self) -> bool:
        """Whether it is free of jumps, kinks, poles and narrow features, as far as is known."""
        return self._formula is not None and not self.has_sharp_features  # a Python function may jump without saying so

    @property
    def has_sharp_features(self) -> bool:
        """Whether it is known to have any of those."""
        has_switches = self._formula is not None and self._formula.has_switches
        return bool(
            has_switches or isinstance(self.field, GridField) or self._problem.interfaces or self.foci or self._ridges
        )

    @cached_property
    def _negligible(self) -> float:
        return NEGLIGIBLE * self._problem.tolerance / self._diameter**self._power

    @cached_property
    def _cover(self) -> Cover | None:
        """Cells on which the smooth branches of an expression hide nothing, unless the blocks themselves do not."""
        if self._formula is None:
            return None
        cells = cover(
            self._formula, self.blocks, len(self.blocks), self.blocks.axes, self._negligible, hide_jumps=False
        )
        return cells if len(cells) > len(self.blocks) else None

    @cached_property
    def _ridges(self) -> list[Formula]:
        """Level functions along the ridges. On the boundary of a plane domain a ridge is a point, and so a focus."""
        if self._formula is None or self._cover is None or self.blocks.axes == 1:
            return []
        return ridge_levels(self._formula, self.blocks, self._samples, self._diameter, 100 * self._negligible)

    @cached_property
    def levels(self) -> list[tuple[Level, ZeroCells]]:
        """The level functions that vanish somewhere on the blocks."""
        levels = [Level(function, True) for field in self._problem.interfaces for function in self._branches(field)]
        if self._formula is not None and self._formula.has_switches:
            levels += [Level(function, False) for function in switching_functions(self._formula, self._samples)]
        levels += [Level(function, True) for function in self._ridges]
        if isinstance(self.field, GridField):
            levels += [Level(function, self.field.degree > 0) for function in _grid_lines(self.field)]
        found = [(level, self._zero_cells(level.function)) for level in levels]
        return [(level, cells) for level, cells in found if len(cells.block)]

    def breaks(self, level: Level, points: Floats, normals: Floats, reach: Floats) -> Bools:
        """Tell at which points (n, dimension) of a level's zero set the coefficient really jumps or has a kink."""
        offset = 1e-11 * (self._diameter + np.abs(points).max(initial=0))
        if level.is_declared:
            return np.ones(len(points), bool)
        if self._formula is None:
            return self.field(points + offset * normals) != self.field(points - offset * normals)
        return breaks_across(self._formula, points, normals, offset, reach)

    @cached_property
    def foci(self) -> list[Focus]:
        """The singular points and the narrow features."""
        foci = []
        for declared in self._problem.points:
            position = np.array(declared.position)
            foci.append(Focus(position, declared.width) if declared.width else self._profile(position, True))
        if self._cover is not None:
            for feature in isolated_features(self._cover, NARROW * self._diameter, 100 * self._negligible):
                foci.append(
                    Focus(feature.position, feature.width) if feature.width else self._profile(feature.position)
                )
        return [focus for focus in foci if focus.is_singular or focus.radius < math.inf]

    def _profile(self, position: Floats, is_declared: bool = False) -> Focus:
        """Classify a point by how the coefficient varies between the distances r and 2r from it."""
        radii = self._diameter * 2.0 ** np.arange(-36, -2)
        directions = np.vstack([np.eye(len(position)), np.ones(len(position))]) + 0.1 * np.arange(len(position))
        rays = radii[:, None, None] * directions / np.linalg.norm(directions, axis=1, keepdims=True)
        with np.errstate(all="ignore"):
            both_ways = self.values_near(np.array([position + rays, position - rays]), self.field)
            # The mean of opposite points is free of the linear background. Outside the domain one may be undefined.
            means = (np.fmin(*both_ways) + np.fmax(*both_ways)) / 2
            variation = np.nan_to_num(np.fmax.reduce(np.abs(np.diff(means, axis=0)), axis=1), posinf=1e300)
            is_clear = variation > 1e-11 * np.nan_to_num(np.fmax.reduce(np.abs(means[1:]), axis=1))
            orders = np.log2(variation[1:] / variation[:-1])
        first = int(is_clear.argmax())
        order = float(np.median(orders[first : first + 5])) if is_clear[:-1].any() else math.inf
        is_singular = is_declared or order < SMOOTH_ORDER
        strength = variation * radii[:-1] ** self._power
        # The radius at which a pole begins to matter, or at which a narrow feature has done most of its change.
        has_peaked = np.append((orders < 0.2) & (np.maximum.accumulate(np.where(is_clear[1:], orders, 0)) > 0.5), False)
        matters = is_clear & ((strength >= WEAK_POLE) | has_peaked) & (radii[:-1] < NARROW * self._diameter)
        radius = float(radii[matters.argmax()]) if matters.any() else math.inf
        if not order < SMOOTH_ORDER:
            return Focus(position, radius, is_singular)
        order = max(order + self._power, 0.05)
        log_length = math.log(radii[first]) - math.log(math.tau * strength[first]) / order
        return Focus(position, radius, True, order, math.exp(min(max(log_length, -600), 600)))

    def zeros_on_edge(self, cells: ZeroCells, level: Level) -> tuple[Floats, Floats]:
        """Return the zeros (n, 2) of a level function on the edges of a plane domain, and the unit tangents there."""
        low, high = cells.reference[:, 0], cells.reference[:, -1]
        rises = cells.values[:, -1] > cells.values[:, 0]
        for _ in range(55):
            middle = (low + high) / 2
            is_past = (level.function(self.blocks(cells.block, middle[:, None]))[:, 0] > 0) == rises
            low, high = np.where(is_past[:, None], low, middle), np.where(is_past[:, None], middle, high)
        points, ahead = np.moveaxis(self.blocks(cells.block, np.stack([low, low + 1e-6], axis=1)), 1, 0)
        return points, (ahead - points) / np.linalg.norm(ahead - points, axis=1, keepdims=True)

    @staticmethod
    def values_near(points: Floats, function: Formula | Field) -> Floats:
        """Evaluate a function at points that may lie outside the domain, where a Python function may refuse."""
        try:
            return function(points)
        except InputError:
            return np.full(points.shape[:-1], np.nan)

    def _branches(self, field: Field) -> Sequence[Formula | Field]:
        formula = Formula.of(field)
        return [field] if formula is None else smooth_branches(formula, self._samples)

    def _zero_cells(self, function: Formula | Field) -> ZeroCells:
        axes = self.blocks.axes
        if isinstance(function, Formula):
            cells = zero_cells(function, self.blocks, len(self.blocks), axes)
            return ZeroCells(cells.block, cells.reference, cells.points, cells.values)
        across = math.ceil((SEARCH_CELLS / len(self.blocks)) ** (1 / axes))
        corners = np.array(list(np.ndindex(*[across] * axes)))[(slice(None), *[None] * axes)]
        reference = np.concatenate([(2 * corners + 1 + sample_grid(axes)) / across - 1] * len(self.blocks))
        blocks = np.repeat(np.arange(len(self.blocks)), across**axes)
        points = self.blocks(blocks, reference)
        values = function(points)
        return ZeroCells(*(array[reaches_zero(values)] for array in (blocks, reference, points, values)))


def coefficient_features(patches: Patches, problem: Problem, diameter: float) -> list[CoefficientFeatures]:
    """Return the features of the potential and of each Robin coefficient that varies, for each of the run's σ."""
    found = []
    if problem.potential.constant is None:
        found.append(CoefficientFeatures(problem.potential, PolynomialBlocks.of(patches), problem, diameter))
    for label, part in enumerate(patches.parts):
        fields = problem.varying_conditions(part)
        if fields and (faces := PolynomialBlocks.of_faces(patches, label)):
            found += [CoefficientFeatures(field, faces, problem, diameter) for field in fields]
    return found


def _grid_lines(grid: GridField) -> list[Formula]:
    """Return the level functions of the edges between a grid's cells."""
    if grid.degree == 3 and grid.values.size > MOST_CUBIC_CELLS:
        return []
    texts = [
        f"{name} - ({float(edge)!r})" for name, edges in zip(AXES, grid.edges, strict=False) for edge in edges[1:-1]
    ]
    return [formula for text in texts if (formula := Formula.of(Expression(text))) is not None]
