"""A boundary expression that uses `sigma`, such as "sigma * (1 + x^2)": a Robin coefficient for each σ of a run.

For a finite σ the coefficient is the expression with that number in place of `sigma`. For σ = ∞ it is the limit. A
coefficient of +∞ is the Dirichlet condition, so "sigma * (1 + x^2)" is Dirichlet for σ = ∞, and "1/sigma" for σ = 0.

This module knows no domain. It takes a coefficient for Dirichlet if it is infinite on some region of space, and
`run.robin_checks` then makes sure that this holds on the whole of its part of the boundary.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from parsem.arrays import Floats
from parsem.problem import derivatives
from parsem.problem.expression import AXES, Expression, Operation
from parsem.problem.functions import implementation
from parsem.problem.model import DIRICHLET, Field
from parsem.problem.tokens import tokenize

# The limit σ → ∞ is read off these values, of which the first stands for infinity where the limit is finite. They
# are far beyond any scale of a problem, and their fourth powers do not overflow. A heuristic choice.
LARGE_SIGMAS = np.geomspace(1e20, 1e70, 6)
# Values at those σ that agree to this, absolutely or relatively, have converged. A heuristic choice, which admits
# 1/√σ and is a tenth of the default tolerance.
LIMIT_AGREEMENT = 1e-9
# An expression that tends to no limit of its own must grow by this factor over those σ, as log σ does, to diverge.
LEAST_GROWTH = 2


class SigmaExpression(Expression):
    """An expression in the coordinates and `sigma`. It is evaluated through `at` and `slope_at`, and never called."""

    def __init__(self, text: str, key: str) -> None:
        super().__init__(text, (*AXES, "r", "sigma"), key)
        self._by_sigma: dict[float, float | Field] = {}

    @property
    def uses_position(self) -> bool:
        return self.names != {"sigma"}

    def at(self, sigma: float) -> float | Field:
        """Return the coefficient for one σ: a number if it does not vary, and NaN if it is undefined.

        The same σ always gives the same object.
        """
        if sigma not in self._by_sigma:
            self._by_sigma[sigma] = self._coefficient(sigma)
        return self._by_sigma[sigma]

    def slope_at(self, sigma: float) -> float | Field:
        """Return the coefficient's derivative in σ, the weight w of dλ/dσ = ∮ w u² ds.

        It is NaN where that formula fails: if a jump moves with σ, or if a finite σ gives the Dirichlet condition.
        """
        if math.isinf(sigma):
            return 0.0
        if self.at(sigma) == DIRICHLET or derivatives.has_moving_jump(self.program, "sigma"):
            return math.nan
        slope = SigmaDerivative(self, sigma)
        if not self.uses_position:
            return float(slope(np.zeros(1)))
        is_infinite = _is_infinite_for(sigma, lambda points, each: np.abs(SigmaDerivative(self, each)(points)))
        return math.inf if is_infinite else slope

    def values(self, points: Floats, sigma: float) -> Floats:
        """Return the values (...) at points (..., d); for σ = ∞ the limits, which are NaN where there is none."""
        if math.isfinite(sigma):
            return self.evaluate(**self.coordinates(points), sigma=sigma)
        sequence = np.array([self.values(points, large) for large in LARGE_SIGMAS])
        with np.errstate(invalid="ignore"):
            converges = np.isclose(sequence, sequence[0], rtol=LIMIT_AGREEMENT, atol=LIMIT_AGREEMENT).all(axis=0)
            sizes = np.sign(sequence[-1]) * sequence
            diverges = (sizes[1:] >= sizes[:-1]).all(axis=0) & (sizes[-1] > LEAST_GROWTH * np.abs(sizes[0]))
        return np.where(converges, sequence[0], np.where(diverges, np.copysign(np.inf, sequence[-1]), np.nan))

    def _coefficient(self, sigma: float) -> float | Field:
        if not self.uses_position:
            return float(self.values(np.zeros(1), sigma)) + 0.0
        number = float(min(sigma, LARGE_SIGMAS[0]))
        if _is_infinite_for(sigma, self.values):
            return DIRICHLET
        if (constant := self._constant_for(number)) is not None:
            return constant + 0.0
        text = " ".join(f"({number!r})" if token == "sigma" else token for token in tokenize(self.text))
        field = Expression(text, key=self.key)
        field.text = f"{self.text} for sigma = {sigma:.15g}"
        return field

    def _constant_for(self, sigma: float) -> float | None:
        """Return the value for this σ if the position drops out, as it does from σ · f(x) for σ = 0."""
        stack: list[float | None] = []  # None stands for a value that depends on the position
        for step in self.program:
            if isinstance(step, Operation):
                stack[-step.operands :] = [_folded(step.name, stack[-step.operands :])]
            else:
                stack.append(sigma if step == "sigma" else None if isinstance(step, str) else step)
        return stack.pop()


@dataclass(frozen=True)
class SigmaDerivative:
    """The derivative of a boundary expression with respect to `sigma`, at one σ, as a `Field`."""

    expression: SigmaExpression
    sigma: float

    @property
    def text(self) -> str:
        return f"the derivative of {self.expression.text} at sigma = {self.sigma:.15g}"

    @property
    def constant(self) -> None:
        return None

    def __call__(self, points: Floats) -> Floats:
        variables = self.expression.coordinates(points) | {"sigma": np.float64(self.sigma)}
        slopes = derivatives.derivative(self.expression.program, variables, "sigma")
        return np.broadcast_to(slopes, np.shape(points)[:-1]).astype(float)


def _folded(name: str, operands: list[float | None]) -> float | None:
    """Return the value of an operation if its known operands decide it, and otherwise None."""
    if None not in operands:
        with np.errstate(all="ignore"):
            return float(implementation(name)(*np.array(operands, float)))
    if (name == "*" and 0 in operands) or (name == "/" and operands[0] == 0):
        return 0.0
    if name == "where" and operands[0] is not None:
        return operands[1] if operands[0] else operands[2]
    return None


def _is_infinite_for(sigma: float, function: Callable[[Floats, float], Floats]) -> bool:
    """Tell whether this σ makes a function +∞ somewhere. An overflow, as of exp(x) far away, is there for any σ."""
    points, other = _spread_points(), 1.0 if math.isinf(sigma) else sigma * 1.001 + 1e-9
    return bool((np.isposinf(function(points, sigma)) & (np.abs(function(points, other)) < 1e100)).any())


@cache
def _spread_points() -> Floats:
    """Return fixed points (n, 3) in all directions, at distances from 1e-6 to 1e6 along each axis."""
    random = np.random.default_rng(0)
    exponents = random.uniform(-5, 5, (2000, 1)) + random.uniform(-1, 1, (2000, 3))
    return random.choice([-1, 1], exponents.shape) * 10**exponents
