"""The coarse patches of a problem: the paper's, or those of as small a part of the domain as its mirrors allow."""

from parsem.errors import InputError
from parsem.geometry.domain import Domain, Patches
from parsem.geometry.fitting.fit import fitted_patches, needs_whole_domain
from parsem.geometry.shapes.paper import paper_patches
from parsem.methods.element.error.truncation import LARGEST_DEGREE
from parsem.methods.element.mirrors import kept_mirrors
from parsem.problem.model import Problem

SMALLEST_TOLERANCE = 1e-12  # a safety limit: rounding in the element matrices keeps the estimates above it
# The largest −σ times the diameter. A safety limit: the boundary layer is 1/|σ| thick, and the mesh must resolve it.
MOST_ATTRACTION = 1e6


def coarse_patches(problem: Problem, domain: Domain) -> Patches:
    """Return the patches that every mesh of a run subdivides, or refuse a problem outside the limits of elements."""
    _check_limits(problem, domain)
    options = problem.discretization
    if options.partition == "paper":
        if options.degree is None:
            raise InputError("partition: the paper's elements are never subdivided, so give their degree too")
        return paper_patches(domain, options.elements)
    patches = domain.patches(kept_mirrors(problem, domain) if options.symmetry else ())
    if needs_whole_domain(patches, problem, domain.diameter):
        patches = domain.patches()
    return fitted_patches(patches, problem, domain.diameter)


def _check_limits(problem: Problem, domain: Domain) -> None:
    if domain.dimension == 1:
        raise InputError("method: elements are for 2D and 3D; use spectral, with breakpoints to split the interval")
    if problem.tolerance < SMALLEST_TOLERANCE:
        raise InputError(f"tolerance: rounding keeps elements above {SMALLEST_TOLERANCE:g}; ask for that or more")
    if (problem.discretization.degree or 0) > LARGEST_DEGREE:
        raise InputError(f"degree: elements go up to {LARGEST_DEGREE}; lower it, or leave it out")
    conditions = [problem.condition(part, sigma) for part in domain.parts for sigma in problem.sigmas]
    if (
        lowest := min((each for each in conditions if not callable(each)), default=0.0)
    ) * domain.diameter < -MOST_ATTRACTION:
        raise InputError(
            f"sigma: {lowest:g} gives a boundary layer too thin for elements, which go down to "
            f"{-MOST_ATTRACTION / domain.diameter:.3g} on this domain; raise it"
        )
