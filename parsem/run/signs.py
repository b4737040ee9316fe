"""The sign of each eigenfunction, by a rule that depends on neither the method nor the mesh.

An eigenfunction is made positive at the first point of a fixed sequence at which it is not small. The ground state is
then positive. A boundary function takes the sign of its eigenfunction where that is kept too. Otherwise it is made
positive, or its outward derivative negative, where it first reaches a large value along the boundary.
"""

from dataclasses import replace

import numpy as np

import postprocess
from parsem.arrays import Floats
from parsem.geometry.domain import Domain
from parsem.geometry.extent import bounding_box
from parsem.methods.interface import BoundaryFunctions, Eigenfunction, Slice

# Heuristic choices. A value is small below this share of the root mean square over the domain, and a boundary value is
# large above this share of the root mean square along the boundary. Neither is a value that simple modes take.
SMALL_SHARE = 0.137
LARGE_SHARE = 0.731
BATCHES = (0, 2, 16, 1024)  # the points of the sequence are tried in these batches
# The n-th point is the fractional part of n times these irrational numbers, in units of the bounding box.
_STEPS = np.sqrt([2, 3, 5]) % 1
INSET = 0.05  # how far inside the boundary an eigenfunction is compared with its trace, in quadrature weights


def with_fixed_signs(piece: Slice, domain: Domain) -> Slice:
    """Return the slice with the signs of its eigenfunctions and boundary functions fixed. Local."""
    functions = {index: with_fixed_sign(function, domain) for index, function in piece.eigenfunctions.items()}
    if (traces := piece.boundary_functions) is not None:
        signs = _signs_along_boundary(traces)
        for index, function in functions.items():
            row = index - traces.first
            signs[row] = _sign_of_agreement(traces, row, function) or signs[row]
        traces = replace(traces, values=signs[:, None] * traces.values)
    return replace(piece, eigenfunctions=functions, boundary_functions=traces)


def with_fixed_sign(function: Eigenfunction, domain: Domain) -> Eigenfunction:
    """Return the function or its negative. If the points miss a narrow state, its largest value is made positive."""
    evaluate, (low, high) = _callable(function), bounding_box(domain).T
    deciding = function.values[np.abs(function.values).argmax()]
    for start, stop in zip(BATCHES, BATCHES[1:], strict=False):
        fractions = np.outer(np.arange(start, stop) + 1, _STEPS[: domain.dimension]) % 1
        values = np.nan_to_num(evaluate(low + fractions * (high - low)))
        if len(large := values[np.abs(values) > SMALL_SHARE / np.sqrt(domain.volume)]):
            deciding = large[0]
            break
    return function if deciding > 0 else replace(function, values=-function.values)


def _callable(function: Eigenfunction) -> "postprocess.Eigenfunction":
    return postprocess.Eigenfunction(0, 0.0, function.degrees, function.points, function.values)


def _signs_along_boundary(traces: BoundaryFunctions) -> Floats:
    """Return (m,) the sign that each function has just inside the boundary, where it is first large."""
    squares = traces.values**2
    means = squares @ (traces.weights / traces.weights.sum()).astype(squares.dtype)
    columns = (squares >= LARGE_SHARE**2 * means[:, None]).argmax(axis=1)
    is_negative = traces.values[np.arange(len(columns)), columns] < 0
    return np.where(is_negative == traces.dirichlet[columns], 1, -1).astype(traces.values.dtype)


def _sign_of_agreement(traces: BoundaryFunctions, row: int, function: Eigenfunction) -> float:
    """Return 1 if a row is the trace of the function, −1 if it is that of its negative, and 0 if it is all zero."""
    column = (np.abs(traces.values[row]) * traces.weights).argmax()
    inside = traces.points[column] - INSET * traces.weights[column] * traces.normals[column]
    value = np.nan_to_num(_callable(function)(inside[None])[0])
    return float(np.sign(value) * np.sign(traces.values[row, column]) * (-1 if traces.dirichlet[column] else 1))
