"""Fitting the positive constants of a cost model to measured times."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from parsem.arrays import Floats

Model = Callable[[Mapping[str, float]], Floats]  # from the constants by name to the modelled seconds of each timing

# The weight of a constant's change, against that of one timing's misfit. A tuning choice: a constant moves by a factor
# of 3 if that gains a timing about 25%, so one that the timings barely see does not follow their noise.
PRIOR_WEIGHT = 0.2


def is_time(name: str) -> bool:
    """Return whether a constant is in seconds, and so scales with the machine. The others are pure numbers."""
    return "seconds" in name


def worst_ratio(modelled: Floats, measured: Floats) -> float:
    """Return the largest factor by which the model is too high or too low."""
    return float(np.exp(np.abs(np.log(modelled / measured)).max()))


@dataclass(frozen=True)
class Fit:
    """New constants, and how well the timings determine them."""

    constants: dict[str, float]
    # By constant, the largest d log(time) / d log(constant) over the timings. For a constant in seconds, this is its
    # largest share of a time. Where it is small, the new value is little more than the old one, scaled.
    influence: dict[str, float]


def refit(model: Model, old: Mapping[str, float], measured: Floats, prior_weight: float = PRIOR_WEIGHT) -> Fit:
    """Minimise Σ log²(modelled / measured) + prior_weight² Σ log²(constant / prior).

    Logarithms make short and long timings count alike, and keep the constants positive. The prior is the old
    constants, with those in seconds multiplied by a common factor that is fitted too: the speed of the machine.
    """
    if not (np.isfinite(measured) & (measured > 0)).all():
        raise ValueError("every measured time must be positive")
    start, scales = np.array(list(old.values()), dtype=float), np.array([is_time(name) for name in old])

    def constants(logarithms: Floats) -> dict[str, float]:
        values = start * np.exp(logarithms[0] * scales + logarithms[1:])
        return dict(zip(old, map(float, values), strict=True))

    def residuals(logarithms: Floats) -> Floats:
        return np.concatenate([np.log(model(constants(logarithms)) / measured), prior_weight * logarithms[1:]])

    solution = least_squares(residuals, np.zeros(len(old) + 1), ftol=1e-4)
    influence = np.abs(solution.jac[: len(measured), 1:]).max(axis=0)
    return Fit(constants(solution.x), dict(zip(old, map(float, influence), strict=True)))
