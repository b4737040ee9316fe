"""The boundary functions of a rectangle in the tensor basis."""

import numpy as np
from numpy.polynomial.legendre import legvander

from parsem.arrays import Floats
from parsem.geometry.domain import Domain
from parsem.methods.boundary_panels import Panel
from parsem.methods.separable.sturm_liouville.legendre import to_legendre
from parsem.methods.separable.traces import LineRule, end_functionals, rectangle_panels
from parsem.methods.tensor.coupled_operator import CoupledOperator
from parsem.numerics.lobatto import along


def side_coefficients(operator: CoupledOperator, vectors: Floats) -> Floats:
    """Return the traces of vectors (m, n1, n2), in the modes along the left, right, bottom and top side in turn."""
    sides = []
    for axis, (coordinate, robin) in enumerate(zip(operator.coordinates, operator.robins, strict=True)):
        series = _legendre_series(operator, axis)
        at_ends = end_functionals(len(series) - 1, (coordinate.length, coordinate.length), robin) @ series
        sides.append(np.moveaxis(along(at_ends, vectors, axis + 1), axis + 1, 1).reshape(len(vectors), -1))
    return np.hstack(sides)


def tensor_panels(operator: CoupledOperator, sides: Floats, wavenumber: float, domain: Domain) -> list[Panel]:
    """Return the panels of functions with these `side_coefficients`, whose waves go up to a wavenumber."""
    rules, modes = [], []
    for axis, coordinate in enumerate(operator.coordinates):
        series, ends = _legendre_series(operator, axis), np.array([coordinate.low, coordinate.high])
        # The degree allows for a boundary layer or a well, which the wavenumber does not show.
        rules.append(LineRule.of(ends, max(wavenumber, len(series) / coordinate.length), domain))
        modes.append(legvander(2 * (rules[-1].points - ends[0]) / coordinate.length - 1, len(series) - 1) @ series)
    by_axis = np.split(sides, [2 * modes[1].shape[1]], axis=1)

    def on_side(axis: int, end: int) -> Floats:
        return by_axis[axis].reshape(len(sides), 2, -1)[:, end] @ modes[1 - axis].T

    return rectangle_panels(operator.coordinates, operator.robins, rules, on_side, domain)


def _legendre_series(operator: CoupledOperator, axis: int) -> Floats:
    """Return the Legendre coefficients (degree + 1, n) of the modes along an axis."""
    return to_legendre(int(operator.degrees[axis])) @ operator.axes[axis].series
