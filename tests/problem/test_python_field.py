import math

import numpy as np
import pytest

from parsem.errors import InputError
from parsem.problem.python_field import PythonField

pytestmark = pytest.mark.filterwarnings("error")
POINTS = np.random.default_rng(1).normal(size=(3, 4, 2))
X, Y = POINTS[..., 0].copy(), POINTS[..., 1].copy()


def in_place(x, y):
    x[x < 0] = 0
    return x


@pytest.mark.parametrize(
    ("function", "values"),
    [
        (lambda x, y: x**2 + y, X**2 + Y),
        (lambda x, y, depth=2: depth * x, 2 * X),
        (lambda *point: point[1], Y),
        (np.hypot, np.hypot(X, Y)),
        (math.hypot, np.hypot(X, Y)),
        (lambda x, y: 3, np.full_like(X, 3)),
        (lambda x, y: x > 0, X > 0),
        (lambda x, y: x + 0j, X),
        (lambda x, y: math.sin(x) if y > 0 else 0, np.where(Y > 0, np.sin(X), 0)),
        (lambda x, y: np.linalg.norm([x, y]), np.hypot(X, Y)),
        (lambda x, y: x / np.linalg.norm([x, y]), X / np.hypot(X, Y)),
        (lambda x, y: np.where(x > 0, np.sqrt(x), 0), np.sqrt(np.maximum(X, 0))),
        (in_place, np.maximum(X, 0)),
    ],
)
def test_functions_on_arrays_or_on_scalars(function, values):
    field = PythonField(function)
    np.testing.assert_allclose(field(POINTS), values, rtol=1e-14)
    assert field(POINTS[0, 0]) == pytest.approx(float(values[0, 0]))
    assert field(POINTS[:0]).shape == (0, 4)
    np.testing.assert_array_equal(POINTS[..., 0], X)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: x, "must take 2 arguments"),
        (lambda x, y, z: x, "must take 2 arguments"),
        (np.sin, "must take 2 arguments"),
        (lambda x, y: 1j * x, "complex"),
        (lambda x, y: None, "real numbers"),
        (lambda x, y: "1", "real numbers"),
        (lambda x, y: [x, y], "one number for each point"),
        (lambda x, y: {}[x], "raised KeyError"),
    ],
)
def test_unfit_functions_are_refused(function, cause):
    with pytest.raises(InputError, match=f"^potential: .*{cause}"):
        PythonField(function)(POINTS)
