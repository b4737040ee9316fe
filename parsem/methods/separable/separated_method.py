"""The `Method` for problems that separate, by transcendental equations ("exact") or by Galerkin ("spectral")."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.errors import InputError
from parsem.geometry.domain import Domain
from parsem.methods.boundary_panels import join_panels
from parsem.methods.interface import BoundaryFunctions, Cost, Eigenfunction, Slice
from parsem.methods.separable import planning
from parsem.methods.separable.coordinate_spectrum import CoordinateSpectrum, discrete_size
from parsem.methods.separable.coordinates import exact_root_rounding
from parsem.methods.separable.indexing import IndexedWindow, IndexSearch
from parsem.methods.separable.modes import Modes
from parsem.methods.separable.potential.piecewise_fit import PiecewiseFit, fit_potential
from parsem.methods.separable.potential.term import PotentialTerm
from parsem.methods.separable.product_eigenfunctions import Cell, factor_cells, product
from parsem.methods.separable.product_spectrum import ProductSpectrum
from parsem.methods.separable.separated_cost import WINDOW_SIZE, separated_cost
from parsem.methods.separable.separation import Separation
from parsem.methods.separable.sturm_liouville.exact_family import ExactFamily
from parsem.methods.separable.sturm_liouville.family import SturmLiouvilleFamily
from parsem.methods.separable.sturm_liouville.galerkin_family import AdaptiveFamily, FixedDegreeFamily, GalerkinFamily
from parsem.methods.separable.sturm_liouville.inverse_iteration import Eigenfunction1D, find_eigenfunction
from parsem.methods.separable.traces import circle_panels, product_panels
from parsem.methods.separable.value_interval import indices_reaching
from parsem.parallel.team import Team
from parsem.problem.model import Problem
from parsem.problem.request import MAX_INDEX

LONGEST_SLICE = 500_000
# A fixed degree is compared with the exact roots if they round to less than this, which Galerkin's would not beat.
EXACT_REFERENCE_ROUNDING = 1e-13
# An estimate below this is blamed on rounding even if the potential is rough. It selects the advice only.
ROUNDING_LEVEL = 1e-11


class SeparatedMethod:
    """Eigenvalues as sums of one-dimensional eigenvalues.

    The error estimate of an eigenvalue is the sum of those of its summands, plus the distance of the potential from
    its separated form. With a fixed degree, the converged eigenvalue of the same index is computed too, and the
    distance from it is added. Throughout, `fixed` says which of these two spectra is meant.
    """

    cooperative = True

    def __init__(self, name: str, problem: Problem, domain: Domain, separation: Separation) -> None:
        planning.check_request(problem, domain)
        self.name, self._problem, self._domain, self._separation = name, problem, domain, separation
        self._coordinates, self._degree = separation.coordinates, problem.discretization.degree
        self.summary = self._describe()
        self._team: Team | None = None
        self._sigmas = set(problem.sigmas)
        self._families: dict[bool, list[SturmLiouvilleFamily]] = {}  # by `fixed`; one per coordinate
        self._searches: dict[tuple[float, bool], IndexSearch] = {}  # by sigma and `fixed`
        self._factors: dict[float, tuple[dict[int, Eigenfunction1D], ...]] = {}  # of a rectangle's boundary functions
        # Fitting the potential refuses one that leaves the operator undefined, before anything is stored.
        self._fits = [self._fit(term) for term in separation.terms]

    def size(self, sigma: float) -> int | None:
        if self._degree is None:
            return None
        families = [self._fixed_family(fit) for fit in self._fits]
        sizes = (discrete_size(each, each.coordinate.robin_pair(self._problem, sigma)) for each in families)
        return math.prod(size or 0 for size in sizes)

    def slice_ends(self, last: int) -> list[int]:
        return planning.slice_ends(last, LONGEST_SLICE)

    def cost(self, first: int, last: int) -> Cost:
        pieces = None if self.name == "exact" else max(len(fit.pieces) for fit in self._fits)
        return separated_cost(self._problem, self._domain, pieces, first, last)

    def indices_between(self, sigma: float, low: float, high: float, team: Team) -> tuple[int, int]:
        """Return the first and last index whose error bar reaches [low, high]. Collective."""
        spectrum = self._search(sigma, team, fixed=self._degree is not None).spectrum

        def count_below(energy: float) -> int:
            expected = planning.expected_count(self._problem, self._domain, spectrum.lowest, energy)
            is_hopeless = spectrum.size is None and expected > 2 * MAX_INDEX
            if is_hopeless or (count := spectrum.count(energy, MAX_INDEX)) > MAX_INDEX:
                raise InputError(f"interval: over {MAX_INDEX:,} eigenvalues lie below {high:.6g}. Give a lower one.")
            return count

        def solve(first: int, last: int) -> tuple[Floats, Floats]:
            window, errors, _ = self._with_relative_errors(sigma, first, last, team)
            return window.take(first, last).values, errors

        floor = self._domain.eigenvalue_floor
        return indices_reaching(low, high, count_below, solve, spectrum.size, self._problem, floor)

    def solve(self, sigmas: Sequence[float], first: int, last: int, team: Team) -> Iterator[Slice]:
        """Yield the slice of the indices first to last for each sigma. Collective."""
        fixed = self._degree is not None
        label_names = [name for coordinate in self._coordinates for name in coordinate.labels]
        for sigma in sigmas:
            window, errors, converged_errors = self._with_relative_errors(sigma, first, last, team)
            modes = window.take(first, last)
            yield Slice(
                sigma,
                first,
                modes.values,
                errors,
                modes.boundary_integrals,
                window.certificate(self._search(sigma, team, fixed).spectrum, first, last),
                self._details(sigma, fixed),
                dict(zip(label_names, modes.labels.T, strict=True)),
                self._eigenfunctions(sigma, first, modes, team),
                advice=self._advice(errors, converged_errors),
                boundary_functions=self._boundary_functions(sigma, first, modes, team),
            )

    def _with_relative_errors(
        self, sigma: float, first: int, last: int, team: Team
    ) -> tuple[IndexedWindow, Floats, Floats]:
        """Return the window of a slice, the slice's relative errors, and those of the converged eigenvalues."""
        fixed = self._degree is not None
        window = self._window(sigma, first, last, team, fixed)
        modes = window.take(first, last)
        converged = self._window(sigma, first, last, team, False).take(first, last) if fixed else modes
        scale = np.maximum(np.minimum(np.abs(modes.values), np.abs(converged.values)), self._domain.eigenvalue_floor)
        converged_errors = (converged.errors + self._defect) / scale
        return window, np.abs(modes.values - converged.values) / scale + converged_errors, converged_errors

    def _describe(self) -> str:
        if self.name == "exact":
            return "roots of the transcendental equations"
        radial = self._coordinates[0].is_radius
        space = "Legendre elements" if self._degree is None else f"Legendre polynomials of degree {self._degree}"
        return space + (" for each angular order" if radial else " in each variable" * (self._domain.dimension > 1))

    def _fit(self, term: PotentialTerm) -> PiecewiseFit:
        is_dirichlet = np.isinf(term.coordinate.least_robin_pair(self._problem, self._sigmas))
        return fit_potential(term, self._problem.breakpoints, is_dirichlet)

    @cached_property
    def _constant(self) -> tuple[float, float] | None:
        """The constant potential and its defect, if the transcendental equations give the converged spectrum."""
        is_accurate = exact_root_rounding(self._coordinates[0]) < EXACT_REFERENCE_ROUNDING
        return self._separation.constant if self.name == "exact" or (self._degree and is_accurate) else None

    @property
    def _defect(self) -> float:
        """The largest difference between the potential and the separated one that is solved."""
        return self._constant[1] if self._constant else self._separation.defect or 0.0

    def _fixed_family(self, fit: PiecewiseFit) -> FixedDegreeFamily:
        return FixedDegreeFamily(fit, self._problem.breakpoints, self._degree or 0, self._domain.eigenvalue_floor)

    def _adaptive_family(self, fit: PiecewiseFit, sigmas: Iterable[float]) -> AdaptiveFamily:
        robin = fit.term.coordinate.least_robin_pair(self._problem, sigmas)
        return AdaptiveFamily(fit, robin, self._problem.tolerance, self._domain.eigenvalue_floor)

    def _new_families(self, fixed: bool) -> list[SturmLiouvilleFamily]:
        if fixed:
            return [self._fixed_family(fit) for fit in self._fits]
        if self._constant is None:
            return [self._adaptive_family(fit, self._sigmas) for fit in self._fits]
        potentials = [self._constant[0], 0.0, 0.0]  # the first coordinate takes the constant
        return [
            ExactFamily(coordinate, potential, self._domain.eigenvalue_floor)
            for coordinate, potential in zip(self._coordinates, potentials, strict=False)
        ]

    def _search(self, sigma: float, team: Team, fixed: bool) -> IndexSearch:
        """Return the search in one spectrum. All sigmas share the discretisation, which suits the most attractive."""
        # What is cached must be the same on every rank of a team, or they would make different collective calls.
        if team is not self._team or sigma not in self._sigmas:
            self._team, self._families, self._searches = team, {}, {}
        self._sigmas.add(sigma)
        if fixed not in self._families:
            self._families[fixed] = self._new_families(fixed)
        if (sigma, fixed) not in self._searches:
            factors = [CoordinateSpectrum(family, self._problem, sigma, team) for family in self._families[fixed]]
            spectrum = ProductSpectrum(factors) if len(factors) > 1 else factors[0]
            self._searches[sigma, fixed] = IndexSearch(spectrum, self._domain.dimension, self._domain.eigenvalue_floor)
        return self._searches[sigma, fixed]

    def _window(self, sigma: float, first: int, last: int, team: Team, fixed: bool) -> IndexedWindow:
        """Return a window that covers a slice, and in 2D and 3D the following slices of the request too."""
        search, size = self._search(sigma, team, fixed), self.size(sigma)
        if size is not None and last > size:
            raise InputError(f"degree = {self._degree} gives only {size:,} eigenvalues. Ask for fewer, or raise it.")
        # On a line the cost per eigenvalue grows with the highest one wanted, so slices there are not joined.
        if self._problem.indices is None or self._domain.dimension == 1:
            return search.window(first, last, last)
        final = max(last, min(self._problem.indices[1], size or MAX_INDEX))
        if final > first + WINDOW_SIZE:
            search.bracket(final, final)  # builds the elements once, for the whole run
        return search.window(first, last, max(last, min(final, first + WINDOW_SIZE)))

    def _details(self, sigma: float, fixed: bool) -> dict[str, int]:
        """Return the size of the discretisation, as the largest over the coordinates."""
        by_coordinate = [family.details() for family in self._families[fixed]]
        details = {key: max(each[key] for each in by_coordinate) for key in by_coordinate[0]}
        if fixed:
            details["unknowns"] = self.size(sigma) or 0
        return details

    def _advice(self, errors: Floats, converged_errors: Floats) -> str:
        """Say why the tolerance was missed, and what to do. Both arguments are relative errors."""
        tolerance = self._problem.tolerance
        if errors.max() <= tolerance:
            return ""
        if self._degree is not None and (converged_errors[errors > tolerance] <= tolerance).any():
            jumps = self._domain.dimension == 1 and len(self._fits[0].pieces) > len(self._problem.breakpoints) + 1
            cure = " If the potential jumps or has a kink, name the places in breakpoints." * jumps
            return f"degree = {self._degree} does not resolve these eigenvalues. Raise it, or leave it out.{cure}"
        poles = [side for fit in self._fits for side in fit.pieces.poles if side.tip.is_doubtful]
        if poles and converged_errors.max() > ROUNDING_LEVEL:
            return (
                f"The pole at {poles[0].position:.6g} is so strong that rounding in the potential's values limits the "
                "accuracy. Raise the tolerance, or write the potential as an expression in the distance from the pole."
            )
        is_rough = self._constant is None and any(fit.is_rough for fit in self._fits)
        if is_rough and converged_errors.max() > ROUNDING_LEVEL:
            return (
                "The potential is too rough or too noisy to be resolved. Smooth it, evaluate it in double precision, "
                "or raise the tolerance."
            )
        return (
            f"Rounding limits these eigenvalues to {converged_errors.max():.0e}: they are small differences of large "
            "energies, or the tolerance is close to double precision. Raise the tolerance."
        )

    def _boundary_functions(self, sigma: float, first: int, modes: Modes, team: Team) -> BoundaryFunctions | None:
        """Return the boundary functions of a slice on rank 0, if they are asked for. Local."""
        if not self._problem.boundary_functions or team.rank > 0:
            return None
        spectrum = self._searches[sigma, self._degree is not None].spectrum
        if isinstance(spectrum, CoordinateSpectrum):
            return join_panels(circle_panels(spectrum, modes, self._domain), first)
        assert isinstance(spectrum, ProductSpectrum)

        def find(axis: int, number: int) -> Eigenfunction1D:
            family = self._families[True][axis] if self._degree else self._adaptive_family(self._fits[axis], [sigma])
            assert isinstance(family, GalerkinFamily)
            return find_eigenfunction(family, self._coordinates[axis].robin_pair(self._problem, sigma), 0, number)

        known = self._factors.setdefault(sigma, ({}, {}))
        return join_panels(product_panels(spectrum.factors, modes, find, known, self._domain), first)

    def _eigenfunctions(self, sigma: float, first: int, modes: Modes, team: Team) -> dict[int, Eigenfunction]:
        """Return the requested eigenfunctions of a slice, by index, on rank 0. Collective.

        Their factors always come from a Galerkin system, also in the exact method.
        """
        wanted = [index for index in self._problem.eigenfunctions if first <= index < first + len(modes)]
        if not wanted:
            return {}
        known: dict[tuple[int, ...], list[Cell]] = {}
        # By axis, the last family used, with its order and number. It can go on to a higher number of that order.
        latest: dict[int, tuple[SturmLiouvilleFamily, int, int]] = {}

        def factor(axis: int, labels: Ints) -> list[Cell]:
            key, fit, coordinate = (axis, *labels.tolist()), self._fits[axis], self._coordinates[axis]
            if key not in known:
                order, number = abs(int(labels[0])) * coordinate.is_radius, int(labels[-1]) - 1
                if self._degree:
                    family = self._families[True][axis]
                elif axis in latest and latest[axis][1] == order and latest[axis][2] <= number:
                    family = latest[axis][0]
                else:
                    family = self._adaptive_family(fit, [sigma])
                assert isinstance(family, GalerkinFamily)
                latest[axis] = family, order, number
                function = find_eigenfunction(family, coordinate.robin_pair(self._problem, sigma), order, number)
                known[key] = factor_cells(function, fit, labels, self._domain)
            return known[key]

        splits = np.cumsum([len(coordinate.labels) for coordinate in self._coordinates])[:-1]
        mine = {
            index: product([factor(*each) for each in enumerate(np.split(modes.labels[index - first], splits))])
            for index in wanted[team.rank :: team.size]
        }
        return {index: function for of_rank in team.gather(mine) for index, function in of_rank.items()}
