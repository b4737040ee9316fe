"""The aliasing error of a computed eigenvector: what quadrature on the nodes misses of a coefficient or the Jacobian.

The discrete problem sees a coefficient f only at the nodes. With the residual f − If = S + R of `residual`, that moves
an eigenvalue by at most ∫ |S| u² + ∫ |R| u², to first order. But S oscillates, and Lobatto quadrature is exact to
degree 2p − 1, so the first term is usually far too large. Where it matters, it is replaced by the error of the
quadrature itself, against a Gauss rule that is exact for S. So is the bound of `band_floor` on the error in ∫ If u²,
whose integrand can exceed the degree of the rule even if f and u are both resolved.
"""

from functools import cache, reduce

import numpy as np

from parsem.arrays import Floats
from parsem.methods.element.assembly.element import Element
from parsem.methods.element.error.residual import Residual, gauss_rule
from parsem.numerics import lobatto
from parsem.numerics.nodal_rules import NodalRule, Rules, quadrature

# Safety factor on the first-order terms. It guards against the error of sampling them, and the terms of higher order.
ALIASING_SAFETY = 2.0
# Safety factor on the measured error of the quadrature, which is that of the computed and not of the true vector.
QUADRATURE_SAFETY = 2.0
# The measured error is never taken below this fraction of ∫ |S| u². A safety limit against cancellation by chance.
LEAST_SMOOTH_FRACTION = 1e-4


def coefficient_aliasing(
    residual: Residual, coefficient: Floats, measure: Floats, values: Floats, response: float, negligible: Floats
) -> Floats:
    """Return (axes, m) the aliasing error of m vectors on one element or face, by the axis that is charged with it.

    `coefficient` (*grid, m or 1) is V − λ or σ at the nodes, `measure` their weights, and `values` (*grid, m) the
    vectors. `response` bounds the second-order term, relative to max|S| ∫|S| u². Bounds below `negligible` (m,) are
    not sharpened.
    """
    squares = (values**2).reshape(measure.size, -1)
    smooth = residual.smooth_weights.ravel() @ squares
    if (wanted := smooth > negligible).any():
        chosen = np.broadcast_to(coefficient, values.shape)[..., wanted], measure, values[..., wanted]
        fraction = LEAST_SMOOTH_FRACTION + response * residual.smooth_height
        sharper = (
            QUADRATURE_SAFETY * np.abs(_quadrature_errors(residual.rules, residual.smooth, *chosen))
            + fraction * smooth[wanted]
        )
        smooth[wanted] = np.minimum(smooth[wanted], sharper)
    return ALIASING_SAFETY * np.outer(residual.axis_fractions, smooth + residual.rough_weights.ravel() @ squares)


def product_aliasing(
    element: Element, bounds: Floats, values: Floats, eigenvalues: Floats, negligible: Floats
) -> Floats:
    """Return (d, m) the error of integrating IV u² on the nodes, given its (d,) bounds per unit of ∫u²."""
    errors = np.outer(bounds, element.mass.ravel() @ (values**2).reshape(element.mass.size, -1))
    if (wanted := errors.max(axis=0) > negligible).any():
        shifted, no_residual = (
            element.potential[..., None] - eigenvalues[wanted],
            np.zeros([2 * n - 1 for n in element.shape]),
        )
        measured = np.abs(_quadrature_errors(element.rules, no_residual, shifted, element.mass, values[..., wanted]))
        sharper = np.outer(bounds / bounds.max(), ALIASING_SAFETY * QUADRATURE_SAFETY * measured)
        errors[:, wanted] = np.minimum(errors[:, wanted], sharper + LEAST_SMOOTH_FRACTION * errors[:, wanted])
    return errors


def jacobian_aliasing(rules: Rules, measure: Floats) -> Floats:
    """Return, by axis, the relative error j of integrating the Jacobian of an element or a face with these weights.

    The rule first fails at degree 2p. Under geometric decay, the Legendre coefficient 2p of the Jacobian, relative to
    its mean, is about the square of coefficient p. So j is the mean square of the highest two coefficients.
    """
    jacobian = measure / quadrature(rules)
    errors = []
    for axis, rule in enumerate(rules):
        highest = lobatto.along(rule.polynomial_fit[1:][-2:], jacobian, axis)
        errors.append((highest**2).mean())
    return np.array(errors) / jacobian.mean() ** 2


def _quadrature_errors(rules: Rules, smooth: Floats, coefficient: Floats, measure: Floats, values: Floats) -> Floats:
    """Return (m,) ∫ (If + S) u² by the Gauss rule of 2p + 1 points, less its sum over the nodes."""

    def on_gauss_grid(nodal: Floats, by_polynomials: bool = False) -> Floats:
        for axis, each in enumerate(rules):
            nodal = lobatto.along(_to_gauss(each, by_polynomials), nodal, axis)
        return nodal

    rule = reduce(np.multiply.outer, [gauss_rule(size)[1] for size in smooth.shape])
    weights = rule * on_gauss_grid(measure / quadrature(rules), by_polynomials=True)
    # The columns of the coefficient differ only by constants.
    first = coefficient[..., 0]
    offsets = (coefficient - first[..., None]).reshape(measure.size, -1)[0]
    fine, coarse = (on_gauss_grid(values) ** 2).reshape(rule.size, -1), (values**2).reshape(measure.size, -1)
    exact = on_gauss_grid(first, by_polynomials=True) + smooth
    errors = (weights * exact).ravel() @ fine - (measure * first).ravel() @ coarse
    return errors + offsets * (weights.ravel() @ fine - measure.ravel() @ coarse)


@cache
def _to_gauss(rule: NodalRule, by_polynomials: bool) -> Floats:
    points = gauss_rule(2 * rule.degree + 1)[0]
    return rule.fitted_values(points) if by_polynomials else rule.interpolation(points)
