"""Fixtures that run the two commands in this process, through the entry points that the release installed."""

import csv
import io
import json
import shutil
from dataclasses import dataclass

import pytest

from parsem.cli.main import main as parsem_main
from postprocess.cli import main as post_main
from tests.release.make_stored_runs import STORED, write_inputs


@dataclass(frozen=True)
class Result:
    """The exit code of a command, and what it printed."""

    code: int
    out: str
    err: str

    def json(self):
        return json.loads(self.out)

    def columns(self):
        """Return the CSV table on standard output as lists of numbers, by the names in its header."""
        header, *rows = csv.reader(io.StringIO(self.out))
        return {name: [float(row[place] or "nan") for row in rows] for place, name in enumerate(header)}


def command(main, capfd):
    """Return a function that runs a command and checks its exit code.

    Its first argument is split at spaces, and any further ones are passed as single words.
    """

    def run(line, *words, code=0):
        capfd.readouterr()
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("sys.argv", ["command", *line.split(), *map(str, words)])
            try:
                returned = main()
            except SystemExit as stop:
                returned = stop.code
        result = Result(returned or 0, *capfd.readouterr())
        assert result.code == code, result.err
        return result

    return run


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    """Run each test in a folder of its own, which holds the input files of the stored runs."""
    monkeypatch.chdir(tmp_path)
    write_inputs(tmp_path)


@pytest.fixture
def cli(capfd):
    """The command `parsem`."""
    return command(parsem_main, capfd)


@pytest.fixture
def post(capfd):
    """The command `parsem-post`."""
    return command(post_main, capfd)


@pytest.fixture
def stored(tmp_path):
    """A function that copies a stored run into the test's folder, under the same name, and returns the copy."""
    return lambda name: shutil.copytree(STORED / name, tmp_path / name)
