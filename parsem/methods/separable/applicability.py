"""Which problems the exact and spectral methods can solve.

Every run asks this, so the module imports none of the solvers.
"""

from parsem.geometry.domain import Domain
from parsem.methods.separable.coordinates import SHAPES, coordinates, exact_root_rounding
from parsem.methods.separable.separation import Separation
from parsem.problem.model import Problem

# Safety factor: `exact` takes an annulus only if the rounding of its roots is this far within the tolerance.
THIN_ANNULUS_SAFETY = 8
# Below this tolerance `spectral` is limited by rounding too, so a thin annulus gains nothing from it (heuristic).
TIGHTEST_USEFUL_TOLERANCE = 1e-12


def analyse(problem: Problem, domain: Domain) -> Separation | None:
    """Return the analysis of the potential in the shape's coordinates, or None if the shape has none.

    It is lazy, and keeps what it has found. Make one for a problem, and pass it to the functions below and to the
    method.
    """
    return Separation(problem.potential, coordinates(domain)) if domain.shape in SHAPES else None


def exact_obstacle(problem: Problem, domain: Domain, separation: Separation | None) -> str | None:
    """Return the reason why the exact method cannot solve a problem, or None if it can."""
    if separation is None or _varying_part(problem, domain):
        return _boundary_obstacle(problem, domain)
    if separation.constant is None:
        return "it needs a constant potential"
    first = separation.coordinates[0]
    allowed = max(problem.tolerance, TIGHTEST_USEFUL_TOLERANCE)
    if first.is_radius and not first.has_origin and THIN_ANNULUS_SAFETY * exact_root_rounding(first) > allowed:
        return "the annulus is so thin that its Bessel functions cancel to less than the tolerance"
    return None


def spectral_obstacle(problem: Problem, domain: Domain, separation: Separation | None) -> str | None:
    """Return the reason why the spectral method, separated or in the tensor basis, cannot solve a problem."""
    if separation is None or _varying_part(problem, domain):
        return _boundary_obstacle(problem, domain)
    if separation.coordinates[0].is_radius and not separation.separates:
        form = "f(ρ) + g(z)" if domain.shape == "cylinder" else "a function of r"
        return f"on the {domain.shape} it needs a potential that is {form}"
    return None


def _boundary_obstacle(problem: Problem, domain: Domain) -> str:
    if domain.shape not in SHAPES:
        return f"it needs one of the shapes {', '.join(SHAPES)}"
    return f"the condition on the part {_varying_part(problem, domain)} varies along it"


def _varying_part(problem: Problem, domain: Domain) -> str | None:
    """Return a part of the boundary whose Robin coefficient is not constant. An interval's parts are points."""
    for part in problem.boundary if domain.dimension > 1 else ():
        # All the σ of a run take one method, so an expression in `sigma` counts even if this job's σ make it constant.
        expression = problem.sigma_dependent.get(part)
        if expression.uses_position if expression else problem.varying_conditions(part):
            return part
    return None
