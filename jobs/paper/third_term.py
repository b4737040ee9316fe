"""The third term D/n of the mean gaps of a plane domain, for V = 0 and one constant σ on the whole boundary.

It has no fitted parameter, and serves to explain what the second term leaves. docs/gap-asymptotics.md derives it.
"""

import math

import numpy as np

from parsem.geometry.boundary_faces import boundary_faces
from parsem.geometry.domain import Domain
from parsem.run.boundary_moments import corner_weights

# The trapezoidal rule in log ν for `second_order_weight`. The integrand has a ridge of width 1/ν along ν = ν', which
# this step resolves wherever it matters for angles above 0.3.
LOG_STEP = 0.02
FREQUENCIES = np.exp(np.arange(-12, math.log(60), LOG_STEP))
CURVED_RIGHT_ANGLE = 1 / 8 + 5 / (12 * math.pi)  # a side of curvature κ at a right angle adds -σκ times this to W
SMOOTH = 1e-6  # an angle or a curvature within this of the straight one counts as straight


def second_order_weight(angle: float) -> float:
    """Return the T(θ) for which a corner adds σ²T/2 to W. It is 1/2 + 2/π for a right angle."""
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
