"""The boundary functions of a rectangle, a disk and an annulus, as panels.

On a circle a mode is a number times cos mθ or sin mθ. On a side of a rectangle it is one factor's value or slope at an
end, times the other factor along the side.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial.legendre import legvander

from parsem.arrays import Floats, Ints
from parsem.geometry.domain import Domain
from parsem.methods.boundary_panels import Panel, gauss, point_count
from parsem.methods.separable.coordinate_spectrum import CoordinateSpectrum
from parsem.methods.separable.coordinates import Coordinate, RobinPair, value_and_slope
from parsem.methods.separable.modes import Modes
from parsem.methods.separable.sturm_liouville.galerkin_family import GalerkinFamily
from parsem.methods.separable.sturm_liouville.inverse_iteration import (
    Eigenfunction1D,
    is_isolated,
    isolated_eigenfunctions,
)

# Tuning choices: a panel spans at most this phase kh, and has at least so many points.
LARGEST_PHASE = 100
FEWEST_POINTS = 12
THINNEST_PANEL = 1e-9  # relative to the side; thinner elements are joined to their neighbours
# The closed form of a factor that decays as exp(−κx) loses exp(2κL) in rounding, and is used up to this κL.
LARGEST_DECAY = 8


@dataclass(frozen=True)
class LineRule:
    """A composite Gauss rule on an interval."""

    edges: Floats  # (panels + 1,)
    counts: list[int]  # of the points in each panel

    @classmethod
    def of(cls, edges: Floats, wavenumber: float, domain: Domain, fewest: int = FEWEST_POINTS) -> "LineRule":
        """Return a rule for waves up to a wavenumber, whose panels subdivide those between the ascending edges."""
        thinnest = THINNEST_PANEL * np.ptp(edges)
        kept = np.r_[edges[0], edges[1:-1][(np.diff(edges)[:-1] > thinnest) & (edges[-1] - edges[1:-1] > thinnest)]]
        pieces = [
            np.linspace(low, high, 1 + int(wavenumber * (high - low) / LARGEST_PHASE), endpoint=False)
            for low, high in itertools.pairwise([*kept, edges[-1]])
        ]
        edges, perimeter = np.concatenate([*pieces, edges[-1:]]), sum(domain.parts.values())
        return cls(edges, [max(fewest, point_count(wavenumber, width, perimeter)) for width in np.diff(edges)])

    @property
    def points(self) -> Floats:
        panels = zip(self.edges, np.diff(self.edges), self.counts, strict=False)
        return np.concatenate([low + width * (gauss(count)[0] + 1) / 2 for low, width, count in panels])

    @property
    def weights(self) -> Floats:
        panels = zip(np.diff(self.edges), self.counts, strict=True)
        return np.concatenate([width / 2 * gauss(count)[1] for width, count in panels])

    def panels(
        self, ends: tuple[object, object], points: Floats, tangents: Floats, values: Floats, part: int, sigma: float
    ) -> list[Panel]:
        """Cut a curve that this rule parametrises by arc length, with its functions (m, q), into panels."""
        names = [ends[0], *((part, k) for k in range(1, len(self.counts))), ends[1]]
        columns = itertools.starmap(slice, itertools.pairwise(np.cumsum([0, *self.counts])))
        return [
            Panel((names[k], names[k + 1]), points[own], tangents[own] * half, part, math.isinf(sigma), values[:, own])
            for k, (own, half) in enumerate(zip(columns, np.diff(self.edges) / 2, strict=True))
        ]


def circle_panels(spectrum: CoordinateSpectrum, modes: Modes, domain: Domain) -> list[Panel]:
    """Return the panels of a disk or an annulus. The radial factor is taken as positive next to the inner end."""
    coordinate, (angular, numbers) = spectrum.coordinate, modes.labels.T
    kinetic = max(modes.values.max() - spectrum.family.base_energy, 0)
    orders, rows = np.unique(angular, return_inverse=True)
    panels = []
    for side, part in enumerate(coordinate.parts):
        if part is None:
            continue
        radius, sigma = coordinate.end(side), spectrum.robin[side]
        wavenumber = max(math.sqrt(kinetic), np.abs(orders).max() / radius)
        rule = LineRule.of(radius * np.linspace(0, math.tau, 5), wavenumber, domain)
        angles = rule.points / radius
        harmonics = np.cos(np.outer(np.abs(orders), angles) - (orders < 0)[:, None] * math.pi / 2)
        harmonics /= np.sqrt(np.where(orders, math.pi, math.tau) * radius)[:, None]
        # The radial factor changes its sign at each zero. Where it falls to 0, its outward slope has the other sign.
        signs = (-1.0) ** (side * (numbers - 1) + math.isinf(sigma))
        amplitudes = (signs * np.sqrt(modes.end_squares[:, side])).astype(np.float32)
        values = amplitudes[:, None] * harmonics.astype(np.float32)[rows]
        radial = np.column_stack([np.cos(angles), np.sin(angles)])
        number = list(domain.parts).index(part)
        circle = rule.panels((part, part), radius * radial, radial[:, ::-1] * [-1, 1], values, number, sigma)
        panels += circle if side else [panel.reversed() for panel in circle]
    return panels


def rectangle_panels(
    coordinates: Sequence[Coordinate],
    robins: Sequence[RobinPair],
    rules: Sequence[LineRule],
    on_side: Callable[[int, int], Floats],
    domain: Domain,
) -> list[Panel]:
    """Return the panels of a rectangle. `on_side(axis, end)` gives the functions (m, q) on the side across an axis."""
    panels = []
    for axis, end in itertools.product((0, 1), repeat=2):
        rule, part = rules[1 - axis], list(domain.parts).index(str(coordinates[axis].parts[end]))
        points = np.insert(rule.points[:, None], axis, coordinates[axis].end(end), axis=1)
        tangents = np.broadcast_to(np.eye(2)[1 - axis], points.shape)
        corners = [("corner", *((end, other) if axis == 0 else (other, end))) for other in (0, 1)]
        side = rule.panels((corners[0], corners[1]), points, tangents, on_side(axis, end), part, robins[axis][end])
        panels += [panel.reversed() for panel in side] if axis == end else side
    return panels


def product_panels(
    factors: Sequence[CoordinateSpectrum],
    modes: Modes,
    find: Callable[[int, int], Eigenfunction1D],
    known: Sequence[dict[int, Eigenfunction1D]],
    domain: Domain,
) -> list[Panel]:
    """Return the panels of a rectangle. `find(axis, number)` gives a factor for which there is no quicker way.

    `known` holds, by axis and number, the factors that earlier slices of this σ have used. It gains the new ones.
    """
    wavenumber = math.sqrt(max(modes.values.max() - sum(factor.family.base_energy for factor in factors), 0))
    rules, along, at_ends = [], [], []
    for axis, factor in enumerate(factors):
        numbers, rows = np.unique(modes.labels[:, axis] - 1, return_inverse=True)
        known[axis].update(
            _polynomial_factors(factor, numbers[~np.isin(numbers, list(known[axis]))], partial(find, axis))
        )
        functions = {number: known[axis][number] for number in numbers.tolist() if number in known[axis]}
        ends = [factor.coordinate.low, factor.coordinate.high]
        edges = np.unique(np.concatenate([ends, *(function.edges for function in functions.values())]))
        fewest = max([FEWEST_POINTS, *(function.series.shape[1] for function in functions.values())])
        rules.append(LineRule.of(edges, wavenumber, domain, fewest))
        values, traces = _sampled_factors(factor, numbers, functions, rules[-1])
        along.append((values.astype(np.float32), rows))
        at_ends.append(traces[rows].astype(np.float32))

    def on_side(axis: int, end: int) -> Floats:
        values, rows = along[1 - axis]
        return at_ends[axis][:, end, None] * values[rows]

    return rectangle_panels([f.coordinate for f in factors], [f.robin for f in factors], rules, on_side, domain)


def end_functionals(degree: int, widths: tuple[float, float], robin: RobinPair) -> Floats:
    """Return (2, degree + 1) the trace at each end, from the Legendre coefficients on an end element of that width."""
    n = np.arange(degree + 1)
    rows = [n * (n + 1) / width if math.isinf(sigma) else n**0 for width, sigma in zip(widths, robin, strict=True)]
    return np.array([rows[0] * (-1.0) ** n, rows[1]])


def _polynomial_factors(
    factor: CoordinateSpectrum, numbers: Ints, find: Callable[[int], Eigenfunction1D]
) -> dict[int, Eigenfunction1D]:
    """Return, by number, those of a coordinate's eigenfunctions that have no closed form or an unstable one."""
    family, values = factor.family, factor.listed_eigenvalues
    if not isinstance(family, GalerkinFamily):
        decays = (family.base_energy - values[numbers]) * factor.coordinate.length**2 > LARGEST_DECAY**2
        return {number: find(number) for number in numbers[decays].tolist()}
    alone = is_isolated(family, values)[numbers]
    quick = isolated_eigenfunctions(family, factor.robin, values[numbers[alone]]) if alone.any() else []
    return dict(zip(numbers[alone].tolist(), quick, strict=True)) | {n: find(n) for n in numbers[~alone].tolist()}


def _sampled_factors(
    factor: CoordinateSpectrum, numbers: Ints, functions: dict[int, Eigenfunction1D], rule: LineRule
) -> tuple[Floats, Floats]:
    """Return the values (n, q) of a coordinate's eigenfunctions at the points of a rule, and their traces (n, 2)."""
    points, weights = rule.points, rule.weights
    values, traces = np.empty((len(numbers), len(points))), np.empty((len(numbers), 2))
    bases: dict[tuple[bytes, int], tuple[Ints, Floats]] = {}  # most functions share their elements
    for row, number in enumerate(numbers.tolist()):
        if (function := functions.get(number)) is None:
            kinetic = factor.listed_eigenvalues[number] - factor.family.base_energy
            values[row], traces[row] = _free_wave(factor, kinetic, points, weights)
            continue
        edges, series, degree = function.edges, function.series, function.series.shape[1] - 1
        if (key := (edges.tobytes(), degree)) not in bases:
            elements = np.searchsorted(edges[1:-1], points)
            bases[key] = elements, legvander(2 * (points - edges[elements]) / np.diff(edges)[elements] - 1, degree)
        values[row] = np.einsum("qn,qn->q", series[bases[key][0]], bases[key][1])
        # Elements that are graded into a pole at an end may be thinner than the rounding of their edges.
        wide = np.flatnonzero(np.diff(edges) > THINNEST_PANEL * factor.coordinate.length)[[0, -1]]
        functionals = end_functionals(degree, (np.diff(edges)[wide[0]], np.diff(edges)[wide[1]]), factor.robin)
        traces[row] = (functionals * series[wide]).sum(axis=1)
    return values, traces


def _free_wave(factor: CoordinateSpectrum, kinetic: float, points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return u(0) cos kx + u'(0) sin(kx)/k at the points of a rule, with unit norm, and its traces at the two ends."""
    (value, slope), length, k = value_and_slope(factor.robin[0]), factor.coordinate.length, np.sqrt(complex(kinetic))
    x = np.r_[points - factor.coordinate.low, length]
    cosine, sine = np.cos(k * x).real, x * np.sinc(k * x / np.pi).real
    values = value * cosine + slope * sine
    far_slope = slope * cosine[-1] - value * kinetic * sine[-1]
    near, far = factor.robin
    # Near the Dirichlet limit the value is a small difference, and follows better from the condition itself.
    far_trace = far_slope if math.isinf(far) else -far_slope / far if far > abs(k) + 1 / length else values[-1]
    norm = math.sqrt(weights @ values[:-1] ** 2)
    return values[:-1] / norm, np.array([-slope if math.isinf(near) else value, far_trace]) / norm
