"""The spectral `Method` on a rectangle or box whose potential does not separate."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from parsem.arrays import Floats, Ints
from parsem.errors import InputError
from parsem.geometry.blocks import grid
from parsem.geometry.domain import Domain
from parsem.methods.interface import Certificate, Cost, Eigenfunction, Slice
from parsem.methods.separable import planning
from parsem.methods.separable.separated_method import SeparatedMethod
from parsem.methods.separable.separation import Separation
from parsem.methods.separable.sturm_liouville.legendre import to_legendre
from parsem.methods.tensor.coupled_operator import BAND_SIZE, LEAST_NEIGHBOURS, CoupledOperator
from parsem.methods.tensor.smoothness import Smoothness, measure
from parsem.numerics import lobatto
from parsem.parallel.team import Team
from parsem.problem.expression import Expression
from parsem.problem.model import Discretization, Problem

MAX_UNKNOWNS = 1_000_000
MAX_REFINEMENTS = 12


class Found(NamedTuple):
    operator: CoupledOperator
    values: Floats
    errors: Floats  # absolute
    boundary_integrals: Floats
    tails: Floats
    certificate: Certificate


class TensorMethod:
    name = "spectral"
    summary = "Legendre polynomials in the full tensor basis"
    cooperative = False

    def __init__(self, problem: Problem, domain: Domain, separation: Separation) -> None:
        planning.check_request(problem, domain)
        self._problem, self._domain, self._separation = problem, domain, separation
        self._coordinates, self._degree = separation.coordinates, problem.discretization.degree
        self._lengths = np.array([each.length for each in self._coordinates])
        self._floor = domain.eigenvalue_floor
        self._goal = problem.tolerance / 20
        self._operators: list[tuple[tuple[float, ...], CoupledOperator]] = []

    def size(self, sigma: float) -> int | None:
        if self._degree is None:
            return None
        fixed_ends = (sum(map(math.isinf, each.robin_pair(self._problem, sigma))) for each in self._coordinates)
        return math.prod(self._degree + 1 - count for count in fixed_ends)

    def slice_ends(self, last: int) -> list[int]:
        return planning.slice_ends(last, 1000)

    def cost(self, first: int, last: int) -> Cost:
        waves = np.array(planning.half_waves(self._domain, last))
        degrees = self._degrees(min(self._problem.sigmas), np.pi * waves / self._lengths)
        if self._degree is not None:
            degrees = np.maximum(degrees, self._degree)
        unknowns = float(np.prod(degrees + 1.0))
        # The modes that the potential couples to a band, by Weyl's law.
        energy, reach = float(np.max(np.pi * waves / self._lengths)) ** 2, 6 * self._smoothness.coupling
        power = self._domain.dimension / 2
        coupled = last * ((1 + reach / energy) ** power - max(1 - reach / energy, 0) ** power)
        band = min(last - first + 1, max(BAND_SIZE, coupled))
        near = min(band + max(coupled, 2 * LEAST_NEIGHBOURS), unknowns)
        steps = 1 if coupled < 2 else 2 if coupled < LEAST_NEIGHBOURS else 6
        transform = unknowns * (float(degrees.sum()) * 6e-11 + 1e-8)
        each = near * transform + 1.5e-10 * near**3 + band * (2 * (steps - 1) * transform + steps * unknowns * 4e-8)
        seconds = 0.05 + each * (last - first + 1) / band * (1 if self._degree is None else 2)
        shown = round(unknowns) if self._degree is None else (self._degree + 1) ** self._domain.dimension
        return Cost(shown, 8 * (8 * near * min(unknowns, 3e7 / near) + 4 * near**2) + 1e8, seconds)

    def shortfall(self, first: int, last: int) -> str | None:
        """Return why these eigenvalues would miss the tolerance or the limits of size, or None. Local."""
        if not self._smoothness.resolved:
            return "the potential is too sharp for one polynomial on the whole domain"
        cost = self.cost(max(first, last - 999), last)
        return "the basis would be too large" if cost.unknowns > MAX_UNKNOWNS / 2 or cost.memory > 2e9 else None

    def indices_between(self, sigma: float, low: float, high: float, team: Team) -> tuple[int, int]:
        def below(cut: float) -> int:
            """Only the eigenvalues that the range of the potential leaves in doubt are computed."""
            spread = self._smoothness.highest - self._smoothness.lowest + self._smoothness.defect
            free = cut - self._smoothness.highest
            first, last = self._free.indices_between(sigma, free - spread / 8, free + 9 * spread / 8, team)
            if self._degree is not None:
                first, last = 1, min(last, self.size(sigma) or 0)
            while first <= last:  # by bisection, a band at a time
                start = max(first, (first + last - BAND_SIZE) // 2)
                stop = min(last, start + BAND_SIZE)
                count = int(np.searchsorted(self._find(sigma, start, stop, team, self._degree).values, cut))
                if 0 < count <= stop - start:
                    return start - 1 + count
                first, last = (stop + 1, last) if count else (first, start - 1)
            return first - 1

        low, high = planning.widened(low, high, self._problem, self._domain)
        return below(low) + 1, below(high)

    def solve(self, sigmas: Sequence[float], first: int, last: int, team: Team) -> Iterator[Slice]:
        for sigma in sigmas:
            found = self._find(sigma, first, last, team, self._degree)
            errors = found.errors if self._degree is None else self._errors_of_fixed(sigma, first, found.values, team)
            errors = errors + 2 * self._smoothness.defect
            lower = np.abs(found.values) - errors * (self._degree is not None)
            errors = errors / np.maximum(np.maximum(lower, np.abs(found.values) * 1e-3), self._floor)
            yield Slice(
                sigma,
                first,
                found.values,
                errors,
                found.boundary_integrals,
                found.certificate,
                {"degree": int(found.operator.degrees.max()), "unknowns": found.operator.size},
                eigenfunctions=self._eigenfunctions(found.operator, first, last) if team.rank == 0 else {},
                advice=self._advice() if errors.max() > self._problem.tolerance else "",
            )

    @cached_property
    def _smoothness(self) -> Smoothness:
        return measure(self._separation, 1e-3 * self._problem.tolerance * self._floor)

    @cached_property
    def _free(self) -> SeparatedMethod:
        """The exact spectrum without the potential."""
        free = replace(
            self._problem, potential=Expression("0"), discretization=Discretization(), indices=None, eigenfunctions=()
        )
        return SeparatedMethod("exact", free, self._domain, Separation(free.potential, self._coordinates))

    @cached_property
    def _tail_lengths(self) -> list[int]:
        return [max(4, degree // 4) for degree in self._smoothness.degrees]

    def _degrees(self, sigma: float, wavenumbers: Floats) -> Ints:
        phase = wavenumbers * self._lengths / 2
        walls = np.array([min(*each.robin_pair(self._problem, sigma), 0) for each in self._coordinates])
        digits = -math.log10(self._goal)
        resolved = np.maximum(phase + 0.45 * digits * np.cbrt(phase), np.sqrt(-1.5 * digits * walls * self._lengths))
        return np.ceil(resolved + np.array(self._smoothness.degrees) / 3 + self._tail_lengths).astype(int) + 2

    def _find(self, sigma: float, first: int, last: int, team: Team, degree: int | None) -> Found:
        if degree is not None:
            if last > (size := self.size(sigma) or 0):
                raise InputError(f"degree = {degree} gives only {size:,} eigenvalues. Ask for fewer, or raise it.")
            return self._solved(self._operator(sigma, np.full(len(self._lengths), degree)), first, last, team)
        ground, top = (next(self._free.solve([sigma], index, index, team)).eigenvalues[0] for index in (1, last))

        def degrees_for(kinetic: float) -> Ints:
            return self._degrees(sigma, np.sqrt(max(kinetic - ground, 0) + (np.pi / self._lengths) ** 2))

        degrees = degrees_for(top)
        for _ in range(MAX_REFINEMENTS):
            found = self._solved(self._operator(sigma, degrees), first, last, team)
            allowed = np.maximum(self._goal * np.maximum(np.abs(found.values), self._floor), self._smoothness.defect)
            excess = (found.tails / np.maximum(allowed, found.errors)[:, None]).max(axis=0)
            # Every state up to the top must fit the basis, or one could be missing without leaving a tail.
            needed = degrees_for(found.values[-1] - self._smoothness.lowest) - self._tail_lengths
            if (excess <= 1).all() and (degrees >= needed).all():
                return found._replace(errors=found.errors + 4 * found.tails.sum(axis=1))
            growth = 1 + np.clip(np.log10(np.maximum(excess, 1)) / 20, 0.1, 0.35) * (excess > 1)
            degrees = np.ceil(np.maximum(degrees * growth, np.minimum(needed, 1.35 * degrees))).astype(int)
        raise InputError("The tensor basis does not converge for this potential. Use method = 'element'.")

    def _operator(self, sigma: float, degrees: Ints) -> CoupledOperator:
        key = (sigma, *degrees.tolist())
        for known, operator in self._operators:
            if known == key:
                return operator
        if np.prod(degrees + 1.0) > MAX_UNKNOWNS or degrees.max() > 5000:
            raise InputError(
                f"The full tensor basis would need the degrees {degrees.tolist()}, and the limit is "
                f"{MAX_UNKNOWNS:,} unknowns. Use method = 'element'."
            )
        operator = CoupledOperator(self._problem, self._coordinates, sigma, degrees, self._smoothness.degrees)
        self._operators = [(key, operator), *self._operators[:1]]
        return operator

    def _solved(self, operator: CoupledOperator, first: int, last: int, team: Team) -> Found:
        def solve(start: int, stop: int) -> tuple[int, Floats, Floats, Floats, Floats, Certificate]:
            band = operator.band(start, stop, self._goal / 10, self._floor)
            integrals, tails = (
                operator.boundary_integrals(band.vectors),
                operator.tail_energies(band.vectors, self._tail_lengths),
            )
            return start, band.values, band.errors, integrals, tails, band.certificate

        shares = team.allgather([solve(*band) for band in operator.bands(first, last)[team.rank :: team.size]])
        _, *columns, proofs = zip(*sorted(band for share in shares for band in share), strict=True)
        values, errors, integrals, tails = (np.concatenate(column) for column in columns)
        certificate = Certificate(
            (proofs[0].cuts[0], proofs[-1].cuts[1]),
            (proofs[0].counts[0], proofs[-1].counts[1]),
            max(proof.residual for proof in proofs),
            max(proof.orthogonality for proof in proofs),
        )
        return Found(operator, np.sort(values), errors, integrals, tails, certificate)

    def _errors_of_fixed(self, sigma: float, first: int, values: Floats, team: Team) -> Floats:
        """The distance from the converged eigenvalues. Where it is plainly large, the free ones measure it."""
        lowest, highest = self._smoothness.lowest, self._smoothness.highest
        free = next(self._free.solve([sigma], first, first + len(values) - 1, team)).eigenvalues
        errors = np.abs(values - free - (lowest + highest) / 2) + (highest - lowest) / 2
        doubtful = np.flatnonzero(errors < 5 * (highest - lowest) + self._problem.tolerance * np.abs(values))
        if len(doubtful):
            some = slice(0, int(doubtful[-1]) + 1)
            truth = self._find(sigma, first, first + some.stop - 1, team, None)
            errors[some] = np.abs(values[some] - truth.values) + truth.errors
        return errors

    def _advice(self) -> str:
        if not self._smoothness.resolved:
            return "The potential is too sharp for one polynomial on the whole domain. Use method = 'element'."
        if self._degree is not None:
            return f"degree = {self._degree} does not resolve these eigenvalues. Raise it, or leave it out."
        return "Rounding in the tensor basis limits these eigenvalues. Raise the tolerance."

    def _eigenfunctions(self, operator: CoupledOperator, first: int, last: int) -> dict[int, Eigenfunction]:
        wanted = np.array(sorted(index for index in self._problem.eigenfunctions if first <= index <= last))
        if not len(wanted):
            return {}
        grids = [lobatto.nodes(int(degree)) for degree in operator.degrees]
        lines = [each.at(nodes) for each, nodes in zip(self._coordinates, grids, strict=True)]
        points = grid(lines).reshape(-1, len(lines))
        functions = {}
        # Neighbours come from one band, so that those of a multiple eigenvalue are orthogonal.
        for group in np.split(wanted, 1 + np.flatnonzero(np.diff(wanted) > LEAST_NEIGHBOURS)):
            values = operator.band(group[0], group[-1], 0.0, self._floor).vectors[group - group[0]]
            for place, (axis, nodes) in enumerate(zip(operator.axes, grids, strict=True)):
                degree = len(nodes) - 1
                values = lobatto.along(
                    legvander(nodes, degree) @ (to_legendre(degree) @ axis.series), values, place + 1
                )
            for index, sampled in zip(group.tolist(), values, strict=True):
                functions[index] = Eigenfunction(operator.degrees[None], points, sampled.ravel())
        return functions
