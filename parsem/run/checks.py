"""The checks on a problem that need its domain or its method."""

import numpy as np

from parsem.arrays import Floats
from parsem.errors import InputError
from parsem.geometry.domain import Domain
from parsem.geometry.shapes import build_domain
from parsem.method import Method
from parsem.problem.model import Field, Problem
from parsem.problem.values import check_keys
from parsem.run.ranges import Range, contains, sigma_text, spelled
from parsem.run.samples import Samples, take_samples


def checked_domain(problem: Problem) -> tuple[Domain, Samples]:
    domain = build_domain(problem.domain, problem.folder)
    check_keys(problem.boundary, list(domain.parts), f"[boundary], which names parts of the {domain.shape}")
    fields = {part: value for part, value in problem.boundary.items() if not isinstance(value, int | float)}
    _check_variables(problem.potential, "potential", domain)
    for part, field in fields.items():
        _check_variables(field, f"boundary.{part}", domain)
    _check_breakpoints(problem, domain)
    with np.errstate(all="ignore"):
        samples = take_samples(problem, domain)
        if problem.potential.constant is None:
            _check_finite(problem.potential, "potential", np.concatenate([samples.points, *samples.boundary.values()]))
        for part, field in fields.items():
            if field.constant is None:
                _check_finite(field, f"boundary.{part}", samples.boundary[part])
    return domain, samples


def _check_variables(field: Field, key: str, domain: Domain) -> None:
    if unknown := sorted(set(getattr(field, "names", ())) & set("xyz"[domain.dimension :])):
        raise InputError(
            f'{key} = "{field.text}" uses {unknown[0]}, but the {domain.shape} is {domain.dimension}D. '
            f"Use only {', '.join('xyz'[: domain.dimension])} and r."
        )


def _check_breakpoints(problem: Problem, domain: Domain) -> None:
    if problem.breakpoints and domain.dimension != 1:
        raise InputError(f"breakpoints name jumps on an interval, and this is a {domain.shape}. Leave them out.")
    for point in problem.breakpoints:
        low, high = np.ravel(domain.parameters["bounds"])
        if not low <= point <= high:
            raise InputError(f"breakpoints has {point:g}, outside the interval. Give points from {low:g} to {high:g}.")


def _check_finite(field: Field, key: str, points: Floats) -> None:
    bad = ~np.isfinite(field(points))
    if bad.any():
        place = ", ".join(f"{name} = {value:.6g}" for name, value in zip("xyz", points[bad][0], strict=False))
        raise InputError(
            f'{key} = "{field.text}" is not finite at {place}. It must be finite on the whole domain, boundary '
            "included: soften it, as in 1/sqrt(r^2 + 0.01), or give the limit with where(), or move the domain."
        )


def check_size(problem: Problem, method: Method, sigma: float, last: int) -> None:
    size = method.size(sigma)
    if size is not None and last > size:
        raise InputError(
            f"eigenvalue {last} is asked for, but at degree {problem.discretization.degree} this discretisation has "
            f"only {size} for sigma = {sigma_text(sigma)}. Lower the count to {size}, raise --degree, or leave it out."
        )


def check_eigenfunctions(problem: Problem, ranges: list[Range]) -> None:
    """With an interval the indices differ among the sigmas; each eigenfunction must be among those of one."""
    if outside := [(n, n) for n in problem.eigenfunctions if not contains(ranges, n)]:
        raise InputError(
            f"eigenfunctions {spelled(outside)} are outside the indices asked for ({spelled(ranges)}). "
            "Ask for more eigenvalues, or for other eigenfunctions."
        )
