import json
import time
from pathlib import Path

import numpy as np
import pytest

from postprocess import load_run

DRIVER = Path(__file__).with_name("staged.py")


class StagedRun:
    """A run folder that `staged.py` fills."""

    def __init__(self, start, scratch):
        self._start = start
        self.folder = scratch / "run"
        self.log = scratch / "solved.jsonl"

    def start(self, *words, ranks=0, count=100, env=None, **stage):
        stage = json.dumps({"log": str(self.log), **stage})
        return self._start(
            ranks, DRIVER, stage, "solve", "interval", "--count", count, "-o", self.folder, *words, env=env
        )

    def solve(self, *words, **settings):
        return self.start(*words, **settings).result(30)

    def slices(self):
        return sorted(self.folder.glob("slices/sigma*.h5"))

    def wait_for(self, count):
        deadline = time.monotonic() + 30
        while len(self.slices()) < count:
            assert time.monotonic() < deadline
            time.sleep(0.01)

    def solved(self):
        return [json.loads(line) for line in self.log.read_text().splitlines()] if self.log.exists() else []

    def assert_complete(self, count=100, sigma=0.0):
        assert np.array_equal(load_run(self.folder).spectrum(sigma).eigenvalues, np.arange(1, count + 1) ** 2 + sigma)


@pytest.fixture
def staged(start, tmp_path):
    return StagedRun(start, tmp_path)


@pytest.fixture
def message():
    """The one message of a job that has failed."""

    def only_message(result, code):
        assert result.returncode == code, result.stderr
        assert "Traceback" not in result.stderr
        (line,) = [line for line in result.stderr.splitlines() if line.startswith("parsem:")]
        return line

    return only_message
