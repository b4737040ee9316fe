"""The Sturm-Liouville problems for any potential, by Galerkin's method, with their a posteriori error estimate."""

import math
from collections.abc import Sequence

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.methods.separable.coordinates import EPS, RobinPair
from parsem.methods.separable.potential.pieces import Pieces
from parsem.methods.separable.potential.piecewise_fit import PiecewiseFit, edges_with
from parsem.methods.separable.sturm_liouville.family import Eigenvalues1D, ShootingSolution, SturmLiouvilleFamily
from parsem.methods.separable.sturm_liouville.galerkin_system import GalerkinSystem
from parsem.methods.separable.sturm_liouville.graded_mesh import Mesh1D, graded_mesh, potential_range

# Tuning choice: the solution has this many degrees more than the system that checks it.
EXTRA_DEGREE = 4
MAX_HALVINGS = 3
# Safety factors: the relative rounding of a Galerkin eigenvalue, by dimension, since the radial weight costs digits.
ROUNDING = {1: 8 * EPS, 2: 32 * EPS, 3: 128 * EPS}
# Safety factor on the half-width of the interval in which the lower degree finds an eigenvalue.
ENCLOSURE_SAFETY = 1.5
# The relative error that refinement aims at, whatever the tolerance: gaps need more digits than eigenvalues.
TARGET_ERROR = 1e-12
# Tuning choices: a new mesh holds this factor more states than the last, at least; and one mesh may always hold
# FEW_STATES more, or one more per PIECES_PER_STATE pieces of the fit, since that costs little beside the pieces.
LEAST_GROWTH = 1.1
FEW_STATES = 2.5
PIECES_PER_STATE = 8


class GalerkinFamily(SturmLiouvilleFamily):
    """Shoots through a `GalerkinSystem`."""

    system: GalerkinSystem

    def shoot(self, robin: RobinPair, orders: Ints, energies: Floats, side: int = 1) -> ShootingSolution:
        return self.system.shoot(robin, orders, energies, side)

    def sizes(self, robin: RobinPair, orders: Ints) -> Ints:
        return self.system.unknowns - sum(map(math.isinf, robin)) - self.coordinate.has_origin * (orders > 0)

    def details(self) -> dict[str, int]:
        return {"degree": self.system.degree, "elements": self.system.count, "unknowns": self.system.unknowns}

    def _rounding(self, robin: RobinPair, found: Eigenvalues1D) -> Floats:
        """Return the absolute rounding error. It includes the energy |σ|u² of an attractive end, which cancels."""
        attraction = np.maximum(-np.array(robin), 0) @ found.traces
        return ROUNDING[self.coordinate.dimension] * (np.abs(found.values) + attraction) + 4 * self.resolution


class FixedDegreeFamily(GalerkinFamily):
    """One element of a given degree between breakpoints, and angular orders up to that degree."""

    def __init__(self, fit: PiecewiseFit, breakpoints: Sequence[float], degree: int, eigenvalue_floor: float) -> None:
        self.coordinate, self.base_energy = fit.term.coordinate, fit.base_energy
        self.resolution = EPS * eigenvalue_floor
        edges = edges_with(self.coordinate.low, self.coordinate.high, breakpoints)
        self.system = GalerkinSystem(Mesh1D.ungrouped(Pieces.plain(fit.term, edges[:-1], edges[1:]), degree))
        self.max_order = degree if self.coordinate.is_radius else 0

    def errors(self, robin: RobinPair, found: Eigenvalues1D) -> tuple[Floats, bool]:
        """Return the distance from the exact discrete eigenvalues, which is rounding with a safety factor."""
        return 4 * self._rounding(robin, found) + 64 * EPS * abs(self.base_energy), False


class AdaptiveFamily(GalerkinFamily):
    """Elements that follow the potential and the wavelength. They serve every σ from `lowest_robin` up."""

    def __init__(self, fit: PiecewiseFit, lowest_robin: RobinPair, tolerance: float, eigenvalue_floor: float) -> None:
        self.coordinate, self.base_energy = fit.term.coordinate, fit.base_energy
        self.resolution = EPS * eigenvalue_floor
        self._fit, self._lowest_robin, self._eigenvalue_floor = fit, lowest_robin, eigenvalue_floor
        self._target = min(tolerance / 10, TARGET_ERROR)
        self._halvings = 0
        self.max_energy = self.next_energy(self.base_energy, math.inf, 1)
        self._discretise()

    def conditions(self, robin: RobinPair) -> RobinPair:
        return self._fit.conditions(robin)

    def next_energy(self, start: float, target: float, growth: float) -> float:
        """Return `target`, or less if Weyl's count would grow from `start` by more than a factor and a few states.

        A step in energy is no measure of the work: just above a long tail of the potential lie a great many states.
        """
        count, length = self._fit.semiclassical_count, self.coordinate.length
        allowed = growth * count(start) + max(FEW_STATES, len(self._fit.pieces) / PIECES_PER_STATE)
        if math.isfinite(target) and count(target) <= allowed:
            return target
        low, high = start, start + length**-2 + 1e-12 * abs(start)
        while count(high) < allowed:
            low, high = high, start + 4 * (high - start)
        while high - low > 8 * EPS * abs(high) + self.resolution and count(high) > LEAST_GROWTH * allowed:
            middle = (low + high) / 2
            low, high = (middle, high) if count(middle) < allowed else (low, middle)
        return min(high, target)

    def extend(self, energy: float) -> None:
        if energy > self.max_energy:
            self.max_energy = max(energy, self.next_energy(self.max_energy, math.inf, LEAST_GROWTH))
            self._discretise()

    def refine(self) -> bool:
        if self._halvings == MAX_HALVINGS:
            return False
        self._halvings += 1
        self._discretise()
        return True

    def errors(self, robin: RobinPair, found: Eigenvalues1D) -> tuple[Floats, bool]:
        """Return the half-width w of an interval in which a system of lower degree also counts the eigenvalue.

        That system must count at most n eigenvalues below λ_n − w with the potential lowered by its defects, and more
        than n below λ_n + w with the potential raised. By the min-max principle the interval then allows for whatever
        in the potential the elements do not resolve. w grows from the rounding error until both counts hold.
        """
        rounding = self._rounding(robin, found)
        widths, pending = rounding.copy(), np.arange(len(rounding))
        while len(pending):
            pending = pending[~self._is_enclosed(robin, found, pending, widths, self._defects)]
            widths[pending] *= np.where(widths[pending] < 8 * rounding[pending], 2, 4)

        target = np.maximum(self._target * np.maximum(np.abs(found.values), self._eigenvalue_floor), 64 * rounding)
        target += 4 * ROUNDING[self.coordinate.dimension] * abs(self.base_energy)
        wide = np.flatnonzero(widths > target)
        # Refining helps only if much of the width is left when the defects are taken away.
        narrower = np.maximum(target, widths / 8)
        needs_refinement = (
            bool(len(wide)) and not self._is_enclosed(robin, found, wide, narrower, 0 * self._defects).all()
        )
        return ENCLOSURE_SAFETY * widths + 2 * rounding, needs_refinement

    def _is_enclosed(
        self, robin: RobinPair, found: Eigenvalues1D, which: Ints, widths: Floats, defects: Floats
    ) -> Bools:
        """Return, for the eigenvalues `which`, whether the lower degree finds them within their widths."""

        def count(direction: int) -> Ints:
            energies = found.values[which] + direction * widths[which]
            perturbation = direction * defects[:, int(direction > 0)]
            return self._check.shoot(robin, found.orders[which], energies, 1, perturbation).eigenvalues_below

        return (count(-1) <= found.numbers[which]) & (count(1) > found.numbers[which])

    def _discretise(self) -> None:
        """Build the mesh for `max_energy`, the system on it, and the system of lower degree that checks it."""
        mesh = graded_mesh(self._fit, self.max_energy, self.conditions(self._lowest_robin), self._halvings)
        # An attractive inner circle binds states by up to σ², so they reach deeper under the centrifugal barrier.
        highest = self.max_energy + 2 * min(self._lowest_robin[0], 0) ** 2
        self.system, self._check = GalerkinSystem(mesh.raised(EXTRA_DEGREE), highest), GalerkinSystem(mesh, highest)
        # The rounding of a well's depth counts as a defect, so that it weighs only on the states that live there.
        depths = np.maximum(-potential_range(mesh.elements)[0], 0)
        depths = np.maximum.reduceat(depths, mesh.groups[:-1])
        # (elements, 2): downwards and upwards
        self._defects = (
            mesh.group_defects(mesh.elements.defects) + ROUNDING[self.coordinate.dimension] * depths[:, None]
        )
