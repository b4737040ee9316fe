"""All the eigenpairs between two cuts, by Krylov-Schur about the middle, checked against the inertia."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy.linalg import eigh

from parsem.arrays import Floats
from parsem.methods.element.coefficients import Subproblem
from parsem.methods.element.substructuring.eigenvectors import ElementVectors
from parsem.methods.element.substructuring.pencil import Pencil
from parsem.methods.element.substructuring.shift_invert import ShiftInvert
from parsem.slicing.brackets import CountedShift
from parsem.slicing.engines.protocol import Breakdown

# Larger windows take fewer factorisations and fewer steps an eigenvalue, but longer orthogonalisations.
WINDOW = 90
MOST_FAILURES = 6
ORTHOGONALITY_LIMIT = 1e-6
RESIDUAL_LIMIT = 1e-5
# The Krylov tolerance over the root of the accuracy wanted: enough for all but a cut very near an eigenvalue.
LOOSE = 0.02

Vectors = TypeVar("Vectors")


@dataclass(frozen=True)
class Window(Generic[Vectors]):
    """m eigenpairs of one case, ascending. The vectors are a rank's own part."""

    case: Subproblem
    ends: tuple[float, float]
    eigenvalues: Floats  # (m,)
    bounds: Floats  # (m,): how far the residuals let them be from the operator's own
    residual: float
    amplitudes: list[Floats]  # for each element, (poles, m)
    rims: list[Floats]  # for each element, (skeleton nodes, m)
    vectors: Vectors


def least_scale(low: float, high: float, floor: float) -> float:
    """The least max(|λ|, floor) between two values."""
    return max(low, -high, floor)


@dataclass(frozen=True)
class WindowTolerances:
    """What the windows of a slice have in common."""

    tolerance: float  # of the eigenvalues, relative to max(|λ|, floor)
    floor: float
    spacing: float  # between one case's eigenvalues, by Weyl's law

    def accuracy(self, low: CountedShift, high: CountedShift) -> float:
        return self.tolerance * least_scale(low.value, high.value, self.floor)

    def is_sparse(self, low: CountedShift, high: CountedShift) -> bool:
        """Far wider than its eigenvalues need. Those just outside may then be dense, which stalls Krylov-Schur."""
        spacing = max(self.spacing, max(low.value, -high.value) / (high.count + 5))
        return high.value - low.value > 4 * (high.count - low.count + 3) * spacing


def solve_between(
    pencil: Pencil, case: Subproblem, low: CountedShift, high: CountedShift, demand: WindowTolerances, failures: int = 0
) -> Iterator[Window]:
    """Windows that hold every eigenvalue between the cuts. Collective."""
    count, width = high.count - low.count, high.value - low.value
    if count < 0:
        raise Breakdown("the inertia decreases")
    if count == 0:
        return
    pieces = round(count / WINDOW)
    if pieces > 1 and width > 1e-6 * max(abs(low.value), abs(high.value)):
        values = [
            pencil.clear_of_poles(low.value + width * k / pieces, 0.02 * width / pieces) for k in range(1, pieces)
        ]
        inner = [CountedShift(value, pencil.count_below(case, value)) for value in values]
    else:
        shift = pencil.clear_of_poles(low.value + width / 2, 0.05 * width / (count + 3))
        operator = ShiftInvert(pencil, case, shift, width / 2)
        inner = [CountedShift(shift, operator.below)]
        lopsided = 6 * min(operator.below - low.count, high.count - operator.below) < count
        if not (lopsided and demand.is_sparse(low, high)):
            try:
                yield _solve_window(operator, case, low, high, demand.accuracy(low, high))
                return
            except Breakdown:
                if (failures := failures + 1) > MOST_FAILURES:
                    raise
            # Split the window, but not at the shift, which may have failed by lying on an eigenvalue.
            value = pencil.clear_of_poles(low.value + 0.45 * width, 0.02 * width)
            inner = [CountedShift(value, pencil.count_below(case, value))]
    for start, end in itertools.pairwise([low, *inner, high]):
        yield from solve_between(pencil, case, start, end, demand, failures)


def _solve_window(
    operator: ShiftInvert, case: Subproblem, low: CountedShift, high: CountedShift, accuracy: float
) -> Window:
    """An eigenvalue's error is quadratic in the residual, unless it lies next to a cut. Then search again, tightly."""
    share = accuracy / operator.scale
    with suppress(Breakdown):
        operator.roughen(share > 1e-9)
        return _attempt(operator, case, low, high, accuracy, float(np.clip(LOOSE * share**0.5, 1e-13, 3e-6)))
    operator.roughen(False)
    return _attempt(operator, case, low, high, accuracy, float(np.clip(share, 1e-13, 1e-7)))


def _attempt(
    operator: ShiftInvert, case: Subproblem, low: CountedShift, high: CountedShift, accuracy: float, tolerance: float
) -> Window:
    pencil, team, radius = operator.pencil, operator.pencil.team, operator.scale
    vectors = _search(operator, low, high, tolerance)
    _check_count(vectors.shape[1], low, high)
    overlaps = team.sum(vectors.T @ vectors)
    if not (overlap := np.abs(overlaps - np.eye(len(overlaps))).max()) <= ORTHOGONALITY_LIMIT:
        raise Breakdown(f"the eigenvectors overlap by {overlap:.1e}")

    # One exact step on all at once gives true residuals, and damps what is left in the stiff modes of tiny elements.
    images, skeleton_values = operator.on_columns(vectors)
    values, rotation = team.broadcast(eigh(team.sum(vectors.T @ images), overlaps))
    vectors, images, skeleton_values = vectors @ rotation, images @ rotation, skeleton_values @ rotation
    residuals = np.sqrt(team.sum(((images - vectors * values) ** 2).sum(axis=0))) / np.abs(values)
    eigenvalues = operator.shift + radius / values
    if not (residuals <= RESIDUAL_LIMIT).all():
        raise Breakdown(f"a residual is {residuals.max():.1e}")
    for start, end in itertools.pairwise([low, CountedShift(operator.shift, operator.below), high]):
        _check_count(int(((eigenvalues >= start.value) & (eigenvalues < end.value)).sum()), start, end)
    # The residuals are orthogonal to the window, and the inertia shows that all else lies beyond the cuts.
    linear = residuals * np.abs(eigenvalues - operator.shift)
    gaps = np.minimum(eigenvalues - low.value, high.value - eigenvalues)
    bounds = linear * np.minimum(1, 4 * np.linalg.norm(linear) / (gaps + 1e-16 * radius))
    if (bounds > 10 * max(accuracy, 1e-11 * radius)).any():
        raise Breakdown(f"the residuals leave an error of {bounds.max():.1e}")

    order = np.argsort(eigenvalues)
    images, rims = images[: operator.poles, order] / values[order], skeleton_values[:, order] / values[order]
    rims = pencil.skeleton.spread(np.ascontiguousarray(rims))
    spans = operator.spans or [slice(0)] * len(pencil.elements)
    amplitudes, by_element = [images[span] for span in spans], [rims[span] for span in pencil.skeleton.spans]
    ends = (low.value, high.value)
    found = ElementVectors(case, pencil.form, pencil.skeleton.elements, eigenvalues[order], amplitudes, by_element)
    return Window(case, ends, eigenvalues[order], bounds[order], float(residuals.max()), amplitudes, by_element, found)


def _check_count(found: int, low: CountedShift, high: CountedShift) -> None:
    if found != high.count - low.count:
        raise Breakdown(
            f"{found} eigenvalues were found in [{low.value:.9g}, {high.value:.9g}), "
            f"where the inertia counts {high.count - low.count}"
        )


def _krylov_size(count: int) -> int:
    """Small, since SLEPc tests convergence only at restarts."""
    return int(1.3 * count + 14)


def _search(operator: ShiftInvert, low: CountedShift, high: CountedShift, tolerance: float) -> Floats:
    """One Krylov run can miss copies of a multiple eigenvalue, so run again, deflated, while that finds more."""
    team, engine = operator.pencil.team, operator.pencil.engine
    count, size = high.count - low.count, int(team.sum(np.array([operator.is_unknown.sum()]))[0])
    values, vectors = np.empty(0), np.empty((len(operator.is_unknown), 0))
    random = np.random.default_rng([team.rank, low.count])

    def deflate(vector: Floats) -> Floats:
        return vector - vectors @ team.sum(vector @ vectors) if len(values) else vector

    def inside(found: Floats) -> Floats:
        eigenvalues = operator.shift + operator.scale / np.where(found == 0, 1e-300, found)
        return (eigenvalues >= low.value) & (eigenvalues < high.value)

    if size <= 2.5 * _krylov_size(count):
        values, vectors = _whole_space(operator)
        return vectors[:, inside(values)]
    spare = 0
    while (missing := count - int(inside(values).sum())) > 0 and spare <= 4:
        start = deflate(random.standard_normal(len(vectors)) * operator.is_unknown)
        wanted = missing + spare
        space = min(_krylov_size(wanted), size - len(values))
        if space <= wanted + 1:
            break
        more, further = engine.dominant(lambda x: deflate(operator(deflate(x))), start, wanted, space, tolerance, team)
        spare += 0 if inside(more).any() else 2
        values, vectors = np.concatenate([values, more]), np.hstack([vectors, further])
    return np.ascontiguousarray(vectors[:, inside(values)])


def _whole_space(operator: ShiftInvert) -> tuple[Floats, Floats]:
    """Where the Krylov space would be most of the space, take all of it."""
    team, unknown = operator.pencil.team, np.flatnonzero(operator.is_unknown)
    ends = np.cumsum([0, *team.allgather(len(unknown))])
    mine = np.arange(ends[team.rank], ends[team.rank + 1])
    units = np.zeros((len(operator.is_unknown), ends[-1]))
    units[unknown, mine] = 1
    matrix = np.vstack(team.allgather(operator.on_columns(units)[0][unknown]))
    values, vectors = team.broadcast(np.linalg.eigh((matrix + matrix.T) / 2))
    return values, units @ vectors
