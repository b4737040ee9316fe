"""Problems with independent truth at indices high enough for band-limited elements, for calibrating their estimate."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import parsem
from parsem.arrays import Floats
from tests.support import roots
from tests.support.graded_elements import Truth

TOLERANCES = (1e-3, 1e-6, 1e-8, 1e-10)
ROOT_ACCURACY = 1e-13  # relative, of the roots and the closed forms


@dataclass(frozen=True)
class KnownRange:
    """A range of indices of one problem. `values` gives the eigenvalues up to an index, unless it is None."""

    domain: dict[str, Any]
    equation: dict[str, Any]
    indices: tuple[int, int]
    diameter: float
    values: Callable[[int], Floats] | None = None  # None: from the spectral method, which shares no discretisation

    def truth(self) -> Truth:
        first, last = self.indices
        if self.values:
            values = self.values(last)[first - 1 :]
            return Truth(values, ROOT_ACCURACY * np.abs(values))
        found = parsem.solve(self.domain, method="spectral", indices=self.indices, tolerance=1e-12, **self.equation)
        assert isinstance(found, parsem.Spectrum)
        return Truth(found.eigenvalues, (found.errors + ROOT_ACCURACY) * np.abs(found.eigenvalues))


def _half_square(count: int) -> Floats:
    """Return the Dirichlet eigenvalues π²(m² + n²), with m > n > 0, of the right isosceles triangle."""
    orders = np.arange(1, 2 * math.isqrt(count) + 20)
    return math.pi**2 * np.sort((orders[:, None] ** 2 + orders**2)[orders[:, None] > orders])[:count]


def _round(shape: str, sigma: float, first: int, diameter: float) -> KnownRange:
    values = partial(getattr(roots, shape), sigma=sigma)
    return KnownRange({"shape": shape}, {"sigma": sigma}, (first, first + 39), diameter, values)


def _rectangle(potential: str, sigma: float, first: int) -> KnownRange:
    domain = {"shape": "rectangle", "bounds": [[0, 1], [0, 1.3]]}
    return KnownRange(domain, {"potential": potential, "sigma": sigma}, (first, first + 39), math.hypot(1, 1.3))


HIGH_RANGES = {
    "high-disk": [_round("disk", 1, 361, 2), _round("disk", math.inf, 1461, 2), _round("disk", -8, 711, 2)],
    "high-annulus": [_round("annulus", 0.5, 261, 4), _round("annulus", math.inf, 1461, 4)],
    "high-triangle": [
        KnownRange({"shape": "triangle", "angle": "pi/4"}, {"sigma": math.inf}, (461, 500), 2**0.5, _half_square)
    ],
    "high-rectangle": [
        _rectangle("0", 0, 961),
        _rectangle("40*cos(23*x) + 25*sin(31*y)", 2, 261),
        _rectangle("6.27*cos(52.7*x) + 0.84*sin(47.3*y)", 1, 131),
        _rectangle("0.02*cos(61*x)", math.inf, 361),
        _rectangle("0.3*cos(25*x + 1) + 0.01*sin(19*y)", 1, 1),
        _rectangle("3000*x - 2600", 1, 161),
    ],
    "high-radial": [
        KnownRange({"shape": "disk"}, {"potential": potential, "sigma": 1}, (361, 400), 2)
        for potential in ("900*r^2", "30*cos(20*r^2)", "-300*(r < 0.4)")
    ],
    "high-solids": [
        KnownRange({"shape": "cube"}, {"potential": "x + sin(2*y)", "sigma": 1}, (81, 100), math.pi * 3**0.5),
        KnownRange({"shape": "cylinder"}, {"potential": "r^2", "sigma": 0}, (61, 80), 5**0.5),
    ],
}
