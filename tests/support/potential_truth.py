"""True spectra for wells, steps, poles and attractive patches, from the solver in `graded_elements`.

A `Coefficient` is a function of one coordinate together with the places where a mesh must be fine. Robin
coefficients are floats, with inf for Dirichlet.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from tests.support.graded_elements import Axis, Function, Pencil, Truth, converged, graded, union

# The two degrees that are compared, and the growth of the elements away from a feature. Tuning choices: a truth
# reports the accuracy that they gave it.
LINE_DEGREES, LINE_RATIO = (14, 18), 2.0
PLANE_DEGREES, PLANE_RATIO = (8, 10), 3.0


@dataclass(frozen=True)
class Coefficient:
    """A function of one coordinate, and what a mesh must know of it."""

    function: Function = np.zeros_like
    sizes: Mapping[float, float] = field(default_factory=dict)  # mesh vertices, with the element size next to each
    pole: float | None = None  # the vertex where the function is unbounded
    corners: Mapping[float, float] = field(default_factory=dict)  # like `sizes`, where a plane solution is singular


def line(potential: Coefficient, bounds: Sequence[float], ends: Sequence[float], count: int) -> Truth:
    """Return the spectrum of −u″ + Vu on an interval."""
    return _sturm_liouville(potential, bounds, ends, count, power=0, barrier=0)


def _sturm_liouville(
    potential: Coefficient, bounds: Sequence[float], ends: Sequence[float], count: int, power: int, barrier: float
) -> Truth:
    """Return the spectrum of −r^−power (r^power u′)′ + (V + barrier / r²) u."""
    length = bounds[1] - bounds[0]
    edges = graded(bounds[0], bounds[1], potential.sizes, LINE_RATIO, length / (4 + count / 2))

    def pencil(degree: int) -> Pencil:
        axis = Axis(edges, degree, ends, potential.pole)
        r = axis.points
        weight = r**power
        energy = [axis.stiffness(weight), axis.mass(weight * potential.function(r))]
        energy.append(axis.robin(np.array(bounds, dtype=float) ** power))
        if barrier:
            energy.append(axis.mass(barrier * weight / r**2))
        return Pencil([[factor] for factor in energy], [[axis.mass(weight)]])

    return converged(pencil, LINE_DEGREES, count, 10 / length**2)


def radial(
    potential: Coefficient,
    radii: Sequence[float],
    ends: Sequence[float],
    count: int,
    dimension: int = 2,
    orders: Iterable[tuple[float, int]] | None = None,
    ceiling: float = math.inf,
) -> Truth:
    """Return the spectrum of a disk, annulus or ball with V(r), or of a sector with its angular `orders`.

    `orders` yields ascending (order, multiplicity). The lowest eigenvalue grows with the order, so the first order
    with none to contribute, or none below `ceiling`, ends the search. `ends[0]` is ignored at a centre.
    """
    if orders is None:
        orders = ((m, 2 * m + 1 if dimension == 3 else min(m + 1, 2)) for m in itertools.count())
    found = Truth(np.empty(0), np.empty(0))
    for order, copies in orders:
        sizes, inner = dict(potential.sizes), ends[0]
        if radii[0] == 0:
            inner = math.inf if order else 0.0
            if order != round(order):  # u is like r^order, whose energy within h of the centre is like h^(2 order)
                sizes[0.0] = min([radii[1], *sizes.values()]) * 1e-14 ** (1 / (2 * order))
        coefficient = Coefficient(potential.function, sizes, potential.pole)
        barrier = order * (order + dimension - 2)
        part = _sturm_liouville(coefficient, radii, (inner, ends[1]), -(-count // copies), dimension - 1, barrier)
        found = union([found, *[part] * copies], count)
        if part.values[0] >= min(ceiling, found.values[-1] if len(found.values) == count else math.inf):
            break
    return found


def sums(parts: Sequence[Truth], count: int) -> Truth:
    """Return the spectrum of a problem that separates into the given ones."""
    total = Truth(np.zeros(1), np.zeros(1))
    for part in parts:
        values, accuracy = np.add.outer(total.values, part.values), np.add.outer(total.accuracy, part.accuracy)
        total = Truth(values.ravel(), accuracy.ravel()).lowest(count)
    return total


def bound_states(local: Callable[[float], Truth], outside: float) -> Truth:
    """Bracket the states that a feature binds, in any domain with σ ≥ 0 that contains a neighbourhood of it.

    `local(σ)` is the spectrum of the neighbourhood with that condition on the cut, and `outside` is a lower bound of
    V beyond it. By the min-max principle, min(Neumann_k, outside) ≤ λ_k ≤ Dirichlet_k. The bracket's width is about
    exp(−2κd), for a state that decays at the rate κ and a cut at the distance d.
    """
    lower, upper = local(0.0), local(math.inf)
    bound = min(int((lower.values < outside).sum()), len(upper.values))
    low, high = (lower.values - lower.accuracy)[:bound], (upper.values + upper.accuracy)[:bound]
    return Truth((low + high) / 2, (high - low) / 2)


def round_well(potential: Coefficient, clearance: float, count: int) -> Truth:
    """Return the bound states of a plane V(r) that does not fall beyond `clearance`, the distance to the wall."""
    outside = float(potential.function(np.array(clearance)))
    return bound_states(lambda cut: radial(potential, (0, clearance), (0, cut), count, ceiling=outside), outside)


def _plane_axis(along: Coefficient, bounds: Sequence[float], ends: Sequence[float], degree: int, pieces: float) -> Axis:
    """Return one axis of a plane mesh. Next to a corner the degree falls with the element's size, as is optimal."""
    longest = (bounds[1] - bounds[0]) / pieces
    edges = graded(bounds[0], bounds[1], {**along.sizes, **along.corners}, PLANE_RATIO, longest)
    degrees, middles = np.full(len(edges) - 1, degree), (edges[1:] + edges[:-1]) / 2
    for corner in along.corners:
        layers = np.log(along.sizes[corner] / np.abs(middles - corner)) / math.log(PLANE_RATIO)
        degrees = np.minimum(degrees, degree - np.floor(0.7 * layers).astype(int))
    return Axis(edges, np.maximum(degrees, 1 + degree // 5), ends)


def rectangle(
    bounds: Sequence[Sequence[float]],
    ends: Sequence[Sequence[float]],
    along: Sequence[Coefficient],
    count: int,
    is_patch: bool = False,
) -> Truth:
    """Return the spectrum of a rectangle with V = f(x) g(y), where `along` is (f, g).

    With `is_patch`, V is 0 and f(x) is added to σ on the bottom side, while g only grades the mesh.
    """
    sides = [high - low for low, high in bounds]
    pieces = [1 + 0.8 * side * math.sqrt(count / math.prod(sides)) for side in sides]

    def pencil(degree: int) -> Pencil:
        x, y = (_plane_axis(along[n], bounds[n], ends[n], degree, pieces[n]) for n in range(2))
        across = y.at_ends([1, 0]) if is_patch else y.mass(along[1].function(y.points))
        energy = [(x.stiffness(), y.mass()), (x.mass(), y.stiffness()), (x.robin(), y.mass()), (x.mass(), y.robin())]
        return Pencil([*energy, (x.mass(along[0].function(x.points)), across)], [(x.mass(), y.mass())])

    return converged(pencil, PLANE_DEGREES, count, 10 / max(sides) ** 2)


def _class_count(count: int, *mirrors: float) -> int:
    """Return how many of the lowest `count` eigenvalues a mirror class can hold.

    Each Dirichlet condition raises the k-th eigenvalue, so it lies above the k-th of every class with fewer of them.
    """
    return max(count // 2 ** mirrors.count(math.inf), 1)


def disk_with_patch(sigma: Coefficient, count: int) -> Truth:
    """Return the spectrum of the unit disk with σ(θ), an even function, from its two classes on 0 < θ < π.

    The centre needs no condition: the quadrature of u_θ² / r is exact for the solution, and penalises all else.
    """
    inward = Coefficient(
        sizes={1.0: min(sigma.sizes.values())}, corners={1.0: min(sigma.corners.values())} if sigma.corners else {}
    )

    def symmetry_class(mirror: float) -> Truth:
        def pencil(degree: int) -> Pencil:
            r = _plane_axis(inward, (0, 1), (0, 0), degree, 3)
            t = _plane_axis(sigma, (0, math.pi), (mirror, mirror), degree, 5)
            energy = [(r.stiffness(r.points), t.mass()), (r.mass(1 / r.points), t.stiffness())]
            energy.append((r.at_ends([0, 1]), t.mass(sigma.function(t.points))))
            return Pencil(energy, [(r.mass(r.points), t.mass())])

        return converged(pencil, PLANE_DEGREES, _class_count(count, mirror), 3.0)

    return union([symmetry_class(0.0), symmetry_class(math.inf)], count)


def confocal_well(focus: float, inner: float, outer: float, value: float, wall: float, count: int) -> Truth:
    """Return the spectrum of an ellipse with V = `value` in a confocal one, and `wall` 0 or inf.

    In elliptic coordinates x + iy = focus cosh(ξ + iη), the ellipses are ξ = `inner` and ξ = `outer`, the Dirichlet
    integral keeps its form, and the area element is focus² (sinh² ξ + sin² η). Each mirror class lives on a quarter.
    """
    decay = 1 / (focus * math.cosh(inner) * math.sqrt(abs(value)))
    edges = graded(0, outer, {inner: min(decay, 0.3), outer: 0.15}, LINE_RATIO, 0.7)

    def symmetry_class(major: float, minor: float) -> Truth:
        def pencil(degree: int) -> Pencil:
            xi, eta = Axis(edges, degree, (major, wall)), Axis(np.linspace(0, math.pi / 2, 4), degree, (major, minor))
            area = [((focus * np.sinh(xi.points)) ** 2, 1.0), (focus**2, np.sin(eta.points) ** 2)]
            well = [(xi.mass(f * value * (xi.points < inner)), eta.mass(g)) for f, g in area]
            energy = [(xi.stiffness(), eta.mass()), (xi.mass(), eta.stiffness()), *well]
            return Pencil(energy, [(xi.mass(f), eta.mass(g)) for f, g in area])

        unit = 3 / (focus * math.cosh(outer)) ** 2
        return converged(pencil, PLANE_DEGREES, _class_count(count, major, minor), unit)

    return union([symmetry_class(*mirrors) for mirrors in itertools.product((0.0, math.inf), repeat=2)], count)
