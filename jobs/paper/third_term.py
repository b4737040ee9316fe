"""What follows the second term of the mean gaps: D/n on a plane domain, and a sawtooth on the ball.

Both are for V = 0 and one constant σ on the whole boundary, and have no fitted parameter. They serve to explain what
the second term leaves. docs/gap-asymptotics.md derives them.
"""

import math

import numpy as np
from scipy.special import jv, jvp

from parsem.geometry.boundary_faces import boundary_faces
from parsem.geometry.domain import Domain
from parsem.run.boundary_moments import corner_weights

# The trapezoidal rule in log ν for `second_order_weight`. The integrand has a ridge of width 1/ν along ν = ν', which
# this step resolves wherever it matters for angles above 0.3.
LOG_STEP = 0.02
FREQUENCIES = np.exp(np.arange(-12, math.log(60), LOG_STEP))
CURVED_RIGHT_ANGLE = 1 / 8 + 5 / (12 * math.pi)  # a side of curvature κ at a right angle adds -σκ times this to W
SMOOTH = 1e-6  # an angle or a curvature within this of the straight one counts as straight
# For the ball: the steps of the midpoint rule from 0 to σ, and of the search for the order ν. Halving both changes the
# sawtooth by about 0.1% of the second term, or less.
SIGMA_STEPS, ORDER_STEP = 64, 0.25


def second_order_weight(angle: float) -> float:
    """Return U(θ) - U(π), of which a corner adds σ²/2 times to W. It is 1/2 + 2/π for a right angle."""
    sines, cosines = np.sinh(math.pi * FREQUENCIES), np.cosh(math.pi * FREQUENCIES)
    weights = LOG_STEP * FREQUENCIES * sines
    kernel = np.outer(weights, weights) / np.add.outer(cosines, cosines) ** 2

    def even_and_odd(theta: float) -> float:
        odd = np.tanh(FREQUENCIES * theta / 2)
        return float(odd @ kernel @ odd + (1 / odd) @ kernel @ (1 / odd))

    return even_and_odd(angle) - even_and_odd(math.pi)


def third_term(domain: Domain, sigma: float) -> float:
    """Return D. A corner with a curved side must be a right angle."""
    faces = boundary_faces(domain)
    rows = np.arange(len(faces.parts))
    nodes, rule = np.polynomial.legendre.leggauss(12)
    along = faces.at(rows, [np.tile(nodes, (len(rows), 1))])
    ds, kappa = along.jacobians * rule, along.curvatures
    length, turning = ds.sum(), (kappa * ds).sum()

    corners = faces.corners(1e-11)
    assert corners is not None
    is_corner = np.abs(corners.angles - math.pi) > SMOOTH
    angles = corners.angles[is_corner]  # each twice, once for each side
    ends = faces.at(rows, [np.tile([-1.0, 1.0], (len(rows), 1))])
    distances = np.linalg.norm(ends.points.reshape(-1, 1, 2) - corners.points[is_corner], axis=-1)
    curved_sides = 0.0
    for curvature, is_here in zip(ends.curvatures.ravel(), distances < SMOOTH * domain.diameter, strict=True):
        if is_here.any() and abs(curvature) * domain.diameter > SMOOTH:
            if not np.allclose(angles[is_here], math.pi / 2):
                raise ValueError("the third term is not known for a curved side at a corner that is not a right angle")
            curved_sides += curvature

    # Weyl's law is N ≈ aλ + b√λ + c, and σ changes the Riesz mean by -βλ + q√λ + W.
    a, b = domain.volume / (4 * math.pi), length / (4 * math.pi)
    c = turning / (12 * math.pi) + np.sum((math.pi**2 - angles**2) / (48 * math.pi * angles))
    beta = 2 * sigma * b
    q = sigma * (sigma * length - turning / 2 - corner_weights(angles, np.zeros(len(angles), bool)).sum()) / math.tau
    w = np.sum(ds * sigma * (-8 / 15 * kappa**2 + 4 / 3 * sigma * kappa - 4 / 3 * sigma**2)) / (4 * math.pi)
    w += sigma**2 * sum(map(second_order_weight, angles)) / 4 - sigma * CURVED_RIGHT_ANGLE * curved_sides
    return float(beta * (b**2 / (2 * a**2) - c / a) + q * b / (2 * a) - w + beta**2 / (2 * a))


def ball_sawtooth(n: int, sigma: float, neumann: float, robin: float) -> float:
    """Return the oscillating part of G_n on the unit ball, given λ_n for 0 and for σ.

    The modes with one radial number form a family, whose angular number ℓ reaches the real value ν - 1/2 at λ_n. A sum
    over whole ℓ exceeds its smooth part by the last term times 1/2 - frac(ν - 1/2). Each ℓ has 2ℓ + 1 modes, with
    dλ/dσ = 2k²/(k² + (σ - 1/2)² - ν²). At a fixed n they displace as many modes of the mean dλ/dσ, which is 6.
    """
    total = 0.0
    for fraction in (np.arange(SIGMA_STEPS) + 0.5) / SIGMA_STEPS:
        k, s = math.sqrt(neumann + fraction * (robin - neumann)), fraction * sigma - 1 / 2
        grid = np.arange(0, k + 1, ORDER_STEP)
        condition = k * jvp(grid, k) + s * jv(grid, k)
        at = np.flatnonzero(condition[:-1] * condition[1:] < 0)
        orders = grid[at] + ORDER_STEP * condition[at] / (condition[at] - condition[at + 1])
        total += np.sum(2 * orders * (2 * k**2 / (k**2 + s**2 - orders**2) - 6) * (1 / 2 - (orders - 1 / 2) % 1))
    return sigma * total / (SIGMA_STEPS * n)
