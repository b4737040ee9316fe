"""The coarse patches of a problem: the paper's, or those of as small a part as the mirrors allow."""

import numpy as np

from parsem.arrays import Floats
from parsem.errors import InputError
from parsem.geometry.domain import Domain, Mirror, Patches
from parsem.geometry.sampling import boundary_samples, interior_samples
from parsem.methods.element.error.truncation import LARGEST_DEGREE
from parsem.problem.model import Field, Problem

SMALLEST_TOLERANCE = 1e-12
MOST_ATTRACTION = 1e6  # -σ times the diameter
SYMMETRY_SAMPLES = 400_000


def coarse_patches(problem: Problem, domain: Domain) -> Patches:
    options = problem.discretization
    if domain.dimension == 1:
        raise InputError("method: elements are for 2D and 3D; use spectral, with breakpoints to split the interval")
    if problem.tolerance < SMALLEST_TOLERANCE:
        raise InputError(f"tolerance: rounding keeps elements above {SMALLEST_TOLERANCE:g}; ask for that or more")
    if (options.degree or 0) > LARGEST_DEGREE:
        raise InputError(f"degree: elements go up to {LARGEST_DEGREE}; lower it, or leave it out")
    fixed = [value for value in problem.boundary.values() if not callable(value)]
    if (lowest := min([*problem.sigmas, *fixed])) * domain.diameter < -MOST_ATTRACTION:
        raise InputError(
            f"sigma: {lowest:g} gives a boundary layer too thin for elements, which go down to "
            f"{-MOST_ATTRACTION / domain.diameter:.3g} on this domain; raise it"
        )
    if options.partition == "paper":
        from parsem.geometry.shapes.paper import paper_patches

        if options.degree is None:
            raise InputError("partition: the paper's elements are never subdivided, so give their degree too")
        return paper_patches(domain, options.elements)
    return domain.patches(_kept_mirrors(problem, domain) if options.symmetry else ())


def _kept_mirrors(problem: Problem, domain: Domain) -> list[Mirror]:
    negligible = 1e-3 * problem.tolerance / domain.diameter
    mirrors = [mirror for mirror in domain.mirrors if _keeps_boundary(mirror, problem, domain, negligible)]
    if mirrors and problem.potential.constant is None:
        potential, points = problem.potential, interior_samples(domain, SYMMETRY_SAMPLES)[0]
        mirrors = [m for m in mirrors if _is_image(potential, potential, m, points, negligible / domain.diameter)]
    return mirrors


def _keeps_boundary(mirror: Mirror, problem: Problem, domain: Domain, negligible: float) -> bool:
    for part, condition in problem.boundary.items():
        image = problem.boundary.get(mirror.image_of(part))
        if callable(condition) and callable(image):
            points = boundary_samples(domain, part, SYMMETRY_SAMPLES // 10)
            if not _is_image(condition, image, mirror, points, negligible):
                return False
        elif condition != image:
            return False
    return True


def _is_image(field: Field, image: Field, mirror: Mirror, points: Floats, negligible: float) -> bool:
    """Equal to rounding, point by point. Anything more would be an error that no estimate sees."""
    values = field(points)
    difference = np.abs(values - image(mirror.reflect(points)))
    return bool((difference <= 1e-13 * np.abs(values) + min(negligible, 1e-13 * np.abs(values).mean())).all())
