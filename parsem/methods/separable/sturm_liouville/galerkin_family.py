"""The Sturm-Liouville problems for any potential, by Galerkin's method, with their a posteriori error estimate."""

import math
from collections.abc import Sequence

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.methods.separable.coordinates import EPS, RobinPair
from parsem.methods.separable.sturm_liouville.family import Eigenvalues1D, ShootingSolution, SturmLiouvilleFamily
from parsem.methods.separable.sturm_liouville.galerkin_system import GalerkinSystem
from parsem.methods.separable.sturm_liouville.graded_mesh import graded_elements, potential_range
from parsem.methods.separable.sturm_liouville.piecewise_fit import PiecewiseFit, edges_with

# Tuning choice: the solution has this many degrees more than the system that checks it.
EXTRA_DEGREE = 4
MAX_HALVINGS = 3
# Safety factors: the relative rounding of a Galerkin eigenvalue, by dimension, since the radial weight costs digits.
ROUNDING = {1: 8 * EPS, 2: 32 * EPS, 3: 128 * EPS}
# Safety factor on the half-width of the interval in which the lower degree finds an eigenvalue.
ENCLOSURE_SAFETY = 1.5
# The relative error that refinement aims at, whatever the tolerance: gaps need more digits than eigenvalues.
TARGET_ERROR = 1e-12


class GalerkinFamily(SturmLiouvilleFamily):
    """Shoots through a `GalerkinSystem`."""

    system: GalerkinSystem

    def shoot(self, robin: RobinPair, orders: Ints, energies: Floats, side: int = 1) -> ShootingSolution:
        return self.system.shoot(robin, orders, energies, side)

    def sizes(self, robin: RobinPair, orders: Ints) -> Ints:
        return self.system.unknowns - sum(map(math.isinf, robin)) - self.coordinate.has_origin * (orders > 0)

    def details(self) -> dict[str, int]:
        return {"degree": self.system.degree, "elements": len(self.system.edges) - 1, "unknowns": self.system.unknowns}

    def _rounding(self, robin: RobinPair, found: Eigenvalues1D) -> Floats:
        """Return the absolute rounding error. It includes the energy |σ|u² of an attractive end, which cancels."""
        attraction = np.maximum(-np.array(robin), 0) @ found.traces
        return ROUNDING[self.coordinate.dimension] * (np.abs(found.values) + attraction) + 4 * self.resolution


class FixedDegreeFamily(GalerkinFamily):
    """One element of a given degree between breakpoints, and angular orders up to that degree."""

    def __init__(self, fit: PiecewiseFit, breakpoints: Sequence[float], degree: int, eigenvalue_floor: float) -> None:
        self.coordinate, self.base_energy = fit.term.coordinate, fit.base_energy
        self.resolution = EPS * eigenvalue_floor
        edges = np.array(edges_with(self.coordinate.low, self.coordinate.high, breakpoints))
        self.system = GalerkinSystem(fit.term, edges, degree)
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
        self.max_energy = self.base_energy + max(64 / self.coordinate.length**2, 1e-12 * abs(self.base_energy))
        self._discretise()

    def extend(self, energy: float) -> None:
        if energy > self.max_energy:
            self.max_energy = max(energy, self.base_energy + 1.2 * (self.max_energy - self.base_energy))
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
        needs_refinement = bool(len(wide)) and not self._is_enclosed(robin, found, wide, narrower, 0.0).all()
        return ENCLOSURE_SAFETY * widths + 2 * rounding, needs_refinement

    def _is_enclosed(
        self, robin: RobinPair, found: Eigenvalues1D, which: Ints, widths: Floats, defects: Floats | float
    ) -> Bools:
        """Return, for the eigenvalues `which`, whether the lower degree finds them within their widths."""

        def count(direction: int) -> Ints:
            energies = found.values[which] + direction * widths[which]
            return self._check.shoot(robin, found.orders[which], energies, 1, direction * defects).count

        return (count(-1) <= found.numbers[which]) & (count(1) > found.numbers[which])

    def _discretise(self) -> None:
        """Build the mesh for `max_energy`, the system on it, and the system of lower degree that checks it."""
        edges, pieces, degree = graded_elements(self._fit, self.max_energy, self._lowest_robin, self._halvings)
        # An attractive inner circle binds states by up to σ², so they reach deeper under the centrifugal barrier.
        highest = self.max_energy + 2 * min(self._lowest_robin[0], 0) ** 2
        self.system = GalerkinSystem(self._fit.term, edges, degree + EXTRA_DEGREE, highest)
        self._check = GalerkinSystem(self._fit.term, edges, degree, highest)
        # The rounding of a well's depth counts as a defect, so that it weighs only on the states that live there.
        depths = np.maximum(-potential_range(self._fit, edges)[0], 0)
        self._defects = self._fit.defects[pieces] + ROUNDING[self.coordinate.dimension] * depths
