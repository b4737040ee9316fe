"""Seeded random problems with narrow wells, steps, poles and attractive patches, each with an independent truth.

`draw(seed)` gives a problem of the kind `KINDS[seed % len(KINDS)]`. Widths are log-uniform from 1e-4 to 0.3 of the
diameter, as far as the place has room. Strengths are drawn in units of the width, from features that only shift the
eigenvalues to ones that bind several states.
"""

import cmath
import itertools
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from tests.support import potential_features as features
from tests.support import potential_truth as truths
from tests.support.graded_elements import Truth
from tests.support.potential_features import PROFILES, Bump, Pole, Region, distance_text, polygon_table, short
from tests.support.potential_truth import Coefficient

NARROWEST, WIDEST = 1e-4, 0.3
TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-8, 1e-9, 1e-10)
POLES = ("coulomb", "yukawa", "logarithm")
# Where only bound states have a truth, the ground state decays by about exp(−DECAY) on its way to the wall, which
# then moves its eigenvalue by exp(−2 DECAY).
DECAY = 14.0
# How far the truth's mesh is graded into a jump of σ, where u is like r log r, and into a corner of a jump of V,
# where it is like r² log r.
PATCH_GRADING, WELL_GRADING = 2e-4, 3e-2


@dataclass
class RandomProblem:
    """A problem, and the way to its truth, which may cover fewer indices than are asked for."""

    domain: dict[str, Any]
    diameter: float
    sigma: float
    find_truth: Callable[[], Truth]
    potential: str = "0"
    boundary: dict[str, float | str] = field(default_factory=dict)
    method: str = "auto"
    count: int = 0
    tolerance: float = 0.0

    @cached_property
    def truth(self) -> Truth:
        return self.find_truth()

    @property
    def tables(self) -> dict[str, dict[str, Any]]:
        """Return the tables of the problem file, which `parsem.solve` takes as they are."""

        def condition(value: float | str) -> float | str:
            return "dirichlet" if value == math.inf else value

        tables: dict[str, dict[str, Any]] = {
            "domain": self.domain,
            "equation": {"potential": self.potential, "sigma": condition(self.sigma)},
            "boundary": {part: condition(value) for part, value in self.boundary.items()},
            "spectrum": {"count": self.count, "tolerance": self.tolerance},
            "discretization": {} if self.method == "auto" else {"method": self.method},
        }
        return {name: table for name, table in tables.items() if table}

    def toml(self) -> str:
        """Return the problem file."""
        return "\n".join(
            f"[{name}]\n" + "".join(f"{key} = {_toml(value)}\n" for key, value in table.items())
            for name, table in self.tables.items()
        )


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(entry)}" for key, entry in value.items()) + " }"
    return "[" + ", ".join(map(_toml, value)) + "]" if isinstance(value, list) else json.dumps(value)


class Dice:
    """The random choices of one seed. Numbers are rounded, so that the problem is easy to read."""

    def __init__(self, seed: int) -> None:
        self.chance = np.random.default_rng(seed)
        self.tolerance = self.pick(TOLERANCES)
        self.count = int(self.chance.integers(3, 13))

    def pick(self, options: Sequence[Any]) -> Any:
        return options[self.chance.integers(len(options))]

    def uniform(self, low: float, high: float) -> float:
        return short(self.chance.uniform(low, high))

    def logarithmic(self, low: float, high: float) -> float:
        return short(low * (high / low) ** self.chance.uniform())

    def width(self, diameter: float, room: float = math.inf) -> float:
        return self.logarithmic(NARROWEST * diameter, min(WIDEST * diameter, room))

    def sigma(self, attractive: bool = True) -> float:
        return self.pick([math.inf, math.inf, 0.0, 0.0, self.logarithmic(0.3, 30), -1.0 if attractive else 1.0])

    def point(self) -> complex:
        return complex(self.uniform(-1, 1), self.uniform(-1, 1))

    def bump(self, width: float, centre: float = 0.0, profiles: Sequence[str] = ("step", *PROFILES)) -> Bump:
        """Return a well, or one time in five a barrier, with |height| width² from 1e-3 to 100."""
        strength = self.logarithmic(*self.pick([(1e-3, 1), (1, 100), (1, 100)]))
        return Bump(self.pick(profiles), short(self.pick([-1, -1, -1, -1, 1]) * strength / width**2), width, centre)

    def patch(self, width: float, centre: float = 0.0) -> Bump:
        """Return an attractive patch of σ, with |height| width from 0.03 to 5."""
        profile = self.pick(["step", "gaussian", "gaussian", "sech"])
        return Bump(profile, -short(self.logarithmic(0.03, 5) / width), width, centre)

    def place(self, region: Region, near: complex | None, spread: float, clearance: float) -> complex:
        """Return a point at least `clearance` from the wall, in a square about `near`, which grows until it has one."""
        centre = complex(region.loops[0].mean()) if near is None else near
        while True:
            point = centre + spread * self.point()
            point = complex(round(point.real, 6), round(point.imag, 6))
            if region.clearance(point) >= clearance:
                return point
            spread = min(1.02 * spread, region.diameter)


def _bound_well(dice: Dice, region: Region, width: float, point: complex) -> RandomProblem:
    """Return a round well, deep enough that the wall does not matter to its ground state."""
    clearance, profile = region.clearance(point), dice.pick(["step", "step", "gaussian", *PROFILES])
    # With depth × width² ≥ 5 every profile binds its ground state at a sixth of the depth or more.
    depth = max(dice.logarithmic(5, 100) / width**2, 3 * (DECAY / (clearance - width)) ** 2)
    well = Bump(profile, -short(depth), width)
    truth = partial(truths.round_well, well.coefficient(), clearance, dice.count)
    return RandomProblem(region.table, region.diameter, dice.sigma(False), truth, well.text(distance_text(point)))


def well(dice: Dice) -> RandomProblem:
    """A round well anywhere in one of many domains."""
    region = dice.pick(features.cornered_regions(dice.chance) + features.curved_regions())
    point = dice.place(region, None, region.diameter, 0.02 * region.diameter)
    return _bound_well(dice, region, dice.width(region.diameter, region.clearance(point) / 2), point)


def well_in_corner(dice: Dice) -> RandomProblem:
    """A round well within a few widths of a corner."""
    region = dice.pick(features.cornered_regions(dice.chance))
    width = dice.width(region.diameter, 0.01 * region.diameter)
    point = dice.place(region, complex(dice.pick(region.loops[0])), 10 * width, 4 * width)
    return _bound_well(dice, region, width, point)


def well_in_channel(dice: Dice) -> RandomProblem:
    """A round well far down a channel that the low modes do not enter."""
    half_width = dice.logarithmic(0.02, 0.12)
    region = features.channel(half_width)
    point = complex(dice.uniform(1.4, 2 - half_width), short(0.5 + half_width * dice.uniform(-0.5, 0.5)))
    return _bound_well(dice, region, dice.width(region.diameter, region.clearance(point) / 3), point)


def pole(dice: Dice) -> RandomProblem:
    """A Coulomb, Yukawa or logarithmic pole anywhere in one of many domains."""
    region = dice.pick(features.cornered_regions(dice.chance) + features.curved_regions())
    point = dice.place(region, None, region.diameter, 0.05 * region.diameter)
    clearance = region.clearance(point)
    feature = Pole(dice.pick(["coulomb", *POLES]), dice.logarithmic(clearance / 200, clearance / (1.2 * DECAY)))
    truth = partial(truths.round_well, feature.coefficient(), clearance, dice.count)
    return RandomProblem(region.table, region.diameter, dice.sigma(False), truth, feature.text(distance_text(point)))


class TurnedRectangle:
    """The rectangle 0 < s < sides[0], 0 < t < sides[1], usually turned and moved, with a condition on each side."""

    def __init__(self, dice: Dice) -> None:
        self.sides = [dice.uniform(0.8, 2), dice.uniform(0.5, 1)]
        self.bounds = [[0.0, side] for side in self.sides]
        self.diameter = math.hypot(*self.sides)
        sigma = dice.sigma()
        self.ends = [[dice.pick([sigma, sigma, dice.sigma()]) for _ in range(2)] for _ in range(2)]
        if dice.pick([True, False, False, False]):
            self.table: dict[str, Any] = {"shape": "rectangle", "bounds": self.bounds}
            self.coordinates, self.parts = ["x", "y"], ["left", "right", "bottom", "top"]
            return
        origin, angle = dice.point(), dice.uniform(0, math.tau)
        corners = np.array([0, self.sides[0], complex(*self.sides), 1j * self.sides[1]])
        self.table = polygon_table(origin + cmath.exp(1j * angle) * corners)
        x, y = f"(x{-origin.real:+})", f"(y{-origin.imag:+})"
        self.coordinates = [f"{x}*cos({angle})+{y}*sin({angle})", f"{y}*cos({angle})-{x}*sin({angle})"]
        self.parts = ["edge4", "edge2", "edge1", "edge3"]

    def problem(self, truth: Callable[[], Truth], potential: str = "0") -> RandomProblem:
        conditions = dict(zip(self.parts, itertools.chain(*self.ends), strict=True))
        sigma = conditions[self.parts[0]]
        boundary: dict[str, float | str] = {part: value for part, value in conditions.items() if value != sigma}
        return RandomProblem(self.table, self.diameter, sigma, truth, potential, boundary)


def _step_or_layer(dice: Dice, coordinate: str, length: float, diameter: float) -> tuple[str, Coefficient]:
    """Return a step or a layer of V in 0 < s < length."""
    position = short(length * dice.uniform(0.02, 0.98))
    if dice.pick([True, False, False]):
        height = dice.pick([-1, 1]) * dice.logarithmic(3 / length**2, 1e4 / length**2)
        step = Coefficient(lambda s: height * (s > position), {position: abs(height) ** -0.5})
        return f"{height}*({coordinate}>{position})", step
    layer = dice.bump(dice.width(diameter), position)
    return layer.text_along(coordinate), layer.coefficient()


def layers(dice: Dice) -> RandomProblem:
    """A step or a thin layer across a turned rectangle, or two that cross."""
    box = TurnedRectangle(dice)
    axes = dice.pick([[0], [1], [0, 1]])
    drawn = {n: _step_or_layer(dice, box.coordinates[n], box.sides[n], box.diameter) for n in axes}

    def truth() -> Truth:
        along = [drawn[n][1] if n in drawn else Coefficient() for n in range(2)]
        return truths.sums(
            [truths.line(along[n], box.bounds[n], box.ends[n], dice.count) for n in range(2)], dice.count
        )

    return box.problem(truth, " + ".join(text for text, _ in drawn.values()))


def oblong_well(dice: Dice) -> RandomProblem:
    """A rectangular or an elliptical Gaussian well in a turned rectangle, whose wall may cut it."""
    box, profile = TurnedRectangle(dice), dice.pick(["step", "step", "gaussian"])
    width = dice.width(box.diameter)
    widths = [width, short(max(width * dice.logarithmic(0.25, 1), NARROWEST * box.diameter))]
    depth = short(dice.logarithmic(0.01, 15) / math.prod(widths))
    bumps = [Bump(profile, (-depth, 1)[n], widths[n], short(box.sides[n] * dice.uniform(0.02, 0.98))) for n in range(2)]
    along = [bump.coefficient(math.sqrt(depth), WELL_GRADING) for bump in bumps]
    potential = "*".join(bump.text_along(s) for bump, s in zip(bumps, box.coordinates, strict=True))
    return box.problem(partial(truths.rectangle, box.bounds, box.ends, along, dice.count), potential)


def elliptical_well(dice: Dice) -> RandomProblem:
    """An elliptical step well in a confocal ellipse."""
    major = dice.width(2.0)
    minor = short(major * dice.uniform(0.25, 0.9))
    focus, depth = math.sqrt(major**2 - minor**2), short(dice.logarithmic(0.01, 30) / (major * minor))
    wall = dice.pick([0.0, math.inf])
    inner, outer = math.atanh(minor / major), math.acosh(1 / focus)
    truth = partial(truths.confocal_well, focus, inner, outer, -depth, wall, dice.count)
    domain = {"shape": "ellipse", "axes": [1, math.sqrt(1 - focus**2)]}
    return RandomProblem(domain, 2.0, wall, truth, f"-{depth}*((x/{major})^2+(y/{minor})^2<1)")


def _radial_feature(dice: Dice, distance: str, radii: Sequence[float]) -> tuple[str, Coefficient]:
    """Return a well or a pole at the centre, or a circular step or layer."""
    form = dice.pick(["well", "well", "pole", "ring"]) if radii[0] == 0 else "ring"
    if form != "ring":
        width = dice.width(2 * radii[1])
        feature = dice.bump(width) if form == "well" else Pole(dice.pick(POLES), dice.logarithmic(0.01, 1) * radii[1])
        return feature.text(distance), feature.coefficient()
    # A deep ring would bind its lowest states at high angular orders only, so its strength is that of a line's.
    width, radius = dice.width(2 * radii[1]), short(radii[0] + (radii[1] - radii[0]) * dice.uniform(0.1, 0.9))
    height = short(dice.pick([-1, -1, 1]) * dice.logarithmic(0.3, 100) / (width * radii[1]))
    ring = Bump(dice.pick(["step", "step", *PROFILES]), height, width, radius)
    return ring.text_along(distance), ring.coefficient()


def concentric(dice: Dice) -> RandomProblem:
    """V(r) on a disk or an annulus, which is moved off the origin, forced to elements, or left to separate."""
    outer, sigma = dice.uniform(0.5, 2), dice.sigma()
    radii = [dice.pick([0.0, 0.0, 0.0, short(outer * dice.uniform(0.2, 0.6))]), outer]
    route = dice.pick(["moved", "moved", "element", "element", "auto"])
    centre = dice.point() if route == "moved" else 0j
    domain: dict[str, Any] = {"shape": "annulus", "radii": radii} if radii[0] else {"shape": "disk", "radius": outer}
    if route == "moved":
        domain = polygon_table(centre + outer * cmath.exp(1j * dice.uniform(0, 1.5)) * np.array([1, 1j, -1, -1j]))
        domain["arcs"] = {f"edge{n}": [centre.real, centre.imag] for n in range(1, 5)}
        if radii[0]:
            domain["holes"] = [{"shape": "disk", "center": [centre.real, centre.imag], "radius": radii[0]}]
    text, potential = _radial_feature(dice, distance_text(centre), radii)
    truth = partial(truths.radial, potential, radii, (sigma, sigma), dice.count)
    return RandomProblem(domain, 2 * outer, sigma, truth, text, method="element" if route == "element" else "auto")


def sector(dice: Dice) -> RandomProblem:
    """V(r) about the corner of a sector, so that a well or a pole lies on the corner, and rings meet the wall."""
    angle, start, apex, sigma = dice.uniform(0.5, 5.5), dice.uniform(0, math.tau), dice.point(), dice.sigma()
    arcs = math.ceil(angle / 2)
    domain = polygon_table([apex, *(apex + np.exp(1j * (start + np.linspace(0, angle, arcs + 1))))])
    domain["arcs"] = {f"edge{n + 2}": [apex.real, apex.imag] for n in range(arcs)}
    sides = [dice.pick([0.0, math.inf]) for _ in range(2)]
    first = sides.count(math.inf) / 2
    text, potential = _radial_feature(dice, distance_text(apex), (0, 1))

    def truth() -> Truth:
        orders = (((first + n) * math.pi / angle, 1) for n in itertools.count())
        return truths.radial(potential, (0, 1), (0, sigma), dice.count, orders=orders)

    diameter = max(1, 2 * math.sin(min(angle, math.pi) / 2))
    return RandomProblem(domain, diameter, sigma, truth, text, {"edge1": sides[0], f"edge{arcs + 2}": sides[1]})


def ball(dice: Dice) -> RandomProblem:
    """V(r) in a ball."""
    radius, sigma = dice.logarithmic(0.5, 20), dice.sigma()
    text, potential = _radial_feature(dice, "r", (0, radius))
    truth = partial(truths.radial, potential, (0, radius), (0, sigma), dice.count, dimension=3)
    return RandomProblem({"shape": "ball", "radius": radius}, 2 * radius, sigma, truth, text)


def interval(dice: Dice) -> RandomProblem:
    """A step, a well, a pole or a singular barrier on an interval."""
    length, ends = dice.logarithmic(0.5, 20), [dice.sigma(), dice.sigma()]
    bounds, scale = [0.0, length], short(length * dice.logarithmic(2e-3, 0.3))
    form = dice.pick(["layer", "layer", "layer", "pole", "pole", "barrier"])
    if form == "layer":
        text, potential = _step_or_layer(dice, "x", length, length)
    elif form == "barrier":
        strength, ends[0] = dice.logarithmic(0.75, 30), math.inf
        text, potential = f"{strength}/x^2", Coefficient(lambda x: strength / x**2, {0.0: 1e-7 * length})
    else:
        feature = Pole(dice.pick(POLES), scale)
        text, potential = feature.text("x"), feature.coefficient()
        if feature.profile != "logarithm":
            ends[0] = math.inf
        elif dice.pick([True, False]):  # the pole lies inside
            text, bounds = feature.text("abs(x)"), [-short(length * dice.uniform(0.1, 1)), length]
    truth = partial(truths.line, potential, bounds, ends, dice.count)
    domain = {"shape": "interval", "bounds": bounds}
    return RandomProblem(domain, bounds[1] - bounds[0], ends[1], truth, text, {"left": ends[0]})


def _patch_coefficients(patch: Bump) -> list[Coefficient]:
    """Return σ along the side t = 0, and the grading across it."""
    along = patch.coefficient(abs(patch.height), PATCH_GRADING)
    corners = {0.0: min(along.corners.values())} if along.corners else {}
    return [along, Coefficient(sizes={0.0: min(along.sizes.values())}, corners=corners)]


def patch_on_rectangle(dice: Dice) -> RandomProblem:
    """An attractive patch on a side of a turned rectangle, which may reach a corner."""
    box = TurnedRectangle(dice)
    box.ends[1][0] = dice.pick([0.0, 0.0, 1.0])
    patch = dice.patch(dice.width(box.diameter), short(box.sides[0] * dice.uniform(0.02, 0.98)))
    problem = box.problem(partial(truths.rectangle, box.bounds, box.ends, _patch_coefficients(patch), dice.count, True))
    problem.boundary[box.parts[2]] = f"{box.ends[1][0]}{patch.text_along(box.coordinates[0])}"
    return problem


def patch_on_disk(dice: Dice) -> RandomProblem:
    """An attractive patch on the unit circle, as a function of the distance from a point of it."""
    patch, angle, rest = dice.patch(dice.width(2.0)), dice.uniform(0, math.tau), dice.pick([0.0, 0.0, 1.0, 10.0])
    by_chord = patch.coefficient(abs(patch.height), PATCH_GRADING)

    def by_angle(sizes: Any) -> dict[float, float]:
        return {2 * math.asin(chord / 2): size for chord, size in sizes.items() if 0 <= chord < 2}

    sigma = Coefficient(
        lambda t: rest + by_chord.function(2 * np.sin(t / 2)),
        by_angle(by_chord.sizes),
        None,
        by_angle(by_chord.corners),
    )
    wall = f"{rest}{patch.text(f'hypot(x-cos({angle}),y-sin({angle}))')}"
    truth = partial(truths.disk_with_patch, sigma, dice.count)
    return RandomProblem({"shape": "disk"}, 2.0, 0.0, truth, boundary={"wall": wall})


def patch_on_polygon(dice: Dice) -> RandomProblem:
    """An attractive patch on a side of a polygon or in a channel, strong enough that the other sides do not matter."""
    if dice.pick([True, False]):
        region, side = features.channel(dice.logarithmic(0.04, 0.12)), dice.pick([2, 3, 4])
    else:
        region, side = features.random_polygon(dice.chance), 0
    start, end = region.loops[0][side : side + 2]
    point = complex(np.round(start + (end - start) * dice.uniform(0.1, 0.9), 12))
    # A box of this half-width and height fits in the domain, and σ is below rounding outside it.
    box = float(np.delete(region.distances(point), side).min()) / math.sqrt(2)
    width = dice.width(region.diameter, box / 7)
    height = max(dice.logarithmic(0.7, 5) / width, 1.5 * DECAY / box)
    patch = Bump(dice.pick(["step", "gaussian"]), -short(height), width)
    box = min(box, max(7 * width, 6 * DECAY / height))
    states = min(dice.count, 1 + int(2 * height * width / math.pi))

    def local(cut: float) -> Truth:
        bounds, ends = [(-box, box), (0, box)], [(cut, cut), (0, cut)]
        return truths.rectangle(bounds, ends, _patch_coefficients(patch), states, is_patch=True)

    boundary: dict[str, float | str] = {f"edge{side + 1}": patch.text(distance_text(point))}
    truth = partial(truths.bound_states, local, 0.0)
    return RandomProblem(region.table, region.diameter, dice.sigma(False), truth, boundary=boundary)


KINDS = (
    *(well, layers, concentric, patch_on_rectangle, interval),
    *(well_in_corner, pole, sector, patch_on_disk, ball),
    *(well_in_channel, oblong_well, elliptical_well, patch_on_polygon, well),
)


def kind_of(seed: int) -> str:
    return KINDS[seed % len(KINDS)].__name__


def draw(seed: int) -> RandomProblem:
    """Return the problem of a seed. Its truth is computed when it is first read."""
    dice = Dice(seed)
    problem = KINDS[seed % len(KINDS)](dice)
    problem.count, problem.tolerance = dice.count, dice.tolerance
    return problem
