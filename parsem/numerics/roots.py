"""Many bracketed roots at once, by Chandrupatla's method. SciPy has it only from version 1.15."""

from collections.abc import Callable

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.errors import ParsemError

MAX_STEPS = 500
_EPS = float(np.finfo(float).eps)


def find_roots(
    function: Callable[[Floats, Ints], Floats], brackets: Floats, values: Floats, resolution: float
) -> Floats:
    """Return the point of the sign change in each of n brackets, to rounding plus `resolution`.

    `brackets` is (2, n), and `values`, (2, n), holds the function there. `function(x, which)` evaluates the functions
    of the brackets `which` at the points x. A step uses inverse quadratic interpolation through the last three points
    where that is monotonic, and bisection otherwise.
    """
    roots = np.empty(brackets.shape[1])
    active = np.arange(len(roots))
    # `new` is the latest point, `far` is the other end of the bracket, and `old` is the point dropped last.
    (new, far), (f_new, f_far) = brackets, values
    old, f_old = far, f_far
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for step in range(MAX_STEPS):
            best = np.where(np.abs(f_new) < np.abs(f_far), new, far)
            least_fraction = (_EPS * np.abs(best) + resolution) / np.abs(far - new)
            done = (least_fraction >= 0.5) | (f_new == 0) | (f_far == 0)
            roots[active[done]] = best[done]
            if done.all():
                return roots
            active, new, far, old, f_new, f_far, f_old, least_fraction = (
                array[~done] for array in (active, new, far, old, f_new, f_far, f_old, least_fraction)
            )
            if step == 0:
                fraction = np.clip(f_new / (f_new - f_far), 0.01, 0.99)
            else:
                xi, phi = (new - far) / (old - far), (f_new - f_far) / (f_old - f_far)
                quadratic = f_new / (f_far - f_new) * f_old / (f_far - f_old)
                quadratic += (old - new) / (far - new) * f_new / (f_old - f_new) * f_far / (f_old - f_far)
                fraction = np.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi), quadratic, 0.5)
            trial = new + np.clip(fraction, least_fraction, 1 - least_fraction) * (far - new)
            f_trial = function(trial, active)
            same_sign = (f_trial > 0) == (f_new > 0)
            old, f_old = np.where(same_sign, new, far), np.where(same_sign, f_new, f_far)
            far, f_far = np.where(same_sign, far, new), np.where(same_sign, f_far, f_new)
            new, f_new = trial, f_trial
    raise ParsemError("The search for a one-dimensional eigenvalue did not converge. Try method = 'element'.")
