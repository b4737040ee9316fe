"""Rates of convergence in the degree, fitted over several degrees, and the efficiency of the estimate."""

import numpy as np
import pytest

import parsem
from tests.support import roots

pytestmark = pytest.mark.filterwarnings("ignore::parsem.AccuracyWarning")


def errors_by_degree(shape, degrees, index, truth, **settings):
    spectra = [parsem.solve(shape, partition="paper", degree=int(p), count=index, **settings) for p in degrees]
    return np.array([abs(spectrum.eigenvalues[-1] / truth - 1) for spectrum in spectra])


def test_a_smooth_eigenfunction_on_curved_elements_converges_exponentially():
    """The error is fitted by exp(-b p). For a power of p, the fitted b would fall as 1/p."""
    degrees = np.array([4, 5, 6, 7, 8, 9, 10, 11])
    errors = errors_by_degree("disk", degrees, 6, roots.disk(6, 1)[-1], sigma=1)
    early, late = (-np.polyfit(degrees[half], np.log(errors[half]), 1)[0] for half in (slice(4), slice(4, 8)))
    assert early > 2 and late > 0.9 * early
    assert errors[-1] < 1e-10


@pytest.mark.parametrize(("index", "truth", "exponent"), [(2, 1.47562182408, 2 / 3), (3, 3.53403136678, 4 / 3)])
def test_a_corner_singularity_converges_at_four_times_its_exponent(index, truth, exponent):
    """A term r^α at a vertex of the mesh leaves an error p^(-4α). The values are the Neumann L-shape's."""
    degrees = np.array([12, 16, 20, 26])
    errors = errors_by_degree("l-shape", degrees, index, truth, sigma=0)
    assert -np.polyfit(np.log(degrees), np.log(errors), 1)[0] == pytest.approx(4 * exponent, rel=0.06)


@pytest.mark.parametrize(
    ("shape", "truth", "tolerance"),
    [("disk", roots.disk, 1e-3), ("annulus", roots.annulus, 1e-5), ("square", roots.box, 1e-6)],
)
def test_on_automatic_meshes_the_estimate_is_bounded_on_both_sides(shape, truth, tolerance):
    """An estimate far above the error would be safe, but would waste unknowns and mark good values as bad."""
    spectrum = parsem.solve(shape, method="element", sigma=1, count=80, tolerance=tolerance)
    errors = np.abs(spectrum.eigenvalues / truth(80, 1) - 1)
    above_rounding = errors > 1e-11
    ratios = spectrum.errors[above_rounding] / errors[above_rounding]
    assert len(ratios) > 10 and ratios.min() >= 1
    assert spectrum.errors.max() < 200 * errors.max()
    # Beside a hole the least decay that is believed is 0.01, which is far too slow for the lowest modes.
    assert np.median(ratios) < (2000 if shape == "annulus" else 100)
