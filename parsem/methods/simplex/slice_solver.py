"""The certified slices of one space and one equation, with their error estimates and the indicators for refinement."""

from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.errors import ParsemError
from parsem.methods.element.error.pollution import errors_by_index
from parsem.methods.element.error.target import LEAST_TRUE_FRACTION
from parsem.methods.interface import BoundaryFunctions, Certificate
from parsem.methods.simplex.estimator import HierarchicalEstimator, WindowErrors
from parsem.methods.simplex.pencil import SimplexPencil
from parsem.methods.simplex.refinement import graded
from parsem.methods.simplex.singularities import singular_ridges
from parsem.methods.simplex.sizing import PIECE_SHARE, SimplexSizing, SimplexSpace, wave_errors
from parsem.methods.simplex.traces import EdgeTraces
from parsem.parallel.team import Team
from parsem.parallel.world import on_first_rank
from parsem.slicing.brackets import Bracket, BracketSearch
from parsem.slicing.engines.protocol import Breakdown, Engine
from parsem.slicing.window import WindowTolerances, solve_between

KRYLOV_FRACTION = 0.02  # of the tolerance; a tuning choice, since the estimate includes the error that is really made
MOST_ATTEMPTS = 3  # the brackets that are tried for a slice that keeps breaking down
LARGEST_HIDDEN_DEPTH = 1e3  # in units of |λ|; it only keeps the estimate finite


@dataclass(frozen=True)
class CellIndicators:
    """Where the error of a slice comes from, over the allowed error, on the C cells of the solver's mesh."""

    errors: Floats  # (C,): the largest of any eigenvector, scaled so that the sum is that of the worst eigenvector
    decays: Floats  # (C,): the factor by which one more degree seems to reduce them
    wave_decays: Floats  # (C,): that factor for a plane wave of the slice's highest eigenvalue
    missed: float  # the part that the quadrature misses
    is_polluted: bool  # a plane wave or a hidden state may have shifted the indices


@dataclass(frozen=True)
class SimplexSolution:
    """The m eigenvalues of one slice on one space, ascending. Only the functions differ between ranks."""

    eigenvalues: Floats  # (m,)
    errors: Floats  # (m,): the relative error estimate of each index
    boundary_integrals: Floats  # (m,)
    certificate: Certificate
    indicators: CellIndicators
    vectors: dict[int, Floats]  # by requested index: the coefficients (c, n) on a rank's cells, with unit norm
    boundary_functions: BoundaryFunctions | None  # if the problem asks for them, on the team's rank 0


class SimplexSliceSolver:
    """Solves slices on one space. Every method is collective."""

    def __init__(self, space: SimplexSpace, sizing: SimplexSizing, engine: Engine, team: Team) -> None:
        self.space, self.sizing, self._team = space, sizing, team
        self.ridges = team.broadcast(singular_ridges(space.mesh, sizing.equation))
        self.parents: Ints  # (C,): the cell of the space's mesh that each of the graded mesh's lies in
        self.mesh, self.parents = on_first_rank(team, lambda: graded(space.mesh, self.ridges, space.degree))
        ridges = self.ridges if len(self.mesh) == len(space.mesh) else singular_ridges(self.mesh, sizing.equation)
        self.vertex_exponents = ridges.at_vertices
        self.pencil = SimplexPencil(self.mesh, space.degree, sizing.equation, engine, team)
        self._estimator = HierarchicalEstimator(self.pencil, self.vertex_exponents, PIECE_SHARE * space.negligible_mass)
        self.search = BracketSearch([self.pencil], sizing.law)

    def release(self) -> None:
        """Free the matrices now, since callers may still refer to this solver while the next one is built."""
        self.pencil.destroy()
        del self.pencil, self._estimator, self.search

    def solve(self, first: int, last: int) -> SimplexSolution:
        """Return the certified eigenvalues `first` to `last`, or raise `ParsemError`."""
        for _ in range(MOST_ATTEMPTS):
            try:
                return self._solve_bracket(first, last, self.search.bracket(first, last))
            except Breakdown as breakdown:
                reason = str(breakdown)
                self.search.restart()
        raise ParsemError(
            f"eigenvalues {first} to {last} for sigma = {self.sizing.equation.sigma:g} could not be certified, "
            f"and were not written: {reason}"
        )

    def _solve_bracket(self, first: int, last: int, bracket: Bracket) -> SimplexSolution:
        """Compute every eigenvalue in the bracket and return the wanted ones, or raise `Breakdown`."""
        sizing, problem = self.sizing, self.sizing.equation.problem
        low, high = bracket.low.of_class(0), bracket.high.of_class(0)
        tolerances = WindowTolerances(KRYLOV_FRACTION * problem.tolerance, sizing.floor, sizing.law.spacing(high.count))
        sums = _IndicatorSums(len(self.pencil.cells), self._team)
        columns, vectors, residual, orthogonality, found = [], {}, 0.0, 0.0, low.count
        traces = EdgeTraces(self.pencil, high.value) if problem.boundary_functions else None
        for window in solve_between(self.pencil, low, high, tolerances):
            indices = found + 1 + np.arange(len(window.eigenvalues))
            is_wanted = (indices >= first) & (indices <= last)
            allowed = self._allowed_errors(window.eigenvalues, is_wanted, last)
            part = self._estimator.assess(window, allowed)
            sums.add(part, allowed)
            columns.append(np.stack([part.eigenvalues, part.errors, part.boundary_integrals]))
            for column in np.flatnonzero(is_wanted & np.isin(indices, problem.eigenfunctions)):
                vectors[int(indices[column])] = window.vectors.values[..., column] / part.norms[column]
            if traces:
                traces.add(window.vectors.values[..., is_wanted] / part.norms[is_wanted])
            residual, orthogonality = max(residual, window.residual), max(orthogonality, part.orthogonality)
            found = int(indices[-1])
            del window, part
        if found != high.count:
            raise Breakdown(f"{found - low.count} eigenvalues were found where the inertia counts {bracket.count}")

        table = np.hstack(columns)
        eigenvalues, errors, boundary_integrals = table[:, np.argsort(table[0], kind="stable")]
        unseen, limits = self._unseen_errors(eigenvalues), sizing.pollution_limits(eigenvalues, last)
        errors = errors_by_index(eigenvalues, errors, unseen, limits, from_bottom=low.count == 0)
        magnitudes = np.maximum(np.abs(eigenvalues) - errors, LEAST_TRUE_FRACTION * np.abs(eigenvalues))
        wanted = slice(first - 1 - low.count, last - low.count)
        is_polluted = bool((unseen > limits)[: wanted.stop if low.count == 0 else None].any())
        return SimplexSolution(
            eigenvalues=eigenvalues[wanted],
            errors=self._team.broadcast((errors / np.maximum(magnitudes, sizing.floor))[wanted]),
            boundary_integrals=boundary_integrals[wanted],
            certificate=Certificate((low.value, high.value), (low.count, high.count), residual, orthogonality),
            indicators=sums.indicators(self.pencil.cells, self._wave_decays(eigenvalues[wanted][-1:]), is_polluted),
            vectors=vectors,
            boundary_functions=traces.gather(first) if traces else None,
        )

    def _allowed_errors(self, values: Floats, is_wanted: Floats, last: int) -> Floats:
        """Return the error allowed each value of a window. An unwanted one must only keep clear of the wanted ones."""
        distances = np.abs(values[:, None] - values[is_wanted]).min(axis=1, initial=np.inf)
        return np.clip(distances, self.sizing.allowed(values), self.sizing.pollution_limits(values, last))

    def _wave_decays(self, value: Floats) -> Floats:
        """Return the `wave_decays` of `CellIndicators` for one value, given as an array."""
        mesh, degree = self.mesh, self.space.degree
        squares = np.maximum(self.sizing.squared_wavenumbers(mesh, value)[:, 0], self.sizing.floor)
        lower, higher = (wave_errors(squares, mesh.sizes, p, mesh.dimension) for p in (degree, degree + 1))
        return higher / np.maximum(lower, 1e-300)

    def _unseen_errors(self, values: Floats) -> Floats:
        """Return the error of the worst mode that may exist near each value: a plane wave, or a hidden state.

        The waves are tested on the mesh without its layers, whose space is contained in the solver's.
        """
        mesh, errors = self.space.mesh, np.zeros(len(values))
        # The error grows with the value, so each of a few values stands for those below it.
        for end in np.unique(np.linspace(0, len(values) - 1, 12).round().astype(int))[::-1]:
            squares = self.sizing.squared_wavenumbers(mesh, values[end : end + 1])[:, 0]
            waves = np.minimum(wave_errors(squares, mesh.sizes, self.space.degree, mesh.dimension), squares)
            errors[: end + 1] = waves.max()
        scale = np.maximum(np.abs(values), self.sizing.floor)
        depths = np.minimum(values - self._estimator.lowest_hidden_state, LARGEST_HIDDEN_DEPTH * scale)
        return np.maximum(errors, depths)


class _IndicatorSums:
    """Gathers the indicators window by window, so that no array by cell and eigenvector outlives its window."""

    def __init__(self, cell_count: int, team: Team) -> None:
        self._team, self._largest, self._top_squares = team, np.zeros(cell_count), np.zeros((2, cell_count))
        self._worst = self._missed = 0.0

    def add(self, part: WindowErrors, allowed: Floats) -> None:
        """Take in one window. Collective."""
        relative = part.cell_errors / allowed
        self._largest = np.maximum(self._largest, relative.max(axis=1))
        self._top_squares += part.top_squares @ (1 / allowed)
        self._worst = max(self._worst, float(self._team.sum(relative.sum(axis=0)).max()))
        self._missed = max(self._missed, float((part.missed_errors / allowed).max()))

    def indicators(self, cells: Ints, wave_decays: Floats, is_polluted: bool) -> CellIndicators:
        """Return the indicators of all the cells, given the numbers of this rank's. Collective."""
        table = np.zeros((2, len(wave_decays)))
        table[:, cells] = self._largest, np.sqrt(self._top_squares[1] / np.maximum(self._top_squares[0], 1e-300))
        errors, decays = self._team.sum(table)
        return CellIndicators(
            errors * self._worst / max(errors.sum(), 1e-300), decays, wave_decays, self._missed, is_polluted
        )
