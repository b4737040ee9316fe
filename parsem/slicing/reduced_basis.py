"""The reduced basis method for the pencils A + Rᵀ diag(σ) R − λM, which differ only in a coefficient σ on a boundary.

R maps a vector to its *trace*, scaled so that its Euclidean norm is that of L² on the boundary. The pencil is solved
for a few σ, the *anchors*. For any other σ between them, a Rayleigh-Ritz step is taken in the span of the anchors'
eigenvectors, for one *block* of consecutive indices at a time. It needs only inner products of those vectors.

In coordinates in which M = I, an anchor's pair (λ_j, y_j) for σ_j has a small known residual d_j. So a combination
u = Σ c_j y_j with the Ritz value θ has the residual v + Rᵀw, where

    v = Σ c_j ((λ_j − θ) y_j + d_j),        w = Σ c_j (σ − σ_j) R y_j.

That is orthogonal to the basis. If the eigenvalues outside the basis are a distance g away, the error of θ is therefore
about ‖v‖²/g + γ‖w‖², with γ the norm of the resolvent between traces. No count is taken here: the caller must show by
inertia that no eigenvalue is missing.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parsem.arrays import Floats
from parsem.parallel.team import Team
from parsem.slicing.engines.protocol import Breakdown

# The number of eigenvalues per block. A tuning choice, between the cube of a block's size and the cost of its margins.
BLOCK = 24
# Combinations of the anchors' vectors with a squared norm below this are left out. It allows for the rounding of their
# inner products.
DEPENDENCE = 1e-13
# Ritz values are accepted this far into a block's margins, as a fraction of their width. A tuning choice.
ACCEPTED_MARGIN = 0.5
# A Ritz vector whose estimated error exceeds this fraction of g approximates no eigenvector. Derived: a mixture of
# eigenvectors from both sides of the block has a fraction of order 1.
SPURIOUS_FRACTION = 0.01
# Safety factor on the estimate. Of it, 2 is derived, for the product of v and w.
RESIDUAL_SAFETY = 4


@dataclass(frozen=True, eq=False)
class Snapshots:
    """All m eigenpairs of an anchor's pencil between two shifts, ascending. A rank has n entries of each vector."""

    ends: tuple[float, float]  # the shifts; the lower is −∞ if no eigenvalue lies below it
    below: int  # the number of eigenvalues below the lower shift
    eigenvalues: Floats  # (m,)
    vectors: Floats  # (m, n)
    residuals: Floats  # (m, n): d_j / unit, in single precision
    unit: float
    traces: Floats  # (m, k): whole on every rank
    coefficient: Floats  # (k,): σ, which is infinite where the traces are held at zero
    corrections: Floats  # (m,): what a more accurate pencil would add to each eigenvalue
    errors: Floats  # (m,): the absolute error of each eigenvalue against the differential equation


@dataclass(frozen=True)
class RitzPairs:
    """The m Ritz pairs between two values, ascending. They are the same on every rank."""

    ends: tuple[float, float]
    eigenvalues: Floats  # (m,): with the anchors' corrections, to first order
    bounds: Floats  # (m,): the estimated distance from the pencil's exact eigenvalues
    gaps: Floats  # (m,): g
    inherited: Floats  # (m,): the error against the differential equation that the anchors' errors imply
    traces: Floats  # (m, k)
    orthogonality: float  # the largest entry of UᵀMU − I
    parts: list[tuple[Snapshots, slice]]  # the basis
    coefficients: Floats  # (basis, m)

    def between(self, low: float, high: float) -> "RitzPairs":
        """Return the pairs in [low, high). Raise `Breakdown` unless their residuals keep their eigenvalues inside."""
        own = slice(*np.searchsorted(self.eigenvalues, [low, high]))
        values, bounds, gaps = self.eigenvalues[own], self.bounds[own], self.gaps[own]
        if (bounds * gaps > np.minimum(values - low, high - values) ** 2).any():
            raise Breakdown("a Ritz value is too close to the end of its block")
        rest = self.inherited[own], self.traces[own], self.orthogonality, self.parts, self.coefficients[:, own]
        return RitzPairs((low, high), values, bounds, gaps, *rest)

    def vectors(self, chosen: np.ndarray) -> Floats:
        """Return a rank's part of some of the vectors, as columns. Local."""
        ends = np.cumsum([rows.stop - rows.start for _, rows in self.parts])
        by_anchor = np.split(self.coefficients[:, chosen], ends[:-1])
        return np.sum([each.vectors[rows].T @ own for (each, rows), own in zip(self.parts, by_anchor, strict=True)], 0)


def widest_gap(values: Floats, low: float, high: float) -> tuple[float, float]:
    """Return the middle and the half-width of the longest part of [low, high] without any of the ascending values."""
    if not low < high:
        raise Breakdown("the reduced basis does not reach far enough")
    points = np.concatenate([[low], values[(values > low) & (values < high)], [high]])
    position = np.diff(points).argmax()
    return float(points[position : position + 2].mean()), float(np.diff(points)[position] / 2)


class ReducedBasis:
    """The Ritz pairs of one family of pencils, near a range of indices. Every method is collective."""

    def __init__(self, first: int, last: int, margin: int, team: Team) -> None:
        """Each block's basis also has the `margin` eigenvectors on either side of it, from each anchor."""
        count = max(round((last - first + 1) / BLOCK), 1)
        self._blocks = list(itertools.pairwise(np.linspace(first - 1, last, count + 1).round().astype(int).tolist()))
        self._margin, self._team = margin, team
        self._products: dict[tuple[int, Snapshots, Snapshots], Floats] = {}
        self._last_bases: dict[int, _BlockBasis] = {}

    def forget(self, anchor: Snapshots) -> None:
        """Free all that refers to an anchor. Local."""
        self._products = {key: value for key, value in self._products.items() if anchor not in key}
        self._last_bases.clear()

    def ritz_pairs(
        self, anchors: Sequence[Snapshots], weights: Floats, coefficient: Floats, tolerance: float, floor: float
    ) -> list[RitzPairs]:
        """Return the pairs for a coefficient σ, by block. Neighbouring blocks share an end, which is in a gap.

        `weights` are those of linear interpolation between the anchors. Raises `Breakdown` if an error exceeds
        `tolerance`, relative to max(|λ|, floor).
        """
        if any(not np.array_equal(np.isinf(coefficient), np.isinf(each.coefficient)) for each in anchors):
            raise Breakdown("the anchors have the Dirichlet condition on other parts of the boundary")
        blocks: list[RitzPairs] = []
        for number in range(len(self._blocks)):
            basis = self._basis(number, anchors)
            pairs = basis.solve(weights, _finite(coefficient), self._team)
            inner = weights @ basis.inner_ends
            is_inner = (pairs.eigenvalues >= inner[0]) & (pairs.eigenvalues <= inner[1])
            if (pairs.bounds > tolerance * np.maximum(np.abs(pairs.eigenvalues), floor))[is_inner].any():
                raise Breakdown("the reduced basis is too small")
            if blocks:
                previous = blocks.pop()
                quarter = (previous.ends[1] - pairs.ends[0]) / 4
                cut, _ = widest_gap(pairs.eigenvalues, pairs.ends[0] + quarter, previous.ends[1] - quarter)
                start = previous.ends[0] if blocks else -np.inf
                blocks.append(replace(previous.between(start, cut), ends=(previous.ends[0], cut)))
                pairs = replace(pairs.between(cut, np.inf), ends=(cut, pairs.ends[1]))
            blocks.append(pairs)
        return blocks

    def _basis(self, number: int, anchors: Sequence[Snapshots]) -> "_BlockBasis":
        """Return a block's basis. It is kept until other anchors are asked for."""
        basis = self._last_bases.get(number)
        if basis is None or [each for each, _ in basis.parts] != list(anchors):
            extents = [self._extent(number, each) for each in anchors]
            parts = [(each, rows) for each, (rows, _, _) in zip(anchors, extents, strict=True)]
            for (left, left_rows), (right, right_rows) in itertools.combinations_with_replacement(parts, 2):
                if (number, left, right) not in self._products:
                    stacked = _stacked(left, left_rows)
                    products = self._team.sum(stacked @ (stacked if left is right else _stacked(right, right_rows)).T)
                    products = products.reshape(2, -1, 2, products.shape[1] // 2).transpose(0, 2, 1, 3)
                    self._products[number, left, right] = products
                    self._products[number, right, left] = products.transpose(1, 0, 3, 2)
            gram = np.block([[self._products[number, left, right] for right in anchors] for left in anchors])
            inner_ends, outer_ends = (np.array([extent[which] for extent in extents]) for which in (1, 2))
            basis = self._last_bases[number] = _BlockBasis(parts, gram, inner_ends, outer_ends)
        return basis

    def _extent(self, number: int, anchor: Snapshots) -> tuple[slice, Floats, Floats]:
        """Return an anchor's rows for a block, the block's first and last value, and the nearest values left out.

        A margin has at least its number of eigenvalues, and at least as many mean spacings, which passes any cluster.
        """
        before, last = (end - anchor.below for end in self._blocks[number])
        values, count = anchor.eigenvalues, len(anchor.eigenvalues)
        if not 0 <= before < last <= count:
            raise Breakdown("an anchor lacks some of the block's eigenvalues")
        start, stop = max(before - self._margin, 0), min(last + self._margin, count)
        width = self._margin * (values[stop - 1] - values[start]) / (stop - start)
        start = min(start, int(np.searchsorted(values, values[before] - width)))
        stop = max(stop, int(np.searchsorted(values, values[last - 1] + width)))
        # Below the whole spectrum nothing is left out, and the block is given a margin as wide as its upper one.
        high = values[stop] if stop < count else anchor.ends[1]
        low = values[start - 1] if start else anchor.ends[0]
        low = low if np.isfinite(low) else values[0] - (high - values[last - 1])
        return slice(start, stop), values[[before, last - 1]], np.array([low, high])


def _finite(coefficient: Floats) -> Floats:
    return np.where(np.isinf(coefficient), 0, coefficient)


def _stacked(anchor: Snapshots, rows: slice) -> Floats:
    """Return some of the vectors y, followed by their residuals d."""
    stacked = np.vstack([anchor.vectors[rows], anchor.residuals[rows]])
    stacked[len(stacked) // 2 :] *= anchor.unit
    return stacked


class _BlockBasis:
    """An orthonormal basis of the span of b vectors y_j of the anchors, and the Rayleigh-Ritz step in it."""

    def __init__(self, parts: list[tuple[Snapshots, slice]], gram: Floats, inner: Floats, outer: Floats) -> None:
        """`gram` is (2, 2, b, b), of the y and the d. `inner` and `outer` are (anchors, 2), from `_extent`."""
        self.parts, self._gram, self.inner_ends, self._outer_ends = parts, gram, inner, outer
        self._centre = float(inner.mean())
        self._offsets = np.concatenate([each.eigenvalues[rows] for each, rows in parts]) - self._centre
        self._traces = np.vstack([each.traces[rows] for each, rows in parts])
        self._robin_terms = np.vstack([each.traces[rows] * _finite(each.coefficient) for each, rows in parts])
        self._root_errors = np.sqrt(np.concatenate([each.errors[rows] for each, rows in parts]))
        self._corrections = np.concatenate([each.corrections[rows] for each, rows in parts])
        self._sizes = [rows.stop - rows.start for _, rows in parts]
        self._largest_trace = float((self._traces**2).sum(axis=1).max())

        squares, directions = np.linalg.eigh(gram[0, 0])
        self._basis = directions[:, squares > DEPENDENCE] / np.sqrt(squares[squares > DEPENDENCE])
        without_robin = gram[0, 0] * self._offsets + gram[0, 1] - self._traces @ self._robin_terms.T
        self._matrix = self._basis.T @ ((without_robin + without_robin.T) / 2) @ self._basis
        self._basis_traces = self._basis.T @ self._traces

    def solve(self, weights: Floats, coefficient: Floats, team: Team) -> RitzPairs:
        """Return the Ritz pairs of the block and of the inner parts of its margins. Collective."""
        inner, outer = weights @ self.inner_ends, weights @ self._outer_ends
        low, high = inner + ACCEPTED_MARGIN * (outer - inner)
        if not outer[0] < low < high < outer[1]:
            raise Breakdown("a block has no margin")
        # One rank decides, since the others might round their way to other pairs.
        offsets, coefficients, bounds, gaps = team.broadcast(
            self._ritz_step(coefficient, (low - self._centre, high - self._centre), outer - self._centre)
        )
        overlaps, weights = self._gram[0, 0] @ coefficients, np.repeat(weights, self._sizes)
        # The root of an error is a seminorm of the vector, so the triangle inequality bounds it.
        inherited = ((weights * self._root_errors) @ np.abs(overlaps)) ** 2
        orthogonality = float(np.abs(coefficients.T @ overlaps - np.eye(len(offsets))).max(initial=0))
        # The corrections reorder only values that are equal within their errors.
        values = np.sort(self._centre + offsets + (weights * self._corrections) @ overlaps**2)
        traces = coefficients.T @ self._traces
        return RitzPairs((low, high), values, bounds, gaps, inherited, traces, orthogonality, self.parts, coefficients)

    def _ritz_step(
        self, coefficient: Floats, accepted: tuple[float, float], outer: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the accepted Ritz values less the centre, their (b, m) coefficients c, their errors, and their g."""
        values, rotation = np.linalg.eigh(self._matrix + (self._basis_traces * coefficient) @ self._basis_traces.T)
        own = slice(*np.searchsorted(values, accepted))
        values, coefficients = values[own], self._basis @ rotation[:, own]
        errors, gaps = self._error_matrix(values, coefficients, coefficient, outer)
        # Inside the spectrum a Ritz value can be spurious, and its vector mixes with any true one of a nearby value.
        # The true ones span the space on which the residual is small, so the step is repeated in that.
        if (errors.diagonal() > SPURIOUS_FRACTION * gaps).any():
            fractions, directions = np.linalg.eigh(errors / np.sqrt(np.outer(gaps, gaps)))
            kept = directions[:, fractions < SPURIOUS_FRACTION]
            values, rotation = np.linalg.eigh(kept.T * values @ kept)
            coefficients = coefficients @ (kept @ rotation)
            errors, gaps = self._error_matrix(values, coefficients, coefficient, outer)
        # Two vectors are coupled by at most the geometric mean of their errors, which matters for close values.
        couplings = np.sqrt(np.outer(errors.diagonal(), errors.diagonal()))
        bounds = (couplings**2 / (np.abs(values - values[:, None]) + couplings + 1e-300)).sum(axis=1)
        return values, coefficients, RESIDUAL_SAFETY * bounds, gaps

    def _error_matrix(
        self, values: Floats, coefficients: Floats, coefficient: Floats, outer: Floats
    ) -> tuple[Floats, Floats]:
        """Return the (m, m) inner products of the residuals, whose diagonal is ‖v‖²/g + γ‖w‖², and each pair's g.

        On a flat wall γ is at most 1/√g. A single mode that clings to the wall adds its ‖Ry‖²/g.
        """
        gaps, gram = np.minimum(values - outer[0], outer[1] - values), self._gram
        of_residuals = coefficients / np.sqrt(gaps)
        of_vectors = (self._offsets[:, None] - values) * of_residuals
        in_volume = of_vectors.T @ (gram[0, 0] @ of_vectors + gram[0, 1] @ of_residuals)
        in_volume += of_residuals.T @ (gram[1, 0] @ of_vectors + gram[1, 1] @ of_residuals)
        on_boundary = (coefficients.T @ self._traces) * coefficient - coefficients.T @ self._robin_terms
        on_boundary *= np.sqrt(gaps**-0.5 + self._largest_trace / gaps)[:, None]
        errors = in_volume + on_boundary @ on_boundary.T
        np.fill_diagonal(errors, np.abs(errors.diagonal()))  # rounding may leave a tiny one negative
        return errors, gaps
