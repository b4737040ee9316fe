"""Whether a potential is constant, or a sum of functions of one coordinate each.

Samples alone cannot tell, since a narrow bump between them spoils both. So an expression is first split into its
summands, and those that depend on one coordinate by their structure are set aside, however rough they are. What is
left is compared with the sum of its own slices, at the points of a `cover`, which miss no feature. A grid is judged
by its values. A Python function can only be sampled, densely.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.features.cover import cover
from parsem.features.enclosure import ROUNDING
from parsem.features.formula import Formula
from parsem.methods.separable.coordinates import EPS, Coordinate
from parsem.methods.separable.potential.term import CEILING, PotentialTerm, finite_values, scattered
from parsem.problem.grid import GridField
from parsem.problem.model import Field

# The numbers of samples: to reject a potential at once, beside a formula's cover, and for a Python function.
FEW, MANY, DENSE = 2**8, 2**14, 2**21
# Safety factor: a difference below this share of the potential's size is rounding.
NOISE = 64 * EPS
# A polynomial up to this degree cannot hide anything between `MANY` samples.
MAX_SAMPLED_DEGREE = 16


@dataclass(frozen=True)
class _FormulaField:
    """A part of an expression, as a `Field`."""

    formula: Formula
    text: str
    constant: None = None

    def __call__(self, points: Floats) -> Floats:
        return self.formula(points)


class Separation:
    """The analysis of a potential in the coordinates of a shape. Each result is computed when first asked for."""

    def __init__(self, potential: Field, coordinates: Sequence[Coordinate]) -> None:
        self.potential, self.coordinates = potential, coordinates
        self._dimension = sum(coordinate.dimension for coordinate in coordinates)
        self._energy_unit = 1 / sum((2 * each.high if each.is_radius else each.length) ** 2 for each in coordinates)
        self.ceiling = CEILING * self._energy_unit

    @property
    def separates(self) -> bool:
        """Whether the potential is the sum of its `terms`."""
        return self.defect is not None

    @cached_property
    def terms(self) -> tuple[PotentialTerm, ...]:
        """The potential along each coordinate. If it separates, it is their sum."""
        return self._slices(self.potential)

    @cached_property
    def constant(self) -> tuple[float, float] | None:
        """The potential's value and how far it was seen to stray from it, or None if it is not constant."""
        if self.potential.constant is not None:
            return self.potential.constant, 0.0
        if isinstance(self.potential, GridField):
            return None
        values = self.potential(self._grid(FEW)[1])
        if not self._is_constant(values):
            return None
        formula = Formula.of(self.potential)
        points = self._grid(DENSE)[1] if formula is None else self._revealing_points(formula)
        if points is None or not self._is_constant(values := np.append(values, self.potential(points))):
            return None
        return float(np.median(values)), float(np.ptp(values))

    @cached_property
    def defect(self) -> float | None:
        """The largest difference seen between the potential and the sum of its terms; None if it does not separate."""
        if self.potential.constant is not None or self._dimension == 1:
            return 0.0
        if isinstance(self.potential, GridField):
            return None if self.coordinates[0].is_radius else _defect_of_table(self.potential.values)
        formula = Formula.of(self.potential)
        if formula is None:
            is_possible = self._defect_on_grid(self.potential, FEW) is not None
            return self._defect_on_grid(self.potential, DENSE) if is_possible else None
        rest = self._unproven_part(formula)
        if rest is None:
            return 0.0
        field = _FormulaField(rest, self.potential.text)
        if self._defect_on_grid(field, FEW) is None or (points := self._revealing_points(rest)) is None:
            return None
        positions = [np.linalg.norm(points[:, each.axes], axis=1) for each in self.coordinates if each.is_radius]
        positions += [points[:, each.axes[0]] for each in self.coordinates if not each.is_radius]
        defects = self._defect_on_grid(field, MANY), self._defect_at(field, positions, points)
        return None if None in defects else max(defect or 0.0 for defect in defects)

    def _slices(self, field: Field) -> tuple[PotentialTerm, ...]:
        """Return a field along each coordinate, through a point where it is small, so that few digits are lost."""
        positions, points = self._grid(FEW)
        values = np.abs(field(points))
        nearest = np.unravel_index(np.argmin(np.where(np.isnan(values), np.inf, values)), values.shape)
        anchor = np.zeros(self._dimension)
        for coordinate, line, index in zip(self.coordinates, positions, nearest, strict=False):
            anchor[coordinate.axes[0]] = line[index]
        # Each slice holds the value at the anchor, and their sum must hold it once.
        offset = float(finite_values(field, anchor[None], self.ceiling)[0]) * (1 - 1 / len(self.coordinates))
        return tuple(PotentialTerm(field, each, tuple(anchor.tolist()), offset) for each in self.coordinates)

    def _unproven_part(self, formula: Formula) -> Formula | None:
        """Return the sum of those summands whose structure does not show them to depend on one coordinate alone."""
        graph, proven = formula.graph, set().union(*(self._functions_of(each, formula) for each in self.coordinates))
        factors, unproven = {formula.root: 1.0}, []
        for number, node in reversed(formula.steps):
            if not (factor := factors.get(number)) or number in proven:
                continue
            first, last = (graph.constant_value((node.operands or [number])[end]) for end in (0, -1))
            if node.name == "add":
                summands = [(operand, factor) for operand in node.operands]
            elif node.name in ("multiply", "divide") and last:
                summands = [(node.operands[0], factor * last if node.name == "multiply" else factor / last)]
            elif node.name == "multiply" and first:
                summands = [(node.operands[1], factor * first)]
            else:
                summands = []
                unproven.append(graph.scaled(factor, number))
            for operand, share in summands:
                factors[operand] = factors.get(operand, 0.0) + share
        return Formula(graph, reduce(lambda a, b: graph.node("add", a, b), unproven)) if unproven else None

    def _functions_of(self, coordinate: Coordinate, formula: Formula) -> set[int]:
        """Return the nodes of a formula that depend on one coordinate alone.

        A node does if all its operands do. A radius enters through a polynomial such as x² + y², which samples prove.
        """
        found: set[int] = set()
        degrees: dict[int, float] = {}  # as polynomials in x, y and z; inf for any other node
        for number, node in formula.steps:
            inner = [degrees[operand] for operand in node.operands]
            if node.name == "coordinate" and node.value < self._dimension:
                degrees[number] = 1
                if coordinate.axes == (node.value,):
                    found.add(number)
                continue
            if node.name in ("add", "multiply") or not any(inner) or (node.name == "divide" and not inner[1]):
                degrees[number] = max(inner) if node.name == "add" else sum(inner)
            else:
                is_whole_power = node.name == "power" and node.value > 0 and node.value % 1 == 0
                degrees[number] = inner[0] * node.value if is_whole_power else math.inf
            may_be_radial = coordinate.is_radius and degrees[number] <= MAX_SAMPLED_DEGREE
            if found.issuperset(node.operands) or (may_be_radial and self._is_radial(Formula(formula.graph, number))):
                found.add(number)
        return found

    def _is_radial(self, polynomial: Formula) -> bool:
        """Return whether a polynomial varies by no more than rounding while the radius is held."""
        for count in (FEW, MANY):
            values = polynomial(self._grid(count)[1])
            if not np.ptp(values.reshape(len(values), -1), axis=1).max() <= NOISE * np.abs(values).max():
                return False
        return True

    def _is_constant(self, values: Floats) -> bool:
        if not np.isfinite(values).all():
            return False
        return bool(np.ptp(values) <= max(NOISE * np.abs(values).max(), 8 * EPS * self._energy_unit))

    def _revealing_points(self, formula: Formula) -> Floats | None:
        """Return points (n, d) of the domain between which a formula hides nothing, or None if there are none such."""
        negligible = EPS * self._energy_unit
        cells = cover(formula, self._domain_map, 1, self._dimension, negligible)
        is_resolved = np.isfinite(cells.values).all() and (
            cells.hidden.max() <= negligible + ROUNDING * np.abs(cells.values).max()
        )
        return cells.points.reshape(-1, self._dimension) if is_resolved else None

    def _domain_map(self, blocks: Ints, reference: Floats) -> Floats:
        """Map the reference cube onto the domain, by polar or spherical coordinates where it is round."""
        columns = []
        for coordinate in self.coordinates:
            along, *angles = (reference[..., axis] for axis in coordinate.axes)
            directions = [np.cos(np.pi * angles[0]), np.sin(np.pi * angles[0])] if angles else [1.0]
            if len(angles) == 2:
                latitude = np.pi / 2 * angles[1]
                directions = [*(each * np.cos(latitude) for each in directions), np.sin(latitude)]
            columns += [coordinate.at(along) * each for each in directions]
        return np.stack(columns, axis=-1)

    def _defect_on_grid(self, field: Field, count: int) -> float | None:
        positions, points = self._grid(count)
        return self._defect_at(field, [line[..., None] for line in np.ix_(*positions)], points)

    def _defect_at(self, field: Field, positions: Sequence[Floats], points: Floats) -> float | None:
        """Return how far a field is from the sum of its slices, beyond rounding; None if it is too far.

        `positions` holds each coordinate of the points, in shapes that broadcast to theirs.
        """
        values = finite_values(field, points, self.ceiling)
        lowest = highest = np.zeros(1)
        for term, line in zip(self._slices(field), positions, strict=True):
            # A radius is rounded on its way to x, y and z and back.
            nearby = np.array([term(line * (1 + 4 * EPS * term.coordinate.is_radius * step)) for step in (-1, 0, 1)])
            rounding = 8 * EPS * (np.abs(nearby[1]) + abs(term.offset))
            lowest, highest = lowest + nearby.min(axis=0) - rounding, highest + nearby.max(axis=0) + rounding
        # The size of the potential is taken without its highest tenth, or a barrier would excuse any coupling.
        usual = max(4 * float(np.quantile(np.abs(values).ravel()[:: 1 + values.size // MANY], 0.9)), self._energy_unit)
        excess = np.maximum(np.minimum(lowest, self.ceiling) - values, values - highest)
        excess -= NOISE * np.abs(values) * (np.abs(values) > usual)
        return max(float(excess.max()), 0.0) if excess.max() <= NOISE * usual else None

    def _grid(self, count: int) -> tuple[list[Floats], Floats]:
        """Return positions along each coordinate, and about `count` points (positions..., directions, d)."""
        across = round(count ** (1 / self._dimension))
        positions = [scattered(each.low, each.high, across) for each in self.coordinates]
        for line, each in zip(positions, self.coordinates, strict=True):
            line[0], line[-1] = each.low + 1e-6 * each.length, each.high - 1e-6 * each.length
        columns: list[Floats] = []
        for coordinate, line in zip(self.coordinates, np.ix_(*positions), strict=True):
            columns += [line[..., None] * component for component in _directions(coordinate.dimension, across)]
        return positions, np.stack(np.broadcast_arrays(*columns), axis=-1)


def _defect_of_table(values: Floats) -> float | None:
    """Return how far a grid's values are from a sum of one list per axis; None if by more than rounding.

    Interpolation is linear and keeps constants, so the interpolant separates if the values do.
    """
    rest = values
    for axis in range(values.ndim):
        rest = rest - rest[tuple(slice(None) if other == axis else slice(1) for other in range(values.ndim))]
    defect = float(np.abs(rest).max())
    return defect if defect <= NOISE * np.abs(values).max() else None


def _directions(dimension: int, across: int) -> list[Floats]:
    """Return the components of unit vectors that are spread over a circle or a sphere; in 1D, the number 1."""
    if dimension == 1:
        return [np.ones(1)]
    if dimension == 2:
        angles = scattered(0, math.tau, 2 * across)
        return [np.cos(angles), np.sin(angles)]
    heights = scattered(-1, 1, 2 * across**2)
    angles = np.pi * (3 - np.sqrt(5)) * np.arange(len(heights))  # the golden angle
    return [np.sqrt(1 - heights**2) * np.cos(angles), np.sqrt(1 - heights**2) * np.sin(angles), heights]
