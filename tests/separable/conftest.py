from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from parsem.geometry.shapes.catalogue import build_domain
from parsem.methods.choice import build_solver
from parsem.parallel.team import Team
from parsem.run.checks import read_problem


@pytest.fixture
def pose():
    def pose(source, **settings):
        problem = read_problem(source, **settings)
        return problem, build_domain(problem.domain, Path())

    return pose


@pytest.fixture
def solve(pose):
    """One slice from a method, with the properties that every slice must have checked."""

    def solve(source, method, **settings):
        problem, domain = pose(source, **settings)
        solver = build_solver(method, problem, domain).method
        first, last = problem.indices or solver.indices_between(problem.sigmas[0], *problem.interval, Team())
        (piece,) = solver.solve(problem.sigmas, first, last, Team())
        (low, high), (below, through) = piece.certificate.cuts, piece.certificate.counts
        assert (piece.first, piece.last) == (first, last) and below < first and through >= last
        assert low < piece.eigenvalues[0] and piece.eigenvalues[-1] < high and (np.diff(piece.eigenvalues) >= 0).all()
        assert bool(piece.advice) == (piece.errors.max() > problem.tolerance)

        def errors_from(truth):
            return np.abs(piece.eigenvalues - truth) / np.maximum(np.abs(truth), domain.eigenvalue_floor)

        return SimpleNamespace(**vars(piece), last=last, errors_from=errors_from, domain=domain, method=solver)

    return solve
