"""The nodal rules of spectral elements: p + 1 nodes on [−1, 1], their weights, and the functions that they interpolate.

A rule has a degree p and a bandwidth c. Its functions are 1 and the integrals of the prolate spheroidal functions ψ_0
to ψ_(p−1) of that bandwidth. With c = 0 they are the polynomials of degree p, on the Gauss-Lobatto-Legendre nodes. With
c > 0 the rule is *band-limited*: its nodes are spread more evenly, and it resolves the waves exp(iθx) with θ ≤ c by
far fewer of them. It then holds no polynomial but the constants exactly.

Rules are shared by all callers, who must not change their arrays.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property, reduce

import numpy as np
from numpy.polynomial.legendre import legvander

from parsem.arrays import Floats
from parsem.numerics import lobatto, prolate

# What may be lost of a band-limited rule's highest mode when a function is stored as a polynomial. A heuristic choice:
# that mode's own amplitude is about the function's error.
POLYNOMIAL_TAIL = 0.01


def effective_degree(degree: Floats | int, bandwidth: Floats | float) -> Floats:
    """Return the degree of the polynomials whose nodes crowd at the ends as a rule's do, and so resolve a singularity.

    It is √(χ_p − c²), with the first terms of the expansion χ_p = p² + c²/2 + c⁴/32p² + … of the prolate eigenvalue.
    """
    return np.sqrt(np.maximum(degree**2 - bandwidth**2 / 2 + (bandwidth**2 / degree) ** 2 / 32, 1))


def degree_with_effect(effective: Floats, bandwidth: Floats) -> Floats:
    """Return the degree that has this `effective_degree` at this bandwidth. It need not be whole."""
    half_sum = effective**2 / 2 + bandwidth**2 / 4
    return np.sqrt(half_sum + np.sqrt(half_sum**2 - bandwidth**4 / 32))


@dataclass(frozen=True, eq=False)
class NodalRule:
    """One rule. Get it from `nodal_rule`, so that equal rules are the same object."""

    degree: int
    bandwidth: float
    nodes: Floats  # (p + 1,)
    weights: Floats  # (p + 1,)
    derivative: Floats  # (p + 1, p + 1): from nodal values to the interpolant's derivatives at the nodes
    to_legendre: Floats  # (terms, p + 1): from nodal values to the interpolant's Legendre series
    modes: Floats  # (terms − 1, p): the Legendre series of ψ_0 to ψ_(p−1), which have unit norm

    def interpolation(self, points: Floats) -> Floats:
        """Return the (points, p + 1) matrix that maps values at the nodes to the interpolant's values at `points`."""
        return legvander(points, len(self.to_legendre) - 1) @ self.to_legendre

    @cached_property
    def basis(self) -> Floats:
        """The (p + 1, p + 1) values at the nodes of 1 and of the integrals of the ψ_j, one function per column."""
        return lobatto.legendre_values(self.nodes, len(self.modes)) @ prolate.integrated_series(self.modes)

    @cached_property
    def to_modes(self) -> Floats:
        """The (p, p + 1) matrix from nodal values to the coefficients of the interpolant's derivative in the ψ_j."""
        return np.linalg.inv(self.basis)[1:]

    @cached_property
    def polynomial_fit(self) -> Floats:
        """The (q + 1, p + 1) matrix from nodal values to the Legendre series of the nearest polynomial of degree q.

        It serves for the geometry and the coefficients, which polynomials represent better than waves do. For a
        polynomial rule it interpolates. Otherwise q is just above the effective degree, which keeps the fit stable.
        """
        if not self.bandwidth:
            return self.to_legendre
        degree = min(self.degree, math.ceil(effective_degree(self.degree, self.bandwidth)) + 1)
        root_weights = np.sqrt(self.weights)
        return np.linalg.pinv(root_weights[:, None] * legvander(self.nodes, degree)) * root_weights

    @cached_property
    def polynomial_degree(self) -> int:
        """The degree of polynomials that hold the rule's highest mode to `POLYNOMIAL_TAIL` of its norm."""
        tails = np.sqrt(np.cumsum((self.modes[:, -1] ** 2 / (np.arange(len(self.modes)) + 0.5))[::-1])[::-1])
        return int(np.sum(tails > POLYNOMIAL_TAIL))

    def fitted_values(self, points: Floats) -> Floats:
        """Return the (points, p + 1) matrix that maps values at the nodes to those of `polynomial_fit` at `points`."""
        return legvander(points, len(self.polynomial_fit) - 1) @ self.polynomial_fit


Rules = tuple[NodalRule, ...]  # one for each axis of an element or a face


def nodal_rule(degree: int, bandwidth: float = 0.0) -> NodalRule:
    """Return the rule of a degree and a bandwidth, which is built once."""
    return _nodal_rule(int(degree), float(bandwidth))


@cache
def _nodal_rule(degree: int, bandwidth: float) -> NodalRule:
    if not bandwidth:
        arrays = lobatto.nodes(degree), lobatto.weights(degree), lobatto.derivative(degree), lobatto.to_legendre(degree)
        return NodalRule(degree, bandwidth, *arrays, np.diag(np.sqrt(np.arange(degree) + 0.5)))
    nodes, weights = prolate.lobatto_rule(degree, bandwidth)
    modes = prolate.legendre_series(degree, bandwidth)
    basis, legendre = prolate.integrated_series(modes), lobatto.legendre_values(nodes, len(modes))
    to_basis = np.linalg.inv(legendre @ basis)
    derivative = legendre[:, :-1] @ modes @ to_basis[1:]
    # Rows that sum to zero keep constants in the null space to rounding.
    derivative -= np.diag(derivative.sum(axis=1))
    return NodalRule(degree, bandwidth, nodes, weights, derivative, basis @ to_basis, modes)


@cache
def quadrature(rules: Rules) -> Floats:
    """Return the weights on the reference cube, for the tensor grid of these rules' nodes."""
    return reduce(np.multiply.outer, [rule.weights for rule in rules])


def positions_by_rules(sequence: Iterable[Rules]) -> dict[Rules, list[int]]:
    """Return, for each distinct tuple of rules, its positions in the sequence."""
    positions: dict[Rules, list[int]] = {}
    for position, rules in enumerate(sequence):
        positions.setdefault(rules, []).append(position)
    return positions
