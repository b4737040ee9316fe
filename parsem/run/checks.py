"""The checks on a problem that need its domain or its method."""

from typing import NoReturn

import numpy as np

from parsem.arrays import Floats
from parsem.errors import InputError
from parsem.geometry.domain import Domain, Patches
from parsem.geometry.shapes.catalogue import build_domain
from parsem.methods.interface import Method
from parsem.problem.model import Field, Problem
from parsem.problem.spelling import suggestion
from parsem.run.samples import Samples, take_samples
from parsem.run.singularities import find_pole
from parsem.store.ranges import Range, contains, sigma_text, spelled


def checked_domain(problem: Problem) -> tuple[Domain, Samples]:
    domain = build_domain(problem.domain, problem.folder)
    for part in problem.boundary:
        if part not in domain.parts:
            raise InputError(
                f"boundary: unknown part {part!r}.{suggestion(part, list(domain.parts))} "
                f"The parts of this {domain.shape} are {', '.join(domain.parts)}."
            )
    fields = {part: value for part, value in problem.boundary.items() if not isinstance(value, int | float)}
    _check_variables(problem.potential, "potential", domain)
    for part, field in fields.items():
        _check_variables(field, f"boundary.{part}", domain)
    _check_breakpoints(problem, domain)
    with np.errstate(all="ignore"):
        samples = take_samples(problem, domain)
        if problem.potential.constant is None:
            points = np.concatenate([samples.points, *samples.boundary.values()])
            _check_finite(problem.potential, "potential", points, domain)
        for part, field in fields.items():
            if field.constant is None:
                _check_finite(field, f"boundary.{part}", samples.boundary[part], domain)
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


def _check_finite(field: Field, key: str, points: Floats, domain: Domain) -> None:
    bad = ~np.isfinite(field(points))
    if bad.any():
        _refuse(field, key, points[bad][0], domain)


def check_poles(problem: Problem, domain: Domain, patches: Patches | None) -> None:
    """`patches` are the run's, if it has any; those of a shape that separates are cheap to make."""
    fields = {part: v for part, v in problem.boundary.items() if not isinstance(v, int | float) and v.constant is None}
    if problem.potential.constant is not None and not fields:
        return
    searches = []
    if domain.dimension == 1:
        maps = [np.reshape(domain.parameters["bounds"], (2, 1))]
    else:
        patches = patches or domain.patches()
        maps = [patches.origin + nodes for nodes in patches.nodes]
        for part, field in fields.items():
            faces = np.argwhere(patches.faces == patches.parts.index(part))
            searches.append((field, f"boundary.{part}", [maps[p].take(-side, axis) for p, axis, side in faces]))
    if problem.potential.constant is None:
        searches.append((problem.potential, "potential", maps))
    with np.errstate(all="ignore"):
        for field, key, where in searches:
            if (pole := find_pole(field, where)) is not None:
                _refuse(field, key, pole, domain)


def _refuse(field: Field, key: str, point: Floats, domain: Domain) -> NoReturn:
    point = np.where(abs(point) < 1e-10 * domain.diameter, 0.0, point)
    place = ", ".join(f"{name} = {value:.6g}" for name, value in zip("xyz", point, strict=False))
    raise InputError(
        f'{key} = "{field.text}" is not finite at {place}. It must be finite on the whole domain, boundary included: '
        "soften a pole, as in 1/sqrt(r^2 + 0.01); guard a root, as in sqrt(max(0, ...)); or give a limit with where()."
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
