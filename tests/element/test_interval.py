"""An interval returns the eigenvalues whose error bars reach it, and no others."""

import math

import numpy as np
import pytest

import parsem
from tests.support import roots

DISK = roots.disk(200, 1)


@pytest.mark.parametrize("interval", [(500, 700), (DISK[20] * 1.004, DISK[41] * 0.996), (-5, DISK[0] * 0.995)])
def test_a_loose_tolerance_does_not_widen_the_interval(interval):
    low, high = interval
    spectrum = parsem.solve("disk", method="element", sigma=1, interval=[low, high], tolerance=1e-2)
    bars = spectrum.errors * np.abs(spectrum.eigenvalues)
    assert (spectrum.eigenvalues + bars >= low).all() and (spectrum.eigenvalues - bars <= high).all()
    assert set(1 + np.flatnonzero((low <= DISK) & (high >= DISK))) <= set(spectrum.indices)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-8])
def test_multiple_eigenvalues_on_both_ends_are_included(tolerance):
    spectrum = parsem.solve("square", method="element", interval=["25*pi^2", "50*pi^2"], tolerance=tolerance)
    truth = sorted(m * m + n * n for m in range(8) for n in range(8) if 25 <= m * m + n * n <= 50)
    assert spectrum.eigenvalues / math.pi**2 == pytest.approx(truth, rel=tolerance)
