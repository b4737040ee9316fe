"""Features of V and σ, each as an expression for parsem and as a `Coefficient` for the truth; and domains for them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tests.support.potential_truth import Coefficient

# Each profile is 1 at t = 0 and falls with t = distance / width ≥ 0.
PROFILES: dict[str, tuple[str, Any]] = {
    "step": ("({d}<{w})", lambda t: 1.0 * (t < 1)),
    "gaussian": ("exp(-({d}/{w})^2)", lambda t: np.exp(-(t**2))),
    "sech": ("sech({d}/{w})^2", lambda t: 4 * np.exp(-2 * t) / (1 + np.exp(-2 * t)) ** 2),
    "lorentzian": ("1/(1+({d}/{w})^2)^2", lambda t: 1 / (1 + t**2) ** 2),
    "exponential": ("exp(-{d}/{w})", lambda t: np.exp(-t)),
    "cone": ("max(0,1-{d}/{w})", lambda t: np.maximum(0, 1 - t)),
}


@dataclass(frozen=True)
class Bump:
    """The function height × profile(|s − centre| / width) of a coordinate s. A negative height is a well."""

    profile: str
    height: float
    width: float
    centre: float = 0.0

    def text(self, distance: str) -> str:
        """Return the expression, given one for the distance from the centre."""
        shape = PROFILES[self.profile][0].format(d=distance, w=self.width)
        return shape if self.height == 1 else f"{self.height}*{shape}"

    def text_along(self, coordinate: str) -> str:
        """Return the expression, given one for s."""
        offset = f"{coordinate}{-self.centre:+}"
        return self.text(f"({offset})" if self.profile in ("gaussian", "sech", "lorentzian") else f"abs({offset})")

    def coefficient(self, wavenumber: float | None = None, corner: float | None = None) -> Coefficient:
        """Return the function, with elements that resolve it and the `wavenumber`, which is by default √|height|.

        With `corner`, the mesh is graded into each jump, down to that fraction of the usual size.
        """
        size = min(0.7 * self.width, 2 / (wavenumber or math.sqrt(abs(self.height))))
        edges = [self.centre - self.width, self.centre + self.width]
        vertices = {"step": edges, "cone": [*edges, self.centre]}.get(self.profile, [self.centre])
        sizes = dict.fromkeys(vertices, size)
        if self.profile in ("gaussian", "sech"):  # they fall faster than geometric elements can follow
            sizes |= {self.centre + side * 1.5 * self.width: 0.8 * self.width for side in (-1, 1)}
        return Coefficient(
            lambda s: self.height * PROFILES[self.profile][1](np.abs(s - self.centre) / self.width),
            sizes,
            corners=dict.fromkeys(edges, corner * size) if corner and self.profile == "step" else {},
        )


@dataclass(frozen=True)
class Pole:
    """A potential that is unbounded at the distance 0, and varies on the scale `width`."""

    profile: str  # "coulomb", "yukawa" or "logarithm"
    width: float

    @property
    def strength(self) -> float:
        return short(self.width ** (-2 if self.profile == "logarithm" else -1))

    def text(self, distance: str) -> str:
        if self.profile == "logarithm":
            return f"{self.strength}*log({distance})"
        screening = f"*exp(-{distance}/{short(8 * self.width)})" if self.profile == "yukawa" else ""
        return f"-{self.strength}{screening}/{distance}"

    def coefficient(self) -> Coefficient:
        if self.profile == "logarithm":
            return Coefficient(lambda s: self.strength * np.log(np.abs(s)), {0.0: 1e-4 * min(self.width, 1)}, 0.0)
        screening = short(8 * self.width) if self.profile == "yukawa" else math.inf
        return Coefficient(lambda s: -self.strength * np.exp(-s / screening) / s, {0.0: self.width / 2})


def short(value: float, digits: int = 4) -> float:
    """Round to a few significant digits, so that a printed problem is easy to read."""
    return float(f"{value:.{digits}g}")


def distance_text(point: complex) -> str:
    return f"hypot(x{-point.real:+},y{-point.imag:+})" if point else "r"


def polygon_table(corners: Any) -> dict[str, Any]:
    return {"shape": "polygon", "vertices": [[float(z.real), float(z.imag)] for z in corners]}


@dataclass(frozen=True)
class Region:
    """A plane domain, with closed polygons (complex vertices, the outer one first) that bound a part of it.

    They are the boundary itself where that is straight, so a distance to them is at most the distance to the wall.
    """

    table: dict[str, Any]
    loops: list[Any]

    @property
    def diameter(self) -> float:
        return float(np.abs(self.loops[0][:, None] - self.loops[0]).max())

    def distances(self, point: complex) -> Any:
        """Return the distance to each side."""
        starts = np.concatenate(self.loops)
        steps = np.concatenate([np.roll(loop, -1) for loop in self.loops]) - starts
        return np.abs(starts + steps * np.clip(((point - starts) / steps).real, 0, 1) - point)

    def clearance(self, point: complex) -> float:
        """Return the distance to the nearest side, or 0 outside."""
        turns = [abs(np.angle((np.roll(loop, -1) - point) / (loop - point)).sum()) > math.pi for loop in self.loops]
        return float(self.distances(point).min()) if turns[0] and not any(turns[1:]) else 0.0


def _arc(start: float, end: float) -> Any:
    return np.exp(1j * np.linspace(start, end, 257))


def polygon(corners: Any) -> Region:
    return Region(polygon_table(corners), [np.array(corners, dtype=complex)])


def random_polygon(chance: np.random.Generator) -> Region:
    """Return a star-shaped polygon, anticlockwise."""
    count = int(chance.integers(4, 8))
    angles = (np.arange(count) + chance.uniform(0, 0.7, count)) * math.tau / count
    return polygon(np.round(chance.uniform(0.45, 1, count) * np.exp(1j * angles), 3))


def channel(half_width: float) -> Region:
    """Return the unit square with a channel along y = 0.5 up to x = 2, anticlockwise. Sides 2 to 4 are its walls."""
    low, high = 1j * short(0.5 - half_width), 1j * short(0.5 + half_width)
    return polygon([0, 1, 1 + low, 2 + low, 2 + high, 1 + high, 1 + 1j, 1j])


def cornered_regions(chance: np.random.Generator) -> list[Region]:
    """Return domains with straight sides."""
    return [
        Region({"shape": "rectangle", "bounds": [[0, 1], [0, 0.7]]}, [np.array([0, 1, 1 + 0.7j, 0.7j])]),
        Region({"shape": "triangle"}, [np.array([0, 1, 1 + 1j * math.tan(math.pi / 5)])]),
        Region({"shape": "l-shape"}, [np.array([-1 - 1j, -1j, 0, 1, 1 + 1j, -1 + 1j])]),
        random_polygon(chance),
    ]


def curved_regions() -> list[Region]:
    """Return domains with curved sides. The polygon of a hole is slightly larger than the hole."""
    circle, square = _arc(0, math.tau)[:-1], [-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j]
    hole = {"shape": "disk", "center": [0.2, 0.1], "radius": 0.4}
    stem = [-0.5, -0.5 - 1j, 0.5 - 1j, 0.5]
    return [
        Region({"shape": "disk"}, [circle]),
        Region({"shape": "annulus"}, [2 * circle, 1.0001 * circle]),
        Region({"shape": "ellipse"}, [2 * circle.real + 1j * circle.imag]),
        Region({"shape": "quarter-stadium"}, [np.concatenate([[1j, 0], 1 + _arc(0, math.pi / 2)])]),
        Region({"shape": "mushroom"}, [np.concatenate([1.5 * _arc(0, math.pi), stem])]),
        Region({**polygon_table(square), "holes": [hole]}, [np.array(square), 0.2 + 0.1j + 0.40004 * circle]),
    ]
