"""One suite of damaged run folders for both readers: the solver's, and that of `postprocess`.

Each case spoils a copy of a complete run of 30 eigenvalues in three slices, and states the verdict that both readers
must give. Where they are meant to differ, it states both verdicts and the reason, as docs/file-format.md does.
No reader may ever return a wrong eigenvalue, and resuming either repairs the folder or leaves it untouched.
"""

import json
import random
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import pytest

import parsem
from tests.support.checksum import documented_checksum
from tests.support.folder_readers import (
    FAILED,
    HEADER,
    INCOMPLETE,
    MARKED,
    MIDDLE,
    OVERLAP,
    REFUSED,
    REQUEST,
    TRUTH,
    WARNED,
    WHOLE,
    assert_right,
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


def seal(file):
    """Give an edited file a valid checksum, by the rule of docs/file-format.md, as a faulty writer would."""
    file.attrs["checksum"] = documented_checksum(file)


def edit(name, sealed=False, **changes):
    """Change attributes or datasets: None deletes one, and a function maps the old value to the new."""

    def spoil(folder):
        with h5py.File(folder / name, "r+") as file:
            for key, change in changes.items():
                place = file if key in file else file.attrs
                old = file[key][()] if key in file else file.attrs.get(key)
                if old is not None:
                    del place[key]
                if change is not None:
                    place[key] = change(old) if callable(change) else change
            if sealed:
                seal(file)

    return spoil


def write(name, content):
    """Replace a file's bytes by some others, or by a function of them."""
    return lambda f: (f / name).write_bytes(content((f / name).read_bytes()) if callable(content) else content)


def copy(source, target):
    return lambda folder: shutil.copy(folder / source, folder / target)


def rename(source, target):
    return lambda folder: (folder / source).rename(folder / target)


def delete(name):
    return lambda folder: shutil.rmtree(folder / name) if (folder / name).is_dir() else (folder / name).unlink()


def request(name=REQUEST, **changes):
    return write(name, json.dumps({"sigma": "inf", "first": 1, "last": 30} | changes).encode())


def entry(row, value):
    """A change to one entry of a dataset: a new value, or a function of the old."""
    return lambda old: np.where(np.arange(len(old)) == row, value(old) if callable(value) else value, old)


def both(*steps):
    return lambda folder: [step(folder) for step in steps]


def half(content):
    return content[: len(content) // 2]


add_overlap = copy(f"../overlap/{OVERLAP}", OVERLAP)

# The intended differences, each in the words that start its row in docs/file-format.md.
FOREIGN = "A slice of another problem"  # the solver might overwrite it; a reader harms nothing by skipping it
RENAMED = "A renamed slice"  # the solver finds and replaces slices by name; a reader can go by the verified content
NO_REQUEST = "No request at all"  # only a request shows that the last slices are not missing
NAMELESS = "A damaged request with another name"  # `status` still reports on the rest of the folder
DESCENT = "A descent next to a marked eigenvalue"  # `parsem.solve` must still return the good ones


@dataclass(frozen=True)
class Case:
    spoil: Callable[[Path], object]
    verdict: str  # of `parsem status`, and of postprocess unless `post` is given
    word: str = ""  # that both readers must say
    resumes: bool = True  # whether solving again ends with the right eigenvalues; if not, it must change nothing
    post: str | None = None
    difference: str | None = None


def refused(spoil, word):
    return Case(spoil, REFUSED, word, resumes=False)


def damaged_slice(spoil):
    return Case(spoil, INCOMPLETE, Path(MIDDLE).name)


def foreign_slice(spoil):
    return Case(spoil, REFUSED, "another problem", resumes=False, post=INCOMPLETE, difference=FOREIGN)


CASES = {
    "untouched": Case(lambda folder: None, WHOLE),
    "leftovers of a killed job": Case(both(write("slices/.parsem-0-1", b"x"), write(".parsem-0-2", b"")), WHOLE),
    "resource forks": Case(both(write("slices/._a.h5", b"x"), write("requests/._a.json", b"x")), WHOLE),
    "notes and logs": Case(both(write("slurm-1.out", b"x"), write("slices/notes.txt", b"x")), WHOLE),
    # run.h5
    "header missing": Case(delete(HEADER), REFUSED, "no run.h5"),
    "header empty": refused(write(HEADER, b""), "damaged"),
    "header cut off": refused(write(HEADER, half), "damaged"),
    "header with another tolerance": refused(edit(HEADER, tolerance=1e-2), "damaged"),
    "header with another diameter": refused(edit(HEADER, diameter=1e-9), "damaged"),
    "header without a checksum": refused(edit(HEADER, checksum=None), "damaged"),
    "header with text for a version": refused(edit(HEADER, format_version="one"), "damaged"),
    "header is a slice": refused(copy(MIDDLE, HEADER), "damaged"),
    "header of a later version": refused(edit(HEADER, format_version=2, sealed=True), "format version 2"),
    "header of a later version and checksum": refused(edit(HEADER, format_version=2), "format version 2"),
    "header with an optional addition": Case(edit(HEADER, novelty=1, sealed=True), WHOLE),
    "header of another problem": foreign_slice(copy(f"../foreign/{HEADER}", HEADER)),
    "header sealed with another tolerance": foreign_slice(edit(HEADER, tolerance=1e-2, sealed=True)),
    # One slice.
    "slice missing": Case(delete(MIDDLE), INCOMPLETE, "11-20"),
    "last slice missing": Case(delete("slices/sigma_inf_000000021-000000030.h5"), INCOMPLETE, "21-30"),
    "all slices missing": Case(delete("slices"), INCOMPLETE, "1-30"),
    "slice empty": damaged_slice(write(MIDDLE, b"")),
    "slice cut off": damaged_slice(write(MIDDLE, half)),
    "slice short by a byte": damaged_slice(write(MIDDLE, lambda content: content[:-1])),
    "slice of zeros": damaged_slice(write(MIDDLE, lambda content: bytes(len(content)))),
    "slice copied as text": damaged_slice(write(MIDDLE, lambda content: content.replace(b"\n", b"\r\n"))),
    "slice with a last bit changed": damaged_slice(edit(MIDDLE, eigenvalue=lambda old: np.nextafter(old, 0))),
    "slice with its errors edited": damaged_slice(edit(MIDDLE, error=np.zeros(10))),
    "slice with its version changed": damaged_slice(edit(MIDDLE, format_version=3)),
    "slice is the header": damaged_slice(copy(HEADER, MIDDLE)),
    "slice sealed with a NaN": damaged_slice(edit(MIDDLE, eigenvalue=entry(3, np.nan), sealed=True)),
    "slice sealed one short": damaged_slice(edit(MIDDLE, eigenvalue=lambda old: old[:-1], sealed=True)),
    "slice sealed without errors": damaged_slice(edit(MIDDLE, error=None, sealed=True)),
    "slice sealed with other indices": damaged_slice(edit(MIDDLE, index=lambda old: old + 1, sealed=True)),
    "slice sealed with a short certificate": damaged_slice(edit(MIDDLE, inertia=[10, 19], sealed=True)),
    "slice sealed with an unknown error": Case(edit(MIDDLE, error=entry(3, np.nan), sealed=True), MARKED, "14"),
    "slice of a later version": refused(edit(MIDDLE, format_version=2, sealed=True), "format version 2"),
    "slice with an optional addition": Case(edit(MIDDLE, novelty=1, sealed=True), WHOLE),
    "slice of another problem": foreign_slice(copy(f"../foreign/{MIDDLE}", MIDDLE)),
    "slice renamed to other indices": Case(
        rename(MIDDLE, MIDDLE.replace("20.h5", "19.h5")), INCOMPLETE, post=WHOLE, difference=RENAMED
    ),
    "slice renamed to another sigma": Case(
        rename(MIDDLE, MIDDLE.replace("inf", "1.0")), INCOMPLETE, post=WHOLE, difference=RENAMED
    ),
    "slice renamed freely": Case(rename(MIDDLE, "slices/backup.h5"), INCOMPLETE, post=WHOLE, difference=RENAMED),
    "slice duplicated by a sync tool": Case(copy(MIDDLE, MIDDLE.replace(".h5", " (1).h5")), WHOLE),
    "slice overwritten by its neighbour": Case(copy("slices/sigma_inf_000000001-000000010.h5", MIDDLE), INCOMPLETE),
    # Several slices.
    "overlap agrees": Case(add_overlap, WHOLE),
    "overlap fills a hole": Case(both(add_overlap, delete(MIDDLE)), WHOLE),
    "overlap is damaged": Case(both(add_overlap, write(OVERLAP, half)), WARNED, Path(OVERLAP).name),
    "overlap is coarser, within its errors": Case(
        both(add_overlap, edit(OVERLAP, eigenvalue=lambda old: old * 1.001, error=np.full(20, 2e-3), sealed=True)),
        WHOLE,
    ),
    "overlap disagrees": Case(
        both(add_overlap, edit(OVERLAP, eigenvalue=entry(8, lambda old: old * (1 + 3e-8)), sealed=True)),
        FAILED,
        "disagree: eigenvalue 14",
        resumes=False,
    ),
    "descent across slices": Case(
        edit(MIDDLE, eigenvalue=entry(0, TRUTH[8]), sealed=True), FAILED, "eigenvalue 11", resumes=False
    ),
    "descent inside a slice": Case(
        edit(MIDDLE, eigenvalue=entry(4, TRUTH[11]), sealed=True), FAILED, "eigenvalue 15", resumes=False
    ),
    "descent next to a marked eigenvalue": Case(
        edit(MIDDLE, eigenvalue=entry(0, TRUTH[8]), error=entry(0, 1e-3), sealed=True),
        MARKED,
        "11",
        post=FAILED,
        difference=DESCENT,
    ),
    # Requests.
    "request empty": Case(write(REQUEST, b""), WARNED, Path(REQUEST).name),
    "request cut off": Case(write(REQUEST, half), WARNED, Path(REQUEST).name),
    "request of zeros": Case(write(REQUEST, bytes(40)), WARNED, Path(REQUEST).name),
    "request is a list": Case(write(REQUEST, b"[1, 30]"), WARNED, Path(REQUEST).name),
    "request from index 0": Case(request(first=0), WARNED, Path(REQUEST).name),
    "request for a sigma of NaN": Case(request(sigma="nan"), WARNED, Path(REQUEST).name),
    "request to infinity": Case(request(last=np.inf), WARNED, Path(REQUEST).name),
    "request cut off, slice missing": Case(both(write(REQUEST, half), delete(MIDDLE)), INCOMPLETE, "11-20"),
    "request edited to hide a hole": Case(both(request(last=10), delete(MIDDLE)), INCOMPLETE, "11-20"),
    "request edited to ask for more": Case(request(last=40), INCOMPLETE, "31-40"),
    "request saved by Notepad": Case(write(REQUEST, lambda text: b"\xef\xbb\xbf" + text.strip() + b"\r\n"), WHOLE),
    "request with an optional addition": Case(request(novelty=1), WHOLE),
    "request renamed freely": Case(rename(REQUEST, "requests/mine.json"), WHOLE),
    "request damaged and renamed": Case(
        both(write(REQUEST, half), rename(REQUEST, "requests/mine.json")),
        INCOMPLETE,
        "mine.json",
        post=REFUSED,
        difference=NAMELESS,
    ),
    "requests missing": Case(delete("requests"), INCOMPLETE, post=WHOLE, difference=NO_REQUEST),
    "requests and a slice missing": Case(both(delete("requests"), delete(MIDDLE)), INCOMPLETE),
}


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_solver(case, folder, capfd):
    case.spoil(folder)
    before = snapshot(folder)
    verdict, said = solver_reads(folder, capfd)
    assert verdict == case.verdict and case.word in said.replace(str(folder), ""), said
    assert snapshot(folder) == before
    if not case.resumes:
        with pytest.raises(parsem.ParsemError, match=case.word) as raised:
            resume(folder)
        assert raised.value.exit_code == (2 if case.verdict == REFUSED else 1) and snapshot(folder) == before
        return
    spectrum = resume(folder)
    assert_right(spectrum)
    assert spectrum.good.all() == (case.verdict != MARKED)
    if case.verdict != MARKED and case.difference != NAMELESS:  # that file must be deleted by hand, as the message says
        assert {solver_reads(folder, capfd)[0], post_reads(folder)[0]} <= {WHOLE, WARNED}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_postprocess(case, folder):
    case.spoil(folder)
    before = snapshot(folder)
    verdict, said = post_reads(folder)
    assert verdict == (case.post or case.verdict) and case.word in said.replace(str(folder), ""), said
    assert snapshot(folder) == before


def test_the_docs_state_exactly_these_differences():
    page = (Path(__file__).parents[1] / "docs/file-format.md").read_text(encoding="utf-8")
    rows = [
        line.split("|")[1].strip()
        for line in page.split("### Where the two readers differ")[1].splitlines()
        if "|" in line
    ]
    assert set(rows[2:]) == {case.difference for case in CASES.values() if case.post}


@pytest.mark.parametrize("name", [HEADER, MIDDLE, REQUEST])
def test_a_file_cut_off_anywhere_is_never_taken_for_whole(folder, capfd, name):
    content = (folder / name).read_bytes().rstrip(b"\n")
    for size in random.Random(1).sample(range(len(content)), 8):
        (folder / name).write_bytes(content[:size])
        expected = {HEADER: REFUSED, MIDDLE: INCOMPLETE, REQUEST: WARNED}[name]
        assert solver_reads(folder, capfd)[0] == post_reads(folder)[0] == expected


def zeros_in_the_text(content):
    """HDF5 keeps text in a heap without a checksum, and loops for ever on this."""
    start = content.index(b"GCOL") + 16
    return content[:start] + bytes(512) + content[start + 512 :]


def unknown_type_of_text(content):
    """One bit in the type of an attribute, in a file without checksums on such entries. HDF5 crashes on reading it."""
    return content.replace(b"format\0\0\x19\x01", b"format\0\0\x19\x09")


@pytest.mark.parametrize("damage", [zeros_in_the_text, unknown_type_of_text])
@pytest.mark.parametrize("command", ["parsem status", "postprocess eigenvalues"])
def test_damage_that_hdf5_itself_does_not_survive(mpiexec, tmp_path, command, damage):
    run = shutil.copytree(Path(__file__).parent / "stored/format-1", tmp_path / "run")
    (path,) = run.glob("slices/*.h5")
    write(path, damage)(run)
    result = mpiexec(0, "-m", *command.split(), run)
    assert result.returncode == 3 and "damaged" in result.stdout + result.stderr


def test_files_that_h5py_has_open_in_this_process_are_read(folder, capfd):
    with h5py.File(folder / HEADER), h5py.File(folder / MIDDLE):
        assert solver_reads(folder, capfd)[0] == post_reads(folder)[0] == WHOLE
