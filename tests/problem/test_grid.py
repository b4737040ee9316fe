"""A grid of values as a function of position."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from parsem.problem.grid import GridField

RNG = np.random.default_rng(1)


def test_a_constant_grid_has_one_value_per_cell():
    field = GridField(np.array([[1.0, 2, 3], [4, 5, 6]]), (np.array([0.0, 1, 3]), np.array([0.0, 1, 2, 3])), 0)
    points = [[0.5, 0.5], [0.5, 2.5], [2.9, 1.5], [1, 1], [-1e-16, 3 + 1e-15], [3, 0]]
    assert field(np.array(points)).tolist() == [1, 3, 5, 5, 3, 4]


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize("shape", [(7,), (5, 4), (4, 6, 5), (2, 3)])
def test_polynomials_of_the_degree_are_reproduced_on_uneven_grids(degree, shape):
    edges = tuple(np.cumsum(RNG.uniform(0.1, 1, n)) for n in shape)
    factors = [np.polynomial.Polynomial(RNG.uniform(1, 2, min(degree + 1, n))) for n in shape]

    def truth(coordinates):
        return np.prod([factor(line) for factor, line in zip(factors, coordinates, strict=True)], axis=0)

    field = GridField(truth(np.meshgrid(*edges, indexing="ij")), edges, degree)
    points = RNG.uniform(*field.bounds.T, (3, 7000, len(shape)))
    np.testing.assert_allclose(field(points), truth(np.moveaxis(points, -1, 0)), rtol=1e-12)


def test_rough_data_match_the_interpolants_of_numpy_and_scipy():
    line, values, at = np.cumsum(RNG.uniform(0.1, 1, 30)), RNG.normal(size=30), RNG.uniform(1, 10, 500)
    np.testing.assert_allclose(GridField(values, (line,), 1)(at[:, None]), np.interp(at, line, values), atol=1e-14)
    np.testing.assert_allclose(GridField(values, (line,), 3)(at[:, None]), CubicSpline(line, values)(at), atol=1e-12)
