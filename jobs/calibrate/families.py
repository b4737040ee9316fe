"""Families of problems with independent truth, and the discretisations on which the error estimate is tried."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from tests.support import potential_truth as truths
from tests.support.graded_elements import Truth
from tests.support.potential_features import polygon_table
from tests.support.potential_truth import Coefficient

Settings = dict[str, Any]  # keywords of parsem.solve


@dataclass(frozen=True)
class KnownProblem:
    """A problem, and the way to its lowest eigenvalues. It is solved for as many as the truth has."""

    domain: dict[str, Any]
    equation: Settings
    diameter: float
    truth: Callable[[], Truth]


@dataclass(frozen=True)
class Family:
    """Problems that are each solved by one method, at every fixed discretisation and at every tolerance."""

    name: str
    method: str
    problems: Sequence[KnownProblem]
    fixed: Sequence[Settings]
    tolerances: Sequence[float] = (1e-2, 1e-4, 1e-6, 1e-8)


def _paper(*degrees: int) -> list[Settings]:
    """Return the paper's few large elements at these degrees, from badly resolved to nearly converged."""
    return [{"partition": "paper", "degree": degree} for degree in degrees]


def _degrees(*degrees: int, tolerance: float = 1e-8) -> list[Settings]:
    """Return fixed degrees. Elements are still subdivided and graded for the tolerance, but never refined."""
    return [{"degree": degree, "tolerance": tolerance} for degree in degrees]


def _rectangle(sigma: float, potential: str = "0", along: Sequence[Coefficient] = (Coefficient(),) * 2) -> KnownProblem:
    """Return a rectangle with V = f(x) + g(y)."""
    bounds, count = [[0.0, 1.0], [0.0, 0.7]], 30

    def truth() -> Truth:
        return truths.sums([truths.line(along[n], bounds[n], (sigma, sigma), count) for n in range(2)], count)

    equation = {"sigma": sigma, "potential": potential}
    return KnownProblem({"shape": "rectangle", "bounds": bounds}, equation, math.hypot(1, 0.7), truth)


def _round(shape: str, sigma: float, count: int, potential: str = "0", radial: Any = np.zeros_like) -> KnownProblem:
    """Return the unit disk or ball with V(r)."""
    truth = partial(truths.radial, Coefficient(radial), (0, 1), (0, sigma), count, 3 if shape == "ball" else 2)
    return KnownProblem({"shape": shape}, {"sigma": sigma, "potential": potential}, 2.0, truth)


def _annulus(inner: float, sigma: float) -> KnownProblem:
    truth = partial(truths.radial, Coefficient(), (inner, 1), (sigma, sigma), 30)
    return KnownProblem({"shape": "annulus", "radii": [inner, 1]}, {"sigma": sigma}, 2.0, truth)


def _sector(angle: float, second_side: float) -> KnownProblem:
    """Return a sector of more than π with σ = 1 on its arc, and Dirichlet on its first side."""
    domain = polygon_table([0j, *np.exp(1j * np.linspace(0, angle, 4))])
    domain["arcs"] = {f"edge{n}": [0, 0] for n in (2, 3, 4)}
    count, first = 12, 1 if math.isinf(second_side) else 0.5
    orders = [((first + n) * math.pi / angle, 1) for n in range(count)]
    truth = partial(truths.radial, Coefficient(), (0, 1), (0, 1), count, orders=orders)
    return KnownProblem(domain, {"sigma": 1, "boundary": {"edge1": math.inf, "edge5": second_side}}, 2.0, truth)


def _half_square(sigma: float) -> KnownProblem:
    """Return the right isosceles triangle, whose eigenvalues are π²(m² + n²): m > n > 0, or m ≥ n ≥ 0 for Neumann."""
    least = int(math.isinf(sigma))
    values = math.pi**2 * np.sort([m**2 + n**2 for n in range(least, 20) for m in range(n + least, 20)])[:30]
    truth = partial(Truth, values, 1e-15 * values)
    return KnownProblem({"shape": "triangle", "angle": "pi/4"}, {"sigma": sigma}, math.sqrt(2), truth)


def _l_shape(sigma: float, values: Sequence[float], accuracy: Sequence[float]) -> KnownProblem:
    truth = partial(Truth, np.array(values), np.array(accuracy))
    return KnownProblem({"shape": "l-shape"}, {"sigma": sigma}, math.sqrt(8), truth)


def _cylinder(count: int) -> KnownProblem:
    def truth() -> Truth:
        disk, axis = truths.radial(Coefficient(), (0, 1), (0, 1), count), truths.line(Coefficient(), (0, 1), (1, 1), 4)
        return truths.sums([disk, axis], count)

    return KnownProblem({"shape": "cylinder"}, {"sigma": 1}, math.sqrt(5), truth)


def _coupled(strength: float) -> KnownProblem:
    """Return a rectangle with a potential that does not separate."""
    bounds = [[0.0, 1.0], [0.0, 0.7]]
    along = [Coefficient(lambda x: strength * np.sin(4 * x)), Coefficient(lambda y: np.exp(-2 * y))]
    truth = partial(truths.rectangle, bounds, [(1, 1), (1, 1)], along, 20)
    equation = {"sigma": 1, "potential": f"{strength}*sin(4*x)*exp(-2*y)"}
    return KnownProblem({"shape": "rectangle", "bounds": bounds}, equation, math.hypot(1, 0.7), truth)


# Published values of the L-shape. The second Dirichlet one is left out, by giving it no accuracy.
L_SHAPES = (
    _l_shape(math.inf, [9.639723844021941, 15.2, 2 * math.pi**2], [1e-14, math.inf, 1e-14]),
    _l_shape(0, [0, 1.47562182408, 3.53403136678, math.pi**2, math.pi**2, 11.3894793979], [0, *[1e-9] * 5]),
)
WAVY_RECTANGLE = _rectangle(
    0, "80*cos(7*x) + 200*y^2", [Coefficient(lambda x: 80 * np.cos(7 * x)), Coefficient(lambda y: 200 * y**2)]
)
DISK_WITH_WELL = _round("disk", 1, 20, "-150*exp(-8*r^2)", lambda r: -150 * np.exp(-8 * r**2))
WAVY_INTERVAL = KnownProblem(
    {"shape": "interval"},
    {"sigma": -2, "potential": "100*sin(5*x)"},
    2.0,
    partial(truths.line, Coefficient(lambda x: 100 * np.sin(5 * x)), (-1, 1), (-2, -2), 20),
)

FAMILIES = (
    Family("rectangle", "element", [_rectangle(1), _rectangle(math.inf)], _paper(10, 14, 18)),
    Family("disk", "element", [_round("disk", sigma, 30) for sigma in (0, 1, math.inf)], _paper(6, 9, 12)),
    Family(
        "annulus",
        "element",
        [_annulus(0.5, 0), _annulus(0.5, math.inf), _annulus(0.3, 0), _annulus(0.3, 1)],
        _paper(8, 11, 14),
    ),
    Family("sector", "element", [_sector(1.5 * math.pi, math.inf), _sector(6, 0)], _degrees(4, 8, tolerance=1e-3)),
    Family("triangle", "element", [_half_square(0), _half_square(math.inf)], _paper(8, 11, 14)),
    Family("l-shape", "element", L_SHAPES, _paper(6, 12, 24)),
    Family(
        "curved-3d", "element", [_round("ball", 1, 10), _cylinder(10)], _degrees(4, 6, tolerance=1e-2), (1e-3, 1e-6)
    ),
    Family("attractive", "element", [_round("disk", -10, 30), _rectangle(-8)], _paper(10, 14, 18)),
    Family("smooth-v", "element", [WAVY_RECTANGLE, DISK_WITH_WELL, _coupled(100)], _paper(10, 14, 18)),
    Family("separated", "spectral", [WAVY_INTERVAL, WAVY_RECTANGLE, DISK_WITH_WELL], _degrees(22, 28, 36)),
    Family("tensor", "spectral", [_coupled(5), _coupled(300)], _degrees(8, 12, 16)),
)
