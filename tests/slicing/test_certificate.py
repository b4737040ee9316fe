"""An engine that loses, repeats or spoils an eigenpair is caught."""

import numpy as np
import pytest

import parsem
from parsem.errors import ParsemError
from parsem.slicing import window
from parsem.slicing.engines.embedded import EmbeddedEngine
from tests.support import roots

TRUTH = roots.disk(40, 1)


def solve(monkeypatch, tamper, **settings):
    honest = EmbeddedEngine.dominant_eigenpairs
    monkeypatch.setattr(EmbeddedEngine, "dominant_eigenpairs", lambda *arguments: tamper(*honest(*arguments)))
    return parsem.solve("disk", method="element", sigma=1, count=40, symmetry=False, engine="embedded", **settings)


def drop_largest(values, vectors):
    keep = np.argsort(np.abs(values))[:-1]
    return values[keep], vectors[:, keep]


def hide_one(operator, low, *arguments, search=window.find_eigenvectors):
    return search(operator, low, *arguments)[:, int(low.count == 0) :]


def repeat_largest(values, vectors):
    order = np.argsort(np.abs(values))
    order[0] = order[-1]
    return values[order], vectors[:, order]


def spoil(values, vectors):
    noise = np.random.default_rng(0).standard_normal(vectors.shape)
    return values, np.linalg.qr(vectors + 1e-4 * noise)[0]


def test_a_pair_that_is_dropped_once_is_found_again(monkeypatch):
    calls = []

    def drop_once(values, vectors):
        calls.append(len(values))
        return drop_largest(values, vectors) if len(calls) == 1 else (values, vectors)

    assert solve(monkeypatch, drop_once).eigenvalues == pytest.approx(TRUTH, rel=1e-8)
    assert calls[1] < calls[0], "the window is completed, not solved again"


def test_a_pair_that_is_never_found_fails_the_count(monkeypatch, tmp_path):
    monkeypatch.setattr(window, "find_eigenvectors", hide_one)
    with pytest.raises(ParsemError, match="where the inertia counts"):
        parsem.solve("disk", method="element", sigma=1, count=10, output=tmp_path / "run")
    assert not list(tmp_path.glob("run/slices/*.h5"))


@pytest.mark.parametrize(
    ("tamper", "reason"),
    [(repeat_largest, "overlap"), (spoil, "residual")],
)
def test_a_slice_that_cannot_be_certified_is_not_written(monkeypatch, tmp_path, tamper, reason):
    with pytest.raises(ParsemError, match=reason):
        solve(monkeypatch, tamper, output=tmp_path / "run")
    assert not list(tmp_path.glob("run/slices/*.h5"))
