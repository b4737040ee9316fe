"""The interpolation residual f − If of a coefficient on elements or faces: what their nodes miss of it.

Here If is the polynomial that interpolates f at the nodes, or that fits it there if the rule is band-limited.

It is found without the eigenfunctions. The coefficient is sampled on a Gauss grid that is finer than the nodes, and
the residual is split into its projection S on the polynomials of twice the degree, and a rest R. An expression is also
bisected by interval arithmetic (`parsem.features`) until nothing can hide between samples, and what that finds is
added to R. A Python function shows only its samples, so its grid is much finer.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from parsem.arrays import Floats, Ints
from parsem.features.cover import Cover, cover
from parsem.features.formula import Formula
from parsem.methods.element.assembly.element import Element
from parsem.methods.element.assembly.nodal_coefficients import INSET, NodalValues, nodal_values
from parsem.methods.element.coefficients import Coefficients
from parsem.methods.element.mesh.mesh import Mesh
from parsem.numerics import lobatto
from parsem.numerics.nodal_rules import NodalRule, Rules, quadrature
from parsem.problem.grid import GridField
from parsem.problem.model import Field

# The samples of a Python function across the domain's diameter, by the dimension of what is sampled. A tuning choice,
# which trades the time of set-up against the narrowest feature that is seen.
SAMPLES_ACROSS = {1: 4096, 2: 800, 3: 100}
# A grid of data gets this many samples across each of its cells, up to `MOST_SAMPLES` along an element's axis.
SAMPLES_PER_CELL = 3
MOST_SAMPLES = {1: 8192, 2: 1024, 3: 128}
# Differences below this fraction of max|f| are taken for rounding in f and in its interpolant. A heuristic choice.
EVALUATION_NOISE = 1e-13
# Bisection stops at features lower than this fraction of the least error allowed. A safety factor.
NEGLIGIBLE_HEIGHT = 1e-2
# A jump is looked for if |f − If| reaches this fraction of the range of f. It is found if `JUMP_SURVIVAL` of the
# steepest step remains on a segment 128⁴ times shorter. Heuristic choices, which steer refinement and advice only.
JUMP_SUSPICION = 0.02
JUMP_SURVIVAL = 0.1


@dataclass(frozen=True)
class SampledRegion:
    """An element, or one of its boundary faces, on which a coefficient is sampled."""

    number: int  # of the element in the mesh
    face: tuple[int, int] | None  # the axis and the side, or None for the element itself
    rules: Rules
    positions: Floats  # (*grid, d)
    measure: Floats  # (*grid): the quadrature weights

    @classmethod
    def of_element(cls, number: int, element: Element) -> "SampledRegion":
        return cls(number, None, element.rules, element.positions, element.mass)


@dataclass(frozen=True)
class Residual:
    """The residual f − If = S + R on one block. Weights w on the nodes give Σ w u² ≈ ∫ |S| u² or ∫ |R| u²."""

    rules: Rules
    smooth: Floats  # S at the 2p + 1 Gauss points along each axis
    smooth_weights: Floats
    rough_weights: Floats
    smooth_height: float  # max|S|
    rough_height: float  # max|R|, which is infinite at a pole
    binding: float  # ∫ (f − If)₋^q, with the power q that makes it a pure number
    lowest: float  # a lower bound of f and of its nodal values
    axis_fractions: Floats  # (axes,): how much each axis is to blame; the largest is 1
    jumps: bool


def residuals(
    field: Field, blocks: Sequence[SampledRegion], mesh: Mesh, coefficients: Coefficients
) -> list[Residual | None]:
    """Return the residual of a coefficient on each block, or None where it is rounding. All are elements, or faces."""
    if field.constant is not None or not blocks:
        return [None] * len(blocks)
    cells, constants = _bisected(field, blocks, mesh, coefficients)
    found = []
    for place, block in enumerate(blocks):
        own, nodal = (
            None if cells is None else cells[cells.block == place],
            nodal_values(field, block.rules, block.positions, coefficients),
        )
        is_exact = nodal.slivers is None and bool((nodal.values == constants[place]).all())
        found.append(None if is_exact else _residual(field, block, nodal, own, mesh, coefficients))
    return found


@cache
def gauss_rule(count: int) -> tuple[Floats, Floats]:
    return leggauss(count)


def gauss_to_legendre(count: int, degree: int) -> Floats:
    """Return the (degree + 1, count) matrix from values at the Gauss points to their Legendre coefficients."""
    points, weights = gauss_rule(count)
    return (np.arange(degree + 1) + 0.5)[:, None] * legvander(points, degree).T * weights


def _bisected(
    field: Field, blocks: Sequence[SampledRegion], mesh: Mesh, coefficients: Coefficients
) -> tuple[Cover | None, Floats]:
    """Return cells on which the samples of an expression hide nothing, for the blocks that need more than one.

    The second result is the expression's value on each block on which it is shown to be constant, and else NaN.
    """
    if (formula := Formula.of(field)) is None:
        return None, np.full(len(blocks), np.nan)
    axes, numbers = blocks[0].measure.ndim, np.array([block.number for block in blocks])
    faces = np.array([block.face or (0, 0) for block in blocks])

    def place(chosen: Ints, reference: Floats) -> Floats:
        if axes < mesh.dimension:
            on_faces = [
                np.insert(each, axis, 2 * side - 1, -1)
                for each, (axis, side) in zip(reference, faces[chosen], strict=True)
            ]
            reference = np.array(on_faces)
        return mesh.positions_at(numbers[chosen], reference) + mesh.patches.origin

    negligible = (
        NEGLIGIBLE_HEIGHT
        * coefficients.problem.tolerance
        / coefficients.diameter ** (2 if axes == mesh.dimension else 1)
    )
    # Cells about as fine as the nodes are always afforded. They suffice for any oscillation that the nodes resolve.
    spacing = 1 / max(rule.degree for block in blocks for rule in block.rules)
    cells = cover(formula, place, len(blocks), axes, negligible, fitted=True, free_above=spacing)
    low, high = np.full(len(blocks), np.inf), np.full(len(blocks), -np.inf)
    np.minimum.at(low, cells.block, cells.low)
    np.maximum.at(high, cells.block, cells.high)
    return cells[(cells.half_width < 1).any(axis=1) | (cells.hidden > negligible)], np.where(low == high, low, np.nan)


@dataclass(frozen=True)
class _Transfer:
    """The matrices between the nodes of degree p and the Gauss samples along one axis."""

    points: Floats  # (samples,)
    interpolate: Floats  # (samples, nodes)
    lump: Floats  # (nodes, samples): integrates against each node's hat function, and divides by the node's weight
    analyse: Floats  # (2p + 1, samples): the Legendre coefficients of the projection on degree 2p
    synthesise: Floats  # (samples, 2p + 1)


@cache
def _transfer(rule: NodalRule, count: int) -> _Transfer:
    (points, weights), degree = gauss_rule(count), rule.degree
    analyse, basis = gauss_to_legendre(count, 2 * degree), legvander(points, 2 * degree)
    lump = _hats(rule, points).T * weights / rule.weights[:, None]
    return _Transfer(points, rule.fitted_values(points), lump, analyse, basis)


def _hats(rule: NodalRule, points: Floats) -> Floats:
    """Return (points, nodes) the piecewise linear hat functions of the nodes."""
    return np.array([np.interp(points, rule.nodes, unit) for unit in np.eye(rule.degree + 1)]).T


def _transfers(field: Field, block: SampledRegion, lengths: Floats, diameter: float) -> list[_Transfer]:
    """Choose the samples along each axis. Large numbers are rounded up to a power of √2, so that few rules are made."""
    axes = block.measure.ndim
    density = 0.0 if Formula.of(field) is not None else SAMPLES_ACROSS[axes] / diameter
    if isinstance(field, GridField):
        density = SAMPLES_PER_CELL / min(float(np.diff(edges).min()) for edges in field.edges)
    transfers = []
    for rule, length in zip(block.rules, lengths, strict=True):
        count, wanted = 2 * rule.degree + 6, min(density * length, MOST_SAMPLES[axes])
        transfers.append(
            _transfer(rule, count if wanted <= count else int(2 ** (math.ceil(2 * math.log2(wanted)) / 2)))
        )
    return transfers


def _on_all_axes(matrices: Sequence[Floats], values: Floats) -> Floats:
    for axis, matrix in enumerate(matrices):
        values = lobatto.along(matrix, values, axis)
    return values


def _sample_points(
    field: Field, block: SampledRegion, transfers: list[_Transfer], mesh: Mesh, coefficients: Coefficients
) -> Floats:
    """Return the positions of the samples. Beside a jump they must come from the exact map, not from the nodes."""
    if coefficients.is_smooth(field):
        return _on_all_axes([transfer.interpolate for transfer in transfers], block.positions)
    lines = [transfer.points for transfer in transfers]
    if block.face:
        lines.insert(block.face[0], np.array([2.0 * block.face[1] - 1]))
    return mesh.grid_positions(block.number, lines).reshape(*(len(transfer.points) for transfer in transfers), -1)


def _residual(
    field: Field, block: SampledRegion, nodal: NodalValues, cells: Cover | None, mesh: Mesh, coefficients: Coefficients
) -> Residual | None:
    lengths = np.delete(mesh.lengths[block.number], block.face[:1] if block.face else [])
    transfers = _transfers(field, block, lengths, coefficients.diameter)
    points = _sample_points(field, block, transfers, mesh, coefficients)
    interpolant = _on_all_axes([transfer.interpolate for transfer in transfers], nodal.values)
    # A point may lie a rounding error outside the domain, where the function need not exist.
    exact = coefficients.evaluate(field, points)
    exact = np.where(np.isfinite(exact), exact, interpolant)
    missed = exact - interpolant
    # The inset of the outermost nodes and the rounding of positions also perturb the interpolant.
    jitter = np.spacing(np.abs(points).max() + np.abs(mesh.patches.origin).max()) / lengths.min()
    noise = min(4 * INSET + 8 * jitter, 1e-3) * np.ptp(exact) + EVALUATION_NOISE * np.abs(exact).max()
    if np.abs(missed).max() <= 2 * noise and not cells and nodal.slivers is None:
        return None

    def lumped(samples: Floats) -> Floats:
        return block.measure * _on_all_axes([transfer.lump for transfer in transfers], samples)

    series = _on_all_axes([transfer.analyse for transfer in transfers], missed)
    smooth = _on_all_axes([transfer.synthesise for transfer in transfers], series)
    rough = np.maximum(np.abs(missed - smooth) - noise, 0)
    power = block.measure.ndim / (1 if block.face else 2)
    rough_weights, rough_height = lumped(rough), float(rough.max())
    binding, lowest = lumped(np.maximum(-missed - noise, 0) ** power).sum(), min(exact.min(), nodal.values.min())
    by_axis = np.array([_beyond_degree(missed, transfer, axis) for axis, transfer in enumerate(transfers)])
    if cells:
        found = _in_cells(cells, block, nodal.values, series, noise, power)
        if found.weights.sum() > 2 * lumped(np.abs(missed)).sum():
            by_axis = lengths  # the grid saw too little of it to tell the axes apart
        rough_weights, rough_height = np.maximum(rough_weights, found.weights), max(rough_height, found.height)
        binding, lowest = max(binding, found.binding), min(lowest, cells.low.min())
    if nodal.slivers is not None:
        # A node on a face stands for 1/(p(p + 1)) of the element's width.
        rough_weights = rough_weights + nodal.slivers * block.measure * max(block.measure.shape) ** 2
        rough_height, lowest = math.inf, min(lowest, nodal.lowest)
    return Residual(
        rules=block.rules,
        smooth=_on_all_axes([legvander(gauss_rule(size)[0], size - 1) for size in series.shape], series),
        smooth_weights=lumped(np.maximum(np.abs(smooth) - noise, 0)),
        rough_weights=rough_weights,
        smooth_height=max(float(np.abs(smooth).max() - noise), 0),
        rough_height=rough_height,
        binding=float(binding),
        lowest=float(lowest),
        axis_fractions=by_axis / by_axis.max() if by_axis.any() else np.ones(len(by_axis)),
        jumps=bool(np.abs(missed).max() > JUMP_SUSPICION * np.ptp(exact))
        and _has_jump(lambda line: coefficients.evaluate(field, line), points, exact),
    )


def _beyond_degree(missed: Floats, transfer: _Transfer, axis: int) -> float:
    """Return the mean size of the part of the residual that no polynomial of an axis's degree represents along it."""
    size = len(transfer.lump)
    projection = lobatto.along(
        transfer.synthesise[:, :size], lobatto.along(transfer.analyse[:size], missed, axis), axis
    )
    return float(np.abs(missed - projection).mean())


@dataclass(frozen=True)
class _CellFindings:
    weights: Floats
    height: float
    binding: float


def _in_cells(
    cells: Cover, block: SampledRegion, values: Floats, series: Floats, noise: float, power: float
) -> _CellFindings:
    """Measure R = f − If − S on the cells of a bisection, and add what their samples may still hide."""
    series = series.copy()
    fitted = _on_all_axes([rule.polynomial_fit for rule in block.rules], values)
    series[tuple(map(slice, fitted.shape))] += fitted
    axes, known = values.ndim, np.broadcast_to(series, (len(cells), *series.shape))
    for axis in range(axes):
        line = cells.centre[:, axis, None] + cells.half_width[:, axis, None] * np.linspace(-1, 1, cells.values.shape[1])
        known = np.moveaxis(known, axis + 1, 1)
        product = legvander(line, known.shape[1] - 1) @ known.reshape(*known.shape[:2], -1)
        known = np.moveaxis(product.reshape(*line.shape, *known.shape[2:]), 1, axis + 1)
    # The samples on a cell's faces are left out: they may lie on a jump that the mesh follows, or on a pole.
    inner = (slice(None), *[slice(1, -1)] * axes)
    rest = np.nan_to_num((cells.values - known)[inner], posinf=0, neginf=0).reshape(len(cells), -1)
    hidden = np.where(cells.is_smallest | ~np.isfinite(cells.hidden), 0, cells.hidden)
    sizes = np.maximum(np.abs(rest) - 4 * noise, 0)
    hats = [_hats(rule, cells.centre[:, axis]) for axis, rule in enumerate(block.rules)]
    subscripts = ",".join(f"n{letter}" for letter in "ijk"[:axes])
    jacobians = np.einsum(f"{subscripts},{'ijk'[:axes]}->n", *hats, block.measure / quadrature(block.rules))
    volumes = jacobians * (2 * cells.half_width).prod(axis=1)
    weights = np.einsum(f"n,{subscripts}->{'ijk'[:axes]}", volumes * (sizes.mean(axis=1) + hidden), *hats)
    depths = np.where(rest < 0, sizes, 0) + hidden[:, None]
    height = math.inf if np.isinf(cells.hidden).any() else float((sizes.max(axis=1) + hidden).max())
    return _CellFindings(weights, height, float(volumes @ (depths**power).mean(axis=1)))


def _has_jump(function: Callable[[Floats], Floats], points: Floats, values: Floats) -> bool:
    """Return whether the steepest step between two neighbouring samples survives repeated subdivision."""
    steps = [np.abs(np.diff(values, axis=axis)) for axis in range(values.ndim)]
    axis = int(np.argmax([step.max() for step in steps]))
    index = np.array(np.unravel_index(steps[axis].argmax(), steps[axis].shape))
    start, end = points[tuple(index)], points[tuple(index + np.eye(values.ndim, dtype=int)[axis])]
    for _ in range(4):
        line = np.linspace(start, end, 129)
        step = np.abs(np.diff(function(line)))
        steepest = int(step.argmax())
        start, end = line[steepest], line[steepest + 1]
    return bool(JUMP_SURVIVAL * steps[axis].max() < step[steepest] < np.inf)
