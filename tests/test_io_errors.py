"""An error of the file system is retried by both readers of a run folder, and is never taken for damage."""

import builtins
import errno
import io
import os
import shutil
import time

import pytest

import parsem
from tests.support.folder_readers import (
    FAILED,
    HEADER,
    MIDDLE,
    OVERLAP,
    REFUSED,
    REQUEST,
    WHOLE,
    post_reads,
    resume,
    solver_reads,
    write_originals,
)


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    return write_originals(tmp_path_factory.mktemp("originals"))


@pytest.fixture
def folder(originals, tmp_path):
    return shutil.copytree(originals, tmp_path / "copy") / "run"


class FaultyFileSystem:
    """Fails `times` times with this errno on one path: on opening it, on listing it, or in the midst of reading it."""

    def __init__(self, monkeypatch, path, stage, number):
        self.times, self.struck = 0, 0
        real_open, real_listdir, real_scandir = io.open, os.listdir, os.scandir

        def strike(name, now):
            if now == stage and str(name) == str(path) and self.times > 0:
                self.times, self.struck = self.times - 1, self.struck + 1
                raise OSError(number, os.strerror(number), str(path))

        class FaultyFile(io.FileIO):
            def readinto(self, buffer):
                if self.tell() > 0:
                    strike(path, "read")
                return super().readinto(buffer)

            def readall(self):
                strike(path, "read")
                return super().readall()

        def faulty_open(name, mode="r", *arguments, **settings):
            if str(name) != str(path) or mode != "rb":
                return real_open(name, mode, *arguments, **settings)
            strike(name, "open")
            return io.BufferedReader(FaultyFile(name), buffer_size=512)

        monkeypatch.setattr(io, "open", faulty_open)
        monkeypatch.setattr(builtins, "open", faulty_open)
        monkeypatch.setattr(os, "listdir", lambda name=".": strike(name, "list") or real_listdir(name))
        monkeypatch.setattr(os, "scandir", lambda name=".": strike(name, "list") or real_scandir(name))
        monkeypatch.setattr(time, "sleep", lambda seconds: None)


PLACES = [(name, stage) for name in (HEADER, MIDDLE, REQUEST) for stage in ("open", "read")]
PLACES += [("slices", "list"), ("requests", "list")]


@pytest.fixture(params=["solver", "postprocess"])
def reads(request, capfd):
    return post_reads if request.param == "postprocess" else lambda folder: solver_reads(folder, capfd)


@pytest.mark.parametrize("number", [errno.ESTALE, errno.EIO], ids=errno.errorcode.get)
@pytest.mark.parametrize(("name", "stage"), PLACES)
def test_a_passing_io_error_is_retried_and_a_lasting_one_is_not_damage(folder, reads, monkeypatch, name, stage, number):
    faults = FaultyFileSystem(monkeypatch, folder / name, stage, number)
    faults.times = 2
    assert reads(folder)[0] == WHOLE and faults.struck == 2
    faults.times = 1000
    verdict, said = reads(folder)
    assert verdict == FAILED and os.strerror(number) in said and "is damaged" not in said and "damaged:" not in said


def test_an_unreadable_slice_is_not_solved_again(folder, monkeypatch):
    before = (folder / MIDDLE).stat().st_ino
    FaultyFileSystem(monkeypatch, folder / MIDDLE, "read", errno.EIO).times = 1000
    with pytest.raises(parsem.ParsemError, match="cannot read"):
        resume(folder)
    assert (folder / MIDDLE).stat().st_ino == before


def test_a_slice_without_read_permission_is_not_damage(folder, reads, monkeypatch):
    FaultyFileSystem(monkeypatch, folder / MIDDLE, "open", errno.EACCES).times = 1000
    verdict, said = reads(folder)
    assert verdict in (REFUSED, FAILED) and os.strerror(errno.EACCES) in said and "is damaged" not in said


def test_a_slice_that_another_client_removes_after_the_listing_is_just_absent(folder, reads, monkeypatch):
    shutil.copy(folder.parent / "overlap" / OVERLAP, folder / OVERLAP)
    FaultyFileSystem(monkeypatch, folder / OVERLAP, "read", errno.ESTALE).times = 1
    monkeypatch.setattr(time, "sleep", lambda seconds: (folder / OVERLAP).unlink(missing_ok=True))
    assert reads(folder)[0] == WHOLE and not (folder / OVERLAP).exists()
