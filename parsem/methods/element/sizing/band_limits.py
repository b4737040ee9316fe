"""The bandwidth of each strip, and the degree that its waves need with a band-limited rule.

A strip's bandwidth c is the largest phase θ = kh/2 on it, rounded up. Its degree is the least at which the estimate of
a wave at the edge of the band, and the rule's floor on each of its elements, are both small enough. Where polynomials
need no more than that, as for short elements or a rough potential, the strip keeps them.
"""

from functools import cache, cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from parsem.arrays import Floats, Ints
from parsem.geometry import topology
from parsem.methods.element.coefficients import Coefficients
from parsem.methods.element.error.band_floor import AxisSpectra, floor_factors
from parsem.methods.element.error.plane_wave import band_edge_errors
from parsem.methods.element.mesh.mesh import Mesh
from parsem.numerics.nodal_rules import nodal_rule

# All the constants of this module are tuning choices.

# A wave at the very edge of the band may have this many times the allowed error. The estimate falls fourfold within 2%
# of the edge, and an eigenfunction has little of its energy there.
EDGE_ALLOWANCE = 2.0
# The fraction of the allowed error that the floor may take on any element.
FLOOR_BUDGET = 0.5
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


class BandLimits:
    """The band-limited rules that the strips of one mesh would need. Arrays are (E, d), and equal on each strip."""

    def __init__(self, mesh: Mesh, coefficients: Coefficients, phases: Floats, wavenumbers: Floats) -> None:
        """`phases` (E, d) include the allowance for bends, and `wavenumbers` (E,) are the largest k."""
        self._mesh, self._coefficients, self._wavenumbers = mesh, coefficients, wavenumbers
        self.bandwidths = bandwidths_for(topology.largest_on_strip(mesh.cells, phases))

    def degrees(self, edge_errors: Floats, floor_error: float, least: Floats, polynomial: Ints) -> Ints:
        """Return degrees from `least` on that meet the relative errors, or the `polynomial` ones if those are lower."""
        cells = self._mesh.cells
        degrees = np.maximum(
            degrees_for_band_edge(self.bandwidths, np.minimum(edge_errors, LOOSEST_EDGE_ERROR)),
            np.ceil(least).astype(int),
        )
        degrees = topology.largest_on_strip(cells, degrees)
        in_doubt = degrees < polynomial
        while in_doubt.any():
            is_short = ~(self._floors(degrees, in_doubt) <= FLOOR_BUDGET * floor_error)
            raised = topology.largest_on_strip(cells, degrees + is_short)
            degrees, in_doubt = raised, is_short & (raised < polynomial)
        return np.minimum(degrees, polynomial)

    def bandwidths_at(self, degrees: Ints, polynomial: Ints) -> Floats:
        """Return the bandwidths, or 0 where the degrees reach the `polynomial` ones or are too low for any rule."""
        exists = degrees_for_band_edge(self.bandwidths, LOOSEST_EDGE_ERROR) <= degrees
        return np.where(exists & (degrees < polynomial), self.bandwidths, 0)

    def _floors(self, degrees: Ints, chosen: np.ndarray) -> Floats:
        """Return the floor relative to k² on the chosen elements and axes, and 0 on the others."""
        floors = np.zeros(degrees.shape)
        for degree, bandwidth in np.unique(np.column_stack([degrees[chosen], self.bandwidths[chosen]]), axis=0):
            alike = chosen & (degrees == degree) & (self.bandwidths == bandwidth)
            for axis in np.flatnonzero(alike.any(axis=0)):
                members = alike[:, axis]
                wavenumbers, lengths = self._wavenumbers[members], self._mesh.lengths[members, axis]
                spectra = self._spectra[axis][members]
                of_energy, of_mass = floor_factors(nodal_rule(degree, bandwidth), spectra, wavenumbers, lengths)
                floors[members, axis] = of_energy + of_mass / self._wavenumbers.max() ** 2
        return floors

    @cached_property
    def _spectra(self) -> list[AxisSpectra]:
        """The spectra of all the elements, by axis. They are not finite on an element whose samples meet a pole."""
        mesh, spectra = self._mesh, []
        (points, weights), across = leggauss(SPECTRUM_POINTS), leggauss(SPECTRUM_LINES[mesh.dimension])[0]
        fit = (np.arange(SPECTRUM_POINTS) + 0.5)[:, None] * legvander(points, SPECTRUM_POINTS - 1).T * weights
        for axis in range(mesh.dimension):
            grid = [points if other == axis else across for other in range(mesh.dimension)]
            positions, jacobians = mesh.locate(np.arange(len(mesh)), grid)
            potential = self._coefficients.potential(positions)
            with np.errstate(invalid="ignore"):
                spectra.append(AxisSpectra.of(fit, axis, np.linalg.det(jacobians), positions, potential))
        return spectra
