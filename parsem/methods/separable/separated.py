"""The `Method` for problems that separate, exact or spectral."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from parsem.arrays import Floats
from parsem.errors import InputError
from parsem.geometry.domain import Domain
from parsem.methods.interface import Cost, Eigenfunction, Slice
from parsem.methods.separable import sizing
from parsem.methods.separable.coordinates import rounding
from parsem.methods.separable.factor import Factor, discrete_size
from parsem.methods.separable.modes import Modes
from parsem.methods.separable.separation import Separation
from parsem.methods.separable.sturm_liouville.galerkin import AdaptiveLadder, FixedLadder, GalerkinLadder
from parsem.methods.separable.sturm_liouville.ladder import Ladder
from parsem.methods.separable.sturm_liouville.profile import Profile, find_profile
from parsem.methods.separable.sturm_liouville.transcendental import ExactLadder
from parsem.methods.separable.sums import Sum
from parsem.methods.separable.table import Search, Table
from parsem.parallel.team import Team
from parsem.problem.model import Problem
from parsem.problem.request import MAX_INDEX

BLOCK = 2**17  # eigenvalues that are found together, for as many slices as they fill


class SeparatedMethod:
    """With a fixed degree, each discrete eigenvalue is compared with the converged one of the same index."""

    cooperative = True

    def __init__(self, name: str, problem: Problem, domain: Domain, separation: Separation) -> None:
        self.name, self._problem, self._domain, self._separation = name, problem, domain, separation
        self._coordinates, self._degree = separation.coordinates, problem.discretization.degree
        self.summary = self._describe()
        self._team: Team | None = None
        self._sigmas = set(problem.sigmas)
        self._ladders: dict[bool, list[Ladder]] = {}
        self._searches: dict[tuple[float, bool], Search] = {}

    def size(self, sigma: float) -> int | None:
        if self._degree is None:
            return None
        ladders = [self._fixed(profile) for profile in self._profiles]
        return math.prod(discrete_size(each, each.coordinate.ends(self._problem, sigma)) or 0 for each in ladders)

    def slice_ends(self, last: int) -> list[int]:
        return sizing.slice_ends(last, 500_000)

    def cost(self, first: int, last: int) -> Cost:
        return sizing.separated_cost(self._problem, self._domain, self.name == "exact", first, last)

    def indices_between(self, sigma: float, low: float, high: float, team: Team) -> tuple[int, int]:
        spectrum = self._search(sigma, team, fixed=self._degree is not None).spectrum
        low, high = sizing.widened(low, high, self._problem, self._domain)
        expected = sizing.bulk_count(self._problem, self._domain, spectrum.bottom, high)
        if (spectrum.size is None and expected > 2 * MAX_INDEX) or (
            last := spectrum.count(high, MAX_INDEX)
        ) > MAX_INDEX:
            raise InputError(f"interval: over {MAX_INDEX:,} eigenvalues lie below {high:.6g}. Give a lower one.")
        return spectrum.count(low, MAX_INDEX) + 1, last

    def solve(self, sigmas: Sequence[float], first: int, last: int, team: Team) -> Iterator[Slice]:
        fixed = self._degree is not None
        for sigma in sigmas:
            search, table = self._table(sigma, first, last, team, fixed)
            modes = table.take(first, last)
            truth = self._table(sigma, first, last, team, False)[1].take(first, last) if fixed else modes
            scale = np.maximum(np.minimum(np.abs(modes.values), np.abs(truth.values)), self._domain.eigenvalue_floor)
            errors = (np.abs(modes.values - truth.values) + truth.errors + self._defect) / scale
            names = [name for coordinate in self._coordinates for name in coordinate.labels]
            yield Slice(
                sigma,
                first,
                modes.values,
                errors,
                modes.boundary_integrals,
                table.certificate(search.spectrum, first, last),
                self._details(sigma, fixed),
                dict(zip(names, modes.labels.T, strict=True)),
                self._eigenfunctions(sigma, first, modes, team),
                advice=self._advice(errors, (truth.errors + self._defect) / scale),
            )

    def _describe(self) -> str:
        if self.name == "exact":
            return "roots of the transcendental equations"
        radial = self._coordinates[0].is_radius
        space = "Legendre elements" if self._degree is None else f"Legendre polynomials of degree {self._degree}"
        return space + (" for each angular order" if radial else " in each variable" * (self._domain.dimension > 1))

    @cached_property
    def _profiles(self) -> list[Profile]:
        return [find_profile(term, self._problem.breakpoints) for term in self._separation.terms]

    @cached_property
    def _constant(self) -> tuple[float, float] | None:
        """The potential and its defect, where the transcendental equations give the converged spectrum."""
        accurate = rounding(self._coordinates[0]) < 1e-13
        return self._separation.constant if self.name == "exact" or (self._degree and accurate) else None

    @property
    def _defect(self) -> float:
        return self._constant[1] if self._constant else self._separation.defect or 0.0

    def _fixed(self, profile: Profile) -> FixedLadder:
        return FixedLadder(profile, self._problem.breakpoints, self._degree or 0, self._domain.eigenvalue_floor)

    def _adaptive(self, profile: Profile, sigma: float) -> AdaptiveLadder:
        walls = profile.term.coordinate.ends(self._problem, sigma)
        return AdaptiveLadder(profile, walls, self._problem.tolerance, self._domain.eigenvalue_floor)

    def _new_ladders(self, fixed: bool) -> list[Ladder]:
        if fixed:
            return [self._fixed(profile) for profile in self._profiles]
        if self._constant is None:
            return [self._adaptive(profile, min(self._sigmas)) for profile in self._profiles]
        shares = [self._constant[0], 0.0, 0.0]
        floor = self._domain.eigenvalue_floor
        return [ExactLadder(each, share, floor) for each, share in zip(self._coordinates, shares, strict=False)]

    def _search(self, sigma: float, team: Team, fixed: bool) -> Search:
        # What is cached must be the same on every rank of a team, or they would make different collective calls.
        if team is not self._team or sigma < min(self._sigmas):
            self._team, self._ladders, self._searches = team, {}, {}
        self._sigmas.add(sigma)
        if fixed not in self._ladders:
            self._ladders[fixed] = self._new_ladders(fixed)
        if (sigma, fixed) not in self._searches:
            factors = [Factor(ladder, self._problem, sigma, team) for ladder in self._ladders[fixed]]
            spectrum = Sum(factors) if len(factors) > 1 else factors[0]
            self._searches[sigma, fixed] = Search(spectrum, self._domain.dimension, self._domain.eigenvalue_floor)
        return self._searches[sigma, fixed]

    def _table(self, sigma: float, first: int, last: int, team: Team, fixed: bool) -> tuple[Search, Table]:
        search, size = self._search(sigma, team, fixed), self.size(sigma)
        if size is not None and last > size:
            raise InputError(f"degree = {self._degree} gives only {size:,} eigenvalues. Ask for fewer, or raise it.")
        # On a line the cost of a level grows with the highest one wanted, so slices there are not joined.
        if self._problem.indices is None or self._domain.dimension == 1:
            return search, search.table(first, last, last)
        final = max(last, min(self._problem.indices[1], size or MAX_INDEX))
        if final > first + BLOCK:
            search.bracket(final, final)  # builds the elements once, for the whole run
        return search, search.table(first, last, max(last, min(final, first + BLOCK)))

    def _details(self, sigma: float, fixed: bool) -> dict[str, int]:
        each = [ladder.details() for ladder in self._ladders[fixed]]
        details = {key: max(ladder[key] for ladder in each) for key in each[0]}
        if fixed:
            details["unknowns"] = self.size(sigma) or 0
        return details

    def _advice(self, errors: Floats, converged: Floats) -> str:
        tolerance = self._problem.tolerance
        if errors.max() <= tolerance:
            return ""
        if self._degree is not None and (converged[errors > tolerance] <= tolerance).any():
            jumps = self._domain.dimension == 1 and len(self._profiles[0].degrees) > len(self._problem.breakpoints) + 1
            cure = " If the potential jumps or has a kink, name the places in breakpoints." * jumps
            return f"degree = {self._degree} does not resolve these eigenvalues. Raise it, or leave it out.{cure}"
        if self._constant is None and converged.max() > 1e-11 and any(each.is_rough for each in self._profiles):
            return (
                "The potential is too rough or too noisy to be resolved. Smooth it, evaluate it in double precision, "
                "or raise the tolerance."
            )
        return (
            f"Rounding limits these eigenvalues to {converged.max():.0e}: they are small differences of large "
            "energies, or the tolerance is close to double precision. Raise the tolerance."
        )

    def _eigenfunctions(self, sigma: float, first: int, modes: Modes, team: Team) -> dict[int, Eigenfunction]:
        wanted = [index for index in self._problem.eigenfunctions if first <= index < first + len(modes)]
        if not wanted:
            return {}
        from parsem.methods.separable.eigenfunctions import Cell, cells_of, product
        from parsem.methods.separable.sturm_liouville.states import find_state

        known: dict[tuple[int, ...], list[Cell]] = {}

        def factor(place: int, labels: Floats) -> list[Cell]:
            key, profile, coordinate = (place, *labels.tolist()), self._profiles[place], self._coordinates[place]
            if key not in known:
                ladder = self._ladders[True][place] if self._degree else self._adaptive(profile, sigma)
                assert isinstance(ladder, GalerkinLadder)
                ends = coordinate.ends(self._problem, sigma)
                state = find_state(ladder, ends, abs(int(labels[0])) * coordinate.is_radius, int(labels[-1]) - 1)
                known[key] = cells_of(state, coordinate, labels, self._domain)
            return known[key]

        splits = np.cumsum([len(coordinate.labels) for coordinate in self._coordinates])[:-1]
        mine = {
            index: product([factor(*each) for each in enumerate(np.split(modes.labels[index - first], splits))])
            for index in wanted[team.rank :: team.size]
        }
        return {index: function for share in team.gather(mine) for index, function in share.items()}
