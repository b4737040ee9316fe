"""Writing survives the errors of a network file system, and the checksum needs no whole dataset in memory."""

import errno
import os
import time
import tracemalloc

import numpy as np
import pytest

from parsem.errors import ParsemError
from parsem.run.claims import Claims
from parsem.store.files import publish
from parsem.store.hdf5 import DamagedFile, hdf5_bytes, read_hdf5


@pytest.fixture
def fail(monkeypatch):
    """fail(name, errno, times) makes that function of `os` fail so many times."""
    monkeypatch.setattr(time, "sleep", lambda seconds: None)

    def fail(name, number, times):
        real, remaining = getattr(os, name), iter(range(times))

        def faulty(*arguments, **settings):
            if next(remaining, None) is not None:
                raise OSError(number, os.strerror(number))
            return real(*arguments, **settings)

        monkeypatch.setattr(os, name, faulty)

    return fail


@pytest.mark.parametrize(("call", "replace"), [("fsync", True), ("replace", True), ("link", False)])
def test_a_stale_handle_on_writing_is_retried(tmp_path, fail, call, replace):
    fail(call, errno.ESTALE, 2)
    assert publish(tmp_path / "file", b"content", "job", replace)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"content"]


def test_a_lasting_error_on_writing_keeps_the_old_file(tmp_path, fail):
    publish(tmp_path / "file", b"old", "job")
    fail("fsync", errno.EIO, 100)
    with pytest.raises(ParsemError, match="cannot write .*Check the file system"):
        publish(tmp_path / "file", b"new", "job")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize("has_links", [True, False])
def test_the_first_writer_of_a_file_wins(tmp_path, fail, has_links):
    fail("link", errno.EPERM, 0 if has_links else 100)
    assert [publish(tmp_path / "file", text, "job", replace=False) for text in (b"a", b"b")] == [True, False]
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"a"]


def test_a_stale_handle_on_claiming_is_retried(tmp_path, fail):
    fail("open", errno.ESTALE, 2)
    assert [Claims(tmp_path / "claims").take(1) for _ in range(2)] == [True, False]


def test_an_unwanted_dataset_is_verified_to_its_end_without_being_held(tmp_path):
    large, path = np.arange(3e6), tmp_path / "file.h5"
    content = hdf5_bytes({"format": "test"}, {"large": large, "small": [1, 2]})
    path.write_bytes(content)
    tracemalloc.start()
    datasets = read_hdf5(path, "test", wanted=lambda name: name == "small")[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert datasets["large"] is None and datasets["small"].tolist() == [1, 2] and peak < large.nbytes / 3
    path.write_bytes(content.replace(large[-1].tobytes(), large[-2].tobytes()))
    with pytest.raises(DamagedFile, match="checksum"):
        read_hdf5(path, "test", wanted=lambda name: False)
