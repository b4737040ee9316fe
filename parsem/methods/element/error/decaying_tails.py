"""The error that a bound state may have outside its well, whether or not it was computed.

`plane_wave` covers the elements on which a state oscillates. A state of a sharp well can also be pushed out of a slice
by an unresolved tail, of two kinds.

- Behind a jump it decays as exp(−κx), with κ² = V − λ. With θ = κh/2, the Legendre mode n of that layer has the
  fraction 2π (2n + 1) (e^(−θ) I_(n+1/2)(θ))² of its energy.
- Round a small well it decays as a power of the distance. A fitted element is a few times as large as its distance from
  the well, so that the energies of its modes fall by a fixed factor per degree.

Both are relative to the state's kinetic energy k² in the well. Smooth coefficients have neither.
"""

import math

import numpy as np
from scipy.special import ive

from parsem.arrays import Floats
from parsem.methods.element.coefficients import LocalWavenumber
from parsem.methods.element.mesh.mesh import Mesh

# The factor by which the energy of a power law falls per degree. Derived: a ring from r to 4r sees its centre on the
# Bernstein ellipse ρ = 3, and energies fall by ρ².
POWER_LAW_DECAY = 9.0
# A power law has at most this over h² as its kinetic energy, on an element of size h. A safety factor: it is about 1.
POWER_LAW_ENERGY = 30.0


def tail_errors(mesh: Mesh, wavenumber: LocalWavenumber, values: Floats) -> Floats:
    """Return (E, d, m) the absolute error of the worst tail on each element and axis, for m values λ."""
    if wavenumber.beyond is None:
        return np.zeros((*mesh.degrees.shape, len(values)))
    degrees = mesh.degrees[..., None]
    phases = wavenumber.decay_rates(values) * mesh.lengths[..., None] / 2 + 1e-300
    # The modes beyond p sum to about 1 + θ/p times the first of them.
    layer = 2 * math.pi * (2 * degrees + 1) * ive(degrees + 0.5, np.minimum(phases, 1e8)) ** 2 * (1 + phases / degrees)
    behind_jump = np.minimum(layer, 1) * np.maximum(values - wavenumber.beyond[..., None], 0)
    return np.maximum(behind_jump, power_law_energies(mesh, wavenumber, values)[:, None] * POWER_LAW_DECAY**-degrees)


def power_law_energies(mesh: Mesh, wavenumber: LocalWavenumber, values: Floats) -> Floats:
    """Return (E, m) a bound on the energy that the tail of a state near each value has on each element."""
    squared, sizes = wavenumber.largest_squared(values), mesh.lengths.max(axis=1, keepdims=True)
    # Round a pole, k² is large on elements that are far too small to hold a wave.
    deepest = np.where(squared * sizes**2 > 1, squared, 0).max(axis=0)
    return np.minimum(deepest, POWER_LAW_ENERGY / sizes**2)
