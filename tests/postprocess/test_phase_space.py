import io

import numpy as np
import pytest

import parsem
import postprocess
from postprocess.boundary_functions import StoredTraces, Traces
from postprocess.statistics.phase_space import phase_space_measures


def spectrum_of(values, lengths, k, dirichlet=False):
    """Levels of wavenumber k, whose boundary functions are given on the midpoints of equal cells of each loop."""
    count = values.shape[1] // len(lengths)
    loop = np.repeat(np.arange(len(lengths)), count)
    weights = np.array(lengths)[loop] / count
    s = np.tile(np.arange(count) + 0.5, len(lengths)) * weights
    nowhere = np.zeros((len(s), 2))
    traces = Traces(1, values, nowhere, nowhere, weights, s, loop, loop, np.broadcast_to(dirichlet, s.shape))
    n = len(values)
    stored = (StoredTraces(1, n, lambda: traces),)
    levels = (np.arange(1, n + 1), np.full(n, k**2), np.zeros(n))
    return postprocess.Spectrum(1.0, *levels, parts=("outer", "hole"), boundary_functions=stored), traces


@pytest.mark.parametrize("k", [2.0, 25.0])
def test_the_function_is_the_squared_overlap_with_periodic_coherent_states(k):
    lengths = np.array([7.0, 0.9])
    values = np.random.default_rng(0).standard_normal((1, 600))
    spectrum, traces = spectrum_of(values, lengths, k, dirichlet=np.arange(600) < 100)
    h = postprocess.husimi(spectrum, 1)
    f = values[0] / np.where(traces.dirichlet, k, 1) * traces.weights
    expected = np.zeros_like(h.values[::5, ::7])
    for column, s in enumerate(h.s[::7]):
        loop = int(s > lengths[0])
        here = traces.loop == loop
        t = traces.arc_length[here] - (s - loop * lengths[0]) + lengths[loop] * np.arange(-6, 7)[:, None]
        states = np.exp(-1j * k * h.p[::5, None, None] * t - k * t**2 * np.pi / lengths.sum()).sum(axis=1)
        expected[:, column] = np.abs(states @ f[here]) ** 2
    assert h.values[::5, ::7] / h.values[::5, ::7].max() == pytest.approx(expected / expected.max(), abs=1e-3)
    assert 2 * h.values.mean(axis=0) @ np.diff(h.edges) == pytest.approx(1)
    assert h.parts == [("outer", 0), ("hole", pytest.approx(7))]


def test_one_wave_covers_two_gaussian_bands_and_noise_covers_exp_of_gamma_minus_one():
    k, s = 200.0, (np.arange(1000) + 0.5) * 2 * np.pi / 1000
    values = np.vstack([np.cos(100 * s), np.random.default_rng(0).standard_normal((20, 1000))])
    shares, momenta = phase_space_measures(spectrum_of(values, [2 * np.pi], k)[0])
    # Each band is a normal density of variance 1/2k in p. The intensity of noise has an exponential distribution.
    assert (shares[0], momenta[0]) == pytest.approx((np.sqrt(np.pi * np.e / k), 0.5), abs=1e-4)
    assert shares[1:].mean() == pytest.approx(np.exp(np.euler_gamma - 1), abs=0.01)


def test_the_measures_do_not_depend_on_the_unit_of_length():
    values = np.random.default_rng(0).standard_normal((3, 400))
    small, large = (postprocess.localisation(spectrum_of(values, [5 * unit], 30 / unit)[0]) for unit in (1e-3, 1e3))
    assert small == pytest.approx(large, rel=1e-9)


@pytest.mark.parametrize(("method", "sigma", "count"), [("exact", "inf", 600), ("exact", 1, 600), ("element", 1, 60)])
def test_a_mode_of_the_disk_peaks_at_its_angular_momentum(method, sigma, count):
    spectrum = parsem.solve("disk", sigma=sigma, count=count, method=method, boundary_functions=True)
    exact = parsem.solve("disk", sigma=sigma, count=count)
    for n in range(count - 20, count + 1):
        h = postprocess.husimi(spectrum, n)
        momentum = abs(exact.labels["m"][n - 1]) / exact.eigenvalues[n - 1] ** 0.5
        profile = h.values.mean(axis=1)
        # The two peaks are Gaussians of variance 1/2k, so they merge into one if they are nearer than twice that width.
        expected = sum(np.exp(-(h.eigenvalue**0.5) * (h.p - sign * momentum) ** 2) for sign in (1, -1))
        if abs(exact.labels["m"][n - 1]):
            assert profile / profile.max() == pytest.approx(expected / expected.max(), abs=1e-3)
        if momentum > 2 * h.eigenvalue**-0.25:
            assert abs(h.p[profile.argmax()]) == pytest.approx(momentum, abs=0.51 * (h.p[1] - h.p[0]))


def test_slices_with_different_rules_are_read_alike_from_the_folder_and_from_a_merge(folder, post, tmp_path):
    folder.fill([0, 1], 120)
    assert "1-120 are not stored" in post("localisation", folder).err
    folder.slice_with_traces(1, 1, 70, count=500), folder.slice_with_traces(1, 51, 100, count=700)
    assert post("merge", folder, "-o", tmp_path / "part.h5").code == 0
    assert "101-120 are not stored" in post("localisation", tmp_path / "part.h5").err
    results = [post("localisation", run, "--indices", "1-100").out for run in (folder, tmp_path / "part.h5")]
    assert results[0] == results[1] and results[0].startswith(
        "n,eigenvalue,localisation,mean_momentum,boundary_integral,gap\n"
    )
    n, _, shares, _, _, gaps = np.loadtxt(io.StringIO(results[0]), delimiter=",", skiprows=1).T
    run = postprocess.load_run(folder.path)
    assert np.array_equal(n, np.arange(1, 101)) and np.array_equal(gaps, run.gaps(1).gaps[:100])
    fine = [postprocess.husimi(run.spectrum(1), index).localisation for index in (30, 60, 90)]
    assert shares[[29, 59, 89]] == pytest.approx(fine, abs=3e-3)


def test_a_level_without_a_wavenumber_has_no_function(folder):
    folder.request(0, 1, 5), folder.slice_with_traces(0, 1, 5)
    spectrum = postprocess.load_run(folder.path).spectrum()
    assert np.isnan(postprocess.localisation(spectrum)).tolist() == [True] + [False] * 4
    with pytest.raises(postprocess.InputError, match="no wavenumber"):
        postprocess.husimi(spectrum, 1)
