"""The progress tells of a slice that is far behind its plan, while that slice is still running."""

import queue
import re

import pytest

from parsem.methods.interface import Cost
from parsem.run import progress
from parsem.run.tasks import Task


@pytest.fixture
def lines(monkeypatch):
    said = queue.Queue()
    monkeypatch.setattr(progress, "say", said.put)
    monkeypatch.setattr(progress, "_LATE_SECONDS", 0.0)
    return said


def test_a_late_slice_is_reported_while_it_runs_and_again_when_its_time_has_doubled(lines):
    task = Task(51, 100, (0.0, 1.0), Cost(0, 0, 0.002, 0.004))
    with progress.Progress([task], speedup=2, bar=False).solving(task):
        said = [lines.get(timeout=60) for _ in range(2)]
    assert all(line.startswith("still solving 51-100 for sigma = 0, 1 after") for line in said)
    first, second = (int(re.search(r"([\d,]+) times the plan", line)[1].replace(",", "")) for line in said)
    assert first >= 5 and second >= 2 * first - 2


def test_a_slice_within_its_plan_is_not_reported(lines):
    task = Task(1, 50, (0.0,), Cost(0, 0, 1000.0))
    with progress.Progress([task], speedup=1, bar=False).solving(task), pytest.raises(queue.Empty):
        lines.get(timeout=0.05)


def test_the_command_reports_a_slice_that_does_not_end(staged):
    process = staged.start(fault="stall", start=30, late=0)
    assert any(line.startswith("still solving 21-30 for sigma = 0") for line in process.stderr)
    assert process.poll() is None
