"""The path of very large elements, on small ones."""

import numpy as np
import pytest

import parsem
from parsem.methods.element.sizing.a_priori import APrioriDesign
from parsem.methods.element.substructuring import condensation, low_modes
from tests.support import roots


@pytest.fixture
def outcomes(monkeypatch):
    """Opens the path to small elements, and records what it gives."""
    seen = []

    def recorded(*arguments):
        seen.append(low_modes.low_modes(*arguments))
        return seen[-1]

    monkeypatch.setattr(low_modes, "SMALLEST_INTERIOR", 0)
    monkeypatch.setattr(low_modes, "EXPECTED_FRACTION", 0.95)
    monkeypatch.setattr(low_modes, "LARGEST_FRACTION", 1.0)
    monkeypatch.setattr(condensation, "low_modes", recorded)
    return seen


def rotated_spectrum(hidden):
    """A matrix with the eigenvalues 1 to 900, and an interface that some of its modes do not touch."""
    random = np.random.default_rng(3)
    modes = np.linalg.qr(random.standard_normal((900, 900)))[0]
    coupling = random.standard_normal((900, 12))
    coupling[hidden] = 0
    eigenvalues = np.arange(1.0, 901)
    return modes * eigenvalues @ modes.T, modes @ coupling, eigenvalues, coupling


def test_eigenvalues_and_response_are_those_of_the_whole_matrix_even_with_modes_off_the_interface():
    matrix, columns, eigenvalues, coupling = rotated_spectrum([2, 3, 17])
    found = low_modes.low_modes(matrix, columns, 0.0, 20.5)
    assert len(found.eigenvalues) < 600
    assert np.sort(found.eigenvalues)[:20] == pytest.approx(eigenvalues[:20], rel=1e-11)
    for shift in (-3.0, 0.5, 7.4, 20.4):
        response = found.static + found.coupling.T / (found.eigenvalues - shift) @ found.coupling
        assert response == pytest.approx(coupling.T / (eigenvalues - shift) @ coupling, abs=1e-9)


def test_more_modes_than_columns_all_converge():
    size = 40
    line = np.diag(np.full(size, 2.0)) - np.eye(size, k=1) - np.eye(size, k=-1)
    matrix = np.kron(line, np.eye(size)) + np.kron(np.eye(size), 1.3 * line)
    waves = 2 - 2 * np.cos(np.pi * np.arange(1, size + 1) / (size + 1))
    truth = np.sort(np.add.outer(waves, 1.3 * waves), axis=None)
    found = low_modes.low_modes(matrix, np.eye(size**2)[:, :size], 0.0, truth[120:122].mean())
    assert np.sort(found.eigenvalues)[:121] == pytest.approx(truth[:121], rel=1e-12)


def test_a_missed_mode_is_caught(monkeypatch):
    monkeypatch.setattr(low_modes, "RANDOM_COLUMNS", 0)
    eigenvalues, columns = np.arange(1.0, 901), np.random.default_rng(3).standard_normal((900, 12))
    eigenvalues[[17, -1]] = eigenvalues[[-1, 17]]
    assert low_modes.low_modes(np.diag(eigenvalues), columns, 0.0, 20.5)
    columns[-1] = 0
    assert low_modes.low_modes(np.diag(eigenvalues), columns, 0.0, 20.5) is None


def check_disk(spectrum, sigma):
    truth = roots.disk(len(spectrum.eigenvalues), sigma)
    errors = np.abs(spectrum.eigenvalues - truth) / np.maximum(np.abs(truth), 0.25)
    assert spectrum.good.all() and errors.max() < 1e-11


def test_the_papers_disk(outcomes):
    for sigma, spectrum in parsem.solve("disk", partition="paper", degree=34, sigma=[-2, np.inf], count=30).items():
        check_disk(spectrum, sigma)
    assert outcomes and all(len(found.eigenvalues) < 0.8 * 33**2 for found in outcomes)


def test_a_shift_limit_that_is_too_low_is_extended(outcomes, monkeypatch):
    monkeypatch.setattr(APrioriDesign, "shift_limit", lambda self, sigmas, top: top + 1)
    check_disk(parsem.solve("disk", partition="paper", degree=34, sigma=1, count=40), 1)
    assert len(outcomes) > 1 and all(outcomes)


def test_a_space_that_grows_too_large_gives_way_to_the_full_eigendecomposition(outcomes, monkeypatch):
    monkeypatch.setattr(low_modes, "LARGEST_FRACTION", 0.3)
    check_disk(parsem.solve("disk", partition="paper", degree=34, sigma=1, count=10), 1)
    assert outcomes == [None]
