"""The checks of a problem that need its domain or its method. They all come before anything is written."""

import warnings
from typing import Any

import numpy as np

from parsem.errors import InputError
from parsem.geometry.domain import Domain
from parsem.geometry.extent import bounding_box
from parsem.geometry.shapes.catalogue import build_domain, problem_domain
from parsem.messages import wording
from parsem.methods.interface import Method
from parsem.problem.grid import GridField
from parsem.problem.identity import FUNCTION, canonical, fields_in
from parsem.problem.model import Field, Problem, settings, settings_in_use
from parsem.problem.reading import Source, load_problem
from parsem.problem.sigma_expression import SigmaExpression
from parsem.problem.spelling import suggestion
from parsem.run.robin_checks import check_sigma_expression
from parsem.run.samples import Samples, take_samples
from parsem.store.ranges import Range, contains, sigma_text, spelled

_ON_THE_BOX = 1e-9  # a distance, relative to the diameter, that is taken for rounding in the user's coordinates
_WIDTHS_OUTSIDE = 10  # a feature may be centred so many of its widths outside the domain, and still reach into it


def read_problem(source: Source, /, **overrides: Any) -> Problem:
    """Read a problem as `load_problem` does, and place a grid of values on its domain's bounding box. Local."""
    return load_problem(source, lambda table, folder: bounding_box(build_domain(table, folder)), **overrides)


def checked_domain(problem: Problem) -> tuple[Domain, Samples]:
    """Build the domain, refuse a problem that does not fit it, and sample the potential. Local."""
    domain = problem_domain(problem)
    for part in problem.boundary:
        if part not in domain.parts:
            raise InputError(
                f"boundary: unknown part {part!r}.{suggestion(part, list(domain.parts))} "
                f"The parts of this {domain.shape} are {', '.join(domain.parts)}."
            )
    for name, value in settings_in_use(problem).items():
        for key, field in fields_in(value, name):
            _check_variables(field, key, domain)
            if isinstance(field, GridField):
                _check_grid(field, key, domain)
    if len(problem.sigmas) > 1 and not any(size and problem.takes_sigma(part) for part, size in domain.parts.items()):
        warnings.warn(
            "no part of the boundary takes sigma, so all its values give the same spectrum. "
            'To make a part depend on it, write its coefficient as in "sigma * (1 + x^2)"',
            stacklevel=2,
        )
    if problem.boundary_functions and domain.dimension != 2:
        raise InputError(
            f"boundary functions are for plane domains, and the {domain.shape} is {domain.dimension}D. Leave out "
            f"{wording('--boundary-functions', 'boundary_functions')}, and ask for eigenfunctions instead."
        )
    _check_breakpoints(problem, domain)
    _check_points(problem, domain)
    with np.errstate(all="ignore"):
        samples = take_samples(problem, domain)
    _check_coefficients(problem, domain, samples)
    return domain, samples


def call_summary(problem: Problem, domain: Domain, samples: Samples) -> dict[str, Any]:
    """Return every setting of a problem in a form that ranks can compare, by the name that a message should use.

    Ranks may see one file under different paths, and round differently. So the domain is known by its shape and
    measures, and a Python function by its name and a mean of its values, to ten digits.
    """
    summary = {}
    for name, value in settings(problem).items():
        functions = [(key, each) for key, each in fields_in(value, name) if canonical(each) == FUNCTION]
        sizes = [np.abs(each(samples.fingerprint_points(key))) for key, each in functions]
        means = [f"{size[np.isfinite(size)].sum() / max(len(size), 1):.10g}" for size in sizes]
        summary[name.replace("sigmas", "sigma")] = canonical(value), [each.text for _, each in functions], means
    del summary["folder"]
    return summary | {"domain": (domain.shape, f"{domain.volume:.10g}", f"{domain.diameter:.10g}")}


def _check_variables(field: Field, key: str, domain: Domain) -> None:
    if unknown := sorted(set(getattr(field, "names", ())) & set("xyz"[domain.dimension :])):
        raise InputError(
            f'{key} = "{field.text}" uses {unknown[0]}, but the {domain.shape} is {domain.dimension}D. '
            f"Use only {', '.join('xyz'[: domain.dimension])} and r."
        )


def _check_coefficients(problem: Problem, domain: Domain, samples: Samples) -> None:
    """Examine V and each σ(x), unless it is plainly finite. The modules load on demand, to keep the start quick."""
    for name, expression in problem.boundary.items():
        if isinstance(expression, SigmaExpression):
            check_sigma_expression(expression, samples.boundary[name], problem)
    conditions = [(part, field) for part in problem.boundary for field in problem.varying_conditions(part)]
    for part, field in [(None, problem.potential), *conditions]:
        if field.constant is not None or isinstance(field, GridField):
            continue
        from parsem.run.regularity import may_be_singular

        points = samples.points if part is None else samples.boundary[part]
        if len(points) and (may_be_singular(field) or not np.isfinite(field(points)).all()):
            from parsem.run.admissibility import check_coefficient

            check_coefficient(field, part, problem, domain, samples)


def _check_grid(grid: GridField, key: str, domain: Domain) -> None:
    """Refuse a grid that does not cover the domain's bounding box."""
    if grid.dimension != domain.dimension:
        raise InputError(f"{key} is a {grid.dimension}D grid, but the {domain.shape} is {domain.dimension}D.")
    slack = _ON_THE_BOX * domain.diameter
    for axis, (start, stop), (low, high) in zip("xyz", grid.bounds, bounding_box(domain), strict=False):
        if start > low + slack or stop < high - slack:
            raise InputError(
                f"{key}: the grid does not cover the domain. It has {axis} from {start:.10g} to {stop:.10g}, and the "
                f"{domain.shape} from {low:.10g} to {high:.10g}. Give a larger grid, other bounds, or a smaller domain."
            )


def _check_breakpoints(problem: Problem, domain: Domain) -> None:
    if problem.breakpoints and domain.dimension != 1:
        raise InputError(
            f"breakpoints name jumps on an interval, and this is a {domain.shape}. Leave them out, or use interfaces."
        )
    for point in problem.breakpoints:
        low, high = np.ravel(domain.parameters["bounds"])
        if not low <= point <= high:
            raise InputError(f"breakpoints has {point:g}, outside the interval. Give points from {low:g} to {high:g}.")


def _check_points(problem: Problem, domain: Domain) -> None:
    """Refuse a declared point with the wrong number of coordinates, or too far from the domain to affect it."""
    box = bounding_box(domain) if problem.points else np.empty((0, 2))
    for point in problem.points:
        shown = ", ".join(f"{coordinate:g}" for coordinate in point.position)
        if len(point.position) != domain.dimension:
            position = ", ".join("xyz"[: domain.dimension])
            with_width = wording(
                f"{{ position = [{position}], width = w }}; as a flag, {position.replace(' ', '')}:w",
                f'{{"position": [{position}], "width": w}}',
            )
            raise InputError(
                f"points has ({shown}), but the {domain.shape} is {domain.dimension}D. Give each as [{position}], "
                f"or as {with_width}."
            )
        reach = _WIDTHS_OUTSIDE * (point.width or 0) + _ON_THE_BOX * domain.diameter
        if (np.abs(np.clip(point.position, *box.T) - point.position) > reach).any():
            raise InputError(f"points has ({shown}), which is outside the {domain.shape}. Correct it, or leave it out.")


def check_size(problem: Problem, method: Method, sigma: float, last: int) -> None:
    """Refuse an index beyond the number of eigenvalues that a fixed discretisation has."""
    size = method.size(sigma)
    if size is not None and last > size:
        raise InputError(
            f"eigenvalue {last} is asked for, but at degree {problem.discretization.degree} this discretisation has "
            f"only {size} for sigma = {sigma_text(sigma)}. Lower the count to {size}, or raise or omit the degree."
        )


def check_eigenfunctions(problem: Problem, ranges: list[Range]) -> None:
    """Refuse an eigenfunction whose index is in none of the ranges, which with an interval differ among the sigmas."""
    if outside := [(n, n) for n in problem.eigenfunctions if not contains(ranges, n)]:
        raise InputError(
            f"eigenfunctions {spelled(outside)} are outside the indices asked for ({spelled(ranges)}). "
            "Ask for more eigenvalues, or for other eigenfunctions."
        )
