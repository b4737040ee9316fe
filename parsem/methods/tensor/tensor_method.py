"""The spectral `Method` on a rectangle or box whose potential does not separate."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from parsem.arrays import Floats, Ints
from parsem.errors import InputError
from parsem.geometry.blocks import grid
from parsem.geometry.domain import Domain
from parsem.messages import say
from parsem.methods.boundary_panels import join_panels
from parsem.methods.interface import BoundaryFunctions, Certificate, Cost, Eigenfunction, Slice
from parsem.methods.separable import planning
from parsem.methods.separable.separated_method import SeparatedMethod
from parsem.methods.separable.separation import Separation
from parsem.methods.separable.sturm_liouville.legendre import to_legendre
from parsem.methods.separable.value_interval import indices_reaching
from parsem.methods.tensor.coupled_operator import BAND_SIZE, LEAST_NEIGHBOURS, MAX_NEAR_MODES, CoupledOperator
from parsem.methods.tensor.polynomial_fit import PolynomialFit, fit_on_samples, with_hidden_features
from parsem.methods.tensor.tensor_sizing import TensorSizing
from parsem.methods.tensor.traces import side_coefficients, tensor_panels
from parsem.numerics import lobatto
from parsem.parallel.team import Team
from parsem.problem.expression import Expression
from parsem.problem.model import Discretization, Problem

LONGEST_SLICE = 1000
MAX_UNKNOWNS = 1_000_000
MAX_DEGREE = 5000
MAX_AUTOMATIC_MEMORY = 2e9  # bytes; `auto` leaves a larger basis to elements
# Refinement is reported once its modelled time passes the plan's by REPORTED_OVERRUN, and a second. It stops before
# that passes MAX_OVERRUN times the plan's, or LEAST_LIMIT seconds. Modelled times make every rank and run decide alike.
REPORTED_OVERRUN = 2
MAX_OVERRUN = 10
LEAST_LIMIT = 30.0
# Safety factors: the error of an eigenvalue over the energy in its last coefficients, and over the potential's defect.
TRUNCATION_SAFETY = 4
DEFECT_SAFETY = 2
# The potential is fitted to this share of the tolerance, at the smallest eigenvalue that counts.
FIT_SHARE = 1e-3


class TensorSolution(NamedTuple):
    """Some m consecutive eigenvalues in one basis."""

    operator: CoupledOperator
    values: Floats
    errors: Floats  # absolute
    boundary_integrals: Floats
    tails: Floats  # (m, d): the kinetic energy in the last coefficients along each axis
    sides: Floats  # (m, k): the `side_coefficients`, if boundary functions are asked for; else k is 0
    certificate: Certificate
    limit: str = ""  # what stopped the refinement, if it did not converge


class TensorMethod:
    """Galerkin's method with one Legendre basis on the whole domain.

    The error estimate of an eigenvalue is the sum of three terms: `TRUNCATION_SAFETY` times the energy in its last
    coefficients, what is left of the perturbation series, and `DEFECT_SAFETY` times the largest distance of the
    potential from the polynomial that the quadrature integrates exactly.
    """

    name = "spectral"
    summary = "Legendre polynomials in the full tensor basis"
    cooperative = False

    def __init__(self, problem: Problem, domain: Domain, separation: Separation) -> None:
        planning.check_request(problem, domain)
        self._problem, self._domain, self._separation = problem, domain, separation
        self._coordinates, self._degree = separation.coordinates, problem.discretization.degree
        self._eigenvalue_floor = domain.eigenvalue_floor
        self._operators: list[tuple[tuple[float, ...], CoupledOperator]] = []  # the last two, by σ and degrees

    def size(self, sigma: float) -> int | None:
        if self._degree is None:
            return None
        dirichlet_ends = (sum(map(math.isinf, each.robin_pair(self._problem, sigma))) for each in self._coordinates)
        return math.prod(self._degree + 1 - count for count in dirichlet_ends)

    def slice_ends(self, last: int) -> list[int]:
        return planning.slice_ends(last, LONGEST_SLICE)

    def cost(self, first: int, last: int) -> Cost:
        return self._sizing.cost(first, last)

    def shortfall(self, first: int, last: int) -> str | None:
        """Return why these eigenvalues would miss the tolerance or the limits of size, or None. Local."""
        too_sharp = "the potential is too sharp for one polynomial on the whole domain"
        if not self._sampled_fit.is_resolved:
            return too_sharp
        cost = self.cost(max(first, last - LONGEST_SLICE + 1), last)
        if cost.unknowns > MAX_UNKNOWNS / 2 or cost.memory > MAX_AUTOMATIC_MEMORY:
            return "the basis would be too large"
        return None if self._fit.is_resolved else too_sharp

    def indices_between(self, sigma: float, low: float, high: float, team: Team) -> tuple[int, int]:
        """Return the first and last index whose error bar reaches [low, high]. Collective."""

        def solve(first: int, last: int) -> tuple[Floats, Floats]:
            solution, errors = self._with_relative_errors(sigma, first, last, team)
            return solution.values, errors

        count = partial(self._count_below, sigma, team)
        return indices_reaching(low, high, count, solve, self.size(sigma), self._problem, self._eigenvalue_floor)

    def solve(self, sigmas: Sequence[float], first: int, last: int, team: Team) -> Iterator[Slice]:
        """Yield the slice of the indices first to last for each sigma. Collective."""
        for sigma in sigmas:
            solution, errors = self._with_relative_errors(sigma, first, last, team)
            vectors = self._converged_vectors(solution, first) if team.rank == 0 else {}
            yield Slice(
                sigma,
                first,
                solution.values,
                errors,
                solution.boundary_integrals,
                solution.certificate,
                {"degree": int(solution.operator.degrees.max()), "unknowns": solution.operator.size},
                eigenfunctions=self._eigenfunctions(solution.operator, vectors),
                advice=self._advice(solution) if errors.max() > self._problem.tolerance else "",
                boundary_functions=self._boundary_functions(solution, first, vectors) if team.rank == 0 else None,
            )

    @cached_property
    def _sampled_fit(self) -> PolynomialFit:
        """The fit as samples show it, which is enough to choose degrees."""
        return fit_on_samples(self._separation, FIT_SHARE * self._problem.tolerance * self._eigenvalue_floor)

    @cached_property
    def _fit(self) -> PolynomialFit:
        return with_hidden_features(self._sampled_fit, self._separation)

    @cached_property
    def _sizing(self) -> TensorSizing:
        return TensorSizing(self._problem, self._domain, self._sampled_fit)

    @cached_property
    def _free(self) -> SeparatedMethod:
        """The exact method for the problem without its potential."""
        free = replace(
            self._problem,
            potential=Expression("0"),
            discretization=Discretization(),
            indices=None,
            eigenfunctions=(),
            boundary_functions=False,
        )
        return SeparatedMethod("exact", free, self._domain, Separation(free.potential, self._coordinates))

    def _free_values(self, sigma: float, first: int, last: int, team: Team) -> Floats:
        return next(self._free.solve([sigma], first, last, team)).eigenvalues

    def _count_below(self, sigma: float, team: Team, energy: float) -> int:
        """Count the eigenvalues below an energy. Only those that the potential's range leaves in doubt are solved."""
        fit = self._sampled_fit
        margin = (fit.highest - fit.lowest + fit.defect) / 8  # for extremes between the samples
        first, last = self._free.indices_between(
            sigma, energy - fit.highest - margin, energy - fit.lowest + margin, team
        )
        if self._degree is not None:
            first, last = 1, min(last, self.size(sigma) or 0)
        # By bisection, a band at a time. It starts at Weyl's count, since a deep well leaves a great many in doubt.
        guess = planning.expected_count(self._problem, self._domain, fit.lowest, energy)
        while first <= last:
            start = max(first, int(min((first + last) / 2, max(2 * first, guess))) - BAND_SIZE // 2)
            stop = min(last, start + BAND_SIZE, max(2 * start, int(guess)) + LEAST_NEIGHBOURS)
            count = int(np.searchsorted(self._discrete(sigma, start, stop, team).values, energy))
            if 0 < count <= stop - start:
                return start - 1 + count
            first, last = (stop + 1, last) if count else (first, start - 1)
        return first - 1

    def _with_relative_errors(self, sigma: float, first: int, last: int, team: Team) -> tuple[TensorSolution, Floats]:
        solution = self._discrete(sigma, first, last, team)
        errors = solution.errors if self._degree is None else self._errors_of_fixed(sigma, first, solution.values, team)
        errors = errors + DEFECT_SAFETY * self._fit.defect
        # The errors are relative to the true eigenvalues, which at a fixed degree may be far below the discrete ones.
        sizes = np.abs(solution.values)
        sizes = np.maximum(sizes - errors * (self._degree is not None), 1e-3 * sizes)
        return solution, errors / np.maximum(sizes, self._eigenvalue_floor)

    def _discrete(self, sigma: float, first: int, last: int, team: Team) -> TensorSolution:
        """Solve at the fixed degree if there is one, and else to the tolerance."""
        if self._degree is None:
            return self._converged(sigma, first, last, team)
        if last > (size := self.size(sigma) or 0):
            raise InputError(f"degree = {self._degree} gives only {size:,} eigenvalues. Ask for fewer, or raise it.")
        return self._solve_bands(
            self._operator(sigma, np.full(len(self._coordinates), self._degree)), first, last, team
        )

    def _converged(self, sigma: float, first: int, last: int, team: Team) -> TensorSolution:
        """Raise the degrees until the last coefficients are small, or a limit is reached. Collective.

        The basis must also resolve a wave with the kinetic energy λ − min V, or a state could be missing without
        leaving any trace in the others.
        """
        sizing = self._sizing
        ground, top = (self._free_values(sigma, index, index, team)[0] for index in (1, last))
        degrees = sizing.first_degrees(sigma, top - ground, last)
        planned, spent, is_reported = self.cost(first, last).seconds, sizing.seconds(first, last, degrees), False

        def needed_for(value: float) -> Ints:
            return sizing.degrees_for(sigma, value - self._sampled_fit.lowest - ground) - sizing.tail_lengths

        while True:
            solution = self._solve_bands(self._operator(sigma, degrees), first, last, team)
            allowed = sizing.target * np.maximum(np.abs(solution.values), self._eigenvalue_floor)
            allowed = np.maximum(np.maximum(allowed, self._fit.defect), solution.errors)
            excess, needed = solution.tails / allowed[:, None], needed_for(solution.values[-1])
            solution = solution._replace(errors=solution.errors + TRUNCATION_SAFETY * solution.tails.sum(axis=1))
            worst = excess.max(axis=0)
            if (worst <= 1).all() and ((degrees >= needed).all() or not self._fit.is_resolved):
                return solution

            # Tuning choice: a degree grows by 5% per missing digit, and by 10% to 35% in all.
            growth = 1 + np.clip(np.log10(np.maximum(worst, 1)) / 20, 0.1, 0.35) * (worst > 1)
            raised = np.ceil(np.maximum(degrees * growth, np.minimum(needed, 1.35 * degrees))).astype(int)
            spent += sizing.seconds(first, last, raised)
            if limit := self._limit_reached(first, last, raised, spent, planned):
                # What is not converged is known only to lie above the free eigenvalue plus the least potential.
                is_trusted = (excess <= 1).all(axis=1) & [(degrees >= needed_for(v)).all() for v in solution.values]
                bounds = solution.values - self._free_values(sigma, first, last, team) - self._fit.lowest
                errors = np.where(np.logical_and.accumulate(is_trusted), solution.errors, np.abs(bounds))
                return solution._replace(errors=np.maximum(errors, solution.errors), limit=limit)
            if spent > REPORTED_OVERRUN * planned + 1 and not is_reported and team.rank == 0:
                say(
                    f"eigenvalues {first} to {last} need a larger tensor basis than planned: the degrees "
                    f"{raised.tolist()} bring the modelled time from {planned:.2g} s to {spent:.2g} s. Refinement "
                    f"stops at {max(MAX_OVERRUN * planned, LEAST_LIMIT):.0f} s. method = 'element' may be faster."
                )
                is_reported = True
            degrees = raised

    def _limit_reached(self, first: int, last: int, degrees: Ints, spent: float, planned: float) -> str:
        """Return the limit that a solve with these degrees would pass, in words, or an empty string."""
        if np.prod(degrees + 1.0) > MAX_UNKNOWNS or degrees.max() > MAX_DEGREE:
            return f"{MAX_UNKNOWNS:,} unknowns or the degree {MAX_DEGREE:,}"
        if self._sizing.near_modes(first, last, degrees)[1] > MAX_NEAR_MODES:
            return f"{MAX_NEAR_MODES:,} coupled modes"
        seconds = max(MAX_OVERRUN * planned, LEAST_LIMIT)
        return f"{seconds:.0f} s of modelled time for one slice" if spent > seconds else ""

    def _operator(self, sigma: float, degrees: Ints) -> CoupledOperator:
        key = (sigma, *degrees.tolist())
        for known, operator in self._operators:
            if known == key:
                return operator
        if np.prod(degrees + 1.0) > MAX_UNKNOWNS or degrees.max() > MAX_DEGREE:
            raise InputError(
                f"The full tensor basis would need the degrees {degrees.tolist()}, and the limit is "
                f"{MAX_UNKNOWNS:,} unknowns. Use method = 'element'."
            )
        operator = CoupledOperator(self._problem, self._separation, sigma, degrees, self._sampled_fit.degrees)
        self._operators = [(key, operator), *self._operators[:1]]
        return operator

    def _solve_bands(self, operator: CoupledOperator, first: int, last: int, team: Team) -> TensorSolution:
        """Solve in one basis, with the bands shared out over the team. Collective."""

        def solve(start: int, stop: int) -> tuple[int, Floats, Floats, Floats, Floats, Floats, Certificate]:
            band = operator.band(start, stop, self._sizing.target / 10, self._eigenvalue_floor)
            tails = operator.tail_energies(band.vectors, self._sizing.tail_lengths.tolist())
            integrals, sides = operator.boundary_integrals(band.vectors), np.empty((len(tails), 0))
            if self._problem.boundary_functions:
                sides = side_coefficients(operator, band.vectors)
            return start, band.values, band.errors, integrals, tails, sides, band.certificate

        by_rank = team.allgather([solve(*band) for band in operator.bands(first, last)[team.rank :: team.size]])
        _, *columns, certificates = zip(*sorted(band for bands in by_rank for band in bands), strict=True)
        values, errors, integrals, tails, sides = (np.concatenate(column) for column in columns)
        certificate = Certificate(
            (certificates[0].cuts[0], certificates[-1].cuts[1]),
            (certificates[0].counts[0], certificates[-1].counts[1]),
            max(each.residual for each in certificates),
            max(each.orthogonality for each in certificates),
        )
        return TensorSolution(operator, np.sort(values), errors, integrals, tails, sides, certificate)

    def _errors_of_fixed(self, sigma: float, first: int, values: Floats, team: Team) -> Floats:
        """Return the distance of discrete eigenvalues from the converged ones.

        The true eigenvalue is the free one plus a value in the potential's range. Where the distance is several
        times that range, this measures it well enough, and nothing need be solved.
        """
        lowest, highest = self._fit.lowest, self._fit.highest
        free = self._free_values(sigma, first, first + len(values) - 1, team)
        errors = np.abs(values - free - (lowest + highest) / 2) + (highest - lowest) / 2
        doubtful = np.flatnonzero(errors < 5 * (highest - lowest) + self._problem.tolerance * np.abs(values))
        if len(doubtful):
            count = int(doubtful[-1]) + 1
            converged = self._converged(sigma, first, first + count - 1, team)
            errors[:count] = np.abs(values[:count] - converged.values) + converged.errors
        return errors

    def _advice(self, solution: TensorSolution) -> str:
        if not self._fit.is_resolved:
            return "The potential is too sharp for one polynomial on the whole domain. Use method = 'element'."
        if solution.limit:
            return f"The tensor basis stopped refining at its limit of {solution.limit}. Use method = 'element'."
        if self._degree is not None:
            return f"degree = {self._degree} does not resolve these eigenvalues. Raise it, or leave it out."
        return "Rounding in the tensor basis limits these eigenvalues. Raise the tolerance."

    def _converged_vectors(self, solution: TensorSolution, first: int) -> dict[int, Floats]:
        """Return, by index, accurate vectors that span the eigenspaces of a slice's requested eigenfunctions."""
        values, last = solution.values, first + len(solution.values) - 1
        asked = [index - first for index in self._problem.eigenfunctions if first <= index <= last]
        ties = self._problem.tolerance * np.maximum(np.abs(values), self._eigenvalue_floor)
        clusters = np.cumsum(np.diff(values, prepend=-np.inf) > ties)
        wanted = first + np.flatnonzero(np.isin(clusters, clusters[asked]))
        vectors: dict[int, Floats] = {}
        # Neighbours come from one band, so that those of a multiple eigenvalue are orthogonal.
        for group in np.split(wanted, 1 + np.flatnonzero(np.diff(wanted) > LEAST_NEIGHBOURS)) if asked else ():
            band = solution.operator.band(group[0], group[-1], 0.0, self._eigenvalue_floor)
            vectors |= zip(group.tolist(), band.vectors[group - group[0]], strict=True)
        return vectors

    def _boundary_functions(
        self, solution: TensorSolution, first: int, vectors: dict[int, Floats]
    ) -> BoundaryFunctions | None:
        """Return the boundary functions of a slice, if they are asked for: from `vectors`, where it has the index."""
        if not self._problem.boundary_functions:
            return None
        sides = solution.sides.copy()
        for index, vector in vectors.items():
            sides[index - first] = side_coefficients(solution.operator, vector[None])[0]
        wavenumber = math.sqrt(max(solution.values[-1] - self._sampled_fit.lowest, 0))
        return join_panels(tensor_panels(solution.operator, sides, wavenumber, self._domain), first)

    def _eigenfunctions(self, operator: CoupledOperator, vectors: dict[int, Floats]) -> dict[int, Eigenfunction]:
        """Return the requested eigenfunctions among the vectors, each on one element. Local."""
        if not (wanted := sorted(vectors.keys() & self._problem.eigenfunctions)):
            return {}
        grids = [lobatto.nodes(int(degree)) for degree in operator.degrees]
        lines = [each.at(nodes) for each, nodes in zip(self._coordinates, grids, strict=True)]
        points = grid(lines).reshape(-1, len(lines))
        values = np.array([vectors[index] for index in wanted])
        for index, (axis, nodes) in enumerate(zip(operator.axes, grids, strict=True)):
            to_nodes = legvander(nodes, len(nodes) - 1) @ (to_legendre(len(nodes) - 1) @ axis.series)
            values = lobatto.along(to_nodes, values, index + 1)
        return {
            n: Eigenfunction(operator.degrees[None], points, v.ravel()) for n, v in zip(wanted, values, strict=True)
        }
