"""What the cells' quadrature rule misses of V and σ(x), found without the eigenfunctions.

An eigenvector cannot reveal a well that no quadrature point falls in. So each cell, and each facet with a varying σ, is
taken as a collapsed cube and divided into *pieces* on which the coefficient f is smooth: by the bisection of
`features.cover` for an expression, which finds a feature of any width, and evenly for a grid or a Python function.
A Gauss rule on the pieces then gives two measures.

- The *mass*, by which times u² an eigenvalue may be off, has two parts. One is added up over the cells: the integral
  of the part of f that lies far outside the range that the rule sees, and what the pieces may still hide. The other
  has either sign, and mostly cancels along a jump: the error of the cell's rule in ∫ f b for the barycentric
  coordinates b.
- The *strength* of the part g of f that lies below all the rule's samples is h^o (∫ g^q / h^k)^(1/q), on a simplex of
  dimension k and size h. The order o is 2 for V and 1 for σ. It has no unit, and with q ≥ k / o it must be of order 1
  for g to bind a state of its own. Such a state would shift the indices, however small the known u² are there.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.features.cover import bisect, side_lengths
from parsem.features.enclosure import Enclosure
from parsem.features.formula import Formula
from parsem.methods.element.coefficients import threshold
from parsem.methods.simplex.basis import barycentric, quadrature, reference_vertices
from parsem.methods.simplex.coefficients import Equation, evaluate
from parsem.methods.simplex.forms import finite_part
from parsem.methods.simplex.mesh import SimplexMesh
from parsem.problem.grid import GridField
from parsem.problem.model import Field

# A missed well may bind a state from this strength on. A safety factor: a square well in 3D needs about 6.
BINDING_STRENGTH = 0.1
STRENGTH_EXPONENTS = {2: 1.5, 1: 2.0}  # q, by the order o; derived as the largest k / o
# What a piece may hide is charged on this share of it. Derived: the widest gap of its Gauss rule is narrower.
UNSEEN_SHARE = 0.25
# If the points of that rule show half of the hidden height, as across a jump, the rule only misplaces it, by at most
# this share. Derived: half its largest weight. On a regular mesh that error is the same in every cell, and adds up.
MISPLACED_SHARE = 0.12
# Safety factors on a sum of errors of either sign, and on the root of the sum of their squares.
NET_SAFETY = 2.0
SCATTER_SAFETY = 3.0
# A simplex is shrunk by this fraction, so that a jump along its boundary is not taken to cut it. Above rounding.
SHRINKAGE = 1e-11
# In a piece this much smaller than its cell, an unbounded f is an integrable pole, and is taken to stay within the
# given multiple of its largest sample. Heuristic choices; the checks of the input have refused stronger poles.
POLE_SIZE = 1e-4
POLE_FACTOR = 4.0
# Tuning choices, by the number of axes: the Gauss points along a piece, and the most pieces along an evenly divided
# cell. An evenly divided piece spans so many steps of a grid, or for a Python function so much of the whole mesh.
GAUSS_POINTS = {1: 10, 2: 8, 3: 6}
MOST_EVEN_PIECES = {1: 256, 2: 64, 3: 16}
GRID_STEPS_PER_PIECE = 3
FUNCTION_PIECE_FRACTION = {1: 1 / 200, 2: 1 / 50, 3: 1 / 12}
BATCH_CELLS = 1000
BATCH_PIECES = 2000


@dataclass(frozen=True)
class Missed:
    """The measures on c cells, each with its facets."""

    masses: Floats  # (3, c): the part that adds up, the size of the part that may cancel, and the known sum of that
    hidden_states: Floats  # (c,): how low the eigenvalue of a state that the rule misses could be, or infinity


@dataclass(frozen=True)
class _Pieces:
    """n boxes in the cubes [−1, 1]^k of some simplices."""

    simplices: Ints  # (n,)
    centres: Floats  # (n, k)
    half_widths: Floats  # (n, k)
    hidden: Floats  # (n,): how far f may be from a smooth function there
    lows: Floats  # (n,): a lower bound of f, or infinity if only samples are known


def cancelling_sum(net: Floats, magnitude: Floats, squares: Floats) -> Floats:
    """Estimate a sum of errors of either sign, from the sums of their approximate values, sizes and squared sizes."""
    return np.minimum(magnitude, NET_SAFETY * np.abs(net) + SCATTER_SAFETY * np.sqrt(squares))


def total_mass(masses: Floats) -> float:
    """Return the mass that counts of `Missed.masses`, if u² is the same on all the cells."""
    adding, sizes, net = masses
    return float(adding.sum() + cancelling_sum(net.sum(), sizes.sum(), (sizes**2).sum()))


def missed_by_rule(mesh: SimplexMesh, rows: Ints, equation: Equation, degree: int, negligible: float) -> Missed:
    """Measure what the rule of a degree misses on some cells. A piece may hide a `negligible` mass. Local."""
    masses, states = np.zeros((3, len(rows))), np.full(len(rows), np.inf)
    potential = equation.problem.potential
    if potential.constant is None:
        for start in range(0, len(rows), BATCH_CELLS):
            batch = slice(start, start + BATCH_CELLS)
            simplices = _Simplices(mesh, rows[batch], reference_vertices(mesh.dimension), potential, order=2)
            masses[:, batch], states[batch] = simplices.missed(degree, negligible)
    least_potential = equation.potential_range(mesh)[0][rows] if any(map(callable, equation.conditions)) else states
    for group in equation.facet_groups(mesh, rows):
        if callable(group.condition):
            simplices = _Simplices(mesh, rows[group.members], group.corners, group.condition, order=1)
            mass, least_robin = simplices.missed(degree, negligible)
            masses[:, group.members] += mass
            bound_states = np.where(least_robin < 0, threshold(least_potential[group.members], least_robin), np.inf)
            states[group.members] = np.minimum(states[group.members], bound_states)
    return Missed(masses, states)


class _Simplices:
    """A coefficient on the cells `rows`, or on one facet of each, given by its reference `corners`."""

    def __init__(self, mesh: SimplexMesh, rows: Ints, corners: Floats, field: Field, order: int) -> None:
        self._mesh, self._rows, self._corners, self._field, self._order = mesh, rows, corners, field, order
        self._axes, self._sizes = len(corners) - 1, mesh.sizes[rows]
        self._scales = mesh.measures(rows, corners, np.full((1, self._axes), 1 / len(corners)))[:, 0]

    def missed(self, degree: int, negligible: float) -> tuple[Floats, Floats]:
        """Return the masses (3, c), and the least value of f where the strength may bind a state, or infinity."""
        formula = Formula.of(self._field)
        pieces = self._even_pieces() if formula is None else self._bisected_pieces(formula, negligible)
        count, exponent = len(self._rows), STRENGTH_EXPONENTS[self._order]
        divided = np.unique(pieces.simplices)
        points, weights = quadrature(self._axes, degree)
        moments, lows, highs = np.zeros((count, self._axes + 1)), np.zeros(count), np.zeros(count)
        if len(divided):
            seen = self._values(divided, barycentric(points))
            moments[divided] = -(seen * weights) @ barycentric(points)
            lows[divided], highs[divided] = seen.min(axis=1), seen.max(axis=1)

        adding, powers, least = np.zeros(count), np.zeros(count), np.full(count, np.inf)
        for start in range(0, len(pieces.simplices), BATCH_PIECES):
            batch = slice(start, start + BATCH_PIECES)
            simplices, hidden = pieces.simplices[batch], pieces.hidden[batch]
            coordinates, weights = _gauss_rule(pieces.centres[batch], pieces.half_widths[batch])
            values, volumes = self._values(simplices, coordinates), weights.sum(axis=1)
            np.add.at(moments, simplices, np.einsum("nq,nqi->ni", weights * values, coordinates))
            low, high = lows[simplices, None], highs[simplices, None]
            outside = np.maximum(np.maximum(low - values, values - high) - (high - low), 0)
            is_seen = 2 * np.ptp(values, axis=1) >= hidden
            shares = np.where(is_seen, MISPLACED_SHARE, UNSEEN_SHARE)
            adding += np.bincount(simplices, (weights * outside).sum(axis=1) + shares * hidden * volumes, count)
            hidden_below = np.clip(low[:, 0] - pieces.lows[batch], 0, hidden)
            below = (weights * np.maximum(low - values, 0) ** exponent).sum(axis=1) + hidden_below**exponent * volumes
            powers += np.bincount(simplices, below, count)
            np.minimum.at(least, simplices, np.minimum(values.min(axis=1), pieces.lows[batch]))
        strengths = self._sizes**self._order * (self._scales * powers / self._sizes**self._axes) ** (1 / exponent)
        masses = self._scales * np.stack([adding, np.abs(moments).sum(axis=1), moments.sum(axis=1)])
        return masses, np.where(strengths < BINDING_STRENGTH, np.inf, least)

    def _values(self, simplices: Ints, coordinates: Floats) -> Floats:
        return finite_part(
            evaluate(self._field, self._mesh.positions(self._rows[simplices], coordinates @ self._corners))
        )

    def _bisected_pieces(self, formula: Formula, negligible: float) -> _Pieces:
        """Cover the simplices, and return the pieces of those that are not smooth as a whole."""
        latest: list[Floats] = []  # the simplices and the points that `priority` is about to be asked for

        def place(simplices: Ints, cube_points: Floats) -> Floats:
            coordinates = _collapse(cube_points.reshape(len(simplices), -1, self._axes))[0]
            coordinates = (1 - SHRINKAGE) * coordinates + SHRINKAGE / (self._axes + 1)
            points = self._mesh.positions(self._rows[simplices], coordinates @ self._corners)
            latest[:] = simplices, points.reshape(*cube_points.shape[:-1], -1)
            return latest[1]

        def priority(enclosure: Enclosure) -> Floats:
            sides = side_lengths(latest[1])
            hidden = self._bounded(enclosure.hidden, enclosure.values, latest[0], sides)
            with np.errstate(invalid="ignore", over="ignore"):
                masses, strengths = hidden * sides.prod(axis=1), hidden * sides.max(axis=1) ** self._order
                urgency = np.fmax(masses / negligible, strengths / (BINDING_STRENGTH / 10))
            return np.where(urgency > 1, urgency, 0)

        cover = bisect(formula, place, len(self._rows), self._axes, priority)
        cover = cover[(np.bincount(cover.block)[cover.block] > 1) | (cover.hidden > 0)]
        hidden = self._bounded(cover.hidden, cover.values, cover.block, cover.sides) if len(cover) else cover.hidden
        return _Pieces(cover.block, cover.centre, cover.half_width, np.minimum(hidden, 1e100), cover.low)

    def _bounded(self, hidden: Floats, values: Floats, simplices: Ints, sides: Floats) -> Floats:
        """Replace an infinite `hidden` in the pieces that are small enough to be taken for a pole."""
        is_pole = np.isinf(hidden) & (sides.max(axis=1) < POLE_SIZE * self._sizes[simplices])
        return np.where(is_pole, POLE_FACTOR * np.abs(finite_part(values)).reshape(len(values), -1).max(axis=1), hidden)

    def _even_pieces(self) -> _Pieces:
        """Divide every simplex evenly, into at least two pieces along each axis."""
        if isinstance(self._field, GridField):
            width = GRID_STEPS_PER_PIECE * min(float(np.diff(along).min()) for along in self._field.edges)
        else:
            extent = np.ptp(self._mesh.geometry.corners.reshape(-1, self._mesh.dimension), axis=0).max()
            width = FUNCTION_PIECE_FRACTION[self._axes] * extent
        divisions = np.clip(np.ceil(self._sizes / width), 2, MOST_EVEN_PIECES[self._axes]).astype(int)
        simplices, centres = [], []
        for count in np.unique(divisions):
            grid = np.array(list(itertools.product((2 * np.arange(count) + 1) / count - 1, repeat=self._axes)))
            members = np.flatnonzero(divisions == count)
            simplices.append(np.repeat(members, len(grid)))
            centres.append(np.tile(grid, (len(members), 1)))
        owners, middles = np.concatenate(simplices), np.concatenate(centres)
        half_widths = np.broadcast_to(1 / divisions[owners, None], middles.shape)
        return _Pieces(owners, middles, half_widths, np.zeros(len(owners)), np.full(len(owners), np.inf))


def _collapse(cube_points: Floats) -> tuple[Floats, Floats]:
    """Map points (..., k) of [−1, 1]^k to barycentric coordinates (..., k + 1), and return the Jacobian determinant."""
    remaining, determinant, coordinates = np.ones(cube_points.shape[:-1]), np.ones(cube_points.shape[:-1]), []
    for along in np.moveaxis(cube_points, -1, 0):
        coordinates.append(remaining * (1 + along) / 2)
        determinant, remaining = determinant * remaining / 2, remaining * (1 - along) / 2
    return np.stack([remaining, *coordinates], axis=-1), determinant


def _gauss_rule(centres: Floats, half_widths: Floats) -> tuple[Floats, Floats]:
    """Return the barycentric coordinates (n, q, k + 1) and the weights (n, q) of a Gauss rule on pieces."""
    axes = centres.shape[1]
    nodes, weights = np.polynomial.legendre.leggauss(GAUSS_POINTS[axes])
    grid = np.array(list(itertools.product(nodes, repeat=axes)))
    coordinates, determinants = _collapse(centres[:, None] + half_widths[:, None] * grid)
    products = np.prod(list(itertools.product(weights, repeat=axes)), axis=1)
    return coordinates, determinants * half_widths.prod(axis=1, keepdims=True) * products
