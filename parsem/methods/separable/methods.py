"""The entry points of the exact and spectral methods. Every run calls `obstacle`, so the solvers load on demand."""

from parsem.errors import InputError
from parsem.geometry.domain import Domain
from parsem.methods.interface import Method
from parsem.methods.separable import sizing
from parsem.methods.separable.coordinates import SHAPES, coordinates, rounding
from parsem.methods.separable.separation import Separation
from parsem.problem.model import Problem

_latest: list[tuple[Problem, Domain, Separation]] = []


def obstacle(name: str, problem: Problem, domain: Domain) -> str | None:
    """Why "exact" or "spectral" does not fit a problem; None if it does."""
    if domain.shape not in SHAPES:
        return f"it needs one of the shapes {', '.join(SHAPES)}"
    for part, condition in problem.boundary.items():
        if callable(condition) and condition.constant is None and domain.dimension > 1:
            return f"the condition on the part {part} varies along it"
    separation = _separation(problem, domain)
    first = separation.coordinates[0]
    if name == "exact":
        if separation.constant is None:
            return "it needs a constant potential"
        if first.is_radius and not first.has_origin and 8 * rounding(first) > max(problem.tolerance, 1e-12):
            return "the annulus is so thin that its Bessel functions cancel to less than the tolerance"
    elif first.is_radius and separation.defect is None:
        form = "f(ρ) + g(z)" if domain.shape == "cylinder" else "a function of r"
        return f"on the {domain.shape} it needs a potential that is {form}"
    return None


def beats_elements(problem: Problem, domain: Domain) -> bool:
    """Whether the spectral method, which fits, is the better choice."""
    if _separation(problem, domain).defect is not None:
        return True
    from parsem.methods.tensor.tensor_method import TensorMethod

    return TensorMethod(problem, domain, _separation(problem, domain)).beats_elements()


def build(name: str, problem: Problem, domain: Domain) -> Method:
    if (reason := obstacle(name, problem, domain)) is not None:
        raise InputError(f"method {name} does not fit this problem: {reason}.")
    sizing.check_eigenfunctions(problem, domain)
    separation = _separation(problem, domain)
    for coordinate in separation.coordinates:
        if -min(coordinate.ends(problem, min(problem.sigmas))) * coordinate.length > 1e15:
            raise InputError(
                "sigma is so far below zero that its boundary layer is thinner than rounding. "
                f"Give {-1e15 / coordinate.length:.3g} or more."
            )
    if name == "spectral" and separation.defect is None:
        from parsem.methods.tensor.tensor_method import TensorMethod

        return TensorMethod(problem, domain, separation)
    from parsem.methods.separable.separated import SeparatedMethod

    return SeparatedMethod(name, problem, domain, separation)


def _separation(problem: Problem, domain: Domain) -> Separation:
    """Kept for the very same problem only, since a Python function may change between two runs."""
    if not _latest or _latest[0][0] is not problem or _latest[0][1] is not domain:
        _latest[:] = [(problem, domain, Separation(problem.potential, coordinates(domain)))]
    return _latest[0][2]
