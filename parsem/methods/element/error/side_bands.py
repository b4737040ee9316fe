"""The quadrature error on the side bands that an oscillating potential gives a wave.

A potential of phase q turns a wave of phase θ into waves of the phases θ + q, θ + 2q, and so on. `band_floor` covers
the part of the energy density that is linear in V, at the phase 2θ + q. The next part lies at 2θ + 2q, and a rule may
miss it when it integrates that one well. The wave's phase is modulated by ∫V dx / 2k, so its size is about

    W = (∫ V dx)²,

taken of the part of V that oscillates. The bound from W holds for the worst wave on the worst grid line. Where it is
not negligible, it is replaced by the quadrature's measured error in the energy of the computed eigenvector.
"""

from functools import cache

import numpy as np
from numpy.polynomial.legendre import legder, legint, legvander

from parsem.arrays import Floats
from parsem.methods.element.assembly.element import Element
from parsem.methods.element.error.aliasing import QUADRATURE_SAFETY
from parsem.methods.element.error.residual import gauss_rule, gauss_to_legendre
from parsem.numerics import lobatto
from parsem.numerics.nodal_rules import NodalRule

# Safety factor on W, for the terms that the modulation of the phase leaves out. It can be generous, since the bound
# enters the estimate only where it is negligible.
SIDE_BAND_SAFETY = 100.0
# The first Legendre coefficient of V that counts as an oscillation. A heuristic choice: the lower ones change the
# local wavenumber, which the phase allows for.
FIRST_OSCILLATION = 4


def side_band_spectrum(series: Floats, lengths: Floats) -> Floats:
    """Return (n, 2 · orders + 1) the largest Legendre coefficients of W, with its safety factor, on n elements.

    `series` are the (n, orders, lines) Legendre coefficients of V along an axis, and `lengths` the (n,) lengths there.
    """
    to_integral, to_series = _squaring_matrices(series.shape[1])
    return SIDE_BAND_SAFETY * (lengths[:, None] / 2) ** 2 * np.abs(to_series @ (to_integral @ series) ** 2).max(axis=2)


def side_band_errors(
    element: Element, bounds: Floats, values: Floats, eigenvalues: Floats, negligible: Floats
) -> Floats:
    """Return (d, m) the errors of m vectors, given as (*grid, m) values, from their (d, m) bounds."""
    errors = bounds.copy()
    for axis, is_large in enumerate(bounds > negligible):
        if is_large.any():
            measured = _energy_errors(element, axis, values[..., is_large], eigenvalues[is_large])
            errors[axis, is_large] = QUADRATURE_SAFETY * np.abs(measured)
    return errors


def _energy_errors(element: Element, axis: int, values: Floats, eigenvalues: Floats) -> Floats:
    """Return (m,) ∫ |∇u|² + (V − λ) u² with a Gauss rule along one axis, less the same with the element's own rule.

    Both take the geometry and V as the same polynomials, so that only the quadrature differs.
    """
    rule, slopes = element.rules[axis], element.gradient(values)
    interpolation, derivative, weights_on_gauss, weights_on_nodes = _matrices(rule)
    fine_slopes = [
        lobatto.along(derivative, values, axis) if other == axis else lobatto.along(interpolation, slope, axis)
        for other, slope in enumerate(slopes)
    ]

    def energy(to_weights: Floats, u: Floats, gradient: list[Floats]) -> Floats:
        def integral(weights: Floats, integrand: Floats) -> Floats:
            return lobatto.along(to_weights, weights, axis).ravel() @ integrand.reshape(-1, len(eigenvalues))

        squares, metric = u**2, element.metric
        kinetic = sum((2 - (a == b)) * integral(metric[a, b], gradient[a] * gradient[b]) for a, b in metric)
        potential = integral(element.mass * element.potential, squares)
        return kinetic + potential - eigenvalues * integral(element.mass, squares)

    fine_values = lobatto.along(interpolation, values, axis)
    return energy(weights_on_gauss, fine_values, fine_slopes) - energy(weights_on_nodes, values, slopes)


@cache
def _matrices(rule: NodalRule) -> tuple[Floats, Floats, Floats, Floats]:
    """Return four matrices that act on a line of nodes.

    The first two give a function's values and derivatives at 2p + 1 Gauss points. The others turn quadrature weights
    times a coefficient into the weights of its polynomial fit, at those points and at the nodes.
    """
    points, weights = gauss_rule(2 * rule.degree + 1)
    derivative = legvander(points, len(rule.to_legendre) - 2) @ legder(rule.to_legendre)
    on_gauss = weights[:, None] * rule.fitted_values(points) / rule.weights
    on_nodes = rule.weights[:, None] * rule.fitted_values(rule.nodes) / rule.weights
    return rule.interpolation(points), derivative, on_gauss, on_nodes


@cache
def _squaring_matrices(orders: int) -> tuple[Floats, Floats]:
    """Return the matrices from a series to its oscillation's integral at Gauss points, and from there to a series."""
    points = gauss_rule(2 * orders + 1)[0]
    integral = legvander(points, orders) @ legint(np.eye(orders), lbnd=-1) * (np.arange(orders) >= FIRST_OSCILLATION)
    return integral, gauss_to_legendre(len(points), 2 * orders)
