"""The bandwidth of each strip, and the degree that its waves need with a band-limited rule.

A strip's degree is the least at which the estimate of a wave at the edge of the band is small enough. Its bandwidth c
is the largest phase θ = kh/2 on it, rounded up, and then raised until the rule's floor is small enough too: a potential
or a boundary that varies quickly widens the band of the waves. Where polynomials need no higher degree, as on short
elements or for a rough potential, the strip keeps them.
"""

from functools import cache, cached_property, partial

import numpy as np

from parsem.arrays import Bools, Floats, Ints
from parsem.geometry import topology
from parsem.methods.element.coefficients import Coefficients
from parsem.methods.element.error.band_floor import AxisSpectra, floor_factors
from parsem.methods.element.error.plane_wave import band_edge_errors
from parsem.methods.element.error.residual import gauss_rule, gauss_to_legendre
from parsem.methods.element.mesh.mesh import Mesh
from parsem.numerics.nodal_rules import degree_with_effect, nodal_rule

# All the constants of this module are tuning choices.

# A wave at the very edge of the band may have this many times the allowed error. The estimate falls fourfold within 2%
# of the edge, and an eigenfunction has little of its energy there.
EDGE_ALLOWANCE = 2.0
# The fraction of the allowed error that the floor may take on average along a strip. On one element it may be so many
# times as large.
FLOOR_BUDGET = 0.45
FLOOR_CONCENTRATION = 6
# By dimension, the weight of the potential's term in the floor. It also stands for the truncation error of the side
# bands that V gives a wave, and has a wider margin in a solid, which takes minutes to solve again.
POTENTIAL_WEIGHT = {2: 1.0, 3: 5.0}
# With polynomials that term is a bound which the estimate sharpens, and this share of it is expected to remain.
POLYNOMIAL_SHARE = 0.1
# V is smooth along an axis if its last Legendre coefficients are below this fraction of the largest.
SMOOTH_TAIL = 1e-3
# The steps by which a bandwidth is raised for the floor. Each takes about half a degree.
WIDENING_STEP = 0.5
# Bandwidths are multiples of the first step up to the given one, and of the second above it. Few rules are then built.
BANDWIDTH_STEPS = (0.25, 0.5)
FINE_STEPS_BELOW = 12
# Below this phase a band-limited rule saves no degree, and above the second none is sought.
LEAST_BANDWIDTH = 2.0
LARGEST_BANDWIDTH = 64.0
# The Legendre coefficients along an axis come from this many Gauss points, on so many lines along each other axis.
SPECTRUM_POINTS = 20
SPECTRUM_LINES = {2: 5, 3: 3}
# No rule is built whose estimate at the edge of its band exceeds about this. Its nodes would be almost equally spaced.
LOOSEST_EDGE_ERROR = 0.01
# The two coefficients of `approximate_degrees`, fitted at the error 1e-8.
DEGREES_PER_LOGARITHM = (0.28, 0.078)
NEVER = 1000  # stands for the degree of a strip that cannot be band-limited


def bandwidths_for(phases: Floats) -> Floats:
    """Return the phases, rounded up to bandwidths."""
    steps = np.where(phases < FINE_STEPS_BELOW, *BANDWIDTH_STEPS)
    return np.ceil(phases / steps) * steps


def degrees_for_band_edge(bandwidths: Floats, errors: Floats | float) -> Ints:
    """Return the least degrees at which a wave at the edge of each band passes, given the relative errors allowed."""
    degrees, errors = np.full(bandwidths.shape, NEVER), np.broadcast_to(errors, bandwidths.shape)
    for bandwidth in np.unique(bandwidths[(bandwidths >= LEAST_BANDWIDTH) & (bandwidths <= LARGEST_BANDWIDTH)]):
        members = bandwidths == bandwidth
        degrees[members] = np.searchsorted(-band_edge_errors(float(bandwidth)), -EDGE_ALLOWANCE * errors[members])
    return degrees


def approximate_degrees(bandwidths: Floats | float, error: float) -> Floats:
    """Return about what `degrees_for_band_edge` does before rounding up, without computing any prolate function.

    The energies of the modes fall geometrically beyond the mode 2c/π, at a rate that slows as log c.
    """
    offset, slope = DEGREES_PER_LOGARITHM
    return 2 / np.pi * bandwidths - np.log(EDGE_ALLOWANCE * error) * (
        offset + slope * np.log(np.maximum(bandwidths, 1))
    )


@cache
def largest_bandwidth(degree: int, error: float) -> float:
    """Return the largest bandwidth at whose edge a wave passes at this degree, or 0 if there is none. By bisection."""
    candidates = np.unique(bandwidths_for(np.arange(LEAST_BANDWIDTH, LARGEST_BANDWIDTH, BANDWIDTH_STEPS[0])))
    passing, failing = -1, int(np.searchsorted(candidates, np.pi / 2 * degree))
    while failing - passing > 1:
        middle = (passing + failing) // 2
        passes = degrees_for_band_edge(candidates[middle : middle + 1], error)[0] <= degree
        passing, failing = (middle, failing) if passes else (passing, middle)
    return float(candidates[passing]) if passing >= 0 else 0.0


def usable_bandwidths(bandwidths: Floats, degrees: Ints, polynomial: Ints) -> Floats:
    """Return the bandwidths, or 0 where the degrees reach the `polynomial` ones or are too low for such a rule."""
    exists = degrees_for_band_edge(bandwidths, LOOSEST_EDGE_ERROR) <= degrees
    return np.where(exists & (degrees < polynomial), bandwidths, 0)


class BandLimits:
    """The band-limited rules that the strips of one mesh would need. Arrays are (E, d), and equal on each strip."""

    def __init__(self, mesh: Mesh, coefficients: Coefficients, phases: Floats, wavenumbers: Floats) -> None:
        """`phases` (E, d) include the allowance for bends, and `wavenumbers` (E,) are the largest k."""
        self._mesh, self._coefficients, self._wavenumbers = mesh, coefficients, wavenumbers
        self._strips = topology.strips(mesh.cells)
        self._largest = partial(topology.largest_by_label, self._strips)
        self._least_bandwidths = bandwidths_for(self._largest(phases))

    def rules(self, edge_errors: Floats, floor_error: float, effective: Ints, limits: Ints) -> tuple[Ints, Floats]:
        """Return the degrees and bandwidths that meet these relative errors, with at least some `effective` degrees.

        The search stops on a strip when its degree reaches its limit.
        """
        edge_errors = -self._largest(-np.minimum(edge_errors, LOOSEST_EDGE_ERROR))
        bandwidths, in_doubt = self._least_bandwidths, np.ones(limits.shape, bool)
        while True:
            least = np.ceil(degree_with_effect(effective, bandwidths)).astype(int)
            degrees = np.maximum(degrees_for_band_edge(bandwidths, edge_errors), least)
            in_doubt &= degrees < limits
            in_doubt &= self._exceed(self._floors(degrees, bandwidths, in_doubt).sum(axis=0), floor_error)
            if not in_doubt.any():
                return degrees, bandwidths
            bandwidths = bandwidths_for(bandwidths + WIDENING_STEP * in_doubt)

    def polynomial_degrees(self, degrees: Ints, floor_error: float, highest: int) -> Ints:
        """Raise polynomial degrees, up to `highest`, until they also integrate V u² where V is smooth."""
        potential = np.stack([spectra.potential for spectra in self._spectra], axis=1)
        is_smooth = potential[..., -2:].max(axis=-1) < SMOOTH_TAIL * potential[..., 1:].max(axis=-1)
        in_doubt = degrees < highest
        while in_doubt.any():
            of_potential = self._floors(degrees, np.zeros(degrees.shape), in_doubt & is_smooth)[1]
            in_doubt &= self._exceed(POLYNOMIAL_SHARE * of_potential, floor_error)
            degrees = degrees + in_doubt
            in_doubt &= degrees < highest
        return degrees

    def _exceed(self, floors: Floats, floor_error: float) -> Bools:
        """Return whether the floors on each strip take more than their part of the error."""
        floors, strips = np.nan_to_num(floors, nan=1, posinf=1), self._strips
        means = (np.bincount(strips.ravel(), floors.ravel()) / np.bincount(strips.ravel()))[strips]
        return np.maximum(means, self._largest(floors) / FLOOR_CONCENTRATION) > FLOOR_BUDGET * floor_error

    def _floors(self, degrees: Ints, bandwidths: Floats, chosen: Bools) -> Floats:
        """Return (2, E, d) the floor's terms of the geometry and of V, relative to k², or 0 where not `chosen`."""
        floors, squared = np.zeros((2, *degrees.shape)), self._wavenumbers.max() ** 2
        for degree, bandwidth in set(zip(degrees[chosen].tolist(), bandwidths[chosen].tolist(), strict=True)):
            alike = chosen & (degrees == degree) & (bandwidths == bandwidth)
            for axis in np.flatnonzero(alike.any(axis=0)):
                members = alike[:, axis]
                wavenumbers, lengths = self._wavenumbers[members], self._mesh.lengths[members, axis]
                spectra = self._spectra[axis][members]
                of_energy, of_mass = floor_factors(nodal_rule(degree, bandwidth), spectra, wavenumbers, lengths)
                floors[:, members, axis] = of_energy, POTENTIAL_WEIGHT[self._mesh.dimension] * of_mass / squared
        return floors

    @cached_property
    def _spectra(self) -> list[AxisSpectra]:
        """The spectra of all the elements, by axis. They are not finite on an element whose samples meet a pole."""
        mesh, spectra = self._mesh, []
        points, across = gauss_rule(SPECTRUM_POINTS)[0], gauss_rule(SPECTRUM_LINES[mesh.dimension])[0]
        fit = gauss_to_legendre(SPECTRUM_POINTS, SPECTRUM_POINTS - 1)
        for axis in range(mesh.dimension):
            grid = [points if other == axis else across for other in range(mesh.dimension)]
            positions, jacobians = mesh.locate(np.arange(len(mesh)), grid)
            potential = self._coefficients.potential(positions)
            with np.errstate(invalid="ignore"):
                spectra.append(AxisSpectra.of(fit, axis, np.linalg.det(jacobians), positions, potential))
        return spectra
