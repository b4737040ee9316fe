"""Which of a domain's mirrors are symmetries of the whole problem.

With a mirror, elements cover only one side of it and never see the other. An asymmetry that this module overlooks is
therefore an error that no estimate notices, while a symmetry that it overlooks only costs time. So every field of the
problem must pass a test, and a field without a test rules out all the mirrors.
"""

import numpy as np

from parsem.arrays import Floats
from parsem.geometry.domain import Domain, Mirror
from parsem.geometry.sampling import boundary_samples, interior_samples
from parsem.problem.model import REQUEST_SETTINGS, Field, Problem, settings_in_use

SYMMETRY_SAMPLES = 400_000


def kept_mirrors(problem: Problem, domain: Domain) -> list[Mirror]:
    """Return the mirrors of the domain that leave the problem unchanged."""
    negligible = 1e-3 * problem.tolerance / domain.diameter
    if set(settings_in_use(problem)) - _WITHOUT_POSITION - {"potential", "boundary"}:
        return []
    mirrors = [mirror for mirror in domain.mirrors if _keeps_boundary(mirror, problem, domain, negligible)]
    if mirrors and problem.potential.constant is None:
        potential, points = problem.potential, interior_samples(domain, SYMMETRY_SAMPLES)[0]
        mirrors = [m for m in mirrors if _is_image(potential, potential, m, points, negligible / domain.diameter)]
    return mirrors


_WITHOUT_POSITION = REQUEST_SETTINGS | {"domain", "sigmas", "tolerance", "method", "degree", "matrix"}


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
