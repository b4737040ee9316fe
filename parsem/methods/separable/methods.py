"""The old entry points, until the table of methods calls `applicability` itself."""

from parsem.errors import InputError
from parsem.geometry.domain import Domain
from parsem.methods.interface import Method
from parsem.methods.separable.applicability import analyse, exact_obstacle, spectral_obstacle
from parsem.problem.model import Problem


def obstacle(name: str, problem: Problem, domain: Domain) -> str | None:
    return (exact_obstacle if name == "exact" else spectral_obstacle)(problem, domain, analyse(problem, domain))


def beats_elements(problem: Problem, domain: Domain) -> bool:
    separation = analyse(problem, domain)
    assert separation is not None
    if separation.separates or problem.discretization.degree is not None:
        return True
    from parsem.methods.tensor.tensor_method import TensorMethod

    return problem.indices is not None and not TensorMethod(problem, domain, separation).shortfall(*problem.indices)


def build(name: str, problem: Problem, domain: Domain) -> Method:
    from parsem.methods.separable.separated_method import SeparatedMethod
    from parsem.methods.tensor.tensor_method import TensorMethod

    if (reason := obstacle(name, problem, domain)) is not None:
        raise InputError(f"method {name} does not fit this problem: {reason}.")
    separation = analyse(problem, domain)
    assert separation is not None
    if name == "spectral" and not separation.separates:
        return TensorMethod(problem, domain, separation)
    return SeparatedMethod(name, problem, domain, separation)
