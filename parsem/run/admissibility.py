"""Whether a potential and the Robin coefficients define an operator that is bounded below.

The operator is that of the form ∫ |∇u|² + V u² dx + ∮ σ u² ds. Poles are ordinary input. A coefficient is refused
only if it is undefined on a part of the domain, or if at some singular place it grows too fast for this form. There it
behaves as c/δ^α, with δ the distance from the singular set. The exponent α and the sign of c are measured along rays,
and compared with these limits, which follow from Hardy's inequalities:

    coefficient and singular set                   c > 0    c < 0
    V, codimension 1: inside or on a Robin part    α < 1    α < 1
    V, codimension 1: along a Dirichlet part       any      α < 2, or α = 2 and −c ≤ 1/4
    V, codimension 2 or 3                          any      α < 2, or α = 2 within `run.hardy`: −c ≤ (d − 2)²/4 inside
    σ, codimension 1 in the boundary               any      α < 1, or α = 1 and −c ≤ 1/angle beside a Dirichlet part
    σ, a point of a surface                        any      α < 1, or α = 1 and −c ≤ 2 Γ(3/4)²/Γ(1/4)²

A borderline case that the measurement cannot decide is accepted, and left to the error estimate.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.errors import InputError
from parsem.geometry.domain import INTERIOR, Domain
from parsem.geometry.extent import bounding_box
from parsem.problem.model import DIRICHLET, Field, Problem
from parsem.run.hardy import DirichletWedge, cone_angle, hardy_margin
from parsem.run.samples import Samples
from parsem.run.singular_points import Place, Region, extension, find_suspects, may_have_suspects

# The rays are sampled at these multiples of 1e-9 diameters: near enough for the leading term to dominate, and far
# enough that the rounding of the singular point's position, about 1e-14, disturbs α and c by well under SLACK.
_RADII = np.geomspace(1e3, 1, 5)
SLACK = 1e-3  # a safety factor: α and c count as on their limits within this, relatively
CONE_SLACK = 0.03  # the same for the limit at a point of the boundary, which `run.hardy` gives to a few per cent
# Heuristic choices that tell a power law from the noise of a cancellation: the exponents between successive radii may
# differ by so much, and so large a share of the rays must follow it.
_EXPONENT_DRIFT = 0.2
_SHARE_OF_RAYS = 0.05
_KATO_CONSTANT = 2 * (math.gamma(3 / 4) / math.gamma(1 / 4)) ** 2  # of the trace Hardy inequality in a 3D half-space
_ON_FACE = 1e-9  # the distance from a face of the reference cube within which a point lies on it
_JITTER = 1e-6 * np.array([-0.93, -0.41, 0.27, 0.79])  # round a sample, in reference coordinates, without a pattern
_LARGEST_OVERFLOW = 0.02  # the share of the domain on which a barrier such as exp(1/x) may overflow; a heuristic choice


def check_coefficient(field: Field, part: str | None, problem: Problem, domain: Domain, samples: Samples) -> None:
    """Refuse the potential, or a part's σ(x), if it is undefined or leaves the operator unbounded below. Local.

    The domain is meshed for this only if a search of its bounding box finds something to examine.
    """
    layout = _Layout(problem, domain, samples)
    coefficient = _Coefficient(field, part, layout)
    points = samples.points if part is None else samples.boundary[part]
    with np.errstate(all="ignore"):
        not_finite = ~np.isfinite(field(points))
        if part is not None and domain.dimension == 1:
            if not_finite.any():
                coefficient.refuse_not_finite(points[0])
        elif not_finite.any() or may_have_suspects(field, layout.box, layout.declared):
            coefficient.check(points, float(not_finite.mean()))


@dataclass(frozen=True)
class _Layout:
    """The patches of a domain, with the kind of condition on each of their faces."""

    problem: Problem
    domain: Domain
    samples: Samples

    @cached_property
    def declared(self) -> list[Floats]:
        return [np.array(point.position) for point in self.problem.points if point.width is None]

    @cached_property
    def box(self) -> Region:
        return Region.of_box(bounding_box(self.domain))

    @cached_property
    def interior(self) -> Region:
        if self.domain.dimension == 1:
            return self.box
        patches = self.domain.patches()
        return Region([patches.origin + nodes for nodes in patches.nodes])

    @cached_property
    def parts(self) -> tuple[str, ...]:
        return tuple(self.domain.parts) if self.domain.dimension == 1 else self.domain.patches().parts

    @cached_property
    def faces(self) -> Ints:
        """(patches, d, 2): by axis and side, an index into `parts`, or INTERIOR."""
        return np.array([[[0, 1]]]) if self.domain.dimension == 1 else self.domain.patches().faces

    def boundary(self, part: str) -> Region:
        faces = np.argwhere(self.faces == self.parts.index(part))
        return Region([self.interior.nodes[patch].take(-side, axis) for patch, axis, side in faces])

    def wedge(self, place: Place) -> DirichletWedge:
        """Return the directions from a place into its patch."""
        axes = np.flatnonzero(np.abs(place.reference) > 1 - _ON_FACE)
        normals = -np.sign(place.reference[axes, None]) * np.linalg.inv(self.interior.jacobian(place))[axes]
        labels = self.faces[place.block, axes, (place.reference[axes] > 0).astype(int)]
        is_dirichlet = np.array([label != INTERIOR and self.is_dirichlet(self.parts[label]) for label in labels], bool)
        unit_normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        return DirichletWedge(unit_normals, is_dirichlet, labels != INTERIOR)

    def wedges(self, point: Floats) -> list[DirichletWedge]:
        return [self.wedge(place) for place in self.interior.locate(point)]

    def is_dirichlet(self, part: str) -> bool:
        return all(self.problem.condition(part, sigma) == DIRICHLET for sigma in self.problem.sigmas)


@dataclass(frozen=True)
class _Growth:
    """How a function grows towards a point: as c/ρ^α along each of n rays."""

    exponents: Floats  # (n,): α, or 0 where the function follows no growing power law
    values: Floats  # (n,): at the nearest radius
    radius: float

    def exponent(self, sign: int) -> float:
        """Return the exponent that a fair share of the rays reach, among those on which c has this sign."""
        exponents = np.where(np.sign(self.values) == sign, self.exponents, 0)
        return float(np.quantile(exponents, 1 - _SHARE_OF_RAYS, method="higher"))

    def strength(self, sign: int, exponent: int) -> float:
        """Return the least |c| of this sign for this exponent: across a line, that of the ray normal to it."""
        sizes = np.abs(self.values[(np.sign(self.values) == sign) & (self.exponents > exponent - SLACK)])
        return float(sizes.min()) * self.radius**exponent if len(sizes) else 0.0


@dataclass(frozen=True)
class _Coefficient:
    """The potential, or the Robin coefficient of one part, with the checks on it."""

    field: Field
    part: str | None
    layout: _Layout

    @cached_property
    def region(self) -> Region:
        return self.layout.interior if self.part is None else self.layout.boundary(self.part)

    def check(self, samples: Floats, share_not_finite: float) -> None:
        """Examine every suspect place. `samples` are spread over the region."""
        suspects = find_suspects(self.field, self.region, self.layout.declared)
        if share_not_finite > _LARGEST_OVERFLOW:
            lost = samples[~np.isfinite(self.field(samples))]
            suspects.not_finite.extend(self.region.locate(lost[len(lost) // 2]))
        for place in suspects.not_finite:
            self._check_defined(place, samples, share_not_finite)
        for place in suspects.singular:
            point = self.region.position(place)
            places = self.region.locate(point) or [place]
            growth = self._growth(point, places)
            if max(growth.exponent(1), growth.exponent(-1)) > 1 - SLACK:  # anything weaker is always admissible
                (self._check_potential if self.part is None else self._check_robin)(point, places, growth)

    def refuse_not_finite(self, point: Floats) -> NoReturn:
        if np.isnan(self.field(point[None])[0]):
            cure = "Guard a root or a logarithm, as in sqrt(max(0, ...)), avoid an overflow, or use where()."
            self._refuse(f"is undefined on a part of the domain, at {self._shown(point)}. {cure}")
        cure = "Cap it at a large finite value, as in min(..., 1e8), or end the domain there with a Dirichlet part."
        self._refuse(f"is infinite on a part of the domain, at {self._shown(point)}. {cure}")

    def _check_defined(self, place: Place, samples: Floats, share_not_finite: float) -> None:
        """Refuse a sample that is not finite, unless the points round it are, as at a pole or a removable 0/0."""
        centre = np.clip(place.reference, -1 + 1e-6, 1 - 1e-6)
        lines = centre[:, None] + _JITTER * np.array([1, 0.87, 0.73])[: len(centre), None]
        points = self.region.window(place.block, lines).reshape(len(_JITTER) ** len(centre), -1)
        values = self.field(points)
        if np.mean(~np.isfinite(values)) < 0.5:
            return
        point = points[~np.isfinite(values)][0]
        is_barrier = share_not_finite <= _LARGEST_OVERFLOW and (values > 0).all() and self._overflows(point, samples)
        if not is_barrier:
            self.refuse_not_finite(point)
        if self.part is None and (wall := self._overflowing_robin_wall()) is not None:
            self._refuse(
                f"is not integrable at {self._shown(wall)}, on a part of the boundary that is not Dirichlet, so it "
                "defines no operator. Make that part Dirichlet."
            )

    def _overflowing_robin_wall(self) -> Floats | None:
        """Return a point of a part that is not Dirichlet, and along most of which the function is infinite."""
        for part, points in self.layout.samples.boundary.items():
            if len(points) and not self.layout.is_dirichlet(part) and np.isinf(self.field(points)).mean() > 0.5:
                return points[np.isinf(self.field(points))][0]
        return None

    def _overflows(self, point: Floats, samples: Floats) -> bool:
        """Tell a value that has grown beyond the largest number from a jump to infinity, by bisecting towards it."""
        finite = samples[np.isfinite(self.field(samples))]
        outer = finite[np.linalg.norm(finite - point, axis=1).argmin()]
        for _ in range(40):
            middle = (outer + point) / 2
            outer, point = (middle, point) if np.isfinite(self.field(middle[None])[0]) else (outer, middle)
        return bool(self.field(outer[None])[0] > 1e200)

    def _growth(self, point: Floats, places: Sequence[Place]) -> _Growth:
        """Measure the function along rays from a point into each block that holds it."""
        rays = []
        for place in places:
            steps = np.random.default_rng(0).normal(size=(100, self.region.axes))
            steps = np.where(np.abs(place.reference) > 1 - _ON_FACE, -np.sign(place.reference) * np.abs(steps), steps)
            rays.append(steps @ self.region.jacobian(place).T)
        directions = np.concatenate(rays)
        return self._along(point, directions / np.linalg.norm(directions, axis=1, keepdims=True))

    def _along(self, point: Floats, directions: Floats) -> _Growth:
        radius = max(1e-9 * self.layout.domain.diameter, 1e-10 * float(np.abs(point).max()))
        values = self.field(point + radius * _RADII[:, None, None] * directions)
        slopes = np.log(values[1:] / values[:-1]) / np.log(_RADII[:-1] / _RADII[1:])[:, None]
        # A sum of powers, or a barrier such as exp(1/√δ), may steepen towards the point. Noise goes both ways.
        is_steady = (np.diff(slopes, axis=0) > -_EXPONENT_DRIFT).all(axis=0) & (slopes > 0.5).all(axis=0)
        return _Growth(np.where(is_steady, slopes[-1], 0), values[-1], radius)

    def _check_potential(self, point: Floats, places: Sequence[Place], growth: _Growth) -> None:
        if (attraction := growth.exponent(-1)) > 2 + SLACK:
            self._refuse_unbounded(point, f"−1/δ^{attraction:.3g}", "No attractive pole may be stronger than 1/δ²")
        codimension, typical = extension(self.field, self.region, places)
        if codimension == 1:
            for place in typical:
                self._check_wall(place)
        elif attraction > 2 - SLACK and codimension == self.region.axes:
            self._check_inverse_square(point, [self.layout.wedge(place) for place in places])
        elif attraction > 2 - SLACK:  # a line in 3D, where the limit is that of a point in the plane
            is_shielded = all(self.layout.wedge(place).is_dirichlet.any() for place in typical)
            if not is_shielded and np.mean(growth.values < 0) > 0.45:
                self._refuse_unbounded(point, "−1/δ²", "On a line in 3D an attractive pole must be weaker than that")

    def _check_wall(self, place: Place) -> None:
        """Check a typical point of a singular set of codimension 1: a point in 1D, a curve in 2D, a surface in 3D."""
        point, wedge = self.region.position(place), self.layout.wedge(place)
        if wedge.is_dirichlet.any():
            across = self._along(point, wedge.normals[wedge.is_dirichlet][:1])
            if across.exponent(-1) > 2 + SLACK:
                self._refuse_unbounded(point, f"−1/δ^{across.exponent(-1):.3g}", "The limit is −0.25/δ²")
            if (strength := across.strength(-1, 2)) > (1 + SLACK) / 4:
                self._refuse_unbounded(point, f"−{strength:.4g}/δ²", "Hardy's limit at a Dirichlet wall is −0.25/δ²")
            return
        growth = self._growth(point, self.region.locate(point) or [place])
        if (exponent := max(growth.exponent(1), growth.exponent(-1))) > 1 - SLACK:
            if wedge.is_boundary.any():
                where, cure = "on a part of the boundary that is not Dirichlet", "Make that part Dirichlet"
            else:
                where, cure = "inside the domain", "Solve on one side of it with a Dirichlet wall there"
            self._refuse(
                f"is not integrable at {self._shown(point)}, {where}, so it defines no operator: it grows as "
                f"1/δ^{exponent:.3g} with the distance δ. {cure}, or soften the pole, as in 1/sqrt(x^2 + 1e-4)."
            )

    def _check_inverse_square(self, point: Floats, wedges: Sequence[DirichletWedge]) -> None:
        def coefficient(directions: Floats) -> Floats:
            growth = self._along(point, directions)
            return growth.values * growth.radius**2

        margin, strength = hardy_margin(wedges, coefficient)
        if margin < -strength * (CONE_SLACK if any(wedge.is_dirichlet.any() for wedge in wedges) else SLACK):
            allowed = strength + margin
            limit = f"−{allowed:.2g}/δ²" if allowed > SLACK * strength else "0"
            self._refuse_unbounded(point, f"−{strength:.4g}/δ²", f"Hardy's limit at that point is {limit}")

    def _check_robin(self, point: Floats, places: Sequence[Place], growth: _Growth) -> None:
        if (attraction := growth.exponent(-1)) < 1 - SLACK:
            return
        if attraction > 1 + SLACK:
            self._refuse_unbounded(point, f"−1/δ^{attraction:.3g}", "An attractive σ must be weaker than 1/δ")
        wedges, strength = self.layout.wedges(point), growth.strength(-1, 1)
        has_dirichlet = any(wedge.is_dirichlet.any() for wedge in wedges)
        if self.region.axes == 1:
            # In the wedge the critical function is linear in the angle, from the attractive side to the other.
            repulsion = math.inf if has_dirichlet else growth.strength(1, 1)
            limit = 1 / (cone_angle(wedges) + 1 / repulsion) if repulsion else 0.0
        elif has_dirichlet:
            return
        else:
            limit = _KATO_CONSTANT if extension(self.field, self.region, places)[0] == 2 else 0.0
        if strength > (1 + CONE_SLACK) * limit:
            rule = f"The limit at that point is −{limit:.3g}/δ" if limit else "An attractive σ must be weaker than that"
            self._refuse_unbounded(point, f"−{strength:.4g}/δ", rule)

    def _refuse_unbounded(self, point: Floats, growth: str, rule: str) -> NoReturn:
        self._refuse(
            f"leaves the operator unbounded below: at {self._shown(point)} it falls as {growth} with the distance δ. "
            f"{rule}. Weaken the pole, or soften it, as in 1/(r^2 + 1e-4)."
        )

    def _refuse(self, fault: str) -> NoReturn:
        key = "potential" if self.part is None else f"boundary.{self.part}"
        raise InputError(f'{key} = "{self.field.text}" {fault}')

    def _shown(self, point: Floats) -> str:
        point = np.where(np.abs(point) < 1e-10 * self.layout.domain.diameter, 0.0, point)
        return ", ".join(f"{name} = {value:.6g}" for name, value in zip("xyz", point, strict=False))
