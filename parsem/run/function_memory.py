"""The memory of a job's boundary functions, and of the eigenfunctions that `parsem.solve` keeps without a folder."""

import bisect
import math
from collections.abc import Sequence

from parsem.geometry.domain import Domain
from parsem.problem.model import Problem
from parsem.run.options import Options
from parsem.run.tasks import Task

# A boundary function has about this many points per wavelength, and at least so many in all. Round figures for the
# separable methods, whose slices alone are long enough for it to matter.
_POINTS_PER_WAVELENGTH = 4.5
_FEWEST_POINTS = 200
# A slice's boundary functions exist as panels, joined, with their signs, and as doubles while they are hashed.
_COPIES_OF_A_SLICE = 6
_COPIES_OF_A_RESULT = 3  # as slices, as messages to rank 0, and as the messages that share the result


def function_bytes(problem: Problem, domain: Domain, tasks: Sequence[Task], options: Options) -> float:
    """Return the bytes that the fullest rank needs for the functions, beyond a finished slice's eigenfunctions."""
    largest = returned = 0.0
    for task in tasks:
        size = 0.0
        if problem.boundary_functions:
            wavelengths = sum(domain.parts.values()) * math.sqrt(task.last / (math.pi * domain.volume))  # by Weyl's law
            size = 4 * (task.last - task.first + 1) * max(_POINTS_PER_WAVELENGTH * wavelengths, _FEWEST_POINTS)
            largest = max(largest, size)
        if options.output is None:
            wanted = problem.eigenfunctions
            count = bisect.bisect_right(wanted, task.last) - bisect.bisect_left(wanted, task.first)
            size += 8 * count * (domain.dimension + 1) * (task.cost.eigenfunction_nodes or task.cost.unknowns)
        returned += len(task.sigmas) * size * options.return_arrays
    return _COPIES_OF_A_SLICE * largest + _COPIES_OF_A_RESULT * returned
