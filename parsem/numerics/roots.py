"""Many bracketed roots at once, by Chandrupatla's method. SciPy has it only from version 1.15."""

from collections.abc import Callable

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.errors import ParsemError
from parsem.methods.separable.coordinates import EPS

MOST_STEPS = 500


def find_roots(
    function: Callable[[Floats, Ints], Floats], brackets: Floats, values: Floats, resolution: float
) -> Floats:
    """The sign change in each of the brackets (2, n), where `function(x, which)` has the `values` (2, n)."""
    roots = np.empty(brackets.shape[1])
    active = np.arange(len(roots))
    (new, far), (f_new, f_far) = brackets, values
    old, f_old = far, f_far
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for step in range(MOST_STEPS):
            best = np.where(np.abs(f_new) < np.abs(f_far), new, far)
            least = (EPS * np.abs(best) + resolution) / np.abs(far - new)
            done = (least >= 0.5) | (f_new == 0) | (f_far == 0)
            roots[active[done]] = best[done]
            if done.all():
                return roots
            active, new, far, old, f_new, f_far, f_old, least = (
                array[~done] for array in (active, new, far, old, f_new, f_far, f_old, least)
            )
            if step == 0:
                fraction = np.clip(f_new / (f_new - f_far), 0.01, 0.99)
            else:
                place, rise = (new - far) / (old - far), (f_new - f_far) / (f_old - f_far)
                quadratic = f_new / (f_far - f_new) * f_old / (f_far - f_old)
                quadratic += (old - new) / (far - new) * f_new / (f_old - f_new) * f_far / (f_old - f_far)
                fraction = np.where((rise**2 < place) & ((1 - rise) ** 2 < 1 - place), quadratic, 0.5)
            trial = new + np.clip(fraction, least, 1 - least) * (far - new)
            f_trial = function(trial, active)
            same = (f_trial > 0) == (f_new > 0)
            old, f_old = np.where(same, new, far), np.where(same, f_new, f_far)
            far, f_far = np.where(same, far, new), np.where(same, f_far, f_new)
            new, f_new = trial, f_trial
    raise ParsemError("The search for a one-dimensional eigenvalue did not converge. Try method = 'element'.")
