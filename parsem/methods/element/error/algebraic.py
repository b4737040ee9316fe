"""The algebraic error: how far a Rayleigh quotient may be from an eigenvalue of the discrete problem.

The eigensolver works on a condensed and perhaps reduced operator, and returns Ritz values θ with bounds from their
residuals. The value reported is the Rayleigh quotient λ of the same vector in the full discrete problem. The *defect*
|λ − θ| measures how much the two operators differ on that vector.
"""

import numpy as np

from parsem.arrays import Floats

# The rounding error of a Rayleigh quotient is taken as this many times ε (∫|∇u|² + ∫|V|u² + ∮|σ|u²). A safety factor,
# for the differentiation matrices and the long sums.
ROUNDING_SAFETY = 200
# The coupling between two vectors of a window is taken to be this many times the window's largest defect. A safety
# factor: the defects are only the diagonal of the perturbation, which may be larger off it.
COUPLING_SAFETY = 100
# The error is never taken below this fraction of the defect. A safety limit, for the coupling to the many eigenvalues
# further away than the nearest.
LEAST_DEFECT_FRACTION = 0.02


def algebraic_error(
    quotients: Floats, ritz_values: Floats, residual_bounds: Floats, magnitudes: Floats, ends: tuple[float, float]
) -> Floats:
    """Return the absolute algebraic error of the m ascending Rayleigh quotients of a window between two `ends`.

    With c = 100 max(defect), and the gap to the nearest other quotient or end, it is

        G = defect · clip(c / gap, 0.02, 1) + residual bound + 200 ε · magnitude.

    The first term has the form residual²/gap of the Kato-Temple bound, since a Rayleigh quotient is accurate to second
    order. The `magnitudes` are ∫|∇u|² + ∫|V|u² + ∮|σ|u² for ∫u² = 1.
    """
    defects = np.abs(quotients - ritz_values)
    distances = np.abs(np.diff(np.concatenate([[ends[0]], quotients, [ends[1]]])))
    gaps = np.minimum(distances[:-1], distances[1:])
    coupling = COUPLING_SAFETY * defects.max() + 1e-300
    second_order = defects * np.maximum(coupling / np.maximum(gaps, coupling), LEAST_DEFECT_FRACTION)
    return second_order + residual_bounds + ROUNDING_SAFETY * np.finfo(float).eps * magnitudes
